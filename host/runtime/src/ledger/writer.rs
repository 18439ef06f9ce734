//! Appending records.

use std::collections::BTreeMap;
use std::fs::{File, TryLockError};
use std::path::Path;

use podseal_record::merkle::Frontier;
use podseal_record::{DecisionBody, Record, Verdict};

use super::sql::{Cell, Mode, Session, transaction};
use super::watermark::Watermark;
use super::{Artifact, Ledger, Note, Seat, log, read};
use crate::Error;

/// Enough of a hash to find its record, in a quarter of the index space.
pub const PREFIX_BYTES: usize = 8;
/// In place of the kind of a record with no body.
pub const ERASED: &str = "erased";

/// The one writer of a chain.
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
    outcome: Option<Verdict>,
    principal: Option<String>,
    labels: Vec<String>,
    pub notes: Vec<Note>,
}

pub struct ChainWriter {
    ledger: Ledger,
    seat: Option<Box<dyn Seat>>,
    /// Absent until [`Writer::recover`], and after a failure.
    tree: Option<Frontier>,
    watermark: Option<Watermark>,
    _lock: File,
}

impl Index {
    pub fn of(body: &DecisionBody, notes: Vec<Note>) -> Self {
        let labels = body
            .labels
            .clone()
            .into_iter()
            .filter(|(name, _)| name.ends_with("_id"))
            .map(|label| label_key(&label));
        Self {
            outcome: Some(body.decision.outcome),
            principal: Some(body.principal.clone()),
            labels: labels.collect(),
            notes,
        }
    }

    pub(super) fn of_record(record: &Record) -> Self {
        record
            .body
            .as_ref()
            .and_then(podseal_record::Body::decision)
            .map(|body| Self::of(&body, Vec::new()))
            .unwrap_or_default()
    }

    pub(super) fn labels(&self) -> &[String] {
        &self.labels
    }

    /// The columns `hash_prefix, time, kind, outcome, principal`.
    pub(super) fn columns(&self, record: &Record) -> Vec<Cell> {
        let (prefix, outcome) = (
            record.ar_hash.as_bytes().split_at(PREFIX_BYTES).0,
            self.outcome.map(|outcome| outcome.to_string()),
        );
        vec![
            prefix.into(),
            record.timestamp.millis().into(),
            record.kind().unwrap_or(ERASED).into(),
            outcome.into(),
            self.principal.clone().into(),
        ]
    }
}

impl ChainWriter {
    /// An `flock`, which unlike a POSIX lock also keeps out another attester in this process.
    pub fn lock(data: &Path) -> Result<File, Error> {
        let path = data.join("writer.lock");
        let lock = File::options().create(true).append(true).open(&path).map_err(Error::io("open", &path))?;
        match lock.try_lock() {
            Ok(()) => Ok(lock),
            Err(TryLockError::WouldBlock) => Err(Error::Locked(data.into())),
            Err(TryLockError::Error(error)) => Err(Error::io("lock", &path)(error)),
        }
    }

    pub fn new(ledger: Ledger, lock: File) -> Self {
        let seat = ledger
            .database
            .server
            .as_ref()
            .zip(ledger.chain.as_ref())
            .map(|(server, (id, attester))| server.seat(*id, attester));
        Self { ledger, seat, tree: None, watermark: None, _lock: lock }
    }

    /// For an attester: refuses a chain that has lost records, and notes each commit from now on.
    pub fn watermarked(self) -> Result<Self, Error> {
        self.ledger.check_watermark()?;
        Ok(Self { watermark: Some(Watermark::open(&self.ledger.database.folder)?), ..self })
    }

    fn write(
        &mut self,
        mut work: impl FnMut(&Ledger, &mut dyn Session) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let ledger = &self.ledger;
        match &mut self.seat {
            Some(seat) => seat.write(&mut |session| work(ledger, session)),
            None => ledger
                .database
                .writers()?
                .with(|session| transaction(session, Mode::Write, |session| work(ledger, session))),
        }
    }
}

impl Writer for ChainWriter {
    fn commit(&mut self, batch: &Batch) -> Result<(), Error> {
        // A connection that closed while idle left nothing in doubt, so it need not cost a request.
        if self.seat.as_ref().is_some_and(|seat| !seat.is_connected()) {
            let known = self.tree.as_ref().map(Frontier::root);
            self.recover()?;
            self.tree.take_if(|tree| Some(tree.root()) != known);
        }
        let follows =
            |tree: &Frontier| batch.entries.first().is_none_or(|entry| entry.record.sequence == tree.size());
        let mut tree = self
            .tree
            .take()
            .filter(follows)
            .ok_or_else(|| Error::ledger("its last record is not the expected one"))?;
        self.write(|ledger, session| insert(ledger, session, batch, &mut tree))?;
        self.tree = Some(tree);
        if let Some((watermark, last)) = self.watermark.as_ref().zip(batch.entries.last()) {
            watermark.raise(&last.record);
        }
        Ok(())
    }

