//! Makes the parts, and gives each the handles that it needs.

use std::sync::Arc;

use axum::Router;
use ipdc_headend::Config;
use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;

use super::housekeeping::{Housekeeping, Retention, watch_clock};
use super::reach::ReachKeeper;
use crate::delivery::broadcast::Broadcaster;
use crate::delivery::broadcast::leader::LeaderState;
use crate::delivery::channel::ChannelBearer;
use crate::delivery::device::DeviceBearer;
use crate::delivery::fan_out::FanOutBearer;
use crate::delivery::http::{CallbackBearer, TerminalBearer};
use crate::delivery::http_client::HttpClient;
use crate::delivery::smpp::{self, SmscLink, Transceiver};
use crate::delivery::sms::SmsBearer;
use crate::delivery::udp::UdpBearer;
use crate::devices::Devices;
use crate::devices::hub::Hub;
use crate::frontend::aoi::{self, Aoi};
use crate::frontend::api::{self, Api};
use crate::frontend::feeds::FeedReader;
use crate::frontend::feeds::status::FeedStatus;
use crate::frontend::http::auth::Gate;
use crate::frontend::http::signed_time;
use crate::frontend::http::status::{self, Maintenance, StatusPages};
use crate::frontend::interaction::large_answers::LargeAnswers;
use crate::frontend::interaction::pollers::Pollers;
use crate::frontend::interaction::{self, Interaction};
use crate::frontend::pap::{self, Gateway};
use crate::frontend::simplepush::{self, SimplePush};
use crate::frontend::{console, districts};
use crate::messages::Messages;
use crate::messages::channel_names::ChannelNames;
use crate::messages::reach::ReachLog;
use crate::model::clock::{Clock, SettledClock};
use crate::model::error::Error;
use crate::model::ids::NodeId;
use crate::model::metrics::Metrics;
use crate::model::settings::Settings;
use crate::outbox::dispatch::Dispatcher;
use crate::outbox::{Bearer, Outbox};
use crate::publish::Publisher;
use crate::store::Store;

/// A node's parts without their sockets and tasks. Only the wiring sees them all.
#[derive(Debug)]
pub(super) struct Parts {
    pub(super) node: NodeId,
    pub(super) settings: Arc<Settings>,
    pub(super) store: Store,
    pub(super) clock: Clock,
    pub(super) settled: Arc<SettledClock>,
    pub(super) metrics: Arc<Metrics>,
    pub(super) messages: Arc<Messages>,
    pub(super) reach: Arc<ReachLog>,
    pub(super) outbox: Arc<Outbox>,
    pub(super) broadcaster: Arc<Broadcaster>,
    pub(super) publisher: Arc<Publisher>,
    pub(super) devices: Arc<Devices>,
    pub(super) feeds: Vec<Arc<FeedStatus>>,
    http: Arc<HttpClient>,
    gate: Arc<Gate>,
    pollers: Arc<Pollers>,
}

