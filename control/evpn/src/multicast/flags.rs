//! The flags of route types 6 to 8, and the Multicast Flags community (RFC 9251 9.1 and 9.4).

use plait_bgp::Membership;
use plait_net::{Channel, Versions, is_routable_group};

/// IGMP and MLD proxy support.
pub const PROXY: u16 = 0x0003;
/// The RT-3 is for a whole tenant (RFC 9625 8).
pub const OISM_SBD: u16 = 0x0100;

const EXCLUDE: u8 = 0x08;

/// The bits of the older and of the latest version.
fn bits(channel: Channel) -> (u8, u8) {
    if channel.group.is_ipv4() { (0x02, 0x04) } else { (0x01, 0x02) }
}

/// Only the latest version names sources, and asks for any by excluding none.
pub fn write(channel: Channel, versions: Versions) -> u8 {
    let ((older, latest), flag) = (bits(channel), |is_set, bits| if is_set { bits } else { 0 });
    match channel.source {
        Some(_) => latest,
        None => flag(versions.older, older) | flag(versions.latest, latest | EXCLUDE),
    }
}

/// A route that excludes a source asks for all of them. `None` without a routable group.
pub fn read(membership: Membership, flags: u8) -> Option<(Channel, Versions)> {
    let any = Channel::any(membership.group.filter(|group| is_routable_group(*group))?);
    let (older, latest) = bits(any);
    let source = membership.source.filter(|_| flags & EXCLUDE == 0);
    Some((
        Channel { source, ..any },
        Versions { older: flags & older != 0, latest: flags & latest != 0 },
    ))
}
