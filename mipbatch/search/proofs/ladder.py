"""Bounds from windows of the line that the sweep solves exactly, merged pairwise up to the whole.

Every batch has its point in one window. Tasks that reach out of a window may be left out of it at their
price, so its least score bounds the reduced costs of its batches, and these bounds add up. They raise the
lower bound, and let a sweep prune by what is still to come.
"""

import heapq
import itertools
import threading
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from mipbatch.core.arrays import Ints
from mipbatch.search.bounds.ascent import Ascent
from mipbatch.search.bounds.duals import Duals, dual_value, rounded_up
from mipbatch.search.part import Engine, Part
from mipbatch.search.problem import INFINITY
from mipbatch.search.proofs.openings import Line
from mipbatch.search.proofs.sweep import Outcome, sweep, widest

_LEAST_TASKS = 60  # in a window
_LEAST_SPANS = 4  # and its least length, in mean intervals
_FIRST_WIDTH, _WIDTH_GROWTH = 16, 4  # states in a window's first pass, and the factor from each pass to the next
_MERGED_WIDTH = 64  # in the first pass over two solved halves
_WEIGHT = 1.0  # of each worker that solves windows
_FIRST_WHOLE_WIDTH = 4
_NARROW_WIDTH, _NARROW_STATES = 256, 50_000  # most small instances end with such a pass, before an LP is loaded
_WORTHWHILE = 0.05  # the share of the gap that a pass must close for a wider one to follow at once
_WINDOW_TIME = 8  # otherwise the windows first get so many times that pass's time
_LAST_PASS_SHARE = 0.7  # of the time left; passes slow down a little more than they widen
_MOST_GROWTH, _NEAR_THE_END = 12, 20  # with time for fewer such passes, the next is the last and may grow this much


def widen(part: Part) -> Engine:
    return part.shared(_ladder).widen()


def climb(part: Part) -> Engine:
    part.shared(_ladder).start_climbing()
    yield 0.0


