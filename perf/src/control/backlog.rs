//! A mass withdrawal that has a million routes in its way, at the receiver and at the sender.

use std::fmt::Write;
use std::net::IpAddr;
use std::sync::mpsc::{self, Receiver, Sender};
use std::time::{Duration, Instant};

use anyhow::{Context, ensure};
use plait_bgp::Nlri;
use plait_bgp::codec::{Item, Peering, Update};
use plait_lab::{Device, PATIENCE};
use plait_net::{Esi, IpNet};

use super::long_rounds;
use super::segment::{PEERING, Segment, all_forwarded_at, milliseconds, now};
use super::site::Site;
use crate::inject::{Updates, consecutive};
use crate::machine::warm_free_memory;
use crate::report::{Goal, Measurement, Section};
use crate::suite::Suite;
use crate::workload::{CE, Workload};

const BACKLOG: Section = Section {
    name: "backlog",
    title: "A mass withdrawal and 1M other routes, until each is done",
    unit: "ms",
    lower_is_better: true,
};

const ROUTES: u32 = 1_000_000;
/// More than the receiver needs for their queue and their tables.
const MEMORY: usize = 256 << 20;

const RECEIVER: &str = "receiver, behind announcements";
const SENDER: [&str; 2] = ["sender, behind announcements", "sender, with its own withdrawals"];

/// The milliseconds until the mass withdrawal is done, and until the other routes are.
type Times = [f64; 2];

pub fn backlog(suite: &mut Suite<'_>) -> anyhow::Result<()> {
    let prefixes = consecutive("11.0.0.0/32".parse()?, ROUTES).context("too many routes")?;
    if suite.wants(RECEIVER) {
        let workload = Workload::new(1000);
        let (segment, config) = (Segment::new(workload)?, workload.plait_config("access", "core"));
        let sample =
            |_| receive(&Site::new(suite.cpus).with_plait(suite, &config), &segment, &prefixes);
        let samples: Vec<_> = (0..long_rounds(suite)).map(sample).collect::<Result<_, _>>()?;
        suite.record(row(RECEIVER, samples));
    }
    if SENDER.iter().any(|case| suite.wants(case)) {
        let samples = send(suite, &prefixes)?;
        for (position, case) in SENDER.into_iter().enumerate() {
            suite.record(row(case, samples.iter().map(|both| both[position])));
        }
    }
    Ok(())
}

fn row(case: &str, samples: impl IntoIterator<Item = Times>) -> Measurement {
    let mut row = Measurement::new(BACKLOG, case, [Goal::Times(10.0, "the backlog")]);
    for [withdrawal, backlog] in samples {
        row.add("the withdrawal", withdrawal);
        row.add("the backlog", backlog);
    }
    row
}

/// The reflector writes the routes and then the withdrawal. Both times count from the first
/// write, so the withdrawal's includes the transfer of all that is ahead of it.
fn receive(site: &Site, segment: &Segment, prefixes: &[IpNet]) -> anyhow::Result<Times> {
    let Segment { table, failing, survivor, .. } = segment;
    let session = site.connect(|_, _| {})?;
    session.send(&segment.announcement())?;
    let (marker, mut flows) = (segment.marker(1), segment.doomed_flows(site)?);
    flows.truncate(3);
    flows.insert(0, &marker.frame);
    let pes: [IpAddr; 1] = [*survivor];
    let last = [marker.announcement, table.mass_withdrawal(*failing)];
    let updates = table.announce_prefixes(prefixes, &pes, PEERING).chain(last).into_bytes();
    warm_free_memory(MEMORY)?;
    let times = site.probe(&flows, Duration::from_micros(500), |capture| {
        capture.wait_until("the probes flow", |pes| pes[1..].iter().all(Option::is_some))?;
        let start = now();
        session.send(&updates)?;
        capture.wait_until("all has moved", |pes| pes.iter().all(|pe| *pe == Some(*survivor)))?;
        let moved = milliseconds(start, segment.moved_at(&capture.sightings)?)?;
        Ok([moved, milliseconds(start, all_forwarded_at(&capture.sightings))?])
    })?;
    segment.check_failed_over(site)?;
    Ok(times)
}

