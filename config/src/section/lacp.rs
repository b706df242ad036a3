//! The `lacp` table of a bundle or a segment.

use std::net::Ipv4Addr;

use plait_net::Mac;

use crate::read::{Checked, Claims, Keys, Value};
use crate::{Lacp, Router};

const KEYS: Keys = &["system-id", "key", "rate", "system-priority", "port-number"];

/// Where an `lacp` table stands.
#[derive(Clone, Copy, PartialEq)]
pub enum Owner {
    /// The system may be this router alone.
    Bundle,
    /// The system is shared by several PEs, so no default would do.
    Segment,
}

/// Reads the table for a link of `ports` ports, and claims its system and key.
pub fn read<'a>(
    value: Value<'a>,
    owner: Owner,
    ports: usize,
    router: Checked<&Router>,
    systems: &mut Claims<'a, (Mac, u16)>,
) -> Checked<Lacp> {
    let table = value.table(KEYS)?;
    let system_id = table.optional("system-id", Value::mac).and_then(|given| match given {
        Some(system_id) => Ok(system_id),
        None if owner == Owner::Bundle => Ok(router?.mac),
        None => Err(table.lacks("system-id", "add a MAC that all PEs of the segment share")),
    });
    let key = table.or("key", 1, |value| value.integer(1..=u16::MAX));
    let fast = table.or("rate", false, |value| value.keyword(&[("fast", true), ("slow", false)]));
    let priority = table.or("system-priority", 32_768, |value| value.integer(0..=u16::MAX));
    let highest = u16::MAX - ports.saturating_sub(1) as u16;
    let port_number = table.optional("port-number", |value| value.integer(1..=highest));

    let (system_id, key) = (system_id?, key?);
    let problem = format_args!("repeats system-id {system_id} with key {key}");
    systems.claim((system_id, key), value, problem, "give each link its own `key`")?;
    Ok(Lacp {
        system_id,
        system_priority: priority?,
        key,
        port_number: port_number?.unwrap_or(default_port_number(router?.id)),
        fast: fast?,
    })
}

/// Sixteen numbers for each router, so that the PEs of a segment differ without being told to.
fn default_port_number(id: Ipv4Addr) -> u16 {
    (((id.to_bits() & 0xfff) as u16) << 4).max(1)
}
