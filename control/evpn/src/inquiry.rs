//! The routes for an address that never got into its table, each with the reason.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use plait_api::{Address, Source};
use plait_bgp::{Find, Nlri, Route};
use plait_net::{Esi, IpNet, RouteTarget, VrfId, host_prefix};

use crate::Evpn;
use crate::import::is_sync_route;

/// The most that are listed for one prefix or MAC. Other tenants may have the same one.
const LISTED: usize = 8;
/// The most A-D and RT-3 routes that are noted.
const HINTS: usize = 512;
/// What it costs to put a route into words, in routes that are only looked at.
const WORDING: usize = 16;

/// A reason, after whether the route seems meant for another of our tables. The least tells most.
type Reason = (bool, String);

/// What a search of BGP's routes has found for an address.
#[derive(Debug, Clone)]
pub struct Inquiry {
    pub(crate) address: Address,
    /// The segments that its imported routes name.
    esis: BTreeSet<Esi>,
    pub(crate) ignored: BTreeMap<Address, Ignored>,
    /// By the PE, where that is known.
    hints: BTreeMap<(Lack, Option<IpAddr>), Reason>,
}

/// The routes for one prefix or MAC.
#[derive(Debug, Clone, Default)]
pub(crate) struct Ignored {
    pub sources: Vec<(bool, Source)>,
    pub unlisted: u64,
}

/// A route that others stand on.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Lack {
    PerEs(Esi),
    PerEvi(Esi),
    Replica,
}

enum Subject {
    Entry(Address),
    Hint(Lack),
}

impl Inquiry {
    /// Why a route that a PE did send is lacking.
    pub(crate) fn hint(&self, lack: Lack, pe: IpAddr) -> Option<&str> {
        let hint = self.hints.get(&(lack, Some(pe))).or_else(|| self.hints.get(&(lack, None)));
        hint.map(|(_, reason)| reason.as_str())
    }

    /// The PEs that did send one, unless that was for another of our tables.
    pub(crate) fn senders(&self, lack: Lack) -> impl Iterator<Item = IpAddr> {
        let hints =
            self.hints.iter().filter(move |((it, _), (is_others, _))| *it == lack && !is_others);
        hints.filter_map(|((_, pe), _)| *pe)
    }

    fn subject(&self, nlri: &Nlri) -> Option<Subject> {
        let covering = |prefix: IpNet| {
            let covers = prefix.contains(&self.address.prefix()?);
            covers.then_some(Subject::Entry(Address::Prefix(prefix)))
        };
        match (*nlri, self.address) {
            (Nlri::AutoDiscovery { esi, .. }, _) if self.esis.contains(&esi) => {
                Some(Subject::Hint(if nlri.is_per_es() {
                    Lack::PerEs(esi)
                } else {
                    Lack::PerEvi(esi)
                }))
            }
            (Nlri::InclusiveMulticast { .. }, Address::Mac(_)) => {
                Some(Subject::Hint(Lack::Replica))
            }
            (Nlri::MacIp { mac, .. }, Address::Mac(wanted)) => {
                (mac == wanted).then_some(Subject::Entry(self.address))
            }
            (Nlri::MacIp { ip, .. }, _) => covering(host_prefix(ip?)),
            (
                Nlri::Prefix { prefix, .. } | Nlri::Vpn { prefix, .. } | Nlri::Unicast { prefix },
                _,
            ) => covering(prefix),
            _ => None,
        }
    }

    fn note(&mut self, subject: Subject, (is_others, reason): Reason, source: Source) {
        match subject {
            Subject::Hint(lack) if self.hints.len() < HINTS => {
                let rd = source.rd.map(|rd| format!(" with RD {rd}")).unwrap_or_default();
                let new = (is_others, format!("one{rd} has come, but {reason}"));
                let old = self.hints.entry((lack, source.pe)).or_insert_with(|| new.clone());
                *old = new.min(old.clone());
            }
            Subject::Hint(_) => {}
            Subject::Entry(key) => {
                let Ignored { sources, unlisted } = self.ignored.entry(key).or_default();
                let source = Source { unused: Some(reason), ..source };
                // Each reflector sends it, and a MAC has a route for each of its addresses.
                let is_like = |it: &Source| {
                    (it.pe, it.via, it.rd, &it.unused)
                        == (source.pe, source.via, source.rd, &source.unused)
                };
                if !sources.iter().any(|(_, other)| is_like(other)) {
                    sources.push((is_others, source));
                    sources.sort_by_key(|(is_others, _)| *is_others);
                    *unlisted += u64::from(sources.len() > LISTED);
                    sources.truncate(LISTED);
                }
            }
        }
    }
}

impl Evpn {
    /// Starts an inquiry into an address in a VRF or a MAC-VRF.
    pub fn inquire(&self, vrf: VrfId, address: Address) -> Inquiry {
        let esis = match (address, self.config.bridge_of(vrf)) {
            (Address::Mac(mac), Some(bridge)) => self.segments_of_mac(bridge, mac),
            _ => self.routing.segments_covering(vrf, address.prefix()),
        };
        Inquiry { address, esis, ignored: BTreeMap::new(), hints: BTreeMap::new() }
    }

