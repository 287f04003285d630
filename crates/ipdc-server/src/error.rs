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
    pub(crate) fn silent_store() -> Self {
        Self::Store("it does not answer".to_owned())
    }
    pub(crate) fn system<E: std::fmt::Display>(
        what: impl std::fmt::Display,
    ) -> impl FnOnce(E) -> Self {
        move |cause| Self::System(format!("{what}: {cause}"))
    }
}
