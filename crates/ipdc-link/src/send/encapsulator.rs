//! The multiplex: which table or stream gets each position.

use std::net::SocketAddr;
use std::time::Duration;

use ipdc_wire::{FormatError, Now, Timestamp, ip_udp_overhead};

use super::layout::Layout;
use super::signalling::{self, Repeated, TDT_INTERVAL};
use super::stream::StreamSender;
use super::{Config, Priority};
use crate::packet::{Packet, Pid, Rate, null_packet};
use crate::section::SectionWriter;
use crate::{MAX_DATAGRAM, ip};

/// Turns UDP datagrams into a transport stream of constant rate, with its tables. See the [crate's example](crate).
///
/// [`push`](Self::push) datagrams as they come. Call [`handle_timeout`](Self::handle_timeout) as time passes, and then
/// [`poll_transmit`](Self::poll_transmit) until it returns `None`. All times in the stream follow from the positions of its
/// packets, so it does not matter how often that is done.
#[derive(Debug)]
pub struct Encapsulator {
    rate: Rate,
    tables: Vec<TableSender>,
    streams: Vec<StreamSender>,
    /// Positions count packets since 1970. This is the next one, and the first that is not yet due.
    position: u64,
    due: u64,
    /// The reading from which the positions follow the monotonic clock.
    origin: Now,
    /// How far the wall clock has jumped since, in nanoseconds.
    wall_step: i64,
    next_id: u16,
    is_finishing: bool,
}

#[derive(Debug)]
struct TableSender {
    table: Repeated,
    writer: SectionWriter,
    due: u64,
}

impl Encapsulator {
    /// A stream that begins at `now`.
    ///
    /// # Errors
    /// If a setting is out of range, or the streams do not fit the rate.
    pub fn new(config: &Config, now: impl Into<Now>) -> Result<Self, FormatError> {
        let (layout, now) = (Layout::of(config)?, now.into());
        let table_sender =
            |table: Repeated| TableSender { writer: SectionWriter::new(table.pid), table, due: 0 };
        let mut encapsulator = Self {
            rate: layout.rate,
            tables: signalling::tables(config, &layout).into_iter().map(table_sender).collect(),
            streams: layout.streams.into_iter().map(StreamSender::new).collect(),
            position: 0,
            due: 0,
            origin: now,
            wall_step: 0,
            next_id: 0,
            is_finishing: false,
        };
        encapsulator.resume(now);
        Ok(encapsulator)
    }

    /// Goes on at `now` after a gap, as a successor would: with the tables, the next whole burst, and packets that say that
    /// their counters have jumped. The datagrams that have been waiting are dropped, since a warning among them may be over.
    pub fn resume(&mut self, now: impl Into<Now>) {
        (self.origin, self.wall_step) = (now.into(), 0);
        self.position = self.rate.packets_in(self.origin.wall().since(Timestamp::default()));
        self.due = self.position;
        for sender in &mut self.tables {
            (sender.writer, sender.due) = (SectionWriter::new(sender.table.pid), self.position);
        }
        for stream in &mut self.streams {
            stream.start_at(self.position, self.rate);
        }
    }

    /// The stream's bits a second.
    pub const fn bitrate(&self) -> u64 {
        self.rate.0
    }

    /// Has a UDP datagram wait for the next burst of its stream. When three bursts are waiting, the oldest datagrams of the
    /// lowest priority are [dropped](Self::dropped).
    ///
    /// # Errors
    /// If no stream has its destination, or it is longer than [`MAX_DATAGRAM`] with its headers.
    pub fn push(
        &mut self,
        source: SocketAddr,
        destination: SocketAddr,
        payload: &[u8],
        priority: Priority,
    ) -> Result<(), FormatError> {
        let stream =
            self.streams.iter_mut().find(|each| each.layout.groups.contains(&destination.ip()));
        let stream = stream.ok_or_else(|| {
            FormatError::new(
                "datagram",
                format!("is for {}, which no stream has", destination.ip()),
            )
        })?;
        if payload.len() + ip_udp_overhead(destination) > MAX_DATAGRAM {
            return Err(FormatError::new(
                "datagram",
                format!(
                    "is for {destination}, and longer than the 4,080 bytes that a section holds"
                ),
            ));
        }
        self.next_id = self.next_id.wrapping_add(1);
        stream.queue.push(ip::emit(source, destination, payload, self.next_id)?, priority);
        Ok(())
    }

