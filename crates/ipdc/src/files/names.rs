//! From what a sender calls an object to a file name.

use std::path::PathBuf;

use ipdc_notify::MediaType;
use percent_encoding::percent_decode_str;

/// Below the 255 bytes of most file systems, with room for a suffix.
const MAX_NAME: usize = 200;
/// With `MAX_NAME`, below the longest path.
const MAX_DEPTH: usize = 12;

/// A relative path for a `Content-Location`. It has no root and no `..`, so it stays in any folder
/// that it is joined to.
pub(crate) fn relative_path(location: &str) -> PathBuf {
    let without_scheme = location.split_once("://").map_or(location, |(_, rest)| rest);
    let decoded = percent_decode_str(without_scheme).decode_utf8_lossy();
    let is_unsafe = |c: char| {
        c.is_control() || ":*?\"<>|".contains(c) || ('\u{202A}'..='\u{202E}').contains(&c)
    };
    let names = decoded.split(['/', '\\']).filter(|name| !name.trim_matches(['.', ' ']).is_empty());
    let names: Vec<String> = names
        .map(|name| name[..name.floor_char_boundary(MAX_NAME)].replace(is_unsafe, "_"))
        .collect();
    if names.is_empty() {
        "unnamed".into()
    } else {
        names[names.len().saturating_sub(MAX_DEPTH)..].iter().collect()
    }
}

/// The usual file extension for a media type.
pub(crate) fn extension(media_type: &MediaType) -> &'static str {
    let essence = media_type.essence().to_ascii_lowercase();
    match essence.as_str() {
        "text/plain" => "txt",
        "text/html" => "html",
        "image/jpeg" => "jpg",
        "image/svg+xml" => "svg",
        "audio/mpeg" => "mp3",
        "video/mp4" => "mp4",
        "application/octet-stream" => "bin",
        _ if essence.ends_with("/xml") || essence.ends_with("+xml") => "xml",
        _ if essence.ends_with("json") => "json",
        _ => mime_guess::get_mime_extensions_str(&essence).and_then(<[_]>::first).unwrap_or(&"bin"),
    }
}

#[test]
fn no_location_leads_out_of_the_folder() {
    for (location, path) in [
        ("file:///etc/passwd", "etc/passwd"),
        ("../../x", "x"),
        ("/a/./b/../c", "a/b/c"),
        ("%2e%2e%2f%2E%2E/x", "x"),
        ("..\\..\\C:\\x", "C_/x"),
        ("http://example.com/r%C3%ADo%20Ebro.xml?a=1", "example.com/río Ebro.xml_a=1"),
        ("a\0b\x1b", "a_b_"),
        ("..", "unnamed"),
    ] {
        assert_eq!(relative_path(location), PathBuf::from(path), "{location}");
    }
}
