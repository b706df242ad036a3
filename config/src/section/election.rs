//! The keys of a segment that steer the election of its designated forwarder.

use std::time::Duration;

use crate::read::{Checked, Table, Value};
use crate::{Algorithm, Election};

const ALGORITHMS: &[(&str, Algorithm)] = &[
    ("modulo", Algorithm::Modulo),
    ("hrw", Algorithm::Hrw),
    ("preference", Algorithm::HighestPreference),
    ("highest-preference", Algorithm::HighestPreference),
    ("lowest-preference", Algorithm::LowestPreference),
];

/// Reads them from a segment's table. Only an election by preference can follow the adjacency.
pub fn read(table: &Table, follows_adjacency: bool) -> Checked<Election> {
    let default = if follows_adjacency { Algorithm::HighestPreference } else { Algorithm::Modulo };
    let algorithm = table.or("df-election", default, |value| value.keyword(ALGORITHMS));
    let preference = table.or("preference", 32_767, |value| value.integer(0..=u16::MAX));
    let preempt = table.or("preempt", true, Value::boolean);
    let wait = table.or("df-wait", Duration::from_secs(3), |value| value.duration(Duration::ZERO));
    if matches!(algorithm, Ok(Algorithm::Modulo | Algorithm::Hrw)) {
        for key in ["preference", "preempt"] {
            let remedy = "set df-election = \"preference\", or remove this";
            table.forbid(key, "needs an election by preference", remedy);
        }
    }
    let is_ac_influenced = table.or("ac-influenced", false, Value::boolean);
    Ok(Election {
        algorithm: algorithm?,
        preference: preference?,
        preempt: preempt?,
        wait: wait?,
        is_ac_influenced: is_ac_influenced?,
    })
}
