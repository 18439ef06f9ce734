//! Lucid's auditor interface, from both sides: podseal as an auditor in another verifier's chain,
//! and as the verifier of auditors that run elsewhere.
//!
//! Set [`Config::lucid`](crate::Config::lucid) to serve. Give each of its
//! [`auditors`](Settings::auditors) to [`podseal::Builder::remote_auditor`] as well.

mod audit;
mod chain;
mod claims;
mod describe;
mod evidence;
mod intake;
mod item;
mod outbound;
mod peer;
mod registry;
mod remote;
mod reply;
mod settings;

use std::sync::Arc;
use std::time::SystemTime;

use axum::Router;
use axum::http::StatusCode;
use axum::routing::{get, post};
pub use peer::Peer;
use podseal::record::Timestamp;
pub use remote::Auditor;
use serde_json::{Value, json};
pub(crate) use settings::check;
pub use settings::{Settings, Tee};

use crate::refusal::Refusal;
use crate::state::Shared;

const SCHEMA_VERSION: &str = "2.0.0";
/// The purpose of the key that signs Evidence.
const PURPOSE: &str = "lucid";

#[derive(Default)]
pub(crate) struct State {
    metrics: describe::Metrics,
    outbox: outbound::Outbox,
    attestation: evidence::Latest,
    /// Held from a registration's record until it is in force, so that the last recorded one wins.
    registering: tokio::sync::Mutex<()>,
}

pub(crate) fn start(shared: &Arc<Shared>) {
    let Some(settings) = &shared.config.lucid else { return };
    let until_drained = || shared.draining.clone();
    for auditor in &settings.auditors {
        registry::restore(shared, auditor);
        tokio::spawn(until_drained().run_until_cancelled_owned(auditor.clone().watch()));
    }
    tokio::spawn(until_drained().run_until_cancelled_owned(outbound::register(shared.clone())));
}

pub(crate) fn routes(_shared: &Arc<Shared>) -> Router {
    let as_auditor = ["", "/auditors/{component}"].into_iter().fold(Router::new(), |router, base| {
        router
            .route(&format!("{base}/audit"), post(audit::one))
            .route(&format!("{base}/batch"), post(audit::batch))
            .route(&format!("{base}/claims"), post(audit::claims))
            .route(&format!("{base}/health"), get(describe::health))
            .route(&format!("{base}/capabilities"), get(describe::capabilities))
            .route(&format!("{base}/vocabulary"), get(describe::vocabulary))
    });
    as_auditor
        .route("/metrics", get(describe::metrics))
        .route("/v1/auditors", get(registry::list))
        .route("/v1/auditors/register", post(registry::register))
        .route("/v1/evidence", post(intake::evidence))
        .route("/v1/evidence/verify", post(intake::evidence))
}

/// The spec would have the chain go on after an error, which lets unaudited content through.
pub(crate) fn error(refusal: &Refusal) -> Value {
    let (code, retryable) = match (refusal.code, refusal.status.as_u16()) {
        ("unsupported_model", _) => ("UNSUPPORTED_MODEL", false),
        ("tee_attestation_failed", _) => ("TEE_ATTESTATION_FAILED", false),
        ("overloaded" | "rate_limited", _) => ("AUDITOR_OVERLOAD", true),
        (_, 408 | 504) => ("AUDITOR_TIMEOUT", true),
        (_, 500..) => ("INTERNAL_ERROR", true),
        _ => ("INVALID_INPUT", false),
    };
    json!({
        "status": "error",
        "error": {"code": code, "message": refusal.message, "retryable": retryable, "details": {"cause": refusal.code}},
        "evidence": [],
        "forward_to_next": false,
    })
}

fn settings(shared: &Shared) -> Result<&Settings, Refusal> {
    shared.config.lucid.as_ref().ok_or_else(|| Refusal::not_found("this server does not speak Lucid"))
}

fn unrecorded() -> Refusal {
    Refusal::new(StatusCode::SERVICE_UNAVAILABLE, "unavailable", "podseal cannot use its ledger")
}

fn now() -> Timestamp {
    SystemTime::now().into()
}

/// A member that is there and is not null.
fn member<'a>(object: &'a Value, name: &str) -> Option<&'a Value> {
    object.get(name).filter(|value| !value.is_null())
}

fn set(object: &mut Value, name: &str, value: impl Into<Value>) {
    if let Some(members) = object.as_object_mut() {
        members.insert(name.into(), value.into());
    }
}

fn items<'a>(object: &'a Value, name: &str) -> &'a [Value] {
    object.get(name).and_then(Value::as_array).map_or(&[], Vec::as_slice)
}
