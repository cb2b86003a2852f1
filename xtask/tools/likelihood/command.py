#!/usr/bin/env python3
"""The likelihood model in NumPy, behind a few of the flags of `sphericov`, so that the same scripts can score both.

    command.py fit DATA.csv -o MODEL [--lags H] [--error COLUMN]
    command.py info | eval | modes | predict | bootstrap MODEL ...

It reads tables with `lat`, `lon`, `value`, and `replicate` or a whole-number `time`. Every solve is dense, so a field
should have at most a few hundred samples. A model is a pickle: open only your own.
"""

import argparse
import pickle
import sys
from pathlib import Path

import fitting
import numpy as np
import pandas as pd
import patterns
from model import Model
from splines import Array

# Given samples more steps than this from a target are not used.
WINDOW = 8


def places(table: pd.DataFrame, suffix: str = "") -> Array:
    table = table.rename(columns={"latitude": "lat", "longitude": "lon"})
    lat, lon = (np.radians(table[name + suffix].to_numpy(float)) for name in ("lat", "lon"))
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], 1)


def numbered(name: str, columns: Array) -> dict[str, Array]:
    return {f"{name}{number}": column for number, column in enumerate(columns.T, 1)}


def fit(args: argparse.Namespace) -> None:
    data = pd.read_csv(args.files[0])
    owners = data.time.to_numpy() if "time" in data else pd.factorize(data.replicate, sort=True)[0]
    errors = data[args.error].to_numpy(float) if args.error else np.zeros(len(data))
    model = fitting.fit(owners, places(data), data.value.to_numpy(float), errors, "time" in data, args.lags)
    if not model.has_settled:
        print(f"warning: the covariance was still changing after {fitting.ROUNDS} rounds", file=sys.stderr)
    Path(args.output).write_bytes(pickle.dumps((model, places(data))))


def evaluate(model: Model, args: argparse.Namespace) -> pd.DataFrame:
    table = pd.read_csv(args.pairs or args.at)
    if args.pairs:
        return table.assign(covariance=model.covariance(places(table, "1"), places(table, "2"), args.lag))
    return table.assign(mean=model.mean_at(places(table)), variance=model.covariance(places(table), places(table), 0))


def predict(model: Model, args: argparse.Namespace) -> pd.DataFrame:
    given, at = pd.read_csv(args.given), pd.read_csv(args.at)
    key, found = "time" if "time" in at else "replicate", np.zeros((3, len(at)))
    for field in at[key].unique():
        rows = np.flatnonzero(at[key] == field)
        near = given[abs(given.time - field) <= WINDOW if len(model.lags) > 1 else given[key] == field]
        both = pd.concat([near, at.iloc[rows]])
        steps = (both.time - field).to_numpy(float) if key == "time" else np.zeros(len(both))
        errors = near[args.error].to_numpy(float) if args.error else np.zeros(len(near))
        found[:, rows] = model.predict(places(both), steps, near.value.to_numpy(float), errors)
    return at.assign(prediction=found[0], sd=np.sqrt(found[1]), sd_observed=np.sqrt(found[1] + found[2]))


def modes(found: patterns.Patterns, args: argparse.Namespace) -> pd.DataFrame:
    if args.at:
        at = pd.read_csv(args.at)
        return at.assign(**numbered("mode", found.model.features(places(at)) @ found.weights))
    if args.scores:
        data = pd.read_csv(args.scores)
        fields = data.groupby("time" if "time" in data else "replicate")
        both = np.array([found.scores(places(rows), rows.value.to_numpy(float)) for _, rows in fields])
        return pd.DataFrame(numbered("score", both[:, 0]) | numbered("se", both[:, 1]))
    return pd.DataFrame({"eigenvalue": found.eigenvalues})


def intervals(name: str, draws: Array) -> dict[str, Array]:
    """95% intervals from the spread of some draws, which few draws fix better than they do a percentile."""
    scaled = draws if name == "mean" else np.log(draws)
    ends = scaled.mean(0) + 1.96 * np.outer([-1, 1], scaled.std(0, ddof=1))
    return dict(zip((f"{name}_lower", f"{name}_upper"), ends if name == "mean" else np.exp(ends), strict=True))


def answer(model: Model, sampled: Array, args: argparse.Namespace) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    if args.command in ("eval", "predict"):
        return evaluate(model, args) if args.command == "eval" else predict(model, args)
    if args.command == "bootstrap" and args.at:
        table = evaluate(model, args)
        means, variances = patterns.moment_draws(model, places(table), args.resamples, rng)
        return table.assign(**intervals("mean", means), **intervals("variance", variances))
    found = patterns.Patterns(model, None if args.domain == "sphere" else sampled, args.count)
    if args.command == "modes":
        return modes(found, args)
    return modes(found, args).assign(**intervals("eigenvalue", patterns.eigenvalue_draws(found, args.resamples, rng)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("command", choices=["fit", "info", "eval", "modes", "predict", "bootstrap"])
    parser.add_argument("files", nargs="+")
    parser.add_argument("-o", "--output")
    parser.add_argument("--value", choices=["value"])
    parser.add_argument("--domain", choices=["sampled", "sphere"])
    for flag in "--error", "--pairs", "--at", "--given", "--scores":
        parser.add_argument(flag)
    for flag, default in ("--lags", 0), ("--lag", 0), ("--count", 5), ("--resamples", 200):
        parser.add_argument(flag, type=int, default=default)
    args = parser.parse_args()
    if args.command == "fit":
        return fit(args)
    model, sampled = pickle.loads(Path(args.files[0]).read_bytes())
    if args.command == "info":
        print(f"modes {model.modes.weights.shape[1]}\nnoise variance {model.noise:.4g}")
    else:
        answer(model, sampled, args).to_csv(sys.stdout, index=False)


if __name__ == "__main__":
    main()
