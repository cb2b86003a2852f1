"""From data with gaps to the same data, filled."""

from __future__ import annotations

import os
import tempfile
from typing import TYPE_CHECKING, Any

from . import _completed, _filled, _joined, _lazy, _native, _outputs, _workers
from ._call import Call
from ._data import Given
from ._errors import OptionError
from ._inputs import Data, Path, Source, as_dataset, flat, is_labelled, is_path, is_table
from ._keywords import job, takes
from ._model import Model
from ._optional import require
from ._options import Filling
from ._outputs import Wanted
from ._slices import is_chunked

if TYPE_CHECKING:
    from numpy.typing import ArrayLike
    from typing_extensions import Unpack

# What comes back, with the model for its report.
_Found = tuple[Any, _native.Model]


def _through_file(filling: _native.Filling) -> _Found:
    """What the command would write, opened."""
    import xarray as xr

    with tempfile.TemporaryDirectory() as folder:
        model = filling.save(path := os.path.join(folder, "filled.nc"), _filled.HISTORY)
        return xr.load_dataset(path), model


def _maps(given: Any, filling: _native.Filling) -> _Found:
    import xarray as xr

    form, (values, model) = filling.form(), filling.maps()
    orders = [dict(outcome["order"]) for outcome in form["outcomes"]]
    results = [
        xr.Variable(list(order), own.reshape(list(order.values()))) for order, own in zip(orders, values, strict=True)
    ]
    return _filled.dataset(as_dataset(given), form, results), model


def _table(given: Any, filling: _native.Filling) -> _Found:
    found = filling.table(flat(given).shape[1] if is_table(given) else None)
    if "origins" in found:
        return _completed.table(given, found["origins"], found["results"], found.get("columns", {})), found["model"]
    return _completed.with_results(_outputs.frame(found["columns"]), found["results"]), found["model"]


def _elsewhere(wanted: Wanted, filling: _native.Filling) -> _Found:
    shape, results, stacks = filling.elsewhere(wanted.is_table_file)
    found = wanted.target(shape).label(results)
    for stack in dict.fromkeys(filter(None, stacks)):
        names = [column[0] for column, own in zip(results[0], stacks, strict=True) if own == stack]
        draws = found[names].to_array("draw").drop_vars("draw").assign_attrs(found[names[0]].attrs)
        found = found.drop_vars(names).assign({stack: draws})
    return found, filling.model()


@takes(Filling)
def fill(
    data: Data,
    *,
    client: Any = None,
    model: Model | Path | None = None,
    mask: Source | ArrayLike | None = None,
    draws: int = 0,
    save_model: Path | None = None,
    report: Path | None = None,
    at: Source | None = None,
    **options: Unpack[Filling],
) -> Any:
    """Fill the gaps in a grid or a table of stations.

    A grid gives a Dataset on the same coordinates, and a table gives a table with a row for every station and step.
    All that went in comes back. Beside the variable stand ``prediction``, ``sd``, ``sd_observed``, the 95% interval
    ``lower`` to ``upper``, the flags ``filled`` and ``suspect``, and each sample's ``residual``. A grid that Dask holds
    in chunks, or any grid with a Dask ``client``, is fitted on the workers and gives a lazy Dataset.

    ``model`` applies a fitted model instead of fitting one. ``mask`` says which cells to fill: a variable's name, an
    array, a file, "ocean" or "land". ``value`` may name several variables, which inform each other with ``joint``.
    ``at``, ``like`` or ``grid`` gives every step at other places. The other keywords are the flags of
    ``sphericov fill --help``.

    >>> import numpy as np, xarray as xr
    >>> lat, lon, time = np.arange(8.0), np.arange(10.0), np.arange("2024-01", "2024-02", dtype="datetime64[D]")
    >>> waves = np.sin(lon / 3 + np.arange(31)[:, None, None]) + lat[:, None] / 4
    >>> cloudy = xr.DataArray(waves, {"time": time, "lat": lat, "lon": lon}, name="sst").where(waves % 0.1 > 0.03)
    >>> int(fill(cloudy).sst.isnull().sum())
    0
    """
    call = Call({**options, "value": None, "values": options.get("value"), "like": None}, is_fill=True)
    work, wanted = job(call.options, draws=draws), Wanted.find(at, options.get("like"))
    named = (
        *(data if isinstance(data, list | tuple) else [data]),
        mask,
        model,
        at,
        wanted.cells,
        options.get("stations"),
    )
    paths: list[Any] = [own for own in named if is_path(own)]
    work.check_targets([own for own in (save_model, report) if own], paths)
    read = Given(data, model)
    parts, given, native = read.parts, read.only, read.model
    opened = work.open_fill(read.inputs, native, read.mask(mask, work), wanted.sources)
    if save_model or report:
        opened.check_one_model()
    kind = opened.kind()
    is_whole = is_labelled(given) and not options.get("all_steps")
    is_dataset = kind == "maps" or wanted.rows is None and (kind == "elsewhere" or all(map(is_labelled, parts)))
    if options.get("stack_draws") and not is_dataset:
        raise OptionError("stack_draws= needs results that are a Dataset, not a table")
    # What the results will need is asked for before the fit.
    require("fill", "xarray" if is_dataset else "pandas")
    if is_dataset and kind != "elsewhere" and not (kind == "maps" and is_whole):
        require("a fill of files or of several Datasets", "netCDF4")
    # Draws run through the record in order, and a joint fit reads all its variables, so neither is made in chunks.
    can_wait = (
        kind == "maps" and not draws and not opened.is_joint() and all(layer["along"] for layer in opened.layers())
    )
    has_client = client is not None
    if can_wait and (
        is_whole and (has_client or is_chunked(as_dataset(given))) or has_client and all(map(is_path, parts))
    ):
        with _workers.find(client, work.memory(), call) as workers:
            dataset = as_dataset(given) if is_whole else _joined.dataset(opened, parts, call, native)
            layers = _lazy.Layers(dataset, opened, call, native, workers)
            filling = opened.fit(layers)
            found, native = layers.filled(filling), filling.model()
    else:
        filling = opened.fit(None)
        if kind == "elsewhere":
            found, native = _elsewhere(wanted, filling)
        elif kind == "maps" and is_whole:
            found, native = _maps(given, filling)
        else:
            found, native = _through_file(filling) if is_dataset else _table(given, filling)
        native = filling.for_report(native) if report else native
    if save_model:
        native.save(save_model)
    if report:
        work.report(native, report)
    return found
