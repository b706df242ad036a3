//! The CEs, and the hosts behind them.

use super::Invariant;
use super::network::{Flight, Network, hash_into};
use super::plan::{GROUPS, Host, Net, Port};
use super::probe::Probe;
use crate::bridging::rig::{announcement, question};
use crate::harness::frames::{self, Content, Frame};
use crate::harness::tagged;
use crate::multicast::join;

/// Where an LACPDU describes its sender's port and the other, and how long that is.
const ACTOR: usize = 18;
const PARTNER: usize = 38;
const PORT_INFO: usize = 15;
const IN_SYNC_AND_COLLECTING: u8 = 0x18;

impl Network {
    /// The PEs that a CE exchanges frames with. A router avoids one that is cut off from the core,
    /// as its routing protocol would tell it to.
    fn members(&self, id: usize) -> Vec<u8> {
        let (site, port) = (&self.plan.sites[id], Port::Site(id).to_string());
        let is_usable = |number: &u8| {
            self.pes.get(number).is_some_and(|pe| pe.has_carrier(&port))
                && (!site.has_lacp || self.bundled.contains(&(*number, id)))
                && (!site.is_layer3() || self.model().is_on_core(*number))
        };
        site.pes.iter().copied().filter(is_usable).collect()
    }

    /// Sends a host's untagged frame. A router sends it to `neighbor`, if that is given.
    pub fn send_from(&mut self, host: Host, neighbor: Option<u8>, frame: Vec<u8>) {
        let (site, members) = (&self.plan.sites[host.site], self.members(host.site));
        let frame = tagged(frame, &[host.net.vlan()]);
        let pes = match neighbor.filter(|_| site.is_layer3()) {
            Some(pe) => vec![pe],
            None if site.is_switch() => members,
            None => Vec::from_iter(hash_into(&frame, &members)),
        };
        let flight = |pe| Flight::new(pe, Port::Site(host.site), frame.clone());
        self.flights.extend(pes.into_iter().map(flight));
    }

    pub fn announce(&mut self, host: Host) {
        for address in host.addresses() {
            self.send_from(host, None, announcement(host.mac(), address));
        }
    }

    /// Has a host ask for another station on its link to a PE.
    pub fn ask(&mut self, host: Host, pe: u8, station: u8, version: usize) {
        let [from, to] = [host.number, station].map(|it| self.plan.on_link(host, pe, it)[version]);
        self.send_from(host, Some(pe), question(host.mac(), from, to));
    }

    pub fn site_receives(&mut self, id: usize, flight: Flight) {
        if flight.bytes[12..14] == [0x88, 9] {
            return self.answer_lacp(id, flight);
        }
        let frame = frames::decode(&flight.bytes);
        let net = Net::of_vlan(frame.vlans[0]);
        self.check_tenant(net, &frame, &flight);
        let site = &self.plan.sites[id];
        if site.has_lacp && !self.bundled.contains(&(flight.pe, id)) {
            return;
        }
        if let Content::Probe = frame.content {
            self.check_echo(id, net, &flight);
        }
        let is_addressed = |host: &&Host| {
            (host.site, host.net) == (id, net)
                && (frame.destination.is_group() || frame.destination == host.mac())
        };
        let hosts = Vec::from_iter(self.plan.hosts.iter().filter(is_addressed).copied());
        if site.is_switch() && (frame.destination.is_group() || hosts.is_empty()) {
            self.flood_in_switch(id, &frame, &flight);
        }
        hosts.into_iter().for_each(|host| self.host_receives(host, &frame, &flight));
    }

    fn check_tenant(&self, net: Net, frame: &Frame, flight: &Flight) {
        let mut owners = [frame.source, frame.destination].into_iter().filter_map(Net::of_mac);
        if let Some(other) = owners.find(|owner| *owner != net) {
            Invariant::OwnTenant.fail(format_args!("a frame of {other} is in {net}: {flight}"));
        }
        if let Content::Probe = frame.content
            && let probe = &self.probes[Probe::number_in(&flight.bytes)]
            && probe.from.net.tenant != net.tenant
        {
            Invariant::OwnTenant.fail(format_args!("{probe} is in {net}: {flight}"));
        }
    }

    /// Only probes go on to the other PEs. ARP and ND would pass through their control planes,
    /// where a frame's trail is lost.
    fn flood_in_switch(&mut self, id: usize, frame: &Frame, flight: &Flight) {
        if matches!(frame.content, Content::Probe) {
            let others = self.members(id).into_iter().filter(|pe| *pe != flight.pe);
            self.flights.extend(others.map(|pe| Flight { pe, ..flight.clone() }));
        }
    }

    fn host_receives(&mut self, host: Host, frame: &Frame, flight: &Flight) {
        match frame.content {
            Content::Probe => {
                let probe = &mut self.probes[Probe::number_in(&flight.bytes)];
                probe.copies.push((host, flight.to_string()));
            }
            _ if self.are_hosts_mute => {}
            Content::Question { from, target } => {
                let own = self.plan.on_link(host, flight.pe, host.number);
                if own.contains(&target) && from != target {
                    let untagged = Frame { vlans: Vec::new(), content: Content::Other, ..*frame };
                    let answer = frames::answer_as(host.mac(), &untagged, target, from);
                    self.send_from(host, Some(flight.pe), answer);
                }
            }
            _ => {
                // A PE sends no other IGMP than queries, and nothing else with hop-by-hop options.
                let group = match flight.bytes[16..] {
                    [8, 0, _, _, _, _, _, _, _, _, _, 2, ..] => GROUPS[0],
                    [0x86, 0xdd, _, _, _, _, _, _, 0, ..] => GROUPS[1],
                    _ => return,
                };
                if host.joins_groups {
                    self.send_from(host, None, join(group));
                }
            }
        }
    }

    /// A passive partner, which takes every link that is offered.
    fn answer_lacp(&mut self, id: usize, Flight { pe, port, mut bytes, .. }: Flight) {
        match bytes[ACTOR + PORT_INFO - 1] & IN_SYNC_AND_COLLECTING == IN_SYNC_AND_COLLECTING {
            true => self.bundled.insert((pe, id)),
            false => self.bundled.remove(&(pe, id)),
        };
        let system = [2, 0xce, 0, 0, id as u8, 1];
        let own = [&[0x80, 0][..], &system, &[0, 1, 0x80, 0, 0, pe, 0x3c]].concat();
        bytes.copy_within(ACTOR..ACTOR + PORT_INFO, PARTNER);
        bytes[ACTOR..ACTOR + PORT_INFO].copy_from_slice(&own);
        bytes[6..12].copy_from_slice(&system);
        self.flights.push_back(Flight::new(pe, port, bytes));
    }
}
