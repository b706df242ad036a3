//! The network that most stories start from, and ways to question its PE.
//!
//! ```text
//! host ---------- eth2 PE eth1 ---- core ---- reflector  192.0.2.254
//! 198.51.100.2    .1   192.0.2.3      +------ far        192.0.2.11 and up
//! ```

use std::io::Write;
use std::path::Path;

use plait_lab::peers::Scripted;
use plait_lab::{Lab, Link, Node, Plait, Switch};
use serde_json::Value;

use crate::far::Vtep;

pub const BINARY: &str = env!("CARGO_BIN_EXE_plait");

pub const PE_MAC: &str = "02:00:00:00:00:03";
pub const HOST: [&str; 2] = ["198.51.100.2", "2001:db8:100::2"];
pub const GATEWAY: [&str; 2] = ["198.51.100.1", "2001:db8:100::1"];
/// Addresses of the far node, behind its VTEPs.
pub const FAR: [&str; 2] = ["10.1.0.1", "2001:db8:1::1"];
pub const FAR_PREFIXES: [&str; 2] = ["10.1.0.0/24", "2001:db8:1::/64"];

pub const CONFIG: &str = r#"
[router]
id = "192.0.2.3"
asn = 65000
vtep = ["192.0.2.3", "2001:db8::3"]
mac = "02:00:00:00:00:03"

[port]
uplink.device = "linux:eth1"
lan.device = "linux:eth2"

[interface.core0]
port = "uplink"
addresses = ["192.0.2.3/24", "2001:db8::3/64"]
mtu = 1600

[interface.red0]
port = "lan"
vrf = "red"
addresses = ["198.51.100.1/24", "2001:db8:100::1/64"]

[vrf.red]
vni = 5000
route-targets = ["65000:5000"]

[[bgp.neighbor]]
address = "192.0.2.254"
asn = 65000
"#;

pub struct Site {
    pub pe: Node,
    pub host: Node,
    pub far: Node,
    pub reflector: Node,
    /// The near end of each link is the PE's.
    pub uplink: Link,
    pub lan: Link,
    pub core: Switch,
    pub lab: Lab,
}

impl Site {
    /// `None` if the test must be skipped.
    #[track_caller]
    pub fn new(programs: &[&str]) -> Option<Self> {
        let lab = Lab::for_test(programs)?;
        let [pe, host, far, reflector] = ["pe", "host", "far", "rr"].map(|name| lab.node(name));
        let core = lab.switch("core");
        let uplink = core.plug(&pe, "eth1");
        core.plug(&reflector, "eth0").near.address("192.0.2.254/24").address("2001:db8::254/64");
        core.plug(&far, "eth0").near.set("mtu 1600");
        far.device("lo").address(FAR[0]).address(FAR[1]);
        let lan = attach(&lab, &pe, "eth2", &host, HOST, GATEWAY);
        Some(Self { pe, host, far, reflector, uplink, lan, core, lab })
    }

    #[track_caller]
    pub fn start(&self, config: &str) -> Plait {
        Plait::start(&self.pe, BINARY, config)
    }

    /// Plays the reflector.
    #[track_caller]
    pub fn session(&self) -> Scripted {
        Scripted::connect(&self.reflector, 65000, "192.0.2.254", "192.0.2.3")
    }

    /// Gives the far node a VTEP at 192.0.2.`number`.
    #[track_caller]
    pub fn vtep(&self, number: u8) -> Vtep {
        self.far.device("eth0").address(&format!("192.0.2.{number}/24"));
        Vtep::new(&self.far, number, &format!("192.0.2.{number}"), "192.0.2.3")
    }

    /// Gives the far node a VTEP at 2001:db8::`number`.
    #[track_caller]
    pub fn ipv6_vtep(&self, number: u8) -> Vtep {
        self.far.device("eth0").address(&format!("2001:db8::{number}/64"));
        Vtep::new(&self.far, number, &format!("2001:db8::{number}"), "2001:db8::3")
    }

