//! An underlay from another daemon on the TAPs, and a static route under BFD.

use plait_lab::peers::Bird;
use plait_lab::{Lab, Plait, Signal};

use crate::network::*;
use crate::observe::*;

fn pe(number: usize, links: &[u8], rest: &str) -> String {
    let interface = |link: &u8| {
        let (name, address) = (format!("up{link}"), &on_link(*link, 1)[0]);
        format!(
            "{}[interface.core{link}]\nport = '{name}'\naddresses = '{address}/24'\nmtu = 1600\n",
            port(&name)
        )
    };
    format!(
        "router = {{ id = '{}', asn = 65000 }}
        bgp = {{ connect-retry = '500ms', neighbor = [{{ address = '{}', asn = 65000 }}] }}
        vrf.red = {{ {VXLAN}, route-targets = '65000:5000' }}
        {}{rest}",
        vtep(number),
        vtep(3 - number),
        links.iter().map(interface).collect::<String>()
    )
}

fn ospf(interfaces: &str, own: usize) -> String {
    format!(
        "protocol ospf v2 {{ ecmp; tick 1; ipv4; area 0 {{ stubnet {}/32;
            interface \"{interfaces}\" 100.64.0.0/16 {{ type ptp; hello 1; dead 8; retransmit 2; }}; }}; }}{}",
        vtep(own), Bird::KERNEL
    )
}

#[test]
fn tunnels_follow_birds_ospf_routes_and_a_static_route_follows_bfd() {
    let Some(lab) = Lab::for_test(&Bird::PROGRAMS) else { return };
    let (nodes, router) = (["pe1", "pe2"].map(|name| lab.node(name)), lab.node("router"));
    let links = [(0, 11), (0, 12), (1, 13)].map(|(pe, link)| {
        let device = lab
            .link(&router, &format!("down{link}"), &nodes[pe], &format!("up{link}"))
            .mtu(1600)
            .near;
        address(&device, link);
        device
    });
    router.forward().route(&format!("{}/32 via 100.64.13.1", vtep(2)));
    let [(near, first), (far, second)] = [0, 1].map(|pe| host(&lab, &nodes[pe], pe as u8 + 1));
    let route =
        "[[route]]\nprefix = '10.255.0.0/24'\nvia = '100.64.13.2'\nbfd = { multiplier = 8 }";
    let first = Plait::start(
        &nodes[0],
        PLAIT,
        &pe(1, &[11, 12], &(first + "[underlay]\nkernel-routes = true")),
    );
    let second = Plait::start(&nodes[1], PLAIT, &pe(2, &[13], &(second + route)));
    wait_for_next_hops(&second, "10.255.0.0/24", 0);
    Bird::start(&nodes[0], &vtep(1), &ospf("core*", 1));
    let bfd = "protocol bfd { interface \"*\" { interval 300 ms; multiplier 8; }; neighbor 100.64.13.1; }";
    let router = Bird::start(&router, "192.0.2.1", &(ospf("down*", 2) + bfd));
    wait_for_paths(&near, &far, &on_link(2, 2), &[(&links[0], true), (&links[1], true)]);
    assert_eq!(sources(&first, "10.255.0.2/32"), ["kernel"; 2]);

    links[0].cut();
    wait_for_paths(&near, &far, &on_link(2, 2), &[(&links[1], true)]);
    wait_for_paths(&far, &near, &on_link(1, 2), &[(&links[1], true)]);
    wait_for_bfd(&second, 1);
    router.process().signal(Signal::SIGSTOP);
    wait_for_next_hops(&second, "100.64.1.0/24", 0);
    assert_eq!(second.show("bfd")["bfd"][0]["reason"], "it fell silent");
}
