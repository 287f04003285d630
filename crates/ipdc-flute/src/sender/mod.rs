//! The carousel: which packet goes next.

mod batch;
mod config;
mod file;
mod symbols;

use std::collections::VecDeque;
use std::time::Duration;

use batch::{Batch, Member};
pub use config::SenderConfig;
pub use file::{File, Priority};
use foldhash::HashMap;
use ipdc_wire::lanes::{Lane, Lanes, Scheduler, Size};
use ipdc_wire::xml::Scanner;
use ipdc_wire::{FormatError, Limits, Timestamp};
use symbols::Symbols;

use crate::fec::Layout;
use crate::packet::HeaderWriter;
use crate::{InstanceId, Toi, fdt};

/// Sends one FLUTE session: repeats its files until they are removed.
///
/// Each small FDT instance goes right in front of the files that it describes. New files go before
/// repeats, urgent ones before all, and short urgent ones before long ones. The sender sets no rate;
/// the caller paces its polls.
#[derive(Debug)]
pub struct Sender {
    session: Session,
    next_toi: u64,
    batch_of: HashMap<Toi, BatchId>,
    batches: HashMap<BatchId, Batch>,
    next_batch: BatchId,
    /// Indexed by [`Lane`]. A removed batch stays behind until it reaches the front.
    lanes: [VecDeque<BatchId>; Lane::COUNT],
    scheduler: Scheduler,
    /// The batch that further files may join, since none of it has gone out.
    open: Option<BatchId>,
    /// The first batch since the last packet. Urgent ones from here on keep their order, ahead of
    /// all earlier ones.
    first_arrival: BatchId,
    /// Scratch space for the files being inserted.
    members: Vec<Member>,
    entries: String,
}

/// What the batches of a session share.
#[derive(Debug)]
struct Session {
    config: SenderConfig,
    header: HeaderWriter,
    next_instance: u32,
    /// The length of an FDT instance without its `File` elements.
    fdt_frame: usize,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
struct BatchId(u64);

/// What one round of files costs, FDT instances included.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Load {
    /// The files.
    pub files: usize,
    /// The packets.
    pub packets: usize,
    /// The bytes of UDP payload.
    pub bytes: usize,
}

impl Sender {
    /// An empty carousel.
    ///
    /// Unless they are given, the first TOI and FDT Instance ID count hundredths of a second of `now`, so that a
    /// restarted sender does not repeat the numbers that receivers have just heard.
    ///
    /// # Errors
    /// If a setting is out of range.
    pub fn new(config: SenderConfig, now: Timestamp) -> Result<Self, FormatError> {
        config.check()?;
        let header = HeaderWriter::new(config.tsi, config.wide_ids)?;
        let ticks = (now.unix_millis() / 10) as u64;
        let (toi, instance) =
            config.first_ids.map_or((ticks + 1, ticks as u32), |(toi, id)| (toi.0 as u64, id.0));
        let fdt_frame = fdt::write::instance(&config, now, " ").len() - 1;
        Ok(Self {
            session: Session { config, header, next_instance: instance, fdt_frame },
            next_toi: toi.saturating_sub(1) % header.largest_toi() + 1,
            batch_of: HashMap::default(),
            batches: HashMap::default(),
            next_batch: BatchId(0),
            lanes: Default::default(),
            scheduler: Scheduler::default(),
            open: None,
            first_arrival: BatchId(0),
            members: Vec::new(),
            entries: String::new(),
        })
    }

    /// The TOI and the FDT Instance ID that it would use next.
    pub fn next_ids(&self) -> (Toi, InstanceId) {
        (Toi(self.next_toi.into()), InstanceId(self.session.next_instance & InstanceId::MASK))
    }

    /// Puts a file on the carousel.
    ///
    /// # Errors
    /// If its extensions are not well-formed, it is too large for the FEC scheme, or every TOI is
    /// in use.
    pub fn insert(&mut self, file: File) -> Result<Toi, FormatError> {
        self.members.clear();
        self.entries.clear();
        let toi = self.prepare(&file)?;
        self.place(file.priority, file.lead_interval);
        Ok(toi)
    }

    /// Puts files on the carousel under one FDT instance: all of them, or on error none.
    /// They share the highest of their priorities.
    ///
    /// # Errors
    /// As for [`insert`](Self::insert).
    pub fn insert_together(&mut self, files: &[File]) -> Result<Vec<Toi>, FormatError> {
        self.members.clear();
        self.entries.clear();
        let tois = files.iter().map(|file| self.prepare(file)).collect::<Result<Vec<_>, _>>()?;
        if let Some(priority) = files.iter().map(|file| file.priority).max() {
            self.place(priority, None);
        }
        Ok(tois)
    }

    /// Takes a file off the carousel at once. False if it was not there.
    pub fn remove(&mut self, toi: Toi) -> bool {
        let Some(id) = self.batch_of.remove(&toi) else { return false };
        let batch = self.batches.get_mut(&id).expect("a file's batch lives as long as the file");
        batch.remove(toi);
        if batch.is_empty() {
            self.batches.remove(&id);
            (0..self.lanes.len()).for_each(|lane| self.drop_removed(lane));
        }
        true
    }

