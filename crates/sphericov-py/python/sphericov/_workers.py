"""Where tasks run: on a client's cluster, or on Dask's default scheduler."""

from __future__ import annotations

import os
import pickle
import tempfile
import uuid
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, TypeAlias

from ._call import Call
from ._listener import stop
from ._optional import require

# A future, or a delayed object.
Handle: TypeAlias = Any

# The share of a worker's limit that its tasks use. Python itself and the results that Dask holds take the rest.
_TASK_SHARE = 0.4
# With no cluster, the bytes for each task that runs beside others, and for one that runs alone.
_LOCAL_BYTES = (250_000_000, 1_000_000_000)


class Workers:
    """``slots`` tasks run at once, each with ``per_slot`` bytes. A task that has a worker to itself gets ``threads``
    threads and ``per_worker`` bytes."""

    slots: int
    threads: int
    per_slot: int
    per_worker: int

    def submit(
        self, function: Callable[..., Any], *arguments: Any, slot: int | None = None, urgent: bool = False
    ) -> Handle:
        """A task whose arguments may be handles, or lists of them. Different slots prefer different threads."""
        raise NotImplementedError

    def share(self, value: Any) -> Handle:
        """A value that many tasks need, sent to each worker once."""
        return self.submit(_same, value, urgent=True)

    def start(self, tasks: Sequence[Any]) -> list[Handle]:
        """Delayed objects, computed once for several later uses."""
        raise NotImplementedError

    def keep(self, handles: Sequence[Handle], are_small: bool) -> list[Handle]:
        """Handles, likewise."""
        raise NotImplementedError

    def gather(self, handles: Sequence[Handle]) -> list[Any]:
        raise NotImplementedError


def _same(value: Any) -> Any:
    return value


def _describe_worker() -> tuple[int, int]:
    from distributed import get_worker

    worker = get_worker()
    return worker.state.nthreads, worker.memory_manager.memory_limit or 0


class Cluster(Workers):
    """Every result has a task that makes it and nothing is scattered, so Dask can redo what a lost worker held."""

    def __init__(self, client: Any, memory: int, is_given: bool) -> None:
        self.client = client
        # A task wakes a cluster that scales on demand.
        self.threads, limit = client.submit(_describe_worker, pure=False).result()
        self.addresses = [address for address, threads in sorted(client.nthreads().items()) for _ in range(threads)]
        self.slots = max(len(self.addresses), 1)
        self.per_worker = int(_TASK_SHARE * limit) if limit else memory * self.threads // self.slots
        self.per_worker = min(self.per_worker, memory) if is_given else self.per_worker
        self.per_slot = self.per_worker // self.threads

    def submit(
        self, function: Callable[..., Any], *arguments: Any, slot: int | None = None, urgent: bool = False
    ) -> Handle:
        where = {}
        if slot is not None and self.addresses:
            where = {"workers": [self.addresses[slot % len(self.addresses)]], "allow_other_workers": True}
        return self.client.submit(function, *arguments, pure=False, priority=int(urgent), **where)

    def start(self, tasks: Sequence[Any]) -> list[Handle]:
        return list(self.client.compute(list(tasks)))

    def keep(self, handles: Sequence[Handle], are_small: bool) -> list[Handle]:
        return list(handles)

    def gather(self, handles: Sequence[Handle]) -> list[Any]:
        return list(self.client.gather(list(handles)))


def _store(value: Any, path: str) -> str:
    with open(path, "wb") as file:
        pickle.dump(value, file, pickle.HIGHEST_PROTOCOL)
    return path


def _load(path: str) -> Any:
    with open(path, "rb") as file:
        return pickle.load(file)


class Local(Workers):
    """The default scheduler holds whatever it keeps in memory, so large results wait in a temporary folder."""

    def __init__(self, folder: str, memory: int, threads: int | None) -> None:
        import dask
        from dask.system import CPU_COUNT

        self.folder = folder
        self.slots = self.threads = threads or dask.config.get("num_workers", None) or CPU_COUNT
        self.per_slot = min(memory // (2 * self.slots), _LOCAL_BYTES[0])
        self.per_worker = min(memory, _LOCAL_BYTES[1])

    def submit(
        self, function: Callable[..., Any], *arguments: Any, slot: int | None = None, urgent: bool = False
    ) -> Handle:
        import dask

        return dask.delayed(function)(*arguments)

    def start(self, tasks: Sequence[Any]) -> list[Handle]:
        return self.keep(tasks, are_small=False)

    def keep(self, handles: Sequence[Handle], are_small: bool) -> list[Handle]:
        if are_small:
            return [self.share(value) for value in self.gather(handles)]
        stored = [self.submit(_store, handle, os.path.join(self.folder, uuid.uuid4().hex)) for handle in handles]
        return [self.submit(_load, path) for path in self.gather(stored)]

    def gather(self, handles: Sequence[Handle]) -> list[Any]:
        import dask

        return list(dask.compute(*handles, num_workers=self.slots))


def _default_client() -> Any:
    import dask.base

    owner = getattr(dask.base.get_scheduler(), "__self__", None)
    return owner if hasattr(owner, "submit") and hasattr(owner, "nthreads") else None


@contextmanager
def find(client: Any, memory: int, call: Call) -> Iterator[Workers]:
    """The workers of a client, or of the default scheduler, for a job that may use so many bytes."""
    require("client=", "dask")
    import dask

    if client is not None and not hasattr(client, "nthreads"):
        raise TypeError(f"client must be a distributed.Client, not a {type(client).__name__}")
    client = client or _default_client()
    try:
        if client:
            with warnings.catch_warnings():
                # Scattering, which Dask would advise, could not be redone after the loss of a worker.
                warnings.filterwarnings("ignore", "Sending large graph")
                yield Cluster(client, memory, call.options.get("memory") is not None)
        else:
            place = dask.config.get("temporary_directory", None)
            with tempfile.TemporaryDirectory(prefix="sphericov-", dir=place, ignore_cleanup_errors=True) as folder:
                yield Local(folder, memory, call.options.get("threads"))
    except BaseException:
        # Dask cannot stop a task that has begun.
        stop(call.token)
        if client:
            with suppress(Exception):
                client.run(stop, call.token, wait=False)
        raise
