//! Who is calling, and what they may do.

use std::net::IpAddr;
use std::str::FromStr;

use axum::http::uri::Authority;
use axum::http::{HeaderMap, StatusCode, header};
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use podseal::record::Digest;
use serde::{Deserialize, Serialize};

use crate::config::brief;
use crate::refusal::Refusal;
use crate::{Config, ConfigError};

/// Marks a secret as ours, so that one is never mistaken for a provider's key and forwarded.
const SECRET_PREFIX: &str = "podseal_";
const TOKEN_HEADER: &str = "x-podseal-token";
/// Where clients put an API key.
const KEY_HEADERS: [&str; 3] = ["authorization", "x-api-key", "api-key"];

/// A credential, known to the server only by its digest.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Token {
    /// Appears in logs, and as the owner in the records of approvals.
    pub name: String,
    /// The SHA-256 of the secret.
    pub digest: Digest,
    /// What it may do.
    pub scopes: Vec<Scope>,
    /// The principal of every request made with it. The default is the user called `name`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub principal: Option<String>,
}

/// Something that a token may do.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Scope {
    /// Have requests attested, through any dialect.
    Attest,
    /// Read records, the chain's status and metrics.
    Read,
    /// See, approve and reject escalated actions, and read the requests that VARX stores.
    Approve,
    /// Reload the policies and auditors, and administer the dialects: GLACIS's epochs and sidecars, and
    /// VARX's nodes.
    Reload,
}

/// Who can reach the way that a request came in.
#[derive(Clone, Copy, PartialEq)]
pub enum Exposure {
    /// Only the process that started this one, over standard input.
    Parent,
    Loopback,
    Network,
    /// Anyone, but it serves only the probes, which tell nothing and change nothing.
    Probes,
}

impl Token {
    /// A new token, and its secret, which is not kept.
    pub fn generate(name: &str, scopes: Vec<Scope>) -> Result<(Self, String), std::io::Error> {
        let mut bytes = [0; 32];
        getrandom::fill(&mut bytes).map_err(|error| std::io::Error::other(error.to_string()))?;
        let secret = [SECRET_PREFIX, &URL_SAFE_NO_PAD.encode(bytes)].concat();
        Ok((
            Self { name: name.into(), digest: Digest::of(secret.as_bytes()), scopes, principal: None },
            secret,
        ))
    }

    pub(crate) fn principal(&self) -> &str {
        self.principal.as_deref().unwrap_or(&self.name)
    }
}

impl FromStr for Scope {
    type Err = ConfigError;

    fn from_str(text: &str) -> Result<Self, ConfigError> {
        serde_json::from_value(text.into())
            .map_err(|_| brief("expected `attest`, `read`, `approve` or `reload`"))
    }
}

impl std::fmt::Display for Scope {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.serialize(f)
    }
}

/// Finds the caller's token, and takes it out of `headers` so that it cannot be forwarded. Secrets
/// are compared by digest, so the time taken says nothing about them.
pub fn authenticate(config: &Config, headers: &mut HeaderMap) -> Result<Option<usize>, Refusal> {
    let mut found = None;
    // Until there are tokens, GLACIS's SDK may send any key at all.
    let glacis = (!config.tokens.is_empty()).then_some("x-glacis-key");
    for name in [TOKEN_HEADER].into_iter().chain(KEY_HEADERS).chain(glacis) {
        let values = headers.get_all(name).iter().map(|value| String::from_utf8_lossy(value.as_bytes()));
        let secrets = values.map(|value| value.rsplit(' ').next().unwrap_or_default().to_owned());
        for secret in secrets.collect::<Vec<_>>() {
            let digest = Digest::of(secret.as_bytes());
            match config.tokens.iter().position(|token| token.digest == digest) {
                Some(index) => found = found.or(Some(index)),
                None if name == TOKEN_HEADER || secret.starts_with(SECRET_PREFIX) => {
                    return Err(Refusal::new(
                        StatusCode::UNAUTHORIZED,
                        "unauthenticated",
                        "the podseal token is not valid",
                    ));
                }
                None => continue,
            }
            headers.remove(name);
        }
    }
    Ok(found)
}

/// Without a token, a caller on loopback or inside a mesh may attest and read, until a token is
/// configured for that. Approving and reloading always take a token: the agent is on loopback too.
pub fn authorise(
    config: &Config,
    exposure: Exposure,
    token: Option<&Token>,
    scope: Scope,
) -> Result<(), Refusal> {
    let has_token_for = |scope| config.tokens.iter().any(|token| token.scopes.contains(&scope));
    let is_open = (exposure == Exposure::Loopback || config.behind_mesh)
        && matches!(scope, Scope::Attest | Scope::Read)
        && !has_token_for(scope)
        && !has_token_for(Scope::Attest);
    match token {
        Some(token) if token.scopes.contains(&scope) => Ok(()),
        Some(token) => Err(Refusal::new(
            StatusCode::FORBIDDEN,
            "forbidden",
            format!("the token `{}` lacks the `{scope}` scope", token.name),
        )),
        None if is_open || exposure == Exposure::Parent && scope == Scope::Attest => Ok(()),
        None => Err(Refusal::new(
            StatusCode::UNAUTHORIZED,
            "unauthenticated",
            format!("this needs a podseal token with the `{scope}` scope"),
        )),
    }
}

/// Keeps web pages out. One could otherwise reach loopback from the user's browser: directly, which
/// `Origin` shows, or by pointing its own name at 127.0.0.1, which `Host` shows.
pub fn check_site(config: &Config, exposure: Exposure, headers: &HeaderMap) -> Result<(), Refusal> {
    let text = |name| headers.get(name).map(|value| value.to_str().unwrap_or_default());
    let host = text(header::HOST).unwrap_or_default();
    let is_known = |host: Authority| {
        is_loopback(host.host())
            || config.allow_hosts.iter().any(|allowed| allowed.eq_ignore_ascii_case(host.host()))
    };
    if exposure == Exposure::Loopback && (host.contains('@') || !host.parse().is_ok_and(is_known)) {
        return Err(Refusal::new(
            StatusCode::FORBIDDEN,
            "forbidden_host",
            "the `Host` is not loopback, and not given to `--allow-host`",
        ));
    }
    let is_own = |origin: &str| {
        origin.split_once("://").is_some_and(|(_, authority)| authority.eq_ignore_ascii_case(host))
    };
    if text(header::ORIGIN).is_some_and(|origin| {
        !is_own(origin) && !config.allow_origins.iter().any(|allowed| allowed == origin)
    }) {
        return Err(Refusal::new(
            StatusCode::FORBIDDEN,
            "forbidden_origin",
            "the `Origin` is another site, and not given to `--allow-origin`",
        ));
    }
    Ok(())
}

pub fn is_loopback(host: &str) -> bool {
    host.eq_ignore_ascii_case("localhost")
        || host.trim_matches(['[', ']']).parse().is_ok_and(|address: IpAddr| address.is_loopback())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn off_loopback_nobody_is_anonymous_unless_a_mesh_vouches() {
        let (owner, _) = Token::generate("olga", vec![Scope::Approve]).unwrap();
        let mut config = Config { tokens: vec![owner], ..Config::default() };

        let open = |config: &Config| {
            [Scope::Attest, Scope::Read, Scope::Approve, Scope::Reload]
                .map(|scope| authorise(config, Exposure::Network, None, scope).is_ok())
        };
        assert_eq!(open(&config), [false; 4]);
        config.behind_mesh = true;
        assert_eq!(open(&config), [true, true, false, false]);
    }
}
