//! A transport stream from a file or a pipe.

use ipdc_wire::Timestamp;

use super::Decapsulator;
use super::analysis::Analysis;
use super::clock::StreamClock;
use super::directory::Directory;
use super::observation::Log;
use super::report::{RateSource, Report};
use crate::packet::{PACKET_SIZE, Rate};
use crate::{Framer, Packet};

/// DVB-T's highest. A clock that is too slow is put right by the times in the stream.
const UNKNOWN_RATE: Rate = Rate(31_668_449);
const MEMORY: usize = 64 << 20;

/// Reads the IP packets of a recorded transport stream, each with its time.
///
/// The rate is that of the NIT, unless the bursts show a higher one. The time is that of the TDTs. To find both,
/// it reads ahead before it gives anything.
///
/// ```
/// # let file: Vec<u8> = Vec::new();
/// let mut recording = ipdc_link::Recording::new(ipdc_link::Timestamp::default(), 32 << 20);
/// let mut print = |time, ip: &[u8]| println!("{time}: {:?}", ipdc_link::udp_in(ip));
/// for piece in file.chunks(4096) {
///     recording.push(piece, &mut print);
/// }
/// recording.finish(&mut print);
/// ```
#[derive(Debug)]
pub struct Recording {
    reader: Reader,
    /// While it reads ahead: the bytes so far, and how many it may keep.
    ahead: Option<(Vec<u8>, usize)>,
    start: Timestamp,
    rate_source: RateSource,
}

#[derive(Debug)]
struct Reader {
    framer: Framer,
    decapsulator: Decapsulator,
    clock: StreamClock,
    analysis: Option<Analysis>,
    packets: u64,
    /// The IP packets of the last packet, which wait for what that says of the time.
    ready: Vec<Vec<u8>>,
}

impl Recording {
    /// One that reads at most `ahead` bytes ahead. If those have no TDT, it begins at `start`.
    pub fn new(start: Timestamp, ahead: usize) -> Self {
        let reader = Reader::new(
            StreamClock::new(UNKNOWN_RATE, Timestamp::default(), false),
            Directory::default(),
        );
        Self { reader, ahead: Some((Vec::new(), ahead)), start, rate_source: RateSource::Unknown }
    }

    /// Takes the next bytes, and hands over the IP packets that are now known with their times.
    pub fn push(&mut self, bytes: &[u8], deliver: &mut impl FnMut(Timestamp, &[u8])) {
        let Some((kept, limit)) = &mut self.ahead else { return self.reader.push(bytes, deliver) };
        kept.extend_from_slice(bytes);
        self.reader.push(bytes, &mut |_, _| {});
        let Reader { clock, decapsulator, .. } = &self.reader;
        if kept.len() >= *limit
            || (clock.tdts.len() > 3
                && decapsulator.directory.terrestrial().is_some()
                && clock.rate_by_bursts().is_some())
        {
            self.begin(deliver);
        }
    }

    /// Says that the recording has ended, and hands over what has been held back.
    pub fn finish(&mut self, deliver: &mut impl FnMut(Timestamp, &[u8])) {
        self.begin(deliver);
        let Reader { decapsulator, ready, .. } = &mut self.reader;
        decapsulator.end_bursts(|_, _| true, &mut |packet| ready.push(packet.to_vec()));
        self.reader.hand_over(deliver);
    }

    /// The time of the last packet. It is `start` while it reads ahead.
    pub fn time(&self) -> Timestamp {
        if self.ahead.is_some() {
            self.start
        } else {
            self.reader.clock.time_of(self.reader.decapsulator.position)
        }
    }

    /// What has been found in it.
    #[doc(hidden)]
    pub fn report(&self) -> Report {
        let Reader { framer, clock, analysis, packets, decapsulator, .. } = &self.reader;
        let mut report = analysis
            .as_ref()
            .map(|each| each.report(&decapsulator.directory, clock))
            .unwrap_or_default();
        (report.packets, report.packet_size, report.skipped_bytes) =
            (*packets, framer.size(), framer.skipped());
        (report.bitrate, report.bitrate_from) = (clock.rate.0, self.rate_source);
        (report.start, report.duration_s) =
            (self.start, self.time().since(self.start).as_millis() as f64 / 1e3);
        report.has_tdt = !clock.tdts.is_empty();
        report
    }

