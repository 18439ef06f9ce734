//! The flags for checkpoints and their witnesses.

use std::path::Path;

use anyhow::{Context, Result};
use podseal::internal::{printable, read_text};
use podseal::record::{Checkpoint, FormatError, NoteKey, Timestamp};
use podseal_server::{Provider, Witnesses};

use crate::CheckFailed;

/// A proof holds its record, in base64.
const MAX_NOTE_BYTES: u64 = 32 << 20;

#[derive(clap::Args)]
pub struct WitnessKeys {
    /// A witness whose cosignature counts, or a file that holds its key; repeatable. A verifier
    /// requires every one
    #[arg(long, value_name = "KEY", value_parser = witness_key)]
    pub witness_key: Vec<NoteKey>,
}

#[derive(clap::Args)]
pub struct Witnessing {
    /// Have this witness cosign checkpoints; repeatable
    #[arg(long, value_name = "URL")]
    witness_url: Vec<Provider>,
    #[command(flatten)]
    keys: WitnessKeys,
}

impl Witnessing {
    pub fn witnesses(&self) -> Result<Option<Witnesses>> {
        Ok((!self.witness_url.is_empty())
            .then(|| Witnesses::new(&self.witness_url, self.keys.witness_key.clone()))
            .transpose()?)
    }
}

impl WitnessKeys {
    /// Says who saw `checkpoint` and when, or fails if one of them did not.
    pub fn require(&self, checkpoint: &Checkpoint) -> Result<Vec<String>, CheckFailed> {
        let seen = |key: &NoteKey| match (printable(key.name()), checkpoint.cosignature(key)) {
            (name, Some((time, _))) => {
                Ok(format!("{name} saw it at {}", Timestamp::from_millis(time.saturating_mul(1000))))
            }
            (name, None) => {
                Err(CheckFailed(format!("the checkpoint has no valid cosignature by the witness {name}")))
            }
        };
        self.witness_key.iter().map(seen).collect()
    }
}

/// A checkpoint or a proof. No line of one ends in a space, unless mail or an editor added it.
pub fn read_note(path: &Path) -> Result<String> {
    Ok(read_text(path, MAX_NOTE_BYTES)?.lines().flat_map(|line| [line.trim_end(), "\n"]).collect())
}

pub fn read_checkpoint(path: &Path) -> Result<Checkpoint> {
    read_note(path)?.parse().with_context(|| format!("in `{}`", path.display()))
}

pub fn log_key(text: &str) -> Result<NoteKey, String> {
    Some(note_key(text)?)
        .filter(|key| !key.is_witness())
        .ok_or("this is a witness's key; `podseal identity --as log` prints a log's".into())
}

fn witness_key(text: &str) -> Result<NoteKey, String> {
    Some(note_key(text)?)
        .filter(NoteKey::is_witness)
        .ok_or("this is a log's key; `podseal identity --as witness` prints a witness's".into())
}

fn note_key(text: &str) -> Result<NoteKey, String> {
    let from_file = || read_text(Path::new(text), 4096).ok()?.trim().parse().ok();
    text.trim().parse().or_else(|error: FormatError| from_file().ok_or(error.to_string()))
}
