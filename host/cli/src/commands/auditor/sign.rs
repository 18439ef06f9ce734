//! A publisher's key, and signing with it.

use std::io::Write;
use std::path::PathBuf;

use anyhow::{Result, bail};
use podseal::Diagnostic;
use podseal::internal::{Publisher, printable};

use super::COMPONENT_FILE;
use super::component::Component;
use crate::terminal;

const KEYGEN_EXAMPLES: &str = "\
Examples:
  podseal auditor keygen ~/publisher.key
  podseal auditor keygen ~/publisher.key > publisher.pub";

const SIGN_EXAMPLES: &str = "\
Examples:
  podseal auditor sign --publisher-key ~/publisher.key
  podseal auditor sign urgency.wasm --publisher-key ~/publisher.key --out signed.wasm";

/// Make a publisher key, and print the public key that operators pin
#[derive(clap::Args)]
#[command(after_help = KEYGEN_EXAMPLES)]
pub struct Keygen {
    /// The new file for the secret key
    file: PathBuf,
}

/// Sign a component, in place of any earlier signature
#[derive(clap::Args)]
#[command(after_help = SIGN_EXAMPLES)]
pub struct Sign {
    /// The component
    #[arg(default_value = COMPONENT_FILE)]
    file: PathBuf,
    /// The secret key from `podseal auditor keygen`
    #[arg(long, value_name = "FILE")]
    publisher_key: PathBuf,
    /// Write the signed component here [default: over the component]
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
}

impl Keygen {
    pub fn run(self) -> Result<()> {
        let name = self.file.to_string_lossy();
        if self.file.exists() {
            bail!(
                Diagnostic::new(format!("`{name}` already exists"))
                    .help("name a new file: no key is replaced")
            );
        }
        let key = Publisher::create(&self.file)?.public_key();
        terminal::note(format_args!("wrote the secret key to `{}`; its public key is", printable(&name)));
        let mut out = terminal::raw_stdout();
        writeln!(out, "{key}")?;
        Ok(out.flush()?)
    }
}

impl Sign {
    pub fn run(self) -> Result<()> {
        let publisher = Publisher::open(&self.publisher_key)?;
        let path = self.out.as_ref().unwrap_or(&self.file);
        if path.canonicalize().ok() == Some(self.publisher_key.canonicalize()?) {
            bail!(Diagnostic::new("the signed component would replace the key").help("name another file"));
        }
        let name = path.to_string_lossy();
        let signed = Component::parse(publisher.sign_component(&Component::read(&self.file)?.wasm), &name)?;
        signed.write(path)?;
        let mut out = terminal::stdout();
        signed.announce(&mut out, "signed", &name)?;
        Ok(out.flush()?)
    }
}
