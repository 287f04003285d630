//! Client addresses (OMA Push Proxy Gateway 2.3, 6.1).

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::str::FromStr;

use ipdc_wire::FormatError;
use nom::bytes::complete::{tag, tag_no_case, take_till1, take_while1};
use nom::combinator::{all_consuming, opt, verify};
use nom::multi::{many1, separated_list1};
use nom::sequence::{delimited, preceded, separated_pair};
use nom::{IResult, Parser};
use percent_encoding::percent_decode_str;

/// Whom `WAPPUSH=value/TYPE=type@gateway` names.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Address {
    /// `USER`, unescaped.
    User(String),
    /// `PLMN`: a plus sign and digits.
    Phone(String),
    /// `IPv4` or `IPv6`.
    Ip(IpAddr),
    /// `URI`, unescaped.
    Uri(String),
    /// `PLMN-LAI` or `PLMN-CGI`, in upper case: `262-01-00A1`, or `262-01-00A1-7F03`.
    Location(String),
    /// `MAN` or another bearer's type, in upper case, and the value.
    Other(String, String),
}

impl FromStr for Address {
    type Err = FormatError;

    fn from_str(text: &str) -> Result<Self, FormatError> {
        let read = || {
            let (client, gateway) = text.trim().rsplit_once('@')?;
            all_consuming(domain).parse(gateway).ok()?;
            let (_, (value, qualifiers)) = all_consuming(client_address).parse(client).ok()?;
            let (_, kind) =
                qualifiers.last().filter(|(keyword, _)| keyword.eq_ignore_ascii_case("TYPE"))?;
            typed(&kind.to_ascii_uppercase(), value)
        };
        read().ok_or_else(|| {
            FormatError::bad_value("address", text, "like WAPPUSH=+15550100/TYPE=PLMN@gateway")
        })
    }
}

fn keyword(input: &str) -> IResult<&str, &str> {
    take_while1(|c: char| c.is_ascii_alphanumeric() || c == '-')(input)
}

fn domain(input: &str) -> IResult<&str, Vec<&str>> {
    separated_list1(tag("."), verify(keyword, |fragment: &str| !fragment.starts_with('-')))
        .parse(input)
}

/// A keyword and its value.
type Qualifier<'a> = (&'a str, &'a str);

/// The value, and the qualifiers, of which the type is the last.
fn client_address(input: &str) -> IResult<&str, (&str, Vec<Qualifier<'_>>)> {
    let value = take_while1(|c| matches!(c, ' '..='~') && !matches!(c, '/' | '='));
    let qualifier = preceded(tag("/"), separated_pair(keyword, tag("="), value));
    delimited(
        (opt(tag("/")), tag_no_case("WAPPUSH=")),
        (take_till1(|c| c == '/'), many1(qualifier)),
        opt(tag("/")),
    )
    .parse(input)
}

fn typed(kind: &str, value: &str) -> Option<Address> {
    let is_run = |text: &str, lengths: &[usize], radix| {
        lengths.contains(&text.len()) && text.chars().all(|c| c.is_digit(radix))
    };
    match kind {
        "USER" => unescape(value).map(Address::User),
        "URI" => unescape(value).map(Address::Uri),
        "PLMN" => {
            let digits = value.strip_prefix('+')?.replace(['-', '.'], "");
            (!digits.is_empty() && digits.bytes().all(|byte| byte.is_ascii_digit()))
                .then(|| Address::Phone(format!("+{digits}")))
        }
        "IPV4" => {
            // The grammar allows leading zeros, and they do not mean octal.
            let octets: Vec<u8> = value
                .split('.')
                .map(|part| part.parse().ok().filter(|_| is_run(part, &[1, 2, 3], 10)))
                .collect::<Option<_>>()?;
            Some(Address::Ip(Ipv4Addr::from(<[u8; 4]>::try_from(octets).ok()?).into()))
        }
        "IPV6" => value.parse::<Ipv6Addr>().ok().map(|ip| Address::Ip(ip.to_canonical())),
        "PLMN-LAI" | "PLMN-CGI" => {
            let [country, network, areas @ ..] = &value.split('-').collect::<Vec<_>>()[..] else {
                return None;
            };
            let has_areas = areas.len() == 1 + usize::from(kind == "PLMN-CGI")
                && areas.iter().all(|area| is_run(area, &[4], 16));
            (is_run(country, &[3], 10) && is_run(network, &[2, 3], 10) && has_areas)
                .then(|| Address::Location(value.to_ascii_uppercase()))
        }
        "MAN" if !is_run(value, &[8], 10) => None,
        _ if kind.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_') => {
            Some(Address::Other(kind.to_owned(), unescape(value)?))
        }
        _ => None,
    }
}

