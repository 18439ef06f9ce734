use std::fs;
use std::io::{self, Write};
use std::path::Path;

use anyhow::{Context, Result, bail};
use podseal::Diagnostic;

use super::template::Language;
use crate::terminal::{self, BOLD};

const EXAMPLES: &str = "\
Examples:
  podseal auditor new urgency
  podseal auditor new tone-check --lang python";

/// Leaves room for a suffix within the 64 bytes of a claim's name.
const MAX_NAME_BYTES: usize = 48;

/// Start an auditor project, with a case file, a policy and a unit test
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct New {
    /// The auditor's id, and the name of the new folder
    name: String,
    /// The language to write it in
    #[arg(long, default_value = "rust")]
    lang: Language,
}

impl New {
    pub fn run(self) -> Result<()> {
        let name = &self.name;
        check_name(name)?;
        match fs::create_dir(name) {
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {
                bail!(Diagnostic::new(format!("`{name}` already exists")).help("choose another name"))
            }
            created => created.with_context(|| format!("cannot create `{name}`"))?,
        }
        // The folder was made just now, so all that is in it is ours to remove.
        let written = self.write_files().inspect_err(|_| _ = fs::remove_dir_all(name));
        written.with_context(|| format!("cannot write to `{name}`"))?;

        let mut out = terminal::stdout();
        writeln!(out, "created {BOLD}{name}{BOLD:#}; next:")?;
        for step in
            [&format!("cd {name}"), self.lang.setup(), "podseal auditor build", "podseal auditor test"]
        {
            writeln!(out, "  {step}")?;
        }
        Ok(out.flush()?)
    }

    fn write_files(&self) -> io::Result<()> {
        for (path, text) in self.lang.files(&self.name) {
            let path = Path::new(&self.name).join(path);
            path.parent().map_or(Ok(()), fs::create_dir_all)?;
            fs::write(path, text)?;
        }
        Ok(())
    }
}

fn check_name(name: &str) -> Result<(), Diagnostic> {
    let valid = name.len() <= MAX_NAME_BYTES
        && name.starts_with(|first: char| first.is_ascii_lowercase())
        && name.bytes().all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'_' | b'-'));
    if !valid {
        let help = format!("use up to {MAX_NAME_BYTES} of a-z, 0-9, `_` and `-`, starting with a letter");
        return Err(Diagnostic::new(format!("`{name}` cannot name an auditor")).help(help));
    }
    if name == "podseal-auditor" {
        return Err(Diagnostic::new(format!("`{name}` is the name of the SDK")).help("choose another name"));
    }
    Ok(())
}
