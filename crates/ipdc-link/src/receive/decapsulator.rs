//! From packets or sections to IP packets, and to the time for which the radio may sleep.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::time::Duration;

use ipdc_wire::Timestamp;

use super::directory::Directory;
use super::observation::{Log, Observation, SeenSection};
use super::stream::{Signalling, Sink, StreamReceiver};
use crate::ip;
use crate::mpe::{self, DATAGRAM_TABLE, PARITY_TABLE};
use crate::packet::{Header, Packet, Pid};
use crate::section::{self, Assembler, Continuity, MAX_SECTION};
use crate::tables::{Content, Table};

/// What a PID costs beside its frame.
const PID_COST: usize = MAX_SECTION + 512;
/// The most PIDs that are followed, whatever the budget.
const MAX_PIDS: usize = 256;
/// A handset that has not heard its INT for this long stays awake for it.
const INT_TIMEOUT: Duration = Duration::from_secs(300);

/// Takes the packets or sections of a transport stream, and hands over the IP packets in it. See the [crate's example](crate).
///
/// An IP packet comes out as soon as its section is whole, unless one before it in its frame has been lost. Then it waits
/// for the repair, which ends with the burst at the latest. Give it the times of a clock that does not jump.
#[derive(Debug)]
pub struct Decapsulator {
    budget: usize,
    pub(super) directory: Directory,
    /// Each with the time and the position at which its section has begun.
    assemblers: BTreeMap<Pid, Assembler<(Timestamp, u64)>>,
    streams: BTreeMap<Pid, (StreamReceiver, Signalling)>,
    /// The addresses that are wanted, each with the PID on which it was last heard. `None` is all.
    groups: Option<BTreeMap<IpAddr, Option<Pid>>>,
    /// The PIDs that have them. `None` unless each has been found.
    wanted: Option<BTreeSet<Pid>>,
    int_heard: Option<Timestamp>,
    now: Timestamp,
    /// The first of the streams' deadlines, since every packet asks.
    deadline: Option<Timestamp>,
    pub(super) position: u64,
    pub(super) log: Log,
}

impl Decapsulator {
    /// One that takes every address, and holds at most `memory` bytes.
    ///
    /// The repair of a frame takes up to 360 bytes for each of its rows. Without that room, the sections that are intact still come out.
    pub fn new(memory: usize) -> Self {
        Self {
            budget: memory,
            directory: Directory::default(),
            assemblers: BTreeMap::new(),
            streams: BTreeMap::new(),
            groups: None,
            wanted: None,
            int_heard: None,
            now: Timestamp::MIN,
            deadline: None,
            position: 0,
            log: Log::default(),
        }
    }

    /// Says which addresses are wanted. Their streams are found through the INT, or else by looking at all. Once each is
    /// found, other streams are passed over. Other addresses of the same streams still come out.
    pub fn set_groups(&mut self, groups: impl IntoIterator<Item = IpAddr>) {
        let earlier = self.groups.take().unwrap_or_default();
        self.groups = Some(
            groups
                .into_iter()
                .map(|group| (group, earlier.get(&group).copied().flatten()))
                .collect(),
        );
        self.choose_streams();
    }

    /// The PIDs whose sections it needs now, in order: those of the tables, and those of the wanted streams. While an address has
    /// not been found, that is every stream of MPE.
    pub fn pids(&self) -> Vec<Pid> {
        let all: BTreeSet<Pid> = self.directory.table_pids().chain(self.stream_pids()).collect();
        all.into_iter().collect()
    }

    /// When the next burst of a wanted stream begins, if nothing that is wanted comes before. The radio must be receiving by then.
    ///
    /// It is `None` during a burst, once a burst is overdue, for a stream that is not sliced, and while a new INT is awaited.
    pub fn sleep_until(&self) -> Option<Timestamp> {
        // Without a PMT, an address that has not been found may be in a stream that has not been heard.
        let is_searching = self.wanted.is_none() && self.directory.mpe_pids().next().is_none();
        if is_searching || self.int_heard.is_some_and(|heard| self.now > heard + INT_TIMEOUT) {
            return None;
        }
        let next_of = |pid: Pid| {
            self.streams.get(&pid).and_then(|(stream, signalling)| stream.next_burst(*signalling))
        };
        // `None` is the least.
        let next = self.stream_pids().map(next_of).min()?;
        next.filter(|&next| next > self.now && !self.directory.lacks_int())
    }

    /// About the longest slicing period of the streams that it follows. A datagram may have waited that long for its burst.
    pub fn period(&self) -> Duration {
        let sliced =
            self.streams.values().filter(|(stream, signalling)| stream.is_sliced(*signalling));
        sliced.map(|(stream, _)| stream.first_wait).max().unwrap_or_default()
    }

    /// When to call [`handle_timeout`](Self::handle_timeout) unless a packet comes first.
    pub const fn poll_timeout(&self) -> Option<Timestamp> {
        self.deadline
    }

