//! Routers without a past, to hold beside those that have lived through a story.

use std::sync::Arc;

use plait_api::{Row, Topic};
use plait_bgp::{Attributes, Speaker};
use plait_dataplane::{Arrival, Buffers, Heap, Punt, Purpose};
use plait_net::{InterfaceId, Mac};

use super::network::Network;
use super::plan::{Host, Kind, Port};
use super::{Invariant, config};
use crate::bridging::rig::{announcement, question};
use crate::harness::{Pe, bgp_address, ms, seconds};
use crate::multicast::join;

/// How many entries each table holds. The size of a trie depends on its history.
fn sizes(pe: &Pe) -> Vec<Row> {
    let is_size = |row: &Row| {
        matches!(row, Row::Counters(it) if it.group == "tables"
            && !["trie-bytes", "prefix-visits", "group-writes"].contains(&&*it.name))
    };
    pe.show(Topic::Counters).into_iter().filter(is_size).collect()
}

/// The tables and the PE's own routes, less what only counts the past: LACPDUs, and moves.
fn tables(pe: &Pe) -> Vec<Row> {
    use Topic::*;
    let mut rows = [Segments, Routes, Bridges, Macs, Multicast, Bgp].map(|it| pe.show(it)).concat();
    rows.retain_mut(|row| {
        match row {
            Row::Local(segment) => segment.lacp.clear(),
            Row::Macs(mac) => mac.sequence = 0,
            Row::Paths(path) => {
                path.communities.retain(|it| !it.contains("mobility"));
                return path.neighbor.is_none();
            }
            _ => {}
        }
        !matches!(row, Row::Sessions(_))
    });
    rows.extend(sizes(pe));
    rows
}

/// Whether it still uses the withdrawn route of a host that has just aged out.
fn is_retaining(pe: &Pe) -> bool {
    let is_retained = |row: &Row| match row {
        Row::Macs(entry) => entry.state == "withdrawn",
        Row::Hosts(entry) => entry.state == "retained",
        _ => false,
    };
    [pe.show(Topic::Macs), pe.show(Topic::Neighbors)].concat().iter().any(is_retained)
        || pe.counter("tables", "delayed-deletions") > 0
}

fn compare(invariant: Invariant, pe: u8, lived: &[Row], fresh: &[Row]) {
    if lived != fresh {
        let only = |rows: &[Row], others: &[Row]| -> String {
            let odd = rows.iter().filter(|row| !others.contains(row));
            odd.take(4).map(|row| format!("\n    {row:?}")).collect()
        };
        let (lived, fresh) = (only(lived, fresh), only(fresh, lived));
        invariant.fail(format_args!("pe{pe} has{lived}\n  and a new router has{fresh}"));
    }
}

impl Network {
    /// A new PE with the same configuration, links and underlay, and nobody around it.
    fn twin(&mut self, number: u8) -> Self {
        let mut twin = Self::new(self.plan.clone(), self.random.fork(), self.now);
        twin.outages = self.outages.clone();
        twin.underlay = self.underlay.frozen();
        twin.are_hosts_mute = true;
        twin.start_with(number, self.pes[&number].config.clone());
        // An ESI that LACP has given is kept while the link is down.
        for row in self.pes[&number].show(Topic::Segments) {
            if let Row::Local(segment) = row
                && segment.esi.is_some_and(|esi| esi.kind() == 1)
                && let port = Port::named(&segment.attachment)
                && !self.model().works(number, port)
            {
                twin.plug(number, port, true);
                twin.settle();
                twin.plug(number, port, false);
            }
        }
        twin
    }

    /// Two things rightly depend on the past. A standby that has taken its link down finds the
    /// cable cut only if it is elected. And a drained PE stays off a segment that it has left,
    /// though it could not leave now that it has lost the core or a peer is drained too.
    pub fn is_comparable(&self, pe: u8) -> bool {
        let (model, drained) = (self.model(), &self.outages.drained);
        self.plan.sites_of(pe).all(|(id, site)| {
            let is_blind = site.kind == Kind::PortActive && !site.has_lacp;
            let is_rival = |other: &u8| *other != pe && drained.contains(other);
            let could_leave = model.is_on_core(pe) && !site.pes.iter().any(is_rival);
            (!is_blind || model.works(pe, Port::Site(id)))
                && (could_leave || !drained.contains(&pe))
        })
    }

    /// Gives a new router what a PE holds from BGP and has learned from hosts, and compares them.
    pub fn check_from_scratch(&mut self, number: u8) {
        let deadline = self.now + seconds(30);
        while self.now < deadline && is_retaining(&self.pes[&number]) {
            self.run(seconds(1));
        }
        let mut twin = self.twin(number);
        self.pes[&number].show(Topic::Macs).iter().for_each(|row| twin.put_host_back(row));
        for neighbor in self.plan.neighbors_of(number) {
            if self.model().is_on_core(neighbor) {
                twin.speakers.insert(neighbor, self.stand_in(neighbor, number));
                twin.turns.insert(neighbor, twin.now);
            }
        }
        tracing::subscriber::with_default(tracing::subscriber::NoSubscriber::new(), || {
            twin.run(seconds(12));
            twin.set_drained(number, self.outages.drained.contains(&number));
            twin.run(seconds(4));
            self.pes[&number]
                .show(Topic::Neighbors)
                .into_iter()
                .for_each(|it| twin.teach(number, it));
            self.pes[&number].show(Topic::Macs).into_iter().for_each(|it| twin.teach(number, it));
            self.pes[&number]
                .show(Topic::Multicast)
                .into_iter()
                .for_each(|it| twin.teach(number, it));
            twin.run(ms(100));
        });
        let [lived, fresh] = [&*self, &twin].map(|it| tables(&it.pes[&number]));
        compare(Invariant::FromScratch, number, &lived, &fresh);
    }

