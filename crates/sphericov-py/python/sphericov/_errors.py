"""What can go wrong, beside Python's own OSError and MemoryError."""


class SphericovError(ValueError):
    """The base of the errors below."""


class OptionError(SphericovError):
    """A keyword that means nothing, or that does not suit the others, the model or the data."""


class DataError(SphericovError):
    """An input that cannot be read as samples. The message names the place and the cause."""


class FitError(SphericovError):
    """Samples that cannot carry what was asked, or a solve that did not converge."""
