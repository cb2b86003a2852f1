"""Measures the figures of docs/joint.md, and those of two variables in docs/skill.md.

    python joint.py BINARY [CASE ...]

It needs what answers.py does, and statsmodels. The cases `colorado` and `regional` also need rdata, and $COMONTHLYMET:
the path of COmonthlyMet.rda, which is in the R package fields.
"""

import os
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
import xeofs
from answers import FOLDER, Generator, complete_grid, degrees, likeness, matern, measure, run, scatter
from cloudy import clouds, ocean
from numpy.typing import NDArray

BOTH = "--value a --value b --joint"
# A child's peak memory starts at its parent's, so a small process stands between.
METER = """
import resource, subprocess, sys
subprocess.check_call(sys.argv[1:])
print(*resource.getrusage(resource.RUSAGE_CHILDREN)[:3])
"""


def rms(misses: "pd.Series[float] | xr.DataArray") -> float:
    return float((misses**2).mean() ** 0.5)


def independent(rng: Generator) -> str:
    """Two unrelated series of different ranges and persistence at 60 stations, each with a fifth hidden."""
    stations, tables = scatter(rng, 60), []
    for name, scale, persistence in ("a", 0.8, 0.7), ("b", 0.4, 0.2):
        values = rng.normal(size=(200, 60)) @ np.linalg.cholesky(matern(stations, stations, scale)).T
        for step in range(1, 200):
            values[step] += persistence * values[step - 1]
        tables.append(pd.Series((values + 0.2 * rng.normal(size=values.shape)).ravel(), name=name))
    truth = pd.concat(tables, axis=1)
    places = degrees(np.tile(stations, (200, 1))).assign(time=np.repeat(np.arange(200), 60))
    places.join(truth.where(rng.random(truth.shape) > 0.2)).to_csv(FOLDER / "data.csv", index=False)
    filled = []
    for flags in BOTH, "--value a --value b":
        run(f"fill data.csv {flags} -o filled.csv")
        filled.append(pd.read_csv(FOLDER / "filled.csv"))
    ratios = [rms(filled[0][name] - truth[name]) / rms(filled[1][name] - truth[name]) for name in "ab"]
    return "RMSE {:.3f} and {:.3f} of that of separate fits".format(*ratios)


def paired(rng: Generator) -> str:
    """A complete grid, and a second variable that is the first moved 12° east and 6° north, plus a field of its own."""
    first = complete_grid(rng)
    grids = xr.Dataset({"a": first, "b": 30 * (first.roll(lon=4, lat=2) + 0.5 * complete_grid(rng))})
    grids = grids.isel(lat=slice(2, None), lon=slice(4, None))
    grids.to_netcdf(FOLDER / "grid.nc")
    run(f"fit grid.nc {BOTH} -o model")
    run("modes model --between a,b --count 3 --like grid.nc -o modes.nc")
    root = grids.lat.copy(data=np.sqrt(np.cos(np.radians(grids.lat.values))))
    theirs = xeofs.cross.MCA(n_modes=3, use_coslat=True, use_pca=False).fit(grids.a, grids.b, "time").components()
    ours = xr.load_dataset(FOLDER / "modes.nc")
    return "; ".join(
        f"{name}: {likeness(ours, own / root, name + '_mode')}" for name, own in zip("ab", theirs, strict=True)
    )


def outages(hide: Callable[[pd.DataFrame], NDArray[np.bool_]], names: str) -> str:
    """Monthly means of the daily maximum a and minimum b in Colorado from 1968 on, filled alone and together."""
    import rdata

    source = rdata.read_rda(os.environ["COMONTHLYMET"])
    truth = pd.DataFrame({"a": source["CO.tmax"][-30:].ravel(), "b": source["CO.tmin"][-30:].ravel()})
    places = pd.concat([source["CO.loc"].assign(elevation=source["CO.elev"])] * 360, ignore_index=True)
    places["time"] = np.repeat(pd.date_range("1968", periods=360, freq="MS"), 376)
    is_hidden = hide(places)
    is_kept = np.tile((truth.notna().all(axis=1).to_numpy().reshape(360, 376).sum(0) >= 120), 360)
    places.join(truth.mask(is_hidden))[is_kept].to_csv(FOLDER / "data.csv", index=False)
    targets, lines = truth.where(is_hidden)[is_kept].reset_index(drop=True), []
    for flags in " ".join(f"--value {name}" for name in names), BOTH:
        run(f"fill data.csv {flags} --covariates elevation -o filled.csv")
        filled = pd.read_csv(FOLDER / "filled.csv")
        for name in names:
            own, prefix = targets[name], "" if "lower" in filled else f"{name}_"
            held = own.between(filled[f"{prefix}lower"], filled[f"{prefix}upper"])[own.notna()]
            lines.append(
                f"\n  {flags}, {name}: RMSE {rms(filled[name] - own):.3f}, coverage {held.mean():.3f} of {len(held)}"
            )
    return "".join(lines)


def colorado(rng: Generator) -> str:
    """Each station loses each variable in one year of ten."""
    return outages(lambda _: np.repeat(rng.random((30, 1, 376, 2)) < 0.1, 12, axis=1).reshape(-1, 2), "ab")


def regional(rng: Generator) -> str:
    """In one month of five, all the stations east or west of 105.5°W lose the maximum."""
    sides = np.repeat(rng.choice([-1, 0, 1], 360, p=[0.1, 0.8, 0.1]), 376)
    return outages(lambda places: np.outer(sides * (places.lon + 105.5) > 0, [True, False]), "a")


def cost(rng: Generator) -> str:
    """A simulated ocean of 2° and 48 months, and a second variable that is correlated with it, under other clouds."""
    first = ocean(rng, 48, 2.0)
    truth = xr.Dataset({"a": first, "b": first + 0.6 * ocean(rng, 48, 2.0).fillna(0)})
    cloudy = truth.map(lambda own: own.where(~clouds(rng, own.shape)))
    cloudy.to_netcdf(FOLDER / "grid.nc")
    lines = []
    for flags in "--value a", BOTH:
        command = [str(Path(sys.argv[1]).resolve()), *f"-q fill grid.nc {flags} -o filled.nc".split()]
        start = time.time()
        usage = subprocess.check_output([sys.executable, "-c", METER, *command], cwd=FOLDER)
        user, system, peak = map(float, usage.split()[-3:])
        seconds, filled = time.time() - start, xr.load_dataset(FOLDER / "filled.nc")
        misses = (filled.a - truth.a).where(cloudy.a.isnull())
        held = (abs(misses) < 1.96 * filled["a_sd_observed" if flags == BOTH else "sd_observed"]).where(
            misses.notnull()
        )
        lines.append(
            f"\n  {flags}: {seconds:.0f} s, {user + system:.0f} CPU s, "
            f"{peak / 1000:.0f} MB; RMSE {rms(misses):.3f}, coverage {float(held.mean()):.3f}"
        )
    return "".join(lines)


if __name__ == "__main__":
    measure([independent, paired, colorado, regional, cost])
