//! One channel: groups its messages into units, and keeps each unit on its transport.

mod deferred;
mod flute;
mod inits;
mod packing;
mod rounds;
mod rtp;
mod rtp_packing;

use std::net::SocketAddr;
use std::sync::Arc;

use deferred::Deferred;
pub(crate) use flute::FluteSession;
use foldhash::{HashMap, HashSet};
use inits::InitOnAir;
use ipdc_flute::{Priority, RepairRequest, Toi};
use ipdc_notify::rtp::Fragments;
use ipdc_notify::signature::Signer;
use ipdc_notify::{Action, MessageKey, NotificationType};
use ipdc_wire::lanes::{Lane, Lanes, Size};
use ipdc_wire::{Compression, FormatError, Timestamp};
use packing::{Contents, Packing};
pub use packing::{Packed, PackingJob};
pub use rounds::Rounds;
pub(crate) use rtp::RtpSession;

use crate::config::{self, Config};
use crate::load::Demand;
use crate::signing::TimeSignal;
use crate::{Edition, Placement};

/// A message that holds no more than this shares an object with others.
const SMALL_MESSAGE: usize = 1024;
/// So many descriptions fit an FDT instance of about one packet.
const MESSAGES_PER_AGGREGATE: usize = 8;
/// The TOIs that an ordinary launch must leave: for cancels, and below that for emergencies alone.
const TOI_RESERVE: usize = 8192;

fn is_aggregated(settings: &config::Channel, edition: &Edition) -> bool {
    let is_small = edition.size() <= SMALL_MESSAGE && edition.placement == Placement::Inline;
    // A smartcard takes only a container of one message (C.3).
    let goes_alone = matches!(
        edition.message.key.notification_type,
        NotificationType::EMERGENCY | NotificationType::SMARTCARD
    );
    let published = edition.schedule.published;
    let has_fallback = [Action::Launch, Action::Fetch]
        .into_iter()
        .any(|action| edition.loads() && edition.fallback(action, published).is_some());
    settings.aggregate && is_small && !goes_alone && !has_fallback
}

impl Edition {
    /// Its `Content-Location`, if it is a FLUTE object of its own under `config`.
    pub fn broadcast_location(&self, config: &Config) -> Option<String> {
        let channel = config.channel(Some(&self.channel))?;
        (channel.rtp.is_none() && !is_aggregated(channel, self))
            .then(|| flute::location(&self.message))
    }
}

/// One FLUTE session or RTP stream, as the scheduler sees it.
pub(crate) trait Source {
    /// The lanes that have a datagram due.
    fn ready_lanes(&self, now: Timestamp) -> Lanes;
    /// Appends the next datagram of a ready lane, and returns where it goes.
    fn transmit(&mut self, lane: Lane, now: Timestamp, out: &mut Vec<u8>) -> Option<SocketAddr>;
    fn poll_timeout(&self) -> Option<Timestamp>;
    /// Whether something has not yet gone out in full.
    fn has_new(&self) -> bool;
    fn demands(&self, settings: &config::Channel) -> [Demand; 2];
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
struct UnitId(u64);

/// What travels together: one message with its separate parts, or an aggregate of small ones.
#[derive(Debug, Default)]
struct Unit {
    members: Vec<Arc<Edition>>,
    files: Vec<(Toi, Arc<str>)>,
    is_stale: bool,
    /// Whether it went out before it was last packed. An aggregate only loses members after that.
    was_sent: bool,
}

#[derive(Debug)]
pub(crate) struct Channel {
    pub(crate) settings: config::Channel,
    bitrate: u64,
    pub(crate) flute: Option<FluteSession>,
    pub(crate) rtp: Option<RtpSession>,
    units: HashMap<UnitId, Unit>,
    unit_of: HashMap<MessageKey, UnitId>,
    /// The files on air, by their `Content-Location`.
    located: HashMap<Arc<str>, Toi>,
    /// The aggregates that have not gone on air yet, and so can take more.
    open: HashMap<NotificationType, UnitId>,
    /// Aggregates are packed when the next datagram is asked for, however often they changed.
    stale: Vec<UnitId>,
    next_unit: u64,
    compressions: HashMap<NotificationType, Compression>,
    /// The init container that names the emergencies' filters.
    filter_names: Option<Toi>,
    /// The emergencies on air that have filters.
    filtered: HashSet<MessageKey>,
    pub(crate) defers_packing: bool,
    deferred: Deferred,
    inits: Vec<InitOnAir>,
    signer: Option<Signer>,
}

impl Channel {
    pub(crate) fn new(
        config: &Config,
        settings: &config::Channel,
        now: Timestamp,
        numbering: &crate::Numbering,
    ) -> Result<Self, FormatError> {
        let mut channel = Self {
            flute: settings
                .flute
                .map(|address| FluteSession::for_channel(address, settings, now, numbering))
                .transpose()?,
            rtp: settings
                .rtp
                .as_ref()
                .map(|rtp| RtpSession::new(rtp, settings, config.source, now)),
            settings: settings.clone(),
            bitrate: config.bitrate,
            units: HashMap::default(),
            unit_of: HashMap::default(),
            located: HashMap::default(),
            open: HashMap::default(),
            stale: Vec::new(),
            next_unit: 0,
            compressions: HashMap::default(),
            filter_names: None,
            filtered: HashSet::default(),
            defers_packing: false,
            deferred: Deferred::default(),
            inits: Vec::new(),
            signer: None,
        };
        for init in &config.inits {
            channel
                .compressions
                .extend(init.compression.map(|each| (init.notification_type, each)));
            if init.is_for(&settings.name) && !(init.in_esg && settings.service.is_some()) {
                let id = channel.new_unit_id();
                channel.inits.push(InitOnAir::new(id, init)?);
            }
        }
        channel.sign_with(config.signer.clone());
        // Ahead of the first emergency, whose filters they explain.
        channel.put_inits(now, Priority::First)?;
        Ok(channel)
    }

