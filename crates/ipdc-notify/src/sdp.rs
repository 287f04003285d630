//! Session descriptions (RFC 4566) with notification components (6.2.2.5) and FLUTE sessions.

use std::fmt::Write;
use std::net::{IpAddr, SocketAddr};
use std::num::NonZeroU32;

use ipdc_wire::{FormatError, Group, ParseContext, text};
use nom::bytes::complete::{is_not, tag_no_case};
use nom::character::complete::{self as number, char, space0, space1};
use nom::combinator::opt;
use nom::sequence::{preceded, terminated};
use nom::{IResult, Parser};

use crate::bootstrap::FluteAddress;

const CLAUSE: &str = "TS 102 832 6.2.2.5";

/// A session description, as far as notifications need it.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct SessionDescription {
    /// The `s=` line.
    pub name: String,
    /// One for each `m=` line that is in use.
    pub media: Vec<Media>,
}

/// One media line with its attributes.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Media {
    /// An RTP stream: notifications, or the audio and video that they go with.
    Rtp(RtpStream),
    /// A FLUTE session.
    Flute(FluteAddress),
    /// Anything else, by its `m=` line.
    Other(String),
}

/// An RTP stream.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct RtpStream {
    /// `application`, `video` or `audio`.
    pub kind: String,
    /// Its group, port and source.
    pub group: Group,
    /// Where its sender reports are: the next port, unless `a=rtcp` says otherwise.
    pub rtcp_port: u16,
    /// Its payload type.
    pub payload_type: u8,
    /// The encoding's name and its timestamps a second, from `a=rtpmap`.
    pub encoding: Option<(String, NonZeroU32)>,
    /// `a=label`, which tells a service's components apart.
    pub label: Option<String>,
}

impl RtpStream {
    /// A stream of notifications.
    pub fn notifications(
        group: Group,
        payload_type: u8,
        clock_rate: NonZeroU32,
        label: impl Into<String>,
    ) -> Self {
        Self {
            kind: "application".to_owned(),
            group,
            rtcp_port: group.address.port().wrapping_add(1),
            payload_type,
            encoding: Some(("NOTIF".to_owned(), clock_rate)),
            label: Some(label.into()),
        }
    }

    /// Its clock rate, if it carries notifications.
    pub fn notification_clock(&self) -> Option<NonZeroU32> {
        self.encoding
            .as_ref()
            .filter(|(name, _)| name.eq_ignore_ascii_case("NOTIF"))
            .map(|&(_, rate)| rate)
    }

    /// The group of its sender reports.
    pub fn rtcp_group(&self) -> Group {
        let mut group = self.group;
        group.address.set_port(self.rtcp_port);
        group
    }
}

/// A numbered line: its type letter and its value.
type Line<'a> = (usize, char, &'a str);

impl SessionDescription {
    /// A session of these media.
    pub fn new(name: impl Into<String>, media: Vec<Media>) -> Self {
        Self { name: name.into(), media }
    }

    /// Whether it has a notification stream or a FLUTE session.
    pub fn carries_notifications(&self) -> bool {
        self.media.iter().any(|media| match media {
            Media::Rtp(stream) => stream.notification_clock().is_some(),
            Media::Flute(_) => true,
            Media::Other(_) => false,
        })
    }

    /// Reads it, with any line ends, spacing and letter case.
    ///
    /// # Errors
    /// If a line is not `x=value`, or a notification or FLUTE medium lacks what joining it takes.
    pub fn parse(bytes: &[u8], context: &mut ParseContext) -> Result<Self, FormatError> {
        let text = text::decode(bytes, context)?.replace("\r\n", "\n");
        let mut lines = Vec::new();
        for (number, line) in
            (1..).zip(text.split(['\n', '\r']).map(str::trim)).filter(|(_, line)| !line.is_empty())
        {
            match line.split_once('=').map(|(letter, value)| (letter.trim().as_bytes(), value)) {
                Some((&[letter], value)) => {
                    lines.push((number, letter.to_ascii_lowercase().into(), value.trim()))
                }
                _ => {
                    return Err(
                        FormatError::bad_value("SDP", line, "a line like m=...").on_line(number)
                    );
                }
            }
        }
        let mut sections = lines.chunk_by(|_, next| next.1 != 'm').peekable();
        let session = sections.next_if(|section| section[0].1 != 'm').unwrap_or_default();
        let defaults = Settings::default().with(session)?;
        let mut media = Vec::new();
        for section in sections {
            let read = read_media(section, defaults.with(section)?, context);
            media.extend(read.map_err(|error| error.on_line(section[0].0))?);
        }
        let name = session.iter().find(|line| line.1 == 's').map_or("", |line| line.2);
        Ok(Self::new(name, media))
    }

