//! What the operator decides.

use std::net::{Ipv4Addr, SocketAddr, ToSocketAddrs};
use std::num::NonZeroU32;
use std::path::PathBuf;
use std::str::FromStr;
use std::sync::Arc;
use std::time::Duration;

use podseal::record::NoteKey;
use podseal::{Diagnostic, Rules};
use reqwest::Url;

use crate::{Scope, Token, Witnesses, glacis, lucid, varx};

/// Why the server cannot start.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ConfigError {
    /// A setting is wrong, or unsafe with the others.
    #[error("{0}")]
    Invalid(Box<Diagnostic>),
    /// A file that a setting names cannot be read.
    #[error(transparent)]
    File(#[from] podseal::Error),
    /// An address cannot be listened on.
    #[error("cannot listen on {0}")]
    Bind(SocketAddr, #[source] std::io::Error),
}

type RuleSource = Arc<dyn Fn() -> Result<Rules, String> + Send + Sync>;

/// The server's settings. The default serves the native API on `127.0.0.1:8787`.
#[derive(Clone)]
#[non_exhaustive]
pub struct Config {
    /// Where to listen.
    pub listen: Vec<Listen>,
    /// Proxies OpenAI's API under `/openai/v1`.
    pub openai: Option<Provider>,
    /// Proxies Anthropic's API under `/anthropic`.
    pub anthropic: Option<Provider>,
    /// Proxies a streamable-HTTP MCP server at `/mcp`.
    pub mcp: Option<Provider>,
    /// Serves LiteLLM's generic guardrail API under `/litellm`.
    pub litellm: bool,
    /// Serves GLACIS's witness and receipt services, and its SDK's routes, under `/glacis`.
    pub glacis: Option<glacis::Service>,
    /// Has each decision in the ledger receipted by a GLACIS service, in the background.
    pub glacis_pod: Option<glacis::Pod>,
    /// Serves Lucid's auditor interface under `/lucid`.
    pub lucid: Option<lucid::Settings>,
    /// Serves the VARX protocol under `/varx`.
    pub varx: Option<varx::Settings>,
    /// Other provider paths to proxy, such as `/openai/v1/models` or `/openai/v1/models/*`. Their
    /// JSON is audited too.
    pub allow_paths: Vec<String>,
    /// How streamed replies are released.
    pub stream: StreamMode,
    /// In windows, how many bytes of text must follow a byte, and be audited, before it is released.
    pub holdback_bytes: usize,
    /// In windows, the least time between two of a reply's records.
    pub window_interval: Duration,
    /// Who may do what.
    pub tokens: Vec<Token>,
    /// Serves TLS 1.3, on every listener but a `health` one.
    pub tls: Option<Tls>,
    /// Says that a service mesh encrypts and authenticates all that reaches this server.
    pub behind_mesh: bool,
    /// Names, beside loopback's own, that a loopback listener accepts as `Host`.
    pub allow_hosts: Vec<String>,
    /// Web origins, beside the server's own, whose requests are accepted.
    pub allow_origins: Vec<String>,
    /// Past this many requests at once, the answer is 503.
    pub max_in_flight: usize,
    /// Past this many requests a second for one token, or without one, the answer is 429.
    pub rate_limit: Option<NonZeroU32>,
    /// How long a client may take to send its headers, to send its body, or to read on.
    pub client_timeout: Duration,
    /// How long a provider may be silent.
    pub provider_timeout: Duration,
    /// How long requests in progress get to finish at shutdown.
    pub drain_timeout: Duration,
    /// Gives the rules for `POST /v1/reload`. Without it, that route is refused.
    pub reload: Option<RuleSource>,
    /// Who cosigns this chain's checkpoints.
    pub witnesses: Option<Witnesses>,
    /// How often they are asked to.
    pub witness_interval: Duration,
    /// Serves the C2SP witness protocol under `/witness`, to the logs with these keys.
    pub witness_for: Vec<NoteKey>,
    /// Erases, at start-up and then hourly, the bodies of records older than this.
    pub retain: Option<Duration>,
    /// With [`Server::verifying`](crate::Server::verifying), lets streams pass with no bundle instead of refusing them.
    pub unverified_streams: bool,
    pub(crate) verifiers: Option<podseal::vrl::Verifiers>,
}

/// An address, written `HOST:PORT`. With `NAME=` in front, it serves only that dialect, without its
/// prefix (`openai`, `anthropic`, `mcp`, `litellm`, `glacis`, `lucid`, `varx`, `witness`), or only the probes (`health`).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Listen {
    pub(crate) address: SocketAddr,
    pub(crate) only: Option<Surface>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Surface {
    OpenAi,
    Anthropic,
    Mcp,
    LiteLlm,
    Glacis,
    Lucid,
    Varx,
    Witness,
    Health,
}

/// A service to forward to. Parse one from the base URL that its vendor's SDK would take.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Provider {
    pub(crate) url: Url,
    /// A file with the API key to send, in place of any that the client sends.
    pub key_file: Option<PathBuf>,
}

