use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::net::SocketAddr;
use std::path::Path;
use std::time::Duration;

use tokio::sync::mpsc;

use crate::{Error, Group, Interface, LinkEvent, LinkReceiver};

const READ_SIZE: usize = 64 << 10;
/// How much of a file's end is read before what is added to it.
const TAIL: u64 = 16 << 20;
/// How often the end of a file is looked at.
const FOLLOW_INTERVAL: Duration = Duration::from_millis(20);

/// The bytes of a live transport stream, as a tuner's tools give them.
#[derive(Debug)]
pub struct TransportStreamInput(Source);

#[derive(Debug)]
enum Source {
    Socket(Box<LinkReceiver>),
    /// A thread reads it, since that may block.
    File(mpsc::Receiver<io::Result<Vec<u8>>>),
}

impl TransportStreamInput {
    /// Listens on an address, or joins a group on `interface`, for packets in UDP or in RTP. Call it inside a tokio runtime.
    ///
    /// # Errors
    /// If the system refuses.
    pub fn listen(address: SocketAddr, interface: Interface) -> Result<Self, Error> {
        let mut socket = LinkReceiver::new(interface);
        socket.join(Group::new(address))?;
        Ok(Self(Source::Socket(Box::new(socket))))
    }

    /// Reads a pipe, a device, or with `-` standard input. Of a file it reads the last 16 MiB, and then what is added.
    ///
    /// # Errors
    /// If there is no such file.
    pub fn read(path: &Path) -> Result<Self, Error> {
        let length = match path.to_str() {
            Some("-") => None,
            _ => Some(path.metadata()?).filter(|each| each.is_file()).map(|each| each.len()),
        };
        let ((pieces, queue), path) = (mpsc::channel(16), path.to_owned());
        std::thread::Builder::new().name("transport stream".to_owned()).spawn(move || {
            if let Err(error) = read_pieces(&path, length, &pieces) {
                pieces.blocking_send(Err(error)).ok();
            }
        })?;
        Ok(Self(Source::File(queue)))
    }

    /// Waits for bytes, and hands them over. False once a pipe has been closed. Cancelling it loses nothing.
    ///
    /// # Errors
    /// If reading fails, or the interface goes down. A socket goes on when that is back.
    pub async fn receive(&mut self, mut deliver: impl FnMut(&[u8])) -> Result<bool, Error> {
        match &mut self.0 {
            Source::Socket(socket) => match socket
                .receive_from(|_, datagram| deliver(without_rtp(datagram.payload)))
                .await
            {
                Some(LinkEvent::Down(error)) => Err(error),
                _ => Ok(true),
            },
            Source::File(queue) => {
                let Some(piece) = queue.recv().await else { return Ok(false) };
                deliver(&piece?);
                Ok(true)
            }
        }
    }
}

/// `length` is that of a regular file.
fn read_pieces(
    path: &Path,
    length: Option<u64>,
    pieces: &mpsc::Sender<io::Result<Vec<u8>>>,
) -> io::Result<()> {
    let mut input: Box<dyn Read> = if path == Path::new("-") {
        Box::new(io::stdin())
    } else {
        let mut file = File::open(path)?;
        if let Some(length) = length {
            file.seek(SeekFrom::Start(length.saturating_sub(TAIL)))?;
        }
        Box::new(file)
    };
    let mut buffer = vec![0; READ_SIZE];
    while !pieces.is_closed() {
        match input.read(&mut buffer) {
            Ok(0) if length.is_some() => std::thread::sleep(FOLLOW_INTERVAL),
            Ok(0) => break,
            Ok(count) => drop(pieces.blocking_send(Ok(buffer[..count].to_vec()))),
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
    Ok(())
}

/// The packets of a datagram. A packet begins with 0x47, which no RTP header does (RFC 3550, 5.1).
fn without_rtp(datagram: &[u8]) -> &[u8] {
    let payload = || {
        let first = *datagram.first().filter(|&&first| first >> 6 == 2)?;
        let mut rest = datagram.get(12 + 4 * usize::from(first & 0x0F)..)?;
        if first & 0x10 != 0 {
            let [_, _, high, low] = *rest.first_chunk()?;
            rest = rest.get(4 + 4 * usize::from(u16::from_be_bytes([high, low]))..)?;
        }
        let padding = if first & 0x20 != 0 { usize::from(*rest.last()?) } else { 0 };
        rest.get(..rest.len().checked_sub(padding)?).filter(|packets| packets.starts_with(&[0x47]))
    };
    payload().unwrap_or(datagram)
}

#[test]
fn an_rtp_header_is_taken_off_with_its_sources_extension_and_padding() {
    let packets = [0x47, 1, 2, 3];
    let plain = [&[0x80, 33][..], &[0; 10], &packets].concat();
    let full = [&[0xB1, 33][..], &[0; 14], &[0, 0, 0, 1, 9, 9, 9, 9], &packets, &[0, 2]].concat();
    for datagram in [&packets[..], &plain, &full] {
        assert_eq!(without_rtp(datagram), packets);
    }
    // The middle of a packet, from a tool that cuts the stream anywhere.
    assert_eq!(without_rtp(&[0x80; 40]), [0x80; 40]);
}
