use std::time::Duration;

use ipdc_notify::bootstrap::{Access, FluteAddress};
use ipdc_notify::esg::{self, Guide, Service, ServiceKind};
use ipdc_notify::sdp::{Media, RtpStream, SessionDescription};

use super::*;

fn group(address: &str) -> Group {
    Group::new(address.parse().unwrap()).with_source("192.0.2.1".parse().unwrap())
}

fn quiz() -> SessionDescription {
    read(|context| SessionDescription::parse(&vector("service.sdp"), context)).0
}

#[test]
fn notif_and_flute_media_are_found_among_others() {
    let description = quiz();
    let [Media::Rtp(video), Media::Rtp(notifications), flute, Media::Other(_)] =
        &description.media[..]
    else {
        panic!("{description:?}")
    };
    assert_eq!((video.notification_clock(), video.rtcp_port), (None, 5001));
    assert_eq!(
        (notifications.group, notifications.payload_type, notifications.rtcp_port),
        (group("233.252.0.2:5004"), 100, 5010)
    );
    assert_eq!(
        (notifications.notification_clock().unwrap().get(), notifications.label.as_deref()),
        (90_000, Some("5"))
    );
    assert_eq!(flute, &Media::Flute(FluteAddress::new(group("233.252.0.4:4002"), 9)));
    assert_eq!(
        read(|context| SessionDescription::parse(description.emit().as_bytes(), context)).0.media,
        description.media[..3]
    );
}

#[test]
fn a_notif_stream_is_written_as_in_the_clause_and_its_name_adds_no_line() {
    let stream = RtpStream::notifications(
        Group::new("233.252.0.2:12345".parse().unwrap()),
        100,
        1000.try_into().unwrap(),
        "5",
    );
    let text = SessionDescription::new("a\r\nm=x", vec![Media::Rtp(stream)]).emit();
    let lines: Vec<_> = text.split("\r\n").skip(2).collect();
    assert_eq!(
        lines,
        [
            "s=a\\r\\nm=x",
            "t=0 0",
            "m=application 12345 RTP/AVP 100",
            "c=IN IP4 233.252.0.2/1",
            "a=rtpmap:100 NOTIF/1000",
            "a=label:5",
            "a=fmtp:100 Version=1",
            "",
        ]
    );
}

#[test]
fn what_a_medium_lacks_is_named_with_its_line() {
    let error = |text: &str| {
        SessionDescription::parse(text.as_bytes(), &mut ParseContext::default())
            .unwrap_err()
            .to_string()
    };
    assert_eq!(
        error("v=0\n\nm=application 1 RTP/AVP 100\na=rtpmap:100 NOTIF/1000"),
        "line 3: c=: is missing"
    );
    assert_eq!(
        error("c=IN IP4 233.252.0.1\nm=application 1 FLUTE/UDP 0"),
        "line 2: a=flute-tsi: is missing"
    );
}

#[test]
fn all_three_ways_of_7_2_survive_the_esg_container() {
    let session = |index: usize| SessionDescription::new("s", vec![quiz().media[index].clone()]);
    let mut services = ["a:component", "b:related", "c:standalone", "d:regular"]
        .map(|id| Service::new(id, "Río <1>"));
    (services[0].sessions, services[0].other_sessions) = (vec![session(1)], vec![session(0)]);
    services[0].types = vec![(NotificationType(300), "application/json".parse().unwrap())];
    (services[1].sessions, services[1].related_to) = (vec![session(2)], Some("d:regular".into()));
    services[1].init_containers = vec!["init-300.xml".into()];
    services[2].interactive = vec![
        Access::Push("http://a/".into()),
        Access::Poll("http://b/".into(), Duration::from_secs(9)),
    ];
    services[3].other_sessions = vec![session(0)];

    let mut guide = Guide::default();
    for (location, bytes) in esg::emit(&services, 1).unwrap() {
        assert_eq!(read(|context| guide.insert(&location, &bytes, context)).1, [""; 0]);
    }
    assert_eq!(guide.services(), services);
    assert_eq!(
        services.each_ref().map(Service::kind),
        [
            ServiceKind::Component,
            ServiceKind::Related,
            ServiceKind::Standalone,
            ServiceKind::Regular
        ]
    );
}

#[test]
fn a_container_laid_out_by_hand_is_read_with_its_fragment_gzipped() {
    let fragment = Compression::Gzip.compress(br#"<e:Service xmlns:e="urn:dvb:ipdc:esg:2005" serviceID="s"><e:ServiceName>News</e:ServiceName></e:Service>"#);
    let length = u8::try_from(fragment.len()).ok().filter(|&each| each < 128).unwrap();
    let header = [2, 0xE0, 0, 0, 0, 27, 0, 0, length + 4, 0x01, 0, 0, 0, 17, 0, 0, 10];
    let management = [0xFF, 0x21, 0, 0, 0, 1, 1, 0, 0, 1];
    let bytes = [&header[..], &management, &[0xEE, 0, 0x23, length], &fragment].concat();
    let mut guide = Guide::default();
    read(|context| guide.insert("c", &bytes, context));
    assert_eq!(guide.services(), [Service::new("s", "News")]);
}
