//! A mistake is refused with its line, its word and a remedy.

mod common;

use common::{BASE, parse};

fn report(text: impl AsRef<[u8]>) -> String {
    parse(text).map_or_else(|error| error.to_string(), |_| "accepted".to_owned())
}

fn headlines(report: &str) -> Vec<&str> {
    report.lines().filter(|line| line.starts_with("pe.toml:")).collect()
}

#[test]
fn each_mistake_is_reported_once_with_line_word_and_remedy() {
    let cases = include_str!("mistakes.txt").split("\n\n").filter(|case| !case.starts_with('#'));
    let mut failures = Vec::new();
    for case in cases {
        let (addition, expected) = case.split_once("\n=> ").unwrap();
        let (word, remedy) = expected.trim_end().split_once(" | ").unwrap();
        let text = format!("{BASE}{addition}");
        let (number, line) = (text.lines().count(), text.lines().last().unwrap());
        let report = report(&text);
        let sound = matches!(headlines(&report)[..], [headline]
            if headline.starts_with(&format!("pe.toml:{number}:"))
                && headline.contains(&format!("`{word}`")))
            && report.contains(&format!("{number} | {}", &line[..line.len().min(60)]))
            && report.split_once("help: ").is_some_and(|(_, help)| help.contains(remedy));
        if !sound {
            failures.push(format!("{case}\n{report}"));
        }
    }
    assert!(failures.is_empty(), "{}", failures.join("\n\n"));
}

#[test]
fn router_mistakes_are_reported() {
    for (keys, expected) in [
        ("id = '0.0.0.0'\nasn = 1", ":2:6: id `0.0.0.0` is zero"),
        ("id = '127.0.0.1'\nasn = 1", "set `vtep`"),
        ("id = '::1'\nasn = 1", "write an IPv4 address"),
        ("id = '10.0.0.1'", ":1:1: `router` lacks `asn`"),
        ("id = '10.0.0.1'\nasn = 4294967295", "from 1 to 4294967294"),
        ("id = '10.0.0.1'\nasn = 1\nvtep = 'fe80::1'", ":4:8: vtep `fe80::1` is link-local"),
        ("id = '10.0.0.1'\nasn = 1\nlocator = 'fd00:1::/48'", "make the first `vtep` an IPv6"),
        ("id = '10.0.0.1'\nasn = 1\nlocator = 'fd00:1::/50'", "in whole bytes"),
        (
            "id = '10.0.0.1'\nasn = 1\nvtep = 'fd00:1::1'\nlocator = 'fd00:1::/48'",
            "holds the `vtep`",
        ),
    ] {
        let report = report(format!("[router]\n{keys}"));
        assert!(report.contains(expected) && headlines(&report).len() == 1, "{report}");
    }
    assert!(report("").contains("add a [router] table"));
}

#[test]
fn anycast_is_refused_over_srv6() {
    let (anycast, esi) = ("anycast-vtep = 'fd00::99'", "esi = { type = 5 }");
    for (on_interface, segment) in [
        (format!(", {anycast}"), String::new()),
        (String::new(), format!("segment.s = {{ port = 'p', {esi}, {anycast} }}")),
    ] {
        let report = report(format!(
            "router = {{ id = '10.0.0.1', asn = 1, vtep = 'fd00::1', locator = 'fd00:1::/48' }}
            port.p.device = 'linux:eth0'
            vrf.v = {{ encapsulation = 'srv6', function = 1, route-targets = '1:1' }}
            interface.i = {{ port = 'p', vrf = 'v', addresses = '10.1.0.1/24'{on_interface} }}
            {segment}"
        ));
        assert!(matches!(headlines(&report)[..], [it] if it.contains("for SRv6")), "{report}");
    }
}