impl Parts {
    /// `fitted` are the headend's settings on its link.
    pub(super) async fn new(
        settings: Settings,
        fitted: Config,
        store: Store,
        clock: Clock,
    ) -> Result<Self, Error> {
        let (node, settings, metrics) =
            (NodeId::random(), Arc::new(settings), Arc::new(Metrics::new()));
        // A store on a full disk may lack the table.
        let channels =
            ChannelNames::new(settings.clone(), &store.channels().await.unwrap_or_default());
        let messages =
            Arc::new(Messages::new(settings.clone(), store.clone(), clock.clone(), channels));
        if let Err(error) = messages.follow_clock_since_stop().await {
            tracing::warn!(%error, "the stored messages cannot be checked against the clock");
        }
        let outbox =
            Arc::new(Outbox::new(settings.clone(), store.clone(), clock.clone(), metrics.clone()));
        let leader = match store.is_shared() {
            true => {
                LeaderState::new(settings.tables.server.holdover, settings.headend.bootstrap.repeat)
            }
            false => LeaderState::for_good(),
        };
        let broadcaster = Arc::new(Broadcaster::new(
            fitted,
            leader,
            clock.clone(),
            metrics.clone(),
            messages.clone(),
        )?);
        let publisher = Publisher {
            settings: settings.clone(),
            store: store.clone(),
            clock: clock.clone(),
            metrics: metrics.clone(),
            messages: messages.clone(),
            outbox: outbox.clone(),
            carousel: broadcaster.clone(),
            next_ids: Default::default(),
        };
        let devices = Devices {
            node,
            settings: settings.clone(),
            store: store.clone(),
            clock: clock.clone(),
            metrics: metrics.clone(),
            messages: messages.clone(),
            outbox: outbox.clone(),
            hub: Hub::new(settings.tables.server.max_connections),
            stopping: CancellationToken::new(),
        };
        Ok(Self {
            settled: Arc::new(SettledClock::new(clock.clone(), store.last_activity().await?)),
            reach: ReachLog::new(store.clone(), metrics.clone()).into(),
            publisher: publisher.into(),
            devices: devices.into(),
            http: HttpClient::new(&settings.tables.push)?.into(),
            gate: Gate::new(&settings.tables, store.clone()).into(),
            pollers: Arc::default(),
            feeds: settings
                .tables
                .feeds
                .iter()
                .map(|feed| FeedStatus::new(&feed.name, metrics.clone()).into())
                .collect(),
            node,
            settings,
            store,
            clock,
            metrics,
            messages,
            outbox,
            broadcaster,
        })
    }

    pub(super) fn housekeeping(&self) -> Housekeeping {
        Housekeeping {
            retention: Retention {
                settings: self.settings.clone(),
                store: self.store.clone(),
                settled: self.settled.clone(),
                messages: self.messages.clone(),
                publisher: self.publisher.clone(),
            },
            broadcaster: self.broadcaster.clone(),
            devices: self.devices.clone(),
            gate: self.gate.clone(),
            pollers: self.pollers.clone(),
        }
    }

    pub(super) fn reach_keeper(&self) -> ReachKeeper {
        ReachKeeper {
            broadcaster: self.broadcaster.clone(),
            messages: self.messages.clone(),
            log: self.reach.clone(),
        }
    }

    /// Starts the tasks that keep the cache and the connections in step with the store and the clock.
    pub(super) fn spawn_followers(&self, tasks: &mut JoinSet<()>) {
        let (messages, [signalled, present]) =
            (self.messages.clone(), [(); 2].map(|()| self.devices.clone()));
        tasks.spawn(async move { messages.follow().await });
        tasks.spawn(async move { signalled.hear_signals().await });
        tasks.spawn(async move { present.keep_presence().await });
        tasks.spawn(watch_clock(self.devices.clone()));
    }

    /// A reader for each feed that the service follows.
    pub(super) fn feed_readers(&self) -> Result<Vec<FeedReader>, Error> {
        let feeds = self.settings.tables.feeds.iter().zip(&self.feeds);
        feeds
            .map(|(feed, status)| {
                FeedReader::new(feed.clone(), self.publisher.clone(), status.clone())
            })
            .collect()
    }

