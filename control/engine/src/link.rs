//! A link: its ports' carriers, LACP, and standing by.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use plait_config::Config;
use plait_evpn::{Readiness, Segment};
use plait_link::Ignored;
use plait_link::lacp::Aggregator;
use plait_net::{InterfaceId, LinkId, Mac, PortId, Renumbering, SegmentId};

/// How long a CE may go on sending to an outgoing DF.
const DRAINING: Duration = Duration::from_secs(1);

pub struct Link {
    pub ports: Vec<PortId>,
    pub carriers: Vec<bool>,
    pub lacp: Option<Aggregator>,
    /// The ports that the history has as distributing.
    pub aggregated: Vec<PortId>,
    /// With its circuits.
    pub interfaces: Vec<InterfaceId>,
    pub segments: Vec<SegmentId>,
    /// Whether all its interfaces are on segments. Otherwise it never stands by as a whole.
    pub may_stand_by: bool,
    /// The ports are down once it is drained, and without LACP whenever it stands by.
    pub is_lowered: bool,
    raising_until: Option<Instant>,
    /// The interfaces that have handed over to another PE, and until when they take frames in.
    draining: BTreeMap<InterfaceId, Instant>,
}

/// Whether a port is to be kept down from the very start, before the engine runs.
pub fn starts_lowered(config: &Config, port: PortId) -> bool {
    let link = config.ports[port.index()].link;
    config.links[link.index()].lacp.is_none() && may_stand_by(config, link)
}

fn may_stand_by(config: &Config, link: LinkId) -> bool {
    let mut users = config.users_of(link).peekable();
    users.peek().is_some() && users.all(|(.., segment)| segment.is_some())
}

impl Link {
    pub fn all(config: &Config, port_macs: &[Mac]) -> Vec<Self> {
        let link = |(id, settings): (LinkId, &plait_config::Link)| {
            let macs: Vec<Mac> =
                settings.ports.iter().map(|port| port_macs[port.index()]).collect();
            let segments = SegmentId::enumerate(&config.segments)
                .filter(|(_, segment)| segment.attachment.link() == Some(id));
            Self {
                ports: settings.ports.clone(),
                carriers: vec![false; macs.len()],
                lacp: settings.lacp.map(|lacp| Aggregator::new(lacp, &macs)),
                aggregated: Vec::new(),
                interfaces: config.users_of(id).map(|(id, ..)| id).collect(),
                segments: segments.map(|(id, _)| id).collect(),
                may_stand_by: may_stand_by(config, id),
                is_lowered: starts_lowered(config, settings.ports[0]),
                raising_until: None,
                draining: BTreeMap::new(),
            }
        };
        LinkId::enumerate(&config.links).map(link).collect()
    }

    /// Takes the state of the link that it succeeds. LACP goes on for the ports that keep their places,
    /// if it has the same settings.
    pub fn copy(&mut self, old: &Self, has_same_lacp: bool, ids: &Renumbering) {
        for (member, _) in self
            .ports
            .iter()
            .zip(&old.ports)
            .enumerate()
            .filter(|(_, (a, b))| has_same_lacp && a == b)
        {
            self.carriers[member] = old.carriers[member];
            if let Some((lacp, former)) = self.lacp.as_mut().zip(old.lacp.as_ref()) {
                lacp.copy_member(former, member);
            }
        }
        if has_same_lacp {
            (self.is_lowered, self.raising_until) = (old.is_lowered, old.raising_until);
            self.draining = old
                .draining
                .iter()
                .filter_map(|(id, until)| Some((ids.of(*id)?, *until)))
                .collect();
        }
    }

    pub fn is_connected(&self, port: PortId) -> bool {
        self.member(port).is_some_and(|member| self.carriers[member])
    }

    pub fn member(&self, port: PortId) -> Option<usize> {
        self.ports.iter().position(|member| *member == port)
    }

