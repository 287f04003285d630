//! AOI-3: a handset's applications share one connection to an OMA AOI server.
//!
//! ```no_run
//! use ipdc_client::aoi::Agent;
//!
//! # async fn run(application_id: &str) -> Result<(), Box<dyn std::error::Error>> {
//! let agent = Agent::builder("ws://127.0.0.1:8080/aoi".parse()?, "imei-1").start()?;
//! let mut weather = agent.register(application_id, Some("madrid")).await?;
//! println!("the application's server is to send to {}", weather.token());
//! while let Some(notification) = weather.next().await {
//!     println!("{:?}", notification.payload);
//! }
//! # Ok(())
//! # }
//! ```

mod builder;
mod connection;
mod inbox;
mod listeners;

use std::sync::Arc;

pub use builder::Builder;
use connection::{Command, Commands};
use inbox::{Inbox, Queue};
use ipdc_push::Members;
pub use ipdc_push::MobileNetwork;
pub use ipdc_push::aoi::{Notification, Priority};
use ipdc_push::aoi::{Operation, Reply};
use tokio::sync::{Mutex, oneshot};
use tokio::task::JoinSet;
use url::Url;

use crate::Error;
use crate::http::ServerTime;

/// An AOI client. It connects, registers and reconnects by itself, until it, its clones and its
/// [`Application`]s are dropped.
#[derive(Debug, Clone)]
pub struct Agent(Arc<Shared>);

#[derive(Debug)]
struct Shared {
    url: Url,
    commands: Commands,
    inbox: Arc<Inbox>,
    emergencies: Mutex<Queue>,
    _tasks: JoinSet<()>,
}

impl Agent {
    /// The settings of a client of the server at `url`, on the device with this ID.
    pub fn builder(url: Url, device_id: impl Into<String>) -> Builder {
        Builder::new(url, device_id.into())
    }

    /// The ID that the server has given it. Keep it secret, and pass it to [`Builder::client_id`]
    /// after a restart, so that its tokens stay valid and what was sent meanwhile arrives.
    pub fn client_id(&self) -> Option<String> {
        self.0.inbox.state().client_id.clone()
    }

    /// Registers an application. All instances that give the same `seed` get the same token.
    ///
    /// # Errors
    /// If the server refuses, or cannot be reached just now.
    pub async fn register(
        &self,
        application_id: &str,
        seed: Option<&str>,
    ) -> Result<Application, Error> {
        let params =
            Members::default().with("ApplicationID", application_id).with("tokenSeed", seed);
        let (sender, queue) = self.0.inbox.new_queue();
        let members =
            self.call(Operation::RegisterClientApplication, params, Some(sender)).await?.members;
        Ok(Application {
            agent: self.clone(),
            id: application_id.to_owned(),
            token: members.text("clientAppToken").unwrap_or_default(),
            server_url: members.parsed("aoiServerUrl", "a URL").unwrap_or_default(),
            queue,
        })
    }

    /// The next emergency that is for the user, and for no application (8.1.9). A handset that was
    /// given this agent by [`Builder::aoi`](crate::Builder::aoi) has them among its events instead.
    pub async fn next_emergency(&self) -> Option<Notification> {
        self.0.emergencies.lock().await.next().await
    }

    /// Tells the server its counts of connections, notifications and bytes.
    ///
    /// # Errors
    /// If the server refuses, or cannot be reached just now.
    pub async fn report_statistics(&self) -> Result<(), Error> {
        let params = Members::default()
            .with("StatsReportMessageID", format!("{:016x}", fastrand::u64(..)))
            .with("statsData", self.0.inbox.statistics());
        self.call(Operation::ReportStatistics, params, None).await.map(drop)
    }

    /// Has the server forget it, and stops. Every application's notifications end.
    ///
    /// # Errors
    /// If the server refuses, or cannot be reached just now.
    pub async fn deregister(&self) -> Result<(), Error> {
        self.call(Operation::DeregisterClient, Members::default(), None).await.map(drop)
    }

    pub(crate) fn server_time(&self) -> Option<ServerTime> {
        self.0.inbox.server_time().clone()
    }

    async fn call(
        &self,
        operation: Operation,
        params: Members,
        subscriber: Option<inbox::Sender>,
    ) -> Result<Reply, Error> {
        let (answer, answered) = oneshot::channel();
        self.0.commands.send(Command { operation, params, subscriber, answer }).ok();
        answered
            .await
            .unwrap_or_else(|_| Err(Error::server(&self.0.url, "the client has deregistered")))
    }
}

/// A registered application. Dropping it leaves it registered, and its notifications on the server.
#[derive(Debug)]
pub struct Application {
    agent: Agent,
    id: String,
    token: String,
    server_url: Option<Url>,
    queue: Queue,
}

impl Application {
    /// What its server is to address it by.
    pub fn token(&self) -> &str {
        &self.token
    }

    /// Where its server is to send.
    pub fn server_url(&self) -> Option<&Url> {
        self.server_url.as_ref()
    }

    /// The service query (9.3.3): whether it is registered, and the last contact with the server went well.
    pub fn is_served(&self) -> bool {
        !self.queue.has_ended() && self.agent.0.inbox.state().is_served
    }

    /// Its next notification. `None` if the server has forgotten the client: register it again then.
    /// Cancelling this loses none.
    pub async fn next(&mut self) -> Option<Notification> {
        self.queue.next().await
    }

    /// Sends a lightweight message to its server.
    ///
    /// # Errors
    /// If the AOI server refuses, or cannot be reached just now.
    pub async fn send(&self, payload: &str) -> Result<(), Error> {
        let params = self.names().with("payload", payload);
        self.agent.call(Operation::SendUpward, params, None).await.map(drop)
    }

    /// Ends its registration.
    ///
    /// # Errors
    /// If the server refuses, or cannot be reached just now.
    pub async fn deregister(self) -> Result<(), Error> {
        self.agent.call(Operation::DeregisterClientApplication, self.names(), None).await.map(drop)
    }

    fn names(&self) -> Members {
        Members::default()
            .with("ApplicationID", self.id.as_str())
            .with("clientAppToken", self.token.as_str())
    }
}
