"""A fit on workers: read, choose the settings on a subsample, make the passes, and fit the predictor."""

from __future__ import annotations

from operator import getitem
from typing import Any

from . import _native
from ._call import Call
from ._inputs import Data
from ._listener import Listener, Message
from ._passes import Partitions
from ._pieces import Pieces
from ._workers import Handle, Workers


def _step(call: Call, name: str, taken: list[Any], agreement: Any, *arguments: Any) -> tuple[Any, list[Message]]:
    """One of the native steps on some rows, with what it had to say."""
    messages: list[Message] = []
    return getattr(call.steps(messages), name)((taken, agreement), *arguments), messages


def _partition(call: Call, taken: list[Any], agreement: Any, *arguments: Any) -> _native.Parcel:
    return call.steps().partition((taken, agreement), *arguments)


class _Fit:
    def __init__(self, data: Data, call: Call, steps: _native.Steps, workers: Workers, listener: Listener) -> None:
        self.call, self.steps, self.workers, self.listener = call, steps, workers, listener
        listener("progress", "reading on the workers", 0.0)
        self.pieces = Pieces(data, call, workers)
        # A worker full of rows stays at 70% of its limit and is ended at 95%, so a partition gets half a task's share.
        self.plan = steps.plan(self.pieces.outlines, [workers.slots, workers.per_slot // 2, workers.per_worker])
        self.agreement = workers.share(self.plan.agreement())

    def on_one_worker(self, name: str, taken: list[Handle], *arguments: Any) -> Handle:
        call = self.call.within(self.workers.threads, self.workers.per_worker)
        return self.workers.submit(_step, call, name, taken, self.agreement, *arguments, urgent=True)

    def result(self, stage: str, handle: Handle) -> Any:
        self.listener("progress", stage, 0.0)
        found, messages = self.workers.gather([handle])[0]
        for kind, words in messages:
            self.listener(kind, words, 0.0)
        return found

    def take(self, cut: _native._Cut) -> list[Handle]:
        return self.pieces.take(cut, self.agreement)

    def whole(self) -> Any:
        return self.result("fitting on one worker", self.on_one_worker("fit_whole", self.take(self.plan.everything())))

    def partitions(self, pilot: Handle) -> list[Handle]:
        cuts = self.plan.partitions()
        call = self.call.for_reading().within(1, self.workers.per_slot)
        # With a thread of its own, a partition keeps its tables between passes. Many follow their rows instead.
        is_few = len(cuts) <= self.workers.slots
        return [
            self.workers.submit(
                _partition,
                call,
                self.take(cut),
                self.agreement,
                pilot,
                own,
                is_few,
                slot=slot if is_few else None,
                urgent=True,
            )
            for slot, (own, cut) in enumerate(cuts)
        ]

    def by_passes(self) -> Any:
        plan, workers = self.plan, self.workers
        choosing = chosen = pilot = None
        if cut := plan.choosing_sample():
            (choosing,) = workers.keep([self.on_one_worker("pilot", self.take(cut))], are_small=True)
            chosen = workers.submit(getitem, choosing, 0)
        handles = self.partitions(chosen if plan.needs_preparation() else None)
        _, predictor, validate = self.call.kind
        subsample = workers.keep(self.take(plan.predictor_sample()), are_small=False) if predictor or validate else None
        if choosing is not None:
            pilot = self.result("choosing the settings on a subsample", choosing)
        self.listener("progress", "putting each field's samples together", 0.0)
        partitions = Partitions(workers, handles)
        if not plan.suits_one_worker():
            del self.pieces
        # Where no low rank meets the tolerance, the exact solver may, if one worker can hold the record.
        estimate = self.steps.fit_partitions(
            partitions, pilot, plan.agreement(), partitions.counts, plan.suits_one_worker()
        )
        del partitions, handles
        if estimate is None:
            return self.whole()
        if subsample is None:
            return self.steps.complete(None, estimate, pilot)
        return self.result("fitting the predictor", self.on_one_worker("complete", subsample, estimate, chosen))


def fit(data: Data, call: Call, work: _native.Job, workers: Workers) -> _native.Model:
    listener = Listener(call.options.get("quiet"))
    try:
        job = _Fit(data, call, _native.Steps(work, *call.kind), workers, listener)
        model: _native.Model = job.whole() if job.plan.is_for_one_worker() else job.by_passes()
    finally:
        listener("done", "", 1.0)
    return model
