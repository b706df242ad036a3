//! The shortcut for frames with a VLAN tag, and for IPv6 with or without.

use std::hint::select_unpredictable;
use std::sync::atomic::Ordering::Relaxed;

use plait_net::VrfId;
use plait_net::wire::{EthernetHeader, ether_type};

use super::{Heads, ROW, Shortcut, TAGGED, row};
use crate::cpu::Avx2;
use crate::lanes::{Lanes, PerLane, column};
use crate::pipeline::columns::Columns;
use crate::pipeline::receive::Receiver;
use crate::pipeline::rows::Rows;

impl Shortcut {
    /// Returns the lanes with IPv6, and those that it cannot read.
    #[inline(always)]
    pub(super) fn read_others<'a>(
        &mut self,
        simd: Avx2,
        receiver: &Receiver<'_>,
        heads: &Heads<'a>,
        lanes: Lanes,
        rows: &mut Rows<'a, ROW>,
        columns: &mut Columns,
    ) -> (Lanes, Lanes) {
        heads.read(simd, 0, &mut self.words);
        let [start, end, _, outer, inner, _] = &self.words;
        let is = |word: u32, kind: u16| word & 0xffff == kind.to_be().into();
        let is_tagged = |lane: usize| is(outer[lane], ether_type::VLAN);
        let tags =
            column(|lane| if is_tagged(lane) { outer[lane].swap_bytes() & 0xfff } else { 0 });
        let mut entrances = [PerLane::all(0); 4];
        let open = find_entrances(simd, receiver, lanes, &tags, &mut entrances);
        let [own_start, own_end, numbers, _] = &entrances;

        let kinds = column(|lane| {
            let is_ours = (start[lane] ^ own_start[lane]) | (end[lane] ^ own_end[lane]) << 16 == 0;
            let kind = select_unpredictable(is_tagged(lane), inner[lane], outer[lane]);
            // In the underlay, IPv6 may be a tunnel.
            let is_v6 =
                is(kind, ether_type::IPV6) & (numbers[lane] >> 16 != VrfId::UNDERLAY.0.into());
            u8::from(is_ours & is(kind, ether_type::IPV4)) | u8::from(is_ours & is_v6) << 1
        });
        let (v4, v6) = (open & Lanes::with_bit(&kinds, 0), open & Lanes::with_bit(&kinds, 1));
        let (read, frame_length) = (v4 | v6, &self.frame_length);
        let offset = |lane| if is_tagged(lane) { TAGGED } else { EthernetHeader::LEN };
        read.blend(&mut rows.0, |lane| row(heads.0[lane], offset(lane)));
        read.blend(&mut columns.offset, |lane| offset(lane) as u16);
        read.blend(&mut self.room, |lane| {
            frame_length[lane]
                .saturating_sub(columns.offset[lane])
                .min((own_end[lane] >> 16) as u16)
        });
        read.blend(&mut columns.interface, |lane| numbers[lane] as u16);
        read.blend(&mut columns.vrf, |lane| (numbers[lane] >> 16) as u16);
        (v6, lanes - read)
    }
}

/// Finds the words of each lane's `Entrance`. Returns the lanes whose tag has an interface that is up.
#[inline(always)]
fn find_entrances(
    simd: Avx2,
    receiver: &Receiver<'_>,
    lanes: Lanes,
    tags: &PerLane<u32>,
    words: &mut [PerLane<u32>; 4],
) -> Lanes {
    let (tables, port) = (receiver.context.tables, receiver.port);
    let (vlans, states) = (tables.wiring.vlans_of(port), &tables.interfaces[..]);
    let find = |tag: u32| {
        let entrance = vlans.get(tag as usize)?;
        Some((&entrance.0, states.get(entrance.interface())?.receiving.load(Relaxed)))
    };
    let (mut entrances, mut receiving) = (Rows::new(), PerLane::all(0));
    if let Some((entrance, ports)) = lanes.common(tags).and_then(find) {
        (entrances.0, receiving) = (PerLane::all(entrance), PerLane::all(ports));
    } else {
        lanes.each(
            #[inline(always)]
            |lane| {
                if let Some(found) = find(tags[lane]) {
                    (entrances.0[lane], receiving[lane]) = found;
                }
            },
        );
    }
    entrances.read(simd, 0, words);
    lanes & Lanes::such(|lane| receiving[lane] >> port.0 & words[3][lane] == 1)
}
