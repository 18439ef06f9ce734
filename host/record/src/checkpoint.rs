//! Signed tree heads, in the C2SP `tlog-checkpoint` format.

use std::fmt;
use std::str::FromStr;

use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;

use crate::{Digest, FormatError, PublicKey, Signature};

const MAX_SIGNATURES: usize = 100;

/// A signed statement that a chain had these records. Kept away from the attester, it exposes a cut
/// tail or a rewritten history.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Checkpoint {
    origin: String,
    size: u64,
    root: [u8; 32],
    text: String,
    /// Each signer's name, with its key id and signature.
    signatures: Vec<(String, Vec<u8>)>,
}

impl Checkpoint {
    /// The purpose whose key signs checkpoints.
    pub const PURPOSE: &str = "checkpoint";

    /// A checkpoint that nobody has signed yet.
    pub fn new(origin: &str, size: u64, root: [u8; 32]) -> Self {
        let text = format!("{origin}\n{size}\n{}\n", BASE64.encode(root));
        Self { origin: origin.into(), size, root, text, signatures: Vec::new() }
    }

    /// The attester's id.
    pub fn origin(&self) -> &str {
        &self.origin
    }

    /// How many records it covers.
    pub fn size(&self) -> u64 {
        self.size
    }

    /// The root of the tree over those records.
    pub fn root(&self) -> &[u8; 32] {
        &self.root
    }

    /// The text that signatures cover.
    pub fn text(&self) -> &str {
        &self.text
    }

    /// Adds the origin's signature over [`text`](Self::text).
    #[must_use]
    pub fn signed(mut self, key: &PublicKey, signature: &Signature) -> Self {
        self.signatures.push((self.origin.clone(), [&self.key_id(key)[..], signature.as_bytes()].concat()));
        self
    }

    /// Whether it has a valid signature by `key`, under the origin's name.
    pub fn is_signed_by(&self, key: &PublicKey) -> bool {
        let id = self.key_id(key);
        let ours = self.signatures.iter().filter(|(name, _)| *name == self.origin);
        ours.filter_map(|(_, bytes)| Signature::try_from(bytes.strip_prefix(&id)?).ok())
            .any(|signature| key.verifies(self.text.as_bytes(), &signature))
    }

    fn key_id(&self, key: &PublicKey) -> [u8; 4] {
        let [a, b, c, d, ..] =
            *Digest::of(&[self.origin.as_bytes(), b"\n\x01", key.as_bytes()].concat()).as_bytes();
        [a, b, c, d]
    }
}

impl FromStr for Checkpoint {
    type Err = FormatError;

    fn from_str(note: &str) -> Result<Self, FormatError> {
        let sections = FormatError("a checkpoint: three lines, a blank line, then signatures");
        let (text, signatures) = note.trim_start_matches('\n').split_once("\n\n").ok_or(sections)?;
        let mut lines = text.split('\n');
        let origin = lines.next().unwrap_or_default();
        let size =
            lines.next().and_then(|line| line.parse::<u64>().ok().filter(|size| size.to_string() == line));
        let root = lines.next().and_then(|line| BASE64.decode(line).ok()?.try_into().ok());
        let signatures = signatures.lines().filter(|line| !line.is_empty()).map(|line| {
            let (name, bytes) = line.strip_prefix("\u{2014} ")?.split_once(' ')?;
            Some((name.to_owned(), BASE64.decode(bytes).ok()?))
        });
        let signatures = signatures.collect::<Option<Vec<_>>>();
        Ok(Self {
            origin: origin.into(),
            size: size.ok_or(FormatError("a decimal size on the checkpoint's second line"))?,
            root: root.ok_or(FormatError("a 32-byte root in base64 on the checkpoint's third line"))?,
            text: format!("{text}\n"),
            signatures: signatures
                .filter(|signatures| (1..=MAX_SIGNATURES).contains(&signatures.len()))
                .ok_or(FormatError("1 to 100 signature lines, each a dash (U+2014), a name and base64"))?,
        })
    }
}

impl fmt::Display for Checkpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{}", self.text)?;
        self.signatures
            .iter()
            .try_for_each(|(name, bytes)| writeln!(f, "\u{2014} {name} {}", BASE64.encode(bytes)))
    }
}
