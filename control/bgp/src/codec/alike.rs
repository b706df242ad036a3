//! Lists of RT-5 routes that differ only in their prefixes, as those of a large table do.

use std::net::IpAddr;

use plait_net::IpNet;

/// The type, the length, the RD, the ESI and the Ethernet tag.
const BEFORE_PREFIX: usize = 24;

/// The prefixes of an EVPN list, if it is such a one and all of them can be read.
pub(super) fn prefixes(list: &[u8]) -> Option<Vec<IpNet>> {
    match list {
        [5, 34, ..] => read::<36, 4>(list),
        [5, 58, ..] => read::<60, 16>(list),
        _ => None,
    }
}

fn read<const NLRI: usize, const ADDRESS: usize>(list: &[u8]) -> Option<Vec<IpNet>>
where
    IpAddr: From<[u8; ADDRESS]>,
{
    let (all @ [first, ..], []) = list.as_chunks::<NLRI>() else { return None };
    let (mut prefixes, after) = (Vec::with_capacity(all.len()), BEFORE_PREFIX + 1 + ADDRESS);
    for nlri in all {
        if nlri[..BEFORE_PREFIX] != first[..BEFORE_PREFIX] || nlri[after..] != first[after..] {
            return None;
        }
        let address: [u8; ADDRESS] = *nlri[BEFORE_PREFIX + 1..].first_chunk()?;
        prefixes.push(IpNet::new(address.into(), nlri[BEFORE_PREFIX]).ok()?.trunc());
    }
    Some(prefixes)
}

#[cfg(test)]
mod tests {
    use plait_net::{Esi, Rd};

    use super::super::nlri;
    use super::*;
    use crate::Nlri;
    use crate::bytes::Reader;

    /// What the reader of single routes finds, if that is RT-5 routes of one IP version alone.
    fn singly(list: &[u8]) -> Option<Vec<(IpNet, impl PartialEq)>> {
        let (mut list, mut routes) = (Reader(list), Vec::new());
        while let Some(kind) = list.u8() {
            let Nlri::Prefix { rd, esi, tag, prefix, gateway, label } =
                nlri::read(kind, list.value(false)?).ok()?
            else {
                return None;
            };
            routes.push((prefix, (rd, esi, tag, gateway, label, prefix.max_prefix_len())));
        }
        Some(routes)
    }

    #[test]
    fn with_any_bit_changed_or_the_end_cut_off_it_agrees_with_reading_singly() {
        let v4 = ["10.0.0.0/8", "192.0.2.1/32", "0.0.0.0/0"];
        for texts in [v4, ["2001:db8::/32", "2001:db8::1/128", "::/0"]] {
            let (expected, mut list) = (texts.map(|it| it.parse().unwrap()), Vec::new());
            for prefix in expected {
                let (rd, esi) = (Rd([1; 8]), Esi([2; 10]));
                let route = Nlri::Prefix { rd, esi, tag: 3, prefix, gateway: None, label: 4 };
                nlri::write(&mut list, &route);
            }
            assert_eq!(prefixes(&list).unwrap(), expected);
            let flipped = (0..8 * list.len()).map(|bit| {
                let mut list = list.clone();
                list[bit / 8] ^= 1 << (bit % 8);
                list
            });
            for list in flipped.chain((1..list.len()).map(|end| list[..end].to_vec())) {
                let alike = singly(&list).filter(|all| all.iter().all(|it| it.1 == all[0].1));
                let alike = alike.map(|all| all.iter().map(|it| it.0).collect());
                assert_eq!(prefixes(&list), alike, "{list:02x?}");
            }
        }
    }
}
