//! The part of the tables that only a reload changes: ports, interfaces, bridges and tunnel ends.

use std::net::IpAddr;

use plait_net::{BridgeId, InterfaceId, Label, LinkId, Locator, Mac, Service, VlanTags, VrfId};

use super::MulticastSetup;

/// What the data plane is built from.
#[derive(Debug, Clone)]
pub struct Setup {
    /// By [`PortId`](plait_net::PortId); at most 32.
    pub ports: Vec<PortSetup>,
    /// By [`InterfaceId`].
    pub interfaces: Vec<InterfaceSetup>,
    /// What selects each VRF in a tunnel, by [`VrfId`].
    pub services: Vec<Option<Service>>,
    /// By [`BridgeId`]; at most 16,384.
    pub bridges: Vec<BridgeSetup>,
    /// The labels that mark flooded frames as having come from one of our segments.
    pub esi_labels: Vec<Label>,
    /// The addresses that tunnels end on, one at most of each IP version.
    pub vteps: Vec<IpAddr>,
    /// Further such addresses, which other PEs have too, each with its Router's MAC.
    pub anycast_vteps: Vec<(IpAddr, Mac)>,
    /// What takes part in multicast.
    pub multicast: MulticastSetup,
    /// The prefix of our SRv6 SIDs.
    pub locator: Option<Locator>,
    /// The inner Ethernet address of routed VXLAN and GENEVE.
    pub router_mac: Mac,
    /// The UDP destination port of VXLAN.
    pub vxlan_port: u16,
    /// Whether tunnels over IPv6 go without a UDP checksum.
    pub udp6_zero_checksum: bool,
    /// The TCP ports whose packets reach the kernel through a ring of their own.
    pub bgp_ports: Vec<u16>,
    /// The VRFs that have a kernel side, as the underlay always has. Sorted.
    pub kernel_vrfs: Vec<VrfId>,
    /// The tables whose BFD packets are for the control thread. Sorted.
    pub bfd_vrfs: Vec<VrfId>,
    /// Differs between routers, so that they do not all split flows the same way.
    pub hash_seed: u64,
}

/// A port.
#[derive(Debug, Clone, Copy)]
pub struct PortSetup {
    /// The link that it belongs to.
    pub link: LinkId,
    /// Whether it computes UDP checksums on request.
    pub udp_checksum_offload: bool,
    /// Whether a virtual peer may hand it frames with offloads left undone.
    pub unfinished_checksums: bool,
    /// Whether it sends packets that end in another buffer.
    pub takes_chains: bool,
}

/// A broadcast domain.
#[derive(Debug, Clone, Copy)]
pub struct BridgeSetup {
    /// What selects it in a tunnel.
    pub service: Service,
    /// What selects it for frames that the sender has flooded.
    pub flood_label: Option<Label>,
    /// The interface that routes the frames for its own MAC.
    pub irb: Option<InterfaceId>,
    /// Another MAC that the IRB has for frames from tunnels.
    pub anycast_mac: Option<Mac>,
    /// Whether the control thread sees its ARP and ND.
    pub is_snooped: bool,
    /// Whether frames for an unknown MAC are flooded.
    pub floods_unknown: bool,
}

/// A routed interface, or a circuit of a bridge.
#[derive(Debug, Clone)]
pub struct InterfaceSetup {
    /// Its link. An IRB has none.
    pub link: Option<LinkId>,
    /// Its bridge, if it is an IRB or a circuit.
    pub bridge: Option<BridgeId>,
    /// Its tags.
    pub vlan: VlanTags,
    /// The Ethernet type of the outermost tag that it sends.
    pub vlan_type: u16,
    /// Its table, or for a circuit its MAC-VRF.
    pub vrf: VrfId,
    /// Its Ethernet address.
    pub mac: Mac,
    /// The largest payload of a frame.
    pub mtu: u16,
    /// Its link-local addresses, which are in no table.
    pub link_locals: Vec<IpAddr>,
}

impl InterfaceSetup {
    /// A frame from this interface, padded to the least length.
    pub fn frame(&self, destination: Mac, ether_type: u16, payload: &[u8]) -> Vec<u8> {
        let tags = self.vlan.to_bytes(self.vlan_type);
        let mut frame =
            [&destination.0, &self.mac.0, &tags[..], &ether_type.to_be_bytes(), payload].concat();
        frame.resize(frame.len().max(60), 0);
        frame
    }
}

impl Setup {
    /// The number of a bridge's MAC-VRF, under which its punts are policed.
    pub(crate) fn mac_vrf(&self, bridge: BridgeId) -> VrfId {
        VrfId(self.services.len() as u16 + bridge.0)
    }

    /// Whether a table has a kernel side.
    pub fn has_kernel(&self, vrf: VrfId) -> bool {
        vrf == VrfId::UNDERLAY || self.kernel_vrfs.binary_search(&vrf).is_ok()
    }
}
