//! SimplePush and AOI: by Python's client, by our own, and together with every other bearer.

use std::time::Duration;

use ipdc_client::aoi::{Agent, Application};
use tokio::runtime::Runtime;

use super::push::peers::{Smsc, with_smsc};
use super::*;

#[test]
#[ignore = "needs Python's websockets"]
fn simplepush_serves_anothers_client() {
    python("always_on", "test_simplepush");
}

#[test]
#[ignore = "needs Python's websockets, and node with the package smpp"]
fn aoi_serves_anothers_client() {
    python("always_on", "test_aoi");
}

#[test]
fn the_demo_reaches_a_handset_on_each_bearer() {
    let printed = Desk::new().run("demo --all-bearers");
    let mut events: Vec<_> =
        printed.lines().filter_map(|line| Some(line.split_once("Z  ")?.1)).collect();
    events.retain(|event| !event.starts_with("POST"));
    events.sort_unstable();
    let handsets =
        ["AOI", "SMS", "SimplePush", "broadcast", "broadcast, SMS, SimplePush and AOI", "poll"];
    let expected =
        ["active", "cancelled"].map(|event| handsets.map(|name| format!("{event:9}  {name}")));
    assert_eq!(events, expected.concat());
}

#[test]
#[ignore = "needs node with the package smpp"]
fn a_handset_that_hears_an_emergency_four_ways_shows_it_once_and_cancels_it_once() {
    let (port, modem) = (free_port(), free_port());
    let served = with_smsc(port, "receipts = true");
    let (mut smsc, url) = (Smsc::start(&served.desk, [port, modem], ""), &served.url);
    let mut handset = served.receiver(&format!(
        "--push 127.0.0.1:{modem} --msisdn +15550100 --push-url {url}/ia/pdn --simplepush {url}/simplepush --aoi {url}/aoi"
    ));
    // The handset registers so too, but at a moment that cannot be seen from here.
    let wish = "<RegistrationRequest DeliveryMode='Mixed'><DeviceAddress Type='MSISDN'>+15550100</DeviceAddress></RegistrationRequest>";
    expect_text(200, served.request(Method::POST, "/ia/pdn").body(wish));
    served.publish(json!({ "type": 300, "id": 1, "payload": { "text": "News" } }));
    handset.expect(&["loaded 300/1 v1", "active 300/1 v1"]);
    served.await_metric("acknowledged_total", 2);

    served.publish(text(7, "Flood"));
    handset.expect(&["loaded 3/7 v1", "active 3/7 v1"]);
    served.await_metric("acknowledged_total", 4);
    served.await_metric(r#"delivery_attempts_total{bearer="sms",outcome="sent"}"#, 2);
    let reach = || served.get("messages/3/7/reach")["versions"][0].take();
    assert!(eventually(|| reach()["sms_receipted"] == 1), "{}", reach());
    assert_eq!(reach()["sms_sent"], 1);
    served.run("cancel 7");
    handset.expect(&["cancelled 3/7 v2"]);
    served.await_metric("acknowledged_total", 6);
    served.await_metric(r#"delivery_attempts_total{bearer="sms",outcome="sent"}"#, 3);
    assert!(smsc.next("submit").starts_with("15550100"));
    // A repeat by a slower way would come before this.
    served.publish(text(8, "Last"));
    handset.expect(&["loaded 3/8 v1", "active 3/8 v1"]);
    handset.expect_no_more();
}

#[test]
fn a_handset_without_broadcast_misses_nothing_across_a_crash() {
    let mut served = Served::new();
    let options = |protocol| {
        format!("--bootstrap 224.0.23.14:{} --{protocol} {}/{protocol}", free_port(), served.url)
    };
    let mut handsets =
        ["simplepush", "aoi"].map(|protocol| Handset::start(&served.desk, &options(protocol)));
    served.publish(text(1, "Flood"));
    handsets.iter_mut().for_each(|each| each.expect(&["loaded 3/1 v1", "active 3/1 v1"]));
    served.crash();
    served.run("cancel 1");
    for mut handset in handsets {
        handset.expect(&["cancelled 3/1 v2"]);
        handset.expect_no_more();
    }
}

/// A service with one AOI application, and a runtime for its clients.
pub(super) struct Scene<'a> {
    served: &'a Served,
    runtime: Runtime,
    pub(super) application: String,
}

impl<'a> Scene<'a> {
    pub(super) fn new(served: &'a Served, callback: Value) -> Self {
        let mut request =
            json!({ "messageType": "ServerAppRegistrationReq", "ApplicationName": "mail" });
        request["callbackUrl"] = callback;
        let reply = expect(
            200,
            served.request(Method::POST, "/aoi").bearer_auth(&served.token).json(&request),
        );
        let application = reply["ServerApplicationId"].as_str().unwrap().to_owned();
        Self { served, runtime: Runtime::new().unwrap(), application }
    }

    fn wait<T>(&self, future: impl Future<Output = T>) -> T {
        self.runtime.block_on(async {
            tokio::time::timeout(Duration::from_secs(60), future).await.unwrap()
        })
    }

    pub(super) fn agent(
        &self,
        set: impl FnOnce(ipdc_client::aoi::Builder) -> ipdc_client::aoi::Builder,
    ) -> Agent {
        let builder = Agent::builder(format!("{}/aoi", self.served.url).parse().unwrap(), "imei-7");
        self.wait(async { set(builder).start().unwrap() })
    }

    pub(super) fn register(&self, agent: &Agent, seed: Option<&str>) -> Application {
        self.wait(agent.register(&self.application, seed)).unwrap()
    }

    pub(super) fn send(&self, token: &str, payload: &str) {
        self.send_through(self.served, token, payload);
    }

    pub(super) fn send_through(&self, node: &Served, token: &str, payload: &str) {
        let request = json!({
            "messageType": "notificationDeliveryReq",
            "ApplicationID": self.application,
            "clientAppToken": token,
            "payload": payload,
        });
        expect(202, node.request(Method::POST, "/aoi").bearer_auth(&node.token).json(&request));
    }

    #[track_caller]
    pub(super) fn expect(&self, application: &mut Application, payload: &str) {
        assert_eq!(self.wait(application.next()).unwrap().payload.as_deref(), Some(payload));
    }
}

#[test]
fn applications_share_one_aoi_connection_and_outlive_their_own_restart() {
    let callback = push::Mock::accepting();
    let served = Served::with(push::ALLOW, "");
    let scene = Scene::new(&served, format!("http://127.0.0.1:{}/", callback.port).into());
    let agent = scene.agent(|builder| builder);
    let (mut own, mut shared) =
        (scene.register(&agent, None), scene.register(&agent, Some("madrid")));
    scene.send(shared.token(), "rain");
    scene.send(own.token(), &"long ".repeat(500));
    scene.expect(&mut shared, "rain");
    scene.expect(&mut own, &"long ".repeat(500));
    served.await_metric("connections", 1);
    scene.wait(own.send("up")).unwrap();
    assert!(callback.text().contains(r#""payload":"up""#));
    served.publish(text(1, "Flood"));
    assert_eq!(scene.wait(agent.next_emergency()).unwrap().payload.unwrap(), "Flood");
    scene.wait(agent.report_statistics()).unwrap();
    assert!(
        served
            .desk
            .run("aoi reports")
            .contains(r#"{"connections":1,"notifications":3,"bytes":2509}"#)
    );
    scene.wait(shared.deregister()).unwrap();

    let (id, token) = (agent.client_id().unwrap(), own.token().to_owned());
    drop((agent, own));
    scene.send(&token, "meanwhile");
    let agent = scene.agent(|builder| builder.client_id(id));
    // It is offered, and cannot be taken, before its application is back.
    scene.wait(agent.report_statistics()).unwrap();
    let mut own = scene.register(&agent, None);
    scene.expect(&mut own, "meanwhile");
    assert!(own.is_served());
    scene.wait(agent.deregister()).unwrap();
    assert_eq!((scene.wait(own.next()), own.is_served()), (None, false));
}

#[test]
fn a_sleeping_aoi_client_is_reached_on_each_channel() {
    let served = Served::with(&format!("{}\n[always_on]\nidle = '300ms'", push::ALLOW), "");
    let scene = Scene::new(&served, Value::Null);
    let anywhere = "127.0.0.1:0".parse().unwrap();
    let agents = [
        scene.agent(|builder| builder.tcp(anywhere)),
        scene.agent(|builder| builder.udp(anywhere)),
        scene.agent(|builder| builder.udp(anywhere).only_wake_ups()),
    ];
    let mut applications = agents.each_ref().map(|agent| scene.register(agent, Some("all")));
    served.await_metric("connections", 0);
    scene.send(applications[0].token(), "news");
    applications.iter_mut().for_each(|each| scene.expect(each, "news"));
    served.await_metric(r#"delivery_attempts_total{bearer="device",outcome="sent"}"#, 2);
    served.await_metric("acknowledged_total", 1);
}

#[test]
#[ignore = "needs node with the package smpp"]
fn a_sleeping_aoi_client_is_reached_by_sms() {
    let (port, modem) = (free_port(), free_port());
    let served = with_smsc(port, "[always_on]\nidle = '300ms'");
    let scene = Scene::new(&served, Value::Null);
    let _smsc = Smsc::start(&served.desk, [port, modem], "");
    let agent = scene.agent(|builder| builder.sms("+15550100", ([127, 0, 0, 1], modem).into()));
    let mut application = scene.register(&agent, None);
    served.await_metric("connections", 0);
    scene.send(application.token(), "news");
    scene.expect(&mut application, "news");
}
