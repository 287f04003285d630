//! Notifications on RTP, whose clock here runs at 1,000 a second.

use Action::{Cancel, Fetch, Launch, Remove};
use ipdc_wire::Compression;

use super::*;

const ACTION_ONLY: u8 = 1;
const COMPLETE: u8 = 4;

/// Message 300/1 in one packet.
fn packet(
    timestamp: u32,
    (version, action): (u8, Action),
    npf: u8,
    extensions: &[u8],
    payload: &[u8],
) -> Vec<u8> {
    let mut extensions = extensions.to_vec();
    extensions.resize(extensions.len().next_multiple_of(4), 0);
    let header = [
        1,
        44,
        0,
        1,
        version,
        action.code() << 4 | npf >> 1,
        npf << 7,
        2 + extensions.len() as u8 / 4,
    ];
    [
        &[0x80, 100, 0, version],
        &timestamp.to_be_bytes()[..],
        &[0, 0, 0, 77],
        &header,
        &extensions,
        payload,
    ]
    .concat()
}

pub(super) fn extension(kind: u8, value: u32) -> Vec<u8> {
    [&[kind, 4][..], &value.to_be_bytes()].concat()
}

impl Bench {
    fn rtp(&mut self, packet: &[u8]) -> &mut Self {
        self.datagram("239.255.0.1:5004", packet)
    }

    pub(super) fn trigger(
        &mut self,
        timestamp: u32,
        version: u8,
        action: Action,
        extensions: &[u8],
    ) -> &mut Self {
        self.rtp(&packet(timestamp, (version, action), ACTION_ONLY, extensions, &[]))
    }

    /// Says that `timestamp` is `second`.
    pub(super) fn report(&mut self, second: u32, timestamp: u32) -> &mut Self {
        self.datagram(
            "239.255.0.1:5005",
            &[0x80C8_0006, 77, ntp(second), 0, timestamp, 0, 0].map(u32::to_be_bytes).concat(),
        )
    }
}

#[test]
fn each_action_takes_effect_at_its_timestamp_also_across_the_wrap() {
    let timestamp = |second: u32| (u32::MAX - 2500).wrapping_add(1000 * second);
    let mut bench = Bench::new(Config::new());
    bench.report(0, timestamp(0)).trigger(timestamp(2), 1, Launch, &[]).trigger(
        timestamp(4),
        2,
        Cancel,
        &[],
    );
    bench
        .until(3.0)
        .trigger(timestamp(3), 3, Launch, &extension(3, timestamp(6)))
        .until(7.0)
        .trigger(timestamp(8), 4, Remove, &[]);
    bench.until(9.0).expect(&[
        "0 loaded",
        "0 waiting",
        "2 active",
        "4 cancelled action",
        "4 waiting",
        "6 active",
        "8 removed action",
    ]);
}

#[test]
fn the_first_packet_anchors_the_timeline_until_a_report_does() {
    let mut bench = Bench::new(Config::new());
    bench
        .until(1.0)
        .trigger(500, 1, Launch, &extension(3, 9500))
        .expect(&["1 loaded", "1 waiting"]);
    assert_eq!(bench.receiver.poll_timeout(), Some(at(10.0)));
    bench.until(2.0).report(2, 3500).until(20.0).expect(&["8 active"]);
}

#[test]
fn a_new_ssrc_has_a_timeline_of_its_own() {
    let mut restarted = packet(7, (2, Cancel), ACTION_ONLY, &[], &[]);
    restarted[11] = 78;
    let mut bench = Bench::new(Config::new());
    bench.report(0, 0xF000_0000).trigger(0xF000_0000, 1, Launch, &[]).until(1.0).rtp(&restarted);
    bench.expect(&["0 loaded", "0 active", "1 cancelled action"]);
}

#[test]
fn the_media_clock_puts_a_button_on_its_frame_also_across_a_pause() {
    let mut bench = Bench::new(Config::new());
    bench.until(10.0).report(10, 10_000);
    bench.receiver.set_media_clock(at(10.0), Some(at(7.0)));
    bench.trigger(10_000, 1, Launch, &extension(4, 1000)).expect(&["10 loaded", "10 waiting"]);
    assert_eq!(bench.receiver.poll_timeout(), Some(at(13.0)));
    bench.receiver.set_media_clock(at(20.0), Some(at(9.5)));
    bench.until(30.0).expect(&["20.5 active", "21.5 cancelled active-time"]);
}

