"""What a family of models needs from a solver, and the batching rules that all families share."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from mipbatch.core.arcs import Arcs
from mipbatch.core.arrays import Ints, bit_rows, set_bits
from mipbatch.core.budget import Budget
from mipbatch.core.errors import NotApplicableError
from mipbatch.core.instance import Instance

_BYTES_PER_TERM = 600  # the Python model and the solver's copies together

Term = tuple[Any, int]  # a variable and its coefficient


class Backend(Protocol):
    """A solver's model under construction."""

    largest_time: int  # larger times are not safe in its arithmetic

    def binary(self, name: str) -> Any: ...
    def time(self, name: str, least: int, most: int, *, whole: bool = False) -> Any: ...
    def at_most(self, terms: list[Term], limit: int) -> None: ...
    def exactly_one(self, variables: list[Any]) -> None: ...
    def at_most_if(self, condition: Any, terms: list[Term], limit: int, slack: int) -> None:
        """The terms sum to at most `limit` when `condition` holds; they never exceed it by more than `slack`."""

    def minimise(self, terms: list[Term]) -> None: ...
    def solve(self, budget: Budget) -> tuple[Callable[[Any], float] | None, int]:
        """A reader of the best solution found, if any, and a valid bound on the objective."""


class OutOfTimeError(Exception):
    """The limit came while the model was being built."""


@dataclass
class Model:
    """`assignment[batch][task]` is the variable that puts the task in that batch."""

    assignment: dict[int, dict[int, Any]]


class Data:
    """An instance as a model sees it: pairwise conflicts, and times in steps of `step` ticks.

    Times too large for the solver are rounded down, which keeps its bound valid.
    """

    def __init__(self, instance: Instance, budget: Budget, largest_time: int) -> None:
        self.instance, self.budget, self.n = instance, budget, instance.n
        times = instance.times
        self.shift = int(times.releases.min()) if instance.n else 0
        ticks = np.concatenate([times.durations, times.releases - self.shift])
        self.step = max(int(np.gcd.reduce(ticks)), 1)
        self.step *= max(1, -(-int(ticks.max(initial=0)) // (self.step * largest_time)))
        self.durations: list[int] = (times.durations // self.step).tolist()
        self.releases: list[int] = ((times.releases - self.shift) // self.step).tolist()
        self.horizon = sum(self.durations) + max(self.releases, default=0)
        self.circles = [rule for rule in instance.compatibility.rules if isinstance(rule, Arcs)]

    def check_size(self, terms: int) -> None:
        megabytes = terms * _BYTES_PER_TERM / 2**20
        if megabytes > self.budget.options.memory_limit:
            raise NotApplicableError(
                f"its model needs {megabytes:,.0f} MB or more, and the memory limit is "
                f"{self.budget.options.memory_limit:,.0f} MB"
            )

    def check_time(self) -> None:
        if self.budget.over():
            raise OutOfTimeError

    def conflict_groups(self, tasks: Ints) -> list[list[int]]:
        """Sets of pairwise incompatible tasks that together hold every incompatible pair of `tasks`."""
        clash = ~self.instance.compatibility.pairs(tasks[:, None], tasks[None, :])
        np.fill_diagonal(clash, False)
        conflicts = bit_rows(clash)
        uncovered = list(conflicts)
        groups = []
        for first in range(len(tasks)):
            self.check_time()
            while uncovered[first]:
                members, candidates = 1 << first, conflicts[first]
                while candidates:
                    preferred = candidates & uncovered[first] or candidates
                    members |= preferred & -preferred
                    candidates &= conflicts[(preferred & -preferred).bit_length() - 1]
                places = set_bits(members)
                for place in places:
                    uncovered[place] &= ~members
                groups.append(tasks[places].tolist())
        return groups


def restrict_batch(
    backend: Backend, joins: Mapping[int, Any], used: Any, groups: Iterable[list[int]], room: int
) -> None:
    """At most `room` of `joins`, none unless `used`, and at most one of each conflict group."""
    grouped: set[int] = set()
    for group in groups:
        backend.at_most([*((joins[task], 1) for task in group), (used, -1)], 0)
        grouped.update(group)
    for task in joins.keys() - grouped:
        backend.at_most([(joins[task], 1), (used, -1)], 0)
    if room < len(joins):
        backend.at_most([*((variable, 1) for variable in joins.values()), (used, -room)], 0)


def require_common_point(backend: Backend, data: Data, name: str, members: Mapping[int, Any]) -> None:
    """On a circle, pairwise meeting is not enough: the batch picks one start that all its arcs cover."""
    for circle, arcs in enumerate(data.circles):
        points = np.unique(arcs.start[list(members)])
        picks = [backend.binary(f"z{circle}_{name}_{place}") for place in range(len(points))]
        backend.exactly_one(picks)
        for task, variable in members.items():
            covered = np.flatnonzero(arcs.covers(task, points))
            backend.at_most([(variable, 1), *((picks[place], -1) for place in covered)], 0)
