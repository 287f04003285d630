use std::time::Duration;

use ipdc_wire::{FormatError, ParseContext};
use nom::combinator::cond;
use nom::multi::length_data;
use nom::number::complete::{be_u8, be_u16, be_u32};
use nom::{IResult, Parser};

use super::{FluteAddress, ProviderId};
use crate::MediaType;
use crate::binary::{
    fit, flute_address, put_flute_address, put_variable_length, read, variable_length,
};

const CLAUSE: &str = "TS 102 832 7.1.1.1";
const ENTRY_VERSION: u8 = 1;
const BROADCAST: u8 = 1;
const PUSH: u8 = 2;
const POLL: u8 = 3;

/// `DefaultNotificationAccessDescriptor`: where the default channels are (table 17).
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct AccessDescriptor {
    /// The PDN and EDN entries.
    pub entries: Vec<AccessEntry>,
}

/// One way to one default channel.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct AccessEntry {
    /// The provider whose EDN it is, or `None` for the platform's PDN.
    pub provider: Option<ProviderId>,
    /// The way.
    pub access: Access,
}

impl AccessEntry {
    /// An entry for `provider`'s EDN, or for the PDN.
    pub const fn new(provider: Option<ProviderId>, access: Access) -> Self {
        Self { provider, access }
    }
}

/// A delivery method.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Access {
    /// A FLUTE session.
    Broadcast(FluteAddress),
    /// OMA Push, after registering at this URL.
    Push(String),
    /// Polling this URL, no more often than the interval.
    Poll(String, Duration),
}

/// What `EntryLength` is taken to mean.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Lengths {
    /// It counts the method byte before it, as in three of the four entries of table C.1.
    WithMethod,
    /// It counts only what follows it.
    WithoutMethod,
    /// Nothing: entries are as long as their known fields.
    Ignored,
}

impl AccessDescriptor {
    /// Its media type as IANA registers it.
    pub const MEDIA_TYPE: MediaType = MediaType::known("application/vnd.dvb.ipdcdftnotifaccess");
    /// Its media type as 7.1.1.2 spells it.
    pub const CLAUSE_MEDIA_TYPE: MediaType =
        MediaType::known("application/vnd.dvb.ipdcdfnotifaccess");

    /// Whether `content_type` is one of those two, or the third spelling of C.1.1.
    pub fn has_media_type(content_type: &str) -> bool {
        let annex = MediaType::known("application/vnd.dvb.ipdcdfntotifaccess");
        [Self::MEDIA_TYPE, Self::CLAUSE_MEDIA_TYPE, annex]
            .iter()
            .any(|each| each.matches(content_type))
    }

    /// Reads it, passing over entries of unknown version or method.
    ///
    /// # Errors
    /// If it is cut off, however its lengths are read.
    pub fn parse(bytes: &[u8], context: &mut ParseContext) -> Result<Self, FormatError> {
        if let Ok(descriptor) = Self::parse_with(bytes, Lengths::WithMethod) {
            return Ok(descriptor);
        }
        let descriptor = Self::parse_with(bytes, Lengths::WithoutMethod)
            .or_else(|_| Self::parse_with(bytes, Lengths::Ignored))?;
        context.depart(
            CLAUSE,
            "the EntryLength fields do not tile the descriptor; read by its known fields",
        );
        Ok(descriptor)
    }

    fn parse_with(bytes: &[u8], lengths: Lengths) -> Result<Self, FormatError> {
        let (mut rest, (platform, esg)) =
            read("DefaultNotificationAccessDescriptor", bytes, (be_u8, be_u8))?;
        let mut entries = Vec::new();
        for number in 0..usize::from(platform) + usize::from(esg) {
            let is_esg = number >= platform.into();
            let field = if is_esg { "EDNEntry" } else { "PDNEntry" };
            let (body, (version, method, length)) =
                read(field, rest, (be_u8, be_u8, variable_length))?;
            let known = version == ENTRY_VERSION && (BROADCAST..=POLL).contains(&method);
            let length = length.saturating_sub(usize::from(lengths != Lengths::WithoutMethod));
            let fields = |input| entry(input, is_esg, method);
            if known && lengths == Lengths::Ignored {
                let (after, entry) = read(field, body, fields)?;
                entries.push(entry);
                rest = after;
            } else {
                let (after, body) = read(field, body, nom::bytes::complete::take(length))?;
                entries.extend(read(field, body, cond(known, fields))?.1);
                rest = after;
            }
        }
        if !rest.is_empty() && lengths != Lengths::Ignored {
            return Err(FormatError::new("EntryLength", "leaves bytes over"));
        }
        Ok(Self { entries })
    }

    /// Writes it.
    ///
    /// # Errors
    /// If a count, a URL or a TSI does not fit its field.
    pub fn emit(&self) -> Result<Vec<u8>, FormatError> {
        let (platform, esg): (Vec<_>, Vec<_>) =
            self.entries.iter().partition(|entry| entry.provider.is_none());
        let mut out = vec![
            fit("n_o_PDNEntries", platform.len() as u64)?,
            fit("n_o_EDNEntries", esg.len() as u64)?,
        ];
        for entry in platform.into_iter().chain(esg) {
            let mut body =
                entry.provider.map_or(Vec::new(), |provider| provider.0.to_be_bytes().to_vec());
            let method = put_access(&entry.access, &mut body)?;
            out.extend([ENTRY_VERSION, method]);
            put_variable_length(1 + body.len(), &mut out);
            out.extend(body);
        }
        Ok(out)
    }
}

fn entry(input: &[u8], is_esg: bool, method: u8) -> IResult<&[u8], AccessEntry> {
    let (input, provider) = cond(is_esg, be_u16.map(ProviderId)).parse(input)?;
    let mut url = length_data(be_u16).map(|bytes| String::from_utf8_lossy(bytes).into_owned());
    let (input, access) = match method {
        BROADCAST => {
            let (input, flags) = be_u8(input)?;
            flute_address(input, flags & 0x80 != 0)
                .map(|(input, address)| (input, Access::Broadcast(address)))?
        }
        PUSH => url.parse(input).map(|(input, url)| (input, Access::Push(url)))?,
        _ => (url, be_u32)
            .map(|(url, seconds)| Access::Poll(url, Duration::from_secs(seconds.into())))
            .parse(input)?,
    };
    Ok((input, AccessEntry { provider, access }))
}

/// Returns the method's number.
fn put_access(access: &Access, out: &mut Vec<u8>) -> Result<u8, FormatError> {
    let (url, interval) = match access {
        Access::Broadcast(address) => {
            out.push(if address.group.address.is_ipv6() { 0xFF } else { 0x7F });
            return put_flute_address(address, out).map(|()| BROADCAST);
        }
        Access::Push(url) => (url, None),
        Access::Poll(url, interval) => (url, Some(interval)),
    };
    out.extend(fit::<u16>("AccessURLLength", url.len() as u64)?.to_be_bytes());
    out.extend(url.as_bytes());
    let Some(interval) = interval else { return Ok(PUSH) };
    // Rounded up, since it is a minimum.
    let seconds = interval.as_secs() + u64::from(interval.subsec_nanos() > 0);
    out.extend(fit::<u32>("PollInterval", seconds)?.to_be_bytes());
    Ok(POLL)
}
