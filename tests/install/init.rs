//! `plait init`.

use std::fs;
use std::os::unix::fs::symlink;

use plait_config::Config;

use crate::{plait, printed};

#[test]
fn the_starting_file_passes_check_with_and_without_its_options() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("new/pe.toml");
    printed(plait(&["init"]).arg(&file));
    assert!(printed(plait(&["check"]).arg(&file)).starts_with("ok: "));
    let text = fs::read_to_string(&file).unwrap();
    assert_eq!(printed(&mut plait(&["init", "-"])), text);

    let is_option = |it: &&str| it.starts_with('[') || it.split(' ').nth(1) == Some("=");
    let lines = text.lines().map(|line| line.strip_prefix("# ").filter(is_option).unwrap_or(line));
    let config = Config::parse("options", lines.collect::<Vec<_>>().join("\n").as_bytes()).unwrap();
    assert_eq!((config.dataplane.cores.len(), config.routes.len()), (4, 1));
    assert_eq!(config.segments.len(), 1);
}

#[test]
fn nothing_is_replaced_without_force() {
    let folder = tempfile::tempdir().unwrap();
    let [file, link, absent] = ["pe.toml", "link", "absent"].map(|name| folder.path().join(name));
    fs::write(&file, "mine").unwrap();
    symlink(&absent, &link).unwrap();
    for path in [&file, &link] {
        let refusal = plait(&["init"]).arg(path).output().unwrap();
        assert_eq!(refusal.status.code(), Some(1));
        assert!(String::from_utf8_lossy(&refusal.stderr).contains("--force"));
    }
    assert!(fs::read_to_string(&file).unwrap() == "mine" && !absent.exists());
    printed(plait(&["init", "--force"]).arg(&file));
    Config::load(&file).unwrap();
}
