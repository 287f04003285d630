//! From an address and a quality of service to recipients (PPG 5.1.2.2, 6).

use ipdc_push::Address;
use ipdc_push::pap::{Code, Method, Status, Submission};

use super::Gateway;
use crate::delivery::http_client;
use crate::model::recipient::{BearerKind, Recipient};
use crate::model::settings::Tables;

/// The same for all spellings of an address.
pub(super) fn client(address: &str) -> Option<Address> {
    address.parse().ok()
}

/// Every terminal that an address stands for. An IP address is taken to speak OTA-HTTP only if it must.
fn terminals(tables: &Tables, address: &str, needs_http: bool) -> Result<Vec<Recipient>, Status> {
    let settings = tables
        .pap
        .as_ref()
        .ok_or_else(|| Code::SERVICE_UNAVAILABLE.because("the gateway is off"))?;
    let bad = |error| Code::ADDRESS_ERROR.because(error);
    let known = |found: Option<&Vec<Recipient>>| {
        found
            .cloned()
            .ok_or_else(|| Code::ADDRESS_NOT_FOUND.because(format!("{address} is not known")))
    };
    let all = match address.parse().map_err(bad)? {
        Address::User(name) => known(settings.users.get(&name))?,
        // A cell that has no entry of its own goes by its location area.
        Address::Location(place) => known(
            settings
                .locations
                .get(&place)
                .or_else(|| settings.locations.get(place.rsplit_once('-')?.0)),
        )?,
        Address::Phone(number) => vec![format!("sms:{number}").parse().map_err(bad)?],
        Address::Ip(ip) if needs_http => vec![Recipient::Terminal((ip, settings.http_port).into())],
        Address::Ip(ip) => vec![Recipient::Udp((ip, settings.wsp_port).into())],
        Address::Uri(uri) if uri.starts_with("sip") => {
            return Err(Code::BEARER_NOT_AVAILABLE.because("OTA-SIP is not offered"));
        }
        _ => {
            return Err(
                Code::ADDRESS_ERROR.because(format!("{address} is of a type that is not served"))
            );
        }
    };
    if all.iter().all(|each| tables.push.allow.has(each)) {
        Ok(all)
    } else {
        Err(Code::FORBIDDEN.because(format!("{address} is not on the allow list")))
    }
}

pub(super) fn recipients(
    tables: &Tables,
    address: &str,
    submission: &Submission,
) -> Result<Vec<Recipient>, Status> {
    let is_served = |network: &String| {
        network.eq_ignore_ascii_case("any")
            || tables
                .pap
                .iter()
                .flat_map(|pap| &pap.networks)
                .any(|each| each.eq_ignore_ascii_case(network))
    };
    if !submission.network.iter().all(is_served) {
        return Err(Code::NETWORK_NOT_AVAILABLE.because("the required network is not served"));
    }
    let must_confirm = submission.method >= Method::Confirmed;
    let mut all = terminals(tables, address, must_confirm)?;
    let offered: &[BearerKind] =
        match submission.bearer.as_deref().map(str::to_ascii_lowercase).as_deref() {
            None | Some("any") => &BearerKind::ALL,
            Some("sms") => &[BearerKind::Sms],
            Some("ip" | "csd" | "gprs" | "packet") => &[BearerKind::Udp, BearerKind::Terminal],
            Some("bcast" | "dvb-h") => &[BearerKind::Broadcast],
            Some(_) => &[],
        };
    all.retain(|each| {
        offered.contains(&each.bearer())
            && (each.bearer() != BearerKind::Sms || tables.smsc.is_some())
    });
    if all.is_empty() {
        return Err(Code::BEARER_NOT_AVAILABLE.because(format!(
            "{address} cannot be reached by a bearer that is offered and allowed"
        )));
    }
    all.retain(|each| !must_confirm || each.bearer() == BearerKind::Terminal);
    if all.is_empty() {
        Err(Code::DELIVERY_METHOD_NOT_POSSIBLE
            .because("only OTA-HTTP confirms; connection-oriented WSP is not offered"))
    } else {
        Ok(all)
    }
}

pub(super) async fn callback(tables: &Tables, url: &str) -> Result<Recipient, Status> {
    if format!("callback:{url}").parse::<Recipient>().is_err() {
        return Err(Code::BAD_REQUEST.because("ppg-notify-requested-to: is no HTTP URL"));
    }
    http_client::callback(&tables.push.allow, url)
        .await
        .ok_or_else(|| Code::FORBIDDEN.because("ppg-notify-requested-to: is not on the allow list"))
}

/// The media types that a terminal accepts. Only OTA-HTTP has a way to ask.
pub(super) async fn capabilities(
    gateway: &Gateway,
    addresses: &[String],
) -> Result<Vec<String>, Status> {
    let [address] = addresses else {
        return Err(Code::BAD_REQUEST.because("ccq-message needs one address"));
    };
    let unavailable = |cause: &str| Code::CAPABILITIES_NOT_AVAILABLE.because(cause);
    let terminal = terminals(&gateway.settings.tables, address, true)?
        .into_iter()
        .find_map(|each| if let Recipient::Terminal(at) = each { Some(at) } else { None });
    let terminal = terminal.ok_or_else(|| unavailable("the terminal does not speak OTA-HTTP"))?;
    let accepted =
        gateway.http.capability(terminal, "Accept").await.map_err(|cause| unavailable(&cause))?;
    if accepted.is_empty() { Err(unavailable("the terminal names none")) } else { Ok(accepted) }
}
