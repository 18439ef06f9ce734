//! A component as a file: what can be known and done without compiling it.

use std::fs::Permissions;
use std::io::{self, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use anyhow::{Context, Result, bail};
use podseal::Diagnostic;
use podseal::internal::{Publisher, printable, read_bytes};
use podseal::record::{Digest, PublicKey};
use wasmparser::{Parser, Payload};

use crate::terminal::BOLD;

/// The largest component that the runtime loads.
pub const MAX_BYTES: u64 = 256 << 20;

/// Bytes that parse as a component with the auditor's export.
pub struct Component {
    pub wasm: Vec<u8>,
    pub digest: Digest,
    /// Whose valid signature it carries.
    pub publisher: Option<PublicKey>,
    pub imports: Vec<String>,
    pub exports: Vec<String>,
}

impl Component {
    pub fn read(path: &Path) -> Result<Self> {
        require_built(path)?;
        Self::parse(read_bytes(path, MAX_BYTES)?, &path.to_string_lossy())
    }

    /// `name` says where the bytes came from.
    pub fn parse(wasm: Vec<u8>, name: &str) -> Result<Self> {
        let refusal = |fault: String| {
            Diagnostic::new(format!("`{name}` {fault}"))
                .help("`podseal auditor build` makes an auditor from a project of `podseal auditor new`")
        };
        if Parser::is_core_wasm(&wasm) {
            bail!(refusal("is a core WebAssembly module, not a component".into()));
        }
        if !Parser::is_component(&wasm) {
            bail!(refusal("is not a WebAssembly component".into()));
        }
        let (imports, exports) =
            interfaces(&wasm).map_err(|error| refusal(format!("is damaged: {error}")))?;
        if !exports.iter().any(|name| name.starts_with("podseal:auditor/audit@1.")) {
            bail!(refusal("is not an auditor: it does not export `podseal:auditor/audit@1`".into()));
        }
        Ok(Self {
            digest: Digest::of(&wasm),
            publisher: Publisher::of_component(&wasm),
            wasm,
            imports,
            exports,
        })
    }

    /// The file appears whole or not at all, since an attester may be about to load it.
    pub fn write(&self, path: &Path) -> Result<()> {
        let folder = path.parent().filter(|folder| *folder != Path::new("")).unwrap_or(Path::new("."));
        let write = || -> io::Result<()> {
            let readable = Permissions::from_mode(0o644);
            let mut file = tempfile::Builder::new().permissions(readable).tempfile_in(folder)?;
            file.write_all(&self.wasm)?;
            file.as_file().sync_all()?;
            file.persist(path)?;
            Ok(())
        };
        write().with_context(|| format!("cannot write `{}`", path.display()))
    }

    /// Says what was `done` with the component, which is now at `place`.
    pub fn announce(&self, out: &mut impl Write, done: &str, place: &str) -> io::Result<()> {
        let size = indicatif::HumanBytes(self.wasm.len() as u64);
        writeln!(out, "{done} {BOLD}{}{BOLD:#} ({size})", printable(place))?;
        writeln!(out, "  digest     {}", self.digest)?;
        self.publisher.iter().try_for_each(|key| writeln!(out, "  publisher  {key}"))
    }

    /// The lines of `podseal.toml` that run this component from `path`, and no other.
    pub fn write_pin(&self, out: &mut impl Write, path: &Path) -> io::Result<()> {
        let source = toml::Value::from(&*path.to_string_lossy()).to_string();
        writeln!(out, "[[auditor]]\nsource = {}\ndigest = \"{}\"", printable(&source), self.digest)?;
        self.publisher.iter().try_for_each(|key| writeln!(out, "publisher = \"{key}\""))
    }
}

/// The default file is missing only before the first build, or in the wrong folder.
pub fn require_built(path: &Path) -> Result<(), Diagnostic> {
    if path == Path::new(super::COMPONENT_FILE) && !path.exists() {
        let fault = Diagnostic::new(format!("there is no `{}` here", path.display()));
        return Err(fault.help("run `podseal auditor build` in the project, or name a component"));
    }
    Ok(())
}

/// The imports and exports of the outermost component.
fn interfaces(wasm: &[u8]) -> wasmparser::Result<(Vec<String>, Vec<String>)> {
    let (mut imports, mut exports, mut depth) = (Vec::new(), Vec::new(), 0);
    for payload in Parser::new(0).parse_all(wasm) {
        match payload? {
            Payload::Version { .. } => depth += 1,
            Payload::End(_) => depth -= 1,
            Payload::ComponentImportSection(section) if depth == 1 => {
                for import in section {
                    imports.push(import?.name.name.to_owned());
                }
            }
            Payload::ComponentExportSection(section) if depth == 1 => {
                for export in section {
                    exports.push(export?.name.name.to_owned());
                }
            }
            _ => {}
        }
    }
    Ok((imports, exports))
}
