use super::*;

#[test]
fn every_change_raises_the_version_and_a_late_joiner_lacks_nothing() {
    let mut air = Air::new("");
    let key = air.publish(
        text(QUIZ, "<q/>")
            .action(Action::Fetch)
            .filter("1=7".parse().unwrap())
            .life_time(seconds(100.0)),
    );
    for (second, action) in
        [(2.0, Action::Launch), (4.0, Action::Cancel), (6.0, Action::Launch), (9.0, Action::Remove)]
    {
        air.until(second).publish(Draft::act(key, action));
    }
    air.until(12.0);
    assert_eq!(
        air.story(0.0, Default::default()),
        ["0 loaded", "2 active", "4 cancelled", "6 active", "9 removed"]
    );
    let late = air.heard_from(6.5, Default::default());
    let message = loaded(&late)[0];
    assert_eq!(
        (message.version, message.payload_data(), message.filters.len()),
        (Version(4), Some(&b"<q/>"[..]), 1)
    );
}

#[test]
fn a_cancel_stays_on_air_as_long_as_any_handset_may_show_the_alert() {
    let mut air = Air::new("");
    let key = air.publish(text(QUIZ, "<q/>").active_time(seconds(60.0)).life_time(seconds(300.0)));
    let until = |air: &mut Air, second, draft| {
        air.until(second)
            .headend
            .publish(START + seconds(second), draft)
            .unwrap()
            .schedule
            .until
            .since(START)
            .as_secs()
    };
    assert_eq!(until(&mut air, 30.0, Draft::act(key, Action::Cancel)), 90);
    assert_eq!(until(&mut air, 40.0, Draft::act(key, Action::Remove)), 330);
    assert_eq!(air.until(331.0).headend.edition(key), None);
    assert_eq!(
        air.headend.publish(air.now, text(QUIZ, "<again/>").id(key.id)).unwrap().message.version,
        Version(4)
    );
}

#[test]
fn a_message_leaves_the_air_when_it_is_over_by_its_types_timers() {
    let mut air = Air::new("[[init]]\ntype = 300\nactive = '3s'\nlife = '8s'");
    air.publish(text(QUIZ, "<q/>").launch_at(START + seconds(2.0)));
    assert_eq!(air.until(4.9).headend.on_air().count(), 1);
    assert_eq!(air.until(10.0).headend.on_air().count(), 0);
    assert_eq!(
        air.story(0.0, Default::default()),
        ["0 loaded", "0 waiting", "2 active", "5 cancelled", "8 removed"]
    );
    assert_eq!(air.story(5.0, Default::default()), [""; 0]);
}

#[test]
fn a_short_message_on_a_slow_line_still_goes_out_once() {
    let mut air = Air::new(r#"bitrate = "64k""#);
    air.publish(Draft::new(QUIZ).payload(noise(30_000)).active_time(seconds(1.0)));
    assert_eq!(
        air.until(9.0).story(0.0, Default::default()),
        ["4 loaded", "4 active", "5 cancelled"]
    );
    assert_eq!(air.headend.on_air().count(), 0);
}

#[test]
fn what_could_never_show_is_refused_and_changes_nothing() {
    let mut air = Air::new("limits = { object_size = '64k' }");
    let key = air.publish(text(QUIZ, "<q/>"));
    for (draft, field) in [
        (text(QUIZ, "<q/>").launch_at(START - seconds(7200.0)), "launch time"),
        (
            text(QUIZ, "<q/>").launch_at(START + seconds(100_000.0)).life_time(seconds(86_400.0)),
            "life time",
        ),
        (text(QUIZ, "<q/>").life_time(seconds(5e6)), "timer"),
        (text(QUIZ, "<q/>").channel("none"), "channel"),
        (text(QUIZ, "<q/>").filter("region=north".parse().unwrap()), "filter"),
        (text(QUIZ, ""), "payload"),
        (text(QUIZ, "<q/>").media(noise(1).with_uri("m ")), "uri"),
        (text(QUIZ, "<q/>").media(noise(1).with_uri("m")).media(noise(2).with_uri("m")), "media"),
        (Draft::act(key, Action::Cancel).launch_at(START), "launch time"),
        (Draft::act(key, Action::Launch).payload(noise(65_000)), "message"),
    ] {
        assert_eq!(air.headend.publish(START, draft).unwrap_err().field(), field);
    }
    assert_eq!(
        air.headend.on_air().map(|each| each.message.version).collect::<Vec<_>>(),
        [Version(1)]
    );
}

#[test]
fn a_new_warning_under_an_old_id_does_not_die_on_the_old_timers() {
    let mut air = Air::new("");
    let key = air.publish(text(QUIZ, "<a/>").active_time(seconds(2.0)));
    air.until(60.0).publish(text(QUIZ, "<b/>").id(key.id).life_time(seconds(30.0)));
    air.until(100.0);
    assert_eq!(air.story(0.0, Default::default())[3..], ["60 updated", "60 active", "90 removed"]);
}

#[test]
fn a_launch_that_is_put_off_outlives_its_old_life_time() {
    let mut air = Air::new("");
    let key = air.publish(
        text(QUIZ, "<a/>")
            .launch_at(START + seconds(5.0))
            .active_time(seconds(4.0))
            .life_time(seconds(10.0)),
    );
    air.until(2.0).publish(Draft::act(key, Action::Launch).launch_at(START + seconds(20.0)));
    assert_eq!(
        air.until(30.0).story(0.0, Default::default())[3..],
        ["20 active", "24 cancelled", "24 removed"]
    );
}

#[test]
fn a_long_default_timer_does_not_depend_on_hearing_the_init_container() {
    let mut air = Air::new("[[init]]\ntype = 300\nactive = '6h'\nlife = '12h'");
    let timing = air.headend.publish(START, text(QUIZ, "<a/>")).unwrap().message.timing;
    assert_eq!(
        (timing.active_time.map(|each| each.0), timing.life_time),
        (Some(6 * 3_600_000), None)
    );
}

#[test]
fn an_edition_is_stored_whole() {
    let mut air = Air::new("");
    let draft = text(QUIZ, "<a/>\r\n")
        .media(noise(99).with_uri("m"))
        .media(Part::reference("http://a/"))
        .filter("1=7".parse().unwrap());
    let key = air.publish(draft.launch_at(START + seconds(0.5)).placement(Placement::MediaApart));
    let edition = air
        .headend
        .publish(START + seconds(1.0), Draft::act(key, Action::Cancel).life_time(seconds(9.0)))
        .unwrap();
    assert_eq!(Edition::parse(edition.emit().into()).as_ref(), Ok(&*edition));
}

#[test]
fn the_first_stored_format_is_read() {
    let stored = include_bytes!("../../../../testvectors/edition-1.bin");
    let Edition { message, schedule, channel, .. } =
        Edition::parse(stored.to_vec().into()).unwrap();
    assert_eq!((message.key.to_string(), channel), ("3/25088".into(), "pdn".into()));
    assert_eq!(schedule.until.to_string(), "2027-01-01T01:00:00.000Z");
    assert!(message.payload_data().unwrap().ends_with(b"leave the river banks</alert>\n"));
}

#[test]
fn a_default_life_time_does_not_cut_short_an_active_time_that_was_given() {
    let mut air = Air::new("[[init]]\ntype = 300\nlife = '4s'");
    air.publish(text(QUIZ, "<q/>").active_time(seconds(7.0)));
    assert_eq!(
        air.until(9.0).story(0.0, Default::default()),
        ["0 loaded", "0 active", "7 cancelled", "7 removed"]
    );
}
