//! The socket or the file that a transport stream is written to.

use std::fs::File;
use std::io::{self, Read, Write};
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};
use std::os::fd::AsFd;
use std::path::Path;

use ipdc_headend::link::{self, Output};
use socket2::SockRef;

use crate::{Interface, Timestamp};

/// The payload type of an MPEG-2 transport stream (RFC 3551).
const MP2T: u8 = 33;

#[derive(Debug)]
pub(super) enum Sink {
    Socket { socket: UdpSocket, destination: SocketAddr, rtp: Option<Rtp> },
    File(File),
}

#[derive(Debug)]
pub(super) struct Rtp {
    sequence: u16,
    ssrc: u32,
}

impl Sink {
    /// Whether opening it waits for a reader, as that of a named pipe does.
    pub(super) fn may_wait(output: &Output) -> bool {
        matches!(output, Output::File(path) if path.metadata().is_ok_and(|each| !each.is_file() && !each.is_dir()))
    }

    pub(super) fn open(config: &link::Config) -> io::Result<Self> {
        let (destination, rtp) = match &config.output {
            Output::Udp(address) => (*address, None),
            Output::Rtp(address) => {
                (*address, Some(Rtp { sequence: fastrand::u16(..), ssrc: fastrand::u32(..) }))
            }
            Output::File(path) => return open_file(path).map(Self::File),
            _ => return Err(io::ErrorKind::Unsupported.into()),
        };
        let socket = match destination {
            SocketAddr::V4(_) => UdpSocket::bind((Ipv4Addr::UNSPECIFIED, 0))?,
            SocketAddr::V6(_) => UdpSocket::bind((Ipv6Addr::UNSPECIFIED, 0))?,
        };
        if destination.ip().is_multicast() {
            let interface: Interface = config.interface.parse().map_err(io::Error::other)?;
            let options = SockRef::from(&socket);
            match interface.address(destination.is_ipv6()).map_err(io::Error::other)? {
                std::net::IpAddr::V4(address) => {
                    options.set_multicast_if_v4(&address)?;
                    options.set_multicast_ttl_v4(config.ttl.into())?;
                }
                std::net::IpAddr::V6(_) => {
                    options.set_multicast_if_v6(interface.index)?;
                    options.set_multicast_hops_v6(config.ttl.into())?;
                }
            }
        }
        Ok(Self::Socket { socket, destination, rtp })
    }

    /// Whether it is a recording that has been renamed or deleted, so that a new one is to be begun.
    pub(super) fn has_been_moved(&self, output: &Output) -> bool {
        matches!((self, output), (Self::File(file), Output::File(path)) if path != Path::new("-") && !super::is_at(file, path))
    }

    /// `time` is that of the first packet.
    pub(super) fn write(&mut self, time: Timestamp, packets: &[u8]) -> io::Result<()> {
        match self {
            Self::File(file) => file.write_all(packets),
            Self::Socket { socket, destination, rtp: None } => {
                socket.send_to(packets, *destination).map(drop)
            }
            Self::Socket { socket, destination, rtp: Some(Rtp { sequence, ssrc }) } => {
                *sequence = sequence.wrapping_add(1);
                // Its clock runs at 90 kHz (RFC 2250, 2).
                let ticks = (i128::from(time.unix_nanos()) * 9 / 100_000) as u32;
                let datagram = [
                    &[0x80, MP2T][..],
                    &sequence.to_be_bytes(),
                    &ticks.to_be_bytes(),
                    &ssrc.to_be_bytes(),
                    packets,
                ]
                .concat();
                socket.send_to(&datagram, *destination).map(drop)
            }
        }
    }
}

/// A file is added to, so that a restart loses nothing of a recording.
fn open_file(path: &Path) -> io::Result<File> {
    if path == Path::new("-") {
        // Not through `Stdout`, which buffers by lines.
        return Ok(io::stdout().as_fd().try_clone_to_owned()?.into());
    }
    if path.is_file() {
        let mut start = Vec::new();
        File::open(path)?.take(4096).read_to_end(&mut start)?;
        if !start.is_empty() && !link::is_transport_stream(&start) {
            return Err(io::Error::other(
                "it exists and is no transport stream, so nothing is added to it",
            ));
        }
    }
    File::options().append(true).create(true).open(path)
}
