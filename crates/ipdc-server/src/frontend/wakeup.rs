//! The server inside an operator's network that reaches handsets at their private addresses:
//! SimplePush's wake-up server, and AOI's auxiliary server (AOI-5).

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::body::Body;
use axum::extract::{RawQuery, State};
use axum::http::HeaderMap;
use axum::response::Response;
use axum::routing::get;
use ipdc_push::Members;
use ipdc_push::aoi::{ChannelType, Frame, Notification, Operation, Reply};
use ipdc_wire::FormatError;
use tokio::task::JoinHandle;
use tokio_util::sync::{CancellationToken, DropGuard};
use url::Url;

use super::http::aoi_exchange;
use super::http::auth::has_secret;
use super::http::certificate::Certificates;
use super::http::listener::{ConnectionLimits, Listener};
use super::http::status::Maintenance;
use crate::delivery::direct;
use crate::model::error::Error;
use crate::model::settings::Tls;
use crate::model::settings::push::AllowList;
use crate::store::operators::check_secret;

const MAX_PAYLOAD: usize = 60 << 10;

/// The settings of a [`WakeUpServer`].
#[derive(Debug)]
#[must_use]
pub struct WakeUpBuilder {
    listen: SocketAddr,
    secret: String,
    networks: Vec<String>,
    tls: Option<Tls>,
}

impl WakeUpBuilder {
    /// Where to listen. Default: 127.0.0.1:8090.
    pub fn listen(self, listen: SocketAddr) -> Self {
        Self { listen, ..self }
    }

    /// Lets it send into a network, such as `10.0.0.0/8`. It sends nowhere else.
    pub fn allow(mut self, network: impl Into<String>) -> Self {
        self.networks.push(network.into());
        self
    }

    /// Speaks HTTPS, with these PEM files.
    pub fn tls(self, certificate: impl Into<PathBuf>, key: impl Into<PathBuf>) -> Self {
        Self { tls: Some(Tls { certificate: certificate.into(), key: key.into() }), ..self }
    }

    /// Listens, on tasks of the current tokio runtime.
    ///
    /// # Errors
    /// If the secret is too short, a network is malformed, or the socket cannot be opened.
    pub fn start(self) -> Result<WakeUpServer, Error> {
        check_secret(&self.secret)?;
        let relay = Relay { allow: AllowList::of_networks(&self.networks)?, secret: self.secret };
        let certificates = Certificates::load(self.tls.as_ref())?;
        let listener = Listener::bind(self.listen, &certificates)?;
        let (url, maintenance, stopping) =
            (listener.url.clone(), Maintenance::default(), CancellationToken::new());
        let switch = maintenance.clone();
        let router = Router::new()
            .route("/", get(by_get).post(by_post))
            .route("/status", get(async move || switch.status()))
            .with_state(Arc::new(relay));
        let limits = ConnectionLimits {
            timeout: Duration::from_secs(15),
            max_connections: 10_000,
            stopping: stopping.clone(),
            responses: Default::default(),
        };
        let task = tokio::spawn(listener.serve(limits, router));
        Ok(WakeUpServer { url, maintenance, certificates, task, stopping: stopping.drop_guard() })
    }
}

/// A running wake-up server, which stops when it is dropped.
#[derive(Debug)]
pub struct WakeUpServer {
    url: Url,
    maintenance: Maintenance,
    certificates: Certificates,
    task: JoinHandle<()>,
    stopping: DropGuard,
}

impl WakeUpServer {
    /// The settings of one whose callers must give `secret` as their bearer token.
    pub fn builder(secret: impl Into<String>) -> WakeUpBuilder {
        WakeUpBuilder {
            listen: ([127, 0, 0, 1], 8090).into(),
            secret: secret.into(),
            networks: Vec::new(),
            tls: None,
        }
    }

    /// Where it listens.
    pub const fn url(&self) -> &Url {
        &self.url
    }

    /// The switch behind its `/status`.
    pub fn maintenance(&self) -> Maintenance {
        self.maintenance.clone()
    }

    /// The handle that has it read its certificate again.
    pub fn certificates(&self) -> Certificates {
        self.certificates.clone()
    }

    /// Takes no more requests, and lets those under way finish.
    pub async fn stop(self) {
        drop(self.stopping);
        self.task.await.ok();
    }
}

#[derive(Debug)]
struct Relay {
    secret: String,
    allow: AllowList,
}

impl Relay {
    fn authenticate(&self, headers: &HeaderMap) -> Result<(), Reply> {
        if has_secret(headers, &self.secret) {
            Ok(())
        } else {
            Err(Reply::new(401, "the secret is needed as a bearer token"))
        }
    }

    async fn send(
        &self,
        channel_type: ChannelType,
        request: &Members,
        frame: Frame,
    ) -> Result<Reply, Reply> {
        match request.socket_address()?.ok_or_else(|| FormatError::missing("IP"))? {
            _ if channel_type == ChannelType::Sms => {
                Err(FormatError::bad_value("channelType", "pushOTA", "TCP or UDP").into())
            }
            address if self.allow.has_ip(address.ip()) => {
                Ok(direct::send(channel_type, address, &frame).await)
            }
            address => Err(Reply::new(
                403,
                format!("IP: {} is in none of the configured networks", address.ip()),
            )),
        }
    }
}

/// SimplePush's `?ip=&port=&protocol=`.
async fn by_get(
    State(relay): State<Arc<Relay>>,
    headers: HeaderMap,
    RawQuery(query): RawQuery,
) -> Response {
    let wake = async {
        relay.authenticate(&headers)?;
        let request = url::form_urlencoded::parse(query.as_deref().unwrap_or_default().as_bytes())
            .fold(Members::default(), |request, (name, value)| request.with(&name, value));
        let channel_type = match request.text("protocol").as_deref() {
            Some("1" | "") | None => ChannelType::Udp,
            Some("2") => ChannelType::Tcp,
            Some(other) => {
                return Err(
                    FormatError::bad_value("protocol", other, "1 for UDP or 2 for TCP").into()
                );
            }
        };
        relay.send(channel_type, &request, direct::wake_up_call()).await
    };
    aoi_exchange::plain(&wake.await.unwrap_or_else(|refusal| refusal))
}

/// AOI-5. Its tables know a delivery only by TCP and a wake-up only by UDP; `channelType` is ours.
async fn by_post(State(relay): State<Arc<Relay>>, headers: HeaderMap, body: Body) -> Response {
    if let Err(refusal) = relay.authenticate(&headers) {
        return aoi_exchange::plain(&refusal);
    }
    let serve = async |operation, request: Members| {
        let (usual, frame) = match operation {
            Operation::WakeUp => (ChannelType::Udp, direct::wake_up_call()),
            Operation::Deliver => {
                Notification::parse_all(&request, MAX_PAYLOAD)?;
                let params =
                    Members::default().with("Notification", request.get("Notification").cloned());
                (ChannelType::Tcp, Frame::Request(Some("1".into()), operation, params))
            }
            other => {
                return Err(
                    FormatError::bad_value("messageType", other.name(), "one of AOI-5").into()
                );
            }
        };
        let asked =
            request.get("channelType").map(|_| ChannelType::parse_all(&request)).transpose()?;
        relay.send(asked.into_iter().flatten().next().unwrap_or(usual), &request, frame).await
    };
    aoi_exchange::exchange(body, serve).await
}
