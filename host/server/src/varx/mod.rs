//! The VARX protocol: signed messages between model, governance and auditor nodes.
//!
//! A governance request is one decision of the pipeline, and a block of the audit trail is one record
//! of the ledger.

mod bundles;
mod canonical;
mod code;
mod courier;
mod field;
mod governance;
mod inbox;
mod limits;
mod message;
mod node;
mod query;
mod registry;
mod rest;
mod settings;
mod store;
mod stream;
mod trail;

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use axum::Router;
use axum::routing::{delete, get, post};
pub(crate) use code::error;
pub use node::NodeKey;
use podseal::record::Timestamp;
pub(crate) use settings::check;
pub use settings::{Role, Settings};
use tokio::sync::{Mutex, Notify, watch};

use crate::state::Shared;

const SWEEP_INTERVAL: Duration = Duration::from_secs(5);

#[derive(Default)]
pub(crate) struct State {
    started: std::sync::OnceLock<u64>,
    limits: limits::Windows,
    bundles: bundles::Names,
    streams: stream::Places,
    /// Changes whenever a block is added.
    blocks: watch::Sender<()>,
    /// Wakes the courier.
    posted: Notify,
    /// Held from looking an `audit_id` up until its block is noted, so that a retry adds no second one.
    filing: Mutex<()>,
}

pub(crate) fn start(shared: &Arc<Shared>) {
    let Some(settings) = &shared.config.varx else { return };
    shared.varx.started.get_or_init(now);
    shared.tasks.spawn(sweep_forever(shared.clone()));
    if settings.auditor.is_some() {
        shared.tasks.spawn(courier::deliver_forever(shared.clone()));
    }
}

pub(crate) fn routes(shared: &Arc<Shared>) -> Router {
    let routes = Router::new()
        .route("/v1/messages", post(rest::send))
        .route("/v1/messages/{message_id}", get(rest::status))
        .route("/v1/nodes/{node_id}", get(rest::node).merge(delete(rest::revoke)))
        .route("/v1/health", get(rest::health))
        .route("/v1/stream", get(stream::open));
    if !settings::of(shared).role.audits() {
        return routes;
    }
    routes
        .route("/v1/audit/records", get(rest::records))
        .route("/v1/audit/records/{block_number}", get(rest::payload))
        .route("/v1/audit/verify/{block_number}", get(rest::verify))
}

async fn sweep_forever(shared: Arc<Shared>) {
    loop {
        shared.varx.limits.forget_before(now());
        let swept = store::blocking(&shared, |shared| {
            shared.varx.bundles.in_force(shared);
            store::sweep(shared, now())?;
            trail::follow_erasures(shared)
        });
        if let Err(refusal) = swept.await {
            tracing::warn!(code = refusal.code, "cannot remove expired VARX state");
        }
        if shared.draining.run_until_cancelled(tokio::time::sleep(SWEEP_INTERVAL)).await.is_none() {
            return;
        }
    }
}

/// In Unix seconds, as VARX gives every time.
fn now() -> u64 {
    Timestamp::from(SystemTime::now()).millis() / 1000
}
