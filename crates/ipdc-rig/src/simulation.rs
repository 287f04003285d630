use std::net::Ipv4Addr;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;

use ipdc_headend::link::{Encapsulator, Pid};
use ipdc_wire::{FormatError, Timestamp, ip_udp_overhead};

use crate::handset::{Frame, Handset, Tally};
use crate::link::airtime;
use crate::programme::Programme;
use crate::radio::AirPacket;
use crate::{Error, Outcome, Scenario};

/// 2027-01-01T00:00:00Z.
pub(crate) const START: Timestamp = Timestamp::from_unix_seconds(1_798_761_600);

/// How much air is recorded at a time. Each handset then hears it in one go, which suits caches
/// and threads, and a short run never holds more than a few handsets.
const RECORDING_BYTES: usize = 64 << 20;

/// One handset's place in the run.
enum Slot {
    Empty,
    Listening(Box<Handset>),
    Done(Tally),
}

/// Runs a scenario on virtual time, on all cores. `progress` is told the share done, from 0 to 1.
///
/// A packet arrives when its last bit has been sent.
///
/// # Errors
/// If a setting is wrong, or the headend refuses a message.
pub fn simulate(scenario: &Scenario, progress: impl Fn(f64) + Sync) -> Result<Outcome, Error> {
    let start = start_of(scenario);
    let mut programme = Programme::new(scenario, start)?;
    let mut slots: Vec<Slot> = (0..scenario.audience.receivers).map(|_| Slot::Empty).collect();
    let share = |time: Timestamp| time.since(start).as_secs_f64() / scenario.duration.as_secs_f64();
    let link = scenario.headend.transport_stream()?;
    let mut multiplex = link
        .map(|link| Encapsulator::new(&link, start))
        .transpose()?
        .map(|encapsulator| (encapsulator, 0));
    let mut now = start;
    while now < programme.end() {
        let from = now;
        let (frames, packets) = match &mut multiplex {
            Some(multiplex) => (Vec::new(), record_packets(multiplex, &mut programme, &mut now)?),
            None => (record(scenario, &mut programme, &mut now)?, Vec::new()),
        };
        let (queue, done) = (Mutex::new((0..).zip(&mut slots)), AtomicU32::new(0));
        let work = || {
            while let Some((number, slot)) = queue.lock().ok().and_then(|mut queue| queue.next()) {
                let mut handset = match std::mem::replace(slot, Slot::Empty) {
                    Slot::Listening(handset) => handset,
                    _ => Handset::new(scenario, &programme, number)?.into(),
                };
                frames.iter().for_each(|frame| handset.hear(frame, &programme.published));
                packets.iter().for_each(|packet| handset.hear_packet(packet, &programme.published));
                *slot = if now < programme.end() {
                    Slot::Listening(handset)
                } else {
                    Slot::Done(handset.finish(now, &programme.published))
                };
                let part = f64::from(done.fetch_add(1, Ordering::Relaxed) + 1)
                    / f64::from(scenario.audience.receivers);
                progress(share(from) + part * (share(now) - share(from)));
            }
            Ok::<(), FormatError>(())
        };
        std::thread::scope(|scope| {
            let workers: Vec<_> = (0..std::thread::available_parallelism().map_or(1, usize::from))
                .map(|_| scope.spawn(work))
                .collect();
            workers.into_iter().try_for_each(|worker| {
                worker.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
            })
        })?;
    }
    let tallies = slots
        .into_iter()
        .filter_map(|slot| if let Slot::Done(tally) = slot { Some(tally) } else { None });
    Ok(Outcome::new(scenario, &programme, tallies.collect())?)
}

/// With time slicing, the first measured message comes half-way between two bursts, and so has the average wait.
fn start_of(scenario: &Scenario) -> Timestamp {
    let period = scenario.headend.slicing_period();
    let first = scenario
        .traffic
        .iter()
        .find(|each| each.is_measured())
        .map_or(Duration::ZERO, |each| each.at);
    let phase = (START + first).unix_nanos().checked_rem(period.as_nanos() as i64);
    phase.map_or(START, |phase| (START + period / 2).shifted(-phase))
}

/// Runs the headend from `now` on, for one recording.
fn record(
    scenario: &Scenario,
    programme: &mut Programme<'_>,
    now: &mut Timestamp,
) -> Result<Vec<Frame>, FormatError> {
    let source = scenario.headend.source.unwrap_or(Ipv4Addr::LOCALHOST.into());
    let (mut frames, mut bytes, mut datagram) = (Vec::new(), 0, Vec::new());
    while *now < programme.end() && bytes < RECORDING_BYTES {
        programme.play(*now)?;
        datagram.clear();
        let Some((destination, _)) = programme.poll_transmit(*now, &mut datagram) else {
            *now = programme.poll_timeout().max(*now);
            continue;
        };
        let time =
            *now + airtime(datagram.len() + ip_udp_overhead(destination), scenario.headend.bitrate);
        bytes += size_of::<Frame>() + datagram.len();
        frames.push(Frame {
            time,
            source,
            destination,
            payload: bytes::Bytes::copy_from_slice(&datagram),
        });
    }
    Ok(frames)
}

/// Runs the headend and its encapsulator from `now` on, for one recording. `position` counts the packets.
fn record_packets(
    (encapsulator, position): &mut (Encapsulator, u64),
    programme: &mut Programme<'_>,
    now: &mut Timestamp,
) -> Result<Vec<AirPacket>, FormatError> {
    let (mut packets, mut datagram) = (Vec::new(), Vec::new());
    while *now < programme.end() && size_of_val(&packets[..]) < RECORDING_BYTES {
        programme.play(*now)?;
        datagram.clear();
        if let Some((group, priority)) = programme.poll_transmit(*now, &mut datagram) {
            encapsulator.push(
                programme.headend.config().source_on_air(group),
                group,
                &datagram,
                priority,
            )?;
            continue;
        }
        *now = programme.poll_timeout().max(*now);
        encapsulator.handle_timeout(*now);
        while let Some((time, bytes)) = encapsulator.poll_transmit() {
            *position += 1;
            if Pid::of(&bytes) != Pid::NULL {
                packets.push(AirPacket { time, position: *position, bytes });
            }
        }
    }
    Ok(packets)
}
