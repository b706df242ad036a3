//! BFD control packets (RFC 5880 4.1), in UDP (RFC 5881 4 and 5, RFC 5883 5).

use std::net::IpAddr;
use std::time::Duration;

use plait_net::checksum::Sum;
use plait_net::wire::{IpPacket, Ipv4Header, Ipv6Header, UdpHeader, protocol, udp_port};
use zerocopy::{FromBytes, IntoBytes};

use super::State;
use crate::Ignored;
use crate::icmp::message::has_valid_header;

const LEN: usize = 24;
const VERSION: u8 = 1;
const TTL: u8 = 255;
/// DSCP CS6, network control.
const TRAFFIC_CLASS: u8 = 0xc0;

/// The flags beside the state.
pub(super) mod flag {
    pub const POLL: u8 = 0x20;
    pub const FINAL: u8 = 0x10;
    pub const INDEPENDENT: u8 = 0x08;
    pub const AUTHENTICATED: u8 = 0x04;
    pub const DEMAND: u8 = 0x02;
    pub const MULTIPOINT: u8 = 0x01;
}

#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Control {
    pub diagnostic: u8,
    pub state: State,
    pub flags: u8,
    pub multiplier: u8,
    pub mine: u32,
    pub yours: u32,
    pub desired_tx: Duration,
    pub required_rx: Duration,
}

impl Control {
    /// Makes the checks of RFC 5880 6.8.6 that need no session. Also tells whether it is multi-hop.
    pub fn read(packet: &IpPacket<'_>) -> Result<(Self, bool), Ignored> {
        Ignored::Fragment.unless(packet.fragment_offset.is_none())?;
        let (udp, payload) =
            UdpHeader::ref_from_prefix(packet.payload).map_err(|_| Ignored::Malformed)?;
        Ignored::Malformed.unless(usize::from(udp.length.get()) == packet.payload.len())?;
        let is_unchecked = udp.checksum == [0, 0] && packet.source.is_ipv4();
        let is_whole = is_unchecked || packet.pseudo_header().bytes(packet.payload).is_valid();
        Ignored::BadChecksum.unless(is_whole && has_valid_header(packet))?;
        let is_multi_hop = udp.destination.get() == udp_port::BFD_MULTI_HOP;
        Ignored::BadHopLimit.unless(is_multi_hop || packet.ttl == TTL)?;
        Ok((Self::parse(payload)?, is_multi_hop))
    }

    fn parse(payload: &[u8]) -> Result<Self, Ignored> {
        let &[[first, second, multiplier, length], mine, yours, tx, rx, _, ..] =
            payload.as_chunks().0
        else {
            return Err(Ignored::Malformed);
        };
        let interval = |bytes| Duration::from_micros(u32::from_be_bytes(bytes).into());
        let control = Self {
            diagnostic: first & 0x1f,
            state: [State::AdminDown, State::Down, State::Init, State::Up]
                [usize::from(second >> 6)],
            flags: second & 0x3f,
            multiplier,
            mine: u32::from_be_bytes(mine),
            yours: u32::from_be_bytes(yours),
            desired_tx: interval(tx),
            required_rx: interval(rx),
        };
        Ignored::Malformed.unless(
            first >> 5 == VERSION
                && (LEN..=payload.len()).contains(&length.into())
                && multiplier != 0
                && control.flags & flag::MULTIPOINT == 0
                && control.mine != 0
                && (control.yours != 0 || control.state <= State::Down),
        )?;
        Ignored::Unsupported.unless(control.flags & flag::AUTHENTICATED == 0)?;
        Ok(control)
    }

    /// The IP packet, unless the addresses differ in version.
    pub fn write(
        &self,
        source: IpAddr,
        destination: IpAddr,
        is_multi_hop: bool,
    ) -> Option<Vec<u8>> {
        const UDP_LEN: u16 = (UdpHeader::LEN + LEN) as u16;
        let header = match (source, destination) {
            (IpAddr::V4(source), IpAddr::V4(destination)) => {
                let length = Ipv4Header::LEN as u16 + UDP_LEN;
                let mut header = Ipv4Header::new(source, destination, protocol::UDP, TTL, length);
                header.set_traffic_class(TRAFFIC_CLASS);
                header.as_bytes().to_vec()
            }
            (IpAddr::V6(source), IpAddr::V6(destination)) => {
                let mut header = Ipv6Header::new(source, destination, protocol::UDP, TTL, UDP_LEN);
                header.set_traffic_class(TRAFFIC_CLASS);
                header.as_bytes().to_vec()
            }
            _ => return None,
        };
        let start = [
            VERSION << 5 | self.diagnostic,
            (self.state as u8) << 6 | self.flags,
            self.multiplier,
            LEN as u8,
        ];
        let [tx, rx] = [self.desired_tx, self.required_rx].map(|it| it.as_micros() as u32);
        let words =
            [u32::from_be_bytes(start), self.mine, self.yours, tx, rx, 0].map(u32::to_be_bytes);
        let mut udp = UdpHeader {
            source: (0xc000 | self.mine as u16).into(),
            destination: if is_multi_hop { udp_port::BFD_MULTI_HOP } else { udp_port::BFD }.into(),
            length: UDP_LEN.into(),
            checksum: [0; 2],
        };
        let sum = Sum::pseudo_header(source, destination, protocol::UDP, UDP_LEN);
        udp.checksum = sum.bytes(udp.as_bytes()).bytes(words.as_flattened()).udp_checksum();
        Some([&header, udp.as_bytes(), words.as_flattened()].concat())
    }
}