    /// The bytes that it holds.
    pub fn memory(&self) -> usize {
        let frames: usize = self
            .streams
            .values()
            .map(|(stream, _)| size_of::<StreamReceiver>() + stream.memory())
            .sum();
        frames
            + self.assemblers.values().map(|each| size_of_val(each) + each.memory()).sum::<usize>()
            + self.directory.memory()
    }

    /// Takes a packet of any PID. One that is flagged, doubled or damaged does no harm.
    pub fn handle_packet(
        &mut self,
        now: Timestamp,
        packet: &Packet,
        deliver: &mut impl FnMut(&[u8]),
    ) {
        self.handle_timeout(now, deliver);
        let (header, payload) = Header::parse(packet);
        if header.is_flagged {
            self.log.note(|| Observation::Flagged);
        } else if let Some(payload) = payload.filter(|_| header.pid != Pid::NULL)
            && let Some(mut assembler) = self.take_assembler(header, payload)
        {
            let arrival = (now, self.position);
            let take =
                &mut |began, section: &[u8]| self.take_section(began, header.pid, section, deliver);
            let continuity = assembler.push((header, payload), arrival, take);
            self.assemblers.insert(header.pid, assembler);
            if continuity != Continuity::InOrder {
                self.log.note(|| Observation::Continuity(continuity));
            }
        }
        self.position += 1;
    }

    /// Takes a whole section with its CRC, as a tuner's section filter gives it. `now` is when it has come.
    pub fn handle_section(
        &mut self,
        now: Timestamp,
        pid: Pid,
        section: &[u8],
        deliver: &mut impl FnMut(&[u8]),
    ) {
        self.handle_timeout(now, deliver);
        if let Some(section) = section::length_of(section).and_then(|length| section.get(..length))
        {
            self.take_section((now, self.position), pid, section, deliver);
        }
    }

    /// Lets time pass. A burst whose last section was lost is closed, and what it has held back comes out.
    #[inline]
    pub fn handle_timeout(&mut self, now: Timestamp, deliver: &mut impl FnMut(&[u8])) {
        self.now = now;
        if self.deadline.is_some_and(|deadline| deadline <= now) {
            self.end_bursts(|_, stream| stream.deadline().is_some_and(|each| each <= now), deliver);
        }
    }

    pub(super) fn end_bursts(
        &mut self,
        is_due: impl Fn(Pid, &StreamReceiver) -> bool,
        deliver: &mut impl FnMut(&[u8]),
    ) {
        let due = self.streams.iter().filter(|&(&pid, (stream, _))| is_due(pid, stream));
        for pid in Vec::from_iter(due.map(|(&pid, _)| pid)) {
            self.with_stream(pid, deliver, |stream, sink| stream.end_burst(sink));
        }
    }

    fn stream_pids(&self) -> impl Iterator<Item = Pid> {
        let all = self
            .wanted
            .is_none()
            .then(|| self.directory.mpe_pids().chain(self.streams.keys().copied()));
        self.wanted.iter().flatten().copied().chain(all.into_iter().flatten())
    }

    fn is_wanted(&self, pid: Pid) -> bool {
        self.wanted.as_ref().is_none_or(|wanted| wanted.contains(&pid))
    }

    /// A PID is followed from the first start of a section that is of use.
    fn take_assembler(
        &mut self,
        header: Header,
        payload: &[u8],
    ) -> Option<Assembler<(Timestamp, u64)>> {
        if let Some(assembler) = self.assemblers.remove(&header.pid) {
            return Some(assembler);
        }
        let table_id =
            *payload.get(1 + usize::from(*payload.first()?)).filter(|_| header.has_start)?;
        let is_mpe =
            [DATAGRAM_TABLE, PARITY_TABLE].contains(&table_id) && self.is_wanted(header.pid);
        // A file of sections in packets may have them behind others, on any PID.
        let is_of_use = is_mpe
            || Table::is_known(header.pid, table_id)
            || (self.log.0.is_some() && !payload.starts_with(&[0, 0, 1]));
        let has_room = self.assemblers.len() < MAX_PIDS && self.room() >= PID_COST;
        (is_of_use && has_room).then(Assembler::new)
    }

    /// What is left of the budget. Each PID counts with its longest section.
    fn room(&self) -> usize {
        let frames: usize = self.streams.values().map(|(stream, _)| stream.memory()).sum();
        let pids = self.streams.len().max(1);
        let sections: usize = self.assemblers.values().map(|each| 128 + each.memory()).sum();
        self.budget.saturating_sub(frames + sections + pids * PID_COST + self.directory.memory())
    }

