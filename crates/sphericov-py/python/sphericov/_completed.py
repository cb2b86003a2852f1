"""Filled rows, laid into the table that they came from."""

from __future__ import annotations

import datetime
import itertools
import re
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ._inputs import flat
from ._outputs import frame, labels

if TYPE_CHECKING:
    import pandas as pd

# The name of a column of results, whether it is a flag, and its values.
Result = tuple[str, bool, NDArray[np.float64]]


def _like(texts: list[str], column: pd.Series[Any], follows_wall_clock: bool) -> Any:
    """Times that were not in the table, in the type of its column."""
    import pandas as pd

    example = column.dropna().iloc[0]
    if isinstance(example, pd.Period):
        return pd.to_datetime(texts).to_period(example.freqstr)
    if isinstance(example, datetime.date):
        zone = getattr(example, "tzinfo", None)
        if follows_wall_clock:
            naive = pd.to_datetime([re.sub(r"(T[\d:.]+).*", r"\1", text) for text in texts])
            times = naive.tz_localize(zone, ambiguous=np.ones(len(naive), bool), nonexistent="shift_forward")
        else:
            times = pd.to_datetime(texts, utc=True).tz_convert(zone)
        return times if isinstance(example, datetime.datetime) else times.date
    if hasattr(example, "calendar"):
        return labels(texts, example.calendar)
    return texts if isinstance(example, str) else pd.to_numeric(texts)


def _longer(column: pd.Series[Any], more: Any) -> pd.Series[Any]:
    import pandas as pd

    if isinstance(column.dtype, pd.CategoricalDtype):
        every = column.cat.categories.union(pd.Index(more).unique())
        is_sorted = column.cat.categories.is_monotonic_increasing
        column = (
            column.cat.set_categories(every)
            if is_sorted
            else column.cat.add_categories(pd.Index(more).unique().difference(column.cat.categories))
        )
    return pd.concat([column, pd.Series(more).astype(column.dtype)], ignore_index=True)


def _column(column: pd.Series[Any], index: int, origins: dict[str, Any]) -> pd.Series[Any]:
    """A column of the input, in the rows of the completed table."""
    times = dict(origins["times"])
    if index in times:
        rows = origins["step"].copy()
        rows[rows < 0] = len(column) + np.arange(len(times[index]))
        column = _longer(column, _like(times[index], column, origins["wall_clock"])) if times[index] else column
        return column.take(rows)
    column = column.take(origins["station"])
    if origins["constant"][index] or (origins["own"] >= 0).all():
        return column
    # NumPy's integers cannot be missing, and floats would round the long ones.
    return (column.convert_dtypes() if column.dtype.kind in "iub" else column).where(origins["own"] >= 0)


def with_results(rows: pd.DataFrame, results: list[Result]) -> pd.DataFrame:
    for name, is_flag, values in results:
        label = next((key for key in rows if str(key) == name), name)
        is_single = label in rows and rows[label].dtype == np.float32
        rows[label] = values == 1 if is_flag else values.astype(np.float32) if is_single else values
    return rows


def table(given: Any, origins: dict[str, Any], results: list[Result], read: dict[str, Any]) -> pd.DataFrame:
    """The table's own rows in their order and with their index, then those that were added. `read` has any columns
    that were joined to it, after its own."""
    import pandas as pd

    rows, own = flat(given).reset_index(drop=True), origins["own"]
    columns = [_column(column, index, origins).reset_index(drop=True) for index, (_, column) in enumerate(rows.items())]
    columns += [column for _, column in frame(read).items()][len(columns) :]
    names = [key if str(key) == name else name for key, name in itertools.zip_longest(rows, origins["header"])]
    found = with_results(pd.concat(columns, axis=1).set_axis(names, axis=1), results)
    found = found.take(np.argsort(np.where(own >= 0, own, len(rows)), kind="stable"))
    found.attrs = given.attrs
    levels = [name for name in given.index.names if name and name not in getattr(given, "columns", ())]
    if len(levels) == given.index.nlevels:
        return found.set_index(levels)
    kept = given.index.take(np.sort(own[own >= 0]))
    if added := len(found) - len(kept):
        start = int(given.index.max()) + 1 if given.index.dtype.kind in "iu" else len(rows)
        kept = kept.append(pd.RangeIndex(start, start + added))
    return found.set_axis(kept).drop(columns=levels)
