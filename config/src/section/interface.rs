//! `[interface.NAME]`.

use std::net::IpAddr;

use plait_net::wire::ether_type;
use plait_net::{Device, InterfaceId, IpNet, LinkId, Vid, VlanTags, VrfId};

use super::addresses::Addresses;
use super::anycast::Anycast;
use super::bridge::Bridges;
use super::irb::{self, Irbs};
use super::link::Links;
use super::vrf::Vrfs;
use crate::model::is_on_link;
use crate::read::{Checked, Keys, Names, Table, Value};
use crate::{Config, Interface, IrbMode, OVERLAY_TAP, Router};

const KEYS: Keys = &[
    "port",
    "vlan",
    "vlan-protocol",
    "vrf",
    "addresses",
    "mtu",
    "mac",
    "bridge",
    "irb",
    "advertise-gateway",
    "anycast-vtep",
    "anycast-addresses",
    "ce",
    "multicast",
];
const PROTOCOLS: &[(&str, u16)] =
    &[("802.1q", ether_type::VLAN), ("802.1ad", ether_type::SERVICE_VLAN)];
const MAX_INTERFACES: usize = 16_384;
const MAX_ADDRESSES: usize = 16;
/// RFC 8200 5.
const MIN_IPV6_MTU: u16 = 1280;

/// The interfaces. Their segments are filled in later.
pub struct Interfaces<'a> {
    /// By [`InterfaceId`].
    pub list: Vec<Checked<Interface>>,
    /// Where each is written.
    pub tables: Vec<Table<'a>>,
    /// Their names.
    pub names: Names<'a>,
    /// An error if any is faulty or lost.
    pub sound: Checked<()>,
}

struct Reader<'a, 'b> {
    router: Checked<&'b Router>,
    links: &'b Links<'a>,
    vrfs: &'b Vrfs<'a>,
    addresses: &'b mut Addresses<'a>,
    bridges: &'b mut Bridges<'a>,
    anycast: &'b mut Anycast<'a>,
    irbs: Irbs<'a>,
}

/// Reads the tables, and notes their addresses.
pub fn read<'a>(
    file: &Table<'a>,
    router: Checked<&Router>,
    links: &Links<'a>,
    vrfs: &Vrfs<'a>,
    bridges: &mut Bridges<'a>,
    addresses: &mut Addresses<'a>,
    anycast: &mut Anycast<'a>,
) -> Interfaces<'a> {
    let (tables, complete) = file.named("interface", KEYS, MAX_INTERFACES);
    let mut reader =
        Reader { router, links, vrfs, addresses, bridges, anycast, irbs: Irbs::default() };
    let list: Vec<_> =
        InterfaceId::enumerate(&tables).map(|(id, table)| reader.interface(id, table)).collect();
    addresses.check_overlaps();
    irb::check_anycast(&list, &tables);
    let faulty = list.iter().find_map(|interface| interface.as_ref().err().copied());
    let names = Names::new("interfaces", tables.iter().map(|table| table.name).collect(), complete);
    Interfaces { list, tables, names, sound: faulty.map_or(complete, Err) }
}

