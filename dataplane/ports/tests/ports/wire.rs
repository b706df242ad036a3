//! A veth pair: one end for a port, and a packet socket on the other.

use std::fs;
use std::io::Read;
use std::os::fd::AsRawFd;
use std::process::Command;

use nix::ifaddrs::getifaddrs;
use nix::sys::socket::bind;
use socket2::{Domain, Protocol, Socket, Type};

use crate::support::{PATIENCE, wait_until};

pub fn ip(arguments: &str) -> String {
    let output = Command::new("ip").args(arguments.split(' ')).output().unwrap();
    assert!(output.status.success(), "ip {arguments}: {output:?}");
    String::from_utf8(output.stdout).unwrap()
}

pub struct Wire(Socket);

impl Wire {
    /// Makes the named device, and attaches to its peer.
    pub fn to(name: &str, mtu: u16) -> Self {
        // Otherwise the kernel sends frames of its own. It may have no IPv6 to turn off.
        let _ = fs::write("/proc/sys/net/ipv6/conf/default/disable_ipv6", "1");
        ip(&format!("link add {name} mtu {mtu} type veth peer name {name}-peer mtu {mtu}"));
        ip(&format!("link set {name}-peer up"));
        ip(&format!("link set {name} up promisc on"));
        Self::on(&format!("{name}-peer"))
    }

    pub fn on(name: &str) -> Self {
        wait_until("the link is up", || ip(&format!("link show {name}")).contains("state UP"));
        let every_protocol = Protocol::from(i32::from(3u16.to_be()));
        let socket = Socket::new(Domain::PACKET, Type::RAW, Some(every_protocol)).unwrap();
        let device = getifaddrs().unwrap().find(|device| device.interface_name == name).unwrap();
        bind(socket.as_raw_fd(), device.address.unwrap().as_link_addr().unwrap()).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        Self(socket)
    }

    pub fn send(&self, frame: &[u8]) {
        self.0.send(frame).unwrap();
    }

    pub fn receive(&self) -> Vec<u8> {
        let mut frame = vec![0; 1 << 16];
        let length = plait_lab::uninterrupted(|| (&self.0).read(&mut frame)).unwrap();
        frame.truncate(length);
        frame
    }
}
