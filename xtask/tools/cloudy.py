"""Cloudy grids with known gaps, for `cargo xtask compare`.

    python cloudy.py clouds COMPLETE.nc FOLDER     hides a third of a complete grid
    python cloudy.py ocean MONTHS STEP FOLDER      simulates an ocean with cells of STEP degrees, and a cut of it
    python cloudy.py score FILLED.nc FOLDER        prints the RMSE and coverage at the folder's targets
    python cloudy.py picture FILLED.nc PICTURE     draws docs/images/fill.png, from the cut of `ocean 36 0.5`

A folder gets train.nc, and targets.csv with some of the hidden cells.
"""

import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter

CLOUDY = 1 / 3
TARGETS = 20_000


def smooth(rng: np.random.Generator, shape: tuple[int, ...], widths: tuple[float, float]) -> NDArray[np.float64]:
    """Noise of variance 1, smoothed over so many cells north and east."""
    field = gaussian_filter(rng.standard_normal(shape), widths, mode=("reflect", "wrap"))
    return np.asarray(field / field.std())


def clouds(rng: np.random.Generator, shape: tuple[int, ...]) -> NDArray[np.bool_]:
    cover = np.array([smooth(rng, shape[1:], (4, 4)) + 0.3 * smooth(rng, shape[1:], (1, 1)) for _ in range(shape[0])])
    return np.asarray(cover < np.quantile(cover[:12], CLOUDY))


def write(folder: Path, truth: xr.DataArray, hidden: NDArray[np.bool_], rng: np.random.Generator) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    truth.where(~hidden).to_dataset(name="sst").to_netcdf(folder / "train.nc")
    cells = np.flatnonzero(hidden & np.isfinite(truth.values))
    chosen = np.unravel_index(np.sort(rng.choice(cells, min(TARGETS, len(cells)), replace=False)), truth.shape)
    places = {name: truth[name].values[index] for name, index in zip(("time", "lat", "lon"), chosen, strict=True)}
    pd.DataFrame({**places, "value": truth.values[chosen]}).to_csv(folder / "targets.csv", index=False)


def ocean(rng: np.random.Generator, months: int, step: float) -> xr.DataArray:
    """A seasonal mean, six slow patterns, eddies whose strength varies with place, and noise, around random land."""
    lat, lon = np.arange(-90 + step / 2, 90, step), np.arange(step / 2, 360, step)
    shape, north = (len(lat), len(lon)), np.radians(lat)[:, None]

    def field(tall: float, wide: float) -> NDArray[np.float64]:
        return smooth(rng, shape, (tall / step, wide / step))

    relief = field(9, 12)
    land = (relief > np.quantile(relief, 0.78)) | (np.abs(lat[:, None]) > 78)
    mean = 28 * np.cos(north) ** 2 + field(6, 10) + 0.3 * field(1, 1)
    patterns, strength = np.array([field(8, 25) for _ in range(6)]), np.exp(0.4 * field(8, 15))
    scores, eddies = rng.standard_normal(6), field(2.5, 4)
    values = np.empty((months, *shape), np.float32)
    for month in range(months):
        scores = 0.9 * scores + 0.436 * rng.standard_normal(6)
        eddies = 0.6 * eddies + 0.8 * (0.9 * field(2.5, 4) + 0.436 * field(0.8, 1))
        season = 3 * np.sin(2 * north) * np.cos(2 * np.pi * (month - 7) / 12)
        anomaly = 0.25 * np.tensordot(scores, patterns, 1) + 0.5 * strength * eddies
        values[month] = np.where(land, np.nan, mean + season + anomaly + 0.1 * rng.standard_normal(shape))
    time = pd.date_range("2000-01-01", periods=months, freq="MS")
    return xr.DataArray(values, {"time": time, "lat": lat, "lon": lon}, attrs={"units": "degC"})


def score(filled: Path, folder: Path) -> dict[str, float]:
    targets = pd.read_csv(folder / "targets.csv", parse_dates=["time"])
    at = {name: xr.DataArray(targets[name].to_numpy(), dims="target") for name in ("time", "lat", "lon")}
    found = xr.open_dataset(filled)[["prediction", "lower", "upper"]].load().sel(at, method="nearest")
    value = targets["value"].to_numpy()
    covered = (found["lower"].values <= value) & (value <= found["upper"].values)
    return {"rmse": float(np.sqrt(np.mean((found["prediction"].values - value) ** 2))), "coverage": covered.mean()}


def picture(filled: Path, path: Path) -> None:
    import matplotlib.pyplot as plt

    month = xr.open_dataset(filled).isel(time=6)
    sst = month["sst"]
    maps = {
        "Observed (°C)": sst.where(month["filled"] == 0),
        "Filled (°C)": sst,
        "Standard deviation (°C)": month["sd"],
    }
    figure, panels = plt.subplots(1, 3, figsize=(12, 3.6), layout="constrained")
    for panel, (title, values) in zip(panels, maps.items(), strict=True):
        ends = (0.0, float(values.max())) if "dev" in title else (float(sst.min()), float(sst.max()))
        panel.imshow(sst.isnull(), origin="lower", cmap="Greys", vmin=0, vmax=3)
        image = panel.imshow(values, origin="lower", cmap="magma" if "dev" in title else "viridis", clim=ends)
        panel.set(title=title, xticks=[], yticks=[])
        figure.colorbar(image)
    figure.savefig(path, dpi=100)


if __name__ == "__main__":
    job, *arguments, last = sys.argv[1:]
    folder, rng = Path(last), np.random.default_rng(0)
    if job == "score":
        print(json.dumps(score(Path(arguments[0]), folder)))
    elif job == "picture":
        picture(Path(arguments[0]), folder)
    elif job == "clouds":
        grid = next(own for own in xr.open_dataset(arguments[0]).data_vars.values() if own.ndim == 3)
        axes = {name: grid[own].values for name, own in zip(("time", "lat", "lon"), grid.dims, strict=True)}
        write(folder, xr.DataArray(grid.values, axes), clouds(rng, grid.shape), rng)
    else:
        grid = ocean(rng, int(arguments[0]), float(arguments[1]))
        hidden = clouds(rng, grid.shape)
        write(folder, grid, hidden, rng)
        cut = np.s_[:, grid.shape[1] // 3 : 2 * grid.shape[1] // 3, : grid.shape[2] // 6]
        write(folder / "cut", grid[cut], hidden[cut], rng)
