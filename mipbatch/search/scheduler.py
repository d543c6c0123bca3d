"""Shares the workers among engines, in proportion to each engine's weight."""

import heapq
import itertools
import threading
import weakref
from collections.abc import Callable
from contextlib import suppress

from mipbatch.core.budget import Budget
from mipbatch.core.errors import StoppedError
from mipbatch.jit.kernels import compiling_for
from mipbatch.search.part import Engine, Part


class Scheduler:
    """One lock guards all that the workers share here. An engine is in one worker's hands at a time."""

    def __init__(self, budget: Budget) -> None:
        self._budget = budget
        self._waiting: list[tuple[float, int, float, Part, Engine]] = []
        self._arrivals = itertools.count()
        self._running = 0
        self._now = 0.0  # weighted effort of the engine last started
        self._changed = threading.Condition()
        self._failures: list[BaseException] = []
        self._parts: weakref.WeakSet[Part] = weakref.WeakSet()

    def spawn(self, part: Part, engine: Engine, weight: float) -> None:
        with self._changed:
            self._parts.add(part)
            self._enqueue(self._now, weight * part.share, part, engine)

    def _enqueue(self, effort: float, weight: float, part: Part, engine: Engine) -> None:
        with self._changed:
            heapq.heappush(self._waiting, (effort, next(self._arrivals), weight, part, engine))
            self._changed.notify()

    def run(self, after_slice: Callable[[], object]) -> None:
        """Until no engine is left or the budget is over."""
        helpers = [
            threading.Thread(target=self._work, args=(after_slice,), name="mipbatch-search")
            for _ in range(self._budget.options.workers - 1)
        ]
        for thread in helpers:
            thread.start()
        self._work(after_slice)
        for thread in helpers:
            thread.join()
        if self._failures:
            raise self._failures[0]

    def release(self) -> None:
        """Free the engines' memory, once the answer has been taken."""
        with self._changed:
            self._waiting.clear()
            for part in self._parts:
                part.forget()

    def _work(self, after_slice: Callable[[], object]) -> None:
        budget = self._budget
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._waiting or not self._running)
                if not self._waiting or budget.over():
                    self._changed.notify_all()
                    return
                self._now, _, weight, part, engine = heapq.heappop(self._waiting)
                effort = self._now
                self._running += 1
            try:
                with compiling_for(budget, part.halted), suppress(StoppedError):
                    began = budget.elapsed()
                    if not part.halted() and (work := next(engine, None)) is not None:
                        budget.spend(work)
                        spent = work if budget.repeatable else budget.elapsed() - began
                        self._enqueue(effort + spent / weight, weight, part, engine)
                after_slice()
            except BaseException as error:
                self._failures.append(error)
                budget.stop()
            finally:
                with self._changed:
                    self._running -= 1
                    self._changed.notify_all()
