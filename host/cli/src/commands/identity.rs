use std::io::Write;

use anyhow::Result;
use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use podseal::record::InclusionProof;

use crate::options::Keys;
use crate::terminal;

/// The DER that comes before an Ed25519 key in a `SubjectPublicKeyInfo`.
const KEY_INFO: &[u8] = b"\x30\x2a\x30\x05\x06\x03\x2b\x65\x70\x03\x21\x00";

const EXAMPLES: &str = "Examples:
  podseal identity --data ./data > identity.pub
  podseal identity --as log > log.pub";

/// Print the identity's public key, for verifiers to pin; a new data folder gets a new identity
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Identity {
    #[command(flatten)]
    keys: Keys,
    /// Print the key of this role instead
    #[arg(long = "as", value_name = "ROLE")]
    role: Option<Role>,
    /// Print {"identity_key": KEY}, or with a role, such as {"log_key": KEY}
    #[arg(long)]
    json: bool,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Role {
    /// Checks this chain's checkpoints; give it to witnesses
    Log,
    /// Checks what `podseal witness` cosigns
    Witness,
    /// Checks COSE receipts; in PEM
    Receipt,
}

impl Identity {
    pub fn run(self) -> Result<()> {
        let folder = &self.keys.data.data;
        let is_new = !folder.exists();
        let identity = self.keys.builder().open_identity()?;
        if is_new {
            terminal::note(format_args!("`{}` is a new data folder.", folder.display()));
        }
        let (name, key) = match self.role {
            None => ("identity_key", identity.public_key().to_string()),
            Some(Role::Log) => ("log_key", identity.log_key()?.to_string()),
            Some(Role::Witness) => ("witness_key", identity.witness_key()?.to_string()),
            Some(Role::Receipt) => {
                let der = BASE64.encode(
                    [KEY_INFO, identity.purpose_key(InclusionProof::RECEIPT_PURPOSE)?.as_bytes()].concat(),
                );
                ("receipt_key", format!("-----BEGIN PUBLIC KEY-----\n{der}\n-----END PUBLIC KEY-----"))
            }
        };
        let text = if self.json { serde_json::json!({name: key}).to_string() } else { key };
        Ok(writeln!(std::io::stdout(), "{text}")?)
    }
}
