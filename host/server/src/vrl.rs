//! VRL on the model proxy: the thresholds that a request asks for, the headers that its answer gets,
//! and second models behind an OpenAI-compatible API.

use std::time::Duration;

use axum::http::{HeaderMap, HeaderName};
use podseal::vrl::{Reply, SecondModel, Thresholds, Verified, Verifiers};
use podseal::{Outcome, RemoteFailure};
use serde_json::{Value, json};

use crate::config::{brief, invalid};
use crate::lucid::Peer;
use crate::refusal::{Refusal, header_value};
use crate::relay::Client;
use crate::{ConfigError, Provider};

const MAX_REPLY_BYTES: usize = 1 << 20;

/// A second model behind Chat Completions.
#[derive(Clone, Debug)]
pub struct ChatModel {
    peer: Peer,
    model: String,
    timeout: Duration,
}

impl ChatModel {
    /// `provider` is a base URL, as OpenAI's SDK takes it. Its key file is read now.
    pub fn new(provider: Provider, model: impl Into<String>, timeout: Duration) -> Result<Self, ConfigError> {
        if provider.url.query().is_some() || provider.url.fragment().is_some() {
            return Err(brief("a second model's URL is recorded, so it cannot have a query or a fragment"));
        }
        if let Some(host) = provider.outside_host().filter(|_| provider.url.scheme() == "http") {
            return Err(invalid(
                format!("answers would reach `{host}` in the clear"),
                "use `https://`, or loopback",
            ));
        }
        Ok(Self { peer: Peer::new(provider)?, model: model.into(), timeout })
    }
}

impl SecondModel for ChatModel {
    fn name(&self) -> String {
        format!("{} at {}", self.model, self.peer.address())
    }

    fn ask(&self, instructions: &str, content: &str) -> Reply {
        let messages =
            json!([{"role": "system", "content": instructions}, {"role": "user", "content": content}]);
        let body = json!({"model": self.model, "messages": messages}).to_string();
        let (peer, timeout) = (self.peer.clone(), self.timeout);
        Box::pin(async move {
            let reply = peer.call("/chat/completions", Some(body), timeout, MAX_REPLY_BYTES).await?;
            let text = reply.pointer("/choices/0/message/content").and_then(Value::as_str);
            text.map(Into::into).ok_or(RemoteFailure::Invalid("answered with no text"))
        })
    }
}

/// One model call's verification, to come.
pub(crate) struct Verification {
    verifiers: Verifiers,
    thresholds: Thresholds,
}

impl Verification {
    pub fn new(verifiers: Verifiers, headers: &HeaderMap) -> Result<Self, Refusal> {
        let threshold = |name: &str| {
            headers.get_all(name).iter().try_fold(0.0, |highest: f64, value| {
                let number = value.to_str().ok().and_then(|text| text.trim().parse::<f64>().ok());
                let number = number.filter(|number| (0.0..=1.0).contains(number));
                number
                    .map(|number| highest.max(number))
                    .ok_or_else(|| Refusal::invalid(format!("`{name}` must be a number from 0 to 1")))
            })
        };
        let thresholds = Thresholds::new(threshold("x-vrl-flag-below")?, threshold("x-vrl-block-below")?)?;
        Ok(Self { verifiers, thresholds })
    }

    /// `Ok` only if the answer may go on. A refusal names the bundle too.
    pub async fn run(&self, asked: &Outcome, answered: &Outcome, client: &mut Client) -> Result<(), Refusal> {
        let verified = self.verifiers.verify(asked, answered, Some(self.thresholds)).await;
        let Verified { outcome, bundle, .. } = client.caller.shared.watch(verified)?;
        client.caller.shared.metrics.count_decision(&outcome);
        let headers = [
            ("x-vrl-verdict", bundle.verdict()),
            ("x-vrl-confidence", &format!("{:.4}", bundle.confidence())),
            ("x-vrl-bundle-id", bundle.id()),
            ("x-vrl-model", bundle.fingerprinted_model().unwrap_or("unknown")),
        ]
        .map(|(name, value)| (HeaderName::from_static(name), header_value(value)));
        // Only with the answer: the opening would let a client test guesses at one that was withheld.
        let opening = match Refusal::unless_permitted(outcome) {
            Ok(outcome) => (HeaderName::from_static("x-vrl-opening"), header_value(outcome.opening())),
            Err(refusal) => return Err(refusal.with_headers(headers.into_iter().collect())),
        };
        client.headers.extend(headers.into_iter().chain([opening]));
        Ok(())
    }
}
