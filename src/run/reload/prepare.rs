//! The parts of a reload that take long or can fail. They run on a thread of their own.

use std::path::Path;
use std::sync::Arc;
use std::time::Instant;

use anyhow::Context;
use plait_api::{Reload, ReloadOutcome, RestartKey, TableChange};
use plait_config::{Config, Difference, Edit, Source};
use plait_dataplane::{Handover, Setup};
use plait_engine::{PortFacts, Successor};
use plait_net::{PortId, Renumbering};

use crate::run::devices::{Devices, linux_mtu};
use crate::run::kernel_routes::Watches;
use crate::run::namespaces::Namespaces;
use crate::run::tap_devices::{Alteration, TapDevices};

/// The most tables that a report lists.
const LISTED: usize = 1000;

/// A configuration, with what was made for it.
#[derive(Clone)]
pub struct Running {
    pub source: Arc<Source>,
    pub config: Arc<Config>,
    pub namespaces: Namespaces,
    pub taps: Arc<TapDevices>,
}

/// What no reload changes.
#[derive(Default)]
pub struct Hardware {
    /// `None` in a router without ports.
    pub devices: Option<Arc<Devices>>,
    pub facts: Vec<PortFacts>,
    pub workers: usize,
}

/// A file that a reload can apply.
pub struct Draft {
    pub source: Arc<Source>,
    pub config: Arc<Config>,
    /// From the running configuration.
    pub ids: Arc<Renumbering>,
}

/// All that a new configuration needs to take over.
pub struct Prepared {
    pub running: Running,
    pub successor: Successor,
    pub forwarding: Forwarding,
    pub changes: KernelChanges,
}

/// What the threads that carry packets need of it.
pub struct Forwarding {
    pub taps: Arc<TapDevices>,
    pub setup: Arc<Setup>,
    pub watches: Watches,
    pub handovers: Vec<Handover>,
    pub forward: Arc<Renumbering>,
    pub backward: Arc<Renumbering>,
}

/// Reads the file and judges it, and touches nothing. There is a draft unless it is refused.
pub fn plan(file: &Path, running: &Running, hardware: &Hardware) -> (Reload, Option<Draft>) {
    let mut report = Reload { file: file.to_string_lossy().into(), ..Reload::default() };
    // Opening a pipe could wait for ever.
    if file.metadata().is_ok_and(|it| !it.is_file()) {
        let error = format!("{file:?} is not a regular file, so it cannot be read again");
        return (Reload { error: Some(error), ..report }, None);
    }
    let (mut config, source) = match Source::read(file).and_then(|it| Ok((it.parse()?, it))) {
        Ok(loaded) => loaded,
        Err(error) => return (Reload { error: Some(error.to_string()), ..report }, None),
    };
    let differences = running.source.differences(&source);
    report.more_changes = differences.len().saturating_sub(LISTED);
    report.changes = differences.into_iter().take(LISTED).map(table_change).collect();
    report.needs_restart = restart_keys(&running.config, &config, hardware);
    if !report.needs_restart.is_empty() {
        return (report, None);
    }
    config.keep_numbers(&running.config);
    let is_same = config == *running.config;
    report.outcome = if is_same { ReloadOutcome::Unchanged } else { ReloadOutcome::Planned };
    let ids = running.config.renumbering(&config).into();
    (report, Some(Draft { source: source.into(), config: config.into(), ids }))
}

fn table_change(Difference { edit, table, keys }: Difference) -> TableChange {
    let action = match edit {
        Edit::Add => "add",
        Edit::Change => "change",
        Edit::Remove => "remove",
    };
    TableChange { action: action.into(), table, keys }
}

