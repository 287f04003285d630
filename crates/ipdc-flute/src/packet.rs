//! ALC packets: the LCT header (RFC 3451, RFC 5651), its extensions and the FEC Payload ID.

use ipdc_wire::{Compression, FormatError};

use crate::fec::{Layout, PayloadId};
use crate::{FecScheme, InstanceId, Oti, Toi, Tsi};

const EXT_AUTH: u8 = 1;
const EXT_TIME: u8 = 2;
const EXT_FTI: u8 = 64;
const EXT_FDT: u8 = 192;
const EXT_CENC: u8 = 193;
/// Extensions of this type and above are one word long, and have no length byte.
const FIRST_FIXED_EXTENSION: u8 = 128;
/// In EXT_TIME's use field: the whole seconds of the sender's current time follow.
const SCT_HIGH: u8 = 0x80;

/// EXT_CENC's code points (RFC 6726, 3.4.3).
const ENCODINGS: [Option<Compression>; 4] =
    [None, Some(Compression::Zlib), Some(Compression::Deflate), Some(Compression::Gzip)];

/// A view of one ALC packet.
#[derive(Debug, Clone, Copy)]
pub struct Packet<'a> {
    flags: u8,
    codepoint: u8,
    tsi: Tsi,
    toi: Option<Toi>,
    extensions: &'a [u8],
    body: &'a [u8],
}

impl<'a> Packet<'a> {
    /// Reads the fixed header. Extensions are read on demand, as most packets need none.
    ///
    /// # Errors
    /// If the bytes are not an LCT version 1 header.
    #[inline(always)]
    pub fn parse(bytes: &'a [u8]) -> Result<Self, FormatError> {
        let Some(&[first, flags, words, codepoint]) = bytes.first_chunk() else {
            return Err(FormatError::new("LCT header", "is shorter than four bytes"));
        };
        if first >> 4 != 1 {
            return Err(FormatError::new("LCT version", "is not 1"));
        }
        let flag = |shift: u8, mask: u8| usize::from(flags >> shift & mask);
        let tsi_at = 8 + 4 * usize::from(first >> 2 & 3);
        let toi_at = tsi_at + 4 * flag(7, 1) + 2 * flag(4, 1);
        let times_at = toi_at + 4 * flag(5, 3) + 2 * flag(4, 1);
        // RFC 3451's T and R flags each add a word. RFC 5651 keeps both zero.
        let extensions_at = times_at + 4 * flag(3, 1) + 4 * flag(2, 1);
        let length = 4 * usize::from(words);
        if length < extensions_at || length > bytes.len() {
            return Err(FormatError::new("HDR_LEN", "fits neither the flags nor the packet"));
        }
        Ok(Self {
            flags,
            codepoint,
            tsi: Tsi(big_endian(&bytes[tsi_at..toi_at]) as u64),
            toi: (toi_at < times_at).then(|| Toi(big_endian(&bytes[toi_at..times_at]))),
            extensions: &bytes[extensions_at..length],
            body: &bytes[length..],
        })
    }

    /// The session's number.
    pub const fn tsi(&self) -> Tsi {
        self.tsi
    }

    /// The object. A packet that only closes the session names none.
    pub const fn toi(&self) -> Option<Toi> {
        self.toi
    }

    /// The codepoint, which in FLUTE is the FEC Encoding ID.
    pub const fn codepoint(&self) -> u8 {
        self.codepoint
    }

    /// The A flag: the session is about to end.
    pub const fn closes_session(&self) -> bool {
        self.flags & 2 != 0
    }

    /// The B flag: the object is about to end.
    pub const fn closes_object(&self) -> bool {
        self.flags & 1 != 0
    }

    /// From EXT_FDT: the FLUTE version and the FDT Instance ID.
    pub fn fdt_instance(&self) -> Option<(u8, InstanceId)> {
        let &[a, b, c] = self.extension(EXT_FDT)? else { return None };
        Some((a >> 4, InstanceId(u32::from_be_bytes([0, a & 0x0F, b, c]))))
    }

    /// The source block number and first encoding symbol ID, if the codepoint's scheme is known.
    pub fn symbol_id(&self) -> Option<(u32, u32)> {
        Some(self.symbols()?.0.split(FecScheme::from_id(self.codepoint).ok()?))
    }

    /// From EXT_FTI: how the object is coded.
    ///
    /// # Errors
    /// If the extension is too short, or the FEC scheme is not supported.
    pub fn oti(&self) -> Result<Option<Oti>, FormatError> {
        let parse = |content| Oti::parse(FecScheme::from_id(self.codepoint)?, content);
        self.extension(EXT_FTI).map(parse).transpose()
    }

