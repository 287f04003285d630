//! Files that were not meant to go on air as they are.

use std::path::Path;

use ipdc_headend::cap::Alert;
use ipdc_headend::{MediaType, ParseContext};
use ipdc_wire::text;

use super::TomlKind;

/// How much of a file is looked at.
const SAMPLE: usize = 64 << 10;

/// What a file looks like, if that is nothing to show on a handset.
pub(super) fn suspicion(path: &Path, bytes: &[u8]) -> Option<&'static str> {
    let name = path.file_name().unwrap_or_default().to_string_lossy().to_ascii_lowercase();
    let (start, is_text) = legible(bytes);
    let has = |word| is_text && start.contains(word);
    if Alert::recognises(bytes) {
        return match Alert::parse(bytes, &mut ParseContext::default()) {
            Ok(alert) => {
                (alert.message_type == "cancel").then_some("a CAP Cancel, which launches nothing")
            }
            Err(_) => Some("a damaged CAP alert"),
        };
    }
    Some(match bytes {
        _ if name.split('.').skip(1).any(|extension| extension == "cap") => "a damaged CAP alert",
        _ if has("urn:oasis:names:tc:emergency:cap")
            || has("msgType>")
            || has("<alert xmlns=\"urn:o") =>
        {
            "a CAP alert that is damaged, or wrapped in something else"
        }
        _ if is_text && is_page(&start) && !name.ends_with(".html") && !name.ends_with(".htm") => {
            "a web page, as a download that has failed leaves"
        }
        _ if let Some(kind) = secret(bytes) => kind,
        _ if has("BEGIN PUBLIC KEY-----") || has("BEGIN IPDC CERTIFICATE-----") => {
            "a key or its certificate"
        }
        _ if bytes.starts_with(b"SQLite format 3\0") => "a service's store",
        _ if crate::is_capture(bytes) => "a capture",
        _ if start.starts_with("{\"format\":") && has("\"types\":") => "the state file of send",
        _ if start.trim_start().starts_with('{')
            && has("\"payload\"")
            && (has("\"text\"") || has("\"base64\"")) =>
        {
            "a request for the API"
        }
        _ if !is_text || bytes.len() > 16 * SAMPLE => return None,
        _ => match TomlKind::of(bytes).or_else(|| damaged_toml(&start))? {
            TomlKind::Message => "a message file, whose name must end in .toml",
            TomlKind::Configuration => "a configuration",
            TomlKind::Scenario => "a scenario of the rig",
        },
    })
}

/// What a file looks like, if it would give a secret away.
pub(super) fn secret(bytes: &[u8]) -> Option<&'static str> {
    match legible(bytes) {
        (text, true) if text.contains("PRIVATE KEY-----") => Some("a private key"),
        (text, true) if text.contains("IPDC_DATABASE=") || text.contains("IPDC_TOKEN=") => {
            Some("the service's environment file")
        }
        _ => None,
    }
}

/// A file's start, and whether that is text. All that is looked for is ASCII, so dropping the rest reads every
/// encoding well enough.
fn legible(bytes: &[u8]) -> (String, bool) {
    let ascii = bytes.iter().take(SAMPLE).filter(|byte| (1..0x80).contains(*byte));
    let start: String = ascii.map(|&byte| char::from(byte)).collect();
    let is_text = !start.chars().take(1024).any(|c| c.is_control() && !c.is_whitespace());
    (start, is_text)
}

fn is_page(text: &str) -> bool {
    let start: String = text.trim_start().chars().take(14).collect();
    ["<!doctype html", "<html"].iter().any(|mark| start.to_ascii_lowercase().starts_with(mark))
}

/// Tells a TOML file that does not parse by one of its lines.
fn damaged_toml(text: &str) -> Option<TomlKind> {
    const TABLES: [&str; 8] = [
        "[[feed]]",
        "[server]",
        "[smsc]",
        "[pap]",
        "[push]",
        "[always_on]",
        "[[channel]]",
        "[[init]]",
    ];
    text.lines().map(str::trim).find_map(|line| match line.split_once('=') {
        Some((key, value)) => {
            let is_quoted = value.trim_start().starts_with(['"', '\'']);
            (is_quoted && matches!(key.trim(), "text" | "payload")).then_some(TomlKind::Message)
        }
        None => TABLES.contains(&line).then_some(TomlKind::Configuration),
    })
}

