"""Progress, notes and warnings, as Python users expect them."""

import sys
import time
import warnings
from pathlib import Path
from typing import TypeAlias


class SphericovWarning(UserWarning):
    """A reason to doubt the data or the results."""


def _caller() -> int:
    """The stack level of the nearest frame outside this package."""
    level, frame = 1, sys._getframe(1)
    while frame.f_back and Path(frame.f_code.co_filename).parent == Path(__file__).parent:
        level, frame = level + 1, frame.f_back
    return level


class Listener:
    """Shows progress on one line, which terminals and notebooks both redraw. By default it is quiet anywhere else."""

    def __init__(self, quiet: bool | None) -> None:
        is_watched = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
        self.quiet = not is_watched if quiet is None else quiet
        self.start = time.monotonic()
        self.width = 0

    def __call__(self, kind: str, words: str, fraction: float) -> None:
        elapsed = time.monotonic() - self.start
        if kind == "progress":
            if not self.quiet and elapsed > 0.5:
                line = f"{elapsed:4.0f}s [{'=' * round(24 * fraction):<24}] {words}"
                print("\r" + line.ljust(self.width), end="", file=sys.stderr, flush=True)
                self.width = len(line)
            return
        if self.width:
            print("\r" + " " * self.width + "\r", end="", file=sys.stderr, flush=True)
            self.width = 0
        if kind == "warning":
            warnings.warn(words, SphericovWarning, stacklevel=_caller())
        elif kind == "note" and not self.quiet:
            print(words, file=sys.stderr)


Message: TypeAlias = tuple[str, str]


# The calls that were stopped while this process may have had tasks of theirs.
_stopped: set[str] = set()


def stop(token: str) -> None:
    _stopped.add(token)


class Recorder:
    """Keeps the notes and warnings of a job on a worker, for the caller to show, and ends it if the call is stopped."""

    def __init__(self, messages: list[Message], token: str) -> None:
        self.messages, self.token = messages, token

    def __call__(self, kind: str, words: str, fraction: float) -> None:
        if self.token in _stopped:
            raise InterruptedError("the call was stopped")
        if kind in ("note", "warning"):
            self.messages.append((kind, words))
