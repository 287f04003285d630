//! A monitor's own metrics, and the listener that serves them.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::routing::get;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::Registry;
use tokio_util::sync::CancellationToken;

use super::MonitorEvent;
use crate::frontend::http::certificate::Certificates;
use crate::frontend::http::listener::{ConnectionLimits, Listener};
use crate::frontend::http::typed;
use crate::model::error::Error;
use crate::model::metrics::{METRICS_TYPE, add, encode};
use crate::model::monitoring::FaultKind;

type ByKind<T> = Family<[(&'static str, &'static str); 1], T>;

#[derive(Debug)]
pub(super) struct MonitorMetrics {
    registry: Registry,
    heard: Counter,
    /// Of emergencies.
    time_to_active: Histogram,
    faults: ByKind<Gauge>,
    raised: ByKind<Counter>,
}

impl MonitorMetrics {
    pub(super) fn new() -> Self {
        let mut registry = Registry::with_prefix("ipdc_monitor");
        let all = &mut registry;
        let delays = Histogram::new(exponential_buckets(0.0625, 2.0, 12));
        let metrics = Self {
            heard: add(
                all,
                "heard",
                "Versions heard as the service has published them",
                Counter::default(),
            ),
            time_to_active: add(
                all,
                "time_to_active_seconds",
                "From publishing an emergency to its taking effect here",
                delays,
            ),
            faults: add(all, "faults", "Faults that stand, by kind", Family::default()),
            raised: add(all, "raised", "Faults that have been raised, by kind", Family::default()),
            registry,
        };
        // Prometheus sees no increase in a series that begins with its first event.
        for labels in FaultKind::ALL.map(|kind| [("kind", kind.name())]) {
            metrics.faults.get_or_create(&labels).set(0);
            metrics.raised.get_or_create(&labels).inc_by(0);
        }
        metrics
    }

    pub(super) fn count(&self, event: &MonitorEvent) {
        match event {
            MonitorEvent::Heard { key, delay, .. } => {
                self.heard.inc();
                if let Some(delay) = delay.filter(|_| key.notification_type.is_emergency()) {
                    self.time_to_active.observe(delay.as_secs_f64());
                }
            }
            MonitorEvent::Raised(fault) => {
                let labels = [("kind", fault.kind.name())];
                self.faults.get_or_create(&labels).inc();
                self.raised.get_or_create(&labels).inc();
            }
            MonitorEvent::Cleared(fault) => {
                self.faults.get_or_create(&[("kind", fault.kind.name())]).dec();
            }
        }
    }

    /// Opens the listener. What is returned serves `/metrics` until it is dropped.
    pub(super) fn listen(
        self: Arc<Self>,
        address: SocketAddr,
    ) -> Result<impl Future<Output = ()>, Error> {
        let listener = Listener::bind(address, &Certificates::load(None)?)?;
        tracing::info!("metrics are at {}metrics", listener.url);
        let limits = ConnectionLimits {
            timeout: Duration::from_secs(15),
            max_connections: 100,
            stopping: CancellationToken::new(),
            responses: Default::default(),
        };
        let text = async move || typed(METRICS_TYPE, encode(&self.registry));
        Ok(listener.serve(limits, Router::new().route("/metrics", get(text))))
    }
}