    /// Writes it. Media that were not understood are left out.
    pub fn emit(&self) -> String {
        let flute =
            |media: &Media| if let Media::Flute(address) = media { Some(*address) } else { None };
        let group = |media: &Media| {
            if let Media::Rtp(stream) = media {
                Some(stream.group)
            } else {
                flute(media).map(|each| each.group)
            }
        };
        let origin = self.media.iter().filter_map(group).find_map(|group| group.source);
        let name = if self.name.is_empty() { "-" } else { &self.name };
        let mut out = String::new();
        // Nothing that a name or a label holds can start a line of its own.
        let mut line = |line: String| {
            write!(out, "{}\r\n", text::printable(&line)).expect("a String takes anything")
        };
        line("v=0".to_owned());
        line(format!("o=- 1 1 {}", address(origin.unwrap_or([0, 0, 0, 0].into()))));
        line(format!("s={name}"));
        line("t=0 0".to_owned());
        let first_session = self.media.iter().find_map(flute);
        if let Some(first) = first_session {
            line(format!("a=flute-tsi:{}", first.tsi));
            line("a=flute-ch:1".to_owned());
        }
        for (media, group) in self.media.iter().filter_map(|media| Some((media, group(media)?))) {
            let (port, ip) = (group.address.port(), group.address.ip());
            line(match media {
                Media::Rtp(stream) => {
                    format!("m={} {port} RTP/AVP {}", stream.kind, stream.payload_type)
                }
                _ => format!("m=application {port} FLUTE/UDP 0"),
            });
            line(format!(
                "c={}{}",
                address(ip),
                if ip.is_ipv4() && ip.is_multicast() { "/1" } else { "" }
            ));
            if let Some(source) = group.source {
                line(format!("a=source-filter: incl {} {source}", address(ip)));
            }
            match media {
                Media::Rtp(stream) => {
                    rtp_attributes(stream).into_iter().flatten().for_each(&mut line)
                }
                Media::Flute(own) if first_session.is_some_and(|first| first.tsi != own.tsi) => {
                    line(format!("a=flute-tsi:{}", own.tsi));
                }
                _ => {}
            }
        }
        out
    }
}

fn address(ip: IpAddr) -> String {
    format!("IN IP{} {ip}", if ip.is_ipv4() { 4 } else { 6 })
}

fn rtp_attributes(stream: &RtpStream) -> [Option<String>; 4] {
    let RtpStream { payload_type, rtcp_port, .. } = stream;
    [
        stream
            .encoding
            .as_ref()
            .map(|(name, rate)| format!("a=rtpmap:{payload_type} {name}/{rate}")),
        (*rtcp_port != stream.group.address.port().wrapping_add(1))
            .then(|| format!("a=rtcp:{rtcp_port}")),
        stream.label.as_ref().map(|label| format!("a=label:{label}")),
        stream.notification_clock().map(|_| format!("a=fmtp:{payload_type} Version=1")),
    ]
}

/// What a medium takes from the session level unless it says otherwise.
#[derive(Clone, Copy, Default)]
struct Settings<'a> {
    connection: Option<&'a str>,
    source_filter: Option<(&'a str, &'a str)>,
    tsi: Option<u64>,
}

impl<'a> Settings<'a> {
    fn with(mut self, section: &[Line<'a>]) -> Result<Self, FormatError> {
        let connection = section.iter().find(|line| line.1 == 'c');
        if let Some(&(number, _, value)) = connection {
            let parsed = preceded((word, word), is_not("/ \t")).parse(value);
            self.connection = Some(
                parsed
                    .map_err(|_| {
                        FormatError::bad_value("c=", value, "IN IP4 and an address").on_line(number)
                    })?
                    .1,
            );
        }
        let filter = |value| {
            preceded((tag_no_case("incl"), space1, word, word), (word, word)).parse(value).ok()
        };
        let applies = |(destination, _): &(&str, &str)| {
            *destination == "*" || self.connection.is_none_or(|own| own == *destination)
        };
        let own_filter = attributes(section, "source-filter")
            .filter_map(filter)
            .map(|(_, filter)| filter)
            .find(applies);
        self.source_filter = own_filter.or(self.source_filter.filter(applies));
        if let Some(tsi) = attributes(section, "flute-tsi").next() {
            self.tsi = Some(ipdc_wire::xml::number("a=flute-tsi", tsi)?);
        }
        Ok(self)
    }

    fn group(&self, port: u16) -> Result<Group, FormatError> {
        let ip = |field, text: &str| {
            text.parse().map_err(|_| FormatError::bad_value(field, text, "an IP address"))
        };
        let connection = self.connection.ok_or_else(|| FormatError::missing("c="))?;
        let group = Group::new(SocketAddr::new(ip("c=", connection)?, port));
        self.source_filter
            .map_or(Ok(group), |(_, source)| Ok(group.with_source(ip("a=source-filter", source)?)))
    }
}

fn word(input: &str) -> IResult<&str, &str> {
    terminated(is_not(" \t"), space0).parse(input)
}

fn attributes<'a>(section: &[Line<'a>], name: &str) -> impl Iterator<Item = &'a str> {
    let pairs =
        section.iter().filter(|line| line.1 == 'a').filter_map(|line| line.2.split_once(':'));
    pairs
        .filter(move |(each, _)| each.trim().eq_ignore_ascii_case(name))
        .map(|(_, value)| value.trim())
}

