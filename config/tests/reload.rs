//! What a reload learns by comparing two files.

use plait_config::{Config, Edit, Source};

const FILE: &str = r#"
router = { id = "192.0.2.1", asn = 65000 }
port.a.device = "linux:eth1"
vrf.red = { vni = 1, route-targets = "65000:1" }
bridge.web = { encapsulation = "mpls-udp", label = 100, route-targets = "65000:2", ports = ["a"] }
segment.rack = { port = "a", esi = "00:01:01:01:01:01:01:01:01:01" }
route = [{ vrf = "red", prefix = "10.1.0.0/24", blackhole = true }]
bgp.neighbor = [{ address = "192.0.2.9", asn = 65000, password = "old" }]
"#;

fn source(text: &str) -> Source {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, text).unwrap();
    Source::read(file.path()).unwrap()
}

fn parse(text: &str) -> Config {
    source(text).parse().unwrap()
}

#[test]
fn differences_name_tables_and_keys_however_they_are_written() {
    let later = FILE
        .replace("10.1.0.0", "10.2.0.0")
        .replace("\"old\"", "\"new\", passive = true")
        .replace("vrf.red = { vni = 1, route-targets = \"65000:1\" }", "")
        + "[icmp]\nrate = 5\n[vrf.red] # the same\nroute-targets = '65000:1'\nvni = 1\n";
    let found = source(FILE).differences(&source(&later));
    let found: Vec<_> =
        found.iter().map(|it| (it.edit, &it.table[..], it.keys.join(" "))).collect();
    let expected = [
        (Edit::Change, "bgp.neighbor 192.0.2.9", "passive password".into()),
        (Edit::Change, "icmp", "rate".into()),
        (Edit::Remove, "route 10.1.0.0/24 in red", String::new()),
        (Edit::Add, "route 10.2.0.0/24 in red", String::new()),
    ];
    assert_eq!(found, expected);
}

#[test]
fn each_key_that_needs_a_restart_is_named_but_not_a_default_that_is_spelled_out() {
    let later = FILE.replace("eth1", "eth2").replace("192.0.2.1", "192.0.2.2")
        + "port.b.device = 'linux:eth3'\ndataplane = { cores = [1], idle = 'sleep', vxlan-port = 8472 }";
    let keys = parse(FILE).restart_keys(&parse(&later));
    let keys: Vec<_> = keys.iter().map(|(key, _)| key).collect();
    assert_eq!(keys, ["router.id", "dataplane.cores", "port.a.device", "port.b"]);
}

#[test]
fn labels_and_rds_that_are_in_use_stay_and_go_to_nobody_else() {
    let more = r#"bridge.app = { encapsulation = "mpls-udp", label = 101, route-targets = "65000:3" }
                  segment.ce = { ce = { vrf = "red", address = "10.0.0.1" } }"#;
    let (old, mut new) = (parse(FILE), parse(&(FILE.to_owned() + more)));
    assert_eq!(new.bridges[0].flood_label, old.bridges[0].flood_label);
    new.keep_numbers(&old);
    assert_eq!(
        (new.bridges[1].flood_label, &new.segments[1].esi_label),
        (old.bridges[0].flood_label, &old.segments[0].esi_label)
    );
    assert!(
        ![None, old.bridges[0].flood_label, old.segments[0].esi_label]
            .contains(&new.bridges[0].flood_label)
    );
    assert_eq!([new.segments[0].number, new.segments[1].number], [1, 0]);

    let mut again = parse(&(FILE.to_owned() + more));
    again.keep_numbers(&new);
    assert_eq!(again, new);
}

#[test]
fn a_vni_or_label_may_pass_to_a_new_name_but_not_to_another_tenant() {
    let usurpers = |later: String| parse(FILE).usurpers(&parse(&later));
    let blue = "vrf.blue = { vni = 1, route-targets = '65000:9' }";
    assert_eq!(usurpers(FILE.replace("vni = 1,", "vni = 2,") + blue), ["vrf.blue"]);
    assert_eq!(usurpers(FILE.replace("web", "app").replace("65000:2", "65000:3")), ["bridge.app"]);
    assert_eq!(usurpers(FILE.replace("web", "app").replace("red", "blue")), [""; 0]);
    assert_eq!(usurpers(FILE.replace("65000:1", "65000:9")), [""; 0]);
}

#[test]
fn a_sid_does_not_pass_to_another_tenant_under_another_behavior() {
    let config = |name: &str, target: &str, behavior: &str| {
        parse(&format!(
            "router = {{ id = '192.0.2.1', asn = 65000, vtep = 'fd00::1', locator = 'fd00:0:1::/48' }}
            [vrf.{name}]
            encapsulation = 'srv6'
            function = 7
            behavior = '{behavior}'
            route-targets = '{target}'"
        ))
    };
    let red = config("red", "65000:1", "end.dt46");
    assert_eq!(red.usurpers(&config("blue", "65000:2", "end.dt4")), ["vrf.blue"]);
    assert_eq!(red.usurpers(&config("red", "65000:1", "end.dt4")), [""; 0]);
}
