//! LACP (IEEE 802.1AX) for one link, as an active participant.
//!
//! A member is a port's position in the link. After every call that takes `&mut self`, read which
//! members collect and distribute, then drain [`Aggregator::poll`]. In that order, a port takes
//! frames in before its partner is told so.

mod member;
mod pdu;
mod selection;
mod status;

use std::collections::VecDeque;
use std::time::Instant;

use plait_config::Lacp;
use plait_net::Mac;

use self::member::Member;
pub use self::pdu::{Lacpdu, PortInfo, PortState, SLOW_PROTOCOLS};
pub use self::status::{Counters, MemberStatus, Receive, Selection};
use crate::Ignored;

/// The same on every PE of a segment (RFC 9786 1.2).
const PORT_PRIORITY: u16 = 0x8000;

/// The LACP state of one link.
#[derive(Debug)]
pub struct Aggregator {
    members: Vec<Member>,
    standby: bool,
    frames: VecDeque<(usize, Vec<u8>)>,
}

impl Aggregator {
    /// A link whose ports have these addresses, and no carrier yet. It does not stand by.
    pub fn new(settings: Lacp, port_macs: &[Mac]) -> Self {
        let identity = |index: u16| PortInfo {
            system_priority: settings.system_priority,
            system_id: settings.system_id,
            key: settings.key,
            port_priority: PORT_PRIORITY,
            port_number: settings.port_number.wrapping_add(index),
            state: PortState::ACTIVITY
                .with(PortState::AGGREGATION, true)
                .with(PortState::SHORT_TIMEOUT, settings.fast),
        };
        let member = |(index, &mac)| Member::new(mac, identity(index));
        let members = (0..=u16::MAX).zip(port_macs).map(member).collect();
        Self { members, standby: false, frames: VecDeque::new() }
    }

    /// Takes the state of a member from a link that has the same settings, and the same port there.
    pub fn copy_member(&mut self, other: &Self, member: usize) {
        self.members[member].clone_from(&other.members[member]);
    }

    /// Tells whether a port has carrier. Without, it forgets its partner.
    pub fn set_carrier(&mut self, now: Instant, member: usize, carrier: bool) {
        if let Some(member) = self.members.get_mut(member) {
            member.set_carrier(now, carrier);
            self.settle(now);
        }
    }

    /// On standby the ports keep talking, but signal that they are out of sync, and neither
    /// collect nor distribute (RFC 9786 2.2).
    pub fn set_standby(&mut self, now: Instant, standby: bool) {
        self.standby = standby;
        self.settle(now);
    }

    /// Takes what follows the Ethernet header of a slow protocols frame.
    pub fn receive(&mut self, now: Instant, member: usize, payload: &[u8]) -> Result<(), Ignored> {
        let response = self.members.get_mut(member).ok_or(Ignored::Down)?.receive(now, payload)?;
        self.frames.extend(response.map(|frame| (member, frame)));
        self.settle(now);
        Ok(())
    }

    /// Tells how many frames a port has had no room for so far. The partner's LACPDUs may be among
    /// them, so while that number grows, the partner has as long as at the slow rate.
    pub fn set_missed(&mut self, now: Instant, member: usize, missed: u64) {
        if let Some(member) = self.members.get_mut(member) {
            member.set_missed(now, missed);
        }
    }

    /// Serves the timers. Only this times a partner out, so hand over waiting frames first.
    pub fn tick(&mut self, now: Instant) {
        self.members.iter_mut().for_each(|member| member.check_timeout(now));
        self.settle(now);
    }

    /// When to call [`tick`](Self::tick).
    pub fn next_deadline(&self) -> Option<Instant> {
        self.members.iter().filter_map(Member::next_deadline).min()
    }

    /// A whole Ethernet frame, and the member to send it on.
    pub fn poll(&mut self) -> Option<(usize, Vec<u8>)> {
        self.frames.pop_front()
    }

    /// Whether frames may leave by a member.
    pub fn distributing(&self, member: usize) -> bool {
        self.members.get(member).is_some_and(Member::is_distributing)
    }

    /// Whether some member hears the link's partner, on standby or not.
    pub fn is_ready(&self) -> bool {
        self.aggregate().any(|member| member.receive == Receive::Current)
    }

    /// Whether an LACPDU waits for the rate limit.
    pub fn has_news(&self) -> bool {
        self.members.iter().any(Member::has_news)
    }

    /// Whether the partner says that it sends on some member.
    pub fn partner_distributes(&self) -> bool {
        self.aggregate().any(|member| member.partner_has(PortState::DISTRIBUTING))
    }

    /// The system id and key of the link's partner, which make an ESI of type 1.
    pub fn partner(&self) -> Option<(Mac, u16)> {
        let partner = self.aggregate().find_map(|member| member.partner)?;
        Some((partner.system_id, partner.key))
    }

    /// The state of each member, in order.
    pub fn members(&self) -> impl Iterator<Item = MemberStatus> {
        self.members.iter().map(Member::status)
    }

    fn aggregate(&self) -> impl Iterator<Item = &Member> {
        self.members.iter().filter(|member| member.is_in_aggregate())
    }

    fn settle(&mut self, now: Instant) {
        selection::select(&mut self.members, self.standby);
        for (index, member) in self.members.iter_mut().enumerate() {
            self.frames.extend(member.transmit(now).map(|frame| (index, frame)));
        }
    }
}
