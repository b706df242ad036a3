//! BFD against a peer that the test plays, with packets laid out by hand from RFC 5880 4.1.

use std::net::IpAddr;
use std::time::{Duration, Instant};

use etherparse::{NetSlice, PacketBuilder, SlicedPacket, TransportSlice};
use plait_config::Bfd;
use plait_link::Ignored;
use plait_link::bfd::{Event, Key, Sessions, Settings, State, Way};
use plait_net::{InterfaceId, VrfId};

const LINK: InterfaceId = InterfaceId(3);
const VRF: VrfId = VrfId(1);
const ADMIN_DOWN: u8 = 0x00;
const DOWN: u8 = 0x40;
const INIT: u8 = 0x80;
const UP: u8 = 0xc0;
const POLL: u8 = 0x20;
const FINAL: u8 = 0x10;
const INDEPENDENT: u8 = 0x08;
const DEMAND: u8 = 0x02;

fn ms(count: u64) -> Duration {
    Duration::from_millis(count)
}

/// We ask for 100 ms and 3; the peer sends every 200 ms, takes a packet every 50, and asks for 4.
struct Rig {
    sessions: Sessions,
    key: Key,
    local: IpAddr,
    now: Instant,
    overflowed_at: Option<Instant>,
    /// Each with its time.
    sent: Vec<(Instant, Vec<u8>)>,
    news: Vec<Event>,
}

impl Rig {
    fn new(is_ipv6: bool, is_multi_hop: bool) -> Self {
        let addresses =
            if is_ipv6 { ["2001:db8::1", "2001:db8::2"] } else { ["192.0.2.1", "192.0.2.2"] };
        let [local, remote] = addresses.map(|text| text.parse().unwrap());
        let key = Key {
            vrf: VRF,
            remote,
            way: if is_multi_hop { Way::From(local) } else { Way::Link(LINK) },
        };
        let (mut sessions, now) = (Sessions::new(1), Instant::now());
        sessions.add(
            now,
            key,
            Settings { local, timers: Bfd { interval: ms(100), multiplier: 3 } },
        );
        let mut rig = Self {
            sessions,
            key,
            local,
            now,
            overflowed_at: None,
            sent: Vec::new(),
            news: Vec::new(),
        };
        rig.collect();
        rig
    }

    fn up() -> Self {
        let mut rig = Self::new(false, false);
        rig.say(INIT).unwrap();
        rig.say(UP | FINAL).unwrap();
        rig.news.clear();
        rig
    }

    fn port(&self) -> u16 {
        if self.key.way == Way::Link(LINK) { 3784 } else { 4784 }
    }

    fn collect(&mut self) {
        while let Some(event) = self.sessions.poll() {
            let Event::Send(_, bytes) = event else {
                self.news.push(event);
                continue;
            };
            let packet = SlicedPacket::from_ip(&bytes).unwrap();
            let Some(TransportSlice::Udp(udp)) = packet.transport else { panic!("not UDP") };
            let (header, payload) = (udp.to_header(), udp.payload());
            let (ttl, checksum) = match packet.net.unwrap() {
                NetSlice::Ipv4(ip) => (
                    ip.header().ttl(),
                    header.calc_checksum_ipv4(&ip.header().to_header(), payload),
                ),
                NetSlice::Ipv6(ip) => (
                    ip.header().hop_limit(),
                    header.calc_checksum_ipv6(&ip.header().to_header(), payload),
                ),
                NetSlice::Arp(_) => panic!("not IP"),
            };
            assert_eq!(
                (ttl, checksum, header.destination_port),
                (255, Ok(header.checksum), self.port())
            );
            assert!(header.source_port >= 49152);
            self.sent.push((self.now, payload.to_vec()));
        }
    }

    fn last(&self) -> &[u8] {
        &self.sent.last().unwrap().1
    }

    fn control(&self, state_and_flags: u8) -> Vec<u8> {
        let intervals = [200_000_u32, 50_000, 0].map(u32::to_be_bytes);
        [
            &[0x20, state_and_flags, 4, 24],
            &[0, 0, 0, 9],
            &self.last()[4..8],
            intervals.as_flattened(),
        ]
        .concat()
    }

