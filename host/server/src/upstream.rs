//! Talking to a provider: only to the configured address, and with only known headers each way.

use std::time::Duration;

use axum::http::{HeaderMap, HeaderName, HeaderValue, Method, StatusCode, header};
use bytes::Bytes;
use reqwest::{Client, Url};
use serde_json::Value;

use crate::access::is_loopback;
use crate::config::{Surface, brief, invalid};
use crate::refusal::Refusal;
use crate::state::Caller;
use crate::{ConfigError, Provider, body, sse};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
/// A name that ends in `-` is a prefix.
const REQUEST_HEADERS: &[&str] = &[
    "accept",
    "anthropic-",
    "api-key",
    "authorization",
    "idempotency-key",
    "mcp-",
    "openai-",
    "user-agent",
    "x-api-key",
    "x-stainless-",
];
/// `Location` is not among these: a client that followed it would go around podseal.
const REPLY_HEADERS: &[&str] = &[
    "allow",
    "anthropic-",
    "mcp-",
    "openai-",
    "request-id",
    "retry-after",
    "retry-after-ms",
    "www-authenticate",
    "x-ratelimit-",
    "x-request-id",
    "x-should-retry",
];

pub struct Upstream {
    client: Client,
    base: Url,
    credential: Option<(HeaderName, HeaderValue)>,
}

/// A provider's answer, whose body is still to be read.
pub struct Answer {
    pub status: StatusCode,
    /// Those that may be passed on.
    pub headers: HeaderMap,
    response: reqwest::Response,
    decoder: sse::Decoder,
}

/// HTTP clients take their TLS provider from the process.
pub fn install_cryptography() {
    _ = crate::listener::cryptography().install_default();
}

/// An HTTP client for `url` that follows no redirect, and uses no proxy to reach loopback.
pub fn http_client(url: &str, read_timeout: Duration) -> Result<Client, ConfigError> {
    let url = url.parse::<Provider>()?.url;
    install_cryptography();
    let mut builder = Client::builder()
        .redirect(reqwest::redirect::Policy::none())
        .connect_timeout(CONNECT_TIMEOUT)
        .read_timeout(read_timeout);
    if url.host_str().is_some_and(is_loopback) {
        builder = builder.no_proxy();
    }
    if url.scheme() == "http" {
        // Then a machine with no root certificates will do.
        builder = builder.tls_certs_only([]);
    }
    builder.build().map_err(|error| {
        invalid(
            format!("cannot make a client for {url}: {error}"),
            "check that root certificates are installed",
        )
    })
}

impl Upstream {
    pub fn new(provider: &Provider, surface: Surface, timeout: Duration) -> Result<Self, ConfigError> {
        let credential = provider.key_file.as_deref().map(|path| {
            let key = podseal::internal::read_text(path, 16 << 10)?;
            let (name, value) = match surface {
                Surface::Anthropic => (HeaderName::from_static("x-api-key"), key.trim().to_owned()),
                _ => (header::AUTHORIZATION, format!("Bearer {}", key.trim())),
            };
            let value = HeaderValue::try_from(value).ok().filter(|_| !key.trim().is_empty());
            let mut value = value
                .ok_or_else(|| brief(&format!("`{}` must hold one key, on one line", path.display())))?;
            value.set_sensitive(true);
            Ok::<_, ConfigError>((name, value))
        });
        Ok(Self {
            client: http_client(provider.url.as_str(), timeout)?,
            base: provider.url.clone(),
            credential: credential.transpose()?,
        })
    }

