"""An xarray object as slices along its fields, each of which can be read alone."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from . import _native
from ._inputs import source

if TYPE_CHECKING:
    import xarray as xr


# The cells in a chunk of a grid that came with none.
CHUNK_CELLS = 2_000_000


class _Shell:
    """A Dataset without its chunked variables, which Dask passes to a task as it is."""

    def __init__(self, dataset: xr.Dataset, along: str, chunked: dict[Any, tuple[xr.Variable, bool]]) -> None:
        self.dataset, self.along = dataset, along
        self.forms = {
            name: (own.dims, own.attrs, own.encoding, is_coordinate) for name, (own, is_coordinate) in chunked.items()
        }


def _assemble(shell: _Shell, still: _Shell, blocks: list[list[Any]], picks: list[list[Any]]) -> xr.Dataset:
    import xarray as xr

    found = shell.dataset.assign_coords(still.dataset.coords).assign(still.dataset.data_vars)
    for (name, (dimensions, attributes, encoding, is_coordinate)), own, rows in zip(
        shell.forms.items(), blocks, picks, strict=True
    ):
        axis = dimensions.index(shell.along)
        values = np.concatenate([np.take(block, taken, axis) for block, taken in zip(own, rows, strict=True)], axis)
        variable = {name: xr.Variable(dimensions, values, attributes, encoding)}
        found = found.assign_coords(variable) if is_coordinate else found.assign(variable)
    return found


def is_chunked(dataset: xr.Dataset) -> bool:
    return any(variable.chunks is not None for variable in dataset.data_vars.values())


def even_sizes(length: int, most: int) -> list[int]:
    """The fewest nearly equal parts of a length that are at most so long."""
    count = max(-(-length // max(most, 1)), 1)
    return [(part + 1) * length // count - part * length // count for part in range(count)]


@dataclass
class Sliced:
    dataset: xr.Dataset
    along: str
    # The variable of the values, and keywords that keep a slice from being read otherwise than the whole.
    value: str
    keywords: dict[str, Any]
    has_maps: bool

    @staticmethod
    def find(name: str, dataset: xr.Dataset, work: _native.Job, model: _native.Model | None = None) -> Sliced | None:
        """Nothing if it can only be read whole."""
        if any("sample_dimension" in variable.attrs for variable in dataset.variables.values()):
            return None
        shapes = {variable.dims for variable in dataset.variables.values() if variable.ndim}
        if len(shapes) == 1 and len(only := shapes.pop()) == 1 and dataset.data_vars:
            # Points, whose coordinates are as long as the record and must not be fetched to learn that.
            return Sliced(dataset, str(only[0]), str(next(iter(dataset.data_vars))), {}, False)
        found = work.field_dimension(model, source(name, dataset))
        if found is None:
            return None
        along, needed, replicate, has_maps = found
        keywords = {"value": needed[0], **({"replicate": replicate} if replicate else {})}
        if replicate == along and along not in dataset.variables:
            dataset = dataset.assign_coords({along: np.arange(dataset.sizes[along])})
        if has_maps:
            shape = set(dataset[needed[0]].dims)
            others = [key for key, own in dataset.data_vars.items() if set(own.dims) >= shape and key not in needed]
            dataset = dataset.drop_vars(others)
        return Sliced(dataset, along, needed[0], keywords, has_maps)

    @property
    def cells(self) -> int:
        """The numbers at one index of the dimension."""
        return max(self.dataset[self.value].size // max(self.dataset.sizes[self.along], 1), 1)

    @property
    def chunks(self) -> tuple[int, ...]:
        return tuple(self.dataset[self.value].chunksizes.get(self.along, (self.dataset.sizes[self.along],)))

    def ranges(self, most_cells: int, merge: bool) -> list[range]:
        """Its chunks, cut to at most so many cells if they can be. With ``merge``, small ones are put together."""
        most = max(most_cells // self.cells, 1)
        found: list[range] = []
        for size in (size for chunk in self.chunks for size in even_sizes(chunk, most) if size):
            start = found[-1].stop if found else 0
            if merge and found and len(found[-1]) + size <= most:
                found[-1] = range(found[-1].start, start + size)
            else:
                found.append(range(start, start + size))
        return found

    @cached_property
    def _blocks(self) -> dict[Any, tuple[NDArray[Any], NDArray[Any]]]:
        """For each chunked variable that changes along the dimension, the edges of its chunks and a task for each."""
        found = {}
        for name, variable in self.dataset.variables.items():
            if variable.chunks and self.along in variable.dims:
                whole = variable.chunk({other: -1 for other in variable.dims if other != self.along})
                # Optimising would fuse a chunk's making into each task that uses it.
                tasks = whole.data.to_delayed(optimize_graph=False).ravel()
                found[name] = (np.cumsum([0, *whole.chunksizes[self.along]]), tasks)
        return found

    @cached_property
    def _still(self) -> Any:
        import dask

        changing = [name for name, own in self.dataset.variables.items() if self.along in own.dims]
        return dask.delayed(_Shell(self.dataset.drop_vars(changing).compute(), self.along, {}), traverse=False)

    def part(self, indices: Sequence[int]) -> Any:
        """A task that gives the Dataset at these increasing indices. Parts share their common chunks."""
        import dask

        rows, blocks, picks = np.asarray(indices), [], []
        for edges, tasks in self._blocks.values():
            owners = np.searchsorted(edges, rows, side="right") - 1
            blocks.append([tasks[owner] for owner in np.unique(owners)])
            picks.append([rows[owners == owner] - edges[owner] for owner in np.unique(owners)])
        others = [name for name, own in self.dataset.variables.items() if self.along not in own.dims]
        own = self.dataset.drop_vars([*self._blocks, *others]).isel({self.along: rows}, missing_dims="ignore")
        chunked = {name: (self.dataset.variables[name], name in self.dataset.coords) for name in self._blocks}
        return dask.delayed(_assemble)(_Shell(own, self.along, chunked), self._still, blocks, picks)
