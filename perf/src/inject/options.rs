//! The injector's command line.

use std::net::{IpAddr, Ipv4Addr};
use std::time::Duration;

use anyhow::{Context, ensure};
use clap::{ArgGroup, Args, value_parser};
use plait_net::{Esi, IpNet, Label, RouteTarget, Service, Vni, is_unicast};

use super::table::{Table, consecutive};

const MOST_PES: usize = 64;

#[derive(Args)]
#[command(group(ArgGroup::new("side").required(true).args(["connect", "listen"])))]
#[command(group(ArgGroup::new("service").required(true).args(["vni", "label"])))]
pub struct Options {
    /// Connect to the router at this address
    #[arg(long, value_name = "ADDRESS")]
    pub connect: Option<IpAddr>,
    /// Wait at this address of ours for the router to connect
    #[arg(long, value_name = "ADDRESS")]
    pub listen: Option<IpAddr>,
    /// Connect from this address [default: the kernel's choice]
    #[arg(long, value_name = "ADDRESS", conflicts_with = "listen")]
    pub local: Option<IpAddr>,
    /// The TCP port to connect to or listen at
    #[arg(long, default_value_t = 179, value_parser = value_parser!(u16).range(1..))]
    pub port: u16,
    /// Our AS
    #[arg(long, value_parser = value_parser!(u32).range(1..))]
    pub asn: u32,
    /// The router's AS [default: ours]
    #[arg(long, value_name = "ASN", value_parser = value_parser!(u32).range(1..))]
    pub peer_asn: Option<u32>,
    /// Our BGP identifier [default: our end of an IPv4 connection]
    #[arg(long, value_name = "IPV4")]
    pub id: Option<Ipv4Addr>,
    /// The VTEPs of the segment's PEs. Each advertises every prefix, and the first fails
    #[arg(long, required = true, value_delimiter = ',', value_name = "ADDRESS")]
    pes: Vec<IpAddr>,
    /// The segment
    #[arg(long, default_value = "00:00:00:00:00:00:00:00:00:01")]
    esi: Esi,
    /// Ask for VXLAN with this VNI
    #[arg(long)]
    vni: Option<u32>,
    /// Ask for MPLS in UDP with this label
    #[arg(long)]
    label: Option<u32>,
    /// One that the router imports, such as 65000:100
    #[arg(long, value_name = "TARGET")]
    route_target: RouteTarget,
    /// How many prefixes
    #[arg(long, value_name = "COUNT", default_value_t = 1000, value_parser = value_parser!(u32).range(1..=1 << 24))]
    prefixes: u32,
    /// The first prefix. The others follow it, with the same length and IP version
    #[arg(long, value_name = "PREFIX", default_value = "10.0.0.0/32")]
    start: IpNet,
    /// Withdraw this long after each announcement [default: on Enter only]
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    pub withdraw_after: Option<Duration>,
    /// Restore this long after each withdrawal [default: on Enter only]
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    pub restore_after: Option<Duration>,
}

impl Options {
    pub(super) fn table(&self) -> anyhow::Result<Table> {
        let Self { start, prefixes: count, esi, .. } = *self;
        ensure!(self.pes.len() <= MOST_PES, "--pes takes at most {MOST_PES} addresses");
        for (position, pe) in self.pes.iter().enumerate() {
            ensure!(is_unicast(*pe), "the PE {pe} is not a unicast address");
            ensure!(!self.pes[..position].contains(pe), "the PE {pe} is listed twice");
        }
        ensure!(!esi.is_reserved(), "the ESI {esi} is reserved, and names no segment");
        ensure!(
            start == start.trunc(),
            "{start} has host bits set. Did you mean {}?",
            start.trunc()
        );
        let service = match self.vni {
            Some(vni) => Vni::new(vni).map(Service::Vxlan).context("a VNI is from 1 to 16777215"),
            None => (self.label.and_then(Label::new).map(Service::MplsUdp))
                .context("a label is from 16 to 1048575"),
        }?;
        let prefixes = consecutive(start, count)
            .with_context(|| format!("there is no room for {count} prefixes from {start} on"))?;
        Ok(Table { pes: self.pes.clone(), esi, service, target: self.route_target, prefixes })
    }
}

fn seconds(text: &str) -> Result<Duration, &'static str> {
    let seconds = text.parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    seconds.ok_or("write a number of seconds, such as 10 or 0.5")
}
