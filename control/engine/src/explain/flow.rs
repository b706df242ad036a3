//! The path of one flow. A packet of it is made up, and passes the workers' own code and tables.

use std::net::IpAddr;

use plait_api::{Address, Explanation, Flow, Outcome, Step};
use plait_net::wire::{Ipv4Header, Ipv6Header, ether_type, protocol};
use plait_net::{Mac, VrfId};
use zerocopy::IntoBytes;

use crate::Engine;

const TTL: u8 = 64;
/// Enough for the header of any protocol that has ports.
const PAYLOAD: u16 = 20;
/// A frame's source plays no part in its path.
const ANYBODY: Mac = Mac([2, 0, 0, 0, 0, 0]);

/// An IP packet of a flow.
pub fn packet(address: Address, flow: Flow) -> Result<Vec<u8>, String> {
    let destination = match (address, flow.destination) {
        (Address::Ip(host), None) => host,
        (_, None) => {
            return Err(format!("a flow to {address} needs its destination IP address: add --to"));
        }
        (_, Some(to)) if address.prefix().is_none_or(|prefix| prefix.contains(&to)) => to,
        (_, Some(to)) => return Err(format!("the flow's destination {to} is not in {address}")),
    };
    let has_ports = matches!(flow.protocol, protocol::TCP | protocol::UDP | protocol::SCTP);
    match (has_ports, flow.ports) {
        (true, None) => {
            return Err("the flow's path depends on its ports: add --sport and --dport".into());
        }
        (false, Some(_)) => return Err("only TCP, UDP and SCTP have ports".into()),
        _ if flow.flow_label >> 20 != 0 => return Err("a flow label has 20 bits".into()),
        _ => {}
    }
    let mut bytes = match (flow.source, destination) {
        (IpAddr::V4(from), IpAddr::V4(to)) => {
            let length = Ipv4Header::LEN as u16 + PAYLOAD;
            Ipv4Header::new(from, to, flow.protocol, TTL, length).as_bytes().to_vec()
        }
        (IpAddr::V6(from), IpAddr::V6(to)) => {
            let mut header = Ipv6Header::new(from, to, flow.protocol, TTL, PAYLOAD);
            header.first_word |= flow.flow_label;
            header.as_bytes().to_vec()
        }
        (from, to) => return Err(format!("{from} and {to} are of different IP versions")),
    };
    let length = bytes.len() + usize::from(PAYLOAD);
    bytes.extend(flow.ports.into_iter().flatten().flat_map(u16::to_be_bytes));
    bytes.resize(length, 0);
    Ok(bytes)
}

impl Engine {
    pub(super) fn path_of(&self, vrf: VrfId, answer: &Explanation, packet: &[u8]) -> Vec<Step> {
        let tables = self.evpn.routing().tables();
        let trace = match (answer.address, self.config.bridge_of(vrf)) {
            (_, Some(bridge))
                if let Some((_, irb, _)) = self.config.irb_of(bridge)
                    && answer.outcome == Outcome::Local =>
            {
                tables.rehearse_packet(irb.vrf, packet)
            }
            (Address::Mac(mac), Some(bridge)) => {
                let kind = if packet[0] >> 4 == 4 { ether_type::IPV4 } else { ether_type::IPV6 };
                tables.rehearse_frame(
                    bridge,
                    &[&mac.0[..], &ANYBODY.0, &kind.to_be_bytes(), packet].concat(),
                )
            }
            _ => tables.rehearse_packet(vrf, packet),
        };
        self.steps(&trace)
    }
}
