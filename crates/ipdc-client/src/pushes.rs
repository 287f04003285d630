//! The socket on which connectionless pushes arrive.

use std::net::SocketAddr;

use ipdc_push::{Push, sms, wsp};
use ipdc_wire::FormatError;
use tokio::net::UdpSocket;

use crate::Error;

/// Opens a socket of the current runtime, and tells the address that it got.
pub(crate) fn bind_udp(listen: SocketAddr) -> Result<(UdpSocket, SocketAddr), Error> {
    let bind = || {
        let socket = std::net::UdpSocket::bind(listen)?;
        socket.set_nonblocking(true)?;
        socket.local_addr().and_then(|address| Ok((UdpSocket::from_std(socket)?, address)))
    };
    bind().map_err(|error| Error::Push(format!("{listen}: {error}")))
}

#[derive(Debug)]
pub(crate) struct Pushes {
    socket: UdpSocket,
    /// Where each datagram is a short message's user data, and not a whole PDU.
    segments: Option<sms::Reassembler>,
    buffer: Vec<u8>,
}

impl Pushes {
    pub(crate) fn new(socket: UdpSocket, is_sms: bool) -> Self {
        Self { socket, segments: is_sms.then(Default::default), buffer: vec![0; 65_536] }
    }

    pub(crate) async fn next(&mut self) -> Result<Push, FormatError> {
        loop {
            let Ok(length) = self.socket.recv(&mut self.buffer).await else { continue };
            let pdu = match &mut self.segments {
                Some(segments) => segments.push(ipdc_net::now().wall(), &self.buffer[..length])?,
                None => Some(self.buffer[..length].to_vec()),
            };
            if let Some(pdu) = pdu {
                return wsp::parse(&pdu.into());
            }
        }
    }
}
