//! No file makes the loader panic, and every refusal says where and what to do.

use plait_config::Config;
use proptest::prelude::*;
use proptest::sample::{Index, select};

const EXAMPLES: &[&str] = &[
    include_str!("../examples/lag.toml"),
    include_str!("../examples/routed-ce.toml"),
    include_str!("../examples/single-homed.toml"),
];
const VALUES: &[&str] = &[
    "0",
    "-1",
    "65535",
    "4294967295",
    "9223372036854775807",
    "1e308",
    "inf",
    "true",
    "''",
    "[]",
    "{}",
    "[[]]",
    "[{}]",
    "1979-05-27",
    "'lacp'",
    "'underlay'",
    "'rack'",
    "'rack-a'",
    "'::/0'",
    "'0.0.0.0/0'",
    "'255.255.255.255/32'",
    "'0-65535'",
    "'語\u{301}'",
    "'''\n'''",
    "{ type = 4 }",
];

fn check(bytes: &[u8]) {
    if let Err(error) = Config::parse("pe.toml", bytes) {
        let report = error.to_string();
        assert!(report.starts_with("pe.toml:") && report.contains("help: "), "{report}");
        assert!(!report.contains(|c: char| c.is_control() && c != '\n'), "{report:?}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig { failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn with_bytes_changed(
        example in select(EXAMPLES),
        edits in prop::collection::vec((any::<Index>(), any::<Option<u8>>()), 1..6),
        cut in any::<Option<Index>>(),
    ) {
        let mut bytes = example.as_bytes().to_vec();
        for (place, byte) in edits {
            let place = place.index(bytes.len());
            bytes.splice(place..=place, byte);
        }
        check(&bytes[..cut.map_or(bytes.len(), |cut| cut.index(bytes.len()))]);
    }

    #[test]
    fn with_lines_changed(
        example in select(EXAMPLES),
        edits in prop::collection::vec((any::<[Index; 2]>(), select(VALUES), 0..5), 1..4),
    ) {
        let mut lines: Vec<_> = example.lines().map(str::to_owned).collect();
        for (places, value, edit) in edits {
            let [here, there] = places.map(|place| place.index(lines.len()));
            let (key, _) = lines[here].split_once('=').unwrap_or(("password", ""));
            lines[here] = match (edit, lines[there].split_once('=')) {
                (0, _) => String::new(),
                (1, _) => lines[there].to_uppercase(),
                (2, Some((_, other))) => format!("{key}={other}"),
                _ => format!("{key}= {value}"),
            };
        }
        check(lines.join("\n").as_bytes());
    }

    #[test]
    fn with_any_text(text in "[\\[\\]{}=.,'\"\\\\#\n\r\t a1é\u{301}語]{0,40}") {
        check(text.as_bytes());
    }
}
