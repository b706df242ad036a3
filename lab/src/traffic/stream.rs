//! Numbered UDP packets that flow while the story goes on.

use std::io;
use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use nix::sys::socket::{setsockopt, sockopt};

use super::{FlowReport, Report, bind, unspecified_like};
use crate::must::{Must, lock, parse_address};
use crate::wait::poll;
use crate::{Node, PATIENCE, uninterrupted, wait_until};

/// A packet that takes longer than this is lost.
const FLIGHT_TIME: Duration = Duration::from_millis(500);
/// Unless nothing of its flow has overtaken it: then the machine may be standing still.
const STANDSTILL: Duration = Duration::from_secs(2);
/// How long the receiver listens for stragglers at the end.
const QUIET: Duration = Duration::from_millis(50);
const NUMBER_LEN: usize = size_of::<usize>();
const MOST_PACKETS: usize = 10_000_000;

/// A stream that has not started yet.
#[derive(Clone)]
#[must_use]
pub struct StreamPlan {
    from: Node,
    to: Node,
    source: IpAddr,
    destination: IpAddr,
    flows: usize,
    rate: u32,
    payload: usize,
    count: usize,
    duration: Duration,
}

impl StreamPlan {
    /// How many flows, each with a source port of its own; 16 by default.
    pub fn flows(self, flows: usize) -> Self {
        Self { flows, ..self }
    }

    /// Packets a second over all flows; 1000 by default.
    pub fn rate(self, rate: u32) -> Self {
        Self { rate, ..self }
    }

    /// Bytes after the UDP header, at least 8; 64 by default.
    pub fn payload(self, payload: usize) -> Self {
        Self { payload, ..self }
    }

    /// The source address; by default the sender's kernel picks one.
    #[track_caller]
    pub fn source(self, address: &str) -> Self {
        Self { source: parse_address(address), ..self }
    }

    /// Ends the stream after this many packets, ten million at most.
    pub fn count(self, count: usize) -> Self {
        Self { count: count.min(MOST_PACKETS), ..self }
    }

    /// Ends the stream after this long; five minutes by default.
    pub fn duration(self, duration: Duration) -> Self {
        Self { duration, ..self }
    }

    /// Starts sending in the background.
    #[track_caller]
    pub fn start(self) -> Stream {
        assert!(self.flows > 0 && self.rate > 0, "a stream needs a flow and a rate");
        assert!(self.payload >= NUMBER_LEN, "the payload must hold the packet's number");
        let what = format!("stream from {} to {}", self.from.name(), self.destination);
        let (receiver, target) = self.to.enter(|| listen(self.destination)).must(&what);
        let senders = self.from.enter(|| self.senders()).must(&what);
        let shared = Arc::new(Shared {
            sent: AtomicUsize::new(0),
            stop_sending: AtomicBool::new(false),
            stop_receiving: AtomicBool::new(false),
            arrivals: Mutex::new(Arrivals { seen: Vec::new(), duplicates: vec![0; self.flows] }),
            plan: self,
        });
        let (sending, receiving) = (Arc::clone(&shared), Arc::clone(&shared));
        Stream {
            receiver: Some(thread::spawn(move || receiving.receive(&receiver))),
            sender: Some(thread::spawn(move || sending.send(&senders, target))),
            reported: 0,
            shared,
        }
    }

    fn senders(&self) -> io::Result<Vec<UdpSocket>> {
        let open = |_| {
            let socket = bind(self.source, UdpSocket::bind)?;
            socket.set_nonblocking(true).map(|()| socket)
        };
        (0..self.flows).map(open).collect()
    }

    fn packet(&self, number: usize) -> Vec<u8> {
        number.to_be_bytes().into_iter().cycle().take(self.payload).collect()
    }
}

fn listen(address: IpAddr) -> io::Result<(UdpSocket, SocketAddr)> {
    let socket = bind(address, UdpSocket::bind)?;
    // A busy machine must not look like a lossy network.
    setsockopt(&socket, sockopt::RcvBufForce, &(32 << 20))?;
    socket.set_read_timeout(Some(QUIET))?;
    socket.local_addr().map(|local| (socket, local))
}

/// Packet `n` belongs to flow `n % flows`.
struct Shared {
    plan: StreamPlan,
    sent: AtomicUsize,
    stop_sending: AtomicBool,
    stop_receiving: AtomicBool,
    arrivals: Mutex<Arrivals>,
}

struct Arrivals {
    /// By packet number.
    seen: Vec<bool>,
    /// By flow, since the last report.
    duplicates: Vec<usize>,
}

impl Arrivals {
    fn has(&self, number: usize) -> bool {
        self.seen.get(number) == Some(&true)
    }
}

impl Shared {
    fn sent(&self) -> usize {
        self.sent.load(Ordering::SeqCst)
    }

    fn send(&self, sockets: &[UdpSocket], target: SocketAddr) {
        let start = Instant::now();
        for (number, socket) in (0..self.plan.count).zip(sockets.iter().cycle()) {
            let due = Duration::from_secs(number as u64) / self.plan.rate;
            thread::sleep(due.saturating_sub(start.elapsed()));
            if self.stop_sending.load(Ordering::SeqCst) || start.elapsed() > self.plan.duration {
                return;
            }
            self.sent.store(number + 1, Ordering::SeqCst);
            // A packet without a route is lost like any other.
            let _ = socket.send_to(&self.plan.packet(number), target);
        }
    }

