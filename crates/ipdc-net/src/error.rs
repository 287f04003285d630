use std::io;

/// Why a socket or a capture failed.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// No interface has that name or address.
    #[error("there is no interface {wanted:?}; this machine has {}", known.join(", "))]
    #[non_exhaustive]
    NoInterface {
        /// What was asked for.
        wanted: String,
        /// The names that there are.
        known: Vec<String>,
    },
    /// The interface has no address of the IP version that is needed.
    #[error("interface {interface} has no IPv{version} address")]
    #[non_exhaustive]
    NoAddress {
        /// Its name.
        interface: String,
        /// 4 or 6.
        version: u8,
    },
    /// The interface is switched off.
    #[error("interface {interface} is down")]
    #[non_exhaustive]
    Down {
        /// Its name.
        interface: String,
    },
    /// The interface is switched on, but has no link, as when its cable is pulled.
    #[error("interface {interface} has no carrier")]
    #[non_exhaustive]
    NoCarrier {
        /// Its name.
        interface: String,
    },
    /// A socket call failed.
    #[error("cannot {action}: {cause}{hint}")]
    #[non_exhaustive]
    Socket {
        /// What was being done.
        action: String,
        /// The system's answer.
        cause: io::Error,
        /// What may help.
        hint: &'static str,
    },
    /// A transport stream cannot be written.
    #[error("the transport stream to {output}: {cause}")]
    #[non_exhaustive]
    Output {
        /// Its address or path.
        output: String,
        /// What is wrong.
        cause: String,
    },
    /// The settings of a transport stream are wrong.
    #[error(transparent)]
    Settings(ipdc_wire::FormatError),
    /// The bytes are no capture file.
    #[error("not a pcap or pcapng capture: {0}")]
    NotACapture(String),
    /// Reading or writing a capture failed.
    #[error(transparent)]
    Io(#[from] io::Error),
}

impl Error {
    /// Its kind, to match on.
    pub const fn kind(&self) -> ErrorKind {
        match self {
            Self::NoInterface { .. }
            | Self::NoAddress { .. }
            | Self::Down { .. }
            | Self::NoCarrier { .. } => ErrorKind::Interface,
            Self::Socket { .. } => ErrorKind::Socket,
            Self::NotACapture(_) => ErrorKind::NotACapture,
            Self::Output { .. } | Self::Io(_) => ErrorKind::Io,
            Self::Settings(_) => ErrorKind::Settings,
        }
    }

    pub(crate) fn socket(action: impl Into<String>) -> impl FnOnce(io::Error) -> Self {
        |cause| Self::Socket { action: action.into(), cause, hint: "" }
    }
}

/// The kinds of [`Error`](enum@Error).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The interface is missing, down, or has no address. That may pass.
    Interface,
    /// A socket call has failed.
    Socket,
    /// The bytes are no capture file.
    NotACapture,
    /// Reading or writing a capture or a transport stream has failed.
    Io,
    /// A setting is wrong.
    Settings,
}
