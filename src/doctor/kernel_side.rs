//! What the router needs of Linux: its devices, TAPs and namespaces.

use plait_config::Config;
use plait_kernel::{Error, Peer, inspect_device, inspect_tap, shell_word};
use plait_net::VrfId;
use plait_ports::{Capability, Finding, Host, PortSettings, Verdict};

const KERNEL: &str = "kernel";
const OFFLOADS_OFF: &str = "tx off tso off gso off";

pub fn device(port: &PortSettings) -> Option<Finding> {
    let (subject, name) = (port.subject(), port.device.linux_name()?);
    let warning = match inspect_device(name, port.payload() as u32) {
        // The ports' own examination has said so.
        Err(Error::Missing(_)) => return None,
        Err(error) => return Some(Finding::new(verdict(&error), subject, error)),
        Ok(None | Some(Peer::Plain)) => {
            return Some(Finding::ok(subject, format!("{name:?} is free to be borrowed")));
        }
        Ok(Some(Peer::Offloading { device, namespace })) => {
            let enter = namespace
                .map(|path| format!("nsenter --net={} ", shell_word(&path.to_string_lossy())));
            format!(
                "{device:?}, the other end of the veth {name:?}, leaves checksums and segmentation \
                 undone, which slows TCP; run: {}ethtool -K {} {OFFLOADS_OFF}",
                enter.unwrap_or_default(),
                shell_word(&device)
            )
        }
        Ok(Some(Peer::Hidden)) => format!(
            "the other end of the veth {name:?} is out of sight, and slows TCP if its offloads are \
             on; run there: ethtool -K ITS-NAME {OFFLOADS_OFF}"
        ),
    };
    Some(Finding::new(Verdict::Warning, subject, warning))
}

fn verdict(error: &Error) -> Verdict {
    match error {
        Error::Claimed(_) | Error::NameTaken(_) => Verdict::Taken,
        _ => Verdict::Problem,
    }
}

pub fn taps_and_namespaces(config: &Config, host: &Host) -> Vec<Finding> {
    let mut vrfs = VrfId::enumerate(&config.vrfs);
    let has_namespaces = vrfs.any(|(id, _)| config.has_namespace(id));
    let underlay = config.interfaces_in(VrfId::UNDERLAY).map(|(_, it)| (it.name.as_str(), true));
    let overlay = has_namespaces && !config.ports.is_empty();
    let taps: Vec<_> =
        underlay.chain(overlay.then_some((plait_config::OVERLAY_TAP, false))).collect();

    let mut errors: Vec<_> =
        taps.iter().filter_map(|(name, is_here)| inspect_tap(name, *is_here).err()).collect();
    errors.dedup_by(|next, _| matches!(next, Error::NoTun { .. }));
    let mut findings: Vec<_> =
        errors.iter().map(|error| Finding::new(verdict(error), KERNEL, error)).collect();
    let needs = [
        (!taps.is_empty(), "TAPs", Capability::NetAdmin),
        (has_namespaces, "the VRFs' namespaces", Capability::SysAdmin),
    ];
    for (_, what, capability) in needs.into_iter().filter(|(is_needed, ..)| *is_needed) {
        match host.missing(&[capability]) {
            Some(name) => findings.push(Finding::new(
                Verdict::Problem,
                KERNEL,
                format!("{what} need {name}; run as root, or grant that (setcap, or AmbientCapabilities)"),
            )),
            None if errors.is_empty() => findings.push(Finding::ok(KERNEL, format!("{what} can be made"))),
            None => {}
        }
    }
    findings
}
