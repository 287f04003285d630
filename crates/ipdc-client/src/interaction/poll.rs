//! Polls one channel (6.2.3.3.2): a list of what is new, then the messages that are wanted.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use ipdc_net::BackOff;
use ipdc_notify::interaction::{
    DeliveryMode, ListContent, Listed, MessageList, Query, QueryKind, Registration, RegistrationId,
    RegistrationRequest, RegistrationResponse,
};
use ipdc_notify::{Description, MediaType, MessageKey};
use ipdc_wire::{Limits, ParseContext, Timestamp};
use reqwest::StatusCode;
use tokio::time::{Instant, sleep_until, timeout_at};
use url::Url;

use super::{PollSchedule, Settings};
use crate::client::Core;
use crate::http::{self, Reply};
use crate::{Error, hosts};

/// How long the broadcast must have been silent.
const QUIET: Duration = Duration::from_secs(5);
/// The least time between polls, and the first pause after a failure.
const SHORTEST: Duration = Duration::from_secs(1);
/// How often it starts afresh, which renews the init containers and forgets what was passed over.
const FRESH_START: Duration = Duration::from_secs(3600);
/// The messages, and roughly the bytes, that one request asks for.
const BATCH: (usize, usize) = (500, 1 << 20);
/// How often a listed message is asked for in vain.
const MAX_FETCHES: u8 = 4;

/// A message that was listed.
#[derive(Debug)]
struct Entry {
    description: Description,
    size: usize,
    fetches: u8,
}

pub(super) struct Poller {
    core: Arc<Core>,
    settings: Arc<Settings>,
    http: reqwest::Client,
    url: Url,
    /// Where queries go.
    access: (reqwest::Client, Url),
    schedule: PollSchedule,
    limits: Limits,
    /// What it registers for, when it does.
    pub(super) wish: Registration,
    registration: Option<RegistrationId>,
    /// The last list's end. It moves on only once that list is in `listed`.
    since: Option<u32>,
    /// What was listed since the last fresh start. Any of it may come to be wanted: a request may
    /// fail, the filters may change, and the receiver may have to take a message again.
    listed: BTreeMap<MessageKey, Entry>,
    fresh_start: Instant,
}

impl Poller {
    pub(super) fn new(
        core: Arc<Core>,
        settings: Arc<Settings>,
        http: reqwest::Client,
        url: Url,
        schedule: PollSchedule,
    ) -> Self {
        let limits = core.with(|receiver, _| *receiver.limits());
        Self {
            core,
            settings,
            access: (http.clone(), url.clone()),
            http,
            url,
            schedule,
            limits,
            // Polling needs no address, so it gives one that says nothing of the user.
            wish: Registration::new(DeliveryMode::Poll, "urn:x-ipdc:anonymous"),
            registration: None,
            since: None,
            listed: BTreeMap::new(),
            fresh_start: Instant::now(),
        }
    }

    pub(super) async fn run(mut self) {
        let mut back_off = BackOff::new(SHORTEST, FRESH_START);
        let mut redelivery = self.core.redelivery();
        loop {
            while let Some(quiet) = self
                .core
                .last_heard()
                .map(|heard| heard + QUIET)
                .filter(|&quiet| self.schedule.is_fallback && Instant::now() < quiet)
            {
                sleep_until(quiet).await;
            }
            let pause = match self.poll().await {
                Ok(pause) => {
                    back_off.reset();
                    pause
                }
                Err(error) => {
                    if back_off.is_fresh() {
                        self.core.report(Err(error)).await;
                    }
                    back_off.next_pause().min(self.schedule.interval)
                }
            };
            let next_poll = Instant::now() + pause.max(SHORTEST);
            if timeout_at(next_poll, redelivery.due()).await.is_ok() {
                self.start_afresh();
            }
            sleep_until(next_poll).await;
        }
    }

    /// Has the next poll list all that is current.
    pub(super) fn start_afresh(&mut self) {
        self.fresh_start = Instant::now();
    }

