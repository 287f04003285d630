//! The few lines with which the report on a capture opens.

use std::collections::BTreeSet;

use ipdc_link::report::{RateSource, Report, StreamReport};
use serde_json::Value;

/// More streams than this are only counted.
const MAX_STREAMS: usize = 4;

/// `report` is all that `inspect` says of the datagrams.
pub(super) fn of_capture(report: &Value, transport_stream: Option<&Report>) -> Vec<String> {
    let mut lines = Vec::new();
    if let Some(stream) = transport_stream {
        lines.extend([of_packets(stream), of_tables(stream)]);
        lines.extend(stream.streams.iter().take(MAX_STREAMS).map(of_stream));
        if stream.streams.len() > MAX_STREAMS {
            lines.push(format!(
                "and {}",
                counted((stream.streams.len() - MAX_STREAMS) as u64, "more stream")
            ));
        }
    }
    let sessions = items(&report["sessions"]);
    let count =
        |protocol: &str| sessions.iter().filter(|each| each["protocol"] == protocol).count() as u64;
    let lost: u64 = sessions.iter().filter_map(|each| each["lost_packets"].as_u64()).sum();
    lines.push(format!(
        "{} in {:.1} s: {}, {}, {} lost",
        counted(report["packets"].as_u64().unwrap_or(0), "datagram"),
        report["duration_s"].as_f64().unwrap_or(0.0),
        counted(count("FLUTE"), "FLUTE session"),
        counted(count("RTP"), "RTP stream"),
        counted(lost, "packet"),
    ));

    let objects = Vec::from_iter(sessions.iter().flat_map(|each| items(&each["objects"])));
    let incomplete = objects.iter().filter(|each| each["complete"] == false).count();
    let mut messages = BTreeSet::new();
    collect_messages(&report["sessions"], &mut messages);
    let emergencies =
        messages.iter().filter(|&&(notification_type, _)| notification_type == 3).count();
    lines.push(format!(
        "{}, {incomplete} incomplete; {}, {emergencies} of the emergency type",
        counted(objects.len() as u64, "file"),
        counted(messages.len() as u64, "notification"),
    ));
    lines.push(format!(
        "{} from the standards",
        counted(items(&report["departures"]).len() as u64, "departure")
    ));
    lines
}

fn of_packets(stream: &Report) -> String {
    let rate_source = match stream.bitrate_from {
        RateSource::Nit => "by its NIT",
        RateSource::Bursts => "by its bursts",
        RateSource::Unknown => "a guess",
    };
    format!(
        "transport stream of {}, {:.1} s at {:.2} Mbit/s ({rate_source}); {} lost, {} flagged, {} doubled",
        counted(stream.packets, "packet"),
        stream.duration_s,
        stream.bitrate as f64 / 1e6,
        stream.lost_packets,
        stream.flagged_packets,
        stream.doubled_packets,
    )
}

fn of_tables(stream: &Report) -> String {
    let mut names = Vec::from_iter(stream.tables.iter().map(|each| each.table.content.name()));
    names.dedup();
    format!("tables: {}", if names.is_empty() { "none".to_owned() } else { names.join(", ") })
}

fn of_stream(stream: &StreamReport) -> String {
    let StreamReport { pid, whole_frames, repaired_frames, lost_frames, .. } = stream;
    let mut line = format!("PID {pid}: {}", counted(stream.datagrams, "datagram"));
    if stream.burst_count > 0 {
        line += &format!(" in {}", counted(stream.burst_count, "burst"));
    }
    if whole_frames + repaired_frames + lost_frames > 0 {
        line += &format!(
            "; frames: {whole_frames} whole, {repaired_frames} repaired, {lost_frames} lost"
        );
    }
    if let Some([least, most]) = stream.delta_t_error_ms {
        line += &format!("; delta-t error {least:.1} to {most:.1} ms");
    }
    line
}

/// Whatever has a type, an ID and a version is a message, wherever it stands.
fn collect_messages(value: &Value, found: &mut BTreeSet<(u64, u64)>) {
    if value.get("version").is_some() {
        found.extend(value["type"].as_u64().zip(value["id"].as_u64()));
    }
    let fields = value.as_object().into_iter().flat_map(|fields| fields.values());
    fields.chain(items(value)).for_each(|inner| collect_messages(inner, found));
}

fn items(value: &Value) -> &[Value] {
    value.as_array().map_or(&[], Vec::as_slice)
}

fn counted(count: u64, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}
