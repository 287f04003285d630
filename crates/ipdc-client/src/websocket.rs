//! A WebSocket to the service.

use std::time::Duration;

use futures_util::{SinkExt, StreamExt};
use ipdc_push::simplepush;
use reqwest::StatusCode;
use tokio_tungstenite::WebSocketStream;
use tokio_tungstenite::tungstenite::Message;
use tokio_tungstenite::tungstenite::handshake::{client::generate_key, derive_accept_key};
use tokio_tungstenite::tungstenite::protocol::{Role, WebSocketConfig};
use url::Url;

use crate::Error;
use crate::http::{self, ServerTime};

const MAX_MESSAGE: usize = 1 << 20;
/// For the answer to a request.
pub(crate) const ANSWER_TIMEOUT: Duration = Duration::from_secs(20);

#[derive(Debug)]
pub(crate) struct WebSocket {
    url: Url,
    stream: WebSocketStream<reqwest::Upgraded>,
    /// From the answer to the handshake.
    pub(crate) server_time: Option<ServerTime>,
}

impl WebSocket {
    /// Takes `ws` and `wss` as well as `http` and `https`.
    pub(crate) async fn connect(
        url: &Url,
        subprotocol: &str,
        secret: Option<&str>,
    ) -> Result<Self, Error> {
        let (mut target, key) = (url.clone(), generate_key());
        target.set_scheme(&url.scheme().replace("ws", "http")).ok();
        let request = http::client(&target)?
            .get(target)
            .header("Connection", "Upgrade")
            .header("Upgrade", "websocket")
            .header("Sec-WebSocket-Version", "13")
            .header("Sec-WebSocket-Protocol", subprotocol)
            .header("Sec-WebSocket-Key", &key);
        let request = secret.into_iter().fold(request, reqwest::RequestBuilder::bearer_auth);
        let response = request.send().await.map_err(|error| Error::http(url, &error))?;
        let server_time = ServerTime::of(response.headers());
        let is_accepted = response
            .headers()
            .get("Sec-WebSocket-Accept")
            .is_some_and(|given| *given == derive_accept_key(key.as_bytes()));
        if response.status() != StatusCode::SWITCHING_PROTOCOLS || !is_accepted {
            return Err(Error::server(
                url,
                format!("{} is no WebSocket handshake", response.status()),
            ));
        }
        let upgraded = response.upgrade().await.map_err(|error| Error::http(url, &error))?;
        let config = WebSocketConfig::default()
            .read_buffer_size(4096)
            .max_message_size(Some(MAX_MESSAGE))
            .max_frame_size(Some(MAX_MESSAGE));
        let stream = WebSocketStream::from_raw_socket(upgraded, Role::Client, Some(config)).await;
        Ok(Self { url: url.clone(), stream, server_time })
    }

    pub(crate) async fn send(&mut self, text: impl ToString) -> Result<(), Error> {
        match tokio::time::timeout(ANSWER_TIMEOUT, self.stream.send(text.to_string().into())).await
        {
            Ok(sent) => sent.map_err(|error| Error::http(&self.url, &error)),
            Err(_) => Err(self.silent()),
        }
    }

    /// The next message, or `None` once the server has sent the handset to sleep. It can be cancelled.
    pub(crate) async fn next(&mut self) -> Result<Option<String>, Error> {
        loop {
            match self
                .stream
                .next()
                .await
                .transpose()
                .map_err(|error| Error::http(&self.url, &error))?
            {
                Some(Message::Text(text)) => return Ok(Some(text.as_str().to_owned())),
                Some(Message::Close(Some(close))) if u16::from(close.code) == simplepush::SLEEP => {
                    return Ok(None);
                }
                Some(Message::Close(_)) | None => {
                    return Err(Error::server(&self.url, "the connection was closed"));
                }
                Some(_) => {}
            }
        }
    }

    pub(crate) fn silent(&self) -> Error {
        Error::server(&self.url, "the server does not answer")
    }
}
