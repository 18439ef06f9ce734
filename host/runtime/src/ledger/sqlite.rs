//! The embedded ledger: one SQLite file in the data folder.

use std::path::{Path, PathBuf};
use std::time::Duration;

use rusqlite::types::{Assign, ValueRef};
use rusqlite::{Connection, OpenFlags, ToSql, ffi, params_from_iter};

use super::Database;
use super::sql::{Cell, Mode, Pool, Row, Session};
use crate::Error;

pub const FILE: &str = "ledger.sqlite";
/// "PODS".
const APPLICATION_ID: i32 = 0x504f_4453;
const READERS: usize = 8;

/// The file's `user_version` is the number of these that it has had. Only ever add to the list.
const MIGRATIONS: &[&str] = &["
    CREATE TABLE records (
        sequence    INTEGER PRIMARY KEY,
        hash_prefix BLOB NOT NULL,
        time        INTEGER NOT NULL,
        kind        TEXT NOT NULL,
        outcome     TEXT,
        principal   TEXT,
        nodes       BLOB NOT NULL,
        record      TEXT NOT NULL
    ) STRICT;
    CREATE INDEX records_by_hash ON records (sequence >> 17, hash_prefix);
    CREATE INDEX events_by_kind ON records (kind) WHERE kind != 'decision';
    CREATE TABLE labels (label TEXT NOT NULL, sequence INTEGER NOT NULL, PRIMARY KEY (label, sequence)) STRICT, WITHOUT ROWID;
    CREATE TABLE artifacts (id TEXT PRIMARY KEY, bytes BLOB NOT NULL) STRICT;
    CREATE TABLE notes (key TEXT PRIMARY KEY, sequence INTEGER NOT NULL, expires INTEGER NOT NULL, value TEXT NOT NULL) STRICT;
    CREATE INDEX notes_by_expiry ON notes (expires);
    CREATE TABLE shared (scope TEXT NOT NULL, key TEXT NOT NULL, value BLOB NOT NULL, PRIMARY KEY (scope, key)) STRICT;
"];

/// The index of hashes is cut into spans of 2^17 records, so that appending changes only the last span's
/// pages however long the chain is. A search by hash has to name every span, which this condition does.
pub const IN_ANY_SPAN: &str = "sequence >> 17 IN (
    WITH RECURSIVE spans (span) AS (
        SELECT max(sequence) >> 17 FROM records
        UNION ALL
        SELECT (SELECT max(sequence) >> 17 FROM records WHERE sequence < span << 17) FROM spans WHERE span > 0
    )
    SELECT span FROM spans
)";

struct Sqlite {
    path: PathBuf,
    connection: Connection,
    has_failed: bool,
}

/// Only the holder of the data folder's lock may pass `writes`.
pub fn open(data: &Path, writes: bool) -> Result<Database, Error> {
    let path = data.join(FILE);
    if writes {
        Sqlite::connect(&path, true)?;
    } else if !path.try_exists().map_err(Error::io("open", &path))? || Sqlite::connect(&path, false)?.1 == 0 {
        return Err(Error::NoLedger(data.into()));
    }
    let pool = |size, writes| {
        let path = path.clone();
        Pool::new(size, Box::new(move || Ok(Box::new(Sqlite::connect(&path, writes)?.0))))
    };
    // With one connection for all writes, they queue here in order and not in SQLite's back-off.
    Ok(Database {
        folder: data.into(),
        readers: pool(READERS, false),
        writers: writes.then(|| pool(1, true)),
        server: None,
    })
}

impl Sqlite {
    /// Returns the version that the schema had too, which is 0 for a new file.
    fn connect(path: &Path, writes: bool) -> Result<(Self, usize), Error> {
        let flags = if writes {
            OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_CREATE
        } else {
            OpenFlags::SQLITE_OPEN_READ_ONLY
        };
        let open = || {
            let connection = Connection::open_with_flags(path, flags | OpenFlags::SQLITE_OPEN_NO_MUTEX)?;
            connection.busy_timeout(Duration::from_secs(5))?;
            connection.set_prepared_statement_cache_capacity(64);
            let sql = "SELECT *, (SELECT count(*) FROM sqlite_schema) FROM pragma_application_id, pragma_user_version";
            let found: (i32, usize, usize) = connection.query_row(sql, [], |row| row.try_into())?;
            Ok::<_, rusqlite::Error>((connection, found))
        };
        let (mut connection, version) = match open().map_err(|error| refused(path, error))? {
            (connection, (0, 0, 0)) => (connection, 0),
            (connection, (APPLICATION_ID, version, _)) if version <= MIGRATIONS.len() => {
                (connection, version)
            }
            (_, (APPLICATION_ID, version, _)) => {
                return Err(failed(path, super::from_a_later_release(version as u64)));
            }
            _ => return Err(failed(path, "the file is not a podseal ledger")),
        };
        if writes {
            migrate(&mut connection, version).map_err(|error| refused(path, error))?;
        }
        Ok((Self { path: path.into(), connection, has_failed: false }, version))
    }