    /// Sets who signs what is packed from now on, and has the time signed next.
    pub(crate) fn sign_with(&mut self, signer: Option<Signer>) {
        let keeps_time = |signer: &Signer| signer.covers(NotificationType::EMERGENCY);
        let time_signal = signer.clone().filter(keeps_time).map(TimeSignal::new);
        match (&mut self.flute, &mut self.rtp) {
            (Some(flute), _) => flute.time_signal = time_signal,
            (None, Some(rtp)) => rtp.time_signal = time_signal,
            (None, None) => {}
        }
        self.signer = signer;
    }

    /// The FLUTE session first: a payload should be there before its trigger.
    pub(crate) fn sources(&self) -> impl Iterator<Item = &dyn Source> {
        let flute = self.flute.iter().map(|each| each as &dyn Source);
        flute.chain(self.rtp.iter().map(|each| each as &dyn Source))
    }

    pub(crate) fn sources_mut(&mut self) -> impl Iterator<Item = &mut dyn Source> {
        let flute = self.flute.iter_mut().map(|each| each as &mut dyn Source);
        flute.chain(self.rtp.iter_mut().map(|each| each as &mut dyn Source))
    }

    /// Puts an edition on air in place of any earlier one. On error the earlier one stays.
    pub(crate) fn put(&mut self, edition: Arc<Edition>, now: Timestamp) -> Result<(), FormatError> {
        self.check_room(&edition)?;
        if is_aggregated(&self.settings, &edition) {
            self.remove(edition.message.key);
            let id = self.join_aggregate(edition.clone());
            self.note_unit(&edition, id);
            Ok(())
        } else if self.is_to_be_deferred(&edition, now) {
            self.defer(edition, now)
        } else {
            let contents = self.packing(vec![edition.clone()], now).run();
            self.replace(edition, contents)
        }
    }

    /// Checks that there are TOIs for an edition. Ordinary messages cannot use up an emergency's.
    pub(crate) fn check_room(&self, edition: &Edition) -> Result<(), FormatError> {
        let reserve = match edition.message.key.notification_type {
            NotificationType::EMERGENCY => 0,
            _ if edition.loads() => TOI_RESERVE,
            _ => TOI_RESERVE / 2,
        };
        let parts = if edition.loads() { edition.message.parts().count() } else { 0 };
        let needed = self.stale.len() + 4 + parts + reserve;
        if self.flute.as_ref().is_some_and(|flute| flute.sender.free_tois() < needed as u64) {
            return Err(FormatError::new("channel", "has no TOI left; set wide_ids"));
        }
        Ok(())
    }

    fn note_unit(&mut self, edition: &Edition, id: UnitId) {
        let key = edition.message.key;
        self.unit_of.insert(key, id);
        if key.notification_type.is_emergency() && !edition.message.filters.is_empty() {
            self.filtered.insert(key);
        }
    }

    /// Has the names of the emergencies' filters go out next, if one on air has filters.
    pub(crate) fn repeat_filter_names(&mut self) {
        if let (Some(flute), Some(toi)) = (&mut self.flute, self.filter_names)
            && !self.filtered.is_empty()
        {
            flute.sender.send_again(toi, Lane::NewUrgent(Size::Tiny));
        }
    }

    /// Takes a message off the air at once, also out of the middle of a transmission.
    pub(crate) fn remove(&mut self, key: MessageKey) {
        self.filtered.remove(&key);
        self.deferred.remove(key);
        let Some((id, mut unit)) =
            self.unit_of.remove(&key).and_then(|id| self.units.remove_entry(&id))
        else {
            return;
        };
        unit.members.retain(|member| member.message.key != key);
        unit.was_sent = self.was_sent(id, &unit);
        self.withdraw(id, &mut unit);
        if !unit.members.is_empty() {
            self.mark_stale(id, unit);
        }
    }

    /// Whether a message has never gone out in full.
    pub(crate) fn is_unsent(&self, key: MessageKey) -> bool {
        self.is_being_packed(key)
            || self.unit_of.get(&key).is_some_and(|&id| !self.was_sent(id, &self.units[&id]))
    }

