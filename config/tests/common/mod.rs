//! What the test suites share.

use plait_config::{Config, Error};

/// A sound file that tests add to. Port `spare` is free, and `lan` has VLAN 10 in VRF `red`.
pub const BASE: &str = r#"router = { id = "192.0.2.3", asn = 65000 }
port.uplink.device = "linux:eth1"
port.lan.device = "linux:eth2"
port.spare.device = "linux:eth3"
interface.core0 = { port = "uplink", addresses = ["192.0.2.3/24"] }
interface.red0 = { port = "lan", vlan = 10, vrf = "red", addresses = ["198.51.100.1/24"] }
vrf.red = { vni = 5000, route-targets = ["65000:5000"] }
"#;

/// Parses a file that errors call `pe.toml`.
pub fn parse(text: impl AsRef<[u8]>) -> Result<Config, Error> {
    Config::parse("pe.toml", text.as_ref())
}
