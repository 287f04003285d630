//! What the fuzz targets share.

use ipdc_net::CaptureReader;
use ipdc_wire::{Datagram, FormatError, Limits, ParseContext, Timestamp};

/// The start of the captures in `captures/`.
pub const NOW: Timestamp = Timestamp::from_unix_seconds(1_798_761_600);

/// Small, so that inputs of a fuzzer's size reach them.
pub fn limits() -> Limits {
    let mut limits = Limits::default();
    (limits.object_size, limits.fdt_size, limits.memory) = (256 << 10, 64 << 10, 1 << 20);
    (limits.sessions, limits.message_parts, limits.aggregate_messages) = (8, 16, 32);
    limits
}

/// A context with those limits.
pub fn context() -> ParseContext {
    ParseContext::new(limits())
}

/// What is read can be written, and what is written can be read again.
pub fn rewrites<T>(
    data: &[u8],
    parse: impl Fn(&[u8], &mut ParseContext) -> Result<T, FormatError>,
    emit: impl Fn(&T) -> String,
) {
    if let Ok(value) = parse(data, &mut context()) {
        let written = emit(&value);
        if let Err(error) = parse(written.as_bytes(), &mut context()) {
            panic!("{error}\n{written}");
        }
    }
}

/// Hands over the datagrams of a capture, as far as it can be read.
pub fn replay(capture: &[u8], mut take: impl FnMut(Timestamp, Datagram<'_>)) {
    if let Ok(mut reader) = CaptureReader::new(capture) {
        while let Ok(true) = reader.read(&mut take) {}
    }
}

/// With its last four bytes replaced by the CRC-32 of the rest, which no fuzzer would find.
pub fn with_checksum(data: &[u8]) -> Vec<u8> {
    let (body, mut crc) = (&data[..data.len().saturating_sub(4)], flate2::Crc::new());
    crc.update(body);
    [body, &crc.sum().to_be_bytes()].concat()
}
