//! `plait check`.

use std::io::{self, Write};
use std::path::Path;

use plait_config::Config;

pub fn check(file: &Path) -> anyhow::Result<()> {
    let config = Config::load(file)?;
    let counts = [
        (config.ports.len(), "port"),
        (config.interfaces.len(), "interface"),
        (config.vrfs.len() - 1, "VRF"),
        (config.segments.len(), "segment"),
        (config.routes.len(), "static route"),
        (config.bgp.all().count(), "BGP neighbour"),
    ];
    let bridges = Some((config.bridges.len(), "broadcast domain")).filter(|(count, _)| *count > 0);
    let words = |(count, thing)| format!("{count} {thing}{}", if count == 1 { "" } else { "s" });
    let counts: Vec<_> = counts.into_iter().chain(bridges).map(words).collect();
    Ok(writeln!(io::stdout(), "ok: router {} with {}", config.router.id, counts.join(", "))?)
}
