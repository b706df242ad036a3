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

/// What tells a namespace from others, whichever id its VRF has.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Identity {
    Named(String),
    /// With the name of its VRF.
    Private(String),
}

struct Home {
    identity: Identity,
    namespace: Arc<Namespace>,
    /// The VRF that had it before a reload.
    former: Option<VrfId>,
}

#[derive(Clone, Default)]
pub struct Namespaces(Arc<BTreeMap<VrfId, Home>>);

impl Namespaces {
    /// Those of `present` that are still needed are kept.
    pub fn open(config: &Config, present: &Self) -> anyhow::Result<Self> {
        let present: BTreeMap<_, _> =
            present.0.iter().map(|(id, it)| (&it.identity, (*id, &it.namespace))).collect();
        let mut all = BTreeMap::new();
        for (id, vrf) in VrfId::enumerate(&config.vrfs).filter(|(id, _)| config.has_namespace(*id))
        {
            let name = &vrf.routing.namespace;
            let identity =
                name.clone().map_or_else(|| Identity::Private(vrf.name.clone()), Identity::Named);
            let (former, namespace) = match present.get(&identity) {
                Some(&(former, namespace)) => (Some(former), namespace.clone()),
                None => {
                    let namespace =
                        name.as_deref().map_or_else(Namespace::private, Namespace::named);
                    (
                        None,
                        namespace
                            .with_context(|| format!("VRF `{}` needs a namespace", vrf.name))?
                            .into(),
                    )
                }
            };
            all.insert(id, Home { identity, namespace, former });
        }
        Ok(Self(Arc::new(all)))
    }

    /// The table that had a table's namespace before a reload.
    pub fn former(&self, vrf: VrfId) -> Option<VrfId> {
        if vrf == VrfId::UNDERLAY { Some(vrf) } else { self.0.get(&vrf)?.former }
    }

    pub fn vrfs(&self) -> impl Iterator<Item = VrfId> {
        self.0.keys().copied()
    }

    /// Runs a closure in a table's namespace. The underlay's is our own.
    pub fn enter<T>(&self, vrf: VrfId, work: impl FnOnce() -> T) -> io::Result<T> {
        match self.0.get(&vrf) {
            Some(home) => home.namespace.enter(work),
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
