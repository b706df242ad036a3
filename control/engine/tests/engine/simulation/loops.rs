//! What counts as a loop, and the transients that are allowed.

use std::net::IpAddr;

use plait_api::{Row, Topic};

use super::Invariant;
use super::network::{Entry, Flight, Network};
use super::plan::{Kind, Net, Port};
use super::probe::{Probe, Target};

impl Flight {
    /// Whether a CE has sent back into the fabric what a PE had sent to it.
    fn is_reflected(&self) -> bool {
        self.trail.iter().skip(1).any(|(_, port, _)| matches!(port, Port::Site(_)))
    }
}

impl Network {
    /// A copy may enter a PE once from each site. From the core it may come once to be routed and
    /// once to be bridged, as an IRB floods a packet for a MAC that it has lost. Only the copies
    /// that [`check_reflection`](Self::check_reflection) has allowed may come round.
    pub fn has_looped(&self, flight: &Flight, (.., is_bridged): Entry) -> bool {
        let is_same = |&(pe, port, was_bridged): &Entry| {
            let is_core = matches!((port, flight.port), (Port::Uplink(_), Port::Uplink(_)));
            pe == flight.pe && if is_core { was_bridged == is_bridged } else { port == flight.port }
        };
        let has_looped = flight.trail.iter().any(is_same);
        let is_from_switch = matches!(flight.port, Port::Site(_));
        if has_looped && !flight.is_reflected() && !is_from_switch {
            Invariant::NoLoop.fail(format_args!("a frame has come round: {flight}"));
        }
        has_looped
    }

    /// Takes a frame that a PE has just accepted. If a switch has flooded it from another PE, the
    /// segment has two DFs. An election by timers cannot prevent that while BGP is late
    /// (RFC 9722 1.3).
    pub fn check_reflection(&mut self, flight: &Flight) {
        if flight.trail.len() > 1 && matches!(flight.port, Port::Site(_)) {
            let net = Net::of_vlan(u16::from_be_bytes([flight.bytes[14], flight.bytes[15]]));
            if !(net.is_bridge() && self.has_bgp_been_late) {
                Invariant::NoLoop.fail(format_args!("two PEs forward for a switch: {flight}"));
            }
            tracing::info!("allowed: two DFs pass a frame round in {net}: {flight}");
            self.misled.insert(net);
        }
    }

    /// A probe may not return to the VLAN and site that it came from. But split horizon works
    /// only between PEs that have each other's A-D routes (RFC 7432 8.3.1, RFC 8365 8.3.1), and
    /// with one active PE it rests on the election.
    pub fn check_echo(&self, id: usize, net: Net, flight: &Flight) {
        let probe = &self.probes[Probe::number_in(&flight.bytes)];
        let Some(&(first, ..)) = flight.trail.first() else { return };
        if (probe.from.site, probe.from.net) != (id, net) || flight.is_reflected() {
            return;
        }
        let site = &self.plan.sites[id];
        let is_allowed = match site.is_switch() || site.kind == Kind::PortActive {
            true => self.has_bgp_been_late,
            false => {
                !(self.knows(first, flight.pe, id, net) && self.knows(flight.pe, first, id, net))
            }
        };
        let is_allowed = is_allowed || self.is_repaired(probe, flight);
        if !(is_allowed && net.is_bridge() && first != flight.pe) {
            Invariant::NoLoop.fail(format_args!("{probe} has returned: {flight}"));
        }
        tracing::info!("allowed: {probe} has returned: {flight}");
    }

    /// Whether a PE whose link has just failed has passed a frame on to a peer. That one cannot tell
    /// where it first came from, and floods it if it lacks the MAC. With anycast it must not.
    fn is_repaired(&self, probe: &Probe, flight: &Flight) -> bool {
        let (Target::Host(to), &[_, (pe, Port::Uplink(_), true), _]) =
            (probe.target, &flight.trail[..])
        else {
            return false;
        };
        let (port, mut segments) = (Port::Site(to.site), self.pes[&pe].config.segments.iter());
        !self.model().works(pe, port)
            && segments.any(|it| it.name == port.to_string() && it.anycast_vtep.is_none())
    }

    /// Whether a reload has taken an anycast VTEP from a PE. Until the IGP has told the spine, they
    /// route that address to each other, as any routers would.
    pub fn has_given_up(&self, pe: u8, vtep: IpAddr) -> bool {
        self.plan.sites_of(pe).any(|(_, site)| self.plan.anycast_vtep(site) == vtep)
            && self.pes[&pe].config.segments.iter().all(|it| it.anycast_vtep != Some(vtep))
    }

    /// Whether a PE has another's A-D routes for a site and a bridge.
    fn knows(&self, pe: u8, other: u8, id: usize, net: Net) -> bool {
        let rows = self.pes[&pe].show(Topic::Segments);
        let esi = rows.iter().find_map(|row| match row {
            Row::Local(segment) if segment.name == Port::Site(id).to_string() => segment.esi,
            _ => None,
        });
        let mut pes = rows.iter().flat_map(|row| match row {
            Row::Remote(it) if Some(it.esi) == esi && it.vrf == net.to_string() => &it.pes[..],
            _ => &[],
        });
        let needs_per_evi = self.plan.sites[id].is_ac_influenced;
        pes.any(|it| {
            it.address == self.plan.vtep(other) && it.per_es && (it.per_evi || !needs_per_evi)
        })
    }
}
