//! The channels on which the server comes to the client (6.2.1).

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use ipdc_push::aoi::{ChannelType, Frame};
use ipdc_wire::Limits;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::{TcpListener, TcpStream, UdpSocket};
use tokio::task::JoinSet;

use super::inbox::Inbox;
use crate::Error;
use crate::pushes::{Pushes, bind_udp};

const MAX_FRAME: usize = 64 << 10;
const MAX_CALLERS: usize = 16;
const REQUEST_TIMEOUT: Duration = Duration::from_secs(5);

/// Returns the address that it listens on.
pub(super) fn spawn(
    tasks: &mut JoinSet<()>,
    channel_type: ChannelType,
    listen: SocketAddr,
    inbox: Arc<Inbox>,
) -> Result<SocketAddr, Error> {
    if channel_type == ChannelType::Tcp {
        let bind = || {
            let listener = std::net::TcpListener::bind(listen)?;
            listener.set_nonblocking(true)?;
            listener
                .local_addr()
                .and_then(|address| Ok((TcpListener::from_std(listener)?, address)))
        };
        let (listener, address) =
            bind().map_err(|error| Error::Push(format!("{listen}: {error}")))?;
        tasks.spawn(by_tcp(listener, inbox));
        return Ok(address);
    }
    let (socket, address) = bind_udp(listen)?;
    match channel_type {
        ChannelType::Sms => tasks.spawn(by_sms(Pushes::new(socket, true), inbox)),
        _ => tasks.spawn(by_udp(socket, inbox)),
    };
    Ok(address)
}

async fn by_udp(socket: UdpSocket, inbox: Arc<Inbox>) {
    let mut buffer = vec![0; MAX_FRAME];
    loop {
        if let Ok((length, sender)) = socket.recv_from(&mut buffer).await
            && let Some(response) = inbox.take_from_outside(&buffer[..length])
        {
            socket.send_to(response.to_string().as_bytes(), sender).await.ok();
        }
    }
}

async fn by_sms(mut pushes: Pushes, inbox: Arc<Inbox>) {
    let mut limits = Limits::default();
    limits.object_size = MAX_FRAME;
    loop {
        if let Some(push) = pushes.next().await.ok().filter(Frame::is_in) {
            inbox.take_from_outside(&push.content(&limits).unwrap_or_default());
        }
    }
}

async fn by_tcp(listener: TcpListener, inbox: Arc<Inbox>) {
    let mut callers = JoinSet::new();
    loop {
        tokio::select! {
            accepted = listener.accept(), if callers.len() < MAX_CALLERS => match accepted {
                Ok((stream, _)) => _ = callers.spawn(tokio::time::timeout(REQUEST_TIMEOUT, answer(stream, inbox.clone()))),
                Err(_) => tokio::time::sleep(Duration::from_millis(100)).await,
            },
            Some(_) = callers.join_next() => {}
        }
    }
}

async fn answer(mut stream: TcpStream, inbox: Arc<Inbox>) -> std::io::Result<()> {
    let mut line = Vec::new();
    BufReader::new((&mut stream).take(MAX_FRAME as u64)).read_until(b'\n', &mut line).await?;
    match inbox.take_from_outside(&line) {
        Some(response) => stream.write_all(format!("{response}\n").as_bytes()).await,
        None => Ok(()),
    }
}
