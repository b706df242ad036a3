//! The OPEN message and its capabilities (RFC 4271 4.2, RFC 5492).

use std::net::Ipv4Addr;

use super::as_path::narrow;
use super::{Family, Notification};
use crate::bytes::{Put, Reader};

const VERSION: u8 = 4;
const CAPABILITIES: u8 = 2;
const MULTIPROTOCOL: u8 = 1;
const ROUTE_REFRESH: u8 = 2;
const EXTENDED_NEXT_HOP: u8 = 5;
const EXTENDED_MESSAGES: u8 = 6;
const GRACEFUL_RESTART: u8 = 64;
const FOUR_OCTET_AS: u8 = 65;
/// So many always fit in the one-byte length of the parameters.
const MAX_FAMILIES: usize = 12;
const AFI_IPV6: u16 = 2;
const FORWARDING_STATE: u8 = 0x80;

/// An OPEN message.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Open {
    /// The sender's AS, from the four-octet AS capability if it has that.
    pub asn: u32,
    /// In seconds.
    pub hold_time: u16,
    /// The sender's BGP identifier.
    pub id: Ipv4Addr,
    /// Those that we know.
    pub capabilities: Capabilities,
}

/// What a speaker can do.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Capabilities {
    /// RFC 4760. At most 12 are sent, here and in the other lists.
    pub families: Vec<Family>,
    /// RFC 2918.
    pub route_refresh: bool,
    /// RFC 6793.
    pub four_octet_as: bool,
    /// RFC 4724.
    pub graceful_restart: bool,
    /// What that capability holds. Ours lists no family, as we only help others to restart.
    pub restart: Restart,
    /// RFC 8950: the IPv4 families whose next hop may be IPv6.
    pub extended_next_hop: Vec<Family>,
    /// RFC 8654.
    pub extended_messages: bool,
}

/// What a speaker keeps over a restart.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Restart {
    /// How many seconds it may take to come back, up to 4095.
    pub time: u16,
    /// The families that it can keep forwarding, each with whether it did in its last restart.
    pub families: Vec<(Family, bool)>,
}

impl Capabilities {
    /// What both sides can do, and what the other keeps over a restart.
    pub fn common(&self, other: &Self) -> Self {
        let shared = |ours: &[Family], theirs: &[Family]| {
            ours.iter().filter(|family| theirs.contains(family)).copied().collect()
        };
        // RFC 4760 8 makes IPv4 unicast the family of a speaker that names none.
        let implied = other.families.is_empty().then_some([Family::IPV4_UNICAST]);
        Self {
            families: shared(&self.families, implied.as_ref().map_or(&other.families, |it| it)),
            extended_next_hop: shared(&self.extended_next_hop, &other.extended_next_hop),
            extended_messages: self.extended_messages && other.extended_messages,
            restart: other.restart.clone(),
            route_refresh: self.route_refresh && other.route_refresh,
            four_octet_as: self.four_octet_as && other.four_octet_as,
            graceful_restart: self.graceful_restart && other.graceful_restart,
        }
    }

    /// The error for a peer that lacks a family.
    pub(crate) fn missing(family: Family) -> Notification {
        let mut capability = Vec::new();
        put_family(&mut capability, family);
        Notification::UNSUPPORTED_CAPABILITY.with(&capability)
    }
}

impl Open {
    pub(super) fn decode(mut body: Reader<'_>) -> Result<Self, Notification> {
        if body.u8() != Some(VERSION) {
            return Err(Notification::UNSUPPORTED_VERSION.with(&[0, VERSION]));
        }
        let mut open = Self::fixed_fields(&mut body).ok_or(Notification::MALFORMED_OPEN)?;
        // RFC 9072 marks two-byte parameter lengths with a first parameter of type 255.
        let wide = matches!(body.0, [1..=255, 255, ..]);
        if wide {
            body.take(2);
        }
        let parameters = body.value(wide).filter(|_| body.is_empty());
        let mut parameters = Reader(parameters.ok_or(Notification::MALFORMED_OPEN)?);
        while let Some(kind) = parameters.u8() {
            let value = parameters.value(wide).ok_or(Notification::MALFORMED_OPEN)?;
            if kind != CAPABILITIES {
                return Err(Notification::UNSUPPORTED_PARAMETER);
            }
            open.read_capabilities(Reader(value)).ok_or(Notification::MALFORMED_OPEN)?;
        }
        Ok(open)
    }

