//! ARP and ND in bridges: who learns from a frame, and who answers it.

use std::time::Instant;

use plait_dataplane::{Injection, InterfaceSetup, Sighting, Source};
use plait_evpn::{Owner, Verdict};
use plait_link::neighbor::{Claim, Question, Snooped};
use plait_net::wire::Frame;
use plait_net::{BridgeId, InterfaceId};

use crate::{Action, Engine};

impl Engine {
    /// Takes a source MAC that a worker has reported.
    pub fn learn(&mut self, now: Instant, sighting: Sighting) {
        self.evpn.learn(now, sighting.circuit, sighting.mac);
    }

    /// `circuit` is `None` for a frame from a tunnel.
    pub(crate) fn snoop(
        &mut self,
        now: Instant,
        bridge: BridgeId,
        circuit: Option<InterfaceId>,
        bytes: &[u8],
    ) {
        let Some(frame) = Frame::parse(bytes) else { return };
        let snooped = Snooped::read(&frame).inspect_err(|why| self.count("ignored", why.name()));
        let Some(circuit) = circuit else {
            // Each PE answers its own hosts for a gateway that they all have.
            let irb = self.config.irb_of(bridge).map(|(id, _, irb)| (id, irb.is_advertised));
            if let Some((irb, _)) =
                irb.filter(|(_, is_advertised)| *is_advertised || !frame.destination.is_group())
            {
                self.neighbors.receive(now, irb, &frame).ok();
            }
            return;
        };
        self.evpn.learn(now, circuit, frame.source);
        let is_dealt_with = snooped.is_ok_and(|Snooped { claim, question }| {
            let is_refused = claim
                .is_some_and(|it| self.note_claim(now, bridge, circuit, it) == Verdict::Refused);
            question.is_some_and(|question| {
                !is_refused && self.answer_as_gateway(now, bridge, &frame, question)
                    || self.answer_as_proxy(bridge, circuit, &frame, question)
            })
        });
        if !is_dealt_with && frame.destination.is_group() {
            self.actions.push_back(Action::Send(
                Source::Control,
                bytes.to_vec(),
                Injection::Bridged(circuit),
            ));
        }
    }

    fn note_claim(
        &mut self,
        now: Instant,
        bridge: BridgeId,
        circuit: InterfaceId,
        claim: Claim,
    ) -> Verdict {
        let Claim { address, mac, is_router } = claim;
        let verdict = self.evpn.claim(now, circuit, address, Owner { mac, is_router });
        if let Some(irb) =
            self.config.bridges[bridge.index()].irb.filter(|_| verdict != Verdict::Refused)
        {
            let outcome = self.neighbors.observe(now, irb, address, mac);
            self.count_ignored(outcome);
        }
        verdict
    }

    fn answer_as_gateway(
        &mut self,
        now: Instant,
        bridge: BridgeId,
        frame: &Frame<'_>,
        question: Question,
    ) -> bool {
        let Some((irb, interface, _)) = self.config.irb_of(bridge) else { return false };
        let is_ours = interface.addresses.iter().any(|own| own.addr() == question.target)
            || self.setup.interfaces[irb.index()].link_locals.contains(&question.target);
        if is_ours {
            let outcome = self.neighbors.receive(now, irb, frame);
            self.count_ignored(outcome);
            // Only its advertisement binds an IPv6 host, so that it gets a route.
            if let Some(asker) =
                question.asker.filter(|it| it.is_ipv6() && !self.evpn.has_learned(bridge, *it))
            {
                self.neighbors.probe(now, irb, asker);
            }
        }
        is_ours
    }

    fn answer_as_proxy(
        &mut self,
        bridge: BridgeId,
        circuit: InterfaceId,
        frame: &Frame<'_>,
        question: Question,
    ) -> bool {
        let may_answer =
            self.config.bridges[bridge.index()].suppresses_arp_nd && frame.destination.is_group();
        let owner = self
            .evpn
            .owner_for(circuit, question.target)
            .filter(|it| may_answer && it.mac != frame.source);
        let Some((mac, (destination, ether_type, payload))) =
            owner.and_then(|owner| Some((owner.mac, question.answer(owner.mac, owner.is_router)?)))
        else {
            return false;
        };
        let as_owner = InterfaceSetup { mac, ..self.setup.interfaces[circuit.index()].clone() };
        let answer = as_owner.frame(destination, ether_type, &payload);
        self.actions.push_back(Action::Send(
            Source::Control,
            answer,
            Injection::Interface(circuit),
        ));
        self.count("bridging", "suppressed");
        true
    }
}
