//! The tables `[push]`, `[smsc]` and `[pap]`.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::num::{NonZeroU8, NonZeroU32};
use std::str::FromStr;
use std::time::Duration;

use ipdc_headend::NotificationType;
use ipdc_wire::{FormatError, units};
use ipnet::IpNet;
use serde::Deserialize;

use crate::model::recipient::Recipient;

#[derive(Debug, Clone, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct PushTable {
    /// Whether handsets may register for DVB push delivery.
    pub(crate) dvb: bool,
    pub(crate) allow: AllowList,
    /// How long a delivery is tried, unless it has an expiry of its own.
    #[serde(deserialize_with = "units::duration")]
    pub(crate) max_age: Duration,
    /// How long a finished one can be asked about.
    #[serde(deserialize_with = "units::duration")]
    pub(crate) keep: Duration,
    /// For a terminal's, a callback's or an SMSC's answer.
    #[serde(deserialize_with = "units::duration")]
    pub(crate) timeout: Duration,
}

impl Default for PushTable {
    fn default() -> Self {
        let day = Duration::from_secs(86_400);
        Self {
            dvb: false,
            allow: AllowList::default(),
            max_age: day,
            keep: day,
            timeout: Duration::from_secs(10),
        }
    }
}

/// All that may be sent to. Empty, it allows nothing.
#[derive(Debug, Clone, Default, Deserialize)]
pub(crate) struct AllowList(Vec<Allowed>);

#[derive(Debug, Clone)]
enum Allowed {
    Network(IpNet),
    /// The numbers that begin so.
    Numbers(String),
}

impl FromStr for Allowed {
    type Err = FormatError;

    fn from_str(text: &str) -> Result<Self, FormatError> {
        if text
            .strip_prefix('+')
            .is_some_and(|digits| digits.bytes().all(|byte| byte.is_ascii_digit()))
        {
            return Ok(Self::Numbers(text.to_owned()));
        }
        let network = text.parse().ok().or_else(|| text.parse::<IpAddr>().ok().map(Into::into));
        network.map(Self::Network).ok_or_else(|| {
            FormatError::bad_value(
                "allow",
                text,
                "a network like 10.0.0.0/8, or the start of a number like +49",
            )
        })
    }
}

ipdc_wire::deserialize_from_str!(Allowed);

impl AllowList {
    pub(crate) fn of_networks(texts: &[String]) -> Result<Self, FormatError> {
        let network = |text: &String| match text.parse() {
            Ok(network @ Allowed::Network(_)) => Ok(network),
            _ => Err(FormatError::bad_value("allow", text, "a network like 10.0.0.0/8")),
        };
        texts.iter().map(network).collect::<Result<_, _>>().map(Self)
    }
    pub(crate) fn has_ip(&self, ip: IpAddr) -> bool {
        self.0.iter().any(|each| matches!(each, Allowed::Network(network) if network.contains(&ip.to_canonical())))
    }

    /// A callback's name is checked where it is resolved, and a device's address where it is used.
    pub(crate) fn has(&self, recipient: &Recipient) -> bool {
        match recipient {
            Recipient::Udp(address) | Recipient::Terminal(address) => self.has_ip(address.ip()),
            Recipient::Sms(number) => self
                .0
                .iter()
                .any(|each| matches!(each, Allowed::Numbers(start) if number.starts_with(start))),
            Recipient::Callback(url) => match url.host() {
                Some(url::Host::Ipv4(ip)) => self.has_ip(ip.into()),
                Some(url::Host::Ipv6(ip)) => self.has_ip(ip.into()),
                other => other.is_some(),
            },
            Recipient::Channel(_)
            | Recipient::Registered(_)
            | Recipient::Device(_)
            | Recipient::Audience(_) => true,
        }
    }
}

#[derive(Debug, Clone, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct SmscTable {
    /// `host:port`.
    pub(crate) address: String,
    pub(crate) system_id: String,
    pub(crate) password: String,
    pub(crate) system_type: String,
    /// The sender that handsets see: a number, or a name.
    pub(crate) source: String,
    /// Submissions that may be unanswered at once.
    pub(crate) window: NonZeroU8,
    /// Submissions a second.
    pub(crate) rate: NonZeroU32,
    #[serde(deserialize_with = "units::duration")]
    pub(crate) enquire_link: Duration,
    /// Whether a push counts as delivered only on the handset's receipts.
    pub(crate) receipts: bool,
    pub(crate) max_segments: u8,
}

impl Default for SmscTable {
    fn default() -> Self {
        let (address, system_id, password, system_type, source) = Default::default();
        let (window, rate) = const { (NonZeroU8::new(10).unwrap(), NonZeroU32::new(100).unwrap()) };
        Self {
            address,
            system_id,
            password,
            system_type,
            source,
            window,
            rate,
            enquire_link: Duration::from_secs(30),
            receipts: false,
            max_segments: 16,
        }
    }
}

#[derive(Debug, Clone, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct PapTable {
    /// User identifiers, groups among them.
    pub(crate) users: BTreeMap<String, Vec<Recipient>>,
    /// Location areas and cells, in upper case.
    pub(crate) locations: BTreeMap<String, Vec<Recipient>>,
    /// The names under which an initiator may require the network.
    pub(crate) networks: Vec<String>,
    /// What a push to a channel is broadcast as.
    pub(crate) broadcast_type: NotificationType,
    /// Where a terminal that is addressed by its IP address listens.
    pub(crate) wsp_port: u16,
    pub(crate) http_port: u16,
}

impl Default for PapTable {
    fn default() -> Self {
        let (users, locations) = Default::default();
        Self {
            users,
            locations,
            networks: vec!["GSM".to_owned()],
            broadcast_type: NotificationType(256),
            wsp_port: ipdc_push::wsp::PUSH_PORT,
            http_port: 4035,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_address_is_allowed_for_what_it_is_and_not_for_how_it_is_written() {
        let list = AllowList(
            ["192.0.2.0/24", "2001:db8::1", "+1555"].map(|each| each.parse().unwrap()).into(),
        );
        let has = |text: &str| list.has(&text.parse().unwrap());
        for allowed in [
            "udp://192.0.2.9:1",
            "http://[::ffff:192.0.2.9]:1",
            "sms:+15550100",
            "callback:https://[2001:db8::1]/",
        ] {
            assert!(has(allowed), "{allowed}");
        }
        for refused in [
            "udp://192.0.3.1:1",
            "sms:+1556",
            "callback:http://2130706433/",
            "callback:http://0x7f.1/",
            "callback:http://[::ffff:10.0.0.1]/",
            "callback:http://192.0.2.1@10.0.0.1/",
        ] {
            assert!(!has(refused), "{refused}");
        }
        assert!(!AllowList::default().has_ip([127, 0, 0, 1].into()));
    }
}
