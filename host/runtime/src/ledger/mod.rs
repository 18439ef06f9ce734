//! Where records are kept: in SQLite, or in a PostgreSQL that many attesters share.

mod copy;
mod fsck;
mod log;
#[cfg(feature = "postgres")]
mod postgres;
mod read;
mod retention;
mod sql;
mod sqlite;
mod table;
mod watermark;
mod writer;

use std::borrow::Cow;
use std::path::{Path, PathBuf};
use std::sync::Arc;

pub use copy::named_artifacts;
pub use fsck::Inspection;
use podseal_record::{Digest, Hash, Timestamp};
pub use read::{Damaged, Query};
use sql::{Cell, Pool, Row, Session};
pub use table::Table;
pub use writer::{Batch, ChainWriter, Entry, Index, Writer};

use crate::error::suggest;
use crate::{Diagnostic, Error};

/// In a data folder whose chain is in PostgreSQL, this file holds the chain's name.
pub const POINTER: &str = "ledger.postgres";

/// One attester's chain. It can be read while the attester writes, and shows only durable records.
/// Its methods block, so call them off an async executor's own threads.
#[derive(Clone)]
pub struct Ledger {
    database: Arc<Database>,
    /// In PostgreSQL, the chain's number and name.
    chain: Option<(u64, Arc<str>)>,
}

pub struct Database {
    /// The data folder, which a chain in PostgreSQL has too.
    folder: PathBuf,
    readers: Pool,
    /// Absent if it was opened only to be read.
    writers: Option<Pool>,
    /// Absent for SQLite, whose one writer holds the data folder's lock.
    server: Option<Box<dyn Server>>,
}

trait Server: Send + Sync {
    fn seat(&self, chain: u64, attester: &str) -> Box<dyn Seat>;
}

/// The sole right to append to a chain.
trait Seat: Send {
    fn is_connected(&self) -> bool;

    /// Runs `work` in a transaction, unless another writer has taken the chain.
    fn write(&mut self, work: &mut dyn FnMut(&mut dyn Session) -> Result<(), Error>) -> Result<(), Error>;
}

/// Expiring state that belongs to a record, such as an approval. It replaces any note with its key.
pub struct Note {
    pub key: String,
    pub value: String,
    pub expires: Timestamp,
}

/// A component, a policy bundle or an auditor's settings, under the digest that records name it by.
#[derive(Clone)]
pub struct Artifact {
    pub id: String,
    pub bytes: Cow<'static, [u8]>,
}

impl Artifact {
    pub const POLICY_TAG: &str = "podseal/policy/v1\n";
    pub const SETTINGS_TAG: &str = "podseal/settings/v1\n";

    /// Whether `bytes` are what `id` names.
    pub fn is_intact(id: &str, bytes: &[u8]) -> bool {
        match (id.parse::<Digest>(), id.parse::<Hash>()) {
            (Ok(digest), _) => digest == Digest::of(bytes),
            (_, Ok(hash)) => {
                [Self::POLICY_TAG, Self::SETTINGS_TAG].iter().any(|tag| hash == Hash::tagged(tag, bytes))
            }
            _ => false,
        }
    }
}

impl Database {
    /// The PostgreSQL at `url`, or else the SQLite file in `data`.
    pub fn open(data: &Path, url: Option<&str>, writes: bool) -> Result<Arc<Self>, Error> {
        let fault = |message: String, help| Err(Error::Input(Diagnostic::new(message).help(help).into()));
        let opened = match url {
            None if data.join(POINTER).exists() => fault(
                format!("the chain of `{}` is in PostgreSQL", data.display()),
                "give its URL with `--ledger`",
            ),
            None => sqlite::open(data, writes),
            #[cfg(feature = "postgres")]
            Some(url) => postgres::open(data, url, writes),
            #[cfg(not(feature = "postgres"))]
            Some(_) => {
                fault("this build cannot use PostgreSQL".into(), "turn on podseal's `postgres` feature")
            }
        };
        opened.map(Arc::new)
    }

