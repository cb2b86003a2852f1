"""The benchmarks on Dask in docs/performance.md. Each makes its data in FOLDER, and uses a cluster on this machine.

python cluster.py speed FOLDER      two one-thread workers against a two-thread fit, on ten million samples
python cluster.py memory FOLDER     a record three times the workers' memory, fitted and filled
python cluster.py estimate FOLDER   some days at 0.25°, and from them the cost of forty years on 100 workers
"""

import sys
import threading
import time
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import dask
import dask.array
import dask.dataframe
import numpy as np
import pandas as pd
import psutil
import sphericov
import xarray as xr
from distributed import Client, LocalCluster, get_task_stream
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter
from sphericov import _passes

GIVEN = {"operator": "matern:nu=2.5,scale=0.4", "penalty": 0.1, "mean_penalty": 0.1, "predictor": False}
WORKER_BYTES = 500_000_000
# The record and the cluster that the estimate is for, with each worker on a link of its own.
DAYS, WORKERS, BYTES_A_SECOND = 14_610, 100, 125e6


class Sea:
    """A seasonal mean, six patterns and eddies, which outlast a step, with noise of 0.1 and a third under cloud."""

    def __init__(self, lat: NDArray[Any], lon: NDArray[Any], times: pd.DatetimeIndex, share: float) -> None:
        self.axes: dict[str, Any] = {"time": times, "lat": lat, "lon": lon}
        self.shape = (len(lat), len(lon))
        relief = self.noise([0], 0.05 * len(lat))
        self.is_land = relief > np.quantile(relief, share)
        self.mean = 28 * np.cos(np.radians(lat))[:, None] ** 2 + 0.3 * self.noise([1], 1)
        self.patterns = np.array([self.noise([2, k], 0.1 * len(lat)) for k in range(6)])

    def noise(self, seed: list[int], width: float) -> NDArray[np.float64]:
        smooth = gaussian_filter(np.random.default_rng(seed).standard_normal(self.shape), width, mode="wrap")
        return np.asarray(smooth / smooth.std())

    def truth(self, steps: range) -> NDArray[np.float64]:
        def shock(step: int) -> Any:
            scores = np.random.default_rng([3, step]).standard_normal(6)
            return 0.25 * np.tensordot(scores, self.patterns, 1) + 0.5 * self.noise([4, step], 3)

        shocks = np.array([shock(step) for step in range(steps.start, steps.stop + 2)])
        years = self.axes["time"][steps].dayofyear.to_numpy()[:, None, None] / 365.25
        cycle = 3 * np.sin(np.radians(2 * self.axes["lat"]))[:, None] * np.cos(2 * np.pi * years)
        noise = [np.random.default_rng([5, step]).normal(0, 0.1, self.shape) for step in steps]
        values = self.mean + cycle + (shocks[:-2] + shocks[1:-1] + shocks[2:]) / np.sqrt(3) + noise
        return np.where(self.is_land, np.nan, values)

    def seen(self, steps: range) -> NDArray[np.float64]:
        return np.where(np.array([self.noise([6, step], 3) for step in steps]) < -0.43, np.nan, self.truth(steps))

    def store(self, path: Path, chunk: int) -> xr.Dataset:
        if not path.exists():
            count = len(self.axes["time"])
            parts = [range(start, min(start + chunk, count)) for start in range(0, count, chunk)]
            seen = dask.delayed(partial(Sea.seen, self), traverse=False)
            blocks = [dask.array.from_delayed(seen(part), (len(part), *self.shape), float) for part in parts]
            xr.Dataset({"sst": (list(self.axes), dask.array.concatenate(blocks))}, self.axes).to_zarr(path)
        return xr.open_dataset(path, engine="zarr", chunks={})


@contextmanager
def cluster(workers: int, memory: int | str = "auto") -> Iterator[Any]:
    settings = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None, "silence_logs": 40}
    with LocalCluster(n_workers=workers, memory_limit=memory, **settings) as own:
        with Client(own, set_as_default=False) as client:
            yield client


@dataclass
class Pass:
    seconds: float
    partitions: int
    sent: int
    returned: int