    /// Starts a dispatcher for each bearer, and the link to the SMSC.
    pub(super) fn spawn_bearers(&self, tasks: &mut JoinSet<()>) {
        let Self { settings, store, clock, metrics, outbox, http, .. } = self;
        let smsc = Arc::new(SmscLink::new(metrics.clone()));
        let device = Arc::new(DeviceBearer {
            devices: self.devices.clone(),
            http: http.clone(),
            smsc: smsc.clone(),
        });
        let sms =
            SmsBearer { settings: settings.clone(), smsc: smsc.clone(), device: device.clone() };
        let fan_out = FanOutBearer {
            settings: settings.clone(),
            store: store.clone(),
            clock: clock.clone(),
            outbox: outbox.clone(),
        };
        self.dispatch(tasks, Arc::new(UdpBearer::default()));
        self.dispatch(tasks, Arc::new(sms));
        self.dispatch(tasks, Arc::new(TerminalBearer(http.clone())));
        self.dispatch(tasks, Arc::new(CallbackBearer(http.clone())));
        self.dispatch(tasks, Arc::new(ChannelBearer(self.publisher.clone())));
        self.dispatch(tasks, Arc::new(fan_out));
        self.dispatch(tasks, device);
        if let Some(table) = settings.tables.smsc.clone() {
            let transceiver = Transceiver {
                link: smsc,
                settings: settings.clone(),
                store: store.clone(),
                clock: clock.clone(),
                metrics: metrics.clone(),
                outbox: outbox.clone(),
            };
            tasks.spawn(smpp::run(transceiver, table));
        }
    }

    fn dispatch(&self, tasks: &mut JoinSet<()>, bearer: Arc<impl Bearer>) {
        tasks.spawn(Dispatcher::new(self.outbox.clone(), bearer).run());
    }

    /// The API, the console and the push gateway.
    pub(super) fn operator_routes(&self) -> Result<Router, Error> {
        let table = &self.settings.tables.console;
        let districts =
            serde_json::to_vec(&districts::load(table)?).map_err(Error::system("JSON"))?;
        let api = Api {
            settings: self.settings.clone(),
            store: self.store.clone(),
            clock: self.clock.clone(),
            metrics: self.metrics.clone(),
            gate: self.gate.clone(),
            messages: self.messages.clone(),
            publisher: self.publisher.clone(),
            broadcaster: self.broadcaster.clone(),
            devices: self.devices.clone(),
            feeds: self.feeds.clone(),
            reach: self.reach.clone(),
            districts: districts.into(),
        };
        let mut routes =
            api::routes(api.into()).merge(console::routes(table.tile_origin()?.as_deref()));
        if self.settings.tables.pap.is_some() {
            let gateway = Gateway {
                settings: self.settings.clone(),
                store: self.store.clone(),
                clock: self.clock.clone(),
                gate: self.gate.clone(),
                outbox: self.outbox.clone(),
                http: self.http.clone(),
            };
            routes = routes.merge(pap::routes(gateway.into()));
        }
        Ok(routes)
    }

    /// What handsets, application servers and load balancers use.
    pub(super) fn public_routes(&self, maintenance: Maintenance) -> Router {
        let interaction = Interaction {
            settings: self.settings.clone(),
            store: self.store.clone(),
            clock: self.clock.clone(),
            metrics: self.metrics.clone(),
            gate: self.gate.clone(),
            messages: self.messages.clone(),
            broadcaster: self.broadcaster.clone(),
            pollers: self.pollers.clone(),
            answers: LargeAnswers::new(),
        };
        let pages =
            StatusPages { gate: self.gate.clone(), devices: self.devices.clone(), maintenance };
        let mut routes =
            interaction::routes(interaction.into()).merge(status::routes(pages.into()));
        if self.settings.tables.always_on.simplepush {
            let simplepush = SimplePush {
                settings: self.settings.clone(),
                store: self.store.clone(),
                clock: self.clock.clone(),
                gate: self.gate.clone(),
                messages: self.messages.clone(),
                outbox: self.outbox.clone(),
                devices: self.devices.clone(),
            };
            routes = routes.merge(simplepush::routes(simplepush.into()));
        }
        if self.settings.tables.always_on.aoi {
            let aoi = Aoi {
                settings: self.settings.clone(),
                store: self.store.clone(),
                clock: self.clock.clone(),
                gate: self.gate.clone(),
                messages: self.messages.clone(),
                outbox: self.outbox.clone(),
                publisher: self.publisher.clone(),
                devices: self.devices.clone(),
            };
            routes = routes.merge(aoi::routes(aoi.into()));
        }
        signed_time::add_to(routes, self.messages.clone(), self.clock.clone())
    }
}
