//! The TRex profiles and the Pktgen script, played through a router with the shipped configurations.

use std::collections::BTreeSet;
use std::fs;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::process::{Command, Output};
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::thread;
use std::time::Duration;

use plait_bgp::{Attributes, EsiLabel, ExtendedCommunity, Nlri, TunnelType};
use plait_lab::peers::Scripted;
use plait_lab::tshark::Capture;
use plait_lab::{Lab, Link, Plait, require};
use plait_net::{Esi, Mac, Rd};

const PLAIT: &str = env!("CARGO_BIN_EXE_plait");
const PERF: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/perf");
const PYTHON: &str = concat!(env!("CARGO_TARGET_TMPDIR"), "/../venv/bin/python");
const LUA: &str = "lua5.4";

const FLOWS: usize = 120;
const ACCESS: usize = 0;
const CORE: usize = 1;
const TESTER_MACS: [&str; 2] = ["02:00:00:00:01:02", "02:00:00:00:02:02"];

#[derive(Clone, Copy, PartialEq)]
enum Tunnel {
    Vxlan,
    MplsUdp,
}

#[derive(Clone, Copy, PartialEq)]
enum Ip {
    V4 = 4,
    V6 = 6,
}

impl Tunnel {
    fn name(self) -> &'static str {
        if self == Self::Vxlan { "vxlan" } else { "mpls-udp" }
    }

    fn config(self) -> String {
        format!("{PERF}/configs/{}.toml", self.name())
    }
}

impl Ip {
    fn pick<T>(self, v4: T, v6: T) -> T {
        if self == Self::V4 { v4 } else { v6 }
    }

    fn remote_pes(self) -> [&'static str; 2] {
        self.pick(["198.19.0.1", "198.19.0.2"], ["2001:2:0:2::1", "2001:2:0:2::2"])
    }

    /// The hosts that a port's flows go to.
    fn destinations(self, port: usize) -> BTreeSet<IpAddr> {
        let v4 = Ipv4Addr::new(10, [0, 128][port], 0, 0).to_bits();
        let v6 = Ipv6Addr::new(0x2001, 0xdb8, [2, 1][port], 0, 0, 0, 0, 0).to_bits();
        let host = |nth: u32| {
            self.pick(Ipv4Addr::from(v4 + nth).into(), Ipv6Addr::from(v6 + u128::from(nth)).into())
        };
        (0..FLOWS as u32).map(host).collect()
    }
}

/// A router, and a tester that answers nothing.
struct Testbed {
    tunnel: Tunnel,
    underlay: Ip,
    /// By the tester's port, which is the near end.
    links: [Link; 2],
    _injector: Scripted,
    plait: Plait,
    lab: Lab,
}

impl Testbed {
    fn new(program: &str, tunnel: Tunnel, underlay: Ip) -> Option<Self> {
        let lab = Lab::for_test(&[program, "tshark"])?;
        let (tester, pe) = (lab.node("tester"), lab.node("pe"));
        let links = ["eth0", "eth1"].map(|name| lab.link(&tester, name, &pe, name).mtu(1600));
        for link in &links {
            link.near.silence();
        }
        let config = (fs::read_to_string(tunnel.config()).unwrap())
            .replace("0000:3b:00.", "linux:eth")
            .replace("cores = \"2-3\"", "");
        let plait = Plait::start(&pe, PLAIT, &config);
        let injector = Scripted::connect(&pe, 65000, "198.19.0.254", "127.0.0.1");
        for (number, pe) in (1..).zip(underlay.remote_pes()) {
            announce(&injector, tunnel, number, pe);
        }
        plait.wait_until_shown("routes", |shown| {
            let routes = shown["routes"].as_array().unwrap().iter();
            routes.filter(|route| route["next_hops"][1].is_object()).count() == 2 * FLOWS
        });
        Some(Self { tunnel, underlay, links, _injector: injector, plait, lab })
    }

