//! The two descriptors of TS 102 471 that say which ESGs there are, and where.

use ipdc_wire::xml::{Element, Writer, number};
use ipdc_wire::{FormatError, ParseContext};
use nom::multi::length_data;
use nom::number::complete::{be_u8, be_u16};

use super::{FluteAddress, ProviderId};
use crate::binary::{
    fit, flute_address, put_flute_address, put_variable_length, read, variable_length,
};

const MULTIPLE_STREAMS: u8 = 0x80;
const IPV6: u8 = 0x40;
const RESERVED: u8 = 0x3F;

/// `ESGProviderDiscovery`.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct ProviderDiscovery {
    /// The ESG providers of the IP platform.
    pub providers: Vec<Provider>,
}

/// An ESG provider.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Provider {
    /// Its number.
    pub id: ProviderId,
    /// Its name, to show.
    pub name: String,
    /// The URI that identifies it and its ESG.
    pub uri: String,
}

impl Provider {
    /// A provider.
    pub fn new(id: ProviderId, name: impl Into<String>, uri: impl Into<String>) -> Self {
        Self { id, name: name.into(), uri: uri.into() }
    }
}

impl ProviderDiscovery {
    /// Reads it, with a provider's children in any order.
    ///
    /// # Errors
    /// If it is another document, or a provider has no usable ID.
    pub fn parse(bytes: &[u8], context: &mut ParseContext) -> Result<Self, FormatError> {
        let root = Element::parse_root(bytes, "ESGProviderDiscovery", context)?;
        let provider = |each: &Element| {
            let id = number("ProviderID", each.required_text("ProviderID")?)
                .map_err(|e| e.on_line(each.line()))?;
            let text = |name| each.child_text(name).unwrap_or_default();
            Ok(Provider::new(ProviderId(id), text("ProviderName"), text("ProviderURI")))
        };
        Ok(Self {
            providers: root
                .children_named("ServiceProvider")
                .map(provider)
                .collect::<Result<_, FormatError>>()?,
        })
    }

    /// Writes it.
    pub fn emit(&self) -> String {
        let mut xml = Writer::document();
        xml.start("ESGProviderDiscovery").attribute("xmlns", "urn:dvb:ipdc:esgbs:2005");
        for Provider { id, name, uri } in &self.providers {
            xml.start("ServiceProvider").leaf("ProviderURI", uri).leaf("ProviderName", name);
            xml.leaf("ProviderID", &id.0.to_string()).end();
        }
        xml.finish()
    }
}

/// `ESGAccessDescriptor`.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct EsgAccessDescriptor {
    /// Where each provider's ESG is.
    pub entries: Vec<EsgEntry>,
}

/// Where one ESG is.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct EsgEntry {
    /// Its provider.
    pub provider: ProviderId,
    /// Its FLUTE session, or the first of several.
    pub address: FluteAddress,
    /// Whether it is spread over several sessions.
    pub multiple_streams: bool,
}

impl EsgEntry {
    /// An ESG in one session.
    pub const fn new(provider: ProviderId, address: FluteAddress) -> Self {
        Self { provider, address, multiple_streams: false }
    }
}

impl EsgAccessDescriptor {
    /// Reads it. An entry that is too short for its fields is noted and passed over.
    ///
    /// # Errors
    /// If it is cut off.
    pub fn parse(bytes: &[u8], context: &mut ParseContext) -> Result<Self, FormatError> {
        let (mut rest, count) = read("ESGAccessDescriptor", bytes, be_u16)?;
        let mut entries = Vec::new();
        for _ in 0..count {
            let body;
            (rest, (_, body)) = read("ESGEntry", rest, (be_u8, length_data(variable_length)))?;
            let fields =
                read("ESGEntry", body, (be_u8, be_u16)).and_then(|(body, (flags, provider))| {
                    let (_, address) =
                        read("ESGEntry", body, |input| flute_address(input, flags & IPV6 != 0))?;
                    Ok(EsgEntry {
                        provider: ProviderId(provider),
                        address,
                        multiple_streams: flags & MULTIPLE_STREAMS != 0,
                    })
                });
            match fields {
                Ok(entry) => entries.push(entry),
                Err(error) => context.depart("TS 102 471", error.to_string()),
            }
        }
        Ok(Self { entries })
    }

    /// Writes it.
    ///
    /// # Errors
    /// If the count or a TSI does not fit its field.
    pub fn emit(&self) -> Result<Vec<u8>, FormatError> {
        let mut out =
            fit::<u16>("n_o_ESGEntries", self.entries.len() as u64)?.to_be_bytes().to_vec();
        for entry in &self.entries {
            let ipv6 = u8::from(entry.address.group.address.is_ipv6());
            let mut body =
                vec![u8::from(entry.multiple_streams) * MULTIPLE_STREAMS + ipv6 * IPV6 + RESERVED];
            body.extend(entry.provider.0.to_be_bytes());
            put_flute_address(&entry.address, &mut body)?;
            out.push(1);
            put_variable_length(body.len(), &mut out);
            out.extend(body);
        }
        Ok(out)
    }
}
