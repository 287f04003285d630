use std::fmt;
use std::io::{self, Chain, Cursor, Read};
use std::net::SocketAddr;
use std::time::Duration;

use ipdc_wire::{Datagram, Timestamp};
use pcap_file::DataLink;
use pcap_file::pcap::{PcapReadError, PcapReader, PcapTsResolution};
use pcap_file::pcapng::{Block, PcapNgReadError, PcapNgReader};

use super::defragment::Defragmenter;
use super::frame::{self, Skip};
use super::offload::Splitter;
use crate::Error;

/// The longest record that is read.
const BUFFER: usize = 1 << 20;

const PCAPNG_MAGIC: [u8; 4] = [0x0A, 0x0D, 0x0D, 0x0A];

/// Reads the UDP datagrams of a pcap or pcapng file as a stream, in bounded memory.
///
/// It reads Ethernet with VLAN tags, Linux cooked captures, BSD loopback and raw IP, over IPv4 and
/// IPv6, and joins IP fragments. Checksums are not checked, since offloading leaves them wrong.
///
/// A capture taken on a host with UDP segmentation offload has several datagrams in one frame.
/// Where they are FLUTE or RTP packets of one flow, they are handed over one by one.
pub struct CaptureReader<R: Read> {
    format: Format<Chain<Cursor<[u8; 4]>, R>>,
    frames: Frames,
}

enum Format<R: Read> {
    Pcap(PcapReader<R>),
    PcapNg(PcapNgReader<R>),
}

#[derive(Debug, Default)]
struct Frames {
    fragments: Defragmenter,
    splitter: Splitter,
    count: u64,
    time: Timestamp,
    damage: Damage,
}

/// What a capture had that could not be read.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Damage {
    ending: Option<String>,
    truncated: u64,
    unknown_link: Option<(u32, u64)>,
}

impl Damage {
    /// One sentence for each kind of damage. None if the capture was whole.
    pub fn warnings(&self) -> Vec<String> {
        let truncated = (self.truncated > 0).then(|| {
            format!("{} packets were captured only in part, and are left out", self.truncated)
        });
        let link = self
            .unknown_link
            .map(|(link, count)| format!("{count} packets of link type {link} are left out"));
        self.ending.clone().into_iter().chain(truncated).chain(link).collect()
    }
}

impl<R: Read> fmt::Debug for CaptureReader<R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("CaptureReader").field("frames", &self.frames).finish_non_exhaustive()
    }
}

impl CaptureReader<io::Empty> {
    /// Whether a file that begins with `start` is a capture.
    pub fn recognises(start: &[u8]) -> bool {
        let is_pcap = |magic: [u8; 4]| {
            [u32::from_le_bytes(magic), u32::from_be_bytes(magic)]
                .iter()
                .any(|each| matches!(each, 0xA1B2_C3D4 | 0xA1B2_3C4D))
        };
        start.first_chunk().is_some_and(|&magic| magic == PCAPNG_MAGIC || is_pcap(magic))
    }
}

impl<R: Read> CaptureReader<R> {
    /// Reads the file header.
    ///
    /// # Errors
    /// If there is none, or `input` fails.
    pub fn new(mut input: R) -> Result<Self, Error> {
        let mut magic = [0; 4];
        match input.read_exact(&mut magic) {
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => {
                return Err(Error::NotACapture("it is empty".to_owned()));
            }
            outcome => outcome?,
        }
        if !CaptureReader::recognises(&magic) {
            return Err(Error::NotACapture(format!("it begins with {magic:02X?}")));
        }
        let input = Cursor::new(magic).chain(input);
        let format = if magic == PCAPNG_MAGIC {
            PcapNgReader::with_capacity(input, BUFFER).map(Format::PcapNg).ok()
        } else {
            PcapReader::with_capacity(input, BUFFER).map(Format::Pcap).ok()
        };
        let format =
            format.ok_or_else(|| Error::NotACapture("its header is damaged".to_owned()))?;
        Ok(Self { format, frames: Frames::default() })
    }

