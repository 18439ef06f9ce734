use std::io::Write;

use anyhow::Result;

use crate::options::Keys;
use crate::terminal;

const EXAMPLES: &str = "Examples:\n  podseal identity --data ./data > identity.pub";

/// Print the identity's public key, for verifiers to pin; a new data folder gets a new identity
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Identity {
    #[command(flatten)]
    keys: Keys,
    /// Print {"identity_key": KEY}
    #[arg(long)]
    json: bool,
}

impl Identity {
    pub fn run(self) -> Result<()> {
        let folder = &self.keys.data.data;
        let is_new = !folder.exists();
        let key = self.keys.builder().open_identity()?.public_key();
        if is_new {
            terminal::note(format_args!("`{}` is a new data folder.", folder.display()));
        }
        let text =
            if self.json { serde_json::json!({"identity_key": key}).to_string() } else { key.to_string() };
        Ok(writeln!(std::io::stdout(), "{text}")?)
    }
}
