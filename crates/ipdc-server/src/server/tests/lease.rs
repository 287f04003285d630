use std::time::Duration;

use ipdc_headend::plan::Change;

use super::{FLOOD, Node, Site, seconds, text};

fn senders<const N: usize>(nodes: [&Node; N]) -> [bool; N] {
    nodes.map(|node| node.parts.broadcaster.is_sending())
}
use crate::publish::Carousel;

#[tokio::test]
async fn one_node_sends_and_a_standby_takes_over_within_three_seconds_of_its_death() {
    let site = Site::cluster();
    let (mut first, mut second, mut third) =
        (site.node("").await, site.node("").await, site.node("").await);
    first.publish(text(FLOOD, "Flood")).await;
    site.pass(seconds(10), &mut [&mut first, &mut second, &mut third]).await;
    assert_eq!(senders([&first, &second, &third]), [true, false, false]);

    site.pass(Duration::from_millis(1800), &mut [&mut second, &mut third]).await;
    assert_eq!(senders([&second, &third]), [false, false]);
    site.pass(Duration::from_millis(600), &mut [&mut second, &mut third]).await;
    assert_eq!(senders([&second, &third]), [true, false]);
    assert_eq!(second.messages_on_air(), 1);
}

#[tokio::test]
async fn a_sender_that_thaws_finds_its_lease_gone_and_sends_nothing() {
    let site = Site::cluster();
    let (mut frozen, mut standby) = (site.node("").await, site.node("").await);
    site.pass(seconds(5), &mut [&mut standby]).await;
    assert_eq!(senders([&frozen, &standby]), [false, true]);
    site.pass(seconds(10), &mut [&mut frozen, &mut standby]).await;
    assert_eq!(senders([&frozen, &standby]), [false, true]);
}

#[tokio::test]
async fn a_sender_whose_link_is_down_gives_way_and_with_none_left_every_node_says_so() {
    let site = Site::cluster();
    let (mut first, mut second) = (site.node("").await, site.node("").await);
    first.parts.broadcaster.note_outage(Some("no carrier".to_owned()));
    site.pass(seconds(2), &mut [&mut first, &mut second]).await;
    assert_eq!(senders([&first, &second]), [false, true]);
    site.pass(seconds(10), &mut [&mut first, &mut second]).await;
    assert!(first.publish(text(FLOOD, "Flood")).await.on_air);

    second.parts.broadcaster.note_outage(Some("no carrier".to_owned()));
    site.pass(seconds(5), &mut [&mut first, &mut second]).await;
    let receipt = first.submit(Change::message(text(FLOOD, "Worse"))).await.unwrap();
    assert!(receipt.is_held_up && !receipt.view.on_air);
    assert!(receipt.view.off_air_reason.unwrap().contains("no carrier"));

    first.parts.broadcaster.note_outage(None);
    site.pass(seconds(1), &mut [&mut first, &mut second]).await;
    assert_eq!([&first, &second].map(|node| node.parts.broadcaster.silence()), [None, None]);
}
