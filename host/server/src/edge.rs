//! What happens to every request before and after its handler: site checks, credentials, limits,
//! the dialect's error shape, a log line and metrics.

use std::num::NonZeroU32;
use std::sync::Arc;
use std::time::Instant;

use axum::extract::{MatchedPath, Request, State};
use axum::http::{HeaderValue, StatusCode, header};
use axum::middleware::Next;
use axum::response::Response;
use ratelimit::Ratelimiter;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use crate::Config;
use crate::access::{self, Exposure};
use crate::config::Surface;
use crate::refusal::{AR_HEADER, Refusal};
use crate::state::{Caller, Shared};
use crate::trace::Trace;

/// How many of the largest requests may be in memory at once.
const BODY_BUDGET: usize = 16;
const PUBLIC_PLACES: usize = 128;

/// Where a router is mounted.
#[derive(Clone)]
pub struct Edge {
    pub shared: Arc<Shared>,
    pub exposure: Exposure,
    /// `None` for the native API.
    pub surface: Option<Surface>,
    /// Whether this listener serves the passport.
    pub has_passport: bool,
}

/// Refuses at once what would otherwise queue without bound.
pub struct Admission {
    places: Arc<Semaphore>,
    /// For the passport and its pages, so that their readers can never crowd out the agent.
    public: Arc<Semaphore>,
    kibibytes: Arc<Semaphore>,
    /// One for each token, then one for callers without any.
    rates: Vec<Ratelimiter>,
}

/// A request's share of the server.
pub struct Ticket {
    _place: OwnedSemaphorePermit,
    kibibytes: std::sync::Mutex<Vec<OwnedSemaphorePermit>>,
}

pub async fn guard(State(edge): State<Edge>, mut request: Request, next: Next) -> Response {
    let start = Instant::now();
    // The route's pattern, never the path: that is the client's own text.
    let route = request.extensions().get::<MatchedPath>().map_or("other", MatchedPath::as_str).to_owned();
    let is_probe = matches!(&*route, "/health" | "/ready");
    let is_public = route.starts_with("/.lucid/");
    if is_public {
        request.headers_mut().remove(header::ORIGIN);
    }
    let (mut token, mut trace) = (None, None);
    let mut response = match edge.admit(&mut request, is_probe || route == "/metrics", is_public) {
        Ok(caller) => {
            (token, trace) = (caller.token.as_ref().map(|token| token.name.clone()), caller.trace.clone());
            request.extensions_mut().insert(caller);
            next.run(request).await
        }
        Err(refusal) => axum::response::IntoResponse::into_response(refusal),
    };
    let refusal = response.extensions_mut().remove::<Refusal>();
    if let Some(refusal) = &refusal {
        let given = std::mem::replace(&mut response, refusal.render(edge.surface));
        let limits = given
            .headers()
            .iter()
            .filter(|(name, _)| name.as_str().starts_with("x-ratelimit-") || **name == header::RETRY_AFTER);
        for (name, value) in limits {
            response.headers_mut().insert(name, value.clone());
        }
    }
    response.headers_mut().insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    response.headers_mut().entry(header::CACHE_CONTROL).or_insert(HeaderValue::from_static("no-store"));
    response
        .headers_mut()
        .extend(is_public.then(|| (header::ACCESS_CONTROL_ALLOW_ORIGIN, HeaderValue::from_static("*"))));
    if edge.has_passport {
        response.headers_mut().insert("x-lucid-passport", HeaderValue::from_static("/.lucid/passport"));
    }
    let (status, elapsed) = (response.status().as_u16(), start.elapsed());
    if !is_probe {
        tracing::info!(
            dialect = edge.dialect(),
            route,
            status,
            refusal = refusal.map(|refusal| refusal.code),
            token,
            trace_id = trace.as_ref().map(Trace::id),
            ar_hash = response.headers().get(AR_HEADER).and_then(|value| value.to_str().ok()),
            microseconds = elapsed.as_micros() as u64,
            "request"
        );
    }
    edge.shared.metrics.count_request(edge.dialect(), route, status, elapsed);
    response
}

impl Edge {
    /// `is_vital` requests are served even under overload, which is when they matter.
    fn admit(&self, request: &mut Request, is_vital: bool, is_public: bool) -> Result<Caller, Refusal> {
        let config = &self.shared.config;
        access::check_site(config, self.exposure, request.headers())?;
        let token = access::authenticate(config, request.headers_mut())?;
        let named = request
            .headers()
            .get("x-podseal-principal")
            .map(|value| String::from_utf8(value.as_bytes().into()));
        let named = named.transpose().map_err(|_| Refusal::invalid("`X-Podseal-Principal` is not UTF-8"))?;
        let mut caller = Caller::new(self.shared.clone(), self.exposure, self.dialect()).named(named);
        caller.token = token.and_then(|index| config.tokens.get(index).cloned());
        caller.trace = Trace::of(request.headers());
        if is_public {
            caller.ticket = Some(Ticket::take(&self.shared.admission.public)?.into());
        } else if !is_vital {
            caller.ticket = Some(self.shared.admission.admit(token.unwrap_or(config.tokens.len()))?.into());
        }
        Ok(caller)
    }

    fn dialect(&self) -> &'static str {
        self.surface.map_or("native", Surface::name)
    }
}

impl Admission {
    pub fn new(config: &Config, max_request_bytes: usize) -> Self {
        let limiter = |rate: u64| {
            Ratelimiter::builder(rate)
                .initial_available(rate)
                .build()
                .unwrap_or_else(|_| Ratelimiter::new(rate))
        };
        let limiters = |rate: NonZeroU32| (0..=config.tokens.len()).map(move |_| limiter(rate.get().into()));
        Self {
            public: Arc::new(Semaphore::new(PUBLIC_PLACES)),
            places: Arc::new(Semaphore::new(config.max_in_flight.min(Semaphore::MAX_PERMITS))),
            kibibytes: Arc::new(Semaphore::new(BODY_BUDGET * max_request_bytes.max(8 << 20).div_ceil(1024))),
            rates: config.rate_limit.into_iter().flat_map(limiters).collect(),
        }
    }

    pub fn free_places(&self) -> usize {
        self.places.available_permits()
    }

    /// Charges `bytes` more of a body to a request.
    pub fn charge(&self, ticket: &Ticket, bytes: usize) -> Result<(), Refusal> {
        let share =
            self.kibibytes.clone().try_acquire_many_owned(u32::try_from(bytes >> 10).unwrap_or(u32::MAX));
        let share = share.map_err(|_| Refusal::busy("too many large requests are in progress"))?;
        if let Some(mut held) = (share.num_permits() > 0).then(|| ticket.kibibytes.lock().ok()).flatten() {
            held.push(share);
        }
        Ok(())
    }

    fn admit(&self, caller: usize) -> Result<Ticket, Refusal> {
        if self.rates.get(caller).is_some_and(|rate| rate.try_wait().is_err()) {
            return Err(Refusal::new(
                StatusCode::TOO_MANY_REQUESTS,
                "rate_limited",
                "this caller is past its rate limit",
            ));
        }
        Ticket::take(&self.places)
    }
}

impl Ticket {
    fn take(places: &Arc<Semaphore>) -> Result<Self, Refusal> {
        let place = places
            .clone()
            .try_acquire_owned()
            .map_err(|_| Refusal::busy("too many requests are in progress"))?;
        Ok(Self { _place: place, kibibytes: std::sync::Mutex::default() })
    }
}
