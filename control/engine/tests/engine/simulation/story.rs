//! What befalls a fabric: storms of faults, each followed by a calm.

use std::hash::Hasher;
use std::mem::take;
use std::time::{Duration, Instant};

use fastrand::Rng;
use tracing::info;

use super::network::Network;
use super::plan::{Host, Plan, Port, pick};
use crate::harness::wires::share_of;
use crate::harness::{bgp_address, ms, seconds};

const STORMS: usize = 2;

/// Runs a seed, and returns a digest of every frame and BGP message.
pub fn live(seed: u64) -> u64 {
    let mut random = Rng::with_seed(seed);
    let plan = Plan::random(&mut random);
    let Plan { pes, reflectors, uplinks, is_underlay_ipv6, has_igp, .. } = &plan;
    info!(seed, ?pes, ?reflectors, uplinks, is_underlay_ipv6, has_igp);
    plan.tenants.iter().enumerate().for_each(|(id, tenant)| info!("t{id}: {tenant:?}"));
    plan.sites.iter().enumerate().for_each(|(id, site)| info!("site{id}: {site:?}"));

    let mut story =
        Story { network: Network::new(plan, random.fork(), Instant::now()), random, moved: vec![] };
    story.begin();
    for _ in 0..STORMS {
        story.storm();
        story.calm();
    }
    story.network.check_freed();
    story.network.wires.digest.finish()
}

struct Story {
    network: Network,
    random: Rng,
    /// The hosts that have ever moved, by position. No PE may have served their new place then.
    moved: Vec<usize>,
}

impl Story {
    fn routers(&self) -> Vec<u8> {
        [&self.network.plan.pes[..], &self.network.plan.reflectors].concat()
    }

    /// Some hosts stay silent until they are asked.
    fn begin(&mut self) {
        self.routers().into_iter().for_each(|router| self.network.start(router));
        self.network.run(seconds(pick(&mut self.random, &[1, 4, 10, 10])));
        for host in self.network.plan.hosts.clone() {
            if self.random.bool() {
                self.network.announce(host);
            }
        }
        self.network.probe_at_random(0, 8);
    }

    /// Most faults fall on one site and its PEs, so that they meet each other's convergence.
    fn storm(&mut self) {
        let sites = self.network.plan.sites.len();
        let (focus, spares_bgp) = (self.random.usize(..sites), self.random.u8(..4) == 0);
        for _ in 0..self.random.u8(4..=16) {
            let site = if self.random.u8(..3) > 0 { focus } else { self.random.usize(..sites) };
            match self.random.u8(..9) {
                0..2 => self.reconfigure(site),
                2..6 if !spares_bgp => self.strike_core(site),
                _ => self.strike_site(site),
            }
            for _ in 0..self.random.u8(..=3) {
                self.network.probe_at_random(site, 4);
                let most = pick(&mut self.random, &[2, 10, 200, 1000, 3000, 5000]);
                self.network.run(share_of(ms(most), &mut self.random));
            }
        }
    }

    /// A change reaches some PEs now, and the others later. A slow reload meets the next faults.
    fn reconfigure(&mut self, site: usize) {
        self.network.plan.edit(&mut self.random, site);
        for pe in self.network.outdated() {
            if self.random.u8(..4) > 0 {
                let most = pick(&mut self.random, &[0, 10, 500, 3000]);
                self.network.reload(pe, share_of(ms(most), &mut self.random));
            }
        }
    }

    fn strike_site(&mut self, site: usize) {
        let plan = &self.network.plan;
        let (pes, host) = (plan.sites[site].pes.clone(), self.random.usize(..plan.hosts.len()));
        let pe = pick(&mut self.random, &pes);
        match self.random.u8(..14) {
            0..5 => self.flip(pe, Port::Site(site)),
            5 => pes.into_iter().for_each(|pe| self.flip(pe, Port::Site(site))),
            6..8 => self.mend_one(),
            8 => self.slow_down(pe, ms(40)),
            9..11 => self.move_host(host, site),
            11..13 => {
                let is_drained = !self.network.outages.drained.contains(&pe);
                info!("pe{pe} is told to {}", if is_drained { "drain" } else { "undrain" });
                self.network.set_drained(pe, is_drained);
            }
            _ => {
                let (asker, version) = (plan.hosts[host], self.random.usize(..2));
                let (pe, station) = (plan.sites[asker.site].pes[0], 10 + site as u8);
                let station = if station == asker.number { 1 } else { station };
                info!("{asker} asks for station {station}");
                self.network.ask(asker, pe, station, version);
            }
        }
    }

