"""Fitting, validating, loading and simulating."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from . import _distributed, _native, _outputs, _workers
from ._call import Call
from ._errors import OptionError
from ._inputs import Data, Path, sources
from ._keywords import job, tabulated, takes
from ._model import Model
from ._optional import require
from ._options import Fitting, Resources, Simulating
from ._pieces import is_lazy

if TYPE_CHECKING:
    import pandas as pd
    from typing_extensions import Unpack


def _of_variables(options: Fitting) -> _native.Job:
    return job({**options, "value": None, "values": options.get("value")})


@takes(Fitting)
def fit(
    data: Data, *, client: Any = None, predictor: bool = True, validate: bool = False, **options: Unpack[Fitting]
) -> Model:
    """Fit the mean, the covariance and a predictor.

    The keywords are the flags of ``sphericov fit --help``. The most used are ``value``, ``period``, ``lags``,
    ``deseasonalize``, ``covariates``, ``error``, ``transform`` and ``where={"name": value}``. With ``operator`` or
    ``penalty`` given, the covariance is the paper's estimator. ``validate=True`` adds held-out scores to the report.
    ``value=[...]`` with ``joint=True`` fits several variables in one model.

    With a Dask ``client``, its workers read the data and make the passes. Data that Dask holds, as a DataFrame or in
    chunks, are fitted that way on the default scheduler too, and never loaded whole.

    >>> fit(simulate(), operator="matern:nu=2.5,scale=0.4", penalty=0.1, predictor=False).info["estimator"]
    'paper'
    """
    if options.get("joint") and client is not None:
        raise OptionError("joint= is fitted on one machine, and takes no client=")
    if options.get("joint") or client is None and not is_lazy(data):
        return Model(_of_variables(options).fit(sources("data", data), predictor, validate))
    work = job(options)
    call = Call(options, predictor=predictor, validate=validate)
    with _workers.find(client, work.memory(), call) as workers:
        return Model(_distributed.fit(data, call, work, workers))


@takes(Fitting)
def validate(data: Data, **options: Unpack[Fitting]) -> pd.DataFrame:
    """Score predictions of held-out places, stretches and fields, beside isotropic kriging and the mean alone.

    The keywords are those of ``fit``. With ``joint``, a first column names the ``variable``, and each is also predicted
    ``without the others``.

    >>> list(validate(simulate()))
    ['held_out', 'method', 'samples', 'rmse', 'log_score', 'coverage']
    """
    require("validate", "pandas")
    import pandas as pd

    columns = ["variable", "held_out", "method", "samples", "rmse", "log_score", "coverage"]
    scores = pd.DataFrame(_of_variables(options).validate(sources("data", data)), columns=columns)
    return scores if options.get("joint") else scores.drop(columns="variable")


def load(path: Path) -> Model:
    """Open a model file, from Python or from the command."""
    return Model(_native.Model.open(path))


def spectrum(model: Model | Path, count: int = 5, **options: Any) -> pd.DataFrame:
    """``Model.spectrum`` of a model or of its file."""
    return (model if isinstance(model, Model) else load(model)).spectrum(count, **options)


@takes(Simulating)
def simulate(
    fields: int = 64, samples: int | tuple[int, int] | str = 12, **options: Unpack[Simulating]
) -> pd.DataFrame:
    """Samples of random fields whose moments are known. The keywords are the flags of ``sphericov simulate --help``.

    >>> simulate(fields=3, samples=5, ar=0.7).shape
    (15, 4)
    """
    work = job({name: own for name, own in options.items() if name in Resources.__annotations__})
    return _outputs.table(work.simulate({**tabulated(options), "fields": fields, "samples": samples}))
