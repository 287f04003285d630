//! An alert's fields, the block to show, and wrappers.

use ipdc_notify::cap::{
    Alert, Certainty, EntryContent, Locale, Severity, Urgency, Wrapper, WrapperKind,
};
use ipdc_notify::{Action, GenericPart, Message, MessageKey, ParseContext, Timestamp, Version};

use crate::areas::{alert, at};

fn hour(hour: u8) -> Timestamp {
    format!("2027-01-01T{hour:02}:00:00Z").parse().unwrap()
}

fn title<'a>(alert: &'a Alert, locale: &Locale, now: Timestamp) -> &'a str {
    alert.info_for(locale, now).unwrap().title().unwrap()
}

#[test]
fn every_field_of_a_block_is_typed() {
    let alert = alert(
        "<info><category>Met</category><event>Flood</event><responseType>Evacuate</responseType>\
         <urgency>Immediate</urgency><severity>SEVERE</severity><certainty>Likely</certainty>\
         <onset>soon</onset><instruction>Go &amp; stay</instruction>\
         <parameter><valueName>gauge</valueName><value>7 m</value></parameter>\
         <resource><mimeType>audio/mpeg</mimeType><derefUri>c2ly\n ZW4=</derefUri></resource></info>",
    );
    let info = &alert.infos[0];
    assert_eq!(
        (info.urgency, info.severity, info.certainty),
        (Urgency::Immediate, Severity::Severe, Certainty::Likely)
    );
    assert_eq!(
        (&*info.language, info.title(), info.instruction.as_deref()),
        ("en-US", Some("Flood"), Some("Go & stay"))
    );
    assert_eq!((info.effective, info.onset, &*info.response_types[0]), (hour(0), None, "evacuate"));
    assert_eq!(
        (&*info.parameters[0].value, info.resources[0].content()),
        ("7 m", Some(b"siren".to_vec()))
    );
}

#[test]
fn references_are_read_however_they_are_joined() {
    let (one, two) = ("2027-01-01T01:00:00Z", "2027-01-01T03:00:00+01:00");
    let both = [("s,a", Some(hour(1))), ("t,b", Some(hour(2)))];
    for (text, expected) in [
        (format!("s,a,{one} t,b,{two}"), &both[..]),
        (format!("s,a,{one},t,b,{two}"), &both),
        (format!("\n s, a, {one},\n t,b,{two},"), &both),
        ("s,a t,b".to_owned(), &[("s,a", None), ("t,b", None)]),
        ("s,a,t,b".to_owned(), &[("s,a", None), ("t,b", None)]),
        (format!("s,a,2027-01-01T01:00 t,b,{two}"), &[("s,a", None), both[1]]),
        (format!("s,a,0 t,b,{two}"), &[("s,a", None), both[1]]),
        (format!("Met Office,no. 5,{one}"), &[("Met Office,no. 5", Some(hour(1)))]),
        ("a".to_owned(), &[]),
    ] {
        let read = alert(&format!("<references>{text}</references>")).referenced;
        assert_eq!(
            Vec::from_iter(read.iter().map(|each| (&*each.name, each.sent))),
            expected,
            "{text}"
        );
    }
}

#[test]
fn the_language_is_looked_up_and_falls_back_to_the_first() {
    let block = |tag| format!("<info><language>{tag}</language><headline>{tag}</headline></info>");
    let alert = alert(&["fr-CA", "de-LS", "de", "en-GB", "zh-Hant"].map(block).concat());
    for (wanted, shown) in [
        ("de-CH,en", "de"),
        ("DE-ls", "de-LS"),
        ("it,en", "en-GB"),
        ("en_US", "en-GB"),
        ("zh-Hant-TW", "zh-Hant"),
        ("e,it,*", "fr-CA"),
    ] {
        assert_eq!(
            title(&alert, &Locale::new().languages(wanted.split(',')), hour(0)),
            shown,
            "{wanted}"
        );
    }
}

