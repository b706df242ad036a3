//! What a VRF costs that has one interface and has learned nothing.

use super::site::Site;
use crate::report::{Goal, Measurement, Section};
use crate::suite::Suite;
use crate::workload::Workload;

const EMPTY_VRF: Section =
    Section { name: "vrf", title: "Memory for an empty VRF", unit: "KiB", lower_is_better: true };

const CASE: &str = "1k VRFs less one, each with an interface";
const VRFS: usize = 1000;

pub fn empty_vrfs(suite: &mut Suite<'_>) -> anyhow::Result<()> {
    if !suite.wants(CASE) {
        return Ok(());
    }
    let resident = |vrfs| {
        let config = Workload { vrfs, ..Workload::new(0) }.plait_config("access", "core");
        let site = Site::new(suite.cpus).with_plait(suite, &config);
        let _session = site.connect(|_, _| {})?;
        site.wait_until_quiet()?;
        site.resident_bytes()
    };
    let mut row = Measurement::new(EMPTY_VRF, CASE, [Goal::AtMost(64.0)]);
    for _ in 0..3 {
        row.add("plait", (resident(VRFS)? - resident(1)?) / (VRFS - 1) as f64 / 1024.0);
    }
    suite.record(row);
    Ok(())
}
