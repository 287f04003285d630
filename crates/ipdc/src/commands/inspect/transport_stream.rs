//! The link layer: bursts as lines of text, and files of bare sections.

use ipdc_link::tables::{self, Table};
use ipdc_wire::{FormatError, ParseContext};
use serde_json::{Value, json};

use crate::views;

/// Makes one line of each burst in a report, for people to read.
pub(super) fn shorten_bursts(report: &mut Value) {
    let streams = report.pointer_mut("/transport_stream/streams").and_then(Value::as_array_mut);
    for stream in streams.into_iter().flatten() {
        for burst in stream["bursts"].as_array_mut().into_iter().flatten() {
            let mut line = format!(
                "{}  packets {} to {}, {} ms, {} bytes, {} columns of parity, delta-t {} ms",
                burst["time"].as_str().unwrap_or_default(),
                burst["first_packet"],
                burst["last_packet"],
                burst["duration_ms"],
                burst["bytes"],
                burst["parity_columns"],
                burst["delta_t_ms"],
            );
            if let Some([least, most]) = burst["delta_t_error_ms"].as_array().map(Vec::as_slice) {
                line += &format!(", late by {least} to {most} ms");
            }
            if let Some(frame) = burst["frame"].as_str() {
                line += &format!(", {frame}");
            }
            *burst = line.into();
        }
    }
}

pub(super) fn explain_sections(
    bytes: &[u8],
    context: &mut ParseContext,
) -> Result<Value, FormatError> {
    let sections = tables::split_sections(bytes)
        .ok_or_else(|| FormatError::new("sections", "their lengths or their CRCs do not add up"))?;
    let explain = |section: &[u8]| {
        let bare = json!({ "table_id": section[0], "length": section.len() });
        match Table::parse(section) {
            Ok(Some(table)) => views::merged(json!(table), bare),
            Ok(None) => bare,
            Err(error) => {
                context.depart("ISO/IEC 13818-1 2.4.4", error.to_string());
                bare
            }
        }
    };
    Ok(json!({ "sections": Vec::from_iter(sections.into_iter().map(explain)) }))
}
