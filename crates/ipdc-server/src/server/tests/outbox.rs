use std::sync::{Arc, Mutex};

use ipdc_headend::MediaType;
use ipdc_push::pap::Method;
use ipdc_push::{Application, Push};

use super::{DAY, Node, START, Site, seconds};
use crate::model::clock::Clock;
use crate::model::delivery::{Claimed, DeliveryWindow, Outcome, Urgency};
use crate::model::error::Error;
use crate::model::recipient::BearerKind;
use crate::outbox::dispatch::Dispatcher;
use crate::outbox::sweeper::Sweeper;
use crate::outbox::{Bearer, Capacity};
use crate::server::wiring::Parts;
use crate::store::Db;
use crate::store::outbox::entries::{self, NewPush};

const ALLOW: &str = "push = { allow = ['192.0.2.0/24'], keep = '1h' }";

/// A bearer that notes each attempt with its second, and fails a number of them.
struct Recorder {
    clock: Clock,
    failures: usize,
    attempts: Mutex<Vec<(u64, String)>>,
}

impl Bearer for Recorder {
    const KIND: BearerKind = BearerKind::Udp;
    const CAPACITY: Capacity = Capacity { total: 1, per_recipient: 1 };

    async fn attempt(&self, claimed: &Claimed) -> Result<Outcome, Error> {
        let mut attempts = self.attempts.lock().unwrap();
        attempts.push((self.clock.now().since(START).as_secs(), claimed.address.clone()));
        Ok(if attempts.len() > self.failures {
            Outcome::Delivered(None)
        } else {
            Outcome::Retry("busy".to_owned())
        })
    }
}

struct Worker {
    recorder: Arc<Recorder>,
    dispatcher: Dispatcher<Recorder>,
    sweeper: Sweeper,
}

impl Node {
    async fn worker(&self, failures: usize) -> Worker {
        let Parts { clock, outbox, settled, .. } = &self.parts;
        let recorder =
            Arc::new(Recorder { clock: clock.clone(), failures, attempts: Mutex::default() });
        let sweeper = Sweeper::start(outbox.clone(), settled.clone()).await;
        Worker { dispatcher: Dispatcher::new(outbox.clone(), recorder.clone()), recorder, sweeper }
    }

    /// Queues a push that may go between two seconds.
    async fn queue(&self, name: &'static str, urgency: Urgency, [from, to]: [u64; 2]) {
        let window = DeliveryWindow {
            urgency,
            not_before: START + seconds(from),
            expires: START + seconds(to),
        };
        let add = async move |db: &mut Db| {
            let push = Push::new(Application::WML, MediaType::XML, "<si/>");
            let new = NewPush {
                owner: "desk",
                name,
                push: &push,
                method: Method::Unconfirmed,
                notify: None,
            };
            let id = entries::add_push(db, START, new).await?.unwrap();
            entries::add_delivery(db, START, id, (name, &"udp://192.0.2.1:2948".parse()?), window)
                .await
        };
        self.parts.store.write(add).await.unwrap();
    }
}

impl Worker {
    /// Does all that is due, a second at a time.
    async fn work_for(&mut self, count: u64) {
        for _ in 0..count {
            self.sweeper.sweep().await;
            while self.dispatcher.round().await.unwrap().is_zero() {
                self.dispatcher.wait(DAY).await;
            }
            self.recorder.clock.advance(seconds(1));
        }
    }

    fn seconds(&self) -> Vec<u64> {
        self.recorder.attempts.lock().unwrap().iter().map(|(second, _)| *second).collect()
    }
}

#[tokio::test]
async fn a_delivery_waits_for_its_time_and_its_pauses_double_until_it_succeeds() {
    let site = Site::alone();
    let node = site.node(ALLOW).await;
    node.queue("a", Urgency::Medium, [10, 1000]).await;
    let mut worker = node.worker(4).await;
    worker.work_for(60).await;
    assert_eq!(worker.seconds(), [10, 11, 13, 17, 25]);
    assert_eq!(node.count("deliveries WHERE state = 'delivered'").await, 1);
}

#[tokio::test]
async fn the_most_urgent_goes_first() {
    let site = Site::alone();
    let node = site.node(ALLOW).await;
    for (name, urgency) in
        [("low", Urgency::Low), ("emergency", Urgency::Emergency), ("high", Urgency::High)]
    {
        node.queue(name, urgency, [0, 100]).await;
    }
    let mut worker = node.worker(0).await;
    worker.work_for(1).await;
    let order: Vec<_> =
        worker.recorder.attempts.lock().unwrap().iter().map(|(_, name)| name.clone()).collect();
    assert_eq!(order, ["emergency", "high", "low"]);
}

#[tokio::test]
async fn a_delivery_expires_with_its_last_cause_and_is_deleted_after_it_has_been_kept() {
    let site = Site::alone();
    let node = site.node(ALLOW).await;
    node.queue("a", Urgency::Medium, [0, 5]).await;
    let mut worker = node.worker(usize::MAX).await;
    worker.work_for(10).await;
    assert_eq!(worker.seconds(), [0, 1, 3]);
    site.clock.advance(seconds(3590));
    worker.work_for(1).await;
    assert_eq!(node.count("deliveries WHERE state = 'expired' AND cause = 'busy'").await, 1);
    worker.work_for(10).await;
    assert_eq!([node.count("deliveries").await, node.count("pushes").await], [0, 0]);
}

#[tokio::test]
async fn a_dead_nodes_claim_is_taken_up_once_it_has_run_out() {
    let site = Site::cluster();
    let (dead, living) = (site.node(ALLOW).await, site.node(ALLOW).await);
    dead.queue("a", Urgency::Medium, [0, 100]).await;
    dead.worker(0).await.dispatcher.round().await.unwrap();
    let mut worker = living.worker(0).await;
    worker.work_for(10).await;
    assert_eq!(worker.seconds(), [6]);
}

#[tokio::test]
async fn a_clock_that_is_briefly_ahead_expires_no_delivery() {
    let site = Site::cluster();
    let node = site.node(ALLOW).await;
    node.queue("a", Urgency::Medium, [10, 100]).await;
    let mut worker = node.worker(0).await;
    site.clock.step_to(START + DAY);
    worker.work_for(5).await;
    site.clock.step_to(START + seconds(5));
    worker.work_for(10).await;
    assert_eq!(worker.seconds(), [10]);
}
