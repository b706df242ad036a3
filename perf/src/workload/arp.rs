//! ARP on behalf of the gateway and the CE.

use std::net::Ipv4Addr;

use etherparse::{ArpEthIpv4Packet, ArpOperation, NetSlice, PacketBuilder, SlicedPacket, VlanId};
use plait_net::Mac;

use super::{CE, CE_MAC, CORE_MAC, GATEWAY, GATEWAY_MAC, VTEP};

/// The answer to a frame, if it asks for the gateway or the CE.
pub fn arp_reply(frame: &[u8]) -> Option<Vec<u8>> {
    let packet = SlicedPacket::from_ethernet(frame).ok()?;
    let Some(NetSlice::Arp(arp)) = &packet.net else { return None };
    let request =
        arp.to_packet().try_eth_ipv4().ok().filter(|arp| arp.operation == ArpOperation::REQUEST)?;
    let owner = [(GATEWAY, GATEWAY_MAC), (CE, CE_MAC)]
        .into_iter()
        .find(|(address, _)| address.octets() == request.target_ipv4)?;
    reply(
        owner,
        (request.sender_ipv4.into(), Mac(request.sender_mac)),
        packet.vlan_ids().first().copied(),
    )
}

/// The gateway's answer to the router, unasked.
pub fn gateway_announcement() -> Vec<u8> {
    reply((GATEWAY, GATEWAY_MAC), (VTEP, CORE_MAC), None).unwrap_or_default()
}

fn reply(from: (Ipv4Addr, Mac), to: (Ipv4Addr, Mac), vlan: Option<VlanId>) -> Option<Vec<u8>> {
    let arp = ArpEthIpv4Packet {
        operation: ArpOperation::REPLY,
        sender_mac: from.1.0,
        sender_ipv4: from.0.octets(),
        target_mac: to.1.0,
        target_ipv4: to.0.octets(),
    };
    let (ethernet, mut frame) = (PacketBuilder::ethernet2(from.1.0, to.1.0), Vec::new());
    let builder = match vlan {
        Some(vlan) => ethernet.single_vlan(vlan).arp(arp.into()),
        None => ethernet.arp(arp.into()),
    };
    builder.write(&mut frame).ok()?;
    frame.resize(60, 0);
    Some(frame)
}