fn restart_keys(old: &Config, new: &Config, hardware: &Hardware) -> Vec<RestartKey> {
    let fixed = old.restart_keys(new).into_iter();
    let mut keys: Vec<_> =
        fixed.map(|(key, reason)| RestartKey { key, reason: reason.into() }).collect();
    let reason = "it takes another tenant's VNI, label or SID; or free that in one reload, and use it in the next";
    let usurpers = old.usurpers(new).into_iter().take(LISTED);
    keys.extend(usurpers.map(|key| RestartKey { key, reason: reason.into() }));
    let Some(devices) = &hardware.devices else { return keys };
    for (id, former) in PortId::enumerate(&old.ports) {
        let port = new.ports.iter().find(|port| port.name == former.name);
        for (user, vlan, mtu, _) in port.into_iter().flat_map(|port| new.users_of(port.link)) {
            let most = devices.largest_payload(id) - 4 * vlan.ids().count();
            let key = match new.circuit(user) {
                _ if usize::from(mtu) <= most => continue,

                Some(circuit) => {
                    format!("bridge.{}.mtu", new.bridges[circuit.bridge.index()].table())
                }
                None => format!("interface.{}.mtu", new.interface_name(user)),
            };
            if keys.iter().all(|other| other.key != key) && keys.len() < LISTED {
                let reason =
                    format!("port `{}` was opened for an MTU of up to {most}", former.name);
                keys.push(RestartKey { key, reason });
            }
        }
    }
    keys
}

/// Makes what the draft needs beside what is running, which goes on as it is.
pub fn prepare(draft: Draft, running: &Running, hardware: &Hardware) -> anyhow::Result<Prepared> {
    let Draft { source, config, ids } = draft;
    let namespaces = Namespaces::open(&config, &running.namespaces)?;
    let setup = plait_engine::setup(&config, &hardware.facts);
    let mut changes = KernelChanges {
        namespaces: namespaces.clone(),
        devices: hardware.devices.clone(),
        taps: Vec::new(),
        mtus: Vec::new(),
        is_applied: false,
    };
    let (mut taps, mut watches) = (TapDevices::default(), Watches::default());
    if let Some(devices) = &hardware.devices {
        for (port, device) in devices.ids().filter_map(|port| Some((port, devices.linux(port)?))) {
            let [old, new] = [&running.config, &config].map(|config| linux_mtu(config, port));
            if new > old {
                device.set_mtu(new)?;
            }
            changes.mtus.extend((new != old).then_some((port, [old, new])));
        }
        taps = running.taps.successor(&config, &setup, &namespaces, &mut changes.taps)?;
        watches = Watches::open(&config, &taps, &namespaces)?;
    }
    let (writer, readers) = plait_dataplane::tables(setup.clone(), hardware.workers)
        .context("cannot make the forwarding tables")?;
    let macs: Vec<_> = hardware.facts.iter().map(|port| port.mac).collect();
    let successor = Successor::new(config.clone(), ids.clone(), writer, &macs, Instant::now());
    let taps = Arc::new(taps);
    let forwarding = Forwarding {
        taps: taps.clone(),
        setup: setup.into(),
        watches,
        handovers: readers.into_iter().map(|it| Handover::new(it, ids.clone())).collect(),
        forward: ids,
        backward: config.renumbering(&running.config).into(),
    };
    Ok(Prepared {
        running: Running { source, config, namespaces, taps },
        successor,
        forwarding,
        changes,
    })
}

/// The devices that were made to suit both configurations. Dropping this makes them suit the one
/// that has prevailed.
pub struct KernelChanges {
    namespaces: Namespaces,
    devices: Option<Arc<Devices>>,
    taps: Vec<Alteration>,
    /// Each Linux device's old MTU and its new one.
    mtus: Vec<(PortId, [u32; 2])>,
    pub is_applied: bool,
}

impl Drop for KernelChanges {
    fn drop(&mut self) {
        let taps = self.taps.iter().map(|tap| tap.settle(&self.namespaces, self.is_applied));
        let mtus = self.mtus.iter().filter_map(|(port, mtus)| {
            let device = self.devices.as_ref()?.linux(*port)?;
            Some(device.set_mtu(mtus[usize::from(self.is_applied)]).map_err(Into::into))
        });
        for error in taps.chain(mtus).filter_map(Result::err) {
            tracing::warn!(%error, "cannot bring the kernel up to date");
        }
    }
}
