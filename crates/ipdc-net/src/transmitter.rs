//! A headend's sockets, and the threads that pack its large messages.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use ipdc_headend::link::Priority;
use ipdc_headend::{Config, FormatError, Headend, Packed, Timestamp};
use tokio::task::JoinSet;

use crate::{
    Datagram, Error, Group, Interface, LinkEvent, LinkReceiver, LinkSender, Sent,
    TransportStreamOutput,
};

/// How many ordinary messages, and how many emergencies, are packed at once.
const MAX_PACKING: [usize; 2] = [1, 4];

/// The two ways out, as places in a table.
const SOCKETS: usize = 0;
const MODULATOR: usize = 1;

/// The transport stream stops if it has not been said for this long that this node may send.
const PERMIT_TIMEOUT: Duration = Duration::from_secs(2);

/// What a [`Transmitter`] has noticed.
#[derive(Debug)]
#[non_exhaustive]
pub enum TransmitEvent {
    /// An outage has begun, for this cause. It is told once, however long it lasts.
    Down(Error),
    /// The outage is over.
    Up,
    /// The headend has been given the link's new address or MTU.
    Refitted,
    /// Another headend has been heard on one of its groups, from this address.
    Rival(SocketAddr),
}

/// Sends a [`Headend`]'s datagrams on time, through outages, changes of address and steps of the clock.
///
/// With [`Config::link`] it also feeds a modulator, and the other groups that its streams name share the multiplex.
///
/// The headend stays behind a mutex, so that others can publish meanwhile. It is never held for long.
///
/// ```no_run
/// use std::sync::Mutex;
/// use ipdc_headend::{Config, Headend};
/// use ipdc_net::Transmitter;
///
/// # async fn run() -> Result<(), Box<dyn std::error::Error>> {
/// let mut transmitter = Transmitter::open(Config::default(), &"loopback".parse()?, 1)?;
/// let mut headend = Headend::new(transmitter.fitted()?, ipdc_net::now().wall())?;
/// headend.defer_packing();
/// let headend = Mutex::new(headend);
/// loop {
///     transmitter.send(&headend, || true).await;
///     while let Some(event) = transmitter.poll_event() {
///         eprintln!("{event:?}");
///     }
///     transmitter.wait(&headend).await;
/// }
/// # }
/// ```
#[derive(Debug)]
pub struct Transmitter {
    /// The settings before they were fitted to the link.
    wanted: Config,
    names_source: bool,
    sender: LinkSender,
    /// For the sender reports of the streams that are followed.
    reports: LinkReceiver,
    rivals: LinkReceiver,
    modulator: Option<TransportStreamOutput>,
    /// For the groups of others in the transport stream.
    guests: LinkReceiver,
    /// Whether an outage of each way out has been told.
    is_down: [bool; 2],
    /// Of ordinary messages, and of emergencies.
    packing: [JoinSet<Packed>; 2],
    events: VecDeque<TransmitEvent>,
}

impl Transmitter {
    /// Opens the sockets for `config`, whose datagrams pass `hops - 1` routers.
    /// Call it inside a tokio runtime.
    ///
    /// # Errors
    /// If the interface has no address of the bootstrap session's IP version, or the system refuses.
    pub fn open(config: Config, interface: &Interface, hops: u8) -> Result<Self, Error> {
        let sender = LinkSender::open(interface, config.bootstrap.address.is_ipv6(), hops)?;
        let mut reports = LinkReceiver::new(interface.clone());
        for address in config.channels.iter().filter_map(|channel| channel.rtp.as_ref()?.follow) {
            reports.join(Group::new(address))?;
        }
        let (link, own) = (config.transport_stream().map_err(Error::Settings)?, config.groups());
        let mut guests = LinkReceiver::new(interface.clone());
        for &group in link.iter().flat_map(|link| &link.streams).flat_map(|stream| &stream.groups) {
            if !own.contains(&group) {
                guests.join(Group::new(group))?;
            }
        }
        Ok(Self {
            modulator: link.as_ref().map(TransportStreamOutput::open).transpose()?,
            guests,
            is_down: [false; 2],
            wanted: config,
            names_source: true,
            sender,
            reports,
            rivals: LinkReceiver::new(interface.clone()),
            packing: Default::default(),
            events: VecDeque::new(),
        })
    }

