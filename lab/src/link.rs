//! Cables and switches.

use crate::{Device, Node, PATIENCE, wait_until};

/// Above the indexes that the kernel hands out by itself.
const FIRST_INDEX: u32 = 1000;

/// A switch passes whatever its stations can send.
const SWITCH_MTU: u32 = 9500;

/// A veth pair. Either end can be cut and restored.
#[derive(Clone)]
pub struct Link {
    /// The end that was named first.
    pub near: Device,
    /// The other end.
    pub far: Device,
}

impl Link {
    #[track_caller]
    pub(crate) fn new(near: Device, far: Device) -> Self {
        // The kernel delays carrier events by up to a second if both ends have the same index.
        let [near_end, far_end] = [&near, &far].map(|end| {
            format!("name {} index {}", end.name(), FIRST_INDEX + end.node().lab().serial())
        });
        let namespace = far.node().namespace_path();
        near.node().ip(&format!("link add {near_end} type veth peer {far_end} netns {namespace}"));
        near.offloads(false).set("up");
        far.offloads(false).set("up");
        for end in [&near, &far] {
            wait_until(&format!("{end} is up"), PATIENCE, || end.has_carrier());
        }
        Self { near, far }
    }

    /// Sets the MTU of both ends.
    #[track_caller]
    pub fn mtu(self, mtu: u32) -> Self {
        self.near.set(&format!("mtu {mtu}"));
        self.far.set(&format!("mtu {mtu}"));
        self
    }

    /// Gives both ends the offloads that a veth has by default.
    #[track_caller]
    pub fn with_offloads(self) -> Self {
        self.near.offloads(true);
        self.far.offloads(true);
        self
    }
}

/// A Linux bridge in a node of its own.
pub struct Switch {
    node: Node,
}

impl Switch {
    #[track_caller]
    pub(crate) fn new(node: Node) -> Self {
        node.sysctl("net.ipv6.conf.default.disable_ipv6", "1");
        node.ip("link add name switch up type bridge mcast_snooping 0");
        Self { node }
    }

    /// Gives a node a device on this switch. The link's `near` end is the node's.
    #[track_caller]
    pub fn plug(&self, node: &Node, name: &str) -> Link {
        let port = self.node.device(&format!("port{}", self.node.lab().serial()));
        let link = Link::new(node.device(name), port);
        link.far.set(&format!("mtu {SWITCH_MTU} master switch"));
        link
    }

    /// The bridge itself.
    pub fn device(&self) -> Device {
        self.node.device("switch")
    }
}
