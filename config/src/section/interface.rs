//! `[interface.NAME]`.

use plait_net::wire::ether_type;
use plait_net::{Device, InterfaceId, IpNet, LinkId, Vid, VlanTags, VrfId};

use super::addresses::Addresses;
use super::link::Links;
use super::vrf::Vrfs;
use crate::Interface;
use crate::read::{Checked, Claims, Keys, Names, Table, Value};

const KEYS: Keys = &["port", "vlan", "vlan-protocol", "vrf", "addresses", "mtu", "mac"];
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
    links: &'b Links<'a>,
    vrfs: &'b Vrfs<'a>,
    addresses: &'b mut Addresses<'a>,
    tags: Claims<'a, (LinkId, VlanTags)>,
}

/// Reads the tables, and notes their addresses.
pub fn read<'a>(
    file: &Table<'a>,
    links: &Links<'a>,
    vrfs: &Vrfs<'a>,
    addresses: &mut Addresses<'a>,
) -> Interfaces<'a> {
    let (tables, complete) = file.named("interface", KEYS, MAX_INTERFACES);
    let mut reader = Reader { links, vrfs, addresses, tags: Claims::default() };
    let list: Vec<_> =
        InterfaceId::enumerate(&tables).map(|(id, table)| reader.interface(id, table)).collect();
    addresses.check_overlaps();
    let faulty = list.iter().find_map(|interface| interface.as_ref().err().copied());
    let names = Names::new("interfaces", tables.iter().map(|table| table.name).collect(), complete);
    Interfaces { list, tables, names, sound: faulty.map_or(complete, Err) }
}

impl<'a> Reader<'a, '_> {
    fn interface(&mut self, id: InterfaceId, table: &Table<'a>) -> Checked<Interface> {
        let vlan = table.or("vlan", VlanTags::Untagged, vlan_tags);
        let link = table.required("port", "\"uplink\"", |value| {
            let (link, tags) = (self.links.resolve(value)?, vlan?);
            let problem = format_args!("has two interfaces with the same tags ({tags})");
            self.tags.claim((link, tags), value, problem, "give one another `vlan` or `port`")?;
            Ok(link)
        });
        let vlan_type = vlan_type(table, vlan);
        let vrf = table.or("vrf", VrfId::UNDERLAY, |value| self.vrfs.resolve(value));
        if matches!(vrf, Ok(VrfId::UNDERLAY)) {
            self.check_tap_name(table);
        }
        let addresses = table.required("addresses", "[\"192.0.2.1/24\"]", |value| {
            value.list(1..=MAX_ADDRESSES, |item| {
                let address = host_address(item)?;
                self.addresses.assign(vrf?, id, address, item).map(|()| address)
            })
        });
        let has_ipv6 = addresses.iter().flatten().any(|address| address.addr().is_ipv6());
        let mtu = table.or("mtu", 1500, |value| mtu(value, has_ipv6));
        let mac = table.optional("mac", Value::mac);
        Ok(Interface {
            name: table.name.to_owned(),
            link: link?,
            vlan: vlan?,
            vlan_type: vlan_type?,
            vrf: vrf?,
            addresses: addresses?,
            mtu: mtu?,
            mac: mac?,
            segment: None,
        })
    }

    fn check_tap_name(&self, table: &Table) {
        let kept_by_linux = matches!(table.name, "lo" | "all" | "default");
        match format!("linux:{}", table.name).parse::<Device>() {
            Ok(tap) if !kept_by_linux => {
                if let Some(device) = self.links.devices.holder(&tap) {
                    let remedy = "rename the interface: in the underlay it also names a TAP";
                    table.clash(device.span(), "has the name of a port's device", remedy);
                }
            }
            _ => {
                let remedy = "an underlay interface names its TAP: use at most 15 characters, \
                              and not lo, all or default";
                table.refuse("has a name that a Linux device cannot have", remedy);
            }
        }
    }
}

fn vlan_tags(value: Value) -> Checked<VlanTags> {
    let ids = value.list(1..=2, |item| item.integer(1..=4094))?;
    let mut ids = ids.into_iter().filter_map(Vid::new);
    Ok(match (ids.next(), ids.next()) {
        (Some(outer), Some(inner)) => VlanTags::Double(outer, inner),
        (only, _) => only.map_or(VlanTags::Untagged, VlanTags::Single),
    })
}

fn vlan_type(table: &Table, vlan: Checked<VlanTags>) -> Checked<u16> {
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

fn mtu(value: Value, has_ipv6: bool) -> Checked<u16> {
    let mtu = value.integer(576..=9216)?;
    if has_ipv6 && mtu < MIN_IPV6_MTU {
        return Err(value.refuse("is too small for IPv6", format!("write at least {MIN_IPV6_MTU}")));
    }
    Ok(mtu)
}
