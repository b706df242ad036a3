//! The setup, indexed for the pipeline.

use std::net::{IpAddr, Ipv6Addr};

use plait_net::{BridgeId, Encapsulation, InterfaceId, Mac, PortId, Service, VrfId};

use super::{InterfaceSetup, PortSetup, Setup, VtepKey};
use crate::macs::MacKey;

/// What a frame's first stage needs to know of its interface.
#[derive(Clone, Copy)]
pub struct Ingress {
    pub interface: InterfaceId,
    pub vrf: VrfId,
    pub mtu: u16,
    pub mac: Mac,
}

/// The same as four little-endian words, which are zero where there is no interface: the start of
/// the MAC; its end and the MTU; the interface and the VRF; and 1.
#[derive(Clone, Copy, Default)]
#[repr(align(16))]
pub struct Entrance(pub [u8; 16]);

impl Entrance {
    fn new(&Ingress { interface, vrf, mtu, mac }: &Ingress) -> Self {
        let numbers = [mtu, interface.0, vrf.0, 1].map(u16::to_le_bytes);
        let mut bytes = [0; 16];
        bytes[..6].copy_from_slice(&mac.0);
        bytes[6..14].copy_from_slice(numbers.as_flattened());
        Self(bytes)
    }

    #[inline(always)]
    pub fn interface(&self) -> usize {
        u16::from_le_bytes([self.0[8], self.0[9]]).into()
    }
}

/// The same of a circuit.
#[derive(Clone, Copy)]
pub struct Circuit {
    pub interface: InterfaceId,
    pub mtu: u16,
    /// Any key in its bridge.
    pub bridge: MacKey,
    pub gateway: MacKey,
}

/// A bridge, as the end of a tunnel.
#[derive(Clone, Copy)]
pub struct BridgeEnd {
    /// Any key in the bridge.
    pub bridge: MacKey,
    pub gateways: [MacKey; 2],
    pub is_flooded: bool,
}

pub struct Wiring {
    pub setup: Setup,
    pub vtep_v4: Option<u32>,
    pub vtep_v6: Option<u128>,
    pub anycast_v4: Box<[u32]>,
    /// For each port, its interfaces by Ethernet tag. A circuit stands in for its IRB.
    interfaces: Vec<FixedMap<Ingress>>,
    /// Those of them with one tag at most, by VLAN id. They lie closer together so.
    vlans: Vec<Box<[Entrance]>>,
    /// For each port that has circuits, those by Ethernet tag.
    circuits: Vec<Option<FixedMap<Circuit>>>,
    /// By [`key`](Self::key).
    pub services: FixedMap<VrfId>,
    pub bridges: FixedMap<BridgeEnd>,
    pub esi_labels: FixedMap<()>,
}

impl Setup {
    fn on_port(
        &self,
        port: &PortSetup,
    ) -> impl Iterator<Item = (InterfaceId, &InterfaceSetup)> + Clone {
        InterfaceId::enumerate(&self.interfaces).filter(|(_, it)| it.link == Some(port.link))
    }

    /// A circuit's IRB, or a routed interface itself.
    pub(crate) fn routed(&self, id: InterfaceId) -> Option<(InterfaceId, &InterfaceSetup)> {
        let bridge = self.interfaces[id.index()].bridge;
        let id = bridge.map_or(Some(id), |bridge| self.bridges[bridge.index()].irb)?;
        Some((id, &self.interfaces[id.index()]))
    }

    /// The MACs of a bridge's IRB.
    pub(crate) fn gateways(&self, id: BridgeId) -> [MacKey; 2] {
        let bridge = &self.bridges[id.index()];
        [bridge.irb.map(|irb| self.interfaces[irb.index()].mac), bridge.anycast_mac]
            .map(|mac| mac.map_or(MacKey::NONE, |mac| MacKey::new(id, mac)))
    }

    fn ingresses(&self, port: &PortSetup) -> FixedMap<Ingress> {
        let entries = self.on_port(port).filter_map(|(interface, it)| {
            let (_, &InterfaceSetup { vrf, mac, .. }) = self.routed(interface)?;
            Some((it.vlan.ethernet_tag(), Ingress { interface, vrf, mtu: it.mtu, mac }))
        });
        FixedMap::new(entries)
    }

    fn circuits(&self, port: &PortSetup) -> Option<FixedMap<Circuit>> {
        let entries = self.on_port(port).filter_map(|(interface, it)| {
            let (bridge, [gateway, _]) =
                (MacKey::new(it.bridge?, it.mac), self.gateways(it.bridge?));
            Some((it.vlan.ethernet_tag(), Circuit { interface, mtu: it.mtu, bridge, gateway }))
        });
        entries.clone().next().map(|_| FixedMap::new(entries))
    }

