use std::sync::atomic::AtomicU64;

use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::{Metric, Registry};

use super::monitoring::MonitorView;
use super::reach::ReachCounters;

pub(crate) const METRICS_TYPE: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

pub(crate) type Labelled = Family<[(&'static str, String); 1], Counter>;

/// What `/metrics` tells.
#[derive(Debug)]
pub(crate) struct Metrics {
    registry: Registry,
    /// By version, and so not among those for Prometheus.
    pub(crate) reach: ReachCounters,
    pub(crate) published: Labelled,
    pub(crate) publish_seconds: Histogram,
    pub(crate) approvals_waiting: Gauge,
    /// By the key's ID.
    pub(crate) certificate_end: Family<[(&'static str, String); 1], Gauge>,
    pub(crate) monitors: Family<[(&'static str, &'static str); 1], Gauge>,
    pub(crate) responses: Labelled,
    pub(crate) feed_state: Family<[(&'static str, String); 2], Gauge>,
    pub(crate) feed_read_time: Family<[(&'static str, String); 1], Gauge>,
    pub(crate) feed_entries: Family<[(&'static str, String); 2], Counter>,
    pub(crate) queries: Counter,
    pub(crate) repairs: Counter,
    pub(crate) deliveries: Family<[(&'static str, &'static str); 2], Counter>,
    pub(crate) connections: Gauge,
    pub(crate) acknowledged: Counter,
    pub(crate) wake_ups: Counter,
    pub(crate) smsc_bound: Gauge,
    pub(crate) broadcasting: Gauge,
    pub(crate) packets: Counter,
    pub(crate) bytes: Counter,
    pub(crate) unsendable: Counter,
    pub(crate) on_air: Gauge,
    pub(crate) cycle_seconds: Gauge<f64, AtomicU64>,
    pub(crate) utilisation: Gauge<f64, AtomicU64>,
}

impl Metrics {
    pub(crate) fn new() -> Self {
        let mut registry = Registry::with_prefix("ipdc");
        let all = &mut registry;
        Self {
            published: add(all, "published", "Changes stored, by action", Family::default()),
            publish_seconds: add(
                all,
                "publish_seconds",
                "From a request to its being on disk",
                Histogram::new(exponential_buckets(0.0005, 2.0, 14)),
            ),
            approvals_waiting: add(
                all,
                "approvals_waiting",
                "Emergencies that wait for a second token",
                Gauge::default(),
            ),
            certificate_end: add(
                all,
                "signing_certificate_end_timestamp_seconds",
                "When the signing key's certificate runs out",
                Family::default(),
            ),
            monitors: add(
                all,
                "monitors",
                "Monitors, by whether they are ok, faulty or lost",
                Family::default(),
            ),
            responses: add(all, "http_responses", "HTTP responses, by status", Family::default()),
            feed_state: add(
                all,
                "feed_state",
                "1 for the state that each feed is in",
                Family::default(),
            ),
            feed_read_time: add(
                all,
                "feed_read_timestamp_seconds",
                "When each feed was last read",
                Family::default(),
            ),
            feed_entries: add(
                all,
                "feed_entries",
                "New entries, by feed and outcome",
                Family::default(),
            ),
            queries: add(all, "queries", "Queries on the interaction channel", Counter::default()),
            repairs: add(all, "repairs", "File repair requests", Counter::default()),
            deliveries: add(
                all,
                "delivery_attempts",
                "Attempts of the outbox, by bearer and outcome",
                Family::default(),
            ),
            connections: add(
                all,
                "connections",
                "Open SimplePush and AOI connections",
                Gauge::default(),
            ),
            acknowledged: add(
                all,
                "acknowledged",
                "Notifications answered on those",
                Counter::default(),
            ),
            wake_ups: add(all, "wake_ups", "Attempts to wake a handset", Counter::default()),
            smsc_bound: add(
                all,
                "smsc_bound",
                "1 while the link to the SMSC is up",
                Gauge::default(),
            ),
            broadcasting: add(
                all,
                "broadcasting",
                "1 while this node is the one that sends",
                Gauge::default(),
            ),
            packets: add(all, "sent_packets", "Datagrams broadcast", Counter::default()),
            bytes: add(all, "sent_bytes", "Their UDP payload", Counter::default()),
            unsendable: add(
                all,
                "unsendable",
                "Stored messages that could not go on air",
                Counter::default(),
            ),
            on_air: add(all, "messages_on_air", "Messages on the carousel", Gauge::default()),
            cycle_seconds: add(
                all,
                "carousel_cycle_seconds",
                "One round of the carousel",
                Gauge::default(),
            ),
            utilisation: add(
                all,
                "carousel_utilisation",
                "The share of the bitrate in use",
                Gauge::default(),
            ),
            reach: ReachCounters::default(),
            registry,
        }
    }

    pub(crate) fn count_monitors(&self, monitors: &[MonitorView]) {
        let state_of = |monitor: &MonitorView| match monitor.running {
            true if monitor.status.faults.is_empty() => "ok",
            true => "faulty",
            false => "lost",
        };
        for state in ["ok", "faulty", "lost"] {
            let count = monitors.iter().filter(|monitor| state_of(monitor) == state).count();
            self.monitors.get_or_create(&[("state", state)]).set(count as i64);
        }
    }

    pub(crate) fn text(&self) -> String {
        encode(&self.registry)
    }
}

/// Registers a metric, and returns it.
pub(crate) fn add<T: Metric + Clone>(
    registry: &mut Registry,
    name: &str,
    help: &str,
    metric: T,
) -> T {
    registry.register(name, help, metric.clone());
    metric
}

pub(crate) fn encode(registry: &Registry) -> String {
    let mut text = String::new();
    prometheus_client::encoding::text::encode(&mut text, registry)
        .expect("a String takes anything");
    text
}
