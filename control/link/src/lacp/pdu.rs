//! LACPDUs and Marker PDUs (IEEE 802.1AX-2014 6.4.2 and 6.5.3).

use std::fmt;

use plait_net::Mac;
use zerocopy::network_endian::U16;
use zerocopy::{FromBytes, FromZeros, Immutable, IntoBytes, KnownLayout, Unaligned};

use crate::Ignored;

/// Where slow protocols send their frames.
pub const SLOW_PROTOCOLS: Mac = Mac([0x01, 0x80, 0xc2, 0, 0, 0x02]);

pub(super) const SUBTYPE_LACP: u8 = 1;
pub(super) const SUBTYPE_MARKER: u8 = 2;
const VERSION: u8 = 1;
const PDU_LEN: usize = size_of::<Lacpdu>();
const PORT_TLV_LEN: u8 = size_of::<PortTlv>() as u8;

/// The state octet of a port.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct PortState(pub u8);

impl PortState {
    /// It sends LACPDUs unasked.
    pub const ACTIVITY: Self = Self(1);
    /// It wants an LACPDU every second.
    pub const SHORT_TIMEOUT: Self = Self(1 << 1);
    /// It can be aggregated with others.
    pub const AGGREGATION: Self = Self(1 << 2);
    /// It is attached to the right aggregator.
    pub const SYNCHRONIZATION: Self = Self(1 << 3);
    /// It takes frames in.
    pub const COLLECTING: Self = Self(1 << 4);
    /// It sends frames out.
    pub const DISTRIBUTING: Self = Self(1 << 5);
    /// It knows no partner.
    pub const DEFAULTED: Self = Self(1 << 6);
    /// Its partner's LACPDUs are overdue.
    pub const EXPIRED: Self = Self(1 << 7);

    /// Whether a flag is set.
    pub fn has(self, flag: Self) -> bool {
        self.0 & flag.0 != 0
    }

    /// The same, with a flag set or cleared.
    #[must_use]
    pub fn with(self, flag: Self, set: bool) -> Self {
        Self(if set { self.0 | flag.0 } else { self.0 & !flag.0 })
    }
}

impl fmt::Display for PortState {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let names = [
            (Self::ACTIVITY, "active"),
            (Self::SHORT_TIMEOUT, "fast"),
            (Self::AGGREGATION, "aggregatable"),
            (Self::SYNCHRONIZATION, "in-sync"),
            (Self::COLLECTING, "collecting"),
            (Self::DISTRIBUTING, "distributing"),
            (Self::DEFAULTED, "defaulted"),
            (Self::EXPIRED, "expired"),
        ];
        let set: Vec<_> = names.iter().filter(|pair| self.has(pair.0)).map(|pair| pair.1).collect();
        f.pad(&set.join(","))
    }
}

/// What an LACPDU says of one end of a link.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct PortInfo {
    /// Lower is better.
    pub system_priority: u16,
    /// The system's MAC address.
    pub system_id: Mac,
    /// The same on ports that can be aggregated.
    pub key: u16,
    /// Lower is better.
    pub port_priority: u16,
    /// Unique in the system.
    pub port_number: u16,
    /// Its flags.
    pub state: PortState,
}

impl PortInfo {
    /// Whether both are of one system, with one key.
    pub(super) fn is_in_group_of(&self, other: &Self) -> bool {
        (self.system_priority, self.system_id, self.key)
            == (other.system_priority, other.system_id, other.key)
    }

    /// Whether both describe one port, and agree on these flags.
    pub(super) fn agrees_with(&self, other: &Self, flags: &[PortState]) -> bool {
        self.is_in_group_of(other)
            && (self.port_priority, self.port_number) == (other.port_priority, other.port_number)
            && flags.iter().all(|&flag| self.state.has(flag) == other.state.has(flag))
    }
}

#[derive(Debug, Clone, Copy, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
struct PortTlv {
    kind: u8,
    length: u8,
    system_priority: U16,
    system_id: Mac,
    key: U16,
    port_priority: U16,
    port_number: U16,
    state: u8,
    reserved: [u8; 3],
}

impl PortTlv {
    fn new(kind: u8, info: PortInfo) -> Self {
        Self {
            kind,
            length: PORT_TLV_LEN,
            system_priority: info.system_priority.into(),
            system_id: info.system_id,
            key: info.key.into(),
            port_priority: info.port_priority.into(),
            port_number: info.port_number.into(),
            state: info.state.0,
            reserved: [0; 3],
        }
    }

    fn info(&self) -> PortInfo {
        PortInfo {
            system_priority: self.system_priority.get(),
            system_id: self.system_id,
            key: self.key.get(),
            port_priority: self.port_priority.get(),
            port_number: self.port_number.get(),
            state: PortState(self.state),
        }
    }
}

/// An LACPDU, from its subtype on.
#[derive(Debug, Clone, Copy, FromBytes, IntoBytes, Immutable, KnownLayout, Unaligned)]
#[repr(C)]
pub struct Lacpdu {
    subtype: u8,
    version: u8,
    actor: PortTlv,
    partner: PortTlv,
    collector_header: [u8; 2],
    /// The collector's delay, the terminator and reserved bytes, all sent as zero.
    rest: [u8; 66],
}

impl Lacpdu {
    /// One of version 1.
    pub fn new(actor: PortInfo, partner: PortInfo) -> Self {
        Self {
            subtype: SUBTYPE_LACP,
            version: VERSION,
            actor: PortTlv::new(1, actor),
            partner: PortTlv::new(2, partner),
            collector_header: [3, 16],
            ..Self::new_zeroed()
        }
    }

    /// Checks the subtype and the lengths. Versions and TLV types pass unchecked, so that later
    /// versions are understood.
    pub fn parse(payload: &[u8]) -> Result<&Self, Ignored> {
        Ignored::Unsupported.unless(payload.first() == Some(&SUBTYPE_LACP))?;
        let (pdu, _) = Self::ref_from_prefix(payload).map_err(|_| Ignored::Malformed)?;
        Ignored::Malformed.unless([pdu.actor.length, pdu.partner.length] == [PORT_TLV_LEN; 2])?;
        Ok(pdu)
    }

    /// The sender.
    pub fn actor(&self) -> PortInfo {
        self.actor.info()
    }

    /// What the sender knows of the other end.
    pub fn partner(&self) -> PortInfo {
        self.partner.info()
    }
}

/// The answer to a Marker PDU, which repeats the requester's port, system and transaction id.
pub(super) fn marker_response(payload: &[u8]) -> Result<[u8; PDU_LEN], Ignored> {
    const MARKER: u8 = 1;
    const RESPONSE: u8 = 2;
    const TLV_LEN: u8 = 16;

    let Some(request @ &[_, _, kind, TLV_LEN, ..]) = payload.first_chunk::<PDU_LEN>() else {
        return Err(Ignored::Malformed);
    };
    Ignored::Unsupported.unless(kind == MARKER)?;
    let mut response = [0; PDU_LEN];
    response[..4].copy_from_slice(&[SUBTYPE_MARKER, VERSION, RESPONSE, TLV_LEN]);
    response[4..16].copy_from_slice(&request[4..16]);
    Ok(response)
}
