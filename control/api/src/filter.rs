//! Filters, which choose rows.

use std::net::IpAddr;

use clap::{Args, ValueEnum};
use plait_net::{Esi, IpNet, Mac, Rd, RouteTarget};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::facts::Facts;
use crate::show::word;
use crate::{EventKind, Row};

/// Conditions, all of which a row must meet.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize, Args)]
#[serde(default, deny_unknown_fields)]
#[command(next_help_heading = "Filters")]
pub struct Filter {
    /// In this VRF, or in `underlay`
    #[arg(long, value_name = "NAME")]
    pub vrf: Option<String>,
    /// In this bridge, or in any of its VLANs
    #[arg(long, value_name = "NAME")]
    pub bridge: Option<String>,
    /// On or through this interface or circuit
    #[arg(long, value_name = "NAME")]
    pub interface: Option<String>,
    /// On this port or bundle
    #[arg(long, value_name = "NAME")]
    pub port: Option<String>,
    /// On this segment of ours
    #[arg(long, value_name = "NAME")]
    pub segment: Option<String>,
    /// With a prefix or an address within this prefix
    #[arg(long)]
    pub prefix: Option<IpNet>,
    /// With this address, or a prefix that covers it
    #[arg(long)]
    pub address: Option<IpAddr>,
    /// With this MAC
    #[arg(long)]
    pub mac: Option<Mac>,
    /// With this ESI
    #[arg(long)]
    pub esi: Option<Esi>,
    /// With or from this BGP or BFD neighbour
    #[arg(long, value_name = "ADDRESS")]
    pub neighbor: Option<IpAddr>,
    /// From or to the PE with this VTEP
    #[arg(long, value_name = "ADDRESS")]
    pub pe: Option<IpAddr>,
    /// EVPN routes of this type, from 1 to 8
    #[arg(long, visible_alias = "type", value_name = "TYPE")]
    pub route_type: Option<u8>,
    /// With this route distinguisher
    #[arg(long)]
    pub rd: Option<Rd>,
    /// With this route target
    #[arg(long, value_name = "TARGET")]
    pub route_target: Option<RouteTarget>,
    /// Prefixes that this source offers
    #[arg(long)]
    pub source: Option<SourceKind>,
    /// Events of this kind
    #[arg(long)]
    pub kind: Option<EventKind>,
    /// This PE's own routes, segments or MACs
    #[arg(long)]
    pub local: bool,
    /// Leading nowhere
    #[arg(long)]
    pub unresolved: bool,
    /// Held where it is, having moved too often
    #[arg(long)]
    pub duplicate: bool,
}

/// The values of [`RouteSource::kind`](crate::RouteSource::kind).
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ValueEnum)]
#[serde(rename_all = "kebab-case")]
#[expect(missing_docs, reason = "clap would give each a line of the help")]
pub enum SourceKind {
    Local,
    Connected,
    Static,
    Neighbor,
    Kernel,
    Bgp,
    Evpn,
    IpVpn,
    Withdrawn,
}

impl Filter {
    /// Whether it admits every row.
    pub fn is_empty(&self) -> bool {
        *self == Self::default()
    }

    /// The options that are given, each with its value unless it is a flag.
    pub(crate) fn options(&self) -> impl Iterator<Item = (String, Option<String>)> {
        let fields = match serde_json::to_value(self) {
            Ok(Value::Object(fields)) => fields,
            _ => Default::default(),
        };
        fields.into_iter().filter_map(|(field, value)| {
            let value = match value {
                Value::Null | Value::Bool(false) => return None,
                Value::Bool(true) => None,
                Value::String(text) => Some(text),
                number => Some(number.to_string()),
            };
            Some((field.replace('_', "-"), value))
        })
    }

    /// Refuses the options that are not among those that a command `takes`.
    pub(crate) fn check(&self, command: &str, takes: &str) -> Result<(), String> {
        let mut given = self.options().map(|(option, _)| option);
        match (given.find(|it| !takes.split(' ').any(|taken| taken == it)), self.route_type) {
            (Some(_), _) if takes.is_empty() => Err(format!("`{command}` takes no filter")),
            (Some(misfit), _) => Err(format!(
                "`{command}` has no --{misfit}. Its filters are --{}",
                takes.replace(' ', ", --")
            )),
            (None, Some(0 | 9..)) => Err("EVPN route types are from 1 to 8".into()),
            _ => Ok(()),
        }
    }

    /// Whether a row meets every condition. One without a MAC, say, meets none about MACs.
    pub fn admits(&self, row: &Row) -> bool {
        fn any<W, T>(wanted: &Option<W>, had: &[T], meets: impl Fn(&W, &T) -> bool) -> bool {
            wanted.as_ref().is_none_or(|wanted| had.iter().any(|it| meets(wanted, it)))
        }
        fn among<W: PartialEq<T>, T>(wanted: &Option<W>, had: &[T]) -> bool {
            any(wanted, had, W::eq)
        }
        if self.is_empty() {
            return true;
        }
        let facts = Facts::of(row);
        among(&self.vrf, &facts.vrfs)
            && any(&self.bridge, &facts.bridges, |wanted, name| is_of_bridge(name, wanted))
            && among(&self.interface, &facts.interfaces)
            && among(&self.port, &facts.ports)
            && among(&self.segment, &facts.segments)
            && any(&self.prefix, &facts.prefixes, |wanted, prefix| wanted.contains(prefix))
            && any(&self.address, &facts.prefixes, |wanted, prefix| prefix.contains(wanted))
            && among(&self.mac, facts.mac.as_slice())
            && among(&self.esi, &facts.esis)
            && among(&self.neighbor, facts.neighbor.as_slice())
            && among(&self.pe, &facts.pes)
            && among(&self.route_type, facts.route_type.as_slice())
            && among(&self.rd, facts.rd.as_slice())
            && among(&self.route_target, &facts.route_targets)
            && among(&self.source.as_ref().map(word), &facts.sources)
            && among(&self.kind, facts.kind.as_slice())
            && (!self.local || facts.is_local)
            && (!self.unresolved || facts.is_unresolved)
            && (!self.duplicate || facts.is_duplicate)
    }
}

/// Whether a broadcast domain is the bridge of this name, or one of its VLANs.
pub fn is_of_bridge(domain: &str, bridge: &str) -> bool {
    let vlan = domain.strip_prefix(bridge).and_then(|rest| rest.strip_prefix('.'));
    domain == bridge || vlan.is_some_and(|vlan| vlan.parse::<u16>().is_ok())
}
