//! AS paths with two-byte and four-byte numbers (RFC 4271 4.3, RFC 6793 4.2).

use super::AS_TRANS;
use crate::bytes::{Put, Reader};
use crate::{AsPath, AsSegment, AsSegmentKind};

/// What stands for an AS number in a two-byte field.
pub(super) fn narrow(asn: u32) -> u16 {
    asn.try_into().unwrap_or(AS_TRANS)
}

pub(super) fn read_asn(value: &mut Reader<'_>, wide: bool) -> Option<u32> {
    let asn = if wide { value.u32()? } else { value.u16()?.into() };
    (asn != 0).then_some(asn)
}

pub(super) fn write_asn(out: &mut Vec<u8>, asn: u32, wide: bool) {
    if wide { out.put_u32(asn) } else { out.put_u16(narrow(asn)) }
}

pub(super) fn read(mut value: Reader<'_>, wide: bool) -> Option<AsPath> {
    let mut segments = Vec::new();
    while let Some(kind) = value.u8() {
        let kind = match kind {
            1 => AsSegmentKind::Set,
            2 => AsSegmentKind::Sequence,
            3 => AsSegmentKind::ConfedSequence,
            4 => AsSegmentKind::ConfedSet,
            _ => return None,
        };
        let count = value.u8().filter(|count| *count > 0)?;
        let asns = (0..count).map(|_| read_asn(&mut value, wide)).collect::<Option<_>>()?;
        segments.push(AsSegment { kind, asns });
    }
    Some(AsPath(segments))
}

pub(super) fn write<'a>(
    out: &mut Vec<u8>,
    segments: impl IntoIterator<Item = &'a AsSegment>,
    wide: bool,
) {
    for segment in segments {
        for asns in segment.asns.chunks(255) {
            out.extend([segment.kind as u8, asns.len() as u8]);
            asns.iter().for_each(|asn| write_asn(out, *asn, wide));
        }
    }
}

/// Replaces the tail of a two-byte path with the AS4_PATH, unless that is the longer one.
pub(super) fn merge(path: &mut AsPath, as4_path: AsPath) {
    let Some(mut leading) = path.length().checked_sub(as4_path.length()) else { return };
    let mut merged = Vec::new();
    for mut segment in path.0.drain(..) {
        if leading == 0 && !segment.is_confederation() {
            break;
        }
        if segment.kind == AsSegmentKind::Sequence {
            segment.asns.truncate(leading);
        }
        leading -= segment.length();
        merged.push(segment);
    }
    merged.extend(as4_path.0.into_iter().filter(|segment| !segment.is_confederation()));
    path.0 = merged;
}
