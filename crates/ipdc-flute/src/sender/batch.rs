use std::time::Duration;

use ipdc_wire::Timestamp;
use ipdc_wire::lanes::Lane;

use super::symbols::Symbols;
use super::{BatchId, Load, Session};
use crate::fec::Layout;
use crate::packet::{FdtExtensions, HeaderWriter};
use crate::{FecScheme, InstanceId, Toi, fdt};

/// A late joiner hears an FDT packet after at most this many packets of its files.
const FILE_PACKETS_PER_FDT_PACKET: usize = 32;

/// A round that seems to take longer is taken for a step of the clock.
const LONGEST_PERIOD: Duration = Duration::from_secs(6 * 3600);

/// A few files and the FDT instance that announces them. A round sends the one, then the others.
#[derive(Debug)]
pub(super) struct Batch {
    files: Vec<Member>,
    /// The `File` elements, in the order of `files`.
    entries: String,
    instance: Option<Instance>,
    /// Where it queues once it has gone out.
    pub(super) repeat_lane: Lane,
    /// The least time between its rounds, where that is longer than its lane's.
    pub(super) own_interval: Option<Duration>,
    pub(super) started: Timestamp,
    first_started: Timestamp,
    /// The first batch that did not yet exist when its last round ended.
    pub(super) horizon: BatchId,
    rounds: u32,
    /// How long the last round took to come again.
    period: Duration,
    step: Step,
    next_file: usize,
    since_announcement: usize,
    announcements: u32,
}

#[derive(Debug)]
pub(super) struct Member {
    pub(super) toi: Toi,
    pub(super) symbols: Symbols,
    pub(super) entry_length: usize,
}

#[derive(Debug)]
struct Instance {
    id: InstanceId,
    expires: Timestamp,
    symbols: Symbols,
    outdated: bool,
}

/// What the next packet is.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Step {
    StartRound,
    StartFdt,
    Fdt,
    File,
}

impl Batch {
    pub(super) fn new(repeat_lane: Lane, entries_capacity: usize) -> Self {
        Self {
            files: Vec::new(),
            entries: String::with_capacity(entries_capacity),
            instance: None,
            repeat_lane,
            own_interval: None,
            started: Timestamp::default(),
            first_started: Timestamp::default(),
            horizon: BatchId::default(),
            rounds: 0,
            period: Duration::ZERO,
            step: Step::StartRound,
            next_file: 0,
            since_announcement: 0,
            announcements: 0,
        }
    }

    pub(super) const fn is_urgent(&self) -> bool {
        matches!(self.repeat_lane, Lane::Urgent(_))
    }

    pub(super) fn entries_length(&self) -> usize {
        self.entries.len()
    }

    pub(super) fn is_empty(&self) -> bool {
        self.files.is_empty()
    }

    pub(super) fn is_between_rounds(&self) -> bool {
        self.step == Step::StartRound
    }

    pub(super) fn symbols(&self, toi: Toi) -> Option<&Symbols> {
        self.files.iter().find(|file| file.toi == toi).map(|file| &file.symbols)
    }

    pub(super) fn is_new(&self) -> bool {
        self.rounds <= u32::from(!self.is_between_rounds())
    }

    /// When its first round began, and how many it has completed.
    pub(super) fn rounds(&self) -> Option<(Timestamp, u32)> {
        let under_way = u32::from(!self.is_between_rounds());
        (self.rounds > 0).then(|| (self.first_started, self.rounds - under_way))
    }

    pub(super) fn extend(&mut self, members: impl Iterator<Item = Member>, entries: &str) {
        self.files.extend(members);
        self.entries.push_str(entries);
    }

    pub(super) fn remove(&mut self, toi: Toi) {
        let Some(index) = self.files.iter().position(|file| file.toi == toi) else { return };
        let start: usize = self.files[..index].iter().map(|file| file.entry_length).sum();
        self.entries.drain(start..start + self.files.remove(index).entry_length);
        self.next_file -= usize::from(index < self.next_file);
        if let Some(instance) = &mut self.instance {
            instance.outdated = true;
        }
        if self.step == Step::File && self.next_file == self.files.len() {
            // A round ends with a packet, and the files that were left have none to give.
            self.step = Step::StartFdt;
        }
    }

