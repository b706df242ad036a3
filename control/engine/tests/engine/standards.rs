//! The manual's page on standards names a test for each requirement.

use std::fs;
use std::path::Path;

/// The file of a test that is named `target::module::function`, or `target::function`.
fn file_of(path: &[&str]) -> Option<String> {
    Some(match path {
        [target @ ("engine" | "bgp"), modules @ ..] => {
            format!("control/{target}/tests/{target}/{}.rs", modules.join("/"))
        }
        [target] => format!("config/tests/{target}.rs"),
        _ => return None,
    })
}

#[test]
fn every_test_that_the_page_names_exists() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("../..");
    let page = fs::read_to_string(root.join("docs/standards.md")).unwrap();
    let is_requirement = |row: &&str| row.contains("| MUST") || row.contains("| SHOULD");
    let rows: Vec<_> = page.lines().filter(is_requirement).collect();
    assert!(!rows.is_empty());
    for row in rows {
        let tests = row.trim_end_matches('|').rsplit('|').next().unwrap().trim();
        for name in tests.split(", ").filter(|_| !tests.starts_with("None: ")) {
            let parts: Vec<_> = name.trim_matches('`').split("::").collect();
            let (function, path) = parts.split_last().unwrap();
            let source = file_of(path).and_then(|file| fs::read_to_string(root.join(file)).ok());
            let test = format!("#[test]\nfn {function}() {{");
            assert!(source.is_some_and(|source| source.contains(&test)), "no test is {name}");
        }
    }
}
