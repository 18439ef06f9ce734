//! Connections: TLS, and the limits that keep slow or idle clients from holding the server.

use std::io;
use std::net::IpAddr;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use axum::Router;
use axum::http::Request;
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;
use tokio::time::{Sleep, sleep, timeout};
use tokio_rustls::TlsAcceptor;
use tower::ServiceExt;

use crate::config::invalid;
use crate::state::Shared;
use crate::{ConfigError, Tls};

/// For each listener. Further connections wait in the kernel's backlog.
const MAX_CONNECTIONS: usize = 4096;
const MAX_HEADER_BYTES: usize = 64 << 10;

/// The address at the other end of a request's connection.
#[derive(Clone, Copy)]
pub struct Peer(pub IpAddr);

/// Fails a write that makes no progress for too long.
struct Impatient {
    stream: TcpStream,
    patience: Duration,
    stalled: Option<Pin<Box<Sleep>>>,
}

/// Rustls discourages ring because it has no post-quantum key exchange. The alternative is a large C
/// library, which every user would have to compile.
#[allow(deprecated)]
pub fn cryptography() -> rustls::crypto::CryptoProvider {
    rustls::crypto::ring::default_provider()
}

pub fn acceptor(tls: &Tls) -> Result<TlsAcceptor, ConfigError> {
    let (chain, key) = (
        podseal::internal::read_text(&tls.certificate, 1 << 20)?,
        podseal::internal::read_text(&tls.key, 1 << 20)?,
    );
    let build = || {
        let chain = CertificateDer::pem_slice_iter(chain.as_bytes())
            .collect::<Result<_, _>>()
            .map_err(|_| "the certificate is not PEM".to_owned())?;
        let key = PrivateKeyDer::from_pem_slice(key.as_bytes())
            .map_err(|_| "the key is not a private key in PEM".to_owned())?;
        let builder = rustls::ServerConfig::builder_with_provider(cryptography().into());
        let builder = builder.with_protocol_versions(&[&rustls::version::TLS13]);
        builder
            .and_then(|builder| builder.with_no_client_auth().with_single_cert(chain, key))
            .map_err(|error| error.to_string())
    };
    let mut config = build().map_err(|cause| {
        let message = format!(
            "cannot serve TLS with `{}` and `{}`: {cause}",
            tls.certificate.display(),
            tls.key.display()
        );
        invalid(message, "give the certificate chain and its own private key, both as PEM")
    })?;
    config.alpn_protocols = vec![b"http/1.1".into()];
    Ok(Arc::new(config).into())
}

pub async fn serve(listener: TcpListener, tls: Option<TlsAcceptor>, router: Router, shared: Arc<Shared>) {
    let places = Arc::new(Semaphore::new(MAX_CONNECTIONS));
    let accept = async || (places.clone().acquire_owned().await, listener.accept().await);
    while let Some((place, accepted)) = shared.draining.run_until_cancelled(accept()).await {
        let Ok((stream, address)) =
            accepted.inspect_err(|error| tracing::warn!(%error, "cannot accept a connection"))
        else {
            // Most likely there are no file descriptors left, which spinning will not mend.
            sleep(Duration::from_millis(100)).await;
            continue;
        };
        _ = stream.set_nodelay(true);
        let patience = shared.config.client_timeout;
        let (stream, tls, router, state) =
            (Impatient { stream, patience, stalled: None }, tls.clone(), router.clone(), shared.clone());
        shared.tasks.spawn(async move {
            let (_place, peer) = (place, Peer(address.ip().to_canonical()));
            let Some(tls) = tls else { return converse(stream, peer, router, &state).await };
            if let Some(Ok(Ok(stream))) =
                state.draining.run_until_cancelled(timeout(patience, tls.accept(stream))).await
            {
                converse(stream, peer, router, &state).await;
            }
        });
    }
}

async fn converse(
    stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
    peer: Peer,
    router: Router,
    shared: &Shared,
) {
    let service = router.map_request(move |mut request: Request<Incoming>| {
        request.extensions_mut().insert(peer);
        request
    });
    let mut builder = http1::Builder::new();
    builder
        .timer(TokioTimer::new())
        .header_read_timeout(shared.config.client_timeout)
        .max_buf_size(MAX_HEADER_BYTES);
    let mut connection = pin!(
        builder.serve_connection(TokioIo::new(stream), TowerToHyperService::new(service)).with_upgrades()
    );
    if shared.draining.run_until_cancelled(connection.as_mut()).await.is_none() {
        connection.as_mut().graceful_shutdown();
        _ = connection.await;
    }
}

impl Impatient {
    fn watch<T>(&mut self, context: &mut Context<'_>, write: Poll<io::Result<T>>) -> Poll<io::Result<T>> {
        if write.is_ready() {
            self.stalled = None;
            return write;
        }
        let timer = self.stalled.get_or_insert_with(|| Box::pin(sleep(self.patience)));
        timer.as_mut().poll(context).map(|()| Err(io::ErrorKind::TimedOut.into()))
    }
}

impl AsyncRead for Impatient {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_read(context, buffer)
    }
}

impl AsyncWrite for Impatient {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        let write = Pin::new(&mut self.stream).poll_write(context, bytes);
        self.watch(context, write)
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(context)
    }
}
