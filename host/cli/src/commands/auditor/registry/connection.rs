//! Talks to one repository. oci-client signs in and uploads; downloads are made here, because it
//! reads a manifest of any size and follows a redirect from HTTPS to HTTP.

use std::net::Ipv4Addr;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use oci_client::client::{ClientConfig, ClientProtocol};
use oci_client::errors::OciDistributionError as OciError;
use oci_client::secrets::RegistryAuth;
use oci_client::{Reference, RegistryOperation};
use podseal::Diagnostic;
use podseal::record::Digest;
use reqwest::header::{ACCEPT, HeaderValue, WWW_AUTHENTICATE};
use reqwest::{Response, StatusCode, Url, redirect};

use super::artifact::{Artifact, Layer, MANIFEST_TYPE};
use super::credentials;

const USER_AGENT: &str = concat!("podseal/", env!("CARGO_PKG_VERSION"));
/// The size that the distribution specification asks clients to accept.
const MAX_MANIFEST_BYTES: u64 = 4 << 20;
const MAX_REDIRECTS: usize = 5;
const CONNECT_TIME: Duration = Duration::from_secs(15);
const SILENCE_TIME: Duration = Duration::from_secs(120);
const TRANSFER_TIME: Duration = Duration::from_secs(30 * 60);
const PLAIN_HELP: &str = "if nobody can listen on this network, --plain-http allows it";

#[derive(clap::Args)]
pub struct Access {
    /// Read credentials from this file, in the format of Docker's config.json [default:
    /// PODSEAL_REGISTRY_USERNAME and PODSEAL_REGISTRY_PASSWORD, or else Docker's own file]
    #[arg(long, value_name = "FILE")]
    registry_auth: Option<PathBuf>,
    /// Allow HTTP without TLS, even for credentials [default: only on loopback]
    #[arg(long)]
    plain_http: bool,
}

pub struct Connection<'a> {
    reference: &'a Reference,
    /// The repository's URL.
    base: String,
    http: reqwest::Client,
    oci: oci_client::Client,
    auth: RegistryAuth,
}

/// Where HTTP without TLS is acceptable.
#[derive(Clone, Copy, PartialEq)]
enum Plain {
    Nowhere,
    Loopback,
    Anywhere,
}

impl Access {
    pub async fn connect<'a>(
        &self,
        reference: &'a Reference,
        purpose: RegistryOperation,
    ) -> Result<Connection<'a>> {
        podseal_server::install_cryptography();
        let registry = reference.resolve_registry();
        let auth = credentials::find(registry, self.registry_auth.as_deref())?;
        let url =
            Url::parse(&format!("https://{registry}")).with_context(|| format!("cannot use `{registry}`"))?;
        let local = is_loopback(&url);
        let plain = match (self.plain_http, local) {
            (true, _) => Plain::Anywhere,
            (false, true) => Plain::Loopback,
            (false, false) => Plain::Nowhere,
        };
        let http = downloader(plain, local).context("cannot set up TLS")?;
        let (scheme, greeting) = greet(&http, registry, plain).await?;
        if realm_of(&greeting).is_some_and(|realm| !plain.allows(&realm)) {
            bail!(Diagnostic::new(format!("`{registry}` asks to sign in without TLS")).help(PLAIN_HELP));
        }
        let origin = format!("{scheme}://{registry}");
        let oci = oci_client::Client::try_from(ClientConfig {
            protocol: if scheme == "http" { ClientProtocol::Http } else { ClientProtocol::Https },
            connect_timeout: Some(CONNECT_TIME),
            read_timeout: Some(SILENCE_TIME),
            user_agent: USER_AGENT,
            // Naming a proxy that is never used is the only way to turn off the environment's, which
            // would carry a loopback registry's password off the machine.
            http_proxy: local.then(|| origin.clone()),
            no_proxy: local.then(|| "localhost,127.0.0.0/8,*".into()),
            ..ClientConfig::default()
        })?;
        let base = format!("{origin}/v2/{}", reference.repository());
        let mut connection = Connection { reference, base, http, oci, auth };
        connection.sign_in(purpose).await?;
        Ok(connection)
    }
}

