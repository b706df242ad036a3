//! Packs routes into UPDATE messages.

use std::iter::Peekable;

use super::message::{UPDATE, frame};
use super::{Family, HEADER_LEN, MAX_MESSAGE_LEN, Peering, attributes_write, code, flag, nlri};
use crate::bytes::Put;
use crate::{Attributes, Nlri};

/// The header, two length fields, the header of the attribute with the routes, and the family.
const OVERHEAD: usize = HEADER_LEN + 4 + 4 + 3;

/// Why a route cannot be sent.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum EncodeError {
    /// The attributes leave no room for a route.
    #[error("the attributes take {0} bytes, too many for a BGP message of 4096")]
    TooLarge(usize),
    /// A field cannot hold its value.
    #[error("the route cannot be encoded: {0}")]
    Invalid(&'static str),
}

/// Attributes, encoded once for any number of routes.
#[derive(Debug, Clone)]
pub struct Template {
    next_hop: Vec<u8>,
    attributes: Vec<u8>,
}

impl Template {
    /// Fails unless a route of any type fits beside the attributes.
    pub fn new(attributes: &Attributes, peering: &Peering) -> Result<Self, EncodeError> {
        let mut sub_tlvs = attributes.tunnels.iter().flat_map(|tunnel| &tunnel.sub_tlvs);
        if sub_tlvs.any(|sub| sub.kind < 128 && sub.value.len() > 255) {
            return Err(EncodeError::Invalid("a tunnel sub-TLV is too long for its type"));
        }
        let mut next_hop = Vec::new();
        next_hop.put_value(false, |out| out.put_address(attributes.next_hop));
        next_hop.push(0);
        let attributes = attributes_write::write(attributes, peering);
        let size = next_hop.len() + attributes.len();
        if OVERHEAD + size + nlri::MAX_LEN > MAX_MESSAGE_LEN {
            return Err(EncodeError::TooLarge(size));
        }
        Ok(Self { next_hop, attributes })
    }

    /// Appends as few UPDATEs as announce the routes, and tells how many.
    pub fn encode(&self, routes: impl IntoIterator<Item = Nlri>, out: &mut Vec<u8>) -> usize {
        Layout { code: code::MP_REACH, before: &self.next_hop, after: &self.attributes }
            .encode_all(routes, out)
    }
}

/// Appends as few UPDATEs as withdraw the routes, and tells how many.
pub fn encode_withdrawals(routes: impl IntoIterator<Item = Nlri>, out: &mut Vec<u8>) -> usize {
    Layout::WITHDRAWAL.encode_all(routes, out)
}

/// Appends the End-of-RIB marker for EVPN (RFC 4724 2).
pub fn encode_end_of_rib(out: &mut Vec<u8>) {
    Layout::WITHDRAWAL.encode_one(&mut std::iter::empty().peekable(), out);
}

/// Checks that the attributes can go to any kind of peer.
pub(crate) fn check_fit(attributes: &Attributes, local_asn: u32) -> Result<(), EncodeError> {
    for remote_asn in [local_asn, !local_asn] {
        for four_octet_as in [true, false] {
            Template::new(attributes, &Peering { local_asn, remote_asn, four_octet_as })?;
        }
    }
    Ok(())
}

/// Checks that each field of the NLRI can hold its value.
pub(crate) fn check_nlri(nlri: &Nlri) -> Result<(), EncodeError> {
    let label = match *nlri {
        Nlri::Prefix { prefix, gateway: Some(gateway), .. }
            if prefix.addr().is_ipv4() != gateway.is_ipv4() =>
        {
            return Err(EncodeError::Invalid("the gateway and the prefix differ in IP version"));
        }
        Nlri::AutoDiscovery { label, .. } | Nlri::Prefix { label, .. } => label,
        Nlri::MacIp { label1, label2, .. } => label1.max(label2.unwrap_or(0)),
        _ => 0,
    };
    if label > 0xff_ffff { Err(EncodeError::Invalid("a label is over 24 bits")) } else { Ok(()) }
}

/// What surrounds the routes in an UPDATE.
struct Layout<'a> {
    code: u8,
    before: &'a [u8],
    after: &'a [u8],
}

impl Layout<'_> {
    const WITHDRAWAL: Self = Self { code: code::MP_UNREACH, before: &[], after: &[] };

    fn encode_all(&self, routes: impl IntoIterator<Item = Nlri>, out: &mut Vec<u8>) -> usize {
        let mut routes = routes.into_iter().peekable();
        let mut messages = 0;
        while routes.peek().is_some() {
            self.encode_one(&mut routes, out);
            messages += 1;
        }
        messages
    }

    fn encode_one(&self, routes: &mut Peekable<impl Iterator<Item = Nlri>>, out: &mut Vec<u8>) {
        let limit = out.len() + MAX_MESSAGE_LEN - self.after.len();
        frame(out, UPDATE, |out| {
            out.put_u16(0);
            out.put_value(true, |out| {
                out.extend([flag::OPTIONAL | flag::EXTENDED_LENGTH, self.code]);
                out.put_value(true, |out| {
                    out.put_u16(Family::EVPN.afi);
                    out.push(Family::EVPN.safi);
                    out.extend(self.before);
                    while routes.next_if(|route| write_within(out, route, limit)).is_some() {}
                });
                out.extend(self.after);
            });
        });
    }
}

fn write_within(out: &mut Vec<u8>, route: &Nlri, limit: usize) -> bool {
    let start = out.len();
    nlri::write(out, route);
    let fits = out.len() <= limit;
    if !fits {
        out.truncate(start);
    }
    fits
}
