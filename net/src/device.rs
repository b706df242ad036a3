//! What stands behind a port.

use std::fmt;
use std::path::PathBuf;
use std::str::FromStr;

use crate::text::{ParseError, parse_digits};

/// The place of a device on the PCI bus.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct PciAddress {
    domain: u32,
    bus: u32,
    slot: u32,
    function: u32,
}

impl PciAddress {
    fn parse(text: &str) -> Option<Self> {
        let (place, function) = text.split_once('.')?;
        let mut parts = place.rsplit(':');
        let field = |text: &str, limit: u32| parse_digits(text, 16).filter(|value| *value <= limit);
        let address = Self {
            function: field(function, 7)?,
            slot: field(parts.next()?, 0x1f)?,
            bus: field(parts.next()?, 0xff)?,
            domain: field(parts.next().unwrap_or("0"), u32::MAX)?,
        };
        parts.next().is_none().then_some(address)
    }
}

impl fmt::Display for PciAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:04x}:{:02x}:{:02x}.{:x}", self.domain, self.bus, self.slot, self.function)
    }
}

/// The device behind a port.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub enum Device {
    /// A NIC that DPDK drives.
    Pci(PciAddress),
    /// A Linux device, through a packet socket.
    Linux(String),
    /// A Linux device, through AF_XDP.
    Xdp(String),
    /// A memif socket.
    Memif(PathBuf),
    /// A vhost-user socket.
    Vhost(PathBuf),
    /// Any other virtual device, in DPDK's own words.
    Dpdk(String),
}

impl Device {
    /// The name of the Linux device, if the kernel owns this one.
    pub fn linux_name(&self) -> Option<&str> {
        match self {
            Self::Linux(name) | Self::Xdp(name) => Some(name),
            _ => None,
        }
    }
}

/// DPDK splits a device's arguments at these, and cannot escape them.
fn is_plain(text: &str) -> bool {
    !text.is_empty() && !text.contains(|c: char| ",=[]".contains(c) || c.is_control())
}

fn linux_name(name: &str) -> Result<String, ParseError> {
    let forbidden = |c: char| "/:".contains(c) || c.is_whitespace();
    if is_plain(name)
        && name.len() <= 15
        && !name.contains(forbidden)
        && !matches!(name, "." | "..")
    {
        Ok(name.to_owned())
    } else {
        Err(ParseError(
            "the name of a Linux device: up to 15 bytes, without spaces or any of / : , = [ ]",
        ))
    }
}

fn socket_path(path: &str) -> Result<PathBuf, ParseError> {
    if is_plain(path) && path.len() <= 107 {
        Ok(path.into())
    } else {
        Err(ParseError("the path of a socket: up to 107 bytes, without any of , = [ ]"))
    }
}

impl FromStr for Device {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let (kind, rest) = text.split_once(':').unwrap_or_default();
        match kind.to_ascii_lowercase().as_str() {
            "linux" => linux_name(rest).map(Self::Linux),
            "xdp" => linux_name(rest).map(Self::Xdp),
            "memif" => socket_path(rest).map(Self::Memif),
            "vhost" => socket_path(rest).map(Self::Vhost),
            "dpdk" if !rest.is_empty() && !rest.contains(char::is_control) => Ok(Self::Dpdk(rest.to_owned())),
            _ => PciAddress::parse(text).map(Self::Pci).ok_or(ParseError(
                "a PCI address such as 0000:3b:00.0, linux:NAME, xdp:NAME, memif:PATH, vhost:PATH or dpdk:ARGS",
            )),
        }
    }
}

impl fmt::Display for Device {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Pci(address) => address.fmt(f),
            Self::Linux(name) => write!(f, "linux:{name}"),
            Self::Xdp(name) => write!(f, "xdp:{name}"),
            Self::Memif(path) => write!(f, "memif:{}", path.display()),
            Self::Vhost(path) => write!(f, "vhost:{}", path.display()),
            Self::Dpdk(arguments) => write!(f, "dpdk:{arguments}"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pci_addresses_take_the_form_that_sysfs_uses() {
        for text in ["0000:3B:00.1", "3b:00.1"] {
            assert_eq!(text.parse::<Device>().unwrap().to_string(), "0000:3b:00.1");
        }
    }

    #[test]
    fn a_name_cannot_smuggle_driver_arguments() {
        for text in ["linux:eth1,qpairs=9", "memif:/a,role=client", "xdp:../all", "linux:", "eth1"]
        {
            assert!(text.parse::<Device>().is_err(), "{text}");
        }
    }
}
