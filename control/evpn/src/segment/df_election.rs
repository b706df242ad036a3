//! Designated forwarder election: RFC 7432 8.5, RFC 8584, RFC 9785 and RFC 9786 3.

use std::cmp::Reverse;
use std::net::IpAddr;

use plait_bgp::DfElection;
use plait_config::{Algorithm, Mode, Segment};
use plait_net::Esi;

/// A PE, with what its RT-4 proposes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Peer {
    pub address: IpAddr,
    pub election: Option<DfElection>,
    /// Whether it would rather leave the segment.
    pub is_draining: bool,
}

impl Peer {
    fn method(&self) -> Method {
        let Some(DfElection { algorithm, capabilities, .. }) = self.election else {
            return Method::DEFAULT;
        };
        let mut capabilities = capabilities & !DfElection::DONT_PREEMPT;
        if capabilities & DfElection::PORT_MODE != 0 {
            capabilities &= !DfElection::AC_INFLUENCED;
        }
        Method { algorithm, capabilities }
    }

    fn preference(&self) -> u16 {
        self.election.map_or(0, |election| election.preference)
    }

    fn forbids_preemption(&self) -> bool {
        self.election.is_some_and(|election| election.capabilities & DfElection::DONT_PREEMPT != 0)
    }
}

/// What all PEs must agree on.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Method {
    algorithm: u8,
    capabilities: u16,
}

impl Method {
    const DEFAULT: Self = Self { algorithm: DfElection::MODULO, capabilities: 0 };

    /// Ours if every PE proposes it, and otherwise the default.
    pub fn agreed(own: &Peer, others: &[Peer]) -> Self {
        if others.iter().all(|other| other.method() == own.method()) {
            own.method()
        } else {
            Self::DEFAULT
        }
    }

    pub fn is_fallback_from(self, own: &Peer) -> bool {
        self != own.method()
    }

    pub fn is_ac_influenced(self) -> bool {
        self.capabilities & DfElection::AC_INFLUENCED != 0
    }

