"""Reading a record where its parts lie. Each becomes a piece that stays there, and an outline that comes back."""

from __future__ import annotations

import os
import re
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from . import _native
from ._call import Call
from ._errors import DataError
from ._inputs import Data, as_dataset, flat, is_dask_table, is_labelled, is_path, is_table, source
from ._slices import Sliced, even_sizes, is_chunked
from ._workers import Handle, Workers

# The bytes that a cell or a row takes while it is read, and the most of them in a piece that we cut ourselves.
_READING_BYTES = 150
_MOST_CELLS = 4_000_000
# The rows of each part of a table that are looked at together.
_PROBE_ROWS = 50
_AMBIGUOUS = "could have the day or the month first"


def is_lazy(data: Data) -> bool:
    """Whether Dask holds any of it."""
    all = data if isinstance(data, list | tuple) else [data]
    return any(is_dask_table(own) or is_labelled(own) and is_chunked(as_dataset(own)) for own in all)


class _Read:
    """What came of reading one part."""

    piece: _native.Parcel | None = None
    outline: _native.Parcel | None = None
    error: Exception | None = None
    # Of a part of a table: its length, and a few of its rows.
    rows = 0
    probe: Any = None

    def __sizeof__(self) -> int:
        return sys.getsizeof(self.piece)


def _probe(table: Any, piece: _native.Parcel) -> Any:
    """The rows whose place and field hash lowest, which other parts then choose too."""
    import pandas as pd

    keys = table[[key for key in table if str(key) in _native.key_names(piece)]]
    hashes = pd.util.hash_pandas_object(keys, index=False).to_numpy()
    return table.iloc[hashes.argpartition(min(_PROBE_ROWS, len(hashes) - 1))[:_PROBE_ROWS]]


def _read(call: Call, name: str, part: Any, is_part_of_table: bool) -> _Read:
    read = _Read()
    if is_part_of_table:
        part, read.rows = flat(part), len(part)
        if not read.rows:
            return read
    try:
        read.piece, read.outline = call.steps().read(source(name, part), is_part_of_table)
    except (ValueError, OSError, MemoryError) as error:
        # The driver raises the first in the record's order, as one machine would.
        read.error = error.with_traceback(None)
    if is_part_of_table and read.piece:
        read.probe = _probe(part, read.piece)
    return read


def _report(read: _Read) -> tuple[_native.Parcel | None, Exception | None, int]:
    return read.outline, read.error, read.rows


def _probe_of(read: _Read) -> Any:
    return read.probe


def _check_together(call: Call, name: str, probes: list[Any]) -> Exception | None:
    """Rows of different levels or categories are refused, even if each part has rows of only one."""
    import pandas as pd

    return _read(call, name, pd.concat([probe for probe in probes if probe is not None]), True).error


def _take(read: _Read, index: int, agreement: _native.Parcel, chosen: _native._Chosen) -> _native.Parcel:
    assert read.piece
    return _native.take(read.piece, index, agreement, chosen)


@dataclass
class _Part:
    name: str
    given: Any
    call: Call
    is_part_of_table: bool = False
    # The name that the user knows, if a worker needs another.
    path: str | None = None

    def error(self, error: Exception, rows_before: int) -> Exception:
        """An error of this part, with its place in the whole."""
        words = str(error).replace(self.given, self.path) if self.path else str(error)
        pattern = rf"^({re.escape(self.name)}, row )(\d+)"
        return type(error)(re.sub(pattern, lambda found: f"{found[1]}{int(found[2]) + rows_before}", words))


def _parts(name: str, given: Any, call: Call, workers: Workers) -> Iterator[_Part]:
    def most(total: int) -> int:
        return min(workers.per_slot // _READING_BYTES, _MOST_CELLS, total // (2 * workers.slots) + 1)

    if is_path(given):
        yield _Part(name, os.path.abspath(given), call, path=os.fspath(given))
    elif is_dask_table(given):
        yield from (_Part(name, part, call, True) for part in given.to_delayed())
    elif is_table(given):
        start = 0
        for size in even_sizes(len(given), most(len(given))):
            yield _Part(name, given.iloc[start : start + size], call, True)
            start += size
    elif is_labelled(given) and (sliced := Sliced.find(name, as_dataset(given), call.job())):
        ranges = sliced.ranges(most(sliced.dataset[sliced.value].size), merge=True)
        yield from (_Part(name, sliced.part(own), call.beside(sliced.keywords)) for own in ranges)
    else:
        source(name, given)
        yield _Part(name, given, call)


def _read_all(parts: list[_Part], workers: Workers, keywords: dict[str, Any]) -> tuple[list[Handle], list[Any]]:
    import dask

    reads = workers.start(
        [dask.delayed(_read)(own.call.beside(keywords), own.name, own.given, own.is_part_of_table) for own in parts]
    )
    return reads, workers.gather([workers.submit(_report, read, urgent=True) for read in reads])


class Pieces:
    """A record as its workers hold it."""

    def __init__(self, data: Data, call: Call, workers: Workers) -> None:
        self.workers = workers
        # A piece is not cut to a task's share of memory, so it may take what its worker has.
        call = call.for_reading().within(1, 2 * workers.per_worker)
        named = (
            [(f"data[{i}]", own) for i, own in enumerate(data)] if isinstance(data, list | tuple) else [("data", data)]
        )
        parts = [part for name, given in named for part in _parts(name, given, call, workers)]
        reads, reports = _read_all(parts, workers, {})
        # The dates of one part may leave open what those of another settle.
        if any(
            own.is_part_of_table and _AMBIGUOUS in str(report[1]) for own, report in zip(parts, reports, strict=True)
        ):
            tries = {order: _read_all(parts, workers, {"date_order": order}) for order in ("dmy", "mdy")}
            orders = [order for order, (_, found) in tries.items() if not any(report[1] for report in found)]
            if len(orders) == 1:
                (reads, reports), call = tries[orders[0]], call.updated(date_order=orders[0])
        rows_before = dict.fromkeys((name for name, _ in named), 0)
        for part, (_, error, rows) in zip(parts, reports, strict=True):
            if error:
                raise part.error(error, rows_before[part.name])
            rows_before[part.name] += rows
        for name in (name for name, rows in rows_before.items() if rows):
            probes = [
                workers.submit(_probe_of, read) for read, own in zip(reads, parts, strict=True) if own.name == name
            ]
            if error := workers.gather([workers.submit(_check_together, call, name, probes)])[0]:
                raise error
        self.reads = [read for read, report in zip(reads, reports, strict=True) if report[0]]
        self.outlines = [report[0] for report in reports if report[0]]
        if not self.outlines:
            raise DataError("data: there are no samples: it has no rows")

    def take(self, cut: _native._Cut, agreement: Handle) -> list[Handle]:
        """The rows of a cut, from each piece that has any."""
        chosen, indices = cut
        return [self.workers.submit(_take, self.reads[index], index, agreement, chosen) for index in indices]
