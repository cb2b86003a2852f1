"""The passes of a fit, as tasks on the partitions that workers hold."""

from __future__ import annotations

import sys

from . import _native
from ._workers import Handle, Workers

# The sums that one task merges.
_FAN_IN = 8
# A pass goes with every task, unless that would add up to more bytes than this.
_INLINE_BYTES = 2_000_000
# A pass makes several times the bytes of a partition's samples, so joined ones are kept to this share of a task's.
_JOINED_SHARE = 0.1


class Partitions:
    """What the native fit calls, as the trait ``Partitions`` of the Rust crate."""

    def __init__(self, workers: Workers, handles: list[Handle]) -> None:
        self.workers = workers
        self.handles = workers.keep(handles, are_small=len(handles) <= workers.slots)
        measures = workers.gather([workers.submit(_native.measure, handle) for handle in self.handles])
        self.counts = [sum(measure[k] for measure in measures) for k in (0, 1)]
        self.sizes = [measure[2] for measure in measures]
        # Threads that would otherwise be idle.
        self.threads = max(min(workers.slots // len(handles), workers.threads), 1)

    def _sent(self, parcel: _native.Parcel) -> Handle:
        return parcel if sys.getsizeof(parcel) * len(self.handles) <= _INLINE_BYTES else self.workers.share(parcel)

    def _branches(self, handles: list[Handle], question: Handle) -> list[Handle]:
        """A few tasks whose sums are those of these partitions. The tree is fixed, and so then is the rounding."""
        if len(handles) <= _FAN_IN:
            return [self.workers.submit(_native.sums, handle, question, self.threads) for handle in handles]
        width = -(-len(handles) // _FAN_IN)
        groups = (handles[start : start + width] for start in range(0, len(handles), width))
        return [self.workers.submit(_native.merge, self._branches(group, question), urgent=True) for group in groups]

    def sum(self, question: _native.Parcel) -> _native.Parcel:
        return _native.merge(self.workers.gather(self._branches(self.handles, self._sent(question))))

    def updated(self, update: _native.Parcel) -> Partitions:
        sent = self._sent(update)
        handles = [self.workers.submit(_native.updated, handle, sent, self.threads) for handle in self.handles]
        return Partitions(self.workers, handles)._joined()

    def _joined(self) -> Partitions:
        """As few partitions as fill the slots, since those that share places repeat each other's work."""
        workers, total = self.workers, sum(self.sizes)
        rounds = -(-total // max(int(_JOINED_SHARE * workers.per_slot) * workers.slots, 1))
        count = max(rounds, 1) * workers.slots
        if 2 * count > len(self.handles):
            return self
        groups: list[list[Handle]] = [[] for _ in range(count)]
        before = 0
        for handle, size in zip(self.handles, self.sizes, strict=True):
            groups[before * count // (total + 1)].append(handle)
            before += size
        caching = count == workers.slots
        joined = [workers.submit(_native.join, group, caching, slot=slot) for slot, group in enumerate(groups) if group]
        return Partitions(workers, joined)
