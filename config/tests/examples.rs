//! Every example that we publish loads.
//!
//! In the manual, a block that opens with `toml` is a whole file. A part of one opens with
//! `toml fragment`, and is loaded amid what it refers to.

use std::fs;
use std::path::{Path, PathBuf};

use plait_config::Config;

/// One table a line. A fragment's table of the same name takes its place.
const SURROUNDINGS: &str = r#"
router = { id = "10.0.0.11", asn = 64512 }
port.a = { device = "linux:a" }
port.b = { device = "linux:b" }
port.desk = { device = "linux:desk" }
port.server = { device = "linux:server" }
port.servers = { device = "linux:servers" }
port.spine1 = { device = "linux:spine1" }
port.trunk = { device = "linux:trunk" }
bundle.rack8 = { ports = ["a", "b"] }
vrf.red = { vni = 5000, route-targets = "64512:5000" }
vrf.sales = { vni = 10100, route-targets = "64512:100" }
bridge.web = { vni = 10010, route-targets = "64512:10", ports = "desk" }
interface.sales0 = { port = "servers", vrf = "sales", addresses = "172.16.1.1/24" }
interface.red0 = { port = "server", vrf = "red", addresses = "198.51.100.1/24" }
interface.red1 = { port = "rack8", vrf = "red", addresses = "10.8.0.1/24" }
interface.red2 = { port = "trunk", vlan = 20, vrf = "red", addresses = "10.20.0.1/24" }
"#;

fn files(folder: &str, extension: &str) -> Vec<PathBuf> {
    let entries = fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join(folder)).unwrap();
    let paths = entries.map(|entry| entry.unwrap().path());
    paths.filter(|path| path.extension().is_some_and(|found| found == extension)).collect()
}

fn surrounded(fragment: &str) -> String {
    let is_replaced = |line: &str| {
        line.split_once(" = ").is_some_and(|(name, _)| fragment.contains(&format!("[{name}]")))
    };
    let lines = SURROUNDINGS.lines().filter(|line| !is_replaced(line));
    lines.chain([fragment]).collect::<Vec<_>>().join("\n")
}

/// Whether a line opens a table, as `[router]` does and systemd's `[Service]` does not.
fn is_header(line: &str) -> bool {
    let word = line.split_whitespace().next().unwrap_or_default();
    word.starts_with('[')
        && word.ends_with(']')
        && word.trim_start_matches('[').starts_with(|c: char| c.is_ascii_lowercase())
}

#[test]
fn example_files_load() {
    for folder in ["examples", "../perf/configs"] {
        let examples = files(folder, "toml");
        assert!(!examples.is_empty());
        for path in examples {
            Config::load(&path).unwrap();
        }
    }
}

#[test]
fn examples_in_the_manual_load() {
    let mut loaded = 0;
    for path in [files("..", "md"), files("../docs", "md")].concat() {
        let name = format!("an example in {}", path.display());
        for block in fs::read_to_string(&path).unwrap().split("```").skip(1).step_by(2) {
            let (text, advice) = match block.split_once('\n').unwrap() {
                ("toml", text) => (text.to_owned(), "open it with ```toml fragment"),
                ("toml fragment", text) => (surrounded(text), "add what it needs to SURROUNDINGS"),
                (_, text) => {
                    assert!(!text.lines().any(is_header), "open {name} with ```toml:\n{text}");
                    continue;
                }
            };
            if let Err(error) = Config::parse(&name, text.as_bytes()) {
                panic!("{error}\nIf it is only a part of a file, {advice}");
            }
            loaded += 1;
        }
    }
    assert!(loaded > 0);
}
