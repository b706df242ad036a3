//! The attributes that are kept as bytes, as a route is changed or passed on (RFC 4271 5,
//! RFC 1997, RFC 8092, RFC 4360 6).

use std::net::Ipv4Addr;
use std::sync::Arc;

use plait_config::Community;

use super::{code, flag};
use crate::bytes::{Put, Reader};
use crate::{Attributes, ExtendedCommunity, Origin, RawAttribute};

/// In the type of an extended community that must not leave its AS.
const NON_TRANSITIVE: u8 = 0x40;

impl Attributes {
    fn raw(&self, code: u8) -> Reader<'_> {
        Reader(self.other.iter().find(|it| it.code == code).map_or(&[], |it| &it.value))
    }

    fn set_raw(&mut self, code: u8, value: Vec<u8>) {
        self.other.retain(|attribute| attribute.code != code);
        if !value.is_empty() {
            let position = self.other.partition_point(|attribute| attribute.code < code);
            self.other.insert(position, RawAttribute { flags: flag::CATEGORY, code, value });
        }
    }

    /// The standard communities, and then the large ones.
    pub fn plain_communities(&self) -> impl Iterator<Item = Community> {
        let [mut small, mut large] =
            [code::COMMUNITIES, code::LARGE_COMMUNITIES].map(|code| self.raw(code));
        std::iter::from_fn(move || Some(Community::Standard(small.u16()?, small.u16()?))).chain(
            std::iter::from_fn(move || {
                Some(Community::Large(large.u32()?, large.u32()?, large.u32()?))
            }),
        )
    }

    /// Replaces both kinds.
    pub fn set_plain_communities(&mut self, communities: impl IntoIterator<Item = Community>) {
        let (mut small, mut large) = (Vec::new(), Vec::new());
        for community in communities {
            match community {
                Community::Standard(a, b) => [a, b].into_iter().for_each(|it| small.put_u16(it)),
                Community::Large(a, b, c) => [a, b, c].into_iter().for_each(|it| large.put_u32(it)),
            }
        }
        self.set_raw(code::COMMUNITIES, small);
        self.set_raw(code::LARGE_COMMUNITIES, large);
    }

    /// Whether a PE has made it of a peer's route, so that no other may do the same to it.
    pub fn is_copy(&self) -> bool {
        self.communities.iter().any(|community| {
            matches!(community, ExtendedCommunity::Other([0x01, 0x03, .., 0xff, 0xff]))
        })
    }

    /// Adds the Route Origin community `ID:65535` (RFC 4360 5), which says so.
    pub fn mark_as_copy(&mut self, id: Ipv4Addr) {
        let [a, b, c, d] = id.octets();
        self.communities.push(ExtendedCommunity::Other([0x01, 0x03, a, b, c, d, 0xff, 0xff]));
    }

    /// Marks the unknown attributes that are transitive as partial, and drops the other unknown ones.
    pub(crate) fn pass_unknown(&mut self) {
        self.other.retain_mut(|attribute| {
            if flag::category_of(attribute.code).is_none() {
                attribute.flags |= flag::PARTIAL;
            }
            attribute.flags & flag::TRANSITIVE != 0
        });
    }

    /// Drops what must not go on to another AS.
    pub(crate) fn leave_as(&mut self) {
        self.med = None;
        self.communities.retain(|community| <[u8; 8]>::from(*community)[0] & NON_TRANSITIVE == 0);
        let (exact, _) = self.raw(code::EXTENDED_COMMUNITIES).0.as_chunks::<8>();
        let kept = exact.iter().filter(|bytes| bytes[0] & NON_TRANSITIVE == 0).flatten().copied();
        self.set_raw(code::EXTENDED_COMMUNITIES, kept.collect());
    }

    /// What a route takes along when it crosses a VRF into another family: its history and its
    /// plain communities, but no next hop and nothing of a VPN. `None` if that is no more than
    /// [`local`](Self::local) has.
    pub fn heritage(&self) -> Option<Arc<Self>> {
        let local_pref = self.local_pref.filter(|value| *value != Self::DEFAULT_LOCAL_PREF);
        let is_inherited = |it: &&RawAttribute| {
            !matches!(it.code, code::EXTENDED_COMMUNITIES | code::IPV6_COMMUNITIES)
        };
        let plain = Self::local(Ipv4Addr::UNSPECIFIED.into(), []);
        let is_plain = (self.origin, self.med, local_pref, self.aggregator)
            == (Origin::Igp, None, None, None)
            && self.as_path.0.is_empty()
            && self.other.is_empty();
        if is_plain {
            return None;
        }
        let mut heritage = Self {
            origin: self.origin,
            as_path: self.as_path.clone(),
            med: self.med,
            local_pref,
            aggregator: self.aggregator,
            other: self.other.iter().filter(is_inherited).cloned().collect(),
            ..plain
        };
        heritage.pass_unknown();
        Some(Arc::new(heritage))
    }
}
