use base64::prelude::{BASE64_STANDARD, Engine};
use ipdc_wire::xml::Writer;
use ipdc_wire::{Compression, Timestamp};

use crate::{FecScheme, Oti, SenderConfig, Toi};

/// One `File` element.
pub(crate) struct Entry<'a> {
    pub(crate) toi: Toi,
    pub(crate) location: &'a str,
    pub(crate) content_type: Option<&'a str>,
    pub(crate) content_length: usize,
    pub(crate) encoding: Option<Compression>,
    pub(crate) md5: Option<[u8; 16]>,
    pub(crate) oti: &'a Oti,
    pub(crate) extensions: &'a str,
}

impl Entry<'_> {
    /// Appends the element. Its OTI is written only where it differs from the instance's.
    pub(crate) fn write(&self, config: &SenderConfig, out: &mut String) {
        let mut xml = Writer::appending(std::mem::take(out));
        xml.start("File")
            .attribute("Content-Location", self.location)
            .number("TOI", self.toi.0 as u64)
            .number("Content-Length", self.content_length as u64)
            .number("Transfer-Length", self.oti.transfer_length())
            .optional("Content-Type", self.content_type)
            .optional("Content-Encoding", self.encoding.map(Compression::name));
        if let Some(md5) = self.md5 {
            xml.attribute("Content-MD5", &BASE64_STANDARD.encode(md5));
        }
        let scheme = self.oti.scheme();
        if scheme.is_reed_solomon() {
            xml.number("FEC-OTI-FEC-Encoding-ID", scheme.id())
                .number("FEC-OTI-Maximum-Source-Block-Length", self.oti.blocking())
                .number("FEC-OTI-Max-Number-of-Encoding-Symbols", scheme.symbol_ids());
            match scheme {
                // m is 8, and a packet has one symbol.
                FecScheme::ReedSolomonGf2m => {
                    _ = xml
                        .attribute("FEC-OTI-Scheme-Specific-Info", &BASE64_STANDARD.encode([8, 1]))
                }
                FecScheme::SmallBlockSystematic => _ = xml.number("FEC-OTI-FEC-Instance-ID", 0u8),
                _ => {}
            }
        } else if scheme != FecScheme::NoCode {
            let specific = BASE64_STANDARD.encode(self.oti.blocking().to_be_bytes());
            xml.number("FEC-OTI-FEC-Encoding-ID", self.oti.scheme().id())
                .attribute("FEC-OTI-Scheme-Specific-Info", &specific);
        } else if self.oti.blocking() != config.max_block_length {
            xml.number("FEC-OTI-Maximum-Source-Block-Length", self.oti.blocking());
        }
        xml.markup(self.extensions);
        *out = xml.finish();
    }
}

/// A whole instance around `File` elements that are already written.
pub(crate) fn instance(config: &SenderConfig, expires: Timestamp, entries: &str) -> String {
    let mut out = String::with_capacity(entries.len() + 384);
    out.push_str(r#"<?xml version="1.0" encoding="UTF-8"?>"#);
    let mut xml = Writer::appending(out);
    xml.start("FDT-Instance");
    for &(name, namespace) in &config.namespaces {
        xml.attribute(name, namespace);
    }
    xml.number("Expires", expires.ntp_seconds())
        .number("FEC-OTI-FEC-Encoding-ID", FecScheme::NoCode.id())
        .number("FEC-OTI-Maximum-Source-Block-Length", config.max_block_length)
        .number("FEC-OTI-Encoding-Symbol-Length", config.symbol_length)
        .markup(entries);
    xml.finish()
}
