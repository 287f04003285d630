//! The sending loop. It has a thread of its own, so that no request can hold it up.

use std::sync::Arc;

use ipdc_headend::link::Output;
use ipdc_headend::{Config, FormatError};
use ipdc_net::{Interface, Sent, TransmitEvent, Transmitter};
use tokio::runtime::Runtime;
use tokio::sync::oneshot;
use tokio_util::sync::CancellationToken;

use super::Broadcaster;
use super::leader::RENEWAL_INTERVAL;
use crate::model::error::Error;
use crate::model::lock;
use crate::model::settings::Settings;

/// The broadcast's sockets, on a runtime of their own.
#[derive(Debug)]
pub(crate) struct Sender {
    transmitter: Transmitter,
    runtime: OwnRuntime,
}

/// A runtime that may be dropped within another, since it waits for nothing then.
#[derive(Debug)]
struct OwnRuntime(Option<Runtime>);

impl Drop for OwnRuntime {
    fn drop(&mut self) {
        if let Some(runtime) = self.0.take() {
            runtime.shutdown_background();
        }
    }
}

impl Sender {
    pub(crate) fn open(
        settings: &Settings,
        interface: &Interface,
        is_shared: bool,
    ) -> Result<Self, Error> {
        settings.headend.check_mtu(interface.mtu())?;
        if settings
            .headend
            .link
            .as_ref()
            .is_some_and(|link| link.output == Output::File("-".into()))
        {
            let cause = "a service prints to standard output, so give it a named pipe";
            return Err(FormatError::new("link.output", cause).into());
        }
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
        let runtime = OwnRuntime(Some(runtime.map_err(Error::system("the broadcast's runtime"))?));
        let context = runtime.0.as_ref().map(Runtime::enter);
        let mut transmitter =
            Transmitter::open(settings.headend.clone(), interface, settings.tables.server.ttl)?;
        if is_shared {
            transmitter.omit_source();
            transmitter.listen_for_rivals()?;
        }
        drop(context);
        Ok(Self { transmitter, runtime })
    }

    /// The settings to send with on the link as it is now.
    pub(crate) fn fitted(&self) -> Result<Config, Error> {
        Ok(self.transmitter.fitted()?)
    }

    /// Starts the thread, which sends until `halt`. What is returned resolves when it has ended.
    pub(crate) fn start(
        self,
        broadcaster: Arc<Broadcaster>,
        halt: CancellationToken,
    ) -> Result<impl Future<Output = ()>, Error> {
        let (ended, end) = oneshot::channel::<()>();
        let work = move || {
            let Self { transmitter, runtime } = self;
            if let Some(runtime) = &runtime.0 {
                runtime.block_on(halt.run_until_cancelled(send(transmitter, &broadcaster)));
            }
            drop(ended);
        };
        let thread = std::thread::Builder::new().name("broadcast".to_owned());
        thread.spawn(work).map_err(Error::system("the broadcast's thread"))?;
        Ok(async { _ = end.await })
    }
}

async fn send(mut transmitter: Transmitter, broadcaster: &Broadcaster) {
    let Broadcaster { metrics, headend, .. } = broadcaster;
    loop {
        let is_sending = broadcaster.is_sending();
        if (metrics.broadcasting.set(is_sending.into()) == 1) != is_sending
            && lock(&broadcaster.leader).is_contested()
        {
            tracing::info!("this node {}", if is_sending { "is on air" } else { "stands by" });
        }
        if broadcaster.take_news() {
            broadcaster.messages.has_unsent.notify_one();
        }
        // Asked for each packet, so that a freeze within this round lets out at most one batch.
        match transmitter.send(headend, || broadcaster.is_sending()).await {
            Some(Sent { datagrams, bytes, .. }) => {
                metrics.packets.inc_by(datagrams as u64);
                metrics.bytes.inc_by(bytes as u64);
                if datagrams > 0 {
                    broadcaster.note_outage(None);
                }
            }
            None => {
                lock(&broadcaster.leader).doubt(broadcaster.clock.steady());
                // An outage is told once, though it may come and go.
                lock(&broadcaster.condition)
                    .outage
                    .get_or_insert_with(|| "the link is down".to_owned());
            }
        }
        while let Some(event) = transmitter.poll_event() {
            broadcaster.handle(event);
        }
        tokio::select! {
            () = transmitter.wait(headend) => {}
            () = broadcaster.messages.has_unsent.notified() => tokio::task::yield_now().await,
            () = tokio::time::sleep(RENEWAL_INTERVAL) => {}
        }
    }
}

impl Broadcaster {
    pub(crate) fn note_outage(&self, cause: Option<String>) {
        lock(&self.condition).outage = cause;
    }

    fn handle(&self, event: TransmitEvent) {
        match event {
            TransmitEvent::Down(error) => {
                tracing::error!(%error, "the broadcast is interrupted");
                self.note_outage(Some(error.to_string()));
            }
            TransmitEvent::Up => {
                tracing::info!("the broadcast is back");
                self.note_outage(None);
            }
            TransmitEvent::Rival(_) => {
                let now = self.clock.steady();
                lock(&self.leader).hear_another(now);
                lock(&self.condition).last_rival = Some(now);
            }
            _ => {}
        }
    }
}
