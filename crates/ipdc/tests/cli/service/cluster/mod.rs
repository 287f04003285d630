//! Several nodes on one PostgreSQL.

mod faults;
mod fixtures;

use fixtures::{AirMonitor, Postgres, Relay};

use super::*;

struct Cluster {
    /// Each has a relay of its own to the database.
    nodes: Vec<(Served, Relay)>,
    postgres: Postgres,
    database: String,
    monitor: AirMonitor,
    /// Leads to the nodes in turn.
    balancer: Relay,
}

impl Cluster {
    /// `tables` go on in the table `[server]`.
    fn new(tables: &str) -> Self {
        let (postgres, ports) = (Postgres::new(), [(); 3].map(|()| free_port()));
        let (database, balancer) = (postgres.new_database(), Relay::to(ports.into()));
        let (bootstrap, channel) =
            (format!("224.0.23.14:{}", free_port()), format!("239.255.74.1:{}", free_port()));
        let (monitor, mut token) = (AirMonitor::on(&[&bootstrap, &channel]), None);
        let start = |port| {
            let relay = Relay::to(vec![postgres.port]);
            let own =
                database.replace(&format!(":{}/", postgres.port), &format!(":{}/", relay.port));
            let desk = Desk { database: Some(own), ..Desk::new() };
            let settings = format!(
                "bitrate = '2M'\nbootstrap.address = '{bootstrap}'\n\
                 [[channel]]\nname = 'pdn'\nflute = '{channel}'\npoll_interval = '1s'\n\
                 [server]\nlisten = '127.0.0.1:{port}'\npublic_url = 'http://127.0.0.1:{}'\n{tables}",
                balancer.port
            );
            let (process, first, url) = Served::spawn(desk.write("serve.toml", settings), "");
            let token = token.get_or_insert_with(|| first.unwrap()).clone();
            (
                Served {
                    desk,
                    process,
                    http: http_client(),
                    url,
                    token,
                    bootstrap: bootstrap.clone(),
                },
                relay,
            )
        };
        Self { nodes: ports.map(start).into(), postgres, database, monitor, balancer }
    }

    fn node(&self, index: usize) -> &Served {
        &self.nodes[index % self.nodes.len()].0
    }

    /// Waits until a node other than `not` is on air, and returns it.
    #[track_caller]
    fn sender(&self, not: Option<usize>) -> usize {
        let is_on_air = |&index: &usize| self.node(index).metric("broadcasting") == Some(1);
        let mut found = None;
        assert!(eventually(|| {
            found = (0..self.nodes.len()).filter(|&index| Some(index) != not).find(is_on_air);
            found.is_some()
        }));
        found.unwrap()
    }

    /// A handset that is out of the broadcast's reach.
    fn far_handset(&self, options: &str) -> Handset {
        Handset::start(
            &self.node(0).desk,
            &format!("--bootstrap 224.0.23.14:{} {options}", free_port()),
        )
    }
}

