//! Reads path attributes, and gives each fault its verdict (RFC 7606 3 and 7).

use std::net::{IpAddr, Ipv4Addr};

use super::Verdict::{Discard, Reset, Withdraw};
use super::{AS_TRANS, Notification, Peering, Verdict, as_path, code, flag, prefix_sid, tunnel};
use crate::bytes::Reader;
use crate::{AsPath, AsSegment, Attributes, Origin, RawAttribute};

/// One attribute of an UPDATE.
#[derive(Clone, Copy)]
pub(super) struct Attribute<'a> {
    pub flags: u8,
    pub code: u8,
    pub value: &'a [u8],
    /// With its header, for a NOTIFICATION.
    pub whole: &'a [u8],
}

impl<'a> Attribute<'a> {
    pub fn read(block: &mut Reader<'a>) -> Option<Self> {
        let start = block.0;
        let [flags, code] = block.array()?;
        let value = block.value(flags & flag::EXTENDED_LENGTH != 0)?;
        Some(Self { flags, code, value, whole: &start[..start.len() - block.0.len()] })
    }
}

/// Gathers the attributes of one UPDATE, other than those that hold routes.
#[derive(Clone)]
pub(super) struct Collector {
    peering: Peering,
    attributes: Attributes,
    seen: [bool; 256],
    as4_path: Option<AsPath>,
    as4_aggregator: Option<(u32, Ipv4Addr)>,
    /// From a well-formed NEXT_HOP.
    pub next_hop: Option<IpAddr>,
}

impl Collector {
    pub fn new(peering: Peering) -> Self {
        Self {
            peering,
            attributes: Attributes::local(Ipv4Addr::UNSPECIFIED.into(), []),
            seen: [false; 256],
            as4_path: None,
            as4_aggregator: None,
            next_hop: None,
        }
    }

    pub fn add(&mut self, attribute: Attribute<'_>) -> Result<(), Verdict> {
        if std::mem::replace(&mut self.seen[usize::from(attribute.code)], true) {
            return Err(Discard("a repeated attribute"));
        }
        let wrong_flags = flag::category_of(attribute.code)
            .is_some_and(|category| category != attribute.flags & flag::CATEGORY);
        match attribute.code {
            code::LOCAL_PREF | code::ORIGINATOR_ID | code::CLUSTER_LIST
                if self.peering.is_external() =>
            {
                Err(Discard("an iBGP attribute from an external peer"))
            }
            code::AS4_PATH | code::AS4_AGGREGATOR if self.peering.four_octet_as || wrong_flags => {
                Err(Discard("AS4_PATH or AS4_AGGREGATOR out of place"))
            }
            // RFC 4760 3: it means nothing for the routes in MP_REACH_NLRI, so it is judged later.
            code::NEXT_HOP => {
                let address = <[u8; 4]>::try_from(attribute.value).ok().filter(|_| !wrong_flags);
                self.next_hop = address.map(IpAddr::from);
                Ok(())
            }
            _ if wrong_flags => Err(Withdraw("wrong attribute flags")),
            _ => self.read_value(attribute),
        }
    }

    fn read_value(&mut self, attribute: Attribute<'_>) -> Result<(), Verdict> {
        let (into, value, wide) =
            (&mut self.attributes, attribute.value, self.peering.four_octet_as);
        let number = |fault| value.try_into().map(u32::from_be_bytes).map_err(|_| Withdraw(fault));
        match attribute.code {
            code::ORIGIN => into.origin = origin(value).ok_or(Withdraw("malformed ORIGIN"))?,
            code::AS_PATH => {
                let path = as_path::read(Reader(value), wide);
                into.as_path = path.ok_or(Withdraw("malformed AS_PATH"))?;
            }
            code::MED => into.med = Some(number("malformed MULTI_EXIT_DISC")?),
            code::LOCAL_PREF => into.local_pref = Some(number("malformed LOCAL_PREF")?),
            code::AGGREGATOR => into.aggregator = Some(aggregator(value, wide)?),
            code::ORIGINATOR_ID => {
                into.originator_id = Some(number("malformed ORIGINATOR_ID")?.into());
            }
            code::CLUSTER_LIST => {
                into.cluster_list = list::<4, _>(value, "malformed CLUSTER_LIST")?
            }
            code::EXTENDED_COMMUNITIES => {
                into.communities = list::<8, _>(value, "malformed extended communities")?;
                // Reserved bits are not read, yet a reflector must pass them on.
                let written = into.communities.iter().map(|it| <[u8; 8]>::from(*it));
                if !written.eq(value.as_chunks::<8>().0.iter().copied()) {
                    into.other.push(other(attribute)?);
                }
            }
            code::AS4_PATH => {
                let path = as_path::read(Reader(value), true);
                self.as4_path = Some(path.ok_or(Discard("malformed AS4_PATH"))?);
            }
            code::AS4_AGGREGATOR => self.as4_aggregator = Some(aggregator(value, true)?),
            code::PMSI => {
                let pmsi = tunnel::read_pmsi(value);
                into.pmsi = Some(pmsi.ok_or(Withdraw("malformed PMSI Tunnel attribute"))?);
            }
            code::TUNNEL_ENCAPSULATION => tunnel::read(value, &mut into.tunnels)?,
            code::PREFIX_SID => into.prefix_sid = Some(prefix_sid::read(value)?),
            _ => into.other.push(other(attribute)?),
        }
        Ok(())
    }

