"""Files as one lazy Dataset, joined by the rules that the command joins them by."""

from __future__ import annotations

import os
import threading
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from . import _native
from ._call import Call
from ._slices import CHUNK_CELLS

if TYPE_CHECKING:
    import xarray as xr

_lock = threading.Lock()
# The files of the latest call in this process, by its token.
_latest: dict[str, _native.Joined] = {}


def _read(joined: _native.Joined, name: str, kind: str, ranges: list[tuple[int, int]]) -> NDArray[Any]:
    found = joined.numbers(name, ranges, kind.endswith("int64"))
    return found.astype(kind).reshape([end - start for start, end in ranges])


class _Files:
    """What a worker needs to join them again."""

    def __init__(self, paths: list[Any], call: Call, model: _native.Model | None) -> None:
        self.paths, self.call, self.model = [os.path.abspath(path) for path in paths], call, model

    def read(self, name: str, kind: str, ranges: list[tuple[int, int]]) -> NDArray[Any]:
        with _lock:
            if self.call.token not in _latest:
                joined = self.call.job().open_fill([*self.paths], self.model, (None, None), [None, None]).joined()
                assert joined
                _latest.clear()
                _latest[self.call.token] = joined
            joined = _latest[self.call.token]
        return _read(joined, name, kind, ranges)


def dataset(opened: _native.Opened, paths: list[Any], call: Call, model: _native.Model | None) -> xr.Dataset:
    """The variables that have a map for each step are in chunks, and the rest are loaded."""
    import dask
    import dask.array
    import xarray as xr

    joined, layer = opened.joined(), opened.layers()[0]
    assert joined
    along, cells, variables = layer["along"], dict(layer["cells"]), {}
    files = dask.delayed(_Files(paths, call, model), traverse=False)
    steps = max(CHUNK_CELLS // int(np.prod(list(cells.values()))), 1)
    for name, dimensions, kind, attributes in joined.variables():
        sizes = dict(dimensions)
        if kind == "text":
            values = np.array(joined.strings(name), dtype=object).reshape(list(sizes.values()))
        elif along in sizes and sizes.keys() & cells.keys():
            blocks = []
            for start in range(0, sizes[along], steps):
                ranges = [(start, min(start + steps, size)) if own == along else (0, size) for own, size in dimensions]
                task = dask.delayed(_Files.read)(files, name, kind, ranges)
                blocks.append(dask.array.from_delayed(task, [end - first for first, end in ranges], kind))
            values = dask.array.concatenate(blocks, list(sizes).index(along))
        else:
            values = _read(joined, name, kind, [(0, size) for size in sizes.values()])
        variables[name] = xr.Variable(list(sizes), values, attributes)
    return xr.decode_cf(xr.Dataset(variables, attrs=joined.attributes()))
