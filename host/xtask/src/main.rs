//! `cargo xtask`: the chores of working on podseal.

mod guests;
mod sources;
mod toolchain;

use std::path::{Path, PathBuf};

use clap::Parser;

#[derive(Parser)]
#[command(bin_name = "cargo xtask")]
enum Task {
    /// Rebuild the embedded signer and auditors whose sources changed
    Guests(guests::Options),
}

fn main() -> anyhow::Result<()> {
    match Task::parse() {
        Task::Guests(options) => guests::run(&options),
    }
}

/// The top of the workspace. Cargo names the package's folder at run time, which stays right when
/// several clones share one target folder.
fn workspace() -> anyhow::Result<PathBuf> {
    let package = std::env::var_os("CARGO_MANIFEST_DIR").unwrap_or(env!("CARGO_MANIFEST_DIR").into());
    Ok(Path::new(&package).join("../..").canonicalize()?)
}
