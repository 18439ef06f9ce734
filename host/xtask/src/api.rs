//! Lists the public items of the libraries, and compares them with `tests/surface/`.

use std::collections::BTreeSet;
use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};

const LIBRARIES: [&str; 4] = ["podseal", "podseal-record", "podseal-tee", "podseal-auditor"];
/// rustdoc's JSON is unstable, and setting the variable for all of cargo would build everything again.
/// The SDK's types are generated into a hidden module, and its methods would be hidden with them.
const RUSTDOC: &str = r#"#!/bin/sh
case "$*" in *"--crate-name podseal_auditor "*) set -- --document-hidden-items "$@";; esac
RUSTC_BOOTSTRAP=1 exec rustdoc -Z unstable-options --output-format json "$@"
"#;

const SDK_TYPES: &str = "bindings::exports::podseal::auditor::audit::";
/// What else is hidden there.
const SDK_GLUE: [&str; 7] =
    ["bindings", "::_", "Arena", "Exported", "Guest", "export_component", "assert_fields_are_eq"];

#[derive(clap::Args)]
pub struct Options {
    /// Add the new items to the lists. A removed or changed one still fails
    #[arg(long)]
    update: bool,
}

pub fn run(options: &Options) -> Result<()> {
    let root = crate::workspace()?;
    let (target, mut is_unchanged) = (crate::target(&root), true);
    document(&root, &target)?;
    for library in LIBRARIES {
        let json = target.join("doc").join(library.replace('-', "_")).with_extension("json");
        let api = list(json)?;
        let path = root.join("tests/surface").join(library).with_extension("api");
        let listed =
            fs::read_to_string(&path).with_context(|| format!("cannot read `{}`", path.display()))?;
        let (before, now): (BTreeSet<_>, BTreeSet<_>) = (listed.lines().collect(), api.lines().collect());
        before.difference(&now).for_each(|item| println!("{library}: gone: {item}"));
        now.difference(&before).for_each(|item| println!("{library}: new: {item}"));
        if options.update && now.is_superset(&before) {
            fs::write(path, &api)?;
        } else {
            is_unchanged &= before == now;
        }
    }
    ensure!(
        is_unchanged,
        "the public API has changed: put back what is gone, then run `cargo xtask api --update`"
    );
    Ok(())
}

fn list(json: PathBuf) -> Result<String> {
    let (api, mut seen) =
        (public_api::Builder::from_rustdoc_json(json).omit_blanket_impls(true).build()?, BTreeSet::new());
    let lines = api.items().map(|item| format!("{item}\n").replace(SDK_TYPES, ""));
    let is_public =
        |line: &String| !line.contains("podseal_auditor") || !SDK_GLUE.iter().any(|word| line.contains(word));
    Ok(lines.filter(is_public).filter(|line| seen.insert(line.clone())).collect())
}

fn document(root: &Path, target: &Path) -> Result<()> {
    let rustdoc = target.join("rustdoc-json");
    fs::create_dir_all(target)?;
    fs::write(&rustdoc, RUSTDOC)?;
    fs::set_permissions(&rustdoc, Permissions::from_mode(0o755))?;
    let mut cargo = Command::new("cargo");
    cargo.current_dir(root).args(["doc", "--quiet", "--locked", "--no-deps", "--lib", "--workspace"]);
    ensure!(
        cargo.env("RUSTDOC", rustdoc).env("RUSTDOCFLAGS", "-D warnings").status()?.success(),
        "rustdoc failed"
    );
    Ok(())
}
