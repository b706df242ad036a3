//! `[dataplane]`.

use plait_net::wire::udp_port;

use crate::read::{Checked, Keys, Table, Value};
use crate::{Dataplane, Hugepages, Idle};

const KEYS: Keys =
    &["cores", "control-core", "idle", "hugepages", "buffers", "vxlan-port", "udp6-zero-checksum"];
const MAX_WORKERS: usize = 64;
const MAX_CPU: u16 = 1023;
const IDLE: &[(&str, Idle)] = &[("sleep", Idle::Sleep), ("poll", Idle::Poll)];
const HUGEPAGES: &[(&str, Hugepages)] =
    &[("auto", Hugepages::Auto), ("required", Hugepages::Required), ("off", Hugepages::Off)];

/// Reads the table.
pub fn read(file: &Table) -> Checked<Dataplane> {
    let table = file.section("dataplane", KEYS);
    let cores = table.or("cores", Vec::new(), cores);
    let control_core = table.optional("control-core", |value| {
        let core = value.integer(0..=usize::from(MAX_CPU))?;
        match (&cores, table.get("cores")) {
            (Ok(cores), Some(workers)) if cores.contains(&core) => {
                Err(value.clash(workers, "is a worker's", "choose a CPU that is not in `cores`"))
            }
            _ => Ok(core),
        }
    });
    let idle = table.or("idle", Idle::Sleep, |value| value.keyword(IDLE));
    let hugepages = table.or("hugepages", Hugepages::Auto, |value| value.keyword(HUGEPAGES));
    let buffers = table.optional("buffers", |value| value.integer(1024..=4_194_304));
    let vxlan_port = table.or("vxlan-port", udp_port::VXLAN, vxlan_port);
    let udp6_zero_checksum = table.or("udp6-zero-checksum", false, Value::boolean);
    Ok(Dataplane {
        cores: cores?,
        control_core: control_core?,
        idle: idle?,
        hugepages: hugepages?,
        buffers: buffers?,
        vxlan_port: vxlan_port?,
        udp6_zero_checksum: udp6_zero_checksum?,
    })
}

fn cores(value: Value) -> Checked<Vec<usize>> {
    let mut cores = Vec::new();
    for (item, ranges) in
        value.list(1..=MAX_WORKERS, |item| Ok((item, item.ranges(0..=MAX_CPU)?)))?
    {
        for core in ranges.into_iter().flatten().map(usize::from) {
            if cores.contains(&core) {
                return Err(item.refuse(format_args!("repeats CPU {core}"), "name each CPU once"));
            }
            if cores.len() == MAX_WORKERS {
                let remedy = format!("name at most {MAX_WORKERS} CPUs");
                return Err(item.refuse("makes too many workers", remedy));
            }
            cores.push(core);
        }
    }
    Ok(cores)
}

fn vxlan_port(value: Value) -> Checked<u16> {
    let problem = match value.integer(1..=u16::MAX)? {
        udp_port::MPLS => "is the port of MPLS in UDP",
        udp_port::GENEVE => "is the port of GENEVE",
        port => return Ok(port),
    };
    Err(value.refuse(problem, "choose another, such as 4789"))
}
