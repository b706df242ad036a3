//! Defaults, and values that are derived from others.

mod common;

use std::fmt::Write;
use std::time::Duration;

use common::{BASE, parse};
use plait_config::{Algorithm, Attachment, Config, Hugepages, Idle, Mode, SyncTargets};
use plait_net::{LinkId, PortId, SegmentId, Vid, VrfId};

fn with(addition: &str) -> Config {
    parse(format!("{BASE}{addition}")).unwrap()
}

fn texts<T: ToString>(items: impl IntoIterator<Item = T>) -> Vec<String> {
    items.into_iter().map(|item| item.to_string()).collect()
}

#[test]
fn a_router_alone_gets_every_default() {
    let config = parse("router = { id = '10.1.2.3', asn = 1 }").unwrap();
    assert_eq!(texts(config.router.vteps()), ["10.1.2.3"]);
    assert_eq!(config.router.mac.to_string(), "02:00:0a:01:02:03");
    let (dataplane, evpn, arp_nd) = (config.dataplane, config.evpn, config.arp_nd);
    assert_eq!((dataplane.idle, dataplane.hugepages), (Idle::Sleep, Hugepages::Auto));
    assert_eq!((dataplane.vxlan_port, dataplane.udp6_zero_checksum), (4789, false));
    let timers = [evpn.delayed_deletion, evpn.retention, evpn.startup_delay, arp_nd.timeout];
    assert_eq!(timers, [3, 10, 30, 300].map(Duration::from_secs));
    assert!(evpn.core_isolation);
    assert_eq!((arp_nd.limit, arp_nd.probe_rate, config.icmp.rate), (16_384, 1000, 1000));
    let [underlay] = &config.vrfs[..] else { panic!("{:?}", config.vrfs) };
    assert_eq!((underlay.name.as_str(), underlay.service), ("underlay", None));
    assert_eq!(underlay.rd.to_string(), "10.1.2.3:0");
}

#[test]
fn durations_and_cores_have_several_spellings() {
    let spellings =
        [("2", 2000), ("0.3", 300), ("'70ms'", 70), ("'1.5 S'", 1500), ("'5m'", 300_000)];
    for (text, millis) in spellings {
        let retention = with(&format!("evpn.retention = {text}")).evpn.retention;
        assert_eq!(retention, Duration::from_millis(millis));
    }
    for (text, cores) in [("'1, 3-4'", &[1, 3, 4][..]), ("[2, 3]", &[2, 3]), ("0", &[0])] {
        assert_eq!(with(&format!("dataplane.cores = {text}")).dataplane.cores, cores);
    }
}

#[test]
fn links_are_sorted_and_ports_know_theirs() {
    let config =
        with("port.a.device = 'linux:a'\nbundle.m = { ports = ['spare', 'a'], lacp = {} }");
    assert_eq!(texts(config.links.iter().map(|link| &link.name)), ["lan", "m", "uplink"]);
    assert_eq!(config.links[1].ports, [PortId(2), PortId(0)]);
    let links: Vec<_> = config.ports.iter().map(|port| port.link).collect();
    assert_eq!(links, [1, 0, 1, 2].map(LinkId));
    let lacp = config.links[1].lacp.unwrap();
    assert_eq!((lacp.system_id, lacp.system_priority), (config.router.mac, 32_768));
    assert_eq!((lacp.key, lacp.port_number, lacp.fast), (1, 0x2030, false));
}

#[test]
fn the_default_lacp_port_number_is_not_zero_and_leaves_room() {
    for (id, number) in [("10.0.16.0", 1), ("10.0.15.255", 65_520)] {
        let text = BASE.replacen("192.0.2.3", id, 1) + "bundle.b = { ports = 'spare', lacp = {} }";
        assert_eq!(parse(text).unwrap().links[0].lacp.unwrap().port_number, number);
    }
}

