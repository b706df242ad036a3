//! The keys of an interface that put it on a bridge.

use std::collections::HashMap;
use std::net::IpAddr;

use plait_net::{BridgeId, IpNet, Mac, VrfId, is_link_local};

use super::bridge::Bridges;
use super::vrf::Vrfs;
use crate::read::{Checked, Claims, Table, Value};
use crate::{Bridge, Interface, Irb, IrbMode, Router};

const MODES: &[(&str, IrbMode)] = &[
    ("symmetric", IrbMode::Symmetric),
    ("asymmetric", IrbMode::Asymmetric),
    ("supplementary", IrbMode::Supplementary),
];

/// What only one IRB may have.
#[derive(Default)]
pub struct Irbs<'a> {
    bridges: Claims<'a, BridgeId>,
    sbds: Claims<'a, VrfId>,
}

impl<'a> Irbs<'a> {
    /// `None` if the interface names no bridge. Also gives the bridge's MTU.
    pub fn read(
        &mut self,
        table: &Table<'a>,
        bridges: &Bridges,
        (vrfs, vrf): (&Vrfs, Checked<VrfId>),
    ) -> Checked<Option<(Irb, u16)>> {
        let Some(name) = table.optional("bridge", Ok)? else {
            for key in ["irb", "advertise-gateway", "anycast-addresses"] {
                table.forbid(key, "needs `bridge`", "remove it, or put the interface on a bridge");
            }
            return Ok(None);
        };
        for key in ["port", "vlan-protocol"] {
            let remedy = "remove it; a bridge lists its own `ports`";
            table.forbid(key, "does not go with `bridge`", remedy);
        }
        let mode = table.or("irb", IrbMode::Symmetric, |value| value.keyword(MODES));
        let is_advertised = table.or("advertise-gateway", false, Value::boolean);
        let anycast_addresses = anycast_addresses(table, mode);
        let (id, bridge) = bridges.resolve(name, table.get("vlan"))?;
        self.bridges.claim(id, name, "has two IRBs", "put all its addresses on one")?;
        let (vrf, mode) = (vrf?, mode?);
        if vrf == VrfId::UNDERLAY {
            return Err(name.refuse("cannot join the underlay", "add `vrf` to the interface"));
        }
        match mode {
            IrbMode::Symmetric => check_symmetric(name, bridge, vrfs, vrf)?,
            IrbMode::Asymmetric => {}
            IrbMode::Supplementary if bridges.circuits.list.iter().any(|it| it.bridge == id) => {
                return Err(name.refuse("has ports, which an SBD may not", "add another bridge"));
            }
            IrbMode::Supplementary => {
                self.sbds.claim(vrf, name, "is a second SBD of one VRF", "keep one of the two")?;
            }
        }
        let is_advertised = is_advertised? || mode == IrbMode::Supplementary;
        let irb = Irb { bridge: id, mode, is_advertised, anycast_addresses: anycast_addresses? };
        Ok(Some((irb, bridge.mtu)))
    }
}

/// One RT-2 has the labels of both, but names one encapsulation.
fn check_symmetric(name: Value, bridge: &Bridge, vrfs: &Vrfs, vrf: VrfId) -> Checked<()> {
    let vrf = &vrfs.list.as_ref().map_err(|reported| *reported)?[vrf.index()];
    let [bridged, routed] =
        [&bridge.mac_vrf, vrf].map(|it| it.service.map(|service| service.encapsulation()));
    if bridged != routed {
        let problem = format_args!("has another encapsulation than VRF `{}`", vrf.name);
        return Err(name.refuse(problem, "give both the same, or set irb = \"asymmetric\""));
    }
    Ok(())
}

fn anycast_addresses(table: &Table, mode: Checked<IrbMode>) -> Checked<Vec<IpAddr>> {
    table.or("anycast-addresses", Vec::new(), |value| {
        if mode? != IrbMode::Supplementary || table.get("anycast-vtep").is_none() {
            let remedy = "set irb = \"supplementary\" and `anycast-vtep`, or remove this";
            return Err(value.refuse("is for an SBD with an anycast VTEP", remedy));
        }
        Ok(value.address_of_each_version()?.into_iter().map(|(address, _)| address).collect())
    })
}

/// IRBs with the same addresses get the same MAC, which makes them one anycast gateway.
pub fn default_mac(irb: &Irb, addresses: &[IpNet], router: &Router) -> Mac {
    let all = addresses.iter().map(IpNet::addr);
    let lowest = all.min_by_key(|address| (is_link_local(*address), *address));
    let shared = lowest.filter(|_| irb.mode != IrbMode::Supplementary);
    Mac::derived_from(shared.unwrap_or(router.id.into()))
}

/// In a VRF with an SBD, anycast prefixes are reached through the SBD's anycast IRB.
pub fn check_anycast(interfaces: &[Checked<Interface>], tables: &[Table]) {
    let sbds: HashMap<VrfId, &Interface> =
        interfaces.iter().flatten().filter(|it| it.is_on_sbd()).map(|it| (it.vrf, it)).collect();
    for (interface, table) in interfaces.iter().zip(tables) {
        if let Ok(interface) = interface
            && let Some(value) = table.get("anycast-vtep")
            && let Some(sbd) = sbds.get(&interface.vrf)
            && sbd.anycast_vtep != interface.anycast_vtep
        {
            let remedy = format_args!("give [interface.{}] the same `anycast-vtep`", sbd.name);
            value.refuse("is not that of the VRF's SBD", remedy);
        }
    }
}