#[test]
fn each_block_has_its_own_time_place_and_severity() {
    let block = |name, severity, [from, to]: [u8; 2], centre| {
        format!(
            "<info><severity>{severity}</severity><effective>{}</effective><expires>{}</expires>\
             <headline>{name}</headline><area><circle>{centre} 10</circle></area></info>",
            hour(from),
            hour(to)
        )
    };
    let alert = alert(
        &[
            block("watch", "Minor", [1, 6], "1,1"),
            block("warning", "Severe", [2, 4], "1,1"),
            block("south", "Minor", [3, 8], "0,0"),
        ]
        .concat(),
    );
    let (north, south) = (at("1,1"), at("0,0"));
    assert_eq!(
        [0, 1, 2, 4].map(|time| title(&alert, &north, hour(time))),
        ["watch", "watch", "warning", "watch"]
    );
    assert_eq!([1, 5, 6].map(|time| alert.concerns(&north, hour(time))), [true, true, false]);
    assert_eq!([2, 3, 7].map(|time| alert.concerns(&south, hour(time))), [false, true, true]);
    assert_eq!(
        [2, 4, 6].map(|time| alert.next_change(hour(time))),
        [Some(hour(3)), Some(hour(6)), None]
    );
    assert!(!alert.bounds(hour(6)).unwrap().may_concern(north.position.unwrap()));
    // It can only have been forced on air.
    assert!(alert.concerns(&north, hour(9)));
}

const ALERT: &str = "<alert xmlns='urn:oasis:names:tc:emergency:cap:1.2'><identifier>a</identifier><sender>río</sender>\
    <sent>2027-01-01T00:00:00Z</sent><status>Actual</status><msgType>Alert</msgType></alert>";

fn atom(entries: &[&str]) -> String {
    let entries: String = entries.iter().map(|each| format!("<entry>{each}</entry>\n")).collect();
    format!(
        "<feed xmlns='http://www.w3.org/2005/Atom' xmlns:c='urn:oasis:names:tc:emergency:cap:1.2'>{entries}</feed>"
    )
}

fn contents(bytes: impl AsRef<[u8]>) -> Vec<EntryContent> {
    let wrapper = Wrapper::parse(bytes.as_ref(), &mut ParseContext::default()).unwrap();
    wrapper.entries.into_iter().map(|entry| entry.content).collect()
}

#[test]
fn an_alert_comes_out_of_each_wrapper_as_its_own_bytes() {
    let escaped = ALERT.replace('<', "&lt;");
    let base64 = base64::Engine::encode(&base64::prelude::BASE64_STANDARD, ALERT);
    let inline = atom(&[&format!("<link href='a.html'/><content>{ALERT}</content>")]);
    let latin_1: Vec<u8> = format!("<?xml version='1.0' encoding='ISO-8859-1'?>{inline}")
        .chars()
        .map(|c| c as u8)
        .collect();
    for wrapper in [
        inline.clone().into_bytes(),
        latin_1,
        inline.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        atom(&[&format!("<content type='text'>{escaped}</content>")]).into(),
        format!("<rss><channel><item><description><![CDATA[{ALERT}]]></description></item></channel></rss>").into(),
        format!("<e:EDXLDistribution xmlns:e='urn:x'><e:contentObject>{ALERT}</e:contentObject></e:EDXLDistribution>").into(),
        format!("<EDXLDistribution><contentObject><contentData>{base64}</contentData></contentObject></EDXLDistribution>").into(),
        format!("\x01\r\r\n001\r\r\nXOUS50 KWBC 010600\r\r\n{ALERT}\r\nNNNN\x03").into(),
    ] {
        assert_eq!(contents(&wrapper), [EntryContent::Alert(ALERT.into())], "{}", String::from_utf8_lossy(&wrapper));
    }
    assert_eq!(contents(format!("A\n{ALERT}\nB\n{ALERT}")).len(), 2);
    for plain in [ALERT, "Flood\nLeave <now>", "<feed>hay</feed>", &format!("x{ALERT}")] {
        assert_eq!(WrapperKind::of(plain.as_bytes()), None, "{plain}");
    }
}

