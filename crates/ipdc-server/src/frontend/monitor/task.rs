//! Feeds the judge from the receiver and from the service, and reports what it finds.

use std::net::SocketAddr;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use ipdc_client::{Client, Event, EventKind};
use ipdc_wire::FormatError;
use tokio::sync::mpsc;
use tokio::time::{interval, sleep, timeout};
use tokio_util::sync::CancellationToken;

use super::MonitorEvent;
use super::judge::Judge;
use super::metrics::MonitorMetrics;
use crate::frontend::api::client::{ApiClient, ApiError, ApiErrorKind};
use crate::model::clock::Clock;
use crate::model::error::Error;
use crate::model::ids::random_name;
use crate::model::lock;
use crate::model::monitoring::{
    AirChannel, AirPage, Fault, FaultKind, MAX_FAULTS, MAX_HEARINGS, MonitorReport, MonitorStatus,
};

/// Between two exchanges with the service, and two reviews.
const INTERVAL: Duration = Duration::from_millis(500);
const REQUEST_TIMEOUT: Duration = Duration::from_secs(4);
/// How often all is read again: a step of the service's clock moves times without a change.
const REFRESH_INTERVAL: Duration = Duration::from_secs(30);
/// How often a report is made that has no news.
const REPORT_INTERVAL: Duration = Duration::from_secs(2);

/// What it has been told to follow, beside the platform's default channel.
#[derive(Debug, Default)]
pub(super) struct Interests {
    pub(super) provider: Option<u16>,
    pub(super) services: Vec<String>,
}

#[derive(Debug)]
pub(super) struct MonitorTask {
    api: ApiClient,
    name: String,
    instance: String,
    interests: Interests,
    clock: Clock,
    metrics: Arc<MonitorMetrics>,
    events: mpsc::Sender<MonitorEvent>,
    state: Mutex<Findings>,
}

#[derive(Debug)]
struct Findings {
    judge: Judge,
    /// Every group that the receiver has joined. One that it has left is still expected.
    joined: Vec<SocketAddr>,
    /// Why the last exchange with the service failed.
    outage: Option<String>,
    has_had_fault: bool,
    /// Where to go on reading the service's changes, and when all were last read.
    cursor: Option<(i64, Duration)>,
    /// The faults of the last report, and its time.
    reported: (Vec<Fault>, Duration),
}

impl MonitorTask {
    pub(super) fn new(
        api: ApiClient,
        name: String,
        interests: Interests,
        grace: Duration,
        (metrics, events): (Arc<MonitorMetrics>, mpsc::Sender<MonitorEvent>),
    ) -> Self {
        let clock = Clock::default();
        let findings = Findings {
            judge: Judge::new(clock.steady(), grace),
            joined: Vec::new(),
            outage: Some("the service has not answered yet".to_owned()),
            has_had_fault: false,
            cursor: None,
            reported: (Vec::new(), Duration::ZERO),
        };
        Self {
            api,
            name,
            instance: random_name(),
            interests,
            clock,
            metrics,
            events,
            state: findings.into(),
        }
    }

    /// Fails for what no waiting will mend.
    pub(super) async fn introduce(&self) -> Result<(), Error> {
        let first = async {
            let page = within_time(self.api.air(i64::MAX)).await?;
            // A monitor that will not run must not be listed, and then missed.
            if let Err(error) = self.interests.check(&page.channels) {
                return Ok(Err(error));
            }
            self.report(false).await.map(Ok)
        };
        match timeout(INTERVAL * 2, first).await {
            Ok(Ok(checked)) => Ok(checked?),
            Ok(Err(error))
                if matches!(
                    error.kind(),
                    ApiErrorKind::Refused(400..500) | ApiErrorKind::Settings
                ) =>
            {
                Err(Error::System(error.to_string()))
            }
            _ => Ok(()),
        }
    }

    /// Runs until it is stopped, and returns whether all was heard.
    pub(super) async fn run(self, mut client: Client, stopping: CancellationToken) -> bool {
        let exchanges = async {
            loop {
                self.exchange().await;
                sleep(INTERVAL).await;
            }
        };
        stopping
            .run_until_cancelled(async { tokio::join!(exchanges, self.listen(&mut client)) })
            .await;
        self.conclude(&client).await
    }

    async fn listen(&self, client: &mut Client) {
        let mut reviews = interval(INTERVAL);
        loop {
            tokio::select! {
                Some(event) = client.next() => match event {
                    Ok(event) => self.hear(&event),
                    Err(error) => tracing::warn!("{error}"),
                },
                _ = reviews.tick() => self.review(client),
            }
            self.tell();
        }
    }

    fn hear(&self, event: &Event) {
        let mut findings = lock(&self.state);
        match &event.kind {
            EventKind::Join(group) if !findings.joined.contains(&group.address) => {
                findings.joined.push(group.address)
            }
            // The receiver limits how often it says so.
            EventKind::Discarded(discard)
                if ["signature", "certificate"].contains(&discard.error.field()) =>
            {
                tracing::warn!("a handset with this key refuses what is on air: {}", discard.error);
                findings.judge.handle_event(self.clock.steady(), &event.kind)
            }
            kind => findings.judge.handle_event(self.clock.steady(), kind),
        }
    }

