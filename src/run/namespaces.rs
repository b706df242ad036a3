//! The network namespace of each VRF that has sockets.

use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;

use anyhow::Context;
use plait_bgp::Opener;
use plait_config::Config;
use plait_kernel::Namespace;
use plait_net::VrfId;
use socket2::{Socket, Type};

#[derive(Clone)]
pub struct Namespaces(Arc<BTreeMap<VrfId, Namespace>>);

impl Namespaces {
    pub fn open(config: &Config) -> anyhow::Result<Self> {
        let mut all = BTreeMap::new();
        for (id, vrf) in VrfId::enumerate(&config.vrfs).filter(|(id, _)| config.has_namespace(*id))
        {
            let namespace =
                vrf.routing.namespace.as_deref().map_or_else(Namespace::private, Namespace::named);
            all.insert(
                id,
                namespace.with_context(|| format!("VRF `{}` needs a namespace", vrf.name))?,
            );
        }
        Ok(Self(Arc::new(all)))
    }

    pub fn vrfs(&self) -> impl Iterator<Item = VrfId> {
        self.0.keys().copied()
    }

    /// Runs a closure in a table's namespace. The underlay's is our own.
    pub fn enter<T>(&self, vrf: VrfId, work: impl FnOnce() -> T) -> io::Result<T> {
        match self.0.get(&vrf) {
            Some(namespace) => namespace.enter(work),
            None if vrf == VrfId::UNDERLAY => Ok(work()),
            None => Err(io::Error::other("the VRF has no namespace")),
        }
    }

    pub fn opener(&self) -> Opener {
        let namespaces = self.clone();
        Box::new(move |vrf, domain| {
            namespaces.enter(vrf, || Socket::new(domain, Type::STREAM, None))?
        })
    }
}
