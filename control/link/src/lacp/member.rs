//! The machines of one port: receive, periodic transmission, mux and transmit
//! (IEEE 802.1AX-2014 6.4.12, 6.4.13, 6.4.15 and 6.4.16).

use std::time::{Duration, Instant};

use plait_net::Mac;
use plait_net::wire::ether_type;
use zerocopy::IntoBytes;

use super::pdu::{self, Lacpdu, PortInfo, PortState, SLOW_PROTOCOLS};
use super::status::{Counters, MemberStatus, Receive, Selection};
use crate::{Ignored, RateLimit};

const FAST_PERIODIC_TIME: Duration = Duration::from_secs(1);
const SLOW_PERIODIC_TIME: Duration = Duration::from_secs(30);
const SHORT_TIMEOUT_TIME: Duration = Duration::from_secs(3);
const LONG_TIMEOUT_TIME: Duration = Duration::from_secs(90);

/// With three LACPDUs, this keeps within the ten frames a second that slow protocols may send.
const MARKER_RATE: u32 = 3;

#[derive(Debug, Clone)]
pub(super) struct Member {
    mac: Mac,
    /// With only the flags that never change.
    identity: PortInfo,
    pub receive: Receive,
    /// Its synchronization flag is set only if it also knows us rightly.
    pub partner: Option<PortInfo>,
    pub selection: Selection,
    current_until: Option<Instant>,
    /// When the last LACPDU came.
    heard_at: Option<Instant>,
    /// The port's count of frames that it had no room for, as last told.
    missed: u64,
    periodic_at: Option<Instant>,
    /// Since when an LACPDU is wanted.
    need_to_transmit: Option<Instant>,
    /// The last three transmissions, oldest first.
    sent_at: [Option<Instant>; 3],
    announced: PortState,
    marker_limit: RateLimit,
    counters: Counters,
}

impl Member {
    pub fn new(mac: Mac, identity: PortInfo) -> Self {
        Self {
            mac,
            identity,
            receive: Receive::Disabled,
            partner: None,
            selection: Selection::NoPartner,
            current_until: None,
            heard_at: None,
            missed: 0,
            periodic_at: None,
            need_to_transmit: None,
            sent_at: [None; 3],
            announced: PortState::default(),
            marker_limit: RateLimit::new(MARKER_RATE, MARKER_RATE),
            counters: Counters::default(),
        }
    }

    pub fn set_carrier(&mut self, now: Instant, carrier: bool) {
        if !carrier {
            (self.receive, self.partner) = (Receive::Disabled, None);
            (self.current_until, self.periodic_at, self.need_to_transmit) = (None, None, None);
        } else if self.receive == Receive::Disabled {
            self.expire(now);
        }
    }

    /// Takes a slow protocols PDU, and returns the frame that answers a marker.
    pub fn receive(&mut self, now: Instant, payload: &[u8]) -> Result<Option<Vec<u8>>, Ignored> {
        let result = match payload.first() {
            _ if self.receive == Receive::Disabled => Err(Ignored::Down),
            Some(&pdu::SUBTYPE_MARKER) => self.answer_marker(now, payload).map(Some),
            _ => Lacpdu::parse(payload).map(|pdu| self.record(now, pdu)).map(|()| None),
        };
        self.counters.ignored += u64::from(result.is_err());
        result
    }

    pub fn set_missed(&mut self, now: Instant, missed: u64) {
        if std::mem::replace(&mut self.missed, missed) != missed
            && self.receive == Receive::Current
            && let Some(heard_at) = self.heard_at
        {
            let until = (now + SHORT_TIMEOUT_TIME).min(heard_at + LONG_TIMEOUT_TIME);
            self.current_until = self.current_until.max(Some(until));
        }
    }

    pub fn check_timeout(&mut self, now: Instant) {
        if self.current_until.take_if(|until| *until <= now).is_none() {
            return;
        }
        if self.receive == Receive::Current {
            self.expire(now);
        } else {
            (self.receive, self.partner) = (Receive::Defaulted, None);
        }
    }

    /// The LACPDU to send now, if one is wanted and fewer than three left in the last second.
    pub fn transmit(&mut self, now: Instant) -> Option<Vec<u8>> {
        let (periodic_at, actor) = (self.periodic_at?, self.actor());
        if periodic_at <= now {
            // Counting from the planned time keeps a late tick from shifting the schedule.
            let next = periodic_at + self.period();
            self.periodic_at = Some(if next > now { next } else { now + self.period() });
        }
        if periodic_at <= now || actor.state != self.announced {
            self.need_to_transmit.get_or_insert(now);
        }
        self.transmit_at().filter(|at| *at <= now)?;
        self.sent_at = [self.sent_at[1], self.sent_at[2], Some(now)];
        (self.need_to_transmit, self.announced) = (None, actor.state);
        self.counters.sent += 1;
        Some(self.frame(Lacpdu::new(actor, self.partner.unwrap_or_default()).as_bytes()))
    }

