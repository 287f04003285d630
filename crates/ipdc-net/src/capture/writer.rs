use std::io::{self, Write};
use std::net::IpAddr;
use std::time::Duration;

use ipdc_wire::{Datagram, Timestamp};
use pcap_file::Endianness;
use pcap_file::pcap::{PcapHeader, PcapPacket, PcapWriteError, PcapWriter};
use pnet::packet::ip::IpNextHeaderProtocols::Udp;
use pnet::packet::util;

use crate::Error;

/// A locally administered address.
const SOURCE_MAC: [u8; 6] = [2, 0, 0, 0, 0, 1];
const SOURCE_PORT: u16 = 49_152;

/// Writes datagrams as a little-endian pcap file of Ethernet frames.
#[derive(Debug)]
pub struct CaptureWriter<W: Write> {
    writer: PcapWriter<W>,
    frame: Vec<u8>,
    next_id: u16,
}

impl<W: Write> CaptureWriter<W> {
    /// Writes the file header.
    ///
    /// # Errors
    /// If `output` fails.
    pub fn new(output: W) -> Result<Self, Error> {
        let header = PcapHeader {
            endianness: Endianness::Little,
            snaplen: 1 << 18,
            ..PcapHeader::default()
        };
        Ok(Self {
            writer: PcapWriter::with_header(output, header).map_err(io_error)?,
            frame: Vec::new(),
            next_id: 0,
        })
    }

    /// Writes one datagram.
    ///
    /// # Errors
    /// If `output` fails, or the datagram or its time cannot be put in a pcap file.
    pub fn write(&mut self, time: Timestamp, datagram: Datagram<'_>) -> Result<(), Error> {
        let invalid = |cause| io::Error::new(io::ErrorKind::InvalidInput, cause);
        let udp_length = u16::try_from(datagram.payload.len() + 28)
            .map_err(|_| invalid("the datagram is too long"))?
            - 20;
        let frame = &mut self.frame;
        frame.clear();
        let udp_checksum: &dyn Fn(&[u8]) -> u16 = match (datagram.source, datagram.destination.ip())
        {
            (IpAddr::V4(source), IpAddr::V4(group)) => {
                let [_, b, c, d] = group.octets();
                frame.extend(
                    [1, 0, 0x5E, b & 0x7F, c, d]
                        .iter()
                        .chain(&SOURCE_MAC)
                        .chain(&[0x08, 0x00, 0x45, 0]),
                );
                frame.extend(
                    [udp_length + 20, self.next_id].iter().flat_map(|word| word.to_be_bytes()),
                );
                frame.extend(
                    [0x40, 0, 1, Udp.0, 0, 0].iter().chain(&source.octets()).chain(&group.octets()),
                );
                let checksum = util::checksum(&frame[14..], 5);
                frame[24..26].copy_from_slice(&checksum.to_be_bytes());
                self.next_id = self.next_id.wrapping_add(1);
                &move |udp| util::ipv4_checksum(udp, 3, &[], &source, &group, Udp)
            }
            (IpAddr::V6(source), IpAddr::V6(group)) => {
                frame.extend(
                    [0x33, 0x33]
                        .iter()
                        .chain(&group.octets()[12..])
                        .chain(&SOURCE_MAC)
                        .chain(&[0x86, 0xDD, 0x60, 0, 0, 0]),
                );
                frame.extend(
                    udp_length
                        .to_be_bytes()
                        .iter()
                        .chain(&[Udp.0, 1])
                        .chain(&source.octets())
                        .chain(&group.octets()),
                );
                &move |udp| util::ipv6_checksum(udp, 3, &[], &source, &group, Udp)
            }
            _ => return Err(invalid("source and destination differ in IP version").into()),
        };
        let udp_at = frame.len();
        frame.extend(
            [SOURCE_PORT, datagram.destination.port(), udp_length, 0]
                .iter()
                .flat_map(|word| word.to_be_bytes()),
        );
        frame.extend_from_slice(datagram.payload);
        // Zero would mean "no checksum" (RFC 768).
        let checksum =
            Some(udp_checksum(&frame[udp_at..])).filter(|&sum| sum != 0).unwrap_or(0xFFFF);
        frame[udp_at + 6..][..2].copy_from_slice(&checksum.to_be_bytes());

        let since_1970: Duration = time.since(Timestamp::default());
        let packet = PcapPacket::new(since_1970, frame.len() as u32, &frame[..])
            .map_err(io::Error::other)?;
        self.writer.write_packet(&packet).map_err(io_error)?;
        Ok(())
    }

    /// Flushes, and returns the output.
    ///
    /// # Errors
    /// If `output` fails.
    pub fn finish(self) -> Result<W, Error> {
        let mut output = self.writer.into_inner();
        output.flush()?;
        Ok(output)
    }
}

fn io_error(error: PcapWriteError) -> io::Error {
    match error {
        PcapWriteError::Io(cause) | PcapWriteError::FieldWriteFailed(_, cause) => cause,
        other => io::Error::other(other),
    }
}
