//! One module a command.

mod attest;
mod auditor;
mod checkpoint;
mod export;
mod identity;
mod log;
mod show;
mod verify;

use anyhow::Result;

#[derive(clap::Subcommand)]
pub enum Command {
    Attest(attest::Attest),
    Log(log::Log),
    Show(show::Show),
    Identity(identity::Identity),
    Export(export::Export),
    Checkpoint(checkpoint::Checkpoint),
    Verify(verify::Verify),
    #[command(subcommand)]
    Auditor(auditor::Auditor),
}

impl Command {
    pub fn run(self) -> Result<()> {
        crate::terminal::show_warnings();
        match self {
            Self::Attest(command) => block_on(command.run()),
            Self::Log(command) => command.run(),
            Self::Show(command) => command.run(),
            Self::Identity(command) => command.run(),
            Self::Export(command) => command.run(),
            Self::Checkpoint(command) => command.run(),
            Self::Verify(command) => command.run(),
            Self::Auditor(command) => command.run(),
        }
    }
}

fn block_on(command: impl Future<Output = Result<()>>) -> Result<()> {
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(command)
}
