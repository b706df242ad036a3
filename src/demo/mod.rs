//! `plait demo`: Figure 3 of the IP aliasing draft, in network namespaces.

mod guide;
mod kept;

use std::io::{self, Write};

use anyhow::ensure;
use plait_lab::{Device, Lab, Link, Node, Plait, Stream};

const PICTURE: &str = "
                 +--- PE1 ---+       PE1 alone advertises 10.1.0.0/24, with CE1's ESI.
  10.1.0.0/24 - CE1         core --- PE3 - H4
                 +--- PE2 ---+       PE2 only says that it reaches CE1.
";

const FLOWS: usize = 128;
const RATE: u32 = 2000;
const PACKETS: usize = 4000;

/// A PE's part of the configuration that all three have.
fn common(number: u8) -> String {
    let neighbor =
        |other| format!("[[bgp.neighbor]]\naddress = \"10.255.0.{other}\"\nasn = 65000\n");
    let neighbors: String = (1..=3).filter(|other| *other != number).map(neighbor).collect();
    format!(
        r#"
        [router]
        id = "10.255.0.{number}"
        asn = 65000

        [port]
        uplink.device = "linux:uplink"
        lan.device = "linux:lan"

        [interface.core0]
        port = "uplink"
        addresses = ["10.255.0.{number}/24"]
        mtu = 1600

        [vrf.red]
        vni = 5000
        route-targets = ["65000:5000"]

        {neighbors}
        [interface.red0]
        port = "lan"
        vrf = "red"
        "#
    )
}

/// PE1 or PE2, on a Layer 3 segment that is up while a static route reaches CE1.
fn attached(number: u8, subnet: &str) -> String {
    let rest = format!(
        r#"addresses = ["{subnet}.1/30"]

        [segment.ce1]
        ce = {{ vrf = "red", address = "192.0.2.1" }}

        [[route]]
        vrf = "red"
        prefix = "192.0.2.1/32"
        via = "{subnet}.2"
        "#
    );
    common(number) + &rest
}

/// It stands for what CE1 would tell PE1 over BGP.
const CE_PREFIX: &str = "[[route]]\nvrf = \"red\"\nprefix = \"10.1.0.0/24\"\nvia = \"192.0.2.1\"\n";

struct Network {
    ce: Node,
    h4: Node,
    /// CE1's ends of its links to PE1 and PE2.
    uplinks: [Device; 2],
    pes: [Plait; 3],
}

impl Network {
    fn build(lab: &Lab) -> anyhow::Result<Self> {
        let (core, ce, h4) = (lab.switch("core"), lab.node("ce1"), lab.node("h4"));
        let [pe1, pe2, pe3] = ["pe1", "pe2", "pe3"].map(|name| lab.node(name));
        for pe in [&pe1, &pe2, &pe3] {
            core.plug(pe, "uplink").mtu(1600);
        }
        let uplinks = [(&pe1, "198.51.100.2/30"), (&pe2, "203.0.113.2/30")].map(|(pe, address)| {
            let Link { near, .. } = lab.link(&ce, pe.name(), pe, "lan");
            near.address(address);
            near
        });
        ce.device("lo").address("192.0.2.1/32").address("10.1.0.1/24");
        ce.route("default nexthop via 198.51.100.1 nexthop via 203.0.113.1");
        lab.link(&h4, "eth0", &pe3, "lan").near.address("10.4.0.4/24");
        h4.route("default via 10.4.0.1");

        let binary = std::env::current_exe()?;
        let spawn = |(node, config): (Node, String)| {
            let lines = config.trim_start().lines().map(|line| format!("{}\n", line.trim_start()));
            Plait::spawn_named(&node, &binary, &lines.collect::<String>())
        };
        let pes = [
            (pe1, attached(1, "198.51.100") + CE_PREFIX),
            (pe2, attached(2, "203.0.113")),
            (pe3, common(3) + "addresses = [\"10.4.0.1/24\"]\n"),
        ]
        .map(spawn);
        pes.iter().for_each(Plait::wait_until_ready);
        Ok(Self { ce, h4, uplinks, pes })
    }

