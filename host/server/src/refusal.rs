//! Every answer that is not the one asked for, in the error shape of the dialect that was spoken.

use std::error::Error as _;
use std::sync::Arc;

use axum::http::{HeaderMap, HeaderName, HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use podseal::record::Hash;
use podseal::{Error, Outcome, Verdict};
use serde_json::{Value, json};

use crate::config::Surface;

/// The record that covers a reply.
pub const AR_HEADER: HeaderName = HeaderName::from_static("x-podseal-ar");

#[derive(Clone, Debug)]
pub struct Refusal {
    pub status: StatusCode,
    pub code: &'static str,
    /// For the caller. It may quote their request, so it is never logged.
    pub message: String,
    /// The record of this refusal, if it has one.
    pub ar_hash: Option<Hash>,
    facts: Option<Arc<Value>>,
    headers: Option<Arc<HeaderMap>>,
}

impl Refusal {
    pub fn new(status: StatusCode, code: &'static str, message: impl Into<String>) -> Self {
        Self { status, code, message: message.into(), ar_hash: None, facts: None, headers: None }
    }

    pub fn invalid(message: impl ToString) -> Self {
        Self::new(StatusCode::BAD_REQUEST, "invalid_request", message.to_string())
    }

    pub fn not_found(message: impl Into<String>) -> Self {
        Self::new(StatusCode::NOT_FOUND, "not_found", message)
    }

    pub fn too_large(message: impl Into<String>) -> Self {
        Self::new(StatusCode::PAYLOAD_TOO_LARGE, "too_large", message)
    }

    pub fn busy(message: &str) -> Self {
        Self::new(StatusCode::SERVICE_UNAVAILABLE, "overloaded", message)
    }

    /// `message` is recorded, so it must not quote the provider.
    pub fn provider(message: impl Into<String>) -> Self {
        Self::new(StatusCode::BAD_GATEWAY, "provider_error", message)
    }

    /// Passes a permitted outcome through, and turns any other into its denial.
    pub fn unless_permitted(outcome: Outcome) -> Result<Outcome, Self> {
        if outcome.is_permitted() {
            return Ok(outcome);
        }
        let (decision, ar_hash) = (outcome.decision(), outcome.record().ar_hash);
        let subject = outcome
            .body()
            .tool
            .as_ref()
            .map_or(format!("the {}", outcome.body().phase), |tool| format!("the tool `{tool}`"));
        let rules = if decision.policies.is_empty() {
            "policy".into()
        } else {
            format!("policy `{}`", decision.policies.join("`, `"))
        };
        let reason = (decision.cause.is_some() || !decision.reasons.is_empty())
            .then(|| format!(": {}", decision.reason()));
        let reason = reason.unwrap_or_default();
        let (code, message) = match (outcome.verdict(), outcome.approval()) {
            (Verdict::Escalate, Some(id)) => (
                "approval_required",
                format!(
                    "{subject} is held by {rules}{reason}; send it again once an owner has approved {id}"
                ),
            ),
            _ => ("policy_denied", format!("{subject} was denied by {rules}{reason}")),
        };
        let facts = json!({"outcome": decision.outcome, "policies": decision.policies, "ar_hash": ar_hash, "approval": outcome.approval()});
        let refusal =
            Self::new(StatusCode::FORBIDDEN, code, format!("podseal: {message} (record {ar_hash})"));
        Err(Self { ar_hash: Some(ar_hash), facts: Some(facts.into()), ..refusal })
    }

    pub fn with_headers(self, headers: HeaderMap) -> Self {
        Self { headers: Some(headers.into()), ..self }
    }

    pub fn with_facts(self, facts: Value) -> Self {
        Self { facts: Some(facts.into()), ..self }
    }

    /// The decision behind a denial, for programs.
    pub fn facts(&self) -> Value {
        self.facts.as_deref().cloned().unwrap_or_else(|| json!({"ar_hash": self.ar_hash}))
    }

    pub fn body(&self, surface: Option<Surface>) -> Value {
        let kind = match self.status.as_u16() {
            401 => "authentication_error",
            403 => "permission_error",
            404 => "not_found_error",
            413 => "request_too_large",
            429 => "rate_limit_error",
            503 => "overloaded_error",
            500.. => "api_error",
            _ => "invalid_request_error",
        };
        let (code, message) = (self.code, &self.message);
        let error =
            json!({"message": message, "type": kind, "param": null, "code": code, "podseal": self.facts()});
        match surface {
            Some(Surface::OpenAi) => json!({"error": error}),
            Some(Surface::Anthropic) => json!({"type": "error", "error": error}),
            Some(Surface::Mcp) => crate::mcp::error(&Value::Null, self),
            Some(Surface::Lucid) => crate::lucid::error(self),
            Some(Surface::Varx) => crate::varx::error(self),
            Some(Surface::Glacis) => {
                let receipt = self.facts().get("receipt").map(|receipt| ("receipt", receipt.clone()));
                [("error", json!(message)), ("code", json!(code.to_uppercase()))]
                    .into_iter()
                    .chain(receipt)
                    .collect()
            }
            _ => json!({"error": {"code": code, "message": message}}),
        }
    }

    pub fn render(&self, surface: Option<Surface>) -> Response {
        let mut response = (self.status, axum::Json(self.body(surface))).into_response();
        let advice = match self.status.as_u16() {
            401 => Some((header::WWW_AUTHENTICATE, "Bearer")),
            403 => Some((HeaderName::from_static("x-should-retry"), "false")),
            429 | 503 => Some((header::RETRY_AFTER, "1")),
            _ => None,
        };
        response.headers_mut().extend(advice.map(|(name, value)| (name, HeaderValue::from_static(value))));
        response.headers_mut().extend(self.ar_hash.map(|hash| (AR_HEADER, header_value(hash))));
        response.headers_mut().extend(self.headers.as_deref().cloned().unwrap_or_default());
        response
    }
}

/// The edge knows the dialect, and renders the refusal that it finds here.
impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        (self.status, axum::Extension(self)).into_response()
    }
}

impl From<Error> for Refusal {
    fn from(error: Error) -> Self {
        match &error {
            Error::Input(fault) if fault.message.contains("larger than the limit") => {
                Self::too_large(&fault.message)
            }
            Error::Input(fault) => Self::invalid(&fault.message),
            Error::InvalidRequest(_) => Self::invalid(error),
            Error::TooLarge(message) => Self::too_large(message),
            Error::Conflict => Self::new(StatusCode::CONFLICT, "idempotency_conflict", error.to_string()),
            Error::NotPending(_) => Self::new(StatusCode::CONFLICT, "not_pending", error.to_string()),
            _ => {
                tracing::error!(cause = causes(&error), "the pipeline failed");
                Self::new(
                    StatusCode::SERVICE_UNAVAILABLE,
                    "unavailable",
                    "podseal cannot use its ledger, so nothing was passed on",
                )
            }
        }
    }
}

pub fn causes(error: &Error) -> String {
    std::iter::successors(error.source(), |cause| (*cause).source())
        .fold(error.to_string(), |text, cause| format!("{text}: {cause}"))
}

/// For hashes and base64, which are always valid in a header.
pub fn header_value(text: impl ToString) -> HeaderValue {
    text.to_string().try_into().unwrap_or(HeaderValue::from_static(""))
}
