"""The addresses that the profiles share with the configurations in ../configs."""

from typing import NamedTuple


class Link(NamedTuple):
    """A cable from the tester to plait."""

    plait_mac: str
    tester_mac: str
    tester_ipv4: str
    tester_ipv6: str


ACCESS = Link("02:00:00:00:01:01", "02:00:00:00:01:02", "198.18.0.2", "2001:2::2")
CORE = Link("02:00:00:00:02:01", "02:00:00:00:02:02", "198.18.1.2", "2001:2:0:1::2")
# By TRex's direction, which is 0 on even ports and 1 on odd ones.
LINKS = (ACCESS, CORE)

ROUTER_MAC = "02:00:00:00:00:01"
REMOTE_ROUTER_MAC = "02:00:c6:13:00:01"
VNI = 100
LABEL = 100

# By IP version.
VTEP = {4: "198.18.1.1", 6: "2001:2:0:1::1"}
REMOTE_VTEP = {4: "198.19.0.1", 6: "2001:2:0:2::1"}
FIRST_LOCAL_HOST = {4: "10.128.0.0", 6: "2001:db8:1::"}
FIRST_REMOTE_HOST = {4: "10.0.0.0", 6: "2001:db8:2::"}

# The hosts on either side fill a /9.
MOST_FLOWS = 1 << 23