    fn strike_core(&mut self, site: usize) {
        self.network.has_bgp_been_late = true;
        let (routers, plan) = (self.routers(), &self.network.plan);
        let pe = pick(&mut self.random, &plan.sites[site].pes);
        let router = if self.random.bool() { pe } else { pick(&mut self.random, &routers) };
        let neighbor = pick(&mut self.random, &plan.neighbors_of(router));
        let (way, uplink) =
            ([router, neighbor].map(bgp_address), self.random.usize(..plan.uplinks));
        match self.random.u8(..12) {
            0..2 => self.flip(pe, Port::Uplink(uplink)),
            2..4 => self.switch(router),
            4..7 => self.mend_one(),
            7 => {
                info!("the session of {router} and {neighbor} is reset");
                let now = self.network.now;
                self.network.with_wires(|wires, speakers| wires.reset(speakers, way, now));
            }
            8 => {
                info!("BGP from {router} to {neighbor} is cut");
                self.network.wires.cut.insert(way);
            }
            9 => self.slow_down(router, ms(500)),
            _ => self.slow_down(router, seconds(5)),
        }
    }

    fn flip(&mut self, pe: u8, port: Port) {
        let is_plugged = self.network.outages.unplugged.contains(&(pe, port));
        info!("{port} of pe{pe} is {}", if is_plugged { "plugged in" } else { "unplugged" });
        self.network.has_bgp_been_late |= matches!(port, Port::Uplink(_));
        self.network.plug(pe, port, is_plugged);
    }

    fn switch(&mut self, router: u8) {
        self.network.has_bgp_been_late = true;
        if self.network.outages.stopped.contains(&router) {
            info!("router {router} starts");
            self.network.start(router);
        } else {
            info!("router {router} loses power");
            self.network.stop(router);
        }
    }

    fn mend_one(&mut self) {
        let outages = self.network.outages.clone();
        match (self.random.choice(outages.stopped), self.random.choice(outages.unplugged)) {
            (Some(router), link) if link.is_none() || self.random.bool() => self.switch(router),
            (_, Some((pe, port))) => self.flip(pe, port),
            _ => {}
        }
    }

    fn slow_down(&mut self, router: u8, most: Duration) {
        info!("BGP to and from {router} takes up to {most:?}");
        for neighbor in self.network.plan.neighbors_of(router) {
            let ways = [[router, neighbor], [neighbor, router]].map(|it| it.map(bgp_address));
            self.network.wires.slow.extend(ways.map(|way| (way, most)));
        }
    }

    fn move_host(&mut self, position: usize, site: usize) {
        let host = self.network.plan.hosts[position];
        if host.site != site && self.network.plan.sites[site].nets.contains(&host.net) {
            info!("{host} moves to site{site}");
            self.network.plan.hosts[position].site = site;
            self.network.announce(Host { site, ..host });
            self.moved.push(position);
        }
    }

    /// BGP recovers, and every PE gets its file. Other outages stay, but for the fewest with which
    /// there is a fabric at all.
    fn calm(&mut self) {
        info!("the storm is over");
        self.network.wires.cut.clear();
        self.network.wires.slow.clear();
        while !self.is_fabric() {
            self.mend_one();
        }
        self.network.outdated().into_iter().for_each(|pe| self.network.reload(pe, ms(0)));
        self.routers().into_iter().for_each(|router| self.network.finish_reload(router));
        for time in [5, 200, 3000] {
            self.network.run(ms(time));
            self.network.probe_at_random(0, 2);
        }
        self.network.run(seconds(25));
        // Nobody can know where a host is that has moved unheard, or whose frames have come round.
        let misled = take(&mut self.network.misled);
        for (position, host) in self.network.plan.hosts.clone().into_iter().enumerate() {
            if self.moved.contains(&position) || misled.contains(&host.net) {
                self.network.announce(host);
            }
        }
        self.network.run(seconds(15));
        self.network.has_bgp_been_late = false;
        info!("all is quiet, with {:?}", self.network.outages);
        let running = self.network.pes.keys().copied();
        let comparable = Vec::from_iter(running.filter(|pe| self.network.is_comparable(*pe)));
        if let Some(pe) = self.random.choice(comparable) {
            self.network.check_from_scratch(pe);
        }
        self.network.check_delivery();
    }

    /// Whether every PE on the core can have a session.
    fn is_fabric(&self) -> bool {
        let (plan, model) = (&self.network.plan, self.network.model());
        let on_core = |routers: &[u8]| routers.iter().filter(|it| model.is_on_core(**it)).count();
        on_core(&plan.pes) >= 2 && (plan.reflectors.is_empty() || on_core(&plan.reflectors) > 0)
    }
}
