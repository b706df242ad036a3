//! The OPEN message and its capabilities (RFC 4271 4.2, RFC 5492).

use std::net::Ipv4Addr;

use super::as_path::narrow;
use super::{Family, Notification};
use crate::bytes::{Put, Reader};

const VERSION: u8 = 4;
const CAPABILITIES: u8 = 2;
const MULTIPROTOCOL: u8 = 1;
const ROUTE_REFRESH: u8 = 2;
const GRACEFUL_RESTART: u8 = 64;
const FOUR_OCTET_AS: u8 = 65;
/// So many always fit in the one-byte length of the parameters.
const MAX_FAMILIES: usize = 32;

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
    /// RFC 4760. At most 32 are sent.
    pub families: Vec<Family>,
    /// RFC 2918.
    pub route_refresh: bool,
    /// RFC 6793.
    pub four_octet_as: bool,
    /// RFC 4724. Ours lists no family: it promises End-of-RIB and nothing more.
    pub graceful_restart: bool,
}

impl Capabilities {
    /// What both sides can do.
    pub fn common(&self, other: &Self) -> Self {
        Self {
            families: self
                .families
                .iter()
                .filter(|f| other.families.contains(f))
                .copied()
                .collect(),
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
                GRACEFUL_RESTART => self.capabilities.graceful_restart = true,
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
        if self.capabilities.graceful_restart {
            out.extend([GRACEFUL_RESTART, 2, 0, 0]);
        }
        if self.capabilities.four_octet_as {
            out.extend([FOUR_OCTET_AS, 4]);
            out.put_u32(self.asn);
        }
    }
}

fn put_family(out: &mut Vec<u8>, family: Family) {
    out.extend([MULTIPROTOCOL, 4]);
    out.put_u16(family.afi);
    out.extend([0, family.safi]);
}
