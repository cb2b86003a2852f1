"""The C allocator in a Dask worker.

Dask starts its workers with glibc's trim threshold set, so that they give memory back. As a side effect, glibc then
maps every block over 128 kB afresh, and a third of a fill's time goes on page faults.
"""

from __future__ import annotations

import ctypes
import multiprocessing
import os
import platform
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_M_MMAP_THRESHOLD = -3
_USUAL_BYTES = 128 * 1024
# Above the matrices of one kriging system.
_REUSED_BYTES = 1_000_000

_lock = threading.Lock()
_users = 0


def _count(change: int) -> None:
    global _users
    is_worker = multiprocessing.parent_process() is not None and "MALLOC_TRIM_THRESHOLD_" in os.environ
    if is_worker and "MALLOC_MMAP_THRESHOLD_" not in os.environ and platform.libc_ver()[0] == "glibc":
        with _lock:
            _users += change
            ctypes.CDLL(None).mallopt(_M_MMAP_THRESHOLD, _REUSED_BYTES if _users else _USUAL_BYTES)


@contextmanager
def reused_blocks() -> Iterator[None]:
    """Let a worker keep middling blocks on its heap for a while. Samples kept so could not be freed by spilling."""
    _count(1)
    try:
        yield
    finally:
        _count(-1)
