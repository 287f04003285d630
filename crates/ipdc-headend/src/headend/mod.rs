mod deadlines;
mod obstacles;
mod own_history;
mod part_names;
mod transmit;

use std::cmp::Reverse;
use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use foldhash::HashMap;
use ipdc_flute::RepairRequest;
use ipdc_notify::MessageKey;
use ipdc_notify::rtp::SenderReport;
use ipdc_notify::sdp::SessionDescription;
use ipdc_wire::{ClockStep, Datagram, FormatError, Now, Timestamp};

pub use self::obstacles::AirState;
use self::own_history::OwnHistory;
use self::part_names::PartNames;
use crate::id_allocator::IdAllocator;
use crate::load::Demand;
use crate::multiplex::Multiplex;
use crate::pacer::Pacer;
use crate::plan::{self, Change};
use crate::{Config, Draft, Edition, Load, Numbering, Rounds, SigningClock, signalling, signing};

/// Keeps messages on air at a set bitrate, with the signalling that leads receivers to them.
#[derive(Debug)]
pub struct Headend {
    config: Config,
    multiplex: Multiplex,
    pacer: Pacer,
    /// [`Config::slicing_period`].
    slicing_period: Duration,
    /// Whether an emergency has been replaced, and its successor has not yet begun to go out.
    has_replaced: bool,
    ids: IdAllocator,
    entries: HashMap<MessageKey, Entry>,
    part_names: PartNames,
    /// When each message changes its form, leaves the air or, after that, the headend's memory.
    deadlines: BTreeSet<(Timestamp, MessageKey)>,
    /// The time as it was last given.
    now: Timestamp,
    /// The last reading that [`Self::handle_clock`] got.
    reading: Option<Now>,
    /// When the latest of its editions was published. The true time is not before that.
    latest_published: Timestamp,
    /// That of a predecessor. A headend without a key passes it on.
    earlier_signing: Option<SigningClock>,
}

#[derive(Debug)]
struct Entry {
    edition: Arc<Edition>,
    /// The index of its channel while it is on air.
    channel: Option<usize>,
    deadline: Timestamp,
    /// The edition as it was put, if it was ahead of the clock and has been moved.
    original: Option<Arc<Edition>>,
    /// Why it is not on air though it is its time.
    obstacle: Option<FormatError>,
}

impl Entry {
    fn as_put(&self) -> &Arc<Edition> {
        self.original.as_ref().unwrap_or(&self.edition)
    }
}

impl Headend {
    /// A headend with no messages.
    ///
    /// # Errors
    /// If the settings are out of range or contradict each other.
    pub fn new(config: Config, now: Timestamp) -> Result<Self, FormatError> {
        Self::resume(config, now, &Numbering::default())
    }

    /// The same, as the successor of another headend, or of an earlier run.
    ///
    /// # Errors
    /// As for [`new`](Self::new).
    pub fn resume(
        mut config: Config,
        now: Timestamp,
        numbering: &Numbering,
    ) -> Result<Self, FormatError> {
        if let Some(clock) = numbering.signing_clock {
            config.signer = config.signer.map(|signer| clock.resume(signer, now));
        }
        Ok(Self {
            earlier_signing: numbering.signing_clock,
            multiplex: Multiplex::new(&config, now, numbering)?,
            pacer: Pacer::new(config.bitrate),
            slicing_period: config.slicing_period(),
            has_replaced: false,
            ids: IdAllocator::default(),
            entries: HashMap::default(),
            part_names: PartNames::default(),
            deadlines: BTreeSet::new(),
            now,
            reading: None,
            latest_published: Timestamp::MIN,
            config,
        })
    }

    /// What a successor needs to know. Store it at least once a second while it changes.
    pub fn numbering(&self) -> Numbering {
        let mut numbering = self.multiplex.numbering();
        let own = self.config.signer.as_ref().map(|signer| SigningClock::of(signer, self.now));
        numbering.signing_clock = own.or(self.earlier_signing);
        numbering
    }

    /// Goes on with all its messages under other settings, such as a new source address or symbol
    /// length. Transmissions that are under way begin again.
    ///
    /// # Errors
    /// If the settings are wrong, or cannot carry a message that is on air. Nothing changes then.
    pub fn reconfigure(&mut self, now: Timestamp, config: Config) -> Result<(), FormatError> {
        self.expire(now);
        let mut successor = Self::resume(config, now, &self.numbering())?;
        if self.multiplex.channels.iter().any(|channel| channel.defers_packing) {
            successor.defer_packing();
        }
        for edition in self.editions_as_put() {
            match self.entries[&edition.message.key].obstacle {
                Some(_) => successor.offer(now, edition),
                None => successor.put(now, edition)?,
            }
        }
        successor.ids = std::mem::take(&mut self.ids);
        successor.reading = self.reading;
        *self = successor;
        Ok(())
    }