    fn bridge_ends(&self) -> FixedMap<BridgeEnd> {
        FixedMap::new(BridgeId::enumerate(&self.bridges).flat_map(|(id, it)| {
            let (bridge, gateways) = (MacKey::new(id, Mac::default()), self.gateways(id));
            let flooded = it.flood_label.map(|label| (Service::MplsUdp(label), true));
            [(it.service, false)].into_iter().chain(flooded).map(move |(service, is_flooded)| {
                let key = Wiring::key(service.encapsulation(), service.number());
                (key, BridgeEnd { bridge, gateways, is_flooded })
            })
        }))
    }
}

impl Wiring {
    pub fn new(setup: Setup) -> Self {
        let services = VrfId::enumerate(&setup.services).flat_map(|(vrf, service)| {
            let key = |is_ipv6| match service.filter(|it| it.takes(is_ipv6))? {
                Service::Srv6(sid) => Some(Self::sid_key(sid.function, is_ipv6)),
                other => is_ipv6.then(|| Self::key(other.encapsulation(), other.number())),
            };
            [key(false), key(true)].into_iter().flatten().map(move |key| (key, vrf))
        });
        let (mut vtep_v4, mut vtep_v6) = (None, None);
        for vtep in &setup.vteps {
            match *vtep {
                IpAddr::V4(v4) => vtep_v4 = Some(v4.to_bits()),
                IpAddr::V6(v6) => vtep_v6 = Some(Ipv6Addr::to_bits(v6)),
            }
        }
        let anycast_v4 = setup.anycast_vteps.iter().filter_map(|(vtep, _)| match vtep {
            IpAddr::V4(v4) => Some(v4.to_bits()),
            IpAddr::V6(_) => None,
        });
        let interfaces: Vec<_> = setup.ports.iter().map(|port| setup.ingresses(port)).collect();
        let vlans = |all: &FixedMap<Ingress>| {
            let end = all.keys().filter(|tag| *tag < 1 << 12).max().map_or(0, |last| last + 1);
            (0..end).map(|tag| all.get(tag).map(Entrance::new).unwrap_or_default()).collect()
        };
        Self {
            anycast_v4: anycast_v4.collect(),
            vtep_v4,
            vtep_v6,
            vlans: interfaces.iter().map(vlans).collect(),
            interfaces,
            circuits: setup.ports.iter().map(|port| setup.circuits(port)).collect(),
            bridges: setup.bridge_ends(),
            esi_labels: FixedMap::new(setup.esi_labels.iter().map(|label| (label.get(), ()))),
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
    fn sid_key(function: u16, is_ipv6: bool) -> u32 {
        Self::key(Encapsulation::Srv6, u32::from(is_ipv6) << 16 | u32::from(function))
    }

    /// The VRF that one of our SIDs selects for packets of an IP version.
    #[inline(always)]
    pub fn vrf_of_sid(&self, address: u128, is_ipv6: bool) -> Option<VrfId> {
        let function = self.setup.locator?.function_of(address)?;
        self.services.get(Self::sid_key(function, is_ipv6)).copied()
    }

    #[inline(always)]
    pub fn interfaces_of(&self, port: PortId) -> &FixedMap<Ingress> {
        &self.interfaces[port.index()]
    }

    #[inline(always)]
    pub fn vlans_of(&self, port: PortId) -> &[Entrance] {
        &self.vlans[port.index()]
    }

    #[inline(always)]
    pub fn circuits_of(&self, port: PortId) -> Option<&FixedMap<Circuit>> {
        self.circuits[port.index()].as_ref()
    }

    #[inline(always)]
    pub fn has_bridges(&self) -> bool {
        !self.setup.bridges.is_empty()
    }

    #[inline(always)]
    pub fn is_anycast(&self, address: IpAddr) -> bool {
        self.setup.anycast_vteps.iter().any(|(vtep, _)| *vtep == address)
    }

    #[inline(always)]
    pub fn is_anycast_mac(&self, mac: Mac) -> bool {
        self.setup.anycast_vteps.iter().any(|(_, own)| *own == mac)
    }

    /// Whether a packet from this tunnel source has been rerouted (anycast multihoming 4).
    pub fn is_rerouted(&self, from: VtepKey) -> bool {
        self.setup.anycast_vteps.iter().any(|(vtep, _)| VtepKey::new(*vtep) == from)
    }
}

/// A map from small numbers, so sparse that a key is nearly always in its first place.
pub struct FixedMap<V> {
    places: Box<[(u32, V)]>,
    shift: u32,
}

impl<V: Copy> FixedMap<V> {
    const VACANT: u32 = u32::MAX;

    fn new(entries: impl Iterator<Item = (u32, V)> + Clone) -> Self {
        let size = (entries.clone().count() * 4).next_power_of_two().max(2);
        // A vacant place's value is never read, and without entries no place is needed.
        let filler = entries.clone().next().map(|(_, value)| (Self::VACANT, value));
        let places = filler.map_or(Vec::new(), |filler| vec![filler; size]).into();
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

    fn keys(&self) -> impl Iterator<Item = u32> {
        self.places.iter().map(|(key, _)| *key).filter(|key| *key != Self::VACANT)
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
