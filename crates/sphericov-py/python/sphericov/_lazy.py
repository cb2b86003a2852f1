"""Filling a chunked grid as Dask tasks, one for each chunk in time."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from . import _filled
from ._inputs import sources
from ._keywords import READING, job
from ._listener import SphericovWarning
from ._model import Model

if TYPE_CHECKING:
    import xarray as xr

_MASK = "sphericov_mask"


def _fill_chunk(part: xr.Dataset, model: Model, options: dict[str, Any], own: NDArray[Any]) -> NDArray[np.float64]:
    """The columns of some steps of a part of the record, stacked."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SphericovWarning)
        filling = job("fill", options, READING).fill(sources("data", part), model._native, _MASK, None)
        columns, _ = filling.columns(own.tolist())
    return np.stack([column.reshape(_filled.shape(filling.record() or {}))[own] for column in columns])


def fill(
    dataset: xr.Dataset, record: dict[str, Any], names: list[tuple[str, str]], model: Model, options: dict[str, Any]
) -> xr.Dataset:
    import dask
    import dask.array

    name, along = names[0][0], record["dimension"]
    cells, positions = dict(record["layout"][0]), record["layout"][1]
    mask = np.zeros(int(np.prod(list(cells.values()))), dtype=np.int8)
    mask[positions] = record["wanted"]
    whole = dataset.assign({_MASK: (list(cells), mask.reshape(list(cells.values())))})
    keys = np.array(record["keys"])
    sampled = np.unique(keys[np.array(record["counts"]) > 0])
    window = model._native.window()
    reading = {
        "threads": 1,
        **{key: value for key, value in options.items() if key in READING},
        "value": name,
        "quiet": True,
    }
    shared = dask.delayed(model, traverse=False)
    edges = np.cumsum([0, *dataset[name].chunksizes[along]])
    blocks = []
    for start, end in zip(edges[:-1], edges[1:], strict=True):
        # With every sampled step that can bear on the chunk, its edges leave no seam.
        before = np.searchsorted(sampled, keys[start:end].min()) - window
        after = np.searchsorted(sampled, keys[start:end].max(), side="right") + window
        steps = np.union1d(np.arange(start, end), np.flatnonzero(np.isin(keys, sampled[max(before, 0) : after])))
        task = dask.delayed(_fill_chunk)(
            whole.isel({along: steps}), shared, reading, np.searchsorted(steps, np.arange(start, end))
        )
        blocks.append(dask.array.from_delayed(task, (len(names), int(end - start), *cells.values()), np.float64))
    return _filled.dataset(dataset, record, names, list(dask.array.concatenate(blocks, axis=1)))