    /// Returns how long to wait for the next.
    pub(super) async fn poll(&mut self) -> Result<Duration, Error> {
        let is_fresh = Instant::now() >= self.fresh_start;
        if is_fresh {
            // First, since filters by name need them.
            // A server that has none, and says so in its own way, still has the messages.
            self.retrieve(Query::new(QueryKind::Init)).await.ok();
        }
        let mut query = Query::new(QueryKind::List);
        query.start = self.since.filter(|_| !is_fresh);
        let reply = self.ask(query).await?;
        let pause = if reply.status == StatusCode::TOO_MANY_REQUESTS {
            reply.seconds("retry-after").unwrap_or(self.schedule.interval)
        } else {
            self.schedule.interval =
                reply.seconds("poll-interval").unwrap_or(self.schedule.interval);
            let list = self.read_list(reply.successful(&self.url)?.body).await?;
            if is_fresh {
                (self.listed, self.fresh_start) = (BTreeMap::new(), Instant::now() + FRESH_START);
            }
            if let Some((end, listed)) = list {
                self.note(listed);
                self.since = Some(end);
            }
            self.schedule.interval
        };
        self.fetch_wanted().await.map(|()| pause)
    }

    /// Fetches what a pushed list names. The polls' window stays, since earlier pushes may have been lost.
    pub(super) async fn take_pushed_list(&mut self, body: Vec<u8>) -> Result<(), Error> {
        if let Some((_, listed)) = self.read_list(body).await? {
            self.note(listed);
        }
        self.fetch_wanted().await
    }

    fn note(&mut self, listed: Vec<Listed>) {
        self.listed.extend(listed.into_iter().filter_map(|each| {
            Some((
                each.description.key()?,
                Entry {
                    description: each.description,
                    size: each.size.unwrap_or(0) as usize,
                    fetches: 0,
                },
            ))
        }));
    }

    /// A list's end and its messages, from behind its pointer if it has one.
    async fn read_list(&self, mut body: Vec<u8>) -> Result<Option<(u32, Vec<Listed>)>, Error> {
        for _ in 0..2 {
            if body.is_empty() {
                return Ok(None);
            }
            let list = MessageList::parse(&body, &mut ParseContext::new(self.limits))
                .map_err(|error| Error::http(&self.url, &error))?;
            let mut url = match list.content {
                ListContent::Messages(listed) => return Ok(Some((list.end, listed))),
                ListContent::Pointer(url) => hosts::admit(&self.settings.hosts, &url)?,
            };
            if let Some(id) = self.registration.filter(|_| url.origin() == self.access.1.origin()) {
                url.query_pairs_mut().append_pair("RegistrationID", &id.0.to_string());
            }
            body = Reply::to(http::client(&url)?.get(url.clone()), &url, self.limits.object_size)
                .await?
                .successful(&url)?
                .body;
        }
        Err(Error::server(&self.url, "a list pointer leads to another"))
    }

    /// Emergencies first. A batch that fails stays listed, and holds up no other.
    async fn fetch_wanted(&mut self) -> Result<(), Error> {
        let mut wanted: Vec<(MessageKey, usize)> = self.core.change(|receiver, now| {
            receiver.handle_timeout(now);
            self.listed
                .iter()
                .filter(|(_, entry)| receiver.wants(&entry.description))
                .map(|(&key, entry)| (key, entry.size))
                .collect()
        });
        wanted.retain(|&(_, size)| size <= self.limits.object_size);
        wanted.sort_by_key(|(key, _)| !key.notification_type.is_emergency());
        let (mut rest, mut outcome) = (&wanted[..], Ok(()));
        while let [(first, bytes), later @ ..] = rest {
            let mut bytes = *bytes;
            let fits = |(key, size): &&(MessageKey, usize)| {
                bytes += size;
                key.notification_type == first.notification_type && bytes <= BATCH.1
            };
            let batch;
            (batch, rest) =
                rest.split_at(1 + later.iter().take(BATCH.0 - 1).take_while(fits).count());
            let mut query = Query::new(QueryKind::Messages);
            (query.types, query.ids) =
                (vec![first.notification_type], batch.iter().map(|(key, _)| key.id).collect());
            match self.retrieve(query).await {
                Ok(()) => batch.iter().for_each(|&(key, _)| self.note_fetch(key)),
                Err(error) => outcome = Err(error),
            }
        }
        outcome
    }

