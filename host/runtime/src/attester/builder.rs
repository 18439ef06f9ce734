//! Opening an attester.

use std::fs::{DirBuilder, File};
use std::num::NonZero;
use std::os::unix::fs::DirBuilderExt;
use std::path::PathBuf;
use std::sync::{Arc, RwLock};
use std::time::Duration;

use podseal_record::{Digest, PublicKey};

use super::keyed::{Fingerprints, Locks};
use super::{Attester, Shared};
use crate::examiner::Examiner;
use crate::ledger::SqliteWriter;
use crate::sandbox::Sandbox;
use crate::sealer::Sealer;
use crate::workers::Workers;
use crate::{AuditorConfig, Diagnostic, Error, Identity, Ledger, Rules};

/// Each worker may hold a sandbox at its memory limit.
const MAX_WORKERS: usize = 32;

/// Settings for an [`Attester`]. With none changed, it runs the embedded auditors and policy.
#[derive(Clone, Debug)]
#[must_use]
pub struct Builder {
    data: PathBuf,
    rules: Rules,
    identity: Option<PathBuf>,
    cache: Option<PathBuf>,
    name: Option<String>,
    max_request_bytes: usize,
    approval_lifetime: Duration,
}

impl Builder {
    pub(super) fn new(data: PathBuf) -> Self {
        Self {
            data,
            rules: Rules::default(),
            identity: None,
            cache: None,
            name: None,
            max_request_bytes: Attester::DEFAULT_MAX_REQUEST_BYTES,
            approval_lifetime: Duration::from_secs(3600),
        }
    }

    /// Adds a Cedar file or a folder of them, in place of the default policy.
    pub fn policy(mut self, path: impl Into<PathBuf>) -> Self {
        self.rules.policies.push(path.into());
        self
    }

    /// Adds an auditor, by built-in name, path or [`AuditorConfig`], in place of the default four.
    pub fn auditor(mut self, auditor: impl Into<AuditorConfig>) -> Self {
        self.rules.auditors.get_or_insert_default().push(auditor.into());
        self
    }

    /// Runs no auditors: the policy sees only who asks for what.
    pub fn no_auditors(mut self) -> Self {
        self.rules.auditors = Some(Vec::new());
        self
    }

    /// Records each decision without enforcing it.
    pub fn monitor(mut self, monitor: bool) -> Self {
        self.rules.monitor = monitor;
        self
    }

    /// Sets the policies, entities, auditors and mode all at once.
    pub fn rules(self, rules: Rules) -> Self {
        Self { rules, ..self }
    }

    /// Reads the identity seed from this file, such as a mounted secret, instead of keeping one in
    /// the data folder.
    pub fn identity(self, path: impl Into<PathBuf>) -> Self {
        Self { identity: Some(path.into()), ..self }
    }

    /// Keeps compiled components here instead of in the data folder.
    pub fn cache(self, path: impl Into<PathBuf>) -> Self {
        Self { cache: Some(path.into()), ..self }
    }

    /// Names a new chain, with up to 128 letters, digits and `._:/@-`. The default derives from the
    /// identity key.
    pub fn name(self, name: impl Into<String>) -> Self {
        Self { name: Some(name.into()), ..self }
    }

    /// Refuses requests with more content than this. The default is 8 MiB.
    pub fn max_request_bytes(self, max_request_bytes: usize) -> Self {
        Self { max_request_bytes, ..self }
    }

    /// How long an escalated action waits for its review, and then the review for its use. The
    /// default is an hour.
    pub fn approval_lifetime(self, approval_lifetime: Duration) -> Self {
        Self { approval_lifetime, ..self }
    }

    /// Takes the data folder, making it if need be; loads the auditors and the policy; and records
    /// the binding of a new chain key.
    pub async fn open(self) -> Result<Attester, Error> {
        let loader = Workers::start(1)?;
        let opened = loader.run(move || self.load()).await?;
        Ok(Attester(Arc::new(opened)))
    }

    /// Opens only the identity, making it if the folder is new. This blocks, briefly.
    pub fn open_identity(&self) -> Result<Identity, Error> {
        self.create_folder()?;
        Identity::open(&self.data, self.identity.as_deref(), &self.cache_folder())
    }

    fn load(self) -> Result<Shared, Error> {
        self.create_folder()?;
        let writer = SqliteWriter::open(&self.data)?;
        let threads = std::thread::available_parallelism().map_or(1, NonZero::get).clamp(2, MAX_WORKERS);
        // One more, for a reload.
        let sandbox = Sandbox::new(Some(&self.cache_folder()), threads + 1)?;
        let examiner = Examiner::load(&sandbox, &self.rules)?;
        let (identity, ledger) = (self.open_identity()?, Ledger::open(&self.data)?);
        let name = self.chain_name(&ledger, identity.public_key())?;
        let artifacts = [examiner.artifacts(), vec![identity.code.artifact()]].concat();
        Ok(Shared {
            fingerprints: Fingerprints::new(&identity)?,
            sealer: Sealer::start(Box::new(writer), identity.clone(), name.clone(), artifacts)?,
            workers: Workers::start(threads)?,
            loader: Workers::start(1)?,
            sandbox: Arc::new(sandbox),
            examiner: RwLock::new(Arc::new(examiner)),
            reloading: tokio::sync::Mutex::default(),
            repeats: Locks::default(),
            approvals: Locks::default(),
            max_request_bytes: self.max_request_bytes,
            approval_lifetime: self.approval_lifetime,
            identity,
            ledger,
            name,
        })
    }

    fn create_folder(&self) -> Result<(), Error> {
        if self.data.is_dir() {
            return Ok(());
        }
        // A durable ledger is of no use in a folder whose own entry a power cut loses.
        let created = DirBuilder::new().recursive(true).mode(0o700).create(&self.data);
        created
            .and_then(|()| File::open(self.data.join(".."))?.sync_all())
            .map_err(Error::io("create the data folder", &self.data))
    }

    fn cache_folder(&self) -> PathBuf {
        self.cache.clone().unwrap_or_else(|| self.data.join("cache"))
    }

    fn chain_name(&self, ledger: &Ledger, identity: PublicKey) -> Result<String, Error> {
        let allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"._:/@-".contains(&byte);
        let fault = match (ledger.head()?.map(|head| head.attester), &self.name) {
            (Some(stored), Some(name)) if stored != *name => {
                Diagnostic::new(format!("this ledger's chain is called `{stored}`, not `{name}`"))
                    .help("leave the name out, or start the new chain in another data folder")
            }
            (Some(stored), _) => return Ok(stored),
            (None, Some(name)) if (1..=128).contains(&name.len()) && name.bytes().all(allowed) => {
                return Ok(name.clone());
            }
            (None, Some(name)) => Diagnostic::new(format!("`{name}` cannot name a chain"))
                .help("use up to 128 letters, digits and `._:/@-`"),
            (None, None) => {
                let [a, b, c, d, e, f, g, h, ..] = *Digest::of(identity.as_bytes()).as_bytes();
                return Ok(format!("podseal-{:016x}", u64::from_be_bytes([a, b, c, d, e, f, g, h])));
            }
        };
        Err(Error::Identity(fault.into()))
    }
}
