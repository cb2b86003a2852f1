"""Times ducc0's harmonic transforms at degree 256 on one thread, for `cargo xtask compare`. Prints JSON."""

import json
import timeit
from collections.abc import Callable

import ducc0
import numpy as np

DEGREE = 256


def least(run: Callable[[], object]) -> float:
    return min(timeit.repeat(run, number=1, repeat=30))


def main() -> None:
    count = (DEGREE + 1) * (DEGREE + 2) // 2
    alm = np.random.default_rng(0).normal(size=(1, count)).astype(complex)
    common = {"lmax": DEGREE, "spin": 0, "nthreads": 1}
    shape = {"ntheta": DEGREE + 1, "nphi": 540}
    rings = ducc0.healpix.Healpix_Base(128, "RING").sht_info()
    gauss = ducc0.sht.synthesis_2d(alm=alm, geometry="GL", **shape, **common)
    healpix = ducc0.sht.synthesis(alm=alm, **rings, **common)
    seconds = {
        "gauss synthesis": least(lambda: ducc0.sht.synthesis_2d(alm=alm, geometry="GL", **shape, **common)),
        "gauss analysis": least(lambda: ducc0.sht.analysis_2d(map=gauss, geometry="GL", **common)),
        "healpix synthesis": least(lambda: ducc0.sht.synthesis(alm=alm, **rings, **common)),
        "healpix analysis": least(lambda: ducc0.sht.adjoint_synthesis(map=healpix, **rings, **common)),
    }
    print(json.dumps(seconds))


if __name__ == "__main__":
    main()
