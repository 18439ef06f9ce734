//! `backup`, `restore` and `migrate`: one verified copy, in three directions.

use std::io::Write;
use std::path::PathBuf;

use anyhow::{Result, ensure};
use podseal::{Attester, Builder, Ledger};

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
        let records = import(&Attester::builder(&self.folder), &self.data.ledger()?)?;
        Ok(writeln!(
            std::io::stdout(),
            "`{}` holds {records}, verified. The identity is not in it.",
            self.folder.display()
        )?)
    }
}

impl Restore {
    pub fn run(self) -> Result<()> {
        let records = import(&self.data.builder(), &Ledger::open(&self.folder)?)?;
        terminal::note(
            "If the chain had records after this backup, attesting now forks it. Check first, with `podseal fsck --trust KEY --checkpoint LATEST`.",
        );
        Ok(writeln!(std::io::stdout(), "Restored {records}, verified.")?)
    }
}

impl Migrate {
    pub fn run(self) -> Result<()> {
        ensure!(self.data.ledger.is_some(), "say where to, with `--ledger postgres://...`");
        let progress = terminal::progress("copying", None);
        let records =
            count(self.data.builder().move_to_postgres(|done| progress.set_position(done))?, "record");
        progress.finish_and_clear();
        Ok(writeln!(
            std::io::stdout(),
            "Moved {records}, verified. From now on, `{}` needs the same `--ledger`.",
            self.data.data.display()
        )?)
    }
}

fn import(target: &Builder, source: &Ledger) -> Result<String> {
    let progress = terminal::progress("copying", Some(source.size()?));
    Ok(count(target.import(source, |done| progress.set_position(done))?, "record"))
}
