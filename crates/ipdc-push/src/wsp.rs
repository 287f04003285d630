//! The connectionless push PDU of WSP (WAP-230, 8.2.4), with its binary headers (8.4).

use bytes::Bytes;
use ipdc_notify::MediaType;
use ipdc_wire::FormatError;
use nom::branch::alt;
use nom::bytes::complete::{tag, take_till, take_while_m_n};
use nom::combinator::{all_consuming, verify};
use nom::multi::{length_data, many0};
use nom::number::complete::u8 as byte;
use nom::sequence::{preceded, terminated};
use nom::{IResult, Parser};

use crate::{Application, Push};

/// Where a terminal listens.
pub const PUSH_PORT: u16 = 2948;
/// Where a gateway sends from.
pub(crate) const GATEWAY_PORT: u16 = 9200;

const PUSH: u8 = 0x06;
/// Marks a number below 128, and so a well-known name or value.
const SHORT: u8 = 0x80;
const LENGTH_QUOTE: u8 = 31;
const TEXT_QUOTE: u8 = 127;
const APPLICATION_ID: u8 = 0x2F;
const CHARSET_UTF_8: [u8; 2] = [0x81, 0xEA];

#[rustfmt::skip]
const CONTENT_TYPES: [(u8, &str); 14] = [
    (0x02, "text/html"), (0x03, "text/plain"), (0x08, "text/vnd.wap.wml"), (0x14, "application/vnd.wap.wmlc"),
    (0x27, "application/xml"), (0x28, "text/xml"), (0x2D, "text/vnd.wap.si"), (0x2E, "application/vnd.wap.sic"),
    (0x2F, "text/vnd.wap.sl"), (0x30, "application/vnd.wap.slc"), (0x31, "text/vnd.wap.co"),
    (0x32, "application/vnd.wap.coc"), (0x34, "application/vnd.wap.sia"), (0x3E, "application/vnd.wap.mms-message"),
];

/// The headers whose values are text.
const TEXT_HEADERS: [(u8, &str); 4] = [
    (0x0E, "Content-Location"),
    (0x13, "ETag"),
    (0x30, "X-Wap-Content-URI"),
    (0x31, "X-Wap-Initiator-URI"),
];

/// The headers that have a code for their name and another for their value.
#[rustfmt::skip]
const CODED_HEADERS: [([u8; 2], &str, &str); 4] = [
    ([0x0B, 0], "Content-Encoding", "gzip"), ([0x0B, 2], "Content-Encoding", "deflate"),
    ([0x08, 0], "Cache-Control", "no-cache"), ([0x08, 8], "Cache-Control", "no-transform"),
];

/// Writes a PDU. A header that has no code here goes as text, which WSP allows for any.
pub fn emit(transaction: u8, push: &Push) -> Vec<u8> {
    let mut head = content_type(&push.content_type);
    head.push(SHORT | APPLICATION_ID);
    head.extend(match &push.application {
        Application::Code(code @ ..128) => vec![SHORT | *code as u8],
        Application::Code(code) => {
            with_length(&code.to_be_bytes()[code.leading_zeros() as usize / 8..])
        }
        Application::Uri(uri) => text(uri),
    });
    for (name, value) in push.headers() {
        match CODED_HEADERS.iter().find(|(_, each, known)| {
            each.eq_ignore_ascii_case(name) && known.eq_ignore_ascii_case(value)
        }) {
            Some((codes, ..)) => head.extend(codes.map(|code| SHORT | code)),
            None => head.extend([coded(&TEXT_HEADERS, name), text(value)].concat()),
        }
    }
    [&[transaction, PUSH], &uintvar(head.len())[..], &head, &push.body].concat()
}

