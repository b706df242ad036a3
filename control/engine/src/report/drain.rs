//! The report on a drain.

use std::time::Instant;

use plait_api::{Drain, DrainPart, PartState, Row};
use plait_evpn::{Departure, NoRelief};
use plait_net::{InterfaceId, SegmentId, VrfId};

use crate::Engine;
use crate::drain::Obstacle;

type Standing = (PartState, Option<String>);

fn part(kind: &str, name: impl ToString, (state, reason): Standing) -> DrainPart {
    DrainPart { kind: kind.into(), name: name.to_string(), state, reason }
}

fn because(state: PartState, reason: &str) -> Standing {
    (state, Some(reason.into()))
}

impl Engine {
    pub(super) fn drain_row(&self, now: Instant) -> Row {
        let segments = SegmentId::enumerate(&self.config.segments)
            .filter_map(|(id, it)| Some(part("segment", &it.name, self.standing(now, id)?)));
        let mut parts: Vec<_> = segments.collect();
        if self.drain.is_wanted() {
            parts.extend(self.anycast_parts().chain(self.port_parts()).chain(self.session_parts()));
        }
        let age_seconds = now.saturating_duration_since(self.drain.since).as_secs();
        Row::Drain(Drain { state: self.drain.state, age_seconds, parts })
    }

    /// `None` for a segment that is in service, as it should be.
    fn standing(&self, now: Instant, id: SegmentId) -> Option<Standing> {
        use PartState::{Down, Kept, Moved, Moving};

        let segment = self.evpn.segment(id);
        let its_reason = segment.reason().map(String::from);
        Some(match segment.departure() {
            Some(Departure::Yielding) => because(Moving, "another PE is taking over"),
            Some(Departure::Withdrawn) => because(Moving, "remote PEs are turning away"),
            Some(Departure::Releasing) => because(Moving, "the CE is turning away"),
            Some(Departure::Gone) => (Moved, None),
            None if !self.drain.is_wanted() && self.drain.returning.contains_key(&id) => {
                (Moving, its_reason)
            }
            None if !segment.is_joined() => (Down, its_reason),
            None if !self.drain.is_wanted() => return None,
            None => match self.obstacle(now, id) {
                None => because(Moving, "its other PEs are being told"),
                Some(Obstacle::SharedLink) => because(Kept, "its link also carries what must stay"),
                Some(Obstacle::Peers(lack)) => match lack {
                    NoRelief::PeerIsJoining => because(Moving, "another PE has yet to elect"),
                    NoRelief::NoPeer => because(Kept, "no other PE is on it"),
                    NoRelief::PeersDrained => because(Kept, "its other PEs are drained too"),
                    NoRelief::Unserved(vrf) => {
                        let name = &self.config.vrf(vrf).name;
                        because(Kept, &format!("no other PE that we reach has `{name}` on it"))
                    }
                },
            },
        })
    }

    fn anycast_parts(&self) -> impl Iterator<Item = DrainPart> {
        self.config.anycast_vteps().into_iter().map(|vtep| {
            let standing = match self.evpn.offers(vtep) {
                true => because(PartState::Kept, "this PE is still on one of its segments"),
                false => (PartState::Moved, None),
            };
            part("anycast-vtep", vtep, standing)
        })
    }

    fn port_parts(&self) -> impl Iterator<Item = DrainPart> {
        let config = &*self.config;
        let is_single_homed = |id: &InterfaceId| match config.circuit(*id) {
            Some(circuit) => circuit.segment.is_none(),
            None => {
                let interface = &config.interfaces[id.index()];
                interface.segment.is_none() && interface.vrf != VrfId::UNDERLAY
            }
        };
        let links = self.links.iter().zip(&config.links).filter(move |(link, _)| {
            !link.sending().is_empty() && link.interfaces.iter().any(is_single_homed)
        });
        let reason = "it has tenants on no segment, which only routing can move";
        links.map(|(_, settings)| part("port", &settings.name, because(PartState::Kept, reason)))
    }

    fn session_parts(&self) -> impl Iterator<Item = DrainPart> {
        let sessions = self.speaker.peers().filter(|(peer, _)| self.speaker.is_established(*peer));
        sessions.map(|(peer, neighbor)| {
            let standing = match self.speaker.is_behind(peer) {
                true => because(PartState::Moving, "it has yet to take all our routes"),
                false => (PartState::Signalled, None),
            };
            part("neighbor", neighbor.name(), standing)
        })
    }
}
