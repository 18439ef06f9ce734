//! Connections to PostgreSQL. Their I/O runs on one thread of its own, so any caller can block on it.

use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use futures_util::future::try_join_all;
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use tokio::runtime::{self, Runtime};
use tokio::task::AbortHandle;
use tokio_postgres::config::{Host, SslMode};
use tokio_postgres::types::{IsNull, ToSql, Type, private::BytesMut, to_sql_checked};
use tokio_postgres::{Client, Config, Statement};
use tokio_postgres_rustls::MakeRustlsConnect;

use crate::ledger::sql::{Cell, Mode, Row, Session};
use crate::{Diagnostic, Error};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
/// Past this, a statement's result is unknown, and its connection is dropped.
const STATEMENT_TIMEOUT: Duration = Duration::from_secs(30);
/// A commit is never acknowledged before it is flushed, and a pod that vanishes frees its chain
/// within about half a minute.
const SETTINGS: &str = "
    SET search_path = podseal; SET default_transaction_isolation = 'read committed';
    SET tcp_keepalives_idle = 15; SET tcp_keepalives_interval = 5; SET tcp_keepalives_count = 3;
    SET idle_in_transaction_session_timeout = '60s';
    SELECT set_config('synchronous_commit', 'on', false) WHERE current_setting('synchronous_commit') = 'off'";

static RUNTIME: LazyLock<std::io::Result<Runtime>> = LazyLock::new(|| {
    runtime::Builder::new_multi_thread()
        .worker_threads(1)
        .thread_name("podseal-postgres")
        .enable_all()
        .build()
});

/// Where the server is. It holds the password, so it is never printed.
pub struct Address {
    config: Config,
    tls: MakeRustlsConnect,
}

pub struct Postgres {
    client: Arc<Client>,
    io: AbortHandle,
    statements: HashMap<String, Statement>,
    has_failed: bool,
}

impl Address {
    /// TLS always checks the certificate and the name, and is needed off this machine unless the
    /// URL says `sslmode=disable`.
    pub fn parse(url: &str) -> Result<Self, Error> {
        let invalid = |message: &str| {
            Error::Input(
                Diagnostic::new(format!("the ledger's URL {message}"))
                    .help("write `postgres://USER@HOST/DATABASE`")
                    .into(),
            )
        };
        let (base, query) = url.split_once('?').unwrap_or((url, ""));
        let (ours, theirs): (Vec<_>, Vec<_>) = query
            .split('&')
            .partition(|pair| pair.starts_with("sslmode=") || pair.starts_with("sslrootcert="));
        let option = |name: &str| ours.iter().find_map(|pair| pair.strip_prefix(name));
        let config = format!("{base}?{}", theirs.join("&"))
            .parse::<Config>()
            .ok()
            .filter(|_| base.starts_with("postgres://") || base.starts_with("postgresql://"));
        let mut config = config.ok_or_else(|| invalid("is malformed"))?;
        let is_local = |host: &Host| match host {
            Host::Tcp(name) => {
                name == "localhost" || name.parse().is_ok_and(|address: IpAddr| address.is_loopback())
            }
            Host::Unix(_) => true,
        };
        let is_local =
            config.get_hosts().iter().all(is_local) && config.get_hostaddrs().iter().all(IpAddr::is_loopback);
        let uses_tls = match option("sslmode=") {
            None => !is_local || option("sslrootcert=").is_some(),
            Some("disable") => false,
            Some("require" | "verify-ca" | "verify-full") => true,
            Some(_) => {
                return Err(invalid(
                    "has an `sslmode` that could fall back to plain text; use `verify-full` or `disable`",
                ));
            }
        };
        config
            .ssl_mode(if uses_tls { SslMode::Require } else { SslMode::Disable })
            .connect_timeout(CONNECT_TIMEOUT)
            .application_name("podseal");
        if let (None, Ok(password)) = (config.get_password(), std::env::var("PGPASSWORD")) {
            config.password(password);
        }
        let mut roots = rustls::RootCertStore::empty();
        match option("sslrootcert=").filter(|path| *path != "system") {
            Some(path) => {
                _ = roots.add_parsable_certificates(
                    CertificateDer::pem_slice_iter(
                        crate::input::read_text(path.as_ref(), 4 << 20)?.as_bytes(),
                    )
                    .flatten(),
                )
            }
            None if uses_tls => {
                _ = roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs)
            }
            None => {}
        }
        #[allow(deprecated, reason = "ring has no post-quantum key exchange, but needs no C library")]
        let tls =
            rustls::ClientConfig::builder_with_provider(rustls::crypto::ring::default_provider().into());
        let tls = tls
            .with_safe_default_protocol_versions()
            .map_err(Error::ledger)?
            .with_root_certificates(roots)
            .with_no_client_auth();
        Ok(Self { config, tls: MakeRustlsConnect::new(tls) })
    }

    pub fn connect(&self) -> Result<Postgres, Error> {
        let (config, tls) = (self.config.clone(), self.tls.clone());
        let (client, io) = wait(async move {
            let (client, connection) = config.connect(tls).await?;
            let io = tokio::spawn(connection).abort_handle();
            client.batch_execute(SETTINGS).await?;
            Ok((client, io))
        })?;
        Ok(Postgres { client: client.into(), io, statements: HashMap::new(), has_failed: false })
    }
}

