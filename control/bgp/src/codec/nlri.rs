//! EVPN NLRI on the wire.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use plait_net::{Esi, IpNet, Ipv4Net, Mac, Rd, address_from};

use crate::bytes::{Put, Reader};
use crate::{Membership, Nlri, RouteKey};

/// The longest NLRI with its type and length: an IPv6 (S,G) leave.
pub(super) const MAX_LEN: usize = 81;

/// Why an NLRI gives no route.
pub(super) enum Unusable {
    UnknownType,
    /// The key is whole, but what follows it has the wrong length.
    WrongLength(RouteKey),
    /// No such route is ever stored, so there is none to withdraw.
    NoMac,
    UnreadableKey,
}

/// Whether a list of NLRI has an A-D per ES route. Reads no more than it must.
pub(super) fn has_per_es(mut list: Reader<'_>) -> bool {
    std::iter::from_fn(|| list.u8().zip(list.value(false)))
        .any(|(kind, body)| kind == 1 && body.get(18..22) == Some(&[0xff; 4]))
}

#[inline(always)]
pub(super) fn read(kind: u8, body: &[u8]) -> Result<Nlri, Unusable> {
    if kind == 5
        && let Some(nlri) = read_ipv4_prefix(Reader(body))
    {
        return Ok(nlri);
    }
    read_any(kind, body)
}

/// Most routes are these, and are spared being built in two steps.
#[inline(always)]
fn read_ipv4_prefix(mut body: Reader<'_>) -> Option<Nlri> {
    let (rd, esi, tag) = (Rd(body.array()?), Esi(body.array()?), body.u32()?);
    let (length, address, gateway) = (body.u8()?, body.array::<4>()?, body.array::<4>()?);
    let prefix = Ipv4Net::new(address.into(), length).ok()?.trunc().into();
    let (gateway, label) = ((gateway != [0; 4]).then(|| gateway.into()), body.u24()?);
    body.is_empty().then_some(Nlri::Prefix { rd, esi, tag, prefix, gateway, label })
}

fn read_any(kind: u8, body: &[u8]) -> Result<Nlri, Unusable> {
    if !(1..=8).contains(&kind) {
        return Err(Unusable::UnknownType);
    }
    if kind == 2 && body.get(22) == Some(&0) {
        return Err(Unusable::NoMac);
    }
    let mut body = Reader(body);
    let mut nlri = read_through_key(kind, &mut body).ok_or(Unusable::UnreadableKey)?;
    match read_after_key(&mut nlri, &mut body) {
        Some(()) if body.is_empty() => Ok(nlri),
        _ => Err(Unusable::WrongLength(nlri.key())),
    }
}

fn read_through_key(kind: u8, body: &mut Reader<'_>) -> Option<Nlri> {
    let rd = Rd(body.array()?);
    let esi = if matches!(kind, 3 | 6) { Esi::ZERO } else { Esi(body.array()?) };
    Some(match kind {
        1 => Nlri::AutoDiscovery { rd, esi, tag: body.u32()?, label: 0 },
        2 => {
            let tag = body.u32()?;
            let [48, mac @ ..] = body.array::<7>()? else { return None };
            let ip = read_address(body)?;
            Nlri::MacIp { rd, esi, tag, mac: Mac(mac), ip, label1: 0, label2: None }
        }
        3 => Nlri::InclusiveMulticast { rd, tag: body.u32()?, originator: read_address(body)?? },
        4 => Nlri::Segment { rd, esi, originator: read_address(body)?? },
        5 => {
            let (tag, prefix) = (body.u32()?, read_prefix(body)?);
            Nlri::Prefix { rd, esi, tag, prefix, gateway: None, label: 0 }
        }
        6 => Nlri::SelectiveMulticast { rd, membership: read_membership(body)?, flags: 0 },
        7 => Nlri::JoinSync { rd, esi, membership: read_membership(body)?, flags: 0 },
        _ => {
            let membership = read_membership(body)?;
            Nlri::LeaveSync { rd, esi, membership, reserved: 0, max_response: 0, flags: 0 }
        }
    })
}

