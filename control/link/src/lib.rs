//! Link protocols: ARP, neighbour discovery, ICMP and LACP.
