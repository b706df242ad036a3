//! A router whose forwarding tables are full.

use std::sync::Arc;
use std::time::Instant;

use plait_api::{Row, Topic};
use plait_config::Config;
use plait_engine::{Engine, PortFacts, Readings, setup};
use plait_net::{Mac, PortId};

const CONFIG: &str = "
    router = { id = '192.0.2.1', asn = 65000 }
    port.core.device = 'linux:eth0'
    interface.core0 = { port = 'core', addresses = '192.0.2.1/24' }
    route = [{ prefix = '10.1.0.0/24', via = ['192.0.2.2', '192.0.2.3'] }]
";

/// How much a router leaves out, if so many groups are taken before it starts.
fn left_out(taken: usize) -> u64 {
    let config = Arc::new(Config::parse("pe.toml", CONFIG.as_bytes()).unwrap());
    let (mac, now) = (Mac([2, 0, 0, 0, 0, 1]), Instant::now());
    let port = PortFacts {
        mac,
        udp_checksum_offload: false,
        unfinished_checksums: false,
        takes_chains: false,
    };
    let (mut writer, _) = plait_dataplane::tables(setup(&config, &[port]), 0).unwrap();
    for _ in 0..taken {
        writer.add_group(None).unwrap();
    }
    let mut engine = Engine::new(config, writer, &[mac], now);
    engine.set_carrier(now, PortId(0), true);
    assert!((0..100).any(|_| !engine.step(now)), "it does not come to rest");
    let (rows, _) = engine.report(now, &Topic::Counters.into(), None, Readings::default);
    let count = rows.into_iter().find_map(|row| match row {
        Row::Counters(it) if it.name == "table-full" => Some(it.value),
        _ => None,
    });
    count.unwrap()
}

#[test]
fn what_a_full_table_refuses_is_counted() {
    assert_eq!(left_out(0), 0);
    assert!(left_out(262_144) > 0);
}
