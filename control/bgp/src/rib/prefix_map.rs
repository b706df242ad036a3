//! An ordered map from prefixes, whose keys are integers so that they compare in one instruction.

use std::net::{Ipv4Addr, Ipv6Addr};

use plait_net::IpNet;

use super::leaf;
use super::leaves::Leaves;

/// The address, and then eight bits of length.
type V4 = u64;
/// The halves of the address, and the length.
type V6 = (u64, u64, u8);

impl leaf::Key for V4 {
    fn digest(self) -> u64 {
        self
    }
}

impl leaf::Key for V6 {
    fn digest(self) -> u64 {
        self.0 ^ self.1.rotate_left(23) ^ u64::from(self.2)
    }
}

enum Key {
    V4(V4),
    V6(V6),
}

impl From<IpNet> for Key {
    fn from(prefix: IpNet) -> Self {
        let length = prefix.prefix_len();
        match prefix {
            IpNet::V4(v4) => Self::V4(u64::from(v4.addr().to_bits()) << 8 | u64::from(length)),
            IpNet::V6(v6) => {
                let bits = v6.addr().to_bits();
                Self::V6(((bits >> 64) as u64, bits as u64, length))
            }
        }
    }
}

impl From<Key> for IpNet {
    fn from(key: Key) -> Self {
        match key {
            Key::V4(key) => Self::new_assert(Ipv4Addr::from((key >> 8) as u32).into(), key as u8),
            Key::V6((high, low, length)) => {
                let address = Ipv6Addr::from(u128::from(high) << 64 | u128::from(low));
                Self::new_assert(address.into(), length)
            }
        }
    }
}

/// Prefixes in their own order: IPv4 first, by address, and then by length. Unlike a hash
/// table, it never stalls the control thread to grow.
pub struct PrefixMap<V>(Option<Box<Versions<V>>>);

/// Boxed, so that a map is cheap to move, and an empty one takes no memory.
struct Versions<V> {
    v4: Leaves<V4, V>,
    v6: Leaves<V6, V>,
}

impl<V> Default for PrefixMap<V> {
    fn default() -> Self {
        Self(None)
    }
}

impl<V> PrefixMap<V> {
    /// How many prefixes it has.
    pub fn len(&self) -> usize {
        self.0.as_ref().map_or(0, |maps| maps.v4.len() + maps.v6.len())
    }

    /// Whether it has none.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The value of exactly this prefix.
    pub fn get(&self, prefix: IpNet) -> Option<&V> {
        match prefix.into() {
            Key::V4(key) => self.0.as_ref()?.v4.get(key),
            Key::V6(key) => self.0.as_ref()?.v6.get(key),
        }
    }

    /// Returns the value before.
    pub fn insert(&mut self, prefix: IpNet, value: V) -> Option<V> {
        match prefix.into() {
            Key::V4(key) => self.maps().v4.insert(key, value),
            Key::V6(key) => self.maps().v6.insert(key, value),
        }
    }

    /// Returns the value before.
    pub fn remove(&mut self, prefix: IpNet) -> Option<V> {
        match prefix.into() {
            Key::V4(key) => self.0.as_mut()?.v4.remove(key),
            Key::V6(key) => self.0.as_mut()?.v6.remove(key),
        }
    }

    /// Changes a prefix's value, or a new one, in one search. It stays if `change` returns true.
    pub fn update(&mut self, prefix: IpNet, change: impl FnOnce(&mut V) -> bool)
    where
        V: Default,
    {
        match prefix.into() {
            Key::V4(key) => self.maps().v4.update(key, change),
            Key::V6(key) => self.maps().v6.update(key, change),
        }
    }

    /// Starts loading what changes to these prefixes will touch.
    pub fn prefetch(&self, prefixes: impl Iterator<Item = IpNet> + Clone) {
        let Some(maps) = &self.0 else { return };
        let keys = prefixes.map(Key::from);
        maps.v4.prefetch(keys.clone().filter_map(|key| match key {
            Key::V4(key) => Some(key),
            Key::V6(_) => None,
        }));
        maps.v6.prefetch(keys.filter_map(|key| match key {
            Key::V4(_) => None,
            Key::V6(key) => Some(key),
        }));
    }

    /// The entries above a prefix, or all.
    pub fn after(&self, prefix: Option<IpNet>) -> impl Iterator<Item = (IpNet, &V)> {
        let (v4, v6) = match prefix.map(Key::from) {
            None => (None, None),
            Some(Key::V4(key)) => (Some(key), None),
            Some(Key::V6(key)) => (Some(V4::MAX), Some(key)),
        };
        // Most callers stop early, and are spared the second search.
        let v4 = self.0.iter().flat_map(move |maps| maps.v4.after(v4));
        let v6 = self.0.iter().flat_map(move |maps| maps.v6.after(v6));
        let v4 = v4.map(|(key, value)| (Key::V4(key), value));
        v4.chain(v6.map(|(key, value)| (Key::V6(key), value))).map(|(key, it)| (key.into(), it))
    }

    fn maps(&mut self) -> &mut Versions<V> {
        self.0.get_or_insert_with(|| {
            Box::new(Versions { v4: Leaves::default(), v6: Leaves::default() })
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_walk_goes_in_the_order_of_prefixes_from_any_of_them() {
        let prefixes: [IpNet; 8] = [
            "0.0.0.0/0",
            "10.0.0.0/8",
            "10.0.0.0/24",
            "255.255.255.255/32",
            "::/0",
            "2001:db8::1/128",
            "2001:db8:0:1::/64",
            "ffff::/16",
        ]
        .map(|text| text.parse().unwrap());
        assert!(prefixes.is_sorted());
        let mut map = PrefixMap::default();
        prefixes.iter().rev().for_each(|prefix| assert_eq!(map.insert(*prefix, ()), None));
        let after = |start| map.after(start).map(|(prefix, ())| prefix).collect::<Vec<_>>();
        assert_eq!(after(None), prefixes);
        for (position, prefix) in prefixes.iter().enumerate() {
            assert_eq!(after(Some(*prefix)), prefixes[position + 1..]);
        }
    }
}
