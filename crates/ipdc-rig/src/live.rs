use std::net::SocketAddr;
use std::time::Duration;

use bytes::Bytes;
use ipdc_net::{Datagram, Group, Interface, MulticastReceiver, MulticastSender};

use crate::handset::{Frame, Handset};
use crate::programme::Programme;
use crate::{Error, FormatError, Outcome, Scenario};

/// Runs a scenario in real time, through multicast sockets on loopback.
///
/// One socket for each group serves the whole audience, and each handset has its own link behind
/// it. Loopback takes no airtime, so times are shorter than simulated ones by about one packet's.
///
/// # Errors
/// If a setting is wrong, the headend refuses a message, or a socket fails.
pub async fn run_live(scenario: &Scenario, progress: impl Fn(f64)) -> Result<Outcome, Error> {
    if scenario.headend.link.is_some() {
        return Err(FormatError::new(
            "headend.link",
            "a transport stream is only simulated, not run live",
        )
        .into());
    }
    let (interface, config) = (Interface::loopback()?, &scenario.headend);
    let mut sender = MulticastSender::open(&interface, config.bootstrap.address.is_ipv6(), 1)?;
    let mut sockets = MulticastReceiver::new(interface);
    let channel = config.channel(None).into_iter().flat_map(|channel| {
        let rtp = channel.rtp.as_ref().map(|rtp| rtp.address);
        [channel.flute, rtp, rtp.map(|at| SocketAddr::new(at.ip(), at.port().wrapping_add(1)))]
    });
    let mut programme = Programme::new(scenario, ipdc_net::now().wall())?;
    channel
        .flatten()
        .chain([config.bootstrap.address])
        .try_for_each(|address| sockets.join(Group::new(address)))?;
    let handsets =
        (0..scenario.audience.receivers).map(|number| Handset::new(scenario, &programme, number));
    let mut handsets = handsets.collect::<Result<Vec<_>, _>>()?;

    let origin = ipdc_net::now();
    let clock = || {
        origin.wall()
            + Duration::from_nanos(
                (ipdc_net::now().monotonic_nanos() - origin.monotonic_nanos()).unsigned_abs(),
            )
    };
    while clock() < programme.end() {
        let now = clock();
        programme.play(now)?;
        sender.send_all(|buffer| Some(programme.poll_transmit(now, buffer)?.0)).await?;
        progress(now.since(programme.start).as_secs_f64() / scenario.duration.as_secs_f64());
        let hear = |Datagram { source, destination, payload, .. }: Datagram<'_>| {
            let frame = Frame {
                time: clock(),
                source,
                destination,
                payload: Bytes::copy_from_slice(payload),
            };
            handsets.iter_mut().for_each(|handset| handset.hear(&frame, &programme.published));
        };
        tokio::select! {
            biased;
            received = sockets.receive(hear) => received?,
            () = tokio::time::sleep(programme.poll_timeout().since(clock())) => {}
        }
    }
    let tallies =
        handsets.into_iter().map(|handset| handset.finish(clock(), &programme.published)).collect();
    Ok(Outcome::new(scenario, &programme, tallies)?)
}