fn content_type(content_type: &MediaType) -> Vec<u8> {
    let parameters =
        content_type.parameters().filter(|(name, _)| !name.is_empty()).flat_map(|(name, value)| {
            match () {
                () if name.eq_ignore_ascii_case("charset")
                    && value.eq_ignore_ascii_case("utf-8") =>
                {
                    CHARSET_UTF_8.to_vec()
                }
                () if value
                    .bytes()
                    .all(|byte| byte.is_ascii_alphanumeric() || b"-_.+".contains(&byte)) =>
                {
                    [text(name), text(&value)].concat()
                }
                () => [text(name), text(&format!("\"{value}"))].concat(),
            }
        });
    let (name, parameters) =
        (coded(&CONTENT_TYPES, content_type.essence()), Vec::from_iter(parameters));
    if parameters.is_empty() { name } else { with_length(&[name, parameters].concat()) }
}

fn coded(table: &[(u8, &str)], name: &str) -> Vec<u8> {
    table
        .iter()
        .find(|(_, each)| each.eq_ignore_ascii_case(name))
        .map_or_else(|| text(name), |(code, _)| vec![SHORT | code])
}

fn text(text: &str) -> Vec<u8> {
    let quote = text.bytes().next().filter(|&first| first >= SHORT).map(|_| TEXT_QUOTE);
    quote.into_iter().chain(text.bytes()).chain([0]).collect()
}

fn with_length(value: &[u8]) -> Vec<u8> {
    match u8::try_from(value.len()) {
        Ok(length @ ..LENGTH_QUOTE) => [&[length], value].concat(),
        _ => [&[LENGTH_QUOTE], &uintvar(value.len())[..], value].concat(),
    }
}

fn uintvar(number: usize) -> Vec<u8> {
    let leading = (1..5).rev().map(|place| number >> (7 * place)).filter(|&rest| rest != 0);
    leading.map(|rest| rest as u8 | 0x80).chain([number as u8 & 0x7F]).collect()
}

/// The three forms of a name or a value (8.4.1.2).
enum Value<'a> {
    Short(u8),
    Counted(&'a [u8]),
    Text(&'a [u8]),
}

impl Value<'_> {
    fn name(&self, table: &[(u8, &str)]) -> Option<String> {
        match *self {
            Value::Short(code) => {
                table.iter().find(|(each, _)| *each == code).map(|(_, name)| (*name).to_owned())
            }
            Value::Text(text) => Some(
                String::from_utf8_lossy(text.strip_prefix(&[TEXT_QUOTE]).unwrap_or(text))
                    .into_owned(),
            ),
            Value::Counted([]) => Some(String::new()),
            Value::Counted(_) => None,
        }
    }
}

fn read_uintvar(input: &[u8]) -> IResult<&[u8], u32> {
    let number = |(leading, last): (&[u8], u8)| {
        leading
            .iter()
            .chain([&last])
            .fold(0u32, |number, byte| number.saturating_mul(128) | u32::from(byte & 0x7F))
    };
    (take_while_m_n(0, 4, |byte| byte >= 0x80), byte).map(number).parse(input)
}

fn value(input: &[u8]) -> IResult<&[u8], Value<'_>> {
    let length = alt((
        verify(byte, |&length| length < LENGTH_QUOTE).map(u32::from),
        preceded(tag(&[LENGTH_QUOTE][..]), read_uintvar),
    ));
    let text = terminated(
        verify(take_till(|byte| byte == 0), |text: &[u8]| text.first() > Some(&LENGTH_QUOTE)),
        byte,
    );
    alt((
        verify(byte, |&code| code >= SHORT).map(|code| Value::Short(code - SHORT)),
        length_data(length).map(Value::Counted),
        text.map(Value::Text),
    ))
    .parse(input)
}

fn read_content_type(whole: &Value<'_>) -> Option<String> {
    let Value::Counted(general) = whole else { return whole.name(&CONTENT_TYPES) };
    let (_, (name, parameters)) = (value, many0((value, value))).parse(general).ok()?;
    let parameters = parameters.iter().filter_map(|pair| match *pair {
        (Value::Short(name), Value::Short(value)) => {
            ([name | SHORT, value | SHORT] == CHARSET_UTF_8).then(|| "; charset=utf-8".to_owned())
        }
        (ref name, ref value) => {
            Some(format!("; {}=\"{}\"", name.name(&[])?, value.name(&[])?.trim_matches('"')))
        }
    });
    Some(name.name(&CONTENT_TYPES)? + &String::from_iter(parameters))
}

