//! Takes the server's requests, by whatever channel they come, and sorts notifications to applications.

use std::collections::{HashMap, VecDeque};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use ipdc_push::Members;
use ipdc_push::aoi::{Frame, Notification, Operation, Reply};
use tokio::sync::{Notify, mpsc};

use crate::http::ServerTime;

const MAX_PAYLOAD: usize = 1 << 20;
/// The notifications that are remembered, since one can come by two channels.
const MEMORY: usize = 1024;

pub(super) type Sender = mpsc::Sender<Notification>;

/// The time of the last connection's server.
type ServerClock = Arc<Mutex<Option<ServerTime>>>;

#[derive(Debug)]
pub(super) struct Queue(mpsc::Receiver<Notification>, ServerClock);

impl Queue {
    /// What has expired while it waited is passed over (8.1.6.4).
    pub(super) async fn next(&mut self) -> Option<Notification> {
        loop {
            let notification = self.0.recv().await?;
            // By the server's clock, since the handset's may be far ahead.
            let reading = ipdc_net::now();
            let server_time = self.1.lock().unwrap_or_else(PoisonError::into_inner).clone();
            let now = server_time.map_or(reading.wall(), |time| time.or_wall(reading));
            if notification.expires.is_none_or(|time| now < time) {
                return Some(notification);
            }
        }
    }

    pub(super) fn has_ended(&self) -> bool {
        self.0.is_closed()
    }
}

#[derive(Debug, Default)]
pub(super) struct State {
    pub(super) client_id: Option<String>,
    pub(super) is_served: bool,
    /// By token. Emergencies for the user have none.
    subscribers: HashMap<Option<String>, Sender>,
    /// Each as its token and its ID.
    taken: VecDeque<(Option<String>, String)>,
    pub(super) connections: u64,
    notifications: u64,
    bytes: u64,
}

impl State {
    /// False if the token has a subscriber that is still there.
    pub(super) fn subscribe(&mut self, token: String, sender: Sender) -> bool {
        // A feed that is followed anew repeats what is current, on purpose.
        if token.starts_with(ipdc_push::aoi::DVB) {
            self.taken.retain(|(each, _)| each.as_ref() != Some(&token));
        }
        let subscriber = self.subscribers.entry(Some(token)).or_insert_with(|| sender.clone());
        if subscriber.is_closed() {
            subscriber.clone_from(&sender);
        }
        subscriber.same_channel(&sender)
    }

    /// The tokens of a client that the server does not know are worth nothing.
    pub(super) fn become_client(&mut self, id: Option<String>) {
        if self.client_id != id {
            self.subscribers.retain(|token, _| token.is_none() && id.is_some());
            self.client_id = id;
        }
    }

    /// False if there is no room, or its application has not registered since a restart.
    fn offer(&mut self, notification: Notification) -> bool {
        let name = notification.id.clone().map(|id| (notification.token.clone(), id));
        if name.as_ref().is_some_and(|name| self.taken.contains(name)) {
            return true;
        }
        let size = notification.payload.as_ref().map_or(0, String::len);
        if self
            .subscribers
            .get(&notification.token)
            .is_none_or(|queue| queue.try_send(notification).is_err())
        {
            return false;
        }
        (self.notifications, self.bytes) = (self.notifications + 1, self.bytes + size as u64);
        self.taken.extend(name);
        self.taken.drain(..self.taken.len().saturating_sub(MEMORY));
        true
    }
}

#[derive(Debug)]
pub(super) struct Inbox {
    state: Mutex<State>,
    server_clock: ServerClock,
    backlog: usize,
    only_wake_ups: bool,
    pub(super) woken: Notify,
}

