//! From the headend through bursts to a handset whose radio sleeps whenever it may.

use ipdc_headend::link::{Encapsulator, Packet, Pid};

use super::*;

struct Multiplex {
    headend: Headend,
    encapsulator: Encapsulator,
    now: Timestamp,
    packets: Vec<(Timestamp, Packet)>,
    bytes: usize,
}

impl Multiplex {
    fn new(config: &str) -> Self {
        let config: Config = toml::from_str(config).unwrap();
        let encapsulator =
            Encapsulator::new(&config.transport_stream().unwrap().unwrap(), START).unwrap();
        Self {
            headend: Headend::new(config, START).unwrap(),
            encapsulator,
            now: START,
            packets: Vec::new(),
            bytes: 0,
        }
    }

    fn publish(&mut self, draft: Draft) -> MessageKey {
        self.headend.publish(self.now, draft).unwrap().message.key
    }

    fn until(&mut self, second: f64) -> &mut Self {
        while self.now < START + seconds(second) {
            let mut payload = Vec::new();
            if let Some((group, priority)) =
                self.headend.poll_transmit_with_priority(self.now, &mut payload)
            {
                self.bytes += payload.len() + 28;
                self.encapsulator
                    .push(self.headend.config().source_on_air(group), group, &payload, priority)
                    .unwrap();
                continue;
            }
            let next = self.headend.poll_timeout().unwrap();
            assert!(
                next > self.now,
                "the headend asks to be polled again at once, and has nothing"
            );
            self.now = next.min(START + seconds(second));
            self.encapsulator.handle_timeout(self.now);
            self.packets.extend(
                std::iter::from_fn(|| self.encapsulator.poll_transmit())
                    .filter(|each| Pid::of(&each.1) != Pid::NULL),
            );
        }
        assert_eq!(self.encapsulator.dropped(), 0);
        self
    }

    /// The second in which each message becomes active, on a handset whose clock reads `wall` at each time.
    fn heard(
        &self,
        config: ipdc_receiver::Config,
        wall: impl Fn(Timestamp) -> Timestamp,
        mut is_lost: impl FnMut(Timestamp) -> bool,
    ) -> Vec<(MessageKey, f64)> {
        let reading = |time| Now::new(wall(time), time.since(START));
        let (mut receiver, mut active, mut asleep_until) =
            (Receiver::new(config, reading(START)), Vec::new(), START);
        for &(time, packet) in &self.packets {
            if time < asleep_until || is_lost(time) {
                continue;
            }
            receiver.handle_transport_stream(reading(time), &packet);
            assert!(receiver.memory() <= receiver.limits().memory);
            while let Some(event) = receiver.poll_event() {
                if let EventKind::Active(message) = event.kind {
                    active.push((message.key, time.since(START).as_secs_f64()));
                }
            }
            asleep_until = time
                + receiver.sleep_until().map_or(Duration::ZERO, |until| until.since(wall(time)));
        }
        active
    }

    fn active_at(&self, key: MessageKey) -> f64 {
        self.heard(Default::default(), |time| time, |_| false)
            .into_iter()
            .find(|each| each.0 == key)
            .unwrap()
            .1
    }
}

fn full_carousel(config: &str) -> Multiplex {
    let mut air = Multiplex::new(config);
    for length in 2000..2060 {
        air.publish(Draft::new(QUIZ).payload(noise(length)));
    }
    air.publish(Draft::new(ALERT).payload(noise(9000)));
    air
}

#[test]
fn an_emergency_is_whole_at_the_head_of_the_next_burst_however_soon_that_is() {
    // Bursts begin 20 ms after each second, and a full one lasts 75 ms.
    for (published, length, latest) in
        [(5.1, 2000, 6.045), (6.019, 2000, 6.045), (6.019, 20_000, 6.085)]
    {
        let mut air = full_carousel("[link]");
        let key = air.until(published).publish(Draft::new(ALERT).payload(noise(length)));
        let active = air.until(12.0).active_at(key);
        assert!((6.02..latest).contains(&active), "{length} bytes at {published}: {active}");
        // What it has sent ahead of its time, it makes up for.
        assert!(air.bytes <= 12 * 32_000 + 1500, "{}", air.bytes);
    }
}

#[test]
fn a_short_emergency_overtakes_a_long_one_that_fills_several_bursts() {
    let mut air = full_carousel("[link]");
    air.until(5.5).publish(Draft::new(ALERT).payload(noise(200_000)));
    let key = air.until(6.019).publish(text(ALERT, "Quake"));
    assert!(air.until(8.0).active_at(key) < 6.045);
}