#[test]
fn the_word_is_marked_in_its_line() {
    let expected = "\
pe.toml:9:8: idle `pol` is unknown
   ,----
 9 | idle = \"pol\" # why
   :        ^^^^^
   `----
  help: did you mean `poll`?";
    assert_eq!(report(format!("{BASE}[dataplane]\nidle = \"pol\" # why\n")), expected);
}

#[test]
fn all_mistakes_are_reported_in_order_up_to_a_cap() {
    let several = report(format!("{BASE}icmp.rate = 0\nbgp.port = 0\ndataplane.idle = 0\n"));
    let lines: Vec<_> = headlines(&several).iter().filter_map(|it| it.split(':').nth(1)).collect();
    assert_eq!(lines, ["8", "9", "10"]);
    assert_eq!(headlines(&report("a = b\nc = d\n")).len(), 2);

    let many = report(BASE.to_owned() + &"[[route]]\nblackhole = true\n".repeat(50));
    assert_eq!(many.matches("lacks `prefix`").count(), 20);
    assert!(many.ends_with("and 30 more not shown"), "{many}");
}

#[test]
fn lists_of_things_are_bounded() {
    type Line = fn(usize) -> String;
    let kinds: [(usize, usize, Line); 5] = [
        (32, 3, |n| format!("port.p{n}.device = 'linux:p{n}'\n")),
        (8192, 1, |n| format!("vrf.v{n} = {{ vni = {}, route-targets = '1:1' }}\n", n + 60_000)),
        (16_384, 2, |n| {
            let (outer, inner) = (n / 4000 + 1, n % 4000 + 1);
            let rest = format!("vlan = [{outer}, {inner}], addresses = '2001:db8:{n:x}::1/64'");
            format!("interface.i{n} = {{ port = 'spare', {rest} }}\n")
        }),
        (4096, 0, |n| {
            format!(
                "segment.s{n}.ce = {{ vrf = 'red', address = '10.0.{}.{}' }}\n",
                n >> 8,
                n & 255
            )
        }),
        (1024, 0, |n| format!("[[bgp.neighbor]]\naddress = '2001:db8::{n}'\nasn = 1\n")),
    ];
    for (most, in_base, line) in kinds {
        let full = BASE.to_owned() + &(in_base..most).map(line).collect::<String>();
        assert_eq!(report(&full), "accepted");
        let report = report(full + &line(most));
        assert!(report.ends_with(&format!("at most {most}")), "{report}");
        assert_eq!(headlines(&report).len(), 1);
    }
}

#[test]
fn control_characters_are_escaped_and_long_lines_cut() {
    let long = format!("icmp.rate = '{}'", "x".repeat(100_000));
    for line in ["icmp.rate = \"\\u001b[2J\\n\"", "\"\x1b[2J\" = 1", "'a\u{202e}\u{9b}' = 1", &long]
    {
        let report = report(format!("{BASE}{line}"));
        assert_eq!(report.lines().count(), 6, "{report}");
        assert!(report.chars().all(|c| c == '\n' || (' '..='~').contains(&c)), "{report:?}");
        assert!(report.len() < 1000);
    }
    let named = plait_config::Config::parse("a\x1b.toml", b"").unwrap_err();
    assert!(named.to_string().starts_with("a\\u{1b}.toml:1:1"));
}

#[test]
fn a_password_is_never_echoed() {
    let long = format!("password = '{}'", "31337".repeat(17));
    let neighbor = format!("{BASE}[[bgp.neighbor]]\naddress = '10.0.0.1'\nasn = 1\n");
    let inline = format!("{BASE}bgp.neighbor = [{{ address = 'x', key = '31337', asn = 0 }}]");
    let lines = [
        &long,
        "password = 31337",
        "password = x31337",
        "password = ['31337']",
        "password = \"31337",
        "password = \"a\n31337\"",
        "password = \"a\"31337\"",
        "password = \"\\q31337\"",
        "password = \"\"\"\n\n31337\\q\n\"\"\"",
        "password \"31337\"",
        "password: 31337",
        "password = 'a'\nPASSWORD = '31337'",
        "password = 'a'\npassword = '31337'",
        "pasword = '31337'",
        "md5 = 31337x",
        "key = '31337'",
        "port = 0 # password = '31337'",
        "[icmp]\npassword = '31337'",
    ];
    for text in lines.map(|line| format!("{neighbor}{line}\n")).into_iter().chain([inline]) {
        let report = report(text);
        assert!(report.contains("(hidden)") && !report.contains("31337"), "{report}");
    }
}
