use axum::http::{StatusCode, header};
use axum::response::IntoResponse;
use axum::{Extension, Json};
use podseal::record::Record;
use podseal::{Error, Ledger};
use serde::Serialize;
use utoipa::ToSchema;

use super::schema;
use crate::Scope;
use crate::refusal::{Refusal, causes};
use crate::state::Caller;

#[derive(Serialize, ToSchema)]
pub struct Health {
    status: &'static str,
    ready: bool,
}

/// Whether the process is alive
#[utoipa::path(get, path = "/health", responses((status = OK, body = Health, description = "It is")))]
pub async fn health(Extension(caller): Extension<Caller>) -> Json<Health> {
    Json(Health { status: "healthy", ready: caller.shared.is_ready() })
}

/// Whether it should get traffic
///
/// It should not while it drains, or for five seconds after the ledger failed.
#[utoipa::path(
    get, path = "/ready",
    responses((status = OK, body = Health, description = "It should"), (status = SERVICE_UNAVAILABLE, body = schema::Refusal, description = "It should not")),
)]
pub async fn ready(caller: Extension<Caller>) -> Result<Json<Health>, Refusal> {
    Some(health(caller).await).filter(|health| health.ready).ok_or(Refusal::new(
        StatusCode::SERVICE_UNAVAILABLE,
        "not_ready",
        "podseal is draining, or its ledger has just failed",
    ))
}

/// Prometheus metrics
///
/// Needs the `read` scope.
#[utoipa::path(get, path = "/metrics", responses((status = OK, content_type = "application/openmetrics-text", body = String, description = "The metrics")))]
pub async fn metrics(Extension(caller): Extension<Caller>) -> Result<impl IntoResponse, Refusal> {
    caller.require(Scope::Read)?;
    let shared = &caller.shared;
    let records = shared.read(Ledger::head).await.ok().flatten().map_or(0, |head| head.sequence + 1);
    let page = shared
        .metrics
        .render(shared.config.max_in_flight.saturating_sub(shared.admission.free_places()), records);
    Ok(([(header::CONTENT_TYPE, "application/openmetrics-text; version=1.0.0; charset=utf-8")], page))
}

/// Load the policies and auditors again
///
/// After a failure the earlier ones stay in force. Needs a token with the `reload` scope.
#[utoipa::path(
    post, path = "/v1/reload",
    responses((status = OK, body = schema::Record, description = "The reload's record"), (status = "default", body = schema::Refusal, description = "Nothing changed")),
)]
pub async fn reload(Extension(caller): Extension<Caller>) -> Result<Json<Record>, Refusal> {
    caller.require(Scope::Reload)?;
    let failed = |message| Refusal::new(StatusCode::UNPROCESSABLE_ENTITY, "reload_failed", message);
    let source = caller
        .shared
        .config
        .reload
        .as_ref()
        .ok_or_else(|| Refusal::not_found("this server does not reload"))?;
    let (rules, attester) = (source().map_err(failed)?, caller.shared.attester.clone());
    // As its own task, so that a client who leaves cannot part the record from the switch.
    match caller
        .shared
        .tasks
        .spawn(async move { attester.reload(rules).await })
        .await
        .map_err(|_| Refusal::busy("the server is stopping"))?
    {
        Ok(record) => Ok(Json(record)),
        Err(error @ Error::Ledger(_)) => Err(error.into()),
        Err(error) => Err(failed(causes(&error))),
    }
}
