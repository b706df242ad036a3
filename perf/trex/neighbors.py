"""TRex profile that keeps the tester's addresses resolved in plait.

TRex answers no ARP outside service mode, so each port announces itself once a second. This is a
profile of its own because a multiplier would scale these streams along with the load.
"""

from __future__ import annotations

from scapy.layers.inet6 import ICMPv6ND_NA, ICMPv6NDOptDstLLAddr, IPv6
from scapy.layers.l2 import ARP, Ether
from trex.stl.api import STLPktBuilder, STLStream, STLTXCont

from testbed import LINKS


class Neighbors:
    """A gratuitous ARP and an unsolicited neighbour advertisement."""

    def get_streams(self, direction: int = 0, **_: object) -> list[STLStream]:
        """The streams of one port."""
        link = LINKS[direction]
        mac, ipv4, ipv6 = link.tester_mac, link.tester_ipv4, link.tester_ipv6
        arp = Ether(src=mac, dst="ff:ff:ff:ff:ff:ff") / ARP(hwsrc=mac, psrc=ipv4, pdst=ipv4)
        advertisement = (
            Ether(src=mac, dst="33:33:00:00:00:01")
            / IPv6(src=ipv6, dst="ff02::1", hlim=255)
            / ICMPv6ND_NA(tgt=ipv6, R=1, S=0, O=1)
            / ICMPv6NDOptDstLLAddr(lladdr=mac)
        )
        frames = (arp / bytes(60 - len(arp)), advertisement)
        return [STLStream(packet=STLPktBuilder(pkt=it), mode=STLTXCont(pps=1)) for it in frames]


def register() -> Neighbors:
    """TRex's entry point."""
    return Neighbors()
