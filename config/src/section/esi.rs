//! The `esi` key of a segment (RFC 7432 5), and the MAC that follows from it.

use std::net::{IpAddr, Ipv4Addr};

use plait_net::{Esi, Mac};

use super::router::{asn, router_id};
use crate::read::{Checked, Keys, Table, Value};
use crate::{Attachment, Lacp, Router};

const KEYS: Keys = &["type", "mac", "key", "router-id", "asn", "discriminator"];
const EXAMPLE: &str = "\"00:11:22:33:44:55:66:77:88:99\"";

/// What an ESI and its defaults are made from.
pub struct Origin<'a> {
    /// This PE.
    pub router: Checked<&'a Router>,
    /// What the segment consists of.
    pub attachment: Checked<&'a Attachment>,
    /// That of its link.
    pub lacp: Checked<Option<Lacp>>,
}

impl Origin<'_> {
    /// The ESI of a segment, or `None` if it is learned through LACP.
    pub fn read(&self, segment: &Table) -> Checked<Option<Esi>> {
        if let Some(esi) = segment.optional("esi", |value| self.given(value))? {
            return Ok(esi);
        }
        match self.ce_address()? {
            Some(address) => Ok(Some(Esi::from_router_id(address, 0))),
            None if self.can_learn()? => Ok(None),
            None => Err(segment.lacks("esi", format_args!("add it, as in esi = {EXAMPLE}"))),
        }
    }

    fn given(&self, value: Value) -> Checked<Option<Esi>> {
        if value.raw().is_table() {
            self.derived(&value.table(KEYS)?).map(Some)
        } else if !value.is_keyword("lacp") {
            literal(value).map(Some)
        } else if self.can_learn()? {
            Ok(None)
        } else {
            let remedy = "give the segment a whole link that has `lacp`, or write the ESI out";
            Err(value.refuse("cannot be learned here", remedy))
        }
    }

    fn can_learn(&self) -> Checked<bool> {
        Ok(matches!(self.attachment?, Attachment::Link(_)) && self.lacp?.is_some())
    }

    fn ce_address(&self) -> Checked<Option<Ipv4Addr>> {
        let Attachment::Ce { addresses, .. } = self.attachment? else { return Ok(None) };
        Ok(addresses.iter().find_map(|address| match address {
            IpAddr::V4(v4) => Some(*v4),
            IpAddr::V6(_) => None,
        }))
    }

    fn derived(&self, table: &Table) -> Checked<Esi> {
        let kind = table.required("type", "3", |value| match value.integer(0..=i64::MAX)? {
            kind @ (1 | 3 | 4 | 5) => Ok(kind),
            _ => Err(value.refuse("cannot be derived", "write 1, 3, 4 or 5, or the ESI in hex")),
        })?;
        let keys = match kind {
            1 => ["mac", "key"],
            3 => ["mac", "discriminator"],
            4 => ["router-id", "discriminator"],
            _ => ["asn", "discriminator"],
        };
        for key in KEYS[1..].iter().filter(|key| !keys.contains(key)) {
            let remedy = format!("type {kind} takes `{}` and `{}`", keys[0], keys[1]);
            table.forbid(key, "does not go with this type", &remedy);
        }
        let most = if kind == 3 { 0xff_ffff } else { u32::MAX };
        let discriminator = table.or("discriminator", 0, |value| value.integer(0..=most));
        let lacks = || table.lacks(keys[0], "add it, with the same value on every PE");
        Ok(match kind {
            1 => {
                let key = table.or("key", 1, |value| value.integer(0..=u16::MAX));
                Esi::from_lacp(table.optional("mac", Value::mac)?.ok_or_else(lacks)?, key?)
            }
            3 => {
                let mac = table.optional("mac", Value::mac)?;
                let mac = mac.or(self.lacp?.map(|lacp| lacp.system_id));
                Esi::from_mac(mac.ok_or_else(lacks)?, discriminator?)
            }
            4 => {
                let id = table.optional("router-id", router_id)?.or(self.ce_address()?);
                Esi::from_router_id(id.ok_or_else(lacks)?, discriminator?)
            }
            _ => Esi::from_asn(
                table.optional("asn", asn)?.unwrap_or(self.router?.asn),
                discriminator?,
            ),
        })
    }
}

fn literal(value: Value) -> Checked<Esi> {
    let esi: Esi = value.spelled(&format!("ten hex pairs such as {EXAMPLE}, or \"lacp\""))?;
    if esi.is_reserved() {
        Err(value.refuse("is reserved", format_args!("choose another, such as {EXAMPLE}")))
    } else if esi.kind() > 5 {
        Err(value
            .refuse("has an unknown type", "start it with 00 to 05; 00 is for your own values"))
    } else {
        Ok(esi)
    }
}

/// The MAC of a segment's interfaces: 02, then the low 40 bits of the ESI's 64-bit FNV-1a hash.
///
/// PEs of different releases must agree on it, so it can never change.
pub fn shared_mac(esi: Esi) -> Mac {
    let hash = esi.0.iter().fold(0xcbf2_9ce4_8422_2325_u64, |hash, byte| {
        (hash ^ u64::from(*byte)).wrapping_mul(0x100_0000_01b3)
    });
    let [.., a, b, c, d, e] = hash.to_be_bytes();
    Mac([0x02, a, b, c, d, e])
}