    /// The attributes of the routes that the UPDATE announces.
    pub fn finish(mut self, next_hop: IpAddr) -> Result<Attributes, Verdict> {
        let external = self.peering.is_external();
        let has = |code: u8| self.seen[usize::from(code)];
        if !(has(code::ORIGIN) && has(code::AS_PATH) && (external || has(code::LOCAL_PREF))) {
            return Err(Withdraw("a mandatory attribute is missing"));
        }
        if next_hop.is_unspecified() || next_hop.is_multicast() || next_hop == Ipv4Addr::BROADCAST {
            return Err(Withdraw("the next hop is not a host's address"));
        }
        self.merge_four_byte_numbers();
        let path = &self.attributes.as_path;
        if external && path.0.iter().any(AsSegment::is_confederation) {
            return Err(Withdraw("a confederation segment from an external peer"));
        }
        if external && path.neighbor_as() != Some(self.peering.remote_asn) {
            return Err(Withdraw("the AS_PATH does not start with the peer's AS"));
        }
        self.attributes.other.sort_by_key(|attribute| attribute.code);
        Ok(Attributes { next_hop, ..self.attributes })
    }

    /// RFC 6793 4.2.3.
    fn merge_four_byte_numbers(&mut self) {
        if let (Some(narrow), Some(wide)) = (&mut self.attributes.aggregator, self.as4_aggregator) {
            if narrow.0 != u32::from(AS_TRANS) {
                return;
            }
            *narrow = wide;
        }
        if let Some(as4_path) = self.as4_path.take() {
            as_path::merge(&mut self.attributes.as_path, as4_path);
        }
    }
}

fn origin(value: &[u8]) -> Option<Origin> {
    match value {
        [0] => Some(Origin::Igp),
        [1] => Some(Origin::Egp),
        [2] => Some(Origin::Incomplete),
        _ => None,
    }
}

fn aggregator(value: &[u8], wide: bool) -> Result<(u32, Ipv4Addr), Verdict> {
    let mut value = Reader(value);
    let fields = as_path::read_asn(&mut value, wide).zip(value.u32().map(Ipv4Addr::from));
    fields.filter(|_| value.is_empty()).ok_or(Discard("malformed AGGREGATOR"))
}

fn list<const N: usize, T: From<[u8; N]>>(
    value: &[u8],
    fault: &'static str,
) -> Result<Vec<T>, Verdict> {
    match value.as_chunks::<N>() {
        (items @ [_, ..], []) => Ok(items.iter().map(|item| T::from(*item)).collect()),
        _ => Err(Withdraw(fault)),
    }
}

/// Checks an attribute that is kept as bytes.
fn other(Attribute { flags, code, value, whole }: Attribute<'_>) -> Result<RawAttribute, Verdict> {
    let is_list_of = |size| !value.is_empty() && value.len().is_multiple_of(size);
    match code {
        code::ATOMIC_AGGREGATE if !value.is_empty() => Err(Discard("malformed ATOMIC_AGGREGATE")),
        code::COMMUNITIES if !is_list_of(4) => Err(Withdraw("malformed communities")),
        code::LARGE_COMMUNITIES if !is_list_of(12) => Err(Withdraw("malformed large communities")),
        code::IPV6_COMMUNITIES if !is_list_of(20) => Err(Withdraw("malformed IPv6 communities")),
        _ if flags & flag::OPTIONAL == 0 && code != code::ATOMIC_AGGREGATE => Err(Reset(
            "an unknown attribute that is not optional",
            Notification::UNRECOGNIZED_ATTRIBUTE.with(whole),
        )),
        _ => {
            let flags = flags & (flag::CATEGORY | flag::PARTIAL);
            Ok(RawAttribute { flags, code, value: value.to_vec() })
        }
    }
}
