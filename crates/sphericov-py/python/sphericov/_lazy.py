"""Filling a chunked grid as Dask tasks, one for each chunk in time."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from . import _distributed, _filled, _native
from ._allocator import reused_blocks
from ._call import Call
from ._inputs import source
from ._keywords import job
from ._slices import CHUNK_CELLS, Sliced, even_sizes
from ._workers import Workers

if TYPE_CHECKING:
    import xarray as xr

# The bytes that a cell takes while it is looked at, and while it is filled, beside the results of earlier tasks that
# wait to be written. A larger chunk is done in parts.
_SURVEY_BYTES = 50
_FILL_BYTES = 500
# The parts whose surveys one task puts together.
_FAN_IN = 8


def _observed(call: Call, model: _native.Model | None, part: xr.Dataset) -> _native.Parcel:
    return call.job().observed(model, source("data", part))


def _fill(
    call: Call,
    settled: tuple[_native.Model, _native.Parcel],
    part: xr.Dataset,
    own: range,
    shape: tuple[int, ...],
    kind: Any,
) -> Any:
    """The columns of some steps, stacked."""
    with reused_blocks():
        columns = call.job().fill_chunk(source("data", part), *settled, list(own))
    return columns.reshape(shape).astype(kind, copy=False)


def _stacked(levels: list[xr.Variable], dimension: str | None) -> xr.Variable:
    first = levels[0]
    return type(first)((dimension, *first.dims), np.stack([own.data for own in levels])) if dimension else first


class Layers:
    """Each variable and level of a Dataset, as the workers see it. The native fill calls `observe` and `fit`."""

    def __init__(
        self, dataset: xr.Dataset, opened: _native.Opened, call: Call, model: _native.Model | None, workers: Workers
    ) -> None:
        self.layers, self.model, self.workers = opened.layers(), model, workers
        for layer in self.layers:
            variable, along = dataset.variables[layer["value"]], layer["along"]
            if variable.chunks is None:
                sizes = even_sizes(variable.sizes[along], CHUNK_CELLS * variable.sizes[along] // variable.size)
                dataset = dataset.chunk({along: tuple(sizes)})
        self.dataset = dataset
        self.parts = [self._part(layer, call) for layer in self.layers]

    def _part(self, layer: dict[str, Any], call: Call) -> tuple[Sliced, Call]:
        call, own = call.updated(value=layer["value"], values=None).beside({"level": layer["level"]}), self.dataset
        if layer["cut"]:
            name, index = layer["cut"]
            own = own.isel({name: slice(index, index + 1)})
        sliced = Sliced.find("data", own, call.job(), self.model)
        assert sliced
        return sliced, call.beside(sliced.keywords)

    def observe(self, layer: int) -> _native.Parcel:
        import dask

        (sliced, call), workers = self.parts[layer], self.workers
        call = call.for_reading().within(1, 2 * workers.per_worker)
        shared = dask.delayed(self.model, traverse=False)
        ranges = sliced.ranges(min(workers.per_slot // _SURVEY_BYTES, 10_000_000), merge=True)
        tasks = [dask.delayed(_observed)(call, shared, sliced.part(own)) for own in ranges]
        while len(tasks) > 1:
            tasks = [
                dask.delayed(_native.in_turn)(tasks[start : start + _FAN_IN]) for start in range(0, len(tasks), _FAN_IN)
            ]
        found: _native.Parcel = workers.gather(workers.start(tasks))[0]
        return found

    def fit(self, layer: int, barrier: _native.Parcel | None, placeholder: float | None) -> _native.Model:
        sliced, call = self.parts[layer]
        call = call.updated(barrier=barrier, placeholder=placeholder)
        return _distributed.fit(sliced.dataset, call, job(call.options), self.workers)

    def _columns(self, layer: int, settled: tuple[_native.Model, _native.Parcel] | None, kind: str) -> Any:
        """By column, step and cell."""
        import dask
        import dask.array

        (sliced, call), facts = self.parts[layer], self.layers[layer]
        call = call.for_reading().within(1, self.workers.per_slot)
        shared, blocks = dask.delayed(settled, traverse=False), []
        for own in sliced.ranges(self.workers.per_slot // _FILL_BYTES, merge=False):
            shape = (facts["columns"], len(own), *dict(facts["cells"]).values())
            if settled:
                task = dask.delayed(_fill)(
                    call, shared, sliced.part(_native.held(settled[1], list(own))), own, shape, kind
                )
                blocks.append(dask.array.from_delayed(task, shape, kind))
            else:
                blocks.append(dask.array.full(shape, np.nan, dtype=kind, chunks=-1))
        return dask.array.concatenate(blocks, axis=1)

    def filled(self, filling: _native.Filling) -> xr.Dataset:
        import xarray as xr

        form, settled = filling.form(), {layer: (model, plan) for layer, model, plan in filling.fitted()}
        levels: list[list[xr.Variable]] = [[] for _ in form["outcomes"]]
        level_names = {}
        for index, (layer, slots) in enumerate(zip(self.layers, form["slots"], strict=True)):
            columns = self._columns(index, settled.get(index), form["outcomes"][slots[0][0]]["type"])
            for (outcome, _), column in zip(slots, columns, strict=True):
                levels[outcome].append(xr.Variable([layer["along"], *dict(layer["cells"])], column))
                level_names[outcome] = layer["cut"] and layer["cut"][0]
        results = [_stacked(own, level_names[index]) for index, own in enumerate(levels)]
        return _filled.dataset(self.dataset, form, results)
