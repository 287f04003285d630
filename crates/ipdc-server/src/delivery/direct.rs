//! Straight to where a handset listens: a frame as one datagram, or as one line on TCP.

use std::io;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::time::Duration;

use ipdc_push::Members;
use ipdc_push::aoi::{ChannelType, Frame, Operation, Reply};
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::{TcpStream, UdpSocket};

/// A radio takes up to two seconds to come out of idle. More would hold up the next channel.
pub(crate) const TIMEOUT: Duration = Duration::from_secs(3);
const MAX_RESPONSE: usize = 2048;

pub(crate) fn wake_up_call() -> Frame {
    Frame::Request(None, Operation::WakeUp, Members::default())
}

/// The address to bind for sending to `destination`.
pub(crate) fn any_address(destination: SocketAddr) -> SocketAddr {
    if destination.is_ipv4() {
        (Ipv4Addr::UNSPECIFIED, 0).into()
    } else {
        (Ipv6Addr::UNSPECIFIED, 0).into()
    }
}

/// The handset's response, or 200 for a frame that wants none, or else 503 and the cause.
pub(crate) async fn send(channel_type: ChannelType, to: SocketAddr, frame: &Frame) -> Reply {
    let (line, wants_response) =
        (format!("{frame}\n"), matches!(frame, Frame::Request(Some(_), ..)));
    let exchange = async {
        let mut response = Vec::with_capacity(MAX_RESPONSE);
        if channel_type == ChannelType::Udp {
            let socket = UdpSocket::bind(any_address(to)).await?;
            socket.connect(to).await?;
            socket.send(line.as_bytes()).await?;
            if wants_response {
                socket.recv_buf(&mut response).await?;
            }
        } else {
            let mut stream = TcpStream::connect(to).await?;
            stream.write_all(line.as_bytes()).await?;
            if wants_response {
                BufReader::new(stream.take(MAX_RESPONSE as u64))
                    .read_until(b'\n', &mut response)
                    .await?;
            }
        }
        io::Result::Ok(response)
    };
    match tokio::time::timeout(TIMEOUT, exchange).await {
        Ok(Ok(_)) if !wants_response => Reply::ok(),
        Ok(Ok(response)) => match Frame::parse(&String::from_utf8_lossy(&response)) {
            // Only its code is passed on, so that nothing can be read off a port by this.
            Frame::Response(_, reply) if reply.is_success() => Reply::accepted(),
            Frame::Response(_, reply) if (400..=503).contains(&reply.code) => {
                Reply::new(reply.code, "the client has refused it")
            }
            _ => Reply::new(503, "the client's answer is no response"),
        },
        Ok(Err(error)) => Reply::new(503, error),
        Err(_) => Reply::new(503, "the client does not answer"),
    }
}
