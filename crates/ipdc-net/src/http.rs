use std::time::Duration;

use reqwest::{Client, ClientBuilder, redirect};

/// An HTTP client that goes where it is told and nowhere else: it follows no redirect, and uses no
/// proxy. `adapt` adds the caller's own settings.
///
/// # Errors
/// If a setting is wrong.
pub fn http_client(
    timeout: Duration,
    adapt: impl Fn(ClientBuilder) -> ClientBuilder,
) -> reqwest::Result<Client> {
    let builder =
        || adapt(Client::builder().redirect(redirect::Policy::none()).no_proxy().timeout(timeout));
    // A machine without root certificates can still do plain HTTP.
    builder().build().or_else(|error| builder().tls_certs_only([]).build().or(Err(error)))
}