impl Connection<'_> {
    pub async fn manifest(&self) -> Result<Vec<u8>> {
        let version = self.reference.digest().or(self.reference.tag()).unwrap_or("latest");
        self.download(&format!("manifests/{version}"), MAX_MANIFEST_BYTES).await
    }

    pub async fn blob(&self, layer: &Layer) -> Result<Vec<u8>> {
        self.download(&format!("blobs/{}", layer.digest), layer.size).await
    }

    /// The manifest goes last, so the tag never names a blob that is missing.
    pub async fn upload(&self, artifact: &Artifact<'_>) -> Result<()> {
        for blob in [artifact.wasm, &artifact.config] {
            let digest = Digest::of(blob).to_string();
            let pushed = self.oci.push_blob(self.reference, blob.to_vec(), &digest).await;
            pushed.map_err(|error| self.explain(error))?;
        }
        let media_type = HeaderValue::from_static(MANIFEST_TYPE);
        let pushed = self.oci.push_manifest_raw(self.reference, artifact.manifest.clone(), media_type).await;
        pushed.map(drop).map_err(|error| self.explain(error))
    }

    async fn sign_in(&mut self, purpose: RegistryOperation) -> Result<()> {
        let answer = tokio::time::timeout(CONNECT_TIME, self.oci.auth(self.reference, &self.auth, purpose));
        let answer = answer.await.context("the registry did not finish signing in")?;
        if let Some(token) = answer.map_err(|error| self.explain(error))? {
            // oci-client would panic on it.
            HeaderValue::from_str(&token).context("the registry sent a malformed token")?;
            self.auth = RegistryAuth::Bearer(token);
        }
        Ok(())
    }

    async fn download(&self, path: &str, limit: u64) -> Result<Vec<u8>> {
        let request = self.http.get(format!("{}/{path}", self.base)).header(ACCEPT, MANIFEST_TYPE);
        let request = match &self.auth {
            RegistryAuth::Anonymous => request,
            RegistryAuth::Basic(user, password) => request.basic_auth(user, Some(password)),
            RegistryAuth::Bearer(token) => request.bearer_auth(token),
        };
        let broken = |error| unreachable(self.reference.resolve_registry(), error);
        let mut response = request.send().await.map_err(broken)?;
        if response.status().is_redirection() {
            let fault = Diagnostic::new("the registry redirects too often, or to a server without TLS");
            bail!(fault.help(PLAIN_HELP));
        }
        if response.status() != StatusCode::OK {
            bail!(self.refusal(response.status().as_u16(), ""));
        }
        let mut bytes = Vec::new();
        while let Some(chunk) = response.chunk().await.map_err(broken)? {
            if (bytes.len() + chunk.len()) as u64 > limit {
                let fault =
                    Diagnostic::new(format!("the registry sent more than {limit} bytes for `{path}`"));
                bail!(fault.help("tell the registry's operator"));
            }
            bytes.extend_from_slice(&chunk);
        }
        Ok(bytes)
    }

    fn explain(&self, error: OciError) -> anyhow::Error {
        match error {
            OciError::AuthenticationFailure(_) | OciError::UnauthorizedError { .. } => self.refusal(401, ""),
            OciError::ServerError { code, message, .. } => self.refusal(code, &message),
            OciError::RequestError(error) => unreachable(self.reference.resolve_registry(), error),
            other => {
                Diagnostic::new(format!("the registry's answer is unusable: {:.300}", other.to_string()))
            }
        }
        .into()
    }

    fn refusal(&self, status: u16, message: &str) -> Diagnostic {
        let name = self.reference.whole();
        match status {
            401 | 403 => {
                Diagnostic::new(format!("the registry refuses access to `{name}`")).help(credentials::HELP)
            }
            404 => {
                Diagnostic::new(format!("the registry has no `{name}`")).help("check the name and the tag")
            }
            _ => Diagnostic::new(
                format!("the registry answered {status} for `{name}` {message:.300}").trim_end(),
            ),
        }
    }
}

impl Plain {
    fn allows(self, url: &Url) -> bool {
        url.scheme() == "https" || self == Self::Anywhere || self == Self::Loopback && is_loopback(url)
    }
}

/// reqwest drops the credentials when a redirect leaves the registry.
fn downloader(plain: Plain, local: bool) -> reqwest::Result<reqwest::Client> {
    let redirects = redirect::Policy::custom(move |attempt| {
        let acceptable = attempt.previous().len() <= MAX_REDIRECTS && plain.allows(attempt.url());
        if acceptable { attempt.follow() } else { attempt.stop() }
    });
    let builder = reqwest::Client::builder().user_agent(USER_AGENT).redirect(redirects);
    let builder = builder.connect_timeout(CONNECT_TIME).read_timeout(SILENCE_TIME).timeout(TRANSFER_TIME);
    if local { builder.no_proxy() } else { builder }.build()
}

/// Finds the scheme. A TLS server on loopback answers plain HTTP with 400, or not at all.
async fn greet(http: &reqwest::Client, registry: &str, plain: Plain) -> Result<(&'static str, Response)> {
    let ask = |scheme| http.get(format!("{scheme}://{registry}/v2/")).send();
    if plain != Plain::Nowhere {
        match ask("http").await {
            Ok(answer) if answer.status() != StatusCode::BAD_REQUEST => return Ok(("http", answer)),
            Err(error) if plain == Plain::Anywhere => bail!(unreachable(registry, error)),
            _ => {}
        }
    }
    Ok(("https", ask("https").await.map_err(|error| unreachable(registry, error))?))
}

/// Where the registry wants credentials sent in exchange for a token.
fn realm_of(greeting: &Response) -> Option<Url> {
    let challenge = greeting.headers().get(WWW_AUTHENTICATE)?.to_str().ok()?.to_ascii_lowercase();
    let (_, parameters) = challenge.split_once("bearer ")?;
    let (_, realm) = parameters.split_once("realm=")?;
    realm.trim_start_matches('"').split(['"', ',']).next()?.parse().ok()
}

fn is_loopback(url: &Url) -> bool {
    let is_local =
        |host: &str| host == "localhost" || host.parse().is_ok_and(|ip: Ipv4Addr| ip.is_loopback());
    url.host_str().is_some_and(is_local)
}

/// Gives only the root cause: the rest repeats the URL, which after a redirect may hold a token.
fn unreachable(registry: &str, error: reqwest::Error) -> Diagnostic {
    let error = anyhow::Error::from(error.without_url());
    Diagnostic::new(format!("cannot reach `{registry}`: {}", error.root_cause())).help(
        "check the address; SSL_CERT_FILE names a private authority, and --plain-http allows a registry without TLS",
    )
}
