//! OTA-HTTP, callbacks, and requests to wake-up servers.

use std::net::SocketAddr;
use std::sync::Arc;

use ipdc_net::http_client;
use ipdc_notify::MediaType;
use ipdc_push::aoi::{ChannelType, Reply};
use ipdc_push::pap::{Code, Method, State};
use ipdc_push::{Members, Push};
use ipdc_wire::Compression;
use ipdc_wire::text::root_cause;
use reqwest::dns::{Addrs, Name, Resolve, Resolving};
use url::Url;

use crate::model::delivery::{Claimed, Outcome};
use crate::model::error::Error;
use crate::model::http::header_text;
use crate::model::recipient::Recipient;
use crate::model::settings::push::{AllowList, PushTable};
use crate::store::operators::Operator;

const MAX_RESPONSE: usize = 1 << 20;

#[derive(Debug)]
pub(crate) struct HttpClient {
    /// Reaches only the allow list.
    guarded: reqwest::Client,
    /// For the servers that the operator has named.
    trusted: reqwest::Client,
}

/// The connection is made to the very addresses that were checked, so a name cannot change in between.
struct Guard(Arc<AllowList>);

impl Resolve for Guard {
    fn resolve(&self, name: Name) -> Resolving {
        let allow = self.0.clone();
        Box::pin(
            async move { Ok(Box::new(resolve(&allow, name.as_str()).await?.into_iter()) as Addrs) },
        )
    }
}

/// Those of a name's addresses that are allowed. There is at least one.
async fn resolve(allow: &AllowList, name: &str) -> Result<Vec<SocketAddr>, String> {
    let all =
        tokio::net::lookup_host((name, 0)).await.map_err(|error| format!("{name}: {error}"))?;
    let allowed: Vec<_> = all.filter(|address| allow.has_ip(address.ip())).collect();
    if allowed.is_empty() { Err(format!("{name} is not on the allow list")) } else { Ok(allowed) }
}

/// The recipient for a callback's URL, unless every attempt would refuse it.
pub(crate) async fn callback(allow: &AllowList, url: &str) -> Option<Recipient> {
    // It becomes part of a key, and PostgreSQL's are short.
    let is_usable = |each: &Recipient| allow.has(each) && each.to_string().len() <= 1000;
    let recipient = format!("callback:{url}").parse().ok().filter(is_usable)?;
    if let Recipient::Callback(url) = &recipient
        && let Some(name) = url.domain()
    {
        resolve(allow, name).await.ok()?;
    }
    Some(recipient)
}

impl HttpClient {
    pub(crate) fn new(settings: &PushTable) -> Result<Self, Error> {
        let adapt = |builder: reqwest::ClientBuilder| {
            builder.http1_title_case_headers().connect_timeout(settings.timeout / 2)
        };
        let guard = Arc::new(Guard(settings.allow.clone().into()));
        let guarded =
            http_client(settings.timeout, |builder| adapt(builder).dns_resolver(guard.clone()));
        Ok(Self {
            guarded: guarded.map_err(Error::system("the HTTP client"))?,
            trusted: http_client(settings.timeout, adapt)
                .map_err(Error::system("the HTTP client"))?,
        })
    }

    /// Asks a wake-up server in the way of SimplePush.
    pub(crate) async fn wake_up(
        &self,
        operator: &Operator,
        by: ChannelType,
        address: SocketAddr,
    ) -> Reply {
        let mut url = operator.url.clone();
        url.query_pairs_mut()
            .append_pair("ip", &address.ip().to_string())
            .append_pair("port", &address.port().to_string())
            .append_pair("protocol", if by == ChannelType::Tcp { "2" } else { "1" });
        ask(operator, self.trusted.get(url)).await
    }

    /// Asks it in the way of AOI-5.
    pub(crate) async fn relay(&self, operator: &Operator, request: &Members) -> Reply {
        let post =
            self.trusted.post(operator.url.clone()).header("Content-Type", "application/json");
        ask(operator, post.body(request.to_string())).await
    }

    pub(crate) async fn call_back(&self, url: &Url, push: &Push) -> Outcome {
        match self
            .guarded
            .post(url.clone())
            .header("Content-Type", push.content_type.as_str())
            .body(push.body.clone())
            .send()
            .await
        {
            Ok(response) if response.status().is_success() => Outcome::Delivered(None),
            Ok(response) => Outcome::Retry(response.status().to_string()),
            Err(error) => Outcome::Retry(root_cause(&error)),
        }
    }