/// Whether it is one that a file manager or an editor leaves in a folder.
pub(super) fn is_litter(path: &Path) -> bool {
    const NAMES: [&str; 5] = ["nohup.out", "thumbs.db", "ehthumbs.db", "desktop.ini", "icon\r"];
    const ENDS: [&str; 13] = [
        "~",
        ".bak",
        ".backup",
        ".old",
        ".orig",
        ".rej",
        ".save",
        ".swp",
        ".tmp",
        ".part",
        ".crdownload",
        ".lnk",
        ":zone.identifier",
    ];
    let name = path.file_name().unwrap_or_default().to_string_lossy().to_ascii_lowercase();
    NAMES.contains(&&*name)
        || name.starts_with(['.', '#', '~'])
        || [".dpkg-", ".ucf-", ".rpmnew", ".rpmsave"].iter().any(|mark| name.contains(mark))
        || ENDS.iter().any(|end| name.ends_with(end))
}

/// Why handsets may garble a text: it is in no encoding that can be told, and its type names none.
pub(super) fn encoding_doubt(content_type: &MediaType, bytes: &[u8]) -> Option<String> {
    let essence = content_type.essence().to_ascii_lowercase();
    let is_text = essence.starts_with("text/") || essence.ends_with("xml");
    if !is_text || content_type.parameter("charset").is_some() {
        return None;
    }
    let mut context = ParseContext::default();
    let is_sure = text::decode(bytes, &mut context).is_ok() && context.departures().is_empty();
    (!is_sure).then(|| {
        format!(
            "is not UTF-8 and names no encoding, so handsets may garble it; \
             save it as UTF-8, or give a content type such as '{essence}; charset=windows-1251'"
        )
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_is_meant_passes_and_what_is_not_is_named() {
        let cap = "<alert xmlns='urn:oasis:names:tc:emergency:cap:1.2'><identifier>a</identifier>";
        let utf_16: Vec<u8> =
            "[smsc]\npassword = 'x'".encode_utf16().flat_map(u16::to_le_bytes).collect();
        for (name, bytes, looks_like) in [
            ("a.xml", cap.as_bytes(), "damaged CAP"),
            ("a.xml", &cap.as_bytes()[1..], "damaged"),
            ("a.txt", b"HTTP/1.1 200 OK\r\n\r\n<alert><msgType>Alert</msgType>", "wrapped"),
            ("a.CAP.gz", b"\x1F\x8B", "damaged CAP"),
            ("a.toml.bak", b"bitrate = '256k'", "configuration"),
            ("a", &utf_16, "configuration"),
            ("a.txt", b"[[channel]]\nname = 'pdn", "configuration"),
            ("a.toml.txt", b"id = 7\ntext = 'Flood'", "message file"),
            ("a.json", br#"{"payload": {"text": "Flood"}}"#, "API"),
            ("environment", b"IPDC_DATABASE=postgres://ipdc:secret@db/ipdc", "environment"),
            ("a.xml", b"<!DOCTYPE html><title>503</title>", "web page"),
            ("a.pem", b"-----BEGIN PRIVATE KEY-----", "key"),
            ("a", b"\xD4\xC3\xB2\xA1\x02\x00", "capture"),
        ] {
            let found = suspicion(Path::new(name), bytes);
            assert!(found.is_some_and(|each| each.contains(looks_like)), "{name}: {found:?}");
        }
        for meant in [
            "<alert>Flood</alert>",
            "level = 5 m\nLeave now",
            "[Flood]\nLeave now",
            "{\"level\": 5}",
        ] {
            assert_eq!(suspicion(Path::new("cap.txt"), meant.as_bytes()), None, "{meant}");
        }
    }
}
