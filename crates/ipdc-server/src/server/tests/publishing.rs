use ipdc_headend::plan::Change;
use ipdc_headend::{Action, Draft, MediaType, MessageKey, NotificationType, Part, Placement};

use super::{FLOOD, Node, START, Site, cap, text};
use crate::model::error::ErrorKind;
use crate::model::views::Hindrance;
use crate::publish::Carousel;
use crate::store::{Db, messages};

impl Node {
    fn hindrance(&self, key: MessageKey) -> Option<Hindrance> {
        let edition = self.parts.messages.cache().get(key).unwrap().edition.clone();
        self.parts.broadcaster.take_news();
        self.parts.broadcaster.hindrance(&edition)
    }

    fn channel_of(&self, key: MessageKey) -> String {
        self.parts.messages.cache().get(key).unwrap().edition.channel.clone()
    }
}

fn tiles(key: MessageKey) -> Draft {
    let draft = text(key, "map").placement(Placement::MediaApart);
    (0..30).fold(draft, |draft, _| draft.media(Part::new(MediaType::XML, "tile")))
}

#[tokio::test]
async fn a_cancel_that_is_refused_still_stops_the_alert_that_it_has_overtaken() {
    let site = Site::alone();
    let node = site.node("").await;
    assert_eq!(
        node.submit(cap("c", "Cancel", "s,a,0").force(true)).await.unwrap_err().kind(),
        ErrorKind::Invalid
    );
    let refusal = site.node("").await.submit(cap("a", "Alert", "")).await.unwrap_err();
    assert!(refusal.to_string().contains("came before it"), "{refusal}");
}

#[tokio::test]
async fn a_free_id_is_found_beyond_a_long_run_and_round_the_end() {
    let site = Site::alone();
    let node = site.node("").await;
    node.publish(text(MessageKey::new(300, 0), "held")).await;
    let hold = |first: u32, last: u32| {
        node.execute(format!(
            "WITH RECURSIVE n(i) AS (SELECT {first} UNION ALL SELECT i + 1 FROM n WHERE i < {last}) \
             INSERT INTO messages SELECT type, i, version, sequence, held_until, X'00' FROM messages, n WHERE id = 0"
        ))
    };
    let free_from = async |id| {
        let find =
            async |db: &mut Db| messages::free_key(db, START, MessageKey::new(300, id)).await;
        node.parts.store.read(find).await.unwrap().map(|(key, _)| key.id.0)
    };
    hold(1, 44_999).await;
    hold(45_001, 65_535).await;
    assert_eq!(
        [free_from(0).await, free_from(45_000).await, free_from(50_000).await],
        [Some(45_000); 3]
    );
    hold(45_000, 45_000).await;
    assert_eq!(free_from(7).await, None);
}

#[tokio::test]
async fn what_finds_no_toi_says_so_and_is_tried_again_and_an_emergency_finds_one() {
    let site = Site::alone();
    let node =
        site.node("[[channel]]\nname = 'pdn'\nflute = '239.255.0.1:4001'\ncompress = false").await;
    let mut key = MessageKey::new(300, 0);
    while !node.submit(Change::message(tiles(key))).await.unwrap().is_held_up {
        key.id.0 += 1;
    }
    assert!(matches!(node.hindrance(key), Some(Hindrance::Fault(cause)) if cause.contains("TOI")));
    assert!(node.publish(tiles(FLOOD)).await.on_air);

    for id in 0..3 {
        assert!(node.publish(Draft::act(MessageKey::new(300, id), Action::Remove)).await.on_air);
    }
    node.messages_on_air();
    assert_eq!(node.hindrance(key), None);
}

#[tokio::test]
async fn an_ordinary_message_may_not_take_the_uri_of_an_emergencys_part() {
    let site = Site::alone();
    let node = site.node("").await;
    let map = Part::new(MediaType::XML, "map").with_uri("http://example.org/map");
    node.publish(text(FLOOD, "Flood").media(map.clone())).await;
    let news = Draft::new(NotificationType(300)).payload(map).placement(Placement::AllApart);
    assert_eq!(node.submit(Change::message(news)).await.unwrap_err().kind(), ErrorKind::Conflict);
}

#[tokio::test]
async fn messages_follow_a_renamed_channel_and_only_emergencies_leave_a_removed_one() {
    let channels = |names: &[(&str, u8)]| {
        let table = |(name, host): &(&str, u8)| {
            let service =
                if *host == 1 { String::new() } else { format!("service = 'urn:{host}'\n") };
            let declared = if *host == 1 {
                String::new()
            } else {
                format!("[[service]]\nid = 'urn:{host}'\nname = 'TV'\n")
            };
            format!(
                "[[channel]]\nname = '{name}'\nflute = '239.255.0.{host}:4001'\n{service}{declared}"
            )
        };
        names.iter().map(table).collect::<String>()
    };
    let site = Site::alone();
    let [quiz, advert] = [1, 2].map(|id| MessageKey::new(300, id));
    let before = site.node(&channels(&[("pdn", 1), ("quiz", 2), ("local", 3)])).await;
    before.publish(text(quiz, "Question").channel("quiz")).await;
    before.publish(text(advert, "Offer").channel("local")).await;
    before.publish(text(FLOOD, "Flood").channel("local")).await;

    let after = site.node(&channels(&[("national", 1), ("games", 2)])).await;
    assert_eq!(
        [quiz, FLOOD].map(|key| (after.channel_of(key), after.hindrance(key))),
        ["games", "national"].map(|name| (name.to_owned(), None))
    );
    assert!(
        matches!(after.hindrance(advert), Some(Hindrance::Fault(cause)) if cause.contains("local"))
    );
    assert_eq!(after.parts.messages.channels.find("pdn").unwrap().name, "national");
    for key in [quiz, advert, FLOOD] {
        let cancel = Change::message(Draft::act(key, Action::Cancel)).of_existing();
        assert!(after.submit(cancel).await.unwrap().view.on_air);
    }
}

#[tokio::test]
async fn an_emergency_that_would_be_over_before_it_has_gone_out_is_refused() {
    let site = Site::alone();
    let node = site.node("").await;
    let mut noise = vec![0; 400_000];
    fastrand::Rng::with_seed(1).fill(&mut noise);
    let brief = |data: Vec<u8>| {
        let payload = Part::new(MediaType::OCTET_STREAM, data);
        Change::message(text(FLOOD, "").payload(payload).active_time(super::seconds(10)))
    };
    let refusal = node.submit(brief(noise)).await.unwrap_err();
    assert!(refusal.to_string().contains("needs about 13 s on air"), "{refusal}");
    node.submit(brief(vec![b'x'; 400_000])).await.unwrap();
}

#[tokio::test]
async fn nothing_is_acknowledged_into_a_file_that_has_been_replaced() {
    let site = Site::alone();
    let node = site.node("").await;
    node.publish(text(FLOOD, "Flood")).await;
    let [file, copy] = ["ipdc.db", "copy.db"].map(|name| site.folder.path().join(name));
    std::fs::copy(&file, &copy).unwrap();
    std::fs::rename(copy, file).unwrap();
    let refusal = node.submit(Change::message(text(FLOOD, "Worse"))).await.unwrap_err();
    assert_eq!(Some(refusal.to_string()), node.parts.store.fault().await);
    assert!(refusal.to_string().contains("has been deleted or replaced"));
    assert_eq!(node.messages_on_air(), 1);
}
