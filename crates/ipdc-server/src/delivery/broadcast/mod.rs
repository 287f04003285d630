//! Keeps the board's messages on air.
//!
//! Every node runs a headend, so that it can answer for the load and for file repair. Only the one
//! that holds the [`lease`] lets its packets out.

mod leader;
pub(crate) mod lease;

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use ipdc_headend::{Config, Edition, Headend, Timestamp};
use ipdc_net::{Datagram, Group, Interface, LinkEvent, LinkReceiver, LinkSender, Sent};
use tokio::sync::Notify;

use self::leader::{LeaderState, RENEWAL_INTERVAL};
use crate::devices::feeds::Lane;
use crate::messages::cache::MessageCache;
use crate::model::error::Error;
use crate::model::lock;
use crate::model::settings::Settings;
use crate::server::service::Service;

/// The editions that are packed between two sends.
const BATCH: usize = 256;

fn steady_now() -> Duration {
    Duration::from_nanos(ipdc_net::now().monotonic_nanos() as u64)
}

/// The time for a call of `headend`, which has then dealt with any step of the clock.
pub(crate) fn read_clock(headend: &mut Headend) -> Timestamp {
    let reading = ipdc_net::now();
    headend.handle_clock(reading);
    reading.wall()
}

#[derive(Debug)]
pub(crate) struct Air {
    headend: Mutex<Headend>,
    /// What is still to be packed, by lane.
    waiting: Mutex<[VecDeque<Arc<Edition>>; 2]>,
    work: Notify,
    leader: Mutex<LeaderState>,
    is_failing: AtomicBool,
}

impl Air {
    /// `config` is the headend's, as fitted to the link.
    pub(crate) fn new(settings: &Settings, config: Config, is_shared: bool) -> Result<Self, Error> {
        let leader = match is_shared {
            true => {
                LeaderState::new(settings.tables.server.holdover, settings.headend.bootstrap.repeat)
            }
            false => LeaderState::for_good(),
        };
        let headend = Headend::new(config, ipdc_net::now().wall())?;
        let (waiting, work, is_failing) = Default::default();
        Ok(Self { headend: headend.into(), waiting, work, leader: leader.into(), is_failing })
    }

    pub(crate) fn headend(&self) -> MutexGuard<'_, Headend> {
        lock(&self.headend)
    }

    /// Packing takes time, so it is left to the broadcast's own task.
    pub(crate) fn put(&self, edition: Arc<Edition>) {
        lock(&self.waiting)[Lane::of(&edition) as usize].push_back(edition);
        self.work.notify_one();
    }

    pub(crate) fn is_failing(&self) -> bool {
        self.is_failing.load(Ordering::Relaxed)
    }

    /// Has another headend send all of the board, as if it were new.
    fn start_over(&self, mut successor: Headend, cache: &MessageCache) -> Result<(), Error> {
        let mut headend = self.headend();
        // The link may have changed since the successor was made.
        if successor.config() != headend.config() {
            let now = read_clock(&mut successor);
            successor.reconfigure(now, headend.config().clone())?;
        }
        let _predecessor = std::mem::replace(&mut *headend, successor);
        lock(&self.waiting).iter_mut().for_each(VecDeque::clear);
        cache.all().rev().for_each(|cached| self.put(cached.edition.clone()));
        Ok(())
    }

    /// Packs some of what waits, emergencies first.
    fn pack(&self, service: &Service) {
        let mut headend = self.headend();
        let next = || lock(&self.waiting).iter_mut().find_map(VecDeque::pop_front);
        for edition in std::iter::from_fn(next).take(BATCH) {
            let key = edition.message.key;
            let now = read_clock(&mut headend);
            if let Err(error) = headend.put(now, edition) {
                service.metrics.unsendable.inc();
                tracing::error!(message_key = %key, %error, "a stored message cannot go on air");
            }
        }
        if lock(&self.waiting).iter().any(|lane| !lane.is_empty()) {
            self.work.notify_one();
        }
    }
}

/// The broadcast's sockets.
#[derive(Debug)]
pub(crate) struct Antenna {
    sender: LinkSender,
    /// For the sender reports of the streams that are followed.
    reports: LinkReceiver,
    /// For what another node would send.
    rivals: LinkReceiver,
    is_shared: bool,
}

