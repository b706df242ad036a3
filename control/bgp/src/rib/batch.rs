//! Routes that are encoded together. A batch's size bounds what can lie ahead of a mass withdrawal.

use std::sync::Arc;

use super::Audience;
use super::audience::Admission;
use super::table::Offer;
use crate::codec::{Template, encode_withdrawals};
use crate::{Family, Nlri};

/// The routes that go out with one set of attributes.
struct Group {
    like: (Family, Admission),
    offer: Arc<Offer>,
    template: Option<Template>,
    routes: Vec<Nlri>,
}

#[derive(Default)]
pub(super) struct Batch {
    pub withdrawn: Vec<Nlri>,
    groups: Vec<Group>,
    /// The keys that were looked at, whether or not they gave anything to send.
    pub visits: usize,
}

impl Batch {
    pub fn has_room(&self) -> bool {
        self.visits < 512 && self.groups.len() < 32
    }

    /// The list to announce a route in, unless its attributes cannot be sent.
    pub fn list_for(
        &mut self,
        audience: &Audience<'_>,
        like: (Family, Admission),
        offer: &Arc<Offer>,
    ) -> Option<&mut Vec<Nlri>> {
        let fits = |group: &Group| group.like == like && group.offer.has_attributes_of(offer);
        let position = self.groups.iter().rposition(fits).unwrap_or_else(|| {
            let template = audience.template(like.0, offer, like.1);
            self.groups.push(Group { like, offer: offer.clone(), template, routes: Vec::new() });
            self.groups.len() - 1
        });
        let group = &mut self.groups[position];
        group.template.is_some().then_some(&mut group.routes)
    }

    /// Appends the UPDATEs, and tells how many.
    pub fn encode(self, out: &mut Vec<u8>) -> usize {
        let mut messages = encode_withdrawals(self.withdrawn, out);
        for Group { template, routes, .. } in self.groups {
            messages += template.map_or(0, |template| template.encode(routes, out));
        }
        messages
    }
}
