"""Filled columns, laid back into the Dataset or the table that they came from."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ._inputs import flat, unpacked_attributes
from ._native import FLAG_COLUMN, __version__

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

HISTORY = f"gaps filled by sphericov {__version__}"
# Filled values may lie outside a range or a packing that was made for the observed ones.
_PACKING = {
    "scale_factor",
    "add_offset",
    "_FillValue",
    "missing_value",
    "_Unsigned",
    "valid_range",
    "valid_min",
    "valid_max",
    "actual_range",
}


def _sizes(record: dict[str, Any]) -> dict[str, int]:
    steps = {record["dimension"]: len(record["keys"])} if record["dimension"] else {}
    return {**steps, **dict(record["layout"][0])}


def shape(record: dict[str, Any]) -> list[int]:
    return list(_sizes(record).values())


def float_type(original: xr.Variable) -> type[np.floating[Any]]:
    return np.float32 if original.dtype == np.float32 else np.float64


def dataset(given: xr.Dataset, record: dict[str, Any], names: list[tuple[str, str]], columns: list[Any]) -> xr.Dataset:
    """`columns` have the steps first, then the dimensions of the cells."""
    import xarray as xr

    found = given.isel({name: slice(index, index + 1) for name, index in record["cuts"] if name in given.dims}).copy()
    original = found[names[0][0]].variable
    kind = float_type(original)
    units = {"units": record["units"]} if record["units"] else {}
    for index, ((name, words), column) in enumerate(zip(names, columns, strict=True)):
        is_flag = index in (FLAG_COLUMN, len(names) - 2)
        variable = xr.Variable(list(_sizes(record)), column == 1 if is_flag else column.astype(kind, copy=False))
        if index == 0:
            variable.attrs = {key: value for key, value in unpacked_attributes(original).items() if key not in _PACKING}
        else:
            variable.attrs = {"long_name": words, **({} if is_flag or index == len(names) - 1 else units)}
        attributes = variable.attrs
        if set(variable.dims) != set(original.dims):
            lacking = [own for own in original.dims if own not in variable.dims]
            variable = xr.Variable([*lacking, *variable.dims], variable.data[(None,) * len(lacking)])
        found[name] = variable.transpose(*original.dims)
        found[name].attrs = attributes
    found.attrs = {**given.attrs, "history": f"{given.attrs.get('history', '')}\n{HISTORY}".strip()}
    return found


def _like(texts: list[str], column: pd.Series[Any]) -> Any:
    """Times that were not in the table, in the type of its column."""
    import pandas as pd

    if column.dtype.kind == "M":
        return pd.to_datetime(texts, format="ISO8601", utc=True).tz_convert(column.dt.tz).astype(column.dtype)
    return pd.Series(texts, dtype=object).astype(column.dtype).array


def table(given: Any, sheet: dict[str, Any], columns: dict[str, NDArray[np.float64]]) -> pd.DataFrame:
    """The table's own rows in their order and with their index, then the rows that were added."""
    import pandas as pd

    rows = flat(given).reset_index(drop=True)
    own, same_step, times = sheet["own"] > 0, sheet["same_step"], dict(sheet["times"])
    found = rows.take(sheet["source"]).reset_index(drop=True)
    for index, name in enumerate(rows):
        if index in times:
            found[name] = rows[name].take(np.maximum(same_step, 0)).array
            if times[index]:
                found.loc[same_step < 0, name] = _like(times[index], rows[name])
        elif not sheet["constant"][index]:
            found[name] = found[name].where(own)
    for index, (name, values) in enumerate(columns.items()):
        label = next((key for key in rows if str(key) == name), name)
        found[label] = values == 1 if index in (FLAG_COLUMN, len(columns) - 2) else values
    found = found.take(np.argsort(np.where(own, sheet["source"], len(rows)), kind="stable"))
    if all(given.index.names) and not any(name in getattr(given, "columns", ()) for name in given.index.names):
        return found.set_index(list(given.index.names))
    kept = given.index.take(np.sort(sheet["source"][own]))
    added = int((~own).sum())
    if added:
        start = int(given.index.max()) + 1 if given.index.dtype.kind in "iu" else len(rows)
        kept = kept.append(pd.RangeIndex(start, start + added))
    found.index = kept
    return found.drop(
        columns=[name for name in given.index.names if name and name not in getattr(given, "columns", ())]
    )