impl Antenna {
    pub(crate) fn open(
        config: &Config,
        interface: &Interface,
        ttl: u8,
        is_shared: bool,
    ) -> Result<Self, Error> {
        config.check_mtu(interface.mtu())?;
        let listen = |addresses: Vec<SocketAddr>| {
            let mut receiver = LinkReceiver::new(interface.clone());
            addresses
                .into_iter()
                .try_for_each(|address| receiver.join(Group::new(address)))
                .map(|()| receiver)
        };
        let streams = || config.channels.iter().filter_map(|channel| channel.rtp.as_ref());
        let bootstrap = config.bootstrap.enabled.then_some(config.bootstrap.address);
        let sessions = config.channels.iter().filter_map(|channel| channel.flute).chain(bootstrap);
        let own_groups = sessions
            .chain(streams().map(|rtp| rtp.address))
            .filter(|address| is_shared && address.ip().is_multicast());
        Ok(Self {
            sender: LinkSender::open(interface, config.bootstrap.address.is_ipv6(), ttl)?,
            reports: listen(streams().filter_map(|rtp| rtp.follow).collect())?,
            rivals: listen(own_groups.collect())?,
            is_shared,
        })
    }

    /// The settings to send with on the link as it is now.
    pub(crate) fn fit(&self, wanted: &Config) -> Result<Config, Error> {
        // A handset that had joined one node's address would not hear the next.
        let source = (!self.is_shared).then(|| self.sender.source().ip());
        Ok(wanted.for_link(source, self.sender.mtu())?)
    }

    fn follow_link(&mut self, service: &Service) {
        while let Some(event) = self.sender.poll_event() {
            match event {
                LinkEvent::Down(error) => tracing::error!(%error, "the broadcast is interrupted"),
                LinkEvent::Up => {
                    service.air.is_failing.store(false, Ordering::Relaxed);
                    tracing::info!("the broadcast is back");
                }
                LinkEvent::Changed => {
                    let (source, mtu) = (self.sender.source().ip(), self.sender.mtu());
                    tracing::info!(%source, mtu, "the link has changed");
                    if let Err(error) = self.refit(service) {
                        tracing::error!(%error, "the broadcast cannot be fitted to the link");
                    }
                }
                _ => {}
            }
        }
    }

    fn refit(&self, service: &Service) -> Result<(), Error> {
        let fitted = self.fit(&service.settings.headend)?;
        let mut headend = service.air.headend();
        if fitted != *headend.config() {
            let now = read_clock(&mut headend);
            headend.reconfigure(now, fitted)?;
        }
        Ok(())
    }

    async fn transmit(&mut self, service: &Service) {
        let air = &service.air;
        let now = read_clock(&mut air.headend());
        // Asked for each packet, so that a freeze within this round lets out at most one batch.
        let next = |buffer: &mut Vec<u8>| loop {
            let start = buffer.len();
            let destination = air.headend().poll_transmit(now, buffer)?;
            if lock(&air.leader).may_send(steady_now()) {
                break Some(destination);
            }
            buffer.truncate(start);
        };
        match self.sender.send_all(next).await {
            Some(Sent { datagrams: 0, .. }) => {}
            Some(Sent { datagrams: packets, bytes, .. }) => {
                air.is_failing.store(false, Ordering::Relaxed);
                service.metrics.packets.inc_by(packets as u64);
                service.metrics.bytes.inc_by(bytes as u64);
            }
            None => {
                air.is_failing.store(true, Ordering::Relaxed);
                lock(&air.leader).doubt(steady_now());
            }
        }
    }
}

/// Sends until the service stops.
pub(crate) async fn run(service: Arc<Service>, mut antenna: Antenna) {
    let air = &service.air;
    loop {
        let is_sending = lock(&air.leader).may_send(steady_now());
        if (service.metrics.broadcasting.set(is_sending.into()) == 1) != is_sending
            && service.store.is_shared()
        {
            tracing::info!("this node {}", if is_sending { "is on air" } else { "stands by" });
        }
        antenna.follow_link(&service);
        air.pack(&service);
        antenna.transmit(&service).await;

        let follow = |_, datagram: Datagram<'_>| {
            let mut headend = air.headend();
            let now = read_clock(&mut headend);
            headend.handle_datagram(now, datagram).ok();
        };
        let hear = |sender: SocketAddr, _: Datagram<'_>| {
            if !antenna.sender.is_own(sender) {
                lock(&air.leader).hear_another(steady_now());
            }
        };
        let deadline = air.headend().poll_timeout();
        // The receivers are on the sender's link, whose outages `follow_link` tells.
        tokio::select! {
            _ = antenna.rivals.receive_from(hear) => {}
            _ = antenna.reports.receive_from(follow) => {}
            () = air.work.notified() => {}
            () = antenna.sender.wait(deadline) => {}
            () = tokio::time::sleep(RENEWAL_INTERVAL) => {}
        }
    }
}
