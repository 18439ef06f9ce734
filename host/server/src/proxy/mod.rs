//! The model proxy: OpenAI's Chat Completions and Responses, and Anthropic's Messages.
//!
//! Whole JSON documents are audited, whatever their fields, and what is forwarded is written from
//! the audited value. A format is known only as far as streams and tool calls need.

mod calls;
mod format;
mod stream;

use std::sync::Arc;

use axum::body::Body;
use axum::extract::State;
use axum::http::request::Parts;
use axum::http::{HeaderMap, HeaderName, Method};
use axum::response::Response;
use axum::routing::{any, post};
use axum::{Extension, Router};
use calls::Calls;
pub use calls::{decode_arguments, encode_like};
use format::Format;
use podseal::record::Reference;
use podseal::{Outcome, Request};
use serde_json::{Value, json};

use crate::config::Surface;
use crate::refusal::{Refusal, header_value};
use crate::relay::{Client, Exchange, relay};
use crate::state::{self, Caller};
use crate::upstream::{Answer, Upstream, unreadable};
use crate::vrl::Verification;
use crate::{Scope, body, sse};

/// The query parameters that pass with a model call. They pick an API version and carry no content.
const VERSION_PARAMETERS: &[&str] = &["api-version", "beta"];

#[derive(Clone)]
struct Route {
    surface: Surface,
    upstream: Arc<Upstream>,
    format: Format,
}

struct ModelCall {
    route: Route,
    method: Method,
    path: String,
    query: Option<String>,
    headers: HeaderMap,
    has_body: bool,
    request: Option<Request>,
    verification: Option<Verification>,
    model: Option<String>,
}

/// Makes the requests for what a provider sends back.
#[derive(Clone)]
pub struct Replies {
    parent: Reference,
    model: Option<String>,
}

pub fn routes(surface: Surface, upstream: Arc<Upstream>) -> Router {
    let route = |format| Route { surface, upstream: upstream.clone(), format };
    let known = match surface {
        Surface::Anthropic => {
            &[("/v1/messages", Format::Messages), ("/v1/messages/count_tokens", Format::Other)][..]
        }
        _ => &[("/v1/chat/completions", Format::Chat), ("/v1/responses", Format::Responses)],
    };
    let others = Router::new().route("/{*path}", any(forward_if_allowed).with_state(route(Format::Other)));
    known
        .iter()
        .fold(others, |router, &(path, format)| router.route(path, post(forward).with_state(route(format))))
}

async fn forward_if_allowed(
    route: State<Route>,
    caller: Extension<Caller>,
    parts: Parts,
    body: Body,
) -> Result<Response, Refusal> {
    let path = format!("/{}{}", route.surface.name(), parts.uri.path());
    // Nothing that a provider could resolve to another path, such as a dot segment or an escape.
    let is_plain = |name: &str| {
        !name.starts_with('.')
            && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"._-:".contains(&byte))
    };
    let matches = |allowed: &String| match allowed.strip_suffix('*') {
        Some(prefix) => path.strip_prefix(prefix).is_some_and(|rest| !rest.is_empty() && is_plain(rest)),
        None => *allowed == path,
    };
    if !caller.shared.config.allow_paths.iter().any(matches) {
        return Err(Refusal::not_found(
            "podseal does not proxy this path; an operator can add it with `--allow-path`",
        ));
    }
    forward(route, caller, parts, body).await
}

async fn forward(
    State(route): State<Route>,
    Extension(caller): Extension<Caller>,
    parts: Parts,
    body: Body,
) -> Result<Response, Refusal> {
    caller.require(Scope::Attest)?;
    let query = parts.uri.query().filter(|query| !query.is_empty());
    let is_version = |pair: &str| {
        pair.split_once('=')
            .is_some_and(|(name, value)| VERSION_PARAMETERS.contains(&name) && sse::is_name(value))
    };
    let bytes = body::read(&caller, &parts.headers, body).await?;
    let has_body = !bytes.is_empty() || route.format != Format::Other;
    if has_body && !query.is_none_or(|query| query.split('&').all(is_version)) {
        return Err(Refusal::invalid(
            "beside a body, podseal passes on only the query parameters `api-version` and `beta`",
        ));
    }
    let input = if has_body { body::parse(&bytes)? } else { target(&parts) };
    if !input.is_object() {
        return Err(Refusal::invalid("the body must be a JSON object"));
    }
    let config = &caller.shared.config;
    let verifiers = config.verifiers.clone().filter(|_| route.format != Format::Other);
    let verification = verifiers.map(|verifiers| Verification::new(verifiers, &parts.headers)).transpose()?;
    if verification.is_some() && !config.unverified_streams && input.get("stream") == Some(&Value::Bool(true))
    {
        return Err(Refusal::invalid(
            "podseal verifies only whole answers: leave out `stream`, or have an operator add `--vrl-unverified-streams`",
        ));
    }
    let model =
        input.get("model").and_then(Value::as_str).filter(|model| !model.is_empty()).map(str::to_owned);
    let request = with_model(Request::input(input), model.as_deref());
    let request = Some(state::parents(&parts.headers)?.into_iter().fold(request, Request::reference));
    // OpenAI's base URL ends in `/v1`, and Anthropic's does not.
    let path = parts.uri.path();
    let path = path.strip_prefix("/v1").filter(|_| route.surface == Surface::OpenAi).unwrap_or(path).into();
    let call = ModelCall {
        route,
        method: parts.method,
        path,
        query: query.map(Into::into),
        headers: parts.headers,
        has_body,
        request,
        verification,
        model,
    };
    Ok(relay(caller, call).await)
}

