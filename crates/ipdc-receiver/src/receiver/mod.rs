#[cfg(feature = "link")]
mod tuner;

use std::collections::BTreeSet;
use std::sync::Arc;

use bytes::Bytes;
use ipdc_flute::{Gap, Packet, SessionId, Unfinished};
use ipdc_notify::Description;
use ipdc_notify::bootstrap::{Access, AccessEntry, Provider, ProviderId};
use ipdc_notify::cap::Locale;
use ipdc_notify::esg::Service;
use ipdc_notify::geo::Position;
use ipdc_notify::sdp::SessionDescription;
use ipdc_notify::signature::Signature;
use ipdc_notify::{
    FilterMode, FilterRule, InitContainer, MediaType, Message, MessageKey, NotificationType,
};
use ipdc_wire::{Datagram, Group, Now, Timestamp};

use crate::discovery::Network;
use crate::pipeline::{Bearer, Envelope, Pipeline};
use crate::sender_clocks::Sender;
use crate::transport::{flute, rtp};
use crate::{Config, Event, EventKind, Snapshot, State};

/// A handset's notification framework. The [crate documentation](crate) shows how to drive it.
///
/// Every method that takes `now` first runs the timers that are due by then.
#[derive(Debug)]
pub struct Receiver {
    network: Network,
    groups: BTreeSet<Group>,
    flute: ipdc_flute::Receiver,
    streams: Vec<rtp::Stream>,
    pipeline: Pipeline,
    /// From the first packet or section on.
    #[cfg(feature = "link")]
    tuner: Option<Box<tuner::Tuner>>,
}

impl Receiver {
    /// A receiver that holds nothing. Its first events ask to join the groups that `config` names.
    pub fn new(config: Config, now: impl Into<Now>) -> Self {
        let mut receiver = Self {
            pipeline: Pipeline::new(&config, now.into()),
            flute: ipdc_flute::Receiver::new(config.limits),
            network: Network::new(config.sources),
            groups: BTreeSet::new(),
            streams: Vec::new(),
            #[cfg(feature = "link")]
            tuner: None,
        };
        receiver.follow();
        receiver
    }

    /// A receiver that goes on from a snapshot. The time in between counts, by the wall clock.
    ///
    /// What has ended meanwhile is reported, and a launch that has come is made if its active time
    /// is not over. Every other object is reported as [`EventKind::Restored`].
    pub fn restore(config: Config, now: impl Into<Now>, snapshot: Snapshot) -> Self {
        let mut receiver = Self::new(config, now);
        snapshot.restore(&mut receiver.pipeline, receiver.network.sources.provider);
        receiver.settle();
        receiver
    }

    /// The objects with their timers, the init containers, and the versions that are over.
    /// Take the waiting events first: they are not part of it.
    pub fn snapshot(&self) -> Snapshot {
        Snapshot::take(&self.pipeline)
    }

    /// A number that changes when a stored [snapshot](Self::snapshot) has gone out of date.
    pub const fn revision(&self) -> u64 {
        self.pipeline.lifecycle.revision
    }

    /// Whether it holds all that it wants of what a joined group's FDTs offer, and a carousel round
    /// has since brought nothing new, so that the radio may sleep. News waits until it wakes.
    ///
    /// Never true of an RTP stream. It visits every file, so ask once a burst and not once a packet.
    pub fn holds_all(&self, group: Group) -> bool {
        let now = self.pipeline.clock.wall_now();
        let is_here = |session: &SessionId| {
            group.admits(&Datagram::new(session.source, session.destination, &[]))
        };
        let mut sessions = self.flute.sessions().filter(is_here).peekable();
        sessions.peek().is_some() && sessions.all(|session| self.flute.is_complete(now, &session))
    }