impl<'a> Reader<'a, '_> {
    fn interface(&mut self, id: InterfaceId, table: &Table<'a>) -> Checked<Interface> {
        let vrf = table.or("vrf", VrfId::UNDERLAY, |value| self.vrfs.resolve(value));
        let irb = self.irbs.read(table, self.bridges, (self.vrfs, vrf));
        let is_on_bridge = table.get("bridge").is_some() || table.intact("bridge").is_err();
        let place = (!is_on_bridge).then(|| self.place(table)).transpose();
        if matches!(vrf, Ok(VrfId::UNDERLAY)) && !is_on_bridge {
            self.check_tap_name(table);
        }
        let mut assign = |value: Value<'a>| {
            if value.is_keyword("link-local") {
                return Ok(Vec::new());
            }
            value.list(1..=MAX_ADDRESSES, |item| {
                let address = host_address(item)?;
                self.addresses.assign(vrf?, id, address, item).map(|()| address)
            })
        };
        let addresses = match &irb {
            Ok(Some((irb, _))) if irb.mode == IrbMode::Supplementary => {
                table.or("addresses", Vec::new(), assign)
            }
            Err(_) => table.or("addresses", Vec::new(), assign),
            _ => table.required("addresses", "[\"192.0.2.1/24\"]", &mut assign),
        };
        let has_ipv6 = table.get("addresses").is_some_and(|value| value.is_keyword("link-local"))
            || addresses.iter().flatten().any(|address| address.addr().is_ipv6());
        let bridge_mtu = irb.as_ref().ok().and_then(|irb| Some(irb.as_ref()?.1));
        let mtu = mtu(table, has_ipv6, bridge_mtu);
        let ce = table.or("ce", Vec::new(), |value| self.ce(value, vrf, &addresses));
        let mac = table.optional("mac", Value::mac);
        let multicast = super::multicast::of_interface(table);
        let anycast_vtep = self.anycast.read(table, self.router);
        if matches!(vrf, Ok(VrfId::UNDERLAY)) {
            table.forbid("anycast-vtep", "is for a tenant's subnets", "add `vrf`, or remove this");
        }
        let (irb, addresses, place) = (irb?.map(|(irb, _)| irb), addresses?, place?);
        let mac = match &irb {
            Some(irb) if mac?.is_none() => Some(irb::default_mac(irb, &addresses, self.router?)),
            _ => mac?,
        };
        Ok(Interface {
            name: table.name.to_owned(),
            link: place.map(|(link, ..)| link),
            irb,
            vlan: place.map_or(VlanTags::Untagged, |(_, vlan, _)| vlan),
            vlan_type: place.map_or(ether_type::VLAN, |(.., vlan_type)| vlan_type),
            vrf: vrf?,
            addresses,
            mtu: mtu?,
            multicast: multicast?,
            mac,
            segment: None,
            anycast_vtep: anycast_vtep?,
            ce: ce?,
        })
    }

    /// The link, the tags and their type.
    fn place(&mut self, table: &Table<'a>) -> Checked<(LinkId, VlanTags, u16)> {
        let vlan = table.or("vlan", VlanTags::Untagged, vlan_tags);
        let link = table.required("port", "\"uplink\"", |value| {
            let (link, tags) = (self.links.resolve(value)?, vlan?);
            let problem = format_args!("has two interfaces with the same tags ({tags})");
            let remedy = "give one another `vlan` or `port`";
            self.bridges.circuits.tags.claim((link, tags), value, problem, remedy).map(|()| link)
        });
        let vlan_type = vlan_type(table, vlan);
        Ok((link?, vlan?, vlan_type?))
    }

    fn ce(
        &self,
        value: Value,
        vrf: Checked<VrfId>,
        subnets: &Checked<Vec<IpNet>>,
    ) -> Checked<Vec<IpAddr>> {
        let subnets = subnets.as_ref().map_err(|reported| *reported)?;
        let check = |(address, item): (IpAddr, Value)| {
            if !is_on_link(subnets, address) {
                return Err(item.refuse("is not on this link", "write an address in its subnets"));
            }
            self.addresses.check_foreign(vrf?, None, address, item).map(|()| address)
        };
        value.address_of_each_version()?.into_iter().map(check).collect()
    }

    fn check_tap_name(&self, table: &Table) {
        match tap_named(table.name) {
            Some(tap) => {
                if let Some(device) = self.links.devices.holder(&tap) {
                    let remedy = "rename the interface: in the underlay it also names a TAP";
                    table.clash(device.span(), "has the name of a port's device", remedy);
                }
            }
            None => {
                let remedy = "an underlay interface names its TAP: use at most 15 characters, \
                              and not lo, all or default";
                table.refuse("has a name that a Linux device cannot have", remedy);
            }
        }
    }
}

