use std::io::Write;

use anyhow::Result;

use crate::options::Keys;
use crate::terminal;

const EXAMPLES: &str = "Examples:
  podseal checkpoint > monday.checkpoint
  podseal verify chain.jsonl --trust KEY --checkpoint monday.checkpoint

Keep it where the attester cannot reach: it exposes a cut tail or a rewritten history.";

/// Print a signed checkpoint of the chain so far
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Checkpoint {
    #[command(flatten)]
    keys: Keys,
}

impl Checkpoint {
    pub fn run(self) -> Result<()> {
        let ledger = self.keys.data.ledger()?;
        let spinner = terminal::spinner("reading the chain");
        let checkpoint = self.keys.builder().open_identity()?.checkpoint(&ledger)?;
        spinner.finish_and_clear();
        Ok(write!(std::io::stdout(), "{checkpoint}")?)
    }
}
