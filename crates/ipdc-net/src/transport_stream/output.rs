use std::io;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::time::{Duration, Instant};

use ipdc_headend::FormatError;
use ipdc_headend::link::{self, Encapsulator, PACKET_SIZE, Priority};

use super::sink::Sink;
use crate::{Error, Timestamp};

/// Seven packets fit an Ethernet frame, and are what modulators expect.
const BATCH: usize = 7 * PACKET_SIZE;
/// A stream that has fallen further behind does not catch up, but goes on from the present.
const MAX_LAG: Duration = Duration::from_millis(500);
/// An output that takes nothing for this long is out of order.
const STALL_TIMEOUT: Duration = Duration::from_secs(1);
const RETRY_INTERVAL: Duration = Duration::from_millis(250);
/// How often a stream that stands by looks whether it is to go on.
const STANDBY_INTERVAL: Duration = Duration::from_millis(5);
/// The least time between two warnings of one kind.
const WARNING_INTERVAL: Duration = Duration::from_secs(10);

/// Encapsulates datagrams, and feeds a modulator with the transport stream at its constant rate.
///
/// It has a thread of its own, so that no other work makes a burst late. That ends when it is dropped.
///
/// ```no_run
/// use ipdc_headend::link::{Config, Priority, Stream};
///
/// # async fn run() -> Result<(), Box<dyn std::error::Error>> {
/// let (mut config, group) = (Config::default(), "239.255.0.1:4001".parse()?);
/// config.streams.push(Stream::new([group]));
/// let output = ipdc_net::TransportStreamOutput::open(&config)?;
/// output.send_for(std::time::Duration::MAX);
/// output.push("10.0.0.1:4001".parse()?, group, b"Flood", Priority::Urgent)?;
/// output.finish().await?;
/// # Ok(())
/// # }
/// ```
#[derive(Debug)]
pub struct TransportStreamOutput {
    state: Arc<Mutex<State>>,
    name: String,
}

#[derive(Debug)]
struct State {
    encapsulator: Encapsulator,
    /// From when, and for how long, it may send.
    permit: (Instant, Duration),
    /// The packets of the next write so far, and the time of the first.
    batch: (Vec<u8>, Timestamp),
    /// When the write that is under way has begun.
    writing_since: Option<Instant>,
    /// Why the last write has failed.
    failure: Option<io::Error>,
    /// How often it has fallen behind.
    gaps: u64,
}

impl TransportStreamOutput {
    /// Opens [`link::Config::output`]. It stands by until [`send_for`](Self::send_for) is called. A named pipe needs no reader yet.
    ///
    /// # Errors
    /// If the settings are wrong, or the output cannot be opened.
    pub fn open(config: &link::Config) -> Result<Self, Error> {
        let (name, config) = (config.output.to_string(), config.clone());
        let state = Arc::new(Mutex::new(State {
            encapsulator: Encapsulator::new(&config, crate::now()).map_err(Error::Settings)?,
            permit: (Instant::now(), Duration::ZERO),
            batch: Default::default(),
            writing_since: None,
            failure: None,
            gaps: 0,
        }));
        let sink = (!Sink::may_wait(&config.output)).then(|| Sink::open(&config)).transpose();
        let sink =
            sink.map_err(|cause| Error::Output { output: name.clone(), cause: cause.to_string() })?;
        let weak = Arc::downgrade(&state);
        std::thread::Builder::new()
            .name("transport stream".to_owned())
            .spawn(move || run(&weak, &config, sink))?;
        Ok(Self { state, name })
    }

    /// Lets it send from now on for this long, or with zero has it stand by. A sender that hangs thus falls silent by itself,
    /// and leaves the modulator to its successor.
    pub fn send_for(&self, duration: Duration) {
        let mut state = lock(&self.state);
        if !state.may_send() && !duration.is_zero() {
            state.resume();
        }
        state.permit = (Instant::now(), duration);
    }

    /// Has a UDP datagram go in the next burst of its stream.
    ///
    /// # Errors
    /// As for [`Encapsulator::push`].
    pub fn push(
        &self,
        source: SocketAddr,
        destination: SocketAddr,
        payload: &[u8],
        priority: Priority,
    ) -> Result<(), FormatError> {
        lock(&self.state).encapsulator.push(source, destination, payload, priority)
    }

    /// Why the stream is not getting out, if so. It keeps trying. Standard output that has been closed cannot come back, and is [`Error::Io`].
    pub fn fault(&self) -> Option<Error> {
        let state = lock(&self.state);
        let cause = match (&state.failure, state.writing_since) {
            (Some(error), _) if self.name == "-" && error.kind() == io::ErrorKind::BrokenPipe => {
                return Some(Error::Io(error.kind().into()));
            }
            (Some(error), _) => error.to_string(),
            (None, Some(since)) if since.elapsed() > STALL_TIMEOUT => {
                "nothing is reading it".to_owned()
            }
            _ => return None,
        };
        Some(Error::Output { output: self.name.clone(), cause })
    }

