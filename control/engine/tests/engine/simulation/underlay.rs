//! The spine, and an IGP that takes its time to reach each router.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::time::Instant;

use plait_net::{InterfaceId, IpNet, Mac, VrfId};

use super::network::{Flight, Network, hash_into};
use super::plan::Port;
use crate::harness::frames::{self, Content};
use crate::harness::ms;
use crate::harness::wires::share_of;

/// Its number on every uplink.
pub const SPINE: u8 = 250;
const SPINE_MAC: Mac = Mac([2, 0xdd, 0, 0, 0, 1]);

/// The PEs that announce each prefix.
type Routes = BTreeMap<IpNet, Vec<u8>>;

#[derive(Clone, Default)]
pub struct Underlay {
    announced: Routes,
    /// What the spine and each PE have heard of that.
    known: BTreeMap<u8, Routes>,
    /// Who hears the news when.
    pub news: BTreeSet<(Instant, u8)>,
    /// Whether `announced` stays as it is, whatever the PEs do.
    is_frozen: bool,
}

impl Underlay {
    pub fn frozen(&self) -> Self {
        Self { announced: self.announced.clone(), is_frozen: true, ..Self::default() }
    }

    pub fn forget(&mut self, pe: u8) {
        self.known.remove(&pe);
    }
}

impl Network {
    /// Follows a change in the PEs, their uplinks or the anycast VTEPs that they offer.
    pub fn review_underlay(&mut self) {
        let mut announced = Routes::new();
        for (&number, pe) in self.pes.iter().filter(|(it, _)| self.model().is_on_core(**it)) {
            let vteps = pe.offered.iter().copied().chain([self.plan.vtep(number)]);
            for prefix in vteps.map(IpNet::from).chain(self.plan.locator(number)) {
                announced.entry(prefix).or_default().push(number);
            }
        }
        if !self.underlay.is_frozen {
            self.underlay.announced = announced;
        }
        for router in self.pes.keys().copied().filter(|_| self.plan.has_igp).chain([SPINE]) {
            self.underlay.news.insert((self.now + share_of(ms(200), &mut self.random), router));
        }
    }

    pub fn spread_underlay(&mut self) {
        while let Some(&(_, router)) = self.underlay.news.first().filter(|it| it.0 <= self.now) {
            self.underlay.news.pop_first();
            let mut new = self.underlay.announced.clone();
            new.retain(|_, pes| *pes != [router] && self.model().is_on_core(router));
            let old = self.underlay.known.insert(router, new.clone()).unwrap_or_default();
            let Some(pe) = self.pes.get_mut(&router) else { continue };
            let gateway = |(id, interface): (InterfaceId, &plait_config::Interface)| {
                let Port::Uplink(uplink) = Port::named(&interface.name) else { unreachable!() };
                (id, self.plan.on_uplink(uplink, SPINE))
            };
            let gateways = Vec::from_iter(pe.config.interfaces_in(VrfId::UNDERLAY).map(gateway));
            for (from, to, gateways) in [(&old, &new, &[][..]), (&new, &old, &gateways)] {
                for prefix in from.keys().filter(|prefix| !to.contains_key(prefix)) {
                    pe.engine.set_kernel_route(VrfId::UNDERLAY, *prefix, gateways);
                    self.turns.insert(router, self.now);
                }
            }
        }
    }

    pub fn spine_receives(&mut self, uplink: usize, mut flight: Flight) {
        let bytes = &mut flight.bytes;
        let destination: IpAddr = match bytes[12..14] {
            [8, 0] => (*bytes[30..].first_chunk::<4>().unwrap()).into(),
            [0x86, 0xdd] if bytes[20] != 58 => (*bytes[38..].first_chunk::<16>().unwrap()).into(),
            _ => return self.answer_as_spine(uplink, &flight),
        };
        let mut routes = self.underlay.known.get(&SPINE).into_iter().flatten();
        let Some((_, pes)) = routes.find(|(prefix, _)| prefix.contains(&destination)) else {
            return;
        };
        let Some(pe) = hash_into(bytes, pes) else { return };
        if [flight.pe, pe].iter().all(|pe| self.has_given_up(*pe, destination)) {
            return tracing::info!("allowed: the underlay loops for {destination}: {flight}");
        }
        let uplinks = (0..self.plan.uplinks).map(Port::Uplink);
        let working = Vec::from_iter(uplinks.filter(|port| self.model().works(pe, *port)));
        let Some(port) = hash_into(&bytes[14..], &working) else { return };
        let Some(mac) = self.pes.get(&pe).map(|pe| pe.mac(&port.to_string())) else { return };
        bytes[..12].copy_from_slice(&[mac.0, SPINE_MAC.0].concat());
        self.flights.push_back(Flight { pe, port, ..flight });
    }

    fn answer_as_spine(&mut self, uplink: usize, flight: &Flight) {
        let frame = frames::decode(&flight.bytes);
        if let Content::Question { from, target } = frame.content
            && target == self.plan.on_uplink(uplink, SPINE)
        {
            let answer = frames::answer_as(SPINE_MAC, &frame, target, from);
            self.flights.push_back(Flight::new(flight.pe, flight.port, answer));
        }
    }
}
