"""Keywords in signatures, in jobs, and in messages that name the command's flags."""

import functools
import inspect
import re
from collections.abc import Callable, Mapping
from typing import Any, TypeVar, cast

from . import _native
from ._inputs import source
from ._listener import Listener, Recorder
from ._operator import Operator

_Function = TypeVar("_Function", bound=Callable[..., Any])

# A number, a quoted name, or one of the words that messages suggest.
_VALUE = r'-?\d[\d.e+,-]*(?<![.,])|"[^"]*"|dmy|latlon:\w+|(?<=pool )(?!for )\w+'


def _literal(text: str) -> str:
    return text if re.fullmatch(r'-?[\d.]+(e[+-]?\d+)?|".*"', text) else f'"{text}"'


def reworded(words: str) -> str:
    """A message with ``--date-order dmy`` as ``date_order="dmy"``."""
    words = words.replace("--no-predictor", "predictor=False")
    words = re.sub(
        r'--where (?:"([^"=]+)=([^"]*)"|([^\s=]+)=([^\s,;]*))',
        lambda found: f'where={{"{found[1] or found[3]}": {_literal(found[2] or found[4] or "")}}}',
        words,
    )
    return re.sub(
        rf"(?<![\w-])--([a-z][a-z-]*)(?:[ =]({_VALUE}))?",
        lambda flag: flag[1].replace("-", "_") + "=" + (_literal(flag[2]) if flag[2] else ""),
        words,
    )


def takes(group: type) -> Callable[[_Function], _Function]:
    """Spells out a function's ``**options`` in its signature, and refuses any others."""

    def decorate(function: _Function) -> _Function:
        signature = inspect.signature(function)
        own = [parameter for parameter in signature.parameters.values() if parameter.kind != parameter.VAR_KEYWORD]
        own += [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=kind.__forward_arg__)
            for name, kind in group.__annotations__.items()
        ]
        names = {parameter.name for parameter in own}

        @functools.wraps(function)
        def checked(*arguments: Any, **keywords: Any) -> Any:
            for name in keywords.keys() - names:
                raise TypeError(f"{function.__name__}() got an unexpected keyword argument {name!r}")
            return function(*arguments, **keywords)

        cast(Any, checked).__signature__ = signature.replace(parameters=own)
        return cast(_Function, checked)

    return decorate


def tabulated(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """With functions as operators, which need not pickle."""
    return {name: Operator(own) if "operator" in name and callable(own) else own for name, own in keywords.items()}


def job(keywords: Mapping[str, Any], recorder: Recorder | None = None, **named: Any) -> _native.Job:
    """The work of one call, with the keywords that it passes on and those that it names itself."""
    if keywords.get("stations") is not None:
        named["stations"] = source("stations", keywords["stations"])
    return _native.Job({**tabulated(keywords), **named}, recorder or Listener(keywords.get("quiet")))
