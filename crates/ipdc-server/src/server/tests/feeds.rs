//! Feeds, from a server of the test's own on loopback.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use axum::extract::{Request, State};
use axum::http::{HeaderMap, StatusCode};
use axum::response::{IntoResponse, Response};
use ipdc_wire::Compression;

use super::{DAY, Node, START, Site, seconds};
use crate::frontend::feeds::FeedReader;
use crate::model::lock;
use crate::model::views::{FeedState, FeedView};

#[derive(Clone)]
enum Page {
    Body(Vec<u8>),
    Status(u16, &'static str, String),
    Silence,
}

/// An authority's server. It gives each body an entity tag, and compresses it if it may.
#[derive(Default)]
struct Authority {
    pages: Mutex<BTreeMap<String, Page>>,
    /// Each request's path, and the status that it got.
    log: Mutex<Vec<(String, u16)>>,
    port: std::sync::OnceLock<u16>,
}

impl Authority {
    async fn start() -> Arc<Self> {
        let (authority, listener) = (
            Arc::new(Self::default()),
            tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap(),
        );
        authority.port.set(listener.local_addr().unwrap().port()).unwrap();
        let router = axum::Router::new().fallback(Self::answer).with_state(authority.clone());
        tokio::spawn(async { axum::serve(listener, router).await });
        authority
    }

    async fn answer(State(authority): State<Arc<Self>>, request: Request) -> Response {
        let (path, asked): (String, &HeaderMap) =
            (request.uri().path().to_owned(), request.headers());
        let page = lock(&authority.pages).get(&path).cloned();
        let response = match page {
            None => StatusCode::NOT_FOUND.into_response(),
            Some(Page::Silence) => std::future::pending().await,
            Some(Page::Status(status, name, value)) => {
                (StatusCode::from_u16(status).unwrap(), [(name, value)]).into_response()
            }
            Some(Page::Body(body)) => {
                let tag = format!(
                    "\"{}\"",
                    body.iter()
                        .fold(0_u32, |sum, &byte| sum.wrapping_mul(31).wrapping_add(byte.into()))
                );
                assert_eq!(asked["accept-encoding"], "gzip");
                match asked.get("if-none-match").is_some_and(|own| own == &tag) {
                    true => StatusCode::NOT_MODIFIED.into_response(),
                    false => (
                        [("etag", &*tag), ("content-encoding", "gzip")],
                        Compression::Gzip.compress(&body),
                    )
                        .into_response(),
                }
            }
        };
        lock(&authority.log).push((path, response.status().as_u16()));
        response
    }

    fn address(&self) -> String {
        format!("127.0.0.1:{}", self.port.get().unwrap())
    }

    fn settings(&self, more: &str) -> String {
        format!("[[feed]]\nname = 'rivers'\nurl = 'http://{}/feed'\n{more}", self.address())
    }

    fn set(&self, path: &str, page: Page) {
        lock(&self.pages).insert(path.to_owned(), page);
    }

    fn put(&self, path: &str, body: &str) {
        self.set(path, Page::Body(body.into()));
    }

    fn list(&self, entries: &[&str]) {
        let entries: String =
            entries.iter().map(|entry| format!("<entry>{entry}</entry>")).collect();
        self.put("/feed", &format!("<feed xmlns='http://www.w3.org/2005/Atom'>{entries}</feed>"));
    }

    fn take_log(&self) -> Vec<String> {
        let mut log: Vec<_> =
            lock(&self.log).drain(..).map(|(path, status)| format!("{path} {status}")).collect();
        log.sort();
        log
    }
}

const SENT: &str = "2026-09-21T14:00:00+00:00";

fn alert(identifier: &str, message_type: &str, named: &str, info: &str) -> String {
    let references = if named.is_empty() { String::new() } else { format!("s,{named},{SENT}") };
    format!(
        "<alert xmlns='urn:oasis:names:tc:emergency:cap:1.2'><identifier>{identifier}</identifier><sender>s</sender>\
         <sent>{SENT}</sent><status>Actual</status><msgType>{message_type}</msgType><scope>Public</scope>\
         <references>{references}</references><info><headline>{identifier}</headline>{info}</info></alert>"
    )
}

fn flood(identifier: &str) -> String {
    alert(identifier, "Alert", "", "")
}

fn link(url: &str) -> String {
    format!("<link href='{url}'/>")
}

impl Node {
    fn reader(&self) -> FeedReader {
        self.parts.feed_readers().unwrap().remove(0)
    }

    fn feed(&self) -> FeedView {
        self.parts.feeds[0].view()
    }