    /// What is still wanted is asked for a few times more: the answer may have been that of a node
    /// which lags behind the one that has listed it.
    fn note_fetch(&mut self, key: MessageKey) {
        let Some(entry) = self.listed.get_mut(&key) else { return };
        entry.fetches += 1;
        if !self.core.with(|receiver, _| receiver.wants(&entry.description)) {
            entry.fetches = 0;
        } else if entry.fetches >= MAX_FETCHES {
            self.listed.remove(&key);
        }
    }

    /// Feeds the answer to the receiver. What is no longer there has ended, and is no fault.
    async fn retrieve(&mut self, query: Query) -> Result<(), Error> {
        let reply = self.ask(query).await?;
        if ![StatusCode::NOT_FOUND, StatusCode::NO_CONTENT].contains(&reply.status) {
            let reply = reply.successful(&self.url)?;
            let content_type =
                reply.header("content-type").map_or(MediaType::CONTAINER, MediaType::lenient);
            self.core
                .change(|receiver, now| receiver.handle_message(now, &content_type, reply.body));
        }
        Ok(())
    }

    /// Registers only if the server asks for it, or takes this handset for another at its address.
    async fn ask(&mut self, mut query: Query) -> Result<Reply, Error> {
        query.registration = self.registration;
        let reply = self.query(&query).await?;
        let is_mistaken =
            reply.status == StatusCode::TOO_MANY_REQUESTS && self.registration.is_none();
        if reply.status != StatusCode::UNAUTHORIZED && !is_mistaken {
            return Ok(reply);
        }
        self.registration = None;
        match self.register().await {
            Ok(_) => query.registration = self.registration,
            Err(_) if is_mistaken => return Ok(reply),
            Err(error) => return Err(error),
        }
        self.query(&query).await
    }

    /// Registers anew, ends the registration before, and returns for how long the new one lasts.
    pub(super) async fn register(&mut self) -> Result<Option<Duration>, Error> {
        let (RegistrationResponse::Registered { id, expiry, access_url, .. }, now) =
            self.request(RegistrationRequest::Register(self.wish.clone())).await?
        else {
            return Err(Error::server(&self.url, "the answer is to another request"));
        };
        // Queries go there from now on (6.2.3.4), unless the user knows the server by another name.
        if let Ok(url) = hosts::admit(&self.settings.hosts, &access_url) {
            self.access = (http::client(&url)?, url);
        }
        if let Some(old) = self.registration.replace(id).filter(|&old| old != id) {
            // If this fails, it expires.
            self.request(RegistrationRequest::Deregister(old)).await.ok();
        }
        Ok(expiry.map(|expiry| Timestamp::from_ntp_seconds(expiry, now).since(now)))
    }

    /// The answer, and what the server's clock reads.
    async fn request(
        &self,
        request: RegistrationRequest,
    ) -> Result<(RegistrationResponse, Timestamp), Error> {
        let request = self
            .http
            .post(self.url.clone())
            .header("Content-Type", RegistrationRequest::MEDIA_TYPE.as_str())
            .body(request.emit());
        let request = self
            .settings
            .secret
            .iter()
            .fold(request, |request, secret| request.bearer_auth(secret));
        let reply =
            Reply::to(request, &self.url, self.limits.object_size).await?.successful(&self.url)?;
        self.core.hear_server_time(reply.time.as_ref());
        let response =
            RegistrationResponse::parse(&reply.body, &mut ParseContext::new(self.limits))
                .map_err(|error| Error::http(&self.url, &error))?;
        let now = ipdc_net::now();
        Ok((response, reply.time.map_or(now.wall(), |time| time.at(now))))
    }

    async fn query(&self, query: &Query) -> Result<Reply, Error> {
        let (http, url) = &self.access;
        let request = http.post(url.clone()).header("Content-Type", Query::MEDIA_TYPE);
        let reply = Reply::to(request.body(query.emit()), url, self.limits.object_size).await?;
        self.core.hear_server_time(reply.time.as_ref());
        Ok(reply)
    }
}
