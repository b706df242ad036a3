//! DF roles over time, among three PEs (RFC 7432 8.5, RFC 8584, RFC 9785, RFC 9786).

use crate::harness::*;

const HOST: &str = LAN_HOSTS[0];

fn three(mode: &str, keys: [&str; 3]) -> Fabric {
    let [a, b, c] = keys.map(|keys| lag(&format!("mode = '{mode}'\n{keys}")));
    let mut fabric = Fabric::new(&[(1, &a), (2, &b), (3, &c), (INGRESS, "")]);
    fabric.add_hosts("lan", &LAN_HOSTS);
    fabric
}

fn by_preference(more: &str) -> Fabric {
    let keys =
        [100, 200, 300].map(|n| format!("df-election = 'preference'\npreference = {n}\n{more}"));
    three("single-active", keys.each_ref().map(String::as_str))
}

/// What each PE's per EVI route says: `P`, `B`, `-` for neither, or a space if it has none.
fn roles(fabric: &Fabric) -> String {
    let role = |pe| {
        let per_evi = of_type(fabric.advertised(pe), 1).into_iter().find(|it| !it.nlri.is_per_es());
        match per_evi.map(|route| route.attributes.layer2_attributes().unwrap().flags) {
            Some(PRIMARY) => 'P',
            Some(BACKUP) => 'B',
            Some(0) => '-',
            Some(other) => panic!("flags {other}"),
            None => ' ',
        }
    };
    (1..=3).map(role).collect()
}

#[track_caller]
fn assert_roles(fabric: &mut Fabric, wanted: &str) {
    assert_eq!(roles(fabric), wanted);
    let primary = wanted.find('P').unwrap() as u8 + 1;
    assert_eq!(fabric.paths(HOST), [delivered(primary, HOST)]);
}

#[test]
fn the_roles_pass_on_at_once_and_return_after_the_wait() {
    // Tag 1 picks the second of three PEs, and then the second of the remaining two.
    let mut fabric = three("single-active", [""; 3]);
    assert_roles(&mut fabric, "-PB");
    fabric.cut(2, "lan");
    assert_roles(&mut fabric, "B P");
    fabric.mend(2, "lan");
    for _ in 0..29 {
        fabric.advance(ms(100));
        assert_roles(&mut fabric, "B-P");
    }
    fabric.advance(ms(100));
    assert_roles(&mut fabric, "-PB");
}

#[test]
fn the_highest_preference_takes_the_role_back() {
    let mut fabric = by_preference("");
    assert_roles(&mut fabric, "-BP");
    fabric.cut(3, "lan");
    assert_roles(&mut fabric, "BP ");
    fabric.mend(3, "lan");
    fabric.advance(seconds(5));
    assert_roles(&mut fabric, "-BP");
}

#[test]
fn with_dont_preempt_a_returning_pe_waits_until_the_df_fails() {
    let mut fabric = by_preference("preempt = false");
    let proposal = |fabric: &Fabric| {
        let election = of_type(fabric.advertised(3), 4)[0].attributes.df_election().unwrap();
        (election.preference, election.capabilities)
    };
    fabric.cut(3, "lan");
    fabric.advance(seconds(5));
    fabric.mend(3, "lan");
    fabric.advance(seconds(20));
    assert_roles(&mut fabric, "-PB");
    assert_eq!(proposal(&fabric), (200, 0));
    fabric.cut(2, "lan");
    assert_roles(&mut fabric, "B P");
    assert_eq!(proposal(&fabric), (300, 0x8000));
}

#[test]
fn pes_that_disagree_fall_back_to_modulo_until_the_odd_one_leaves() {
    let preferring = |n| format!("df-election = 'preference'\npreference = {n}");
    let mut fabric =
        three("single-active", [&preferring(300), &preferring(100), "df-election = 'hrw'"]);
    assert_roles(&mut fabric, "-PB");
    assert_eq!(fabric.pe(1).segment().algorithm, "modulo (the PEs disagree)");
    fabric.cut(3, "lan");
    assert_roles(&mut fabric, "PB ");
}

#[test]
fn a_port_active_segment_has_one_link_up() {
    // Bytes 3 to 6 of the ESI are 16843009, which leaves 1 over three PEs and over two.
    let mut fabric = three("port-active", [""; 3]);
    let states = |fabric: &Fabric| [1, 2, 3].map(|pe| fabric.pe(pe).segment().state);
    assert_roles(&mut fabric, "-PB");
    assert_eq!(states(&fabric), ["standby", "up", "standby"]);
    fabric.cut(2, "lan");
    assert_roles(&mut fabric, "B P");
    assert_eq!(states(&fabric), ["standby", "down", "up"]);
}