    /// From EXT_CENC: how the FDT instance is compressed.
    ///
    /// # Errors
    /// If the algorithm is not known.
    pub fn fdt_encoding(&self) -> Result<Option<Compression>, FormatError> {
        let code = self.extension(EXT_CENC).map_or(0, |content| content[0]);
        let known = ENCODINGS.get(usize::from(code)).copied();
        known.ok_or_else(|| FormatError::new("EXT_CENC", format!("algorithm {code} is not known")))
    }

    /// From EXT_TIME: the sender's clock, in NTP seconds.
    pub fn sender_time(&self) -> Option<u32> {
        let &[uses, _, a, b, c, d] = self.extension(EXT_TIME)?.first_chunk()?;
        (uses & SCT_HIGH != 0).then(|| u32::from_be_bytes([a, b, c, d]))
    }

    /// The content of EXT_AUTH with its padding. The RFCs leave its format open.
    pub fn authentication(&self) -> Option<&'a [u8]> {
        self.extension(EXT_AUTH)
    }

    #[inline]
    pub(crate) fn symbols(&self) -> Option<(PayloadId, &'a [u8])> {
        PayloadId::parse(self.codepoint, self.body)
    }

    /// The content of an extension. One that overruns the header hides those behind it.
    #[inline]
    fn extension(&self, wanted: u8) -> Option<&'a [u8]> {
        let mut rest = self.extensions;
        while let [kind, words, ..] = *rest {
            let (content_at, length) =
                if kind >= FIRST_FIXED_EXTENSION { (1, 4) } else { (2, 4 * usize::from(words)) };
            let content = rest.get(content_at..length)?;
            if kind == wanted {
                return Some(content);
            }
            rest = &rest[length..];
        }
        None
    }
}

#[inline(always)]
pub(crate) fn big_endian(bytes: &[u8]) -> u128 {
    match *bytes {
        [a, b] => u16::from_be_bytes([a, b]).into(),
        [a, b, c, d] => u32::from_be_bytes([a, b, c, d]).into(),
        _ => bytes.iter().fold(0, |value, &byte| value << 8 | u128::from(byte)),
    }
}

/// For FLUTE version 1.
fn ext_fdt(instance: InstanceId) -> [u8; 4] {
    (u32::from(EXT_FDT) << 24 | 1 << 20 | instance.0).to_be_bytes()
}

/// The extensions of a packet that carries an FDT instance.
pub(crate) struct FdtExtensions {
    pub(crate) instance: InstanceId,
    pub(crate) encoding: Option<Compression>,
    pub(crate) oti: Oti,
    pub(crate) sender_time: u32,
}

/// Writes the headers of one session: FLUTE version 1, a zero CCI, TSI and TOI equally wide.
#[derive(Debug, Clone, Copy)]
pub(crate) struct HeaderWriter {
    tsi: Tsi,
    id_bytes: usize,
}

impl HeaderWriter {
    /// EXT_FDT, EXT_TIME and EXT_FTI.
    pub(crate) const FDT_EXTENSIONS_LEN: usize = 4 + 8 + 16;

    pub(crate) fn new(tsi: Tsi, wide: bool) -> Result<Self, FormatError> {
        let id_bytes = match tsi.0 {
            0..=0xFFFF if !wide => 2,
            0..=0xFFFF_FFFF => 4,
            0x1_0000_0000..=0xFFFF_FFFF_FFFF => 6,
            _ => return Err(FormatError::new("TSI", "is wider than 48 bits")),
        };
        Ok(Self { tsi, id_bytes })
    }

    pub(crate) const fn largest_toi(&self) -> u64 {
        (1 << (8 * self.id_bytes)) - 1
    }

    /// The bytes in front of a file's symbol.
    pub(crate) const fn len(&self) -> usize {
        8 + 2 * self.id_bytes + 4
    }

    #[inline]
    pub(crate) fn file(&self, toi: Toi, layout: &Layout, id: PayloadId, out: &mut Vec<u8>) {
        self.fixed(toi, layout.scheme(), 0, out);
        id.emit(layout, out);
    }

    pub(crate) fn fdt(&self, extensions: &FdtExtensions, id: PayloadId, out: &mut Vec<u8>) {
        let FdtExtensions { instance, encoding, oti, sender_time } = extensions;
        let cenc = ENCODINGS.iter().position(|each| each == encoding).filter(|&code| code != 0);
        self.fixed(Toi::FDT, oti.scheme(), Self::FDT_EXTENSIONS_LEN + cenc.map_or(0, |_| 4), out);
        out.extend_from_slice(&ext_fdt(*instance));
        if let Some(code) = cenc {
            out.extend_from_slice(&[EXT_CENC, code as u8, 0, 0]);
        }
        out.extend_from_slice(&[EXT_TIME, 2, SCT_HIGH, 0]);
        out.extend_from_slice(&sender_time.to_be_bytes());
        out.extend_from_slice(&[EXT_FTI, 4]);
        out.extend_from_slice(&oti.emit());
        out.extend_from_slice(&id.0.to_be_bytes());
    }

