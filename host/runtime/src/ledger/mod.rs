//! Where records are kept: the traits that a database implements, and the public way to read one.

mod sqlite;

use std::borrow::Cow;
use std::path::Path;
use std::sync::Arc;

use podseal_record::{Body, Digest, Hash, Record, Timestamp, Verdict};
pub use sqlite::SqliteWriter;

use crate::Error;

const PAGE: usize = 256;

/// Reads a ledger. It works while an attester writes, and sees only durable records. Its methods
/// block, so call them off an async executor's own threads.
#[derive(Clone)]
pub struct Ledger(pub(crate) Arc<dyn Reader>);

/// Which records to read. The default is all of them, oldest first.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Query {
    /// Only those with a greater sequence.
    pub after: Option<u64>,
    /// Only those with a smaller sequence.
    pub before: Option<u64>,
    /// Only those sealed at this time or later.
    pub since: Option<Timestamp>,
    /// Only those sealed before this time.
    pub until: Option<Timestamp>,
    /// Only decisions with this outcome.
    pub outcome: Option<Verdict>,
    /// Only decisions on this principal: an entity, or a `User`'s id.
    pub principal: Option<String>,
    /// Only bodies of this kind.
    pub kind: Option<String>,
    /// Only decisions with this label and value. Labels are indexed if their name ends in `_id`, and
    /// no other is found.
    pub label: Option<(String, String)>,
    /// Start from the newest.
    pub newest_first: bool,
}

pub trait Reader: Send + Sync {
    fn page(&self, query: &Query, limit: usize) -> Result<Vec<Record>, Error>;

    /// The records whose `ar_hash` starts with these bytes, at most two.
    fn find(&self, prefix: &[u8]) -> Result<Vec<Record>, Error>;

    fn artifact(&self, id: &str) -> Result<Option<Vec<u8>>, Error>;

    /// The unexpired notes whose key starts with `prefix`, oldest first, each with its record.
    fn notes(&self, prefix: &str, now: Timestamp, limit: usize) -> Result<Vec<(Note, Record)>, Error>;
}

/// The one writer of a chain. Whoever opens one makes sure that there is no other.
pub trait Writer: Send {
    /// Stores all of `batch` or none of it, and returns only once it would survive a power cut.
    /// After an error it may still have been stored: ask [`recover`](Self::recover).
    fn commit(&mut self, batch: &Batch) -> Result<(), Error>;

    /// Drops any state that a failure may have spoiled, and returns the last durable record.
    fn recover(&mut self) -> Result<Option<Record>, Error>;
}

#[derive(Default)]
pub struct Batch {
    pub entries: Vec<Entry>,
    pub artifacts: Vec<Artifact>,
}

pub struct Entry {
    pub record: Record,
    pub index: Index,
}

/// What is stored beside a record, in the same transaction.
#[derive(Default)]
pub struct Index {
    pub outcome: Option<Verdict>,
    pub principal: Option<String>,
    pub labels: Vec<(String, String)>,
    pub notes: Vec<Note>,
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

impl Ledger {
    /// Opens the ledger in a data folder, for reading.
    pub fn open(data: impl AsRef<Path>) -> Result<Self, Error> {
        Ok(Self(Arc::new(sqlite::SqliteReader::open(data.as_ref())?)))
    }

    /// The last record.
    pub fn head(&self) -> Result<Option<Record>, Error> {
        Ok(self.page(&Query { newest_first: true, ..Query::default() }, 1)?.pop())
    }

    /// The record with this sequence.
    pub fn at(&self, sequence: u64) -> Result<Option<Record>, Error> {
        let query = Query { after: sequence.checked_sub(1), ..Query::default() };
        Ok(self.page(&query, 1)?.pop().filter(|record| record.sequence == sequence))
    }

    /// The record with this `ar_hash`.
    pub fn get(&self, ar_hash: &Hash) -> Result<Option<Record>, Error> {
        self.find(ar_hash.as_bytes())
    }

    /// The record whose `ar_hash` starts with `prefix`, if exactly one does.
    pub fn find(&self, prefix: &[u8]) -> Result<Option<Record>, Error> {
        Ok(<[Record; 1]>::try_from(self.0.find(prefix)?).ok().map(|[record]| record))
    }

    /// The first `limit` records that match.
    pub fn page(&self, query: &Query, limit: usize) -> Result<Vec<Record>, Error> {
        self.0.page(query, limit)
    }

    /// Every record that matches, read a page at a time. Records added after the call are left out.
    pub fn records(
        &self,
        mut query: Query,
    ) -> Result<impl Iterator<Item = Result<Record, Error>> + use<>, Error> {
        let end = self.head()?.map_or(0, |head| head.sequence + 1);
        query.before = Some(query.before.map_or(end, |before| before.min(end)));
        let (ledger, mut next) = (self.clone(), Some(query));
        let pages = std::iter::from_fn(move || {
            let mut query = next.take()?;
            let page = ledger.page(&query, PAGE);
            if let Some(last) = page.as_ref().ok().and_then(|records| records.get(PAGE - 1)) {
                *if query.newest_first { &mut query.before } else { &mut query.after } = Some(last.sequence);
                next = Some(query);
            }
            Some(page.map_or_else(|error| vec![Err(error)], |records| records.into_iter().map(Ok).collect()))
        });
        Ok(pages.flatten())
    }

    /// The key binding that covers the record with this sequence.
    pub fn binding_at(&self, sequence: u64) -> Result<Option<Record>, Error> {
        let (kind, before) = (Some(Body::KEY_BINDING.into()), sequence.checked_add(1));
        Ok(self.page(&Query { kind, before, newest_first: true, ..Query::default() }, 1)?.pop())
    }

    pub(crate) fn note(&self, key: &str) -> Result<Option<(Note, Record)>, Error> {
        Ok(self.0.notes(key, crate::now(), 1)?.pop())
    }
}

impl std::fmt::Debug for Ledger {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Ledger").finish_non_exhaustive()
    }
}
