//! Route distinguishers of VRFs: those given, and the defaults.

use std::net::Ipv4Addr;

use plait_net::{Rd, Service};

use crate::Router;
use crate::read::{Checked, Value};

/// The highest N of a VRF's `ROUTER-ID:N`. Those above are for the routes of segments.
const MAX_NUMBER: u16 = 59_999;

/// An `rd` key.
pub fn read(value: Value, router: Checked<&Router>) -> Checked<Rd> {
    let rd = value.parsed()?;
    let remedy = format_args!("after the router's id, write a number from 1 to {MAX_NUMBER}");
    match router.ok().and_then(|router| number_under(router.id, rd)) {
        Some(0) => Err(value.refuse("is reserved for the underlay", remedy)),
        Some(number) if number > MAX_NUMBER => {
            Err(value.refuse("is reserved for segments", remedy))
        }
        _ => Ok(rd),
    }
}

fn number_under(id: Ipv4Addr, rd: Rd) -> Option<u16> {
    let number = u16::from_be_bytes([rd.0[6], rd.0[7]]);
    (rd == Rd::from_address(id, number)).then_some(number)
}

/// The RD of each VRF, given its service and the RD that it asks for, if any.
///
/// A VRF wants its VNI or label, wrapped into range. Those that want the same number are served in
/// order of service, unwrapped ones first. Only then do the losers take the next free number, so
/// that a collision moves no third VRF.
pub fn assign(id: Ipv4Addr, vrfs: &[(Service, Option<Rd>)]) -> Vec<Rd> {
    let mut taken = vec![false; usize::from(MAX_NUMBER) + 1];
    let mut rds: Vec<_> = vrfs.iter().map(|(_, given)| *given).collect();
    for number in rds.iter().flatten().filter_map(|rd| number_under(id, *rd)) {
        taken[usize::from(number)] = true;
    }
    let mut order: Vec<_> = vrfs.iter().map(|(service, _)| *service).zip(0..).collect();
    order.sort_by_key(|(service, _)| (service.number() > MAX_NUMBER.into(), *service));
    for tries in [1, usize::from(MAX_NUMBER)] {
        for &(service, position) in &order {
            let rd: &mut Option<Rd> = &mut rds[position];
            if rd.is_some() {
                continue;
            }
            let wanted = ((service.number() - 1) % u32::from(MAX_NUMBER) + 1) as u16;
            let mut numbers = (wanted..=MAX_NUMBER).chain(1..wanted).take(tries);
            if let Some(number) = numbers.find(|number| !taken[usize::from(*number)]) {
                taken[usize::from(number)] = true;
                *rd = Some(Rd::from_address(id, number));
            }
        }
    }
    rds.into_iter().map(|rd| rd.expect("there are more numbers than VRFs")).collect()
}
