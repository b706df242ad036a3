//! ICMP echo.

use std::io;
use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::time::Duration;

use socket2::{Domain, Protocol, Socket, Type};

use crate::must::{Must, parse_address};
use crate::{Node, PATIENCE, uninterrupted, wait_until};

const TIMEOUT: Duration = Duration::from_secs(2);
const RETRY: Duration = Duration::from_millis(200);
const HEADER_LEN: usize = 8;
const USUAL_PAYLOAD: usize = 56;

impl Node {
    /// Whether one echo request is answered within two seconds.
    #[must_use]
    #[track_caller]
    pub fn ping(&self, address: &str) -> bool {
        self.ping_sized(address, USUAL_PAYLOAD)
    }

    /// As [`Node::ping`], with this many bytes after the ICMP header.
    #[must_use]
    #[track_caller]
    pub fn ping_sized(&self, address: &str, payload: usize) -> bool {
        self.echo(parse_address(address), payload, TIMEOUT)
    }

    /// Pings until an answer comes.
    #[track_caller]
    pub fn wait_for_ping(&self, address: &str) {
        let (what, address) = (format!("{} pings {address}", self.name()), parse_address(address));
        wait_until(&what, PATIENCE, || self.echo(address, USUAL_PAYLOAD, RETRY));
    }

    #[track_caller]
    fn echo(&self, address: IpAddr, payload: usize, timeout: Duration) -> bool {
        let socket = self.enter(|| open(address, timeout)).must("open a ping socket");
        // The kernel fills in the identifier and the checksum, and passes on only our replies.
        let mut request = vec![0; HEADER_LEN];
        request[0] = if address.is_ipv4() { 8 } else { 128 };
        request.extend((0..=u8::MAX).cycle().take(payload));
        let mut reply = vec![0; request.len() + 1];
        let sent = socket.send_to(&request, SocketAddr::new(address, 0));
        sent.and_then(|_| uninterrupted(|| socket.recv(&mut reply)))
            .is_ok_and(|len| reply.get(HEADER_LEN..len) == request.get(HEADER_LEN..))
    }
}

fn open(address: IpAddr, timeout: Duration) -> io::Result<UdpSocket> {
    let (domain, protocol) = match address {
        IpAddr::V4(_) => (Domain::IPV4, Protocol::ICMPV4),
        IpAddr::V6(_) => (Domain::IPV6, Protocol::ICMPV6),
    };
    let socket = Socket::new(domain, Type::DGRAM, Some(protocol))?;
    socket.set_read_timeout(Some(timeout))?;
    Ok(socket.into())
}
