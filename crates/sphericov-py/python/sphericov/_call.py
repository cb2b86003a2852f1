"""The keywords of one call, in a form that a worker can start its own job from."""

from __future__ import annotations

import copy
import uuid
from collections.abc import Mapping
from typing import Any

from . import _native
from ._keywords import job, tabulated
from ._listener import Message, Recorder
from ._options import Reading


class Call:
    def __init__(
        self, options: Mapping[str, Any], is_fill: bool = False, predictor: bool = True, validate: bool = False
    ) -> None:
        self.options = tabulated(options)
        self.kind = (is_fill, predictor, validate)
        # By this its tasks learn that it was stopped.
        self.token = uuid.uuid4().hex

    def _with(self, options: dict[str, Any]) -> Call:
        other = copy.copy(self)
        other.options = options
        return other

    def updated(self, **keywords: Any) -> Call:
        return self._with({**self.options, **keywords})

    def beside(self, keywords: dict[str, Any]) -> Call:
        """With more keywords, which do not replace those that were given."""
        return self.updated(**{name: own for name, own in keywords.items() if self.options.get(name) is None})

    def for_reading(self) -> Call:
        kept = {*Reading.__annotations__, "placeholder"}
        return self._with({name: own for name, own in self.options.items() if name in kept})

    def within(self, threads: int, memory: int) -> Call:
        return self.updated(threads=threads, memory=memory)

    def job(self, messages: list[Message] | None = None) -> _native.Job:
        """A job that adds its notes and warnings to a list, instead of showing them."""
        return job(self.options, Recorder([] if messages is None else messages, self.token))

    def steps(self, messages: list[Message] | None = None) -> _native.Steps:
        return _native.Steps(self.job(messages), *self.kind)