    /// Waits until PE3 sends the prefix's flows to this many PEs.
    fn wait_for_next_hops(&self, count: usize) {
        self.pes[2].wait_until_shown("routes", |shown| {
            let mut routes = shown["routes"].as_array().into_iter().flatten();
            routes.any(|route| {
                route["prefix"] == "10.1.0.0/24"
                    && route["next_hops"].as_array().map(Vec::len) == Some(count)
            })
        });
    }

    /// Prints a table's heading, and its lines about the prefix.
    fn quote(&self, out: &mut impl Write, topic: &str, heading: &str) -> io::Result<()> {
        writeln!(out, "\npe3# plait show {topic}")?;
        let shown = self.pes[2].client(&format!("show {topic}")).stdout;
        let shown = String::from_utf8_lossy(&shown);
        shown
            .lines()
            .filter(|line| line.starts_with(heading) || line.contains("10.1.0.0/24"))
            .try_for_each(|line| writeln!(out, "{line}"))
    }

    /// Sends a batch of packets after `action`, and prints where they went and how many were lost.
    fn measure(
        &self,
        out: &mut impl Write,
        stream: &mut Stream,
        phase: &str,
        action: impl FnOnce(),
    ) -> io::Result<[u64; 2]> {
        let before = self.uplinks.each_ref().map(Device::counters);
        action();
        stream.wait_for_packets(PACKETS);
        let counts = [0, 1].map(|link| (self.uplinks[link].counters() - before[link]).received);
        let [pe1, pe2] =
            counts.map(|count| 100.0 * count as f64 / counts.iter().sum::<u64>().max(1) as f64);
        let report = stream.report();
        let (sent, lost, duplicated) = (report.sent, report.lost, report.duplicated);
        writeln!(
            out,
            "{phase:<24}{pe1:>6.1}%  {pe2:>6.1}%  {sent:>6}  {lost:>4}  {duplicated:>10}"
        )?;
        Ok(counts)
    }
}

#[derive(clap::Args)]
#[group(multiple = false)]
pub struct Options {
    /// Leave the lab running, and say how to explore it
    #[arg(long)]
    keep: bool,
    /// Remove the lab that --keep has left
    #[arg(long)]
    remove: bool,
    /// Be the process that holds the lab for --keep
    #[arg(long, hide = true)]
    keeper: bool,
}

pub fn demo(options: Options) -> anyhow::Result<()> {
    ensure!(
        nix::unistd::geteuid().is_root(),
        "the demo makes network namespaces, which needs root. Run `sudo plait demo`"
    );
    match options {
        Options { keep: true, .. } => kept::keep(),
        Options { remove: true, .. } => kept::remove(),
        Options { keeper: true, .. } => kept::hold(),
        _ => {
            let lab = Lab::new();
            lab.exit_on_failure();
            tell(&lab, &mut io::stdout()).map(drop)
        }
    }
}

/// Builds the network, and tells the story.
fn tell(lab: &Lab, out: &mut impl Write) -> anyhow::Result<Network> {
    writeln!(out, "IP aliasing with three plait PEs:\n{PICTURE}\nBuilding the network...")?;
    let network = Network::build(lab)?;
    network.wait_for_next_hops(2);
    network.quote(out, "routes", "VRF")?;

    writeln!(out, "\nH4 sends {FLOWS} flows to 10.1.0.1, {RATE} packets a second.\n")?;
    let mut stream =
        Stream::between(&network.h4, &network.ce, "10.1.0.1").flows(FLOWS).rate(RATE).start();
    stream.warm_up();
    writeln!(out, "{:<24}via PE1  via PE2    sent  lost  duplicated", "")?;
    let link = &network.uplinks[0];
    let before = network.measure(out, &mut stream, "before the cut", || {})?;
    network.measure(out, &mut stream, "CE1-PE1 link is cut", || link.cut())?;
    let after =
        network.measure(out, &mut stream, "after the cut", || network.wait_for_next_hops(1))?;
    network.measure(out, &mut stream, "link is restored", || link.restore())?;
    network.wait_for_next_hops(2);
    stream.stop();

    ensure!(
        before.iter().all(|count| *count > PACKETS as u64 / 4),
        "the flows did not split over both PEs"
    );
    ensure!(after[1] > PACKETS as u64 / 2, "PE2 did not take over");
    writeln!(
        out,
        "\nPE2 carried its share of a prefix that it never advertised, and all of it while PE1's link was down."
    )?;
    Ok(network)
}
