use ipdc_headend::{Action, Draft, MessageKey};

use super::{DAY, FLOOD, Node, START, Site, cap, seconds, text};

const TABLES: [&str; 3] = ["messages", "audit", "cap_alerts"];

impl Node {
    async fn back_up(&self) {
        for table in TABLES {
            self.execute(format!("CREATE TABLE saved_{table} AS SELECT * FROM {table}")).await;
        }
    }

    async fn restore(&self) {
        for table in TABLES {
            self.execute(format!(
                "DELETE FROM {table}; INSERT INTO {table} SELECT * FROM saved_{table}"
            ))
            .await;
        }
    }
}

#[tokio::test]
async fn a_node_follows_the_others_and_knows_when_it_has_lost_touch() {
    let site = Site::cluster();
    let (writer, reader) = (site.node("").await, site.node("server.max_lag = '10s'").await);
    writer.publish(text(FLOOD, "Flood")).await;
    site.clock.advance(seconds(10));
    assert!(!reader.parts.messages.is_current() && !reader.parts.messages.is_cut_off());
    // A list must not end after what the node may lack.
    assert!(reader.parts.messages.complete_until(site.clock.now()) < START);
    site.clock.advance(seconds(1));
    assert!(reader.parts.messages.is_cut_off());

    reader.parts.messages.follow_once().await;
    assert_eq!(reader.cached(FLOOD), Some((Action::Launch, 1)));
    site.clock.step_to(START + DAY);
    assert!(reader.parts.messages.is_current());
}

#[tokio::test]
async fn emergencies_are_read_ahead_of_large_ordinary_messages() {
    let site = Site::cluster();
    let (writer, reader) = (site.node("").await, site.node("").await);
    let film = MessageKey::new(300, 1);
    writer.publish(text(film, &"x".repeat(5 << 20))).await;
    writer.publish(text(FLOOD, "Flood")).await;
    reader.parts.messages.fetch_emergencies().await.unwrap();
    assert_eq!([FLOOD, film].map(|key| reader.cached(key).is_some()), [true, false]);
    reader.parts.messages.catch_up().await.unwrap();
    assert_eq!(reader.parts.messages.cache().complete().0, 2);
    assert!(reader.cached(film).is_some());
}

#[tokio::test]
async fn running_nodes_put_back_what_a_restored_store_has_lost() {
    let site = Site::cluster();
    let (first, second) = (site.node("").await, site.node("").await);
    first.publish(text(FLOOD, "Flood")).await;
    first.back_up().await;
    first.publish(Draft::act(FLOOD, Action::Cancel)).await;
    let alert = first.submit(cap("a", "Alert", "")).await.unwrap().view.key();
    second.parts.messages.follow_once().await;
    let seen = second.parts.messages.cache().complete();
    first.restore().await;

    // A node that starts now knows nothing of it, and gives out numbers that the others have seen.
    site.clock.advance(seconds(1));
    let (fresh, quake) = (site.node("").await, MessageKey::new(3, 2));
    fresh.publish(text(quake, "Quake")).await;
    assert_eq!(second.publish(text(FLOOD, "Flood again")).await.version, 3);
    for node in [&first, &second, &fresh] {
        node.parts.messages.follow_once().await;
        assert_eq!(
            [FLOOD, alert, quake].map(|key| node.cached(key)),
            [3, 1, 1].map(|version| Some((Action::Launch, version)))
        );
        assert!(node.parts.messages.cache().get(quake).unwrap().sequence > seen);
    }
    assert_eq!(fresh.submit(cap("c", "Cancel", "s,a,0")).await.unwrap().view.key(), alert);
    assert_eq!(fresh.count("audit WHERE action = 'restore'").await, 2);
}

#[tokio::test]
async fn a_cancel_that_a_restore_has_lost_is_put_back_unasked() {
    let site = Site::alone();
    let node = site.node("").await;
    node.publish(text(FLOOD, "Flood")).await;
    node.back_up().await;
    node.publish(Draft::act(FLOOD, Action::Cancel)).await;
    node.restore().await;
    node.parts.messages.follow_once().await;
    assert_eq!(site.node("").await.cached(FLOOD), Some((Action::Cancel, 2)));
}

#[tokio::test]
async fn a_store_that_is_restored_while_stopped_gives_out_other_ids() {
    let site = Site::alone();
    let node = site.node("").await;
    let new = || {
        let mut draft = text(FLOOD, "Flood");
        draft.id = None;
        draft
    };
    node.publish(new()).await;
    node.back_up().await;
    let lost = node.publish(new()).await.id;
    node.restore().await;
    site.clock.advance(seconds(5));
    assert_ne!(site.node("").await.publish(new()).await.id, lost);
}
