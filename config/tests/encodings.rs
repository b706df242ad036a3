//! A file reads the same however it was saved.

mod common;

use std::path::Path;

use common::{BASE, parse};
use plait_config::Config;

fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes).collect()
}

fn forms(text: &str) -> Vec<Vec<u8>> {
    let texts = [
        text.to_owned(),
        text.replace('\n', "\r\n"),
        text.replace('\n', "\r"),
        format!("\u{feff}{text}"),
    ];
    let encode = |text: String| {
        [utf16(&text, u16::to_le_bytes), utf16(&text, u16::to_be_bytes), text.into_bytes()]
    };
    texts.into_iter().flat_map(encode).collect()
}

#[test]
fn marks_utf16_and_line_endings_change_nothing() {
    let sound = format!("# Zürich 🦀\n{BASE}port.x.device = 'memif:/run/é'\n");
    for text in [sound.clone(), sound + "icmp.rate = 0\n"] {
        for form in forms(&text) {
            assert_eq!(parse(form), parse(&text));
        }
    }
}

#[test]
fn latin_1_is_fine_in_a_comment_and_refused_in_a_value() {
    let with = |line: &[u8]| parse([BASE.as_bytes(), line].concat());
    assert_eq!(with(b"# Z\xfcrich \x85\xe9\n").unwrap(), parse(BASE).unwrap());
    for line in [
        &b"port.x.device = 'memif:/run/\xe9'"[..],
        b"bgp.neighbor = [{ address = '::1', asn = 1, password = '\xe9' }]",
    ] {
        let report = with(line).unwrap_err().to_string();
        assert!(report.starts_with("pe.toml:8:") && report.contains("as UTF-8"), "{report}");
    }
}

#[test]
fn a_pasted_non_breaking_space_is_named() {
    let report = parse(format!("{BASE}icmp.rate\u{a0}= 1")).unwrap_err().to_string();
    assert!(report.contains("rate\\u{a0}") && report.contains("non-breaking"), "{report}");
}

#[test]
fn letter_case_matters_only_in_names() {
    let clean = "port.Nic.device = 'linux:Eth9'
        segment.Es = { port = 'lan', esi = '00:aa:bb:cc:dd:ee:ff:00:00:01', mode = 'single-active' }
        [[bgp.neighbor]]\naddress = '2001:db8::a'\nasn = 1\nfamilies = ['evpn']
        [[bgp.neighbor]]\naddress = '2001:db8::b'\nasn = 1";
    let shouted = "PORT.Nic.Device = 'Linux:Eth9'
        Segment.Es = { PORT = 'lan', ESI = '00:AA:BB:CC:DD:EE:FF:00:00:01', Mode = 'SINGLE-ACTIVE' }
        [[bgp.Neighbor]]\nADDRESS = '2001:DB8::A'\nASN = 1\nFamilies = ['EVPN']
        [[BGP.neighbor]]\naddress = '2001:db8::b'\nasn = 1";
    let config = parse(format!("{BASE}{shouted}")).unwrap();
    assert_eq!(config, parse(format!("{BASE}{clean}")).unwrap());
    assert_eq!(config.ports[0].name, "Nic");
    assert_eq!(config.ports[0].device.linux_name(), Some("Eth9"));
}

#[test]
fn endless_and_missing_files_are_refused_by_name() {
    let endless = Config::load(Path::new("/dev/zero")).unwrap_err().to_string();
    assert!(endless.starts_with("/dev/zero: ") && endless.contains("64 MiB"), "{endless}");
    let folder = tempfile::tempdir().unwrap();
    let missing = Config::load(&folder.path().join("pe.toml")).unwrap_err().to_string();
    assert!(missing.contains("pe.toml: cannot read the file"), "{missing}");
}