    fn say(&mut self, state_and_flags: u8) -> Result<(), Ignored> {
        self.deliver(&self.control(state_and_flags), 255, Some(LINK))
    }

    fn deliver(
        &mut self,
        payload: &[u8],
        ttl: u8,
        link: Option<InterfaceId>,
    ) -> Result<(), Ignored> {
        let ip = match (self.key.remote, self.local) {
            (IpAddr::V4(from), IpAddr::V4(to)) => {
                PacketBuilder::ipv4(from.octets(), to.octets(), ttl)
            }
            (IpAddr::V6(from), IpAddr::V6(to)) => {
                PacketBuilder::ipv6(from.octets(), to.octets(), ttl)
            }
            _ => unreachable!(),
        };
        let mut bytes = Vec::new();
        ip.udp(50_000, self.port()).write(&mut bytes, payload).unwrap();
        let outcome = self.sessions.receive(self.now, VRF, link, &bytes);
        self.collect();
        outcome
    }

    fn wait(&mut self, time: Duration) {
        let end = self.now + time;
        while let Some(deadline) = self.sessions.next_deadline().filter(|at| *at <= end) {
            self.now = deadline;
            self.sessions.tick(deadline, |_| self.overflowed_at);
            self.collect();
        }
        self.now = end;
    }

    fn state(&self) -> State {
        self.sessions.iter(self.now).next().unwrap().1.state
    }

    fn gaps(&self) -> impl Iterator<Item = u128> {
        self.sent.windows(2).map(|pair| (pair[1].0 - pair[0].0).as_millis())
    }
}

#[test]
fn a_session_comes_up_slowly_and_polls_for_its_faster_rate() {
    for (is_ipv6, is_multi_hop) in [(false, false), (true, false), (false, true), (true, true)] {
        let mut rig = Rig::new(is_ipv6, is_multi_hop);
        assert_eq!(rig.last()[..4], [0x20, DOWN, 3, 24]);
        assert_eq!(
            rig.last()[8..],
            [0, 0, 0, 0, 0, 0x0f, 0x42, 0x40, 0, 1, 0x86, 0xa0, 0, 0, 0, 0]
        );
        rig.wait(ms(10_000));
        assert!(rig.sent.len() > 9 && rig.gaps().all(|gap| (750..=1000).contains(&gap)));
        rig.say(DOWN).unwrap();
        assert_eq!((rig.last()[1], &rig.last()[8..12]), (INIT, &[0, 0, 0, 9][..]));
        rig.say(UP).unwrap();
        assert_eq!((rig.last()[1], &rig.last()[12..16]), (UP | POLL, &[0, 1, 0x86, 0xa0][..]));
        rig.say(UP | POLL).unwrap();
        assert_eq!(rig.last()[1], UP | FINAL);
        rig.wait(ms(100));
        assert_eq!(rig.last()[1], UP | POLL);
        rig.say(UP | FINAL).unwrap();
        rig.sent.drain(..rig.sent.len() - 1);
        rig.wait(ms(700));
        assert!(rig.sent.len() > 7 && rig.gaps().all(|gap| (75..=100).contains(&gap)));
        assert_eq!((rig.last()[1], &rig.news[..]), (UP, &[Event::Up(rig.key)][..]));
    }
}

#[test]
fn silence_for_the_peers_multiple_of_the_slower_interval_is_a_failure() {
    let mut rig = Rig::up();
    rig.say(UP | INDEPENDENT).unwrap();
    rig.wait(ms(799));
    assert_eq!(rig.state(), State::Up);
    rig.wait(ms(1));
    assert_eq!(rig.news, [Event::Failed { key: rig.key, is_independent: true }]);
    assert_eq!((&rig.last()[..2], &rig.last()[8..12]), (&[0x21, DOWN][..], &[0; 4][..]));
}

