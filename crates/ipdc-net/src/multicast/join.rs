//! Joins name the interface by its index, so that it needs no address of its own.

use std::io;
use std::net::IpAddr;

use socket2::{InterfaceIndexOrAddress, Socket};

/// Joins `group` on the interface with this index, from `source` only if there is one.
pub(super) fn join(
    socket: &Socket,
    group: IpAddr,
    source: Option<IpAddr>,
    interface: u32,
) -> io::Result<()> {
    match source {
        None => join_any_source(socket, group, interface),
        Some(source) if source.is_ipv4() == group.is_ipv4() => {
            join_source(socket, group, source, interface)
        }
        Some(_) => Err(io::Error::other("source and group differ in IP version")),
    }
}

fn join_any_source(socket: &Socket, group: IpAddr, interface: u32) -> io::Result<()> {
    match group {
        IpAddr::V4(group) => {
            socket.join_multicast_v4_n(&group, &InterfaceIndexOrAddress::Index(interface))
        }
        IpAddr::V6(group) => socket.join_multicast_v6(&group, interface),
    }
}

/// MCAST_JOIN_SOURCE_GROUP (RFC 3678, 5.1.2). socket2's `join_ssm_v4` takes no index, and it has
/// nothing for IPv6.
#[cfg(any(target_os = "linux", target_os = "android"))]
#[expect(unsafe_code, reason = "a socket option that no safe wrapper offers")]
fn join_source(socket: &Socket, group: IpAddr, source: IpAddr, interface: u32) -> io::Result<()> {
    use std::net::SocketAddr;
    use std::os::fd::AsRawFd;

    let storage = |ip| socket2::SockAddr::from(SocketAddr::new(ip, 0)).as_storage();
    /// `struct group_source_req`. socket2's storage is a transparent `sockaddr_storage`.
    #[repr(C)]
    struct Request(u32, socket2::SockAddrStorage, socket2::SockAddrStorage);
    let request = Request(interface, storage(group), storage(source));
    let level = if group.is_ipv4() { libc::IPPROTO_IP } else { libc::IPPROTO_IPV6 };
    let (value, length) = ((&raw const request).cast(), size_of::<Request>() as libc::socklen_t);
    // SAFETY: the descriptor is open, and `value` points to `length` bytes that outlive the call.
    let outcome = unsafe {
        libc::setsockopt(socket.as_raw_fd(), level, libc::MCAST_JOIN_SOURCE_GROUP, value, length)
    };
    if outcome == 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
}

/// Elsewhere the whole group is joined, and the receiver drops other sources itself.
#[cfg(not(any(target_os = "linux", target_os = "android")))]
fn join_source(socket: &Socket, group: IpAddr, _: IpAddr, interface: u32) -> io::Result<()> {
    match join_any_source(socket, group, interface) {
        // It has been joined for another source.
        Err(error) if error.kind() == io::ErrorKind::AddrInUse => Ok(()),
        outcome => outcome,
    }
}
