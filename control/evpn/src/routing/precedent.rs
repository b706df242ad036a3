//! The last selection. Prefixes come in runs with the same candidates, and then fare alike.

use plait_net::{IpNet, VrfId};

use super::aliasing::Traffic;
use super::candidate::Candidate;
use super::destination::DestinationId;
use super::rib::{Entry, Rib};

/// It holds until something changes that selection reads, or a number gets a new meaning.
#[derive(Default)]
pub struct Precedent(Option<((VrfId, Traffic), Entry)>);

impl Precedent {
    /// Where an entry leads, if the last one was like it.
    pub fn follow(
        &self,
        vrf: VrfId,
        prefix: IpNet,
        entry: &Entry,
    ) -> Option<Option<DestinationId>> {
        let (table, last) = self.0.as_ref()?;
        (*table == (vrf, Traffic::to(prefix)) && last.candidates.iter().eq(&entry.candidates))
            .then_some(last.destination)
    }

    /// Takes an entry that was just selected for, unless the outcome depends on more of its prefix
    /// than the IP version.
    pub fn set(
        &mut self,
        rib: &Rib,
        vrf: VrfId,
        prefix: IpNet,
        entry: &Entry,
        destination: Option<DestinationId>,
    ) {
        let looks_at_prefix = |candidate: &Candidate| {
            matches!(candidate, Candidate::Neighbor(_))
                || candidate.esi().is_some_and(|esi| rib.own_links(vrf, esi).next().is_some())
        };
        let outcome = || ((vrf, Traffic::to(prefix)), Entry { destination, ..entry.clone() });
        self.0 = (!rib.candidates_of(entry).any(looks_at_prefix)).then(outcome);
    }

    pub fn forget(&mut self) {
        self.0 = None;
    }
}