    /// Appends the next packet to `out` and returns its length, or `None` if nothing is due.
    ///
    /// Source symbols cost no allocation, given room in `out`.
    pub fn poll_transmit(&mut self, now: Timestamp, out: &mut Vec<u8>) -> Option<usize> {
        let lane = self.scheduler.choose(self.ready_lanes(now))?;
        let length = self.transmit(lane, now, out)?;
        self.scheduler.spend(lane, length);
        Some(length)
    }

    /// The lanes that have a packet due, for a caller that schedules several senders as one.
    #[doc(hidden)]
    #[inline]
    pub fn ready_lanes(&self, now: Timestamp) -> Lanes {
        let oldest_new = self.lanes[Lane::New.index()].front();
        let is_due = |lane: Lane, batch: &Batch| {
            // What has gone out since a file began to wait for its first turn lets it go first.
            let yields = lane == Lane::Repeat && oldest_new.is_some_and(|&new| new < batch.horizon);
            // A clock that was set back must not silence the carousel.
            !yields && !(batch.started..self.session.next_round(batch)).contains(&now)
        };
        let mut ready = Lanes::default();
        for (queue, lane) in self.lanes.iter().zip(Lane::ALL) {
            if queue.front().is_some_and(|id| lane.is_new() || is_due(lane, &self.batches[id])) {
                ready.insert(lane);
            }
        }
        ready
    }

    /// Appends the next packet of one of the [ready lanes](Self::ready_lanes).
    #[doc(hidden)]
    #[inline]
    pub fn transmit(&mut self, lane: Lane, now: Timestamp, out: &mut Vec<u8>) -> Option<usize> {
        let id = *self.lanes[lane.index()].front()?;
        let batch = self.batches.get_mut(&id).expect("a removed batch is never left at the front");
        let start = out.len();
        batch.write_packet(&mut self.session, now, out);
        if batch.is_between_rounds() {
            batch.horizon = self.next_batch;
            self.lanes[lane.index()].pop_front();
            self.queue_repeat(id);
            self.drop_removed(lane.index());
        }
        (self.open, self.first_arrival) = (None, self.next_batch);
        Some(out.len() - start)
    }

    /// Puts a batch at the end of its lane, but ahead of those that have longer to wait.
    #[inline]
    fn queue_repeat(&mut self, id: BatchId) {
        let batch = &self.batches[&id];
        let queue = &mut self.lanes[batch.repeat_lane.index()];
        if !batch.is_urgent() {
            return queue.push_back(id);
        }
        let due = self.session.next_round(batch);
        let waits_longer = |other: &&BatchId| {
            let other = self.batches.get(other);
            other.is_none_or(|other| {
                other.own_interval.is_some() && self.session.next_round(other) > due
            })
        };
        queue.insert(queue.len() - queue.iter().rev().take_while(waits_longer).count(), id);
    }

    /// Appends a packet that has no data, and at most 900 bytes of `content` in EXT_AUTH.
    #[doc(hidden)]
    pub fn transmit_authentication(&self, content: &[u8], out: &mut Vec<u8>) {
        self.session.header.authentication(self.next_ids().1, content, out);
    }

    /// Has a normal file go out again ahead of its time, as if it were new in `lane`.
    #[doc(hidden)]
    pub fn send_again(&mut self, toi: Toi, lane: Lane) {
        let Some(&id) = self.batch_of.get(&toi) else { return };
        let repeats = &mut self.lanes[Lane::Repeat.index()];
        if let Some(position) = repeats.iter().position(|&each| each == id) {
            repeats.remove(position);
            self.drop_removed(Lane::Repeat.index());
            self.lanes[lane.index()].push_back(id);
        }
    }

    /// When a packet is next due, which may be in the past. `None` if the carousel is empty.
    pub fn poll_timeout(&self) -> Option<Timestamp> {
        if self.has_new() {
            return Some(Timestamp::MIN);
        }
        let fronts = self.lanes.iter().filter_map(VecDeque::front);
        fronts.map(|id| self.session.next_round(&self.batches[id])).min()
    }

    /// Whether some file has not yet gone out in full.
    pub fn has_new(&self) -> bool {
        self.occupied_lanes().any(Lane::is_new)
    }

    /// Whether this file is on the carousel, and has not yet gone out in full.
    pub fn is_new(&self, toi: Toi) -> bool {
        self.batch_of.get(&toi).is_some_and(|id| self.batches[id].is_new())
    }

    /// When the first packet of a file's first round went out, and how many rounds it has completed.
    /// `None` if it is not on the carousel, or has not begun.
    pub fn rounds(&self, toi: Toi) -> Option<(Timestamp, u32)> {
        self.batches[self.batch_of.get(&toi)?].rounds()
    }

    /// The body that answers a repair request for the file `toi`. `None` if that is not on air.
    pub fn repair(&self, toi: Toi, request: &crate::RepairRequest) -> Option<Vec<u8>> {
        Some(self.batches[self.batch_of.get(&toi)?].symbols(toi)?.repair(request))
    }