    /// Leaves its address out of the signalling, so that handsets also hear a successor on another host.
    pub const fn omit_source(&mut self) {
        self.names_source = false;
    }

    /// Listens on its own groups, and tells of others there by [`TransmitEvent::Rival`].
    ///
    /// # Errors
    /// If a group cannot be joined.
    pub fn listen_for_rivals(&mut self) -> Result<(), Error> {
        self.own_groups().into_iter().try_for_each(|group| self.rivals.join(group))
    }

    /// Gives up those groups' ports, which a receiver on this host may want for itself alone.
    pub fn stop_listening_for_rivals(&mut self) {
        for group in self.own_groups() {
            self.rivals.leave(group);
        }
    }

    fn own_groups(&self) -> Vec<Group> {
        let Config { bootstrap, channels, .. } = &self.wanted;
        let streams = channels.iter().filter_map(|channel| Some(channel.rtp.as_ref()?.address));
        let sessions = channels.iter().filter_map(|channel| channel.flute);
        let all = sessions.chain(streams).chain(bootstrap.enabled.then_some(bootstrap.address));
        all.filter(|address| address.ip().is_multicast()).map(Group::new).collect()
    }

    /// The settings for the headend, on the link as it is now.
    ///
    /// # Errors
    /// If the link's MTU is too small.
    pub fn fitted(&self) -> Result<Config, FormatError> {
        let source = self.names_source.then(|| self.sender.source().ip());
        self.wanted.for_link(source, self.sender.mtu())
    }

    /// The next thing that it has noticed. Call it until it returns `None` after [`send`](Self::send).
    pub fn poll_event(&mut self) -> Option<TransmitEvent> {
        self.events.pop_front()
    }

    /// Sends all that is due, and returns `None` during an outage. A datagram for which `may_send`
    /// says no is dropped, as on a standby.
    pub async fn send(
        &mut self,
        headend: &Mutex<Headend>,
        mut may_send: impl FnMut() -> bool,
    ) -> Option<Sent> {
        self.follow_link(headend);
        let now = {
            let (mut headend, now) = Self::lock(headend);
            self.start_packing(&mut headend, now);
            now
        };
        if let Some(modulator) = &self.modulator {
            modulator.send_for(if may_send() { PERMIT_TIMEOUT } else { Duration::ZERO });
        }
        let mut next = |buffer: &mut Vec<u8>| loop {
            let start = buffer.len();
            let (destination, priority) = lock(headend).poll_transmit_with_priority(now, buffer)?;
            if may_send() {
                let source = self.wanted.source_on_air(destination);
                encapsulate(
                    self.modulator.as_ref(),
                    source,
                    (destination, &buffer[start..]),
                    priority,
                );
                break Some(destination);
            }
            buffer.truncate(start);
        };
        let sent = self.sender.send_all(&mut next).await;
        if sent.is_none() {
            // The modulator does not depend on that interface.
            while self.modulator.is_some() && next(&mut Vec::new()).is_some() {}
            // Nothing else is polled during an outage, so this has to end the messages that are over.
            lock(headend).handle_timeout(now);
            self.follow_link(headend);
        }
        let fault = self.modulator.as_ref().and_then(TransportStreamOutput::fault);
        self.note_outage(MODULATOR, fault);
        sent.filter(|_| !self.is_down[MODULATOR])
    }

    /// Ends the transport stream, if there is one, with the bursts that are still owed. That takes up to three periods.
    /// Do not call it if another node is to go on with the stream.
    ///
    /// # Errors
    /// If the stream is not getting out.
    pub async fn finish(&mut self) -> Result<(), Error> {
        let Some(modulator) = &self.modulator else { return Ok(()) };
        modulator.send_for(Duration::MAX);
        modulator.finish().await
    }

    /// An outage is over only when neither the sockets nor the transport stream have one.
    fn note_outage(&mut self, index: usize, fault: Option<Error>) {
        match (std::mem::replace(&mut self.is_down[index], fault.is_some()), fault) {
            (false, Some(error)) => self.events.push_back(TransmitEvent::Down(error)),
            (true, None) if self.is_down == [false; 2] => self.events.push_back(TransmitEvent::Up),
            _ => {}
        }
    }