    /// Stops reading ahead, and hands over what it has read. Call it when a live stream has waited long enough.
    pub fn begin(&mut self, deliver: &mut impl FnMut(Timestamp, &[u8])) {
        let Some((bytes, _)) = self.ahead.take() else { return };
        // All is read again, now with the right clock and with the tables.
        let (directory, by_bursts) =
            (self.reader.decapsulator.directory.clone(), self.reader.clock.rate_by_bursts());
        let of_nit = directory.terrestrial().and_then(|each| each.bitrate()).map(Rate);
        // Bursts show too low a rate where packets have been left out, and are right only within a step.
        let rate;
        (rate, self.rate_source) = match (of_nit, by_bursts) {
            (Some(nit), Some(bursts)) if bursts.0 > nit.0 + nit.0 / 16 => {
                (bursts, RateSource::Bursts)
            }
            (Some(nit), _) => (nit, RateSource::Nit),
            (None, Some(bursts)) => (bursts, RateSource::Bursts),
            (None, None) => (UNKNOWN_RATE, RateSource::Unknown),
        };
        let has_gaps = by_bursts.is_some_and(|bursts| bursts.0 < rate.0 - rate.0 / 16);
        let mut by_tdts =
            Reader::new(StreamClock::new(rate, Timestamp::default(), false), directory.clone());
        by_tdts.push(&bytes, &mut |_, _| {});
        let start_by_tdt = by_tdts.clock.start_by_tdts(has_gaps);
        self.start = start_by_tdt.unwrap_or(self.start);
        self.reader =
            Reader::new(StreamClock::new(rate, self.start, start_by_tdt.is_some()), directory);
        self.reader.analysis = Some(Analysis::default());
        self.reader.push(&bytes, deliver);
    }
}

impl Reader {
    fn new(clock: StreamClock, directory: Directory) -> Self {
        let mut decapsulator = Decapsulator::new(MEMORY);
        (decapsulator.directory, decapsulator.log) = (directory, Log(Some(Vec::new())));
        Self {
            framer: Framer::default(),
            decapsulator,
            clock,
            analysis: None,
            packets: 0,
            ready: Vec::new(),
        }
    }

    fn push(&mut self, bytes: &[u8], deliver: &mut impl FnMut(Timestamp, &[u8])) {
        let mut framer = std::mem::take(&mut self.framer);
        framer.push_counting(bytes, &mut |packet, skipped| self.take(packet, skipped, deliver));
        self.framer = framer;
    }

    fn take(
        &mut self,
        packet: &Packet,
        skipped_bytes: u64,
        deliver: &mut impl FnMut(Timestamp, &[u8]),
    ) {
        // A packet without its sync byte has taken its time too.
        self.decapsulator.position = self.packets + skipped_bytes / PACKET_SIZE as u64;
        self.packets += 1;
        // Frames are timed by a clock that never jumps.
        let steady = Timestamp::default() + self.clock.rate.time_of(self.decapsulator.position);
        self.decapsulator
            .handle_packet(steady, packet, &mut |packet| self.ready.push(packet.to_vec()));
        self.hand_over(deliver);
    }

    fn hand_over(&mut self, deliver: &mut impl FnMut(Timestamp, &[u8])) {
        for observation in self.decapsulator.log.0.iter_mut().flat_map(|log| log.drain(..)) {
            self.clock.observe(&observation);
            if let Some(analysis) = &mut self.analysis {
                analysis.observe(observation, &self.clock);
            }
        }
        for packet in self.ready.drain(..) {
            deliver(self.clock.time_of(self.decapsulator.position), &packet);
        }
    }
}
