//! File repair over HTTP, in the form of 3GPP TS 26.346, 9.3, which IP Datacast shares.

use std::fmt;
use std::ops::RangeInclusive;
use std::str::FromStr;

use ipdc_wire::FormatError;
use ipdc_wire::xml::number;
use percent_encoding::{NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};

/// Asks for source symbols of one file. It reads from, and displays as, the query of a URL:
/// `fileURI=a&SBN=0;ESI=3,7-9`.
///
/// The answer is a run of groups, each a 16-bit count of symbols, a FEC Payload ID, and the symbols.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct RepairRequest {
    pub(crate) location: String,
    /// Source block numbers, each with a run of encoding symbol IDs.
    pub(crate) runs: Vec<(u32, RangeInclusive<u32>)>,
}

impl RepairRequest {
    /// The media type of the answer.
    pub const MEDIA_TYPE: &str = "application/simpleSymbolContainer";

    /// The file's `Content-Location`.
    pub fn location(&self) -> &str {
        &self.location
    }
}

impl FromStr for RepairRequest {
    type Err = FormatError;

    fn from_str(query: &str) -> Result<Self, FormatError> {
        let (mut location, mut runs) = (None, Vec::new());
        for (key, value) in query.split('&').filter_map(|pair| pair.split_once('=')) {
            let value = percent_decode_str(value).decode_utf8_lossy();
            match (key, value.split_once(";ESI=")) {
                ("fileURI", _) => location = Some(value.into_owned()),
                ("SBN", None) => runs.push((number(key, &value)?, 0..=u32::MAX)),
                ("SBN", Some((block, ids))) => {
                    for (first, last) in
                        ids.split(',').map(|run| run.split_once('-').unwrap_or((run, run)))
                    {
                        runs.push((
                            number(key, block)?,
                            number("ESI", first)?..=number("ESI", last)?,
                        ));
                    }
                }
                _ => {}
            }
        }
        Ok(Self { location: location.ok_or_else(|| FormatError::missing("fileURI"))?, runs })
    }
}

impl fmt::Display for RepairRequest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "fileURI={}", utf8_percent_encode(&self.location, NON_ALPHANUMERIC))?;
        for block in self.runs.chunk_by(|a, b| a.0 == b.0) {
            let ids: Vec<String> = block
                .iter()
                .flat_map(|(_, run)| run.clone().take(1 << 16))
                .map(|id| id.to_string())
                .collect();
            write!(f, "&SBN={};ESI={}", block[0].0, ids.join(","))?;
        }
        Ok(())
    }
}
