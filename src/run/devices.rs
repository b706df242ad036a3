//! The ports, each with the Linux device that it has borrowed, if any.

use std::os::fd::BorrowedFd;
use std::sync::{Mutex, PoisonError};

use plait_config::{Config, Hugepages};
use plait_engine::{PortFacts, PortReading, starts_lowered};
use plait_kernel::Borrowed;
use plait_net::{Device, PortId};
use plait_ports::{Pool, Port, PortSettings, Settings, Stats, WorkerPorts, lowering_risk};

use super::cpus::Cpus;

/// A port is closed before its device is given back, as the fields are dropped in order.
pub struct Devices {
    ports: Vec<Port>,
    borrowed: Vec<Option<Borrowed>>,
    names: Vec<String>,
    /// The last counters of each port whose driver may wait for firmware or for the kernel.
    samples: Vec<Option<Mutex<Stats>>>,
    pools: Vec<Pool>,
}

/// The largest MTU and the most tags on a port.
fn framing(config: &Config, port: &plait_config::Port) -> (u16, u8) {
    let users = || config.users_of(port.link);
    let mtu = users().map(|(_, _, mtu, _)| mtu).max().unwrap_or(1500);
    (mtu, users().map(|(_, vlan, ..)| vlan.ids().count() as u8).max().unwrap_or(0))
}

/// The MTU that a port's Linux device needs.
pub fn linux_mtu(config: &Config, port: PortId) -> u32 {
    let (mtu, tags) = framing(config, &config.ports[port.index()]);
    u32::from(mtu) + 4 * u32::from(tags)
}

pub fn settings(config: &Config, cpus: &Cpus) -> Settings {
    let port = |port: &plait_config::Port| {
        let (mtu, vlan_tags) = framing(config, port);
        PortSettings {
            name: port.name.clone(),
            device: port.device.clone(),
            mtu,
            vlan_tags,
            rx_descriptors: port.rx_descriptors,
            tx_descriptors: port.tx_descriptors,
        }
    };
    let dataplane = &config.dataplane;
    Settings {
        workers: cpus.workers.clone(),
        control_cpu: dataplane.control_core,
        hugepages: match dataplane.hugepages {
            Hugepages::Auto => plait_ports::Hugepages::Auto,
            Hugepages::Required => plait_ports::Hugepages::Required,
            Hugepages::Off => plait_ports::Hugepages::Off,
        },
        buffers: dataplane.buffers,
        udp_checksum_offload: config.router.vteps().any(|vtep| vtep.is_ipv6())
            && !dataplane.udp6_zero_checksum,
        chains: config.multicast_interfaces().next().is_some(),
        ports: config.ports.iter().map(port).collect(),
    }
}

impl Devices {
    /// Starts DPDK, and returns each worker's queues too.
    pub fn open(config: &Config, settings: &Settings) -> anyhow::Result<(Self, Vec<WorkerPorts>)> {
        let mut borrowed = Vec::new();
        for (id, port) in PortId::enumerate(&settings.ports) {
            let claim =
                |name| Borrowed::claim(name, linux_mtu(config, id), !starts_lowered(config, id));
            borrowed.push(port.device.linux_name().map(claim).transpose()?);
        }
        let opened = plait_ports::open(settings)?;
        let may_wait = |it: &PortSettings| matches!(it.device, Device::Pci(_) | Device::Dpdk(_));
        let devices = Self {
            ports: opened.ports,
            borrowed,
            pools: opened.pools,
            names: settings.ports.iter().map(|port| port.name.clone()).collect(),
            samples: settings.ports.iter().map(|it| may_wait(it).then(Mutex::default)).collect(),
        };
        for (id, _) in
            PortId::enumerate(&settings.ports).filter(|(id, _)| starts_lowered(config, *id))
        {
            devices.set_link(id, false)?;
        }
        devices.plan_exit(config);
        Ok((devices, opened.workers))
    }

    /// Has the ports that start down left down: nothing else would keep the CE from sending to a router
    /// that has stopped.
    pub fn plan_exit(&self, config: &Config) {
        for (port, device) in self.ids().filter_map(|port| Some((port, self.linux(port)?))) {
            device.leave_down(starts_lowered(config, port));
        }
    }

