//! What can go wrong, and what to do about it.

use std::io;

use plait_net::IpNet;

/// A failure, with its remedy where there is one.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// No device has the name.
    #[error("there is no Linux device {0:?} in this network namespace; `ip link` lists them")]
    Missing(String),
    /// The device is a loopback, a tunnel or the like.
    #[error("{0:?} is not an Ethernet device; choose one that `ip link` shows as link/ether")]
    NotEthernet(String),
    /// The device is part of a bridge or a bond.
    #[error(
        "{device:?} is a member of {master:?}, but a port needs the device to itself; \
         release it with `ip link set dev {} nomaster`",
        shell_word(device)
    )]
    Enslaved {
        /// The device.
        device: String,
        /// What it belongs to.
        master: String,
    },
    /// The host uses the device.
    #[error(
        "{device:?} has the address {address}, but a port needs the device to itself; \
         if the host can do without it, run `ip address flush dev {}`",
        shell_word(device)
    )]
    HasAddress {
        /// The device.
        device: String,
        /// The first of its addresses.
        address: IpNet,
    },
    /// The device is a port already.
    #[error("{0:?} is already a port of a running plait; stop that one or choose another device")]
    Claimed(String),
    /// The device cannot take the MTU.
    #[error("{device:?} cannot take an MTU of {mtu}; choose one that `ip -details link` allows")]
    Mtu {
        /// The device.
        device: String,
        /// What was asked for.
        mtu: u32,
    },
    /// The kernel allows no such name.
    #[error("{0:?} cannot name a Linux device; use 1 to 15 bytes, without spaces or any of / : %")]
    BadName(String),
    /// Another device has the name that a TAP needs.
    #[error("a Linux device {0:?} exists, but a TAP needs that name; rename the interface")]
    NameTaken(String),
    /// The kernel offers no TAP devices.
    #[error("cannot open /dev/net/tun for {device:?}: {cause}; {}", tun_remedy(cause))]
    NoTun {
        /// The TAP.
        device: String,
        /// What the kernel said.
        cause: io::Error,
    },
    /// The kernel has no IPv6 on the device.
    #[error(
        "{device:?} cannot take {address}: IPv6 needs an MTU of at least 1280 and a kernel \
         booted without ipv6.disable=1"
    )]
    NoIpv6 {
        /// The TAP.
        device: String,
        /// What was asked for.
        address: IpNet,
    },
    /// We may not make or enter namespaces.
    #[error("cannot {need}: {cause}; run as root, or with CAP_SYS_ADMIN")]
    NoNamespace {
        /// What was tried.
        need: String,
        /// What the kernel said.
        cause: io::Error,
    },
    /// We may not give a namespace a name.
    #[error(
        "cannot make the network namespace {0:?} from here; run `plait namespaces FILE` as root"
    )]
    CannotName(String),
    /// The kernel refused a request.
    #[error("cannot {need}: {cause}{}", remedy(cause))]
    Refused {
        /// What was tried, and on which device.
        need: String,
        /// What the kernel said.
        cause: io::Error,
    },
}

/// A name as it can be pasted into a shell.
pub fn shell_word(text: &str) -> String {
    if !text.is_empty() && text.chars().all(|c| c.is_ascii_alphanumeric() || "+-./_".contains(c)) {
        text.to_owned()
    } else {
        format!("'{}'", text.replace('\'', r"'\''"))
    }
}

fn tun_remedy(cause: &io::Error) -> &'static str {
    match cause.kind() {
        io::ErrorKind::PermissionDenied => "run as root, and let a container use that device",
        _ => "run `modprobe tun`, and pass that device to a container",
    }
}

fn remedy(cause: &io::Error) -> &'static str {
    match cause.kind() {
        io::ErrorKind::PermissionDenied => "; run as root, or with CAP_NET_ADMIN",
        io::ErrorKind::ReadOnlyFilesystem => "; mount /proc/sys writable",
        _ => "",
    }
}

/// Turns the kernel's answer into an error that says what was tried.
pub(crate) fn cannot(need: impl Into<String>) -> impl FnOnce(io::Error) -> Error {
    move |cause| Error::Refused { need: need.into(), cause }
}