    fn was_sent(&self, id: UnitId, unit: &Unit) -> bool {
        let on_flute =
            |flute: &FluteSession| unit.files.iter().any(|&(toi, _)| flute.sender.is_new(toi));
        let is_new = self.flute.as_ref().is_some_and(on_flute)
            || self.rtp.as_ref().is_some_and(|rtp| rtp.is_new(id));
        unit.was_sent || !(unit.is_stale || is_new)
    }

    pub(crate) fn repair(&self, request: &RepairRequest) -> Option<Vec<u8>> {
        self.flute.as_ref()?.sender.repair(*self.located.get(request.location())?, request)
    }

    pub(crate) fn has_stale(&self) -> bool {
        !self.stale.is_empty()
    }

    pub(crate) fn has_deferred(&self) -> bool {
        !self.deferred.is_empty()
    }

    /// Packs the aggregates that have changed.
    pub(crate) fn refresh(&mut self, now: Timestamp) {
        self.open.clear();
        for id in std::mem::take(&mut self.stale) {
            let Some(mut unit) = self.units.remove(&id) else { continue };
            unit.is_stale = false;
            self.withdraw(id, &mut unit);
            let contents = self.packing(unit.members.clone(), now).run();
            self.place(id, &mut unit, contents).expect(
                "small messages fit any FEC scheme, and `put` keeps a TOI for each aggregate",
            );
            self.units.insert(id, unit);
        }
    }

    /// Has everything packed again, after the RTP timeline has changed.
    pub(crate) fn invalidate(&mut self) {
        self.deferred.start_over();
        for (id, unit) in std::mem::take(&mut self.units) {
            self.mark_stale(id, unit);
        }
    }

    fn join_aggregate(&mut self, edition: Arc<Edition>) -> UnitId {
        let notification_type = edition.message.key.notification_type;
        let open = self.open.get(&notification_type).copied();
        let open = open.filter(|id| {
            self.units.get(id).is_some_and(|unit| unit.members.len() < MESSAGES_PER_AGGREGATE)
        });
        let id = open.unwrap_or_else(|| self.new_unit_id());
        self.open.insert(notification_type, id);
        let mut unit = self.units.remove(&id).unwrap_or_default();
        unit.members.push(edition);
        self.mark_stale(id, unit);
        id
    }

    fn mark_stale(&mut self, id: UnitId, mut unit: Unit) {
        if !std::mem::replace(&mut unit.is_stale, true) {
            self.stale.push(id);
        }
        self.units.insert(id, unit);
    }

    fn packing(&self, members: Vec<Arc<Edition>>, now: Timestamp) -> Packing {
        let of_type = self.compressions.get(&members[0].message.key.notification_type);
        let compression =
            self.settings.compress.then(|| of_type.copied().unwrap_or(Compression::Gzip));
        let rtp = self.rtp.as_ref().map(|rtp| {
            (
                members
                    .iter()
                    .map(|member| rtp.message(member, now, self.signer.is_some()))
                    .collect(),
                rtp.packet_size(),
            )
        });
        let flute_bitrate = self.flute.is_some().then_some(self.bitrate);
        Packing { members, now, compression, flute_bitrate, rtp, signer: self.signer.clone() }
    }

    fn place(
        &mut self,
        id: UnitId,
        unit: &mut Unit,
        contents: Contents,
    ) -> Result<(), FormatError> {
        let notification_type = unit.members[0].message.key.notification_type;
        let Contents { objects, fragments: packed } = contents;
        if let Some(flute) = &mut self.flute {
            unit.files = flute.insert(objects, notification_type.is_emergency())?;
            self.located.extend(unit.files.iter().map(|(toi, location)| (location.clone(), *toi)));
        }
        if let Some(rtp) = &mut self.rtp {
            // A trigger queues as its payload does, and so first goes out behind it.
            let is_trigger = unit.members[0].placement == Placement::AllApart;
            let payload_size = unit.members[0].message.payload_data().map_or(0, <[u8]>::len);
            let size = Size::of(packed.iter().map(Fragments::bytes).sum());
            let first = if is_trigger { size.max(Size::of(payload_size)) } else { size };
            let lanes = match notification_type.is_emergency() {
                true => (Lane::NewUrgent(first), Lane::Urgent(size)),
                false => (Lane::New, Lane::Repeat),
            };
            rtp.put(id, packed, lanes);
        }
        Ok(())
    }

    fn withdraw(&mut self, id: UnitId, unit: &mut Unit) {
        if let Some(flute) = &mut self.flute {
            for (toi, location) in unit.files.drain(..) {
                flute.sender.remove(toi);
                if self.located.get(&location) == Some(&toi) {
                    self.located.remove(&location);
                }
            }
        }
        if let Some(rtp) = &mut self.rtp {
            rtp.remove(id);
        }
    }

    fn new_unit_id(&mut self) -> UnitId {
        self.next_unit += 1;
        UnitId(self.next_unit)
    }
}
