//! Always-on handsets, and what they have subscribed to.

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use ipdc_push::aoi::Channel;
use ipdc_wire::Compression;
use sha2::{Digest, Sha256};

use super::ack_cursor::AckCursor;
use super::ids::{DeviceId, NodeId};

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
    /// Who may send to it. Nobody may to a broadcast feed, for which this is empty.
    pub(crate) application: String,
}

/// A token that gives away none of the parts that it is made of.
pub(crate) fn derive_token(parts: &[&str]) -> String {
    // No part has a control character.
    BASE64_URL_SAFE_NO_PAD.encode(&Sha256::digest(parts.join("\n"))[..24])
}