    fn to_terminal(&self, method: reqwest::Method, address: SocketAddr) -> reqwest::RequestBuilder {
        self.guarded
            .request(method, format!("http://{address}/wappush"))
            .header("X-Wap-Push-OTA-Version", "1.0")
    }

    /// What a terminal lists under `name`, such as `Accept`, when it is asked to register.
    pub(crate) async fn capability(
        &self,
        address: SocketAddr,
        name: &str,
    ) -> Result<Vec<String>, String> {
        let response = self
            .to_terminal(reqwest::Method::OPTIONS, address)
            .send()
            .await
            .map_err(|error| root_cause(&error))?;
        let lists = [format!("X-Wap-Push-{name}"), name.to_owned()]
            .map(|name| response.headers().get_all(name));
        let values = lists
            .iter()
            .flatten()
            .filter_map(|value| value.to_str().ok())
            .flat_map(|value| value.split(','));
        Ok(values.map(|value| value.trim().to_owned()).collect())
    }

    pub(crate) async fn push(&self, address: SocketAddr, claimed: &Claimed) -> Outcome {
        let push = match self.capability(address, "Accept-Encoding").await {
            Ok(codings) if codings.iter().any(|each| each.eq_ignore_ascii_case("deflate")) => {
                claimed.push.clone().compressed(Compression::Zlib)
            }
            Ok(_) => claimed.push.clone(),
            Err(cause) => return Outcome::Retry(cause),
        };
        let wants_response = claimed.method == Method::ConfirmedWithResponse;
        let request = self
            .to_terminal(reqwest::Method::POST, address)
            .header("Content-Type", "application/http");
        let request = request.header(
            "X-Wap-Push-Info",
            if wants_response { "authenticated, response" } else { "authenticated" },
        );
        let response = match request.body(push.emit_http()).send().await {
            Ok(response) => response,
            // It may have arrived, so it is not sent again (PPG 5.1.2.2.5.2).
            Err(error) if error.is_timeout() && !error.is_connect() => {
                return Outcome::Failed(
                    State::Timeout,
                    Code::SERVICE_FAILURE.because("the terminal did not answer the push"),
                );
            }
            Err(error) => return Outcome::Retry(root_cause(&error)),
        };
        let status = header_text(response.headers(), "x-wap-push-status")
            .and_then(|text| text.get(..3)?.parse::<u16>().ok());
        match status {
            Some(400 | 401) if wants_response => Outcome::Delivered(content(response).await),
            Some(400 | 401) => Outcome::Delivered(None),
            Some(status) => Outcome::Failed(
                State::Aborted,
                Code(5000 + status).because("the terminal has refused it"),
            ),
            None if response.status().is_server_error() => {
                Outcome::Retry(response.status().to_string())
            }
            None => Outcome::undeliverable(
                Code::SERVICE_FAILURE,
                format!("the terminal answers {} without X-Wap-Push-Status", response.status()),
            ),
        }
    }
}

async fn ask(operator: &Operator, request: reqwest::RequestBuilder) -> Reply {
    let response = match request.bearer_auth(&operator.secret).send().await {
        Ok(response) => response,
        Err(error) => return Reply::new(503, format!("{}: {}", operator.url, root_cause(&error))),
    };
    let status = response.status().as_u16().into();
    let body =
        content(response).await.and_then(|push| str::from_utf8(&push.body).ok()?.parse().ok());
    Reply::read(body.unwrap_or_default(), status)
}

/// The response's content, if it has one that is whole and within the limit.
async fn content(mut response: reqwest::Response) -> Option<Push> {
    let content_type = header_text(response.headers(), "content-type")
        .map_or(MediaType::OCTET_STREAM, MediaType::lenient);
    let mut body = Vec::new();
    while let Some(chunk) = response.chunk().await.ok().filter(|_| body.len() <= MAX_RESPONSE)? {
        body.extend_from_slice(&chunk);
    }
    (!body.is_empty()).then(|| Push::new(ipdc_push::Application::WML, content_type, body))
}