    /// Notes a route if it bears on an inquiry. Returns what that has cost.
    pub fn consider(&self, inquiry: &mut Inquiry, vrf: VrfId, find: Find<'_>) -> usize {
        let (nlri, neighbor, table, next_hop) = match find {
            Find::Kept(Route { nlri, path, site }) => {
                (nlri, path.source.address, site.vrf, Some(path.attributes.next_hop))
            }
            Find::Refused { neighbor, vrf, key, refusal } => {
                (*key.nlri(), neighbor, vrf, refusal.next_hop)
            }
        };
        let is_unicast = nlri.family().is_unicast();
        let may_concern = if is_unicast { table == vrf } else { vrf != VrfId::UNDERLAY };
        let Some(subject) = inquiry.subject(&nlri).filter(|_| may_concern) else { return 1 };
        let is_ours = self.config.router.vteps().any(|vtep| Some(vtep) == next_hop);
        let reason = match find {
            Find::Kept(_) if is_unicast => None,
            Find::Kept(route) => self.objection(vrf, &route, is_ours),
            // Our own routes often come back, and nothing tells which bridge an RT-3 was for.
            Find::Refused { .. } if is_ours || nlri.route_type() == 3 => None,
            Find::Refused { refusal, .. } => Some((false, refusal.objection.to_string())),
        };
        if let Some(reason) = reason {
            let source = Source {
                kind: match nlri {
                    Nlri::Unicast { .. } => "bgp",
                    Nlri::Vpn { .. } => "ip-vpn",
                    _ => "evpn",
                }
                .into(),
                pe: next_hop.filter(|_| !is_unicast),
                via: next_hop.filter(|_| is_unicast),
                esi: Some(nlri.esi()).filter(|esi| !esi.is_reserved()),
                neighbor: Some(neighbor),
                rd: (!is_unicast).then(|| nlri.rd()),
                ..Source::default()
            };
            inquiry.note(subject, reason, source);
        }
        WORDING
    }

    /// Why a table does not import a route. `None` if it does, or the route is not for its kind.
    fn objection(&self, vrf: VrfId, route: &Route<'_>, is_ours: bool) -> Option<Reason> {
        let (settings, attributes) = (self.config.vrf(vrf), &route.path.attributes);
        let bridge = self.config.bridge_of(vrf);
        let bridges = self.bridging.importers_of(Some(route));
        let has_irb_here = |id| self.config.irb_of(id).is_some_and(|(_, irb, _)| irb.vrf == vrf);
        match route.nlri {
            // It shares an ARP or ND entry among a segment's PEs.
            Nlri::MacIp { .. } if attributes.es_import().is_some() => return None,
            Nlri::MacIp { label2: None, .. } if bridges.iter().copied().any(has_irb_here) => {
                return None;
            }
            // Only its VNI or label can tell that it was meant for this bridge.
            Nlri::InclusiveMulticast { .. }
                if attributes.pmsi.as_ref()?.label != settings.service?.label_field() =>
            {
                return None;
            }
            _ => {}
        }
        if is_ours {
            return Some((false, "its next hop is this router's own VTEP".into()));
        }
        let name = &settings.name;
        if !attributes.route_targets().any(|target| settings.import_targets.contains(&target)) {
            let theirs: Vec<_> = attributes.route_targets().collect();
            let ours = targets(&settings.import_targets);
            let reason = format!("it has {}, and {name} imports {ours}", targets(&theirs));
            let vrfs = self.importer.vrfs_of(Some(route)).into_iter();
            let mut others = vrfs.chain(bridges.iter().map(|id| self.config.mac_vrf(*id)));
            return Some(match others.next() {
                Some(other) => {
                    (true, format!("{reason}; it is imported by {}", self.config.vrf(other).name))
                }
                None => (false, reason),
            });
        }
        let reason = match (route.nlri, bridge) {
            (
                Nlri::MacIp { tag, .. }
                | Nlri::AutoDiscovery { tag, .. }
                | Nlri::InclusiveMulticast { tag, .. },
                Some(bridge),
            ) if !bridges.contains(&bridge) => {
                let ours = self.config.bridges[bridge.index()].ethernet_tag;
                let reason = format!("it has Ethernet tag {tag}, and {name} has {ours}");
                return Some((!bridges.is_empty(), reason));
            }
            (Nlri::MacIp { .. }, Some(bridge)) => self.bar_to_mac(bridge, route)?.into(),
            (Nlri::MacIp { label2: Some(_), .. }, None) if is_sync_route(route) => {
                "it has an EVI-RT, and so is for the PEs of its segment alone".into()
            }
            (Nlri::MacIp { label2: None, .. }, None) => {
                "it is an RT-2 without a second label, and so for bridges only".into()
            }
            (Nlri::Vpn { .. }, None) if !settings.routing.ip_vpn => {
                format!("it is an IP-VPN route, and {name} does not have `ip-vpn = true`")
            }
            _ => return None,
        };
        Some((false, reason))
    }
}

fn targets(all: &[RouteTarget]) -> String {
    const NAMED: usize = 8;
    let named: Vec<_> = all.iter().take(NAMED).map(ToString::to_string).collect();
    match all.len() {
        0 => "no route target".into(),
        1 => format!("route target {}", named[0]),
        2..=NAMED => format!("route targets {}", named.join(", ")),
        count => format!("route targets {} and {} more", named.join(", "), count - NAMED),
    }
}
