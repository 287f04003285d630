//! The interaction network (TS 102 832, 6.2.3): which servers to poll, and where to register.

mod poll;
mod push;
mod repair;

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use ipdc_receiver::Receiver;
use ipdc_receiver::bootstrap::Access;
use poll::Poller;
pub(crate) use push::Inbox;
pub use push::Subscription;
use tokio::task::{AbortHandle, JoinSet};
use url::Url;

use crate::client::Core;
use crate::{AllowedHost, hosts, http};

/// For a URL that the user gave, until its server names an interval.
const OWN_SCHEDULE: PollSchedule =
    PollSchedule { interval: Duration::from_secs(60), is_fallback: true };
const MAX_SERVERS: usize = 16;

#[derive(Debug, Default)]
pub(crate) struct Settings {
    pub(crate) urls: Vec<Url>,
    pub(crate) hosts: Vec<AllowedHost>,
    pub(crate) secret: Option<String>,
    pub(crate) subscription: Option<Subscription>,
}

/// How a channel is to be polled.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
struct PollSchedule {
    interval: Duration,
    /// The channel is broadcast too, and polled only while that is quiet.
    is_fallback: bool,
}

/// What a server's URL is used for.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
enum Use {
    Poll(PollSchedule),
    Push,
}

impl Settings {
    fn servers(&self, receiver: &Receiver) -> Vec<(String, Use)> {
        let own_polls = self.urls.iter().map(|url| (url.to_string(), Use::Poll(OWN_SCHEDULE)));
        let polls =
            receiver.interactive_access().filter_map(|(access, is_fallback)| match *access {
                Access::Poll(ref url, interval)
                    if self.urls.iter().all(|own| own.as_str() != url) =>
                {
                    Some((url.clone(), Use::Poll(PollSchedule { interval, is_fallback })))
                }
                _ => None,
            });
        let offered = || {
            receiver.interactive_access().find_map(|(access, _)| {
                if let Access::Push(url) = access { Some(url.clone()) } else { None }
            })
        };
        let push = self
            .subscription
            .as_ref()
            .and_then(|each| each.url.as_ref().map(Url::to_string).or_else(offered));
        own_polls.chain(polls.take(MAX_SERVERS)).chain(push.map(|url| (url, Use::Push))).collect()
    }
}

/// Keeps a task for each server, so that one that hangs delays no other.
pub(crate) async fn run(core: Arc<Core>, settings: Settings, inbox: Option<Inbox>) {
    let (settings, inbox, mut tasks) = (Arc::new(settings), inbox.map(Arc::new), JoinSet::new());
    let mut running: HashMap<(String, Use), Option<AbortHandle>> = HashMap::new();
    loop {
        let wanted = core.with(|receiver, _| settings.servers(receiver));
        running
            .extract_if(|server, _| !wanted.contains(server))
            .filter_map(|(_, task)| task)
            .for_each(|task| task.abort());
        while tasks.try_join_next().is_some() {}
        for server in wanted {
            if running.contains_key(&server) {
                continue;
            }
            let start = |url: Url| {
                let http = http::client(&url)?;
                let poller = |schedule| {
                    Poller::new(core.clone(), settings.clone(), http.clone(), url.clone(), schedule)
                };
                Ok(match server.1 {
                    Use::Push => inbox.clone().map(|inbox| {
                        tasks.spawn(push::stay_registered(
                            core.clone(),
                            poller(OWN_SCHEDULE),
                            inbox,
                        ))
                    }),
                    Use::Poll(schedule) => {
                        let both = futures_util::future::join(
                            poller(schedule).run(),
                            repair::run(core.clone(), http, url),
                        );
                        Some(tasks.spawn(async { _ = both.await }))
                    }
                })
            };
            let started = hosts::admit(&settings.hosts, &server.0).and_then(start);
            running.insert(server, started.as_ref().ok().cloned().flatten());
            if let Err(error) = started {
                core.report(Err(error)).await;
            }
        }
        core.discovered.notified().await;
    }
}