    fn review(&self, client: &Client) {
        let now = self.clock.steady();
        let Findings { judge, outage, .. } = &mut *lock(&self.state);
        client.with_receiver(|receiver, _| judge.look_at(now, receiver));
        judge.review(now, client.silence(), outage.as_deref());
    }

    /// Passes on the judge's events.
    fn tell(&self) {
        let mut findings = lock(&self.state);
        while let Some(event) = findings.judge.events.pop_front() {
            findings.has_had_fault |=
                matches!(&event, MonitorEvent::Raised(fault) if fault.kind != FaultKind::Service);
            self.metrics.count(&event);
            self.events.try_send(event).ok();
        }
    }

    async fn exchange(&self) {
        let outcome = self.ask().await;
        // One that cannot report still judges, and its metrics tell.
        if outcome.is_ok()
            && let Err(error) = self.report(false).await
        {
            tracing::debug!(%error, "the service has not taken a report");
        }
        let mut findings = lock(&self.state);
        findings.cursor = findings.cursor.filter(|_| outcome.is_ok());
        findings.outage = outcome.err().map(|error| error.to_string());
    }

    async fn ask(&self) -> Result<(), ApiError> {
        let started = self.clock.steady();
        let cursor = lock(&self.state)
            .cursor
            .filter(|&(_, refreshed)| started < refreshed + REFRESH_INTERVAL);
        let (mut after, refreshed) = cursor.unwrap_or((0, started));
        let mut pages: Vec<AirPage> = Vec::new();
        while pages.last().is_none_or(|page| page.more) {
            let asked = self.clock.steady();
            let page = within_time(self.api.air(after)).await?;
            let has_jumped =
                lock(&self.state).judge.set_clock(asked, self.clock.steady(), page.time);
            // After a step of its clock, or a restore, nothing that the service has said still holds.
            if cursor.is_some() && (has_jumped || page.next < after) {
                lock(&self.state).cursor = None;
                return Box::pin(self.ask()).await;
            }
            after = page.next;
            pages.push(page);
        }
        let mut findings = lock(&self.state);
        let is_followed = |each: &&AirChannel| {
            self.interests.include(each)
                || each.address.is_some_and(|address| findings.joined.contains(&address))
        };
        let channels =
            pages[0].channels.iter().filter(is_followed).map(|each| each.name.clone()).collect();
        findings.judge.expect(started, pages, channels, cursor.is_none());
        findings.cursor = Some((after, refreshed));
        Ok(())
    }

    async fn report(&self, stopping: bool) -> Result<(), ApiError> {
        let (report, now) = (self.draft_report(stopping), self.clock.steady());
        let is_news = |(faults, time): &(Vec<Fault>, Duration)| {
            *faults != report.status.faults || now >= *time + REPORT_INTERVAL
        };
        if report.heard.is_empty() && !stopping && !is_news(&lock(&self.state).reported) {
            return Ok(());
        }
        within_time(self.api.report(&self.instance, &report)).await?;
        let mut findings = lock(&self.state);
        findings.judge.hearings.drain(..report.heard.len());
        // One that did not yet know its channels is followed by another at once.
        if !report.status.channels.is_empty() {
            findings.reported = (report.status.faults, now);
        }
        Ok(())
    }

    fn draft_report(&self, stopping: bool) -> MonitorReport {
        let judge = &lock(&self.state).judge;
        let faults =
            judge.faults().filter(|fault| fault.kind != FaultKind::Service).take(MAX_FAULTS);
        MonitorReport {
            name: self.name.clone(),
            status: MonitorStatus {
                channels: judge.channels().to_vec(),
                faults: faults.cloned().collect(),
            },
            heard: judge.hearings.iter().take(MAX_HEARINGS).copied().collect(),
            stopping,
        }
    }

    async fn conclude(&self, client: &Client) -> bool {
        self.exchange().await;
        self.review(client);
        let outage = lock(&self.state).outage.clone();
        lock(&self.state).judge.conclude(client.silence().is_some(), outage.as_deref());
        self.tell();
        if outage.is_none()
            && let Err(error) = self.report(true).await
        {
            tracing::warn!(%error, "the service has not taken the last report");
        }
        outage.is_none() && !lock(&self.state).has_had_fault
    }
}

async fn within_time<T>(request: impl Future<Output = Result<T, ApiError>>) -> Result<T, ApiError> {
    timeout(REQUEST_TIMEOUT, request).await.unwrap_or_else(|_| Err(ApiError::timed_out()))
}

impl Interests {
    fn include(&self, channel: &AirChannel) -> bool {
        channel.is_pdn
            || (self.provider.is_some() && channel.provider == self.provider)
            || channel.service.as_ref().is_some_and(|id| self.services.contains(id))
    }

    /// A monitor of a channel that is not there would never find a fault.
    fn check(&self, channels: &[AirChannel]) -> Result<(), FormatError> {
        if let Some(id) =
            self.provider.filter(|&id| channels.iter().all(|each| each.provider != Some(id)))
        {
            return Err(FormatError::bad_value(
                "provider",
                &id.to_string(),
                "one with a default channel",
            ));
        }
        // It may also be one that only leads to a related service, which the ESG tells.
        for id in self
            .services
            .iter()
            .filter(|&id| channels.iter().all(|each| each.service.as_ref() != Some(id)))
        {
            tracing::warn!("the service {id} has no notification channel of its own");
        }
        Ok(())
    }
}
