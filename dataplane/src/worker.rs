//! The worker threads: each is pinned to a CPU, and runs its own queues to completion.

mod tapped;

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, mpsc};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};
use std::{hint, io};

use core_affinity::CoreId;
use plait_net::PortId;
use plait_ports::{Lcore, Mbuf, Pool, Sleeper, Waker, WorkerPorts};

use crate::exchange::Injected;
use crate::handover::policers;
use crate::police::{Payer, Policers};
use crate::{
    BURST, Class, Counters, Doorbell, DropReason, Exchange, Generation, Handover, Heartbeat,
    InstructionSet, Pipeline, Purpose, TableReader, Taps, Watched,
};

/// The most bursts in a row from one queue.
const TURN: usize = 4;
/// How long a worker that may sleep goes on polling after its last packet.
const SPIN: Duration = Duration::from_micros(20);
/// The longest sleep with a port that cannot wake a worker.
const LONGEST_NAP: Duration = Duration::from_millis(1);
/// A worker that is never idle reads the clock once in so many rounds of its queues.
const LAP: u32 = 64;

/// What takes a worker out of its loop.
#[derive(Default)]
struct Summons {
    is_due: AtomicBool,
    /// Without one, it is to stop.
    order: Mutex<Option<(Handover, Generation, mpsc::Sender<Handover>)>>,
}

impl Summons {
    fn order(&self) -> MutexGuard<'_, Option<(Handover, Generation, mpsc::Sender<Handover>)>> {
        self.order.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// The running workers. Dropping this stops them.
pub struct Workers {
    /// The rings to and from them.
    pub exchange: Arc<Exchange<Mbuf>>,
    /// Each one's counters.
    pub counters: Vec<Arc<Counters>>,
    /// The traces and captures that they serve.
    pub taps: Arc<Taps>,
    /// Each one's CPU, and the port of each of its receive queues.
    pub places: Vec<(usize, Vec<PortId>)>,
    summonses: Vec<Arc<Summons>>,
    wakers: Vec<Waker>,
    heartbeats: Vec<Heartbeat>,
    threads: Vec<JoinHandle<()>>,
}

impl Workers {
    /// Starts a worker for each set of queues. The doorbells wake the control thread and the
    /// kernel thread.
    pub fn start(
        ports: Vec<WorkerPorts>,
        tables: Vec<TableReader>,
        may_sleep: bool,
        control: Doorbell,
        kernel: Doorbell,
    ) -> io::Result<Self> {
        let sleeper = |ports: &WorkerPorts| {
            may_sleep.then(|| Sleeper::new(ports.rx.iter().map(|(_, queue)| queue))).transpose()
        };
        let sleepers = ports.iter().map(sleeper).collect::<io::Result<Vec<_>>>()?;
        let wakers: Vec<Waker> = sleepers.iter().flatten().map(Sleeper::waker).collect();
        let first = wakers.first().cloned();
        let exchange = Arc::new(Exchange::new(
            control,
            kernel,
            Box::new(move || first.iter().for_each(Waker::wake)),
        ));
        let mut workers = Self {
            exchange,
            counters: Vec::new(),
            taps: Arc::default(),
            places: Vec::new(),
            summonses: Vec::new(),
            wakers,
            heartbeats: Vec::new(),
            threads: Vec::new(),
        };
        for ((ports, tables), sleeper) in ports.into_iter().zip(tables).zip(sleepers) {
            workers.spawn(ports, tables, sleeper)?;
        }
        Ok(workers)
    }

    /// The workers, for a watchdog.
    pub fn watched(&self) -> impl Iterator<Item = Watched> {
        self.threads.iter().zip(&self.heartbeats).enumerate().map(|(nth, (thread, heartbeat))| {
            let waker = self.wakers.get(nth).cloned();
            Watched {
                name: thread.thread().name().unwrap_or_default().into(),
                heartbeat: heartbeat.clone(),
                wake: Box::new(move || waker.iter().for_each(Waker::wake)),
            }
        })
    }

