//! Packs routes into UPDATE messages.

use std::iter::Peekable;
use std::net::IpAddr;

use super::message::{UPDATE, frame};
use super::{
    Family, HEADER_LEN, MAX_MESSAGE_LEN, Peering, attributes_write, code, flag, nlri, prefix_nlri,
};
use crate::bytes::Put;
use crate::{Attributes, Nlri};

/// The header, two length fields, the header of the attribute with the routes, and the family.
const OVERHEAD: usize = HEADER_LEN + 4 + 4 + 3;

/// Why a route cannot be sent.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum EncodeError {
    /// The attributes leave no room for a route.
    #[error("the attributes take {0} bytes, too many for a BGP message")]
    TooLarge(usize),
    /// A field cannot hold its value.
    #[error("the route cannot be encoded: {0}")]
    Invalid(&'static str),
}

/// Attributes, encoded once for any number of routes.
#[derive(Debug, Clone)]
pub struct Template {
    family: Family,
    /// The length of the longest message.
    limit: usize,
    /// `None` if the routes go in the message's own field.
    next_hop: Option<Vec<u8>>,
    attributes: Vec<u8>,
}

impl Template {
    /// For EVPN, in messages of the usual length.
    pub fn new(attributes: &Attributes, peering: &Peering) -> Result<Self, EncodeError> {
        Self::for_family(Family::EVPN, attributes, peering, MAX_MESSAGE_LEN)
    }

    /// Fails unless a route of any type fits beside the attributes in `limit` bytes. Messages are
    /// extended only if the attributes need that, as a receiver takes each in one piece.
    pub fn for_family(
        family: Family,
        attributes: &Attributes,
        peering: &Peering,
        limit: usize,
    ) -> Result<Self, EncodeError> {
        let mut sub_tlvs = attributes.tunnels.iter().flat_map(|tunnel| &tunnel.sub_tlvs);
        if sub_tlvs.any(|sub| sub.kind < 128 && sub.value.len() > 255) {
            return Err(EncodeError::Invalid("a tunnel sub-TLV is too long for its type"));
        }
        let (classic, next_hop) = match attributes.next_hop {
            IpAddr::V4(v4) if family == Family::IPV4_UNICAST => (Some(v4), None),
            address => {
                let mut field = Vec::new();
                field.put_value(false, |out| prefix_nlri::write_next_hop(out, family, address));
                field.push(0);
                (None, Some(field))
            }
        };
        let attributes = attributes_write::write(attributes, classic, peering);
        let size = next_hop.as_ref().map_or(0, Vec::len) + attributes.len();
        let fits = |limit: &usize| OVERHEAD + size + nlri::MAX_LEN <= *limit;
        let limit =
            [MAX_MESSAGE_LEN, limit].into_iter().find(fits).ok_or(EncodeError::TooLarge(size))?;
        Ok(Self { family, limit, next_hop, attributes })
    }

    /// Appends as few UPDATEs as announce the routes, and tells how many. Routes of another family
    /// than the template's are left out.
    pub fn encode(&self, routes: impl IntoIterator<Item = Nlri>, out: &mut Vec<u8>) -> usize {
        let layout = Layout {
            family: self.family,
            limit: self.limit,
            is_withdrawal: false,
            before: self.next_hop.as_deref(),
            attributes: &self.attributes,
        };
        let routes = routes.into_iter().filter(|route| route.family() == self.family);
        encode_all(routes, out, |_| layout)
    }
}

/// Appends as few UPDATEs as withdraw the routes in their order, and tells how many.
pub fn encode_withdrawals(routes: impl IntoIterator<Item = Nlri>, out: &mut Vec<u8>) -> usize {
    encode_all(routes.into_iter(), out, Layout::withdrawal)
}

/// Appends the End-of-RIB marker of a family (RFC 4724 2).
pub fn encode_end_of_rib(family: Family, out: &mut Vec<u8>) {
    Layout::withdrawal(family).encode(&mut std::iter::empty().peekable(), out);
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
        Nlri::AutoDiscovery { label, .. }
        | Nlri::Prefix { label, .. }
        | Nlri::Vpn { label, .. } => label,
        Nlri::MacIp { label1, label2, .. } => label1.max(label2.unwrap_or(0)),
        _ => 0,
    };
    if label > 0xff_ffff { Err(EncodeError::Invalid("a label is over 24 bits")) } else { Ok(()) }
}

fn encode_all<'a>(
    routes: impl Iterator<Item = Nlri>,
    out: &mut Vec<u8>,
    layout: impl Fn(Family) -> Layout<'a>,
) -> usize {
    let mut routes = routes.peekable();
    let mut messages = 0;
    while let Some(first) = routes.peek() {
        layout(first.family()).encode(&mut routes, out);
        messages += 1;
    }
    messages
}

/// What surrounds the routes in an UPDATE.
#[derive(Clone, Copy)]
struct Layout<'a> {
    family: Family,
    limit: usize,
    is_withdrawal: bool,
    /// What precedes them in their attribute. `None` if they go in one of the message's own fields.
    before: Option<&'a [u8]>,
    attributes: &'a [u8],
}

impl Layout<'_> {
    fn withdrawal(family: Family) -> Self {
        let before = (family != Family::IPV4_UNICAST).then_some(&[][..]);
        Self { family, limit: MAX_MESSAGE_LEN, is_withdrawal: true, before, attributes: &[] }
    }

    fn encode(&self, routes: &mut Peekable<impl Iterator<Item = Nlri>>, out: &mut Vec<u8>) {
        let end = out.len() + self.limit;
        let mut fill = |out: &mut Vec<u8>, follows: usize| {
            while routes.next_if(|route| self.write_within(out, route, end - follows)).is_some() {}
        };
        frame(out, UPDATE, |out| match self.before {
            None if self.is_withdrawal => {
                out.put_value(true, |out| fill(out, 2));
                out.put_u16(0);
            }
            None => {
                out.put_u16(0);
                out.put_value(true, |out| out.extend(self.attributes));
                fill(out, 0);
            }
            Some(before) => {
                let code = if self.is_withdrawal { code::MP_UNREACH } else { code::MP_REACH };
                out.put_u16(0);
                out.put_value(true, |out| {
                    out.extend([flag::OPTIONAL | flag::EXTENDED_LENGTH, code]);
                    out.put_value(true, |out| {
                        out.extend(self.family.to_bytes());
                        out.extend(before);
                        fill(out, self.attributes.len());
                    });
                    out.extend(self.attributes);
                });
            }
        });
    }

    fn write_within(&self, out: &mut Vec<u8>, route: &Nlri, end: usize) -> bool {
        let start = out.len();
        match route.family() {
            other if other != self.family => return false,
            Family::EVPN => nlri::write(out, route),
            _ => prefix_nlri::write(out, route, self.is_withdrawal),
        }
        let fits = out.len() <= end;
        if !fits {
            out.truncate(start);
        }
        fits
    }
}
