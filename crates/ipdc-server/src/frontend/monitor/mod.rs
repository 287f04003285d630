//! A receiver that proves what is on air, and reports to the service.

mod judge;
mod metrics;
mod task;
#[cfg(test)]
mod tests;

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use ipdc_client::receiver::bootstrap::ProviderId;
use ipdc_client::{Client, Config, Interface, TransportStreamInput};
use ipdc_headend::MessageKey;
use tokio::sync::mpsc;
use tokio::task::{JoinHandle, JoinSet};
use tokio_util::sync::{CancellationToken, DropGuard};

use self::metrics::MonitorMetrics;
use self::task::{Interests, MonitorTask};
use super::api::client::ApiClient;
use crate::model::error::Error;
use crate::model::monitoring::Fault;

/// The events that may wait for the application. Beyond that they are dropped, and still counted.
const QUEUE: usize = 65_536;

/// What a [`Monitor`] has noticed.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum MonitorEvent {
    /// A version was received as the service has published it.
    #[non_exhaustive]
    Heard {
        /// Its message.
        key: MessageKey,
        /// Its number.
        version: u8,
        /// From its publishing, or its launch time, until it took effect. `None` if it is older than the
        /// monitor, or waits for its launch: it is then heard once more.
        delay: Option<Duration>,
    },
    /// A fault has begun.
    Raised(Fault),
    /// A fault is over.
    Cleared(Fault),
}

/// The settings of a [`Monitor`].
#[derive(Debug)]
#[must_use]
pub struct MonitorBuilder {
    api: ApiClient,
    name: String,
    config: Config,
    interface: Option<Interface>,
    transport_stream: Option<TransportStreamInput>,
    interests: Interests,
    grace: Duration,
    metrics: Option<SocketAddr>,
}

impl MonitorBuilder {
    /// The receiver's bootstrap addresses, sessions and limits. It must have no filters and no place.
    pub fn config(self, config: Config) -> Self {
        Self { config, ..self }
    }

    /// The interface to listen on. Default: loopback.
    pub fn interface(self, interface: Interface) -> Self {
        Self { interface: Some(interface), ..self }
    }

    /// Listens to a DVB-H transport stream, and not to the groups.
    pub fn transport_stream(self, input: TransportStreamInput) -> Self {
        Self { transport_stream: Some(input), ..self }
    }

    /// Also follows, and expects to hear, this provider's default channel.
    pub fn provider(mut self, id: u16) -> Self {
        self.interests.provider = Some(id);
        self
    }

    /// Also follows, and expects to hear, this service of the ESG.
    pub fn service(mut self, id: impl Into<String>) -> Self {
        self.interests.services.push(id.into());
        self
    }

    /// How late a message or a packet may be, beyond what the carousel explains. Default: 5 s.
    pub fn grace(self, grace: Duration) -> Self {
        Self { grace, ..self }
    }

    /// Serves metrics for Prometheus at this address. Default: nowhere.
    pub fn metrics(self, address: SocketAddr) -> Self {
        Self { metrics: Some(address), ..self }
    }

    /// Starts listening, on tasks of the current tokio runtime. A service that cannot be reached is only a fault.
    ///
    /// # Errors
    /// If a socket cannot be opened, the service refuses the token or the name, or it has no such provider.
    pub async fn start(self) -> Result<Monitor, Error> {
        let Self {
            api,
            name,
            mut config,
            interface,
            transport_stream,
            interests,
            grace,
            metrics: address,
        } = self;
        config = config.drills().smartcard();
        if let Some(id) = interests.provider {
            config = config.provider(ProviderId(id));
        }
        for id in &interests.services {
            config = config.service(id);
        }
        let mut client = Client::builder().config(config);
        if let Some(interface) = interface {
            client = client.interface(interface);
        }
        if let Some(input) = transport_stream {
            client = client.transport_stream(input);
        }
        let client = client.start().map_err(|error| Error::System(error.to_string()))?;

        let (metrics, mut listener) = (Arc::new(MonitorMetrics::new()), JoinSet::new());
        if let Some(address) = address {
            listener.spawn(metrics.clone().listen(address)?);
        }
        let ((sender, events), stopping) = (mpsc::channel(QUEUE), CancellationToken::new());
        let task = MonitorTask::new(api, name, interests, grace, (metrics, sender));
        task.introduce().await?;
        let task = tokio::spawn(task.run(client, stopping.clone()));
        Ok(Monitor { events, task, stopping: stopping.drop_guard(), _listener: listener })
    }
}

/// A real receiver that holds what it hears against what a service says is on air, and reports that to the service.
///
/// ```no_run
/// use ipdc_server::{ApiClient, Monitor, MonitorEvent};
///
/// # async fn run() -> Result<(), Box<dyn std::error::Error>> {
/// let api = ApiClient::new("http://127.0.0.1:8080".parse()?, "ipdc_...", None)?;
/// let mut monitor = Monitor::builder(api, "north mast").start().await?;
/// while let Some(event) = monitor.next().await {
///     if let MonitorEvent::Raised(fault) = event {
///         eprintln!("{}: {}", fault.kind.name(), fault.detail);
///     }
/// }
/// # Ok(())
/// # }
/// ```
#[derive(Debug)]
pub struct Monitor {
    events: mpsc::Receiver<MonitorEvent>,
    task: JoinHandle<bool>,
    stopping: DropGuard,
    _listener: JoinSet<()>,
}

impl Monitor {
    /// The settings of one that asks and tells `api`, under a name for people. Its token needs the scope `read`.
    pub fn builder(api: ApiClient, name: impl Into<String>) -> MonitorBuilder {
        MonitorBuilder {
            api,
            name: name.into(),
            config: Config::new(),
            interface: None,
            transport_stream: None,
            interests: Interests::default(),
            grace: Duration::from_secs(5),
            metrics: None,
        }
    }

    /// The next thing that it has noticed. Cancelling this loses none.
    pub async fn next(&mut self) -> Option<MonitorEvent> {
        self.events.recv().await
    }

    /// Makes its last report, hands `tell` the events that are left, and returns whether all was heard.
    ///
    /// That is false if a fault of the air was ever raised, if the service cannot be asked at the end, or if
    /// something that was on air at the start has not been received.
    pub async fn stop(mut self, mut tell: impl FnMut(MonitorEvent)) -> bool {
        drop(self.stopping);
        while let Some(event) = self.events.recv().await {
            tell(event);
        }
        self.task.await.unwrap_or(false)
    }
}