#[test]
fn the_outer_tag_type_follows_the_number_of_tags() {
    for (keys, kind) in [
        ("vlan = 1", 0x8100),
        ("vlan = [1, 2]", 0x88a8),
        ("vlan = 1, vlan-protocol = '802.1AD'", 0x88a8),
        ("vlan = [1, 2], vlan-protocol = '802.1Q'", 0x8100),
    ] {
        let line = format!("interface.x = {{ port = 'spare', addresses = '10.0.0.0/31', {keys} }}");
        assert_eq!(with(&line).interfaces[2].vlan_type, kind);
    }
}

#[test]
fn subnets_may_repeat_across_vrfs_within_an_interface_and_when_link_local() {
    let config = with(
        "interface.x = { port = 'spare', addresses = ['198.51.100.1/24', '198.51.100.2/24', 'fe80::1/64'] }
         interface.y = { port = 'lan', vrf = 'underlay', addresses = ['fe80::1/64', 'fe80::2/64'] }
         route = [{ prefix = '::/0', via = ['fe80::3', 'fe80::2'], interface = 'x' }]",
    );
    assert_eq!(config.interfaces_in(VrfId::UNDERLAY).count(), 3);
    assert_eq!(texts(&config.routes[0].via), ["fe80::2", "fe80::3"]);
}

#[test]
fn default_rds_follow_the_service_and_avoid_each_other() {
    let config = with(
        "vrf.a = { vni = 64999, route-targets = '1:1' }
         vrf.b = { vni = 65000, route-targets = '1:1' }
         vrf.c = { vni = 7, rd = '192.0.2.3:59999', route-targets = '1:1' }
         vrf.d = { vni = 59999, route-targets = '1:1' }
         vrf.e = { encapsulation = 'mpls-udp', label = 5000, route-targets = '1:1' }",
    );
    let expected = [0, 5003, 5001, 59_999, 1, 5002, 5000].map(|n| format!("192.0.2.3:{n}"));
    assert_eq!(texts(config.vrfs.iter().map(|vrf| vrf.rd)), expected);
}

#[test]
fn targets_of_one_direction_add_to_those_of_both() {
    let config = with(
        "vrf.x = { vni = 1, route-targets = '9:9', import-targets = ['1:1', '9:9'], export-targets = '2:2' }",
    );
    assert_eq!(texts(&config.vrfs[2].import_targets), ["9:9", "1:1"]);
    assert_eq!(texts(&config.vrfs[2].export_targets), ["9:9", "2:2"]);
}

#[test]
fn derived_esis_have_the_layout_of_rfc_7432() {
    for (esi, expected) in [
        ("type = 1, mac = '02:aa:bb:cc:dd:ee', key = 258", "01:02:aa:bb:cc:dd:ee:01:02:00"),
        ("type = 3, discriminator = 0x010203", "03:02:00:00:00:e5:01:01:02:03"),
        ("type = 4, router-id = '10.0.0.9'", "04:0a:00:00:09:00:00:00:00:00"),
        ("type = 5, discriminator = 7", "05:00:00:fd:e8:00:00:00:07:00"),
    ] {
        let lacp = "lacp.system-id = '02:00:00:00:e5:01'";
        let config = with(&format!("segment.x = {{ port = 'lan', {lacp}, esi = {{ {esi} }} }}"));
        assert_eq!(config.segments[0].esi.unwrap().to_string(), expected);
    }
}

#[test]
fn the_mac_on_a_segment_is_a_fixed_hash_of_the_esi_or_the_lacp_system() {
    for (keys, learned, mac) in [
        ("esi = '00:11:22:33:44:55:66:77:88:99'", false, "02:86:6c:de:b8:42"),
        ("lacp = { system-id = '02:00:00:00:e5:01', key = 7 }", true, "02:29:9e:4a:0a:6f"),
    ] {
        let config = with(&format!("segment.x = {{ port = 'lan', {keys} }}"));
        assert_eq!(config.segments[0].esi.is_none(), learned);
        assert_eq!(config.interfaces[0].mac, None);
        assert_eq!(config.interfaces[1].mac.unwrap().to_string(), mac);
    }
}

