"""A piece of the instance that is solved on its own, with the best that any engine has found for it."""

import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import SupportsInt

import numpy as np

from mipbatch.core.arrays import Ints, ranks
from mipbatch.core.budget import Budget
from mipbatch.search.problem import Problem, makespan

# An engine works in short slices, and yields the work of each: about its seconds on a slow core.
Engine = Iterator[float]
_LONGEST_TURN = 600.0


@dataclass
class Part:
    problem: Problem
    tasks: Ints  # positions in the instance
    budget: Budget
    spawn: Callable[["Part", Engine, float], None]  # starts an engine, with its share of the time
    evaluate: Callable[[Problem, Ints], int] = makespan
    share: float = 1.0  # of the instance's tasks
    free: bool = False  # whether only a graph restricts batches: no capacity, releases or circle
    bound: int = 0
    labels: Ints = field(init=False)
    cost: int = field(init=False)

    def __post_init__(self) -> None:
        self._lock = threading.Lock()
        self.halt = np.zeros(1, np.int64)  # kernels poll this; set when the gap closes or the run ends
        self.labels = ranks(self.problem.date * self.n + np.arange(self.n))
        self.cost = self.evaluate(self.problem, self.labels)

    @property
    def n(self) -> int:
        return len(self.tasks)

    @property
    def has_releases(self) -> bool:
        return len(self.problem.dates) > 1

    @property
    def memory(self) -> int:
        """Bytes that one engine may hold, leaving room for the libraries and the other engines."""
        options = self.budget.options
        return int(options.memory_limit * 2**20 / (4 + 2 * options.workers))

    def offer(self, labels: Ints) -> None:
        labels = ranks(labels)
        cost = self.evaluate(self.problem, labels)
        with self._lock:
            if cost < self.cost:
                self.labels, self.cost = labels, cost
        self.prove(0)

    def prove(self, bound: SupportsInt) -> None:
        with self._lock:
            self.bound = max(self.bound, int(bound))
            if self.bound >= self.cost:
                self.halt[0] = 1

    def halted(self) -> bool:
        if self.budget.over():
            self.halt[0] = 1
        return bool(self.halt[0])

    def turn(self, fraction: float) -> float:
        """The effort for a solver that cannot work in slices. A lone worker must leave time for the rest."""
        left = min(self.budget.left(), _LONGEST_TURN)
        return left * fraction * min(1.0, self.share * self.budget.options.workers / 2)