#[test]
fn a_handset_follows_the_bootstrap_session_into_another_stream_on_either_ip_version() {
    for (bootstrap, channel, esg) in [
        ("224.0.23.14:9214", "239.255.0.1:4001", "239.255.0.3:4003"),
        ("[ff05::12d]:9214", "[ff15::1]:4001", "[ff15::3]:4003"),
    ] {
        let mut air = Multiplex::new(&format!(
            "bootstrap.address = '{bootstrap}'\nchannel = [{{ name = 'a', flute = '{channel}' }}]\nprovider = [{{ id = 1, name = 'a', esg = '{esg}' }}]
            link.stream = [{{ groups = ['{channel}'], period = '300ms' }}, {{ period = '2s', bitrate = '16k' }}, {{ groups = ['239.1.1.1:5000'] }}]"
        ));
        let key = air.until(3.0).publish(text(ALERT, "Flood"));
        let config = ipdc_receiver::Config::new().bootstrap([bootstrap.parse().unwrap()]);
        let heard = air.until(4.0).heard(config, |time| time, |_| false);
        assert!(matches!(heard[..], [(active, ..3.35)] if active == key), "{heard:?}");
    }
}

#[test]
fn a_handset_wakes_on_time_through_a_step_of_its_clock() {
    let mut air = Multiplex::new("[link]");
    let key = air.until(4.5).publish(text(ALERT, "Flood"));
    air.until(7.0);
    for step in [-3600, 3600] {
        let wall = |time: Timestamp| {
            time.shifted(if time > START + seconds(2.5) { step * 1_000_000_000 } else { 0 })
        };
        assert_eq!(air.heard(Default::default(), wall, |_| false), [(key, air.active_at(key))]);
    }
}

#[test]
fn the_largest_frames_are_repaired_within_two_mebibytes() {
    let mut air = Multiplex::new("bitrate = '1500k'\n[[link.stream]]\nrows = 1024");
    let key = air.publish(Draft::new(ALERT).payload(noise(400_000)));
    let mut limits = Limits::default();
    limits.memory = 2 << 20;
    let mut count = 0;
    let fades = |_| {
        count += 1;
        count % 200 > 190
    };
    let heard =
        air.until(4.0).heard(ipdc_receiver::Config::new().limits(limits), |time| time, fades);
    assert!(
        matches!(heard[..], [(active, second)] if active == key && second < air.active_at(key) + 0.2),
        "{heard:?}"
    );
}

#[test]
fn the_wait_for_a_burst_is_not_taken_for_a_clock_that_is_behind() {
    let mut air = Multiplex::new("bitrate = '64k'\n[[link.stream]]\nperiod = '10s'");
    let mut draft = text(ALERT, "Flood");
    draft.launch_at = Some(START + seconds(45.0));
    air.until(3.0).publish(draft);
    air.until(70.0);
    // One handset has been on all along, and the others come on just before a burst.
    for joined in [0.0, 9.0, 39.0].map(|second| START + seconds(second)) {
        let (mut receiver, mut launches) = (Receiver::new(Default::default(), joined), Vec::new());
        for (time, packet) in air.packets.iter().filter(|each| each.0 >= joined) {
            receiver.handle_transport_stream(*time, packet);
            launches.extend(
                std::iter::from_fn(|| receiver.poll_event())
                    .filter(|each| each.kind.name() == "active")
                    .map(|each| each.time.since(START)),
            );
        }
        assert!(
            matches!(launches[..], [launch] if (seconds(45.0)..seconds(48.1)).contains(&launch)),
            "{joined}: {launches:?}"
        );
    }
}

#[test]
fn settings_that_would_lose_datagrams_are_refused() {
    for (config, expected) in [
        (
            "[[link.stream]]\nbitrate = '100k'",
            "link.stream.bitrate: 100000 is less than the headend's bitrate of 256000",
        ),
        ("bitrate = '3M'\n[link]", "link.stream.bitrate: 2048000 is less than"),
        ("[[link.stream]]\n[[link.stream]]", "link.stream.groups: must name at least one"),
    ] {
        let error = Headend::new(toml::from_str(config).unwrap(), START).unwrap_err().to_string();
        assert!(error.starts_with(expected), "{error}");
    }
    let long_symbols: Config = toml::from_str(
        "[[channel]]\nname = 'a'\nflute = '239.1.1.1:1'\nsymbol_length = 8000\n[link]",
    )
    .unwrap();
    assert!(long_symbols.check_mtu(65_536).unwrap_err().to_string().contains("4080"));
}

#[test]
fn an_emergency_that_is_ended_while_it_waits_for_its_burst_never_sounds() {
    let rtp = "[[channel]]\nname = 'a'\nrtp.address = '239.255.0.2:5004'\n[link]";
    for (config, action, length) in [
        ("[link]", Action::Cancel, 50),
        ("[link]", Action::Remove, 9000),
        (rtp, Action::Cancel, 50),
    ] {
        let mut air = Multiplex::new(config);
        let mistake = air.until(2.1).publish(Draft::new(ALERT).payload(noise(length)));
        let other = air.until(2.2).publish(text(ALERT, "Quake"));
        air.until(2.4).publish(text(ALERT, "Corrected").id(mistake.id));
        air.until(2.6).publish(Draft::act(mistake, action));
        let handset =
            ipdc_receiver::Config::new().session(air.headend.session_description(None).unwrap());
        let heard = air.until(6.0).heard(handset, |time| time, |_| false);
        assert!(
            matches!(heard[..], [(active, ..3.1)] if active == other),
            "{config}, {action:?}: {heard:?}"
        );
    }
}
