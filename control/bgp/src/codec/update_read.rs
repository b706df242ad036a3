//! Reads an UPDATE message (RFC 4271 4.3, RFC 4760, RFC 7606 4 and 5).

use std::net::IpAddr;
use std::sync::Arc;

use plait_net::IpNet;

use super::Verdict::{Discard, Reset, Withdraw};
use super::attributes_read::{Attribute, Collector};
use super::nlri::{self, Unusable};
use super::{Family, Notification, Peering, Verdict, alike, code, flag, prefix_nlri, validate};
use crate::bytes::Reader;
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
    /// The link-local address that came with the next hop.
    pub link_local: Option<IpAddr>,
    /// The routes in the message's own fields, if it has multiprotocol ones too.
    pub ipv4: Option<Box<Update<'a>>>,
    withdrawn: Option<Routes<'a>>,
    announced: Option<Routes<'a>>,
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

/// A list of NLRI.
#[derive(Debug, Clone, Copy)]
struct Routes<'a> {
    family: Family,
    /// Only for announced routes of a known family.
    next_hop: Option<(IpAddr, Option<IpAddr>)>,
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
            if family.is_known() {
                next_hop = Some(prefix_nlri::read_next_hop(family, field)?);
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

        let end_of_rib = match (ipv4_withdrawn, ipv4_announced, count, unreach) {
            ([], [], 0, _) => Some(Family::IPV4_UNICAST),
            ([], [], 1, Some(Routes { family, list: [], .. })) => Some(family),
            _ => None,
        };
        let unreach = unreach.filter(|routes| !routes.list.is_empty());
        let next_hop = collector.next_hop.map(|address| (address, None));
        let [withdrawn, announced] = [ipv4_withdrawn, ipv4_announced].map(|list| {
            (!list.is_empty()).then_some(Routes { family: Family::IPV4_UNICAST, next_hop, list })
        });
        let collector = fault.is_none().then_some(collector);
        let mut update = match (withdrawn.or(announced), unreach.or(reach)) {
            (None, _) => Self::of(unreach, reach, collector),
            (Some(_), None) => Self::of(withdrawn, announced, collector),
            (Some(_), Some(_)) => {
                let ipv4 = Some(Box::new(Self::of(withdrawn, announced, collector.clone())));
                Self { ipv4, ..Self::of(unreach, reach, collector) }
            }
        };
        update.verdicts.splice(..0, verdicts);
        Ok(Self { end_of_rib, ..update })
    }

    /// Without a collector, the announced routes are treated as withdrawn.
    fn of(
        withdrawn: Option<Routes<'a>>,
        announced: Option<Routes<'a>>,
        collector: Option<Collector>,
    ) -> Self {
        let mut update = Self { withdrawn, announced, ..Self::default() };
        update.retain_where(Family::is_known);
        if let (Some(routes), Some(collector)) = (update.announced, collector) {
            let next_hop = routes.next_hop.ok_or(Withdraw("NEXT_HOP is missing or malformed"));
            match next_hop.and_then(|(next_hop, _)| collector.finish(next_hop)) {
                Ok(attributes) => update.attributes = Some(Arc::new(attributes)),
                Err(verdict) => update.verdicts.push(verdict),
            }
            update.link_local = routes.next_hop.and_then(|(_, link_local)| link_local);
        }
        update
    }

    pub(crate) fn announced_family(&self) -> Option<Family> {
        self.announced.map(|routes| routes.family)
    }

    /// Discards the routes of every other family.
    pub(crate) fn retain(&mut self, families: &[Family]) {
        self.retain_where(|family| families.contains(&family));
        self.ipv4.iter_mut().for_each(|part| part.retain(families));
    }

    fn retain_where(&mut self, is_wanted: impl Fn(Family) -> bool) {
        for routes in [&mut self.withdrawn, &mut self.announced] {
            if routes.take_if(|routes| !is_wanted(routes.family)).is_some() {
                self.verdicts.push(OTHER_FAMILY);
            }
        }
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

    /// The keys of the announced routes that can be read.
    pub(crate) fn announced_keys(&self) -> impl Iterator<Item = RouteKey> {
        items(self.announced, None).filter_map(|item| match item {
            Item::Withdraw(key) => Some(key),
            _ => None,
        })
    }

    /// The first route and all prefixes, if it has nothing but sound RT-5 routes that differ in no more.
    pub(crate) fn alike(&self) -> Option<(Nlri, Vec<IpNet>)> {
        let routes = self.announced.filter(|it| it.family == Family::EVPN)?;
        // A withdrawal would come first. No fault of an RT-5 depends on its prefix.
        let Item::Announce(first) = self.items().next()? else { return None };
        Some((first, alike::prefixes(routes.list)?))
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

fn items(
    routes: Option<Routes<'_>>,
    attributes: Option<&Attributes>,
) -> impl Iterator<Item = Item> {
    let (family, mut list) =
        routes.map_or((Family::EVPN, Reader(&[])), |it| (it.family, Reader(it.list)));
    std::iter::from_fn(move || {
        if list.is_empty() {
            return None;
        }
        let nlri = match family {
            Family::EVPN => {
                list.u8().zip(list.value(false)).map(|(kind, body)| nlri::read(kind, body))
            }
            _ => prefix_nlri::read(family, &mut list).map(Ok),
        };
        let Some(nlri) = nlri else {
            list = Reader(&[]);
            return Some(reset("an NLRI overruns its attribute, or its prefix is too long"));
        };
        Some(item(nlri, attributes))
    })
}

#[inline(always)]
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
