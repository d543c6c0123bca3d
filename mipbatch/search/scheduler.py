"""Shares the workers among engines, in proportion to each engine's weight."""

import heapq
import itertools
import threading
from collections.abc import Callable

from mipbatch.core.budget import Budget
from mipbatch.core.native import run_stoppable
from mipbatch.search.part import Engine, Part


class Scheduler:
    def __init__(self, budget: Budget) -> None:
        self._budget = budget
        self._waiting: list[tuple[float, int, float, Part, Engine]] = []
        self._arrivals = itertools.count()
        self._running = 0
        self._now = 0.0  # weighted effort of the engine last started
        self._changed = threading.Condition()
        self._failures: list[BaseException] = []

    def spawn(self, part: Part, engine: Engine, weight: float) -> None:
        self._enqueue(self._now, weight * part.share, part, engine)

    def _enqueue(self, effort: float, weight: float, part: Part, engine: Engine) -> None:
        with self._changed:
            heapq.heappush(self._waiting, (effort, next(self._arrivals), weight, part, engine))
            self._changed.notify()

    def run(self, after_slice: Callable[[], object], watch: Callable[[], object]) -> None:
        """Until no engine is left or the budget is over. `watch` is called often, in the caller's thread."""

        def work_together() -> None:
            helpers = [
                threading.Thread(target=self._work, args=(after_slice,), name="mipbatch-search")
                for _ in range(self._budget.options.workers - 1)
            ]
            for thread in helpers:
                thread.start()
            self._work(after_slice)
            for thread in helpers:
                thread.join()

        run_stoppable(work_together, self._budget, watch=watch)
        if self._failures:
            raise self._failures[0]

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
                began = budget.elapsed()
                if not part.halted() and (work := next(engine, None)) is not None:
                    budget.work += work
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