fn read_after_key(nlri: &mut Nlri, body: &mut Reader<'_>) -> Option<()> {
    match nlri {
        Nlri::AutoDiscovery { label, .. } => *label = body.u24()?,
        Nlri::MacIp { label1, label2, .. } => (*label1, *label2) = (body.u24()?, body.u24()),
        Nlri::Prefix { prefix, gateway, label, .. } => {
            let address = address_from(body.take(usize::from(prefix.max_prefix_len() / 8))?);
            *gateway = address.filter(|address| !address.is_unspecified());
            *label = body.u24()?;
        }
        Nlri::SelectiveMulticast { flags, .. } | Nlri::JoinSync { flags, .. } => {
            *flags = body.u8()?;
        }
        Nlri::LeaveSync { reserved, max_response, flags, .. } => {
            (*reserved, [*max_response, *flags]) = (body.u32()?, body.array()?);
        }
        _ => {}
    }
    Some(())
}

/// An address after its length in bits. The inner `None` is a length of zero.
fn read_address(body: &mut Reader<'_>) -> Option<Option<IpAddr>> {
    match body.u8()? {
        0 => Some(None),
        32 => Some(Some(body.array::<4>()?.into())),
        128 => Some(Some(body.array::<16>()?.into())),
        _ => None,
    }
}

/// Only the NLRI's length tells the IP version: 11 bytes follow the prefix length for IPv4, and 35
/// for IPv6. A length that is near neither leaves the key unknown.
fn read_prefix(body: &mut Reader<'_>) -> Option<IpNet> {
    let length = body.u8()?;
    let address = match body.0.len() {
        ..=15 => IpAddr::from(body.array::<4>()?),
        32..=38 => IpAddr::from(body.array::<16>()?),
        _ => return None,
    };
    IpNet::new(address, length).ok().map(|prefix| prefix.trunc())
}

fn read_membership(body: &mut Reader<'_>) -> Option<Membership> {
    Some(Membership {
        tag: body.u32()?,
        source: read_address(body)?,
        group: read_address(body)?,
        originator: read_address(body)??,
    })
}

pub(super) fn write(out: &mut Vec<u8>, nlri: &Nlri) {
    out.push(nlri.route_type());
    out.put_value(false, |out| {
        out.extend(nlri.rd().0);
        if !matches!(nlri.route_type(), 3 | 6) {
            out.extend(nlri.esi().0);
        }
        write_after_esi(out, nlri);
    });
}

fn write_after_esi(out: &mut Vec<u8>, nlri: &Nlri) {
    match *nlri {
        Nlri::AutoDiscovery { tag, label, .. } => {
            out.put_u32(tag);
            out.put_u24(label);
        }
        Nlri::MacIp { tag, mac, ip, label1, label2, .. } => {
            out.put_u32(tag);
            out.push(48);
            out.extend(mac.0);
            write_address(out, ip);
            [Some(label1), label2].into_iter().flatten().for_each(|label| out.put_u24(label));
        }
        Nlri::InclusiveMulticast { tag, originator, .. } => {
            out.put_u32(tag);
            write_address(out, Some(originator));
        }
        Nlri::Segment { originator, .. } => write_address(out, Some(originator)),
        Nlri::Prefix { tag, prefix, gateway, label, .. } => {
            out.put_u32(tag);
            out.push(prefix.prefix_len());
            out.put_address(prefix.network());
            out.put_address(gateway.unwrap_or(match prefix {
                IpNet::V4(_) => Ipv4Addr::UNSPECIFIED.into(),
                IpNet::V6(_) => Ipv6Addr::UNSPECIFIED.into(),
            }));
            out.put_u24(label);
        }
        Nlri::SelectiveMulticast { membership, flags, .. }
        | Nlri::JoinSync { membership, flags, .. } => {
            write_membership(out, membership);
            out.push(flags);
        }
        Nlri::LeaveSync { membership, reserved, max_response, flags, .. } => {
            write_membership(out, membership);
            out.put_u32(reserved);
            out.extend([max_response, flags]);
        }
        Nlri::Vpn { .. } | Nlri::Unicast { .. } | Nlri::TargetMembership { .. } => {}
    }
}

fn write_address(out: &mut Vec<u8>, address: Option<IpAddr>) {
    out.push(address.map_or(0, |address| if address.is_ipv4() { 32 } else { 128 }));
    address.into_iter().for_each(|address| out.put_address(address));
}

fn write_membership(out: &mut Vec<u8>, membership: Membership) {
    out.put_u32(membership.tag);
    for address in [membership.source, membership.group, Some(membership.originator)] {
        write_address(out, address);
    }
}
