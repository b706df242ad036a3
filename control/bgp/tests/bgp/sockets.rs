//! The transport, on loopback.

use std::future::poll_fn;
use std::io::Read;
use std::net::{IpAddr, TcpListener, TcpStream};
use std::sync::atomic::{AtomicU16, Ordering};
use std::time::{Duration, Instant};

use plait_bgp::{NeighborStatus, Speaker, State, Transport};
use plait_config::{Bgp, Neighbor, Password};

use socket2::{Socket, Type};

use crate::fixtures::*;

struct Node {
    speaker: Speaker,
    transport: Transport,
}

/// A port below the ephemeral range, which no other test in this process is given.
fn free_port() -> u16 {
    static TAKEN: AtomicU16 = AtomicU16::new(0);
    let base = 10_000 + (std::process::id() % 200) as u16 * 100;
    let ports = std::iter::repeat_with(|| base + TAKEN.fetch_add(1, Ordering::Relaxed));
    ports.take(1000).find(|port| TcpListener::bind(("0.0.0.0", *port)).is_ok()).unwrap()
}

fn bind(bgp: &Bgp) -> std::io::Result<Transport> {
    Transport::bind(bgp, Box::new(|_, domain| Socket::new(domain, Type::STREAM, None)))
}

impl Node {
    fn new(host: u8, port: u16, neighbor: Neighbor) -> Self {
        let bgp = Bgp { port, ..bgp([neighbor]) };
        let speaker = Speaker::new(&router(host, AS), &bgp, Instant::now());
        Self { speaker, transport: bind(&bgp).unwrap() }
    }

    fn status(&self) -> NeighborStatus {
        self.speaker.neighbors(Instant::now()).remove(0)
    }
}

/// Two nodes at two addresses. The second one is passive, or else both connect.
fn pair(addresses: [IpAddr; 2], keys: [Option<&str>; 2], passive: bool) -> [Node; 2] {
    let ports = [free_port(), free_port()];
    [0, 1].map(|at| {
        let peer = Neighbor {
            address: addresses[1 - at],
            port: ports[1 - at],
            source: Some(addresses[at]),
            passive: passive && at == 1,
            password: keys[at].map(|key| Password(key.into())),
            ..neighbor(0, AS)
        };
        Node::new(at as u8 + 1, ports[at], peer)
    })
}

/// Sleeps unless a socket or a timer of a speaker wakes it, so a lost wakeup fails the test.
async fn run_until(nodes: &mut [Node], done: impl Fn(&[Node]) -> bool) {
    let limit = Instant::now() + Duration::from_secs(20);
    while !done(nodes) {
        let deadline =
            nodes.iter().filter_map(|node| node.speaker.next_deadline()).fold(limit, Instant::min);
        let moved = poll_fn(|cx| {
            let polls =
                nodes.iter_mut().map(|n| n.transport.poll(cx, &mut n.speaker, Instant::now()));
            polls.min().unwrap()
        });
        tokio::time::timeout_at(deadline.into(), moved).await.ok();
        assert!(
            Instant::now() < limit,
            "{:#?}",
            nodes.iter().map(Node::status).collect::<Vec<_>>()
        );
        for node in &mut *nodes {
            node.speaker.tick(Instant::now());
            node.speaker.process(Instant::now(), usize::MAX, &mut |_| {});
        }
    }
}

fn loopbacks() -> Vec<[IpAddr; 2]> {
    let mut pairs = vec![[ip("127.0.0.2"), ip("127.0.0.3")]];
    match TcpListener::bind("[::1]:0") {
        Ok(_) => pairs.push([ip("::1"); 2]),
        Err(_) => skip("IPv6 on loopback"),
    }
    pairs
}

#[tokio::test]
async fn a_table_crosses_a_signed_session_and_shutdown_says_why() {
    for addresses in loopbacks() {
        let mut nodes = pair(addresses, [Some("secret"); 2], false);
        let shared = attributes(1);
        (0..20_000).for_each(|n| nodes[0].speaker.advertise(prefix(n), shared.clone()).unwrap());
        run_until(&mut nodes, |nodes| nodes.iter().all(|node| node.status().end_of_rib)).await;
        assert_eq!(nodes[1].status().routes_received, 20_000);

        let [Node { mut speaker, transport }, other] = nodes;
        let mut rest = [other];
        let gone = run_until(&mut rest, |nodes| nodes[0].status().routes_received == 0);
        tokio::join!(transport.shutdown(&mut speaker), gone);
        assert!(rest[0].status().last_error.unwrap().contains("the router is stopping"));
    }
}

#[tokio::test]
async fn a_wrong_or_missing_key_gets_no_answer() {
    for (addresses, key) in loopbacks().into_iter().zip([Some("wrong"), None]) {
        let mut nodes = pair(addresses, [key, Some("secret")], true);
        run_until(&mut nodes, |nodes| nodes[0].status().last_error.is_some()).await;
        assert_eq!(nodes[0].status().last_error.unwrap(), "cannot connect: no answer");
        assert_eq!(nodes[1].status().sent.total(), 0);
    }
}

#[tokio::test]
async fn a_stranger_is_closed_without_a_word() {
    let port = free_port();
    let mut node =
        Node::new(1, port, Neighbor { address: ip("127.0.0.9"), passive: true, ..neighbor(0, AS) });
    let mut stranger = TcpStream::connect(("127.0.0.1", port)).unwrap();
    poll_fn(|cx| node.transport.poll(cx, &mut node.speaker, Instant::now())).await;
    stranger.set_read_timeout(Some(Duration::from_secs(20))).unwrap();
    assert_eq!(stranger.read_to_end(&mut Vec::new()).unwrap(), 0);
    assert_eq!(node.status().state, State::Active);
}

#[tokio::test]
async fn a_port_in_use_names_the_key_but_matters_only_with_neighbors() {
    let holder = TcpListener::bind("127.0.0.1:0").unwrap();
    let mut bgp = Bgp { port: holder.local_addr().unwrap().port(), ..Bgp::default() };
    assert!(bind(&bgp).is_ok());
    bgp.neighbors.push(Neighbor { address: ip("127.0.0.9"), ..neighbor(0, AS) });
    assert!(bind(&bgp).err().unwrap().to_string().contains("`[bgp] port`"));
}
