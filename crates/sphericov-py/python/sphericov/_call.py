"""The keywords of one call, in a form that a worker can start its own job from."""

from __future__ import annotations

from typing import Any

from . import _native
from ._keywords import FILLING, READING, job
from ._listener import Message, Recorder
from ._operator import Operator


class Call:
    def __init__(
        self, options: dict[str, Any], is_fill: bool = False, predictor: bool = True, validate: bool = False
    ) -> None:
        # A function is tabulated once, and need not pickle.
        self.options: dict[str, Any] = {name: Operator(own) if callable(own) else own for name, own in options.items()}
        self.kind = (is_fill, predictor, validate)

    def beside(self, keywords: dict[str, Any]) -> Call:
        """With more keywords, which do not replace those that were given."""
        return Call({**keywords, **{name: own for name, own in self.options.items() if own is not None}}, *self.kind)

    def for_reading(self) -> Call:
        return Call({name: own for name, own in self.options.items() if name in READING | {"fill_with"}}, *self.kind)

    def within(self, threads: int, memory: int) -> Call:
        return Call({**self.options, "threads": threads, "memory": memory}, *self.kind)

    def job(self, messages: list[Message] | None = None) -> _native.Job:
        """A job that adds its notes and warnings to a list, instead of showing them."""
        return job("fit", self.options, FILLING, Recorder([] if messages is None else messages))

    def steps(self, messages: list[Message] | None = None) -> _native.Steps:
        return _native.Steps(self.job(messages), *self.kind)
