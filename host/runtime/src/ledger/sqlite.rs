//! The embedded ledger: one SQLite file in the data folder.

use std::fs::{File, TryLockError};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use podseal_record::{Record, Timestamp};
use rusqlite::types::{Type, Value};
use rusqlite::{Connection, OpenFlags, Row, TransactionBehavior, params, params_from_iter};

use super::{Batch, Entry, Note, Query, Reader, Writer};
use crate::Error;

const FILE: &str = "ledger.sqlite";
/// "PODS".
const APPLICATION_ID: i32 = 0x504f_4453;

/// The file's `user_version` is the number of these that it has had. Only ever add to the list.
const MIGRATIONS: &[&str] = &["
    CREATE TABLE records (
        sequence    INTEGER PRIMARY KEY,
        hash_prefix BLOB NOT NULL,
        time        INTEGER NOT NULL,
        kind        TEXT NOT NULL,
        outcome     TEXT,
        principal   TEXT,
        record      TEXT NOT NULL
    ) STRICT;
    CREATE INDEX records_by_hash ON records (hash_prefix);
    CREATE INDEX events_by_kind ON records (kind) WHERE kind != 'decision';
    CREATE TABLE labels (
        label    TEXT NOT NULL,
        sequence INTEGER NOT NULL,
        PRIMARY KEY (label, sequence)
    ) STRICT, WITHOUT ROWID;
    CREATE TABLE artifacts (id TEXT PRIMARY KEY, bytes BLOB NOT NULL) STRICT;
    CREATE TABLE notes (
        key      TEXT PRIMARY KEY,
        sequence INTEGER NOT NULL,
        expires  INTEGER NOT NULL,
        value    TEXT NOT NULL
    ) STRICT;
    CREATE INDEX notes_by_expiry ON notes (expires);
"];
/// Enough of a hash to find its record, in a quarter of the index space.
const PREFIX_BYTES: usize = 8;

pub struct SqliteWriter {
    path: PathBuf,
    connection: Connection,
    /// An `flock`, which unlike a POSIX lock also keeps out another attester in this process.
    _lock: File,
}

pub struct SqliteReader {
    path: PathBuf,
    idle: Mutex<Vec<Connection>>,
}

#[derive(Debug, thiserror::Error)]
#[error("in `{}`", path.display())]
struct Failure {
    path: PathBuf,
    source: Box<dyn std::error::Error + Send + Sync>,
}

impl SqliteWriter {
    pub fn open(data: &Path) -> Result<Self, Error> {
        let path = data.join("writer.lock");
        let lock = File::options().create(true).append(true).open(&path).map_err(Error::io("open", &path))?;
        match lock.try_lock() {
            Ok(()) => {}
            Err(TryLockError::WouldBlock) => return Err(Error::Locked(data.into())),
            Err(TryLockError::Error(error)) => return Err(Error::io("lock", &path)(error)),
        }
        let path = data.join(FILE);
        Ok(Self { connection: Self::connect(&path)?, path, _lock: lock })
    }

    fn connect(path: &Path) -> Result<Connection, Error> {
        let (mut connection, version) =
            connect(path, OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_CREATE)?;
        let mut prepare = || {
            connection.execute_batch(
                "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA fullfsync = ON",
            )?;
            for (done, migration) in MIGRATIONS.iter().enumerate().skip(version) {
                let transaction = connection.transaction()?;
                transaction.execute_batch(migration)?;
                transaction.pragma_update(None, "application_id", APPLICATION_ID)?;
                transaction.pragma_update(None, "user_version", done + 1)?;
                transaction.commit()?;
            }
            Ok::<_, rusqlite::Error>(())
        };
        prepare().map_err(failed(path))?;
        Ok(connection)
    }

    fn insert(&mut self, batch: &Batch) -> rusqlite::Result<()> {
        let transaction = self.connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
        for artifact in &batch.artifacts {
            transaction.execute(
                "INSERT OR IGNORE INTO artifacts VALUES (?, ?)",
                params![artifact.id, &*artifact.bytes],
            )?;
        }
        let mut insert = transaction.prepare_cached("INSERT INTO records VALUES (?, ?, ?, ?, ?, ?, ?)")?;
        for Entry { record, index } in &batch.entries {
            let (prefix, time) =
                (record.ar_hash.as_bytes().first_chunk::<PREFIX_BYTES>(), record.timestamp.millis());
            let outcome = index.outcome.map(|outcome| outcome.to_string());
            insert.execute(params![
                record.sequence,
                prefix,
                time,
                record.kind(),
                outcome,
                index.principal,
                record.to_string()
            ])?;
            for label in &index.labels {
                transaction
                    .prepare_cached("INSERT INTO labels VALUES (?, ?)")?
                    .execute(params![label_key(label), record.sequence])?;
            }
            for note in &index.notes {
                let mut replace =
                    transaction.prepare_cached("INSERT OR REPLACE INTO notes VALUES (?, ?, ?, ?)")?;
                replace.execute(params![note.key, record.sequence, note.expires.millis(), note.value])?;
                // Each new note clears away a few old ones, so no commit pays for a long backlog.
                let sweep =
                    "DELETE FROM notes WHERE rowid IN (SELECT rowid FROM notes WHERE expires <= ? LIMIT 4)";
                transaction.prepare_cached(sweep)?.execute([time])?;
            }
        }
        drop(insert);
        transaction.commit()
    }
}

impl Writer for SqliteWriter {
    fn commit(&mut self, batch: &Batch) -> Result<(), Error> {
        self.insert(batch).map_err(failed(&self.path))
    }

    fn recover(&mut self) -> Result<Option<Record>, Error> {
        if !self.connection.is_autocommit() {
            self.connection.execute_batch("ROLLBACK").map_err(failed(&self.path))?;
        }
        let last = "SELECT sequence, record FROM records ORDER BY sequence DESC LIMIT 1";
        Ok(select(&self.connection, last, [], record).map_err(failed(&self.path))?.pop())
    }
}

impl SqliteReader {
    pub fn open(data: &Path) -> Result<Self, Error> {
        let path = data.join(FILE);
        match path
            .try_exists()
            .map_err(Error::io("open", &path))?
            .then(|| connect(&path, OpenFlags::SQLITE_OPEN_READ_ONLY))
        {
            None | Some(Ok((_, 0))) => Err(Error::NoLedger(data.into())),
            Some(connected) => Ok(Self { idle: Mutex::new(vec![connected?.0]), path }),
        }
    }

    fn select<T>(
        &self,
        sql: &str,
        parameters: impl rusqlite::Params,
        read: fn(&Row<'_>) -> rusqlite::Result<T>,
    ) -> Result<Vec<T>, Error> {
        let idle = || self.idle.lock().unwrap_or_else(PoisonError::into_inner);
        let spare = idle().pop();
        let connection = spare
            .map_or_else(|| connect(&self.path, OpenFlags::SQLITE_OPEN_READ_ONLY).map(|(new, _)| new), Ok)?;
        let rows = select(&connection, sql, parameters, read).map_err(failed(&self.path))?;
        let mut idle = idle();
        idle.truncate(7);
        idle.push(connection);
        Ok(rows)
    }
}

impl Reader for SqliteReader {
    fn page(&self, query: &Query, limit: usize) -> Result<Vec<Record>, Error> {
        let integer = |number: u64| Value::Integer(number.try_into().unwrap_or(i64::MAX));
        let principal = query.principal.as_deref().map(|name| match name.contains("::\"") {
            true => name.to_owned(),
            false => format!("User::\"{}\"", cedar_policy::EntityId::new(name).escaped()),
        });
        // Repeating the index's condition is what lets SQLite use it.
        let by_kind = if query.kind.as_deref() == Some("decision") {
            "kind = ?"
        } else {
            "kind = ? AND kind != 'decision'"
        };
        let filters = [
            ("sequence > ?", query.after.map(integer)),
            ("sequence < ?", query.before.map(integer)),
            ("time >= ?", query.since.map(|time| integer(time.millis()))),
            ("time < ?", query.until.map(|time| integer(time.millis()))),
            ("outcome = ?", query.outcome.map(|outcome| outcome.to_string().into())),
            ("principal = ?", principal.map(Into::into)),
            (
                "sequence IN (SELECT sequence FROM labels WHERE label = ?)",
                query.label.as_ref().map(|label| label_key(label).into()),
            ),
            (by_kind, query.kind.clone().map(Into::into)),
        ];
        let used =
            filters.into_iter().filter_map(|(condition, value)| Some((format!(" AND {condition}"), value?)));
        let (conditions, mut values): (String, Vec<Value>) = used.unzip();
        values.push(integer(limit as u64));
        let order = if query.newest_first { "DESC" } else { "ASC" };
        let sql = format!(
            "SELECT sequence, record FROM records WHERE true{conditions} ORDER BY sequence {order} LIMIT ?"
        );
        self.select(&sql, params_from_iter(values), record)
    }

    fn find(&self, prefix: &[u8]) -> Result<Vec<Record>, Error> {
        let low = prefix.get(..PREFIX_BYTES).unwrap_or(prefix);
        let high = [low, &[0xff; PREFIX_BYTES]].concat();
        let sql = "SELECT sequence, record FROM records WHERE hash_prefix BETWEEN ? AND ? LIMIT 64";
        let candidates = self.select(sql, params![low, high], record)?.into_iter();
        Ok(candidates.filter(|record| record.ar_hash.as_bytes().starts_with(prefix)).take(2).collect())
    }

    fn artifact(&self, id: &str) -> Result<Option<Vec<u8>>, Error> {
        Ok(self.select("SELECT bytes FROM artifacts WHERE id = ?", [id], |row| row.get(0))?.pop())
    }

    fn notes(&self, prefix: &str, now: Timestamp, limit: usize) -> Result<Vec<(Note, Record)>, Error> {
        let sql =
            "SELECT sequence, record, key, value, expires FROM notes CROSS JOIN records USING (sequence)
                   WHERE key >= ?1 AND key < ?1 || '~' AND +expires > ?2 ORDER BY +sequence LIMIT ?3";
        self.select(sql, params![prefix, now.millis(), limit], |row| {
            let note =
                Note { key: row.get(2)?, value: row.get(3)?, expires: Timestamp::from_millis(row.get(4)?) };
            Ok((note, record(row)?))
        })
    }
}

/// Returns the schema's version too, which is 0 for a new file.
fn connect(path: &Path, flags: OpenFlags) -> Result<(Connection, usize), Error> {
    let open = || {
        let connection = Connection::open_with_flags(path, flags | OpenFlags::SQLITE_OPEN_NO_MUTEX)?;
        connection.busy_timeout(Duration::from_secs(5))?;
        let sql =
            "SELECT *, (SELECT count(*) FROM sqlite_schema) FROM pragma_application_id, pragma_user_version";
        let found: (i32, usize, usize) = connection.query_row(sql, [], |row| row.try_into())?;
        Ok::<_, rusqlite::Error>((connection, found))
    };
    match open().map_err(failed(path))? {
        (connection, (0, 0, 0)) => Ok((connection, 0)),
        (connection, (APPLICATION_ID, version, _)) if version <= MIGRATIONS.len() => {
            Ok((connection, version))
        }
        (_, (APPLICATION_ID, version, _)) => Err(failed(path)(format!(
            "its format is version {version}, from a later release: upgrade podseal"
        ))),
        _ => Err(failed(path)("the file is not a podseal ledger")),
    }
}

fn select<T>(
    connection: &Connection,
    sql: &str,
    parameters: impl rusqlite::Params,
    read: fn(&Row<'_>) -> rusqlite::Result<T>,
) -> rusqlite::Result<Vec<T>> {
    connection.prepare_cached(sql)?.query_map(parameters, read)?.collect()
}

fn label_key(label: &(String, String)) -> String {
    serde_json::json!(label).to_string()
}

fn record(row: &Row<'_>) -> rusqlite::Result<Record> {
    let sequence: u64 = row.get(0)?;
    let damage = match Record::from_json(row.get_ref(1)?.as_bytes()?) {
        Ok(record) if record.sequence == sequence => return Ok(record),
        Ok(record) => format!("it calls itself record {}", record.sequence),
        Err(error) => error.message,
    };
    Err(rusqlite::Error::FromSqlConversionFailure(
        1,
        Type::Text,
        format!("record {sequence} is damaged: {damage}").into(),
    ))
}

fn failed<E: Into<Box<dyn std::error::Error + Send + Sync>>>(path: &Path) -> impl FnOnce(E) -> Error {
    move |source| {
        // Rusqlite's own wrappers only repeat the cause, in the driver's words.
        let source = match source.into().downcast::<rusqlite::Error>().map(|error| *error) {
            Ok(rusqlite::Error::FromSqlConversionFailure(_, _, damage)) => damage,
            Ok(error) => error.to_string().into(),
            Err(other) => other,
        };
        Error::ledger(Failure { path: path.into(), source })
    }
}