    fn receive(&self, socket: &UdpSocket) {
        let mut buffer = vec![0; self.plan.payload + 1];
        let mut deadline = None;
        // A forwarding loop could feed us for ever.
        while deadline.is_none_or(|deadline| Instant::now() < deadline) {
            if self.stop_receiving.load(Ordering::SeqCst) {
                deadline.get_or_insert_with(|| Instant::now() + FLIGHT_TIME);
            }
            match uninterrupted(|| socket.recv(&mut buffer)) {
                Ok(len) => self.note(&buffer[..len]),
                Err(_) if deadline.is_some() => return,
                Err(_) => {}
            }
        }
    }

    /// A damaged packet counts as lost.
    fn note(&self, packet: &[u8]) {
        let Some(number) = packet.first_chunk().copied().map(usize::from_be_bytes) else { return };
        if number >= self.sent() || packet != self.plan.packet(number) {
            return;
        }
        let mut arrivals = lock(&self.arrivals);
        if arrivals.seen.len() <= number {
            arrivals.seen.resize(number + 1, false);
        }
        if std::mem::replace(&mut arrivals.seen[number], true) {
            arrivals.duplicates[number % self.plan.flows] += 1;
        }
    }
}

/// A running stream. Each report covers the packets since the one before.
pub struct Stream {
    shared: Arc<Shared>,
    sender: Option<JoinHandle<()>>,
    receiver: Option<JoinHandle<()>>,
    reported: usize,
}

impl Stream {
    /// Plans a stream to an IPv4 or IPv6 address that `to` owns.
    #[track_caller]
    pub fn between(from: &Node, to: &Node, address: &str) -> StreamPlan {
        let destination = parse_address(address);
        StreamPlan {
            from: from.clone(),
            to: to.clone(),
            source: unspecified_like(destination),
            destination,
            flows: 16,
            rate: 1000,
            payload: 64,
            count: MOST_PACKETS,
            duration: Duration::from_secs(300),
        }
    }

    /// Waits until each flow has delivered a packet that was sent after this call.
    #[track_caller]
    pub fn wait_until_every_flow_delivers(&self) {
        let (first, plan) = (self.shared.sent(), &self.shared.plan);
        let what = format!("every flow from {} reaches {}", plan.from.name(), plan.destination);
        wait_until(&what, PATIENCE, || {
            let arrivals = lock(&self.shared.arrivals);
            (first..first + plan.flows).all(|start| {
                (start..arrivals.seen.len()).step_by(plan.flows).any(|number| arrivals.has(number))
            })
        });
    }

    /// Waits until every flow delivers, and leaves all before that out of the next report.
    #[track_caller]
    pub fn warm_up(&mut self) {
        self.wait_until_every_flow_delivers();
        self.report_until(self.shared.sent());
    }

    /// Waits until this many more packets have been sent.
    #[track_caller]
    pub fn wait_for_packets(&self, count: usize) {
        let goal = self.shared.sent() + count;
        let timeout = PATIENCE + Duration::from_secs(count as u64) / self.shared.plan.rate;
        wait_until("the stream sends its packets", timeout, || self.shared.sent() >= goal);
    }

    /// Reports on the packets sent so far, and keeps sending.
    pub fn report(&mut self) -> Report {
        let end = self.shared.sent();
        self.await_flight(end);
        self.report_until(end)
    }

    /// Waits for the stream's own end, at its count or duration, and reports.
    pub fn finish(mut self) -> Report {
        join(&mut self.sender);
        self.stop()
    }

    /// Ends the stream now, and reports.
    pub fn stop(mut self) -> Report {
        self.stop_sending();
        let end = self.shared.sent();
        self.await_flight(end);
        self.stop_receiving();
        self.report_until(end)
    }

    fn stop_sending(&mut self) {
        self.shared.stop_sending.store(true, Ordering::SeqCst);
        join(&mut self.sender);
    }

    fn stop_receiving(&mut self) {
        self.shared.stop_receiving.store(true, Ordering::SeqCst);
        join(&mut self.receiver);
    }

    fn await_flight(&self, end: usize) {
        poll(FLIGHT_TIME, || {
            let arrivals = lock(&self.shared.arrivals);
            (self.reported..end).all(|number| arrivals.has(number)).then_some(())
        });
        poll(STANDSTILL, || {
            let (arrivals, flows) = (lock(&self.shared.arrivals), self.shared.plan.flows);
            let is_settled =
                |number| (number..arrivals.seen.len()).step_by(flows).any(|it| arrivals.has(it));
            (self.reported.max(end.saturating_sub(flows))..end).all(is_settled).then_some(())
        });
    }

    fn report_until(&mut self, end: usize) -> Report {
        let StreamPlan { flows, rate, .. } = self.shared.plan;
        let mut arrivals = lock(&self.shared.arrivals);
        let mut arrived = vec![Vec::new(); flows];
        for number in std::mem::replace(&mut self.reported, end)..end {
            arrived[number % flows].push(arrivals.has(number));
        }
        let interval = Duration::from_secs(flows as u64) / rate;
        let duplicates = std::mem::replace(&mut arrivals.duplicates, vec![0; flows]);
        let flows = arrived.iter().zip(duplicates);
        Report::new(
            flows.map(|(arrived, extra)| FlowReport::new(arrived, extra, interval)).collect(),
        )
    }
}

impl Drop for Stream {
    fn drop(&mut self) {
        self.stop_sending();
        self.stop_receiving();
    }
}

fn join(thread: &mut Option<JoinHandle<()>>) {
    let _ = thread.take().map(JoinHandle::join);
}
