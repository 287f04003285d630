use std::io;
use std::net::{IpAddr, SocketAddr, SocketAddrV6};

use quinn_udp::{Transmit, UdpSocketState};
use socket2::{Domain, Socket, Type};
use tokio::io::Interest;
use tokio::net::UdpSocket;

use crate::{Error, Interface};

/// What one send call can carry.
const MAX_BATCH_BYTES: usize = 65_000;

/// Sends multicast datagrams through one interface.
///
/// Datagrams that are due together go in one system call where the system can segment them
/// (UDP GSO), and one by one where it cannot. Nothing waits for a batch to fill.
#[derive(Debug)]
pub struct MulticastSender {
    socket: UdpSocket,
    state: UdpSocketState,
    source: SocketAddr,
    on_loopback: bool,
    buffer: Vec<u8>,
    /// The datagrams in `buffer`: all of this destination and size, but for a shorter last one.
    batch: Option<(SocketAddr, usize)>,
    may_segment: bool,
}

/// What one [`MulticastSender::send_all`] has sent.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Sent {
    /// How many.
    pub datagrams: usize,
    /// Their UDP payload.
    pub bytes: usize,
}

impl MulticastSender {
    /// A socket for IPv4 or IPv6 groups, whose datagrams pass `hops - 1` routers.
    /// Call it inside a tokio runtime.
    ///
    /// # Errors
    /// If the interface has no such address, or the system refuses.
    pub fn open(interface: &Interface, ipv6: bool, hops: u8) -> Result<Self, Error> {
        let source = interface.address(ipv6)?;
        let open = || {
            let socket =
                Socket::new(if ipv6 { Domain::IPV6 } else { Domain::IPV4 }, Type::DGRAM, None)?;
            match source {
                IpAddr::V4(address) => {
                    socket.bind(&SocketAddr::new(source, 0).into())?;
                    socket.set_multicast_if_v4(&address)?;
                    socket.set_multicast_ttl_v4(hops.into())?;
                }
                IpAddr::V6(address) => {
                    socket.bind(&SocketAddrV6::new(address, 0, 0, interface.index).into())?;
                    socket.set_multicast_if_v6(interface.index)?;
                    socket.set_multicast_hops_v6(hops.into())?;
                }
            }
            let state = UdpSocketState::new((&socket).into())?;
            let socket = UdpSocket::from_std(socket.into())?;
            Ok((SocketAddr::new(source, socket.local_addr()?.port()), socket, state))
        };
        let (source, socket, state) =
            open().map_err(Error::socket(format!("send on {interface}")))?;
        let on_loopback = interface.is_loopback();
        Ok(Self {
            socket,
            state,
            source,
            on_loopback,
            buffer: Vec::new(),
            batch: None,
            may_segment: true,
        })
    }

    /// The address and port that its datagrams come from.
    pub const fn source(&self) -> SocketAddr {
        self.source
    }

    /// Sends the datagrams that `next` appends to the buffer it is given, until it returns no
    /// destination.
    ///
    /// # Errors
    /// If the system refuses a datagram. That one and its batch are dropped.
    pub async fn send_all(
        &mut self,
        mut next: impl FnMut(&mut Vec<u8>) -> Option<SocketAddr>,
    ) -> Result<Sent, Error> {
        let (mut datagrams, mut bytes) = (0, 0);
        // What a cancelled call has left is stale by now.
        self.buffer.clear();
        self.batch = None;
        loop {
            let start = self.buffer.len();
            let Some(destination) = next(&mut self.buffer) else { break };
            let length = self.buffer.len() - start;
            (datagrams, bytes) = (datagrams + 1, bytes + length);
            let joins = self.batch.is_some_and(|(to, size)| {
                to == destination
                    && (1..=size).contains(&length)
                    && start.is_multiple_of(size)
                    && start / size < self.state.max_gso_segments()
                    && start + length <= MAX_BATCH_BYTES
            });
            if !joins {
                self.flush(start).await?;
                self.batch = Some((destination, length));
            }
        }
        self.flush(self.buffer.len()).await?;
        Ok(Sent { datagrams, bytes })
    }

    /// Sends the first `length` bytes of the buffer, which are the batch.
    async fn flush(&mut self, length: usize) -> Result<(), Error> {
        let Some((destination, size)) = self.batch.take() else { return Ok(()) };
        let contents = &self.buffer[..length];
        let is_batch = length > size;
        let sent_whole = is_batch
            && self.may_segment
            && self.send(destination, contents, Some(size)).await.is_ok();
        if !sent_whole {
            for datagram in contents.chunks(size.max(1)) {
                self.send(destination, datagram, None)
                    .await
                    .map_err(|cause| self.refusal(destination, cause))?;
            }
            // Only now is it clear that segmentation was at fault, and not the link.
            self.may_segment &= !is_batch;
        }
        self.buffer.drain(..length);
        Ok(())
    }

    async fn send(
        &self,
        destination: SocketAddr,
        contents: &[u8],
        segment_size: Option<usize>,
    ) -> io::Result<()> {
        let transmit = Transmit { destination, ecn: None, contents, segment_size, src_ip: None };
        self.socket
            .async_io(Interest::WRITABLE, || self.state.try_send((&self.socket).into(), &transmit))
            .await
    }

    fn refusal(&self, destination: SocketAddr, cause: io::Error) -> Error {
        let lacks_route = self.on_loopback
            && destination.is_ipv6()
            && cause.kind() == io::ErrorKind::NetworkUnreachable;
        let hint = if lacks_route {
            "; Linux routes no IPv6 multicast on loopback until `ip -6 route add local ff00::/8 dev lo table local`"
        } else {
            ""
        };
        Error::Socket { action: format!("send to {destination}"), cause, hint }
    }
}
