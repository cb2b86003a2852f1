"""Columns of results as tables and labelled arrays."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from . import _native
from ._inputs import as_dataset, gathered, is_a, is_labelled, is_path, source

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


def labels(texts: list[str], calendar: str | None) -> NDArray[Any]:
    """Fields' labels as dates, whole numbers or text."""
    if calendar in ("standard", "gregorian", "proleptic_gregorian"):
        return np.array(texts, dtype="datetime64[s]")
    if calendar:
        import cftime

        parts = ([int(part) for part in re.findall(r"(?:^-)?\d+", text)] for text in texts)
        return np.array([cftime.datetime(*own, calendar=calendar) for own in parts])
    if all(re.fullmatch(r"0|-?[1-9]\d{0,17}", text) for text in texts):
        return np.array(texts, dtype=np.int64)
    return np.array(texts, dtype=object)


def table(results: _native._Columns) -> pd.DataFrame:
    """Results with no sites: a row for each mode, field or sample."""
    import pandas as pd

    columns, fields = results
    found = {name: values.astype(int) if name == "mode" else values for name, _, values in columns}
    if fields:
        name, calendar, texts, counts = fields
        found = {name: np.repeat(labels(texts, calendar), counts), **found}
    return pd.DataFrame(found, copy=False)


def beside(rows: Any, results: _native._Columns) -> Any:
    """A table with the results as more columns."""
    found = {name: values for name, _, values in results[0]}
    if is_a(rows, "pandas", "DataFrame", "Series"):
        return (rows.to_frame() if rows.ndim == 1 else rows).assign(**found)
    return {**rows, **found}


def is_netcdf(path: Any) -> bool:
    with open(path, "rb") as file:
        return file.read(4).startswith((b"CDF", b"\x89HDF"))


def opened(given: Any) -> Any:
    """The grid or the table in a file, so that results can be laid beside it."""
    if not is_path(given):
        return gathered("the table", given)
    if is_netcdf(given):
        import xarray as xr

        return xr.open_dataset(given)
    import pandas as pd

    return pd.read_csv(given, sep=None, engine="python", encoding_errors="replace")


@dataclass
class Target:
    """Where results are wanted, as the user gave it and as it was read."""

    given: Any
    sites: _native.Sites

    @staticmethod
    def find(job: _native.Job, model: _native.Model, at: Any) -> Target | None:
        given = opened(at)
        sites = job.sites(
            model, None if at is None else source("at", at if is_path(at) else given), not is_labelled(given)
        )
        return None if sites is None else Target(given, sites)

    def label(self, results: _native._Columns, along: str | None = None) -> Any:
        """Results at these sites. Their fields lie along a dimension of the sites' own, or else a new one."""
        if self.given is not None and not is_labelled(self.given):
            return beside(self.given, results)
        import xarray as xr

        columns, fields = results
        sizes, positions, coordinates, order = self._cells()
        if along:
            sizes = {along: self.given.sizes[along], **sizes}
        elif fields:
            name, calendar, texts, counts = fields
            sizes = {name: sum(counts), **sizes}
            coordinates = {key: own for key, own in coordinates.items() if key != name and name not in own.dims}
            coordinates[name] = xr.Variable(name, np.repeat(labels(texts, calendar), counts))
        found = xr.Dataset(coords={key: own for key, own in coordinates.items() if set(own.dims) <= set(sizes)})
        for name, units, values in columns:
            spread = np.full(
                (len(values) // len(positions), int(np.prod(list(sizes.values()))) * len(positions) // len(values)),
                np.nan,
            )
            spread[:, positions] = values.reshape(len(spread), -1)
            found[name] = (list(sizes), spread.reshape(list(sizes.values())), {"units": units} if units else {})
        return found.transpose(..., *(name for name in order if name in sizes))

    def _cells(self) -> tuple[dict[Any, int], NDArray[Any], dict[Any, xr.Variable], list[Any]]:
        import xarray as xr

        if layout := self.sites.layout:
            dataset = as_dataset(self.given)
            widest = max(dataset.data_vars.values(), key=lambda own: own.ndim, default=None)
            order = list(dataset.dims if widest is None else widest.dims)
            return dict(layout[0]), np.array(layout[1]), dict(dataset.coords.variables), order
        cells, (rows, columns) = self.sites.grid or ([], [0, 0])
        lat, lon = np.array(cells).T
        is_regular = (
            columns > 1
            and rows * columns == len(lat)
            and bool((lat[:columns] == lat[0]).all() and (lon[::columns] == lon[0]).all())
            and rows > 1
        )
        axes = (
            {"lat": ("lat", lat[::columns]), "lon": ("lon", lon[:columns])}
            if is_regular
            else {"lat": ("cell", lat), "lon": ("cell", lon)}
        )
        units = {"lat": "degrees_north", "lon": "degrees_east"}
        coordinates = {name: xr.Variable(*axis, {"units": units[name]}) for name, axis in axes.items()}
        return {name: len(values) for name, values in axes.values()}, np.arange(len(lat)), coordinates, []