    /// Takes a datagram. One that belongs to no followed session, or is malformed, is dropped.
    pub fn handle_datagram(&mut self, now: impl Into<Now>, datagram: Datagram<'_>) {
        self.pipeline.advance(now.into());
        if let Ok(packet) = Packet::parse(datagram.payload) {
            let session = SessionId::new(datagram.source, datagram.destination, packet.tsi());
            if self.network.is_bootstrap(datagram.destination) {
                self.hear_bootstrap(session, &packet);
            }
            if self.flute.is_repeat(self.pipeline.clock.wall_now(), &session, &packet) {
                return;
            }
            self.handle_flute(&session, &packet);
        } else if !self.streams.is_empty() {
            let memory = self.pipeline.fragment_allowance() / self.streams.len();
            self.streams
                .iter_mut()
                .for_each(|stream| stream.handle(&datagram, memory, &mut self.pipeline));
            self.pipeline.fragment_memory = self.streams.iter().map(rtp::Stream::memory).sum();
            self.flute.shrink_to(self.pipeline.flute_allowance());
        }
        self.settle();
    }

    /// Takes a generic part, container, aggregate or init container that came by poll or push.
    pub fn handle_message(
        &mut self,
        now: impl Into<Now>,
        content_type: &MediaType,
        body: impl Into<Bytes>,
    ) {
        self.pipeline.advance(now.into());
        self.pipeline.clock.source = Sender::Server;
        self.pipeline.open(content_type, body.into(), &Envelope::default());
        self.flute.shrink_to(self.pipeline.flute_allowance());
        self.settle();
    }

    /// Says what the clock of the server of polls and pushes reads, as by the `Date` of its answer.
    ///
    /// Call it before [`handle_message`](Self::handle_message), which reads times against that clock
    /// where the wall clock is more than 2 s off. A broadcast tells its sender's time by itself.
    pub fn handle_server_time(&mut self, now: impl Into<Now>, time: Timestamp) {
        self.pipeline.advance(now.into());
        self.pipeline.hear_time(Sender::Server, time);
        self.settle();
    }

    /// Takes the value of the header `Ipdc-Time` of a server's answer. A trusting receiver goes by this, where another
    /// goes by [`handle_server_time`](Self::handle_server_time). Call both, before [`handle_message`](Self::handle_message).
    pub fn handle_signed_time(&mut self, now: impl Into<Now>, value: &str) {
        self.pipeline.advance(now.into());
        if self.pipeline.is_trusting() {
            self.pipeline.hear_signed_time(value.trim_ascii().parse(), Bearer::Server);
        }
        self.settle();
    }

    /// Whether it has been given a key to trust.
    pub const fn is_trusting(&self) -> bool {
        self.pipeline.is_trusting()
    }

    /// True once after a trusting receiver has refused or taken down what a server may since have signed anew,
    /// as with its next key. Fetch all current messages again then, with a back-off. A broadcast repeats them by itself.
    pub fn take_redelivery_request(&mut self) -> bool {
        self.pipeline
            .verifier
            .as_mut()
            .is_some_and(|each| std::mem::take(&mut each.wants_redelivery))
    }

    /// The last signed time that was later than all before it. While this moves on, the true sender is being heard.
    pub fn signed_time(&self) -> Option<Timestamp> {
        self.pipeline.verifier()?.signed_time
    }

    /// Whether a message that a list describes is news, and passes the filters.
    pub fn wants(&mut self, description: &Description) -> bool {
        self.pipeline.clock.source = Sender::Server;
        // What a handset fetches must not tell the server where it is.
        let mut description = description.clone();
        description.area = None;
        self.pipeline.may_want(&description, None)
    }

    /// The FLUTE objects that lack at most `symbols`. One that is still arriving is among them.
    pub fn gaps(&self, symbols: usize) -> Vec<Gap> {
        self.flute.gaps(self.pipeline.clock.wall_now(), symbols)
    }