/// What there is to audit in a request with no body.
fn target(parts: &Parts) -> Value {
    let query = axum::extract::Query::<Vec<(String, String)>>::try_from_uri(&parts.uri).map(|query| query.0);
    json!({"method": parts.method.as_str(), "path": parts.uri.path(), "query": query.unwrap_or_default()})
}

impl Exchange for ModelCall {
    async fn run(&mut self, client: &mut Client) -> Result<(), Refusal> {
        let asked = client.caller.permit(self.request.take().unwrap_or_default()).await?;
        if !self.has_body && asked.redacted().is_some() {
            return Err(Refusal::invalid(
                "the policy masks part of the URL, so the request cannot be passed on",
            ));
        }
        let replies = Replies { parent: asked.record().into(), model: self.model.take() };
        client.parent = Some(replies.parent);
        client
            .headers
            .insert(HeaderName::from_static("x-podseal-request-ar"), header_value(asked.record().ar_hash));
        client
            .headers
            .insert(HeaderName::from_static("x-podseal-request-opening"), header_value(asked.opening()));

        let (target, json) = ((&*self.path, self.query.as_deref()), self.has_body.then(|| asked.input()));
        let answer = self
            .route
            .upstream
            .send(&client.caller, self.method.clone(), target, &self.headers, json)
            .await?;
        // The request is kept only for the verifiers.
        let asked = self.verification.is_some().then_some(asked);
        client.headers.extend(answer.headers.clone());
        if !answer.status.is_success() {
            client.pass_failure(answer, |body| replies.output(body)).await
        } else if answer.is_stream() {
            if asked.is_some() && !client.caller.shared.config.unverified_streams {
                return Err(Refusal::provider(
                    "the provider answered with a stream, which cannot be verified",
                ));
            }
            stream::relay(self.route.format, answer, &replies, client).await.map_err(unreadable)
        } else {
            self.pass_whole(answer, asked.as_ref(), &replies, client).await.map_err(unreadable)
        }
    }

    fn error_event(&self, refusal: &Refusal) -> String {
        let (mut event, mut text) = (refusal.body(Some(self.route.surface)), String::new());
        if let (Format::Responses, Some(fields)) = (self.route.format, event.as_object_mut()) {
            fields.extend([
                ("type".into(), "error".into()),
                ("code".into(), refusal.code.into()),
                ("message".into(), refusal.message.clone().into()),
            ]);
        }
        sse::write(&mut text, (self.route.format != Format::Chat).then_some("error"), event);
        text
    }
}

impl ModelCall {
    async fn pass_whole(
        &self,
        mut answer: Answer,
        asked: Option<&Outcome>,
        replies: &Replies,
        client: &mut Client,
    ) -> Result<(), Refusal> {
        let bytes = answer.bytes(client.caller.limit()).await?;
        let mut reply = [if bytes.is_empty() && self.route.format == Format::Other {
            json!({})
        } else {
            body::parse(&bytes)?
        }];
        let mut calls = Calls::default();
        for piece in self.route.format.pieces(&reply[0])? {
            calls.take(piece, 0, &reply[0])?;
        }
        calls.end_all();
        let parents = calls.judge(&client.caller, replies, 0, reply.iter_mut().collect()).await?;
        let [reply] = reply;
        let outcome =
            client.caller.permit(parents.into_iter().fold(replies.output(reply), Request::reference)).await?;
        if let Some((verification, asked)) = self.verification.as_ref().zip(asked) {
            verification.run(asked, &outcome, client).await?;
        }
        client.covered_by(&outcome);
        // With the opening, a client could test guesses at what was masked against the commitment.
        if outcome.redacted().is_none() {
            client
                .headers
                .insert(HeaderName::from_static("x-podseal-opening"), header_value(outcome.opening()));
        }
        client.whole(answer.status, "application/json", released(&outcome).to_string());
        Ok(())
    }
}

impl Replies {
    fn output(&self, content: Value) -> Request {
        self.about(Request::output(content))
    }

    fn about(&self, request: Request) -> Request {
        with_model(request, self.model.as_deref()).reference(self.parent)
    }
}

fn with_model(request: Request, model: Option<&str>) -> Request {
    model.into_iter().fold(request, |request, model| request.metadata("model", model))
}

fn released(outcome: &Outcome) -> std::borrow::Cow<'_, Value> {
    let mut output = std::borrow::Cow::Borrowed(outcome.output());
    if outcome.redacted().is_some() {
        drop_logprobs(output.to_mut());
    }
    output
}

/// Log probabilities spell the text out again, a token at a time, where no auditor can see it whole.
fn drop_logprobs(value: &mut Value) {
    match value {
        Value::Array(items) => items.iter_mut().for_each(drop_logprobs),
        Value::Object(members) => {
            if let Some(logprobs) = members.get_mut("logprobs") {
                *logprobs = if logprobs.is_array() { json!([]) } else { Value::Null };
            }
            members.values_mut().for_each(drop_logprobs);
        }
        _ => {}
    }
}