impl Interfaces<'_> {
    /// Only a route with an ESI can lead to a CE.
    pub fn check_ces(&self) {
        for (interface, table) in self.list.iter().zip(&self.tables) {
            let (Ok(interface), Some(value)) = (interface, table.get("ce")) else { continue };
            if interface.segment.is_none() || interface.vrf == VrfId::UNDERLAY {
                value.refuse("needs a VRF and a segment", "remove it");
            }
        }
    }
}

/// Checks the names of the interfaces that get a TAP in their VRF's namespace.
pub fn check_vrf_taps(config: &Config, tables: &[Table]) {
    for (interface, table) in config.interfaces.iter().zip(tables) {
        let is_valid = table.name != OVERLAY_TAP && tap_named(table.name).is_some();
        if !is_valid && config.has_namespace(interface.vrf) {
            let remedy = "with BGP or a `namespace` in its VRF, it names a TAP: use at most 15 \
                          characters, and not lo, all, default or plait0";
            table.refuse("has a name that its Linux device cannot have", remedy);
        }
    }
}

/// `None` if Linux lets no new device have the name.
fn tap_named(name: &str) -> Option<Device> {
    format!("linux:{name}").parse().ok().filter(|_| !matches!(name, "lo" | "all" | "default"))
}

/// A `vlan` key.
pub fn vlan_tags(value: Value) -> Checked<VlanTags> {
    let ids = value.list(1..=2, |item| item.integer(1..=4094))?;
    let mut ids = ids.into_iter().filter_map(Vid::new);
    Ok(match (ids.next(), ids.next()) {
        (Some(outer), Some(inner)) => VlanTags::Double(outer, inner),
        (only, _) => only.map_or(VlanTags::Untagged, VlanTags::Single),
    })
}

/// The `vlan-protocol` of a table with these tags.
pub fn vlan_type(table: &Table, vlan: Checked<VlanTags>) -> Checked<u16> {
    let given = table.optional("vlan-protocol", |value| match vlan {
        Ok(VlanTags::Untagged) => Err(value.refuse("needs a tag", "add `vlan`, or remove this")),
        _ => value.keyword(PROTOCOLS),
    })?;
    Ok(given.unwrap_or(match vlan? {
        VlanTags::Double(..) => ether_type::SERVICE_VLAN,
        _ => ether_type::VLAN,
    }))
}

fn host_address(value: Value) -> Checked<IpNet> {
    let prefix = value.prefix()?;
    let address = value.unicast(prefix.addr())?;
    // Point-to-point subnets have no addresses to spare (RFC 3021, RFC 6164).
    let has_reserved = prefix.max_prefix_len() - prefix.prefix_len() > 1;
    let problem = if prefix.prefix_len() == 0 {
        return Err(value.refuse("covers every address", "write the length of the subnet"));
    } else if has_reserved && address == prefix.network() {
        "is the address of the subnet itself"
    } else if has_reserved && address.is_ipv4() && address == prefix.broadcast() {
        "is the broadcast address of the subnet"
    } else {
        return Ok(prefix);
    };
    Err(value.refuse(problem, format_args!("write a host's address in {}", prefix.trunc())))
}

/// An IRB's is its bridge's, or less.
fn mtu(table: &Table, has_ipv6: bool, of_bridge: Option<u16>) -> Checked<u16> {
    let remedy = format!("write at least {MIN_IPV6_MTU}");
    let given = table.optional("mtu", |value| match value.integer(576..=9216)? {
        ..MIN_IPV6_MTU if has_ipv6 => Err(value.refuse("is too small for IPv6", &remedy)),
        mtu if of_bridge.is_some_and(|most| mtu > most) => {
            Err(value.refuse("is above the bridge's", "raise the bridge's `mtu` too"))
        }
        mtu => Ok(mtu),
    })?;
    match given.or(of_bridge).unwrap_or(1500) {
        ..MIN_IPV6_MTU if has_ipv6 => {
            Err(table.refuse("is on a bridge whose `mtu` is too small for IPv6", remedy))
        }
        mtu => Ok(mtu),
    }
}
