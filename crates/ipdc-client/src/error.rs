/// Something that a [`Client`](crate::Client) could not do. In its stream, an error ends nothing.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A socket failed.
    #[error(transparent)]
    Network(#[from] ipdc_net::Error),
    /// The socket for pushes could not be opened, or a push could not be read.
    #[error("push: {0}")]
    Push(String),
    /// The air, or a server, named a URL whose host is not among the allowed ones.
    #[error("{0} is not followed, as its host is not allowed")]
    NotAllowed(String),
    /// A server could not be reached, or its answer could not be used.
    #[error("{url}: {cause}")]
    Http {
        /// What was asked.
        url: String,
        /// What went wrong.
        cause: String,
    },
}

impl Error {
    /// With the causes behind `error`, which say more than it does.
    pub(crate) fn http(url: &url::Url, error: &dyn std::error::Error) -> Self {
        let deepest =
            std::iter::successors(Some(error), |each| each.source()).last().unwrap_or(error);
        Self::Http { url: url.to_string(), cause: deepest.to_string() }
    }
}
