//! The NLRI that are a length and a prefix, and the next hops of every family (RFC 4760 5,
//! RFC 8277 2, RFC 4659 3.2, RFC 4684 4, RFC 8950 3).

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use plait_net::{IpNet, Rd, address_from, is_link_local};

use super::Family;
use crate::Nlri;
use crate::bytes::{Put, Reader};

const BOTTOM_OF_STACK: u32 = 1;
/// What stands for the label in a withdrawal.
const NO_LABEL: u32 = 0x80_0000;
/// A label and an RD.
const VPN_BITS: u8 = 88;

/// `None` if the list cannot be read on from here.
pub(super) fn read(family: Family, list: &mut Reader<'_>) -> Option<Nlri> {
    let length = list.u8()?;
    let mut bytes = Reader(list.take(length.div_ceil(8).into())?);
    if family == Family::RTC {
        let bits = leading(bytes.0, length).filter(|_| matches!(length, 0 | 32..=96))?;
        let (origin_as, target) = ((bits >> 96) as u32, ((bits >> 32) as u64).to_be_bytes());
        Some(Nlri::TargetMembership { origin_as, target, length })
    } else if family.is_vpn() {
        let (label, rd) = (bytes.u24()? & !0xf, Rd(bytes.array()?));
        Some(Nlri::Vpn {
            rd,
            prefix: prefix(family, bytes.0, length.checked_sub(VPN_BITS)?)?,
            label,
        })
    } else {
        Some(Nlri::Unicast { prefix: prefix(family, bytes.0, length)? })
    }
}

/// The first bits of up to 16 bytes, at the top of a number.
fn leading(bytes: &[u8], length: u8) -> Option<u128> {
    let mut padded = [0; 16];
    padded.get_mut(..bytes.len())?.copy_from_slice(bytes);
    Some(u128::from_be_bytes(padded) & !u128::MAX.unbounded_shr(length.into()))
}

fn prefix(family: Family, bytes: &[u8], length: u8) -> Option<IpNet> {
    let bits = leading(bytes, length)?;
    let address = match family.afi {
        1 => IpAddr::from(Ipv4Addr::from((bits >> 96) as u32)),
        _ => Ipv6Addr::from(bits).into(),
    };
    IpNet::new(address, length).ok()
}

/// Writes a route of any family but EVPN.
pub(super) fn write(out: &mut Vec<u8>, nlri: &Nlri, is_withdrawn: bool) {
    let start = out.len();
    out.push(0);
    let length = match *nlri {
        Nlri::Unicast { prefix } => {
            out.put_address(prefix.network());
            prefix.prefix_len()
        }
        Nlri::Vpn { rd, prefix, label } => {
            out.put_u24(if is_withdrawn { NO_LABEL } else { label | BOTTOM_OF_STACK });
            out.extend(rd.0);
            out.put_address(prefix.network());
            VPN_BITS + prefix.prefix_len()
        }
        Nlri::TargetMembership { origin_as, target, length } => {
            out.put_u32(origin_as);
            out.extend(target);
            length
        }
        _ => 0,
    };
    out[start] = length;
    out.truncate(start + 1 + usize::from(length.div_ceil(8)));
}

/// The next hop, and the link-local address that may follow it.
pub(super) fn read_next_hop(family: Family, field: &[u8]) -> Option<(IpAddr, Option<IpAddr>)> {
    let skipped = if family.is_vpn() { size_of::<Rd>() } else { 0 };
    let address = |bytes: &[u8]| address_from(bytes.get(skipped..)?);
    if field.len() != 2 * (skipped + 16) {
        return Some((address(field)?.to_canonical(), None));
    }
    let (first, second) = field.split_at(skipped + 16);
    let (global, local) = (address(first)?, address(second).filter(|it| is_link_local(*it)));
    Some((local.filter(|_| global.is_unspecified()).unwrap_or(global.to_canonical()), local))
}

pub(super) fn write_next_hop(out: &mut Vec<u8>, family: Family, next_hop: IpAddr) {
    if family.is_vpn() {
        out.extend(Rd::default().0);
    }
    match next_hop {
        IpAddr::V4(v4) if family.afi == 2 => out.extend(v4.to_ipv6_mapped().octets()),
        // With no global address to give, routers fill both places.
        IpAddr::V6(v6) if family.is_unicast() && is_link_local(next_hop) => {
            out.extend([v6.octets(); 2].as_flattened());
        }
        _ => out.put_address(next_hop),
    }
}
