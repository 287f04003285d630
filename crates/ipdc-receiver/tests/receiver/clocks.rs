//! A handset whose clock is wrong. `Bench::now` is its clock, and the sender's reads `START` at first.

use Action::{Cancel, Launch};

use super::rtp::extension;
use super::*;

const YEAR: i64 = 365 * 86_400;
const ERRORS: [i64; 7] = [0, -3, -300, 3600, -26 * YEAR, -56 * YEAR, 80 * YEAR];

/// A bench whose clock is `error` seconds ahead of the sender's.
fn wrong_by(error: i64) -> Bench {
    let mut bench = Bench::new(Config::new());
    bench.set_clock(error, 0);
    bench
}

impl Bench {
    /// Lets the sender's clock reach `second`.
    fn set_clock(&mut self, error: i64, second: u32) -> &mut Self {
        self.now = at(second.into()).shifted(error * 1_000_000_000);
        self.receiver.handle_timeout(self.now);
        self
    }

    /// An empty FDT packet with EXT_TIME (RFC 5651, 5.2.2).
    fn ext_time(&mut self, host: u8, second: u32) -> &mut Self {
        let header = [0x10, 0x10, 5, 0, 0, 0, 0, 0, 0, 2, 0, 0, 2, 2, 0x80, 0];
        let packet = [&header[..], &ntp(second).to_be_bytes()].concat();
        let datagram = Datagram::new([127, 0, 0, host].into(), CHANNEL.parse().unwrap(), &packet);
        self.receiver.handle_datagram(self.now, datagram);
        self
    }

    /// The events, each with its second on the sender's clock.
    fn told(&mut self, error: i64) -> Vec<String> {
        let events = std::iter::from_fn(|| self.receiver.poll_event());
        let line = |event: Event| {
            format!(
                "{} {}",
                event.time.unix_seconds() - error - START.unix_seconds(),
                event.kind.name()
            )
        };
        events.filter(|event| event.kind.message().is_some()).map(line).collect()
    }
}

/// Launched a minute ago for 90 s, as a CAP alert is.
fn running() -> String {
    format!(r#"launch_time="{}" active_time="90000""#, ntp(0) - 60)
}

#[test]
fn a_launch_time_is_read_against_ext_time_and_against_a_servers_date() {
    for error in ERRORS {
        let mut by_air = wrong_by(error);
        by_air.ext_time(1, 0);
        let mut by_poll = wrong_by(error);
        by_poll.receiver.handle_server_time(by_poll.now, START);
        for bench in [&mut by_air, &mut by_poll] {
            let told = bench.act(1, Launch, &running()).set_clock(error, 60).told(error);
            assert_eq!(told, ["0 loaded", "0 active", "30 cancelled"], "{error}");
        }
    }
}

#[test]
fn on_rtp_nothing_waits_for_a_wrong_clock_and_nothing_sounds_after_its_cancel() {
    for error in ERRORS {
        let mut bench = wrong_by(error);
        bench.report(0, 0).trigger(0, 1, Launch, &extension(3, 0));
        bench.set_clock(error, 10).trigger(10_000, 2, Cancel, &[]).set_clock(error, 4000);
        assert_eq!(bench.told(error), ["0 loaded", "0 active", "10 cancelled"], "{error}");
    }
}

#[test]
fn within_two_seconds_the_wall_clock_counts_but_delays_nothing_that_is_due() {
    let mut bench = Bench::new(Config::new());
    let launch_at = |second| format!(r#"launch_time="{}""#, ntp(second));
    bench.set_clock(-1, 5).ext_time(1, 5).act(1, Launch, &launch_at(5));
    bench.act(2, Launch, &launch_at(10)).set_clock(-1, 20);
    assert_eq!(bench.told(-1), ["5 loaded", "5 active", "5 cancelled", "5 waiting", "11 active"]);
}

#[test]
fn the_offset_is_kept_across_a_restart() {
    for error in ERRORS {
        let mut bench = wrong_by(error);
        bench.ext_time(1, 0).set_clock(error, 5);
        let snapshot = Snapshot::parse(&bench.receiver.snapshot().emit()).unwrap();
        bench.receiver = Receiver::restore(Config::new(), bench.now, snapshot);
        let told = bench.act(1, Launch, &running()).set_clock(error, 60).told(error);
        assert_eq!(told, ["5 loaded", "5 active", "30 cancelled"], "{error}");
    }
}

#[test]
fn a_second_senders_clock_launches_nothing_of_the_first() {
    let mut bench = wrong_by(0);
    let timing = format!(r#"<TimingInformation launch_time="{}"/>"#, ntp(100));
    let launch =
        File::new("m", generic(&version(1, Launch), &timing)).content_type(MediaType::GENERIC);
    bench.files(&[launch]).ext_time(2, 200).set_clock(0, 150);
    assert_eq!(bench.told(0), ["0 loaded", "0 waiting", "100 active"]);
}

#[test]
fn setting_the_wall_clock_does_not_move_a_timeline_that_no_report_has_anchored() {
    let packet = |version: u8| {
        let header =
            [0x80, 100, 0, version, 0, 0, 0, 0, 0, 0, 0, 77, 1, 44, 0, 1, version, 0, 0x80, 4];
        [&header[..], &extension(3, 60_000), &[0, 0]].concat()
    };
    let mut bench = Bench::new(Config::new());
    for (version, now) in
        [(1, Now::from(START)), (2, Now::new(at(7200.0), START.since(Timestamp::default())))]
    {
        let packet = packet(version);
        bench.receiver.handle_datagram(
            now,
            Datagram::new(SOURCE, "239.255.0.1:5004".parse().unwrap(), &packet),
        );
    }
    assert_eq!(bench.receiver.object(MessageKey::new(300, 1)).unwrap().1, State::Waiting);
    assert_eq!(bench.receiver.poll_timeout(), Some(at(7260.0)));
}

/// A launch by push, issued at `second` of the true time and active for a minute.
fn push(bench: &mut Bench, id: u16, second: u32) {
    let mut message = Message::new(MessageKey::new(300, id), Version(1));
    message.timing.active_time = Some(Millis(60_000));
    message.stamp = Some(Stamp::new(at(second.into())).into());
    let (content_type, body) = message.emit();
    bench.receiver.handle_message(bench.now, &content_type, body);
}

#[test]
fn a_push_shows_though_its_servers_clock_has_been_put_right_since_the_last_date() {
    for error in [-600, 600, 7200] {
        let mut bench = wrong_by(0);
        bench.receiver.handle_server_time(bench.now, START.shifted(error * 1_000_000_000));
        push(bench.set_clock(0, 1000), 1, 1000);
        let told = bench.set_clock(0, 1100).told(0);
        assert_eq!(told, ["1000 loaded", "1000 active", "1060 cancelled"], "{error}");
    }
}

#[test]
fn restarts_with_a_clock_far_ahead_do_not_sound_a_launch_again() {
    let mut bench = wrong_by(0);
    bench.receiver.handle_server_time(bench.now, START);
    push(&mut bench, 1, 0);
    for error in [4 * 86_400, 26 * YEAR, 30 * YEAR] {
        let snapshot = bench.receiver.snapshot();
        bench.now = at(5.0).shifted(error * 1_000_000_000);
        bench.receiver = Receiver::restore(Config::new(), bench.now, snapshot);
        bench.receiver.handle_timeout(bench.now);
    }
    bench.told(0);
    bench.receiver.handle_server_time(bench.now, at(5.0));
    push(&mut bench, 1, 0);
    assert_eq!(bench.told(30 * YEAR), ["5 loaded", "5 restored"]);
}
