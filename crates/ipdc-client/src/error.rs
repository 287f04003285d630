/// Something that a [`Client`](crate::Client) could not do. In its stream, an error ends nothing.
#[derive(Debug, Clone, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A socket failed.
    #[error(transparent)]
    Network(std::sync::Arc<ipdc_net::Error>),
    /// The socket for pushes could not be opened, or a push could not be read.
    #[error("push: {0}")]
    Push(String),
    /// The air, or a server, named a URL whose host is not among the allowed ones.
    #[error("{0} is not followed, as its host is not allowed")]
    NotAllowed(String),
    /// A server could not be reached, or its answer could not be used.
    #[error("{url}: {cause}")]
    #[non_exhaustive]
    Server {
        /// What was asked.
        url: String,
        /// What went wrong.
        cause: String,
    },
    /// A server has said no.
    #[error("{url}: {code} {cause}")]
    #[non_exhaustive]
    Refused {
        /// What was asked.
        url: String,
        /// The status of HTTP, or the code of AOI.
        code: i32,
        /// The words that go with it.
        cause: String,
    },
}

impl From<ipdc_net::Error> for Error {
    fn from(error: ipdc_net::Error) -> Self {
        Self::Network(error.into())
    }
}

impl Error {
    /// Its kind, to match on.
    pub const fn kind(&self) -> ErrorKind {
        match self {
            Self::Network(_) | Self::Push(_) => ErrorKind::Network,
            Self::NotAllowed(_) => ErrorKind::NotAllowed,
            Self::Server { .. } => ErrorKind::Unavailable,
            Self::Refused { .. } => ErrorKind::Refused,
        }
    }

    pub(crate) fn server(url: &url::Url, cause: impl ToString) -> Self {
        Self::Server { url: url.to_string(), cause: cause.to_string() }
    }

    /// With the cause behind `error`, which says more than it does.
    pub(crate) fn http(url: &url::Url, error: &dyn std::error::Error) -> Self {
        Self::server(url, ipdc_wire::text::root_cause(error))
    }
}

/// The kinds of [`Error`](enum@Error).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A socket has failed, or a push could not be read.
    Network,
    /// A host is not among the allowed ones.
    NotAllowed,
    /// A server could not be reached, or its answer could not be used.
    Unavailable,
    /// A server has said no.
    Refused,
}
