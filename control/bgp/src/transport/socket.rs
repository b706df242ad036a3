//! Makes TCP sockets with the options that BGP wants.

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::os::fd::AsRawFd;

use plait_config::Neighbor;
use plait_net::{IpNet, VrfId, host_prefix};
use socket2::{Domain, Socket};
use tokio::net::{TcpSocket, TcpStream};

use super::{Opener, options};

/// DSCP CS6, network control.
const TRAFFIC_CLASS: u32 = 0xc0;
/// Whatever the kernel holds unsent lies ahead of the next mass withdrawal.
const UNSENT_BYTES: u32 = 16 << 10;
/// What a peer with TTL security counts down from.
const TTL: u32 = 255;

/// Accepted sockets inherit all these options from their listener.
pub(super) fn new_socket(open: &Opener, vrf: VrfId, address: IpAddr) -> io::Result<Socket> {
    let socket = open(vrf, Domain::for_address(SocketAddr::new(address, 0)))?;
    socket.set_nonblocking(true)?;
    socket.set_tcp_nodelay(true)?;
    socket.set_tcp_notsent_lowat(UNSENT_BYTES)?;
    if address.is_ipv4() {
        socket.set_tos_v4(TRAFFIC_CLASS)?;
        socket.set_ttl_v4(TTL)?;
        socket.set_freebind_v4(true)?;
    } else {
        socket.set_only_v6(true)?;
        socket.set_tclass_v6(TRAFFIC_CLASS)?;
        socket.set_unicast_hops_v6(TTL)?;
        socket.set_freebind_v6(true)?;
    }
    Ok(socket)
}

pub(super) fn set_password(
    socket: &impl AsRawFd,
    peers: IpNet,
    neighbor: &Neighbor,
) -> io::Result<()> {
    let Some(password) = &neighbor.password else { return Ok(()) };
    options::set_key(socket, peers, password.0.as_bytes()).map_err(|error| {
        let words = format!("cannot use the `password` of neighbor {}: {error}", neighbor.address);
        io::Error::new(error.kind(), words)
    })
}

/// `device` is the kernel's number for the neighbour's link.
pub(super) fn connect(
    open: &Opener,
    neighbor: &Neighbor,
    device: Option<u32>,
) -> impl Future<Output = io::Result<TcpStream>> + Send + use<> {
    let socket = new_socket(open, neighbor.vrf, neighbor.address).and_then(|socket| {
        set_password(&socket, host_prefix(neighbor.address), neighbor)?;
        if let Some(hops) = neighbor.ttl_security {
            options::limit_hops(&socket, neighbor.address.is_ipv4(), hops)?;
        }
        if let Some(source) = neighbor.source {
            socket.bind(&SocketAddr::new(source, 0).into())?;
        }
        Ok(socket)
    });
    let mut address = SocketAddr::new(neighbor.address, neighbor.port);
    if let SocketAddr::V6(v6) = &mut address {
        v6.set_scope_id(device.filter(|_| v6.ip().is_unicast_link_local()).unwrap_or(0));
    }
    async move { TcpSocket::from_std_stream(socket?.into()).connect(address).await }
}
