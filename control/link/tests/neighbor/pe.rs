//! A cache with one interface, a clock, and a record of its events.

use std::mem::take;
use std::net::IpAddr;
use std::time::{Duration, Instant};

use plait_config::ArpNd;
use plait_link::Ignored;
use plait_link::neighbor::{Event, Interface, Neighbors, Settings, State};
use plait_net::wire::Frame;
use plait_net::{InterfaceId, Mac};

use crate::wire::{Sent, decode};

pub const LAN: InterfaceId = InterfaceId(0);
pub const OURS: Mac = Mac([2, 0, 0, 0, 0, 1]);
pub const HOST: Mac = Mac([2, 0, 0, 0, 0, 0xa]);
pub const OTHER: Mac = Mac([2, 0, 0, 0, 0, 0xb]);
pub const SETTINGS: Settings = Settings {
    arp_nd: ArpNd { timeout: Duration::from_secs(300), limit: 1000, probe_rate: 1000 },
    retention: Duration::from_secs(10),
};

pub fn parse<T: std::str::FromStr<Err: std::fmt::Debug>>(text: &str) -> T {
    text.parse().unwrap()
}

/// Our address and a host's, in each IP version.
pub fn versions() -> [(IpAddr, IpAddr); 2] {
    [(parse("10.0.0.1"), parse("10.0.0.2")), (parse("2001:db8::1"), parse("2001:db8::2"))]
}

/// One of many hosts on the link.
pub fn host(number: u32) -> IpAddr {
    IpAddr::V4((0x0a01_0000 + number).into())
}

pub fn changed(ip: IpAddr, entry: Option<Mac>) -> Event<u32> {
    Event::Changed { interface: LAN, ip, entry }
}

pub fn learned(ip: IpAddr, mac: Option<Mac>) -> Event<u32> {
    Event::Learned { interface: LAN, ip, mac }
}

pub struct Pe {
    pub cache: Neighbors<u32>,
    pub now: Instant,
    sent: Vec<(Mac, Sent)>,
    events: Vec<Event<u32>>,
}

impl Pe {
    pub fn down(shared: bool, settings: Settings) -> Self {
        let addresses = ["10.0.0.1/8", "2001:db8::1/64", "fe80::7/64"].map(parse).to_vec();
        let cache = Neighbors::new(vec![Interface { mac: OURS, addresses, shared }; 2], settings);
        Self { cache, now: Instant::now(), sent: Vec::new(), events: Vec::new() }
    }

    pub fn with(shared: bool, settings: Settings) -> Self {
        let mut pe = Self::down(shared, settings);
        pe.cache.set_up(pe.now, LAN, true);
        pe.sent();
        pe
    }

    pub fn single() -> Self {
        Self::with(false, SETTINGS)
    }

    pub fn shared() -> Self {
        Self::with(true, SETTINGS)
    }

    pub fn receive(&mut self, frame: &[u8]) -> Result<(), Ignored> {
        self.cache.receive(self.now, LAN, &Frame::parse(frame).unwrap())
    }

    /// Receives a frame that must be accepted, and forgets the events so far.
    pub fn given(&mut self, frame: &[u8]) {
        self.receive(frame).unwrap();
        self.sent();
        self.events();
    }

    pub fn resolve(&mut self, ip: IpAddr, packet: u32) {
        self.cache.resolve(self.now, LAN, ip, Some(packet));
    }

    pub fn sync(&mut self, ip: IpAddr, mac: Option<Mac>) -> Result<(), Ignored> {
        self.cache.set_synced(self.now, LAN, ip, mac)
    }

    /// Lets time pass, with a tick at each deadline and no other.
    pub fn wait(&mut self, millis: u64) {
        let end = self.now + Duration::from_millis(millis);
        for _ in 0..10_000_000 {
            let Some(deadline) = self.cache.next_deadline().filter(|at| *at <= end) else {
                self.now = end;
                return;
            };
            self.now = self.now.max(deadline);
            self.cache.tick(self.now);
        }
        panic!("ticks do not clear the deadline");
    }

    pub fn sent(&mut self) -> Vec<(Mac, Sent)> {
        self.drain();
        take(&mut self.sent)
    }

    /// Whether each packet went to a group.
    pub fn sent_to_groups(&mut self) -> Vec<bool> {
        self.sent().iter().map(|(destination, _)| destination.is_group()).collect()
    }

    /// All but the packets to send.
    pub fn events(&mut self) -> Vec<Event<u32>> {
        self.drain();
        take(&mut self.events)
    }

    pub fn state(&self, ip: IpAddr) -> Option<State> {
        self.cache.iter(self.now).find(|entry| entry.ip == ip).map(|entry| entry.state)
    }

    fn drain(&mut self) {
        while let Some(event) = self.cache.poll() {
            match event {
                Event::Send { destination, ether_type, payload, .. } => {
                    self.sent.push((destination, decode(destination, ether_type, &payload)));
                }
                other => self.events.push(other),
            }
        }
    }
}
