//! Three nodes under load, while everything that can fail does.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::atomic::{AtomicBool, AtomicU16, Ordering};
use std::time::{Duration, Instant};

use super::fixtures::Burst;
use super::*;

/// What may still go out when another node has begun: one batch, and what crosses its first packet.
const STRAGGLERS: usize = 200;

/// Posts through the balancer, and tries again as any client must, until `is_done` says so.
fn insist(request: RequestBuilder, is_done: impl Fn(u16, &str) -> bool) {
    let attempt = || {
        let response = request.try_clone().unwrap().timeout(Duration::from_secs(2)).send().ok()?;
        Some(is_done(response.status().as_u16(), &response.text().ok()?))
    };
    assert!(eventually(|| attempt() == Some(true)));
}

/// Publishes emergencies while `goes_on`, cancels every third, and submits a push with each.
fn load(url: &str, token: &str, next: &AtomicU16, mut goes_on: impl FnMut() -> bool) {
    let http = http_client();
    while goes_on() {
        let id = next.fetch_add(1, Ordering::Relaxed);
        let post = |path: &str| {
            http.post(format!("{url}/{path}")).bearer_auth(token).header("Idempotency-Key", path)
        };
        let publish = http
            .post(format!("{url}/v1/messages"))
            .bearer_auth(token)
            .header("Idempotency-Key", id);
        insist(publish.json(&text(id, "Flood")), |status, _| status < 300);
        let control = format!(
            "<pap><push-message push-id='{id}'>{}</push-message></pap>",
            push::to(&["127.0.0.1/TYPE=IPv4"])
        );
        let body = push::multipart(&control, &format!("Content-Type: text/plain\r\n\r\n{id}"));
        let submit = post("pap").header("Content-Type", "multipart/related; boundary=b").body(body);
        insist(submit, |_, reply| matches!(values(reply, "code")[..], ["1001" | "2007"]));
        if id.is_multiple_of(3) {
            insist(post(&format!("v1/messages/3/{id}/cancel")), |status, _| status < 300);
        }
        std::thread::sleep(Duration::from_millis(100));
    }
}

/// Reads a handset's events until it has all `count` messages in their last state, and checks each.
#[track_caller]
fn account(name: &str, mut handset: Handset, count: u16) {
    let mut stories = BTreeMap::<u16, Vec<String>>::new();
    let is_open = |stories: &BTreeMap<u16, Vec<String>>, id: u16| match stories
        .get(&id)
        .and_then(|story| story.last())
    {
        // One that hears the cancel first never shows the message.
        last if id.is_multiple_of(3) => last.is_some_and(|last| last == "active"),
        last => last.is_none(),
    };
    while let Some(id) = (0..count).find(|&id| is_open(&stories, id)) {
        let event = handset
            .next()
            .unwrap_or_else(|| panic!("{name} has only {:?} of message {id}", stories.get(&id)));
        let [event, _, id, _] = event.split([' ', '/']).collect::<Vec<_>>()[..] else {
            panic!("{event}")
        };
        stories
            .entry(id.parse().unwrap())
            .or_default()
            .extend((event != "loaded").then(|| event.to_owned()));
    }
    handset.expect_no_more();
    for (id, story) in stories {
        let expected: &[_] =
            if id.is_multiple_of(3) { &["active", "cancelled"] } else { &["active"] };
        assert_eq!(story, expected, "{name}, message {id}");
    }
}

/// The terms on air. The air is never shared beyond stragglers, and no term uses another's numbers.
fn check_air(bursts: &[Burst]) -> Vec<Burst> {
    let (mut terms, stragglers): (Vec<_>, Vec<_>) =
        bursts.iter().cloned().partition(|burst| burst.packets > STRAGGLERS / 2);
    // A node that was frozen in mid-send interrupts its successor's term, and does not end it.
    terms.dedup_by(|later, term| {
        let is_same = later.sender == term.sender;
        if is_same {
            (term.last, term.packets) = (later.last, term.packets + later.packets);
        }
        is_same
    });
    assert!(stragglers.iter().map(|burst| burst.packets).sum::<usize>() < STRAGGLERS * terms.len());
    let mut users = BTreeMap::new();
    for burst in bursts {
        for name in &burst.names {
            assert_eq!(*users.entry(name).or_insert(burst.sender), burst.sender, "{name:?}");
        }
    }
    terms
}

