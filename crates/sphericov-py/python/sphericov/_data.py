"""The data, the model and the mask of a fill or an average, as the compiled part takes them."""

from __future__ import annotations

import os
from typing import Any

import numpy as np

from . import _native
from ._errors import OptionError
from ._inputs import Path, as_dataset, flat, gathered, is_labelled, is_table, source, sources
from ._model import Model


class Given:
    """The inputs, of which tables with the same columns are one."""

    def __init__(self, data: Any, model: Model | Path | None) -> None:
        self.parts = [gathered("data", own) for own in (data if isinstance(data, list | tuple) else [data])]
        if (
            len(self.parts) > 1
            and all(map(is_table, self.parts))
            and len({tuple(flat(own.iloc[:0])) for own in self.parts}) == 1
        ):
            import pandas as pd

            whole = pd.concat(self.parts)
            self.parts = [whole if whole.index.is_unique or any(whole.index.names) else whole.reset_index(drop=True)]
        self.only = self.parts[0] if len(self.parts) == 1 else None
        self.inputs = sources("data", self.parts[0] if len(self.parts) == 1 else self.parts)
        self.model = model._native if isinstance(model, Model) else None if model is None else _native.Model.open(model)

    def mask(self, mask: Any, work: _native.Job) -> tuple[str | None, object]:
        """The name of a variable, or else an input."""
        if mask is None or isinstance(mask, str) and not os.path.isfile(mask):
            return mask, None
        if isinstance(mask, np.ndarray | list):
            layer = work.open_fill(self.inputs, self.model, (None, None), [None, None]).layers()[0]
            if not layer["cells"] or not is_labelled(self.only):
                raise OptionError("mask= can be a bare array only for one xarray grid; give it as a DataArray")
            like = as_dataset(self.only)[layer["value"]]
            if np.ndim(mask) < like.ndim:
                like = like.isel({name: 0 for name in like.dims if name not in dict(layer["cells"])}, drop=True)
            if np.shape(mask) != like.shape:
                raise OptionError(f"mask= has the shape {np.shape(mask)}, but the maps have {dict(like.sizes)}")
            mask = type(like)(np.asarray(mask), like.coords, like.dims, "mask")
        return None, source("mask", mask)
