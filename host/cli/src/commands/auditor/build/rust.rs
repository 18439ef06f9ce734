//! Builds a Rust project with rustup's target or Debian's packages, and makes a component of it.

use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Result, bail};
use podseal::Diagnostic;
use podseal::internal::read_bytes;
use serde::Deserialize;
use wit_component::ComponentEncoder;

use crate::commands::auditor::component::MAX_BYTES;

const TARGET: &str = "wasm32-unknown-unknown";
const INSTALL: &str = "run `rustup target add wasm32-unknown-unknown`, or on Debian 12 \
                       `apt-get install rustc-web rust-web-src cargo-web lld-22`";
const DEBIAN_CARGO: &str = "/usr/bin/cargo";
const DEBIAN_RUSTC: &str = "/usr/bin/rustc";
const DEBIAN_LINKER: &str = "/usr/bin/wasm-ld-22";

/// The line of cargo's output that lists what it made for one crate.
#[derive(Deserialize)]
struct Artifact {
    manifest_path: PathBuf,
    filenames: Vec<PathBuf>,
}

pub fn build(project: &Path) -> Result<Vec<u8>> {
    let mut cargo = cargo_build(project)?;
    cargo.args(["--lib", "--release", "--target", TARGET, "--message-format", "json-render-diagnostics"]);
    let messages = super::run(cargo.current_dir(project), INSTALL)?;
    let Some(module) = module_in(&messages, project) else {
        let fault = Diagnostic::new("cargo made no WebAssembly module");
        bail!(fault.help("in Cargo.toml, set `crate-type = [\"cdylib\"]` under `[lib]`"))
    };
    let module = read_bytes(&module, MAX_BYTES)?;
    let encoded = ComponentEncoder::default().validate(true).module(&module).and_then(|mut all| all.encode());
    Ok(encoded.map_err(|error| {
        Diagnostic::new(format!("cannot make a component of the module: {error:#}"))
            .help("name the auditor in `podseal_auditor::export!`, and use no crate that needs JavaScript")
    })?)
}

fn cargo_build(project: &Path) -> Result<Command> {
    if has_target(project) {
        let mut cargo = Command::new("cargo");
        cargo.arg("build");
        return Ok(cargo);
    }
    if ![DEBIAN_CARGO, DEBIAN_RUSTC, DEBIAN_LINKER].iter().all(|tool| Path::new(tool).exists()) {
        bail!(Diagnostic::new("there is no Rust compiler for WebAssembly").help(INSTALL));
    }
    // Debian's compiler ships no standard library for the target, so it builds one from source.
    let mut cargo = Command::new(DEBIAN_CARGO);
    cargo.args(["build", "-Zbuild-std=std,panic_abort"]).env("RUSTC_BOOTSTRAP", "1");
    cargo.env("RUSTC", DEBIAN_RUSTC).env("CARGO_TARGET_WASM32_UNKNOWN_UNKNOWN_LINKER", DEBIAN_LINKER);
    Ok(cargo)
}

/// Asked in the project, where a rust-toolchain.toml may choose the compiler.
fn has_target(project: &Path) -> bool {
    let mut rustc = Command::new("rustc");
    let answer = rustc.args(["--print", "target-libdir", "--target", TARGET]).current_dir(project).output();
    answer.is_ok_and(|answer| Path::new(String::from_utf8_lossy(&answer.stdout).trim()).is_dir())
}

/// Cargo is asked, since its configuration can put the target folder anywhere.
fn module_in(messages: &[u8], project: &Path) -> Option<PathBuf> {
    let lines = messages.split(|&byte| byte == b'\n');
    lines
        .filter_map(|line| serde_json::from_slice::<Artifact>(line).ok())
        .filter(|artifact| artifact.manifest_path.parent() == Some(project))
        .flat_map(|artifact| artifact.filenames)
        .find(|file| file.extension().is_some_and(|extension| extension == "wasm"))
}
