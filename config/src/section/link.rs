//! `[port.NAME]` and `[bundle.NAME]`, which together make the links.

use std::collections::BTreeMap;

use plait_net::{Device, LinkId, Mac, PortId};

use super::lacp::{self, Owner};
use crate::read::{Checked, Claims, Names, Table, Value, all};
use crate::{Link, Port, Router};

const MAX_PORTS: usize = 32;
const MAX_MEMBERS: usize = 16;

/// The ports and links, with what later tables check themselves against.
pub struct Links<'a> {
    /// By [`PortId`].
    pub ports: Checked<Vec<Port>>,
    /// By [`LinkId`].
    pub list: Vec<Checked<Link>>,
    /// The devices in use. Those of the kernel count as `linux:`, however they are reached.
    pub devices: Claims<'a, Device>,
    /// The LACP systems and keys in use.
    pub lacp_systems: Claims<'a, (Mac, u16)>,
    /// Where a bundle sets `lacp`.
    pub bundle_lacp: BTreeMap<LinkId, Value<'a>>,
    names: Names<'a>,
    /// For each member port, its bundle and where that lists it.
    members: BTreeMap<&'a str, (&'a str, Value<'a>)>,
}

impl Links<'_> {
    /// The link that a `port` key names.
    pub fn resolve(&self, value: Value) -> Checked<LinkId> {
        if let Some((bundle, listed)) = self.members.get(value.text("a name")?) {
            let remedy = format!("name the bundle, `{bundle}`");
            return Err(value.clash(*listed, "is a member of a bundle", remedy));
        }
        self.names.resolve(value).map(LinkId)
    }

    /// A link, unless it has a mistake.
    pub fn get(&self, link: LinkId) -> Checked<&Link> {
        self.list[link.index()].as_ref().map_err(|reported| *reported)
    }
}

/// Reads both kinds of table.
pub fn read<'a>(file: &Table<'a>, router: Checked<&Router>) -> Links<'a> {
    let (ports, all_ports) =
        file.named("port", &["device", "rx-descriptors", "tx-descriptors"], MAX_PORTS);
    let (bundles, all_bundles) = file.named("bundle", &["ports", "lacp"], MAX_PORTS);
    let port_names = Names::new("ports", ports.iter().map(|port| port.name).collect(), all_ports);

    let mut members = BTreeMap::new();
    let mut drafts = BTreeMap::new();
    for bundle in &bundles {
        if let Some(port) = ports.iter().find(|port| port.name == bundle.name) {
            bundle.clash(port.span(), "has the name of a port", "rename one");
        }
        drafts.insert(bundle.name, (member_ports(bundle, &port_names, &mut members), Some(bundle)));
    }
    for (id, port) in PortId::enumerate(&ports).filter(|(_, port)| !members.contains_key(port.name))
    {
        drafts.entry(port.name).or_insert((Ok(vec![id]), None));
    }

    let names = drafts.keys().copied().collect();
    let mut links = Links {
        ports: Ok(Vec::new()),
        list: Vec::new(),
        devices: Claims::default(),
        lacp_systems: Claims::default(),
        bundle_lacp: BTreeMap::new(),
        names: Names::new("ports and bundles", names, all_ports.and(all_bundles)),
        members,
    };
    for (name, (ports, bundle)) in drafts {
        links.add(name, ports, bundle, router);
    }
    links.ports = all(ports.iter().map(|table| links.port(table)));
    links
}

fn member_ports<'a>(
    bundle: &Table<'a>,
    port_names: &Names,
    members: &mut BTreeMap<&'a str, (&'a str, Value<'a>)>,
) -> Checked<Vec<PortId>> {
    bundle.required("ports", "[\"eth1\", \"eth2\"]", |value| {
        value.list(1..=MAX_MEMBERS, |item| {
            let port = PortId(port_names.resolve(item)?);
            match members.insert(item.text("a name")?, (bundle.name, item)) {
                Some((_, first)) => {
                    Err(item.clash(first, "is in a bundle already", "list it once"))
                }
                None => Ok(port),
            }
        })
    })
}

impl<'a> Links<'a> {
    fn add(
        &mut self,
        name: &str,
        ports: Checked<Vec<PortId>>,
        bundle: Option<&Table<'a>>,
        router: Checked<&Router>,
    ) {
        let id = LinkId(self.list.len() as u16);
        let count = ports.as_ref().map_or(1, Vec::len);
        let lacp = bundle.map_or(Ok(None), |bundle| {
            bundle.optional("lacp", |value| {
                self.bundle_lacp.insert(id, value);
                lacp::read(value, Owner::Bundle, count, router, &mut self.lacp_systems)
            })
        });
        self.list
            .push(ports.and_then(|ports| Ok(Link { name: name.to_owned(), ports, lacp: lacp? })));
    }

    fn port(&mut self, table: &Table<'a>) -> Checked<Port> {
        let device = table.required("device", "\"linux:eth1\"", |value| {
            let device: Device = value.parsed()?;
            let claimed = match &device {
                Device::Xdp(name) => Device::Linux(name.clone()),
                Device::Vhost(path) => Device::Memif(path.clone()),
                other => other.clone(),
            };
            self.devices.claim(claimed, value, "is used twice", "give each port its own device")?;
            Ok(device)
        });
        let rx_descriptors = table.optional("rx-descriptors", descriptors);
        let tx_descriptors = table.optional("tx-descriptors", descriptors);
        let link = self.members.get(table.name).map_or(table.name, |(bundle, _)| bundle);
        Ok(Port {
            name: table.name.to_owned(),
            device: device?,
            rx_descriptors: rx_descriptors?,
            tx_descriptors: tx_descriptors?,
            link: LinkId(self.names.position(link).expect("every port is in a link")),
        })
    }
}

fn descriptors(value: Value) -> Checked<u16> {
    let count: u16 = value.integer(64..=32_768)?;
    if !count.is_power_of_two() {
        let above = count.next_power_of_two();
        return Err(
            value.refuse("is not a power of two", format!("write {} or {above}", above / 2))
        );
    }
    Ok(count)
}
