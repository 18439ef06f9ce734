//! `podseal auditor`: an auditor's path from template to registry.

mod inspect;

use anyhow::Result;

const EXAMPLES: &str = "Examples:\n  podseal auditor inspect pii";

/// Write, test, sign and publish auditors
#[derive(clap::Subcommand)]
#[command(after_help = EXAMPLES)]
pub enum Auditor {
    Inspect(inspect::Inspect),
}

impl Auditor {
    pub fn run(self) -> Result<()> {
        match self {
            Self::Inspect(command) => command.run(),
        }
    }
}
