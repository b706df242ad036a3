//! Reading the ARP and ND that hosts send each other in a bridge, and answering in their place
//! (RFC 9161 3.2 and 3.3).

use std::net::{IpAddr, Ipv6Addr};

use plait_net::wire::{Frame, ether_type};
use plait_net::{Mac, is_unicast};

use super::arp::Arp;
use super::event::Outgoing;
use super::nd::{self, Nd};
use crate::Ignored;

/// What a host says of itself.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Claim {
    /// Its IP address.
    pub address: IpAddr,
    /// Its Ethernet address.
    pub mac: Mac,
    /// The R flag of a neighbour advertisement.
    pub is_router: bool,
}

/// A request for an Ethernet address.
#[derive(Clone, Copy)]
pub struct Question {
    /// Whose address is wanted.
    pub target: IpAddr,
    /// Who asks, unless it is checking whether an address is free.
    pub asker: Option<IpAddr>,
    form: Form,
}

#[derive(Clone, Copy)]
enum Form {
    Arp(Arp),
    Solicitation(Ipv6Addr, Option<(Ipv6Addr, Mac)>),
    /// One with options that only its target may understand.
    Unusual,
}

/// All that a frame tells.
#[derive(Clone, Copy)]
pub struct Snooped {
    /// A solicitation makes none, as it lacks the R flag.
    pub claim: Option<Claim>,
    /// An announcement is none.
    pub question: Option<Question>,
}

impl Snooped {
    /// Takes an ARP packet, a neighbour solicitation or a neighbour advertisement.
    pub fn read(frame: &Frame<'_>) -> Result<Self, Ignored> {
        let (claim, question) = match frame.ether_type {
            ether_type::ARP => {
                let arp = Arp::parse(frame.payload)?;
                let (address, target) = (IpAddr::from(arp.sender()), IpAddr::from(arp.target()));
                let asker = Some(address).filter(|it| !it.is_unspecified());
                let question = Question { target, asker, form: Form::Arp(*arp) };
                let claim = Claim { address, mac: arp.sender_mac, is_router: false };
                (Some(claim), (arp.is_request() && address != target).then_some(question))
            }
            ether_type::IPV6 => match Nd::parse(frame.payload)? {
                Nd::Solicitation { source, target, mac, has_other_options } => {
                    let solicitor = source.map(|source| (source, mac.unwrap_or(frame.source)));
                    let form = if has_other_options {
                        Form::Unusual
                    } else {
                        Form::Solicitation(target, solicitor)
                    };
                    (
                        None,
                        Some(Question {
                            target: target.into(),
                            asker: source.map(Into::into),
                            form,
                        }),
                    )
                }
                // The answer to a unicast solicitation may lack the option, and with it the O flag.
                Nd::Advertisement { target, mac, overrides, is_router } => {
                    let claim = Claim {
                        address: target.into(),
                        mac: mac.unwrap_or(frame.source),
                        is_router,
                    };
                    ((overrides || mac.is_none()).then_some(claim), None)
                }
            },
            _ => return Err(Ignored::Unsupported),
        };
        Ok(Self {
            claim: claim.filter(|it| is_unicast(it.address) && it.mac.is_unicast()),
            question,
        })
    }
}

impl Question {
    /// The destination, type and payload of the frame that the target would answer with.
    pub fn answer(&self, mac: Mac, is_router: bool) -> Option<(Mac, u16, Vec<u8>)> {
        let Outgoing { destination, ether_type, payload } = match self.form {
            Form::Arp(arp) => arp.reply(mac).to(arp.sender_mac),
            Form::Solicitation(target, solicitor) => {
                nd::advertisement(mac, target, solicitor, is_router)
            }
            Form::Unusual => return None,
        };
        Some((destination, ether_type, payload))
    }
}
