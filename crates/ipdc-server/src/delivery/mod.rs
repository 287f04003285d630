//! The ways out: the broadcast, and the outbox's bearers. Each of those makes one attempt, and says how it went.

pub(crate) mod broadcast;
pub(crate) mod channel;
pub(crate) mod device;
pub(crate) mod direct;
pub(crate) mod fan_out;
pub(crate) mod http;
pub(crate) mod http_client;
pub(crate) mod smpp;
pub(crate) mod sms;
pub(crate) mod udp;
