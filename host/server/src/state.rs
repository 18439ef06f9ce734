//! What all requests share, and what one request knows about its caller.

use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use axum::http::{HeaderMap, StatusCode};
use podseal::record::{Hash, Reference};
use podseal::{Attester, Error, Event, Ledger, Outcome, Request};
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use crate::access::{self, Exposure};
use crate::edge::{Admission, Ticket};
use crate::metrics::Metrics;
use crate::native::{ChainWatch, Previews};
use crate::refusal::Refusal;
use crate::trace::Trace;
use crate::{Config, Scope, Token, glacis, lucid, varx};

/// How long a failed commit keeps the server from being ready. Traffic must come back to show that
/// the ledger works again.
const UNREADY_AFTER_FAILURE: Duration = Duration::from_secs(5);

pub struct Shared {
    pub attester: Attester,
    pub config: Config,
    pub metrics: Metrics,
    pub admission: Admission,
    pub chain: ChainWatch,
    pub previews: Previews,
    pub(crate) varx: varx::State,
    pub(crate) lucid: lucid::State,
    /// Work that must finish, or be recorded as cut short, before the process ends.
    pub tasks: TaskTracker,
    /// Shutdown has begun.
    pub draining: CancellationToken,
    /// The time for draining is over.
    pub stopping: CancellationToken,
    last_failure: Mutex<Option<Instant>>,
}

/// One request's caller. It holds the request's place among those in flight until the last clone
/// is dropped.
#[derive(Clone)]
pub struct Caller {
    pub shared: Arc<Shared>,
    pub token: Option<Token>,
    pub trace: Option<Trace>,
    pub exposure: Exposure,
    pub ticket: Option<Arc<Ticket>>,
    /// The principal that a caller without a token named in a header.
    named: Option<String>,
    dialect: &'static str,
}

impl Shared {
    pub fn new(attester: Attester, config: Config) -> Arc<Self> {
        Arc::new(Self {
            metrics: Metrics::new(&attester),
            admission: Admission::new(&config, attester.max_request_bytes()),
            chain: ChainWatch::new(&attester),
            previews: Previews::default(),
            varx: varx::State::default(),
            lucid: lucid::State::default(),
            tasks: TaskTracker::new(),
            draining: CancellationToken::new(),
            stopping: CancellationToken::new(),
            last_failure: Mutex::default(),
            attester,
            config,
        })
    }

    pub fn is_ready(&self) -> bool {
        let last_failure = *self.last_failure.lock().unwrap_or_else(PoisonError::into_inner);
        !self.draining.is_cancelled()
            && last_failure.is_none_or(|time| time.elapsed() > UNREADY_AFTER_FAILURE)
    }

    /// Reads the ledger on a thread that may block.
    pub async fn read<T: Send + 'static>(
        &self,
        read: impl FnOnce(&Ledger) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Refusal> {
        let ledger = self.attester.ledger().clone();
        Ok(tokio::task::spawn_blocking(move || read(&ledger))
            .await
            .map_err(|_| Refusal::busy("the server is stopping"))??)
    }

    pub fn watch<T>(&self, result: Result<T, Error>) -> Result<T, Refusal> {
        let result = result.map_err(Refusal::from);
        if result.as_ref().is_err_and(|refusal| refusal.status.is_server_error()) {
            *self.last_failure.lock().unwrap_or_else(PoisonError::into_inner) = Some(Instant::now());
        }
        result
    }
}

impl Caller {
    pub fn new(shared: Arc<Shared>, exposure: Exposure, dialect: &'static str) -> Self {
        Self { shared, token: None, trace: None, exposure, ticket: None, named: None, dialect }
    }

    pub fn named(self, principal: Option<String>) -> Self {
        Self { named: principal.or(self.named), ..self }
    }

    pub fn require(&self, scope: Scope) -> Result<(), Refusal> {
        access::authorise(&self.shared.config, self.exposure, self.token.as_ref(), scope)
    }

    pub fn limit(&self) -> usize {
        self.shared.attester.max_request_bytes()
    }

    /// Every dialect's way into the pipeline. A denial is an `Ok` outcome.
    pub async fn attest_all(&self, requests: Vec<Request>) -> Result<Vec<Outcome>, Refusal> {
        self.require(Scope::Attest)?;
        let requests = requests.into_iter().map(|request| self.stamp(request)).collect::<Result<_, _>>()?;
        let outcomes = self.shared.watch(self.shared.attester.attest_batch(requests).await)?;
        for outcome in &outcomes {
            self.shared.metrics.count_decision(outcome);
            self.shared.previews.keep(outcome);
        }
        Ok(outcomes)
    }

    pub async fn attest(&self, request: Request) -> Result<Outcome, Refusal> {
        self.attest_all(vec![request]).await?.pop().ok_or_else(|| Refusal::busy("no outcome came back"))
    }

    /// Like [`attest`](Self::attest), but only a permitted outcome is `Ok`.
    pub async fn permit(&self, request: Request) -> Result<Outcome, Refusal> {
        Refusal::unless_permitted(self.attest(request).await?)
    }

    /// Records something that happened to the exchange that began with `parent`.
    pub async fn record(&self, event: Event, parent: Option<Reference>) -> Option<Hash> {
        let event = parent.into_iter().fold(event.field("dialect", self.dialect), Event::reference);
        self.shared.watch(self.shared.attester.record(event).await).ok().map(|record| record.ar_hash)
    }

    fn stamp(&self, mut request: Request) -> Result<Request, Refusal> {
        let named = request.given_principal().or(self.named.as_deref());
        let bare = |name: &str| {
            name.strip_prefix("User::\"").and_then(|id| id.strip_suffix('"')).unwrap_or(name).to_owned()
        };
        let principal = match (&self.token, named) {
            (Some(token), Some(named)) if bare(named) != bare(token.principal()) => {
                let message = format!("the token `{}` speaks only for `{}`", token.name, token.principal());
                return Err(Refusal::new(StatusCode::FORBIDDEN, "forbidden", message));
            }
            (Some(token), _) => Some(token.principal()),
            (None, named) => named,
        };
        if let Some(principal) = principal.map(str::to_owned) {
            request = request.principal(principal);
        }
        if let Some(trace) = &self.trace {
            request = request.label("trace_id", trace.id());
        }
        if self.shared.config.glacis_pod.as_ref().is_some_and(|pod| pod.sampling.needs_length()) {
            let length = request.content_bytes();
            request = request.label(glacis::LENGTH_LABEL, length.to_string());
        }
        Ok(request.label("dialect", self.dialect))
    }
}

/// The records that `X-Podseal-Parent` names: a list of `ar_hash`, each with an optional `;depth=N`.
pub fn parents(headers: &HeaderMap) -> Result<Vec<Reference>, Refusal> {
    let parse = |item: &str| match item.trim().split_once(';') {
        Some((hash, depth)) => Some(Reference::new(
            hash.trim().parse().ok()?,
            depth.trim().strip_prefix("depth=")?.parse().ok()?,
        )),
        None => item.trim().parse::<Hash>().ok().map(Into::into),
    };
    let items = headers
        .get_all("x-podseal-parent")
        .iter()
        .flat_map(|value| value.to_str().unwrap_or_default().split(','));
    let parents: Option<_> = items.map(parse).collect();
    parents.ok_or_else(|| {
        Refusal::invalid("`X-Podseal-Parent` must be an `ar_hash`, with an optional `;depth=N`")
    })
}