/// How a streamed reply reaches the client. Either way, no byte does before a record covers it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum StreamMode {
    /// In audited windows, each with its record.
    Windows,
    /// All at once, when the whole reply has been audited.
    Hold,
}

/// A certificate chain and its private key, as PEM files.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Tls {
    pub(crate) certificate: PathBuf,
    pub(crate) key: PathBuf,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            listen: vec![Listen { address: (Ipv4Addr::LOCALHOST, 8787).into(), only: None }],
            openai: None,
            anthropic: None,
            mcp: None,
            litellm: false,
            glacis: None,
            glacis_pod: None,
            varx: None,
            lucid: None,
            allow_paths: Vec::new(),
            stream: StreamMode::Windows,
            holdback_bytes: 128,
            window_interval: Duration::from_millis(250),
            tokens: Vec::new(),
            tls: None,
            behind_mesh: false,
            allow_hosts: Vec::new(),
            allow_origins: Vec::new(),
            max_in_flight: 256,
            rate_limit: None,
            client_timeout: Duration::from_secs(30),
            provider_timeout: Duration::from_secs(600),
            drain_timeout: Duration::from_secs(25),
            reload: None,
            witnesses: None,
            witness_interval: Duration::from_secs(60),
            witness_for: Vec::new(),
            retain: None,
            unverified_streams: false,
            verifiers: None,
        }
    }
}

impl Config {
    pub(crate) fn check(&self) -> Result<(), ConfigError> {
        for Listen { address, only } in &self.listen {
            if let Some(surface) = only.filter(|&surface| !self.serves(surface)) {
                let name = surface.name();
                let help = match surface {
                    Surface::LiteLlm | Surface::Glacis | Surface::Varx | Surface::Lucid => {
                        format!("add `--enable {name}`")
                    }
                    Surface::Witness => "use `podseal witness`".into(),
                    _ => format!("add `--{name} URL`"),
                };
                return Err(invalid(format!("{address} is for `{name}`, which is not enabled"), help));
            }
            let is_exposed =
                !address.ip().is_loopback() && *only != Some(Surface::Health) && !self.behind_mesh;
            // A checkpoint's own signature is its credential.
            if is_exposed && *only == Some(Surface::Witness) {
                self.tls.as_ref().ok_or_else(|| {
                    invalid(
                        format!("{address} is not loopback, so it needs TLS"),
                        "give `--tls-cert` and `--tls-key`, or `--behind-mesh`",
                    )
                })?;
            } else if is_exposed && (self.tokens.is_empty() || self.tls.is_none()) {
                let help = "give `--token`, `--tls-cert` and `--tls-key`, or `--behind-mesh` if a mesh provides both";
                return Err(invalid(format!("{address} is not loopback, so it needs tokens and TLS"), help));
            }
        }
        for (index, token) in self.tokens.iter().enumerate() {
            let name = &token.name;
            if token.scopes.contains(&Scope::Attest) && token.scopes.contains(&Scope::Approve) {
                return Err(invalid(
                    format!("the token `{name}` could approve its own requests"),
                    "give `approve` to a token of its own",
                ));
            }
            if self.tokens.iter().take(index).any(|other| other.name == *name || other.digest == token.digest)
            {
                return Err(invalid(
                    format!("the token `{name}` repeats another's name or digest"),
                    "make each with `podseal token`",
                ));
            }
        }
        if self.witness_interval.is_zero() {
            return Err(brief("the witness interval cannot be zero"));
        }
        if let Some(key) = self.witness_for.iter().find(|key| key.is_witness()) {
            return Err(brief(&format!("`{}` is a witness's key, not a log's", key.name())));
        }
        lucid::check(self)?;
        varx::check(self)?;
        self.glacis.iter().try_for_each(glacis::Service::check)?;
        self.glacis_pod.iter().try_for_each(|pod| pod.check(self.behind_mesh))?;
        let is_proxied = |path: &&String| path.starts_with("/openai/v1/") || path.starts_with("/anthropic/");
        if let Some(path) = self.allow_paths.iter().find(|path| !is_proxied(path)) {
            return Err(invalid(
                format!("`{path}` is not a provider's path"),
                "write it with its prefix, as in `/openai/v1/models`",
            ));
        }
        Ok(())
    }

