//! The selection logic (IEEE 802.1AX-2014 6.4.14), for a link with a single aggregator.

use std::cmp::Reverse;

use super::member::Member;
use super::pdu::PortState;
use super::status::{Receive, Selection};

/// Gives each port its selection. The link keeps its partner as long as a port still hears it.
pub(super) fn select(members: &mut [Member], standby: bool) {
    let lead = members
        .iter()
        .enumerate()
        .filter(|(_, member)| !member.is_looped())
        .filter_map(|(index, member)| {
            let merit = (member.receive == Receive::Current, member.is_in_aggregate());
            Some((merit, index, member.partner?))
        })
        .min_by_key(|&(merit, ..)| Reverse(merit));

    for (index, member) in members.iter_mut().enumerate() {
        let Some(partner) = member.partner else {
            member.selection = Selection::NoPartner;
            continue;
        };
        let joins = lead.is_some_and(|(_, lead_index, lead)| {
            let can_aggregate =
                [lead, partner].iter().all(|end| end.state.has(PortState::AGGREGATION));
            index == lead_index || can_aggregate && partner.is_in_group_of(&lead)
        });
        member.selection = match (joins, standby) {
            (true, false) => Selection::Selected,
            (true, true) => Selection::Standby,
            (false, _) if member.is_looped() => Selection::Looped,
            (false, _) => Selection::OtherPartner,
        };
    }
}
