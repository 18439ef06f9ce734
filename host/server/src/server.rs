//! Binds the listeners, mounts the dialects on them, and drains at shutdown.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use axum::http::StatusCode;
use axum::{Router, middleware};
use podseal::Attester;
use tokio::net::TcpListener;
use tokio_rustls::TlsAcceptor;

use crate::access::Exposure;
use crate::config::Surface;
use crate::edge::{self, Edge};
use crate::refusal::Refusal;
use crate::state::Shared;
use crate::upstream::Upstream;
use crate::{
    Config, ConfigError, glacis, listener, litellm, lucid, mcp, native, proxy, upkeep, varx, witness,
};

/// After the drain's own time, how long cut-off exchanges get to record that.
const LAST_WORDS: Duration = Duration::from_secs(3);

/// A server that has its addresses and is not yet answering.
pub struct Server {
    config: Config,
    listeners: Vec<(TcpListener, Option<Surface>)>,
    tls: Option<TlsAcceptor>,
    upstreams: Vec<(Surface, Arc<Upstream>)>,
    glacis_client: Option<glacis::Client>,
}

impl Server {
    /// Checks the settings, reads the files that they name, and binds every address.
    pub async fn bind(config: Config) -> Result<Self, ConfigError> {
        config.check()?;
        let tls = config.tls.as_ref().map(listener::acceptor).transpose()?;
        let mut upstreams = Vec::new();
        for (surface, provider) in [
            (Surface::OpenAi, &config.openai),
            (Surface::Anthropic, &config.anthropic),
            (Surface::Mcp, &config.mcp),
        ] {
            if let Some(provider) = provider {
                upstreams.push((surface, Upstream::new(provider, surface, config.provider_timeout)?.into()));
            }
        }
        let glacis_client =
            config.glacis_pod.as_ref().map(|pod| glacis::Client::new(&pod.service)).transpose()?;
        let mut listeners = Vec::new();
        for listen in &config.listen {
            let bound = TcpListener::bind(listen.address)
                .await
                .map_err(|error| ConfigError::Bind(listen.address, error))?;
            listeners.push((bound, listen.only));
        }
        Ok(Self { config, listeners, tls, upstreams, glacis_client })
    }

    /// Gives each proxied answer a VRL Proof Bundle. `verifiers` must be of the attester that it runs with.
    #[must_use]
    pub fn verifying(mut self, verifiers: podseal::vrl::Verifiers) -> Self {
        self.config.verifiers = Some(verifiers);
        self
    }

    /// The bound addresses, in the order of [`Config::listen`].
    pub fn addresses(&self) -> Vec<SocketAddr> {
        self.listeners.iter().filter_map(|(listener, _)| listener.local_addr().ok()).collect()
    }

    /// Serves until `shutdown` completes. It then takes no more requests, lets those in progress
    /// finish, and records any that outlast the drain timeout as cut off.
    pub async fn run(self, attester: Attester, shutdown: impl Future<Output = ()>) {
        let shared = Shared::new(attester, self.config.clone());
        self.run_shared(&shared, shutdown).await;
    }

    pub(crate) fn config(&self) -> &Config {
        &self.config
    }

    pub(crate) async fn run_shared<T>(
        mut self,
        shared: &Arc<Shared>,
        shutdown: impl Future<Output = T>,
    ) -> T {
        for (listener, only) in std::mem::take(&mut self.listeners) {
            let Ok(address) = listener.local_addr() else { continue };
            let exposure = match only {
                Some(Surface::Health) => Exposure::Probes,
                _ if address.ip().is_loopback() => Exposure::Loopback,
                _ => Exposure::Network,
            };
            let tls = self.tls.clone().filter(|_| exposure != Exposure::Probes);
            let url = format!("{}://{address}", if tls.is_some() { "https" } else { "http" });
            tracing::info!(url, serves = only.map_or("all", Surface::name), "listening");
            shared.tasks.spawn(listener::serve(
                listener,
                tls,
                self.router(shared, exposure, only),
                shared.clone(),
            ));
        }
        upkeep::start(shared);
        varx::start(shared);
        lucid::start(shared);
        if self.config.glacis.is_some() {
            shared.tasks.spawn(glacis::close_on_time(shared.clone()));
        }
        if let Some(client) = self.glacis_client.take() {
            shared.tasks.spawn(glacis::submit_forever(shared.clone(), client));
        }
        let ended = shutdown.await;
        tracing::info!("draining");
        shared.draining.cancel();
        shared.tasks.close();
        if tokio::time::timeout(self.config.drain_timeout, shared.tasks.wait()).await.is_err() {
            tracing::warn!("cutting off the requests that are still in progress");
            shared.stopping.cancel();
            _ = tokio::time::timeout(LAST_WORDS, shared.tasks.wait()).await;
        }
        ended
    }

    fn router(&self, shared: &Arc<Shared>, exposure: Exposure, only: Option<Surface>) -> Router {
        let guarded = |routes: Router, surface| {
            let wrong_method = async || {
                Refusal::new(
                    StatusCode::METHOD_NOT_ALLOWED,
                    "method_not_allowed",
                    "this path does not take that method",
                )
            };
            let routes = routes
                .method_not_allowed_fallback(wrong_method)
                .fallback(async || Refusal::not_found("podseal serves nothing at this path"));
            routes.layer(middleware::from_fn_with_state(
                Edge { shared: shared.clone(), exposure, surface, has_passport: only.is_none() },
                edge::guard,
            ))
        };
        let dialect = |surface| {
            let upstream = self
                .upstreams
                .iter()
                .find(|(served, _)| *served == surface)
                .map(|(_, upstream)| upstream.clone());
            let routes = match (surface, upstream) {
                (Surface::Mcp, Some(upstream)) => mcp::routes(upstream, only.is_some()),
                (_, Some(upstream)) => proxy::routes(surface, upstream),
                (Surface::LiteLlm, _) => litellm::routes(),
                (Surface::Lucid, _) => lucid::routes(shared),
                (Surface::Varx, _) => varx::routes(shared),
                (Surface::Glacis, _) => glacis::routes(),
                (Surface::Witness, _) => witness::routes(&self.config.witness_for),
                _ => native::probes(),
            };
            guarded(routes, Some(surface))
        };
        let dialects = Surface::ALL
            .into_iter()
            .filter(|&surface| surface != Surface::Health && self.config.serves(surface));
        match only {
            Some(surface) => dialect(surface),
            None => dialects.fold(guarded(native::routes(), None), |all, surface| {
                all.nest_service(&format!("/{}", surface.name()), dialect(surface))
            }),
        }
    }
}
