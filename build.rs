//! Stamps the version with the commit and the DPDK release.

use std::env;
use std::process::Command;

fn git(arguments: &[&str]) -> Option<String> {
    let output = Command::new("git")
        .args(arguments)
        .output()
        .ok()
        .filter(|output| output.status.success())?;
    Some(String::from_utf8(output.stdout).ok()?.trim().to_owned())
}

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    if let Some(log) = git(&["rev-parse", "--git-path", "logs/HEAD"])
        .filter(|log| std::path::Path::new(log).exists())
    {
        println!("cargo::rerun-if-changed={log}");
    }
    let commit = git(&["rev-parse", "--short", "HEAD"]).unwrap_or_else(|| "unknown".into());
    let dpdk = env::var("DEP_DPDK_VERSION").expect("dpdk-sys names the release");
    println!(
        "cargo::rustc-env=PLAIT_VERSION={} (commit {commit}, DPDK {dpdk})",
        env!("CARGO_PKG_VERSION")
    );
}
