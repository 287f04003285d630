use std::fmt;
use std::net::{IpAddr, SocketAddr};
use std::str::FromStr;

use ipdc_wire::FormatError;

use crate::Members;

/// A mobile network, written as its country code and network code: `214-07`.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct MobileNetwork {
    mcc: String,
    mnc: String,
}

impl MobileNetwork {
    /// A network code of one digit gets a leading zero. `07` and `007` are two networks (E.212).
    ///
    /// # Errors
    /// If a code is not made of up to three digits.
    pub fn new(mcc: &str, mnc: &str) -> Result<Self, FormatError> {
        let padded = |field, code: &str, width| {
            if (1..=3).contains(&code.len()) && code.bytes().all(|byte| byte.is_ascii_digit()) {
                return Ok(format!("{code:0>width$}"));
            }
            Err(FormatError::bad_value(field, code, "up to three digits"))
        };
        Ok(Self { mcc: padded("MCC", mcc, 3)?, mnc: padded("MNC", mnc, 2)? })
    }

    pub(crate) fn read(members: &Members) -> Result<Option<Self>, FormatError> {
        let code = |name| members.text(name).filter(|code| !code.is_empty());
        code("mcc").zip(code("mnc")).map(|(mcc, mnc)| Self::new(&mcc, &mnc)).transpose()
    }

    pub(crate) fn write(&self, members: Members) -> Members {
        members.with("MCC", self.mcc.as_str()).with("MNC", self.mnc.as_str())
    }
}

impl FromStr for MobileNetwork {
    type Err = FormatError;

    fn from_str(text: &str) -> Result<Self, FormatError> {
        let wrong = || FormatError::bad_value("network", text, "an MCC and an MNC, like 214-07");
        let (mcc, mnc) = text.split_once('-').ok_or_else(wrong)?;
        Self::new(mcc, mnc)
    }
}

impl fmt::Display for MobileNetwork {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}-{}", self.mcc, self.mnc)
    }
}

impl Members {
    /// The members `IP` and `port`, where a handset listens.
    ///
    /// # Errors
    /// If only one is there, or one is malformed.
    pub fn socket_address(&self) -> Result<Option<SocketAddr>, FormatError> {
        let port = self.parsed::<std::num::NonZeroU16>("port", "a port")?;
        match (self.parsed::<IpAddr>("IP", "an IP address")?, port) {
            (Some(ip), Some(port)) => Ok(Some((ip.to_canonical(), port.get()).into())),
            (None, None) => Ok(None),
            (ip, _) => Err(FormatError::missing(if ip.is_none() { "IP" } else { "port" })),
        }
    }

    /// With those two members.
    #[must_use]
    pub fn with_socket_address(self, address: SocketAddr) -> Self {
        self.with("IP", address.ip().to_string()).with("port", address.port().to_string())
    }
}
