//! The `ports` of a bridge, or of one of its VLANs.

use plait_net::wire::ether_type;
use plait_net::{BridgeId, LinkId, Mac, VlanTags};

use super::interface::{vlan_tags, vlan_type};
use super::link::Links;
use crate::Circuit;
use crate::read::{Checked, Claims, Keys, Table, Value};

const KEYS: Keys = &["port", "vlan", "vlan-protocol", "sticky-macs"];
const MAX_CIRCUITS: usize = 32_768;
const MAX_IN_BRIDGE: usize = 4096;
const MAX_STICKY: usize = 1024;

/// The circuits of all bridges. Their segments are filled in later.
#[derive(Default)]
pub struct Circuits<'a> {
    /// In order of bridge.
    pub list: Vec<Circuit>,
    /// Where each is written.
    pub values: Vec<Value<'a>>,
    /// The tags in use on each link, by circuits and routed interfaces.
    pub tags: Claims<'a, (LinkId, VlanTags)>,
    sticky: Claims<'a, (BridgeId, Mac)>,
}

impl<'a> Circuits<'a> {
    /// Reads a table's `ports`. Those of a VLAN-aware bridge are trunks, and get the tag given here.
    pub fn read(
        &mut self,
        table: &Table<'a>,
        links: &Links,
        bridge: BridgeId,
        trunk: Option<VlanTags>,
    ) -> Checked<()> {
        let read = |item: Value<'a>| {
            let circuit = match (item.raw().is_table(), trunk) {
                (true, Some(_)) => {
                    let remedy = "name the port alone, or move this to the `ports` of one VLAN";
                    return Err(item.refuse("is not a plain trunk", remedy));
                }
                (true, None) => self.detailed(&item.table(KEYS)?, links, bridge)?,
                (false, _) => circuit(links, item, bridge, trunk.unwrap_or(VlanTags::Untagged))?,
            };
            self.add(circuit, item)
        };
        table.optional("ports", |value| value.list(0..=MAX_IN_BRIDGE, read)).map(drop)
    }

    fn detailed(&mut self, table: &Table<'a>, links: &Links, bridge: BridgeId) -> Checked<Circuit> {
        let vlan = table.or("vlan", VlanTags::Untagged, vlan_tags);
        let vlan_type = vlan_type(table, vlan);
        let plain = table.required("port", "\"lan\"", |port| circuit(links, port, bridge, vlan?));
        let sticky_macs = table.or("sticky-macs", Vec::new(), |value| {
            value.list(0..=MAX_STICKY, |item| {
                let mac = item.mac()?;
                let problem = "is listed twice in one bridge";
                self.sticky.claim((bridge, mac), item, problem, "list it once").map(|()| mac)
            })
        });
        Ok(Circuit { vlan_type: vlan_type?, sticky_macs: sticky_macs?, ..plain? })
    }

    fn add(&mut self, circuit: Circuit, value: Value<'a>) -> Checked<()> {
        if self.list.len() == MAX_CIRCUITS {
            let remedy = format_args!("keep to at most {MAX_CIRCUITS} ports over all VLANs");
            return Err(value.refuse("is one too many", remedy));
        }
        let problem = format_args!("is used twice with the same tags ({})", circuit.vlan);
        let remedy = "give one another `vlan` or `port`";
        self.tags.claim((circuit.link, circuit.vlan), value, problem, remedy)?;
        self.list.push(circuit);
        self.values.push(value);
        Ok(())
    }
}

fn circuit(links: &Links, port: Value, bridge: BridgeId, vlan: VlanTags) -> Checked<Circuit> {
    let link = links.resolve(port)?;
    let name =
        vlan.ids().fold(links.get(link)?.name.clone(), |name, vid| format!("{name}.{}", vid.get()));
    let (vlan_type, sticky_macs) = (ether_type::VLAN, Vec::new());
    Ok(Circuit { name, bridge, link, vlan, vlan_type, segment: None, sticky_macs })
}
