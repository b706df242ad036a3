//! Traffic, route churn and flaps for half an hour, over which nothing may grow.

use std::collections::BTreeMap;
use std::net::{Ipv4Addr, Ipv6Addr};
use std::time::{Duration, Instant};
use std::{env, fs};

use plait_bgp::{Attributes, ExtendedCommunity, Nlri, TunnelType};
use plait_lab::peers::{Lag, Scripted};
use plait_lab::{Node, Plait, Stream, rows};
use plait_net::{Esi, IpNet, Mac, Rd};

use crate::failure::Failure;
use crate::observe;
use crate::topology::{FAR, NEAR, Network, Plan, REFLECTOR, vtep};

const TABLES: &str = "[evpn]\ndelayed-deletion = 1\nretention = 1\n[arp-nd]\ntimeout = 5
    [[bgp.neighbor]]\naddress = '10.255.0.254'\nasn = 65000\npassive = true";
const SEGMENTS: u32 = 10;
/// Of each IP version, on each segment.
const PREFIXES: u32 = 100;

/// What is in use: each of `show usage`, and the memory in KiB.
type Sample = BTreeMap<String, u64>;

/// Prefixes, segments, labels and attributes that no earlier round has had.
fn announce(session: &Scripted, round: u32) -> Vec<Nlri> {
    let pe: Ipv4Addr = REFLECTOR.parse().unwrap();
    let (rd, mut all) = (Rd::from_address(pe, 1), Vec::new());
    for segment in round * SEGMENTS..(round + 1) * SEGMENTS {
        let [.., high, low] = segment.to_be_bytes();
        let (esi, label) = (Esi([0, 0x99, 9, 9, 9, 9, 9, 9, high, low]), 10_000 + segment);
        let prefixes = (segment * PREFIXES..(segment + 1) * PREFIXES).flat_map(|number| {
            let v4 = Ipv4Addr::from(0x6440_0000 + number).into();
            let v6 = Ipv6Addr::from(0xfd50 << 112 | u128::from(number) << 64).into();
            [IpNet::new(v4, 32), IpNet::new(v6, 64)].map(Result::unwrap)
        });
        let routes: Vec<_> = [(u32::MAX, 0), (0, label)]
            .map(|(tag, label)| Nlri::AutoDiscovery { rd, esi, tag, label })
            .into_iter()
            .chain(prefixes.map(|prefix| Nlri::Prefix {
                rd,
                esi,
                tag: 0,
                prefix,
                gateway: None,
                label,
            }))
            .collect();
        let communities = [
            ExtendedCommunity::RouteTarget("65000:5000".parse().unwrap()),
            ExtendedCommunity::Encapsulation(TunnelType::VXLAN),
            ExtendedCommunity::RoutersMac(Mac([2, 9, 9, 9, high, low])),
        ];
        session.announce(&Attributes::local(pe.into(), communities), routes.iter().copied());
        all.extend(routes);
    }
    all
}

fn wait_for_prefixes(pe: &Plait, are_there: bool) {
    let many = u64::from(2 * SEGMENTS * PREFIXES);
    pe.wait_until_shown("counters", |shown| {
        let count = shown["tables"]["prefixes"].as_u64().unwrap();
        if are_there { count >= many } else { count < many / 10 }
    });
}

fn round(network: &mut Network, speaker: &Node, number: u32) {
    let connect = |pe| Scripted::connect(speaker, 65000, REFLECTOR, &vtep(pe));
    let sessions: Vec<_> = (0..network.pes.len()).map(connect).collect();
    let routes: Vec<_> = sessions.iter().map(|session| announce(session, number)).collect();
    network.pes.iter().for_each(|pe| wait_for_prefixes(pe, true));

    // A host that comes and goes, and packets that wait in vain for one that is not there.
    let (host, device) = (10 + (number % 200) as u8, network.near.device("red"));
    let addresses = NEAR.addresses(host);
    NEAR.add_addresses(&device, host);
    addresses.iter().for_each(|address| network.far.wait_for_ping(address));
    for (address, length) in addresses.iter().zip([24, 64]) {
        network.near.ip(&format!("address del {address}/{length} dev red"));
    }
    NEAR.addresses(250).iter().for_each(|address| assert!(!network.far.ping(address)));

    let failure = [Failure::Link, Failure::Core][number as usize % 2];
    failure.cause(network);
    failure.repair(network);
    for (session, routes) in sessions.iter().zip(routes).skip(1).filter(|_| number % 4 < 2) {
        session.withdraw(routes);
    }
    network.pes[1..].iter().filter(|_| number % 4 < 2).for_each(|pe| wait_for_prefixes(pe, false));
    drop(sessions);
    network.pes.iter().for_each(|pe| wait_for_prefixes(pe, false));
}

