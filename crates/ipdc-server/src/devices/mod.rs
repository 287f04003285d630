//! Always-on handsets: what SimplePush and AOI have in common.
//!
//! Two kinds of thing reach a device. Its [`mail`] is in the outbox, whose attempts ring the
//! device's connection or wake it. [`bulletins`] are the board's messages, which every node hands
//! to its own connections with no row for each. A [`link`] sends both until they are acknowledged,
//! in the words of its protocol.

pub(crate) mod feeds;
pub(crate) mod hub;
pub(crate) mod link;
pub(crate) mod unicast;

use std::fmt;
use std::str::FromStr;

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use ipdc_push::aoi::Channel;
use ipdc_wire::Compression;
use sha2::{Digest, Sha256};

use crate::model::ack_cursor::AckCursor;
use crate::server::service::NodeId;
use crate::store::random;

/// A `uaid` or an AOI client ID: 128 random bits, which are also the device's proof of itself.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct DeviceId(u128);

impl DeviceId {
    pub(crate) fn random() -> Self {
        Self(u128::from_be_bytes(random()))
    }
}

impl fmt::Display for DeviceId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:032x}", self.0)
    }
}

/// Only its start, so that a log gives no device away.
impl fmt::Debug for DeviceId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:08x}…", self.0 >> 96)
    }
}

impl FromStr for DeviceId {
    type Err = std::num::ParseIntError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        u128::from_str_radix(text, 16).map(Self)
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Protocol {
    SimplePush,
    Aoi,
}

impl Protocol {
    pub(crate) const fn name(self) -> &'static str {
        ["simplepush", "aoi"][self as usize]
    }
}

#[derive(Debug, Clone)]
pub(crate) struct Device {
    pub(crate) id: DeviceId,
    pub(crate) protocol: Protocol,
    /// In the order in which they are tried.
    pub(crate) channels: Vec<Channel>,
    pub(crate) sim: Option<String>,
    pub(crate) compression: Option<Compression>,
    /// The node that has noted a connection of it, which may have died since.
    pub(crate) last_node: Option<NodeId>,
    pub(crate) cursor: AckCursor,
}

impl Device {
    pub(crate) fn new(protocol: Protocol) -> Self {
        Self {
            id: DeviceId::random(),
            protocol,
            channels: Vec::new(),
            sim: None,
            compression: None,
            last_node: None,
            cursor: AckCursor::default(),
        }
    }

    /// The channels that reach it without a connection of its own.
    pub(crate) fn ways(&self) -> impl Iterator<Item = &Channel> {
        self.channels.iter().filter(|channel| !channel.is_own_connection())
    }

    /// Whether its connection is to be closed when it is idle.
    pub(crate) fn may_sleep(&self) -> bool {
        !self.channels.is_empty() && !self.channels.iter().any(Channel::is_own_connection)
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Subscription {
    /// The device's name for it: a channel ID, or a client application token.
    pub(crate) label: String,
    /// The senders' name for it.
    pub(crate) token: String,
    /// Who may send to it. Nobody may to a feed of bulletins, for which this is empty.
    pub(crate) application: String,
}

/// A token that gives away none of the parts that it is made of.
pub(crate) fn derive_token(parts: &[&str]) -> String {
    // No part has a control character.
    BASE64_URL_SAFE_NO_PAD.encode(&Sha256::digest(parts.join("\n"))[..24])
}