    pub fn next_deadline(&self) -> Option<Instant> {
        [self.current_until, self.periodic_at, self.transmit_at()].into_iter().flatten().min()
    }

    pub fn has_news(&self) -> bool {
        self.need_to_transmit.is_some() && self.actor().state != self.announced
    }

    /// Some partners send as soon as we signal synchronization, so we take frames from then on.
    pub fn is_collecting(&self) -> bool {
        self.selection == Selection::Selected
    }

    pub fn is_distributing(&self) -> bool {
        self.is_collecting()
            && self.partner_has(PortState::SYNCHRONIZATION)
            && self.partner_has(PortState::COLLECTING)
    }

    /// Whether its partner is the link's.
    pub fn is_in_aggregate(&self) -> bool {
        matches!(self.selection, Selection::Selected | Selection::Standby)
    }

    pub fn is_looped(&self) -> bool {
        self.partner.is_some_and(|partner| partner.system_id == self.identity.system_id)
    }

    pub fn partner_has(&self, flag: PortState) -> bool {
        self.partner.is_some_and(|partner| partner.state.has(flag))
    }

    pub fn status(&self) -> MemberStatus {
        MemberStatus {
            receive: self.receive,
            selection: self.selection,
            collecting: self.is_collecting(),
            distributing: self.is_distributing(),
            actor: self.actor(),
            partner: self.partner,
            counters: self.counters,
        }
    }

    /// The mux machine, with independent control. With one aggregator to choose from it need not
    /// wait, so its state follows from the selection and the partner's flags.
    fn actor(&self) -> PortInfo {
        let attached = self.is_collecting();
        let state = (self.identity.state)
            .with(PortState::SYNCHRONIZATION, attached)
            .with(PortState::COLLECTING, attached && self.partner_has(PortState::SYNCHRONIZATION))
            .with(PortState::DISTRIBUTING, self.is_distributing())
            .with(PortState::DEFAULTED, self.partner.is_none())
            .with(PortState::EXPIRED, self.receive == Receive::Expired);
        PortInfo { state, ..self.identity }
    }

    fn record(&mut self, now: Instant, pdu: &Lacpdu) {
        use PortState as S;

        let (mut partner, view_of_us) = (pdu.actor(), pdu.partner());
        let matched = view_of_us.agrees_with(&self.identity, &[S::AGGREGATION])
            || !partner.state.has(S::AGGREGATION);
        let in_sync = matched && partner.state.has(S::SYNCHRONIZATION);
        partner.state = partner.state.with(S::SYNCHRONIZATION, in_sync);

        let is_same = self.partner.is_some_and(|old| old.agrees_with(&partner, &[S::AGGREGATION]));
        if !is_same {
            self.selection = Selection::NoPartner;
        }
        let flags = [S::ACTIVITY, S::SHORT_TIMEOUT, S::AGGREGATION, S::SYNCHRONIZATION];
        if !is_same || !view_of_us.agrees_with(&self.actor(), &flags) {
            self.need_to_transmit.get_or_insert(now);
        }
        if partner.state.has(S::SHORT_TIMEOUT) && self.period() == SLOW_PERIODIC_TIME {
            self.periodic_at = Some(now);
        }
        let fast = self.identity.state.has(S::SHORT_TIMEOUT);
        self.current_until = Some(now + if fast { SHORT_TIMEOUT_TIME } else { LONG_TIMEOUT_TIME });
        (self.receive, self.partner) = (Receive::Current, Some(partner));
        self.heard_at = Some(now);
        self.counters.received += 1;
    }

    fn expire(&mut self, now: Instant) {
        if let Some(PortInfo { state, .. }) = &mut self.partner {
            *state =
                state.with(PortState::SYNCHRONIZATION, false).with(PortState::SHORT_TIMEOUT, true);
        }
        self.receive = Receive::Expired;
        (self.current_until, self.periodic_at) = (Some(now + SHORT_TIMEOUT_TIME), Some(now));
    }

    /// Without a partner the rate is fast, so that a passive one finds us soon.
    fn period(&self) -> Duration {
        let fast = self.partner.is_none() || self.partner_has(PortState::SHORT_TIMEOUT);
        if fast { FAST_PERIODIC_TIME } else { SLOW_PERIODIC_TIME }
    }

    fn transmit_at(&self) -> Option<Instant> {
        let wanted = self.need_to_transmit?;
        Some(self.sent_at[0].map_or(wanted, |oldest| wanted.max(oldest + FAST_PERIODIC_TIME)))
    }

    fn answer_marker(&mut self, now: Instant, payload: &[u8]) -> Result<Vec<u8>, Ignored> {
        let response = pdu::marker_response(payload)?;
        Ignored::RateLimited.unless(self.marker_limit.allow(now))?;
        self.counters.markers += 1;
        Ok(self.frame(&response))
    }

    fn frame(&self, payload: &[u8]) -> Vec<u8> {
        [&SLOW_PROTOCOLS.0[..], &self.mac.0, &ether_type::SLOW.to_be_bytes(), payload].concat()
    }
}