#[test]
fn an_alert_gains_the_namespace_that_it_took_from_its_feed() {
    let prefixed = ALERT
        .replace('<', "<c:")
        .replace("<c:/", "</c:")
        .replace(" xmlns='urn:oasis:names:tc:emergency:cap:1.2'", "");
    let expected = prefixed.replacen(
        "<c:alert",
        "<c:alert xmlns:c=\"urn:oasis:names:tc:emergency:cap:1.2\"",
        1,
    );
    assert_eq!(contents(atom(&[&prefixed])), [EntryContent::Alert(expected.into())]);
}

#[test]
fn the_link_to_the_alert_is_told_from_the_one_for_people() {
    for (entry, url) in [
        (
            "<link href='a.html' type='text/html'/><link rel='related' type='application/cap+xml' href='a.xml'/>",
            "a.xml",
        ),
        (
            "<author><uri>home</uri></author><link rel='self' href='x'/><link href='get?a=1&amp;b=2'/>",
            "get?a=1&b=2",
        ),
        ("<link>a.html</link><enclosure url='a.cap' type='text/xml'/>", "a.cap"),
    ] {
        assert_eq!(contents(atom(&[entry])), [EntryContent::Link(url.to_owned())]);
    }
}

#[test]
fn one_bad_entry_costs_only_itself() {
    let (cut, open_quote) = (&ALERT[..150], "<link href='a");
    let mut feeds =
        ["<title>1 < 2 & 3<br></title>", "", cut, open_quote, &ALERT.replace("2027", "soon")]
            .map(|bad| atom(&[ALERT, bad, ALERT]).into_bytes())
            .to_vec();
    let mut mixed = atom(&[ALERT, &ALERT.replace('í', "#"), ALERT]).into_bytes();
    mixed.iter_mut().filter(|byte| **byte == b'#').for_each(|byte| *byte = 0xED);
    feeds.push(mixed);
    for feed in feeds {
        let context = &mut ParseContext::default();
        let wrapper = Wrapper::parse(&feed, context).unwrap();
        let lines: Vec<_> =
            wrapper.alerts(context).map(|each| each.err().map(|error| error.line())).collect();
        assert_eq!(lines, [None, Some(Some(2)), None], "{}", String::from_utf8_lossy(&feed));
    }
    let whole = atom(&[ALERT, ALERT]);
    let cut_off = contents(&whole[..whole.len() - 20]);
    assert!(matches!(&cut_off[..], [EntryContent::Alert(_), _, EntryContent::Fault(_)]));
    let test = format!(
        "<EDXLDistribution><distributionStatus>Test</distributionStatus><contentObject>{ALERT}</contentObject></EDXLDistribution>"
    );
    assert!(matches!(&contents(test)[..], [EntryContent::Fault(_)]));
}

#[test]
fn a_drills_launch_is_written_as_a_fetch() {
    let mut drill = Message::new(MessageKey::new(3, 7), Version(1));
    drill.is_drill = true;
    let xml = GenericPart::from(drill.clone()).emit();
    assert!(xml.contains(r#"Action="3" NotificationType="3" x-ipdc-drill="0""#), "{xml}");
    let read =
        |xml: &str| GenericPart::parse(xml.as_bytes(), &mut ParseContext::default()).unwrap();
    let mut rtp_header = ipdc_notify::Description::default();
    rtp_header.action = Some(Action::Fetch);
    assert_eq!(read(&xml).into_message(&rtp_header), Ok(drill));

    for (attributes, action) in [
        ("x-ipdc-drill='0' Action='3'", Action::Launch),
        ("x-ipdc-drill='yes' Action='3'", Action::Fetch),
    ] {
        let description = read(&format!("<NotificationDescription {attributes}/>")).description;
        assert_eq!((description.is_drill, description.action), (true, Some(action)));
    }
}