    /// A packet without data (RFC 3450, 4.2). It has TOI 0, and so needs EXT_FDT (RFC 3926, 3.1).
    pub(crate) fn authentication(&self, instance: InstanceId, content: &[u8], out: &mut Vec<u8>) {
        let length = (2 + content.len()).next_multiple_of(4);
        self.fixed(Toi::FDT, FecScheme::NoCode, 4 + length, out);
        out.extend_from_slice(&ext_fdt(instance));
        let end = out.len() + length;
        out.extend_from_slice(&[EXT_AUTH, (length / 4) as u8]);
        out.extend_from_slice(content);
        out.resize(end, 0);
    }

    #[inline]
    fn fixed(&self, toi: Toi, scheme: FecScheme, extensions_len: usize, out: &mut Vec<u8>) {
        let (full_word, half_word) = (self.id_bytes >= 4, self.id_bytes != 4);
        let flags = u8::from(full_word) * 0b1010_0000 + u8::from(half_word) * 0b0001_0000;
        let words = (8 + 2 * self.id_bytes + extensions_len) / 4;
        out.extend_from_slice(&[0x10, flags, words as u8, scheme.id(), 0, 0, 0, 0]);
        let ids = u128::from(self.tsi.0) << (8 * self.id_bytes) | toi.0;
        out.extend_from_slice(&ids.to_be_bytes()[16 - 2 * self.id_bytes..]);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn writes_the_header_of_rfc_3451() {
        let mut out = Vec::new();
        let id = PayloadId::new(FecScheme::NoCode, 3, 4);
        HeaderWriter::new(Tsi(2), false).unwrap().file(
            Toi(0x0102),
            &Layout::new(Oti::no_code(1, 1, 1)).unwrap(),
            id,
            &mut out,
        );
        assert_eq!(out, [0x10, 0x10, 3, 0, 0, 0, 0, 0, 0, 2, 1, 2, 0, 3, 0, 4]);

        out.clear();
        let id = PayloadId::new(FecScheme::RaptorQ, 3, 0x01_0004);
        HeaderWriter::new(Tsi(2), true).unwrap().file(
            Toi(5),
            &Layout::new(Oti::coded(FecScheme::RaptorQ, 1, 1, (1, 1, 1))).unwrap(),
            id,
            &mut out,
        );
        assert_eq!(out, [0x10, 0xA0, 4, 6, 0, 0, 0, 0, 0, 0, 0, 2, 0, 0, 0, 5, 3, 1, 0, 4]);
    }

    #[test]
    fn reads_every_width_of_cci_tsi_and_toi_and_the_old_time_fields() {
        for bits in 0..256usize {
            let [c, s, o, h, t, r] =
                [bits >> 6, bits >> 5 & 1, bits >> 3 & 3, bits >> 2 & 1, bits >> 1 & 1, bits & 1];
            let (tsi_len, toi_len) = (4 * s + 2 * h, 4 * o + 2 * h);
            let mut bytes = vec![
                (0x10 | c << 2) as u8,
                (s << 7 | o << 5 | h << 4 | t << 3 | r << 2) as u8,
                0,
                0,
            ];
            bytes.extend(vec![0xCC; 4 * (c + 1)]);
            bytes.extend(vec![0xFF; tsi_len + toi_len]);
            bytes.extend(vec![0xEE; 4 * (t + r)]);
            bytes.extend([200, 9, 9, 9, 77, 2, 9, 9, 9, 9, 9, 9, EXT_FDT, 0x2F, 0xFF, 0xFE]);
            bytes[2] = (bytes.len() / 4) as u8;
            bytes.extend([0, 1, 0, 2, b'x']);

            let packet = Packet::parse(&bytes).unwrap();
            assert_eq!(packet.tsi(), Tsi((1 << (8 * tsi_len)) - 1));
            assert_eq!(packet.toi(), (toi_len > 0).then(|| Toi((1 << (8 * toi_len)) - 1)));
            assert_eq!(packet.fdt_instance(), Some((2, InstanceId(0xF_FFFE))));
            assert_eq!(packet.symbol_id(), Some((1, 2)));
            assert_eq!(packet.symbols().unwrap().1, b"x");
        }
    }

    #[test]
    fn an_extension_of_length_zero_ends_the_search() {
        let bytes = [0x10, 0x10, 5, 0, 0, 0, 0, 0, 0, 1, 0, 0, 1, 0, 0, 0, EXT_FDT, 0x10, 0, 1];
        assert_eq!(Packet::parse(&bytes).unwrap().fdt_instance(), None);
        assert_eq!(Packet::parse(&bytes[..19]).unwrap_err().field(), "HDR_LEN");
    }
}
