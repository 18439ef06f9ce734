//! Finds a Rust toolchain that targets WebAssembly, and builds core modules with it.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use anyhow::{Context, Result, bail, ensure};

const TARGET: &str = "wasm32-unknown-unknown";
const DEBIAN_LINKER: &str = "/usr/bin/wasm-ld-22";

pub struct Toolchain {
    pub version: String,
    /// Debian's compiler ships no standard library for the target, so it builds one from source.
    debian: bool,
}

impl Toolchain {
    pub fn find() -> Result<Self> {
        let libraries = output(Command::new("rustc").args(["--print", "target-libdir", "--target", TARGET]))?;
        let debian = !Path::new(&libraries).is_dir();
        if debian && !Path::new(DEBIAN_LINKER).exists() {
            bail!(
                "no compiler for WebAssembly: run `rustup target add {TARGET}`, or on Debian 12 \
                 `apt-get install rustc-web rust-web-src cargo-web lld-22`"
            );
        }
        let version = output(Command::new(if debian { "/usr/bin/rustc" } else { "rustc" }).arg("--version"))?;
        Ok(Self { version, debian })
    }

    pub fn build(&self, root: &Path, package: &str, flags: &[&str]) -> Result<Vec<u8>> {
        let target = crate::target(root).join("guests");
        let mut cargo = Command::new(if self.debian { "/usr/bin/cargo" } else { "cargo" });
        cargo.current_dir(root).args([
            "build",
            "--quiet",
            "--locked",
            "--profile",
            "guest",
            "--target",
            TARGET,
        ]);
        cargo.args(["--package", package, "--target-dir"]).arg(&target);
        let flags: Vec<_> = flags.iter().map(|&flag| flag.to_owned()).chain(path_remaps()).collect();
        cargo.env("CARGO_ENCODED_RUSTFLAGS", flags.join("\u{1f}"));
        if self.debian {
            cargo
                .arg("-Zbuild-std=std,panic_abort")
                .env("RUSTC_BOOTSTRAP", "1")
                .env("RUSTC", "/usr/bin/rustc");
            cargo.env("CARGO_TARGET_WASM32_UNKNOWN_UNKNOWN_LINKER", DEBIAN_LINKER);
        }
        ensure!(cargo.status().context("cannot run cargo")?.success(), "`{package}` does not build");
        let module = target.join(TARGET).join("guest").join(package.replace('-', "_")).with_extension("wasm");
        fs::read(&module).with_context(|| format!("cannot read `{}`", module.display()))
    }
}

/// Panic messages hold source paths. Those in the workspace are relative already; this keeps the
/// builder's home folder and registry out of the rest.
fn path_remaps() -> Vec<String> {
    let home = env::var_os("CARGO_HOME").map(PathBuf::from).or_else(|| Some(env::home_dir()?.join(".cargo")));
    let registries = home.and_then(|home| home.join("registry/src").read_dir().ok()).into_iter().flatten();
    registries
        .flatten()
        .map(|folder| format!("--remap-path-prefix={}=crates", folder.path().display()))
        .collect()
}

pub fn output(command: &mut Command) -> Result<String> {
    let output = command.output().with_context(|| format!("cannot run {command:?}"))?;
    ensure!(output.status.success(), "{command:?} failed: {}", String::from_utf8_lossy(&output.stderr));
    Ok(String::from_utf8(output.stdout)?.trim().to_owned())
}