    /// Appends the next packet of the round.
    pub(super) fn write_packet(
        &mut self,
        session: &mut Session,
        now: Timestamp,
        out: &mut Vec<u8>,
    ) {
        if self.step == Step::StartRound {
            self.start_round(session, now);
        }
        if self.step == Step::StartFdt {
            self.start_fdt(session, now);
        }
        let instance = self.instance.as_mut().expect("every round starts with its FDT instance");
        if self.step == Step::Fdt {
            let extensions = FdtExtensions {
                instance: instance.id,
                encoding: session.config.fdt_encoding,
                oti: *instance.symbols.layout().oti(),
                sender_time: now.ntp_seconds(),
            };
            let id = instance.symbols.advance();
            session.header.fdt(&extensions, id, out);
            instance.symbols.write(id, out);
            if !instance.symbols.round_is_over() {
                return;
            }
        } else {
            let Member { toi, symbols, .. } = &mut self.files[self.next_file];
            let id = symbols.advance();
            session.header.file(*toi, symbols.layout(), id, out);
            symbols.write(id, out);
            self.next_file += usize::from(symbols.round_is_over());
            self.since_announcement += 1;
        }
        let spacing = FILE_PACKETS_PER_FDT_PACKET * instance.symbols.layout().symbols();
        let wanted_announcements = if session.config.fec == FecScheme::NoCode { 1 } else { 2 };
        self.step = match self.next_file < self.files.len() {
            true if self.since_announcement < spacing => Step::File,
            false if self.announcements >= wanted_announcements => Step::StartRound,
            _ => Step::StartFdt,
        };
    }

    fn start_round(&mut self, session: &Session, now: Timestamp) {
        for file in &mut self.files {
            file.symbols.start_round(self.rounds, &session.config);
        }
        let period = now.since(self.started);
        if self.rounds > 0 && period <= LONGEST_PERIOD {
            self.period = period;
        }
        if self.rounds == 0 {
            self.first_started = now;
        }
        self.rounds = self.rounds.checked_add(1).unwrap_or(1);
        (self.started, self.next_file, self.announcements) = (now, 0, 0);
        self.step = Step::StartFdt;
    }

    fn start_fdt(&mut self, session: &mut Session, now: Timestamp) {
        // Valid for several rounds, and replaced in time, however slow the carousel is.
        let lifetime = session.config.fdt_lifetime.max(4 * self.period);
        // After the clock was set back, `Expires` may lie so far ahead that it reads as past.
        let longest = lifetime.max(4 * LONGEST_PERIOD);
        let serves = |old: &Instance| {
            !old.outdated && (lifetime / 2..=longest).contains(&old.expires.since(now))
        };
        let mut instance = match self.instance.take() {
            Some(old) if serves(&old) => old,
            _ => Instance::new(session, now + lifetime, &self.entries),
        };
        instance.symbols.plan(instance.symbols.layout().symbols());
        self.instance = Some(instance);
        self.announcements += 1;
        self.since_announcement = 0;
        self.step = Step::Fdt;
    }

    /// What a round costs.
    pub(super) fn add_load(&self, session: &Session, load: &mut Load) {
        let sizes = self.files.iter().map(|file| file.symbols.round_size(&session.config));
        let (packets, bytes) = sizes.fold((0, 0), |sum, size| (sum.0 + size.0, sum.1 + size.1));
        let fdt_bytes = session.fdt_frame + self.entries.len();
        let fdt_packets = fdt_bytes.div_ceil(session.config.symbol_length.into());
        let at_least = if session.config.fec == FecScheme::NoCode { 1 } else { 2 };
        let fdts = packets.div_ceil(FILE_PACKETS_PER_FDT_PACKET * fdt_packets).max(at_least);
        let all_packets = packets + fdts * fdt_packets;
        load.files += self.files.len();
        load.packets += all_packets;
        load.bytes += bytes
            + all_packets * session.header.len()
            + fdts * (fdt_bytes + fdt_packets * HeaderWriter::FDT_EXTENSIONS_LEN);
    }
}

impl Instance {
    fn new(session: &mut Session, expires: Timestamp, entries: &str) -> Self {
        let xml = fdt::write::instance(&session.config, expires, entries).into_bytes();
        let data = match session.config.fdt_encoding {
            Some(encoding) => encoding.compress(&xml),
            None => xml,
        };
        let layout = Layout::new(session.config.oti(FecScheme::NoCode, data.len()))
            .expect("No-Code numbers 64 GiB even in the shortest symbols allowed");
        let id = InstanceId(session.next_instance & InstanceId::MASK);
        session.next_instance = id.0 + 1;
        Self { id, expires, symbols: Symbols::new(layout, data.into()), outdated: false }
    }
}
