//! OTA-HTTP and result notifications, through a client that reaches only the allow list.

use std::net::SocketAddr;
use std::sync::Arc;

use ipdc_notify::MediaType;
use ipdc_push::Push;
use ipdc_push::pap::{Code, Method, State};
use ipdc_wire::Compression;
use reqwest::dns::{Addrs, Name, Resolve, Resolving};
use url::Url;

use crate::Error;
use crate::http::header_text;
use crate::outbox::settings::{AllowList, PushTable};
use crate::outbox::{Claimed, Outcome};

const MAX_RESPONSE: usize = 1 << 20;

#[derive(Debug)]
pub(crate) struct Http(reqwest::Client);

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
pub(crate) async fn resolve(allow: &AllowList, name: &str) -> Result<Vec<SocketAddr>, String> {
    let all =
        tokio::net::lookup_host((name, 0)).await.map_err(|error| format!("{name}: {error}"))?;
    let allowed: Vec<_> = all.filter(|address| allow.has_ip(address.ip())).collect();
    if allowed.is_empty() { Err(format!("{name} is not on the allow list")) } else { Ok(allowed) }
}

fn deepest(error: &reqwest::Error) -> String {
    std::iter::successors(Some(error as &dyn std::error::Error), |each| each.source())
        .last()
        .unwrap_or(error)
        .to_string()
}

impl Http {
    pub(crate) fn new(settings: &PushTable) -> Result<Self, Error> {
        let builder = || {
            let builder = reqwest::Client::builder()
                .redirect(reqwest::redirect::Policy::none())
                .no_proxy()
                .http1_title_case_headers();
            builder
                .connect_timeout(settings.timeout / 2)
                .timeout(settings.timeout)
                .dns_resolver(Arc::new(Guard(settings.allow.clone().into())))
        };
        // A machine without root certificates can still do plain HTTP.
        builder()
            .build()
            .or_else(|_| builder().tls_certs_only([]).build())
            .map(Self)
            .map_err(Error::system("the HTTP client"))
    }

    pub(super) async fn call_back(&self, url: &Url, push: &Push) -> Outcome {
        match self
            .0
            .post(url.clone())
            .header("Content-Type", push.content_type.as_str())
            .body(push.body.clone())
            .send()
            .await
        {
            Ok(response) if response.status().is_success() => Outcome::Delivered(None),
            Ok(response) => Outcome::Retry(response.status().to_string()),
            Err(error) => Outcome::Retry(deepest(&error)),
        }
    }

    fn to_terminal(&self, method: reqwest::Method, address: SocketAddr) -> reqwest::RequestBuilder {
        self.0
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
            .map_err(|error| deepest(&error))?;
        let lists = [format!("X-Wap-Push-{name}"), name.to_owned()]
            .map(|name| response.headers().get_all(name));
        let values = lists
            .iter()
            .flatten()
            .filter_map(|value| value.to_str().ok())
            .flat_map(|value| value.split(','));
        Ok(values.map(|value| value.trim().to_owned()).collect())
    }

    pub(super) async fn push(&self, address: SocketAddr, claimed: &Claimed) -> Outcome {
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
            Err(error) => return Outcome::Retry(deepest(&error)),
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

/// The terminal's response, if it has one that is whole and within the limit.
async fn content(mut response: reqwest::Response) -> Option<Push> {
    let content_type = header_text(response.headers(), "content-type")
        .map_or(MediaType::OCTET_STREAM, MediaType::lenient);
    let mut body = Vec::new();
    while let Some(chunk) = response.chunk().await.ok().filter(|_| body.len() <= MAX_RESPONSE)? {
        body.extend_from_slice(&chunk);
    }
    (!body.is_empty()).then(|| Push::new(ipdc_push::Application::WML, content_type, body))
}
