use std::fmt;
use std::str::FromStr;

/// Tells a running process from every other. It is never 0.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct NodeId(pub(crate) i64);

impl NodeId {
    pub(crate) fn random() -> Self {
        Self(i64::from_be_bytes(random()) & i64::MAX | 1)
    }
}

/// The place of a change in the order of all changes.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Sequence(pub(crate) i64);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct PushId(pub(crate) i64);

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct DeliveryId(pub(crate) i64);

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

/// Bytes that nobody can guess.
pub(crate) fn random<const N: usize>() -> [u8; N] {
    let mut bytes = [0; N];
    getrandom::fill(&mut bytes).expect("the system has a source of randomness");
    bytes
}

/// 32 hexadecimal digits that nobody can guess.
pub(crate) fn random_name() -> String {
    format!("{:032x}", u128::from_be_bytes(random()))
}

/// Who makes a change.
#[derive(Debug, Clone)]
pub(crate) struct Author {
    pub(crate) name: String,
    pub(crate) peer: std::net::IpAddr,
}
