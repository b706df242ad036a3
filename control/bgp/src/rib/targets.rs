//! The route targets that a peer has asked for (RFC 4684 6).

use std::collections::BTreeMap;

use crate::{Attributes, ExtendedCommunity, Nlri};

/// For each length, the leading bits of targets, each with the number of routes that ask for it.
#[derive(Default)]
pub(crate) struct Targets {
    wanted: BTreeMap<u8, BTreeMap<u64, u32>>,
    has_changed: bool,
}

impl Targets {
    /// Counts a route in or out, if it is a membership.
    #[inline]
    pub fn count(&mut self, nlri: &Nlri, change: i32) {
        if let Nlri::TargetMembership { target, length, .. } = *nlri {
            self.count_target(length.saturating_sub(32), u64::from_be_bytes(target), change);
        }
    }

    fn count_target(&mut self, length: u8, target: u64, change: i32) {
        let of_length = self.wanted.entry(length).or_default();
        let count = of_length.entry(target).or_default();
        self.has_changed |= *count == 0;
        *count = count.saturating_add_signed(change);
        if *count == 0 {
            self.has_changed = true;
            of_length.remove(&target);
        }
    }

    /// Whether other routes are wanted than at the last call.
    pub fn take_change(&mut self) -> bool {
        std::mem::take(&mut self.has_changed)
    }

    /// ES-Import counts as a target (RFC 7432 7.6). A route without any goes with the default.
    pub fn admit(&self, attributes: &Attributes) -> bool {
        use ExtendedCommunity::{EsImport, RouteTarget};
        let targets =
            attributes.communities.iter().filter(|it| matches!(it, RouteTarget(_) | EsImport(_)));
        let targets = targets.map(|target| u64::from_be_bytes((*target).into()));
        self.wanted.iter().any(|(length, wanted)| {
            let mask = !u64::MAX.unbounded_shr((*length).into());
            *length == 0 && !wanted.is_empty()
                || targets.clone().any(|target| wanted.contains_key(&(target & mask)))
        })
    }
}