    /// The FLUTE objects that have not arrived, each with the cause: those that are wanted, and those
    /// that no FDT has named. It visits every file.
    pub fn unfinished(&self) -> impl Iterator<Item = Unfinished<'_>> {
        self.flute.unfinished().chain(self.flute.unannounced())
    }

    /// Takes a repair server's answer for one of them.
    pub fn handle_repair(&mut self, now: impl Into<Now>, gap: &Gap, body: &[u8]) {
        self.pipeline.advance(now.into());
        if let Some(role) = self.network.role(&gap.session) {
            let now = self.pipeline.clock.wall_now();
            self.pipeline.clock.source = Sender::Host(gap.session.source);
            self.flute.handle_repair(
                now,
                gap,
                body,
                &mut flute::Selector::new(&mut self.pipeline, role),
            );
            self.take_objects();
        }
        self.settle();
    }

    /// Lets time pass. Calling it early or often does no harm.
    pub fn handle_timeout(&mut self, now: impl Into<Now>) {
        let now = now.into();
        self.pipeline.advance(now);
        #[cfg(feature = "link")]
        self.end_overdue_bursts(now);
        self.settle();
    }

    /// The next thing that has happened. Call it until it returns `None` after every other call.
    #[inline]
    pub fn poll_event(&mut self) -> Option<Event> {
        let mut event = self.pipeline.events.pop()?;
        if event.kind.message().is_some_and(|message| message.key.notification_type.is_emergency())
        {
            let Pipeline { clock, place, .. } = &self.pipeline;
            let skew = clock.source_now().nanos_after(clock.wall_now());
            event.context = Some((place.locale.clone(), event.time.shifted(skew)));
        }
        Some(event)
    }

    /// When it next needs the CPU unless a datagram comes first, on the wall clock as last given.
    /// `None` if no timer runs.
    #[inline]
    pub fn poll_timeout(&self) -> Option<Timestamp> {
        let due = self.pipeline.next_due().map(|due| self.pipeline.clock.wall(due));
        #[cfg(feature = "link")]
        let due = due.into_iter().chain(self.burst_deadline()).min();
        due
    }

    /// Says which moment of the programme is on screen, by the RTP sender's clock: the frame's
    /// timestamp, mapped through the video's sender reports. RTP actions then fire on their frame.
    ///
    /// The clock runs on between calls. `None` goes back to the wall clock.
    pub fn set_media_clock(&mut self, now: impl Into<Now>, presented: Option<Timestamp>) {
        self.pipeline.advance_with_media(now.into(), presented);
        self.settle();
    }

    /// Replaces the filters. What they now let through comes with the next carousel round.
    /// Objects that are held stay, until a newer version comes that does not pass.
    pub fn set_filters(&mut self, rules: impl IntoIterator<Item = FilterRule>, mode: FilterMode) {
        self.pipeline.interest.set_filters(
            rules.into_iter().collect(),
            mode,
            &mut self.pipeline.context,
        );
        self.pipeline.wants_second_look = true;
        self.settle();
    }

    /// Where the handset is, and what its user reads.
    pub fn locale(&self) -> &Locale {
        &self.pipeline.place.locale
    }

    /// Changes that. An alert whose area the handset has entered sounds, once for each launch; one
    /// whose area it has left is [removed](crate::Reason::Filtered). The locale is never sent or stored.
    pub fn set_locale(&mut self, now: impl Into<Now>, locale: Locale) {
        self.pipeline.advance(now.into());
        self.pipeline.set_locale(locale);
        self.settle();
    }

    /// Changes the position of its [locale](Self::set_locale). Call it with every fix: that costs next
    /// to nothing until the handset is near the border of an alert's area.
    pub fn set_position(&mut self, now: impl Into<Now>, position: Option<Position>) {
        let mut locale = self.locale().clone();
        locale.position = position;
        self.set_locale(now, locale);
    }

    /// Chooses another ESG provider, or none.
    pub fn set_provider(&mut self, provider: Option<ProviderId>) {
        self.network.sources.provider = provider;
        self.follow();
    }

    /// Chooses other services, as when the user changes channel. Objects that are held run on.
    pub fn set_services(&mut self, ids: impl IntoIterator<Item = String>) {
        self.network.sources.services = ids.into_iter().collect();
        self.follow();
    }

    /// Follows other session descriptions in place of those of [`Config::session`].
    pub fn set_sessions(&mut self, descriptions: impl IntoIterator<Item = SessionDescription>) {
        self.network.sources.sessions = descriptions.into_iter().collect();
        self.follow();
    }

    /// The user has dismissed a message. It falls back to loaded, and only a newer version launches
    /// it again: one with a [`Stamp`](crate::Stamp) if it has other content or is a fresh launch.
    pub fn dismiss(&mut self, now: impl Into<Now>, key: MessageKey) {
        let pipeline = &mut self.pipeline;
        pipeline.advance(now.into());
        pipeline.lifecycle.dismiss(key, (&pipeline.clock, &mut pipeline.events));
        self.settle();
    }

    /// The objects that are held, each with its state.
    pub fn objects(&self) -> impl Iterator<Item = (&Arc<Message>, State)> {
        let shown = self.pipeline.lifecycle.objects().filter(|object| !object.is_hidden);
        shown.map(|object| (&object.message, object.state))
    }

    /// One object and its state. `None` if it is absent.
    pub fn object(&self, key: MessageKey) -> Option<(&Arc<Message>, State)> {
        let shown = self.pipeline.lifecycle.get(key).filter(|object| !object.is_hidden);
        shown.map(|object| (&object.message, object.state))
    }

    /// The bootstrap descriptor's entries for the platform and for the chosen provider.
    pub fn access(&self) -> impl Iterator<Item = &AccessEntry> {
        self.network.access()
    }

    /// Every way by poll or push to a default channel or a service that it follows, and whether
    /// that is broadcast as well.
    pub fn interactive_access(&self) -> impl Iterator<Item = (&Access, bool)> {
        let is_broadcast = |entry: &&AccessEntry| matches!(entry.access, Access::Broadcast(_));
        let defaults = self.access().filter(move |entry| !is_broadcast(entry)).map(move |entry| {
            (
                &entry.access,
                self.access().filter(is_broadcast).any(|other| other.provider == entry.provider),
            )
        });
        let services = self
            .network
            .chosen_services()
            .flat_map(|each| each.interactive.iter().map(|way| (way, !each.sessions.is_empty())));
        defaults.chain(services)
    }

    /// Whether this is the address of a bootstrap session that it follows.
    pub fn is_bootstrap(&self, destination: std::net::SocketAddr) -> bool {
        self.network.is_bootstrap(destination)
    }

    /// The limits that it keeps to.
    pub const fn limits(&self) -> &ipdc_wire::Limits {
        self.pipeline.context.limits()
    }

    /// The ESG providers of the platform.
    pub fn providers(&self) -> &[Provider] {
        self.network.providers()
    }

    /// The services in the ESGs that are being read, each with its provider.
    pub fn services(&self) -> impl Iterator<Item = (ProviderId, &Service)> {
        self.network.services().iter().map(|(provider, service)| (*provider, service))
    }

    /// A type's init container, once it has come.
    pub fn init_container(&self, notification_type: NotificationType) -> Option<&InitContainer> {
        self.pipeline.interest.init_container(notification_type)
    }

    /// The bytes that count against [`Limits::memory`](crate::Limits::memory).
    pub fn memory(&self) -> usize {
        self.flute.memory() + self.pipeline.memory()
    }

    /// A descriptor's repeats show that its sender is still on air.
    fn hear_bootstrap(&mut self, session: SessionId, packet: &Packet<'_>) {
        let now = self.pipeline.clock.now();
        if let Some(discovery) = packet.toi().and_then(|toi| self.network.hear(now, (session, toi)))
        {
            self.pipeline.tell(EventKind::Discovered(discovery));
            self.follow();
        }
    }

    #[inline]
    fn handle_flute(&mut self, session: &SessionId, packet: &Packet<'_>) {
        let Some(role) = self.network.role(session) else { return };
        let now = self.pipeline.clock.wall_now();
        self.pipeline.clock.source = Sender::Host(session.source);
        if let Some(seconds) = packet.sender_time() {
            let time = Timestamp::from_ntp_seconds(seconds, self.pipeline.clock.source_now());
            self.pipeline.hear_time(Sender::Host(session.source), time);
        }
        if self.pipeline.is_trusting()
            && let Some(signed) = packet.authentication()
        {
            return self.pipeline.hear_signed_time(Signature::parse(signed), Bearer::Broadcast);
        }
        let mut selector = flute::Selector::new(&mut self.pipeline, role);
        let handled = self.flute.handle_packet(now, session, packet, &mut selector);

        if let Err(error) = handled {
            self.pipeline
                .context
                .depart("RFC 3926 3", format!("a packet of {session} is dropped: {error}"));
        }
        self.take_objects();
    }

    fn take_objects(&mut self) {
        while let Some(event) = self.flute.poll_event() {
            match event {
                ipdc_flute::Event::Received(object) => {
                    // Without a digest in the FDT, this may be a forger's content under the true entry.
                    if self.pipeline.is_trusting() && !object.has_digest() {
                        self.flute.forget(&object.session(), object.toi());
                    }
                    if flute::receive(object, &mut self.network, &mut self.pipeline) {
                        self.follow();
                    }
                    self.flute.shrink_to(self.pipeline.flute_allowance());
                }
                ipdc_flute::Event::Failed(failure) => {
                    flute::report(failure, &self.network, &mut self.pipeline)
                }
                ipdc_flute::Event::Crowded(limit) => {
                    self.pipeline.context.depart("Limits", format!("{limit}; the oldest give way"))
                }
                ipdc_flute::Event::Departure(_, each) => {
                    self.pipeline.context.depart(each.clause, each.detail)
                }
                _ => {}
            }
        }
    }

    /// Carries out what the pipeline has asked of the transports.
    #[inline]
    fn settle(&mut self) {
        self.pipeline.retry_displaced();
        if std::mem::take(&mut self.pipeline.wants_second_look) {
            self.pipeline.repeats.clear();
            self.flute.reconsider();
        }
        if self.pipeline.is_trusting() && std::mem::take(&mut self.pipeline.guide_is_untrusted) {
            self.network.forget_guides();
        }
        if std::mem::take(&mut self.pipeline.esg_is_outdated) {
            self.flute.retain_sessions(|session| {
                self.network.role(session).is_none_or(|role| role.guide.is_none())
            });
        }
        while let Some((session, toi)) = self.pipeline.parts.poll_dropped() {
            self.flute.forget(&session, toi);
        }
        self.pipeline.flush_warnings();
    }

    /// Brings the groups and streams in line with what is known of the network.
    fn follow(&mut self) {
        let roles: Vec<_> =
            self.flute.sessions().map(|session| (session, self.network.role(&session))).collect();
        let groups = self.network.follow(self.pipeline.context.limits().sessions);
        for &group in self.groups.iter().filter(|group| !groups.contains(group)) {
            self.pipeline.tell(EventKind::Leave(group));
        }
        for &group in groups.iter().filter(|group| !self.groups.contains(group)) {
            self.pipeline.tell(EventKind::Join(group));
        }
        self.groups = groups;
        #[cfg(feature = "link")]
        if let Some(tuner) = &mut self.tuner {
            tuner.follow(&self.groups);
        }

        let wanted = self.network.streams();
        self.streams.retain(|stream| {
            wanted.iter().any(|(description, _)| *description == stream.description)
        });
        for (description, scope) in wanted {
            if self.streams.iter().all(|stream| stream.description != *description) {
                self.streams.push(rtp::Stream::new(
                    description.clone(),
                    *scope,
                    self.pipeline.is_trusting(),
                ));
            }
        }
        // A session that has gained a role has a use for files that were skipped, so it starts afresh.
        self.flute
            .retain_sessions(|session| roles.contains(&(*session, self.network.role(session))));
    }
}