impl Postgres {
    /// Runs statements that have no parameters.
    pub fn script(&mut self, sql: &str) -> Result<(), Error> {
        let (client, sql) = (self.client.clone(), sql.to_owned());
        wait(async move { client.batch_execute(&sql).await }).inspect_err(|_| self.has_failed = true)
    }

    /// Sends the statement for every row before it waits for any answer.
    fn run(&mut self, sql: &str, rows: Vec<Vec<Cell>>) -> Result<Vec<tokio_postgres::Row>, Error> {
        let (client, text, known) = (self.client.clone(), sql.to_owned(), self.statements.get(sql).cloned());
        let ran = wait(async move {
            let statement = if let Some(known) = known { known } else { client.prepare(&text).await? };
            let one = async |row: &Vec<Cell>| {
                client
                    .query(
                        &statement,
                        &row.iter().map(|cell| cell as &(dyn ToSql + Sync)).collect::<Vec<_>>(),
                    )
                    .await
            };
            let mut calls = Vec::new();
            for row in &rows {
                calls.push(one(row));
            }
            let answers = try_join_all(calls).await?;
            Ok((statement, answers))
        });
        let (statement, answers) = ran.inspect_err(|_| self.has_failed = true)?;
        if self.statements.len() < 256 {
            self.statements.entry(sql.into()).or_insert(statement);
        }
        Ok(answers.into_iter().flatten().collect())
    }
}

impl Session for Postgres {
    fn query(&mut self, sql: &str, parameters: Vec<Cell>) -> Result<Vec<Row>, Error> {
        let cell = |row: &tokio_postgres::Row, column: usize, kind: &Type| match *kind {
            Type::INT8 => {
                row.try_get(column).map(|number: Option<i64>| number.map_or(Cell::Null, Cell::Integer))
            }
            Type::BOOL => row.try_get(column).map(|truth: bool| Cell::Integer(truth.into())),
            Type::TEXT => row.try_get(column).map(Option::<String>::into),
            Type::BYTEA => row.try_get(column).map(Option::<&[u8]>::into),
            _ => Ok(Cell::Null),
        };
        let read = |row: tokio_postgres::Row| {
            row.columns()
                .iter()
                .enumerate()
                .map(|(index, column)| cell(&row, index, column.type_()))
                .collect::<Result<_, _>>()
                .map(Row)
        };
        self.run(sql, vec![parameters])?
            .into_iter()
            .map(read)
            .collect::<Result<_, _>>()
            .map_err(Error::ledger)
    }

    fn execute_each(&mut self, sql: &str, rows: Vec<Vec<Cell>>) -> Result<(), Error> {
        self.run(sql, rows).map(drop)
    }

    fn begin(&mut self, mode: Mode<'_>) -> Result<(), Error> {
        match mode {
            Mode::Snapshot => self.script("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY"),
            Mode::Write => self.script("BEGIN"),
            Mode::Exclusive(name) => {
                let key = blake3::hash(name.as_bytes())
                    .as_bytes()
                    .first_chunk()
                    .copied()
                    .map_or(0, i64::from_le_bytes);
                self.script(&format!("BEGIN; SELECT pg_advisory_xact_lock({})", key >> 1))
            }
        }
    }

    fn is_usable(&self) -> bool {
        !self.has_failed && !self.client.is_closed()
    }
}

/// Closes the socket even if a statement is stuck, so that the server lets go of the session's locks.
impl Drop for Postgres {
    fn drop(&mut self) {
        self.io.abort();
    }
}

impl ToSql for Cell {
    fn to_sql(
        &self,
        kind: &Type,
        out: &mut BytesMut,
    ) -> Result<IsNull, Box<dyn std::error::Error + Sync + Send>> {
        match self {
            Self::Null => Ok(IsNull::Yes),
            Self::Integer(number) => number.to_sql_checked(kind, out),
            Self::Text(text) => text.to_sql_checked(kind, out),
            Self::Bytes(bytes) => bytes.to_sql_checked(kind, out),
        }
    }

    fn accepts(_: &Type) -> bool {
        true
    }

    to_sql_checked!();
}

fn wait<T: Send + 'static>(
    work: impl Future<Output = Result<T, tokio_postgres::Error>> + Send + 'static,
) -> Result<T, Error> {
    let (reply, answer) = flume::bounded(1);
    let runtime = RUNTIME.as_ref().map_err(|error| Error::runtime("start a thread")(error.to_string()))?;
    runtime.spawn(async move { reply.send(tokio::time::timeout(STATEMENT_TIMEOUT, work).await).is_ok() });
    match answer.recv() {
        Ok(Ok(Ok(value))) => Ok(value),
        // The server's detail can quote a row, so only its message is kept.
        Ok(Ok(Err(error))) => Err(error
            .as_db_error()
            .map(|refusal| Error::ledger(format!("PostgreSQL: {}", refusal.message())))
            .unwrap_or_else(|| Error::ledger(error))),
        _ => Err(Error::ledger("PostgreSQL did not answer within 30 s")),
    }
}
