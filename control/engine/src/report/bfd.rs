//! The report on BFD sessions.

use std::time::Instant;

use plait_api::{BfdSession, Row};
use plait_link::bfd::Key;

use crate::Engine;
use crate::bfd::link_of;

impl Engine {
    pub(super) fn bfd_rows(
        &self,
        now: Instant,
        last: Option<Key>,
    ) -> impl Iterator<Item = (Key, Row)> {
        self.liveness.sessions.iter_after(now, last).map(|(key, status)| {
            let counters = [
                ("sent", status.sent),
                ("received", status.received),
                ("failures", status.failures),
            ];
            let session = BfdSession {
                vrf: self.config.vrfs[key.vrf.index()].name.clone(),
                address: key.remote,
                source: status.local,
                interface: link_of(key).map(|id| self.config.interfaces[id.index()].name.clone()),
                state: format!("{:?}", status.state),
                age_seconds: status.age.as_secs(),
                reason: status.reason.map(String::from),
                interval_ms: status.tx_interval.as_millis() as u64,
                detection_ms: status.detection_time.map(|time| time.as_millis() as u64),
                counters: counters.map(|(name, value)| (name.into(), value)).into(),
            };
            (key, Row::Bfd(session))
        })
    }
}
