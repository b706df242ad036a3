//! The reports on BGP sessions and routes.

use std::net::IpAddr;
use std::time::Instant;

use plait_api::{Path, Row, Session};
use plait_bgp::{
    Attributes, ExtendedCommunity, LocalRoute, NeighborStatus, Nlri, RibEntry, RouteKey,
};
use plait_config::Config;
use plait_net::{Esi, Mac, VrfId, host_prefix};

use crate::Engine;

impl Engine {
    pub(super) fn session_rows(
        &self,
        now: Instant,
        first: usize,
    ) -> impl Iterator<Item = (usize, Row)> {
        let neighbors = self.speaker.neighbors_from(now, first);
        neighbors.map(|status| (status.peer.index(), session(&self.config, status)))
    }

    /// The keys that we can send, each with our own route if we have one.
    pub(super) fn own_paths(
        &self,
        last: Option<(VrfId, RouteKey)>,
    ) -> impl Iterator<Item = ((VrfId, RouteKey), Option<Row>)> {
        self.speaker.local_routes_after(last).map(|(key @ (vrf, _), route)| {
            let row = route.map(|LocalRoute { nlri, attributes }| {
                path(&self.config.vrfs[vrf.index()].name, None, true, nlri, &attributes)
            });
            (key, row)
        })
    }

    /// The keys that we have received, each with every neighbour's route.
    pub(super) fn paths(
        &self,
        last: Option<RouteKey>,
    ) -> impl Iterator<Item = (RouteKey, Vec<Row>)> {
        self.speaker.keys_after(last).map(|(key, entries)| {
            let rows = entries.iter().map(|RibEntry { route, best }| {
                let source = route.path.source;
                let vrf = &self.config.vrfs[route.site.vrf.index()].name;
                path(vrf, Some(source.address), *best, route.nlri, &route.path.attributes)
            });
            (key, rows.collect())
        })
    }
}

fn session(config: &Config, status: NeighborStatus) -> Row {
    let counters = [
        ("messages-sent", status.sent.total()),
        ("messages-received", status.received.total()),
        ("updates-sent", status.sent.update),
        ("updates-received", status.received.update),
        ("backlog", status.backlog_messages as u64),
        ("attribute-discards", status.verdicts.discard),
        ("treated-as-withdraw", status.verdicts.withdraw),
        ("error-resets", status.verdicts.reset),
        ("limit-resets", status.verdicts.over_limit),
        ("looped", status.verdicts.looped),
        ("rejected", status.verdicts.rejected),
        ("unsendable", status.unsendable),
        ("flaps", status.flaps),
    ];
    Row::Sessions(Session {
        address: status.address,
        vrf: config.vrfs[status.vrf.index()].name.clone(),
        interface: status.interface.map(|id| config.interfaces[id.index()].name.clone()),
        asn: status.asn,
        families: status
            .capabilities
            .iter()
            .flat_map(|it| &it.families)
            .map(ToString::to_string)
            .collect(),
        restarting: status.is_restarting,
        state: status.state.to_string(),
        uptime_seconds: status.uptime.map(|uptime| uptime.as_secs()),
        router_id: status.remote_id,
        hold_seconds: status.hold_time.map(|hold| hold.as_secs()),
        routes_received: status.routes_received as u64,
        routes_advertised: status.routes_advertised as u64,
        end_of_rib: status.end_of_rib,
        counters: counters.map(|(name, value)| (name.into(), value)).into(),
        last_error: status.last_error.or(status.last_verdict),
    })
}

