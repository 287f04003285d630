use ipdc_notify::{MediaType, Message};
use url::Url;

use crate::{Error, http};

/// A Smart Card Web Server, to which messages of type 2 are posted (TS 102 832, C.3).
#[derive(Debug, Clone)]
pub struct Smartcard {
    url: Url,
    http: reqwest::Client,
}

impl Smartcard {
    /// The server at `base`, such as `http://127.0.0.1:3516`.
    ///
    /// # Errors
    /// If no HTTP client can be made for it.
    pub fn new(base: &Url) -> Result<Self, Error> {
        let url = base.join("/dvb-notification").map_err(|error| Error::http(base, &error))?;
        Ok(Self { http: http::client(&url)?, url })
    }

    /// Posts a message as a container.
    ///
    /// # Errors
    /// If the server cannot be reached, or does not answer with success.
    pub async fn post(&self, message: &Message) -> Result<(), Error> {
        let request =
            self.http.post(self.url.clone()).header("Content-Type", MediaType::CONTAINER.as_str());
        let reply = http::Reply::to(request.body(message.emit_container()), &self.url, 1 << 20);
        reply.await?.successful(&self.url).map(drop)
    }
}