    /// How many datagrams have found no room, since they came faster than their stream's bitrate.
    pub fn dropped(&self) -> u64 {
        self.streams.iter().map(|each| each.queue.dropped).sum()
    }

    /// Lets the packets up to `now` be due. Returns how long the first of them has been so.
    pub fn handle_timeout(&mut self, now: impl Into<Now>) -> Duration {
        let now = now.into();
        let steady = self
            .origin
            .wall()
            .shifted(now.monotonic_nanos().saturating_sub(self.origin.monotonic_nanos()));
        let step = now.wall().nanos_after(steady);
        // Two clocks cannot be read at one instant.
        if step.abs_diff(self.wall_step) > 20_000_000 {
            self.wall_step = step;
        }
        self.due = self.due.max(
            self.rate.packets_in(steady.since(Timestamp::default()) + Duration::from_nanos(1)),
        );
        self.rate.time_of(self.due - self.position)
    }

    /// Ends the stream: each burst that leaves no datagram waiting says that it is the last.
    pub const fn finish(&mut self) {
        self.is_finishing = true;
    }

    /// Whether the last burst after [`finish`](Self::finish) is out.
    pub fn is_finished(&self) -> bool {
        self.is_finishing
            && self.streams.iter().all(StreamSender::has_ended)
            && self.tables.iter().all(|each| !each.writer.is_busy())
    }

    /// The next packet that is due, with its time.
    pub fn poll_transmit(&mut self) -> Option<(Timestamp, Packet)> {
        if self.position == self.due {
            return None;
        }
        let time = self.time_of(self.position);
        let packet =
            self.first_of_burst().or_else(|| self.of_table(time)).or_else(|| self.of_stream());
        self.position += 1;
        Some((time, packet.unwrap_or_else(null_packet)))
    }

    fn time_of(&self, position: u64) -> Timestamp {
        (Timestamp::default() + self.rate.time_of(position)).shifted(self.wall_step)
    }

    /// This position has been announced, so nothing else may have it.
    fn first_of_burst(&mut self) -> Option<Packet> {
        let stream = self.streams.iter_mut().find(|each| each.next_start == Some(self.position))?;
        stream.begin_burst(self.position, self.rate, self.is_finishing);
        stream.write(self.position, self.rate)
    }

    fn of_table(&mut self, time: Timestamp) -> Option<Packet> {
        let (position, rate) = (self.position, self.rate);
        let TableSender { table, writer, due } =
            self.tables.iter_mut().find(|each| each.writer.is_busy() || each.due <= position)?;
        let mut section = None;
        if !writer.is_busy() {
            let mut wait = table.interval;
            if table.pid == Pid::TDT {
                // It has only whole seconds, and so is sent as one begins.
                table.section = signalling::tdt(time);
                wait =
                    (Timestamp::from_unix_seconds(time.unix_seconds()) + TDT_INTERVAL).since(time);
            }
            (section, *due) = (Some(table.section.clone()), position + rate.packets_in(wait));
        }
        writer.write(|| section.take())
    }

    /// Plain MPE goes first, since it takes only its own share.
    fn of_stream(&mut self) -> Option<Packet> {
        let (position, rate) = (self.position, self.rate);
        [false, true].into_iter().find_map(|is_sliced| {
            let mut streams =
                self.streams.iter_mut().filter(|each| each.layout.slicing.is_some() == is_sliced);
            streams.find_map(|each| each.write(position, rate))
        })
    }
}
