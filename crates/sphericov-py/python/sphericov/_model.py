"""A fitted model, and what can be asked of it."""

from __future__ import annotations

import html
import json
from typing import TYPE_CHECKING, Any

import numpy as np

from . import _native, _outputs
from ._inputs import Data, Path, Source, as_dataset, is_labelled, source, sources, text
from ._keywords import PLACES, READING, RESOURCES, job
from ._outputs import Target

if TYPE_CHECKING:
    import pandas as pd


def _restore(saved: bytes) -> Model:
    return Model(_native.Model.from_bytes(saved))


class Model:
    """The mean, covariance and predictor that ``fit`` and ``load`` give.

    As ``at``, a table with latitudes and longitudes gives that table with more columns, and an xarray object gives a
    Dataset on its coordinates. So does ``grid="latlon:1"``, with ``region=(south, north, west, east)`` or ``"data"``.
    Other keywords say how inputs are read, as in ``fit``.

    >>> import sphericov, pandas as pd
    >>> samples = sphericov.simulate()
    >>> model = sphericov.fit(samples)
    >>> list(model.predict(samples, pd.DataFrame({"lat": [10], "lon": [20], "replicate": [3]})))[3:]
    ['prediction', 'sd', 'sd_observed', 'lower', 'upper']
    >>> dict(model.modes(grid="latlon:30", count=2).sizes)
    {'lat': 6, 'lon': 12}
    """

    def __init__(self, native: _native.Model) -> None:
        self._native = native

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore, (self._native.to_bytes(),)

    def __repr__(self) -> str:
        return "<sphericov.Model>\n" + self._native.describe()

    def _repr_html_(self) -> str:
        rows = (
            line.split("  ", 1) if "  " in line[:12] else line.split(" ", 1)
            for line in self._native.describe().splitlines()
        )
        cells = (
            f"<tr><th>{html.escape(name)}</th><td style='text-align:left'>{html.escape(words)}</td></tr>"
            for name, words in rows
        )
        return f"<table><caption>sphericov.Model</caption>{''.join(cells)}</table>"

    @property
    def info(self) -> dict[str, Any]:
        """What was read and chosen, as ``sphericov info --json`` gives it."""
        return dict(json.loads(self._native.json()))

    def save(self, path: Path) -> None:
        """Write a model file, which the command opens too."""
        self._native.save(path)

    def report(self, path: Path = "report.html", **options: Any) -> None:
        """Write one self-contained page of maps and charts."""
        job("report", options, RESOURCES).report(self._native, path)

    def _target(self, work: _native.Job, at: Source | None) -> Target:
        if target := Target.find(work, self._native, at):
            return target
        raise ValueError("give at= or grid=")

    def evaluate(
        self, at: Source | None = None, *, date: object = None, unprojected: bool = False, **options: Any
    ) -> Any:
        """The ``mean`` and ``variance``. A seasonal mean is that at ``date``, or else the annual one."""
        work = job("evaluate", options, PLACES)
        target = self._target(work, at)
        return target.label(
            work.evaluate(self._native, target.sites, unprojected, None if date is None else text(date))
        )

    def covariance(self, pairs: Source, lag: int = 0, *, unprojected: bool = False, **options: Any) -> Any:
        """The ``covariance`` for a table with lat1, lon1, lat2 and lon2, the first point being ``lag`` steps later."""
        results = job("covariance", options, READING).covariance(self._native, source("pairs", pairs), lag, unprojected)
        return _outputs.beside(_outputs.opened(pairs), results)

    def modes(self, at: Source | None = None, count: int = 5, *, domain: str = "sampled", **options: Any) -> Any:
        """``mode1``, ``mode2``, ..., orthonormal by area; with no places, the table of their eigenvalues."""
        work = job("modes", options, PLACES, count=count, domain=domain)
        target = Target.find(work, self._native, at)
        results = work.modes(self._native, target.sites if target else None)
        return target.label(results) if target else _outputs.table(results)

    def scores(self, data: Data, count: int = 5, *, domain: str = "sampled", **options: Any) -> Any:
        """Each field's ``score1``, ``se1``, ... on the modes: a Dataset for xarray data, and otherwise a table."""
        work = job("scores", options, READING, count=count, domain=domain)
        table: pd.DataFrame = _outputs.table(work.scores(self._native, sources("data", data)))
        if not is_labelled(data):
            return table
        found = table.set_index(table.columns[0]).to_xarray()
        # Fields are labelled by the start of their period, and the data's own labels are better where they match.
        own = work.steps(self._native, source("data", data))
        if own and len(set(own[1])) == len(own[1]) == len(table):
            index = as_dataset(data)[own[0]]
            if index.to_index().is_monotonic_increasing and index.dtype.kind != "U":
                return found.rename({table.columns[0]: own[0]}).assign_coords({own[0]: index.variable})
        return found

    def predict(
        self,
        given: Data | None = None,
        at: Source | None = None,
        *,
        field: object = None,
        draws: int = 0,
        seed: int = 0,
        **options: Any,
    ) -> Any:
        """``prediction``, ``sd``, ``sd_observed``, any draws, and the 95% interval ``lower`` to ``upper``.

        The fields are those that ``field`` names, or else those of ``at``, or else all that are given.
        """
        work = job("predict", options, PLACES, draws=draws, seed=seed)
        target = self._target(work, at)
        named: Any = [] if field is None else [field] if np.ndim(field) == 0 else field  # type: ignore[arg-type]
        along, fields = None, [text(own) for own in named]
        if not fields and is_labelled(target.given):
            along, fields = self._steps(work, target) or (None, [])
        data = [] if given is None else sources("given", given)
        return target.label(work.predict(self._native, data, target.sites, fields), along)

    def _steps(self, work: _native.Job, target: Target) -> tuple[str, list[str]] | None:
        """The steps of a grid, found by giving it one blank variable over all its dimensions."""
        dataset = as_dataset(target.given)
        cells = dict(target.sites.layout[0]) if target.sites.layout else {}
        widest = max(dataset.data_vars.values(), key=lambda own: own.ndim, default=dataset)
        sizes = {name: size for name, size in widest.sizes.items() if name in cells or name in dataset.indexes}
        if set(sizes) <= set(cells):
            return None
        blank = dataset.drop_vars([name for name, own in dataset.data_vars.items() if set(own.dims) >= set(sizes)])
        blank["value"] = (list(sizes), np.broadcast_to(np.nan, list(sizes.values())))
        return job("predict", {}, (), value="value", quiet=True).steps(self._native, source("at", blank))

    def bootstrap(
        self,
        data: Data,
        at: Source | None = None,
        *,
        resamples: int = 100,
        confidence: float = 0.95,
        block: int | None = None,
        count: int = 5,
        domain: str = "sampled",
        seed: int = 0,
        **options: Any,
    ) -> Any:
        """Intervals for the mean and variance, by resampling the fitted data; with no places, for the eigenvalues."""
        if resamples < 0 or block is not None and block < 0:
            raise ValueError("resamples= and block= must be positive")
        work = job("bootstrap", options, PLACES, count=count, domain=domain, seed=seed)
        target = Target.find(work, self._native, at)
        results = work.bootstrap(
            self._native, sources("data", data), target.sites if target else None, (resamples, confidence, block)
        )
        return target.label(results) if target else _outputs.table(results)