    pub fn ids(&self) -> impl Iterator<Item = PortId> {
        PortId::enumerate(&self.ports).map(|(id, _)| id)
    }

    /// The kernel's numbers for the borrowed devices.
    pub fn linux_indexes(&self) -> impl Iterator<Item = u32> {
        self.borrowed.iter().flatten().map(Borrowed::index)
    }

    /// The eventfds of the drivers that tell when their links change.
    pub fn link_events(&self) -> impl Iterator<Item = BorrowedFd<'_>> {
        self.ports.iter().filter_map(Port::link_events)
    }

    pub fn name(&self, port: PortId) -> &str {
        &self.names[port.index()]
    }

    /// The port's borrowed device.
    pub fn linux(&self, port: PortId) -> Option<&Borrowed> {
        self.borrowed[port.index()].as_ref()
    }

    pub fn facts(&self) -> Vec<PortFacts> {
        let facts = |port: &Port| PortFacts {
            mac: port.mac(),
            udp_checksum_offload: port.udp_checksum_offload(),
            unfinished_checksums: port.unfinished_checksums(),
            takes_chains: port.takes_chains(),
        };
        self.ports.iter().map(facts).collect()
    }

    /// The largest IP packet with its tags that a port carries.
    pub fn largest_payload(&self, port: PortId) -> usize {
        self.ports[port.index()].largest_payload()
    }

    pub fn carrier(&self, port: PortId) -> bool {
        match self.linux(port) {
            Some(device) => device.carrier(),
            None => self.ports[port.index()].link().is_ok_and(|link| link.up),
        }
    }

    /// Warns if the driver cannot be relied on to lower the link.
    pub fn set_link(&self, id: PortId, up: bool) -> anyhow::Result<()> {
        if let Some(device) = self.linux(id) {
            return Ok(device.set_up(up)?);
        }
        let port = &self.ports[id.index()];
        let risk = if port.set_link(up)? {
            lowering_risk(port.driver())
        } else {
            Some("the driver cannot take its link down, so the CE may go on using it")
        };
        if let Some(risk) = risk.filter(|_| !up) {
            tracing::warn!(port = self.name(id), "{risk}. Use LACP, if the link has none");
        }
        Ok(())
    }

    /// Reads the counters that [`readings`](Self::readings) must not wait for.
    pub fn sample(&self) {
        for (port, sample) in self.ports.iter().zip(&self.samples) {
            if let Some(sample) = sample
                && let Ok(stats) = port.stats()
            {
                *sample.lock().unwrap_or_else(PoisonError::into_inner) = stats;
            }
        }
    }

    /// Those in use and in all, by pool.
    pub fn buffers(&self) -> Vec<(u32, u32)> {
        self.pools.iter().map(|pool| (pool.in_use(), pool.count())).collect()
    }

    /// Never waits for a driver.
    pub fn readings(&self) -> Vec<PortReading> {
        let reading = |(port, sample): (&Port, &Option<Mutex<Stats>>)| {
            let stats = match sample {
                Some(sample) => Some(*sample.lock().unwrap_or_else(PoisonError::into_inner)),
                None => port.stats().ok(),
            };
            let counters = stats.into_iter().flat_map(|stats| {
                let bytes = stats.bytes.map(|(rx, tx)| [("rx-bytes", rx), ("tx-bytes", tx)]);
                [
                    ("rx-packets", stats.rx_packets),
                    ("tx-packets", stats.tx_packets),
                    ("rx-missed", stats.missed),
                    ("rx-errors", stats.rx_errors),
                    ("rx-no-buffer", stats.no_buffer),
                    ("tx-errors", stats.tx_errors),
                ]
                .into_iter()
                .chain(bytes.into_iter().flatten())
            });
            PortReading {
                driver: port.driver().into(),
                counters: counters.map(|(name, value)| (name.into(), value)).collect(),
            }
        };
        self.ports.iter().zip(&self.samples).map(reading).collect()
    }
}
