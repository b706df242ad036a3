//! Makes TCP sockets with the options that BGP wants.

use std::collections::BTreeSet;
use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use plait_config::{Bgp, Neighbor};
use plait_net::{IpNet, VrfId, host_prefix};
use socket2::{Domain, Socket};
use tokio::net::{TcpListener, TcpSocket, TcpStream};

use super::{Opener, options};

/// DSCP CS6, network control.
const TRAFFIC_CLASS: u32 = 0xc0;
/// Whatever the kernel holds unsent lies ahead of the next mass withdrawal.
const UNSENT_BYTES: u32 = 16 << 10;
/// What a peer with TTL security counts down from.
const TTL: u32 = 255;

/// Accepted sockets inherit all these options from their listener.
fn new_socket(open: &Opener, vrf: VrfId, address: IpAddr) -> io::Result<Socket> {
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

fn set_password(socket: &Socket, peers: IpNet, neighbor: &Neighbor) -> io::Result<()> {
    let Some(password) = &neighbor.password else { return Ok(()) };
    options::set_key(socket, peers, password.0.as_bytes()).map_err(|error| {
        let words = format!("cannot use the `password` of neighbor {}: {error}", neighbor.address);
        io::Error::new(error.kind(), words)
    })
}

/// A listener for each table and IP version that a neighbour has.
pub(super) fn listen(bgp: &Bgp, open: &Opener) -> io::Result<Vec<(VrfId, TcpListener)>> {
    let place = |neighbor: &Neighbor| match neighbor.address {
        IpAddr::V4(_) => (neighbor.vrf, IpAddr::from(Ipv4Addr::UNSPECIFIED)),
        IpAddr::V6(_) => (neighbor.vrf, Ipv6Addr::UNSPECIFIED.into()),
    };
    let mut listeners = Vec::new();
    for (vrf, any) in bgp.all().map(place).collect::<BTreeSet<_>>() {
        let socket = match new_socket(open, vrf, any) {
            Err(error) if error.raw_os_error() == Some(libc::EAFNOSUPPORT) => {
                tracing::warn!("BGP cannot listen on {any}: the kernel lacks that IP version");
                continue;
            }
            socket => socket?,
        };
        let single = bgp.neighbors.iter().map(|it| (host_prefix(it.address), it));
        let all = single.chain(bgp.ranges.iter().map(|range| (range.prefix, &range.settings)));
        for (peers, neighbor) in all.filter(|(_, neighbor)| place(neighbor) == (vrf, any)) {
            set_password(&socket, peers, neighbor)?;
            if neighbor.ttl_security.is_some() {
                options::save_syns(&socket)?;
            }
        }
        socket.set_reuse_address(true)?;
        let address = SocketAddr::new(any, bgp.port);
        socket.bind(&address.into()).and_then(|()| socket.listen(128)).map_err(|error| {
            let remedy = "choose a free port that this user may bind with `[bgp] port`";
            io::Error::new(
                error.kind(),
                format!("BGP cannot listen on {address}: {error}; {remedy}"),
            )
        })?;
        listeners.push((vrf, TcpListener::from_std(socket.into())?));
    }
    Ok(listeners)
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
