pub(crate) mod service;

use std::sync::Arc;

use ipdc_net::Interface;
use tokio::task::JoinSet;
use tokio_util::sync::DropGuard;
use url::Url;

use self::service::Service;
use crate::delivery::broadcast::{self, Air, Antenna, lease};
use crate::delivery::{Bearers, smpp};
use crate::frontend::http::Routes;
use crate::frontend::http::listener::{self, ConnectionLimits, Listener};
use crate::frontend::http::status::{self, Maintenance};
use crate::frontend::{aoi, api, console, interaction, pap, simplepush};
use crate::messages::{clock_steps, follower};
use crate::model::error::Error;
use crate::model::recipient::BearerKind;
use crate::model::settings::{Settings, Tables};
use crate::outbox::{dispatch, sweeper};
use crate::store::Store;
use crate::store::tokens::Scope;

/// A running service. Dropping it stops it at once; [`stop`](Self::stop) lets requests finish.
#[derive(Debug)]
pub struct Server {
    service: Arc<Service>,
    url: Url,
    first_token: Option<String>,
    listeners: JoinSet<()>,
    tasks: JoinSet<()>,
    stopping: DropGuard,
    _occupied: Option<std::fs::File>,
}

impl Server {
    /// Opens the store, puts what is in it back on air, and listens.
    ///
    /// # Errors
    /// If a setting is wrong, or the store or a socket cannot be opened.
    pub async fn start(mut settings: Settings) -> Result<Self, Error> {
        settings.check()?;
        let table = settings.tables.server.clone();
        let tls = table.tls.as_ref().map(listener::acceptor).transpose()?;
        let own = Listener::bind(table.listen, tls.clone())?;
        let public = table.public_listen.map(|address| Listener::bind(address, tls)).transpose()?;
        let public_url =
            table.public_url.unwrap_or_else(|| public.as_ref().unwrap_or(&own).url.clone());

        let interface: Interface = table.interface.parse()?;
        let store = Store::open(&table.database).await?;
        let _occupied = store.occupy()?;
        ipdc_headend::cap::describe_filters(&mut settings.headend);
        interaction::announce(&mut settings, &public_url);
        let antenna = Antenna::open(&settings.headend, &interface, table.ttl, store.is_shared())?;
        let air = Air::new(&settings, antenna.fit(&settings.headend)?, store.is_shared())?;
        let bearers = Bearers::new(&settings.tables)?;
        let service = Arc::new(Service::new(settings, public_url, store, air, bearers));
        service.catch_up().await?;
        lease::take_if_free(&service).await?;
        sweeper::recover_at_start(&service).await?;
        let first_token = first_token(&service.store).await?;

        let mut tasks = background_tasks(&service);
        tasks.spawn(broadcast::run(service.clone(), antenna));
        // The broadcast does not wait for this, and no request finds a limit unguarded.
        service.count_rows().await?;
        let url = own.url.clone();
        let listeners = listen(&service, own, public);
        tracing::info!(%url, %interface, stored = service.cache().len(), "serving");
        let stopping = service.stopping.clone().drop_guard();
        Ok(Self { service, url, first_token, listeners, tasks, stopping, _occupied })
    }

    /// Where the API and the console are.
    pub const fn url(&self) -> &Url {
        &self.url
    }

    /// Where handsets and application servers reach it.
    pub fn public_url(&self) -> &Url {
        &self.service.public_url
    }

    /// The token that was made because the store had none. It cannot be had again later.
    pub fn first_token(&self) -> Option<&str> {
        self.first_token.as_deref()
    }

    /// The switch behind its `/status`.
    pub fn maintenance(&self) -> Maintenance {
        self.service.maintenance.clone()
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
        let Self { service, mut listeners, mut tasks, stopping, .. } = self;
        drop(stopping);
        while listeners.join_next().await.is_some() {}
        service.hub.links.close();
        let last_words = async {
            service.hub.links.wait().await;
            service.store_presence().await
        };
        tokio::time::timeout(listener::GRACE, last_words).await.ok();
        tasks.shutdown().await;
        lease::release(&service).await;
        service.store.close().await;
        tracing::info!("stopped");
    }
}

fn background_tasks(service: &Arc<Service>) -> JoinSet<()> {
    let mut tasks = JoinSet::new();
    tasks.spawn(follower::run(service.clone()));
    tasks.spawn(follower::listen(service.clone()));
    tasks.spawn(clock_steps::watch(service.clone()));
    tasks.spawn(lease::keep(service.clone()));
    tasks.spawn(service.clone().keep_house());
    tasks.spawn(service.clone().keep_presence());
    tasks.spawn(sweeper::sweep(service.clone()));
    tasks.extend(BearerKind::ALL.map(|bearer| dispatch::run(service.clone(), bearer)));
    tasks.extend(service.settings.tables.smsc.clone().map(|smsc| smpp::run(service.clone(), smsc)));
    tasks
}

/// The operator's routes, and the public ones.
fn routes(tables: &Tables) -> (Routes, Routes) {
    let optional =
        |is_on: bool, routes: fn() -> Routes| if is_on { routes() } else { Routes::new() };
    let own =
        api::routes().merge(console::routes()).merge(optional(tables.pap.is_some(), pap::routes));
    let public = interaction::routes()
        .merge(status::routes())
        .merge(optional(tables.always_on.simplepush, simplepush::routes))
        .merge(optional(tables.always_on.aoi, aoi::routes));
    (own, public)
}

fn listen(service: &Arc<Service>, own: Listener, public: Option<Listener>) -> JoinSet<()> {
    let tables = &service.settings.tables;
    let limits = ConnectionLimits {
        timeout: tables.server.timeout,
        max_connections: tables.server.max_connections,
        stopping: service.stopping.clone(),
        responses: service.metrics.responses.clone(),
    };
    let (own_routes, public_routes) = routes(tables);
    let all = match public {
        Some(public) => vec![(own, own_routes), (public, public_routes)],
        None => vec![(own, own_routes.merge(public_routes))],
    };
    let serve = |(listener, routes): (Listener, Routes)| {
        listener.serve(limits.clone(), routes.with_state(service.clone()))
    };
    all.into_iter().map(serve).collect()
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
