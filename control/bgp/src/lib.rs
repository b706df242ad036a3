//! A BGP speaker for EVPN: codec, sessions and RIB.
