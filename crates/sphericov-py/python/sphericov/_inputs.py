"""Tables and labelled arrays in the form that the readers take. The readers alone decide what is what."""

from __future__ import annotations

import os
import sys
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ._errors import DataError
from ._listener import Listener
from ._native import IN_MEMORY, foreign_format
from ._optional import require

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

Path: TypeAlias = "str | os.PathLike[str]"
Source: TypeAlias = "Path | pd.DataFrame | pd.Series[Any] | xr.Dataset | xr.DataArray | Mapping[str, Any]"
Data: TypeAlias = "Source | Sequence[Source]"

_EPOCH = "seconds since 1970-01-01"


def is_a(thing: object, module: str, *classes: str) -> bool:
    """Whether it is of one of these classes, without importing their module."""
    loaded = sys.modules.get(module)
    return loaded is not None and isinstance(thing, tuple(getattr(loaded, name) for name in classes))


def is_labelled(thing: object) -> bool:
    return is_a(thing, "xarray", "Dataset", "DataArray")


def is_table(thing: object) -> bool:
    return is_a(thing, "pandas", "DataFrame", "Series")


def is_path(thing: object) -> bool:
    return isinstance(thing, str | os.PathLike)


def is_dask_table(thing: object) -> bool:
    return is_a(thing, "dask.dataframe", "DataFrame", "Series")


def opened(given: Any) -> Any:
    """A path in a format that the readers lack, as pandas or xarray opens it. Anything else is left as it is."""
    kind = foreign_format(given) if is_path(given) else None
    if kind in ("Parquet", "Excel"):
        require(f"a file in {kind}", "pandas")
        import pandas as pd

        return pd.read_parquet(given) if kind == "Parquet" else pd.read_excel(given)
    if kind:
        require(f"a file in {kind}", "xarray", "zarr" if kind == "Zarr" else "cfgrib")
        import xarray as xr

        return xr.open_dataset(given, engine="zarr" if kind == "Zarr" else "cfgrib")
    return given


def gathered(name: str, given: Any) -> Any:
    """The same data, with a Dask table as one of pandas, and a file that only Python reads opened."""
    if not is_dask_table(given):
        return opened(given)
    Listener(True)("warning", f"{name} is loaded whole, since only fit() takes a table a partition at a time", 0.0)
    return given.compute()


def flat(frame: Any) -> pd.DataFrame:
    """A table with the named levels of its index as columns, after its own."""
    if frame.ndim == 1:
        frame = frame.to_frame(frame.name or "value")
    levels = {name: frame.index.get_level_values(name) for name in frame.index.names if name and name not in frame}
    table: pd.DataFrame = frame.copy(deep=False)
    for name, level in levels.items():
        table[name] = level
    return table


def text(value: Any) -> str:
    """A label or a time as the readers take it."""
    if isinstance(value, np.ndarray) or is_labelled(value):
        value = np.asarray(value)[()]
    if isinstance(value, np.datetime64):
        return str(value.astype("datetime64[s]"))
    if hasattr(value, "start_time"):
        value = value.start_time
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return str(value.isoformat() if hasattr(value, "isoformat") else value)


def _numbers(values: Any) -> NDArray[np.float64]:
    return np.asarray(values, dtype=np.float64).ravel()


class Table:
    """Columns of numbers, or of codes with their texts."""

    def __init__(self, name: str, table: Any) -> None:
        self.name = name
        self.header = [str(key) for key in table]
        self.columns = [self._column(column) for _, column in table.items()]
        if len({len(column[0]) for column in self.columns}) > 1:
            raise DataError(f"{name}: the columns differ in length")

    @staticmethod
    def _column(column: Any) -> tuple[NDArray[Any], str | list[str]]:
        if not hasattr(column, "factorize"):
            column = np.ma.filled(column.astype(float), np.nan) if np.ma.isMA(column) else np.ravel(column)
            if column.dtype.kind in "fiub":
                return _numbers(column), ""
            labels, codes = np.unique(column, return_inverse=True)
        elif column.dtype.kind in "fb" or column.dtype.kind in "iu" and not (column.abs() > 2**53).any():
            return column.to_numpy(dtype=np.float64, na_value=np.nan), ""
        else:
            try:
                codes, labels = column.factorize()
            except TypeError:
                # Lists and the like cannot be hashed.
                codes, labels = column.map(repr).factorize()
        return codes.astype(np.uint32), [text(label) for label in labels]


def _attributes(attributes: Mapping[Any, Any]) -> list[tuple[str, Any]]:
    found: list[tuple[str, Any]] = []
    for name, value in attributes.items():
        if isinstance(value, str | bytes):
            found.append((str(name), text(value)))
        elif (
            isinstance(value, int | float | np.number | np.ndarray)
            or isinstance(value, list | tuple)
            and all(np.isscalar(own) for own in value)
        ):
            numbers = np.ravel(value)
            found += [(str(name), numbers.tolist())] if numbers.dtype.kind in "fiu" else []
    return found


def as_dataset(data: Any) -> xr.Dataset:
    if is_a(data, "xarray", "DataArray"):
        name = "value" if data.name is None else data.name
        data = data.to_dataset(name=f"{name}_values" if name in data.coords else name)
    dataset: xr.Dataset = data
    return dataset


