//! Packets to send through a lab, and what became of them.

mod packet_socket;
mod ping;
mod report;
mod stream;
mod tcp;
mod wire;

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::ops::RangeInclusive;
use std::sync::atomic::{AtomicU16, Ordering};

pub use report::{FlowReport, Report};
pub use stream::{Stream, StreamPlan};
pub use wire::{Frame, Wire};

/// Our traffic keeps to these, so that tshark can be told not to guess at its protocol.
pub(crate) const PORTS: RangeInclusive<u16> = 20000..=29999;

/// Binds a socket to the next free one of our ports.
fn bind<T>(address: IpAddr, open: impl Fn(SocketAddr) -> io::Result<T>) -> io::Result<T> {
    static NEXT: AtomicU16 = AtomicU16::new(0);
    let count = PORTS.end() - PORTS.start() + 1;
    for _ in PORTS {
        let port = PORTS.start() + NEXT.fetch_add(1, Ordering::Relaxed) % count;
        match open(SocketAddr::new(address, port)) {
            Err(error) if error.kind() == io::ErrorKind::AddrInUse => {}
            result => return result,
        }
    }
    Err(io::ErrorKind::AddrInUse.into())
}

fn unspecified_like(address: IpAddr) -> IpAddr {
    match address {
        IpAddr::V4(_) => Ipv4Addr::UNSPECIFIED.into(),
        IpAddr::V6(_) => Ipv6Addr::UNSPECIFIED.into(),
    }
}
