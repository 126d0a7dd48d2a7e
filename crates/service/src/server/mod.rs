//! Serving an `axum` router. [`Limits`] belong to the router, so they hold wherever it is mounted.
//! [`Server`] adds the socket, TLS, logs, metrics and a graceful stop.

mod limits;
mod observe;
mod rate;
mod reply;

use std::net::SocketAddr;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

pub use axum;
use axum::Router;
use axum::extract::ConnectInfo;
use hyper_util::rt::{TokioIo, TokioTimer};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpListener;
use tokio::sync::{Semaphore, watch};
use tokio::time::{sleep, timeout};
use tokio_rustls::TlsAcceptor;
use tower::ServiceExt;

pub use self::limits::Limits;
use self::observe::Metrics;
pub use self::observe::log_to_stderr;
pub use self::reply::{Problem, bearer_token, json, with_fallbacks};
use crate::Error;

/// An HTTP/1.1 server on a socket that is bound already.
#[must_use]
pub struct Server {
    listener: TcpListener,
    metrics: Option<TcpListener>,
    tls: Option<TlsAcceptor>,
}

impl Server {
    /// Binds `address`. With port 0 the system chooses one.
    ///
    /// # Errors
    /// The address cannot be bound.
    pub async fn bind(address: &str) -> Result<Self, Error> {
        Ok(Self { listener: listen(address).await?, metrics: None, tls: None })
    }

    /// Serves HTTPS, with a certificate chain and its private key in PEM files.
    ///
    /// # Errors
    /// A file cannot be read, or the two do not belong together.
    pub fn tls(self, certificate: &Path, key: &Path) -> Result<Self, Error> {
        let unusable = |path: &Path, what: &str| {
            Error::Setting(format!("cannot read a PEM {what} from {}", path.display()))
        };
        let chain = CertificateDer::pem_slice_iter(&crate::read_text(certificate)?)
            .collect::<Result<_, _>>();
        let chain = chain.ok().filter(|chain: &Vec<_>| !chain.is_empty());
        let chain = chain.ok_or_else(|| unusable(certificate, "certificate"))?;
        let key = PrivateKeyDer::from_pem_slice(&crate::read_text(key)?)
            .map_err(|_| unusable(key, "private key"))?;
        #[allow(deprecated, reason = "the other provider needs more than a C compiler to build")]
        let provider = Arc::new(rustls::crypto::ring::default_provider());
        let config = rustls::ServerConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()
            .and_then(|config| config.with_no_client_auth().with_single_cert(chain, key))
            .map_err(|error| Error::Setting(format!("cannot set up TLS: {error}")))?;
        Ok(Self { tls: Some(Arc::new(config).into()), ..self })
    }

    /// Moves `/metrics` from the public address to this one, where it is served without TLS.
    ///
    /// # Errors
    /// The address cannot be bound.
    pub async fn metrics_at(self, address: &str) -> Result<Self, Error> {
        Ok(Self { metrics: Some(listen(address).await?), ..self })
    }

    /// The URL of the server's root, without a final slash.
    pub fn url(&self) -> String {
        let address = self.listener.local_addr().map(|address| address.to_string());
        let scheme = if self.tls.is_some() { "https" } else { "http" };
        format!("{scheme}://{}", address.unwrap_or_default())
    }

    /// Serves until `stop` resolves. Then it takes no more connections, and waits up to five
    /// minutes for the requests that have begun, even those whose client has gone.
    pub async fn run(self, router: Router, stop: impl Future<Output = ()>) {
        let (metrics, (stopping, work)) = (Arc::new(Metrics::new()), watch::channel(()));
        let (mut router, page) = (metrics.observe(router), metrics.page());
        tracing::info!(target: "listening", url = self.url(), "listening");
        if self.metrics.is_none() {
            router = router.merge(page.clone());
        }
        let private = async {
            match self.metrics {
                Some(listener) => accept(listener, None, page, Work(work.clone())).await,
                None => std::future::pending().await,
            }
        };
        tokio::select! {
            () = accept(self.listener, self.tls, router, Work(work.clone())) => {}
            () = private => {}
            () = stop => {}
        }
        tracing::info!("stopping");
        drop(work);
        stopping.send_replace(());
        if timeout(Duration::from_secs(300), stopping.closed()).await.is_err() {
            tracing::warn!("some requests did not finish");
        }
    }
}

