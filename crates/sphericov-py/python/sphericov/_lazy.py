"""Filling a chunked grid as Dask tasks, one for each chunk in time."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from . import _filled, _native
from ._allocator import reused_blocks
from ._call import Call
from ._inputs import source
from ._slices import Sliced
from ._workers import Workers

if TYPE_CHECKING:
    import xarray as xr

# The bytes that a cell takes while it is looked at, and while it is filled, beside the results of earlier tasks that
# wait to be written. A larger chunk is done in parts.
_SURVEY_BYTES = 50
_FILL_BYTES = 500

# What was settled for the whole record: its model, and whether to fill each cell.
_Settled = tuple[_native.Model, NDArray[np.bool_]]


def _observed(call: Call, model: _native.Model | None, part: xr.Dataset) -> tuple[NDArray[np.uint8], int, list[int]]:
    cells, counts = call.job().observed(model, source("data", part))
    return np.packbits(cells), len(cells), counts


def observed(sliced: Sliced, call: Call, model: _native.Model | None, workers: Workers) -> tuple[list[bool], list[int]]:
    """Whether each cell ever has a sample, and how many each step has."""
    import dask

    call = call.for_reading().beside(sliced.keywords).within(1, 2 * workers.per_worker)
    shared = dask.delayed(model, traverse=False)
    ranges = sliced.ranges(min(workers.per_slot // _SURVEY_BYTES, 10_000_000), merge=True)
    found = workers.gather(workers.start([dask.delayed(_observed)(call, shared, sliced.part(own)) for own in ranges]))
    cells = np.unpackbits(np.bitwise_or.reduce([own[0] for own in found]), count=found[0][1])
    return cells.astype(bool).tolist(), [count for own in found for count in own[2]]


def _fill(call: Call, settled: _Settled, part: xr.Dataset, own: list[int], shape: tuple[int, ...], kind: Any) -> Any:
    """The columns of some steps of a part of the record, stacked."""
    with reused_blocks():
        columns = call.job().fill_chunk(source("data", part), *settled).steps(own)
    return columns.reshape(shape).astype(kind, copy=False)


def _chunked_like(found: xr.Dataset, names: list[str], original: xr.DataArray) -> xr.Dataset:
    """Results with the chunks of the input, in every dimension that a level has not cut."""
    chunks = {name: sizes for name, sizes in original.chunksizes.items() if sum(sizes) == found.sizes[name]}
    return found.assign({name: found[name].chunk(chunks) for name in names})


def fill(dataset: xr.Dataset, sliced: Sliced, filling: _native.Filling, call: Call, workers: Workers) -> xr.Dataset:
    import dask
    import dask.array

    record, names, model = filling.record() or {}, filling.names(), filling.model()
    cells = dict(record["layout"][0])
    keys = np.array(record["keys"])
    sampled = np.unique(keys[np.array(record["counts"]) > 0])
    call = call.for_reading().beside(sliced.keywords).within(1, workers.per_slot)
    shared = dask.delayed((model, np.array(record["wanted"])), traverse=False)
    kind = _filled.float_type(dataset[sliced.value].variable)
    blocks = []
    for own in sliced.ranges(workers.per_slot // _FILL_BYTES, merge=False):
        # With every sampled step that can bear on the chunk, its edges leave no seam.
        before = max(int(np.searchsorted(sampled, keys[own].min())) - model.window(), 0)
        after = int(np.searchsorted(sampled, keys[own].max(), side="right")) + model.window()
        steps = np.union1d(own, np.flatnonzero(np.isin(keys, sampled[before:after])))
        shape = (len(names), len(own), *cells.values())
        taken = slice(steps[0], steps[-1] + 1) if np.ptp(steps) < len(steps) else steps
        part = sliced.dataset.isel({sliced.along: taken})
        task = dask.delayed(_fill)(call, shared, part, np.searchsorted(steps, own).tolist(), shape, kind)
        blocks.append(dask.array.from_delayed(task, shape, kind))
    found = _filled.dataset(dataset, record, names, list(dask.array.concatenate(blocks, axis=1)))
    return _chunked_like(found, [name for name, _ in names], dataset[sliced.value])