@dataclass
class Watch:
    """What some work took."""

    seconds: float = 0
    passes: list[Pass] = field(default_factory=list)
    # Seconds on the workers: by the name of the task, and one by one.
    tasks: Counter[str] = field(default_factory=Counter)
    longest: list[float] = field(default_factory=list)
    # The peak bytes of this process, and of any worker.
    driver: int = 0
    worker: int = 0


@contextmanager
def watch(client: Any) -> Iterator[Watch]:
    seen, original, done = Watch(), _passes.Partitions.sum, threading.Event()
    pids = client.run(lambda: psutil.Process().pid)
    workers = [psutil.Process(pid) for pid in pids.values()]

    def timed(partitions: _passes.Partitions, question: Any) -> Any:
        start = time.perf_counter()
        sums = original(partitions, question)
        sizes = question.packed_size(), sums.packed_size()
        seen.passes.append(Pass(time.perf_counter() - start, len(partitions.handles), *sizes))
        return sums

    def sample() -> None:
        while not done.wait(0.2) and all(worker.is_running() for worker in workers):
            seen.driver = max(seen.driver, psutil.Process().memory_info().rss)
            seen.worker = max(seen.worker, *(worker.memory_info().rss for worker in workers))

    threading.Thread(target=sample, daemon=True).start()
    with mock.patch.object(_passes.Partitions, "sum", timed), get_task_stream(client) as stream:
        start = time.perf_counter()
        yield seen
        seen.seconds = time.perf_counter() - start
    done.set()
    for task in stream.data:
        for span in task["startstops"]:
            name = dask.utils.key_split(task["key"]) if span["action"] == "compute" else span["action"]
            seen.tasks[name] += span["stop"] - span["start"]
            seen.longest.append(span["stop"] - span["start"])
    seen.longest.sort(reverse=True)
    if client.run(lambda: psutil.Process().pid) != pids:
        raise SystemExit("a worker was restarted")
    print("   ", {name: round(seconds, 1) for name, seconds in seen.tasks.most_common(12)}, file=sys.stderr)


def distance(found: Any, expected: Any) -> float:
    """The relative distance between two covariances, at random pairs of the second's region."""
    cells = expected.evaluate(grid="latlon:2", region="data").to_dataframe().reset_index()[["lat", "lon"]]
    ends = [cells.sample(4000, replace=True, random_state=seed).to_numpy() for seed in (0, 1)]
    pairs = pd.DataFrame(np.hstack(ends), columns=["lat1", "lon1", "lat2", "lon2"])
    own, other = (model.covariance(pairs).covariance for model in (found, expected))
    return float(np.linalg.norm(own - other) / np.linalg.norm(other))


def speed(folder: Path, only: str = "") -> None:
    sea = Sea(np.arange(-49.5, 50), np.arange(0.5, 100), pd.date_range("2000-01-01", periods=1500), 1)
    grid = sea.store(folder / "grid.zarr", 50)
    if not (table := folder / "table.parquet").exists():
        dask.dataframe.from_pandas(sphericov.simulate(200_000, 50), npartitions=10).to_parquet(table, write_index=False)
    records: dict[str, tuple[Callable[[], Any], Any]] = {
        "1,500 days on 10,000 cells": (grid.compute, grid),
        "200,000 fields of 50": (partial(pd.read_parquet, table), dask.dataframe.read_parquet(table)),
    }
    print("| Record | Settings | Two threads, s | Two workers, s | Ratio | Distance | Passes | Median kB out, back |")
    with cluster(2) as client:
        for name, (load, lazy) in records.items():
            for settings, options in {"given": GIVEN, "none": {}}.items():
                if only not in f"{name} {settings}":
                    continue
                start = time.perf_counter()
                expected = sphericov.fit(load(), threads=2, **options)
                alone = time.perf_counter() - start
                with watch(client) as seen:
                    found = sphericov.fit(lazy, client=client, **options)
                sent, returned = np.median([[own.sent, own.returned] for own in seen.passes], axis=0) / 1e3
                print(
                    f"| {name} | {settings} | {alone:.1f} | {seen.seconds:.1f} | {seen.seconds / alone:.2f} "
                    f"| {distance(found, expected):.1e} | {len(seen.passes)} | {sent:.0f}, {returned:.0f} |",
                    flush=True,
                )


