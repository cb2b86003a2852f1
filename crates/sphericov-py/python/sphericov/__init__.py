"""Fill gaps, and learn the mean, covariance and modes of fields on the sphere from sparse, noisy samples.

Data are xarray objects, pandas tables or paths. Keywords are the flags of the ``sphericov`` command, with underscores
for hyphens, and none is required.

>>> import sphericov
>>> model = sphericov.fit(sphericov.simulate(), predictor=False)
>>> list(model.evaluate(grid="latlon:30").data_vars)
['mean', 'variance']
"""

from ._average import average
from ._errors import DataError, FitError, OptionError, SphericovError
from ._fill import fill
from ._functions import fit, load, simulate, spectrum, validate
from ._listener import SphericovWarning
from ._model import Model
from ._native import __version__
from ._operator import Operator

__all__ = [
    "DataError",
    "FitError",
    "Model",
    "Operator",
    "OptionError",
    "SphericovError",
    "SphericovWarning",
    "__version__",
    "average",
    "fill",
    "fit",
    "load",
    "simulate",
    "spectrum",
    "validate",
]
