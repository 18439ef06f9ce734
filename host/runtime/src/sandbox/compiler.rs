//! Compiles components, and keeps the machine code for the next start.

use std::fs::{self, DirBuilder, File, Metadata};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::io::{self, Read, Write};
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::{Path, PathBuf};

use podseal_record::Digest;
use rustix::process::{Resource, geteuid, getrlimit};
use wasmtime::component::Component;
use wasmtime::{Config, Engine};

pub struct Compiler {
    engine: Engine,
    cache: Option<PathBuf>,
}

/// What the auditors' engine and the signer's have in common.
pub fn base_config() -> Config {
    let mut config = Config::new();
    config.wasm_backtrace_max_frames(None).generate_address_map(false).wasm_memory64(false);
    if address_space_cap().is_some() {
        // Explicit bounds checks, in place of 4 GiB of guard pages for each memory.
        config.memory_reservation(0).memory_guard_size(64 << 10).memory_reservation_for_growth(16 << 20);
    }
    config
}

pub fn address_space_cap() -> Option<u64> {
    getrlimit(Resource::As).current
}

impl Compiler {
    /// Cached code runs outside the sandbox, so a folder that others can write to is not used.
    pub fn new(engine: Engine, cache: Option<&Path>) -> Self {
        let usable = |folder: &&Path| {
            let created = DirBuilder::new().recursive(true).mode(0o700).create(folder);
            let checked = created.and_then(|()| require_private(&fs::metadata(folder)?));
            checked
                .inspect_err(|error| tracing::warn!("not using the compile cache {folder:?}: {error}"))
                .is_ok()
        };
        Self { engine, cache: cache.filter(usable).map(Into::into) }
    }

    /// `digest` must be that of `wasm`.
    pub fn compile(&self, wasm: &[u8], digest: Digest) -> wasmtime::Result<Component> {
        let Some(folder) = &self.cache else {
            return Component::from_binary(&self.engine, wasm);
        };
        let mut settings = DefaultHasher::new();
        self.engine.precompile_compatibility_hash().hash(&mut settings);
        let key = *blake3::keyed_hash(digest.as_bytes(), &settings.finish().to_le_bytes()).as_bytes();
        let path = folder.join(format!("{}.v1", blake3::Hash::from(key).to_hex()));
        match self.load(&path, &key) {
            Ok(component) => return Ok(component),
            Err(error) if error.kind() == io::ErrorKind::NotFound => {}
            Err(error) => tracing::warn!("compiling again, as the cached {path:?} is unusable: {error}"),
        }
        let component = Component::from_binary(&self.engine, wasm)?;
        if let Err(error) = save(folder, &path, &key, &component.serialize()?) {
            tracing::warn!("cannot write to the compile cache {folder:?}: {error}");
        }
        Ok(component)
    }

    #[allow(unsafe_code)]
    fn load(&self, path: &Path, key: &[u8; 32]) -> io::Result<Component> {
        let mut file = File::open(path)?;
        require_private(&file.metadata()?)?;
        let mut bytes = Vec::new();
        file.read_to_end(&mut bytes)?;
        let intact =
            bytes.split_first_chunk::<32>().filter(|(sum, code)| blake3::keyed_hash(key, code) == **sum);
        let (_, code) = intact.ok_or_else(|| io::Error::other("it is damaged"))?;
        // SAFETY: only this user can have written the file, and its checksum shows that these are
        // the bytes that `serialize` gave for this component and these engine settings.
        unsafe { Component::deserialize(&self.engine, code) }.map_err(io::Error::other)
    }
}

fn save(folder: &Path, path: &Path, key: &[u8; 32], code: &[u8]) -> io::Result<()> {
    let mut file = tempfile::NamedTempFile::new_in(folder)?;
    file.write_all(blake3::keyed_hash(key, code).as_bytes())?;
    file.write_all(code)?;
    file.persist(path)?;
    Ok(())
}

fn require_private(metadata: &Metadata) -> io::Result<()> {
    if metadata.uid() != geteuid().as_raw() || metadata.mode() & 0o022 != 0 {
        return Err(io::Error::other("another user can write to it"));
    }
    Ok(())
}
