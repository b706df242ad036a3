"""TRex profile of the load: port 0 sends packets to encapsulate, and port 1 to decapsulate.

Each flow is between a remote and a local host of its own. One address counts up while the other
counts down, so their sum is constant and every checksum stays right without the NIC's help.
"""

from __future__ import annotations

import argparse
from ipaddress import ip_address
from typing import Sequence

from scapy.contrib.mpls import MPLS
from scapy.layers.inet import IP, UDP
from scapy.layers.inet6 import IPv6
from scapy.layers.l2 import Ether
from scapy.layers.vxlan import VXLAN
from scapy.packet import Packet
from trex.stl.api import (
    STLPktBuilder,
    STLScVmRaw,
    STLStream,
    STLTXCont,
    STLVmFlowVar,
    STLVmWrFlowVar,
    STLVmWrMaskFlowVar,
)

import testbed

ETHERNET_HEADER = 14
FCS = 4
# The share of each frame size.
IMIX = {64: 7, 570: 4, 1500: 1}
# Packets a second on a port, before TRex's multiplier.
BASE_RATE = 1200
TENANT_PORT = 20000
VXLAN_PORT = 4789
MPLS_PORT = 6635
DYNAMIC_PORTS = 0xC000
# Where the last four bytes of the source and the destination lie in a header, by IP version.
ADDRESS_ENDS = {4: (12, 16), 6: (20, 36)}


def frame_sizes(text: str) -> dict[int, int]:
    """Reads --size as the share of each size."""
    if text.lower() == "imix":
        return IMIX
    if not text.isdecimal() or not 64 <= int(text) <= 9216:
        raise argparse.ArgumentTypeError("write imix, or a size from 64 to 9216")
    return {int(text): 1}


def flow_count(text: str) -> int:
    """Reads --flows."""
    if not text.isdecimal() or not 1 <= int(text) <= testbed.MOST_FLOWS:
        raise argparse.ArgumentTypeError(f"write a number from 1 to {testbed.MOST_FLOWS}")
    return int(text)


def parse(tunables: Sequence[str]) -> argparse.Namespace:
    """Reads what follows -t."""
    parser = argparse.ArgumentParser(
        prog="load.py", formatter_class=argparse.ArgumentDefaultsHelpFormatter
    )
    add = parser.add_argument
    add("--tunnel", choices=("vxlan", "mpls-udp"), default="vxlan", help="what port 1 sends")
    add("--underlay", type=int, choices=(4, 6), default=4, help="the tunnel's IP version")
    add("--ip", type=int, choices=(4, 6), default=4, help="the tenant's IP version")
    add("--size", type=frame_sizes, default="64", help="the tenant's frame with its FCS, or imix")
    add("--flows", type=flow_count, default=1000, help="pairs of hosts")
    return parser.parse_args(tunables)


def ip_header(version: int, source: str, destination: str) -> Packet:
    """An IPv4 or IPv6 header."""
    return (IP if version == 4 else IPv6)(src=source, dst=destination)


def tenant_packet(version: int, source: str, destination: str, size: int) -> Packet:
    """A datagram that fills a frame of this size, or an empty one if the headers alone do."""
    headers = ip_header(version, source, destination) / UDP(sport=TENANT_PORT, dport=TENANT_PORT)
    return headers / bytes(max(0, size - ETHERNET_HEADER - len(headers) - FCS))


def tunnel_headers(tunnel: str, underlay: int) -> Packet:
    """What a remote PE puts between Ethernet and the tenant's packet."""
    outer = ip_header(underlay, testbed.REMOTE_VTEP[underlay], testbed.VTEP[underlay])
    if tunnel == "mpls-udp":
        udp = UDP(sport=DYNAMIC_PORTS, dport=MPLS_PORT, chksum=0)
        return outer / udp / MPLS(label=testbed.LABEL, s=1, ttl=64)
    udp = UDP(sport=DYNAMIC_PORTS, dport=VXLAN_PORT, chksum=0)
    ethernet = Ether(src=testbed.REMOTE_ROUTER_MAC, dst=testbed.ROUTER_MAC)
    return outer / udp / VXLAN(flags=0x08, vni=testbed.VNI) / ethernet


def counter(name: str, operation: str, first_host: str, flows: int) -> STLVmFlowVar:
    """Runs through the last four bytes of the hosts' addresses.

    A larger step would not scatter them: TRex pads the range to a multiple of the step.
    """
    low = int(ip_address(first_host)) & 0xFFFFFFFF
    high = low + flows - 1
    return STLVmFlowVar(
        name=name,
        op=operation,
        size=4,
        min_value=low,
        max_value=high,
        init_value=low if operation == "inc" else high,
        # The two counters must keep in step on each core.
        split_to_cores=False,
    )


def build(options: argparse.Namespace, link: testbed.Link, size: int) -> STLPktBuilder:
    """The first flow's frame, and the program that makes the other flows of it."""
    version, flows = options.ip, options.flows
    first_remote, first_local = (
        testbed.FIRST_REMOTE_HOST[version],
        testbed.FIRST_LOCAL_HOST[version],
    )
    hosts = {"local": str(ip_address(first_local) + flows - 1), "remote": first_remote}
    program = [
        counter("remote", "inc", first_remote, flows),
        counter("local", "dec", first_local, flows),
    ]
    headers = Ether(src=link.tester_mac, dst=link.plait_mac)
    source, destination = "local", "remote"
    if link is testbed.CORE:
        source, destination = destination, source
        headers /= tunnel_headers(options.tunnel, options.underlay)
        # The NIC spreads tunnelled flows over its queues by their outer source port.
        port = len(headers) - len(headers[UDP])
        program.append(STLVmWrMaskFlowVar("remote", port, pkt_cast_size=2, mask=0x3FFF))
    for name, end in zip((source, destination), ADDRESS_ENDS[version]):
        program.append(STLVmWrFlowVar(name, len(headers) + end))
    packet = tenant_packet(version, hosts[source], hosts[destination], size)
    return STLPktBuilder(pkt=headers / packet, vm=STLScVmRaw(program))


class Load:
    """A stream for each frame size."""

    def get_streams(
        self, direction: int = 0, tunables: Sequence[str] = (), **_: object
    ) -> list[STLStream]:
        """The streams of one port."""
        options = parse(tunables)
        shares = sum(options.size.values())
        return [
            STLStream(
                packet=build(options, testbed.LINKS[direction], size),
                mode=STLTXCont(pps=BASE_RATE * share / shares),
            )
            for size, share in options.size.items()
        ]


def register() -> Load:
    """TRex's entry point."""
    return Load()
