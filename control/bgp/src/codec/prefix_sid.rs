//! The BGP Prefix-SID attribute on the wire (RFC 8669 6, RFC 9252 2, 3 and 7).

use super::Verdict;
use crate::bytes::{Put, Reader};
use crate::{PrefixSid, ServiceLayer, SidStructure, Srv6Sid};

const SID_INFORMATION: u8 = 1;
const SID_STRUCTURE: u8 = 1;

impl PrefixSid {
    /// An attribute with one SRv6 service.
    pub fn new(layer: ServiceLayer, sid: Srv6Sid) -> Self {
        let mut bytes = vec![layer as u8];
        bytes.put_value(true, |out| {
            out.extend([0, SID_INFORMATION]);
            out.put_value(true, |out| write_sid(out, &sid));
        });
        Self { bytes, services: vec![(layer, vec![sid])] }
    }
}

fn write_sid(out: &mut Vec<u8>, sid: &Srv6Sid) {
    out.push(0);
    out.extend(sid.sid.octets());
    out.push(sid.flags);
    out.put_u16(sid.behavior);
    out.push(0);
    if let Some(parts) = sid.structure {
        out.extend([SID_STRUCTURE, 0, 6, parts.block, parts.node, parts.function, parts.argument]);
        out.extend([parts.transposition_length, parts.transposition_offset]);
    }
}

pub(super) fn read(value: &[u8]) -> Result<PrefixSid, Verdict> {
    let mut attribute = PrefixSid { bytes: value.to_vec(), services: Vec::new() };
    let mut list = Reader(value);
    while let Some(kind) = list.u8() {
        let value = list.value(true);
        let layers = [ServiceLayer::L3, ServiceLayer::L2];
        let Some(layer) = layers.into_iter().find(|layer| *layer as u8 == kind) else {
            match value {
                Some(_) => continue,
                None if attribute.services.is_empty() => {
                    return Err(Verdict::Discard("malformed Prefix-SID"));
                }
                // Without its SID, the label of an SRv6 route would be misread.
                None => return Err(Verdict::Withdraw("malformed Prefix-SID with an SRv6 service")),
            }
        };
        let sids = value.and_then(read_service);
        let sids = sids.ok_or(Verdict::Withdraw("malformed SRv6 service TLV"))?;
        if attribute.services.iter().all(|(earlier, _)| *earlier != layer) {
            attribute.services.push((layer, sids));
        }
    }
    Ok(attribute)
}

fn read_service(value: &[u8]) -> Option<Vec<Srv6Sid>> {
    let mut list = Reader(value.get(1..)?);
    let mut sids = Vec::new();
    while let Some(kind) = list.u8() {
        let value = list.value(true)?;
        if kind == SID_INFORMATION {
            sids.push(read_sid(value)?);
        }
    }
    Some(sids)
}

fn read_sid(value: &[u8]) -> Option<Srv6Sid> {
    let mut value = Reader(value.get(1..)?);
    let (sid, flags, behavior) = (value.array::<16>()?.into(), value.u8()?, value.u16()?);
    value.take(1)?;
    let mut structure = None;
    while let Some(kind) = value.u8() {
        let parts = value.value(true)?;
        if kind == SID_STRUCTURE && structure.is_none() {
            let [block, node, function, argument, transposition_length, transposition_offset] =
                parts.try_into().ok()?;
            structure = Some(SidStructure {
                block,
                node,
                function,
                argument,
                transposition_length,
                transposition_offset,
            });
        }
    }
    Some(Srv6Sid { sid, flags, behavior, structure })
}
