//! The request for a report.

use clap::{Args, ValueEnum};
use serde::{Deserialize, Deserializer, Serialize};

use crate::Filter;

/// Which report, and which of its rows.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, Args)]
#[serde(deny_unknown_fields)]
#[group(skip)]
pub struct Show {
    /// What to report on
    #[arg(default_value = "summary")]
    pub topic: Topic,
    /// Count from the router's start, whatever `clear counters` has done since
    #[arg(long)]
    #[serde(default)]
    pub since_start: bool,
    /// The rows that are wanted.
    #[command(flatten)]
    #[serde(default)]
    pub filter: Filter,
}

impl From<Topic> for Show {
    fn from(topic: Topic) -> Self {
        Self { topic, since_start: false, filter: Filter::default() }
    }
}

impl Show {
    /// Why the request makes no sense, whatever the router.
    pub fn check(&self) -> Result<(), String> {
        self.filter.check(&format!("show {}", word(&self.topic)), self.topic.filters())
    }

    /// Reads the object, or a topic by itself.
    pub(crate) fn read<'de, D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        match serde_json::Value::deserialize(input)? {
            topic @ serde_json::Value::String(_) => Topic::deserialize(topic).map(Self::from),
            object => Self::deserialize(object),
        }
        .map_err(serde::de::Error::custom)
    }
}

/// A value as it is written on the command line.
pub(crate) fn word(value: &impl ValueEnum) -> String {
    value.to_possible_value().map(|it| it.get_name().to_owned()).unwrap_or_default()
}

/// What a report is about.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub enum Topic {
    /// The router at a glance.
    Summary,
    /// BGP sessions, and ARP and ND entries.
    Neighbors,
    /// BGP sessions alone.
    Sessions,
    /// ARP and ND entries alone.
    #[value(alias = "arp", alias = "nd")]
    Hosts,
    /// BGP routes, ours and our neighbours'.
    Bgp,
    /// BFD sessions.
    Bfd,
    /// The underlay and the VRFs.
    Vrfs,
    /// The routing tables, with the reason for what is unresolved.
    Routes,
    /// The addresses through which routes resolve.
    NextHops,
    /// The groups of next hops that prefixes and MACs share.
    Groups,
    /// Tunnels to other PEs, and their uplinks.
    Tunnels,
    /// Ethernet Segments: ours, and those of other PEs.
    Segments,
    /// Bridges, with their circuits and where they flood to.
    Bridges,
    /// The MACs in bridges, and the IP addresses that are bound to them.
    Macs,
    /// Multicast receivers, and where each group is copied to.
    Multicast,
    /// Interfaces and ports.
    Interfaces,
    /// Ports alone.
    Ports,
    /// The threads that forward packets.
    Workers,
    /// Tables and packet buffers, against their limits.
    #[value(alias = "tables", alias = "buffers")]
    Usage,
    /// Drops, punts and table sizes; only --json lists those at zero.
    Counters,
    /// Recent withdrawals, elections and flaps, with their timings.
    Events,
    /// How long failures have taken to reach the forwarding tables.
    Convergence,
    /// Whether the router is drained, and what it still carries.
    Drain,
}

impl Topic {
    /// The kinds of [`Row`](crate::Row) that its report has, in order.
    pub fn sections(self) -> &'static [&'static str] {
        match self {
            Self::Summary => &["summary"],
            Self::Neighbors => &["sessions", "hosts"],
            Self::Sessions => &["sessions"],
            Self::Hosts => &["hosts"],
            Self::Bgp => &["sessions", "paths"],
            Self::Bfd => &["bfd"],
            Self::Vrfs => &["vrfs"],
            Self::Routes => &["routes"],
            Self::NextHops => &["next_hops"],
            Self::Groups => &["groups"],
            Self::Tunnels => &["tunnels"],
            Self::Segments => &["local", "remote"],
            Self::Bridges => &["bridges"],
            Self::Macs => &["macs", "bindings"],
            Self::Multicast => &["memberships", "trees"],
            Self::Interfaces => &["interfaces", "ports"],
            Self::Ports => &["ports"],
            Self::Workers => &["workers"],
            Self::Usage => &["usage"],
            Self::Counters => &["counters"],
            Self::Events => &["events"],
            Self::Convergence => &["convergence"],
            Self::Drain => &["drain"],
        }
    }

    /// The options of [`Filter`] that it takes, with spaces between them.
    pub fn filters(self) -> &'static str {
        match self {
            Self::Neighbors => "vrf interface prefix address mac neighbor",
            Self::Sessions | Self::Bfd => "vrf interface prefix address neighbor",
            Self::Hosts => "vrf interface prefix address mac unresolved",
            Self::Bgp => "vrf prefix address mac esi neighbor pe route-type rd route-target local",
            Self::Vrfs => "vrf rd route-target",
            Self::Routes => "vrf interface prefix address esi pe source unresolved",
            Self::NextHops => "vrf interface prefix address unresolved",
            Self::Groups => "vrf bridge interface esi pe unresolved",
            Self::Tunnels => "interface pe unresolved",
            Self::Segments => "vrf bridge segment esi pe local",
            Self::Bridges => "bridge interface segment pe rd",
            Self::Macs => "bridge interface prefix address mac esi pe local duplicate",
            Self::Multicast => "vrf interface prefix address pe",
            Self::Interfaces => "vrf bridge interface port segment prefix address mac",
            Self::Ports => "port",
            Self::Events => "kind port segment esi neighbor pe",
            Self::Summary
            | Self::Workers
            | Self::Usage
            | Self::Counters
            | Self::Convergence
            | Self::Drain => "",
        }
    }
}
