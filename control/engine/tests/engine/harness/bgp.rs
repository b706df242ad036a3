//! A full mesh of BGP sessions, and the scripted speakers in it.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::time::Instant;

use plait_bgp::Speaker;
use plait_config::Config;

use super::wires::{Speakers, Wires};

/// The last bytes of the scripted speakers' addresses.
pub const SCRIPTS: [u8; 2] = [253, 254];

const FAMILIES: &str = "families = ['evpn', 'vpnv4', 'vpnv6']";

/// Who is in the mesh, and the connections between them.
pub struct Mesh {
    numbers: Vec<u8>,
    wires: Wires,
}

pub fn address(number: u8) -> IpAddr {
    [192, 0, 2, number].into()
}

impl Mesh {
    pub fn new(pes: impl Iterator<Item = u8>) -> Self {
        Self { numbers: pes.chain(SCRIPTS).collect(), wires: Wires::new(0) }
    }

    fn neighbors(&self, number: u8) -> impl Iterator<Item = u8> {
        let is_script = |number| SCRIPTS.contains(&number);
        let others = self.numbers.iter().copied().filter(move |other| *other != number);
        others.filter(move |other| !(is_script(number) && is_script(*other)))
    }

    /// A speaker's neighbours, as configuration. The lower number connects.
    pub fn config(&self, number: u8) -> String {
        let neighbor = |other| {
            let (address, passive) = (address(other), other < number);
            format!(
                "\n[[bgp.neighbor]]\naddress = '{address}'\nasn = 65000\npassive = {passive}\n{FAMILIES}\n"
            )
        };
        self.neighbors(number).map(neighbor).collect()
    }

    pub fn script(&self, number: u8, now: Instant) -> Speaker {
        let text =
            format!("[router]\nid = '{}'\nasn = 65000{}", address(number), self.config(number));
        let config = Config::parse("script.toml", text.as_bytes()).unwrap();
        Speaker::new(&config.router, &config.bgp, now)
    }

    /// Makes connections, and moves all waiting bytes. Returns whether anything happened.
    pub fn exchange(&mut self, speakers: &mut BTreeMap<u8, &mut Speaker>, now: Instant) -> bool {
        self.wires.exchange(&mut by_address(speakers), now)
    }

    /// Breaks every connection of a speaker.
    pub fn reset(&mut self, speakers: &mut BTreeMap<u8, &mut Speaker>, number: u8, now: Instant) {
        for other in self.numbers.iter().copied() {
            self.wires.reset(&mut by_address(speakers), [number, other].map(address), now);
        }
    }
}

fn by_address<'a>(speakers: &'a mut BTreeMap<u8, &mut Speaker>) -> Speakers<'a> {
    speakers.iter_mut().map(|(number, speaker)| (address(*number), &mut **speaker)).collect()
}