#[test]
#[ignore = "needs PostgreSQL"]
fn what_one_node_takes_reaches_the_handsets_of_another() {
    let cluster = Cluster::new("");
    let (taker, holder) = (cluster.node(1), cluster.node(2));
    let mut handsets = ["simplepush", "aoi"]
        .map(|protocol| cluster.far_handset(&format!("--{protocol} {}/{protocol}", holder.url)));
    holder.await_metric("connections", 2);
    taker.publish(text(1, "Flood"));
    handsets.iter_mut().for_each(|each| each.expect(&["loaded 3/1 v1", "active 3/1 v1"]));
    assert_eq!(
        sql(&cluster.database, "SELECT COUNT(*) FROM deliveries"),
        "0",
        "the message is the only row"
    );

    let scene = always_on::Scene::new(holder, Value::Null);
    let agent = scene.agent(|builder| builder);
    let mut application = scene.register(&agent, None);
    scene.send_through(taker, application.token(), "mail");
    scene.expect(&mut application, "mail");

    // A node that is stopped hands the air over, and its successor numbers on.
    let sender = cluster.sender(None);
    cluster.node(sender).process.signal("TERM");
    cluster.sender(Some(sender));
    holder.receiver("").expect(&["loaded 3/1 v1", "active 3/1 v1"]);
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_node_that_is_cut_off_ends_no_list_beyond_what_it_has_and_lets_its_handsets_go() {
    let cluster = Cluster::new("max_lag = '3s'");
    let (lagging, relay) = &cluster.nodes[2];
    let mut handset = cluster.far_handset(&format!("--aoi {}/aoi", lagging.url));
    lagging.publish(text(1, "Flood"));
    handset.expect(&["loaded 3/1 v1", "active 3/1 v1"]);
    relay.set_cut(true);
    cluster.node(0).publish(text(2, "Quake"));
    assert!(eventually(|| lagging.request(Method::GET, "/status").send().unwrap().status() == 503));

    let list = expect_text(200, lagging.request(Method::POST, "/ia/pdn").body("Type=2"));
    assert_eq!(values(&list, "MessageID"), ["1"]);
    let next = format!("Type=2&StartTime={}", values(&list, "EndTime")[0]);
    let list = expect_text(200, cluster.node(1).request(Method::POST, "/ia/pdn").body(next));
    assert!(values(&list, "MessageID").contains(&"2"), "{list}");
    lagging.await_metric("connections", 0);
    relay.set_cut(false);
    assert!(eventually(|| lagging.request(Method::GET, "/status").send().unwrap().status() == 200));
    handset.expect(&["loaded 3/2 v1", "active 3/2 v1"]);
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_sqlite_store_moves_to_postgresql_whole() {
    let (postgres, terminal) = (Postgres::new(), push::Terminal::new());
    let tables = format!("{}\n[pap]\nwsp_port = {}", push::ALLOW, terminal.port());
    let mut served = Served::on(Desk::new(), "", &tables, "");
    let database = postgres.new_database();
    served.publish(text(1, "Flood"));
    served.run("send examples/flood.cap");
    served.desk.run("operator set 214-07 http://127.0.0.1:9 --secret sixteen-characters");
    let later = format!("deliver-after-timestamp='{}'", push::in_seconds(8));
    assert_eq!(served.submit("waits", &later, &push::to(&["127.0.0.1/TYPE=IPv4"])), "1001");
    let scene = always_on::Scene::new(&served, Value::Null);
    let agent = scene.agent(|builder| builder);
    let (token, id) = (scene.register(&agent, None).token().to_owned(), agent.client_id().unwrap());
    drop(agent);
    scene.send(&token, "mail");
    let (before, application) =
        ((served.get("messages"), served.get("audit")), scene.application.clone());
    drop(scene);

    let migrate = format!("migrate ipdc.db --to {database}");
    assert!(served.desk.fail(&migrate).1.contains("a service is running on it"));
    served.process.0.kill().unwrap();
    served.process.0.wait().unwrap();
    assert!(served.desk.run(&migrate).contains(" 2  messages"));
    assert!(served.desk.fail(&migrate).1.contains("has been used"));
    std::fs::remove_file(served.desk.path("ipdc.db")).unwrap();
    served.desk.database = Some(database);
    served.crash();

    assert_eq!((served.get("messages"), served.get("audit")), before);
    assert!(served.desk.run("operator list").starts_with("214-07"));
    assert_eq!(served.publish(text(1, "Flood, again"))["version"], 2);
    assert_eq!(terminal.text(), "waits");
    assert_eq!(served.submit("new", "", &push::to(&["127.0.0.1/TYPE=IPv4"])), "1001");
    assert_eq!(terminal.text(), "new");
    let scene = always_on::Scene::new(&served, Value::Null);
    assert_eq!(scene.application, application);
    scene.expect(&mut scene.register(&scene.agent(|builder| builder.client_id(id)), None), "mail");
}
