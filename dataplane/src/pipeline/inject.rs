//! Sending the packets that other threads made or held.

use std::net::IpAddr;

use plait_net::VrfId;
use plait_net::wire::Frame;

use super::bridge::{Bridged, Header, Origin};
use super::flow_hash::{FlowHash, Seed};
use super::ip::Version;
use super::{Context, Exit, Lane, Pipeline};
use crate::{Arrival, Buffers, DropReason, Injection, Packet, Purpose};

impl<B: Buffers> Pipeline<B> {
    /// Takes a packet from another thread.
    pub fn inject(&mut self, packet: B::Packet, how: Injection) {
        let tables = self.tables.0.enter();
        let context = Context { tables: &tables, counters: &self.counters, seed: &self.seed };
        let mut lane = Lane::new(Arrival::own(VrfId::UNDERLAY));
        let exit = match how {
            Injection::Port(port) => return self.output.send(port, packet),
            Injection::Interface(id) | Injection::Bridged(id)
                if let interface = &tables.wiring.setup.interfaces[id.index()]
                    && let Some(bridge) = interface.bridge
                    && (interface.link.is_none() || how == Injection::Bridged(id))
                    && let Some(frame) = Frame::parse(packet.data()) =>
            {
                let header = Header::of(bridge, &frame);
                lane.describe_frame(&self.seed, header, packet.data().len(), frame.payload);
                lane.arrival.interface = Some(id);
                let origin =
                    if interface.link.is_some() { Origin::Circuit } else { Origin::Gateway };
                if origin == Origin::Gateway {
                    context.counters.note_sent(id, 1, packet.data().len());
                }
                return self.output.switch(context, packet, &lane, Bridged { header, origin });
            }
            Injection::Bridged(_) => DropReason::NoInterface.into(),
            Injection::Interface(interface) => match context.port(interface, FlowHash::default()) {
                Some(port) => {
                    context.counters.note_sent(interface, 1, packet.data().len());
                    return self.output.send(port, packet);
                }
                None => DropReason::LinkDown.into(),
            },
            Injection::Routed(arrival) => {
                lane.arrival = arrival;
                match context.route(packet.data(), &mut lane) {
                    Ok(_) => return self.output.forward(context, packet, &lane),
                    Err(reason) => reason.into(),
                }
            }
            Injection::OnLink(interface) => match plait_net::wire::IpPacket::parse(packet.data()) {
                Some(ip) => Exit::Punt(Purpose::Resolve(interface, ip.destination)),
                None => DropReason::BadIpHeader.into(),
            },
        };
        self.output.divert(context, packet, &lane, exit);
    }
}

impl Lane {
    /// The first stage, for one frame of this length.
    pub(super) fn describe_frame(
        &mut self,
        seed: &Seed,
        header: Header,
        length: usize,
        payload: &[u8],
    ) {
        let [source, destination, protocol, ports] = header.flow(seed, payload);
        self.hash = seed.hash([source, destination], protocol, ports);
        (self.offset, self.length) = ((length - payload.len()) as u16, payload.len() as u16);
    }
}

impl Context<'_> {
    /// The first two stages, for one bare IP packet.
    pub(super) fn route(self, bytes: &[u8], lane: &mut Lane) -> Result<IpAddr, DropReason> {
        let destination = self.describe(bytes, lane)?;
        lane.target = self.target(lane.arrival.vrf, destination);
        lane.hop = self.tables.choose(lane.target, lane.hash.overlay());
        Ok(destination)
    }

    /// The first stage alone, which gives the destination.
    pub(super) fn describe(self, bytes: &[u8], lane: &mut Lane) -> Result<IpAddr, DropReason> {
        match bytes.first() {
            Some(0x60..0x70) => self.describe_version::<u128>(bytes, lane),
            _ => self.describe_version::<u32>(bytes, lane),
        }
    }

    fn describe_version<V: Version>(
        self,
        bytes: &[u8],
        lane: &mut Lane,
    ) -> Result<IpAddr, DropReason> {
        let header = V::check(bytes, usize::MAX, false)?;
        lane.describe(self, &header, bytes);
        Ok(header.destination.to_ip())
    }
}
