//! The wiring, and the running service.

mod check;
mod housekeeping;
mod reach;
#[cfg(test)]
mod tests;
mod wiring;

use std::net::Ipv4Addr;

use ipdc_headend::plan::Change;
use ipdc_net::Interface;
use tokio::task::JoinSet;
use tokio_util::sync::{CancellationToken, DropGuard};
use url::Url;

use self::wiring::Parts;
use crate::delivery::broadcast::lease::{self, LeaseKeeper};
use crate::delivery::broadcast::sender::Sender;
use crate::frontend::http::certificate::Certificates;
use crate::frontend::http::listener::{self, ConnectionLimits, Listener};
use crate::frontend::http::status::Maintenance;
use crate::frontend::interaction;
use crate::model::clock::Clock;
use crate::model::error::Error;
use crate::model::ids::Author;
use crate::model::settings::Settings;
use crate::model::views::MessageView;
use crate::outbox::sweeper::Sweeper;
use crate::publish::Submission;
use crate::store::Store;
use crate::store::occupancy::Occupancy;
use crate::store::tokens::Scope;

/// A running service. Dropping it stops it at once; [`stop`](Self::stop) lets requests finish.
///
/// ```no_run
/// use ipdc_headend::{Draft, MediaType, NotificationType, Part};
/// use ipdc_server::{Change, Server, Settings};
///
/// # async fn run() -> Result<(), ipdc_server::Error> {
/// let server = Server::start(Settings::default()).await?;
/// let alert = Draft::new(NotificationType::EMERGENCY).payload(Part::new(MediaType::XML, "<flood/>"));
/// let view = server.publish(Change::message(alert)).await?;
/// println!("{}/{} is on air: {}", view.notification_type, view.id, view.on_air);
/// server.stop().await;
/// # Ok(())
/// # }
/// ```
#[derive(Debug)]
pub struct Server {
    parts: Parts,
    url: Url,
    first_token: Option<String>,
    maintenance: Maintenance,
    certificates: Certificates,
    listeners: JoinSet<()>,
    tasks: JoinSet<()>,
    stopping: DropGuard,
    /// Ends the broadcast's thread.
    halt: DropGuard,
    occupancy: Occupancy,
}

impl Server {
    /// Opens the store, puts what is in it back on air, and listens.
    ///
    /// # Errors
    /// If a setting is wrong, or the store or a socket cannot be opened.
    pub async fn start(mut settings: Settings) -> Result<Self, Error> {
        settings.check()?;
        settings.headend.signer = settings.signer()?;
        let table = settings.tables.server.clone();
        let certificates = Certificates::load(table.tls.as_ref())?;
        let own = Listener::bind(table.listen, &certificates)?;
        let public = table
            .public_listen
            .map(|address| Listener::bind(address, &certificates))
            .transpose()?;
        settings
            .tables
            .server
            .public_url
            .get_or_insert_with(|| public.as_ref().unwrap_or(&own).url.clone());
        ipdc_headend::cap::describe_filters(&mut settings.headend);
        interaction::announce(&mut settings);

        let interface: Interface = table.interface.parse()?;
        let occupancy = Occupancy::take(&table.database)?;
        let store = Store::open(&table.database).await?;
        let sender = Sender::open(&settings, &interface, store.is_shared())?;
        let parts = Parts::new(settings, sender.fitted()?, store, Clock::default()).await?;

        // Emergencies go on air before the rest is even read.
        let keeper =
            LeaseKeeper::start(parts.node, parts.store.clone(), parts.broadcaster.clone()).await?;
        let (mut tasks, halt) = (JoinSet::new(), CancellationToken::new());
        tasks.spawn(sender.start(parts.broadcaster.clone(), halt.clone())?);
        let halt = halt.drop_guard();
        tasks.spawn(keeper.run());
        parts.messages.catch_up().await?;
        parts.spawn_followers(&mut tasks);
        tasks.spawn(Sweeper::start(parts.outbox.clone(), parts.settled.clone()).await.run());
        parts.spawn_bearers(&mut tasks);
        let first_token = first_token(&parts.store).await?;
        // No request may find a limit unguarded.
        let housekeeping = parts.housekeeping();
        housekeeping.count_rows().await?;
        tasks.spawn(housekeeping.run());
        tasks.spawn(parts.reach_keeper().run());
        for reader in parts.feed_readers()? {
            tasks.spawn(reader.run());
        }

        let (url, maintenance) = (own.url.clone(), Maintenance::default());
        let listeners = listen(&parts, own, public, maintenance.clone())?;
        tracing::info!(%url, %interface, stored = parts.messages.cache().len(), "serving");
        let stopping = parts.devices.stopping.clone().drop_guard();
        Ok(Self {
            parts,
            url,
            first_token,
            maintenance,
            certificates,
            listeners,
            tasks,
            stopping,
            halt,
            occupancy,
        })
    }

