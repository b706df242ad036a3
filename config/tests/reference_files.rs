//! The reference configurations, which lie beside the checkout, mean what their comments say.

use std::path::Path;

use plait_config::{Attachment, Config, Hugepages, Idle, Mode};
use plait_net::{SegmentId, VrfId};

fn read(name: &str) -> Option<String> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../shared/configs");
    if !folder.is_dir() {
        eprintln!("skipped: {} is absent", folder.display());
        return None;
    }
    Some(std::fs::read_to_string(folder.join(name)).unwrap())
}

fn parse(text: &str) -> Config {
    Config::parse("reference.toml", text.as_bytes()).unwrap()
}

fn without(text: &str, key: &str) -> String {
    text.replace(&format!("\n{key} ="), "\n#")
}

#[test]
fn the_remote_pe() {
    let Some(text) = read("remote.toml") else { return };
    let config = parse(&text);
    assert_eq!(config.router.mac.to_string(), "02:00:00:00:00:03");
    assert_eq!(parse(&without(&text, "vtep")), config);
    let [core, red] = &config.interfaces[..] else { panic!() };
    assert_eq!((core.vrf, core.mtu, red.vrf, red.mtu), (VrfId::UNDERLAY, 1600, VrfId(1), 1500));
    let port = config.links[core.link.unwrap().index()].ports[0];
    assert_eq!(config.ports[port.index()].device.linux_name(), Some("eth1"));
    assert_eq!(config.vrfs[1].service.unwrap().to_string(), "vxlan 5000");
    assert_eq!(config.bgp.neighbors[0].source, None);
}

#[test]
fn the_appliance() {
    let Some(text) = read("appliance.toml") else { return };
    let config = parse(&text);
    let dataplane = &config.dataplane;
    assert_eq!((&dataplane.cores[..], dataplane.control_core), (&[2, 3, 4, 5][..], Some(1)));
    assert_eq!((dataplane.idle, dataplane.hugepages), (Idle::Poll, Hugepages::Required));
    assert_eq!(config.ports[1].rx_descriptors, Some(2048));
    assert_eq!(config.vrfs[1].service.unwrap().to_string(), "mpls-udp 3020");
    assert_eq!(config.vrfs[1].rd.to_string(), "10.255.0.1:20");
    assert_eq!(parse(&without(&text, "rd")).vrfs[1].rd.to_string(), "10.255.0.1:3020");
    let segment = &config.segments[0];
    assert_eq!(segment.esi.unwrap().to_string(), "04:c0:00:02:01:00:00:00:00:00");
    let addresses = vec!["192.0.2.1".parse().unwrap()];
    assert_eq!(segment.attachment, Attachment::Ce { vrf: VrfId(1), addresses });
    assert_eq!(segment.weight, Some(2));
    let routes: Vec<_> = config.routes.iter().map(|route| (route.vrf.0, route.via.len())).collect();
    assert_eq!(routes, [(0, 2), (1, 1), (1, 1)]);
    assert_eq!(config.bgp.neighbors[0].source, Some(config.router.vtep));
}

#[test]
fn the_multihomed_pe_with_each_option() {
    let Some(text) = read("multihomed.toml") else { return };
    let config = parse(&text);
    assert_eq!(config.segments[0].esi.unwrap().to_string(), "00:11:22:33:44:55:66:77:00:01");
    assert_eq!((config.segments[0].mode, config.links[0].lacp), (Mode::AllActive, None));
    assert_eq!(config.interfaces[1].mac.unwrap().to_string(), "02:00:00:00:e5:01");

    let with_lacp = parse(&text.replace("# lacp", "lacp"));
    let lacp = with_lacp.links[0].lacp.unwrap();
    assert_eq!(
        (lacp.system_id.to_string(), lacp.key, lacp.fast),
        ("02:00:00:00:e5:01".into(), 1, true)
    );
    assert_eq!(with_lacp.segments, config.segments);

    for (vlan, tags) in [("10", "10"), ("[10, 20]", "10.20")] {
        let tagged = text.replace("[interface.red0]", &format!("[interface.red0]\nvlan = {vlan}"));
        let red = &parse(&tagged).interfaces[1];
        assert_eq!((red.vlan.to_string(), red.segment), (tags.into(), Some(SegmentId(0))));
    }
}