    /// A host that has moved unheard is still where it was learned, for all that a PE can know.
    fn put_host_back(&mut self, row: &Row) {
        if let Row::Macs(entry) = row
            && entry.state == "learned"
            && let Some(circuit) = entry.next_hops.first().and_then(|it| it.interface.as_ref())
            && let Port::Site(site) = Port::named(circuit.split('.').next().unwrap())
        {
            self.plan.hosts.iter_mut().find(|host| host.mac() == entry.mac).unwrap().site = site;
        }
    }

    /// A speaker that advertises just what a PE has from a neighbour.
    fn stand_in(&mut self, neighbor: u8, pe: u8) -> Speaker {
        let config = config::parse(&config::of_speaker(neighbor, &[pe], false));
        let mut speaker = Speaker::new(&config.router, &config.bgp, self.now);
        let held = self.pes.get_mut(&pe).unwrap().engine.speaker().routes_after(None, usize::MAX);
        for route in held.into_iter().map(|entry| entry.route) {
            if route.path.source.address == bgp_address(neighbor) {
                let attributes = Attributes::clone(&route.path.attributes);
                speaker.advertise(route.nlri, Arc::new(attributes)).unwrap();
            }
        }
        speaker
    }

    /// Sends a PE the frame from which another has learned a row, if it has learned that itself.
    fn teach(&mut self, pe: u8, row: Row) {
        let hosts = self.plan.hosts.clone();
        let owner = |mac: Option<Mac>| hosts.iter().find(|host| Some(host.mac()) == mac).copied();
        match row {
            Row::Hosts(entry) if ["reachable", "probing"].contains(&&*entry.state) => {
                self.teach_neighbor(pe, entry)
            }
            Row::Macs(entry) if entry.state == "learned" => {
                let experimental = [&[0xff; 6][..], &entry.mac.0, &[0x88, 0xb5], &[0; 46]].concat();
                self.send_from(owner(Some(entry.mac)).unwrap(), None, experimental);
            }
            Row::Bindings(entry) if entry.pe.is_none() && entry.mac.is_some() => {
                let host = owner(entry.mac).unwrap();
                self.send_from(host, None, announcement(host.mac(), entry.address));
            }
            Row::Memberships(entry) if entry.state == "heard" => {
                let is_there = |host: &&Host| host.net.to_string() == entry.interface;
                let host = *hosts.iter().find(is_there).unwrap();
                self.send_from(host, None, join(&entry.group.to_string()));
            }
            _ => {}
        }
        self.settle();
    }

    /// It goes past the pipeline, as an IRB may know a neighbour whose MAC its bridge has forgotten.
    fn teach_neighbor(&mut self, number: u8, entry: plait_api::Host) {
        let pe = self.pes.get_mut(&number).unwrap();
        let mut all = InterfaceId::enumerate(&pe.config.interfaces);
        let (id, interface) = all.find(|(_, it)| it.name == entry.interface).unwrap();
        let own = interface.addresses.iter().find(|it| it.contains(&entry.address)).unwrap();
        let packet = Heap.copy(&question(entry.mac.unwrap(), entry.address, own.addr())).unwrap();
        let mut arrival = Arrival::own(interface.vrf);
        arrival.interface = Some(id);
        pe.engine
            .receive(self.now, &Punt { packet, offset: 14, purpose: Purpose::Neighbor, arrival });
        self.turns.insert(number, self.now);
    }

    /// Unplugs the sites, so that their routes are withdrawn, and then the core. Once every entry
    /// has aged, a PE must hold no more than one that has never had a route.
    pub fn check_freed(&mut self) {
        let of_pe = |&pe: &u8| self.plan.ports_of(pe).map(move |port| (pe, port));
        let ports = self.plan.pes.iter().flat_map(of_pe);
        let (uplinks, sites): (Vec<_>, _) = ports.partition(|it| matches!(it.1, Port::Uplink(_)));
        tracing::info!("every PE is undrained, and every site is unplugged");
        self.outages.drained.clone().into_iter().for_each(|pe| self.set_drained(pe, false));
        sites.into_iter().for_each(|(pe, port)| self.plug(pe, port, false));
        self.run(seconds(5));
        tracing::info!("every uplink is unplugged");
        uplinks.into_iter().for_each(|(pe, port)| self.plug(pe, port, false));
        self.run(seconds(15));
        self.plan.reflectors.clone().into_iter().for_each(|reflector| self.stop(reflector));
        self.pes.values_mut().for_each(|pe| pe.engine.speaker().shutdown("the end", self.now));
        self.run(seconds(320));
        for number in Vec::from_iter(self.pes.keys().copied()) {
            let mut twin = self.twin(number);
            twin.run(ms(100));
            let [lived, fresh] = [&*self, &twin].map(|it| {
                let pe = &it.pes[&number];
                let mut rest = [pe.show(Topic::Neighbors), pe.show(Topic::Macs)].concat();
                rest.retain(|row| !matches!(row, Row::Sessions(_)));
                rest.iter_mut().for_each(|row| {
                    if let Row::Hosts(host) = row {
                        host.age_seconds = 0;
                    }
                });
                [rest, tables(pe)].concat()
            });
            compare(Invariant::AllFreed, number, &lived, &fresh);
        }
    }
}
