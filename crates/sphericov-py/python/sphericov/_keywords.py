"""Keywords as the command's flags, which are parsed in one place, and flags in messages as keywords."""

import re
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from . import _native
from ._listener import Listener, Recorder
from ._operator import Operator

RESOURCES = {"threads", "memory", "quiet"}
READING = RESOURCES | set(
    "lat lon angles encoding value replicate time period steps_per_year level missing date_order decimal covariates "
    "error where pool keep_duplicates keep_flagged units time_units serial_dates".split()
)
TUNING = set(
    "lags deseasonalize no_seasons harmonics transform trend estimator operator mean_operator penalty mean_penalty "
    "centering solver tolerance folds hold_out bounds circular".split()
)
FITTING = READING | TUNING | {"seed", "keep_outliers"}
FILLING = FITTING | {"fill_with"}
PLACES = READING | {"grid", "region"}


def reworded(words: str) -> str:
    """A message with ``--date-order dmy`` as ``date_order=dmy``."""
    words = words.replace("--no-predictor", "predictor=False").replace("--like", "--at")
    words = re.sub(r"--where (\S+?)=([^\s,;]*)", r"where={'\1': \2}", words)
    return re.sub(r"(?<![\w-])--([a-z][a-z-]*)( <[^>]*>)?", lambda flag: flag[1].replace("-", "_") + "=", words)


def flags(keywords: Mapping[str, Any]) -> list[str]:
    found = []
    for name, value in keywords.items():
        flag = "--" + name.replace("_", "-")
        if value is None or isinstance(value, bool | np.bool_):
            found += [flag] if value else []
        elif isinstance(value, Mapping):
            found += [f"{flag}={key}={own}" for key, own in value.items()]
        elif name == "where" and not isinstance(value, str):
            found += [f"{flag}={condition}" for condition in value]
        elif isinstance(value, Collection) and not isinstance(value, str):
            found += [f"{flag}={','.join(map(str, value))}"] if len(value) else []
        else:
            found.append(f"{flag}={value}")
    return found


def check(function: str, keywords: Mapping[str, Any], known: Collection[str]) -> None:
    for name in keywords:
        if name not in known:
            raise TypeError(f"{function}() got an unexpected keyword argument {name!r}")


def job(
    function: str, keywords: Mapping[str, Any], known: Collection[str], recorder: Recorder | None = None, **named: Any
) -> _native.Job:
    """The work of one call, with the keywords that it passes on and those that it names itself."""
    check(function, keywords, known)
    rest = {**keywords, **named}
    if rest.get("deseasonalize") is not None and not rest["deseasonalize"]:
        rest["no_seasons"] = True
    operators = []
    for name in ("operator", "mean_operator"):
        own = rest.pop(name) if callable(rest.get(name)) or isinstance(rest.get(name), Operator) else None
        operators.append(Operator(own) if callable(own) else own)
    if isinstance(rest.get("memory"), int | float):
        rest["memory"] = f"{int(rest['memory'])}b"
    listener = Listener(rest.pop("quiet", None))
    return _native.Job(flags(rest), operators, recorder or listener)
