//! Accepts connections, and holds each to the time limits.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::http::{Request, StatusCode};
use axum::response::IntoResponse;
use hyper::body::Incoming;
use hyper_util::rt::{TokioIo, TokioTimer};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpListener;
use tokio::sync::Semaphore;
use tokio::time::timeout;
use tokio_io_timeout::TimeoutStream;
use tokio_rustls::TlsAcceptor;
use tokio_util::task::TaskTracker;
use tower::ServiceExt;

use super::{Peer, Problem, Routes};
use crate::Error;
use crate::service::Service;
use crate::settings::Tls;

/// How long requests under way have to finish when the service stops.
const GRACE: Duration = Duration::from_secs(5);

pub(crate) fn acceptor(Tls { certificate, key }: &Tls) -> Result<TlsAcceptor, Error> {
    let chain = CertificateDer::pem_file_iter(certificate)
        .and_then(Iterator::collect)
        .map_err(Error::system(certificate.display()))?;
    let private = PrivateKeyDer::from_pem_file(key).map_err(Error::system(key.display()))?;
    let builder = rustls::ServerConfig::builder_with_provider(
        rustls::crypto::aws_lc_rs::default_provider().into(),
    );
    let config = builder
        .with_safe_default_protocol_versions()
        .and_then(|builder| builder.with_no_client_auth().with_single_cert(chain, private));
    Ok(Arc::new(config.map_err(Error::system(certificate.display()))?).into())
}

/// Serves until the service stops.
pub(crate) async fn serve(
    service: Arc<Service>,
    listener: TcpListener,
    tls: Option<TlsAcceptor>,
    routes: Routes,
) {
    let settings = &service.settings.tables.server;
    let (limit, places, connections) =
        (settings.timeout, Arc::new(Semaphore::new(settings.max_connections)), TaskTracker::new());
    let router = routes
        .fallback(async || Problem::not_found("there is no such route"))
        .with_state(service.clone());
    while let Some(accepted) = service.stopping.run_until_cancelled(listener.accept()).await {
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
        stream.set_write_timeout(Some(limit));
        let (stream, peer) = (Box::pin(stream), Peer(address.ip().to_canonical()));
        let (service, router, tls) = (service.clone(), router.clone(), tls.clone());
        connections.spawn(async move {
            match tls {
                None => converse(&service, stream, peer, router).await,
                Some(tls) if let Ok(Ok(stream)) = timeout(limit, tls.accept(stream)).await => {
                    Box::pin(converse(&service, stream, peer, router)).await
                }
                Some(_) => {}
            }
            drop(place);
        });
    }
    drop(listener);
    connections.close();
    timeout(GRACE, connections.wait()).await.ok();
}

async fn converse(
    service: &Arc<Service>,
    stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
    peer: Peer,
    router: Router,
) {
    let limit = service.settings.tables.server.timeout;
    let own = service.clone();
    let answer = move |mut request: Request<Incoming>| {
        request.extensions_mut().insert(peer);
        let (service, answer) = (own.clone(), router.clone().oneshot(request));
        async move {
            let too_slow = |_| {
                Ok(Problem::new(
                    StatusCode::REQUEST_TIMEOUT,
                    "the request exceeds the limit timeout",
                )
                .into_response())
            };
            let Ok(response) = timeout(limit, answer).await.unwrap_or_else(too_slow);
            service
                .metrics
                .responses
                .get_or_create(&[("status", response.status().as_str().to_owned())])
                .inc();
            Ok::<_, Infallible>(response)
        }
    };
    let mut http = hyper::server::conn::http1::Builder::new();
    http.timer(TokioTimer::new())
        .header_read_timeout(limit)
        .max_buf_size(64 << 10)
        .title_case_headers(true);
    let mut connection = std::pin::pin!(
        http.serve_connection(TokioIo::new(stream), hyper::service::service_fn(answer))
            .with_upgrades()
    );
    if service.stopping.run_until_cancelled(connection.as_mut()).await.is_none() {
        connection.as_mut().graceful_shutdown();
        connection.await.ok();
    }
}
