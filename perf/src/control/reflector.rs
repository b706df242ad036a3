//! A mass withdrawal that crosses a route reflector behind a million routes.
//!
//! ```text
//! sender --- reflector --- listener
//! ```

use std::net::{Ipv4Addr, SocketAddr, TcpStream};
use std::sync::mpsc::{self, Receiver, Sender};
use std::time::{Duration, Instant};

use anyhow::Context;
use plait_bgp::codec::{Item, Peering, Update};
use plait_lab::peers::Frr;
use plait_lab::{Lab, Node, PATIENCE, Plait};

use super::long_rounds;
use super::segment::{PEERING, Segment};
use super::site::connect;
use crate::inject::{Table, Updates, consecutive};
use crate::peers::{FRR_BGPD, frr_version};
use crate::report::{Goal, Measurement, Section};
use crate::suite::Suite;
use crate::workload::Workload;

const REFLECTOR: Section = Section {
    name: "reflector",
    title: "Through a route reflector, from the first of 1M routes being sent",
    unit: "ms",
    lower_is_better: true,
};
const CASES: [&str; 2] = ["the mass withdrawal behind them", "the last of the routes"];
const ROUTES: u32 = 1_000_000;
/// A peer may need minutes for the whole table.
const LONGEST: Duration = Duration::from_secs(300);

#[derive(Debug, Clone, Copy, PartialEq)]
enum Event {
    PerEs,
    MassWithdrawal,
    AllRoutes,
}

pub fn reflector(suite: &mut Suite<'_>) -> anyhow::Result<()> {
    if !CASES.iter().any(|case| suite.wants(case)) {
        return Ok(());
    }
    let table = Table { prefixes: Vec::new(), ..Segment::new(Workload::new(1))?.table };
    let prefixes = consecutive("11.0.0.0/32".parse()?, ROUTES).context("too many routes")?;
    let flood = table.announce_prefixes(&prefixes, &table.pes[1..], PEERING);
    let flood = flood.chain([table.mass_withdrawal(table.pes[0])]).into_bytes();
    let has_frr = suite.peer(&FRR_BGPD).is_some();
    let mut rows = [
        Measurement::new(REFLECTOR, CASES[0], [Goal::Times(10.0, "FRR")]),
        Measurement::new(REFLECTOR, CASES[1], []),
    ];
    for _ in 0..long_rounds(suite) {
        for subject in ["plait"].into_iter().chain(has_frr.then_some("FRR")) {
            let times = sample(suite, subject, &table, &flood)?;
            rows.iter_mut().zip(times).for_each(|(row, time)| row.add(subject, time));
        }
    }
    rows.into_iter().for_each(|row| suite.record(row));
    Ok(())
}

/// Both times count from the first write, so the withdrawal's includes the transfer of all that is
/// ahead of it.
fn sample(
    suite: &mut Suite<'_>,
    subject: &str,
    table: &Table,
    flood: &[u8],
) -> anyhow::Result<[f64; 2]> {
    let lab = Lab::new();
    let (reflector, clients) =
        (lab.node("reflector"), ["sender", "listener"].map(|it| lab.node(it)));
    for (number, client) in (0..).zip(&clients) {
        let link = lab.link(&reflector, client.name(), client, "eth0").with_offloads();
        link.near.address(&format!("{}/24", address(number, 1)));
        link.far.address(&format!("{}/24", address(number, 2)));
    }
    if subject == "FRR" {
        start_frr(suite, &reflector)
    } else {
        start_plait(suite, &reflector)
    }

    let open = |number: u8| {
        let (node, far) =
            (&clients[usize::from(number)], SocketAddr::from((address(number, 1), 179)));
        move || node.enter(|| TcpStream::connect_timeout(&far, PATIENCE))
    };
    let (events, heard) = mpsc::channel();
    let mut listener = Listener { events, prefixes: 0 };
    let sender = connect(suite.cpus, address(0, 2), open(0), |_, _| {})?;
    let _session =
        connect(suite.cpus, address(1, 2), open(1), move |body, it| listener.hear(body, it))?;
    sender.send(&table.announce(&table.pes[..1], PEERING).into_bytes())?;
    anyhow::ensure!(next(&heard)?.0 == Event::PerEs, "the A-D per ES route was not reflected");

    let start = Instant::now();
    sender.send(flood)?;
    let events = [next(&heard)?, next(&heard)?];
    let time = |wanted| {
        let (_, time) = events.iter().find(|(event, _)| *event == wanted)?;
        Some((*time - start).as_secs_f64() * 1e3)
    };
    let times = time(Event::MassWithdrawal).zip(time(Event::AllRoutes));
    Ok(times.with_context(|| format!("{subject} sent {:?}", events.map(|it| it.0)))?.into())
}

fn address(link: u8, host: u8) -> Ipv4Addr {
    Ipv4Addr::new(100, 69, link, host)
}

fn start_plait(suite: &Suite<'_>, node: &Node) {
    let config = format!(
        r#"router = {{ id = "{}", asn = 65000 }}
dataplane.control-core = {}
bgp.neighbor = [{{ range = "100.69.0.0/16", asn = 65000, reflector-client = true }}]"#,
        address(0, 1),
        suite.cpus.router
    );
    Plait::start(node, &suite.plait, &config);
}

/// It may use both CPUs, and waits for nothing before it sends.
fn start_frr(suite: &mut Suite<'_>, node: &Node) {
    let config = format!(
        "router bgp 65000
         bgp router-id {}
         no bgp default ipv4-unicast
         coalesce-time 0
         neighbor clients peer-group
         neighbor clients remote-as 65000
         neighbor clients advertisement-interval 0
         bgp listen range 100.69.0.0/16 peer-group clients
         address-family l2vpn evpn
         neighbor clients activate
         neighbor clients route-reflector-client
        ",
        address(0, 1)
    );
    Frr::daemon(node, "bgpd", &config);
    suite.note_peer(frr_version(&node.run("vtysh", &["-c", "show version"])));
}

fn next(heard: &Receiver<(Event, Instant)>) -> anyhow::Result<(Event, Instant)> {
    heard.recv_timeout(LONGEST).context("the reflector has not sent all that it should")
}

#[derive(Clone)]
struct Listener {
    events: Sender<(Event, Instant)>,
    prefixes: u32,
}

impl Listener {
    fn hear(&mut self, body: &[u8], peering: &Peering) {
        let Ok(update) = Update::decode(body, peering) else { return };
        for item in update.items() {
            let event = match item {
                Item::Announce(nlri) if nlri.is_per_es() => Some(Event::PerEs),
                Item::Withdraw(key) if key.nlri().is_per_es() => Some(Event::MassWithdrawal),
                Item::Announce(nlri) if nlri.route_type() == 5 => {
                    self.prefixes += 1;
                    (self.prefixes == ROUTES).then_some(Event::AllRoutes)
                }
                _ => None,
            };
            if let Some(event) = event {
                self.events.send((event, Instant::now())).ok();
            }
        }
    }
}
