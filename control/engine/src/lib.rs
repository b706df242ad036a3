//! Joins BGP, EVPN, the link protocols and the forwarding tables.
