use super::*;

fn open(bytes: impl Into<Vec<u8>>, content_type: &str) -> Result<Vec<Message>, FormatError> {
    let context = &mut ParseContext::default();
    let container = Container::parse(bytes.into().into(), &content_type.parse().unwrap(), context)?;
    container
        .entries()
        .iter()
        .map(|entry| entry.read(&container, context)?.into_message(&Description::default()))
        .collect()
}

#[test]
fn the_message_of_c11_is_read() {
    let (generic, departures) =
        read(|context| GenericPart::parse(&vector("c11-message.xml"), context));
    let mut expected = Message::new(MessageKey::new(3, 1048), Version(1));
    expected.payload = Some(Part::reference("http://example.notif.com/noti"));
    expected.timing.life_time = Some(Millis(600_000));
    expected.filters = list(&[(0, 0x0101)]);
    assert_eq!(generic.into_message(&Description::default()), Ok(expected));
    assert_eq!(departures, ["Namespaces in XML 5", "TS 102 832 6.4.2"]);
}

#[test]
fn every_field_of_table_1_is_written_in_the_order_of_the_schema() {
    let mut message = Message::new(MessageKey::new(300, 1), Version(2));
    message.action = Action::Fetch;
    message.payload = Some(Part::reference("p&q").in_container("c"));
    message.media = vec![Part::reference("m1"), Part::reference("m2")];
    (message.timing.launch_time, message.timing.active_time, message.timing.life_time) =
        (Some(LaunchTime(3)), Some(Millis(4)), Some(Millis(5)));
    message.filters = list(&[(1, 7)]);
    let mut references = References::default();
    (references.schedules, references.services, references.esgs) =
        (vec!["a".into()], vec!["b".into()], vec!["<c>".into()]);
    references.ip_platform = Some("d".into());
    message.references = references.boxed();

    let xml = concat!(
        r#"<?xml version="1.0" encoding="UTF-8"?><NotificationDescription xmlns="urn:dvb:ipdc:notification:2008""#,
        r#" MessageID="1" Version="2" Action="3" NotificationType="300">"#,
        r#"<NotificationPayloadRef ContainerRef="c">p&amp;q</NotificationPayloadRef>"#,
        r#"<MediaObjectRef>m1</MediaObjectRef><MediaObjectRef>m2</MediaObjectRef>"#,
        r#"<TimingInformation launch_time="3" active_time="4" life_time="5"/><FilterElementList>AQAH</FilterElementList>"#,
        r#"<ScheduleRef>a</ScheduleRef><ServiceRef>b</ServiceRef><ESGRef>&lt;c&gt;</ESGRef><IPPlatformRef>d</IPPlatformRef>"#,
        r#"</NotificationDescription>"#,
    );
    assert_eq!(message.emit(), (MediaType::GENERIC, xml.into()));
    assert_eq!(
        open(xml.replace("life_time", "remove_time"), MediaType::GENERIC.as_str()),
        Ok(vec![message])
    );
}

#[test]
fn an_aggregate_from_another_hand_is_read() {
    let lf = String::from_utf8(vector("aggregate.mime")).unwrap();
    for (text, line_end) in [(lf.replace('\n', "\r\n"), "\r\n"), (lf, "\n")] {
        let [first, second] = &open(text.clone(), MediaType::CONTAINER.as_str()).unwrap()[..]
        else {
            panic!()
        };
        assert_eq!(
            (first.key, first.version, first.action),
            (MessageKey::new(300, 1), Version(4), Action::Fetch)
        );
        assert_eq!(
            (first.payload_data(), &first.filters),
            (Some(&b"\x89PNG\r\n\x1A\n"[..]), &list(&[(1, 7)]))
        );
        assert_eq!(
            second.payload_data().unwrap(),
            format!("río Ebro{line_end}--cutting is no delimiter").as_bytes()
        );
        assert_eq!(second.payload.as_ref().unwrap().content_type().unwrap().as_str(), "text/plain");

        let (container, _) =
            read(|context| Container::parse(text.into(), &MediaType::CONTAINER, context));
        assert_eq!(
            container.init_containers(&mut ParseContext::default())[0].as_ref().unwrap().life_time,
            Some(Millis(9))
        );
    }
}

#[test]
fn the_boundary_and_the_root_may_come_from_the_transport() {
    let body = "preamble\r\n--b\r\nContent-Type: a/b\r\n\r\nx\r\r\n--b\r\nContent-ID: <g>\r\n\r\n\
        <NotificationDescription NotificationType='3' MessageID='1' Version='1'/>\r\n--b--";
    let content_type = r#"multipart/related; boundary=b; start="<g>"; type="application/vnd.dvb.notif-generic+xml""#;
    assert_eq!(open(body, content_type).unwrap()[0].payload_data(), Some(&b"x\r"[..]));
    assert_eq!(
        open(&body[..body.len() - 2], content_type).unwrap_err().to_string(),
        "container: has no closing MIME boundary"
    );
}

