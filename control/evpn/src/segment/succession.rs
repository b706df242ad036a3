//! What the segments of a new configuration take over from those that are running.

use foldhash::HashMap;
use plait_net::{Renumbering, SegmentId, VrfId};

use super::df_election::{Outcome, proposal};
use super::{Segment, Segments};

impl Segments {
    pub fn rehearse(&mut self) {
        self.all.iter_mut().for_each(|segment| segment.is_rehearsing = true);
    }

    /// Each segment, with the one that it succeeds.
    fn with_former<'a>(
        &'a mut self,
        old: &'a Self,
        ids: &Renumbering,
    ) -> impl Iterator<Item = (&'a mut Segment, Option<&'a Segment>)> + use<'a> {
        let former: HashMap<_, _> =
            old.iter().filter_map(|(id, it)| Some((ids.of(id)?, it))).collect();
        (0..)
            .map(SegmentId)
            .zip(&mut self.all)
            .map(move |(id, segment)| (segment, former.get(&id).copied()))
    }

    /// Puts each segment where it stands in the elections of `old`.
    pub fn copy(&mut self, old: &Self, ids: &Renumbering) {
        self.with_former(old, ids).for_each(|(segment, former)| segment.copy(former, ids));
        self.changed.extend(SegmentId::enumerate(&self.all).map(|(id, _)| id));
    }

    pub fn take_over(&mut self, old: &Self, ids: &Renumbering) {
        let changes =
            self.with_former(old, ids).map(|(it, former)| u64::from(it.take_over(former, ids)));
        let changes: u64 = changes.sum();
        self.df_changes = old.df_changes + changes;
    }
}

impl Segment {
    /// Stands in the election where `old` does. Without one of its ESI, it has yet to join.
    fn copy(&mut self, old: Option<&Self>, ids: &Renumbering) {
        self.own.election = Some(proposal(&self.settings));
        (self.departure, self.is_returning) =
            old.map_or((None, false), |old| (old.departure, old.is_returning));
        let Some(old) = old.filter(|old| old.esi() == self.esi()) else {
            self.elects_from = None;
            self.peers.clear();
            self.outcomes.clear();
            return self.takeovers.clear();
        };
        if (old.settings.election, old.settings.mode)
            == (self.settings.election, self.settings.mode)
        {
            self.own.election = old.own.election;
        }
        if self.has_link && old.has_link {
            (self.readiness, self.esi_clashes) = (old.readiness, old.esi_clashes);
        }
        self.elects_from = old.elects_from;
        self.peers.clone_from(&old.peers);
        self.outcomes =
            old.outcomes.iter().filter_map(|(vrf, it)| Some((ids.of(*vrf)?, *it))).collect();
        self.takeovers =
            old.takeovers.iter().filter_map(|(vrf, at)| Some((ids.of(*vrf)?, *at))).collect();
    }

    /// Ends the rehearsal, and logs how it differs from `old`. Returns whether a DF does.
    fn take_over(&mut self, old: Option<&Self>, ids: &Renumbering) -> bool {
        let old = old.filter(|old| old.esi() == self.esi());
        let is_other = |(vrf, former): (&VrfId, &Outcome)| {
            ids.of(*vrf)
                .and_then(|vrf| self.outcomes.get(&vrf))
                .is_some_and(|it| it.df != former.df)
        };
        let has_changed = old.is_some_and(|old| old.outcomes.iter().any(is_other));
        self.is_rehearsing = false;
        self.note_news(old.is_some_and(Self::is_joined), has_changed);
        has_changed
    }
}