fn path(
    vrf: &str,
    neighbor: Option<IpAddr>,
    best: bool,
    nlri: Nlri,
    attributes: &Attributes,
) -> Row {
    let (ethernet_tag, prefix, labels) = match nlri {
        Nlri::AutoDiscovery { tag, label, .. } => (Some(tag), None, vec![label]),
        Nlri::MacIp { tag, ip, label1, label2, .. } => {
            (Some(tag), ip.map(host_prefix), [label1].into_iter().chain(label2).collect())
        }
        Nlri::InclusiveMulticast { tag, .. } => {
            (Some(tag), None, attributes.pmsi.iter().map(|pmsi| pmsi.label).collect())
        }
        Nlri::Prefix { tag, prefix, label, .. } => (Some(tag), Some(prefix), vec![label]),
        Nlri::Segment { .. } | Nlri::TargetMembership { .. } => (None, None, Vec::new()),
        Nlri::Vpn { prefix, label, .. } => (None, Some(prefix), vec![label]),
        Nlri::Unicast { prefix } => (None, Some(prefix), Vec::new()),
        Nlri::SelectiveMulticast { membership, .. }
        | Nlri::JoinSync { membership, .. }
        | Nlri::LeaveSync { membership, .. } => {
            (Some(membership.tag), membership.group.map(host_prefix), Vec::new())
        }
    };
    Row::Paths(Path {
        neighbor,
        best,
        vrf: vrf.into(),
        family: nlri.family().to_string(),
        route_type: Some(nlri.route_type()).filter(|kind| *kind > 0),
        rd: nlri.family().has_targets().then(|| nlri.rd()),
        key: nlri.key().to_string(),
        esi: Some(nlri.esi()).filter(|esi| *esi != Esi::ZERO),
        ethernet_tag,
        mac: if let Nlri::MacIp { mac, .. } = nlri { Some(mac) } else { None },
        prefix,
        labels,
        next_hop: attributes.next_hop,
        as_path: attributes.as_path.to_string(),
        local_pref: attributes.local_pref,
        med: attributes.med,
        route_targets: attributes.route_targets().collect(),
        communities: attributes
            .communities
            .iter()
            .filter_map(|community| words(*community))
            .chain(attributes.plain_communities().map(|community| community.to_string()))
            .chain(
                attributes
                    .tunnels
                    .iter()
                    .filter_map(|it| Some(format!("endpoint {}", it.endpoint()?))),
            )
            .chain(
                (attributes.prefix_sid.iter().flat_map(|it| it.sids(plait_bgp::ServiceLayer::L3)))
                    .map(|it| format!("sid {}", it.sid)),
            )
            .collect(),
    })
}

/// `None` for a route target, which has a field of its own.
fn words(community: ExtendedCommunity) -> Option<String> {
    use ExtendedCommunity::*;
    let flag = |is_set, word| if is_set { word } else { "" };
    Some(match community {
        RouteTarget(_) => return None,
        MacMobility(it) => format!("mobility {}{}", it.sequence, flag(it.sticky, " sticky")),
        EsiLabel(it) => {
            let mode = if it.is_single_active() { "single-active" } else { "all-active" };
            format!("esi-label {} {mode}{}", it.label, flag(it.is_anycast(), " anycast"))
        }
        EsImport(value) => format!("es-import {value}"),
        RoutersMac(mac) => format!("router-mac {mac}"),
        Layer2Attributes(it) => format!(
            "l2-attributes{}{}",
            flag(it.is_primary(), " primary"),
            flag(it.is_backup(), " backup")
        ),
        DfElection(it) => {
            format!("df-election {} {:#06x} {}", it.algorithm, it.capabilities, it.preference)
        }
        ArpNd(it) => format!(
            "arp-nd{}{}{}",
            flag(it.router, " router"),
            flag(it.overrides, " override"),
            flag(it.immutable, " immutable")
        ),
        EviRt(target) => format!("evi-rt {target}"),
        LinkBandwidth(it) => format!("weight {}", it.weight),
        DefaultGateway => "default-gateway".into(),
        Encapsulation(kind) => format!(
            "encapsulation {}",
            kind.encapsulation().map_or(kind.0.to_string(), |known| known.to_string())
        ),
        other => {
            let [kind, subtype, value @ ..] = <[u8; 8]>::from(other);
            format!("{kind:02x}:{subtype:02x} {}", Mac(value))
        }
    })
}
