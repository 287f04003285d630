use std::net::Ipv4Addr;

use crate::model::approval::StoredRequest;
use crate::model::ids::Author;
use crate::publish::Submission;
use crate::publish::approval::Approval;
use ipdc_headend::plan::Change;
use ipdc_headend::{Action, Draft, MessageKey};

use super::{DAY, FLOOD, Node, START, Site, seconds, text};
use crate::model::clock::SETTLING_TIME;

impl Node {
    async fn prune(&self) {
        self.parts.housekeeping().retention.prune().await.unwrap();
    }

    async fn stored_editions(&self) -> i64 {
        self.count("messages WHERE edition IS NOT NULL").await
    }
}

#[tokio::test]
async fn a_message_is_let_go_once_no_handset_holds_it_and_its_versions_go_on() {
    let site = Site::alone();
    let node = site.node("").await;
    node.publish(text(FLOOD, "Flood").active_time(seconds(10)).life_time(seconds(60))).await;
    site.clock.advance(seconds(69));
    node.prune().await;
    assert_eq!(node.stored_editions().await, 1);
    site.clock.advance(seconds(2));
    node.prune().await;
    assert_eq!((node.stored_editions().await, node.cached(FLOOD)), (0, None));
    assert_eq!(node.publish(text(FLOOD, "Again")).await.version, 2);
}

#[tokio::test]
async fn a_clock_that_is_briefly_ahead_or_behind_erases_nothing() {
    for site in [Site::alone, Site::cluster] {
        for wrong in [START + 400 * DAY, START - 400 * DAY] {
            let site = site();
            let node = site.node("").await;
            node.publish(text(FLOOD, "Flood")).await;
            for time in [wrong, START + seconds(60)] {
                site.clock.step_to(time);
                node.prune().await;
                site.clock.advance(seconds(60));
                node.prune().await;
            }
            assert_eq!((node.stored_editions().await, node.messages_on_air()), (1, 1), "{wrong}");
        }
    }
}

#[tokio::test]
async fn a_start_with_the_clock_ahead_erases_nothing_until_that_has_settled() {
    for site in [Site::alone, Site::cluster] {
        let site = site();
        site.node("").await.publish(text(FLOOD, "Flood")).await;
        site.clock.step_to(START + 2 * DAY);
        let node = site.node("").await;
        node.prune().await;
        assert_eq!(node.messages_on_air(), 0);
        site.clock.step_to(START + seconds(60));
        node.prune().await;
        assert_eq!(node.messages_on_air(), 1);
        assert_eq!(site.node("").await.messages_on_air(), 1);

        site.clock.step_to(START + 2 * DAY);
        let node = site.node("").await;
        site.clock.advance(SETTLING_TIME);
        node.prune().await;
        assert_eq!(node.stored_editions().await, 0);
    }
}

#[tokio::test]
async fn registrations_keep_their_time_across_a_step() {
    let site = Site::alone();
    let node = site.node("").await;
    let expires = (START + DAY).unix_millis();
    node.execute(format!(
        "INSERT INTO registrations VALUES (1, 'pdn', 'Mixed', 'sms:+15550100', NULL, {expires})"
    ))
    .await;
    site.clock.step_to(START + 9000 * DAY);
    node.prune().await;
    site.clock.advance(SETTLING_TIME);
    node.prune().await;
    assert_eq!(
        node.parts.store.push_addresses((Some(3), "Mixed", "pdn"), "").await.unwrap(),
        ["sms:+15550100"]
    );
}

#[tokio::test]
async fn the_audit_log_is_kept_as_long_as_is_asked_and_its_numbers_go_on() {
    for (setting, kept) in [("", 3), ("server.keep_audit = '30d'", 1)] {
        let site = Site::alone();
        let node = site.node(setting).await;
        for words in ["a", "b", "c"] {
            node.publish(text(FLOOD, words)).await;
        }
        site.clock.advance(29 * DAY);
        node.prune().await;
        assert_eq!(node.count("audit").await, 3);
        site.clock.advance(2 * DAY);
        node.prune().await;
        assert_eq!(node.count("audit").await, kept);
        node.publish(text(FLOOD, "d")).await;
        assert_eq!(node.count("audit WHERE sequence = 4 AND action = 'launch'").await, 1);
    }
}

#[tokio::test]
async fn a_cancel_works_after_a_start_with_the_clock_ahead() {
    let site = Site::alone();
    site.node("").await.publish(text(FLOOD, "False alarm")).await;
    site.clock.step_to(START + 2 * DAY);
    let node = site.node("").await;
    node.submit(Change::message(Draft::act(FLOOD, Action::Cancel)).of_existing()).await.unwrap();
    site.clock.step_to(START + seconds(60));
    node.prune().await;
    assert_eq!((node.cached(FLOOD), node.messages_on_air()), (Some((Action::Cancel, 2)), 1));
}

#[tokio::test]
async fn what_had_ended_stays_over_when_the_clock_is_set_back_during_a_stop() {
    let site = Site::alone();
    let node = site.node("").await;
    node.publish(text(FLOOD, "Over").active_time(seconds(5))).await;
    node.publish(text(MessageKey::new(3, 2), "Running")).await;
    site.clock.advance(seconds(12));
    node.prune().await;
    site.clock.step_to(START - DAY);
    let node = site.node("").await;
    assert_eq!(node.messages_on_air(), 1);
    let running = node.parts.messages.cache().get(MessageKey::new(3, 2)).unwrap().edition.schedule;
    assert_eq!(running.end, START - DAY + seconds(3600 - 12));
}

#[tokio::test]
async fn a_request_that_nobody_approves_lapses_and_cannot_be_approved_after_that() {
    let site = Site::alone();
    let node = site.node("server.approval = true").await;
    let author = |name: &str| Author { name: name.to_owned(), peer: Ipv4Addr::LOCALHOST.into() };
    let submit = |approval| {
        let submission = Submission::new(author("first"), Change::message(text(FLOOD, "Flood")));
        node.parts.publisher.publish(Submission { approval, ..submission })
    };
    let request = StoredRequest { route: String::new(), body: Default::default() };
    let id = submit(Approval::Subject(request)).await.unwrap().view.approval.unwrap();
    let retention = node.parts.housekeeping().retention;

    site.clock.advance(seconds(3599));
    retention.prune().await.unwrap();
    assert_eq!(node.parts.metrics.approvals_waiting.get(), 1);
    site.clock.advance(seconds(1));
    let refusal = submit(Approval::Given(id, author("second"))).await.unwrap_err();
    assert_eq!(
        (refusal.to_string(), node.cached(FLOOD)),
        ("the request has expired".to_owned(), None)
    );
    retention.prune().await.unwrap();
    assert_eq!(node.count("audit WHERE action = 'expire'").await, 1);
    site.clock.advance(2 * DAY);
    retention.prune().await.unwrap();
    assert_eq!(node.count("approvals").await, 0);
}

#[tokio::test]
async fn a_run_with_the_clock_behind_ends_nothing_at_the_next_start() {
    for wrong in [START - seconds(7200), START - 3 * DAY] {
        let site = Site::alone();
        site.node("").await.publish(text(FLOOD, "Flood")).await;
        for (time, on_air) in
            [(START, 1), (wrong, 1), (START + seconds(60), 1), (START + seconds(3700), 0)]
        {
            site.clock.step_to(time);
            let node = site.node("").await;
            node.prune().await;
            assert_eq!(node.messages_on_air(), on_air, "at {time}, after {wrong}");
        }
    }
}