    fn fixed_fields(body: &mut Reader<'_>) -> Option<Self> {
        Some(Self {
            asn: body.u16()?.into(),
            hold_time: body.u16()?,
            id: body.u32()?.into(),
            capabilities: Capabilities::default(),
        })
    }

    fn read_capabilities(&mut self, mut list: Reader<'_>) -> Option<()> {
        while let Some(code) = list.u8() {
            let value = list.value(false)?;
            match code {
                MULTIPROTOCOL => {
                    let [high, low, _, safi] = value.try_into().ok()?;
                    let afi = u16::from_be_bytes([high, low]);
                    self.capabilities.families.push(Family { afi, safi });
                }
                ROUTE_REFRESH => self.capabilities.route_refresh = true,
                EXTENDED_NEXT_HOP => self.capabilities.extended_next_hop.extend(over_ipv6(value)),
                EXTENDED_MESSAGES => self.capabilities.extended_messages = true,
                GRACEFUL_RESTART => {
                    self.capabilities.graceful_restart = true;
                    self.capabilities.restart = read_restart(Reader(value));
                }
                FOUR_OCTET_AS => {
                    self.asn = u32::from_be_bytes(value.try_into().ok()?);
                    self.capabilities.four_octet_as = true;
                }
                _ => {}
            }
        }
        Some(())
    }

    pub(super) fn encode(&self, out: &mut Vec<u8>) {
        out.push(VERSION);
        out.put_u16(narrow(self.asn));
        out.put_u16(self.hold_time);
        out.put_u32(self.id.into());
        out.put_value(false, |out| {
            if self.capabilities != Capabilities::default() {
                out.push(CAPABILITIES);
                out.put_value(false, |out| self.write_capabilities(out));
            }
        });
    }

    fn write_capabilities(&self, out: &mut Vec<u8>) {
        for family in self.capabilities.families.iter().take(MAX_FAMILIES) {
            put_family(out, *family);
        }
        if self.capabilities.route_refresh {
            out.extend([ROUTE_REFRESH, 0]);
        }
        if !self.capabilities.extended_next_hop.is_empty() {
            out.push(EXTENDED_NEXT_HOP);
            out.put_value(false, |out| {
                for family in self.capabilities.extended_next_hop.iter().take(MAX_FAMILIES) {
                    [family.afi, family.safi.into(), AFI_IPV6]
                        .into_iter()
                        .for_each(|it| out.put_u16(it));
                }
            });
        }
        if self.capabilities.extended_messages {
            out.extend([EXTENDED_MESSAGES, 0]);
        }
        if self.capabilities.graceful_restart {
            out.push(GRACEFUL_RESTART);
            out.put_value(false, |out| write_restart(out, &self.capabilities.restart));
        }
        if self.capabilities.four_octet_as {
            out.extend([FOUR_OCTET_AS, 4]);
            out.put_u32(self.asn);
        }
    }
}

fn over_ipv6(value: &[u8]) -> impl Iterator<Item = Family> {
    value.as_chunks::<6>().0.iter().filter_map(|entry| match *entry {
        [high, low, 0, safi, 0, 2] => Some(Family { afi: u16::from_be_bytes([high, low]), safi }),
        _ => None,
    })
}

fn read_restart(mut value: Reader<'_>) -> Restart {
    let time = value.u16().unwrap_or(0) & 0xfff;
    let next = || {
        Some((Family { afi: value.u16()?, safi: value.u8()? }, value.u8()? & FORWARDING_STATE != 0))
    };
    Restart { time, families: std::iter::from_fn(next).collect() }
}

fn write_restart(out: &mut Vec<u8>, restart: &Restart) {
    out.put_u16(restart.time & 0xfff);
    for (family, has_forwarded) in restart.families.iter().take(MAX_FAMILIES) {
        out.extend(family.to_bytes());
        out.push(if *has_forwarded { FORWARDING_STATE } else { 0 });
    }
}

fn put_family(out: &mut Vec<u8>, family: Family) {
    out.extend([MULTIPROTOCOL, 4]);
    out.put_u16(family.afi);
    out.extend([0, family.safi]);
}
