use std::borrow::Cow;

use base64::prelude::{BASE64_STANDARD, Engine};
use ipdc_wire::xml::{Scanner, number};
use ipdc_wire::{FormatError, ParseContext, Timestamp};

use super::FileEntry;
use crate::Toi;
use crate::fec::FecAttributes;

const CLAUSE: &str = "RFC 3926 3.4.2";

/// Reads an FDT instance in one pass, borrowing from its text. Any namespace is accepted, or none.
#[derive(Debug)]
pub struct FdtReader<'a> {
    scanner: Scanner<'a>,
    defaults: FileEntry<'a>,
    expires: Option<u64>,
    complete: bool,
    files: usize,
    ended: bool,
}

impl<'a> FdtReader<'a> {
    /// Reads the root element's attributes.
    ///
    /// # Errors
    /// If the text is not an `FDT-Instance`, or one of those attributes is unreadable.
    pub fn new(text: &'a str, context: &mut ParseContext) -> Result<Self, FormatError> {
        let mut scanner = Scanner::new(text, context.limits().nesting);
        let root = scanner.next_child()?.unwrap_or_default();
        if root != "FDT-Instance" {
            return Err(FormatError::bad_value("root element", root, "FDT-Instance"));
        }
        let mut defaults = FileEntry {
            toi: Toi::FDT,
            location: "".into(),
            content_type: None,
            content_encoding: None,
            content_length: None,
            transfer_length: None,
            md5: None,
            extensions: "",
            fec: FecAttributes::default(),
        };
        let (mut expires, mut complete, mut has_namespace) = (None, false, false);
        while let Some((name, value)) = scanner.next_attribute()? {
            let located = |error: FormatError| error.on_line(scanner.line());
            match name {
                "Expires" => expires = Some(number(name, &value).map_err(located)?),
                "Complete" => complete = matches!(value.trim(), "true" | "1"),
                "xmlns" => has_namespace = true,
                _ if name.starts_with("xmlns:") => has_namespace |= value.contains(":fdt"),
                _ => set_shared(&mut defaults, name, value).map_err(located)?,
            }
        }
        if !has_namespace {
            context.depart("RFC 6726 3.4.2", "the FDT has no namespace");
        }
        Ok(Self { scanner, defaults, expires, complete, files: 0, ended: false })
    }

    /// When the instance expires, on a clock that now reads `now`.
    ///
    /// Some senders write Unix time where NTP time belongs; the reading nearer to `now` is taken.
    pub fn expires(&self, now: Timestamp, context: &mut ParseContext) -> Option<Timestamp> {
        let Some(seconds) = self.expires else {
            context.depart(CLAUSE, "the FDT has no Expires");
            return None;
        };
        let ntp = Timestamp::from_ntp_seconds(seconds as u32, now);
        let unix = Timestamp::from_unix_seconds(seconds.try_into().unwrap_or(i64::MAX));
        if unix.nanos_after(now).unsigned_abs() < ntp.nanos_after(now).unsigned_abs() {
            context.depart("RFC 3926 3.3", "Expires is in Unix time, not NTP time");
            return Some(unix);
        }
        Some(ntp)
    }

    /// Whether the sender says that no further file will come.
    pub const fn is_complete(&self) -> bool {
        self.complete
    }

    /// The next file. An unusable entry is noted in `context` and costs no other entry.
    ///
    /// # Errors
    /// If the XML is not well-formed from here on.
    pub fn next_file(
        &mut self,
        context: &mut ParseContext,
    ) -> Result<Option<FileEntry<'a>>, FormatError> {
        while !self.ended {
            match self.scanner.next_child()? {
                Some("File") => {
                    self.files += 1;
                    let mut entry = self.defaults.clone();
                    match self.read_file(&mut entry)? {
                        None => return Ok(Some(entry)),
                        Some(fault) => {
                            context.depart(CLAUSE, format!("a File is ignored: {fault}"))
                        }
                    }
                }
                Some(_) => drop(self.scanner.skip()?),
                None => self.ended = true,
            }
        }
        if self.files == 0 {
            context.depart("RFC 3926 3.2", "the FDT describes no file");
        }
        Ok(None)
    }

    /// Fills `entry`, and returns what makes it unusable, if anything.
    fn read_file(&mut self, entry: &mut FileEntry<'a>) -> Result<Option<FormatError>, FormatError> {
        let mut fault = None;
        while let Some((name, value)) = self.scanner.next_attribute()? {
            if let Err(error) = set_own(entry, name, value) {
                fault = Some(error);
            }
        }
        entry.extensions = self.scanner.skip()?;
        Ok(match fault {
            None if entry.toi == Toi::FDT => Some(FormatError::new("TOI", "is missing or zero")),
            None if entry.location.is_empty() => Some(FormatError::missing("Content-Location")),
            fault => fault,
        })
    }
}

