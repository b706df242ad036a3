"""Writes the frames that a profile in this folder sends from one port to a pcap file.

TRex's client compiles the profile. Its field engine lives in the server, so the three
instructions that these profiles use are carried out here. Further options are tunables.
"""

from __future__ import annotations

import argparse
import base64
import heapq
import importlib
import itertools
import struct
import sys
from pathlib import Path
from typing import Any, Dict, Iterator

Json = Dict[str, Any]

# Microseconds, version 2.4, and Ethernet frames of up to 65535 bytes.
PCAP_HEADER = struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 1)


def compile_profile(path: Path, port: int, tunables: list[str]) -> list[Json]:
    """The streams, as the client would send them to a server."""
    # Importing this package puts TRex's own on the path.
    importlib.import_module("lbr_trex_client")
    api = importlib.import_module("trex.stl.api")
    try:
        profile = api.STLProfile.load_py(str(path.resolve()), port % 2, port, tunables=tunables)
    except api.TRexError as error:
        sys.exit(error.brief())
    if profile is None:
        # The profile has said what is wrong with the tunables.
        sys.exit(2)
    return list(profile.to_json())


def value_of(variable: Json, nth: int) -> int:
    """A counter's value in a stream's nth packet."""
    if variable["op"] == "random" or variable["step"] != 1:
        sys.exit("only TRex itself can run a variable that does not count by one")
    step = 1 if variable["op"] == "inc" else -1
    low, high = variable["min_value"], variable["max_value"]
    return int(low + (variable["init_value"] - low + nth * step) % (high - low + 1))


def frame_of(stream: Json, nth: int) -> bytes:
    """A stream's nth packet."""
    frame = bytearray(base64.b64decode(stream["packet"]["binary"]))
    variables = {}
    for instruction in stream["vm"]["instructions"]:
        if instruction["type"] == "flow_var":
            variables[instruction["name"]] = instruction
            continue
        if instruction["type"] not in ("write_flow_var", "write_mask_flow_var"):
            sys.exit(f"only TRex itself can carry out {instruction['type']}")
        variable = variables[instruction["name"]]
        size = instruction.get("pkt_cast_size", variable["size"])
        mask = instruction.get("mask", (1 << 8 * size) - 1)
        field = slice(instruction["pkt_offset"], instruction["pkt_offset"] + size)
        kept = int.from_bytes(frame[field], "big") & ~mask
        frame[field] = (kept | value_of(variable, nth) & mask).to_bytes(size, "big")
    return bytes(frame)


def timed_frames(stream: Json) -> Iterator[tuple[float, bytes]]:
    """A stream's packets without end, each with its time in seconds."""
    for nth in itertools.count():
        yield nth / stream["mode"]["rate"]["value"], frame_of(stream, nth)


def main() -> None:
    """Merges the streams by time, and writes the first frames."""
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("profile", type=Path)
    parser.add_argument("output", type=Path)
    parser.add_argument("--port", type=int, choices=(0, 1), required=True)
    parser.add_argument("--count", type=int, required=True, help="how many frames")
    options, tunables = parser.parse_known_args()
    if options.count < 1:
        parser.error("--count must be at least 1")
    streams = compile_profile(options.profile, options.port, tunables)
    frames = itertools.islice(heapq.merge(*map(timed_frames, streams)), options.count)
    try:
        with options.output.open("wb") as output:
            output.write(PCAP_HEADER)
            for time, frame in frames:
                seconds, microseconds = divmod(round(time * 1e6), 1_000_000)
                output.write(struct.pack("<4I", seconds, microseconds, len(frame), len(frame)))
                output.write(frame)
    except OSError as error:
        sys.exit(f"cannot write {options.output}: {error.strerror}")


if __name__ == "__main__":
    main()