/// Reads a PDU. A coded header that [`emit`] never writes is passed over.
///
/// # Errors
/// If it is no push PDU, or is cut off.
pub fn parse(pdu: &Bytes) -> Result<Push, FormatError> {
    let head = length_data(read_uintvar).and_then(all_consuming((value, many0((value, value)))));
    let parsed = preceded((byte, tag(&[PUSH][..])), head).parse(&pdu[..]);
    let (body, (content_type, fields)) =
        parsed.map_err(|_| FormatError::new("WSP", "is no connectionless push, or is cut off"))?;
    let content_type =
        read_content_type(&content_type).unwrap_or_else(|| MediaType::OCTET_STREAM.to_string());
    let headers = fields.iter().filter_map(|pair| match *pair {
        (Value::Short(APPLICATION_ID), ref id) => {
            let id = match *id {
                Value::Short(code) => format!("{code:x}"),
                Value::Counted(code) => code.iter().map(|byte| format!("{byte:02x}")).collect(),
                Value::Text(_) => id.name(&[])?,
            };
            Some(("X-Wap-Application-Id".to_owned(), id))
        }
        (Value::Short(name), Value::Short(value)) => CODED_HEADERS
            .iter()
            .find(|(codes, ..)| *codes == [name, value])
            .map(|&(_, name, value)| (name.into(), value.into())),
        (ref name, ref value) => name.name(&TEXT_HEADERS).zip(value.name(&[])),
    });
    Push::from_entity(
        [("Content-Type".to_owned(), content_type)].into_iter().chain(headers).collect(),
        pdu.slice_ref(body),
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pdus_worked_out_by_hand_go_both_ways() {
        let long = "a".repeat(200);
        for (headers, pdu) in [
            (
                "Content-Type: application/vnd.wap.sic".to_owned(),
                b"\x07\x06\x03\xAE\xAF\x82hi".to_vec(),
            ),
            (
                "Content-Type: a/b\r\nX-Wap-Application-Id: 9050\r\nContent-Encoding: gzip".into(),
                b"\x07\x06\x0Aa/b\0\xAF\x02\x90\x50\x8B\x80hi".into(),
            ),
            (
                "Content-Type: text/plain; charset=utf-8\r\nX-Wap-Content-URI: u\r\nA: é".into(),
                b"\x07\x06\x0F\x03\x83\x81\xEA\xAF\x82\xB0u\0A\0\x7F\xC3\xA9\0hi".into(),
            ),
            (
                format!("Content-Type: text/xml; p=\"{long}\""),
                [b"\x07\x06\x81\x51\x1F\x81\x4C\xA8p\0", long.as_bytes(), b"\0\xAF\x82hi"].concat(),
            ),
        ] {
            let push = Push::parse_http(&format!("HTTP/1.1 200 OK\r\n{headers}\r\n\r\nhi").into())
                .unwrap();
            assert_eq!(emit(7, &push), pdu, "{headers}");
            assert!(
                (0..pdu.len() - 2).all(|end| parse(&Bytes::copy_from_slice(&pdu[..end])).is_err())
            );
            assert_eq!(parse(&pdu.into()).unwrap(), push);
        }
    }

    #[test]
    fn whatever_is_read_can_be_written_and_read_again() {
        let (mut random, mut read) = (fastrand::Rng::with_seed(1), 0);
        for _ in 0..20_000 {
            let head: Vec<u8> = (0..random.usize(1..8))
                .map(|_| random.choice([0, 1, 2, 31, b'a', 0x83, 0x8B, 0x80, 0xAF, 0xB0]).unwrap())
                .collect();
            if let Ok(push) = parse(&[&[0, PUSH, head.len() as u8], &head[..]].concat().into()) {
                assert_eq!(parse(&emit(0, &push).into()).unwrap(), push);
                read += 1;
            }
        }
        assert!(read > 1000);
    }
}