    /// Sends what is waiting, in bursts of which the last tells handsets that no other follows.
    ///
    /// # Errors
    /// On a [fault](Self::fault).
    pub async fn finish(&self) -> Result<(), Error> {
        lock(&self.state).encapsulator.finish();
        loop {
            self.fault().map_or(Ok(()), Err)?;
            if lock(&self.state).has_ended() {
                return Ok(());
            }
            tokio::time::sleep(STANDBY_INTERVAL).await;
        }
    }
}

impl State {
    fn may_send(&self) -> bool {
        self.permit.0.elapsed() < self.permit.1
    }

    fn is_finished(&self) -> bool {
        self.encapsulator.is_finished() && self.batch.0.is_empty()
    }

    fn has_ended(&self) -> bool {
        self.writing_since.is_none() && (self.is_finished() || !self.may_send())
    }

    fn resume(&mut self) {
        self.encapsulator.resume(crate::now());
        self.batch.0.clear();
    }

    /// The packets to write now, or else how long to wait.
    fn next_batch(&mut self) -> Result<(Vec<u8>, Timestamp), Duration> {
        if self.failure.is_some() {
            // Only a write tells that it works again. Null packets do no harm, also while another node sends.
            self.resume();
            let mut null = [0xFF; PACKET_SIZE];
            null[..4].copy_from_slice(&[0x47, 0x1F, 0xFF, 0x10]);
            return Ok((null.repeat(BATCH / PACKET_SIZE), crate::now().wall()));
        }
        if !self.may_send() || self.is_finished() {
            return Err(STANDBY_INTERVAL);
        }
        if self.encapsulator.handle_timeout(crate::now()) > MAX_LAG {
            self.resume();
            self.gaps += 1;
        }
        let (bytes, first) = &mut self.batch;
        while bytes.len() < BATCH {
            let missing_bits = 8 * (BATCH - bytes.len()) as u64;
            let wait =
                Duration::from_nanos(missing_bits * 1_000_000_000 / self.encapsulator.bitrate());
            let (time, packet) = self.encapsulator.poll_transmit().ok_or(wait)?;
            if bytes.is_empty() {
                *first = time;
            }
            bytes.extend(packet);
        }
        Ok(std::mem::take(&mut self.batch))
    }
}

fn run(shared: &Weak<Mutex<State>>, config: &link::Config, mut sink: Option<Sink>) {
    let (mut warnings, mut checked) = (Warnings::default(), Instant::now());
    while let Some(shared) = shared.upgrade() {
        let (next, counts) = {
            let mut state = lock(&shared);
            let next = state.next_batch();
            state.writing_since = next.is_ok().then(Instant::now);
            (next, (state.encapsulator.dropped(), state.gaps))
        };
        warnings.update(counts);
        let (packets, time) = match next {
            Ok(batch) => batch,
            Err(wait) => {
                std::thread::sleep(wait);
                continue;
            }
        };
        if checked.elapsed() > RETRY_INTERVAL {
            checked = Instant::now();
            sink.take_if(|sink| sink.has_been_moved(&config.output));
        }
        let written = sink.take().map_or_else(|| Sink::open(config), Ok).and_then(|mut open| {
            open.write(time, &packets)?;
            sink = Some(open);
            Ok(())
        });
        let mut state = lock(&shared);
        (state.writing_since, state.failure) = (None, written.err());
        drop(state);
        if sink.is_none() {
            std::thread::sleep(RETRY_INTERVAL);
        }
    }
}

#[derive(Debug, Default)]
struct Warnings {
    /// The dropped datagrams and the gaps that have been told, and when.
    told: (u64, u64),
    last: Option<Instant>,
}

impl Warnings {
    fn update(&mut self, (dropped, gaps): (u64, u64)) {
        if (dropped, gaps) == self.told
            || self.last.is_some_and(|last| last.elapsed() < WARNING_INTERVAL)
        {
            return;
        }
        if gaps > self.told.1 {
            tracing::warn!(
                "the transport stream has a gap: its reader or this machine was too slow"
            );
        } else {
            tracing::warn!(
                "{} datagrams came faster than their stream's bitrate, and were dropped",
                dropped - self.told.0
            );
        }
        (self.told, self.last) = ((dropped, gaps), Some(Instant::now()));
    }
}

fn lock(state: &Mutex<State>) -> MutexGuard<'_, State> {
    state.lock().unwrap_or_else(PoisonError::into_inner)
}
