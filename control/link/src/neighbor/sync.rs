//! Entries that peer PEs advertise (draft-ietf-bess-evpn-l3mh-proto 3.6.2 and 4), and the probing
//! of silent hosts when a peer leaves (draft-ietf-bess-evpn-ip-aliasing 4.3).

use std::net::IpAddr;
use std::time::{Duration, Instant};

use plait_net::{InterfaceId, Mac};

use super::Neighbors;
use super::entry::{Entry, State, Synced};
use super::query::{Purpose, Query};
use crate::Ignored;

impl<H> Neighbors<H> {
    /// Records what the peers advertise for an address, or that none does any longer.
    ///
    /// An advertisement that is refused is not remembered, and withdraws the one before it.
    pub fn set_synced(
        &mut self,
        now: Instant,
        interface: InterfaceId,
        ip: IpAddr,
        mac: Option<Mac>,
    ) -> Result<(), Ignored> {
        let key = (interface, ip);
        let verdict = mac.map_or(Ok(()), |mac| {
            self.check_neighbor(key)?;
            self.interfaces[interface.index()].config.check_mac(mac)?;
            self.check_room(key)
        });
        if let (Some(mac), Ok(())) = (mac, verdict) {
            self.update(now, key, |entry| advertise(entry, now, mac));
        } else if self.entries.contains_key(&key) {
            let retention = self.retention;
            self.update(now, key, |entry| withdraw(entry, now, retention));
        }
        verdict
    }

    /// Forgets a host that is behind another PE, at `mac`. The packets that wait for it are released.
    pub fn forget(&mut self, now: Instant, interface: InterfaceId, ip: IpAddr, mac: Mac) {
        let key = (interface, ip);
        if self.entries.contains_key(&key) {
            let synced = Some(Synced { mac, retained_until: None });
            self.update(now, key, |entry| (entry.local, entry.synced) = (None, synced));
            self.update(now, key, |entry| (entry.synced, entry.query) = (None, None));
        }
    }

    /// Asks a known host to answer, so that this PE learns it itself. The probes are paced, and
    /// leave in [`tick`](Self::tick).
    pub fn probe(&mut self, now: Instant, interface: InterfaceId, ip: IpAddr) {
        if self.lookup(interface, ip).is_none() || !self.interfaces[interface.index()].up {
            return;
        }
        self.update(now, (interface, ip), |entry| match entry.state() {
            State::Probing => ask_again(entry, now),
            State::Reachable | State::Synced
                if entry.query.is_none() || entry.is_asking_to(Purpose::Refresh) =>
            {
                entry.query = Some(Query::new(Purpose::Confirm, now));
            }
            _ => {}
        });
    }
}

fn advertise<H>(entry: &mut Entry<H>, now: Instant, mac: Mac) {
    let before = entry.synced.replace(Synced { mac, retained_until: None });
    let is_news = before.is_none_or(|before| before.mac != mac);
    match entry.local {
        Some(local) if local != mac && is_news && !entry.is_asking_to(Purpose::Verify) => {
            entry.query = Some(Query::new(Purpose::Verify, now));
        }
        Some(_) => {}
        None => {
            entry.heard = now;
            entry.query.take_if(|query| query.purpose != Purpose::Confirm);
        }
    }
}

fn withdraw<H>(entry: &mut Entry<H>, now: Instant, retention: Duration) {
    let state = entry.state();
    let Some(synced @ Synced { retained_until: None, .. }) = &mut entry.synced else { return };
    synced.retained_until = Some(now + retention);
    if state == State::Reachable || retention.is_zero() {
        entry.synced = None;
    }
    match (state, &mut entry.query) {
        (State::Probing, _) => ask_again(entry, now),
        (State::Synced, Some(query)) => query.purpose = Purpose::Seek,
        _ => {}
    }
}

/// The answers so far may have gone to the peer that left, so they must not count as silence.
fn ask_again<H>(entry: &mut Entry<H>, now: Instant) {
    if entry.is_asking_to(Purpose::Refresh) {
        entry.query = Some(Query::new(Purpose::Confirm, now));
    }
}
