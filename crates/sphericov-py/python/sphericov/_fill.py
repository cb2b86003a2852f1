"""From data with gaps to the same data, filled."""

from __future__ import annotations

import os
import tempfile
from typing import TYPE_CHECKING, Any

import numpy as np

from . import _filled, _lazy, _native
from ._inputs import Data, Path, Source, as_dataset, is_a, is_labelled, is_path, source, sources
from ._keywords import FITTING, TUNING, job
from ._model import Model

if TYPE_CHECKING:
    import xarray as xr


def _through_file(filling: _native.Filling) -> tuple[Any, _native.Model]:
    """What the command would write, opened."""
    with tempfile.TemporaryDirectory() as folder:
        if filling.record() is None:
            import pandas as pd

            model = filling.save(path := os.path.join(folder, "filled.csv"), _filled.HISTORY)
            return pd.read_csv(path, float_precision="round_trip").astype({"filled": bool}), model
        import xarray as xr

        model = filling.save(path := os.path.join(folder, "filled.nc"), _filled.HISTORY)
        return xr.load_dataset(path), model


def _is_chunked(dataset: xr.Dataset, name: str) -> bool:
    return name in dataset and dataset[name].chunks is not None


def fill(
    data: Data,
    *,
    model: Model | Path | None = None,
    mask: Source | None = None,
    draws: int = 0,
    save_model: Path | None = None,
    report: Path | None = None,
    **options: Any,
) -> Any:
    """Fill the gaps in a grid or a table of stations.

    A grid gives a Dataset on the same coordinates, and a table gives a table with a row for every station and step.
    Observed values are unchanged. Beside the variable stand ``prediction``, ``sd``, ``sd_observed``, the 95% interval
    ``lower`` to ``upper``, and the flag ``filled``. A grid that Dask holds in chunks gives a lazy Dataset with the same
    chunks in time.

    ``model`` applies a fitted model instead of fitting one. ``mask`` is a variable's name, an array or a file, and says
    which cells to fill. The other keywords are those of ``fit``.

    >>> import numpy as np, xarray as xr
    >>> lat, lon, time = np.arange(8.0), np.arange(10.0), np.arange("2024-01", "2024-02", dtype="datetime64[D]")
    >>> waves = np.sin(lon / 3 + np.arange(31)[:, None, None]) + lat[:, None] / 4
    >>> cloudy = xr.DataArray(waves, {"time": time, "lat": lat, "lon": lon}, name="sst").where(waves % 0.1 > 0.03)
    >>> int(fill(cloudy).sst.isnull().sum())
    0
    """
    work = job("fill", options, FITTING, draws=draws)
    if model is not None and (unused := sorted(TUNING.intersection(name for name, value in options.items() if value))):
        raise ValueError(f"{unused[0]}= is for fitting, and cannot be used with model=")
    paths = [
        own
        for own in (*(data if isinstance(data, list | tuple) else [data]), mask, model)
        if isinstance(own, str | os.PathLike)
    ]
    for target in (save_model, report):
        if (
            target
            and os.path.exists(target)
            and any(os.path.exists(own) and os.path.samefile(own, target) for own in paths)
        ):
            raise ValueError(f"{target}: writing here would replace an input")
    native = model._native if isinstance(model, Model) else None if model is None else _native.Model.open(model)
    variable = mask if isinstance(mask, str) and not os.path.isfile(mask) else None
    filling = work.fill(
        sources("data", data), native, variable, None if variable or mask is None else source("mask", mask)
    )
    record, sheet = filling.record(), filling.sheet()
    found: Any
    if record and is_labelled(data):
        dataset = as_dataset(data)
        if record["dimension"] and not draws and _is_chunked(dataset, filling.names()[0][0]):
            native = filling.model()
            found = _lazy.fill(dataset, record, filling.names(), Model(native), options)
        else:
            columns, native = filling.columns()
            found = _filled.dataset(
                dataset, record, filling.names(), [own.reshape(_filled.shape(record)) for own in columns]
            )
    elif sheet and not is_path(data) and is_a(data, "pandas", "DataFrame", "Series"):
        columns, native = filling.columns()
        found = _filled.table(
            data, sheet, {name: np.asarray(own) for (name, _), own in zip(filling.names(), columns, strict=True)}
        )
    else:
        found, native = _through_file(filling)
    if save_model:
        native.save(save_model)
    if report:
        work.report(native, report)
    return found
