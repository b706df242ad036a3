//! Scripted neighbours of every family and kind, around a speaker with a real configuration.

use plait_bgp::codec::{
    Item, MAX_EXTENDED_LEN, Message, Open, Peering, Template, Update, encode_end_of_rib,
};
use plait_bgp::{Attributes, ConnectionId, Family, Nlri};
use plait_config::Config;

use crate::fixtures::*;
use crate::script::{Script, Seen, open};

pub const FAMILIES: [Family; 5] =
    [Family::EVPN, Family::IPV4_UNICAST, Family::IPV6_UNICAST, Family::VPNV4, Family::VPNV6];
/// The same as a key.
pub const ALL: &str = "families = ['evpn', 'ipv4', 'ipv6', 'vpnv4', 'vpnv6']";

/// A session as the script sees it.
#[derive(Clone, Copy)]
pub struct Role {
    pub id: ConnectionId,
    pub asn: u32,
}

pub fn unicast(prefix: &str) -> Nlri {
    Nlri::Unicast { prefix: prefix.parse().unwrap() }
}

pub fn vpn(prefix: &str) -> Nlri {
    Nlri::Vpn { rd: RD, prefix: prefix.parse().unwrap(), label: 3020 << 4 }
}

/// The table of neighbour 192.0.2.`host`.
pub fn peer(host: u8, asn: u32, keys: &str) -> String {
    format!(
        "[[bgp.neighbor]]\naddress = '{}'\nasn = {asn}\npassive = true\n{keys}\n",
        address(host)
    )
}

pub fn open_for(host: u8, asn: u32, families: &[Family]) -> Open {
    let mut open = open(host, asn);
    open.capabilities.families = families.to_vec();
    open
}

impl Script {
    /// The speaker is 192.0.2.5 and 2001:db8::5 on the link `core0`.
    pub fn configured(tables: &str) -> Self {
        let text = format!(
            "router = {{ id = '192.0.2.5', asn = {AS} }}
            port.core.device = 'linux:eth0'
            interface.core0 = {{ port = 'core', addresses = ['192.0.2.5/24', '2001:db8::5/64'] }}
            {tables}"
        );
        Self::with(Config::parse("test.toml", text.as_bytes()).unwrap().bgp)
    }

    pub fn join(&mut self, host: u8, asn: u32) -> Role {
        self.join_with(open_for(host, asn, &FAMILIES))
    }

    pub fn join_with(&mut self, open: Open) -> Role {
        let id = self.accept(open.id.octets()[3]);
        self.speaker.set_local_address(id, address(5).into());
        self.greet(id, open)
    }

    pub fn greet(&mut self, id: ConnectionId, open: Open) -> Role {
        let asn = open.asn;
        self.say(id, Message::Open(open));
        self.say(id, Message::Keepalive);
        assert!(self.speaker.is_established(id.peer));
        Role { id, asn }
    }

    /// Announces routes of any families.
    pub fn announce(&mut self, from: Role, routes: &[Nlri], attributes: &Attributes) -> Vec<Seen> {
        let peering = Peering { local_asn: from.asn, ..IBGP };
        let mut bytes = Vec::new();
        for route in routes {
            let template =
                Template::for_family(route.family(), attributes, &peering, MAX_EXTENDED_LEN);
            template.unwrap().encode([*route], &mut bytes);
        }
        self.apply(from.id, &bytes)
    }

    pub fn end_of_rib(&mut self, from: Role, family: Family) -> Vec<Seen> {
        let mut bytes = Vec::new();
        encode_end_of_rib(family, &mut bytes);
        self.apply(from.id, &bytes)
    }

    /// All that waits for a neighbour.
    pub fn hear(&mut self, to: Role) -> Heard {
        let (bytes, mut heard) = (self.drain(to.id), Heard::default());
        let mut rest = &bytes[..];
        while let Some((message, length)) = Message::decode_up_to(rest, MAX_EXTENDED_LEN).unwrap() {
            rest = &rest[length..];
            let Message::Update(body) = message else { continue };
            let update = Update::decode(body, &Peering { local_asn: to.asn, ..IBGP }).unwrap();
            assert_eq!(update.verdicts, []);
            heard.ends.extend(update.end_of_rib);
            for item in update.items() {
                match (item, &update.attributes) {
                    (Item::Announce(nlri), Some(it)) => {
                        heard.announced.push((nlri, (**it).clone()))
                    }
                    (Item::Withdraw(key), _) => heard.withdrawn.push(*key.nlri()),
                    other => panic!("{other:?}"),
                }
            }
        }
        heard
    }
}

#[derive(Debug, Default, PartialEq)]
pub struct Heard {
    pub announced: Vec<(Nlri, Attributes)>,
    pub withdrawn: Vec<Nlri>,
    pub ends: Vec<Family>,
}

impl Heard {
    /// The announced routes, sorted.
    pub fn routes(&self) -> Vec<Nlri> {
        let mut routes: Vec<Nlri> = self.announced.iter().map(|(nlri, _)| *nlri).collect();
        routes.sort();
        routes
    }

    #[track_caller]
    pub fn attributes(&self, route: Nlri) -> &Attributes {
        &self.announced.iter().find(|(nlri, _)| *nlri == route).expect("no such route").1
    }
}
