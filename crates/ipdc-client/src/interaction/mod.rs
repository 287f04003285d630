//! The interaction network (TS 102 832, 6.2.3): which servers to turn to when the broadcast fails.

mod poll;
mod repair;

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use ipdc_receiver::bootstrap::Access;
use tokio::task::{AbortHandle, JoinSet};
use url::Url;

use crate::client::Core;
use crate::{AllowedHost, hosts, http};

/// For a URL that the user gave, until its server names an interval.
const DEFAULT_INTERVAL: Duration = Duration::from_secs(60);
const MAX_SERVERS: usize = 16;

#[derive(Debug, Default)]
pub(crate) struct Settings {
    pub(crate) urls: Vec<Url>,
    pub(crate) hosts: Vec<AllowedHost>,
    pub(crate) secret: Option<String>,
}

/// How a channel is to be polled.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
struct Terms {
    interval: Duration,
    /// The channel is broadcast too, and polled only while that is quiet.
    is_fallback: bool,
}

/// Keeps a task for each poll URL, so that a server that hangs delays no other.
pub(crate) async fn run(core: Arc<Core>, settings: Settings) {
    let (settings, mut tasks) = (Arc::new(settings), JoinSet::new());
    let mut running: HashMap<String, (Terms, Option<AbortHandle>)> = HashMap::new();
    loop {
        let mut wanted: HashMap<String, Terms> = core.with(|receiver, _| {
            let polls =
                receiver.interactive_access().filter_map(|(access, is_fallback)| match *access {
                    Access::Poll(ref url, interval) => {
                        Some((url.clone(), Terms { interval, is_fallback }))
                    }
                    _ => None,
                });
            polls.take(MAX_SERVERS).collect()
        });
        wanted.extend(
            settings.urls.iter().map(|url| {
                (url.to_string(), Terms { interval: DEFAULT_INTERVAL, is_fallback: true })
            }),
        );
        for (_, (_, task)) in running.extract_if(|url, (terms, _)| wanted.get(url) != Some(terms)) {
            task.iter().for_each(AbortHandle::abort);
        }
        while tasks.try_join_next().is_some() {}
        wanted.retain(|url, _| !running.contains_key(url));
        for (text, terms) in wanted {
            let server =
                hosts::admit(&settings.hosts, &text).and_then(|url| Ok((http::client(&url)?, url)));
            let task = match server {
                Ok((http, url)) => {
                    let repairs = repair::run(core.clone(), http.clone(), url.clone());
                    let polls =
                        poll::Poller::new(core.clone(), settings.clone(), http, url, terms).run();
                    Some(tasks.spawn(futures_util::future::join(polls, repairs)))
                }
                Err(error) => {
                    core.report(Err(error)).await;
                    None
                }
            };
            running.insert(text, (terms, task));
        }
        core.discovered.notified().await;
    }
}