#[test]
fn the_fdt_extension_is_read_under_any_prefix_and_despite_bad_base64() {
    let fdt = String::from_utf8(vector("fdt-aggregate.xml")).unwrap();
    let inner = &fdt[fdt.find("<e:").unwrap()..fdt.find("</File>").unwrap()];
    let (Some(FdtExtension::Aggregate(aggregate)), departures) =
        read(|context| FdtExtension::parse(inner, context))
    else {
        panic!()
    };
    assert_eq!(
        (&aggregate.filters, departures),
        (&list(&[(1, 7), (1, 8)]), vec!["TS 102 832 6.4.2"])
    );
    assert_eq!(
        aggregate.messages.iter().map(|each| each.key().unwrap()).collect::<Vec<_>>(),
        [1, 2].map(|id| MessageKey::new(4660, id))
    );
    assert_eq!(aggregate.messages[1].timing.life_time, Some(Millis(5000)));
    assert_eq!(aggregate.init_containers, [NotificationType(4660)]);

    let extension = FdtExtension::Aggregate(aggregate);
    assert_eq!(
        read(|context| FdtExtension::parse(&extension.emit(), context)),
        (Some(extension), vec![])
    );
}

#[test]
fn all_four_init_fragments_are_read_under_either_name_and_unknown_ones_ignored() {
    let (init, _) = read(|context| InitContainer::parse(&vector("init.xml"), context));
    assert_eq!((init.active_time, init.life_time), (Some(Millis(30_000)), Some(Millis(60_000))));
    assert_eq!(
        (init.compression, init.type_information.as_deref()),
        (Some(Compression::Zlib), Some("https://example.org/quiz"))
    );
    assert_eq!(init.filters[0].items[..], [(7, "North".to_owned()), (8, "South".to_owned())]);
    assert_eq!(
        read(|context| InitContainer::parse(init.emit().as_bytes(), context)),
        (init, vec![])
    );
}

#[test]
fn too_many_parts_or_messages_are_refused_by_name() {
    let mut message = Message::new(MessageKey::new(3, 1), Version(1));
    message.media = vec![Part::new(MediaType::XML, "x"); 1024];
    assert_eq!(open(message.emit_container(), "a/b").unwrap_err().limit(), Some("message_parts"));

    let messages: Vec<_> =
        (0..3).map(|id| Message::new(MessageKey::new(3, id), Version(1))).collect();
    let mut limits = Limits::default();
    limits.aggregate_messages = 2;
    let bytes = emit_aggregate(&messages.iter().collect::<Vec<_>>(), &[]);
    let refused =
        Container::parse(bytes.into(), &MediaType::CONTAINER, &mut ParseContext::new(limits));
    assert_eq!(refused.unwrap_err().limit(), Some("aggregate_messages"));
}

fn awkward_part() -> impl Strategy<Value = Part> {
    let pieces = prop::sample::select(vec![
        &b"\r\n"[..],
        b"\n",
        b"\r",
        b"--",
        b"=_ipdc",
        b"\r\n--=_ipdc--\r\n",
        b"\0\xFF",
        b"x",
    ]);
    prop::collection::vec(pieces, 0..6)
        .prop_map(|pieces| Part::new(MediaType::OCTET_STREAM, pieces.concat()))
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn any_bytes_and_names_survive_containers_and_aggregates(parts in prop::collection::vec((awkward_part(), awkward_part(), "m[é <>\"%2\r\n]{0,5}g"), 1..4)) {
        let messages: Vec<Message> = (0..).zip(parts).map(|(id, (payload, media, name))| {
            let mut message = Message::new(MessageKey::new(300, id), Version(1));
            (message.payload, message.media) = (Some(payload.with_uri("payload")), vec![media.with_uri(name)]);
            message
        }).collect();
        prop_assert_eq!(open(messages[0].emit_container(), "a/b").unwrap(), &messages[..1]);
        prop_assert_eq!(open(emit_aggregate(&messages.iter().collect::<Vec<_>>(), &[]), "a/b").unwrap(), messages);
    }
}

#[test]
fn a_reference_that_looks_like_one_of_our_content_ids_finds_no_other_part() {
    for uri in ["cid:0.7.3@ipdc", "cid:1.7.3@ipdc"] {
        let mut message = Message::new(MessageKey::new(3, 7), Version(1));
        message.payload = Some(Part::reference(uri));
        message.media = vec![Part::new(MediaType::OCTET_STREAM, "map").with_uri("map")];
        let read = open(message.emit_container(), MediaType::CONTAINER.as_str());
        assert_eq!(read, Ok(vec![message]));
    }
}

#[test]
fn a_payload_whose_name_xml_cannot_carry_is_still_the_payload() {
    for uri in ["", " a", "a\n", "a\0b", "\u{FFFF}", &"é".repeat(9000)] {
        let mut message = Message::new(MessageKey::new(3, 7), Version(1));
        message.payload = Some(Part::new(MediaType::XML, "<flood/>").with_uri(uri));
        let read = open(message.emit_container(), MediaType::CONTAINER.as_str()).unwrap();
        assert_eq!((read[0].payload_data(), read[0].media.len()), (message.payload_data(), 0));
    }
}

#[test]
fn a_generic_part_is_not_its_own_payload() {
    let container = "--b\r\nContent-Type: application/vnd.dvb.notif-generic+xml\r\nContent-ID: <g>\r\n\r\n\
        <NotificationDescription NotificationType='3' MessageID='7' Version='1'>\
        <NotificationPayloadRef>cid:g</NotificationPayloadRef></NotificationDescription>\r\n--b--";
    let read = open(container, MediaType::CONTAINER.as_str()).unwrap();
    assert_eq!(read[0].payload, Some(Part::reference("cid:g")));
}
