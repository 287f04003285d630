//! Accepts connections, and holds each to the time limits.

use std::convert::Infallible;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use axum::Router;
use axum::http::{Method, Request, StatusCode, Uri, header};
use axum::response::IntoResponse;
use hyper::body::Incoming;
use hyper_util::rt::{TokioIo, TokioTimer};
use ipdc_wire::text::excerpt;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpSocket};
use tokio::sync::Semaphore;
use tokio::time::timeout;
use tokio_io_timeout::TimeoutStream;
use tokio_rustls::TlsAcceptor;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;
use tower::ServiceExt;
use url::Url;

use super::certificate::Certificates;
use super::{Peer, Problem};
use crate::model::error::Error;
use crate::model::metrics::Labelled;

/// How long requests under way have to finish when the service stops.
pub(crate) const GRACE: Duration = Duration::from_secs(5);
/// Handsets reconnect in crowds.
const BACKLOG: u32 = 4096;

/// What a listener holds its connections to.
#[derive(Debug, Clone)]
pub(crate) struct ConnectionLimits {
    pub(crate) timeout: Duration,
    pub(crate) max_connections: usize,
    pub(crate) stopping: CancellationToken,
    /// Counts them by status.
    pub(crate) responses: Labelled,
}

pub(crate) struct Listener {
    socket: TcpListener,
    tls: Option<TlsAcceptor>,
    pub(crate) url: Url,
}

impl Listener {
    pub(crate) fn bind(address: SocketAddr, certificates: &Certificates) -> Result<Self, Error> {
        let tls = certificates.acceptor();
        let listen = || {
            let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
            socket.set_reuseaddr(true)?;
            socket.bind(address)?;
            socket.listen(BACKLOG).and_then(|socket| Ok((socket.local_addr()?, socket)))
        };
        let (address, socket) =
            listen().map_err(Error::system(format!("cannot listen on {address}")))?;
        if tls.is_none() && !address.ip().is_loopback() {
            tracing::warn!(%address, "listening beyond loopback without TLS");
        }
        let scheme = if tls.is_some() { "https" } else { "http" };
        let url = format!("{scheme}://{address}").parse().map_err(Error::system(address))?;
        Ok(Self { socket, tls, url })
    }

    /// Serves until it is told to stop.
    pub(crate) async fn serve(self, limits: ConnectionLimits, router: Router) {
        let (Self { socket, tls, .. }, limits) = (self, Arc::new(limits));
        let (places, connections) =
            (Arc::new(Semaphore::new(limits.max_connections)), TaskTracker::new());
        let router = router
            .fallback(async |uri: Uri| {
                Problem::not_found(format!("there is no route {}", excerpt(uri.path())))
            })
            .method_not_allowed_fallback(async |method: Method| {
                Problem::new(
                    StatusCode::METHOD_NOT_ALLOWED,
                    format!("this route does not take {}", excerpt(method.as_str())),
                )
            });
        while let Some(accepted) = limits.stopping.run_until_cancelled(socket.accept()).await {
            let (stream, address) = match accepted {
                Ok(accepted) => accepted,
                Err(error) => {
                    // Out of descriptors, most likely, which passes as connections time out.
                    tracing::warn!(%error, "cannot accept a connection");
                    tokio::time::sleep(Duration::from_millis(100)).await;
                    continue;
                }
            };
            let Ok(place) = places.clone().try_acquire_owned() else { continue };
            stream.set_nodelay(true).ok();
            let mut stream = TimeoutStream::new(stream);
            stream.set_write_timeout(Some(limits.timeout));
            let (stream, peer) = (Box::pin(stream), Peer(address.ip().to_canonical()));
            let (limits, router, tls) = (limits.clone(), router.clone(), tls.clone());
            connections.spawn(async move {
                match tls {
                    None => converse(&limits, stream, peer, router).await,
                    Some(tls)
                        if let Ok(Ok(stream)) =
                            timeout(limits.timeout, tls.accept(stream)).await =>
                    {
                        Box::pin(converse(&limits, stream, peer, router)).await
                    }
                    Some(_) => {}
                }
                drop(place);
            });
        }
        drop(socket);
        connections.close();
        timeout(GRACE, connections.wait()).await.ok();
    }
}

async fn converse(
    limits: &Arc<ConnectionLimits>,
    stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
    peer: Peer,
    router: Router,
) {
    let own = limits.clone();
    let answer = move |mut request: Request<Incoming>| {
        request.extensions_mut().insert(peer);
        let (limits, answer) = (own.clone(), router.clone().oneshot(request));
        async move {
            let too_slow = |_| {
                let problem = Problem::new(
                    StatusCode::REQUEST_TIMEOUT,
                    "the request exceeds the limit timeout",
                );
                Ok(problem.into_response())
            };
            let Ok(mut response) = timeout(limits.timeout, answer).await.unwrap_or_else(too_slow);
            // Handsets read times against it, and hyper's own stands still after a clock is set back.
            if let Ok(date) = httpdate::fmt_http_date(SystemTime::now()).try_into() {
                response.headers_mut().insert(header::DATE, date);
            }
            limits
                .responses
                .get_or_create(&[("status", response.status().as_str().to_owned())])
                .inc();
            Ok::<_, Infallible>(response)
        }
    };
    let mut http = hyper::server::conn::http1::Builder::new();
    http.timer(TokioTimer::new())
        .header_read_timeout(limits.timeout)
        .max_buf_size(64 << 10)
        .title_case_headers(true);
    let mut connection = std::pin::pin!(
        http.serve_connection(TokioIo::new(stream), hyper::service::service_fn(answer))
            .with_upgrades()
    );
    if limits.stopping.run_until_cancelled(connection.as_mut()).await.is_none() {
        connection.as_mut().graceful_shutdown();
        connection.await.ok();
    }
}
