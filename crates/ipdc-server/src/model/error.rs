use ipdc_wire::FormatError;

/// Why the service could not start, or could not do what was asked.
#[derive(Debug, Clone, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A setting or a request is wrong.
    #[error(transparent)]
    Invalid(#[from] FormatError),
    /// What was named is not there.
    #[error("{0}")]
    NotFound(String),
    /// It contradicts what is stored.
    #[error("{0}")]
    Conflict(String),
    /// The store cannot be read or written. Nothing was acknowledged.
    #[error("the store failed: {0}")]
    Store(String),
    /// The broadcast's interface or sockets failed.
    #[error(transparent)]
    Network(std::sync::Arc<ipdc_net::Error>),
    /// A listener or a file failed.
    #[error("{0}")]
    System(String),
}

/// For this crate's own `?`. Which sqlx it uses may change in any release.
#[doc(hidden)]
impl From<sqlx::Error> for Error {
    fn from(error: sqlx::Error) -> Self {
        // sqlx would add the line of PostgreSQL's source.
        Self::Store(
            error
                .as_database_error()
                .map_or_else(|| error.to_string(), |error| error.message().to_owned()),
        )
    }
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
            Self::Invalid(_) => ErrorKind::Invalid,
            Self::NotFound(_) => ErrorKind::NotFound,
            Self::Conflict(_) => ErrorKind::Conflict,
            Self::Store(_) | Self::Network(_) => ErrorKind::Unavailable,
            Self::System(_) => ErrorKind::System,
        }
    }

    pub(crate) fn silent_store() -> Self {
        Self::Store("it does not answer".to_owned())
    }
    pub(crate) fn system<E: std::fmt::Display>(
        what: impl std::fmt::Display,
    ) -> impl FnOnce(E) -> Self {
        move |cause| Self::System(format!("{what}: {cause}"))
    }
}

/// The kinds of [`Error`](enum@Error).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A setting or a request is wrong.
    Invalid,
    /// What was named is not there.
    NotFound,
    /// It contradicts what is stored.
    Conflict,
    /// The store or the network has failed. The same request may succeed later.
    Unavailable,
    /// A listener, a file or a task has failed.
    System,
}
