use std::collections::BTreeSet;
use std::io::{self, IoSliceMut};
use std::net::{IpAddr, SocketAddr, SocketAddrV6};
use std::task::{Context, Poll};

use ipdc_wire::{Datagram, Group};
use quinn_udp::{RecvMeta, UdpSocketState};
use socket2::{Domain, Socket, Type};
use tokio::io::Interest;
use tokio::net::UdpSocket;

use super::join::join;
use crate::{Error, Interface};

/// The most that one read returns: a datagram, or several that the system has joined (UDP GRO).
const SLOT: usize = 1 << 16;
/// Reads in one system call.
const SLOTS: usize = 8;
/// Asked of the system, which may grant less. It rides out a burst while the application is busy.
const SOCKET_BUFFER: usize = 4 << 20;

/// Receives any number of multicast groups on one interface.
#[derive(Debug)]
pub struct MulticastReceiver {
    pub(crate) interface: Interface,
    members: Vec<Member>,
    /// Which socket is read first next time, so that a busy group starves no other.
    turn: usize,
    buffer: Vec<u8>,
}

/// One socket for each address, however many sources it is wanted from.
#[derive(Debug)]
struct Member {
    address: SocketAddr,
    sources: BTreeSet<Option<IpAddr>>,
    socket: UdpSocket,
    state: UdpSocketState,
}

impl MulticastReceiver {
    /// A receiver that has joined nothing.
    pub fn new(interface: Interface) -> Self {
        Self { interface, members: Vec::new(), turn: 0, buffer: vec![0; SLOTS * SLOT] }
    }

    /// Joins a group, from its source only if it has one. A unicast address is just listened on.
    /// The interface needs no address of its own. Call it inside a tokio runtime.
    ///
    /// # Errors
    /// If the system refuses.
    pub fn join(&mut self, group: Group) -> Result<(), Error> {
        self.change(group, |sources| sources.insert(group.source))
    }

    /// Leaves a group.
    ///
    /// # Errors
    /// If the system refuses to join again the sources that remain.
    pub fn leave(&mut self, group: Group) -> Result<(), Error> {
        self.change(group, |sources| sources.remove(&group.source))
    }

    /// Waits for datagrams, and hands over those that one read brings. Cancelling it loses none.
    ///
    /// # Errors
    /// If a socket fails.
    pub async fn receive(&mut self, mut deliver: impl FnMut(Datagram<'_>)) -> Result<(), Error> {
        self.receive_from(|_, datagram| deliver(datagram)).await
    }

    /// The same, with the address and port that each has come from.
    ///
    /// # Errors
    /// If a socket fails.
    pub async fn receive_from(
        &mut self,
        mut deliver: impl FnMut(SocketAddr, Datagram<'_>),
    ) -> Result<(), Error> {
        std::future::poll_fn(|context| self.poll_receive(context, &mut deliver))
            .await
            .map_err(Error::socket("receive"))
    }

    pub(crate) fn leave_all(&mut self) {
        self.members.clear();
    }

    pub(crate) fn poll_receive(
        &mut self,
        context: &mut Context<'_>,
        deliver: &mut impl FnMut(SocketAddr, Datagram<'_>),
    ) -> Poll<io::Result<()>> {
        for _ in 0..self.members.len() {
            self.turn = (self.turn + 1) % self.members.len();
            let member = &self.members[self.turn];
            while member.socket.poll_recv_ready(context)?.is_ready() {
                match member.read(&mut self.buffer, self.interface.index, deliver) {
                    Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
                    outcome => return Poll::Ready(outcome),
                }
            }
        }
        Poll::Pending
    }

    /// A socket cannot mix any-source and source-specific joins, so a change opens a new one.
    fn change(
        &mut self,
        group: Group,
        change: impl FnOnce(&mut BTreeSet<Option<IpAddr>>) -> bool,
    ) -> Result<(), Error> {
        let held = self.members.iter().position(|member| member.address == group.address);
        let mut sources = held.map(|index| self.members[index].sources.clone()).unwrap_or_default();
        if !change(&mut sources) {
            return Ok(());
        }
        if !sources.is_empty() {
            self.members.push(Member::open(group, sources, &self.interface)?);
        }
        held.map(|index| self.members.remove(index));
        Ok(())
    }
}

impl Member {
    fn open(
        group: Group,
        sources: BTreeSet<Option<IpAddr>>,
        interface: &Interface,
    ) -> Result<Self, Error> {
        let address = group.address;
        let open = || {
            let socket = Socket::new(Domain::for_address(address), Type::DGRAM, None)?;
            socket.set_reuse_address(true)?;
            // Too small a buffer is no reason not to listen.
            socket.set_recv_buffer_size(SOCKET_BUFFER).ok();
            // Bound to the group, so that it hears no other group on the same port.
            let local = match address {
                SocketAddr::V6(v6) => {
                    SocketAddrV6::new(*v6.ip(), v6.port(), 0, interface.index).into()
                }
                SocketAddr::V4(_) => address,
            };
            socket.bind(&local.into())?;
            // Any source sorts first, and makes the others needless.
            let wanted = if sources.first() == Some(&None) { 1 } else { sources.len() };
            for source in sources.iter().take(wanted).filter(|_| address.ip().is_multicast()) {
                join(&socket, address.ip(), *source, interface.index)?;
            }
            let state = UdpSocketState::new((&socket).into())?;
            Ok((UdpSocket::from_std(socket.into())?, state))
        };
        let (socket, state) =
            open().map_err(Error::socket(format!("join {group} on {interface}")))?;
        Ok(Self { address, sources, socket, state })
    }

    fn read(
        &self,
        buffer: &mut [u8],
        interface: u32,
        deliver: &mut impl FnMut(SocketAddr, Datagram<'_>),
    ) -> io::Result<()> {
        let mut chunks = buffer.chunks_mut(SLOT);
        let mut slots: [IoSliceMut<'_>; SLOTS] =
            std::array::from_fn(|_| IoSliceMut::new(chunks.next().unwrap_or_default()));
        let mut metas = [RecvMeta::default(); SLOTS];
        let count = self.socket.try_io(Interest::READABLE, || {
            self.state.recv((&self.socket).into(), &mut slots, &mut metas)
        })?;
        for (slot, meta) in slots.iter().zip(&metas).take(count) {
            // Linux also hands over what other programs have joined on other interfaces.
            if !self.address.ip().is_multicast()
                || meta.interface_index.is_none_or(|index| index == interface)
            {
                let payloads = slot[..meta.len].chunks(meta.stride.max(1));
                payloads.for_each(|payload| {
                    deliver(meta.addr, Datagram::new(meta.addr.ip(), self.address, payload))
                });
            }
        }
        Ok(())
    }
}
