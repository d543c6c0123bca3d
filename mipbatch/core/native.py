"""Running a third-party solver within a budget, and reading its bound safely."""

import math
import threading
import time
from collections.abc import Callable

from mipbatch.core.budget import Budget

_GRACE_SECONDS = 0.3


def run_stoppable(call: Callable[[], object], budget: Budget, watch: Callable[[], object] = lambda: None) -> bool:
    """Run `call` in a thread of its own, calling `watch` meanwhile, and say whether it finished.

    Solvers overrun their limits. One that has not ended shortly after the budget is left to wind down
    by itself. The fresh thread also gives HiGHS a fresh scheduler, so its thread count may change.
    """
    failures: list[BaseException] = []

    def guarded() -> None:
        try:
            call()
        except BaseException as error:
            failures.append(error)

    thread = threading.Thread(target=guarded, name="mipbatch-solver")
    thread.start()
    deadline = math.inf
    while thread.is_alive():
        try:
            thread.join(0.02)
            watch()
        except BaseException as error:  # from a user's callback, or a second Ctrl-C
            failures.append(error)
            budget.stop()
        if budget.over():
            deadline = min(deadline, time.perf_counter() + _GRACE_SECONDS)
            if time.perf_counter() > deadline:
                break
    if failures:
        raise failures[0]
    return not thread.is_alive()


def safe_ceiling(bound: float) -> int:
    """The whole number that a floating-point solver's bound on a whole objective proves."""
    return max(0, math.ceil(bound - 1e-4 - 1e-8 * abs(bound))) if math.isfinite(bound) else 0