#[test]
#[ignore = "needs PostgreSQL"]
fn no_acknowledged_message_is_lost_or_shown_twice_whatever_fails() {
    let terminal = push::Terminal::new();
    let mut cluster =
        Cluster::new(&format!("{}\n[pap]\nwsp_port = {}", push::ALLOW, terminal.port()));
    let (url, token) =
        (format!("http://127.0.0.1:{}", cluster.balancer.port), cluster.node(0).token.clone());
    let mut handsets = vec![
        ("broadcast", cluster.node(0).receiver("")),
        ("poll", cluster.far_handset(&format!("--poll {url}/ia/pdn"))),
        ("SimplePush", cluster.far_handset(&format!("--simplepush {url}/simplepush"))),
        ("AOI", cluster.far_handset(&format!("--aoi {url}/aoi"))),
        ("all at once", cluster.node(0).receiver(&format!("--simplepush {url}/simplepush --aoi {url}/aoi --push 127.0.0.1:0 --push-url {url}/ia/pdn"))),
    ];
    let (next, stop) = (AtomicU16::new(0), AtomicBool::new(false));
    let (pushes, pushed) = std::sync::mpsc::channel();
    std::thread::spawn(
        move || while terminal.try_text().is_some_and(|text| pushes.send(text).is_ok()) {},
    );

    let mut faults = Vec::new();
    std::thread::scope(|scope| {
        (0..2).for_each(|_| {
            _ = scope.spawn(|| load(&url, &token, &next, || !stop.load(Ordering::Relaxed)))
        });
        let _stop_in_any_case = Stop(&stop);
        let go_on = |monitor: &AirMonitor| {
            let (published, packets) = (next.load(Ordering::Relaxed), monitor.packets());
            assert!(eventually(|| next.load(Ordering::Relaxed) > published + 12
                && monitor.packets() > packets + 4 * STRAGGLERS));
        };
        go_on(&cluster.monitor);
        for _ in 0..2 {
            let killed = cluster.sender(None);
            cluster.node(killed).process.signal("KILL");
            faults.push(("kill -9", Instant::now()));
            cluster.sender(Some(killed));
            cluster.nodes[killed].0.crash();
            go_on(&cluster.monitor);
        }

        let frozen = cluster.sender(None);
        cluster.node(frozen).process.signal("STOP");
        faults.push(("freeze", Instant::now()));
        cluster.sender(Some(frozen));
        go_on(&cluster.monitor);
        // It wakes to find no store, so only the air can tell it that it has a successor.
        cluster.nodes[frozen].1.set_cut(true);
        cluster.node(frozen).process.signal("CONT");
        go_on(&cluster.monitor);
        cluster.nodes[frozen].1.set_cut(false);

        let cut_off = cluster.sender(None);
        cluster.nodes[cut_off].1.set_cut(true);
        faults.push(("cut-off", Instant::now()));
        cluster.sender(Some(cut_off));
        cluster.node(cut_off).await_metric("broadcasting", 0);
        go_on(&cluster.monitor);
        cluster.nodes[cut_off].1.set_cut(false);

        // Every open connection hangs, some within a write, and the sender dies as they do.
        let killed = cluster.sender(None);
        cluster.nodes.iter().for_each(|(_, relay)| relay.hang());
        cluster.node(killed).process.signal("KILL");
        faults.push(("hang and kill -9", Instant::now()));
        let last = cluster.sender(Some(killed));
        cluster.nodes[killed].0.crash();
        go_on(&cluster.monitor);

        cluster.postgres.kill();
        assert!(eventually(|| cluster
            .node(last)
            .request(Method::GET, "/health/ready")
            .send()
            .unwrap()
            .status()
            == 503));
        let mut during = cluster.node(last).receiver("");
        assert!(during.next().is_some(), "what was on air stays on air");
        cluster.postgres.start();
        go_on(&cluster.monitor);
        assert_eq!(cluster.sender(None), last);
    });

    // The last is not cancelled, and a handset that has it has had all before it.
    let end = (next.load(Ordering::Relaxed) + 3) / 3 * 3 + 2;
    load(&url, &token, &next, || next.load(Ordering::Relaxed) < end);
    let changes = |count: u16| usize::from(count + count.div_ceil(3));
    assert_eq!(sql(&cluster.database, "SELECT COUNT(*) FROM audit"), changes(end).to_string());
    let mut missing: BTreeSet<_> = (0..end).map(|id| id.to_string()).collect();
    while !missing.is_empty() {
        missing.remove(
            &pushed.recv_timeout(Duration::from_secs(60)).unwrap_or_else(|_| panic!("{missing:?}")),
        );
    }

    // The database loses launches and cancels, and the nodes put them back.
    cluster.postgres.back_up();
    load(&url, &token, &next, || next.load(Ordering::Relaxed) < end + 6);
    cluster.postgres.restore();
    load(&url, &token, &next, || next.load(Ordering::Relaxed) < end + 12);
    let count = next.into_inner();
    let stored = sql(&cluster.database, "SELECT COUNT(*) + SUM(version - 1) FROM messages");
    assert_eq!(stored, changes(count).to_string());
    handsets.push(("a latecomer", cluster.node(0).receiver("")));
    handsets.into_iter().for_each(|(name, handset)| account(name, handset, count));

    let bursts = cluster.monitor.bursts();
    let terms = check_air(&bursts);
    assert_eq!(
        terms.len(),
        faults.len() + 1,
        "{:?}",
        terms.iter().map(|term| (term.sender, term.packets)).collect::<Vec<_>>()
    );
    println!("{count} messages, {} changes, {} packets", changes(count), cluster.monitor.packets());
    for ((fault, time), pair) in faults.iter().zip(terms.windows(2)) {
        let (taken_over, silence) = (pair[1].first - *time, pair[1].first - pair[0].last);
        println!("{fault}: taken over after {taken_over:.2?}, with {silence:.2?} of silence");
    }
}

struct Stop<'a>(&'a AtomicBool);

impl Drop for Stop<'_> {
    fn drop(&mut self) {
        self.0.store(true, Ordering::Relaxed);
    }
}
