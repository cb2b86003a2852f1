"""An xarray object as slices along its fields, each of which can be read alone."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from . import _native
from ._inputs import source

if TYPE_CHECKING:
    import xarray as xr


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

    def part(self, indices: range) -> xr.Dataset:
        return self.dataset.isel({self.along: slice(indices.start, indices.stop)})