#[test]
fn a_trigger_and_its_payload_on_flute_come_in_either_order() {
    let by_id = packet(0, (1, Launch), ACTION_ONLY, &[2, 2, 0, 42], &[]);
    let by_reference = packet(
        0,
        (1, Launch),
        2,
        &[2, 2, 0, 9],
        generic("", "<NotificationPayloadRef>vote</NotificationPayloadRef>").as_bytes(),
    );
    for (trigger, location) in [(by_id, "dvb-ipdc_Notification_payload_42"), (by_reference, "vote")]
    {
        let payload = [File::new(location, "yes/no").content_type("text/plain")];
        Bench::new(Config::new())
            .files(&payload)
            .until(1.0)
            .rtp(&trigger)
            .expect(&["1 loaded yes/no", "1 active"]);
        Bench::new(Config::new())
            .rtp(&trigger)
            .until(1.0)
            .rtp(&trigger)
            .files(&payload)
            .expect(&["1 loaded yes/no", "1 active"]);
    }
}

#[test]
fn an_extension_that_contradicts_the_payload_discards_the_message() {
    let payload = container(&generic("", "<FilterElementList>AQAI</FilterElementList>"), "x");
    Bench::new(Config::new())
        .rtp(&packet(0, (1, Launch), COMPLETE, &[1, 3, 1, 0, 7], payload.as_bytes()))
        .expect(&["0 discarded FilterElementList"]);
}

#[test]
fn an_init_container_on_rtp_names_the_compression_and_the_timers() {
    let fragments = r#"<InitFragment InitFragmentID="urn:dvb:ipdc:2008:Notification:NIC:compression" Name="deflate" Pointer="x"/>
        <InitFragment InitFragmentID="urn:dvb:ipdc:2008:Notification:NIC:timers" active_time="1000"/>"#;
    let mut nic = packet(0, (0, Launch), 6, &[], init(300, fragments).as_bytes());
    nic[15] = 0;
    let mut message = packet(
        0,
        (1, Launch),
        COMPLETE,
        &[],
        &Compression::Deflate.compress(container(&generic("", ""), "x").as_bytes()),
    );
    message[18] |= 0x10;
    Bench::new(Config::new()).rtp(&message).expect(&["0 discarded gzip"]);
    Bench::new(Config::new()).rtp(&nic).rtp(&message).until(2.0).expect(&[
        "0 loaded x",
        "0 active",
        "1 cancelled active-time",
    ]);
}

/// The server of annex B: a fetch, a launch that is repeated while the object is active, a cancel
/// and a remove. The payload is on a FLUTE carousel. A terminal hears the seconds in `reception`.
fn annex_b(reception: std::ops::Range<u32>) -> Vec<String> {
    let mut bench = Bench::new(Config::new());
    let carousel = bench.packets(
        2,
        &[File::new("dvb-ipdc_Notification_payload_1", "button").content_type("text/plain")],
    );
    let common = [vec![2, 2, 0, 1], extension(4, 15_000), extension(5, 30_000)].concat();
    for second in reception {
        let now = 1000 * second;
        bench.until(second.into()).report(second, now);
        match second {
            0 => bench.trigger(now, 1, Fetch, &common),
            10..20 => {
                bench.trigger(now, 2, Launch, &[common.clone(), extension(3, 10_000)].concat())
            }
            20 => bench.trigger(now, 3, Cancel, &[]),
            24 => bench.trigger(now, 4, Remove, &[]),
            _ => &mut bench,
        };
        bench.replay(CHANNEL, &carousel);
    }
    bench.until(100.0).log()
}

#[test]
fn annex_b_takes_both_terminals_from_absent_to_absent() {
    assert_eq!(
        annex_b(0..40),
        ["0 loaded button", "10 active", "20 cancelled action", "24 removed action"]
    );
    assert_eq!(
        annex_b(14..17),
        ["14 loaded button", "14 active", "25 cancelled active-time", "44 removed life-time"]
    );
}
