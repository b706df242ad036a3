//! The fields of an NLRI that are not in its key, which many routes share.

use std::net::IpAddr;

use plait_net::Esi;

use crate::{Nlri, RouteKey};

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Details {
    /// Or the reserved field of an RT-8.
    label: u32,
    label2: Option<u32>,
    esi: Esi,
    gateway: Option<IpAddr>,
    flags: u8,
    max_response: u8,
}

impl Details {
    pub fn of(mut nlri: Nlri) -> Self {
        let mut details = Self::default();
        details.swap(&mut nlri);
        details
    }

    /// The route that has these and a key.
    pub fn complete(mut self, key: &RouteKey) -> Nlri {
        let mut nlri = *key.nlri();
        self.swap(&mut nlri);
        nlri
    }

    fn swap(&mut self, nlri: &mut Nlri) {
        use std::mem::swap;
        match nlri {
            Nlri::AutoDiscovery { label, .. } | Nlri::Vpn { label, .. } => {
                swap(label, &mut self.label)
            }
            Nlri::MacIp { esi, label1, label2, .. } => {
                swap(esi, &mut self.esi);
                swap(label1, &mut self.label);
                swap(label2, &mut self.label2);
            }
            Nlri::Prefix { esi, gateway, label, .. } => {
                swap(esi, &mut self.esi);
                swap(gateway, &mut self.gateway);
                swap(label, &mut self.label);
            }
            Nlri::SelectiveMulticast { flags, .. } | Nlri::JoinSync { flags, .. } => {
                swap(flags, &mut self.flags);
            }
            Nlri::LeaveSync { reserved, max_response, flags, .. } => {
                swap(reserved, &mut self.label);
                swap(max_response, &mut self.max_response);
                swap(flags, &mut self.flags);
            }
            Nlri::InclusiveMulticast { .. }
            | Nlri::Segment { .. }
            | Nlri::Unicast { .. }
            | Nlri::TargetMembership { .. } => {}
        }
    }
}
