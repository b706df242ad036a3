//! Routing protocols with a router on a bridge.

use plait_lab::peers::Bird;
use plait_lab::{Lab, Plait};

use crate::network::*;
use crate::observe::*;

#[test]
fn bgp_with_bfd_and_ospf_run_over_an_irb() {
    let Some(lab) = Lab::for_test(&Bird::PROGRAMS) else { return };
    let (node, ce) = (lab.node("pe"), ce(&lab));
    let link = lab.link(&ce, "eth0", &node, "ce").near;
    address(&link, 1);
    route_over(&ce, &[1]);
    let ((far, lan), [own, own6], [peer, _]) = (host(&lab, &node, 3), on_link(1, 1), on_link(1, 2));
    let config = format!(
        "router = {{ id = '10.255.0.1', asn = 65000 }}
        vrf.red = {{ {VXLAN}, route-targets = '65000:5000', namespace = 'red' }}
        bridge.office = {{ vni = 10, route-targets = '65000:10', ports = 'ce' }}
        {}{lan}
        [interface.irb0]
        bridge = 'office'
        vrf = 'red'
        addresses = ['{own}/24', '{own6}/64']
        [[bgp.neighbor]]
        vrf = 'red'
        address = '{peer}'
        asn = 65001
        families = 'ipv4'
        connect-retry = '500ms'
        bfd = {{ multiplier = 8 }}",
        port("ce")
    );
    let pe = Plait::start(&node, PLAIT, &config);
    let ospf = |interface| {
        format!(
            "protocol ospf v3 {{ ipv6 {{ export where source = RTS_STATIC; }}; tick 1;
                area 0 {{ interface \"{interface}\" {{ type ptp; hello 1; dead 8; retransmit 2; }}; }}; }}\n"
        )
    };
    let bgp = format!(
        "protocol bfd {{ interface \"*\" {{ interval 300 ms; multiplier 8; }}; }}
        protocol bgp {{ local as 65001; neighbor {own} as 65000; passive; bfd; ipv4 {{ import none; export all; }}; }}"
    );
    Bird::start(&node.namespace("red"), "10.255.0.1", &(ospf("irb0") + Bird::KERNEL));
    Bird::start(&ce, "192.0.2.1", &(bird_prefixes() + &ospf("eth0") + &bgp));

    wait_for_paths(&far, &ce, &BEHIND_CE, &[(&link, true)]);
    assert_eq!(PREFIXES.map(|prefix| sources(&pe, prefix)), [["bgp"], ["kernel"]]);
    wait_for_bfd(&pe, 1);
}