    pub(crate) fn serves(&self, surface: Surface) -> bool {
        match surface {
            Surface::OpenAi => self.openai.is_some(),
            Surface::Anthropic => self.anthropic.is_some(),
            Surface::Mcp => self.mcp.is_some(),
            Surface::LiteLlm => self.litellm,
            Surface::Lucid => self.lucid.is_some(),
            Surface::Varx => self.varx.is_some(),
            Surface::Glacis => self.glacis.is_some(),
            Surface::Witness => !self.witness_for.is_empty(),
            Surface::Health => true,
        }
    }
}

impl Surface {
    pub const ALL: [Self; 9] = [
        Self::OpenAi,
        Self::Anthropic,
        Self::Mcp,
        Self::LiteLlm,
        Self::Glacis,
        Self::Lucid,
        Self::Varx,
        Self::Witness,
        Self::Health,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::OpenAi => "openai",
            Self::Anthropic => "anthropic",
            Self::Mcp => "mcp",
            Self::LiteLlm => "litellm",
            Self::Glacis => "glacis",
            Self::Varx => "varx",
            Self::Lucid => "lucid",
            Self::Witness => "witness",
            Self::Health => "health",
        }
    }
}

impl Tls {
    /// The files are read when the server binds.
    pub fn new(certificate: impl Into<PathBuf>, key: impl Into<PathBuf>) -> Self {
        Self { certificate: certificate.into(), key: key.into() }
    }
}

impl FromStr for Listen {
    type Err = ConfigError;

    fn from_str(text: &str) -> Result<Self, ConfigError> {
        let expected = || {
            brief(
                "expected an address such as `127.0.0.1:8787`, with an optional `openai=`, `anthropic=`, `mcp=`, `litellm=`, `glacis=`, `lucid=`, `varx=` or `health=` in front",
            )
        };
        let (name, address) =
            text.split_once('=').map_or((None, text), |(name, address)| (Some(name), address));
        let only = name
            .map(|name| Surface::ALL.into_iter().find(|surface| surface.name() == name).ok_or_else(expected));
        let address =
            address.to_socket_addrs().ok().and_then(|addresses| addresses.min_by_key(SocketAddr::is_ipv6));
        Ok(Self { address: address.ok_or_else(expected)?, only: only.transpose()? })
    }
}

impl Provider {
    /// Its host, unless that is loopback.
    pub fn outside_host(&self) -> Option<&str> {
        self.url.host_str().filter(|host| !crate::access::is_loopback(host))
    }
}

impl FromStr for Provider {
    type Err = ConfigError;

    fn from_str(text: &str) -> Result<Self, ConfigError> {
        let url = Url::parse(text).ok().filter(|url| matches!(url.scheme(), "http" | "https"));
        match url.ok_or_else(|| brief("expected a URL that starts with `http://` or `https://`"))? {
            url if !url.username().is_empty() || url.password().is_some() => {
                Err(brief("keep credentials out of the URL: use a key file"))
            }
            url => Ok(Self { url, key_file: None }),
        }
    }
}

impl FromStr for StreamMode {
    type Err = ConfigError;

    fn from_str(text: &str) -> Result<Self, ConfigError> {
        match text {
            "windows" => Ok(Self::Windows),
            "hold" => Ok(Self::Hold),
            _ => Err(brief("expected `windows` or `hold`")),
        }
    }
}

pub fn invalid(message: String, help: impl Into<String>) -> ConfigError {
    ConfigError::Invalid(Diagnostic::new(message).help(help).into())
}

pub fn brief(message: &str) -> ConfigError {
    ConfigError::Invalid(Diagnostic::new(message).into())
}
