"""A fitted model, and what can be asked of it."""

from __future__ import annotations

import html
import json
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from . import _native, _outputs
from ._errors import OptionError
from ._inputs import Data, Path, Source, as_dataset, calendar_of, gathered, is_labelled, is_path, source, sources, text
from ._keywords import job, takes
from ._options import Placing, Reading, Resources
from ._outputs import Target, Wanted

if TYPE_CHECKING:
    import pandas as pd
    from typing_extensions import Unpack


def _restore(saved: bytes) -> Model:
    return Model(_native.Model.from_bytes(saved))


class Model:
    """The mean, covariance and predictor that ``fit`` and ``load`` give.

    As ``at``, a table with latitudes and longitudes gives that table with more columns, and an xarray object gives a
    Dataset on its coordinates, as it does for ``like``. So does
    ``grid="latlon:1"``, with ``region=(south, north, west, east)`` or ``"data"``.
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

    @property
    def variables(self) -> list[str]:
        """The names of its variables. With several, each result is named for its own, as in ``a_prediction``."""
        return self._native.variables()

    def select(self, *names: str) -> Model:
        """The model of some of its variables, in this order."""
        return Model(self._native.select(list(names)))

    def save(self, path: Path) -> None:
        """Write a model file, which the command opens too."""
        self._native.save(path)

    @takes(Resources)
    def report(self, path: Path = "report.html", **options: Unpack[Resources]) -> None:
        """Write one self-contained page of maps and charts."""
        job(options).report(self._native, path)

    def _target(self, work: _native.Job, at: Source | None, like: Any) -> tuple[_native.Sites, Target] | None:
        wanted = Wanted.find(at, like)
        sites = work.sites(self._native, wanted.sources)
        return None if sites is None else (sites, wanted.target(sites.shape(wanted.is_table_file)))

    def _needed_target(self, work: _native.Job, at: Source | None, like: Any) -> tuple[_native.Sites, Target]:
        if found := self._target(work, at, like):
            return found
        raise OptionError("give at=, like= or grid=")

    @takes(Placing)
    def evaluate(
        self, at: Source | None = None, *, date: object = None, unprojected: bool = False, **options: Unpack[Placing]
    ) -> Any:
        """The ``mean`` and ``variance``. A seasonal mean is that at ``date``, or else the annual one."""
        work = job(options)
        sites, target = self._needed_target(work, at, options.get("like"))
        return target.label(work.evaluate(self._native, sites, unprojected, None if date is None else text(date)))

    @takes(Reading)
    def covariance(
        self,
        pairs: Source,
        lag: int = 0,
        *,
        unprojected: bool = False,
        between: Sequence[str] | str | None = None,
        **options: Unpack[Reading],
    ) -> Any:
        """The ``covariance`` for a table with lat1, lon1, lat2 and lon2, the first point being ``lag`` steps later.

        ``between`` names the variables of a joint model at the first point and at the second.
        """
        work, given = job(options, between=between), gathered("pairs", pairs)
        results = work.covariance(self._native, source("pairs", given), lag, unprojected)
        return _outputs.beside(_outputs.frame(work.pairs(self._native, given)) if is_path(given) else given, results)

    @takes(Placing)
    def modes(
        self,
        at: Source | None = None,
        count: int = 5,
        *,
        domain: str = "sampled",
        within: Sequence[float] | str | None = None,
        rotate: Literal["varimax"] | None = None,
        patterns: bool = False,
        between: Sequence[str] | str | None = None,
        **options: Unpack[Placing],
    ) -> Any:
        """``mode1``, ``mode2``, ..., orthonormal by area; with no places, the table of their eigenvalues.

        That table has 95% intervals, and says which modes are ``real``. A Dataset has the same as attributes of each
        mode. ``within=(south, north, west, east)`` takes the modes of a box. ``patterns`` adds each in the data's
        units, for one standard deviation of its score, with an interval. A joint model gives the joint modes of its
        variables, or with ``between`` the pairs of patterns of greatest covariance between two.
        """
        work = job(
            options, count=count, domain=domain, within=within, rotate=rotate, patterns=patterns, between=between
        )
        sites, target = self._target(work, at, options.get("like")) or (None, None)
        results = work.modes(self._native, sites)
        return target.label(results) if target else _outputs.table(results)

    @takes(Resources)
    def spectrum(
        self,
        count: int = 5,
        *,
        degrees: int | bool | None = None,
        domain: str = "sampled",
        within: Sequence[float] | str | None = None,
        rotate: Literal["varimax"] | None = None,
        **options: Unpack[Resources],
    ) -> pd.DataFrame:
        """The spectral density of the field and of each mode by frequency, in cycles for each step.

        With ``degrees``, it is the angular power spectrum up to that degree, or up to 64 for ``True``.
        """
        most = 64 if degrees is True else None if degrees is False else degrees
        if most is not None and (most < 0 or within is not None or rotate):
            raise OptionError("degrees= must not be negative, and takes no within= or rotate=")
        work = job(options, count=count, domain=domain, within=within, rotate=rotate)
        return _outputs.table(work.spectrum(self._native, most))

    @takes(Reading)
    def scores(
        self,
        data: Data,
        count: int = 5,
        *,
        domain: str = "sampled",
        within: Sequence[float] | str | None = None,
        rotate: Literal["varimax"] | None = None,
        **options: Unpack[Reading],
    ) -> Any:
        """Each field's ``score1``, ``se1``, ... on the modes: a Dataset for xarray data, and otherwise a table."""
        work = job(options, count=count, domain=domain, within=within, rotate=rotate)
        results = work.scores(self._native, sources("data", data))
        table: pd.DataFrame = _outputs.table(results)
        if not is_labelled(data):
            return table
        found = table.set_index(table.columns[0]).to_xarray()
        # The data's own coordinate keeps its name, its type and its attributes.
        along, labels, _ = work.steps(self._native, source("data", data)) or (None, [], [])
        positions, scored = {label: index for index, label in enumerate(labels)}, results[1][2] if results[1] else []
        if along and len(positions) == len(labels) and positions.keys() >= set(scored):
            own = as_dataset(data)[along].variable[[positions[label] for label in scored]]
            return found.rename({table.columns[0]: along}).assign_coords({along: own})
        return found

    @takes(Placing)
    def predict(
        self,
        given: Data | None = None,
        at: Source | None = None,
        *,
        field: object = None,
        draws: int = 0,
        seed: int = 0,
        **options: Unpack[Placing],
    ) -> Any:
        """``prediction``, ``sd``, ``sd_observed``, any draws, and the 95% interval ``lower`` to ``upper``.

        The fields are those that ``field`` names, or else those of ``at``, or else all that are given.
        """
        work = job(options, draws=draws, seed=seed)
        sites, target = self._needed_target(work, at, options.get("like"))
        named: Any = [] if field is None else [field] if np.ndim(field) == 0 else field  # type: ignore[arg-type]
        steps = None if len(named) or at is None or not is_labelled(target.given) else self._steps(target)
        along, fields, times = steps or (None, [text(own) for own in named], [])
        data = [] if given is None else sources("given", given)
        return target.label(work.predict(self._native, data, sites, (fields, times)), along)

    def _steps(self, target: Target) -> tuple[str, list[str], list[float | None]] | None:
        """The steps of a grid, found by giving it one blank variable over all its dimensions."""
        dataset, cells = as_dataset(target.given), dict(target.shape["layout"][0])
        widest = max(dataset.data_vars.values(), key=lambda own: own.ndim, default=dataset)
        sizes = {name: size for name, size in widest.sizes.items() if name in cells or name in dataset.indexes}
        others = [str(name) for name in sizes if name not in cells]
        if not others:
            return None
        blank = dataset.drop_vars([name for name, own in dataset.data_vars.items() if set(own.dims) >= set(sizes)])
        blank["value"] = (list(sizes), np.broadcast_to(np.nan, list(sizes.values())))
        along, labels, times = job({"quiet": True}, value="value").steps(self._native, source("at", blank)) or (
            None,
            [],
            [],
        )
        # A single map lies along no dimension.
        along = along or next((name for name in others if name == "time" or calendar_of(dataset.variables[name])), None)
        return (along, labels, times) if along and labels else None

    @takes(Placing)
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
        **options: Unpack[Placing],
    ) -> Any:
        """Intervals for the mean and variance, by resampling the fitted data; with no places, for the eigenvalues."""
        if resamples < 0 or block is not None and block < 0:
            raise OptionError("resamples= and block= must be positive")
        work = job(options, count=count, domain=domain, seed=seed)
        sites, target = self._target(work, at, options.get("like")) or (None, None)
        results = work.bootstrap(self._native, sources("data", data), sites, (resamples, confidence, block))
        return target.label(results) if target else _outputs.table(results)