    /// Sleeps until [`send`](Self::send) is to be called again. Cancelling it loses nothing, so
    /// race it against whatever publishes.
    pub async fn wait(&mut self, headend: &Mutex<Headend>) {
        let deadline = lock(headend).poll_timeout();
        let Self {
            sender,
            reports,
            rivals,
            modulator,
            guests,
            packing: [ordinary, urgent],
            events,
            ..
        } = self;
        let share = |source, datagram: Datagram<'_>| {
            encapsulate(
                modulator.as_ref(),
                source,
                (datagram.destination, datagram.payload),
                Priority::Normal,
            )
        };
        let follow = |_, datagram: Datagram<'_>| {
            let (mut headend, now) = Self::lock(headend);
            if let Err(error) = headend.handle_datagram(now, datagram) {
                tracing::debug!("{}: {error}", datagram.destination);
            }
        };
        let hear = |source: SocketAddr, _: Datagram<'_>| {
            if !sender.is_own(source) && !matches!(events.back(), Some(TransmitEvent::Rival(_))) {
                events.push_back(TransmitEvent::Rival(source));
            }
        };
        // The receivers are on the sender's link, whose outages that tells.
        let packed = tokio::select! {
            Some(packed) = urgent.join_next() => packed,
            Some(packed) = ordinary.join_next() => packed,
            _ = rivals.receive_from(hear) => return,
            _ = reports.receive_from(follow) => return,
            _ = guests.receive_from(share) => return,
            () = sender.wait(deadline) => return,
            () = crate::sleep_until(deadline), if modulator.is_some() => return,
        };
        match packed {
            Ok(packed) => {
                let (mut headend, now) = Self::lock(headend);
                headend.handle_packed(now, packed);
            }
            Err(error) => tracing::error!("a message could not be packed: {error}"),
        }
    }

    /// Locks a headend, lets it deal with any step of the clock, and gives the time for its next call.
    pub fn lock(headend: &Mutex<Headend>) -> (MutexGuard<'_, Headend>, Timestamp) {
        let mut headend = lock(headend);
        let reading = crate::now();
        if let Some(step) = headend.handle_clock(reading) {
            tracing::info!(
                "what is on air goes on after a step from {:.0} to {:.0}",
                step.before,
                step.after
            );
        }
        (headend, reading.wall())
    }

    fn start_packing(&mut self, headend: &mut Headend, now: Timestamp) {
        for of_emergency in [true, false] {
            let index = usize::from(of_emergency);
            while self.packing[index].len() < MAX_PACKING[index]
                && let Some(job) = headend.poll_packing(now, of_emergency)
            {
                self.packing[index].spawn_blocking(|| job.run());
            }
        }
    }

    fn follow_link(&mut self, headend: &Mutex<Headend>) {
        while let Some(event) = self.sender.poll_event() {
            match event {
                LinkEvent::Down(error) => self.note_outage(SOCKETS, Some(error)),
                LinkEvent::Up => self.note_outage(SOCKETS, None),
                LinkEvent::Changed => match self.refit(headend) {
                    Ok(()) => self.events.push_back(TransmitEvent::Refitted),
                    Err(error) => {
                        tracing::error!("the broadcast cannot be fitted to the link: {error}")
                    }
                },
                LinkEvent::Joined(_) => {}
            }
        }
    }

    fn refit(&self, headend: &Mutex<Headend>) -> Result<(), FormatError> {
        let (source, mtu) = (self.sender.source().ip(), self.sender.mtu());
        tracing::info!("now sending from {source}, with an MTU of {mtu}");
        let (fitted, (mut headend, now)) = (self.fitted()?, Self::lock(headend));
        if fitted != *headend.config() {
            headend.reconfigure(now, fitted)?;
        }
        Ok(())
    }
}

fn encapsulate(
    modulator: Option<&TransportStreamOutput>,
    source: SocketAddr,
    (destination, payload): (SocketAddr, &[u8]),
    priority: Priority,
) {
    if let Some(Err(error)) =
        modulator.map(|each| each.push(source, destination, payload, priority))
    {
        tracing::debug!("{error}");
    }
}

fn lock(headend: &Mutex<Headend>) -> MutexGuard<'_, Headend> {
    headend.lock().unwrap_or_else(PoisonError::into_inner)
}