    /// Hands over the next datagram of the last record, or reads one record and hands over its first,
    /// if it has one. False at the end of the file, or where it is cut off or damaged;
    /// [`damage`](Self::damage) then says so.
    ///
    /// # Errors
    /// If `input` fails.
    pub fn read(&mut self, deliver: impl FnOnce(Timestamp, Datagram<'_>)) -> Result<bool, Error> {
        if let Some(datagram) = self.frames.splitter.next_segment() {
            deliver(self.frames.time, datagram);
            return Ok(true);
        }
        let fault = match &mut self.format {
            Format::Pcap(reader) => {
                let header = reader.header();
                match reader.next_raw_packet() {
                    Some(Ok(packet)) => {
                        let scale = if header.ts_resolution == PcapTsResolution::MicroSecond {
                            1000
                        } else {
                            1
                        };
                        let time = Duration::from_secs(packet.ts_sec.into())
                            + Duration::from_nanos(scale * u64::from(packet.ts_frac));
                        self.frames.take(Some(time), header.datalink, &packet.data, deliver);
                        return Ok(true);
                    }
                    Some(Err(PcapReadError::Io(error))) => error,
                    Some(Err(other)) => io::Error::new(io::ErrorKind::InvalidData, other),
                    None => return Ok(false),
                }
            }
            Format::PcapNg(reader) => match reader.next_block() {
                Some(Ok((block, state))) => {
                    let (time, interface, data) = match &block {
                        Block::EnhancedPacket(packet) => {
                            (Some(packet.timestamp), packet.interface_id, &packet.data)
                        }
                        Block::Packet(packet) => {
                            (Some(packet.timestamp), packet.interface_id.into(), &packet.data)
                        }
                        Block::SimplePacket(packet) => (None, 0, &packet.data),
                        _ => return Ok(true),
                    };
                    if let Some(interface) = state.interfaces().get(interface as usize) {
                        self.frames.take(time, interface.linktype, data, deliver);
                    }
                    return Ok(true);
                }
                Some(Err(PcapNgReadError::Io(error))) => error,
                Some(Err(other)) => io::Error::new(io::ErrorKind::InvalidData, other),
                None => return Ok(false),
            },
        };
        let what = match fault.kind() {
            io::ErrorKind::UnexpectedEof => "is cut off".to_owned(),
            _ if fault.raw_os_error().is_some() => return Err(fault.into()),
            _ => format!("is damaged ({fault})"),
        };
        self.frames.damage.ending =
            Some(format!("the capture {what} after {} packets", self.frames.count));
        Ok(false)
    }

    /// The time of the last frame, whatever its protocol.
    pub const fn time(&self) -> Timestamp {
        self.frames.time
    }

    /// What could not be read so far.
    pub const fn damage(&self) -> &Damage {
        &self.frames.damage
    }
}

impl Frames {
    fn take(
        &mut self,
        time: Option<Duration>,
        link: DataLink,
        frame: &[u8],
        deliver: impl FnOnce(Timestamp, Datagram<'_>),
    ) {
        self.count += 1;
        self.time = time.map_or(self.time, |time| Timestamp::default() + time);
        let piece = match frame::udp_in(link, frame) {
            Ok(piece) => piece,
            Err(Skip::OtherProtocol) => return,
            Err(Skip::Truncated) => return self.damage.truncated += 1,
            Err(Skip::UnknownLink) => {
                return self.damage.unknown_link.get_or_insert((link.into(), 0)).1 += 1;
            }
        };
        let joined =
            piece.fragment.map(|fragment| self.fragments.push(self.time, &piece, fragment));
        let udp = match &joined {
            Some(Some(whole)) => whole,
            Some(None) => return,
            None => piece.bytes,
        };
        if let Some(&[_, _, p0, p1, l0, l1, _, _]) = udp.first_chunk()
            && let Some(payload) = udp.get(8..u16::from_be_bytes([l0, l1]).into())
        {
            let destination = SocketAddr::new(piece.destination, u16::from_be_bytes([p0, p1]));
            let whole = Datagram::new(piece.source, destination, payload);
            deliver(self.time, self.splitter.split(self.time, whole));
        }
    }
}
