//! One network device of a node.

use std::fmt;
use std::ops::Sub;

use plait_net::Mac;

use crate::must::Must;
use crate::{Node, PATIENCE, Wire, wait_until};

/// A device, such as one end of a link.
#[derive(Clone)]
pub struct Device {
    node: Node,
    name: String,
}

/// Packets through a device. Subtract two readings for the time between them.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Counters {
    /// Packets that came in.
    pub received: u64,
    /// Packets that went out.
    pub sent: u64,
}

impl Sub for Counters {
    type Output = Self;

    fn sub(self, earlier: Self) -> Self {
        Self { received: self.received - earlier.received, sent: self.sent - earlier.sent }
    }
}

impl Device {
    pub(crate) fn new(node: Node, name: &str) -> Self {
        Self { node, name: name.to_owned() }
    }

    /// The node that has the device.
    pub fn node(&self) -> &Node {
        &self.node
    }

    /// The device's name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Adds an address with its prefix length, usable at once.
    #[track_caller]
    pub fn address(&self, address: &str) -> &Self {
        let mut arguments = vec!["address", "add", address, "dev", &self.name];
        arguments.extend(address.contains(':').then_some("nodad"));
        self.node.run("ip", &arguments);
        // The kernel finishes an IPv6 address in the background.
        if address.contains(':') && self.has_carrier() {
            let host = address.split('/').next().unwrap_or(address);
            let query = format!("-6 route show table local {host} dev {}", self.name);
            wait_until(&format!("{self} has {address}"), PATIENCE, || {
                !self.node.ip(&query).is_empty()
            });
        }
        self
    }

    /// Runs `ip link set` on the device with these words, such as `mtu 9000`.
    #[track_caller]
    pub fn set(&self, settings: &str) -> &Self {
        self.node.ip(&format!("link set dev {} {settings}", self.name));
        self
    }

    /// Moves the device to another node. A tunnel's socket stays behind.
    #[track_caller]
    pub fn move_to(&self, node: &Node) -> Self {
        self.set(&format!("netns {}", node.namespace_path()));
        node.device(self.name())
    }

    /// With offloads, a veth hands its peer unfinished checksums and oversize segments.
    #[track_caller]
    pub fn offloads(&self, on: bool) -> &Self {
        let state = if on { "on" } else { "off" };
        self.node.run("ethtool", &["-K", &self.name, "tx", state, "tso", state, "gso", state]);
        self
    }

    /// Takes the device down, so that the other end loses its carrier.
    #[track_caller]
    pub fn cut(&self) {
        self.set("down");
    }

    /// Brings the device up again, with its addresses and the routes given to [`Node::route`].
    #[track_caller]
    pub fn restore(&self) {
        self.set("up");
        self.node.restore_routes();
    }

    /// Whether both ends are up, and this one has noticed and can send.
    #[track_caller]
    pub fn has_carrier(&self) -> bool {
        let link = self.show();
        let has = |flag: &str| link["flags"].as_array().is_some_and(|it| it.contains(&flag.into()));
        has("LOWER_UP") && !has("NO-CARRIER")
    }

    /// The device's Ethernet address.
    #[track_caller]
    pub fn mac(&self) -> Mac {
        let text = self.show()["address"].take();
        text.as_str().unwrap_or_default().parse().must(format_args!("read the MAC of {self}"))
    }

    /// The packets so far.
    #[track_caller]
    pub fn counters(&self) -> Counters {
        let link = self.show();
        let packets = |direction: &str| {
            let count = link["stats64"][direction]["packets"].as_u64();
            count.ok_or("ip shows none").must(format_args!("read the counters of {self}"))
        };
        Counters { received: packets("rx"), sent: packets("tx") }
    }

    /// Starts to watch the device's frames, and lets us send our own.
    #[track_caller]
    pub fn wire(&self) -> Wire {
        Wire::open(self)
    }

    /// Keeps the node's own stack from sending or answering here.
    #[track_caller]
    pub fn silence(&self) -> &Self {
        self.node.sysctl(&format!("net.ipv6.conf.{}.disable_ipv6", self.name), "1");
        self.set("arp off")
    }

    #[track_caller]
    fn show(&self) -> serde_json::Value {
        self.node.ip_json(&format!("-statistics link show dev {}", self.name))[0].take()
    }
}

impl fmt::Display for Device {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} of {}", self.name, self.node.name())
    }
}
