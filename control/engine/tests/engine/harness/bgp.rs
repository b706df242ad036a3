//! A full mesh of BGP sessions, and the scripted speakers in it.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::time::Instant;

use plait_bgp::{Action, ConnectionId, Speaker};
use plait_config::Config;

/// The last bytes of the scripted speakers' addresses.
pub const SCRIPTS: [u8; 2] = [253, 254];

const FAMILIES: &str = "families = ['evpn', 'vpnv4', 'vpnv6']";

/// A speaker's number, and one of its connections.
type End = (u8, ConnectionId);

/// Who is in the mesh, and the connections between them.
pub struct Mesh {
    numbers: Vec<u8>,
    wires: BTreeMap<End, End>,
}

fn address(number: u8) -> IpAddr {
    [192, 0, 2, number].into()
}

impl Mesh {
    pub fn new(pes: impl Iterator<Item = u8>) -> Self {
        Self { numbers: pes.chain(SCRIPTS).collect(), wires: BTreeMap::new() }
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
        let mut is_busy = false;
        for number in self.numbers.clone() {
            while let Some(action) = at(speakers, number).next_action() {
                is_busy = true;
                match action {
                    Action::Connect(id) => self.connect(speakers, (number, id), now),
                    Action::Close(id, _) => self.close(speakers, (number, id), now),
                }
            }
        }
        for (&(from, id), &(to, far)) in &self.wires {
            while at(speakers, from).has_output(id) {
                let bytes = &at(speakers, from).output(id, now).to_vec();
                is_busy = true;
                at(speakers, from).sent(id, bytes.len(), now);
                at(speakers, to).receive(far, bytes, now);
            }
        }
        is_busy
    }

    /// Breaks every connection of a speaker.
    pub fn reset(&mut self, speakers: &mut BTreeMap<u8, &mut Speaker>, number: u8, now: Instant) {
        let ends: Vec<End> = self.wires.keys().copied().filter(|end| end.0 == number).collect();
        for end in ends {
            at(speakers, number).closed(end.1, "reset", now);
            self.close(speakers, end, now);
        }
    }

    fn connect(&mut self, speakers: &mut BTreeMap<u8, &mut Speaker>, end: End, now: Instant) {
        let (from, id) = end;
        let wanted = at(speakers, from).settings(id.peer).address;
        let to = self.neighbors(from).find(|other| address(*other) == wanted).unwrap();
        match at(speakers, to).accept(address(from).into(), now) {
            Some(far) => {
                self.wires.extend([(end, (to, far)), ((to, far), end)]);
                at(speakers, from).connected(id, now);
            }
            None => at(speakers, from).closed(id, "refused", now),
        }
    }

    fn close(&mut self, speakers: &mut BTreeMap<u8, &mut Speaker>, end: End, now: Instant) {
        if let Some((to, far)) = self.wires.remove(&end) {
            self.wires.remove(&(to, far));
            at(speakers, to).closed(far, "closed", now);
        }
    }
}

fn at<'a>(speakers: &'a mut BTreeMap<u8, &mut Speaker>, number: u8) -> &'a mut Speaker {
    speakers.get_mut(&number).unwrap()
}