    /// Takes a reading of both clocks, and returns the step if the wall clock has jumped since the last.
    ///
    /// Call it before every other call that takes the time. Each message then keeps the time on air
    /// that it had left, as [`Edition::after_clock_step`] says. Without it, a jump forward passes for
    /// time that has gone by, and what it ends returns only if the clock is set back.
    pub fn handle_clock(&mut self, now: Now) -> Option<ClockStep> {
        let step = ClockStep::between(self.reading.replace(now)?, now)?;
        for channel in &mut self.multiplex.channels {
            if let Some(rtp) = &mut channel.rtp {
                rtp.handle_clock_step(step);
            }
        }
        self.keep_signing_clock(step);
        let moved = |edition: Arc<Edition>| match edition.is_ahead_of(step.before) {
            true => edition,
            false => Arc::new(edition.after_clock_step(step)),
        };
        let editions = self.editions_as_put().into_iter().map(moved).collect();
        self.put_again(step.after, editions);
        Some(step)
    }

    /// Has the signing clock run on over a step of the clock. The messages have to be put again.
    fn keep_signing_clock(&mut self, step: ClockStep) {
        self.config.signer =
            self.config.signer.take().map(|signer| signing::after_step(signer, step));
        if let Some(signer) = &self.config.signer {
            self.multiplex.sign_with(signer.clone(), step.after);
        }
    }

    /// Its settings.
    pub const fn config(&self) -> &Config {
        &self.config
    }

    /// Puts a message on air, in place of any earlier version, until it is over.
    ///
    /// This is [`plan`](plan::plan) on the headend's own history, with [`Change::force`]. Use that
    /// directly for CAP alerts, to have slips refused, or to keep the history elsewhere.
    ///
    /// # Errors
    /// As for [`Edition::new`] and [`put`](Self::put). An earlier version then stays on air.
    pub fn publish(&mut self, now: Timestamp, draft: Draft) -> Result<Arc<Edition>, FormatError> {
        self.expire(now);
        let change = Change::message(draft).force(true).allow_move();
        let outcome = plan::plan(&self.config, now, &OwnHistory(self), change).outcome;
        let step = outcome.map_err(|refusal| refusal.error().clone())?.remove(0);
        self.put_checked(now, step.edition.clone())?;
        if step.took_free_id {
            self.ids.take(step.edition.message.key);
        }
        Ok(step.edition)
    }

    /// Puts an edition on air that was made elsewhere, in place of any earlier version.
    /// One whose time on air is over only takes the earlier one off. For one that is
    /// [ahead of the clock](Edition::is_ahead_of), no time has passed since the latest was published.
    ///
    /// # Errors
    /// If its channel is not here or cannot carry it.
    pub fn put(&mut self, now: Timestamp, edition: Arc<Edition>) -> Result<(), FormatError> {
        self.expire(now);
        self.check(now, &edition)?;
        self.put_checked(now, edition)
    }

    fn check(&self, now: Timestamp, edition: &Edition) -> Result<(), FormatError> {
        if !edition.schedule.is_current(now) {
            return Ok(());
        }
        edition.check(&self.config, now.max(edition.schedule.published))
    }

    fn put_checked(&mut self, now: Timestamp, edition: Arc<Edition>) -> Result<(), FormatError> {
        let (edition, original) = self.fit_to_clock(now, edition);
        let channels = &mut self.multiplex.channels;
        let channel = channels.iter().position(|each| each.settings.name == edition.channel);
        let channel = channel.filter(|_| edition.schedule.is_current(now));
        let (mut deadline, mut displaced) = (edition.schedule.held_until, Vec::new());
        if let Some(index) = channel {
            self.part_names.check(&edition)?;
            channels[index].put(edition.clone(), now)?;
            (deadline, displaced) =
                (edition.next_change(now), self.part_names.displaced_by(&edition));
        }
        self.enter(Entry { edition, channel, deadline, original, obstacle: None });
        for key in displaced {
            self.put_or_withhold(now, self.entries[&key].as_put().clone());
        }
        Ok(())
    }

    /// The edition to send, and the one that was given if that is ahead of the clock.
    fn fit_to_clock(
        &mut self,
        now: Timestamp,
        edition: Arc<Edition>,
    ) -> (Arc<Edition>, Option<Arc<Edition>>) {
        self.latest_published = self.latest_published.max(edition.schedule.published);
        if !edition.is_ahead_of(now) {
            return (edition, None);
        }
        let step = ClockStep::new(self.latest_published, now);
        (Arc::new(edition.after_clock_step(step)), Some(edition))
    }

