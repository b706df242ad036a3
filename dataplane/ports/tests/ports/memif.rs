//! A `memif:` port, with a client that makes mistakes.

use std::io::ErrorKind;
use std::path::Path;

use nix::sys::memfd::{MFdFlags, memfd_create};
use plait_ports::{Ports, open};

use crate::memif_client::*;
use crate::support::*;

const NEXT: u16 = 1;
const DATA: u32 = 4096;

fn with_port(test: impl FnOnce(&mut Ports, &Path)) {
    isolated(|| {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("socket");
        let memif = port(&format!("memif:{}", path.display()), 1500);
        test(&mut open(&settings(1, [memif])).unwrap(), &path);
    });
}

fn frames(ports: &mut Ports) -> Vec<Vec<u8>> {
    poll(&mut ports.workers[0]).iter().map(|packet| packet.data().to_vec()).collect()
}

#[test]
fn a_bad_descriptor_costs_only_its_own_frame() {
    with_port(|ports, path| {
        let (client, good) = (Client::connect(path), (0, 0, 2, DATA));
        client.write(DATA, b"abcdef");
        client.write(SIZE - 2, b"yz");
        let bad: [&[Slot]; 7] = [
            &[(0, 1, 2, DATA)],
            &[(0, 0, 3, SIZE - 2)],
            &[(0, 0, 2, u32::MAX)],
            &[(0, 0, u32::MAX, DATA)],
            &[(0, 0, 2049, DATA)],
            &[(NEXT, 0, 2048, DATA), (0, 0, 1, DATA)],
            &[(NEXT, 9, 2, DATA), (NEXT, 0, 2, DATA), good],
        ];
        for (errors, slots) in (1..).zip(bad) {
            let chain = [(NEXT, 0, 3, DATA + 3), (0, 0, 2, SIZE - 2)];
            client.offer(TO_SERVER, &[&[good], slots, &chain].concat());
            assert_eq!(frames(ports), [&b"ab"[..], b"defyz"]);
            assert_eq!(ports.ports[0].stats().unwrap().rx_errors, errors);
        }
        client.offer(TO_SERVER, &[(NEXT, 0, 2, DATA); 16]);
        assert!(frames(ports).is_empty());
        client.set_head(TO_SERVER, client.tail(TO_SERVER) + 17);
        assert!(frames(ports).is_empty());
        client.offer(TO_SERVER, &[good]);
        assert_eq!(frames(ports), [b"ab"]);

        drop(client);
        wait_until("the link falls", || !ports.ports[0].link().unwrap().up);
        let stats = ports.ports[0].stats().unwrap();
        assert_eq!((stats.rx_packets, stats.rx_errors, ports.pools[0].in_use()), (15, 8, 0));
    });
}

#[test]
fn frames_are_sent_only_into_sound_buffers_that_hold_them() {
    with_port(|ports, path| {
        let (client, worker) = (Client::connect(path), &mut ports.workers[0]);
        let mut packets =
            [&b"ab"[..], b"lost", b"cdefg", b"waits"].map(|it| packet(worker, it)).into();
        assert_eq!(worker.tx[0].send(&mut packets), 0);
        assert!(client.interrupt.read().is_err());

        let buffer = |nth: u32| (NEXT, 0, 3, DATA + 4 * nth);
        client.offer(TO_CLIENT, &[buffer(0), (0, 0, 9, SIZE - 8), buffer(1), buffer(2), buffer(3)]);
        assert_eq!((worker.tx[0].send(&mut packets), client.tail(TO_CLIENT)), (3, 4));
        let filled = [0, 1, 2, 3, 4].map(|slot| client.filled(TO_CLIENT, slot));
        assert_eq!(filled, [(0, 2), (0, 0), (NEXT, 3), (0, 2), (NEXT, 3)]);
        assert_eq!((&client.read(DATA), client.read(SIZE - 8)), (b"ab\0\0cde\0fg\0\0", [0; 8]));
        assert_eq!(client.interrupt.read(), Ok(1));

        // From here on the client polls.
        client.write(TO_CLIENT + 4, &[1]);
        client.offer(TO_CLIENT, &[buffer(3), buffer(4)]);
        assert_eq!((worker.tx[0].send(&mut packets), &client.read(DATA + 12)), (1, b"wai\0ts"));
        assert!(client.interrupt.read().is_err());
        let stats = ports.ports[0].stats().unwrap();
        assert_eq!((stats.tx_packets, stats.tx_errors, ports.pools[0].in_use()), (3, 1, 0));
    });
}

