//! A reload changes what the file changes, and nothing else.

mod equivalence;
mod sessions;
mod untouched;

use plait_api::{Row, Session, Topic};

use crate::harness::Pe;

/// A VRF and an interface whose names come first, so that every id after them changes.
const FIRST: &str = "
[vrf.amber]
vni = 77
route-targets = '65000:77'

[interface.amber0]
port = 'office'
vlan = 77
vrf = 'amber'
addresses = ['10.77.0.1/24', 'fd77::1/64']
";

fn sessions(pe: &Pe) -> Vec<Session> {
    let session = |row| if let Row::Sessions(session) = row { Some(session) } else { None };
    pe.show(Topic::Neighbors).into_iter().filter_map(session).collect()
}

/// The sum of a counter over a PE's sessions.
fn total(pe: &Pe, counter: &str) -> u64 {
    sessions(pe).iter().map(|session| session.counters[counter]).sum()
}