#[inline]
fn set_own<'a>(
    entry: &mut FileEntry<'a>,
    name: &str,
    value: Cow<'a, str>,
) -> Result<(), FormatError> {
    match name {
        "TOI" => entry.toi = Toi(number(name, &value)?),
        "Content-Location" => entry.location = value,
        "Content-Length" => entry.content_length = Some(number(name, &value)?),
        "Transfer-Length" => entry.transfer_length = Some(number(name, &value)?),
        "Content-MD5" => {
            entry.md5 = Some(
                base64_exact(&value)
                    .ok_or_else(|| FormatError::bad_value(name, &value, "16 bytes in base64"))?,
            )
        }
        _ => set_shared(entry, name, value)?,
    }
    Ok(())
}

/// The attributes that may stand on the instance, for all its files, or on one file.
#[inline]
fn set_shared<'a>(
    entry: &mut FileEntry<'a>,
    name: &str,
    value: Cow<'a, str>,
) -> Result<(), FormatError> {
    let fec = &mut entry.fec;
    match name {
        "Content-Type" => entry.content_type = Some(value),
        "Content-Encoding" => entry.content_encoding = Some(value),
        "FEC-OTI-FEC-Encoding-ID" => fec.encoding_id = Some(number(name, &value)?),
        "FEC-OTI-Encoding-Symbol-Length" => fec.symbol_length = Some(number(name, &value)?),
        "FEC-OTI-Maximum-Source-Block-Length" => fec.max_block_length = Some(number(name, &value)?),
        "FEC-OTI-Scheme-Specific-Info" => {
            // Reed-Solomon has only m and G.
            let short = || {
                base64_exact(&value)
                    .filter(|_| cfg!(feature = "reed-solomon"))
                    .map(|[m, g]| [m, g, 0, 0])
            };
            fec.scheme_specific = base64_exact(&value).or_else(short);
        }
        _ => {}
    }
    Ok(())
}

fn base64_exact<const N: usize>(text: &str) -> Option<[u8; N]> {
    let mut bytes = [0; 18];
    let length = BASE64_STANDARD.decode_slice(text.trim_ascii(), &mut bytes).ok()?;
    bytes[..length].try_into().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn defaults_apply_and_a_bad_entry_costs_only_itself() {
        let xml = r#"<f:FDT-Instance xmlns:f="urn:ietf:params:xml:ns:fdt" Expires="1" Content-Type="a/b">
            <f:File TOI="x" Content-Location="bad"/><other><File TOI="9" Content-Location="no"/></other>
            <f:File TOI=' 007 ' Content-Location="a&amp;b"><x y=">"/></f:File>
            <f:File TOI="8" Content-Location="c" Content-Type="c/d"/></f:FDT-Instance>"#;
        let context = &mut ParseContext::default();
        let mut reader = FdtReader::new(xml, context).unwrap();
        let first = reader.next_file(context).unwrap().unwrap();
        assert_eq!(
            (first.toi, &*first.location, first.extensions),
            (Toi(7), "a&b", r#"<x y=">"/>"#)
        );
        assert_eq!(first.content_type.as_deref(), Some("a/b"));
        assert_eq!(
            reader.next_file(context).unwrap().unwrap().content_type.as_deref(),
            Some("c/d")
        );
        assert_eq!(reader.next_file(context), Ok(None));
        assert_eq!(context.departures().len(), 1);
    }

    #[test]
    fn unix_time_in_expires_is_read_with_a_warning() {
        let now = Timestamp::from_unix_seconds(1_790_000_000);
        for (expires, warnings) in [(1_790_000_010u64, 1), (3_998_988_810, 0)] {
            let xml = format!(r#"<FDT-Instance xmlns="x" Expires="{expires}"/>"#);
            let context = &mut ParseContext::default();
            let read = FdtReader::new(&xml, context).unwrap().expires(now, context);
            assert_eq!(read, Some(Timestamp::from_unix_seconds(1_790_000_010)));
            assert_eq!(context.departures().len(), warnings);
        }
    }
}