#[test]
fn a_virtual_segment_takes_interfaces_by_their_outermost_tag() {
    let config = with(
        "underlay.route-targets = '1:1'
         interface.x = { port = 'lan', vlan = [21, 5], addresses = '10.0.0.1/24' }
         interface.y = { port = 'lan', vlan = [5, 21], addresses = '10.0.1.1/24' }
         segment.s = { port = 'lan', vlans = ['20-21', 10], esi.type = 5 }",
    );
    let segment = &config.segments[0];
    let vlans = [10, 20, 21].map(|id| Vid::new(id).unwrap()).to_vec();
    assert_eq!(segment.attachment, Attachment::Vlans(LinkId(0), vlans));
    assert_eq!(texts(config.interfaces_on(SegmentId(0)).map(|(_, it)| &it.name)), ["red0", "x"]);
    assert_eq!((segment.mode, segment.sync_targets), (Mode::AllActive, SyncTargets::EsImport));
    let election = segment.election;
    assert_eq!((election.algorithm, election.wait), (Algorithm::Modulo, Duration::from_secs(3)));
    assert_eq!((election.preference, election.preempt), (32_767, true));
}

#[test]
fn neighbors_inherit_timers_and_start_at_the_vtep_when_distant() {
    let neighbors = "bgp.hold-time = 9
        bgp.neighbor = [
            { address = '10.9.9.9', asn = 1, hold-time = 0 },
            { address = '192.0.2.9', asn = 1 },
            { address = '127.0.0.2', asn = 1 },
            { address = '2001:db8::9', asn = 1 },
        ]";
    let sources = |config: Config| -> Vec<_> {
        config.bgp.neighbors.iter().map(|it| texts(it.source).concat()).collect()
    };
    let config = with(neighbors);
    let [first, second, ..] = &config.bgp.neighbors[..] else { panic!() };
    assert_eq!((first.hold_time.as_secs(), second.hold_time.as_secs()), (0, 9));
    assert_eq!((first.port, first.connect_retry.as_secs(), first.max_routes), (179, 5, 8_000_000));
    assert_eq!(sources(config), ["192.0.2.3", "", "", ""]);

    let dual = BASE.replace("asn = 65000", "asn = 1, vtep = ['2001:db8::3', '10.0.0.3']");
    assert_eq!(sources(parse(dual + neighbors).unwrap()), ["10.0.0.3", "", "", "2001:db8::3"]);
    let no_underlay = format!("router = {{ id = '10.0.0.3', asn = 1 }}\n{neighbors}");
    assert_eq!(sources(parse(no_underlay).unwrap()), [""; 4]);
}

#[test]
fn thousands_of_vrfs_and_a_hundred_thousand_routes_load() {
    let mut text = BASE.to_owned();
    for n in 1..=4000 {
        let link = format!("port = 'spare'\nvlan = {n}\nvrf = 'v{n}'");
        writeln!(text, "[vrf.v{n}]\nvni = {}\nroute-targets = '1:{n}'", n + 100_000).unwrap();
        writeln!(text, "[interface.i{n}]\n{link}\naddresses = '10.0.0.1/24'").unwrap();
        let esi = format!("esi = {{ type = 5, discriminator = {n} }}");
        writeln!(text, "[segment.s{n}]\nport = 'spare'\nvlans = {n}\n{esi}").unwrap();
        for host in 0..25 {
            let rest = format!("prefix = '10.1.{host}.0/24'\nvia = '10.0.0.2'");
            writeln!(text, "[[route]]\nvrf = 'v{n}'\n{rest}").unwrap();
        }
    }
    let config = parse(text).unwrap();
    assert_eq!((config.vrfs.len(), config.routes.len()), (4002, 100_000));
    assert_eq!(config.vrfs[config.routes[99_999].vrf.index()].name, "v4000");
    for interface in config.interfaces.iter().filter(|it| it.name.starts_with('i')) {
        let segment = &config.segments[interface.segment.unwrap().index()];
        assert_eq!(segment.name[1..], interface.name[1..]);
    }
}
