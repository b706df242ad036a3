//! UPDATEs that are unusual or wrong.

use plait_bgp::codec::Message;
use plait_bgp::{Attributes, ExtendedCommunity, Nlri, Pmsi, RawAttribute};
use plait_lab::Plait;
use plait_net::{Esi, Mac};
use serde_json::Value;

use crate::site::{Ask, CONFIG, FAR, FAR_PREFIXES, Site, assert_says, edit, rows};

fn session_row(plait: &Plait) -> Value {
    let session = rows(&plait.show("neighbors"), "sessions")[0].clone();
    assert!(session["state"] == "Established" && session["counters"]["flaps"] == 0, "{session}");
    session
}

fn received(shown: &Value) -> impl Iterator<Item = &Value> {
    rows(shown, "paths").iter().filter(|path| !path["neighbor"].is_null())
}

/// Written out from RFC 7432 7, RFC 9136 3.1 and RFC 9251 9, with an unknown type in the middle.
fn one_route_of_each_type() -> Vec<u8> {
    let (rd, esi, tag) = (&[0, 1, 192, 0, 2, 11, 0, 1][..], &[1; 10][..], &[0; 4][..]);
    let (originator, vni) = (&[32, 192, 0, 2, 11][..], &7011u32.to_be_bytes()[1..]);
    let membership = &[tag, &[0], &[32, 233, 252, 0, 1], originator].concat()[..];
    let routes: [(u8, &[&[u8]]); 9] = [
        (1, &[rd, esi, tag, vni]),
        (2, &[rd, esi, tag, &[48, 2, 0, 0, 0, 0, 9], &[32, 10, 9, 0, 9], vni, vni]),
        (3, &[rd, tag, originator]),
        (4, &[rd, esi, originator]),
        (200, &[rd, &[0xff; 7]]),
        (5, &[rd, &[0; 10], tag, &[24, 10, 1, 0, 0], &[0; 4], vni]),
        (6, &[rd, membership, &[2]]),
        (7, &[rd, esi, membership, &[2]]),
        (8, &[rd, esi, membership, &[0; 4], &[10], &[2]]),
    ];
    let route = |(kind, fields): (u8, &[&[u8]])| {
        let value = fields.concat();
        [&[kind, value.len() as u8], &value[..]].concat()
    };
    routes.into_iter().flat_map(route).collect()
}

fn attribute(flags: u8, code: u8, value: &[u8]) -> Vec<u8> {
    [&[flags | 0x10, code], &(value.len() as u16).to_be_bytes(), value].concat()
}

#[test]
fn every_route_type_and_an_unknown_one_share_an_update() {
    let Some(site) = Site::new(&[]) else { return };
    let vtep = site.vtep(11);
    let (plait, session) = (site.start(CONFIG), site.session());
    let for_synch_routes = [
        ExtendedCommunity::EsImport(Mac([1; 6])),
        ExtendedCommunity::EviRt("65000:5000".parse().unwrap()),
    ];
    let communities = vtep.attributes(&for_synch_routes).communities;
    let communities: Vec<u8> = communities.into_iter().flat_map(<[u8; 8]>::from).collect();
    let reach = [&[0, 25, 70, 4, 192, 0, 2, 11, 0], &one_route_of_each_type()[..]].concat();
    let attributes = [
        attribute(0x80, 14, &reach),
        attribute(0x40, 1, &[0]),
        attribute(0x40, 2, &[]),
        attribute(0x40, 5, &[0, 0, 0, 100]),
        attribute(0xc0, 16, &communities),
        attribute(0xc0, 22, &[0, 6, 0, 0x1b, 0x63, 192, 0, 2, 11]),
    ]
    .concat();
    let body = [&[0, 0], &(attributes.len() as u16).to_be_bytes(), &attributes[..]].concat();
    let mut update = Vec::new();
    Message::Update(&body).encode(&mut update);

    session.send(&update);
    site.host.wait_for_ping(FAR[0]);
    plait.wait_until_shown("bgp", |shown| {
        received(shown).map(|path| path["route_type"].as_u64().unwrap()).eq(1..=8)
    });
    session_row(&plait);
}

#[test]
fn wrong_inner_lengths_in_attributes_40_and_23_affect_only_their_routes() {
    let Some(site) = Site::new(&[]) else { return };
    let vtep = site.vtep(11);
    let plait = site.start(CONFIG);
    let session = site.reach_far_through(&vtep);
    let faults: [(_, _, &[u8], _); 2] = [
        // An SRv6 L3 Service TLV whose sub-TLV overruns it (RFC 9252 7).
        ("10.40.0.0/16", 40, &[5, 0, 6, 0, 1, 0, 99, 0, 0], "SRv6"),
        // A VXLAN TLV whose sub-TLV overruns it (RFC 9012 13).
        ("10.23.0.0/16", 23, &[0, 8, 0, 4, 6, 99, 0, 0], "Tunnel Encapsulation"),
    ];

    for (count, (prefix, code, value, word)) in (1..).zip(faults) {
        vtep.advertise(&session, &[prefix]);
        plait.wait_for_next_hops(prefix, &["192.0.2.11"]);
        let other = vec![RawAttribute { flags: 0xc0, code, value: value.to_vec() }];
        let attributes = Attributes { other, ..vtep.attributes(&[]) };
        session.announce(&attributes, [vtep.prefix(prefix, Esi::ZERO)]);

        plait.wait_for_next_hops(prefix, &[]);
        let row = session_row(&plait);
        assert_eq!(row["counters"]["treated-as-withdraw"], count);
        assert_says(row["last_error"].as_str().unwrap(), &[word]);
        plait.wait_for_log(word);
    }
    assert_eq!(session_row(&plait)["routes_received"], 2);
    FAR.iter().for_each(|address| site.host.wait_for_ping(address));
}

#[test]
fn an_ipv6_next_hop_originator_and_pmsi_address_work_or_say_why_not() {
    let Some(site) = Site::new(&[]) else { return };
    let vtep = site.ipv6_vtep(11);
    let (rd, originator) = (vtep.rd, vtep.address);
    let pmsi = Some(Pmsi::ingress_replication(vtep.vni, originator));
    let plait = site.start(CONFIG);
    let session = site.reach_far_through(&vtep);

    let flooding = Nlri::InclusiveMulticast { rd, tag: 0, originator };
    session.announce(&Attributes { pmsi, ..vtep.attributes(&[]) }, [flooding]);
    let es_import = ExtendedCommunity::EsImport(Mac([1; 6]));
    let segment = Nlri::Segment { rd, esi: Esi([1; 10]), originator };
    session.announce(&Attributes::local(originator, [es_import]), [segment]);
    plait.wait_until_shown("bgp", |shown| {
        let keys = received(shown).map(|path| path["key"].as_str().unwrap());
        keys.filter(|key| key.ends_with("from 2001:db8::11")).count() == 2
    });
    assert_eq!(session_row(&plait)["last_error"], Value::Null);
    plait.stop();

    // Without an IPv6 VTEP of its own, the PE has no source for the tunnel.
    let plait = site.start(&edit(CONFIG, ", \"2001:db8::3\"]", "]"));
    let session = site.session();
    vtep.advertise(&session, &FAR_PREFIXES[..1]);
    plait.wait_until_shown("routes", |shown| shown.to_string().contains(FAR_PREFIXES[0]));
    let table = String::from_utf8(plait.client("show routes").stdout).unwrap();
    let line = table.lines().find(|line| line.contains(FAR_PREFIXES[0])).unwrap();
    assert_says(line, &["unused from 2001:db8::11", "VTEP"]);
}
