"""Writes model files with a released command, and records what that command answers from them.

    python xtask/tools/model_fixtures.py SPHERICOV FOLDER CASE...

Each case gets a folder with its `model`, the tables that it is asked about, and `answers.txt`: each question after a
`$`, then the table that came back. The data are simulated. A folder that exists is never written again.
"""

import subprocess
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Array = NDArray[np.float64]
Generator = np.random.Generator
# South, north, west and east.
BOX = (35.0, 55.0, -10.0, 20.0)
# More given samples than this in one step are no longer all used for every target.
CROWD = 800


@dataclass
class Case:
    """Data, the command that makes their model, and a way to get more samples of one of their steps."""

    data: pd.DataFrame
    command: str
    more: Callable[[Array], pd.DataFrame]


def scatter(rng: Generator, count: int) -> Array:
    return np.column_stack([rng.uniform(*BOX[:2], count), rng.uniform(*BOX[2:], count)]).round(2)


def waves(rng: Generator, length: float, count: int = 150) -> Callable[[Array], Array]:
    """Random features of a Matern 3/2 covariance with this length in degrees."""
    frequencies = rng.normal(size=(2, count)) / length / np.sqrt(rng.chisquare(3, count) / 3)
    return lambda at: np.hstack([np.cos(at @ frequencies), np.sin(at @ frequencies)]) / np.sqrt(count)


def series(rng: Generator, steps: int, transition: Array) -> Array:
    """A vector autoregression of unit variance, for a multiple of a rotation."""
    states = rng.normal(size=(steps, len(transition)))
    for step in range(1, steps):
        states[step] = transition @ states[step - 1] + np.sqrt(1 - transition[0] @ transition[0]) * states[step]
    return states


def table(time: object, at: Array, value: Array, **others: Array) -> pd.DataFrame:
    return pd.DataFrame({"time": time, "lat": at[:, 0], "lon": at[:, 1], "value": value.round(3), **others})


def months(count: int) -> list[str]:
    return [f"{2001 + step // 12}-{step % 12 + 1:02}-01" for step in range(count)]


def patterns(rng: Generator) -> Case:
    """Two patterns that turn into each other, about a seasonal mean: the predictor's modes and their transition."""
    dates, local = months(60), waves(rng, 4)
    scores = series(rng, 60, 0.9 * np.array([[np.cos(0.9), -np.sin(0.9)], [np.sin(0.9), np.cos(0.9)]]))
    weights = series(rng, 60, 0.4 * np.eye(300))

    def seen(step: int, at: Array) -> pd.DataFrame:
        shapes = np.column_stack([np.sin(at[:, 1] / 4), np.cos(at[:, 0] / 3)])
        mean = 12 + (at[:, 0] - 25) / 8 * np.cos(np.pi * step / 6)
        anomaly = 2 * shapes @ scores[step] + 0.5 * local(at) @ weights[step]
        return table(dates[step], at, mean + anomaly + 0.2 * rng.normal(size=len(at)))

    data = pd.concat([seen(step, scatter(rng, 40)) for step in range(60)])
    given = "--operator matern:nu=2.5,scale=0.25 --penalty 0.01 --mean-penalty 0.01 --tolerance 0.1"
    return Case(data, f"fit data.csv.gz --lags 1 --deseasonalize --harmonics 1 {given}", lambda at: seen(30, at))


def currents(rng: Generator) -> Case:
    """A swinging pattern, and slanted anomalies that travel east over a rough mean: all of the automatic estimate."""
    dates, local, lasting = months(60), waves(rng, 3), waves(rng, 0.8, 600)
    scores = series(rng, 60, 0.9 * np.array([[np.cos(0.9), -np.sin(0.9)], [np.sin(0.9), np.cos(0.9)]]))
    weights, height = series(rng, 60, 0.8 * np.eye(300)), rng.normal(size=1200)

    def seen(step: int, at: Array) -> pd.DataFrame:
        moved = (at - [0, 1.5 * step]) @ np.array([[1, 0], [-0.5, 0.4]])
        anomaly = 2 * np.sin(at[:, 1] / 4) * scores[step, 0] + (0.5 + at[:, 1] / 40) * (local(moved) @ weights[step])
        return table(dates[step], at, 12 + 1.5 * lasting(at) @ height + anomaly + 0.1 * rng.normal(size=len(at)))

    data = pd.concat([seen(step, scatter(rng, 40)) for step in range(60)])
    return Case(data, "fit data.csv.gz --lags 2", lambda at: seen(30, at))


