//! Whether the router could listen where it is to.

use std::fs;
use std::os::unix::fs::FileTypeExt;
use std::os::unix::net::UnixStream;
use std::path::{self, Path};

use nix::unistd::{AccessFlags, eaccess};
use plait_config::Config;
use plait_net::VrfId;
use plait_ports::{Capability, Finding, Host, Verdict};

const CONTROL: &str = "control socket";
const BGP: &str = "BGP";

pub fn has_router(socket: &Path) -> bool {
    UnixStream::connect(socket).is_ok()
}

pub fn control(socket: &Path) -> Finding {
    let problem = |text| {
        let message = format!("{text}; name another path with --socket");
        Finding::new(Verdict::Problem, CONTROL, message)
    };
    let whole = path::absolute(socket).unwrap_or_default();
    let folder = whole.ancestors().skip(1).find(|folder| folder.exists()).unwrap_or(&whole);
    if has_router(socket) {
        let message = format!(
            "a router answers on {socket:?}, so this is judged as its restart; for a second \
             router, name another path with --socket"
        );
        Finding::new(Verdict::Warning, CONTROL, message)
    } else if let Err(error) = std::os::unix::net::SocketAddr::from_pathname(socket) {
        problem(format!("{socket:?} cannot name a socket: {error}"))
    } else if fs::symlink_metadata(socket).is_ok_and(|file| !file.file_type().is_socket()) {
        problem(format!("{socket:?} exists and is not a socket"))
    } else if !folder.is_dir() || eaccess(folder, AccessFlags::W_OK).is_err() {
        problem(format!("this user cannot make {socket:?} in {folder:?}"))
    } else {
        Finding::ok(CONTROL, format!("{socket:?} is free"))
    }
}

pub fn bgp(config: &Config, host: &Host) -> Option<Finding> {
    config.bgp.all().next()?;
    let port = config.bgp.port;
    let unprivileged = host.read("/proc/sys/net/ipv4/ip_unprivileged_port_start");
    if port < unprivileged.and_then(|text| text.parse().ok()).unwrap_or(1024)
        && let Some(name) = host.missing(&[Capability::NetBindService])
    {
        let message = format!("TCP port {port} needs {name}; run as root, or set `[bgp] port`");
        return Some(Finding::new(Verdict::Problem, BGP, message));
    }
    let wants = |is_ipv4| {
        config.bgp.all().any(|it| it.vrf == VrfId::UNDERLAY && it.address.is_ipv4() == is_ipv4)
    };
    let tables = [(true, "tcp"), (false, "tcp6")];
    if tables.iter().any(|(is_ipv4, table)| wants(*is_ipv4) && is_listening(host, table, port)) {
        let message = format!(
            "another program listens on TCP port {port}; stop the one that `ss -tlpn sport = \
             :{port}` names, or set `[bgp] port`"
        );
        return Some(Finding::new(Verdict::Taken, BGP, message));
    }
    Some(Finding::ok(BGP, format!("TCP port {port} is free")))
}

/// Reads the kernel's table, since a trial bind could get in the way of a router that is starting.
fn is_listening(host: &Host, table: &str, port: u16) -> bool {
    const LISTEN: &str = "0A";
    let table = host.read(format!("/proc/thread-self/net/{table}")).unwrap_or_default();
    table.lines().any(|line| {
        let words: Vec<_> = line.split_whitespace().collect();
        matches!(words[..], [_, local, _, LISTEN, ..] if local.ends_with(&format!(":{port:04X}")))
    })
}