    fn take_section(
        &mut self,
        (time, position): (Timestamp, u64),
        pid: Pid,
        bytes: &[u8],
        deliver: &mut impl FnMut(&[u8]),
    ) {
        if Table::is_known(pid, bytes[0]) {
            return self.take_table(position, pid, bytes);
        }
        let Some(section) = mpe::Section::parse(bytes).filter(|_| self.is_wanted(pid)) else {
            return;
        };
        // Plain MPE may have a checksum in place of the CRC. The datagram's own then serve.
        let is_intact = if section::has_crc(bytes) {
            section::is_intact(bytes)
        } else {
            ip::is_intact(section.ip_bytes())
        };
        if !is_intact {
            return self
                .log
                .note(|| Observation::Unreadable(pid, "section: has a wrong CRC".to_owned()));
        }
        if !self.streams.contains_key(&pid) {
            if self.streams.len() >= MAX_PIDS || self.room() < PID_COST {
                return;
            }
            self.streams
                .insert(pid, (StreamReceiver::default(), self.directory.signalling_of(pid)));
        }
        let (stream, signalling) = &self.streams[&pid];
        let (signalling, is_first) = (*signalling, !stream.continues(time, &section, *signalling));
        let is_sliced = stream.is_sliced(signalling);
        if is_first {
            self.with_stream(pid, deliver, |stream, sink| stream.end_burst(sink));
        }
        let (positions, mpe::Section { content, real_time, payload }) =
            (position..=self.position, section);
        let parameters =
            if let Signalling::Known(parameters) = signalling { Some(parameters) } else { None };
        let seen = SeenSection {
            positions,
            content,
            real_time,
            length: payload.len(),
            is_first,
            is_sliced,
            parameters,
        };
        self.log.note(|| Observation::Section(pid, seen));
        let room = self.room();
        self.with_stream(pid, deliver, |stream, sink| {
            stream.push((time, &section), (signalling, is_first), room + stream.memory(), sink)
        });
    }

    fn with_stream(
        &mut self,
        pid: Pid,
        deliver: &mut impl FnMut(&[u8]),
        work: impl FnOnce(&mut StreamReceiver, &mut Sink<'_>),
    ) {
        let Self { streams, groups, log, .. } = self;
        let Some((stream, _)) = streams.get_mut(&pid) else { return };
        let mut has_found = false;
        let deliver = &mut |packet: &[u8]| {
            let destination = ip::destination_of(packet);
            if let Some(heard_on) =
                destination.and_then(|address| groups.as_mut()?.get_mut(&address))
            {
                has_found |= heard_on.replace(pid) != Some(pid);
            }
            log.note(|| Observation::Datagram(pid, destination));
            deliver(packet);
        };
        let mut sink = Sink { deliver, outcome: None };
        work(stream, &mut sink);
        if let Some(outcome) = sink.outcome {
            self.log.note(|| Observation::Frame(pid, outcome));
        }
        self.deadline = self.streams.values().filter_map(|(stream, _)| stream.deadline()).min();
        if has_found {
            self.choose_streams();
        }
    }

    fn take_table(&mut self, position: u64, pid: Pid, section: &[u8]) {
        if Table::is_int(section) {
            self.int_heard = Some(self.now);
        }
        let is_held = self.directory.has(section);
        if is_held && self.log.0.is_none() {
            return;
        }
        match Table::parse(section) {
            Ok(Some(table)) => {
                self.log.note(|| Observation::Table(pid, position, table.clone()));
                if !is_held && !matches!(table.content, Content::Sdt { .. } | Content::Tdt { .. }) {
                    let room = (self.room() + self.directory.memory()).min(self.budget / 2);
                    self.directory.insert(pid, table, section, room);
                    self.follow_tables();
                }
            }
            Ok(None) => {}
            Err(error) => self.log.note(|| Observation::Unreadable(pid, error.to_string())),
        }
    }

    fn follow_tables(&mut self) {
        for (&pid, (_, signalling)) in &mut self.streams {
            *signalling = self.directory.signalling_of(pid);
        }
        // A stream may have moved, and is looked for again unless the INT has it.
        self.groups.iter_mut().flatten().for_each(|(_, heard_on)| *heard_on = None);
        self.choose_streams();
    }

    fn choose_streams(&mut self) {
        let Some(groups) = &self.groups else { return };
        let pids_of = |(&group, heard_on): (&IpAddr, &Option<Pid>)| {
            let mut pids = self.directory.pids_of(group);
            pids.extend(heard_on);
            (!pids.is_empty()).then_some(pids)
        };
        let found: Option<Vec<Vec<Pid>>> = groups.iter().map(pids_of).collect();
        self.wanted = found.map(|pids| pids.into_iter().flatten().collect());
        if let Some(wanted) = &self.wanted {
            // One whose burst is under way may yet hold an address that is about to be wanted.
            let unwanted = self.streams.extract_if(.., |pid, (stream, _)| {
                !wanted.contains(pid) && stream.deadline().is_none()
            });
            for (pid, _) in unwanted {
                self.assemblers.remove(&pid);
            }
        }
    }
}
