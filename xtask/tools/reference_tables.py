"""Write the mpmath and healpy tables that the Rust tests compare against.

Run from the repository root: pip install mpmath healpy numpy && python xtask/tools/reference_tables.py
"""

from collections.abc import Iterable, Iterator
from pathlib import Path

import healpy as hp
import mpmath as mp
import numpy as np

Row = tuple[float, ...]
mp.mp.dps = 50


def write(path: str, header: str, rows: Iterable[Row]) -> None:
    lines = [f"# {header} (made by xtask/tools/reference_tables.py)"]
    lines += [" ".join(f"{float(x):.17g}" for x in row) for row in rows]
    Path("crates", path).write_text("\n".join(lines) + "\n")


def harmonics() -> Iterator[Row]:
    for degree, order in [(0, 0), (1, 1), (2, -1), (7, 4), (60, -60), (2000, 0), (2000, 1), (2000, -730), (2000, 2000)]:
        for lat, lon in [(89.99, 10), (68.2, 123.4), (0.5, -77), (-33, 200)]:
            y = mp.spherharm(degree, abs(order), mp.radians(90 - mp.mpf(lat)), mp.radians(lon), maxprec=40000)
            real = y.real if order == 0 else mp.sqrt(2) * (-1) ** order * (y.real if order > 0 else y.imag)
            yield degree, order, lat, lon, real


def gegenbauer() -> Iterator[Row]:
    for dimension in (2, 3, 6):
        index = mp.mpf(dimension - 1) / 2
        for degree in (3, 40, 1500):
            for t in (0.999999, 0.3, -0.85):
                yield dimension, degree, t, mp.gegenbauer(degree, index, t) / mp.gegenbauer(degree, index, 1)


def pixels() -> Iterator[Row]:
    rng = np.random.default_rng(0)
    for nside in (1, 3, 16, 4096):
        for lat in np.linspace(-89.97, 89.9, 22):
            lon = round(rng.uniform(-180, 180), 4)
            ring = hp.ang2pix(nside, lon, lat, lonlat=True)
            nested = -1 if nside == 3 else hp.ring2nest(nside, ring)
            yield nside, lat, lon, ring, nested, *hp.pix2vec(nside, ring)


def healpix_analysis() -> Iterator[Row]:
    alm = hp.map2alm(np.sin(np.arange(192.0)), lmax=6, iter=2)
    for degree in range(7):
        for order in range(-degree, degree + 1):
            a = alm[hp.Alm.getidx(6, degree, abs(order))]
            yield (a.real if order == 0 else 2**0.5 * (-1) ** order * (a.real if order > 0 else -a.imag),)


def matern() -> Iterator[Row]:
    for nu in (0.3, 0.5, 1.0, 1.5, 2.2, 2.5, 3.5, 12.0):
        for chord in (1e-6, 0.003, 0.2, 1.1, 2.0):
            x = mp.sqrt(2 * mp.mpf(nu)) * chord / mp.mpf(0.4)
            yield nu, chord, 2 * (x / 2) ** nu * mp.besselk(nu, x) / mp.gamma(nu)


def sobolev() -> Iterator[Row]:
    """Order 2 in closed form: minus the derivative in c of the Green function of c - Laplacian."""

    def green(c: mp.mpf, chord: float) -> mp.mpf:
        degree = mp.sqrt(mp.mpf(0.25) - c) - 0.5
        return -mp.hyp2f1(-degree, degree + 1, 1, 1 - mp.mpf(chord) ** 2 / 4) / (4 * mp.sin(mp.pi * degree))

    for scale in (1.0, 0.1):
        c, step = mp.mpf(scale) ** -2, mp.mpf(10) ** -12
        for chord in (1e-12, 1e-6, 2e-5, 3e-4, 0.01, 0.3, 1.2, 2.0):
            yield scale, chord, mp.re(c * c * (green(c - step, chord) - green(c + step, chord)) / (2 * step))


if __name__ == "__main__":
    write("sphere-core/tests/data/harmonics.txt", "degree order lat lon value, from mpmath", harmonics())
    write("sphere-core/tests/data/gegenbauer.txt", "dimension degree t value, from mpmath", gegenbauer())
    write("sphere-core/tests/data/pixels.txt", "nside lat lon ring nested x y z, from healpy", pixels())
    write("sphere-core/tests/data/analysis.txt", "map2alm of sin(pixel), nside 4, from healpy", healpix_analysis())
    write("sph-operators/tests/data/matern.txt", "nu chord value at scale 0.4, from mpmath", matern())
    write("sph-operators/tests/data/sobolev.txt", "scale chord value at order 2, from mpmath", sobolev())