#[test]
fn the_peers_down_is_a_failure_but_its_admin_down_is_not() {
    for (state, failures) in [(DOWN, 1), (ADMIN_DOWN, 0)] {
        let mut rig = Rig::up();
        rig.say(state).unwrap();
        assert_eq!(rig.last()[..2], [0x23, DOWN]);
        rig.wait(ms(5000));
        assert_eq!(rig.news.len(), failures);
    }
    let mut rig = Rig::up();
    rig.sessions.remove(rig.key);
    rig.collect();
    assert_eq!((&rig.last()[..2], rig.sessions.next_deadline()), (&[0x27, ADMIN_DOWN][..], None));
}

#[test]
fn our_own_overflow_excuses_a_silence_for_ten_detection_times_at_most() {
    for (overload, wanted) in [(1000, 1700), (60_000, 8000)] {
        let mut rig = Rig::up();
        let start = rig.now;
        while rig.state() == State::Up {
            if rig.now < start + ms(overload) {
                rig.overflowed_at = Some(rig.now);
            }
            rig.wait(ms(100));
        }
        assert_eq!(rig.now - start, ms(wanted));
    }
}

#[test]
fn a_peer_in_demand_mode_gets_only_answers() {
    let mut rig = Rig::up();
    rig.say(UP | DEMAND).unwrap();
    let before = rig.sent.len();
    rig.wait(ms(700));
    rig.say(UP | DEMAND | POLL).unwrap();
    assert_eq!((rig.sent.len() - before, rig.last()[1]), (1, UP | FINAL));
}

#[test]
fn only_our_discriminator_lets_a_peer_change_its_address() {
    let mut rig = Rig::up();
    rig.key.remote = "192.0.2.99".parse().unwrap();
    assert_eq!(rig.say(UP | POLL), Ok(()));
    assert_eq!(rig.last()[1], UP | FINAL);
    let mut stranger = rig.control(DOWN);
    stranger[8..12].fill(0);
    assert_eq!(rig.deliver(&stranger, 255, Some(LINK)), Err(Ignored::NoSession));
}

#[test]
fn each_packet_that_must_be_discarded_changes_nothing() {
    let mut rig = Rig::up();
    let down = rig.control(DOWN);
    let edits: [(usize, &[u8], Ignored); 9] = [
        (0, &[0x40], Ignored::Malformed),
        (1, &[DOWN | 1], Ignored::Malformed),
        (1, &[DOWN | 4], Ignored::Unsupported),
        (2, &[0], Ignored::Malformed),
        (3, &[23], Ignored::Malformed),
        (3, &[25], Ignored::Malformed),
        (4, &[0; 4], Ignored::Malformed),
        (1, &[INIT, 4, 24, 0, 0, 0, 9, 0, 0, 0, 0], Ignored::Malformed),
        (8, &[0, 0, 0, 1], Ignored::NoSession),
    ];
    for (at, bytes, reason) in edits {
        let mut bad = down.clone();
        bad[at..][..bytes.len()].copy_from_slice(bytes);
        assert_eq!(rig.deliver(&bad, 255, Some(LINK)), Err(reason), "{bytes:?} at {at}");
    }
    assert_eq!(rig.deliver(&down[..23], 255, Some(LINK)), Err(Ignored::Malformed));
    assert_eq!(rig.deliver(&down, 254, Some(LINK)), Err(Ignored::BadHopLimit));
    for link in [None, Some(InterfaceId(4))] {
        assert_eq!(rig.deliver(&down, 255, link), Err(Ignored::NoSession));
    }
    assert_eq!(rig.state(), State::Up);
}

proptest::proptest! {
    #[test]
    fn any_timers_and_flags_leave_the_next_deadline_in_the_future(flags: u8, multiplier: u8, timers: [u8; 12]) {
        let mut rig = Rig::up();
        let mut control = rig.control(flags);
        control[2] = multiplier;
        control[12..].copy_from_slice(&timers);
        rig.deliver(&control, 255, Some(LINK)).ok();
        rig.overflowed_at = Some(rig.now);
        rig.wait(ms(2000));
        proptest::prop_assert!(rig.sessions.next_deadline().is_none_or(|at| at > rig.now));
    }
}