def once(part: Part) -> Engine:
    yield part.shared(_ladder).sweep_all(min(_NARROW_WIDTH, _NARROW_STATES // part.n + 1))[0]


def _ladder(part: Part) -> "Ladder":
    return part.shared(Ladders).replace(Ladder(part, Sweeps(part, part.shared(Ascent).duals)))


class Ladders:
    """Only a part's newest ladder works on, since its prices are the best."""

    def __init__(self, part: Part) -> None:
        self._newest: Ladder | None = None

    def replace(self, ladder: "Ladder") -> "Ladder":
        if self._newest is not None:
            self._newest.retire()
        self._newest = ladder
        return ladder


class Stretches(Protocol):
    """A way to batch stretches of the line. A schedule costs at least `value` plus their scores, over `scale`."""

    value: int
    scale: int

    def solve(self, left: int, right: int, ahead: Ints, width: int, cutoff: int) -> tuple[Outcome, bool]:
        """One pass over these cliques, and whether a wider one could do more. `ahead` is by clique."""


class Sweeps:
    def __init__(self, part: Part, duals: Duals) -> None:
        self._part, self._duals, self.value, self.scale = part, duals, dual_value(part.problem, duals), duals.scale
        self._span = int((part.problem.last - part.problem.first).max())

    def solve(self, left: int, right: int, ahead: Ints, width: int, cutoff: int) -> tuple[Outcome, bool]:
        problem, prices = self._part.problem, self._duals.tasks
        begin, end = np.searchsorted(problem.last, [left, right + self._span])
        tasks = begin + np.flatnonzero(problem.first[begin:end] < right)
        first, last = np.maximum(problem.first[tasks], left) - left, np.minimum(problem.last[tasks], right - 1) - left
        optional = (problem.first[tasks] < left) | (problem.last[tasks] >= right)
        order = np.lexsort((-prices[tasks], optional, -problem.durations[tasks], last))
        tasks, first, last, optional = tasks[order], first[order], last[order], optional[order]
        lengths = problem.durations[tasks] * self.scale
        sizes, limit = problem.sizes[tasks].sum(axis=1), int(problem.limits.sum())  # of one load at most
        line = Line(first, last, lengths, prices[tasks], optional, ahead[last], problem.most_members, sizes, limit)
        most = widest(line, self._part.memory)
        outcome = sweep(line, min(width, most), cutoff, self._part.halt)
        labels = None if outcome.labels is None else outcome.labels[np.argsort(tasks)]
        return outcome._replace(labels=labels), width < most


@dataclass(eq=False)
class _Window:
    left: int  # cliques left..right - 1
    right: int
    halves: tuple["_Window", ...] = ()
    parent: "_Window | None" = None
    bound: int = 0
    found: int = INFINITY
    width: int = _FIRST_WIDTH  # of its next pass
    begun: bool = False

    @property
    def solved(self) -> bool:
        return self.bound >= self.found


class Ladder:
    """Workers change windows only under the lock. They read bounds without it, since any that was ever set is valid."""

    def __init__(self, part: Part, stretches: Stretches) -> None:
        self._part, self._stretches, problem = part, stretches, part.problem
        self._lock = threading.Lock()
        self._queue: list[tuple[int, int, _Window]] = []
        self._arrivals = itertools.count()
        self._climbers, self._is_retired = 0, False
        cliques = int(problem.last[-1]) + 1
        self._least = max(
            1.0, _LEAST_TASKS * cliques / part.n, _LEAST_SPANS * float((problem.last - problem.first).mean())
        )
        opened, closed = (np.bincount(ends + 1, minlength=cliques + 1) for ends in (problem.first, problem.last))
        self._crossing = np.cumsum(opened - closed)  # tasks over the boundary before each clique
        self._root = self._split(0, cliques)

    def _split(self, left: int, right: int) -> _Window:
        window = _Window(left, right)
        if right - left >= 2 * self._least:
            low, high = (max(left + 1, left + sevenths * (right - left) // 7) for sevenths in (3, 4))
            middle = low + int(self._crossing[low : high + 1].argmin())  # the bound loses least there
            window.halves = self._split(left, middle), self._split(middle, right)
            for half in window.halves:
                half.parent = window
        return window

    def retire(self) -> None:
        self._is_retired = True

    def start_climbing(self) -> None:
        pending = list(self._root.halves)
        while pending:
            window = pending.pop()
            pending += window.halves
            if not window.halves:
                self._schedule(window)

    def _schedule(self, window: _Window) -> None:
        """Cheapest passes first."""
        with self._lock:
            heapq.heappush(self._queue, (window.width * (window.right - window.left), next(self._arrivals), window))
            if self._climbers < self._part.budget.options.workers:
                self._climbers += 1
                self._part.spawn(self._part, self._climb(), _WEIGHT)

    def _climb(self) -> Engine:
        while (work := self._step(last_try=True)) is not None:
            yield work

    def _step(self, *, last_try: bool) -> float | None:
        """One pass over the window next in turn, or None if none is waiting."""
        with self._lock:
            if not self._queue or self._is_retired:
                self._climbers -= last_try
                return None
            window = heapq.heappop(self._queue)[2]
        outcome, can_widen = self._solve(window, window.width, window.found - 1)
        parent = window.parent
        assert parent is not None
        with self._lock:
            window.found = min(window.found, outcome.found)
            self._raise(window, outcome.bound)
            ready = parent is not self._root and not parent.begun and all(half.solved for half in parent.halves)
            if ready:
                parent.begun, parent.width = True, _MERGED_WIDTH
        if ready:
            self._schedule(parent)
        elif not window.solved and can_widen:
            window.width = max([_WIDTH_GROWTH * window.width, *(half.width for half in window.halves)])
            self._schedule(window)
        return outcome.work

    def _raise(self, window: _Window, bound: int) -> None:
        window.bound = max(window.bound, bound)
        while window.parent is not None:
            window = window.parent
            window.bound = max(window.bound, sum(half.bound for half in window.halves))
        self._part.prove(rounded_up(self._stretches.value + window.bound, self._stretches.scale))

    def _solve(self, window: _Window, width: int, cutoff: int) -> tuple[Outcome, bool]:
        ahead = np.zeros(window.right - window.left, np.int64)
        _fill_ahead(window, 0, ahead, window.left)
        return self._stretches.solve(window.left, window.right, ahead, width, cutoff)

    def sweep_all(self, width: int) -> tuple[float, bool]:
        """One pass over the whole line, for a schedule and perhaps a proof. Returns work, and if it can widen."""
        part, stretches = self._part, self._stretches
        outcome, can_widen = self._solve(self._root, width, (part.cost - 1) * stretches.scale - stretches.value)
        if outcome.labels is not None:
            part.offer(outcome.labels)
        with self._lock:
            self._raise(self._root, outcome.bound)
        return outcome.work, can_widen

    def widen(self) -> Engine:
        """Ever wider passes over the whole line, the last as wide as the remaining time allows."""
        part, budget, width = self._part, self._part.budget, _FIRST_WHOLE_WIDTH
        while not self._is_retired:
            began, before = budget.elapsed(), part.cost
            work, can_widen = self.sweep_all(width)
            took = work if budget.repeatable else budget.elapsed() - began
            yield work
            if before - part.cost < _WORTHWHILE * (part.cost - part.bound):  # the windows deserve the time more
                resume_at = budget.used() + _WINDOW_TIME * took
                while budget.used() < resume_at and (step := self._step(last_try=False)) is not None:
                    yield step
            affordable = _LAST_PASS_SHARE * budget.left() / max(took, 1e-6)
            if not can_widen or affordable < 1:
                return
            width = int(width * (min(affordable, _MOST_GROWTH) if affordable < _NEAR_THE_END else _WIDTH_GROWTH)) + 1


def _fill_ahead(window: _Window, beyond: int, ahead: Ints, origin: int) -> None:
    """For each clique, the summed bounds of the largest windows that lie wholly to its right."""
    if window.halves:
        _fill_ahead(window.halves[0], beyond + window.halves[1].bound, ahead, origin)
        _fill_ahead(window.halves[1], beyond, ahead, origin)
    else:
        ahead[window.left - origin : window.right - origin] = beyond
