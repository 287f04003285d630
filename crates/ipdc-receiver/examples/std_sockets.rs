//! Prints alerts from loopback, with nothing but the standard library around the receiver.

use std::net::{Ipv4Addr, SocketAddr, UdpSocket};
use std::sync::mpsc;
use std::time::{Duration, SystemTime};

use ipdc_receiver::{Config, Datagram, EventKind, Receiver, State, Timestamp};

fn main() -> std::io::Result<()> {
    let (now, (arrive, arrived)) = (|| Timestamp::from(SystemTime::now()), mpsc::sync_channel(64));
    let mut receiver = Receiver::new(Config::new(), now());
    loop {
        while let Some(event) = receiver.poll_event() {
            match event.kind {
                EventKind::Join(group) => listen(group.address, arrive.clone())?,
                EventKind::Active(message) | EventKind::Restored(message, State::Active) => {
                    println!("show {:?}", message.payload.as_ref().and_then(|part| part.summary()))
                }
                EventKind::Cancelled(message, _) | EventKind::Removed(message, _) => {
                    println!("hide {}", message.key)
                }
                _ => {}
            }
        }
        match arrived
            .recv_timeout(receiver.poll_timeout().map_or(Duration::MAX, |due| due.since(now())))
        {
            Ok((from, to, bytes)) => {
                receiver.handle_datagram(now(), Datagram::new(from.ip(), to, &bytes))
            }
            Err(_) => receiver.handle_timeout(now()),
        }
    }
}

fn listen(
    group: SocketAddr,
    arrive: mpsc::SyncSender<(SocketAddr, SocketAddr, Vec<u8>)>,
) -> std::io::Result<()> {
    let SocketAddr::V4(address) = group else { return Ok(()) };
    let (socket, mut buffer) = (UdpSocket::bind(group)?, vec![0; 65_536]);
    socket.join_multicast_v4(address.ip(), &Ipv4Addr::LOCALHOST)?;
    std::thread::spawn(move || {
        while socket.recv_from(&mut buffer).is_ok_and(|(length, from)| {
            arrive.send((from, group, buffer[..length].to_vec())).is_ok()
        }) {}
    });
    Ok(())
}
