"""Packs Natural Earth's 1:50m land outlines for sphericov-plot.

    npm pack world-atlas@2 && tar xzf world-atlas-*.tgz
    python xtask/tools/coastlines.py package/land-50m.json crates/sphericov-plot/data/coastlines.bin

Each point is two little-endian 16-bit integers, latitude and longitude in hundredths of a degree. A latitude of
32767 lifts the pen.
"""

import json
import struct
import sys
from pathlib import Path

PEN_UP = struct.pack("<hh", 32767, 0)


def pack(source: Path) -> bytes:
    topology = json.loads(source.read_text())
    (x_step, y_step), (x_start, y_start) = topology["transform"]["scale"], topology["transform"]["translate"]
    packed = bytearray()
    for arc in topology["arcs"]:
        x = y = 0
        for dx, dy in arc:
            x, y = x + dx, y + dy
            lat, lon = round(100 * (y_start + y * y_step)), round(100 * (x_start + x * x_step))
            # Antarctica's polygon is closed along the date line and the pole, which are no coast.
            packed += PEN_UP if lat < -8530 else struct.pack("<hh", lat, lon)
        packed += PEN_UP
    return bytes(packed)


if __name__ == "__main__":
    Path(sys.argv[2]).write_bytes(pack(Path(sys.argv[1])))
