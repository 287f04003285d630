use std::collections::BTreeSet;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use foldhash::HashMap;
use ipdc_flute::RepairRequest;
use ipdc_notify::MessageKey;
use ipdc_notify::rtp::SenderReport;
use ipdc_notify::sdp::SessionDescription;
use ipdc_wire::{Datagram, FormatError, Timestamp, ip_udp_overhead};

use crate::ledger::Ledger;
use crate::load::Demand;
use crate::multiplex::Multiplex;
use crate::pacer::Pacer;
use crate::{Config, Draft, Edition, Load, Numbering, signalling};

/// How soon a message is looked at again that is over, but has not yet gone out once.
const REPRIEVE: Duration = Duration::from_millis(100);

/// How long before its time a scheduled cancel or remove takes the place of the launch.
const ENDING_LEAD: Duration = Duration::from_secs(5);

/// Keeps messages on air at a set bitrate, with the signalling that leads receivers to them.
#[derive(Debug)]
pub struct Headend {
    config: Config,
    multiplex: Multiplex,
    pacer: Pacer,
    ledger: Ledger,
    entries: HashMap<MessageKey, Entry>,
    /// When each message leaves the air or, after that, the headend's memory.
    deadlines: BTreeSet<(Timestamp, MessageKey)>,
}

#[derive(Debug)]
struct Entry {
    edition: Arc<Edition>,
    /// The index of its channel while it is on air.
    channel: Option<usize>,
    deadline: Timestamp,
    /// Whether the edition before it stays on air until the deadline.
    is_queued: bool,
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
        config: Config,
        now: Timestamp,
        numbering: &Numbering,
    ) -> Result<Self, FormatError> {
        Ok(Self {
            multiplex: Multiplex::new(&config, now, numbering)?,
            pacer: Pacer::new(config.bitrate),
            ledger: Ledger::default(),
            entries: HashMap::default(),
            deadlines: BTreeSet::new(),
            config,
        })
    }

    /// What a successor needs to know. Store it at least once a second while it changes.
    pub fn numbering(&self) -> Numbering {
        self.multiplex.numbering()
    }

    /// Goes on with all its messages under other settings, such as a new source address or symbol
    /// length. Transmissions that are under way begin again.
    ///
    /// # Errors
    /// If the settings are wrong, or cannot carry a message that is on air. Nothing changes then.
    pub fn reconfigure(&mut self, now: Timestamp, config: Config) -> Result<(), FormatError> {
        self.expire(now);
        let mut successor = Self::resume(config, now, &self.numbering())?;
        let mut editions: Vec<_> = self.entries.values().map(|entry| &entry.edition).collect();
        editions.sort_by_key(|edition| (edition.schedule.published, edition.message.key));
        for edition in editions {
            successor.put(now, edition.clone())?;
        }
        successor.ledger = std::mem::take(&mut self.ledger);
        *self = successor;
        Ok(())
    }

    /// Its settings.
    pub const fn config(&self) -> &Config {
        &self.config
    }

    /// Puts a message on air, in place of any earlier version, until it is over.
    ///
    /// # Errors
    /// As for [`Edition::new`] and [`put`](Self::put). An earlier version then stays on air.
    pub fn publish(&mut self, now: Timestamp, draft: Draft) -> Result<Arc<Edition>, FormatError> {
        self.expire(now);
        let notification_type = draft.notification_type;
        let id = match draft.id {
            Some(id) => id,
            None => self
                .ledger
                .free_id(now, notification_type, |key| self.entries.contains_key(&key))?,
        };
        let key = MessageKey { notification_type, id };
        let version = draft.version.unwrap_or(self.ledger.next_version(key));
        let edition = Arc::new(Edition::new(
            &self.config,
            now,
            (id, version),
            draft,
            self.edition(key).map(Arc::as_ref),
        )?);
        self.put_checked(now, edition.clone())?;
        Ok(edition)
    }

    /// Puts an edition on air that was made elsewhere, in place of any earlier version.
    /// One whose time on air is over only takes the earlier one off.
    ///
    /// # Errors
    /// If its channel is not here or cannot carry it.
    pub fn put(&mut self, now: Timestamp, edition: Arc<Edition>) -> Result<(), FormatError> {
        if edition.schedule.is_current(now) {
            edition.check(&self.config, now)?;
        }
        self.put_checked(now, edition)
    }

    fn put_checked(&mut self, now: Timestamp, edition: Arc<Edition>) -> Result<(), FormatError> {
        let (key, schedule) = (edition.message.key, edition.schedule);
        let is_current = schedule.is_current(now);
        let channel = self
            .multiplex
            .channels
            .iter()
            .position(|each| each.settings.name == edition.channel)
            .filter(|_| is_current);

        // Handsets that tune in until then still need the launch.
        let handover = schedule
            .launch_at
            .filter(|_| !edition.message.action.loads())
            .map(|time| time - ENDING_LEAD);
        let follows_launch =
            channel.is_some() && self.entries.get(&key).is_some_and(|old| old.channel == channel);
        let handover = handover.filter(|&time| now < time && follows_launch);
        if let (Some(index), None) = (channel, handover) {
            self.multiplex.channels[index].put(edition.clone(), now)?;
        }
        self.ledger.record(now, key, edition.message.version);
        let deadline =
            handover.unwrap_or(if is_current { schedule.until } else { schedule.held_until });
        if let Some(old) = self
            .entries
            .insert(key, Entry { edition, channel, deadline, is_queued: handover.is_some() })
        {
            self.deadlines.remove(&(old.deadline, key));
            old.channel
                .filter(|&index| Some(index) != channel)
                .inspect(|&index| self.multiplex.channels[index].remove(key));
        }
        self.deadlines.insert((deadline, key));
        Ok(())
    }

    /// A message's last edition, for as long as a handset may hold it.
    pub fn edition(&self, key: MessageKey) -> Option<&Arc<Edition>> {
        self.entries.get(&key).map(|entry| &entry.edition)
    }

    /// The editions on air, in no particular order.
    pub fn on_air(&self) -> impl Iterator<Item = &Arc<Edition>> {
        self.entries.values().filter(|entry| entry.channel.is_some()).map(|entry| &entry.edition)
    }

    /// Whether all that is on air has gone out in full at least once.
    pub fn has_sent_all(&self) -> bool {
        !self.multiplex.has_new()
    }

    /// Appends the next datagram to `out` and returns its destination, or `None` if none is due.
    pub fn poll_transmit(&mut self, now: Timestamp, out: &mut Vec<u8>) -> Option<SocketAddr> {
        self.expire(now);
        if !self.pacer.is_free(now) {
            return None;
        }
        let start = out.len();
        let destination = self.multiplex.poll_transmit(now, out);
        match destination {
            Some(destination) => {
                self.pacer.spend(now, out.len() - start + ip_udp_overhead(destination))
            }
            None => self.pacer.idle(),
        }
        destination
    }

    /// When to call [`poll_transmit`](Self::poll_transmit) again, which may be in the past.
    pub fn poll_timeout(&self) -> Option<Timestamp> {
        let datagram = self.multiplex.poll_timeout();
        let deadline = self.deadlines.first().map(|&(deadline, _)| deadline);
        datagram.map(|due| due.max(self.pacer.free_at())).into_iter().chain(deadline).min()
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

    fn expire(&mut self, now: Timestamp) {
        while let Some(&(deadline, key)) =
            self.deadlines.first().filter(|&&(deadline, _)| deadline <= now)
        {
            self.deadlines.remove(&(deadline, key));
            let entry = self.entries.get_mut(&key).expect("each deadline has its entry");
            let Some(channel) = entry.channel.map(|index| &mut self.multiplex.channels[index])
            else {
                self.entries.remove(&key);
                continue;
            };
            if entry.is_queued {
                entry.is_queued = channel.put(entry.edition.clone(), now).is_err();
                entry.deadline =
                    if entry.is_queued { now + REPRIEVE } else { entry.edition.schedule.until };
            } else if entry.edition.schedule.launch_at.is_none() && channel.is_unsent(key) {
                // Without a launch time a handset counts from hearing it, so once is always worth it.
                entry.deadline = now + REPRIEVE;
            } else {
                channel.remove(key);
                (entry.channel, entry.deadline) = (None, entry.edition.schedule.held_until);
            }
            self.deadlines.insert((entry.deadline, key));
        }
    }
}