    pub fn name(self) -> &'static str {
        match self.algorithm {
            DfElection::HRW => "hrw",
            DfElection::HIGHEST_PREFERENCE => "highest-preference",
            DfElection::LOWEST_PREFERENCE => "lowest-preference",
            _ => "modulo",
        }
    }

    /// The DF and its backup for an Ethernet tag, which port mode disregards.
    pub fn elect(self, esi: Esi, tag: u32, pes: &[Peer]) -> Option<Outcome> {
        let tag = (self.capabilities & DfElection::PORT_MODE == 0).then_some(tag);
        let mut pes = pes.to_vec();
        // IPv4 sorts first, and each algorithm leaves ties to the lowest address.
        pes.sort_by_key(|pe| pe.address);
        let df = pes.remove(self.winner(esi, tag, &pes)?).address;
        Some(Outcome { df, backup: self.winner(esi, tag, &pes).map(|index| pes[index].address) })
    }

    fn winner(self, esi: Esi, tag: Option<u32>, pes: &[Peer]) -> Option<usize> {
        let first_by = |rank: &dyn Fn(&Peer) -> (u32, bool)| {
            (0..pes.len()).min_by_key(|index| Reverse(rank(&pes[*index])))
        };
        match self.algorithm {
            DfElection::HRW => first_by(&|pe| (weight(esi, tag, pe.address), false)),
            DfElection::HIGHEST_PREFERENCE => {
                first_by(&|pe| (pe.preference().into(), pe.forbids_preemption()))
            }
            DfElection::LOWEST_PREFERENCE => {
                first_by(&|pe| ((!pe.preference()).into(), pe.forbids_preemption()))
            }
            _ => {
                let [_, _, _, a, b, c, d, ..] = esi.0;
                (tag.unwrap_or(u32::from_be_bytes([a, b, c, d])) as usize).checked_rem(pes.len())
            }
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Outcome {
    pub df: IpAddr,
    pub backup: Option<IpAddr>,
}

/// A PE's highest random weight.
fn weight(esi: Esi, tag: Option<u32>, pe: IpAddr) -> u32 {
    let step = |value: u32| value.wrapping_mul(1_103_515_245).wrapping_add(12_345);
    let mut crc = crc32fast::Hasher::new();
    tag.into_iter().for_each(|tag| crc.update(&tag.to_be_bytes()));
    crc.update(&esi.0);
    let address = match pe {
        IpAddr::V4(v4) => v4.to_bits(),
        IpAddr::V6(v6) => v6.to_bits() as u32,
    };
    step(step(address) ^ crc.finalize()) & 0x7fff_ffff
}

/// What the configuration has us propose.
pub fn proposal(Segment { election, mode, .. }: &Segment) -> DfElection {
    let (algorithm, preference) = match election.algorithm {
        Algorithm::Modulo => (DfElection::MODULO, None),
        Algorithm::Hrw => (DfElection::HRW, None),
        Algorithm::HighestPreference => (DfElection::HIGHEST_PREFERENCE, Some(election.preference)),
        Algorithm::LowestPreference => (DfElection::LOWEST_PREFERENCE, Some(election.preference)),
    };
    let flag = |flag, is_set| if is_set { flag } else { 0 };
    let capabilities = flag(DfElection::PORT_MODE, *mode == Mode::PortActive)
        | flag(DfElection::AC_INFLUENCED, election.is_ac_influenced)
        | flag(DfElection::DONT_PREEMPT, preference.is_some() && !election.preempt);
    DfElection { algorithm, capabilities, preference: preference.unwrap_or(0) }
}

/// What a PE that forbids preemption proposes when it returns: if it would unseat a DF that does
/// so too, that DF's preference without the bit, which loses the tie.
pub fn deferring(own: &Peer, others: &[Peer]) -> Option<DfElection> {
    let (proposal, method) = (own.election?, Method::agreed(own, others));
    let df = method.elect(Esi::ZERO, 0, others)?.df;
    let df = others.iter().find(|other| other.address == df)?;
    let would_unseat = match method.algorithm {
        DfElection::HIGHEST_PREFERENCE => own.preference() >= df.preference(),
        DfElection::LOWEST_PREFERENCE => own.preference() <= df.preference(),
        _ => false,
    };
    let capabilities = proposal.capabilities & !DfElection::DONT_PREEMPT;
    (would_unseat && own.forbids_preemption() && df.forbids_preemption()).then_some(DfElection {
        capabilities,
        preference: df.preference(),
        ..proposal
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    const ESI: Esi = Esi([0x00, 0x11, 0x22, 0x33, 0x44, 0x55, 0x66, 0x77, 0x88, 0x99]);
    const DP: u16 = DfElection::DONT_PREEMPT;
    const PORT: u16 = DfElection::PORT_MODE;

    /// PEs 192.0.2.1, .2 and so on, each with an algorithm, capabilities and a preference.
    fn pes(proposals: &[(u8, u16, u16)]) -> Vec<Peer> {
        let peer = |(host, &(algorithm, capabilities, preference))| Peer {
            address: [192, 0, 2, host].into(),
            election: Some(DfElection { algorithm, capabilities, preference }),
            is_draining: false,
        };
        (1..).zip(proposals).map(peer).collect()
    }

    /// The last bytes of the DF and the backup, on which every PE must agree.
    fn elect(tag: u32, pes: &[Peer]) -> (u8, u8) {
        let host =
            |address: IpAddr| address.to_string().rsplit('.').next().unwrap().parse().unwrap();
        let reversed: Vec<Peer> = pes.iter().rev().copied().collect();
        let outcome = Method::agreed(&pes[0], pes).elect(ESI, tag, pes).unwrap();
        for own in pes {
            assert_eq!(Method::agreed(own, pes).elect(ESI, tag, &reversed), Some(outcome));
        }
        (host(outcome.df), outcome.backup.map_or(0, host))
    }

    #[test]
    fn modulo_follows_the_example_of_rfc_8584() {
        // Section 1.3.1: tags 999, 1000 and 1001 over three PEs, and then over two.
        let three = pes(&[(0, 0, 0); 3]);
        assert_eq!([999, 1000, 1001].map(|tag| elect(tag, &three)), [(1, 3), (2, 1), (3, 2)]);
        assert_eq!([999, 1000].map(|tag| elect(tag, &three[..2])), [(2, 1), (1, 2)]);
        assert_eq!(elect(7, &three[..1]), (1, 0));
    }

    #[test]
    fn ipv4_sorts_before_ipv6() {
        let pes = ["::1", "203.0.113.9"].map(|address| Peer {
            address: address.parse().unwrap(),
            election: None,
            is_draining: false,
        });
        assert_eq!(Method::DEFAULT.elect(ESI, 10, &pes).unwrap().df, pes[1].address);
    }

    #[test]
    fn port_mode_takes_bytes_3_to_6_of_the_esi() {
        // 0x33445566 is 860116326, which 2 and 3 both divide.
        for tag in [1, 2, 5] {
            assert_eq!(elect(tag, &pes(&[(0, PORT, 0); 3])), (1, 2));
        }
        let esi = Esi([0, 9, 9, 0, 0, 0, 5, 9, 9, 9]);
        let three = pes(&[(0, PORT, 0), (0, PORT | DfElection::AC_INFLUENCED, 0), (0, PORT, 0)]);
        assert_eq!(
            Method::agreed(&three[0], &three).elect(esi, 0, &three).unwrap().df,
            three[2].address
        );
    }

    /// The values are the RFC's formula, worked in Python with `zlib.crc32`.
    #[test]
    fn highest_random_weight_matches_the_formula() {
        let weights = |tag| [1, 2, 3].map(|host| weight(ESI, tag, [192, 0, 2, host].into()));
        assert_eq!(weights(Some(100)), [177_710_138, 1_991_112_905, 1_802_866_880]);
        assert_eq!(weights(None), [1_679_335_951, 1_684_216_696, 854_654_177]);
        assert_eq!(
            [100, 101, 102, 103, 104].map(|tag| elect(tag, &pes(&[(1, 0, 0); 3]))),
            [(2, 3), (2, 1), (3, 1), (1, 2), (2, 1)]
        );
        assert_eq!(elect(100, &pes(&[(1, PORT, 0); 3])), (2, 1));
    }

    #[test]
    fn preference_follows_the_examples_of_rfc_9785() {
        let cases = [
            (vec![(2, 0, 500), (2, 0, 255)], (1, 2)),
            (vec![(3, 0, 500), (3, 0, 255)], (2, 1)),
            (vec![(2, 0, 100), (2, 0, 200), (2, 0, 300)], (3, 2)),
            (vec![(3, 0, 100), (3, 0, 200), (3, 0, 300)], (1, 2)),
            (vec![(2, 0, 500), (2, DP, 500)], (2, 1)),
            (vec![(3, 0, 500), (3, DP, 500)], (2, 1)),
            (vec![(2, 0, 500), (2, 0, 500), (2, 0, 500)], (1, 2)),
        ];
        for (proposals, expected) in cases {
            assert_eq!(elect(1, &pes(&proposals)), expected, "{proposals:?}");
        }
    }

    #[test]
    fn any_disagreement_falls_back_to_modulo() {
        let mut silent = pes(&[(2, 0, 900), (2, 0, 100), (2, 0, 500)]);
        silent[2].election = None;
        let others = [
            [(2, 0, 900), (3, 0, 100), (2, 0, 500)],
            [(2, 0, 900), (2, 0, 100), (1, 0, 0)],
            [(2, PORT, 900), (2, 0, 100), (2, 0, 500)],
            [(2, 0, 900), (2, DfElection::AC_INFLUENCED, 100), (2, 0, 500)],
        ];
        for pes in others.map(|proposals| pes(&proposals)).into_iter().chain([silent]) {
            assert_eq!(elect(10, &pes), (2, 1), "{pes:?}");
        }
    }

    #[test]
    fn a_returning_pe_defers_as_in_the_example_of_rfc_9785() {
        let in_use = |proposals| {
            let pes = pes(proposals);
            deferring(&pes[2], &pes[..2])
                .map(|election| (election.preference, election.capabilities))
        };
        assert_eq!(in_use(&[(2, DP, 100), (2, DP, 200), (2, DP, 300)]), Some((200, 0)));
        assert_eq!(in_use(&[(3, DP, 100), (3, DP, 200), (3, DP, 50)]), Some((100, 0)));
        assert_eq!(in_use(&[(2, DP, 100), (2, DP, 200), (2, DP, 150)]), None);
        assert_eq!(in_use(&[(2, DP, 100), (2, 0, 200), (2, DP, 300)]), None);
        assert_eq!(in_use(&[(2, DP, 100), (2, DP, 200), (2, 0, 300)]), None);
    }
}