fn unescape(value: &str) -> Option<String> {
    let is_safe =
        value.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"+-.%_".contains(&byte));
    let has_whole_escapes = value
        .split('%')
        .skip(1)
        .all(|rest| rest.bytes().take(2).filter(u8::is_ascii_hexdigit).count() == 2);
    (is_safe && has_whole_escapes)
        .then(|| percent_decode_str(value).decode_utf8_lossy().into_owned())
}

#[cfg(test)]
mod tests {
    use super::Address::{self, *};

    #[test]
    fn every_example_of_6_2_and_each_rule_of_6_1() {
        for (text, address) in [
            (
                "WAPPUSH=john.doe%40wapforum.org/TYPE=USER@ppg.carrier.com",
                User("john.doe@wapforum.org".into()),
            ),
            ("wappush=47397547589/type=user@carrier.com", User("47397547589".into())),
            ("WAPPUSH=47397547589/TYPE=USER@Carrier.com", User("47397547589".into())),
            ("WAPPUSH=+155519990730/TYPE=USER@ppg.carrier.com", User("+155519990730".into())),
            ("WAPPUSH=+155519990730/TYPE=PLMN@ppg.carrier.com", Phone("+155519990730".into())),
            (
                "WAPPUSH=FEDC:BA98:7654:3210:FEDC:BA98:7654:3210/TYPE=IPv6@carrier.com",
                Ip("fedc:ba98:7654:3210:fedc:ba98:7654:3210".parse().unwrap()),
            ),
            ("WAPPUSH=195.153.199.30/TYPE=IPv4@ppg.carrier.com", Ip([195, 153, 199, 30].into())),
            ("WAPPUSH=12345678/TYPE=MAN@ppg.carrier.com", Other("MAN".into(), "12345678".into())),
            (
                "WAPPUSH=sip%3Aalice%40atlanta.com/TYPE=URI@ppg.carrier.com",
                Uri("sip:alice@atlanta.com".into()),
            ),
            ("/WAPPUSH=+1-555.0100/a=b@c d/TYPE=PLMN/@g", Phone("+15550100".into())),
            ("WAPPUSH=010.0.0.1/TYPE=IPv4@g", Ip([10, 0, 0, 1].into())),
            ("WAPPUSH=262-01-00a1/TYPE=PLMN-LAI@g", Location("262-01-00A1".into())),
            ("WAPPUSH=310-260-00A1-7F03/TYPE=PLMN-CGI@g", Location("310-260-00A1-7F03".into())),
            ("WAPPUSH=7/TYPE=flex_pager@g", Other("FLEX_PAGER".into(), "7".into())),
        ] {
            assert_eq!(text.parse::<Address>().unwrap(), address);
        }
    }

    #[test]
    fn what_breaks_the_grammar_is_refused() {
        let clients = [
            "a/TYPE=",
            "a",
            "/TYPE=USER",
            "a b/TYPE=USER",
            "a%4/TYPE=USER",
            "1555/TYPE=PLMN",
            "+/TYPE=PLMN",
            "1.2.3/TYPE=IPv4",
            "1.2.3.256/TYPE=IPv4",
            "123/TYPE=MAN",
            "262-01-00A1/TYPE=PLMN-CGI",
            "a/TYPE=USER/b=c",
        ];
        let whole = [
            "WAPPUSH=a/TYPE=USER",
            "WAPPUSH=a/TYPE=USER@",
            "WAPPUSH=a/TYPE=USER@-g",
            "a/TYPE=USER@g",
        ];
        for text in
            clients.iter().map(|client| format!("WAPPUSH={client}@g")).chain(whole.map(Into::into))
        {
            assert!(text.parse::<Address>().is_err(), "{text}");
        }
    }
}
