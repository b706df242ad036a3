//! `plait demo --keep`, explored with the very lines that it prints.

use std::fs;
use std::path::Path;

use plait_lab::{Lab, Node, PATIENCE, wait_until};

/// The keeper is in no lab's process group, so a test that fails must remove it itself.
struct Kept<'a>(&'a Node, &'a Path);

impl Drop for Kept<'_> {
    fn drop(&mut self) {
        self.0.try_run(self.1, &["demo", "--remove"]);
    }
}

/// Commands that take seconds, wait for packets or need a terminal have tests of their own, and need only parse.
fn hastened(line: &str) -> String {
    let is_slow = ["drain", " top", " trace", " capture"].iter().any(|it| line.contains(it));
    line.replace("ping -c 3", "ping -c 1") + if is_slow { " --help" } else { "" }
}

pub fn explore(lab: &Lab, binary: &Path) {
    let machine = lab.node("machine");
    let demo = |option| {
        machine.run("env", &[Path::new("-uSUDO_USER"), binary, "demo".as_ref(), Path::new(option)])
    };
    let folder = || machine.enter(|| fs::read_link("/run/plait-demo").ok());
    // What a keeper that was killed leaves, and a name that is not the demo's.
    machine.ip("netns add mine");
    machine.run("ln", &["-s", "/gone", "/run/plait-demo"]);
    machine.run("ln", &["-s", "/run/plait-demo/h4.net", "/run/netns/plait-h4"]);

    let _kept = Kept(&machine, binary);
    let story = demo("--keep");
    assert!(story.contains("after the cut"), "{story}");
    let first = folder().unwrap();
    let again = demo("--keep");
    assert!(again.contains("kept already") && folder().as_ref() == Some(&first), "{again}");

    let lines = again.lines().filter_map(|line| line.strip_prefix("  "));
    let (functions, mut commands): (Vec<_>, Vec<_>) = lines.partition(|line| line.contains("() {"));
    let removal = commands.pop().unwrap();
    let shell = |line: &str| {
        machine.run(
            "bash",
            &["-c", &format!("PATH=$PATH:/usr/sbin\n{}\n{line}", functions.join("\n"))],
        )
    };
    assert!(shell("cat /run/plait-demo/pe2.log").contains("plait is running"));
    let seen: String = commands.into_iter().map(|line| shell(&hastened(line))).collect();
    for words in ["1 received", "10.1.0.0/24"] {
        assert!(seen.contains(words), "{words} in:\n{seen}");
    }

    assert_eq!(shell(removal), "The lab is removed.\n");
    assert!(!first.exists() && folder().is_none());
    assert_eq!(machine.run("ls", &["/run/netns"]), "mine\n");
    let runs_the_lab = |process: fs::DirEntry| {
        let words = fs::read_to_string(process.path().join("cmdline")).unwrap_or_default();
        words.contains(first.to_str().unwrap()) || words.starts_with(binary.to_str().unwrap())
    };
    wait_until("its processes are gone", PATIENCE, || {
        !fs::read_dir("/proc").unwrap().flatten().any(runs_the_lab)
    });
    assert_eq!(demo("--remove"), "No lab is kept.\n");
}