def memory(folder: Path) -> None:
    steps = 3 * 2 * WORKER_BYTES // (8 * 125 * 200)
    sea = Sea(np.arange(125) / 4 + 20, np.arange(200) / 4, pd.date_range("1984-01-01", periods=steps), 0.2)
    record = sea.store(folder / "record.zarr", 30)
    with cluster(2, WORKER_BYTES) as client:
        with watch(client) as fit:
            filled = sphericov.fill(record, client=client, quiet=False)
        print(f"{record.nbytes / 1e9:.1f} GB fitted in {fit.seconds:.0f} s", flush=True)
        with watch(client) as fill:
            client.compute(
                filled[["sst", "sd_observed"]].to_zarr(folder / "filled.zarr", mode="w", compute=False)
            ).result()
    last = slice(steps - 30, steps)
    found = xr.open_zarr(folder / "filled.zarr").isel(time=last).where(record.sst[last].isnull()).compute()
    errors = found.sst - sea.truth(range(steps)[last])
    coverage = (abs(errors) < 1.96 * found.sd_observed).sum() / errors.count()
    rmse = float((errors**2).mean()) ** 0.5
    print(f"filled in {fill.seconds:.0f} s, with an RMSE of {rmse:.3f} and coverage {coverage:.3f}")
    worker, driver = max(fit.worker, fill.worker), max(fit.driver, fill.driver)
    print(f"peak MB: a worker {worker / 1e6:.0f}, the driver {driver / 1e6:.0f}")


def estimate(folder: Path) -> None:
    """Two partitions of the size that the whole record would have, spread over two years so as to show the seasons."""
    steps, chunk = 58, 2
    times = pd.date_range("1984-01-01", periods=steps, freq="13D")
    record = Sea(np.arange(720) / 4 - 89.875, np.arange(1440) / 4, times, 1).store(folder / "globe.zarr", chunk)
    with cluster(2) as client:
        with watch(client) as fit:
            filled = sphericov.fill(record, client=client, quiet=False, save_model=folder / "globe.model")
        with watch(client) as fill:
            client.compute(filled.sst[10 : 10 + 6 * chunk].mean()).result()
    # The first chunk on each worker also works out the mean at every cell.
    first, later = np.mean(fill.longest[:2]), np.mean(fill.longest[2:6])
    shared = sum(fit.tasks.values()) - fit.tasks["step"]
    alone = fit.seconds - shared / 2
    # A pass fans out along a binary tree. Each worker sends its partitions' sums, which merge eight at a time.
    partitions = 2 * DAYS / steps
    hops = partitions / WORKERS + 8 * np.ceil(np.log(partitions) / np.log(8))
    moving = sum(np.log2(WORKERS) * own.sent + hops * own.returned for own in fit.passes) / BYTES_A_SECOND
    sent, returned = np.max([[own.sent, own.returned] for own in fit.passes], axis=0) / 1e6
    print(f"{int(record.sst.count()) / steps:.0f} samples a step; {len(fit.passes)} passes of up to {sent:.0f} MB out")
    print(f"and {returned:.0f} MB back; peak MB: a worker {fit.worker / 1e6:.0f}, the driver {fit.driver / 1e6:.0f}")
    print(f"and a worker that fills {fill.worker / 1e6:.0f}")
    rows = {
        "Reading and passes, on the workers": (shared, shared * DAYS / steps / WORKERS),
        "Subsamples and the driver's solves": (alone, alone),
        "Moving the passes and their sums": (fit.tasks["transfer"], moving),
        "Filling: each worker's first chunk": (first, first),
        "Filling: a later chunk": (later, later * DAYS / chunk / WORKERS),
    }
    print("| Work | Measured, s | Estimate, min |")
    for name, (measured, estimated) in rows.items():
        print(f"| {name} | {measured:.0f} | {estimated / 60:.0f} |")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    job, folder, *more = sys.argv[1:]
    Path(folder).mkdir(parents=True, exist_ok=True)
    jobs: dict[str, Callable[..., None]] = {"speed": speed, "memory": memory, "estimate": estimate}
    jobs[job](Path(folder), *more)