    /// Has a VTEP advertise the far prefixes, and waits until the host reaches them.
    #[track_caller]
    pub fn reach_far_through(&self, vtep: &Vtep) -> Scripted {
        let session = self.session();
        vtep.advertise(&session, &FAR_PREFIXES);
        FAR.iter().for_each(|address| self.host.wait_for_ping(address));
        session
    }
}

/// Links a host to a PE's device, in a /24 and a /64.
#[track_caller]
pub fn attach(
    lab: &Lab,
    pe: &Node,
    device: &str,
    host: &Node,
    [v4, v6]: [&str; 2],
    gateways: [&str; 2],
) -> Link {
    let link = lab.link(pe, device, host, "eth0");
    link.far.address(&format!("{v4}/24")).address(&format!("{v6}/64"));
    host.route(&format!("default via {}", gateways[0])).route(&format!("::/0 via {}", gateways[1]));
    link
}

/// A configuration with some of its text replaced.
#[track_caller]
pub fn edit(config: &str, old: &str, new: &str) -> String {
    assert!(config.contains(old), "the configuration has no {old:?}");
    config.replace(old, new)
}

/// One of the reference configurations beside the checkout, or `None` to skip the test.
pub fn reference(name: &str) -> Option<String> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../shared/configs");
    if !folder.is_dir() {
        return skip("the reference configurations");
    }
    Some(std::fs::read_to_string(folder.join(name)).unwrap())
}

/// Says past the harness, which hides what a passing test prints, that this one is skipped.
pub fn skip<T>(need: &str) -> Option<T> {
    let test = std::thread::current();
    writeln!(std::io::stderr(), "skipped {}: needs {need}", test.name()?).ok();
    None
}

/// The rows of one section of a report.
#[track_caller]
pub fn rows<'a>(report: &'a Value, section: &str) -> &'a [Value] {
    report[section].as_array().unwrap_or_else(|| panic!("no {section} in {report}"))
}

/// Questions for a running PE.
pub trait Ask {
    /// Waits until a prefix has exactly these next hops.
    fn wait_for_next_hops(&self, prefix: &str, addresses: &[&str]);
    /// Waits until exactly so many sessions are established.
    fn wait_for_sessions(&self, count: usize);
    /// Waits until the log has these words.
    fn wait_for_log(&self, words: &str);
}

impl Ask for Plait {
    #[track_caller]
    fn wait_for_next_hops(&self, prefix: &str, addresses: &[&str]) {
        self.wait_until_shown("routes", |shown| {
            let routes = rows(shown, "routes").iter().filter(|route| route["prefix"] == prefix);
            let hops = routes.flat_map(|route| rows(route, "next_hops"));
            let mut found: Vec<_> = hops.map(|hop| hop["address"].as_str().unwrap()).collect();
            found.sort_unstable();
            found == addresses
        });
    }

    #[track_caller]
    fn wait_for_sessions(&self, count: usize) {
        self.wait_until_shown("neighbors", |shown| {
            let sessions = rows(shown, "sessions").iter();
            sessions.filter(|session| session["state"] == "Established").count() == count
        });
    }

    #[track_caller]
    fn wait_for_log(&self, words: &str) {
        let what = format!("the log says {words:?}");
        plait_lab::wait_until(&what, plait_lab::PATIENCE, || self.log().contains(words));
    }
}

/// What a start that must fail with status 1 prints.
#[track_caller]
pub fn refusal(node: &Node, config: &str) -> String {
    let plait = Plait::spawn(node, BINARY, config);
    assert_eq!(plait.process().wait().code(), Some(1), "{}", plait.log());
    plait.log()
}

#[track_caller]
pub fn assert_says(text: &str, words: &[&str]) {
    for word in words {
        assert!(text.contains(word), "{word:?} is not in:\n{text}");
    }
}
