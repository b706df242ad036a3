//! Answering and learning from the packets that arrive (RFC 826, RFC 4861 7.2.3 to 7.2.5).

use std::net::{IpAddr, Ipv6Addr};
use std::time::Instant;

use plait_net::wire::{Frame, ether_type};
use plait_net::{InterfaceId, Mac};

use super::arp::Arp;
use super::entry::State;
use super::nd::{self, Nd};
use super::query::{Purpose, Query};
use super::{Interface, Key, Neighbors};
use crate::Ignored;

impl<H> Neighbors<H> {
    /// Takes an ARP packet, or ICMPv6 of types 133 to 137.
    ///
    /// A request is answered even if the result is [`Ignored::TableFull`].
    pub fn receive(
        &mut self,
        now: Instant,
        interface: InterfaceId,
        frame: &Frame,
    ) -> Result<(), Ignored> {
        let attached = self.interfaces.get(interface.index()).filter(|attached| attached.up);
        let config = &attached.ok_or(Ignored::Down)?.config;
        config.check_mac(frame.source)?;
        Ignored::NotForUs
            .unless(frame.destination == config.mac || frame.destination.is_group())?;
        match frame.ether_type {
            ether_type::ARP => self.receive_arp(now, interface, Arp::parse(frame.payload)?),
            ether_type::IPV6 => self.receive_nd(now, interface, frame),
            _ => Err(Ignored::Unsupported),
        }
    }

    /// Learns a host on an IRB's bridge from what it has told other hosts.
    pub fn observe(
        &mut self,
        now: Instant,
        interface: InterfaceId,
        ip: IpAddr,
        mac: Mac,
    ) -> Result<(), Ignored> {
        self.learn_from_request(now, (interface, ip), mac)
    }

    fn receive_arp(&mut self, now: Instant, id: InterfaceId, arp: &Arp) -> Result<(), Ignored> {
        let (config, sender) = (self.config(id), IpAddr::from(arp.sender()));
        config.check_mac(arp.sender_mac)?;
        if !arp.is_request() || arp.sender() == arp.target() {
            return self.learn_from_reply(now, (id, sender), arp.sender_mac);
        }
        Ignored::NotForUs.unless(config.owns(arp.target().into()))?;
        // A host that checks whether an address is free has none yet (RFC 5227 2.1.1).
        if !sender.is_unspecified() {
            config.check_station(sender)?;
        }
        self.events.push_back(arp.reply(config.mac).to(arp.sender_mac).on(id));
        self.learn_from_request(now, (id, sender), arp.sender_mac)
    }

    fn receive_nd(&mut self, now: Instant, id: InterfaceId, frame: &Frame) -> Result<(), Ignored> {
        match Nd::parse(frame.payload)? {
            Nd::Solicitation { source, target, mac, .. } => {
                let solicitor = source.map(|source| (source, mac.unwrap_or(frame.source)));
                self.answer_solicitation(id, target, solicitor)?;
                match solicitor {
                    // Without the option it can confirm an address, but not tell a new one.
                    Some((ip, at)) if mac.is_some() || self.lookup(id, ip.into()) == Some(at) => {
                        self.learn_from_request(now, (id, ip.into()), at)
                    }
                    _ => Ok(()),
                }
            }
            Nd::Advertisement { target, mac: Some(mac), overrides, .. } => {
                self.config(id).check_mac(mac)?;
                if !overrides {
                    self.check_agrees(now, (id, target.into()), mac)?;
                }
                self.learn_from_reply(now, (id, target.into()), mac)
            }
            Nd::Advertisement { target, mac: None, .. } => {
                // It confirms the address that was probed, and a peer may have probed another.
                let probed = self.lookup(id, target.into()).filter(|_| !self.config(id).shared);
                self.learn_from_reply(now, (id, target.into()), probed.unwrap_or(frame.source))
            }
        }
    }

    fn answer_solicitation(
        &mut self,
        id: InterfaceId,
        target: Ipv6Addr,
        solicitor: Option<(Ipv6Addr, Mac)>,
    ) -> Result<(), Ignored> {
        let config = self.config(id);
        Ignored::NotForUs.unless(config.owns(target.into()))?;
        if let Some((ip, mac)) = solicitor {
            config.check_mac(mac)?;
            config.check_station(ip.into())?;
        }
        self.events.push_back(nd::advertisement(config.mac, target, solicitor, true).on(id));
        Ok(())
    }

    /// An address that differs from ours, but does not override it, only casts doubt on it.
    fn check_agrees(&mut self, now: Instant, key: Key, mac: Mac) -> Result<(), Ignored> {
        let Some(entry) = self.entries.get(&key) else { return Ok(()) };
        if entry.local.is_none_or(|local| local == mac) {
            return Ok(());
        }
        if entry.state() == State::Reachable && entry.is_asking_to(Purpose::Refresh) {
            self.update(now, key, |entry| entry.query = Some(Query::new(Purpose::Refresh, now)));
        }
        Err(Ignored::NoOverride)
    }

    fn learn_from_request(&mut self, now: Instant, key: Key, mac: Mac) -> Result<(), Ignored> {
        if self.check_neighbor(key).is_ok() { self.learn(now, key, mac) } else { Ok(()) }
    }

    /// On a shared interface, a reply that we did not ask for may be a peer's.
    fn learn_from_reply(&mut self, now: Instant, key: Key, mac: Mac) -> Result<(), Ignored> {
        self.check_neighbor(key)?;
        Ignored::Unsolicited
            .unless(self.config(key.0).shared || self.entries.contains_key(&key))?;
        self.learn(now, key, mac)
    }

    fn learn(&mut self, now: Instant, key: Key, mac: Mac) -> Result<(), Ignored> {
        self.check_room(key)?;
        self.update(now, key, |entry| {
            (entry.local, entry.heard, entry.query) = (Some(mac), now, None);
            entry.synced.take_if(|synced| synced.retained_until.is_some());
        });
        Ok(())
    }

    fn config(&self, id: InterfaceId) -> &Interface {
        &self.interfaces[id.index()].config
    }
}
