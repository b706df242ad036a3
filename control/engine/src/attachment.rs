//! What a link and its segments mean for each other, and for the interfaces on them.

use std::cell::LazyCell;
use std::time::Instant;

use plait_dataplane::{Injection, Source};
use plait_evpn::{Departure, Segment};
use plait_net::{BridgeId, Esi, InterfaceId, LinkId, PortId, SegmentId};

use crate::{Action, Engine, PortReading};

impl Engine {
    /// Call this before [`step`](Self::step), so that LACP and BFD do not take a port that overflows
    /// for a partner that has gone. `ports` is read only when one of their timers is due.
    pub fn check_overflow(&mut self, now: Instant, ports: impl FnOnce() -> Vec<PortReading>) {
        let readings = LazyCell::new(ports);
        self.sample_overflows(now, || &readings);
        for link in &mut self.links {
            let is_due = link.next_deadline().is_some_and(|deadline| deadline <= now);
            let Some(lacp) = link.lacp.as_mut().filter(|_| is_due) else { continue };
            for (member, port) in link.ports.iter().enumerate() {
                let missed = readings.get(port.index()).map_or(0, PortReading::missed);
                lacp.set_missed(now, member, missed);
            }
        }
    }

    pub(crate) fn receive_lacp(&mut self, now: Instant, port: PortId, payload: &[u8]) {
        let link = self.config.ports[port.index()].link;
        match self.links[link.index()].receive(now, port, payload) {
            Some(outcome) => {
                self.count_ignored(outcome);
                self.changed_links.insert(link);
            }
            None => self.count("ignored", "lacp-not-configured"),
        }
    }

    pub(crate) fn update_link(&mut self, now: Instant, id: LinkId) {
        let Self { links, evpn, actions, .. } = self;
        let link = &mut links[id.index()];
        let all = |holds: fn(&Segment) -> bool| {
            link.may_stand_by && link.segments.iter().all(|id| holds(evpn.segment(*id)))
        };
        let standby = all(Segment::stands_by);
        let is_drained = all(|segment| segment.departure() == Some(Departure::Gone));
        if let Some(up) = link.set_standby(now, standby, is_drained) {
            actions.extend(link.ports.iter().map(|port| Action::SetLink(*port, up)));
        }
        let (readiness, partner) =
            (link.readiness(), link.lacp.as_ref().and_then(|lacp| lacp.partner()));
        for &segment in &link.segments {
            evpn.set_readiness(segment, readiness);
            if let Some((system, key)) = partner {
                evpn.learn_esi(segment, Esi::from_lacp(system, key));
            }
        }
        // The ports take frames in before the partner is told that they do.
        let (receiving, sending) = (link.receiving(), link.sending());
        for interface in link.interfaces.clone() {
            match self.config.circuit(interface).map(|circuit| (circuit.bridge, circuit.segment)) {
                Some(place) => self.update_circuit(now, interface, place, &receiving, &sending),
                None => self.update_interface(now, id, interface, &receiving, &sending),
            }
        }
        self.record_lacp(now, id, sending);
        let link = &mut self.links[id.index()];
        while let Some((member, frame)) = link.lacp.as_mut().and_then(|lacp| lacp.poll()) {
            self.actions.push_back(Action::Send(
                Source::Lacp,
                frame,
                Injection::Port(link.ports[member]),
            ));
        }
    }

    /// An IRB is up whatever its bridge's circuits do, as other PEs have circuits too.
    pub(crate) fn raise_irbs(&mut self, now: Instant) {
        for irb in self.config.clone().bridges.iter().filter_map(|bridge| bridge.irb) {
            self.set_up(now, irb, true);
        }
    }

    /// Unlike a routed interface, a circuit takes nothing in once it stands by: that could loop,
    /// unless split horizon still holds.
    fn update_circuit(
        &mut self,
        now: Instant,
        id: InterfaceId,
        (bridge, segment): (BridgeId, Option<SegmentId>),
        receiving: &[PortId],
        sending: &[PortId],
    ) {
        let is_blocked = segment.map(|segment| self.evpn.segment(segment)).is_some_and(|segment| {
            segment.stands_by() && !segment.needs_split_horizon()
                || segment.is_blocked(self.config.mac_vrf(bridge))
        });
        let (receiving, sending) =
            if is_blocked { (&[][..], &[][..]) } else { (receiving, sending) };
        self.evpn.writer().set_ports(id, receiving, sending);
        self.evpn.set_circuit(now, id, !sending.is_empty());
    }

    fn update_interface(
        &mut self,
        now: Instant,
        link: LinkId,
        id: InterfaceId,
        receiving: &[PortId],
        sending: &[PortId],
    ) {
        let interface = &self.config.interfaces[id.index()];
        let segment = interface.segment.map(|segment| self.evpn.segment(segment));
        let is_blocked = segment.is_some_and(|segment| segment.is_blocked(interface.vrf));
        let (receiving, sending) =
            if is_blocked { (&[][..], &[][..]) } else { (receiving, sending) };
        let (was_up, is_up) = (self.evpn.routing().is_up(id), !sending.is_empty());
        let link = &mut self.links[link.index()];
        let hands_over = segment.is_some_and(|it| it.is_joined() || it.departure().is_some());
        if was_up && receiving.is_empty() && hands_over {
            link.drain(now, id);
        }
        let receiving = if link.is_draining(id) { &link.ports } else { receiving };
        if !is_up {
            // This fills its repair group, which must not be empty when it stops sending.
            self.evpn.set_interface(id, false);
        }
        self.evpn.writer().set_ports(id, receiving, sending);

        if was_up != is_up {
            self.set_up(now, id, is_up);
        }
    }

    fn set_up(&mut self, now: Instant, id: InterfaceId, is_up: bool) {
        self.evpn.set_interface(id, is_up);
        self.neighbors.set_up(now, id, is_up);
        self.memberships.set_up(now, id, is_up);
        self.speaker.set_link(id, is_up, now);
        self.advertisers.get_mut(&id).into_iter().for_each(|it| it.set_up(now, is_up));
        if self.setup.has_kernel(self.config.interfaces[id.index()].vrf) {
            self.actions.push_back(Action::SetTap(id, is_up));
        }
    }
}
