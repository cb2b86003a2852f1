"""The names, signatures and keywords of the last release, which must keep working."""

import inspect
import operator
import re
from pathlib import Path

import pytest
import sphericov

LINES = [line for line in (Path(__file__).parent / "released.txt").read_text().splitlines() if line[0] != "#"]
RELEASED = [re.fullmatch(r"([\w.]+)(\(.*\))?(.*)", line).groups() for line in LINES]

# Each released keyword with a value that it took. Those in one call can go together.
KEYWORDS = {
    "resources": [dict(threads=1, memory="1GB", quiet=True)],
    "reading": [
        dict(lat="y", lon="x", angles="degrees", encoding="utf-8", value="v", level=5, missing=[-999], units="K"),
        dict(time="t", period="month", date_order="dmy", decimal="comma", time_units="days since 2000-01-01"),
        dict(covariates=["height"], error="sigma", where={"kind": "a"}, pool=["run"], replicate="member"),
        dict(keep_duplicates=True, keep_flagged=True, serial_dates=True),
        dict(steps_per_year=12),
        dict(crs="EPSG:3413", stations=None),
    ],
    "fitting": [
        dict(lags=1, deseasonalize=True, harmonics=1, transform="log", trend=True, seed=1),
        dict(operator="sobolev:p=3", mean_operator="sobolev:p=2", penalty=0.1, mean_penalty="cv", centering="raw"),
        dict(solver="exact", tolerance=1e-6, folds=3, hold_out="fields"),
        dict(joint=False, no_seasons=True, bounds=(0, 100), keep_outliers=True, estimator="paper"),
        dict(circular=360),
    ],
    "filling": [dict(fill_with="median", all_steps=True, max_gap=3, stack_draws=False)],
    "averaging": [dict(over="area", every="year", anomaly=True, all_steps=True)],
    "places": [dict(grid="latlon:10", region=(0, 20, 0, 30))],
    "simulating": [
        dict(kind="noise", operator="sobolev:p=3", truncation=0.01, mean=1, gradient=2, ar=0.5, drift=10, seed=1),
        dict(kind="splines", sources=3, ma=[0.5], noise=0.2, heavy_tails=5, concentration=1),
    ],
}


@pytest.mark.parametrize("name, signature", [own[:2] for own in RELEASED])
def test_every_call_that_a_released_signature_allowed_still_means_the_same(name, signature):
    found = operator.attrgetter(name)(sphericov)
    assert name.split(".")[0] in sphericov.__all__
    if signature:
        released = inspect.signature(eval(f"lambda {signature[1:-1]}: None")).parameters
        present = inspect.signature(found).parameters
        for position, own in enumerate(released.values()):
            now = present[own.name]
            assert own.default in (now.default, own.empty) and now.kind in (own.kind, now.POSITIONAL_OR_KEYWORD)
            assert own.kind == own.KEYWORD_ONLY or list(present).index(own.name) == position
        added = (own for own in present.values() if own.name not in released and own.kind != own.VAR_KEYWORD)
        assert all(own.default is not own.empty for own in added)


@pytest.mark.parametrize("name, group", [(own[0], group) for own in RELEASED for group in own[2].split()])
def test_every_released_keyword_is_still_taken(name, group, model, tmp_path):
    function = operator.attrgetter(name.removeprefix("Model."))(model if "." in name else sphericov)
    for keywords in KEYWORDS[group]:
        if name == "simulate":
            assert len(function(2, 3, **keywords)) == 6
        elif group == "places" and name in ("Model.evaluate", "Model.modes"):
            assert dict(function(**keywords).sizes) == {"lat": 2, "lon": 3}
        else:
            # Keywords are checked before any file is opened, so this error shows that they were accepted.
            absent = tmp_path / "absent" / "data.csv"
            places = {"grid": "latlon:10"} if name == "Model.predict" else {}
            with pytest.raises(FileNotFoundError):
                function(absent, **{**places, **keywords})