def calendar_of(variable: xr.Variable) -> str | None:
    if variable.dtype.kind == "M":
        return "proleptic_gregorian"
    if variable.dtype.kind == "O" and variable.size:
        return getattr(variable[(0,) * variable.ndim].values.item(), "calendar", None)
    return None


def _packing(variable: xr.Variable) -> list[float]:
    """How the values were stored. xarray unpacks them, but leaves their valid range as it was."""
    own = variable.encoding
    wrap = 256.0 ** np.dtype(own.get("dtype", "i1")).itemsize if str(own.get("_Unsigned")).lower() == "true" else 0.0
    found = [float(np.ravel(own.get(name, usual))[0]) for name, usual in (("scale_factor", 1), ("add_offset", 0))]
    return [] if [*found, wrap] == [1, 0, 0] else [*found, wrap]


class Labelled:
    """An xarray object as the file that it would be saved to. Lazy values are fetched a window at a time."""

    def __init__(self, name: str, data: Any) -> None:
        dataset = as_dataset(data)
        stacked = [
            dimension for dimension, index in dataset.indexes.items() if index.nlevels > 1 and dimension in dataset.dims
        ]
        dataset = dataset.reset_index(stacked)
        self.name = name
        self._variables = {str(key): variable for key, variable in dataset.variables.items()}
        self._chunk: tuple[Any, Any] = (None, None)
        self.attributes = _attributes(dataset.attrs)
        self.variables = [self._describe(dataset, key) for key in dataset.variables]

    @staticmethod
    def _describe(dataset: xr.Dataset, key: Any) -> tuple[str, list[tuple[str, int]], str, list[tuple[str, Any]]]:
        variable = dataset.variables[key]
        links = {
            name: variable.encoding[name]
            for name in ("bounds", "grid_mapping", "climatology")
            if name in variable.encoding
        }
        attributes = {**links, **variable.attrs, IN_MEMORY: _packing(variable)}
        kind = variable.dtype.name if variable.dtype.kind in "fiubm" else "text"
        if calendar := calendar_of(variable):
            kind, attributes = "float64", {**attributes, "units": _EPOCH, "calendar": calendar}
        elif kind.startswith("timedelta"):
            attributes["units"] = "seconds"
        elif kind == "bool":
            kind, attributes["dtype"] = "int8", "bool"
        if key in dataset.data_vars:
            beside = [str(name) for name in dataset[key].coords if name not in dataset.dims]
            attributes.setdefault("coordinates", " ".join(beside))
        return str(key), [(str(name), size) for name, size in variable.sizes.items()], kind, _attributes(attributes)

    def _window(self, name: str, ranges: list[tuple[int, int]]) -> NDArray[Any]:
        variable = self._variables[name]
        outer = list(ranges)
        # Dask computes whole chunks, so the last are kept for the steps that follow.
        for axis, sizes in enumerate(variable.chunks or ()):
            edges = np.cumsum([0, *sizes])
            start, end = ranges[axis]
            outer[axis] = (int(edges[edges <= start].max()), int(edges[edges >= end].min()))
        key, values = self._chunk
        if key != (name, outer):
            values = variable[tuple(slice(*ends) for ends in outer)].values
            if outer != ranges:
                self._chunk = ((name, outer), values)
        return np.asarray(
            values[
                tuple(slice(start - first, end - first) for (start, end), (first, _) in zip(ranges, outer, strict=True))
            ]
        )

    def numbers(self, name: str, ranges: list[tuple[int, int]]) -> NDArray[np.float64]:
        values = self._window(name, ranges)
        if values.dtype.kind in "Mm":
            since: Any = values - np.datetime64(0, "s") if values.dtype.kind == "M" else values
            return _numbers(since / np.timedelta64(1, "s"))
        if calendar := calendar_of(self._variables[name]):
            import cftime

            return _numbers(cftime.date2num(values.ravel(), _EPOCH, calendar))
        return _numbers(values)

    def integers(self, name: str, ranges: list[tuple[int, int]]) -> NDArray[np.int64]:
        return self._window(name, ranges).astype(np.int64).ravel()

    def strings(self, name: str) -> list[str]:
        return [
            "" if value is None or value != value else text(value) for value in self._variables[name].values.ravel()
        ]


def source(name: str, given: Any) -> object:
    name, given = os.fspath(given) if is_path(given) else name, opened(given)
    if is_path(given):
        return os.fspath(given)
    if is_labelled(given):
        return Labelled(name, given)
    if is_table(given):
        return Table(name, flat(given))
    if isinstance(given, Mapping):
        return Table(name, given)
    if is_dask_table(given):
        return source(name, gathered(name, given))
    kind = f"{type(given).__module__.partition('.')[0]}.{type(given).__name__}"
    raise TypeError(f"{name} must be an xarray object, a pandas table, a mapping of columns or a path, not a {kind}")


def sources(name: str, given: Any) -> list[object]:
    if isinstance(given, list | tuple):
        return [source(f"{name}[{index}]", own) for index, own in enumerate(given)]
    return [source(name, given)]