    /// Has each worker go on with new tables after its present burst. What they had comes back by the
    /// channel, which must have closed before the next call.
    pub fn switch(
        &mut self,
        handovers: Vec<Handover>,
        generation: Generation,
    ) -> mpsc::Receiver<Handover> {
        let (back, left_over) = mpsc::channel();
        for ((handover, counters), summons) in
            handovers.into_iter().zip(&mut self.counters).zip(&self.summonses)
        {
            // The worker copies them again. Until then, they must not seem to have fallen to zero.
            handover.counters.copy(counters, &handover.ids);
            *counters = handover.counters.clone();
            let mut order = summons.order();
            *order = Some((handover, generation, back.clone()));
            summons.is_due.store(true, Ordering::Relaxed);
        }
        self.wakers.iter().for_each(Waker::wake);
        left_over
    }

    fn spawn(
        &mut self,
        ports: WorkerPorts,
        mut tables: TableReader,
        sleeper: Option<Sleeper>,
    ) -> io::Result<()> {
        let (exchange, injects) = (self.exchange.clone(), self.threads.is_empty());
        let taps = self.taps.clone();
        let summons = self.summonses.push_mut(Arc::default()).clone();
        let heartbeat = self.heartbeats.push_mut(Heartbeat::default()).clone();
        self.places.push((ports.cpu, ports.rx.iter().map(|(port, _)| *port).collect()));
        let (report, started) = mpsc::sync_channel(1);
        let thread =
            thread::Builder::new().name(format!("worker-{}", ports.cpu)).spawn(move || {
                // Pinned first, so that all its memory comes from its own NUMA node.
                let _lcore = match pin(ports.cpu) {
                    Ok(lcore) => lcore,
                    Err(error) => return report.send(Err(error)).unwrap_or(()),
                };
                let (policers, generation) = (policers(&mut tables), Generation::default());
                let pipeline = Pipeline::new(tables, ports.pool, InstructionSet::detect());
                let counters = pipeline.counters().clone();
                report.send(Ok(counters.clone())).ok();
                Worker { ports, pipeline, counters, policers, exchange, taps, generation, injects }
                    .run(sleeper, &summons, &heartbeat);
            })?;
        self.threads.push(thread);
        self.counters.push(started.recv().map_err(io::Error::other)??);
        Ok(())
    }
}

impl Drop for Workers {
    fn drop(&mut self) {
        for summons in &self.summonses {
            let mut order = summons.order();
            *order = None;
            summons.is_due.store(true, Ordering::Relaxed);
        }
        self.wakers.iter().for_each(Waker::wake);
        for thread in self.threads.drain(..) {
            thread.join().ok();
        }
    }
}

fn pin(cpu: usize) -> io::Result<Lcore> {
    if !core_affinity::set_for_current(CoreId { id: cpu }) {
        return Err(io::Error::other(format!("cannot pin a worker to CPU {cpu}")));
    }
    Lcore::register().map_err(io::Error::other)
}

struct Worker {
    ports: WorkerPorts,
    pipeline: Pipeline<Pool>,
    counters: Arc<Counters>,
    policers: Policers,
    exchange: Arc<Exchange<Mbuf>>,
    taps: Arc<Taps>,
    generation: Generation,
    /// One worker sends all injected packets, which keeps them in order.
    injects: bool,
}

impl Worker {
    fn run(mut self, mut sleeper: Option<Sleeper>, summons: &Summons, heartbeat: &Heartbeat) {
        let mut bursts = [(); 2].map(|()| Vec::with_capacity(BURST));
        let mut idle_since = None;
        // The rounds that have found packets since the clock was read.
        let (mut read_at, mut rounds) = (Instant::now(), 0);
        while !summons.is_due.load(Ordering::Relaxed) || self.obey(summons) {
            heartbeat.beat();
            let was_busy = self.poll(&mut bursts);
            rounds += u32::from(was_busy);
            if was_busy && rounds < LAP {
                continue;
            }
            let now = Instant::now();
            if std::mem::take(&mut rounds) > 0 {
                self.counters.busy_nanoseconds.add((now - read_at).as_nanos() as usize);
                idle_since = None;
            }
            read_at = now;
            match (was_busy, &mut sleeper) {
                (true, _) => {}
                (false, Some(sleeper)) => {
                    rest(sleeper, now - *idle_since.get_or_insert(now));
                    read_at = Instant::now();
                }
                (false, None) => hint::spin_loop(),
            }
        }
    }

    /// Returns whether to go on.
    #[cold]
    fn obey(&mut self, summons: &Summons) -> bool {
        let mut order = summons.order();
        summons.is_due.store(false, Ordering::Relaxed);
        let Some((mut handover, generation, back)) = order.take() else { return false };
        self.pipeline.switch(&mut handover);
        std::mem::swap(&mut self.policers, &mut handover.policers);
        (self.counters, self.generation) = (self.pipeline.counters().clone(), generation);
        back.send(handover).ok();
        true
    }