    /// Enters a message in every table, in place of its earlier version.
    fn enter(&mut self, entry: Entry) {
        let key = entry.edition.message.key;
        self.ids.record(key, entry.edition.message.version);
        if let Some(old) = self.entries.remove(&key) {
            self.has_replaced |= key.notification_type.is_emergency()
                && old.channel.is_some()
                && old.edition.message.version != entry.edition.message.version;
            self.deadlines.remove(&(old.deadline, key));
            self.part_names.remove(&old.edition);
            if let Some(index) = old.channel.filter(|_| old.channel != entry.channel) {
                self.multiplex.channels[index].remove(key);
            }
        }
        if entry.channel.is_some() {
            self.part_names.insert(&entry.edition);
        }
        self.deadlines.insert((entry.deadline, key));
        self.entries.insert(key, entry);
    }

    /// The latest first, as [`Self::latest_published`] needs them.
    fn editions_as_put(&self) -> Vec<Arc<Edition>> {
        let mut editions: Vec<_> = self.entries.values().map(Entry::as_put).cloned().collect();
        editions.sort_by_key(|each| Reverse((each.schedule.published, each.message.key)));
        editions
    }

    fn put_again(&mut self, now: Timestamp, editions: Vec<Arc<Edition>>) {
        (self.now, self.latest_published) = (now, Timestamp::MIN);
        for edition in editions {
            let outcome = match self.entries[&edition.message.key].channel {
                Some(_) => self.put_checked(now, edition.clone()),
                None => {
                    self.check(now, &edition).and_then(|()| self.put_checked(now, edition.clone()))
                }
            };
            if let Err(error) = outcome {
                self.withhold(now, edition, error);
            }
        }
    }

    /// A message's last edition, for as long as a handset may hold it.
    pub fn edition(&self, key: MessageKey) -> Option<&Arc<Edition>> {
        let is_held = |entry: &&Entry| {
            entry.channel.is_some() || self.now < entry.edition.schedule.held_until
        };
        self.entries.get(&key).filter(is_held).map(|entry| &entry.edition)
    }

    /// The editions on air, in no particular order.
    pub fn on_air(&self) -> impl Iterator<Item = &Arc<Edition>> {
        self.entries.values().filter(|entry| entry.channel.is_some()).map(|entry| &entry.edition)
    }

    /// How often a message has gone out. `None` if it is not on air, or none of it has gone out yet.
    ///
    /// The count starts again, with a later [`since`](Rounds::since), whenever the message is packed anew:
    /// for a new version, at the end of its launch, or when its aggregate changes.
    pub fn rounds(&self, key: MessageKey) -> Option<Rounds> {
        self.multiplex.channels[self.entries.get(&key)?.channel?].rounds(key)
    }

    /// Whether all that is on air has gone out in full at least once.
    pub fn has_sent_all(&self) -> bool {
        !self.multiplex.has_new()
    }

    /// Takes an RTCP packet, for the channels that follow its timeline.
    ///
    /// # Errors
    /// If it is not RTCP.
    pub fn handle_datagram(
        &mut self,
        now: Timestamp,
        datagram: Datagram<'_>,
    ) -> Result<(), FormatError> {
        let (address, rtcp) = (datagram.destination, datagram.payload);
        let Some(report) = SenderReport::parse(rtcp, now)? else { return Ok(()) };
        for channel in &mut self.multiplex.channels {
            let follows =
                channel.settings.rtp.as_ref().is_some_and(|rtp| rtp.follow == Some(address));
            if follows && channel.rtp.as_mut().is_some_and(|rtp| rtp.follow(now, &report)) {
                channel.invalidate();
            }
        }
        Ok(())
    }

    /// The body that answers a file repair request. `None` if `channel` has no such file on air.
    pub fn repair(&self, channel: &str, request: &RepairRequest) -> Option<Vec<u8>> {
        self.multiplex.channels.iter().find(|each| each.settings.name == channel)?.repair(request)
    }

    /// The session description of a channel, or with `None` of the first.
    pub fn session_description(&self, channel: Option<&str>) -> Option<SessionDescription> {
        Some(signalling::session_description(&self.config, self.config.channel(channel)?))
    }

    /// How full the carousel is. This visits every message.
    pub fn load(&mut self, now: Timestamp) -> Load {
        self.expire(now);
        self.multiplex.refresh(now);
        let interval = self.config.bootstrap.repeat;
        let signalling = self.multiplex.signalling.iter().map(|each| Demand {
            bytes: each.round_bytes(ipdc_flute::Priority::Normal),
            interval,
            is_signalling: true,
        });
        let channels =
            self.multiplex.channels.iter().flat_map(|channel| {
                channel.sources().flat_map(|each| each.demands(&channel.settings))
            });
        // What is on air is held twice: as it was published, and packed.
        let held = |entry: &Entry| {
            size_of::<Edition>()
                + entry.edition.message.memory() * if entry.channel.is_some() { 2 } else { 1 }
        };
        let totals = (self.on_air().count(), self.entries.values().map(held).sum());
        Load::new(
            signalling.chain(channels).collect(),
            totals,
            self.config.bitrate,
            self.config.max_cycle,
        )
    }
}