    /// The chain called `attester`, if the database has it. SQLite has one, whatever its name.
    pub fn chain(self: &Arc<Self>, attester: Option<&str>) -> Result<Option<Ledger>, Error> {
        if self.server.is_none() {
            return Ok(Some(Ledger { database: self.clone(), chain: None }));
        }
        let Some(attester) = attester else { return Ok(None) };
        let rows = self.readers.with(|session| {
            session.query("SELECT id FROM chains WHERE attester = $1", vec![attester.into()])
        })?;
        rows.first()
            .map(|row| Ok(Ledger { database: self.clone(), chain: Some((row.integer(0)?, attester.into())) }))
            .transpose()
    }

    /// The chain called `attester`, which is made if need be.
    pub fn create_chain(self: &Arc<Self>, attester: &str) -> Result<Ledger, Error> {
        if let Some(ledger) = self.chain(Some(attester))? {
            return Ok(ledger);
        }
        let insert = "INSERT INTO chains (attester, fence) VALUES ($1, 0) ON CONFLICT DO NOTHING";
        self.writers()?.with(|session| session.query(insert, vec![attester.into()]))?;
        self.chain(Some(attester))?.ok_or_else(|| Error::ledger("the new chain has vanished"))
    }

    /// Every chain, in the order of their names.
    pub fn chains(self: &Arc<Self>) -> Result<Vec<Ledger>, Error> {
        if self.server.is_none() {
            return Ok(Vec::from_iter(self.chain(None)?));
        }
        let rows = self
            .readers
            .with(|session| session.query("SELECT id, attester FROM chains ORDER BY attester", Vec::new()))?;
        rows.iter()
            .map(|row| {
                Ok(Ledger { database: self.clone(), chain: Some((row.integer(0)?, row.text(1)?.into())) })
            })
            .collect()
    }

    /// The chain called `attester`, or else the only one.
    pub fn choose(self: &Arc<Self>, attester: Option<&str>) -> Result<Ledger, Error> {
        if let Some(ledger) = self.chain(attester)? {
            return Ok(ledger);
        }
        let all = self.chains()?;
        let names = all.iter().take(20).filter_map(|ledger| Some(&*ledger.chain.as_ref()?.1));
        let fault = match (attester, &all[..]) {
            (None, [only]) => return Ok(only.clone()),
            (None, _) => Diagnostic::new(format!("the database has {} chains", all.len()))
                .help(format!("choose one with `--attester`: {}", suggest("", names))),
            (Some(name), _) => {
                Diagnostic::new(format!("the database has no chain `{name}`")).help(suggest(name, names))
            }
        };
        Err(Error::Input(fault.into()))
    }

    fn writers(&self) -> Result<&Pool, Error> {
        self.writers.as_ref().ok_or_else(|| Error::ledger("it was opened only for reading"))
    }
}

impl Ledger {
    /// Opens the SQLite ledger in a data folder, for reading. For PostgreSQL, see
    /// [`Builder::open_ledger`](crate::Builder::open_ledger).
    pub fn open(data: impl AsRef<Path>) -> Result<Self, Error> {
        Database::open(data.as_ref(), None, false)?.choose(None)
    }

    fn query(&self, sql: &str, parameters: Vec<Cell>) -> Result<Vec<Row>, Error> {
        self.database.readers.with(|session| session.query(&self.sql(sql), parameters))
    }

    /// Fills in the placeholders for this chain.
    fn sql(&self, statement: &str) -> String {
        let [condition, column, value] = match &self.chain {
            Some((id, _)) => [format!("chain = {id}"), "chain, ".into(), format!("{id}, ")],
            None => ["true".into(), String::new(), String::new()],
        };
        statement.replace("{chain}", &condition).replace("{chain,}", &column).replace("{id,}", &value)
    }
}

impl std::fmt::Debug for Ledger {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Ledger").finish_non_exhaustive()
    }
}

/// Whether `data` has a SQLite ledger with records in it.
pub fn has_embedded_chain(data: &Path) -> Result<bool, Error> {
    match sqlite::open(data, false) {
        Err(Error::NoLedger(_)) => Ok(false),
        database => Ok(Arc::new(database?).choose(None)?.head()?.is_some()),
    }
}

fn from_a_later_release(version: u64) -> String {
    format!("its format is version {version}, from a later release: upgrade podseal")
}