    /// How many more files there are TOIs for.
    pub fn free_tois(&self) -> u64 {
        self.session.header.largest_toi() - self.batch_of.len() as u64
    }

    /// Whether the next packet is of a new urgent file, and should overtake other sessions too.
    pub fn is_pressing(&self) -> bool {
        self.occupied_lanes().any(|lane| matches!(lane, Lane::NewUrgent(_)))
            && self.scheduler.allows_burst()
    }

    /// What a round costs of the files that are repeated as those of `priority` are: the urgent ones,
    /// or all others. This visits every file.
    pub fn load(&self, priority: Priority) -> Load {
        let urgent = priority == Priority::Urgent;
        let mut load = Load::default();
        let batches = self.batches.values().filter(|batch| batch.is_urgent() == urgent);
        batches.for_each(|batch| batch.add_load(&self.session, &mut load));
        load
    }

    /// Encodes a file and its FDT entry into the scratch space.
    fn prepare(&mut self, file: &File) -> Result<Toi, FormatError> {
        if file.location.is_empty() {
            return Err(FormatError::missing("Content-Location"));
        }
        Scanner::new(&file.extensions, Limits::default().nesting).skip_checked()?;
        let toi = self.free_toi()?;
        let config = &self.session.config;
        let (data, encoding) = file.encoded();
        let layout = Layout::new(config.oti(config.fec, data.len()))?;
        let start = self.entries.len();
        let entry = fdt::write::Entry {
            toi,
            location: &file.location,
            content_type: file.content_type.as_deref(),
            content_length: file.data.len(),
            encoding,
            md5: config.md5.then(|| file.md5()),
            oti: layout.oti(),
            extensions: &file.extensions,
        };
        entry.write(config, &mut self.entries);
        let entry_length = self.entries.len() - start;
        self.members.push(Member { toi, symbols: Symbols::new(layout, data), entry_length });
        Ok(toi)
    }

    /// TOIs wrap, passing over those still on air. In order, so that each rests as long as it can.
    fn free_toi(&mut self) -> Result<Toi, FormatError> {
        let largest = self.session.header.largest_toi();
        if (self.batch_of.len() + self.members.len()) as u64 >= largest {
            return Err(FormatError::new("TOI", format!("all {largest} are in use; set wide_ids")));
        }
        loop {
            let toi = Toi(self.next_toi.into());
            self.next_toi = if self.next_toi == largest { 1 } else { self.next_toi + 1 };
            if !self.batch_of.contains_key(&toi) {
                return Ok(toi);
            }
        }
    }

    /// Moves the scratch space into a batch.
    fn place(&mut self, priority: Priority, lead_interval: Option<Duration>) {
        let bytes = self.members.iter().map(|member| member.symbols.layout().length()).sum();
        let size = if lead_interval.is_some() {
            Size::of(bytes).min(Size::Short)
        } else {
            Size::of(bytes)
        };
        let (first_lane, repeat_lane) = match priority {
            Priority::Normal => (Lane::New, Lane::Repeat),
            Priority::First => (Lane::NewUrgent(Size::Tiny), Lane::Repeat),
            Priority::Urgent => (Lane::NewUrgent(size), Lane::Urgent(size)),
        };
        let config = &self.session.config;
        let fdt_size = config.fdt_size.unwrap_or(config.symbol_length.into());
        let room = fdt_size.saturating_sub(self.session.fdt_frame);
        let has_room = |batch: &Batch| batch.entries_length() + self.entries.len() <= room;
        let id = match self.open {
            Some(id) if first_lane == Lane::New && self.batches.get(&id).is_some_and(has_room) => {
                id
            }
            _ => self.new_batch(first_lane),
        };
        self.batch_of.extend(self.members.iter().map(|member| (member.toi, id)));
        let batch =
            self.batches.entry(id).or_insert_with(|| Batch::new(repeat_lane, room.min(2048)));
        batch.own_interval =
            lead_interval.filter(|&interval| interval > self.session.config.urgent_interval);
        batch.extend(self.members.drain(..), &self.entries);
    }

    fn new_batch(&mut self, lane: Lane) -> BatchId {
        let id = self.next_batch;
        self.next_batch.0 += 1;
        let queue = &mut self.lanes[lane.index()];
        if lane == Lane::New {
            queue.push_back(id);
            self.open = Some(id);
        } else {
            queue.insert(queue.partition_point(|&each| each >= self.first_arrival), id);
        }
        id
    }

    fn occupied_lanes(&self) -> impl Iterator<Item = Lane> {
        Lane::ALL.into_iter().filter(|lane| !self.lanes[lane.index()].is_empty())
    }

    fn drop_removed(&mut self, lane: usize) {
        while self.lanes[lane].pop_front_if(|id| !self.batches.contains_key(id)).is_some() {}
    }
}

impl Session {
    fn next_round(&self, batch: &Batch) -> Timestamp {
        match (batch.is_between_rounds(), batch.is_urgent()) {
            (false, _) => Timestamp::MIN,
            (true, true) => {
                batch.started + batch.own_interval.unwrap_or(self.config.urgent_interval)
            }
            (true, false) => batch.started + self.config.repeat_interval,
        }
    }
}
