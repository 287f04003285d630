use std::time::Duration;

use url::Url;

use crate::Error;

const TIMEOUT: Duration = Duration::from_secs(30);

/// A client that goes where it is told and nowhere else: no redirects, and no proxy.
pub(crate) fn client(url: &Url) -> Result<reqwest::Client, Error> {
    let builder = reqwest::Client::builder()
        .redirect(reqwest::redirect::Policy::none())
        .no_proxy()
        .timeout(TIMEOUT);
    // Plain HTTP must work on a device that has no root certificates.
    let builder = if url.scheme() == "http" { builder.tls_certs_only([]) } else { builder };
    builder.build().map_err(|error| Error::http(url, &error))
}
