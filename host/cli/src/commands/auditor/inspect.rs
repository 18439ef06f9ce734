use std::io::Write;

use anyhow::Result;
use podseal::AuditorConfig;

use crate::options::{self, ToolCache};
use crate::terminal;

/// Show an auditor's claims, settings, imports and digest
#[derive(clap::Args)]
pub struct Inspect {
    /// A built-in auditor or a component
    #[arg(value_name = "NAME_OR_FILE", value_parser = options::auditor)]
    auditor: AuditorConfig,
    #[command(flatten)]
    cache: ToolCache,
}

impl Inspect {
    pub fn run(self) -> Result<()> {
        let mut out = terminal::raw_stdout();
        terminal::json_line(&mut out, self.cache.workbench()?.audition(&self.auditor)?.info())?;
        Ok(out.flush()?)
    }
}