    fn run<T>(
        &mut self,
        sql: &str,
        work: impl FnOnce(&mut rusqlite::Statement<'_>) -> rusqlite::Result<T>,
    ) -> Result<T, Error> {
        let result = self
            .connection
            .prepare_cached(&sql.replace('$', "?"))
            .and_then(|mut statement| work(&mut statement));
        self.has_failed |= result.is_err();
        result.map_err(|error| refused(&self.path, error))
    }
}

fn migrate(connection: &mut Connection, version: usize) -> rusqlite::Result<()> {
    // A page of the usual size holds just one record of the default auditors, and one of this size three.
    connection.execute_batch("PRAGMA page_size = 8192")?;
    // With `secure_delete`, an erased body is overwritten and does not linger in a free page.
    connection.execute_batch("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA fullfsync = ON; PRAGMA secure_delete = ON")?;
    for (done, migration) in MIGRATIONS.iter().enumerate().skip(version) {
        let transaction = connection.transaction()?;
        transaction.execute_batch(migration)?;
        transaction.pragma_update(None, "application_id", APPLICATION_ID)?;
        transaction.pragma_update(None, "user_version", done + 1)?;
        transaction.commit()?;
    }
    // After a failed sync, the kernel can go on showing pages of the log that never reached the disk.
    // Commits appended to such a log would all be lost with it, so it is emptied first.
    connection.execute_batch("PRAGMA wal_checkpoint(TRUNCATE)")
}

impl Session for Sqlite {
    fn query(&mut self, sql: &str, parameters: Vec<Cell>) -> Result<Vec<Row>, Error> {
        let cell = |row: &rusqlite::Row<'_>, column| {
            Ok(match row.get_ref(column)? {
                ValueRef::Integer(number) => Cell::Integer(number),
                // Damage then shows when the record is checked, which can name it.
                ValueRef::Text(text) => Cell::Text(String::from_utf8_lossy(text).into()),
                ValueRef::Blob(bytes) => bytes.into(),
                ValueRef::Null | ValueRef::Real(_) => Cell::Null,
            })
        };
        self.run(sql, |statement| {
            let columns = statement.column_count();
            let read = |row: &rusqlite::Row<'_>| {
                (0..columns).map(|column| cell(row, column)).collect::<Result<_, _>>().map(Row)
            };
            statement.query_map(params_from_iter(parameters), read)?.collect()
        })
    }

    fn execute_each(&mut self, sql: &str, rows: Vec<Vec<Cell>>) -> Result<(), Error> {
        self.run(sql, |statement| {
            rows.into_iter().try_for_each(|row| statement.execute(params_from_iter(row)).map(drop))
        })
    }

    fn begin(&mut self, mode: Mode<'_>) -> Result<(), Error> {
        self.query(if matches!(mode, Mode::Snapshot) { "BEGIN" } else { "BEGIN IMMEDIATE" }, Vec::new())
            .map(drop)
    }

    fn is_usable(&self) -> bool {
        !self.has_failed
    }
}

impl ToSql for Cell {
    fn to_sql(&self, slot: Assign) -> rusqlite::Result<()> {
        match self {
            Self::Null => slot.assign_null(),
            Self::Integer(number) => slot.assign_int(*number),
            Self::Text(text) => slot.assign_transient_text(text),
            Self::Bytes(bytes) => slot.assign_transient_blob(bytes),
        }
    }
}

/// SQLite has one message for every failure of the disk.
fn refused(path: &Path, error: rusqlite::Error) -> Error {
    let detail = match error.sqlite_error().map(|error| error.extended_code.get()) {
        Some(ffi::SQLITE_IOERR_WRITE | ffi::SQLITE_IOERR_TRUNCATE) => ": a write failed",
        Some(ffi::SQLITE_IOERR_FSYNC | ffi::SQLITE_IOERR_DIR_FSYNC) => ": a sync failed",
        Some(ffi::SQLITE_IOERR_READ | ffi::SQLITE_IOERR_SHORT_READ) => ": a read failed",
        Some(ffi::SQLITE_IOERR_SHMSIZE) => ": a write failed, most likely because the disk is full",
        _ => "",
    };
    failed(path, format_args!("{error}{detail}"))
}

fn failed(path: &Path, cause: impl std::fmt::Display) -> Error {
    Error::ledger(format!("in `{}`: {cause}", path.display()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_search_by_hash_reaches_every_span_through_the_index() {
        let data = tempfile::tempdir().unwrap();
        let (mut ledger, _) = Sqlite::connect(&data.path().join(FILE), true).unwrap();
        let search = format!(
            "SELECT sequence FROM records WHERE {IN_ANY_SPAN} AND hash_prefix BETWEEN x'01' AND x'02' LIMIT 64"
        );
        assert!(ledger.query(&search, Vec::new()).unwrap().is_empty());

        // Damage could leave the last of these, which must not make the search count up to it.
        let sequences = [0, (1 << 17) - 1, 1 << 17, 2 << 17, 5 << 17, 1 << 62];
        let insert = "INSERT INTO records VALUES ($1, x'01', 0, 'note', NULL, NULL, x'', '')";
        ledger.execute_each(insert, sequences.map(|sequence: u64| vec![sequence.into()]).into()).unwrap();
        let found = ledger.query(&search, Vec::new()).unwrap();
        assert_eq!(Vec::from_iter(found.iter().map(|row| row.integer(0).unwrap())), sequences);

        let plan = ledger.query(&format!("EXPLAIN QUERY PLAN {search}"), Vec::new()).unwrap();
        let steps: Vec<_> = plan.iter().map(|row| row.text(3).unwrap()).collect();
        assert!(steps[0].contains("records_by_hash (<expr>=? AND hash_prefix>?"), "{steps:?}");
        assert!(!steps.iter().any(|step| step.starts_with("SCAN records")), "{steps:?}");
    }
}
