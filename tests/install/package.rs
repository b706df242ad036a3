//! The Debian package, made from the binary under test.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use plait_lab::{Lab, Node, PATIENCE, wait_until};

use crate::{BINARY, CHECKOUT, kept_demo, printed};

const TOOLS: [&str; 6] =
    ["dpkg-deb", "dpkg-shlibdeps", "man", "ping", "setpriv", "systemd-analyze"];

/// One test, since making the package takes seconds.
#[test]
fn the_package_is_whole_and_its_program_runs_outside_the_checkout() {
    let Some(lab) = Lab::for_test(&TOOLS) else { return };
    let package = printed(
        Command::new(Path::new(CHECKOUT).join("packaging/build-deb"))
            .args([Path::new(BINARY), &lab.write("notices", "none"), lab.directory()])
            .env("DPKG_DEB_COMPRESSOR_TYPE", "none"),
    );
    let (package, root) = (package.trim_end(), lab.directory().join("root"));
    printed(Command::new("dpkg-deb").args(["--extract", package]).arg(&root));

    check_dependencies(&printed(Command::new("dpkg-deb").args(["--field", package, "Depends"])));
    check_files(&root);
    let unit = fs::read_to_string(root.join("lib/systemd/system/plait.service")).unwrap();
    let binary = root.join("usr/bin/plait");
    check_unit(&lab, &unit, &binary);
    run_as_the_unit_would(&lab, &unit, &binary);
    kept_demo::explore(&lab, &binary);
}

/// Every name is one that apt knows, since the build has installed it.
fn check_dependencies(depends: &str) {
    let names: Vec<_> = depends.split(", ").filter_map(|it| it.split_whitespace().next()).collect();
    for needed in ["librte-eal", "librte-mempool-ring", "librte-net-af-packet", "iproute2"] {
        assert!(names.iter().any(|name| name.starts_with(needed)), "{needed} in {depends}");
    }
    printed(Command::new("dpkg-query").arg("--show").args(names));
}

fn check_files(root: &Path) {
    let share = root.join("usr/share");
    let read = |file: &str| fs::read_to_string(share.join(file)).expect(file);
    for completions in [
        "bash-completion/completions/plait",
        "zsh/vendor-completions/_plait",
        "fish/vendor_completions.d/plait.fish",
    ] {
        assert!(read(completions).contains("doctor"));
    }
    assert!(read("doc/plait/copyright").contains("Permission is hereby granted"));
    assert!(read("doc/plait/docs/configuration.md").contains("(../examples/lag.toml)"));
    let starter = read("doc/plait/examples/starter.toml");
    let schema = starter.lines().next().unwrap().strip_prefix("#:schema /usr/share/").unwrap();
    assert!(read(schema).contains("route-targets"));

    for (page, words) in [("plait", "doctor"), ("plait-init", "force"), ("plait.toml", "[[route]]")]
    {
        let mut man = Command::new("man");
        man.envs([("LC_ALL", "C.UTF-8"), ("MANWIDTH", "80")]);
        let shown =
            man.arg("--warnings").arg("-M").arg(share.join("man")).arg(page).output().unwrap();
        assert_eq!(String::from_utf8_lossy(&shown.stderr), "");
        assert!(String::from_utf8_lossy(&shown.stdout).contains(words), "{page}");
    }
    // Nothing is there for the service to start with, and nothing enables it.
    let etc = printed(Command::new("find").arg("etc").current_dir(root));
    assert_eq!(etc, "etc\netc/plait\n");
}

fn settings<'a>(unit: &'a str, key: &'a str) -> impl Iterator<Item = &'a str> {
    unit.lines().filter_map(move |line| line.strip_prefix(key)?.strip_prefix('='))
}

fn check_unit(lab: &Lab, unit: &str, binary: &Path) {
    let file = lab.write("plait.service", unit.replace("/usr/bin/plait", binary.to_str().unwrap()));
    let verdict = Command::new("systemd-analyze").args(["verify", "--man=no"]).arg(&file).output();
    let verdict = verdict.unwrap();
    let complaints = String::from_utf8_lossy(&verdict.stderr);
    assert!(verdict.status.success() && !complaints.contains("plait.service"), "{complaints}");
    // An exposure of 3.6 at most, as the manual says.
    printed(
        Command::new("systemd-analyze")
            .args(["security", "--offline=yes", "--threshold=36"])
            .arg(file),
    );
    for command in
        ["ExecStartPre", "ExecStart", "ExecReload"].iter().flat_map(|it| settings(unit, it))
    {
        printed(Command::new(binary).args(command.split(' ').skip(1)).arg("--help"));
    }
}

/// Takes the unit's capabilities and read-only paths, which systemd would set up with these mounts.
fn sandbox(lab: &Lab, unit: &str) -> PathBuf {
    let capabilities = settings(unit, "CapabilityBoundingSet").next().unwrap();
    let capabilities = capabilities.replace("CAP_", ",+").replace(' ', "").to_lowercase();
    let paths = |key| settings(unit, key).collect::<Vec<_>>().join(" ").replace("-/", "/");
    let (read_only, writable) = (paths("ReadOnlyPaths"), paths("ReadWritePaths"));
    let script = format!(
        "mkdir -p /run/plait
        for path in /run/plait {writable}; do mount --bind $path $path; done
        for path in /run /run/netns {read_only}; do
            [ ! -e $path ] || {{ mount --rbind $path $path; mount -o remount,bind,ro $path; }}
        done
        RUNTIME_DIRECTORY=/run/plait exec setpriv --no-new-privs --bounding-set=-all{capabilities} \"$@\""
    );
    lab.write("sandbox", script)
}

fn run_as_the_unit_would(lab: &Lab, unit: &str, binary: &Path) {
    let (pe, host) = (lab.node("pe"), lab.node("host"));
    lab.link(&pe, "ens1", &host, "eth0").far.address("10.0.0.1/24");
    lab.link(&pe, "ens2", &host, "eth1").far.address("172.16.1.2/24");
    let config = printed(Command::new(binary).args(["init", "-"]))
        .replace("linux:ens2", "xdp:ens2")
        .replace("vni =", "namespace = 'sales'\nvni =");
    let [binary, file, sandbox] = [binary, &lab.write("pe.toml", config), &sandbox(lab, unit)]
        .map(|path| path.to_str().unwrap().to_owned());
    let service =
        ["--mount", "--propagation=slave", "sh", "-e", &sandbox, &binary, "run", "--config", &file];

    let refusal = String::from_utf8(pe.try_run("unshare", &service).stderr).unwrap();
    assert!(refusal.contains("run `plait namespaces FILE`"), "{refusal}");
    pe.run(&binary, &["namespaces", &file]);
    let router = pe.spawn("unshare", &service);
    router.wait_until_ready(|| pe.try_run(&binary, &["show", "interfaces"]).status.success());

    let reaches =
        |node: &Node, address| node.try_run("ping", &["-c1", "-W1", address]).status.success();
    wait_until("the underlay answers", PATIENCE, || reaches(&pe, "10.0.0.1"));
    wait_until("another program has the VRF", PATIENCE, || {
        reaches(&pe.namespace("sales"), "172.16.1.2")
    });
    assert!(router.stop().success(), "{}", router.log());
}