impl std::fmt::Debug for Server {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "Server({})", self.url())
    }
}

/// Changes when the server is stopping, and holds the stop back until every clone is dropped.
#[derive(Clone)]
struct Work(watch::Receiver<()>);

/// Marks a request that arrived over TLS.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct OverTls;

async fn listen(address: &str) -> Result<TcpListener, Error> {
    let failed = Error::io(format!("cannot listen on {address}"));
    let found = tokio::net::lookup_host(address).await.map_err(&failed)?.next();
    let found = found.ok_or_else(|| failed(std::io::ErrorKind::AddrNotAvailable.into()))?;
    let bind = || {
        use tokio::net::TcpSocket;

        let socket = if found.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
        socket.set_reuseaddr(cfg!(unix))?;
        socket.bind(found)?;
        // The usual backlog of 128 drops a burst of connections, which then wait a second.
        socket.listen(4096)
    };
    bind().map_err(failed)
}

async fn accept(listener: TcpListener, tls: Option<TlsAcceptor>, router: Router, work: Work) {
    let slots = Arc::new(Semaphore::new(MAX_CONNECTIONS));
    // This turns each handler into a route once, and not for each request.
    let router = router.with_state(());
    while let Ok(slot) = Arc::clone(&slots).acquire_owned().await {
        let (stream, peer) = match listener.accept().await {
            Ok(connection) => connection,
            Err(error) => {
                tracing::warn!(%error, "cannot accept a connection");
                sleep(Duration::from_millis(100)).await;
                continue;
            }
        };
        let _ = stream.set_nodelay(true);
        let (tls, router, work) = (tls.clone(), router.clone(), work.clone());
        tokio::spawn(async move {
            match tls {
                None => serve(stream, peer, false, router, work).await,
                Some(tls) => {
                    if let Ok(Ok(stream)) = timeout(HANDSHAKE, tls.accept(stream)).await {
                        serve(stream, peer, true, router, work).await;
                    }
                }
            }
            drop(slot);
        });
    }
}

async fn serve(
    stream: impl AsyncRead + AsyncWrite + Unpin,
    peer: SocketAddr,
    tls: bool,
    router: Router,
    work: Work,
) {
    let mut stopping = work.0.clone();
    let service = hyper::service::service_fn(move |mut request: hyper::Request<_>| {
        request.extensions_mut().insert(ConnectInfo(peer));
        request.extensions_mut().insert(work.clone());
        if tls {
            request.extensions_mut().insert(OverTls);
        }
        router.clone().oneshot(request)
    });
    let mut http = hyper::server::conn::http1::Builder::new();
    http.timer(TokioTimer::new()).header_read_timeout(IDLE).max_buf_size(64 << 10);
    let mut connection = std::pin::pin!(http.serve_connection(TokioIo::new(stream), service));
    tokio::select! {
        _ = connection.as_mut() => return,
        _ = stopping.changed() => {}
        () = sleep(LIFETIME) => {}
    }
    connection.as_mut().graceful_shutdown();
    let _ = timeout(LIFETIME, connection).await;
}

const MAX_CONNECTIONS: usize = 8192;
const HANDSHAKE: Duration = Duration::from_secs(10);
/// For a request's head to arrive, whether on a new connection or after a reply.
const IDLE: Duration = Duration::from_secs(30);
/// A connection is asked to close after this long, and is cut after twice as long, so that a
/// client that never reads its reply cannot keep it.
const LIFETIME: Duration = Duration::from_secs(900);