    /// `path` is appended to the base URL's, and `query` to its query.
    pub async fn send(
        &self,
        caller: &Caller,
        method: Method,
        (path, query): (&str, Option<&str>),
        headers: &HeaderMap,
        json: Option<&Value>,
    ) -> Result<Answer, Refusal> {
        let mut url = self.base.clone();
        if !path.is_empty() {
            url.set_path(&[self.base.path().trim_end_matches('/'), path].concat());
        }
        let queries: Vec<_> = self.base.query().into_iter().chain(query).collect();
        url.set_query(Some(&*queries.join("&")).filter(|query| !query.is_empty()));

        let mut forwarded = only(REQUEST_HEADERS, headers);
        if let Some((name, value)) = &self.credential {
            ["authorization", "x-api-key", "api-key"]
                .into_iter()
                .for_each(|theirs| _ = forwarded.remove(theirs));
            forwarded.insert(name, value.clone());
        }
        let mut request =
            self.client.request(method, url).headers(forwarded).header(header::ACCEPT_ENCODING, "identity");
        if let Some(trace) = &caller.trace {
            request = request.header("traceparent", trace.header()).headers(only(&["tracestate"], headers));
        }
        if let Some(json) = json {
            request = request.header(header::CONTENT_TYPE, "application/json").body(json.to_string());
        }
        let response = request.send().await.map_err(failure)?;
        let (status, headers) = (response.status(), only(REPLY_HEADERS, response.headers()));
        Ok(Answer { status, headers, response, decoder: sse::Decoder::new(caller.limit()) })
    }
}

impl Answer {
    pub fn is_stream(&self) -> bool {
        let kind = self
            .response
            .headers()
            .get(header::CONTENT_TYPE)
            .map(|kind| kind.as_bytes().to_ascii_lowercase());
        self.status.is_success() && kind.is_some_and(|kind| kind.starts_with(b"text/event-stream"))
    }

    pub async fn bytes(&mut self, limit: usize) -> Result<Vec<u8>, Refusal> {
        let mut bytes = Vec::new();
        while let Some(chunk) = self.chunk().await? {
            bytes.extend(chunk);
            if bytes.len() > limit {
                return Err(unreadable(body::too_large(limit)));
            }
        }
        body::decompress(self.response.headers(), bytes, limit).map_err(unreadable)
    }

    /// The next event, or `None` at the end of the stream. Dropping the future loses nothing.
    pub async fn event(&mut self) -> Result<Option<sse::Event>, Refusal> {
        loop {
            if let Some(event) = self.decoder.next() {
                return Ok(Some(event));
            }
            match self.chunk().await? {
                Some(chunk) => self.decoder.push(&chunk).map_err(Refusal::provider)?,
                None => return self.decoder.finish().map_err(Refusal::provider),
            }
        }
    }

    async fn chunk(&mut self) -> Result<Option<Bytes>, Refusal> {
        self.response.chunk().await.map_err(failure)
    }
}

/// A reply that breaks a limit is the provider's fault, not the client's.
pub fn unreadable(refusal: Refusal) -> Refusal {
    match refusal.status {
        StatusCode::PAYLOAD_TOO_LARGE => {
            Refusal::provider(format!("the provider's reply cannot be audited: {}", refusal.message))
        }
        StatusCode::BAD_REQUEST | StatusCode::UNSUPPORTED_MEDIA_TYPE => {
            Refusal::provider("the provider's reply is malformed, so it cannot be audited")
        }
        _ => refusal,
    }
}

fn failure(error: reqwest::Error) -> Refusal {
    let refusal = match (error.is_connect(), error.is_timeout()) {
        (true, _) => Refusal::provider("the provider cannot be reached"),
        (_, true) => {
            Refusal::new(StatusCode::GATEWAY_TIMEOUT, "provider_error", "the provider did not answer in time")
        }
        _ => Refusal::provider("the connection to the provider broke"),
    };
    let error = error.without_url();
    let root =
        std::iter::successors(Some(&error as &dyn std::error::Error), |error| (*error).source()).last();
    tracing::warn!(cause = root.map(ToString::to_string), "{}", refusal.message);
    refusal
}

fn only(allowed: &[&str], headers: &HeaderMap) -> HeaderMap {
    let is_allowed = |name: &str| {
        allowed.iter().any(|rule| if rule.ends_with('-') { name.starts_with(rule) } else { name == *rule })
    };
    headers
        .iter()
        .filter(|(name, _)| is_allowed(name.as_str()))
        .map(|(name, value)| (name.clone(), value.clone()))
        .collect()
}