    fn recover(&mut self) -> Result<Option<Record>, Error> {
        let mut found = (None, None);
        self.write(|ledger, session| {
            let last = session.query(
                &ledger
                    .sql("SELECT sequence, record FROM records WHERE {chain} ORDER BY sequence DESC LIMIT 1"),
                Vec::new(),
            )?;
            let head = last.first().map(read::record).transpose()?;
            let size = head.as_ref().map_or(0, |head| head.sequence + 1);
            found =
                (head, Some(Frontier::resume(size, |leaf, level| log::node(ledger, session, leaf, level))?));
            Ok(())
        })?;
        self.tree = found.1;
        Ok(found.0)
    }
}

fn insert(
    ledger: &Ledger,
    session: &mut dyn Session,
    batch: &Batch,
    tree: &mut Frontier,
) -> Result<(), Error> {
    // In one order, so that pods which start together cannot deadlock on them.
    let mut artifacts: Vec<_> = batch.artifacts.iter().collect();
    artifacts.sort_by_key(|artifact| &artifact.id);
    for Artifact { id, bytes } in artifacts {
        if session.query("SELECT id FROM artifacts WHERE id = $1", vec![id.as_str().into()])?.is_empty() {
            session.query(
                "INSERT INTO artifacts VALUES ($1, $2) ON CONFLICT DO NOTHING",
                vec![id.as_str().into(), (**bytes).into()],
            )?;
        }
    }
    // Of two notes with one key, the later stands.
    let (mut records, mut labels, mut notes) = (Vec::new(), Vec::new(), BTreeMap::new());
    for Entry { record, index } in &batch.entries {
        let (sequence, mut row) = (record.sequence, index.columns(record));
        let json = line(record)?;
        row.extend([
            sequence.into(),
            tree.push(record.ar_hash.as_bytes()).as_flattened().into(),
            json.into(),
        ]);
        records.push(row);
        labels.extend(index.labels.iter().map(|label| vec![label.as_str().into(), sequence.into()]));
        notes.extend(index.notes.iter().map(|note| {
            (
                &note.key,
                vec![
                    note.key.as_str().into(),
                    sequence.into(),
                    note.expires.millis().into(),
                    note.value.as_str().into(),
                ],
            )
        }));
    }
    // Each new note clears away a few old ones, so no commit pays for a long backlog.
    let sweep = Vec::from_iter(
        (!notes.is_empty()).then(|| vec![crate::now().millis().into(), (4 * notes.len() as u64).into()]),
    );
    for (sql, rows) in [
        (
            "INSERT INTO records ({chain,}hash_prefix, time, kind, outcome, principal, sequence, nodes, record) VALUES ({id,}$1, $2, $3, $4, $5, $6, $7, $8)",
            records,
        ),
        ("INSERT INTO labels VALUES ({id,}$1, $2)", labels),
        (
            "DELETE FROM notes WHERE {chain} AND key IN (SELECT key FROM notes WHERE {chain} AND expires <= $1 LIMIT $2)",
            sweep,
        ),
        (PUT_NOTE, notes.into_values().collect()),
    ] {
        if !rows.is_empty() {
            session.execute_each(&ledger.sql(sql), rows)?;
        }
    }
    Ok(())
}

fn line(record: &Record) -> Result<String, Error> {
    const USUAL_HEADER_BYTES: usize = 640;
    let body_bytes = record.body.as_ref().map_or(0, |body| body.as_str().len());
    let mut json = Vec::with_capacity(USUAL_HEADER_BYTES + body_bytes);
    serde_json::to_writer(&mut json, record).map_err(Error::ledger)?;
    String::from_utf8(json).map_err(Error::ledger)
}

pub const PUT_NOTE: &str = "INSERT INTO notes VALUES ({id,}$1, $2, $3, $4) ON CONFLICT ({chain,}key)
    DO UPDATE SET sequence = excluded.sequence, expires = excluded.expires, value = excluded.value";

pub fn label_key(label: &(String, String)) -> String {
    serde_json::json!(label).to_string()
}
