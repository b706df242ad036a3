//! What other settings mean for a neighbour's session.

use std::time::Instant;

use plait_config::Neighbor;
use plait_net::VrfId;

use super::timers::Backoff;
use super::{Action, Identity, Peer};
use crate::codec::Notification;

impl Peer {
    /// Whether the session cannot go on under these settings.
    pub fn is_reset_by(&self, new: &Neighbor) -> bool {
        let Neighbor {
            address: _,
            vrf: _,
            interface: _,
            zone: _,
            next_hops: _,
            passive: _,
            connect_retry: _,
            max_routes: _,
            stale_time: _,
            bfd: _,
            export: _,
            import,
            port,
            asn,
            families,
            source,
            password,
            hold_time,
            reflector_client,
            ttl_security,
            extended_messages,
        } = &self.config;
        // Rejected routes are not kept, so the neighbour has to send them again.
        let can_refresh =
            self.session.as_ref().is_none_or(|it| it.negotiated.capabilities.route_refresh);
        (port, asn, families, source) != (&new.port, &new.asn, &new.families, &new.source)
            || (password, ttl_security) != (&new.password, &new.ttl_security)
            || (hold_time, extended_messages) != (&new.hold_time, &new.extended_messages)
            || *reflector_client != new.reflector_client
            || *import != new.import && !can_refresh
            || self.rib_in.len() > new.max_routes as usize
    }

    /// Ends the session, and tries for another at once.
    pub fn start_over(&mut self, now: Instant) {
        self.close_all(|| Notification::RECONFIGURED.into(), now);
        self.keep_stale(|_| false);
        (self.idle_until, self.local_address) = (None, None);
        self.hurry(now);
    }

    /// Takes other settings, and has the routes that they may change exchanged again.
    pub fn reconfigure(&mut self, local: Identity, mut config: Neighbor) {
        config.address = self.config.address;
        let is_other_router = std::mem::replace(&mut self.local, local) != local;
        if is_other_router || config.import != self.config.import {
            self.request_refresh();
        }
        let sends_otherwise =
            config.export != self.config.export || config.next_hops != self.config.next_hops;
        if is_other_router || sends_otherwise {
            self.repeat_routes();
        }
        if config.connect_retry != self.config.connect_retry {
            self.connect_backoff = Backoff::new(config.connect_retry);
            self.idle_backoff = Backoff::new(config.connect_retry);
        }
        self.rib_in.site = (&config).into();
        self.record.rename(&config);
        self.config = config;
    }

    /// Ends the session for good.
    pub fn retire(&mut self, now: Instant) {
        self.stop(&Notification::DECONFIGURED, now);
        self.keep_stale(|_| false);
        self.actions.retain(|action| matches!(action, Action::Close(..)));
        (self.config.vrf, self.config.interface, self.config.bfd) = (VrfId::UNDERLAY, None, None);
        (self.is_retired, self.range) = (true, None);
    }
}
