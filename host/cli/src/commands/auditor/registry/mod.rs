//! Moves components to and from OCI registries. A registry is trusted with nothing: pins decide.

mod artifact;
mod connection;
mod credentials;

use std::io::Write;
use std::path::PathBuf;

use anyhow::{Result, bail};
use artifact::Artifact;
use connection::Access;
use oci_client::{Reference, RegistryOperation};
use podseal::Diagnostic;
use podseal::record::{Digest, PublicKey};

use super::COMPONENT_FILE;
use super::component::Component;
use crate::CheckFailed;
use crate::terminal::{self, CAUTION};

const PUSH_EXAMPLES: &str = "\
Examples:
  podseal auditor push registry.example.org/team/urgency:0.1.0
  podseal auditor push localhost:5000/urgency:0.1.0 signed.wasm";

const PULL_EXAMPLES: &str = "\
Examples:
  podseal auditor pull registry.example.org/team/urgency:0.1.0 --publisher \"$(cat publisher.pub)\"
  podseal auditor pull localhost:5000/urgency:0.1.0 --digest \"$DIGEST\" --out auditors/urgency.wasm";

/// Publish a component to an OCI registry, and print how to pin it
#[derive(clap::Args)]
#[command(after_help = PUSH_EXAMPLES)]
pub struct Push {
    /// REGISTRY/NAME:TAG
    #[arg(value_parser = reference)]
    reference: Reference,
    /// The component
    #[arg(default_value = COMPONENT_FILE)]
    file: PathBuf,
    #[command(flatten)]
    access: Access,
}

/// Fetch a component from an OCI registry, and write it if it passes every check
#[derive(clap::Args)]
#[command(after_help = PULL_EXAMPLES)]
pub struct Pull {
    /// REGISTRY/NAME:TAG, or REGISTRY/NAME@ and the manifest's digest
    #[arg(value_parser = reference)]
    reference: Reference,
    /// Refuse any component but the one with this digest
    #[arg(long)]
    digest: Option<Digest>,
    /// Refuse a component that this public key has not signed
    #[arg(long, value_name = "KEY")]
    publisher: Option<PublicKey>,
    /// Write the component here [default: NAME.wasm]
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
    #[command(flatten)]
    access: Access,
}

impl Push {
    pub async fn run(self) -> Result<()> {
        let reference = &self.reference;
        if reference.digest().is_some() {
            bail!(
                Diagnostic::new("cannot push to a digest")
                    .help("end the reference with a tag, such as `:0.1.0`")
            );
        }
        let (component, file) = (Component::read(&self.file)?, file_for(reference));
        let artifact = Artifact::of(&component, &file.to_string_lossy())?;
        let spinner = terminal::spinner("pushing");
        self.access.connect(reference, RegistryOperation::Push).await?.upload(&artifact).await?;
        drop(spinner);

        let mut out = terminal::stdout();
        component.announce(&mut out, "pushed", &reference.whole())?;
        writeln!(out, "  manifest   {}", Digest::of(&artifact.manifest))?;
        writeln!(out, "\nTo fetch it:\npodseal auditor pull {reference} --digest {}", component.digest)?;
        writeln!(out, "\nTo run it, in podseal.toml:")?;
        component.write_pin(&mut out, &file)?;
        Ok(out.flush()?)
    }
}

impl Pull {
    pub async fn run(self) -> Result<()> {
        let spinner = terminal::spinner("pulling");
        let component = self.fetch().await?;
        drop(spinner);
        let path = self.out.unwrap_or_else(|| file_for(&self.reference));
        component.write(&path)?;
        if self.digest.is_none() && self.publisher.is_none() && self.reference.digest().is_none() {
            terminal::note(format_args!(
                "{CAUTION}warning{CAUTION:#}: with no --digest or --publisher, this is whatever the registry chose to send"
            ));
        }
        let mut out = terminal::stdout();
        component.announce(&mut out, "pulled", &path.to_string_lossy())?;
        writeln!(out, "\nTo run it, in podseal.toml:")?;
        component.write_pin(&mut out, &path)?;
        Ok(out.flush()?)
    }

    async fn fetch(&self) -> Result<Component> {
        let name = self.reference.whole();
        let connection = self.access.connect(&self.reference, RegistryOperation::Pull).await?;
        let manifest = connection.manifest().await?;
        if let Some(asked) = self.reference.digest() {
            intact(&manifest, asked.parse()?, "manifest")?;
        }
        let layer = artifact::layer_of(&manifest, &name)?;
        if let Some(pinned) = self.digest.filter(|pinned| *pinned != layer.digest) {
            let help = if pinned == Digest::of(&manifest) {
                "that is the manifest's digest: give it after `@` in the reference"
            } else {
                "ask the publisher whether the tag was moved"
            };
            bail!(refusal(
                format!("`{name}` has the digest {}, not the pinned {pinned}", layer.digest),
                help
            ));
        }
        let wasm = connection.blob(&layer).await?;
        intact(&wasm, layer.digest, "component")?;
        let component = Component::parse(wasm, &name)?;
        if let Some(pinned) = self.publisher.filter(|pinned| Some(*pinned) != component.publisher) {
            let fault = match component.publisher {
                Some(key) => format!("`{name}` is signed by {key}, not by the pinned publisher {pinned}"),
                None => format!("`{name}` has no valid signature, and a publisher is pinned"),
            };
            bail!(refusal(fault, "ask the publisher for a copy signed with `podseal auditor sign`"));
        }
        Ok(component)
    }
}

fn intact(bytes: &[u8], expected: Digest, what: &str) -> Result<(), CheckFailed> {
    match Digest::of(bytes) {
        actual if actual == expected => Ok(()),
        actual => Err(refusal(
            format!("the registry sent a {what} with the digest {actual}, not {expected}"),
            "it was damaged or replaced; tell the registry's operator",
        )),
    }
}

fn refusal(fault: String, help: &str) -> CheckFailed {
    CheckFailed(Diagnostic::new(fault).help(help).to_string())
}

/// Named from the reference, never from anything that the registry says.
fn file_for(reference: &Reference) -> PathBuf {
    format!("{}.wasm", reference.repository().rsplit('/').next().unwrap_or_default()).into()
}

/// There is no default registry: a slip must not publish an auditor, or fetch a stranger's.
fn reference(text: &str) -> Result<Reference, String> {
    let text = text.strip_prefix("oci://").unwrap_or(text);
    let names_registry =
        text.split_once('/').is_some_and(|(host, _)| host == "localhost" || host.contains(['.', ':']));
    let expected =
        "expected a registry, a lowercase name and a tag, as in `registry.example.org/urgency:0.1.0`";
    let reference: Reference = text.parse().ok().filter(|_| names_registry).ok_or(expected)?;
    reference
        .digest()
        .map(str::parse::<Digest>)
        .transpose()
        .map_err(|error| format!("after `@`, {error}"))?;
    Ok(reference)
}