    /// The first frames that a TRex profile sends from a port.
    fn trex(&self, profile: &str, port: usize, count: usize, tunables: &str) -> Vec<Vec<u8>> {
        let path = self.lab.directory().join("profile.pcap");
        let options = format!("--port {port} --count {count} {tunables}");
        stdout(to_pcap(profile, path.to_str().unwrap(), &options));
        let pcap = fs::read(path).unwrap();
        let (mut rest, mut frames) = (&pcap[24..], Vec::new());
        while let Some((&[.., a, b, c, d], after)) = rest.split_first_chunk::<16>() {
            let frame;
            (frame, rest) = after.split_at(u32::from_le_bytes([a, b, c, d]) as usize);
            frames.push(frame.to_vec());
        }
        frames
    }

    /// Sends each announcement from a port once a second, until the result is dropped. Returns when
    /// the router has as many neighbours there.
    fn keep_resolved(&self, port: usize, announcements: Vec<Vec<u8>>) -> Sender<()> {
        let (wire, count) = (self.links[port].near.wire(), announcements.len());
        let (running, stop) = mpsc::channel();
        thread::spawn(move || {
            while stop.recv_timeout(Duration::from_secs(1)) == Err(RecvTimeoutError::Timeout) {
                announcements.iter().for_each(|frame| wire.send(frame));
            }
        });
        self.plait.wait_until_shown("neighbors", |shown| {
            shown.to_string().matches(TESTER_MACS[port]).count() == count
        });
        running
    }

    /// Sends frames from a port. Checks that each arrives at the other, and that all hosts get one.
    /// Returns the sizes of the tenant's frames.
    fn play(&self, port: usize, ip: Ip, frames: &[Vec<u8>]) -> Vec<usize> {
        let [sender, mut witness, mut receiver] =
            [port, port, 1 - port].map(|port| self.links[port].near.wire());
        let ports = [20000_u16.to_be_bytes(); 2].concat();
        for frame in frames {
            sender.send(frame);
            receiver.expect("the packet", |frame| frame.windows(4).any(|bytes| bytes == ports));
        }
        let (sent, received) = (Capture::of(&mut witness), Capture::of(&mut receiver));
        let (access, core) = if port == ACCESS { (&sent, &received) } else { (&received, &sent) };
        self.check_tunnels(core, port, frames.len());
        let mut faults = core.faults();
        // The configurations turn the outer checksum over IPv6 off.
        faults.retain(|fault| self.underlay == Ip::V4 || fault[2] != "Illegal checksum value (0)");
        faults.extend(access.faults());
        assert!(faults.is_empty(), "tshark finds faults: {faults:?}");

        let next_hop = TESTER_MACS[1 - port];
        let filter = format!("eth.dst == {next_hop} && udp.dstport == 20000");
        let rows = received.fields(&filter, &[ip.pick("ip.dst", "ipv6.dst")]);
        let innermost = |row: &Vec<String>| row[0].rsplit(',').next().unwrap().parse().unwrap();
        assert_eq!(rows.iter().map(innermost).collect::<BTreeSet<_>>(), ip.destinations(port));
        let lengths = access.fields("udp && !vxlan && !mpls", &["frame.len"]);
        assert_eq!((rows.len(), lengths.len()), (frames.len(), frames.len()));
        lengths.iter().map(|row| row[0].parse::<usize>().unwrap() + 4).collect()
    }

    /// The flows differ in their source port, and those that the router sends go to both PEs.
    fn check_tunnels(&self, core: &Capture, port: usize, count: usize) {
        let service = if self.tunnel == Tunnel::Vxlan { "vxlan.vni" } else { "mpls.label" };
        let fields = ["udp.srcport", self.underlay.pick("ip.dst", "ipv6.dst")];
        let rows = core.fields(&format!("{service} == 100 && udp.srcport >= 49152"), &fields);
        assert_eq!(rows.len(), count);
        let outermost = |column: usize| -> BTreeSet<_> {
            rows.iter().map(|row| row[column].split(',').next().unwrap()).collect()
        };
        assert!(outermost(0).len() > FLOWS * 9 / 10, "few source ports: {:?}", outermost(0));
        if port == ACCESS {
            assert_eq!(outermost(1), self.underlay.remote_pes().into());
        }
    }
}

