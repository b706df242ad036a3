//! A router that has a unicast BGP session with one PE.

use std::sync::Arc;

use plait_bgp::{Attributes, Caller, ConnectionId, Nlri, Speaker};
use plait_config::Config;

use super::{Fabric, ip};

pub struct Ce {
    pe: u8,
    speaker: Speaker,
    /// Its own connection, and the PE's.
    ends: [ConnectionId; 2],
}

impl Ce {
    /// The PE's side of the session with a router at an address, with further keys.
    pub fn config(address: &str, keys: &str) -> String {
        format!(
            "[[bgp.neighbor]]\naddress = '{address}'\nasn = 'external'\nfamilies = ['ipv4', 'ipv6']
            passive = true\nhold-time = 0\n{keys}\n"
        )
    }

    /// The session is with the first address. They are the next hops of its routes.
    pub fn connect(fabric: &mut Fabric, pe: u8, asn: u32, addresses: [&str; 2]) -> Self {
        let text = format!(
            "router = {{ id = '{}', asn = {asn} }}\n{}",
            addresses[0],
            Self::config("10.0.0.1", "")
        );
        let mut config = Config::parse("ce.toml", text.as_bytes()).unwrap();
        config.bgp.neighbors[0].next_hops = addresses.map(ip).into();
        let (now, address) = (fabric.now, ip(addresses[0]));
        let mut speaker = Speaker::new(&config.router, &config.bgp, now);
        let far = fabric.engine(pe).speaker();
        let vrf = far.peers().find(|(_, it)| it.address == address).unwrap().1.vrf;
        let ends = [
            speaker.accept(ip("10.0.0.1").into(), now).unwrap(),
            far.accept(Caller { vrf, ..address.into() }, now).unwrap(),
        ];
        let mut ce = Self { pe, speaker, ends };
        ce.exchange(fabric);
        ce
    }

    pub fn announce(
        &mut self,
        fabric: &mut Fabric,
        prefixes: &[&str],
        edit: impl FnOnce(&mut Attributes),
    ) {
        let mut attributes = Attributes::local(ip("10.0.0.2"), []);
        edit(&mut attributes);
        for prefix in prefixes {
            self.speaker.advertise(unicast(prefix), Arc::new(attributes.clone())).unwrap();
        }
        self.exchange(fabric);
    }

    pub fn hang_up(self, fabric: &mut Fabric) {
        let now = fabric.now;
        fabric.engine(self.pe).speaker().closed(self.ends[1], "reset", now);
        fabric.settle();
    }

    /// The attributes that the PE gives a prefix.
    pub fn route(&mut self, fabric: &mut Fabric, prefix: &str) -> Option<Attributes> {
        self.exchange(fabric);
        self.speaker.routes(unicast(prefix).key()).next().map(|it| (*it.path.attributes).clone())
    }

    fn exchange(&mut self, fabric: &mut Fabric) {
        let (now, [near, far]) = (fabric.now, self.ends);
        let carry = |from: &mut Speaker, out, to: &mut Speaker, into| {
            let has_output = from.has_output(out);
            let bytes = from.output(out, now).to_vec();
            from.sent(out, bytes.len(), now);
            to.receive(into, &bytes, now);
            has_output
        };
        while carry(&mut self.speaker, near, fabric.engine(self.pe).speaker(), far)
            | carry(fabric.engine(self.pe).speaker(), far, &mut self.speaker, near)
        {
            self.speaker.process(now, usize::MAX, &mut |_| {});
            fabric.settle();
        }
    }
}

fn unicast(prefix: &str) -> Nlri {
    Nlri::Unicast { prefix: prefix.parse().unwrap() }
}
