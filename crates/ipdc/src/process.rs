//! Runtimes and signals.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use anyhow::Result;
use ipdc_server::{Certificates, Maintenance};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::signal::unix::{Signal, SignalKind, signal};

/// With all the descriptors that the system allows: each connection takes one, and 1,024 is usual.
pub(crate) fn server_runtime() -> io::Result<tokio::runtime::Runtime> {
    let maximum = getrlimit(Resource::Nofile).maximum;
    setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum }).ok();
    tokio::runtime::Runtime::new()
}

/// The signals that steer a server. None of them ends the process once this has been made.
#[derive(Debug)]
pub(crate) struct ServerSignals {
    begin_maintenance: Signal,
    end_maintenance: Signal,
    reload: Signal,
}

impl ServerSignals {
    pub(crate) fn catch() -> io::Result<Self> {
        Ok(Self {
            begin_maintenance: signal(SignalKind::user_defined1())?,
            end_maintenance: signal(SignalKind::user_defined2())?,
            reload: signal(SignalKind::hangup())?,
        })
    }

    /// SIGUSR1 begins maintenance, SIGUSR2 ends it, and SIGHUP has the certificate read again.
    pub(crate) async fn obey(mut self, maintenance: Maintenance, certificates: Certificates) {
        loop {
            tokio::select! {
                _ = self.begin_maintenance.recv() => maintenance.set(true),
                _ = self.end_maintenance.recv() => maintenance.set(false),
                _ = self.reload.recv() => match certificates.reload() {
                    Ok(true) => tracing::info!("the TLS certificate has been read again"),
                    Ok(false) => tracing::info!("there is no TLS certificate to read again; a signing key takes a restart"),
                    Err(error) => tracing::error!(%error, "the old certificate stays in use"),
                },
            }
        }
    }
}

pub(crate) fn runtime() -> io::Result<tokio::runtime::Runtime> {
    tokio::runtime::Builder::new_current_thread().enable_all().build()
}

/// Resolves on Ctrl-C or SIGTERM, counted from this call, or after `duration`.
pub(crate) fn stop_signal(
    duration: Option<std::time::Duration>,
) -> io::Result<impl Future<Output = ()> + use<>> {
    let (mut interrupt, mut terminate) =
        (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
    let time_is_up = tokio::time::sleep(duration.unwrap_or(std::time::Duration::MAX));
    Ok(async move {
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
            () = time_is_up => {}
        }
    })
}

/// Tells work that never waits, such as reading a capture, of Ctrl-C, so that it can finish its files.
#[derive(Debug)]
pub(crate) struct Interruption(Arc<AtomicBool>);

impl Interruption {
    /// A second signal, or one that the work does not answer, ends the process.
    pub(crate) fn watch() -> Result<Self> {
        const FINISH_TIMEOUT: std::time::Duration = std::time::Duration::from_secs(3);
        let (runtime, flag) = (runtime()?, Arc::new(AtomicBool::new(false)));
        let first = runtime.block_on(async { stop_signal(None) })?;
        let own = flag.clone();
        std::thread::spawn(move || {
            runtime.block_on(async {
                first.await;
                own.store(true, Ordering::Relaxed);
                if let Ok(second) = stop_signal(Some(FINISH_TIMEOUT)) {
                    second.await;
                }
                std::process::exit(0)
            })
        });
        Ok(Self(flag))
    }

    pub(crate) fn has_come(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }
}
