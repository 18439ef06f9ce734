//! `backup`, `restore` and `migrate`: one verified copy, in three directions.

use std::io::Write;
use std::path::PathBuf;

use anyhow::{Result, ensure};
use podseal::{Error, Ledger};

use crate::options::Data;
use crate::terminal::{self, count};

const EXAMPLES: &str = "Examples:
  podseal backup /mnt/safe/pod-1
  podseal restore /mnt/safe/pod-1 --data ./data
  podseal migrate --data ./data --ledger postgres://podseal@db.example/podseal

Each verifies what it copies, and can be run again after an interruption.
A backup does not hold identity.key: keep that with your other secrets.";

/// Copy the chain into a folder, or add its new records to an earlier backup; the attester may run
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Backup {
    /// The backup's folder
    folder: PathBuf,
    #[command(flatten)]
    data: Data,
}

/// Copy a backup into a ledger that is empty, or holds only the start of the same chain
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Restore {
    /// The backup's folder
    folder: PathBuf,
    #[command(flatten)]
    data: Data,
}

/// Move a stopped attester's chain from SQLite to the PostgreSQL of --ledger
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Migrate {
    #[command(flatten)]
    data: Data,
}

impl Backup {
    pub fn run(self) -> Result<()> {
        let source = self.data.ledger()?;
        let records = copy(|progress| source.back_up(&self.folder, progress))?;
        Ok(writeln!(
            std::io::stdout(),
            "`{}` holds {records}, verified. The identity is not in it.",
            self.folder.display()
        )?)
    }
}

impl Restore {
    pub fn run(self) -> Result<()> {
        let records = copy(|progress| self.data.builder().restore(&Ledger::open(&self.folder)?, progress))?;
        terminal::note(
            "If the chain had records after this backup, attesting now forks it. Check first, with `podseal fsck --trust KEY --checkpoint LATEST`.",
        );
        Ok(writeln!(std::io::stdout(), "Restored {records}, verified.")?)
    }
}

impl Migrate {
    pub fn run(self) -> Result<()> {
        ensure!(self.data.ledger.is_some(), "say where to, with `--ledger postgres://...`");
        let records = copy(|progress| self.data.builder().move_to_postgres(progress))?;
        Ok(writeln!(
            std::io::stdout(),
            "Moved {records}, verified. From now on, `{}` needs the same `--ledger`.",
            self.data.data.display()
        )?)
    }
}

fn copy(work: impl FnOnce(&dyn Fn(u64)) -> Result<u64, Error>) -> Result<String> {
    let progress = terminal::progress("copying", None);
    Ok(count(work(&|done| progress.set_position(done))?, "record"))
}