    /// Returns whether that is news.
    pub fn set_carrier(&mut self, now: Instant, port: PortId, carrier: bool) -> bool {
        let Some(member) = self.member(port).filter(|member| self.carriers[*member] != carrier)
        else {
            return false;
        };
        self.carriers[member] = carrier;
        self.raising_until.take_if(|_| carrier);
        if let Some(lacp) = &mut self.lacp {
            lacp.set_carrier(now, member, carrier);
        }
        true
    }

    /// Returns whether to raise or lower the ports, if either.
    pub fn set_standby(&mut self, now: Instant, standby: bool, is_drained: bool) -> Option<bool> {
        if let Some(lacp) = &mut self.lacp {
            lacp.set_standby(now, standby);
            let was_lowered = std::mem::replace(&mut self.is_lowered, is_drained);
            return (was_lowered != is_drained).then_some(!is_drained);
        }
        // A link without a carrier stays raised, or we could not see the carrier return.
        let lower =
            standby && (self.is_lowered || self.has_carrier() || self.raising_until.is_some());
        if std::mem::replace(&mut self.is_lowered, lower) == lower {
            return None;
        }
        self.raising_until = (!lower && !self.has_carrier()).then(|| now + Segment::RAISING);
        Some(!lower)
    }

    /// `None` if the link runs no LACP.
    pub fn receive(
        &mut self,
        now: Instant,
        port: PortId,
        payload: &[u8],
    ) -> Option<Result<(), Ignored>> {
        let member = self.member(port)?;
        Some(self.lacp.as_mut()?.receive(now, member, payload))
    }

    pub fn tick(&mut self, now: Instant) {
        self.raising_until.take_if(|until| *until <= now);
        self.draining.retain(|_, until| *until > now);
        if let Some(lacp) = &mut self.lacp {
            lacp.tick(now);
        }
    }

    pub fn next_deadline(&self) -> Option<Instant> {
        let own = self.lacp.as_ref().map_or(self.raising_until, Aggregator::next_deadline);
        own.into_iter().chain(self.draining.values().copied()).min()
    }

    /// Lets an interface that stops sending take in what the CE sends before it notices.
    pub fn drain(&mut self, now: Instant, interface: InterfaceId) {
        if self.lacp.is_none() {
            self.draining.insert(interface, now + DRAINING);
        }
    }

    pub fn is_draining(&self, interface: InterfaceId) -> bool {
        self.draining.contains_key(&interface)
    }

    /// The ports to take frames from. One that LACP has put on standby still counts, as the CE
    /// goes on sending until it has heard so.
    pub fn receiving(&self) -> Vec<PortId> {
        use plait_link::lacp::Selection::{Selected, Standby};
        match &self.lacp {
            Some(lacp) => self.ports_where(
                lacp.members().map(|member| matches!(member.selection, Selected | Standby)),
            ),
            // A frame may come in before we learn of the carrier.
            None => self.ports_where(self.ports.iter().map(|_| !self.is_lowered)),
        }
    }

    pub fn sending(&self) -> Vec<PortId> {
        match &self.lacp {
            Some(lacp) => {
                self.ports_where((0..self.ports.len()).map(|member| lacp.distributing(member)))
            }
            None => {
                self.ports_where(self.carriers.iter().map(|carrier| *carrier && !self.is_lowered))
            }
        }
    }

    pub fn readiness(&self) -> Readiness {
        match &self.lacp {
            _ if !self.sending().is_empty() => Readiness::Forwarding,
            None if self.is_lowered || self.raising_until.is_some() => Readiness::Ready,
            Some(lacp) if lacp.is_ready() => Readiness::Ready,
            Some(_) if self.has_carrier() => Readiness::NoPartner,
            _ => Readiness::NoCarrier,
        }
    }

    fn has_carrier(&self) -> bool {
        self.carriers.contains(&true)
    }

    fn ports_where(&self, chosen: impl Iterator<Item = bool>) -> Vec<PortId> {
        self.ports
            .iter()
            .zip(chosen)
            .filter_map(|(port, is_chosen)| is_chosen.then_some(*port))
            .collect()
    }
}
