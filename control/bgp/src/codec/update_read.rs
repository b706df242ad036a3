//! Reads an UPDATE message (RFC 4271 4.3, RFC 4760, RFC 7606 4 and 5).

use std::net::IpAddr;
use std::sync::Arc;

use super::Verdict::{Discard, Reset, Withdraw};
use super::attributes_read::{Attribute, Collector};
use super::nlri::{self, Unusable};
use super::{Family, Notification, Peering, Verdict, code, flag, validate};
use crate::bytes::{Reader, address_from};
use crate::{Attributes, Nlri, RouteKey};

const OTHER_FAMILY: Verdict = Discard("routes of a family that was not negotiated");

/// An UPDATE whose attributes have been read. Its routes are read by [`Update::items`].
#[derive(Debug, Default)]
pub struct Update<'a> {
    /// `None` if no route is announced, or all are treated as withdrawn.
    pub attributes: Option<Arc<Attributes>>,
    /// The faults outside the routes. None of them is a reset.
    pub verdicts: Vec<Verdict>,
    /// The family whose End-of-RIB marker this is.
    pub end_of_rib: Option<Family>,
    withdrawn: &'a [u8],
    announced: &'a [u8],
}

/// What one NLRI of an UPDATE comes to.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Item {
    /// A route with the UPDATE's attributes.
    Announce(Nlri),
    /// A withdrawal, or a route whose attributes make it one.
    Withdraw(RouteKey),
    /// A fault in this NLRI, with the key of any route that it withdraws.
    Fault(Verdict, Option<RouteKey>),
}

/// MP_REACH_NLRI or MP_UNREACH_NLRI.
#[derive(Clone, Copy)]
struct Routes<'a> {
    family: Family,
    /// Only for announced EVPN routes.
    next_hop: Option<IpAddr>,
    list: &'a [u8],
}

impl<'a> Routes<'a> {
    fn read(attribute: Attribute<'a>) -> Result<Self, Verdict> {
        if attribute.flags & flag::CATEGORY != flag::OPTIONAL {
            let notification = Notification::ATTRIBUTE_FLAGS.with(attribute.whole);
            return Err(Reset("wrong flags on MP_REACH_NLRI or MP_UNREACH_NLRI", notification));
        }
        Self::read_value(attribute.code, Reader(attribute.value)).ok_or_else(|| {
            let notification = Notification::OPTIONAL_ATTRIBUTE.with(attribute.whole);
            Reset("MP_REACH_NLRI or MP_UNREACH_NLRI is short or has a bad next hop", notification)
        })
    }

    fn read_value(code: u8, mut value: Reader<'a>) -> Option<Self> {
        let family = Family { afi: value.u16()?, safi: value.u8()? };
        let mut next_hop = None;
        if code == code::MP_REACH {
            let field = value.value(false)?;
            value.take(1)?;
            if family == Family::EVPN {
                // A link-local address may follow the global one.
                let global = if field.len() == 32 { &field[..16] } else { field };
                next_hop = Some(address_from(global)?.to_canonical());
            }
        }
        Some(Self { family, next_hop, list: value.0 })
    }
}

/// The attributes of an UPDATE, sorted by their use.
struct Block<'a> {
    reach: Option<Routes<'a>>,
    unreach: Option<Routes<'a>>,
    collector: Collector,
    count: usize,
    verdicts: Vec<Verdict>,
}

impl<'a> Block<'a> {
    fn read(mut bytes: Reader<'a>, peering: &Peering) -> Result<Self, Verdict> {
        let collector = Collector::new(*peering);
        let mut block =
            Self { reach: None, unreach: None, collector, count: 0, verdicts: Vec::new() };
        while !bytes.is_empty() {
            let has_routes = matches!(bytes.0, [_, code::MP_REACH | code::MP_UNREACH, ..]);
            match Attribute::read(&mut bytes) {
                Some(attribute) => block.add(attribute)?,
                None if has_routes => return Err(malformed("the routes overrun the attributes")),
                None => {
                    block.verdicts.push(Withdraw("an attribute overruns the attributes"));
                    break;
                }
            }
        }
        Ok(block)
    }

    fn add(&mut self, attribute: Attribute<'a>) -> Result<(), Verdict> {
        self.count += 1;
        let routes = match attribute.code {
            code::MP_REACH => &mut self.reach,
            code::MP_UNREACH => &mut self.unreach,
            _ => {
                match self.collector.add(attribute) {
                    Err(reset @ Reset(..)) => return Err(reset),
                    outcome => self.verdicts.extend(outcome.err()),
                }
                return Ok(());
            }
        };
        match routes.replace(Routes::read(attribute)?) {
            Some(_) => Err(malformed("MP_REACH_NLRI or MP_UNREACH_NLRI is repeated")),
            None => Ok(()),
        }
    }
}

