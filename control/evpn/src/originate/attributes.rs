//! Attributes that several kinds of our routes have.

use std::net::IpAddr;

use plait_bgp::{Attributes, ExtendedCommunity, LinkBandwidth, Tunnel, TunnelType};
use plait_config::{Config, Vrf};
use plait_net::{Encapsulation, Service};

use crate::srv6;

/// Those of a route that leads into a VRF, with some more communities.
pub fn vrf_attributes(
    config: &Config,
    vrf: &Vrf,
    more: impl IntoIterator<Item = ExtendedCommunity>,
) -> Attributes {
    Attributes {
        prefix_sid: srv6::attribute(config, vrf.service),
        ..Attributes::local(config.router.vtep, vrf_communities(config, vrf).chain(more))
    }
}

pub fn export_targets(vrf: &Vrf) -> impl Iterator<Item = ExtendedCommunity> {
    vrf.export_targets.iter().copied().map(ExtendedCommunity::RouteTarget)
}

/// What tells other PEs how to reach a VRF.
pub fn vrf_communities(config: &Config, vrf: &Vrf) -> impl Iterator<Item = ExtendedCommunity> {
    let encapsulation = vrf.service.map(|service| service.encapsulation());
    let mac = encapsulation
        .is_some_and(Encapsulation::has_vni)
        .then_some(ExtendedCommunity::RoutersMac(config.router.mac));
    export_targets(vrf)
        .chain(encapsulation.and_then(TunnelType::of).map(ExtendedCommunity::Encapsulation))
        .chain(mac)
}

/// The Tunnel Encapsulation attribute that names an anycast VTEP, if there is one.
pub fn anycast_tunnel(service: Option<Service>, vtep: Option<IpAddr>) -> Vec<Tunnel> {
    let kind = service.and_then(|service| TunnelType::of(service.encapsulation()));
    kind.zip(vtep).map(|(kind, vtep)| Tunnel::new(kind, vtep)).into_iter().collect()
}

pub fn bandwidth(weight: u32) -> ExtendedCommunity {
    ExtendedCommunity::LinkBandwidth(LinkBandwidth {
        units: LinkBandwidth::GENERALIZED,
        weight: weight.into(),
    })
}