fn read_media(
    section: &[Line<'_>],
    settings: Settings<'_>,
    context: &mut ParseContext,
) -> Result<Option<Media>, FormatError> {
    let line = section[0].2;
    let port = terminated(number::u16, (opt((char('/'), number::u16)), space1));
    let (formats, (kind, port, protocol)) = (word, port, word)
        .parse(line)
        .map_err(|_| FormatError::bad_value("m=", line, "a medium, port and protocol"))?;
    let protocol = protocol.to_ascii_uppercase();
    if port == 0 {
        return Ok(None);
    }
    if protocol.starts_with("FLUTE") {
        let tsi = settings.tsi.ok_or_else(|| FormatError::missing("a=flute-tsi"))?;
        return Ok(Some(Media::Flute(FluteAddress::new(settings.group(port)?, tsi))));
    }
    let rtpmap = |value| {
        let rate = preceded((char('/'), space0), number::u32.map_opt(NonZeroU32::new));
        let parsed: IResult<_, _> =
            (terminated(number::u8, space1), is_not("/"), rate).parse(value);
        parsed
            .map(|(_, map)| map)
            .map_err(|_| FormatError::bad_value("a=rtpmap", value, "like 100 NOTIF/1000"))
    };
    let maps = attributes(section, "rtpmap")
        .map(rtpmap)
        .collect::<Result<Vec<(u8, &str, NonZeroU32)>, _>>()?;
    let notif = maps.iter().find(|(_, name, _)| name.trim().eq_ignore_ascii_case("NOTIF"));
    let payload_type = notif
        .map(|map| map.0)
        .or(formats.split_whitespace().next().and_then(|each| each.parse().ok()));
    let (payload_type, group) = match (payload_type, settings.group(port)) {
        (Some(payload_type), Ok(group)) if protocol.starts_with("RTP/") => (payload_type, group),
        (_, Err(error)) if notif.is_some() => return Err(error),
        _ => return Ok(Some(Media::Other(line.to_owned()))),
    };
    let rtcp =
        attributes(section, "rtcp").find_map(|value| value.split_whitespace().next()?.parse().ok());
    let stream = RtpStream {
        kind: kind.to_ascii_lowercase(),
        group,
        rtcp_port: rtcp.unwrap_or(port.wrapping_add(1)),
        payload_type,
        encoding: match notif {
            Some(&(_, _, rate)) => Some(("NOTIF".to_owned(), rate)),
            None => maps
                .iter()
                .find(|map| map.0 == payload_type)
                .map(|&(_, name, rate)| (name.trim().to_owned(), rate)),
        },
        label: attributes(section, "label").next().map(str::to_owned),
    };
    if notif.is_some() {
        check_notification_stream(&stream, section, context);
    }
    Ok(Some(Media::Rtp(stream)))
}

fn check_notification_stream(stream: &RtpStream, section: &[Line<'_>], context: &mut ParseContext) {
    if stream.kind != "application" {
        context.depart(CLAUSE, "the media name of a NOTIF stream is not \"application\"");
    }
    if stream.label.is_none() {
        context.depart(CLAUSE, "a NOTIF stream has no a=label");
    }
    let parameters = attributes(section, "fmtp")
        .filter_map(|value| value.split_once(' '))
        .flat_map(|(_, list)| list.split(';'));
    let mut pairs = parameters.filter_map(|each| each.split_once('='));
    if pairs.any(|(name, value)| name.trim().eq_ignore_ascii_case("version") && value.trim() != "1")
    {
        context.depart(CLAUSE, "a NOTIF stream is not of Version 1; read as if it were");
    }
}
