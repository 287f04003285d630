//! The PDUs that the link writes, and the receipts that it reads.

use std::str::FromStr;

use ipdc_push::pap::Method;
use ipdc_wire::FormatError;
use rusmpp::pdus::{BindTransceiver, DeliverSm, SubmitSm};
use rusmpp::tlvs::TlvValue;
use rusmpp::types::{COctetString, EmptyOrFullCOctetString, OctetString};
use rusmpp::values::{InterfaceVersion, Npi, Ton};

use crate::model::delivery::{Claimed, Urgency};
use crate::model::settings::push::SmscTable;

/// Bits of `esm_class` (SMPP 3.4, 5.2.12).
const HAS_HEADER: u8 = 0x40;
const DATAGRAM_MODE: u8 = 0x01;
const MESSAGE_TYPE: u8 = 0x3C;
const RECEIPT: u8 = 0x04;
const BINARY: u8 = 0x04;

/// The words for the states from 1 on (5.2.28, appendix B). Those of a message under way are empty.
const STATES: [&str; 8] =
    ["", "DELIVRD", "EXPIRED", "DELETED", "UNDELIV", "", "UNKNOWN", "REJECTD"];

fn field<const MAX: usize>(
    name: &'static str,
    text: &str,
) -> Result<COctetString<1, MAX>, FormatError> {
    COctetString::from_str(text).map_err(|_| {
        FormatError::new(name, format!("must be at most {} characters of ASCII", MAX - 1))
    })
}

pub(crate) fn check(settings: &SmscTable) -> Result<(), FormatError> {
    if settings.address.rsplit_once(':').is_none_or(|(_, port)| port.parse::<u16>().is_err()) {
        return Err(FormatError::bad_value("smsc.address", &settings.address, "HOST:PORT"));
    }
    field::<21>("smsc.source", &settings.source).and(bind(settings)).map(drop)
}

pub(crate) fn bind(settings: &SmscTable) -> Result<BindTransceiver, FormatError> {
    Ok(BindTransceiver::builder()
        .system_id(field("smsc.system_id", &settings.system_id)?)
        .password(field("smsc.password", &settings.password)?)
        .system_type(field("smsc.system_type", &settings.system_type)?)
        .interface_version(InterfaceVersion::Smpp3_4)
        .build())
}

pub(crate) fn submit(
    settings: &SmscTable,
    claimed: &Claimed,
    number: &str,
    user_data: Vec<u8>,
) -> Result<SubmitSm, FormatError> {
    let (source_kind, source_plan) = match &settings.source {
        source if source.starts_with('+') => (Ton::International, Npi::Isdn),
        source if source.bytes().all(|byte| byte.is_ascii_digit()) => (Ton::Unknown, Npi::Unknown),
        _ => (Ton::Alphanumeric, Npi::Unknown),
    };
    // YYMMDDhhmmss, tenths, and the offset from UTC (7.1.1): the SMSC must not deliver it stale either.
    let expiry: String = format!("{:.0}", claimed.window.expires)
        .chars()
        .filter(char::is_ascii_digit)
        .skip(2)
        .chain("000+".chars())
        .collect();
    Ok(SubmitSm::builder()
        .source_addr_ton(source_kind)
        .source_addr_npi(source_plan)
        .source_addr(field("smsc.source", settings.source.trim_start_matches('+'))?)
        .dest_addr_ton(Ton::International)
        .dest_addr_npi(Npi::Isdn)
        .destination_addr(field("number", number.trim_start_matches('+'))?)
        .esm_class(
            (HAS_HEADER | if claimed.method == Method::OneShot { DATAGRAM_MODE } else { 0 }).into(),
        )
        .priority_flag(
            u8::from(matches!(claimed.window.urgency, Urgency::Emergency | Urgency::High)).into(),
        )
        .validity_period(EmptyOrFullCOctetString::from_str(&expiry).unwrap_or_default())
        .registered_delivery(u8::from(settings.receipts).into())
        .data_coding(BINARY.into())
        .short_message(
            OctetString::from_vec(user_data)
                .map_err(|error| FormatError::new("short_message", error.to_string()))?,
        )
        .build())
}

/// The message that a final receipt is about, and its state: from the optional parameters, or else the text.
pub(crate) fn receipt(message: &DeliverSm) -> Option<(String, &'static str)> {
    let text = String::from_utf8_lossy(message.short_message());
    let after = |key: &str| text.split_whitespace().find_map(|word| word.strip_prefix(key));
    let (mut name, mut state) = (
        after("id:"),
        after("stat:").and_then(|word| STATES.into_iter().find(|&each| each == word)),
    );
    for value in message.tlvs().iter().filter_map(|tlv| tlv.value()) {
        match value {
            TlvValue::ReceiptedMessageId(id) => name = Some(id.as_str()),
            TlvValue::MessageState(code) => {
                state = STATES.get(usize::from(u8::from(*code)).wrapping_sub(1)).copied()
            }
            _ => {}
        }
    }
    let is_receipt = u8::from(message.esm_class) & MESSAGE_TYPE == RECEIPT;
    Some((name?.replace('\0', ""), state.filter(|state| is_receipt && !state.is_empty())?))
}
