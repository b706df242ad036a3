//! The part of the tables that is fixed at start: ports, interfaces and tunnel ends.

use std::net::{IpAddr, Ipv6Addr};

use plait_net::{Encapsulation, InterfaceId, LinkId, Mac, PortId, Service, VlanTags, VrfId};

/// What the data plane is built from.
#[derive(Debug, Clone)]
pub struct Setup {
    /// By [`PortId`]; at most 32.
    pub ports: Vec<PortSetup>,
    /// By [`InterfaceId`].
    pub interfaces: Vec<InterfaceSetup>,
    /// What selects each VRF in a tunnel, by [`VrfId`].
    pub services: Vec<Option<Service>>,
    /// The addresses that tunnels end on, one at most of each IP version.
    pub vteps: Vec<IpAddr>,
    /// The inner Ethernet address of routed VXLAN.
    pub router_mac: Mac,
    /// The UDP destination port of VXLAN.
    pub vxlan_port: u16,
    /// Whether tunnels over IPv6 go without a UDP checksum.
    pub udp6_zero_checksum: bool,
    /// The TCP ports whose packets reach the kernel through a ring of their own.
    pub bgp_ports: Vec<u16>,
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
}

/// A routed interface.
#[derive(Debug, Clone)]
pub struct InterfaceSetup {
    /// Its link.
    pub link: LinkId,
    /// Its tags.
    pub vlan: VlanTags,
    /// The Ethernet type of the outermost tag that it sends.
    pub vlan_type: u16,
    /// Its table.
    pub vrf: VrfId,
    /// Its Ethernet address.
    pub mac: Mac,
    /// The largest IP packet.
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
    pub(crate) fn udp_port(&self, encapsulation: Encapsulation) -> u16 {
        match encapsulation {
            Encapsulation::Vxlan => self.vxlan_port,
            other => other.udp_port(),
        }
    }
}

/// What a frame's first stage needs to know of its interface.
#[derive(Clone, Copy, Default)]
pub struct Ingress {
    pub interface: InterfaceId,
    pub vrf: VrfId,
    pub mtu: u16,
    pub mac: Mac,
}

/// The setup, indexed for the pipeline.
pub struct Wiring {
    pub setup: Setup,
    pub vtep_v4: Option<u32>,
    pub vtep_v6: Option<u128>,
    /// For each port, its interfaces by Ethernet tag.
    interfaces: Vec<FixedMap<Ingress>>,
    /// By [`key`](Self::key).
    pub services: FixedMap<VrfId>,
}

impl Wiring {
    pub fn new(setup: Setup) -> Self {
        let on_link = |port: &PortSetup| {
            let interfaces =
                InterfaceId::enumerate(&setup.interfaces).filter(|(_, it)| it.link == port.link);
            FixedMap::new(interfaces.map(
                |(interface, &InterfaceSetup { vrf, mtu, mac, vlan, .. })| {
                    (vlan.ethernet_tag(), Ingress { interface, vrf, mtu, mac })
                },
            ))
        };
        let services = VrfId::enumerate(&setup.services).filter_map(|(vrf, service)| {
            service.map(|it| (Self::key(it.encapsulation(), it.number()), vrf))
        });
        let (mut vtep_v4, mut vtep_v6) = (None, None);
        for vtep in &setup.vteps {
            match *vtep {
                IpAddr::V4(v4) => vtep_v4 = Some(v4.to_bits()),
                IpAddr::V6(v6) => vtep_v6 = Some(Ipv6Addr::to_bits(v6)),
            }
        }
        Self {
            vtep_v4,
            vtep_v6,
            interfaces: setup.ports.iter().map(on_link).collect(),
            services: FixedMap::new(services),
            setup,
        }
    }

    /// A VNI or label as one number.
    #[inline(always)]
    pub fn key(encapsulation: Encapsulation, number: u32) -> u32 {
        (encapsulation as u32) << 24 | number
    }

    #[inline(always)]
    pub fn interfaces_of(&self, port: PortId) -> &FixedMap<Ingress> {
        &self.interfaces[port.index()]
    }
}

/// A map from small numbers, so sparse that a key is nearly always in its first place.
pub struct FixedMap<V> {
    places: Box<[(u32, V)]>,
    shift: u32,
}

impl<V: Copy + Default> FixedMap<V> {
    const VACANT: u32 = u32::MAX;

    fn new(entries: impl Iterator<Item = (u32, V)> + Clone) -> Self {
        let size = (entries.clone().count() * 4).next_power_of_two().max(2);
        let places = vec![(Self::VACANT, V::default()); size].into();
        let mut map = Self { places, shift: 32 - size.ilog2() };
        for (key, value) in entries {
            let mut place = map.first_place(key);
            while map.places[place].0 != Self::VACANT {
                place = (place + 1) % size;
            }
            map.places[place] = (key, value);
        }
        map
    }

    /// Fibonacci hashing, which spreads runs of consecutive keys without a collision.
    #[inline(always)]
    fn first_place(&self, key: u32) -> usize {
        (key.wrapping_mul(0x9e37_79b9) >> self.shift) as usize
    }

    #[inline(always)]
    pub fn get(&self, key: u32) -> Option<&V> {
        let mut place = self.first_place(key);
        loop {
            match self.places.get(place)? {
                (found, value) if *found == key => return Some(value),
                (Self::VACANT, _) => return None,
                _ => place = (place + 1) & (self.places.len() - 1),
            }
        }
    }
}
