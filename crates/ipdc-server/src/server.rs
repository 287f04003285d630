use std::net::SocketAddr;
use std::sync::Arc;

use ipdc_headend::Headend;
use ipdc_net::{Group, Interface, MulticastReceiver, MulticastSender};
use tokio::net::TcpListener;
use tokio::task::JoinSet;
use url::Url;

use crate::bearer::{Bearers, smpp};
use crate::broadcast::{self, Air};
use crate::http::listener;
use crate::outbox::{Bearer, dispatch};
use crate::service::Service;
use crate::store::messages::Sequence;
use crate::{Error, Scope, Settings, Store, api, console, interaction, pap};

/// A running service. Dropping it stops it at once; [`stop`](Self::stop) lets requests finish.
#[derive(Debug)]
pub struct Server {
    service: Arc<Service>,
    url: Url,
    first_token: Option<String>,
    listeners: JoinSet<()>,
    tasks: JoinSet<()>,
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
        let (own, url) = bind(table.listen, tls.is_some()).await?;
        let public = match table.public_listen {
            Some(address) => Some(bind(address, tls.is_some()).await?),
            None => None,
        };
        let public_url = table
            .public_url
            .clone()
            .unwrap_or_else(|| public.as_ref().map_or(&url, |(_, url)| url).clone());

        let interface: Interface = table.interface.parse()?;
        let socket = MulticastSender::open(
            &interface,
            settings.headend.bootstrap.address.is_ipv6(),
            table.ttl,
        )?;
        settings.headend.source.get_or_insert(socket.source());
        ipdc_headend::cap::describe_filters(&mut settings.headend);
        interaction::announce(&mut settings, &public_url);
        let mut reports = MulticastReceiver::new(interface.clone());
        let mut followed =
            settings.headend.channels.iter().filter_map(|channel| channel.rtp.as_ref()?.follow);
        followed.try_for_each(|address| reports.join(Group::new(address)))?;

        let store = Store::open(&table.database).await?;
        let (air, editions) =
            Air::new(Headend::new(settings.headend.clone(), ipdc_net::now().wall())?);
        let bearers = Bearers::new(&settings.tables)?;
        let service = Arc::new(Service::new(settings, public_url, store, air, bearers));
        service.catch_up(Sequence::default()).await?;
        let (mut listeners, mut tasks) = (JoinSet::new(), JoinSet::new());
        tasks.spawn(broadcast::run(service.clone(), editions, socket, reports));
        tasks.spawn(service.clone().keep_house());

        let (mut routes, for_handsets) =
            (api::routes().merge(console::routes()), interaction::routes());
        let tables = &service.settings.tables;
        if tables.has_outbox() {
            dispatch::recover(&service).await?;
            Bearer::ALL
                .into_iter()
                .for_each(|bearer| _ = tasks.spawn(dispatch::run(service.clone(), bearer)));
            tables
                .smsc
                .iter()
                .for_each(|smsc| _ = tasks.spawn(smpp::run(service.clone(), smsc.clone())));
            tasks.spawn(dispatch::sweep(service.clone()));
        }
        if tables.pap.is_some() {
            routes = routes.merge(pap::routes());
        }
        match public {
            Some((socket, _)) => {
                _ = listeners.spawn(listener::serve(
                    service.clone(),
                    socket,
                    tls.clone(),
                    for_handsets,
                ))
            }
            None => routes = routes.merge(for_handsets),
        }
        listeners.spawn(listener::serve(service.clone(), own, tls, routes));
        let first_token = first_token(&service.store).await?;
        tracing::info!(%url, %interface, stored = service.board().len(), "serving");
        Ok(Self { service, url, first_token, listeners, tasks })
    }

    /// Where the API and the console are.
    pub const fn url(&self) -> &Url {
        &self.url
    }

    /// The token that was made because the store had none. It cannot be had again later.
    pub fn first_token(&self) -> Option<&str> {
        self.first_token.as_deref()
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
    pub async fn stop(mut self) {
        self.service.stopping.cancel();
        while self.listeners.join_next().await.is_some() {}
        self.tasks.shutdown().await;
        self.service.store.close().await;
        tracing::info!("stopped");
    }
}

async fn bind(address: SocketAddr, is_secure: bool) -> Result<(TcpListener, Url), Error> {
    let listen = || {
        let socket = if address.is_ipv4() {
            tokio::net::TcpSocket::new_v4()
        } else {
            tokio::net::TcpSocket::new_v6()
        }?;
        socket.set_reuseaddr(true)?;
        socket.bind(address)?;
        // Handsets reconnect in crowds.
        socket.listen(4096).and_then(|listener| Ok((listener.local_addr()?, listener)))
    };
    let (address, listener) =
        listen().map_err(Error::system(format!("cannot listen on {address}")))?;
    if !is_secure && !address.ip().is_loopback() {
        tracing::warn!(%address, "listening beyond loopback without TLS");
    }
    Ok((
        listener,
        format!("http{}://{address}", if is_secure { "s" } else { "" })
            .parse()
            .map_err(Error::system(address))?,
    ))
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
