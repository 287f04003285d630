//! Notifications on FLUTE: the FDT extensions, filtering, and parts that travel apart.

use super::*;

const FIRST: &str = r#"NotificationType="300" MessageID="1" Version="1""#;
const ALERT: &str = r#"NotificationType="3" MessageID="1" Version="1""#;
const NORTH: &str = "<FilterElementList>AQAH</FilterElementList>";
const SOUTH: &str = "<FilterElementList>AQAI</FilterElementList>";

fn described(attributes: &str, children: &str) -> String {
    format!(
        "<NotificationMessageDescription {attributes}>{children}</NotificationMessageDescription>"
    )
}

fn message(attributes: &str, children: &str, payload: &str) -> File {
    let file = File::new("m", container(&generic(attributes, children), payload))
        .content_type(MediaType::CONTAINER);
    file.extensions(described(attributes, children))
}

fn referring(attributes: &str, references: &str) -> File {
    File::new("g", generic(attributes, references))
        .content_type(MediaType::GENERIC)
        .extensions(described(attributes, ""))
}

fn plain(location: &'static str, text: &'static str) -> File {
    File::new(location, text).content_type("text/plain")
}

fn north() -> Config {
    Config::new().filter("1=7".parse().unwrap())
}

#[test]
fn the_fdt_supplies_what_the_object_leaves_out_and_must_not_contradict_it() {
    let file = |own: &str| {
        let fdt = described(FIRST, r#"<TimingInformation active_time="2000"/>"#);
        [File::new("m", container(&generic("", own), "hi"))
            .content_type(MediaType::CONTAINER)
            .extensions(fdt + "<other/>")]
    };
    let mut bench = Bench::new(Config::new());
    bench
        .files(&file(r#"<TimingInformation active_time="1000"/>"#))
        .expect(&["0 discarded active_time"]);
    bench.files(&file("")).until(3.0).expect(&[
        "0 loaded hi",
        "0 active",
        "2 cancelled active-time",
    ]);
}

#[test]
fn an_object_that_the_fdt_rules_out_is_never_buffered() {
    let large = "x".repeat(50_000);
    let aggregate = |inner: String| {
        let extension = format!(
            r#"<NotificationAggregateDescription NotificationType="300">{inner}</NotificationAggregateDescription>"#
        );
        File::new("a", large.clone()).content_type(MediaType::CONTAINER).extensions(extension)
    };
    let only_alerts = Config::new().subscribe(NotificationType::EMERGENCY);
    for (config, file, is_wanted) in [
        (north(), message(FIRST, SOUTH, &large), false),
        (north(), message(FIRST, NORTH, &large), true),
        (north(), message(FIRST, "", &large), true),
        (only_alerts.clone(), message(FIRST, "", &large), false),
        (only_alerts, aggregate(String::new()), false),
        (north(), aggregate(SOUTH.into()), false),
        (north(), aggregate(described(FIRST, SOUTH)), false),
        (
            north(),
            aggregate(described(FIRST, SOUTH) + &described(r#"MessageID="2" Version="1""#, "")),
            true,
        ),
        (north(), aggregate(format!(r#"{SOUTH}<NICDescription NotificationType="300"/>"#)), true),
    ] {
        let mut bench = Bench::new(config);
        let packets = bench.packets(2, std::slice::from_ref(&file));
        bench.replay(CHANNEL, &packets[..20]);
        assert_eq!(
            bench.receiver.memory() > 2000,
            is_wanted,
            "{}",
            &format!("{file:?}").replace('x', "")
        );
    }
}

#[test]
fn a_version_for_others_ends_the_one_before_it_in_either_order() {
    let version = |number: u8, district| {
        let attributes = format!(r#"NotificationType="300" MessageID="1" Version="{number}""#);
        [message(&attributes, district, "text")]
    };
    Bench::new(north()).files(&version(2, SOUTH)).files(&version(1, NORTH)).expect(&[]);

    let mut bench = Bench::new(north());
    bench.files(&version(1, NORTH)).expect(&["0 loaded text", "0 active"]);
    bench.files(&version(2, SOUTH)).files(&version(1, NORTH)).expect(&["0 removed filtered"]);
    bench.files(&version(3, NORTH)).expect(&["0 loaded text", "0 active"]);
}

#[test]
fn new_filters_pick_up_what_was_skipped_from_the_next_round() {
    let mut bench = Bench::new(north());
    let carousel =
        bench.packets(2, &[message(FIRST, SOUTH, "south"), message(ALERT, NORTH, "north")]);
    bench.replay(CHANNEL, &carousel).expect(&["0 loaded north", "0 active"]);
    bench.receiver.set_filters(["1=8".parse().unwrap()], FilterMode::All);
    bench
        .until(1.0)
        .replay(CHANNEL, &carousel)
        .replay(CHANNEL, &carousel)
        .expect(&["1 loaded south", "1 active"]);
}

#[test]
fn a_filter_by_name_lets_all_pass_until_the_init_container_explains_it() {
    let table = r#"<InitFragment InitFragmentID="urn:dvb:ipdc:2008:Notification:NIC:filtering">
        <FilterEnum enumID="e"><FilterEnumItem itemID="7">north</FilterEnumItem></FilterEnum>
        <FilterDefinition filterID="1" EnumIDRef="e"><FilterName>region</FilterName></FilterDefinition></InitFragment>"#;
    let config = Config::new().filter("region=north".parse().unwrap());
    Bench::new(config.clone())
        .files(&[message(FIRST, SOUTH, "s")])
        .expect(&["0 loaded s", "0 active"]);

    let second = message(r#"NotificationType="300" MessageID="2" Version="1""#, NORTH, "n");
    let files = [
        File::new("i", init(300, table)).content_type(MediaType::INIT),
        message(FIRST, SOUTH, "s"),
        second,
    ];
    Bench::new(config).files(&files).expect(&["0 loaded n", "0 active"]);
}

#[test]
fn a_media_type_is_resolved_by_annex_a_and_else_by_the_payload() {
    let files = [message(FIRST, "", "dynamic"), message(ALERT, "", "registered")];
    let subscribed = |media_type: &str| {
        Bench::new(Config::new().subscribe_media_type(media_type.parse().unwrap()))
            .files(&files)
            .log()
    };
    assert_eq!(subscribed("text/plain"), ["0 loaded dynamic", "0 active"]);
    assert_eq!(subscribed("TEXT/XML"), ["0 loaded registered", "0 active"]);
    assert_eq!(subscribed("image/png"), [""; 0]);
}

#[test]
fn a_described_file_is_a_whole_message_unless_it_has_a_generic_part() {
    let payload = plain("p", "alone").extensions(described(FIRST, ""));
    Bench::new(Config::new())
        .files(std::slice::from_ref(&payload))
        .expect(&["0 loaded alone", "0 active"]);

    let media = plain("m", "map").extensions(described(FIRST, ""));
    let main = referring(
        FIRST,
        "<NotificationPayloadRef>p</NotificationPayloadRef><MediaObjectRef>m</MediaObjectRef>",
    );
    Bench::new(Config::new())
        .files(&[media, payload, main])
        .expect(&["0 loaded alone+map", "0 active"]);
}

#[test]
fn an_announced_payload_is_waited_for_but_by_an_emergency_only_briefly() {
    const PAYLOAD: &str = "<NotificationPayloadRef>p</NotificationPayloadRef>";
    let brief = format!(r#"{PAYLOAD}<TimingInformation active_time="4000"/>"#);
    for (attributes, children, events) in [
        (FIRST, PAYLOAD, &["60 loaded text", "60 active"][..]),
        (ALERT, PAYLOAD, &["5 loaded @p", "5 active", "60 updated text"]),
        (ALERT, &brief, &["2 loaded @p", "2 active", "6 cancelled active-time", "60 updated text"]),
    ] {
        let mut bench = Bench::new(Config::new());
        let packets = bench.packets(2, &[referring(attributes, children), plain("p", "text")]);
        bench
            .replay(CHANNEL, &packets[..2])
            .until(60.0)
            .replay(CHANNEL, &packets[2..])
            .expect(events);
    }
}

#[test]
fn a_payload_that_is_refused_is_not_waited_for() {
    let mut limits = Limits::default();
    limits.object_size = 2000;
    let large = File::new("p", vec![0; 3000]);
    let main = referring(ALERT, "<NotificationPayloadRef>p</NotificationPayloadRef>");
    Bench::new(Config::new().limits(limits)).files(&[main, large]).expect(&[
        "0 discarded object",
        "0 loaded @p",
        "0 active",
    ]);
}

#[test]
fn a_trigger_finds_the_newest_payload_of_earlier_versions_in_any_order() {
    let fetch = |number, text| [message(&version(number, Action::Fetch), "", text)];
    let mut bench = Bench::new(Config::new());
    bench.act(3, Action::Launch, "").expect(&["0 loaded", "0 active"]);
    bench.files(&fetch(1, "first")).files(&fetch(2, "second")).files(&fetch(1, "first"));
    bench.expect(&["0 updated first", "0 updated second"]);

    // The fetch stays on the carousel, and was too old when it was first heard.
    let mut bench = Bench::new(Config::new());
    let carousel = bench.packets(2, &fetch(1, "first"));
    bench.act(2, Action::Cancel, "").replay(CHANNEL, &carousel).expect(&[]);
    bench.act(3, Action::Launch, "").replay(CHANNEL, &carousel);
    bench.expect(&["0 loaded", "0 active", "0 updated first"]);
}

#[test]
fn an_unannounced_payload_holds_back_five_seconds_and_an_emergency_not_at_all() {
    for (attributes, events) in
        [(FIRST, ["5 loaded @p", "5 active"]), (ALERT, ["0 loaded @p", "0 active"])]
    {
        let mut bench = Bench::new(Config::new());
        bench
            .files(&[referring(attributes, "<NotificationPayloadRef>p</NotificationPayloadRef>")])
            .until(9.0)
            .expect(&events);
        bench.files(&[plain("p", "late")]).expect(&["9 updated late"]);
    }
}

#[test]
fn an_emergency_does_not_wait_for_its_pictures() {
    let main =
        File::new("g", container(&generic(ALERT, "<MediaObjectRef>m</MediaObjectRef>"), "run"))
            .content_type(MediaType::CONTAINER);
    Bench::new(Config::new()).files(&[main, plain("m", "map")]).expect(&[
        "0 loaded run+@m",
        "0 active",
        "0 updated run+map",
    ]);
}

#[test]
fn a_container_ref_leads_into_another_object() {
    let bundle = "--b\r\nContent-ID: <a>\r\n\r\nfirst\r\n--b\r\nContent-Location: two.txt\r\n\r\nsecond\r\n--b--";
    let main = referring(
        FIRST,
        r#"<NotificationPayloadRef ContainerRef="c">two.txt</NotificationPayloadRef><MediaObjectRef ContainerRef="c">cid:a</MediaObjectRef>"#,
    );
    let files =
        [File::new("c", bundle).content_type(r#"multipart/related; type="text/plain""#), main];
    Bench::new(Config::new()).files(&files).expect(&["0 loaded second+first", "0 active"]);
}

#[test]
fn a_cancel_that_overtakes_the_payload_keeps_the_alert_from_flashing_up() {
    let mut bench = Bench::new(Config::new());
    let packets = bench.packets(
        2,
        &[
            referring(FIRST, "<NotificationPayloadRef>p</NotificationPayloadRef>"),
            plain("p", "text"),
        ],
    );
    bench
        .replay(CHANNEL, &packets[..2])
        .act(2, Action::Cancel, "")
        .replay(CHANNEL, &packets)
        .until(2000.0)
        .expect(&[]);
}

#[test]
fn a_launch_that_overtakes_the_payload_of_its_fetch_waits_for_it() {
    let mut bench = Bench::new(Config::new());
    let fetch =
        referring(&version(1, Action::Fetch), "<NotificationPayloadRef>p</NotificationPayloadRef>");
    let packets = bench.packets(2, &[fetch, plain("p", "text")]);
    bench
        .replay(CHANNEL, &packets[..2])
        .act(2, Action::Launch, "")
        .until(1.0)
        .replay(CHANNEL, &packets)
        .expect(&["1 loaded text", "1 active"]);
}

#[test]
fn a_smartcard_message_is_passed_on_once_and_unfiltered_or_else_discarded() {
    let files = [message(r#"NotificationType="2" MessageID="1" Version="1""#, SOUTH, "apdu")];
    Bench::new(north().subscribe(NotificationType(3)).smartcard())
        .files(&files)
        .files(&files)
        .expect(&["0 smartcard"]);
    Bench::new(north()).files(&files).files(&files).expect(&["0 discarded smartcard message"]);

    let attributes = r#"NotificationType="2" MessageID="1" Version="1""#;
    let incomplete = referring(attributes, "<NotificationPayloadRef>p</NotificationPayloadRef>");
    Bench::new(north().smartcard()).files(&[incomplete]).expect(&["0 discarded smartcard message"]);
}

#[test]
fn a_part_that_another_fdt_instance_describes_is_not_taken_for_its_message() {
    let mut bench = Bench::new(Config::new());
    let main = bench.packets(2, &[message(FIRST, "<MediaObjectRef>map</MediaObjectRef>", "text")]);
    bench
        .replay(CHANNEL, &main[..1])
        .files(&[plain("map", "png").extensions(described(FIRST, ""))])
        .expect(&[]);
    bench.replay(CHANNEL, &main).expect(&["0 loaded text+png", "0 active"]);
}

#[test]
fn new_content_under_an_old_name_replaces_the_old() {
    let launch = |number| {
        referring(
            &version(number, Action::Launch),
            "<NotificationPayloadRef>p</NotificationPayloadRef>",
        )
    };
    let mut bench = Bench::new(Config::new());
    bench.files(&[launch(1), plain("p", "2 m")]).files(&[launch(2)]).files(&[plain("p", "5 m")]);
    bench.expect(&["0 loaded 2 m", "0 active", "0 updated 5 m"]);
}

#[test]
fn a_version_that_is_cancelled_while_it_loads_is_what_the_next_launch_shows() {
    let mut bench = Bench::new(Config::new());
    bench.files(&[message(FIRST, "", "old")]).log();
    let second = bench.packets(
        2,
        &[
            referring(
                &version(2, Action::Launch),
                "<NotificationPayloadRef>p</NotificationPayloadRef>",
            ),
            plain("p", "new"),
        ],
    );
    bench.replay(CHANNEL, &second[..2]).act(3, Action::Cancel, "").replay(CHANNEL, &second).act(
        4,
        Action::Launch,
        "",
    );
    bench.expect(&["0 updated @p", "0 cancelled action", "0 updated new", "0 active"]);
}

#[test]
fn many_references_to_one_part_do_not_multiply_it() {
    let references = "<MediaObjectRef>cid:x</MediaObjectRef>".repeat(1000);
    let body = container(&generic(FIRST, &references), &"x".repeat(1 << 20))
        .replace("text/plain", "text/plain\r\nContent-ID: <x>");
    let mut bench = Bench::new(Config::new());
    bench.receiver.handle_message(START, &MediaType::CONTAINER, body);
    bench.expect(&["0 discarded parts"]);
}

#[test]
fn one_bad_message_in_an_aggregate_costs_no_other() {
    let identity = |id: u16| format!(r#"NotificationType="300" MessageID="{id}" Version="1""#);
    let generic_part = |id, headers: &str, attributes: &str| {
        let xml = generic(&format!("{} {attributes}", identity(id)), "");
        format!("--b\r\nContent-Type: {}\r\n{headers}\r\n{xml}\r\n", MediaType::GENERIC)
    };
    let rows: String = (1..=3)
        .map(|id| format!(r#"<MessagePart {} Content-Position="{id}"/>"#, identity(id)))
        .collect();
    let index = format!(
        r#"<MultipartIndex xmlns="urn:dvb:ipdc:notification:2008">{rows}</MultipartIndex>"#
    );
    for (headers, attributes, discarded) in [
        ("", r#"Action="9""#, "0 discarded Action"),
        ("no colon\r\n", "", "0 discarded MIME header"),
        ("Content-Transfer-Encoding: rot13\r\n", "", "0 discarded Content-Transfer-Encoding"),
    ] {
        let body = format!(
            "Content-Type: multipart/related; boundary=b; type=\"{}\"\r\n\r\n--b\r\n\r\n{index}\r\n{}{}{}--b--",
            MediaType::AGGREGATE_ROOT,
            generic_part(1, "", ""),
            generic_part(2, headers, attributes),
            generic_part(3, "", ""),
        );
        let listed = [identity(1), format!("{} {attributes}", identity(2)), identity(3)];
        let extension = format!(
            "<NotificationAggregateDescription>{}</NotificationAggregateDescription>",
            listed.map(|each| described(&each, "")).concat()
        );
        let file = File::new("a", body).content_type(MediaType::CONTAINER).extensions(extension);
        let mut log = Bench::new(Config::new()).files(&[file]).log();
        log.retain(|line| !line.contains("warning"));
        assert_eq!(log, [discarded, "0 loaded", "0 active", "0 loaded", "0 active"]);
    }
}

#[test]
fn a_file_of_another_type_stands_for_no_part_of_an_emergency() {
    const URI: &str = "http://example.org/map";
    let map = |notification_type: u16, content: &'static str| {
        let description = format!(
            r#"<NotificationMessageDescription xmlns="urn:dvb:ipdc:notif:FDText:2008" NotificationType="{notification_type}"/>"#
        );
        File::new(URI, content).content_type("text/plain").extensions(description)
    };
    let alert = generic(
        r#"MessageID="1" Version="1" NotificationType="3""#,
        &format!("<NotificationPayloadRef>{URI}</NotificationPayloadRef>"),
    );
    let files = [
        File::new("m", alert).content_type(MediaType::GENERIC),
        map(3, "flooded"),
        map(300, "all clear"),
    ];
    for order in [[0, 1, 2], [0, 2, 1], [1, 0, 2], [1, 2, 0], [2, 0, 1], [2, 1, 0]] {
        let mut bench = Bench::new(Config::new());
        for index in order {
            bench.files(std::slice::from_ref(&files[index]));
        }
        let mut shown = Vec::new();
        while let Some(event) = bench.receiver.poll_event() {
            shown.extend(
                event.kind.message().and_then(|each| each.payload_data()).map(<[u8]>::to_vec),
            );
        }
        shown.dedup();
        assert_eq!(shown, [b"flooded"], "{order:?}");
    }
}
