//! Many idle SimplePush and AOI connections, and one emergency for them all.

use std::time::{Duration, Instant};

use futures_util::{SinkExt, StreamExt, stream};
use serde_json::{Value, json};
use tokio::net::TcpStream;
use tokio::sync::mpsc;
use tokio_tungstenite::tungstenite::protocol::WebSocketConfig;
use tokio_tungstenite::{WebSocketStream, client_async_with_config};

use crate::load::{Service, percentiles};
use crate::support::three_figures;

const HANDSETS: usize = 15_000;
const AT_ONCE: usize = 200;
const PUSHES: usize = 5000;

struct Handset {
    socket: WebSocketStream<TcpStream>,
    id: Value,
}

impl Handset {
    /// Every second one speaks AOI. With an `id` it is coming back.
    async fn connect(address: &str, number: usize, id: Value) -> Self {
        let (is_aoi, is_new) = (number.is_multiple_of(2), id.is_null());
        let url = format!("ws://{address}/{}", if is_aoi { "aoi" } else { "simplepush" });
        let (stream, config) = (
            TcpStream::connect(address).await.unwrap(),
            WebSocketConfig::default().read_buffer_size(2048),
        );
        let mut this = Self {
            socket: client_async_with_config(url, stream, Some(config)).await.unwrap().0,
            id,
        };
        let second = if is_aoi {
            let params = json!({ "deviceId": "a", "clientId": this.id });
            let reply = this
                .ask(json!({ "id": 1, "method": "aoiClientRegistrationReq", "params": params }))
                .await;
            this.id = reply["result"]["clientID"].clone();
            let params = json!({ "notificationChannel": { "channelType": "TCP" } });
            json!({ "id": 2, "method": "channelActivationReq", "params": params })
        } else {
            this.id =
                this.ask(json!({ "messageType": "hello", "uaid": this.id })).await["uaid"].clone();
            json!({ "messageType": "register", "channelID": "emergency" })
        };
        assert!(this.id.is_string());
        if is_new {
            this.ask(second).await;
        }
        this
    }

    async fn next(&mut self) -> Option<Value> {
        loop {
            if let Ok(message) =
                serde_json::from_slice(&self.socket.next().await?.ok()?.into_data())
            {
                return Some(message);
            }
        }
    }

    async fn ask(&mut self, request: Value) -> Value {
        self.socket.send(request.to_string().into()).await.unwrap();
        self.next().await.unwrap()
    }

    /// Acknowledges all that comes, and tells when it came.
    async fn listen(mut self, arrivals: mpsc::UnboundedSender<Instant>) {
        while let Some(message) = self.next().await {
            arrivals.send(Instant::now()).ok();
            let answer = match message.get("updates") {
                Some(updates) => {
                    let names = |update: &Value| json!({ "channelID": update["channelID"], "version": update["version"], "_internal_id": update["_internal_id"] });
                    json!({ "messageType": "ack", "updates": updates.as_array().unwrap().iter().map(names).collect::<Vec<_>>() })
                }
                None => json!({ "id": message["id"], "result": { "code": 202 } }),
            };
            self.socket.send(answer.to_string().into()).await.ok();
        }
    }
}

async fn connect_all(name: &str, address: &str, ids: Vec<Value>) -> Vec<Handset> {
    let start = Instant::now();
    let connect = |(number, id)| Handset::connect(address, number, id);
    let all: Vec<_> =
        stream::iter(ids.into_iter().enumerate()).map(connect).buffered(AT_ONCE).collect().await;
    println!("{name}: {}/s", three_figures(all.len() as f64 / start.elapsed().as_secs_f64()));
    all
}

/// Handsets that are all woken at one port, where the wake-ups are counted.
pub(crate) fn sleepers() {
    const SLEEPERS: usize = 10_000;
    let (service, sink) = (
        Service::start("push.allow = ['127.0.0.1']"),
        std::net::UdpSocket::bind("127.0.0.1:0").unwrap(),
    );
    let data =
        json!({ "IP": "127.0.0.1", "port": sink.local_addr().unwrap().port(), "wakeUp": true });
    let params = json!({ "notificationChannel": { "channelType": "UDP", "data": data } });
    let fall_asleep = async |_| {
        let mut handset = Handset::connect(&service.address, 0, Value::Null).await;
        handset.ask(json!({ "id": 3, "method": "channelActivationReq", "params": params })).await;
    };
    tokio::runtime::Runtime::new()
        .unwrap()
        .block_on(stream::iter(0..SLEEPERS).for_each_concurrent(AT_ONCE, fall_asleep));
    std::thread::sleep(Duration::from_secs(3));
    let start = Instant::now();
    service.connect().publish(3);
    let times: Vec<_> =
        (0..SLEEPERS).map(|_| sink.recv(&mut [0; 200]).map(|_| start.elapsed()).unwrap()).collect();
    println!(
        "wake-ups for an emergency: first {:.1?}, {}/s",
        times[0],
        three_figures(SLEEPERS as f64 / start.elapsed().as_secs_f64())
    );
}

pub(crate) fn run() {
    let limit = rustix::process::getrlimit(rustix::process::Resource::Nofile);
    rustix::process::setrlimit(
        rustix::process::Resource::Nofile,
        rustix::process::Rlimit { current: limit.maximum, ..limit },
    )
    .unwrap();
    let service = Service::start("");
    let runtime =
        tokio::runtime::Builder::new_multi_thread().worker_threads(1).enable_all().build().unwrap();
    let (empty, address) = (service.memory_kib(), &service.address);
    let each = || (service.memory_kib() - empty) as f64 / HANDSETS as f64;

    let first = runtime.block_on(connect_all("new handsets", address, vec![Value::Null; HANDSETS]));
    println!("{HANDSETS} idle connections: {:.1} KiB each", each());
    let ids = first.into_iter().map(|handset| handset.id).collect();
    std::thread::sleep(Duration::from_secs(3));
    let mut handsets = runtime.block_on(connect_all("returning handsets", address, ids));
    let register = async |handset: &mut Handset| {
        let reply = handset.ask(json!({ "messageType": "register", "channelID": "a" })).await;
        reply["pushEndpoint"].as_str().unwrap().split_once(address.as_str()).unwrap().1.to_owned()
    };
    let of_simplepush = handsets.iter_mut().skip(1).step_by(2).take(PUSHES);
    let endpoints: Vec<_> =
        runtime.block_on(stream::iter(of_simplepush).map(register).buffered(AT_ONCE).collect());
    let (arrivals, mut arrived) = mpsc::unbounded_channel();
    handsets.into_iter().for_each(|handset| _ = runtime.spawn(handset.listen(arrivals.clone())));

    for _ in 0..5 {
        std::thread::sleep(Duration::from_secs(3));
        let (mut connection, start) = (service.connect(), Instant::now());
        connection.publish(3);
        let times: Vec<_> =
            (0..HANDSETS).map(|_| arrived.blocking_recv().unwrap() - start).collect();
        let last = times[HANDSETS - 1];
        println!("an emergency of 1 KiB to all: last {:.1?}, {}", last, percentiles(times));
    }
    println!("after those: {:.1} KiB each", each());

    let start = Instant::now();
    service.load("SimplePush versions stored", endpoints.len(), |connection, n| {
        drop(connection.post(&endpoints[n], "version=1"))
    });
    let last = endpoints.iter().map(|_| arrived.blocking_recv().unwrap()).last().unwrap();
    println!(
        "and delivered: {}/s",
        three_figures(endpoints.len() as f64 / (last - start).as_secs_f64())
    );
}
