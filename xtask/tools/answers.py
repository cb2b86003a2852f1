"""Measures the figures of docs/answers.md: averages, modes and spectra against known truths and against peers.

    python answers.py BINARY [CASE ...]

It needs numpy, scipy, pandas, xarray, netCDF4, eofs, xeofs and healpy.
"""

import io
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

import healpy
import numpy as np
import pandas as pd
import xarray as xr
import xeofs
from eofs.xarray import Eof
from numpy.typing import NDArray
from scipy.spatial.distance import cdist

Array = NDArray[np.float64]
Generator = np.random.Generator
SCRATCH = tempfile.TemporaryDirectory()
FOLDER = Path(SCRATCH.name)


def run(line: str) -> pd.DataFrame:
    """Runs the command, and reads any table that it prints."""
    done = subprocess.run([Path(sys.argv[1]).resolve(), *line.split()], cwd=FOLDER, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    return pd.DataFrame() if " -o " in line else pd.read_csv(io.StringIO(done.stdout))


def scatter(rng: Generator, count: int) -> Array:
    points = rng.standard_normal((count, 3))
    return np.asarray(points / np.linalg.norm(points, axis=1, keepdims=True))


def degrees(points: Array) -> pd.DataFrame:
    x, y, z = points.T
    return pd.DataFrame({"lat": np.degrees(np.arcsin(z)), "lon": np.degrees(np.arctan2(y, x))})


def write(places: list[Array], values: list[Array], key: str) -> None:
    tables = [degrees(own).assign(**{key: step}, value=values[step]) for step, own in enumerate(places)]
    pd.concat(tables).to_csv(FOLDER / "data.csv", index=False)


def matern(first: Array, second: Array, scale: float) -> Array:
    x = 3**0.5 * cdist(first, second) / scale
    return np.asarray((1 + x) * np.exp(-x))


def centres(side: int) -> Array:
    return np.array(healpy.pix2vec(side, np.arange(12 * side**2))).T


def global_mean(rng: Generator) -> str:
    """Five records of 300 fields with 40 samples each, whose variance grows to the north."""
    nodes, found = centres(8), []

    def law(first: Array, second: Array) -> Array:
        return np.asarray(np.exp(0.4 * (first[:, 2:] + second[:, 2])) * matern(first, second, 0.5))

    whole = law(nodes, nodes).mean()
    for _ in range(5):
        places, values, truth, best = [scatter(rng, 40) for _ in range(300)], [], [], []
        for own in places:
            across, inner = law(own, nodes).mean(1), law(own, own) + 0.04 * np.eye(40)
            drawn = np.linalg.cholesky(np.block([[inner, across[:, None]], [across, whole]])) @ rng.normal(size=41)
            values.append(10 + drawn[:40])
            truth.append(10 + drawn[40])
            best.append(10 + across @ np.linalg.solve(inner, drawn[:40]))
        write(places, values, "replicate")
        found.append(run("average data.csv").assign(truth=truth, best=best))
    rows = pd.concat(found)
    ratio = np.linalg.norm(rows.prediction - rows.truth) / np.linalg.norm(rows.best - rows.truth)
    return f"coverage {rows.truth.between(rows.lower, rows.upper).mean():.3f}, RMSE {ratio:.3f} of the best possible"


def complete_grid(rng: Generator) -> xr.DataArray:
    """200 fields of five bumps with correlated heights, a local field and noise, on cells of 3°."""
    lat, lon = np.arange(-28.5, 60, 3), np.arange(121.5, 270, 3)
    north, east = (np.radians(own).ravel() for own in np.meshgrid(lat, lon, indexing="ij"))
    cells = np.c_[np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]
    bumps = matern(cells[rng.choice(len(cells), 5)], cells, 0.4)
    heights = rng.normal(size=(200, 5)) * [3, 2.4, 1.9, 1.5, 1.2] + 0.7 * rng.normal(size=(200, 1))
    local = np.linalg.cholesky(matern(cells, cells, 0.12)) @ rng.normal(size=(len(cells), 200))
    values = heights @ bumps + 0.3 * local.T + 0.05 * rng.normal(size=local.T.shape)
    axes = {"time": np.arange(200), "lat": lat, "lon": lon}
    return xr.DataArray(values.reshape(200, len(lat), len(lon)), axes, name="value")


def likeness(ours: xr.Dataset, theirs: xr.DataArray, name: str = "mode") -> str:
    """Each of our patterns' correlation with the nearest of theirs. Rotated ones of equal size may change places."""
    each = (abs(xr.corr(ours[f"{name}{k + 1}"], theirs, ["lat", "lon"])).max() for k in range(theirs.sizes["mode"]))
    return " ".join(f"{float(own):.4f}" for own in each)


def modes(rng: Generator) -> str:
    """The four leading modes of a complete grid, plain and rotated."""
    grid = complete_grid(rng)
    grid.to_netcdf(FOLDER / "grid.nc")
    root = grid.lat.copy(data=np.sqrt(np.cos(np.radians(grid.lat.values))))
    plain = Eof(grid, weights=root.values[:, None]).eofs(neofs=4) / root
    analysis = xeofs.single.EOF(n_modes=4, use_coslat=True).fit(grid, "time")
    rotated = xeofs.single.EOFRotator(n_modes=4).fit(analysis).components() / root
    lines = []
    for estimator in "", "--estimator paper":
        run(f"fit grid.nc {estimator} -o model")
        for peer, flag, theirs in ("eofs", "", plain), ("xeofs, varimax", "--rotate varimax", rotated):
            run(f"modes model --count 4 {flag} --like grid.nc -o modes.nc")
            lines.append(
                f"\n  {estimator or 'automatic'} with {peer}: {likeness(xr.load_dataset(FOLDER / 'modes.nc'), theirs)}"
            )
    return "".join(lines)


def angular(rng: Generator) -> str:
    """200 complete HEALPix maps of a field that is not isotropic."""
    cells = centres(8)
    root = np.linalg.cholesky(matern(cells, cells, 0.5)) * np.exp(0.4 * cells[:, :1])
    maps = rng.normal(size=(200, len(cells))) @ root.T
    write([cells] * 200, list(maps), "replicate")
    theirs = np.sum([healpy.anafast(own, lmax=16) for own in maps - maps.mean(0)], 0)[:13] / 199
    lines = []
    for estimator in "", "--estimator paper":
        run(f"fit data.csv {estimator} -o model")
        ours = run("spectrum model --degrees 12").power.to_numpy()
        lines.append(
            f"\n  {estimator or 'automatic'}: correlation of the logs {np.corrcoef(np.log([ours, theirs]))[0, 1]:.4f}, "
            f"ratios {min(ours / theirs):.2f} to {max(ours / theirs):.2f}"
        )
    return "".join(lines)


def frequencies(rng: Generator) -> str:
    """3,000 steps of 20 samples, of two patterns whose scores are autoregressions of orders 2 and 1."""
    orders, sds, scores = np.array([[1.0, -0.5], [0.6, 0.0]]), np.array([1.0, 0.6]), np.zeros((3100, 2))
    for step in range(2, len(scores)):
        scores[step] = orders[:, 0] * scores[step - 1] + orders[:, 1] * scores[step - 2] + sds * rng.normal(size=2)
    places = [scatter(rng, 20) for _ in range(3000)]
    values = [own[:, :2] @ score + 0.1 * rng.normal(size=20) for own, score in zip(places, scores[100:], strict=True)]
    write(places, values, "time")
    run("fit data.csv --lags 2 -o model")
    ours = run("spectrum model --count 2")
    turn = np.exp(-2j * np.pi * ours.frequency.to_numpy())[:, None]
    exact = 2 * sds**2 / abs(1 - orders[:, 0] * turn - orders[:, 1] * turn**2) ** 2
    # The square of each pattern has the mean 1/3 over the sphere.
    worst = abs(ours[["mode1", "mode2", "total"]].to_numpy() / np.c_[4 * np.pi * exact, exact.sum(1)] * 3 - 1).max(0)
    return "at worst {:.0%} from the closed form for mode 1, {:.0%} for mode 2 and {:.0%} in total".format(*worst)


def real_modes(rng: Generator) -> str:
    """Sparse records of four harmonics, two of equal variance. A real mode has a congruence of 0.9 with the truth."""
    nodes, variances = centres(8), np.array([1.0, 0.35, 0.35, 0.1])
    degrees(nodes).to_csv(FOLDER / "nodes.csv", index=False)

    def patterns(points: Array) -> Array:
        x, y, z = points.T
        return np.asarray(np.c_[3**0.5 * z, 15**0.5 * x * y, 3**0.5 * x, 15**0.5 * y * z])

    called, wrong, held = 0, 0, []
    for fields, count in [(40, 30), (100, 10), (100, 30), (300, 15)] * 8:
        places = [scatter(rng, count) for _ in range(fields)]
        signals = [patterns(own) @ (variances**0.5 * rng.normal(size=4)) for own in places]
        write(places, [own + 0.5 * rng.normal(size=count) for own in signals], "replicate")
        run("fit data.csv -o model")
        table = run("modes model --count 6 --domain sphere")
        found = run("modes model --count 6 --domain sphere --at nodes.csv").filter(like="mode").to_numpy()
        congruence = abs(np.diag(found.T @ patterns(nodes))) * (4 * np.pi) ** 0.5 / len(nodes)
        for k in np.flatnonzero(table.real):
            called, wrong = called + 1, wrong + int(k not in (0, 3) or congruence[k] < 0.9)
        held += [table.eigenvalue_lower[k] < 4 * np.pi * variances[k] < table.eigenvalue_upper[k] for k in (0, 3)]
    return f"{wrong} of the {called} modes called real are not; eigenvalues' intervals hold {np.mean(held):.2f}"


def measure(cases: list[Callable[[Generator], str]]) -> None:
    """Prints what the cases that the arguments name have found, or else all."""
    for case in cases:
        if case.__name__ in sys.argv[2:] or len(sys.argv) == 2:
            print(f"{case.__name__}: {case(np.random.default_rng(0))}", flush=True)


if __name__ == "__main__":
    measure([global_mean, modes, angular, frequencies, real_modes])
