//! The keys of `[vrf.NAME]` and `[underlay]` that are about routing protocols.

use plait_net::{Encapsulation, Service, VrfId};

use super::addresses::Addresses;
use super::route::network;
use crate::VrfRouting;
use crate::read::{Checked, Claims, Table, Value};

const MAX_ANNOUNCED: usize = 1024;

/// Reads them from `[underlay]`.
pub fn of_underlay(table: &Table) -> Checked<VrfRouting> {
    let follows_kernel = table.or("kernel-routes", false, Value::boolean);
    let mut announce =
        table.or("announce", Vec::new(), |value| value.list(0..=MAX_ANNOUNCED, network))?;
    announce.sort_unstable();
    Ok(VrfRouting { follows_kernel: follows_kernel?, announce, ..VrfRouting::default() })
}

/// Reads them from a VRF's table, and notes its loopbacks.
pub fn of_vrf<'a>(
    (id, table): (VrfId, &Table<'a>),
    service: Checked<Service>,
    addresses: &mut Addresses<'a>,
    namespaces: &mut Claims<'a, &'a str>,
) -> Checked<VrfRouting> {
    let loopbacks = table.or("loopback", Vec::new(), |value| {
        let given = value.address_of_each_version()?.into_iter();
        given
            .map(|(address, item)| addresses.add_loopback(id, address, item).map(|()| address))
            .collect()
    });
    let namespace = table.optional("namespace", |value| {
        let name = namespace(value)?;
        namespaces.claim(name, value, "is used twice", "give each VRF its own")?;
        Ok(name.to_owned())
    });
    let ip_vpn = table.or("ip-vpn", false, |value| match value.boolean()? {
        true if service?.encapsulation() != Encapsulation::MplsUdp => {
            Err(value.refuse("needs a label", "set encapsulation = \"mpls-udp\" and `label`"))
        }
        ip_vpn => Ok(ip_vpn),
    });
    let namespace = namespace?;
    Ok(VrfRouting {
        loopbacks: loopbacks?,
        follows_kernel: namespace.is_some(),
        namespace,
        ip_vpn: ip_vpn?,
        announce: Vec::new(),
    })
}

/// It becomes the name of a file.
fn namespace(value: Value<'_>) -> Checked<&str> {
    let name = value.text("a name")?;
    let allowed = |c: char| c.is_ascii_alphanumeric() || "-_".contains(c);
    if !(1..=64).contains(&name.len()) || !name.chars().all(allowed) || name.starts_with('-') {
        return Err(value.refuse("is not valid", "use 1 to 64 ASCII letters, digits, `-` and `_`"));
    }
    Ok(name)
}
