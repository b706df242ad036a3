//! A segment in words.

use std::collections::BTreeMap;

use plait_api::{Event, EventKind, Forwarder, LacpPort, LocalSegment};
use plait_config::{Attachment, Config, Mode};

use super::state::News;
use super::{Departure, Hold, Readiness, Segment};

impl Segment {
    /// The report on it.
    pub fn describe(&self, config: &Config, lacp: Vec<LacpPort>) -> LocalSegment {
        let mut members: Vec<_> = self
            .peers
            .keys()
            .copied()
            .chain(self.is_joined().then_some(self.own.address))
            .collect();
        members.sort_unstable();
        let reason = self.reason();
        let fallback =
            if self.method.is_fallback_from(&self.own) { " (the PEs disagree)" } else { "" };
        let forwarders = self.outcomes.iter().map(|(vrf, outcome)| Forwarder {
            vrf: config.vrf(*vrf).name.clone(),
            df: outcome.df,
            backup: outcome.backup,
        });
        LocalSegment {
            name: self.settings.name.clone(),
            esi: self.esi(),
            attachment: attachment(config, &self.settings.attachment),
            mode: match self.settings.mode {
                Mode::AllActive => "all-active",
                Mode::SingleActive => "single-active",
                Mode::PortActive => "port-active",
            }
            .into(),
            state: match reason {
                None => "up",
                Some(_) if self.departure == Some(Departure::Gone) => "drained",
                Some(_) if self.departure.is_some() => "draining",
                Some(_) if self.is_joined() => "standby",
                Some(_) => "down",
            }
            .into(),
            reason: reason.map(String::from),
            anycast_vtep: self.settings.anycast_vtep,
            members,
            algorithm: format!("{}{fallback}", self.method.name()),
            forwarders: forwarders.collect(),
            lacp,
        }
    }

    /// Notes what an update has done, and logs that unless it is a rehearsal.
    pub(super) fn note_news(&mut self, was_joined: bool, df_changed: bool) {
        self.news = News {
            has_moved: was_joined != self.is_joined(),
            has_elected: df_changed && !self.outcomes.is_empty(),
        };
        if !self.is_rehearsing {
            self.log();
        }
    }

    fn log(&self) {
        let segment = &self.settings.name;
        match (self.news.has_moved, self.is_joined()) {
            (true, true) => tracing::info!(segment, "joined a segment"),
            (true, false) => tracing::info!(segment, reason = self.reason(), "left a segment"),
            _ => {}
        }
        if self.news.has_elected {
            let ours = self.vrfs().filter(|vrf| self.is_df(*vrf)).count();
            tracing::info!(
                segment,
                "elected: this PE is the DF in {ours} of {} VRFs and bridges",
                self.outcomes.len()
            );
        }
    }

    /// What has happened to it, as of the last [`Event::Segment`](crate::Event::Segment).
    pub fn events(&self) -> impl Iterator<Item = Event> {
        let News { has_moved, has_elected } = self.news;
        let moved = has_moved.then(|| match (self.is_joined(), self.reason()) {
            (true, _) => "joined".into(),
            (false, Some(reason)) => format!("left: {reason}"),
            (false, None) => "left".into(),
        });
        let elected = has_elected.then(|| self.forwarders_in_words());
        let news = [(EventKind::Segment, moved), (EventKind::Df, elected)];
        news.into_iter().filter_map(|(kind, message)| {
            let name = &self.settings.name;
            let event = Event::new(kind, name, message?);
            Some(Event { segment: Some(name.clone()), esi: self.esi(), ..event })
        })
    }

    fn forwarders_in_words(&self) -> String {
        let mut wins = BTreeMap::<_, usize>::new();
        self.outcomes.values().for_each(|outcome| *wins.entry(outcome.df).or_default() += 1);
        let words = wins.iter().map(|(df, count)| {
            let df = if *df == self.own.address { "this PE".into() } else { df.to_string() };
            if wins.len() == 1 { df } else { format!("{df} in {count}") }
        });
        let of = if wins.len() == 1 { "" } else { " of the VRFs and bridges" };
        format!("the DF is {}{of}", words.collect::<Vec<_>>().join(", "))
    }

    /// Why it does not forward.
    pub fn reason(&self) -> Option<&'static str> {
        let is_idle = self.stands_by() || self.vrfs().all(|vrf| self.is_blocked(vrf));
        Some(match (self.hold, self.readiness) {
            _ if self.departure.is_some() => "this PE is drained",
            (Some(Hold::AwaitingRoutes), _) => "this PE is waiting for its routes",
            (Some(Hold::CoreDown), _) => {
                "this PE is cut off from the core: every core interface is down"
            }
            (Some(Hold::SessionsLost), _) => {
                "this PE is cut off from the core: every BGP session is down"
            }
            (_, Readiness::NoCarrier) => "its link has no carrier",
            (_, Readiness::NoPartner) => "its link has no LACP partner",
            (_, Readiness::CeUnreachable) => "no route other than EVPN's reaches its CE",
            _ if self.esi_clashes => "another segment has the ESI that its LACP partner gives",
            _ if self.is_joined() && is_idle && self.outcomes.is_empty() => {
                "the DF election is waiting for other PEs"
            }
            _ if self.is_joined() && is_idle => "another PE is the DF",
            (_, Readiness::Ready) => "its link is coming up",
            (_, Readiness::Forwarding) => return None,
        })
    }
}

fn attachment(config: &Config, attachment: &Attachment) -> String {
    let list = |items: Vec<String>| items.join(",");
    match attachment {
        Attachment::Link(link) => config.links[link.index()].name.clone(),
        Attachment::Vlans(link, vlans) => {
            let runs = vlans.chunk_by(|a, b| a.get() + 1 == b.get()).map(|run| match run {
                [first, .., last] => format!("{}-{}", first.get(), last.get()),
                _ => run[0].get().to_string(),
            });
            format!("{} vlan {}", config.links[link.index()].name, list(runs.collect()))
        }
        Attachment::Ce { vrf, addresses } => {
            format!(
                "ce {} in {}",
                list(addresses.iter().map(ToString::to_string).collect()),
                config.vrfs[vrf.index()].name
            )
        }
    }
}