impl Inbox {
    /// With the queue of emergencies.
    pub(super) fn new(
        client_id: Option<String>,
        backlog: usize,
        only_wake_ups: bool,
    ) -> (Arc<Self>, Queue) {
        let state = Mutex::new(State { client_id, ..State::default() });
        let inbox = Self {
            state,
            server_clock: ServerClock::default(),
            backlog,
            only_wake_ups,
            woken: Notify::new(),
        };
        let (sender, emergencies) = inbox.new_queue();
        inbox.state().subscribers.insert(None, sender);
        (inbox.into(), emergencies)
    }

    pub(super) fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn server_time(&self) -> MutexGuard<'_, Option<ServerTime>> {
        self.server_clock.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn new_queue(&self) -> (Sender, Queue) {
        let (sender, receiver) = mpsc::channel(self.backlog);
        (sender, Queue(receiver, self.server_clock.clone()))
    }

    pub(super) fn statistics(&self) -> Members {
        let State { connections, notifications, bytes, .. } = *self.state();
        Members::default()
            .with("connections", connections)
            .with("notifications", notifications)
            .with("bytes", bytes)
    }

    /// Takes what has come by another way than the client's own connection.
    pub(super) fn take_from_outside(&self, bytes: &[u8]) -> Option<Frame> {
        match Frame::parse(&String::from_utf8_lossy(bytes)) {
            frame @ Frame::Request(_, Operation::Deliver, _) if !self.only_wake_ups => {
                self.take(frame)
            }
            _ => {
                self.woken.notify_one();
                None
            }
        }
    }

    /// The response, if one is due.
    pub(super) fn take(&self, frame: Frame) -> Option<Frame> {
        let Frame::Request(id, operation, params) = frame else {
            return matches!(frame, Frame::Invalid(..)).then_some(frame);
        };
        let reply = match operation {
            Operation::Deliver => Notification::parse_all(&params, MAX_PAYLOAD)
                .map_or_else(Reply::from, |all| self.sort(all)),
            Operation::DeactivateChannel => Reply::ok(),
            _ => Reply::new(400, "this is no request of a server"),
        };
        Some(Frame::Response(id?, reply))
    }

    fn sort(&self, mut notifications: Vec<Notification>) -> Reply {
        notifications.sort_by_key(|each| std::cmp::Reverse(each.priority));
        let mut state = self.state();
        match notifications
            .into_iter()
            .map(|each| state.offer(each))
            .filter(|&is_taken| !is_taken)
            .count()
        {
            0 => Reply::accepted(),
            _ => Reply::new(503, "an application is overloaded, or not running"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn deliver(inbox: &Inbox, notifications: &str) -> i32 {
        let text = format!(
            r#"{{"id":1,"method":"NotificationDeliveryReq","params":{{"Notification":{notifications}}}}}"#
        );
        match inbox.take(Frame::parse(&text)) {
            Some(Frame::Response(_, reply)) => reply.code,
            other => panic!("{other:?}"),
        }
    }

    #[tokio::test]
    async fn the_urgent_comes_first_the_expired_never_and_a_repeat_once() {
        let (inbox, _emergencies) = Inbox::new(None, 3, false);
        let (sender, mut queue) = inbox.new_queue();
        inbox.state().subscribe("t".into(), sender);
        let all = r#"[{"clientAppToken":"t","notificationId":"a","payload":"low","priority":"0"},
            {"clientAppToken":"t","notificationId":"b","priority":3,"expiryTime":"2001-01-01T00:00:00Z"},
            {"ClientAppToken":"t","notificationId":"c","payload":"high","priority":"2"}]"#;
        assert_eq!([deliver(&inbox, all), deliver(&inbox, all)], [202, 202]);
        assert_eq!(deliver(&inbox, r#"{"clientAppToken":"t"}"#), 503, "its queue is full");
        assert_eq!(deliver(&inbox, r#"{"clientAppToken":"u"}"#), 503, "it may yet register");
        inbox.state().become_client(Some("another".into()));
        for payload in [Some("high"), Some("low"), None] {
            assert_eq!(queue.next().await.and_then(|each| each.payload).as_deref(), payload);
        }
    }
}
