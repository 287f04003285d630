use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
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

    /// Reads a pipe, a device, or with `-` standard input. Of a file it reads the last 16 MiB, and then what is added, also after
    /// the file has been emptied or replaced.
    ///
    /// # Errors
    /// If there is no such file.
    pub fn read(path: &Path) -> Result<Self, Error> {
        if path == Path::new("-") {
            return Self::from_reader(io::stdin());
        }
        let (found, path) = (path.metadata()?, path.to_owned());
        if !found.is_file() {
            // A named pipe opens only when it has a writer.
            return Self::spawn(move || File::open(path));
        }
        let mut file = File::open(&path)?;
        file.seek(SeekFrom::Start(found.len().saturating_sub(TAIL)))?;
        Self::from_reader(GrowingFile { file, path })
    }

    /// Reads anything that blocks until it has bytes.
    ///
    /// # Errors
    /// If no thread can be started.
    pub fn from_reader(reader: impl Read + Send + 'static) -> Result<Self, Error> {
        Self::spawn(|| Ok(reader))
    }

    fn spawn<R: Read>(
        open: impl FnOnce() -> io::Result<R> + Send + 'static,
    ) -> Result<Self, Error> {
        let (pieces, queue) = mpsc::channel(16);
        std::thread::Builder::new().name("transport stream".to_owned()).spawn(move || {
            if let Err(error) = open().and_then(|reader| read_pieces(reader, &pieces)) {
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

fn read_pieces(
    mut reader: impl Read,
    pieces: &mpsc::Sender<io::Result<Vec<u8>>>,
) -> io::Result<()> {
    let mut buffer = vec![0; READ_SIZE];
    while !pieces.is_closed() {
        match reader.read(&mut buffer) {
            Ok(0) => break,
            Ok(count) => drop(pieces.blocking_send(Ok(buffer[..count].to_vec()))),
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
    Ok(())
}

/// A file that has no end. Where it has nothing yet, a read waits a moment and says that it is to be tried again.
struct GrowingFile {
    file: File,
    path: PathBuf,
}

impl Read for GrowingFile {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if let count @ 1.. = self.file.read(buffer)? {
            return Ok(count);
        }
        let is_other = self.file.metadata()?.len() < self.file.stream_position()?
            || !super::is_at(&self.file, &self.path);
        if is_other && let Ok(file) = File::open(&self.path) {
            self.file = file;
        }
        std::thread::sleep(FOLLOW_INTERVAL);
        Err(io::ErrorKind::Interrupted.into())
    }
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
