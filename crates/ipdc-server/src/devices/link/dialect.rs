use super::Link;
use super::pending::Ticket;
use crate::model::payload::Payload;
use crate::model::settings::Settings;

/// A protocol's side of a link.
pub(crate) trait Dialect: Send + 'static {
    const SUBPROTOCOL: &'static str;

    /// Takes a message of the handset, and gives the answer.
    fn hear(&mut self, link: &mut Link, text: &str) -> impl Future<Output = Option<String>> + Send;

    /// Puts items into messages.
    fn wrap(&mut self, items: Vec<Outgoing>) -> Vec<OutgoingMessage>;

    /// What to say before a close for sleep.
    fn good_night(&mut self, _: &Settings) -> Option<String> {
        None
    }
}

#[derive(Debug)]
pub(crate) struct Outgoing {
    pub(crate) ticket: Ticket,
    pub(crate) label: String,
    pub(crate) payload: Payload,
}

/// A message, and what would acknowledge each item in it.
#[derive(Debug)]
pub(crate) struct OutgoingMessage {
    pub(crate) text: String,
    pub(crate) marks: Vec<(Ticket, Mark)>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Mark {
    /// A channel, and this version or a later one.
    Version(String, u64),
    /// A channel, and an `_internal_id`.
    Desktop(String, String),
    /// The response with this `id`.
    Call(u64),
}
