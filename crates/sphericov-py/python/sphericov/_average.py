"""Averages over regions and over time."""

from __future__ import annotations

import json
from typing import TYPE_CHECKING, Any

from . import _outputs
from ._data import Given
from ._errors import OptionError
from ._inputs import Data, Path, Source, is_labelled, is_path
from ._keywords import job, takes
from ._model import Model
from ._options import Averaging
from ._outputs import Wanted

if TYPE_CHECKING:
    from numpy.typing import ArrayLike
    from typing_extensions import Unpack


def _polygons(polygons: Any) -> tuple[Any, str | None]:
    """A path, or else GeoJSON."""
    if polygons is None or is_path(polygons):
        return polygons, None
    try:
        return None, json.dumps(getattr(polygons, "__geo_interface__", polygons), default=lambda own: own.tolist())
    except (AttributeError, TypeError) as error:
        raise OptionError("polygons= takes a path, a dict of GeoJSON, or an object with __geo_interface__") from error


@takes(Averaging)
def average(
    data: Data,
    *,
    model: Model | Path | None = None,
    mask: Source | ArrayLike | None = None,
    polygons: Any = None,
    at: Source | None = None,
    **options: Unpack[Averaging],
) -> Any:
    """The mean over regions or over time, as ``prediction``, ``sd`` and the 95% interval ``lower`` to ``upper``.

    A region is a box ``region=(south, north, west, east)``, a ``mask``, or each feature of some GeoJSON ``polygons``.
    The result is a table with a row for each step and region, or for each period with ``every="year"`` and the like.
    ``over="time"`` gives a map, and ``over="both"`` one row for each region. The other keywords are the flags of
    ``sphericov average --help``.

    >>> import sphericov
    >>> list(average(sphericov.simulate(fields=12, ar=0.5), region=(-30, 30, 120, -80)))
    ['time', 'prediction', 'sd', 'lower', 'upper']
    """
    work = job({**options, "value": None, "values": options.get("value"), "like": None})
    read, wanted = Given(data, model), Wanted.find(at, options.get("like"))
    places = wanted.sources, wanted.is_table_file
    results, shape = work.average((read.inputs, read.model), read.mask(mask, work), places, _polygons(polygons))
    if shape is None:
        return _outputs.table(results)
    if shape["layout"] and wanted.cells is None:
        wanted = Wanted(None, next(own for own in read.parts if is_labelled(own) or is_path(own)))
    return wanted.target(shape).label(results)