    /// Publishes as the API does, and returns once the change is on disk. The audit log names its
    /// author `(embedded)`.
    ///
    /// # Errors
    /// If the change is refused, or the store fails.
    pub async fn publish(&self, change: Change) -> Result<MessageView, Error> {
        let author = Author { name: "(embedded)".to_owned(), peer: Ipv4Addr::UNSPECIFIED.into() };
        let submission = Submission::new(author, change);
        Ok(self.parts.publisher.publish(submission).await?.view)
    }

    /// Where the API and the console are.
    pub const fn url(&self) -> &Url {
        &self.url
    }

    /// Where handsets and application servers reach it.
    pub fn public_url(&self) -> &Url {
        self.parts.settings.public_url()
    }

    /// The token that was made because the store had none. It cannot be had again later.
    pub fn first_token(&self) -> Option<&str> {
        self.first_token.as_deref()
    }

    /// The switch behind its `/status`.
    pub fn maintenance(&self) -> Maintenance {
        self.maintenance.clone()
    }

    /// The handle that has it read its certificate again.
    pub fn certificates(&self) -> Certificates {
        self.certificates.clone()
    }

    /// Resolves if a task of the service has died, after which it should be restarted.
    pub async fn failure(&mut self) -> Error {
        let ended = tokio::select! {
            ended = self.tasks.join_next() => ended,
            ended = self.listeners.join_next() => ended,
        };
        Error::System(format!("a task of the service has ended: {ended:?}"))
    }

    /// Takes no more requests, lets those under way finish, and closes the store.
    pub async fn stop(self) {
        let Self { parts, mut listeners, mut tasks, stopping, halt, occupancy, .. } = self;
        drop(stopping);
        while listeners.join_next().await.is_some() {}
        let devices = &parts.devices;
        devices.hub.links.close();
        let last_words = async {
            devices.hub.links.wait().await;
            parts.reach_keeper().store_all().await.ok();
            devices.store_presence().await
        };
        tokio::time::timeout(listener::GRACE, last_words).await.ok();
        tasks.shutdown().await;
        drop(halt);
        lease::release(parts.node, &parts.store, &parts.broadcaster).await;
        if !parts.store.is_shared() {
            parts.messages.note_run().await.ok();
        }
        parts.store.close().await;
        drop(occupancy);
        tracing::info!("stopped");
    }
}

fn listen(
    parts: &Parts,
    own: Listener,
    public: Option<Listener>,
    maintenance: Maintenance,
) -> Result<JoinSet<()>, Error> {
    let table = &parts.settings.tables.server;
    let limits = ConnectionLimits {
        timeout: table.timeout,
        max_connections: table.max_connections,
        stopping: parts.devices.stopping.clone(),
        responses: parts.metrics.responses.clone(),
    };
    let (own_routes, public_routes) = (parts.operator_routes()?, parts.public_routes(maintenance));
    let all = match public {
        Some(public) => vec![(own, own_routes), (public, public_routes)],
        None => vec![(own, own_routes.merge(public_routes))],
    };
    Ok(all.into_iter().map(|(listener, routes)| listener.serve(limits.clone(), routes)).collect())
}

async fn first_token(store: &Store) -> Result<Option<String>, Error> {
    if !store.tokens().await?.is_empty() {
        return Ok(None);
    }
    match store.create_token("admin", Scope::ALL).await {
        // Another node was quicker.
        Err(Error::Conflict(_)) => Ok(None),
        made => made.map(Some),
    }
}
