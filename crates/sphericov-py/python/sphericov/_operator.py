"""Operators of one's own."""

import math
from collections.abc import Callable

# Beyond this degree, a few hundred metres on the Earth, the coefficients go on as a power.
_DEGREES = 2**17


class Operator:
    """A spherical operator, from its coefficient D as a function of the degree.

    ``order`` is the power p with which D grows, which must exceed 1; by default it is measured. ``fit`` also takes the
    bare function.

    >>> Operator(lambda degree: (1 + degree * (degree + 1) / 25) ** 1.5, name="mine").order
    3.0
    """

    def __init__(self, function: Callable[[int], float], *, order: float | None = None, name: str = "custom") -> None:
        self.name = name
        self.coefficients = [float(function(degree)) for degree in range(_DEGREES + 1)]
        if order is None:
            middle, last = self.coefficients[_DEGREES // 2], self.coefficients[-1]
            if not (middle * last > 0 and math.isfinite(last)):
                raise ValueError("operator: the coefficients must grow as a power of the degree")
            order = round(math.log(last / middle) / math.log((_DEGREES + 0.5) / (_DEGREES // 2 + 0.5)), 4)
        self.order = order

    def __repr__(self) -> str:
        return f"<sphericov.Operator {self.name!r} of order {self.order}>"
