//! The two attributes that describe tunnels: PMSI Tunnel and Tunnel Encapsulation.

use plait_net::{is_link_local, is_unicast};

use super::Verdict;
use crate::bytes::{Put, Reader};
use crate::{Pmsi, SubTlv, Tunnel, TunnelType};

pub(super) fn read_pmsi(value: &[u8]) -> Option<Pmsi> {
    let mut value = Reader(value);
    let (flags, kind, label) = (value.u8()?, value.u8()?, value.u24()?);
    let readable = matches!(
        (kind, value.0.len()),
        (0, 0) | (1, 12 | 24) | (2 | 7, 1..) | (3..=5, 8 | 32) | (6, 4 | 16)
    );
    readable.then(|| Pmsi { flags, kind, label, identifier: value.0.to_vec() })
}

pub(super) fn write_pmsi(out: &mut Vec<u8>, pmsi: &Pmsi) {
    out.extend([pmsi.flags, pmsi.kind]);
    out.put_u24(pmsi.label);
    out.extend(&pmsi.identifier);
}

/// Keeps the valid TLVs in `tunnels`, also when the verdict is to discard others (RFC 9012 13).
pub(super) fn read(value: &[u8], tunnels: &mut Vec<Tunnel>) -> Result<(), Verdict> {
    *tunnels = read_tlvs(Reader(value))
        .ok_or(Verdict::Withdraw("wrong lengths inside the Tunnel Encapsulation attribute"))?;
    let count = tunnels.len();
    tunnels.retain(|tunnel| !tunnel.kind.is_known() || has_one_valid_endpoint(tunnel));
    match tunnels.len() {
        0 => Err(Verdict::Withdraw("no valid TLV in the Tunnel Encapsulation attribute")),
        valid if valid < count => Err(Verdict::Discard("a tunnel without one valid endpoint")),
        _ => Ok(()),
    }
}

fn read_tlvs(mut value: Reader<'_>) -> Option<Vec<Tunnel>> {
    let mut tunnels = Vec::new();
    while !value.is_empty() {
        let mut tunnel = Tunnel { kind: TunnelType(value.u16()?), sub_tlvs: Vec::new() };
        let mut list = Reader(value.value(true)?);
        while let Some(kind) = list.u8() {
            tunnel.sub_tlvs.push(SubTlv { kind, value: list.value(kind >= 128)?.to_vec() });
        }
        tunnels.push(tunnel);
    }
    Some(tunnels)
}

fn has_one_valid_endpoint(tunnel: &Tunnel) -> bool {
    let mut endpoints = tunnel.sub_tlvs.iter().filter(|sub| sub.kind == SubTlv::EGRESS_ENDPOINT);
    let (Some(SubTlv { value, .. }), None) = (endpoints.next(), endpoints.next()) else {
        return false;
    };
    let well_formed = matches!(
        (value.get(4..6), value.len()),
        (Some([0, 0]), 6) | (Some([0, 1]), 10) | (Some([0, 2]), 22)
    );
    well_formed && tunnel.endpoint().is_none_or(|ip| is_unicast(ip) && !is_link_local(ip))
}

pub(super) fn write(out: &mut Vec<u8>, tunnels: &[Tunnel]) {
    for tunnel in tunnels {
        out.put_u16(tunnel.kind.0);
        out.put_value(true, |out| {
            for sub in &tunnel.sub_tlvs {
                out.push(sub.kind);
                out.put_value(sub.kind >= 128, |out| out.extend(&sub.value));
            }
        });
    }
}
