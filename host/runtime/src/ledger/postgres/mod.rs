//! A ledger that many pods share. Each has its own chain, and no lock in common with another.

mod connection;

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use connection::{Address, Postgres};

use super::sql::{Mode, Pool, Session, transaction};
use super::{Database, Seat, Server};
use crate::Error;

/// For each pod, beside the one that it writes its chain on. Each is opened only when needed.
const POOL: usize = 4;
/// The first half of the advisory lock on a chain: "PODS".
const LOCK_CLASS: u32 = 0x504f_4453;

/// `podseal.version` is the number of these that the database has had. Only ever add to the list.
const MIGRATIONS: &[&str] = &[r#"
    CREATE SCHEMA IF NOT EXISTS podseal;
    CREATE TABLE version (version bigint NOT NULL);
    INSERT INTO version VALUES (0);
    CREATE TABLE chains (id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY, attester text NOT NULL UNIQUE, fence bigint NOT NULL);
    CREATE TABLE records (
        chain       bigint NOT NULL,
        sequence    bigint NOT NULL,
        hash_prefix bytea NOT NULL,
        time        bigint NOT NULL,
        kind        text NOT NULL,
        outcome     text,
        principal   text,
        nodes       bytea NOT NULL,
        record      text NOT NULL,
        PRIMARY KEY (chain, sequence)
    );
    CREATE INDEX records_by_hash ON records (hash_prefix);
    CREATE INDEX events_by_kind ON records (chain, kind, sequence) WHERE kind != 'decision';
    CREATE TABLE labels (chain bigint NOT NULL, label text NOT NULL, sequence bigint NOT NULL, PRIMARY KEY (chain, label, sequence));
    CREATE TABLE artifacts (id text PRIMARY KEY, bytes bytea NOT NULL);
    CREATE TABLE notes (
        chain bigint NOT NULL, key text COLLATE "C" NOT NULL, sequence bigint NOT NULL, expires bigint NOT NULL, value text NOT NULL,
        PRIMARY KEY (chain, key)
    );
    CREATE INDEX notes_by_expiry ON notes (chain, expires);
    CREATE TABLE shared (scope text COLLATE "C" NOT NULL, key text COLLATE "C" NOT NULL, value bytea NOT NULL, PRIMARY KEY (scope, key));
"#];

/// A writer's hold on its chain. The session's advisory lock keeps out a second writer while this
/// one is connected, and the fence keeps this one out for good once another has taken over.
struct Hold {
    address: Arc<Address>,
    chain: u64,
    attester: String,
    /// With the process id of the server's end of the latest session.
    taken: Option<(u64, u64)>,
    session: Option<Postgres>,
}

pub fn open(data: &Path, url: &str, writes: bool) -> Result<Database, Error> {
    let address = Arc::new(Address::parse(url)?);
    let mut session = address.connect()?;
    match version(&mut session)? {
        version if version > MIGRATIONS.len() as u64 => {
            return Err(Error::ledger(super::from_a_later_release(version)));
        }
        version if version == MIGRATIONS.len() as u64 => {}
        _ if writes => migrate(&mut session)?,
        _ => return Err(Error::ledger("the database has no podseal ledger")),
    }
    if writes
        && session
            .query("SELECT current_setting('fsync') = 'on'", Vec::new())?
            .iter()
            .any(|row| row.integer(0).is_ok_and(|on| on == 0))
    {
        tracing::warn!("PostgreSQL runs with `fsync = off`, so a power cut can lose acknowledged records");
    }
    let pool = || {
        let address = address.clone();
        Pool::new(POOL, Box::new(move || Ok(Box::new(address.connect()?))))
    };
    Ok(Database {
        folder: data.into(),
        readers: pool(),
        writers: writes.then(pool),
        server: Some(Box::new(address)),
    })
}

fn version(session: &mut dyn Session) -> Result<u64, Error> {
    let exists = "SELECT 1 FROM pg_tables WHERE schemaname = 'podseal' AND tablename = 'version'";
    if session.query(exists, Vec::new())?.is_empty() {
        Ok(0)
    } else {
        number(session, "SELECT version FROM version")
    }
}

/// Pods that start together take turns, and all but the first find nothing to do.
fn migrate(session: &mut Postgres) -> Result<(), Error> {
    session.begin(Mode::Exclusive("podseal/migrate"))?;
    for (done, migration) in MIGRATIONS.iter().enumerate().skip(version(session)? as usize) {
        session.script(&format!("{migration}; UPDATE version SET version = {}", done + 1))?;
    }
    session.script("COMMIT")
}

impl Server for Arc<Address> {
    fn seat(&self, chain: u64, attester: &str) -> Box<dyn Seat> {
        Box::new(Hold { address: self.clone(), chain, attester: attester.into(), taken: None, session: None })
    }
}

impl Seat for Hold {
    fn is_connected(&self) -> bool {
        self.session.as_ref().is_some_and(Session::is_usable)
    }

    fn write(&mut self, work: &mut dyn FnMut(&mut dyn Session) -> Result<(), Error>) -> Result<(), Error> {
        let mut session =
            self.session.take().filter(Session::is_usable).map_or_else(|| self.connect(), Ok)?;
        let result = transaction(&mut session, Mode::Write, |session| {
            self.check_fence(session)?;
            work(session)
        });
        self.session = result.is_ok().then_some(session);
        result
    }
}

impl Hold {
    /// Getting the lock also proves that any earlier session has ended, so a commit that was in doubt
    /// is now either stored or gone.
    fn connect(&mut self) -> Result<Postgres, Error> {
        let (mut session, chain) = (self.address.connect()?, self.chain);
        if let Some((_, process)) = self.taken {
            self.check_fence(&mut session)?;
            let holder = format!(
                "FROM pg_locks WHERE locktype = 'advisory' AND classid = {LOCK_CLASS} AND objid = {chain} AND pid = {process}"
            );
            session.script(&format!("SELECT pg_terminate_backend(pid) {holder}"))?;
        }
        // A writer that has just stopped may take a moment to be seen as gone.
        let mut tries = 0..40;
        while number(&mut session, &format!("SELECT pg_try_advisory_lock({LOCK_CLASS}, {chain})"))? == 0 {
            tries.next().ok_or_else(|| Error::Fenced(self.attester.clone()))?;
            std::thread::sleep(Duration::from_millis(50));
        }
        let raise = format!("UPDATE chains SET fence = fence + 1 WHERE id = {chain} RETURNING fence");
        let fence = self.taken.map_or_else(|| number(&mut session, &raise), |(fence, _)| Ok(fence))?;
        self.taken = Some((fence, number(&mut session, "SELECT pg_backend_pid()::bigint")?));
        Ok(session)
    }

    fn check_fence(&self, session: &mut dyn Session) -> Result<(), Error> {
        let fence = number(session, &format!("SELECT fence FROM chains WHERE id = {}", self.chain))?;
        if self.taken.is_some_and(|(ours, _)| ours == fence) {
            Ok(())
        } else {
            Err(Error::Fenced(self.attester.clone()))
        }
    }
}

fn number(session: &mut dyn Session, sql: &str) -> Result<u64, Error> {
    session
        .query(sql, Vec::new())?
        .first()
        .ok_or_else(|| Error::ledger("a row that it needs is missing"))?
        .integer(0)
}
