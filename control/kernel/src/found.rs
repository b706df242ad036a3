//! How a device was before plait first took it. A note in the device's alias keeps that through a
//! crash: it lasts exactly as long as the settings that it describes.

use plait_net::IpNet;
use rtnetlink::packet_route::link::LinkFlags;

const MARK: &str = "[plait found ";
/// `IFALIASZ`, less what the kernel and netlink need for the end of the string.
const LONGEST_ALIAS: usize = 254;

#[derive(Debug, Default, PartialEq)]
pub(crate) struct Found {
    pub(crate) alias: String,
    pub(crate) flags: LinkFlags,
    pub(crate) mtu: u32,
    /// Sysctls and offloads, by name.
    pub(crate) settings: Vec<(String, String)>,
    pub(crate) link_locals: Vec<IpNet>,
}

impl Found {
    /// What an earlier run has noted in an alias, if any has.
    pub(crate) fn from_note(note: &str) -> Option<Self> {
        let (alias, words) = note.strip_suffix(']')?.rsplit_once(MARK)?;
        let mut found = Self { alias: alias.into(), ..Self::default() };
        for word in words.split(' ') {
            match word.split_once('=') {
                Some(("flags", bits)) => {
                    found.flags = LinkFlags::from_bits_retain(u32::from_str_radix(bits, 16).ok()?)
                }
                Some(("mtu", mtu)) => found.mtu = mtu.parse().ok()?,
                Some((name, value)) => found.settings.push((name.into(), value.into())),
                None => found.link_locals.push(word.parse().ok()?),
            }
        }
        (found.mtu > 0).then_some(found)
    }

    /// The alias with the note. `None` if there is no room for it.
    pub(crate) fn note(&self) -> Option<String> {
        let settings = self.settings.iter().map(|(name, value)| format!(" {name}={value}"));
        let rest: String =
            settings.chain(self.link_locals.iter().map(|it| format!(" {it}"))).collect();
        let note =
            format!("{}{MARK}flags={:x} mtu={}{rest}]", self.alias, self.flags.bits(), self.mtu);
        (note.len() <= LONGEST_ALIAS).then_some(note)
    }

    pub(crate) fn setting(&self, name: &str) -> Option<&str> {
        self.settings.iter().find(|(other, _)| other == name).map(|(_, value)| value.as_str())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_note_keeps_the_alias_and_nothing_else_passes_for_one() {
        let mut found = Found {
            alias: "to rack 7 [a]".into(),
            flags: LinkFlags::Up | LinkFlags::Multicast,
            mtu: 9000,
            settings: vec![("rp_filter".into(), "2".into())],
            link_locals: vec!["fe80::7/64".parse().unwrap()],
        };
        let note = "to rack 7 [a][plait found flags=1001 mtu=9000 rp_filter=2 fe80::7/64]";
        assert_eq!(found.note().as_deref(), Some(note));
        assert_eq!(Found::from_note(note).as_ref(), Some(&found));
        for other in ["", "uplink [a]", "[plait found ]", "[plait found flags=x mtu=1]"] {
            assert_eq!(Found::from_note(other), None);
        }
        found.alias = "x".repeat(220);
        assert_eq!(found.note(), None);
    }
}