#[test]
fn the_slots_numbers_wrap_round() {
    with_port(|ports, path| {
        let client = Client::connect(path);
        client.offer(TO_SERVER, &[(0, 0, 2, DATA); 16]);
        for round in 1..5200_u16 {
            let head = round.wrapping_mul(13);
            client.write(DATA, &round.to_le_bytes());
            client.set_head(TO_SERVER, head);
            let mut packets = poll(&mut ports.workers[0]);
            client.offer(TO_CLIENT, &[(0, 0, 2, DATA + 2); 13]);
            assert_eq!(ports.workers[0].tx[0].send(&mut packets), 13);
            assert_eq!([client.tail(TO_SERVER), client.tail(TO_CLIENT)], [head; 2]);
            assert_eq!(client.read(DATA + 2), round.to_le_bytes());
        }
    });
}

#[test]
fn a_bad_handshake_is_refused_with_its_reason() {
    type Mistake = fn(&Client) -> Result<u16, String>;
    fn begin(client: &Client) -> &Client {
        assert_eq!([client.init(0), client.add_region(0, SIZE.into())], [Ok(ACK), Ok(ACK)]);
        client
    }
    let mistakes: [(Mistake, &str); 13] = [
        (|it| it.init(1), "id must be 0"),
        (|it| it.ask(&[&[3, 0, 0, 1]], None), "version"),
        (|it| it.ask(&[&[3, 0, 0, 2, 0, 0, 0, 0, 1]], None), "Ethernet"),
        (|it| it.ask(&[&[99, 0]], None), "unknown type"),
        (|it| it.add_region(0, SIZE.into()), "out of turn"),
        (|it| begin(it).add_region(2, SIZE.into()), "wrong index"),
        (|it| begin(it).add_region(1, u64::from(SIZE) + 1), "larger than its file"),
        (|it| begin(it).ask(&[&[4, 0, 1, 0, 1]], None), "without a file"),
        (|it| begin(it).add_ring(true, 1, TO_SERVER), "one queue"),
        (|it| begin(it).ask(&[&[6, 0]], None), "needs a ring"),
        (|it| begin(it).finish(SIZE - 256), "outside its region"),
        (|it| begin(it).finish(TO_CLIENT + 1), "not aligned"),
        (|it| begin(it).finish(DATA), "cookie"),
    ];
    with_port(|ports, path| {
        for (mistake, reason) in mistakes {
            let client = Client::call(path);
            assert_eq!(client.answer(), Ok(HELLO));
            let refusal = mistake(&client).unwrap_err();
            assert!(refusal.contains(reason), "{refusal}");
            assert!(!ports.ports[0].link().unwrap().up);
        }

        let silent = Client::call(path);
        assert_eq!(silent.answer(), Ok(HELLO));
        let _client = Client::connect(path);
        assert_eq!(silent.answer().unwrap_err(), "another client has called");
        assert_eq!(Client::call(path).answer().unwrap_err(), "another client is connected");
        assert!(ports.ports[0].link().unwrap().up);
    });
}

#[test]
fn a_client_cannot_take_its_memory_away() {
    with_port(|ports, path| {
        let mut unsealable = Client::call(path);
        unsealable.memory = memfd_create("test", MFdFlags::MFD_CLOEXEC).unwrap().into();
        unsealable.memory.set_len(SIZE.into()).unwrap();
        assert_eq!([unsealable.answer(), unsealable.init(0)], [Ok(HELLO), Ok(ACK)]);
        assert!(unsealable.add_region(0, SIZE.into()).unwrap_err().contains("allows sealing"));

        let client = Client::connect(path);
        assert_eq!(client.memory.set_len(0).unwrap_err().kind(), ErrorKind::PermissionDenied);
        assert!(poll(&mut ports.workers[0]).is_empty());
    });
}