/// The router has static routes behind one segment, and a spare segment. The spare one fails
/// while the routes are queued for a new session, and the other once they are all sent.
fn send(suite: &Suite<'_>, prefixes: &[IpNet]) -> anyhow::Result<Vec<[Times; 2]>> {
    let site = Site::new(suite.cpus);
    let spare = site.lab.link(site.core.near.node(), "spare", site.core.far.node(), "spare");
    let site = site.with_plait(suite, &sender_config(prefixes));
    let sample = |_| {
        site.wait_until_quiet()?;
        let (events, heard) = mpsc::channel();
        let mut listener = Listener { events, prefixes: 0 };
        let session = site.connect(move |body, peering| listener.hear(body, peering))?;
        ensure!(next(&heard)?.0 == Event::FirstPrefix, "a segment failed too early");
        let behind = cut(&spare.far, &heard, Event::MassWithdrawal(Workload::esi(1)), Event::All)?;
        site.wait_until_quiet()?;
        let with =
            cut(&site.access.far, &heard, Event::MassWithdrawal(Workload::esi(0)), Event::None)?;
        drop(session);
        [&spare.far, &site.access.far].into_iter().for_each(Device::restore);
        Ok([behind, with])
    };
    (0..long_rounds(suite)).map(sample).collect()
}

fn sender_config(prefixes: &[IpNet]) -> String {
    const LIST: &str = "route = [";
    let mut routes = LIST.to_owned();
    for prefix in prefixes {
        writeln!(routes, r#"{{vrf="v0",prefix="{prefix}",via="{CE}"}},"#).ok();
    }
    let config = Workload::new(0).plait_config("access", "core").replacen(LIST, &routes, 1);
    let [main, spare] = [0, 1].map(Workload::esi);
    format!(
        r#"{config}
        port.spare.device = "linux:spare"
        interface.spare0 = {{ port = "spare", vrf = "v0", addresses = "100.66.1.1/24" }}
        segment.main = {{ port = "access", esi = "{main}", df-wait = 0 }}
        segment.spare = {{ port = "spare", esi = "{spare}", df-wait = 0 }}
        evpn = {{ startup-delay = 0, core-isolation = false }}"#
    )
}

/// The times count from just before the command that takes the CE's end of a link down.
fn cut(
    device: &Device,
    heard: &Receiver<(Event, Instant)>,
    withdrawal: Event,
    backlog: Event,
) -> anyhow::Result<Times> {
    let start = Instant::now();
    device.cut();
    let events = [next(heard)?, next(heard)?];
    let time = |wanted| {
        let (_, time) = events.iter().find(|(event, _)| *event == wanted).with_context(|| {
            format!("the router sent {:?}, and not {wanted:?}", events.map(|it| it.0))
        })?;
        let elapsed =
            time.checked_duration_since(start).context("the backlog was done too soon")?;
        anyhow::Ok(elapsed.as_secs_f64() * 1e3)
    };
    Ok([time(withdrawal)?, time(backlog)?])
}

fn next(heard: &Receiver<(Event, Instant)>) -> anyhow::Result<(Event, Instant)> {
    heard.recv_timeout(PATIENCE).context("the router has not sent all that it should")
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Event {
    FirstPrefix,
    /// Every static route is announced.
    All,
    /// Every one is withdrawn again.
    None,
    MassWithdrawal(Esi),
}

/// Counts the static routes that the router sends.
#[derive(Clone)]
struct Listener {
    events: Sender<(Event, Instant)>,
    prefixes: u32,
}

impl Listener {
    fn hear(&mut self, body: &[u8], peering: &Peering) {
        let Ok(update) = Update::decode(body, peering) else { return };
        let is_static = |nlri: &Nlri| matches!(nlri, Nlri::Prefix { prefix: IpNet::V4(prefix), .. } if prefix.addr().octets()[0] == 11);
        for item in update.items() {
            let event = match item {
                Item::Announce(nlri) if is_static(&nlri) => {
                    self.prefixes += 1;
                    match self.prefixes {
                        1 => Event::FirstPrefix,
                        ROUTES => Event::All,
                        _ => continue,
                    }
                }
                Item::Withdraw(key) if is_static(key.nlri()) => {
                    self.prefixes = self.prefixes.saturating_sub(1);
                    if self.prefixes > 0 {
                        continue;
                    }
                    Event::None
                }
                Item::Withdraw(key) if key.nlri().is_per_es() => {
                    Event::MassWithdrawal(key.nlri().esi())
                }
                _ => continue,
            };
            self.events.send((event, Instant::now())).ok();
        }
    }
}
