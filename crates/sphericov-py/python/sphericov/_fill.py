"""From data with gaps to the same data, filled."""

from __future__ import annotations

import os
import tempfile
from typing import TYPE_CHECKING, Any

import numpy as np

from . import _distributed, _filled, _lazy, _native, _workers
from ._call import Call
from ._inputs import Data, Path, Source, as_dataset, gathered, is_a, is_labelled, is_path, source, sources
from ._keywords import FILLING, TUNING, job
from ._model import Model
from ._outputs import is_netcdf
from ._slices import Sliced, even_sizes, is_chunked

if TYPE_CHECKING:
    import xarray as xr


def _through_file(filling: _native.Filling) -> tuple[Any, _native.Model]:
    """What the command would write, opened."""
    with tempfile.TemporaryDirectory() as folder:
        if filling.record() is None:
            import pandas as pd

            model = filling.save(path := os.path.join(folder, "filled.csv"), _filled.HISTORY)
            return pd.read_csv(path, float_precision="round_trip").astype({"filled": bool, "suspect": bool}), model
        import xarray as xr

        model = filling.save(path := os.path.join(folder, "filled.nc"), _filled.HISTORY)
        return xr.load_dataset(path), model


# The cells in a chunk of a grid that came with none.
_CHUNK_CELLS = 2_000_000


def _for_workers(data: Any, client: Any) -> xr.Dataset | None:
    """The data as one Dataset, if they are in chunks or there is a client to give them to."""
    paths = list(data) if isinstance(data, list | tuple) else [data]
    if client is not None and paths and all(is_path(path) and is_netcdf(path) for path in paths):
        import xarray as xr

        whole = [os.path.abspath(path) for path in paths]
        return xr.open_mfdataset(
            whole, chunks={}, data_vars="minimal", coords="minimal", compat="override", join="exact"
        )
    return as_dataset(data) if is_labelled(data) and (client is not None or is_chunked(as_dataset(data))) else None


def _fill_lazily(
    dataset: xr.Dataset, client: Any, work: _native.Job, call: Call, model: _native.Model | None, mask: tuple[Any, Any]
) -> tuple[xr.Dataset, _native.Model] | None:
    """Nothing unless the data are a stack of maps."""
    sliced = Sliced.find("data", dataset, work, model)
    if not sliced or not sliced.has_maps:
        return None
    if dataset[sliced.value].chunks is None:
        chunks = {sliced.along: tuple(even_sizes(dataset.sizes[sliced.along], _CHUNK_CELLS // sliced.cells))}
        dataset, sliced.dataset = dataset.chunk(chunks), sliced.dataset.chunk(chunks)
    with _workers.find(client, work.memory(), call.options) as workers:
        cells, counts = _lazy.observed(sliced, call, model, workers)

        def fit() -> _native.Model:
            return _distributed.fit(dataset, call, job("fill", call.options, FILLING), workers)

        filling = work.fill([source("data", dataset)], model, *mask, (cells, counts, fit))
        return _lazy.fill(dataset, sliced, filling, call, workers), filling.model()


def _fill_here(data: Data, filling: _native.Filling) -> tuple[Any, _native.Model]:
    record, sheet = filling.record(), filling.sheet()
    if record and is_labelled(data):
        columns, model = filling.columns()
        shaped = [own.reshape(_filled.shape(record)) for own in columns]
        return _filled.dataset(as_dataset(data), record, filling.names(), shaped), model
    if sheet and is_a(data, "pandas", "DataFrame", "Series"):
        columns, model = filling.columns()
        named = {name: np.asarray(own) for (name, _), own in zip(filling.names(), columns, strict=True)}
        return _filled.table(data, sheet, named), model
    return _through_file(filling)


def fill(
    data: Data,
    *,
    client: Any = None,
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
    ``lower`` to ``upper``, and the flag ``filled``. A grid that Dask holds in chunks, or any grid with a Dask
    ``client``, is fitted on the workers and gives a lazy Dataset with the same chunks.

    ``model`` applies a fitted model instead of fitting one. ``mask`` is a variable's name, an array or a file, and says
    which cells to fill. The other keywords are those of ``fit``.

    >>> import numpy as np, xarray as xr
    >>> lat, lon, time = np.arange(8.0), np.arange(10.0), np.arange("2024-01", "2024-02", dtype="datetime64[D]")
    >>> waves = np.sin(lon / 3 + np.arange(31)[:, None, None]) + lat[:, None] / 4
    >>> cloudy = xr.DataArray(waves, {"time": time, "lat": lat, "lon": lon}, name="sst").where(waves % 0.1 > 0.03)
    >>> int(fill(cloudy).sst.isnull().sum())
    0
    """
    work = job("fill", options, FILLING, draws=draws)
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
    data = gathered("data", data)
    masks = (variable, None if variable or mask is None else source("mask", mask))
    # Draws run through the whole record in order, so they cannot be made a chunk at a time.
    dataset = None if draws else _for_workers(data, client)
    lazy = None if dataset is None else _fill_lazily(dataset, client, work, Call(options, is_fill=True), native, masks)
    found, native = lazy or _fill_here(data, work.fill(sources("data", data), native, *masks))
    if save_model:
        native.save(save_model)
    if report:
        work.report(native, report)
    return found
