//! Every example that we publish loads.
//!
//! In the manual, a block that opens with `toml` is a whole file. A part of one opens with
//! `toml fragment`, and need only be TOML.

use std::fs;
use std::path::{Path, PathBuf};

use plait_config::Config;

fn files(folder: &str, extension: &str) -> Vec<PathBuf> {
    let entries = fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join(folder)).unwrap();
    let paths = entries.map(|entry| entry.unwrap().path());
    paths.filter(|path| path.extension().is_some_and(|found| found == extension)).collect()
}

#[test]
fn example_files_load() {
    let examples = files("examples", "toml");
    assert!(!examples.is_empty());
    for path in examples {
        Config::load(&path).unwrap();
    }
}

#[test]
fn examples_in_the_manual_load() {
    let mut whole = 0;
    for path in [files("..", "md"), files("../docs", "md")].concat() {
        let page = fs::read_to_string(&path).unwrap();
        for block in page.split("```toml").skip(1) {
            let (mark, rest) = block.split_once('\n').unwrap();
            let (text, _) = rest.split_once("```").unwrap();
            let name = format!("an example in {}", path.display());
            if mark.trim() == "fragment" {
                assert!(toml::de::DeTable::parse(text).is_ok(), "{name} is not TOML:\n{text}");
            } else if let Err(error) = Config::parse(&name, text.as_bytes()) {
                panic!("{error}\nIf it is not a whole file, open it with ```toml fragment");
            } else {
                whole += 1;
            }
        }
    }
    assert!(whole > 0);
}
