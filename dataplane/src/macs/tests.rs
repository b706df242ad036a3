//! The MAC table against a map.

use std::collections::HashMap;

use proptest::prelude::*;

use super::*;

#[derive(Default)]
struct Rig {
    table: Option<MacTable>,
    writer: MacWriter,
}

impl Rig {
    fn set(&mut self, key: MacKey, entry: MacEntry) {
        let table = self.table.get_or_insert_with(|| MacTable::new(0).unwrap());
        if let Some(next) = self.writer.set(table, key, entry).unwrap() {
            *table = next;
        }
    }

    fn view(&self) -> MacView<'_> {
        self.table.as_ref().map_or(MacView::EMPTY, MacTable::view)
    }
}

fn key(bridge: u16, number: u32) -> MacKey {
    let [a, b, c, d] = number.to_be_bytes();
    MacKey::new(BridgeId(bridge), Mac([0, 0, a, b, c, d]))
}

fn leading_to(target: u32) -> MacEntry {
    MacEntry { target: Some(Target(target)), ..MacEntry::UNKNOWN }
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(16))]

    #[test]
    fn it_agrees_with_a_map_while_it_grows(
        changes in prop::collection::vec((0..2_u16, 0..1500_u32, 0..4_u32), 3000),
    ) {
        let (mut rig, mut map) = (Rig::default(), HashMap::new());
        for (nth, &(bridge, number, target)) in changes.iter().enumerate() {
            let entry = if target == 0 { MacEntry::UNKNOWN } else { leading_to(target) };
            rig.set(key(bridge, number), entry);
            map.insert((bridge, number), target);
            if nth % 37 == 0 {
                for (&(bridge, number), &target) in &map {
                    prop_assert_eq!(rig.view().target(key(bridge, number)), Target(target));
                }
                prop_assert_eq!(rig.writer.live, map.values().filter(|it| **it != 0).count());
            }
        }
    }
}

#[test]
fn endless_churn_leaves_it_small() {
    let mut rig = Rig::default();
    (0..20_000).for_each(|number| rig.set(key(1, number), leading_to(7)));
    (0..20_000).for_each(|number| rig.set(key(1, number), MacEntry::UNKNOWN));
    for number in 0..100_000 {
        rig.set(key(0, number), leading_to(7));
        rig.set(key(0, number), MacEntry::UNKNOWN);
    }
    assert_eq!(rig.view().slots.len(), 1024);
}

#[test]
fn a_sender_is_known_on_its_own_circuit_only() {
    let (home, other, mut rig) = (InterfaceId(0), InterfaceId(1), Rig::default());
    let learned = MacEntry { home: Some(home), ..leading_to(7) };
    rig.set(key(0, 1), learned);
    rig.set(key(0, 2), MacEntry { is_pinned: true, ..learned });
    let senders = |number| [home, other].map(|it| rig.view().sender(key(0, number), it));
    assert_eq!(senders(1), [Sender::Known, Sender::New]);
    assert_eq!(senders(2), [Sender::Known, Sender::Barred]);
    assert_eq!(senders(0), [Sender::New; 2]);

    let was_seen = || rig.writer.was_seen(rig.table.as_ref().unwrap(), key(0, 1));
    assert_eq!([was_seen(), was_seen()], [true, false]);
    rig.view().sender(key(0, 1), other);
    assert!(!was_seen());
    rig.view().sender(key(0, 1), home);
    assert!(was_seen());
}