/// A PE's routes for a segment, and for each remote host behind it.
fn announce(session: &Scripted, tunnel: Tunnel, number: u8, pe: &str) {
    let (kind, label) = match tunnel {
        Tunnel::Vxlan => (TunnelType::VXLAN, 100),
        Tunnel::MplsUdp => (TunnelType::MPLS_UDP, 100 << 4),
    };
    let communities = [
        ExtendedCommunity::RouteTarget("65000:100".parse().unwrap()),
        ExtendedCommunity::Encapsulation(kind),
        ExtendedCommunity::RoutersMac(Mac([2, 0, 198, 19, 0, number])),
        ExtendedCommunity::EsiLabel(EsiLabel { flags: 0, label: 0 }),
    ];
    let rd = Rd::from_address(Ipv4Addr::new(198, 19, 0, number), 1);
    let esi = Esi([0, 0, 0, 0, 0, 0, 0, 0, 0, 1]);
    let per_es = Nlri::AutoDiscovery { rd, esi, tag: Nlri::MAX_ET, label: 0 };
    let hosts = [Ip::V4, Ip::V6].into_iter().flat_map(|ip| ip.destinations(ACCESS));
    let route =
        |host: IpAddr| Nlri::Prefix { rd, esi, tag: 0, prefix: host.into(), gateway: None, label };
    let attributes = Attributes::local(pe.parse().unwrap(), communities);
    session.announce(&attributes, hosts.map(route).chain([per_es]));
}

fn to_pcap(profile: &str, output: &str, options: &str) -> Output {
    let mut command = Command::new(PYTHON);
    command.current_dir(format!("{PERF}/trex")).args(["-B", "to_pcap.py", profile, output]);
    command.args(options.split_whitespace()).output().unwrap()
}

fn pktgen(settings: &[(&str, &str)]) -> Output {
    let mut command = Command::new(LUA);
    command.current_dir(format!("{PERF}/pktgen")).args(["stand_in.lua", "load.lua"]);
    command.envs(settings.iter().copied()).output().unwrap()
}