impl<'a> Update<'a> {
    /// Reads the body of an UPDATE. The error is always a reset.
    pub fn decode(body: &'a [u8], peering: &Peering) -> Result<Self, Verdict> {
        let [ipv4_withdrawn, attributes, ipv4_announced] =
            split(body).ok_or_else(|| malformed("a length overruns the message"))?;
        let Block { reach, unreach, collector, count, verdicts } =
            Block::read(Reader(attributes), peering)?;
        let reach = reach.filter(|routes| !routes.list.is_empty());
        let fault = verdicts.iter().find_map(|verdict| match verdict {
            Withdraw(fault) => Some(*fault),
            _ => None,
        });
        if let (Some(fault), None, []) = (fault, reach, ipv4_announced) {
            return Err(malformed(fault));
        }

        let mut update = Self { verdicts, ..Self::default() };
        update.announced = update.evpn_list(reach);
        update.withdrawn = update.evpn_list(unreach);
        if !(ipv4_withdrawn.is_empty() && ipv4_announced.is_empty()) {
            update.verdicts.push(OTHER_FAMILY);
        } else if count == 0 {
            update.end_of_rib = Some(Family::IPV4_UNICAST);
        } else if let (1, Some(Routes { family, list: [], .. })) = (count, unreach) {
            update.end_of_rib = Some(family);
        }
        if let (None, Some(next_hop)) = (fault, reach.and_then(|routes| routes.next_hop)) {
            match collector.finish(next_hop) {
                Ok(attributes) => update.attributes = Some(Arc::new(attributes)),
                Err(verdict) => update.verdicts.push(verdict),
            }
        }
        Ok(update)
    }

    fn evpn_list(&mut self, routes: Option<Routes<'a>>) -> &'a [u8] {
        match routes {
            Some(Routes { family: Family::EVPN, list, .. }) => return list,
            Some(Routes { list: [_, ..], .. }) => self.verdicts.push(OTHER_FAMILY),
            _ => {}
        }
        &[]
    }

    /// Whether the body names an A-D per ES route. Much cheaper than decoding it.
    pub(crate) fn mentions_per_es(body: &[u8]) -> bool {
        let Some([_, attributes, _]) = split(body) else { return false };
        let mut attributes = Reader(attributes);
        std::iter::from_fn(|| Attribute::read(&mut attributes))
            .filter(|attribute| matches!(attribute.code, code::MP_REACH | code::MP_UNREACH))
            .filter_map(|attribute| Routes::read_value(attribute.code, Reader(attribute.value)))
            .any(|routes| routes.family == Family::EVPN && nlri::has_per_es(Reader(routes.list)))
    }

    /// The withdrawals, then the announcements. Allocates nothing.
    pub fn items(&self) -> impl Iterator<Item = Item> {
        items(self.withdrawn, None).chain(items(self.announced, self.attributes.as_deref()))
    }
}

fn malformed(fault: &'static str) -> Verdict {
    Reset(fault, Notification::MALFORMED_ATTRIBUTES)
}

/// The withdrawn routes, the attributes and the announced routes.
fn split(body: &[u8]) -> Option<[&[u8]; 3]> {
    let mut body = Reader(body);
    Some([body.value(true)?, body.value(true)?, body.0])
}

fn items(list: &[u8], attributes: Option<&Attributes>) -> impl Iterator<Item = Item> {
    let mut list = Reader(list);
    std::iter::from_fn(move || {
        let kind = list.u8()?;
        let Some(body) = list.value(false) else {
            list = Reader(&[]);
            return Some(reset("an NLRI overruns its attribute"));
        };
        Some(item(nlri::read(kind, body), attributes))
    })
}

fn item(nlri: Result<Nlri, Unusable>, attributes: Option<&Attributes>) -> Item {
    match (nlri, attributes) {
        (Ok(nlri), None) => Item::Withdraw(nlri.key()),
        (Ok(nlri), Some(attributes)) => match validate::fault(&nlri, attributes) {
            None => Item::Announce(nlri),
            Some(fault) => Item::Fault(Withdraw(fault), Some(nlri.key())),
        },
        (Err(Unusable::UnknownType), _) => Item::Fault(Discard("an unknown route type"), None),
        (Err(Unusable::NoMac), _) => Item::Fault(Withdraw("an RT-2 with MAC length 0"), None),
        (Err(Unusable::WrongLength(key)), _) => {
            Item::Fault(Withdraw("an NLRI of the wrong length"), Some(key))
        }
        (Err(Unusable::UnreadableKey), _) => reset("an NLRI whose key cannot be read"),
    }
}

fn reset(fault: &'static str) -> Item {
    Item::Fault(Reset(fault, Notification::INVALID_NETWORK), None)
}
