"""Fitting, validating, loading and simulating."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from . import _distributed, _native, _outputs, _workers
from ._call import Call
from ._inputs import Data, Path, sources
from ._keywords import FITTING, RESOURCES, check, flags, job
from ._model import Model
from ._pieces import is_lazy

if TYPE_CHECKING:
    import pandas as pd

_SIMULATING = set(
    "kind operator truncation sources mean gradient ar ma drift noise heavy_tails concentration seed".split()
)


def fit(data: Data, *, client: Any = None, predictor: bool = True, validate: bool = False, **options: Any) -> Model:
    """Fit the mean, the covariance and a predictor.

    The keywords are the flags of ``sphericov fit --help``. The most used are ``value``, ``period``, ``lags``,
    ``deseasonalize``, ``covariates``, ``error``, ``transform`` and ``where={"name": value}``. With ``operator`` or
    ``penalty`` given, the covariance is the paper's estimator. ``validate=True`` adds held-out scores to the report.

    With a Dask ``client``, its workers read the data and make the passes. Data that Dask holds, as a DataFrame or in
    chunks, are fitted that way on the default scheduler too, and never loaded whole.

    >>> fit(simulate(), operator="matern:nu=2.5,scale=0.4", penalty=0.1, predictor=False).info["estimator"]
    'paper'
    """
    work = job("fit", options, FITTING)
    if client is None and not is_lazy(data):
        return Model(work.fit(sources("data", data), predictor, validate))
    with _workers.find(client, work.memory(), options) as workers:
        return Model(_distributed.fit(data, Call(options, predictor=predictor, validate=validate), work, workers))


def validate(data: Data, **options: Any) -> pd.DataFrame:
    """Score predictions of held-out places, stretches and fields, beside isotropic kriging and the mean alone.

    The keywords are those of ``fit``.

    >>> list(validate(simulate()))
    ['held_out', 'method', 'samples', 'rmse', 'log_score', 'coverage']
    """
    import pandas as pd

    scores = job("validate", options, FITTING).validate(sources("data", data))
    return pd.DataFrame(scores, columns=["held_out", "method", "samples", "rmse", "log_score", "coverage"])


def load(path: Path) -> Model:
    """Open a model file, from Python or from the command."""
    return Model(_native.Model.open(path))


def simulate(fields: int = 64, samples: int | tuple[int, int] | str = 12, **options: Any) -> pd.DataFrame:
    """Samples of random fields whose moments are known. The keywords are the flags of ``sphericov simulate --help``.

    >>> simulate(fields=3, samples=5, ar=0.7).shape
    (15, 4)
    """
    check("simulate", options, _SIMULATING | RESOURCES)
    shared = {
        name: value
        for name, value in options.items()
        if name in RESOURCES or name == "operator" and not isinstance(value, str)
    }
    own = {name: value for name, value in options.items() if name not in shared}
    counts = "..".join(map(str, samples)) if isinstance(samples, tuple | list) else samples
    return _outputs.table(job("simulate", shared, shared).simulate(flags({"fields": fields, "samples": counts, **own})))