def network(rng: Generator) -> Case:
    """Stations with ties and drifts of their own, as `fill` fits them: a network, a seasonal mean and a preview."""
    dates, local, stations = months(96), waves(rng, 12), scatter(rng, 36)
    weights, drifts = series(rng, 96, 0.6 * np.eye(300)), series(rng, 96, 0.9 * np.eye(36))
    offsets, ties = rng.normal(size=36), 0.6 * rng.normal(size=(36, 2))

    def seen(step: int, at: Array, own: Array | float = 0.0) -> pd.DataFrame:
        mean = 30 - 0.4 * at[:, 0] - 6 * np.cos(np.pi * step / 6)
        anomaly = (1.5 + at[:, 1] / 20) * (local(at) @ weights[step]) + own
        return table(dates[step], at, mean + anomaly + 0.15 * rng.normal(size=len(at)))

    steps = (seen(step, stations, offsets + 0.4 * drifts[step] + ties @ rng.normal(size=2)) for step in range(96))
    data = pd.concat([rows[(step // 4 + np.arange(36)) % 9 > 0] for step, rows in enumerate(steps)])
    return Case(data, "fill data.csv.gz -o filled.csv", lambda at: seen(48, at))


def leaders(rng: Generator) -> Case:
    """Stations that each follow another a step later, and drift slowly: a network with lags of its own."""
    dates, local, stations = months(300), waves(rng, 12), scatter(rng, 12)
    weights, drifts = series(rng, 300, 0.3 * np.eye(300)), series(rng, 300, 0.9 * np.eye(12))
    relayed = series(rng, 300, 0.8 * np.roll(np.eye(12), 5, axis=0))

    def seen(step: int, at: Array, own: Array | float = 0.0) -> pd.DataFrame:
        return table(dates[step], at, 2 * local(at) @ weights[step] + own + 0.15 * rng.normal(size=len(at)))

    steps = (seen(step, stations, 0.7 * relayed[step] + drifts[step]) for step in range(300))
    data = pd.concat([rows[(step // 4 + np.arange(12)) % 9 > 0] for step, rows in enumerate(steps)])
    return Case(data, "fit data.csv.gz --lags 1", lambda at: seen(150, at))


def floats(rng: Generator) -> Case:
    """Samples with their own times and errors over a rough mean: remembered samples, and scores on held-out ones."""
    lasting, local = waves(rng, 2, 600), waves(rng, 8)
    height, weights = rng.normal(size=1200), series(rng, 120, 0.95 * np.eye(300))

    def seen(days: Array, at: Array) -> pd.DataFrame:
        sigma = rng.choice([0.05, 0.4], len(at))
        value = 8 + 1.5 * lasting(at) @ height + (local(at) * weights[days.astype(int)]).sum(1)
        stamps = (pd.Timestamp("2016-01-01") + pd.to_timedelta(days, "D")).strftime("%Y-%m-%dT%H:%M")
        return table(stamps, at, value + sigma * rng.normal(size=len(at)), sigma=sigma)

    data = seen(np.sort(rng.uniform(0, 120, 1500)), scatter(rng, 1500))
    given = "--operator matern:nu=2.5,scale=0.2 --penalty 0.1 --tolerance 0.1"
    command = f"fit data.csv.gz --period 10d --lags 1 --error sigma --validate {given}"
    return Case(data, command, lambda at: seen(rng.uniform(60, 70, len(at)), at))


def rain(rng: Generator) -> Case:
    """A skewed quantity with zeros, that grows with height and with time: a transform, a covariate and a trend."""
    dates, local, stations = months(48), waves(rng, 10), scatter(rng, 30)
    weights = rng.normal(size=(48, 300))

    def seen(step: int, at: Array) -> pd.DataFrame:
        height = (1 + np.sin(40 * at[:, 0] + 70 * at[:, 1])).round(2)
        slope = 0.5 + 0.2 * np.cos(np.pi * step / 6)
        level = slope * height + step / 60 + 0.6 * local(at) @ weights[step] + 0.1 * rng.normal(size=len(at))
        return table(dates[step], at, np.maximum(np.exp(level) - 0.7, 0), height=height)

    data = pd.concat([seen(step, stations[rng.random(30) < 0.85]) for step in range(48)])
    command = "fit data.csv.gz --transform log --covariates height --trend --deseasonalize --harmonics 1"
    return Case(data, command, lambda at: seen(24, at))


def showers(rng: Generator) -> Case:
    """Rain on land that is often zero and is heavier in winter: a bound, seasons of the variance and a barrier."""
    dates, local, stations = months(120), waves(rng, 10), scatter(rng, 24)
    weights = rng.normal(size=(120, 300))

    def seen(step: int, at: Array) -> pd.DataFrame:
        level = 0.4 + (1 + 0.6 * np.cos(np.pi * step / 6)) * (
            local(at) @ weights[step] + 0.1 * rng.normal(size=len(at))
        )
        return table(dates[step], at, np.maximum(level, 0) ** 2)

    data = pd.concat([seen(step, stations[rng.random(24) < 0.85]) for step in range(120)])
    return Case(data, "fill data.csv.gz --mask land -o filled.csv", lambda at: seen(60, at))


def breezes(rng: Generator) -> Case:
    """Hourly winds about north that veer through the day: a direction and a daily cycle."""
    hours = pd.date_range("2020-06-01", periods=144, freq="h").strftime("%Y-%m-%dT%H:%M")
    local, stations, weights = waves(rng, 12), scatter(rng, 14), series(rng, 144, 0.8 * np.eye(300))

    def seen(step: int, at: Array) -> pd.DataFrame:
        turn = 40 * np.sin(np.pi * step / 12) + 20 * local(at) @ weights[step] + 3 * rng.normal(size=len(at))
        return table(hours[step], at, turn % 360)

    data = pd.concat([seen(step, stations[rng.random(14) < 0.9]) for step in range(144)])
    return Case(data, "fill data.csv.gz --circular 360 -o filled.csv", lambda at: seen(72, at))


def twins(rng: Generator) -> Case:
    """Two variables at the same stations, with a pattern, local fields and noise in common: a joint model."""
    dates, local, stations = months(72), waves(rng, 8), scatter(rng, 24)
    scores, weights = series(rng, 72, 0.8 * np.eye(2)), series(rng, 72, 0.6 * np.eye(600)).reshape(72, 300, 2)

    def seen(step: int, at: Array) -> pd.DataFrame:
        own = 2 * np.sin(at[:, 1:] / 4) * scores[step] + local(at) @ weights[step] + 0.2 * rng.normal(size=(len(at), 2))
        first, second = (np.where(rng.random(len(at)) < 0.85, own @ mix, np.nan) for mix in ([1, 0], [-40, 30]))
        return table(dates[step], at, first, other=second.round(2))

    data = pd.concat([seen(step, stations) for step in range(72)])
    return Case(data, "fit data.csv.gz --value value --value other --joint --lags 1", lambda at: seen(36, at))


CASES = {case.__name__: case for case in (patterns, currents, network, leaders, floats, rain, showers, breezes, twins)}


def questions(case: Case, rng: Generator, folder: Path) -> list[str]:
    """Writes the tables to ask about, and gives the commands that ask."""
    times = np.sort(case.data.time.unique())
    middle, after = times[len(times) // 2], times[len(times) // 2 + len(times) // 40 + 1]
    sampled = case.data.drop_duplicates(["lat", "lon"]).sample(12, random_state=rng)[["lat", "lon"]].to_numpy()
    # The last two lie beyond all the samples.
    between = np.vstack([scatter(rng, 10), [[30, 25], [-20, 140]]])
    for name, places in ("sampled", sampled), ("between", between):
        rows = case.more(places).drop(columns=["value", "other"], errors="ignore")
        pd.concat([rows.assign(time=middle), rows.assign(time=after)]).to_csv(folder / f"{name}.csv", index=False)
    pairs = np.vstack([np.hstack([sampled, other]) for other in (sampled[::-1], sampled + 0.3, between)])
    pd.DataFrame(pairs.round(2), columns=["lat1", "lon1", "lat2", "lon2"]).to_csv(folder / "pairs.csv", index=False)
    case.more(np.vstack([sampled[:6], scatter(rng, 2)])).to_csv(folder / "few.csv", index=False)
    case.more(scatter(rng, CROWD)).to_csv(folder / "crowd.csv.gz", index=False)

    is_seasonal = "--deseasonalize" in case.command or case.command.startswith("fill data.csv.gz -o")
    lags = [0] if "--transform" in case.command else [0, 1, -1]
    asked = [f"eval model --pairs pairs.csv --lag {lag}" for lag in lags]
    asked += ["eval model --pairs pairs.csv --unprojected", "modes model --count 3"]
    asked += ["modes model --count 3 --domain sphere", "modes model --count 2 --scores few.csv"]
    if "--joint" in case.command:
        asked[-1] += " --value other"
        asked += [f"{line} --between value,other" for line in (*asked[:3], "modes model --count 2 --at between.csv")]
    for at in "sampled.csv", "between.csv":
        asked += [f"eval model --at {at}", f"modes model --count 2 --at {at}"]
        asked += [f"eval model --at {at} --date {after}"] if is_seasonal else []
        asked += [f"predict model --at {at}"]
        asked += [f"predict model --at {at} --given {given}" for given in ("few.csv", "data.csv.gz", "crowd.csv.gz")]
    return asked


def write(binary: Path, folder: Path, case: Case, rng: Generator) -> None:
    def run(line: str) -> str:
        return subprocess.run([binary, *line.split()], cwd=folder, check=True, stdout=subprocess.PIPE, text=True).stdout

    folder.mkdir(parents=True)
    case.data.to_csv(folder / "data.csv.gz", index=False)
    run(case.command + (" --save-model model" if case.command.startswith("fill") else " -o model"))
    (folder / "filled.csv").unlink(missing_ok=True)
    (folder / "answers.txt").write_text("".join(f"$ {line}\n{run(line)}" for line in questions(case, rng, folder)))


if __name__ == "__main__":
    for name in sys.argv[3:]:
        generator = np.random.default_rng(1)
        write(Path(sys.argv[1]).resolve(), Path(sys.argv[2], name), CASES[name](generator), generator)