    /// The headlines of the launches, each with its channel.
    async fn warnings(&self) -> Vec<String> {
        self.parts.messages.catch_up().await.unwrap();
        let cache = self.parts.messages.cache();
        let launched = cache
            .all()
            .map(|cached| &cached.edition)
            .filter(|edition| edition.schedule.is_launched);
        let mut all: Vec<_> = launched
            .map(|edition| {
                format!(
                    "{} {}",
                    edition.message.payload.as_ref().unwrap().headline().unwrap(),
                    edition.channel
                )
            })
            .collect();
        all.sort();
        all
    }
}

#[tokio::test]
async fn each_alert_is_published_once_across_restarts_and_nodes_and_only_while_it_is_in_force() {
    let (site, authority) = (Site::cluster(), Authority::start().await);
    authority.put("/b.xml", &flood("b"));
    authority.put("/c.xml", &alert("c", "Cancel", "cancelled", ""));
    let expired =
        alert("expired", "Alert", "", &format!("<expires>{}</expires>", START - seconds(1)));
    let forgotten = flood("forgotten").replace("2026-09", "2026-08");
    let test = flood("test").replace("Actual", "Test");
    let mut entries =
        [flood("cancelled"), flood("a"), link("b.xml"), expired, forgotten, test, link("/c.xml")]
            .to_vec();
    authority.list(&Vec::from_iter(entries.iter().map(String::as_str)));

    let node = site.node(&authority.settings("")).await;
    let mut reader = node.reader();
    assert_eq!(reader.turn().await, seconds(30));
    assert_eq!(
        (node.warnings().await, node.count("audit").await),
        (vec!["a pdn".to_owned(), "b pdn".to_owned()], 2)
    );
    assert_eq!(authority.take_log(), ["/b.xml 200", "/c.xml 200", "/feed 200"]);
    site.clock.advance(seconds(30));
    reader.turn().await;
    assert_eq!(authority.take_log(), ["/feed 304"]);

    entries.push(alert("u", "Update", "b", ""));
    authority.list(&Vec::from_iter(entries.iter().map(String::as_str)));
    site.clock.advance(seconds(30));
    let other = site.node(&authority.settings("")).await;
    let mut other_reader = other.reader();
    tokio::join!(reader.turn(), other_reader.turn());
    assert_eq!(
        (node.warnings().await, node.count("audit WHERE actor = '(feed rivers)'").await),
        (vec!["a pdn".to_owned(), "u pdn".to_owned()], 3)
    );

    // All have run their default hour, and the feed still has them.
    site.clock.advance(seconds(7200));
    site.node(&authority.settings("")).await.reader().turn().await;
    assert_eq!((node.count("audit").await, node.feed().state), (3, FeedState::Ok));
}

#[tokio::test]
async fn one_bad_entry_costs_only_itself_and_is_tried_again() {
    let (site, authority, stranger) =
        (Site::alone(), Authority::start().await, Authority::start().await);
    let elsewhere = format!("http://{}/x.xml", stranger.address());
    stranger.put("/x.xml", &flood("x"));
    authority.set("/away", Page::Status(302, "location", elsewhere.clone()));
    authority.set("/loop", Page::Status(301, "location", "/loop".to_owned()));
    authority.set("/silent", Page::Silence);
    authority.put("/large", &" ".repeat(200_000));
    authority.put("/page", "<html/>");
    let links = ["late", "away", "loop", "silent", "large", "page", &elsewhere].map(link);
    let (cut, good) = (flood("cut"), flood("good"));
    authority.list(
        &[links.each_ref().map(String::as_str).as_slice(), &[&cut[..200], "", &good]].concat(),
    );

    let node = site.node(&authority.settings("timeout = '2s'\nmax_size = '100k'")).await;
    let mut reader = node.reader();
    assert!(reader.turn().await <= seconds(1));
    let FeedView { state, entries, faults, .. } = node.feed();
    assert_eq!(
        (node.warnings().await, state, entries, faults.len()),
        (vec!["good pdn".to_owned()], FeedState::Faulty, 10, 9)
    );
    let causes = [
        "404",
        "not among",
        "more than 5",
        "within 2s",
        "max_size",
        "root element",
        "not among",
        "inline alert",
        "no CAP alert",
    ];
    for (fault, cause) in faults.iter().zip(causes) {
        assert!(fault.contains(cause), "{fault}");
    }
    assert!(stranger.take_log().is_empty());

    authority.put("/late", &flood("late"));
    authority.put("/silent", &flood("good"));
    site.clock.advance(seconds(1));
    reader.turn().await;
    assert_eq!((node.warnings().await.len(), node.feed().faulty_entries), (2, 7));
    site.node(&authority.settings(&format!("hosts = ['{}']", stranger.address())))
        .await
        .reader()
        .turn()
        .await;
    assert_eq!(node.warnings().await, ["good pdn", "late pdn", "x pdn"]);
}

#[tokio::test]
async fn a_feed_that_fails_is_left_alone_for_a_while_and_one_that_is_quiet_says_so() {
    let (site, authority) = (Site::alone(), Authority::start().await);
    let node = site.node(&authority.settings("quiet_after = '1d'")).await;
    let mut reader = node.reader();
    let has_state = |state: &str| {
        node.parts
            .metrics
            .text()
            .contains(&format!("ipdc_feed_state{{feed=\"rivers\",state=\"{state}\"}} 1"))
    };
    assert!(has_state("starting"));
    for (page, cause, pauses) in [
        (Page::Body(b"<html>Log in</html>".to_vec()), "neither Atom", 2..=4),
        (Page::Status(500, "server", "old".to_owned()), "500", 4..=8),
        (Page::Status(429, "retry-after", "120".to_owned()), "429", 120..=120),
        (
            Page::Status(503, "retry-after", "Fri, 31 Dec 2100 23:59:59 GMT".to_owned()),
            "503",
            900..=900,
        ),
    ] {
        authority.set("/feed", page);
        let pause = reader.turn().await;
        assert!(pauses.contains(&pause.as_secs()), "{cause}: {pause:?}");
        assert!(node.feed().error.unwrap().contains(cause) && has_state("failing"));
        site.clock.advance(pause - seconds(1));
        reader.turn().await;
        assert_eq!(authority.take_log().len(), 1);
        site.clock.advance(seconds(1));
    }
    authority.list(&[]);
    reader.turn().await;
    assert!(has_state("ok") && !has_state("failing"));
    site.clock.advance(DAY);
    reader.turn().await;
    assert!(has_state("quiet"));
    authority.list(&[&flood("a")]);
    site.clock.advance(seconds(30));
    reader.turn().await;
    assert_eq!(
        (node.feed().state, node.feed().changed_at),
        (FeedState::Ok, Some(site.clock.now()))
    );
}

#[tokio::test]
async fn rules_choose_and_name_the_channel_but_hold_back_no_end() {
    let (site, authority) = (Site::alone(), Authority::start().await);
    let rules = "drills = true\n\
        [[feed.rule]]\nsenders = ['S']\nevents = ['tsunami', 'FFW']\nchannel = 'coast'\n\
        [[feed.rule]]\nsenders = ['s']\nmin_severity = 'severe'\nbounds = ['46,6', '47,8']\ngeocodes = ['UGC=A']\n\
        [[channel]]\nname = 'pdn'\nflute = '239.255.0.1:4001'\n\
        [[channel]]\nname = 'coast'\nrtp.address = '239.255.0.2:5004'";
    let with = |name, severity: &str, more: &str| {
        alert(name, "Alert", "", &format!("<severity>{severity}</severity>{more}"))
    };
    let code = |value| {
        format!("<area><geocode><valueName>UGC</valueName><value>{value}</value></geocode></area>")
    };
    let mut entries = vec![
        with("wave", "Minor", "<event>Tsunami</event>"),
        with(
            "coded",
            "Minor",
            "<eventCode><valueName>SAME</valueName><value>FFW</value></eventCode>",
        ),
        with("near", "Extreme", "<area><circle>47.05,7 10</circle></area>"),
        with("named", "Severe", &code("A")),
        with("drill", "Severe", "").replace("Actual", "Exercise"),
        with("far", "Extreme", "<area><circle>50,7 10</circle></area>"),
        with("other", "Severe", &code("B")),
        with("slight", "Moderate", ""),
        with("foreign", "Extreme", "").replace("<sender>s<", "<sender>t<"),
    ];
    authority.list(&Vec::from_iter(entries.iter().map(String::as_str)));
    let node = site.node(&authority.settings(rules)).await;
    let mut reader = node.reader();
    reader.turn().await;
    assert_eq!(
        node.warnings().await,
        ["coded coast", "drill pdn", "named pdn", "near pdn", "wave coast"]
    );
    assert_eq!(
        node.parts.messages.cache().all().filter(|cached| cached.edition.message.is_drill).count(),
        1
    );

    let minor = "<severity>Minor</severity>";
    entries.extend([
        alert("less", "Update", "near", minor),
        alert("still", "Update", "slight", minor),
        alert("end", "Cancel", "wave", minor),
    ]);
    authority.list(&Vec::from_iter(entries.iter().map(String::as_str)));
    site.clock.advance(seconds(30));
    reader.turn().await;
    assert_eq!(node.warnings().await, ["coded coast", "drill pdn", "less pdn", "named pdn"]);
}

#[tokio::test]
async fn links_that_hang_hold_up_neither_the_next_poll_nor_its_alerts() {
    let (site, authority) = (Site::alone(), Authority::start().await);
    let mut links = Vec::new();
    for number in 0..12 {
        authority.set(&format!("/{number}"), Page::Silence);
        links.push(link(&number.to_string()));
    }
    authority.list(&Vec::from_iter(links.iter().map(String::as_str)));
    let node = site.node(&authority.settings("interval = '100ms'\ntimeout = '1h'")).await;
    let mut reader = node.reader();
    reader.turn().await;

    authority.put("/quake", &flood("quake"));
    links.insert(0, link("quake"));
    authority.list(&Vec::from_iter(links.iter().map(String::as_str)));
    while node.warnings().await.is_empty() {
        site.clock.advance(seconds(1));
        reader.turn().await;
    }
    assert_eq!(
        (node.warnings().await, node.feed().faulty_entries),
        (vec!["quake pdn".to_owned()], 0)
    );
}
