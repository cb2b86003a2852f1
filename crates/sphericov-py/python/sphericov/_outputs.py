"""Columns of results as tables and labelled arrays."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from . import _native
from ._inputs import as_dataset, gathered, is_labelled, is_path, is_table, source
from ._optional import require

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

# The columns of results that hold no real numbers.
_TYPES = {"mode": int, "degree": int, "distinct": bool, "above_noise": bool, "real": bool}


def labels(texts: list[str], calendar: str | None) -> NDArray[Any]:
    """Fields' labels as dates, whole numbers or text."""
    # The standard calendar is Julian until October 1582, and NumPy's never is.
    is_late = all(int(text[0] + text[1:].partition("-")[0]) > 1582 for text in texts) if calendar else False
    if calendar == "proleptic_gregorian" or calendar in ("standard", "gregorian") and is_late:
        return np.array([text.removesuffix("Z") for text in texts], dtype="datetime64[s]")
    if calendar:
        require(f"the calendar {calendar}", "cftime")
        import cftime

        parts = ([int(part) for part in re.findall(r"(?:^-)?\d+", text)] for text in texts)
        return np.array([cftime.datetime(*own, calendar=calendar) for own in parts])
    if all(re.fullmatch(r"0|-?[1-9]\d{0,17}", text) for text in texts):
        return np.array(texts, dtype=np.int64)
    return np.array(texts, dtype=object)


def table(results: _native._Columns) -> pd.DataFrame:
    """Results with no sites: a row for each mode, field or sample."""
    require("a table of results", "pandas")
    import pandas as pd

    columns, fields, (texts_of_rows, _, _) = results
    found: dict[str, Any] = {name: values.astype(_TYPES.get(name, float), copy=False) for name, _, values in columns}
    if texts_of_rows:
        found = {texts_of_rows[0]: texts_of_rows[1], **found}
    if fields:
        name, calendar, texts, counts = fields
        found = {name: np.repeat(labels(texts, calendar), counts), **found}
    return pd.DataFrame(found, copy=False)


def frame(columns: dict[str, Any]) -> pd.DataFrame:
    """A table that was read from a file, in which an empty text is a missing one."""
    require("a table of results", "pandas")
    import pandas as pd

    return pd.DataFrame(
        {name: [cell or None for cell in own] if isinstance(own, list) else own for name, own in columns.items()}
    )


def beside(rows: Any, results: _native._Columns) -> Any:
    """A table with the results as more columns. Places alone are repeated for each field."""
    columns, fields, (_, facts, is_spelled) = results
    found: dict[str, Any] = {name: values for name, _, values in columns}
    if is_spelled:
        found |= {f"{own[0]}_{key}": x for own, pairs in zip(columns, facts, strict=True) for key, x in pairs}
    if not fields and not is_table(rows):
        return {**rows, **found}
    require("a table of results", "pandas")
    import pandas as pd

    if fields:
        name, calendar, texts, counts = fields
        rows = pd.concat([pd.DataFrame(rows)] * sum(counts))
        found = {name: np.repeat(np.repeat(labels(texts, calendar), counts), len(rows) // sum(counts)), **found}
    return pd.DataFrame(rows).assign(**found)


def is_netcdf(path: Any) -> bool:
    with open(path, "rb") as file:
        return file.read(4).startswith((b"CDF", b"\x89HDF"))


@dataclass
class Wanted:
    """Where results are wanted, as the user gave it: the rows of a table, or the cells of a grid."""

    rows: Any
    cells: Any

    @staticmethod
    def find(at: Any, like: Any) -> Wanted:
        at, like = gathered("at", at), gathered("like", like)
        is_grid = like is None and (is_labelled(at) or is_path(at) and is_netcdf(at))
        return Wanted(None, at) if is_grid else Wanted(at, like)

    @property
    def sources(self) -> list[object]:
        return [None if own is None else source(name, own) for name, own in (("at", self.rows), ("like", self.cells))]

    @property
    def is_table_file(self) -> bool:
        return is_path(self.rows)

    def target(self, shape: dict[str, Any]) -> Target:
        if is_path(self.cells):
            require("a grid from a file", "xarray", "netCDF4")
            import xarray as xr

            return Target(xr.open_dataset(self.cells), shape)
        return Target(
            frame(shape["table"]) if self.is_table_file else self.cells if self.rows is None else self.rows, shape
        )


@dataclass
class Target:
    """The same as an object of Python's, with the shape that was read from it."""

    given: Any
    shape: dict[str, Any]

    def label(self, results: _native._Columns, along: str | None = None) -> Any:
        """Results at these sites. Their fields lie along a dimension of the sites' own, or else a new one."""
        if self.given is not None and not is_labelled(self.given):
            return beside(self.given, results)
        require("a grid of results", "xarray")
        import xarray as xr

        columns, fields, (_, facts, _) = results
        sizes, positions, coordinates, order = self._cells()
        if along:
            sizes = {along: self.given.sizes[along], **sizes}
        elif fields:
            name, calendar, texts, counts = fields
            sizes = {name: sum(counts), **sizes}
            coordinates = {key: own for key, own in coordinates.items() if key != name and name not in own.dims}
            coordinates[name] = xr.Variable(name, np.repeat(labels(texts, calendar), counts))
        found = xr.Dataset(coords={key: own for key, own in coordinates.items() if set(own.dims) <= set(sizes)})
        for (name, units, values), pairs in zip(columns, facts, strict=True):
            spread = np.full(
                (len(values) // len(positions), int(np.prod(list(sizes.values()))) * len(positions) // len(values)),
                np.nan,
            )
            spread[:, positions] = values.reshape(len(spread), -1)
            found[name] = (list(sizes), spread.reshape(list(sizes.values())), {"units": units} if units else {})
            found[name].attrs.update(pairs)
        return found.transpose(..., *(name for name in order if name in sizes))

    def _cells(self) -> tuple[dict[Any, int], NDArray[Any], dict[Any, xr.Variable], list[Any]]:
        import xarray as xr

        if layout := self.shape["layout"]:
            dataset = as_dataset(self.given)
            widest = max(dataset.data_vars.values(), key=lambda own: own.ndim, default=None)
            order = list(dataset.dims if widest is None else widest.dims)
            return dict(layout[0]), np.array(layout[1]), dict(dataset.coords.variables), order
        cells, (rows, columns) = self.shape["grid"]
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
