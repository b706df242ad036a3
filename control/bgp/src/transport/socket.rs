//! Makes TCP sockets with the options that BGP wants.

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use plait_config::{Bgp, Neighbor};
use socket2::{Domain, Socket, Type};
use tokio::net::{TcpListener, TcpSocket, TcpStream};

use super::md5;

/// DSCP CS6, network control.
const TRAFFIC_CLASS: u32 = 0xc0;
/// Whatever the kernel holds unsent lies ahead of the next mass withdrawal.
const UNSENT_BYTES: u32 = 16 << 10;

/// Accepted sockets inherit all these options from their listener.
fn new_socket(address: IpAddr) -> io::Result<Socket> {
    let domain = Domain::for_address(SocketAddr::new(address, 0));
    let socket = Socket::new(domain, Type::STREAM.nonblocking(), None)?;
    socket.set_tcp_nodelay(true)?;
    socket.set_tcp_notsent_lowat(UNSENT_BYTES)?;
    if address.is_ipv4() {
        socket.set_tos_v4(TRAFFIC_CLASS)?;
        socket.set_freebind_v4(true)?;
    } else {
        socket.set_only_v6(true)?;
        socket.set_tclass_v6(TRAFFIC_CLASS)?;
        socket.set_freebind_v6(true)?;
    }
    Ok(socket)
}

fn set_password(socket: &Socket, neighbor: &Neighbor) -> io::Result<()> {
    let Some(password) = &neighbor.password else { return Ok(()) };
    md5::set_key(socket, neighbor.address, password.0.as_bytes()).map_err(|error| {
        let words = format!("cannot use the `password` of neighbor {}: {error}", neighbor.address);
        io::Error::new(error.kind(), words)
    })
}

/// A listener for each IP version that a neighbour has.
pub(super) fn listen(bgp: &Bgp) -> io::Result<Vec<TcpListener>> {
    let mut listeners = Vec::new();
    for any in [IpAddr::from(Ipv4Addr::UNSPECIFIED), Ipv6Addr::UNSPECIFIED.into()] {
        let mut neighbors = bgp.neighbors.iter().filter(|n| n.address.is_ipv4() == any.is_ipv4());
        if neighbors.clone().next().is_none() {
            continue;
        }
        let socket = match new_socket(any) {
            Err(error) if error.raw_os_error() == Some(libc::EAFNOSUPPORT) => {
                tracing::warn!("BGP cannot listen on {any}: the kernel lacks that IP version");
                continue;
            }
            socket => socket?,
        };
        neighbors.try_for_each(|neighbor| set_password(&socket, neighbor))?;
        socket.set_reuse_address(true)?;
        let address = SocketAddr::new(any, bgp.port);
        socket.bind(&address.into()).and_then(|()| socket.listen(128)).map_err(|error| {
            let remedy = "choose a free port that this user may bind with `[bgp] port`";
            io::Error::new(
                error.kind(),
                format!("BGP cannot listen on {address}: {error}; {remedy}"),
            )
        })?;
        listeners.push(TcpListener::from_std(socket.into())?);
    }
    Ok(listeners)
}

pub(super) async fn connect(neighbor: Neighbor) -> io::Result<TcpStream> {
    let socket = new_socket(neighbor.address)?;
    set_password(&socket, &neighbor)?;
    if let Some(source) = neighbor.source {
        socket.bind(&SocketAddr::new(source, 0).into())?;
    }
    let address = SocketAddr::new(neighbor.address, neighbor.port);
    TcpSocket::from_std_stream(socket.into()).connect(address).await
}