    /// Serves every queue once. Returns whether there was a packet.
    fn poll(&mut self, bursts: &mut [Vec<Mbuf>; 2]) -> bool {
        let mut was_busy = false;
        for queue in 0..self.ports.rx.len() {
            was_busy |= self.serve(queue, bursts);
        }
        if self.injects {
            let injections =
                std::iter::from_fn(|| self.exchange.next_injection(self.generation)).take(BURST);
            if injections.map(|Injected(packet, how)| self.pipeline.inject(packet, how)).count() > 0
            {
                if self.taps.are_on() {
                    self.capture_output(&self.taps.all());
                }
                self.flush(false);
                was_busy = true;
            }
        }
        was_busy
    }

    /// Takes bursts from a queue while they are full, up to a turn. Returns whether there was one.
    fn serve(&mut self, queue: usize, bursts: &mut [Vec<Mbuf>; 2]) -> bool {
        let port = self.ports.rx[queue].0;
        let mut bursts_taken = 0;
        loop {
            bursts_taken += 1;
            let mut count = self.take(queue, &mut bursts[0]);
            match count {
                0 if bursts_taken == 1 => return false,
                0 => {}
                _ if self.taps.are_on() => {
                    self.serve_tapped(port, &mut bursts[0]);
                    break;
                }
                BURST if self.pipeline.prefers_two() => {
                    count = self.take(queue, &mut bursts[1]);
                    bursts_taken += 1;
                    self.pipeline.receive_two(port, bursts);
                }
                _ => self.pipeline.receive(port, &mut bursts[0]),
            }
            let goes_on = count == BURST && bursts_taken < TURN;
            self.flush(goes_on);
            if !goes_on {
                break;
            }
        }
        true
    }

    fn take(&mut self, queue: usize, burst: &mut Vec<Mbuf>) -> usize {
        let count = self.ports.rx[queue].1.receive(burst, BURST);
        if count > 0 {
            self.counters.bursts[count].add(1);
        }
        count
    }

    fn flush(&mut self, more_follow: bool) {
        let output = self.pipeline.output();
        for (packets, queue) in output.queues.iter_mut().zip(&mut self.ports.tx) {
            if more_follow && queue.prefers_more_than(packets.len()) {
                continue;
            }
            while !packets.is_empty() {
                if queue.send(packets) == 0 {
                    self.counters.drops[DropReason::TxFull as usize].add(packets.len());
                    Mbuf::free_bulk(packets);
                }
            }
        }
        if !output.punts.is_empty() || !output.sightings.is_empty() {
            self.punt();
        }
    }

    fn punt(&mut self) {
        let now = Instant::now();
        let mut filled = [false; Class::ALL.len()];
        let mut count = |class: Class, is_queued: bool| {
            let counts =
                if is_queued { &self.counters.punted } else { &self.counters.punts_dropped };
            counts[class as usize].add(1);
            filled[class as usize] |= is_queued;
        };
        let (output, policers) = (self.pipeline.output(), &mut self.policers);
        let mut admit =
            |payer, class| policers.admit(now, payer, class, self.exchange.is_crowded(class));
        for sighting in output.sightings.drain(..) {
            let is_admitted = admit(Payer::Table(sighting.mac_vrf), Class::Learn);
            count(Class::Learn, is_admitted && self.exchange.report(self.generation, sighting));
        }
        for punt in output.punts.drain(..) {
            let class = punt.purpose.class();
            let payer = match punt.purpose {
                Purpose::Lacp(port) => Payer::Port(port),
                _ => Payer::Table(punt.arrival.vrf),
            };
            count(class, admit(payer, class) && self.exchange.punt(self.generation, punt));
        }
        Class::ALL
            .into_iter()
            .filter(|class| filled[*class as usize])
            .for_each(|class| self.exchange.announce(class));
    }
}

/// Naps grow with the idle time, so that a short pause in the traffic adds little delay.
fn rest(sleeper: &mut Sleeper, idle: Duration) {
    if idle < SPIN {
        hint::spin_loop();
    } else if sleeper.all_pollable() {
        sleeper.sleep(Duration::from_secs(1));
    } else {
        sleeper.sleep((idle / 4).min(LONGEST_NAP));
    }
}