fn sample(pe: &Plait) -> Sample {
    // The history takes hours to fill, and would hide a leak until then.
    pe.printed("clear events");
    let status = fs::read_to_string(format!("/proc/{}/status", pe.process().id())).unwrap();
    let lines = status.lines().filter(|it| it.starts_with("RssAnon") || it.starts_with("RssShmem"));
    let memory = lines.map(|line| line.split_whitespace().nth(1).unwrap().parse::<u64>().unwrap());
    let files = fs::read_dir(format!("/proc/{}/fd", pe.process().id())).unwrap().count() as u64;
    let shown = pe.show("usage");
    (rows(&shown, "usage").iter())
        .map(|it| (it["resource"].as_str().unwrap().into(), it["used"].as_u64().unwrap()))
        .chain([("memory".into(), memory.sum()), ("files".into(), files)])
        .collect()
}

/// Compares the least of the second third with the least of the last. The first warms up.
fn growth(samples: &[Sample]) -> Vec<String> {
    let third = samples.len() / 3;
    assert!(third >= 2, "too few rounds");
    let mut grown = Vec::new();
    for name in samples[0].keys() {
        let [_, before, after] = [0, 1, 2].map(|nth| {
            let values = samples[nth * third..][..third].iter().map(|it| it[name]);
            let (least, most) = (values.clone().min().unwrap(), values.max().unwrap());
            print!("{:>20}", format!("{least}-{most}"));
            least
        });
        println!("  {name}");
        // Less than one for each round; for memory, less than 8 bytes for each route.
        let slack = if name == "memory" { 15 * third } else { third - 1 };
        grown.extend((after > before + slack as u64).then(|| name.clone()));
    }
    grown
}

#[test]
#[ignore = "takes half an hour; `make soak` runs it"]
fn nothing_grows() {
    let minutes = env::var("SOAK_MINUTES").map_or(30, |it| it.parse().unwrap());
    let length = Duration::from_secs(60 * minutes);
    let Some(lab) = observe::lab(&[]) else { return };
    let plan = Plan { tables: TABLES, ..Plan::new("all-active", Lag::LacpFast) };
    let mut network = Network::build(&lab, plan);
    let speaker = network.core.add_node("speaker").near;
    speaker.address(&format!("{REFLECTOR}/24"));
    let Network { near, far, .. } = &network;
    let toward = NEAR.addresses(2).map(|address| Stream::between(far, near, &address));
    let from = FAR.addresses(2).map(|address| Stream::between(near, far, &address));
    let start = |plan: plait_lab::StreamPlan| plan.flows(32).rate(250).duration(2 * length).start();
    let streams: Vec<_> = toward.into_iter().chain(from).map(start).collect();

    let (end, mut samples) = (Instant::now() + length, [vec![], vec![], vec![]]);
    for number in (0..).take_while(|_| Instant::now() < end) {
        round(&mut network, speaker.node(), number);
        streams.iter().for_each(Stream::wait_until_every_flow_delivers);
        samples.iter_mut().zip(&network.pes).for_each(|(all, pe)| all.push(sample(pe)));
    }
    let grown: Vec<_> = (1..)
        .zip(&samples)
        .flat_map(|(pe, samples)| {
            println!("PE {pe}, in each third of {} rounds:", samples.len());
            growth(samples)
        })
        .collect();
    for report in streams.into_iter().map(Stream::stop) {
        println!("{} packets sent, {} lost in the flaps", report.sent, report.lost);
        assert_eq!(report.duplicated, 0);
    }
    assert_eq!(grown, [""; 0]);
}