#[track_caller]
fn stdout(output: Output) -> String {
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

#[track_caller]
fn assert_refused(output: Output, words: &str) {
    let complaint = String::from_utf8_lossy(&output.stderr);
    assert!(!output.status.success() && complaint.contains(words), "{complaint}");
}

/// Both directions and both IP versions of the tenant, one at 64 bytes and the other as IMIX.
fn trex_loads(tunnel: Tunnel, underlay: Ip) {
    let Some(testbed) = Testbed::new(PYTHON, tunnel, underlay) else { return };
    let _announcing = [ACCESS, CORE]
        .map(|port| testbed.keep_resolved(port, testbed.trex("neighbors.py", port, 2, "")));
    for (port, ip) in [(ACCESS, Ip::V4), (ACCESS, Ip::V6), (CORE, Ip::V4), (CORE, Ip::V6)] {
        let smallest = ip.pick(64, 66);
        let (size, expected) = match ip == underlay {
            true => ("64", vec![(smallest, FLOWS)]),
            false => ("imix", vec![(smallest, 140), (570, 80), (1500, 20)]),
        };
        let (name, outer, inner) = (tunnel.name(), underlay as u8, ip as u8);
        let tunables = format!(
            "--tunnel {name} --underlay {outer} --ip {inner} --size {size} --flows {FLOWS}"
        );
        let count = expected.iter().map(|(_, count)| count).sum();
        let sizes = testbed.play(port, ip, &testbed.trex("load.py", port, count, &tunables));
        for (size, count) in expected {
            assert_eq!(sizes.iter().filter(|it| **it == size).count(), count, "{tunables}");
        }
    }
}

#[test]
fn trex_loads_vxlan_over_ipv4() {
    trex_loads(Tunnel::Vxlan, Ip::V4);
}

#[test]
fn trex_loads_vxlan_over_ipv6() {
    trex_loads(Tunnel::Vxlan, Ip::V6);
}

#[test]
fn trex_loads_mpls_in_udp_over_ipv4() {
    trex_loads(Tunnel::MplsUdp, Ip::V4);
}

#[test]
fn trex_loads_mpls_in_udp_over_ipv6() {
    trex_loads(Tunnel::MplsUdp, Ip::V6);
}

#[test]
fn the_trex_profile_refuses_bad_tunables() {
    if !require(PYTHON) {
        return;
    }
    for (tunable, words) in [
        ("--flows 0", "from 1 to 8388608"),
        ("--flows 8388609", "from 1 to 8388608"),
        ("--size 63", "imix, or a size"),
        ("--tunnel gre", "invalid choice"),
    ] {
        let options = format!("--port 0 --count 1 {tunable}");
        assert_refused(to_pcap("load.py", "/dev/null", &options), words);
    }
}

/// The frames that the stand-in reports for a port.
fn frames_in(report: &str, port: usize) -> Vec<Vec<u8>> {
    let prefix = format!("frame {port} ");
    let bytes = |hex: &str| {
        (0..hex.len())
            .step_by(2)
            .map(|at| u8::from_str_radix(&hex[at..at + 2], 16).unwrap())
            .collect()
    };
    report.lines().filter_map(|line| line.strip_prefix(&prefix)).map(bytes).collect()
}

#[test]
fn pktgen_announces_either_port_and_its_range_is_encapsulated() {
    let Some(testbed) = Testbed::new(LUA, Tunnel::Vxlan, Ip::V4) else { return };
    let report = stdout(pktgen(&[("PLAIT_FLOWS", &FLOWS.to_string()), ("PLAIT_SIZE", "1518")]));
    let _gateway = testbed.keep_resolved(CORE, frames_in(&report, CORE)[..1].to_vec());
    assert_eq!(testbed.play(ACCESS, Ip::V4, &frames_in(&report, ACCESS)), [1518; FLOWS]);

    let report = stdout(pktgen(&[("PLAIT_DIRECTION", "decap")]));
    let _ce = testbed.keep_resolved(ACCESS, frames_in(&report, ACCESS)[..1].to_vec());
    assert!(report.contains("replay 1"));
}

#[test]
fn pktgen_replays_what_it_cannot_build_and_refuses_bad_settings() {
    if !require(LUA) {
        return;
    }
    let settings = [("PLAIT_PACKETS", "pcap"), ("PLAIT_NEIGHBORS", "pcap"), ("PLAIT_SECONDS", "5")];
    let report = stdout(pktgen(&settings));
    assert_eq!(["replay 0", "replay 1", "frame"].map(|it| report.matches(it).count()), [1, 9, 0]);

    assert_refused(pktgen(&[("PLAIT_FLOWS", "32769")]), "from 1 to 32768");
    assert_refused(pktgen(&[("PLAIT_SIZE", "64.5")]), "a whole number");
    let range_in_a_tunnel = [("PLAIT_DIRECTION", "decap"), ("PLAIT_PACKETS", "range")];
    assert_refused(pktgen(&range_in_a_tunnel), "must be pcap");
}

#[test]
fn the_configurations_are_valid_as_shipped() {
    for tunnel in [Tunnel::Vxlan, Tunnel::MplsUdp] {
        stdout(Command::new(PLAIT).args(["check", &tunnel.config()]).output().unwrap());
    }
}
