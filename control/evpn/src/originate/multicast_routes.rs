//! A VRF's RT-3 and RT-6 (RFC 9251 6.1 and 9.1), and a segment's RT-7 and RT-8 (L3 multihoming
//! 3.7.1).

use std::sync::Arc;

use plait_bgp::{Attributes, ExtendedCommunity, Membership, Nlri, Pmsi};
use plait_config::{Config, SyncTargets};
use plait_net::{Channel, InterfaceId, VrfId};

use super::attributes::{export_targets, vrf_attributes};
use super::segment_routes::segment_rd;
use super::{Advertisement, State};
use crate::multicast::flags;

/// The underlay has no tunnels, and so neither this route nor an RT-6.
pub(super) fn of_vrf(config: &Config, vrf: VrfId) -> Option<Advertisement> {
    let (vrf, vtep) = (&config.vrfs[vrf.index()], config.router.vtep);
    let support = ExtendedCommunity::MulticastFlags(flags::PROXY | flags::OISM_SBD);
    let pmsi = Some(Pmsi::ingress_replication(vrf.service?.label_field(), vtep));
    let attributes = Attributes { pmsi, ..vrf_attributes(config, vrf, [support]) };
    Some((Nlri::InclusiveMulticast { rd: vrf.rd, tag: 0, originator: vtep }, Arc::new(attributes)))
}

/// Asks for a channel while it is wanted on an interface that we send onto.
pub(super) fn request(state: State<'_>, id: VrfId, channel: Channel) -> Option<Advertisement> {
    let (config, vrf) = (state.config, &state.config.vrfs[id.index()]);
    vrf.service.filter(|service| service.takes(channel.group.is_ipv6()))?;
    let versions = Some(state.multicast.wanted(id, channel)).filter(|it| it.any())?;
    let (membership, flags) = (membership(config, 0, channel), flags::write(channel, versions));

    let attributes = Arc::new(Attributes::local(config.router.vtep, export_targets(vrf)));
    Some((Nlri::SelectiveMulticast { rd: vrf.rd, membership, flags }, attributes))
}

/// Tells the segment's other PEs what this one has heard. RFC 9251 9.5 wants the EVI-RT even
/// beside the VRF's targets.
pub(super) fn sync(
    state: State<'_>,
    id: InterfaceId,
    channel: Channel,
) -> Option<Vec<Advertisement>> {
    let (config, interface) = (state.config, &state.config.interfaces[id.index()]);
    let (segment, targets) =
        (interface.segment?, &config.vrfs[interface.vrf.index()].export_targets);
    let (rd, esi) = (segment_rd(config, segment), state.segments.get(segment).esi()?);
    let mut communities = match config.segments[segment.index()].sync_targets {
        SyncTargets::EsImport => vec![ExtendedCommunity::EsImport(esi.es_import())],
        SyncTargets::Vrf => targets.iter().copied().map(ExtendedCommunity::RouteTarget).collect(),
    };
    communities.push(ExtendedCommunity::EviRt(*targets.first()?));
    let attributes = Arc::new(Attributes::local(config.router.vtep, communities));

    let membership = membership(config, interface.vlan.ethernet_tag(), channel);
    let interest = state.multicast.interest(interface.vrf, channel, id);
    let join = (interest.heard.any()).then(|| Nlri::JoinSync {
        rd,
        esi,
        membership,
        flags: flags::write(channel, interest.heard),
    });
    let leave = interest.leave.map(|(versions, time)| {
        let max_response = u8::try_from(time.as_millis().div_ceil(100)).unwrap_or(u8::MAX);
        Nlri::LeaveSync {
            rd,
            esi,
            membership,
            reserved: 0,
            max_response,
            flags: flags::write(channel, versions),
        }
    });
    Some(join.into_iter().chain(leave).map(|nlri| (nlri, attributes.clone())).collect())
}

fn membership(config: &Config, tag: u32, Channel { group, source }: Channel) -> Membership {
    Membership { tag, source, group: Some(group), originator: config.router.vtep }
}
