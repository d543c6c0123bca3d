"""The table of methods. `auto` picks from it; the harness and the command line list it.

Each method imports its code when it runs, so that a solve pays only for the libraries it uses.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from importlib import import_module
from typing import Any

import numpy as np

from mipbatch.algorithms import cograph, split
from mipbatch.algorithms.cliques import clique_ranges, depths
from mipbatch.algorithms.recognition import MAX_RECOGNISED_TASKS, interval_model
from mipbatch.core.arcs import Arcs
from mipbatch.core.arrays import Bools
from mipbatch.core.budget import Budget
from mipbatch.core.compatibility import Compatibility
from mipbatch.core.errors import unknown
from mipbatch.core.graphs import Graph
from mipbatch.core.instance import MAKESPAN, Instance
from mipbatch.core.intervals import Intervals
from mipbatch.core.result import Solution
from mipbatch.formulations.exhaustive import MAX_TASKS as EXHAUSTIVE_TASKS

_MATCHING_STEPS_PER_SECOND = 3e7  # of vertices x edges, measured on a slow core
# Exhaustive search ends before the search has loaded; and for flow time it alone gives a quick proof.
_TINY = {"makespan": 8, "flow-time": 10}


class Structure:
    """What is known of an instance's shape, each fact worked out when first needed."""

    def __init__(self, instance: Instance) -> None:
        self.instance = instance

    @cached_property
    def intervals(self) -> Intervals | None:
        return interval_model(self.instance.compatibility)

    @property
    def simplest(self) -> Compatibility:
        return self.intervals or self.instance.compatibility

    @cached_property
    def matrix(self) -> Bools | None:
        """The graph, where it is small enough to hold and pairs alone decide what is a batch."""
        circular = any(isinstance(rule, Arcs) for rule in self.simplest.rules)
        return None if circular or self.instance.n > MAX_RECOGNISED_TASKS else self.simplest.matrix()

    @cached_property
    def capacity_binds(self) -> bool:
        """False only if no allowed batch could exceed the capacity."""
        limit = self.instance.batch_limit
        if limit >= self.instance.n:
            return False
        if line := self.intervals:
            if any(np.count_nonzero((line.lo <= point) & (point <= line.hi)) > limit for point in line.lo[:3]):
                return True  # usually settles it without sorting
            lo, hi = np.sort(line.lo), np.sort(line.hi)
            return bool((lo[limit:] <= hi[:-limit]).any())
        if isinstance(arcs := self.simplest, Arcs):
            unrolled = np.concatenate([arcs.start, arcs.start + arcs.circle])
            lengths = np.tile(np.minimum(arcs.length, arcs.circle - 1), 2)
            return bool(depths(*clique_ranges(unrolled, unrolled + lengths)).max() > limit)
        return self.matrix is None or bool((self.matrix.sum(axis=1) >= limit).sum() > limit)


@dataclass(frozen=True)
class Need:
    text: str
    holds: Callable[[Structure], object]


_MAKESPAN = Need("the makespan objective", lambda s: s.instance.objective == MAKESPAN)
_TOGETHER = Need("equal releases", lambda s: s.instance.equal_releases)
_EQUAL = Need("equal durations", lambda s: s.instance.equal_durations)
_INTERVALS = Need("an interval graph", lambda s: s.intervals is not None)
_ROOMY = Need("no binding capacity", lambda s: not s.capacity_binds)
_SINGLES = Need(
    "capacity 1 (for flow time, equal releases too)",
    lambda s: s.instance.batch_limit == 1 and (s.instance.objective == MAKESPAN or s.instance.equal_releases),
)
_CLIQUES = Need(
    "disjoint cliques", lambda s: s.intervals and np.array_equal(*clique_ranges(s.intervals.lo, s.intervals.hi))
)
_PAIRS = Need("capacity 2", lambda s: 2 in (s.instance.capacity, s.instance.batch_limit))
_ARCS = Need("circular arcs", lambda s: isinstance(s.instance.compatibility, Arcs))
_COGRAPH = Need("a cograph", lambda s: s.matrix is not None and cograph.is_cograph(s.matrix))
_SPLIT = Need("a split graph", lambda s: s.matrix is not None and split.partition(s.matrix) is not None)
_SMALL = Need(
    "at most {makespan} tasks ({flow-time} for flow time)".format_map(EXHAUSTIVE_TASKS),
    lambda s: s.instance.n <= EXHAUSTIVE_TASKS[s.instance.objective],
)
_STATIC = (_MAKESPAN, _TOGETHER)


@dataclass(frozen=True)
class Method:
    """`exact` methods always end with a proof. The others give one when their limit allows."""

    name: str
    summary: str
    needs: tuple[Need, ...]
    run: Callable[[Structure, Budget], Solution]
    exact: bool = True

    def unmet(self, structure: Structure) -> str | None:
        return next((need.text for need in self.needs if not need.holds(structure)), None)


def _module(name: str) -> Any:
    return import_module(f"mipbatch.{name}")


def _algorithm(name: str, *arguments: Callable[[Structure], Any]) -> Callable[[Structure, Budget], Solution]:
    return lambda s, _: _module(f"algorithms.{name}").solve(*(argument(s) for argument in arguments))


def _model(solver: str, *, textbook: bool = False) -> Callable[[Structure, Budget], Solution]:
    def run(structure: Structure, budget: Budget) -> Solution:
        module = _module(f"formulations.{solver}")
        backend = module.PulpBackend() if solver == "mip" else module.CpSatBackend()
        solution: Solution = _module("formulations.runner").solve(
            structure.instance, budget, backend, textbook=textbook
        )
        return solution

    return run


def _search(*engines: str) -> Callable[[Structure, Budget], Solution]:
    return lambda s, budget: _module("search.loop").solve(s.instance, s.simplest, budget, engines)


def _line(structure: Structure) -> Any:
    return structure.intervals


def _graph(structure: Structure) -> Any:
    return structure.matrix


def _durations(structure: Structure) -> Any:
    return structure.instance.times.durations


def _capacity(structure: Structure) -> int:
    return structure.instance.batch_limit


_TABLE = (
    Method(
        "singles",
        "one task a batch, O(n log n)",
        (_SINGLES,),
        lambda s, _: Solution(np.argsort(np.argsort(_durations(s), kind="stable"))),
    ),
    Method(
        "greedy",
        "P1 with a stable set as proof, O(n log n)",
        (*_STATIC, _EQUAL, _INTERVALS, _ROOMY),
        _algorithm("greedy", _line),
    ),
    Method(
        "gac",
        "P2 with the set U as proof, O(n log n)",
        (*_STATIC, _EQUAL, _INTERVALS),
        _algorithm("gac", _line, _capacity),
    ),
    Method(
        "dp",
        "P3 by dynamic programming, O(n³)",
        (*_STATIC, _INTERVALS, _ROOMY),
        _algorithm("dynamic", _line, _durations),
    ),
    Method(
        "families",
        "P4 on disjoint cliques, O(n log n)",
        (*_STATIC, _INTERVALS, _CLIQUES),
        _algorithm("families", _line, _durations, _capacity),
    ),
    Method(
        "circular",
        "P1 and P3 on arcs, O(n³)",
        (*_STATIC, _ARCS, _ROOMY),
        _algorithm("circular", lambda s: s.instance.compatibility, _durations),
    ),
    Method(
        "matching",
        "P2 and P4 on any graph, O(n³)",
        (*_STATIC, _PAIRS),
        _algorithm("matching", lambda s: s.simplest, _durations),
    ),
    Method(
        "cograph",
        "P1 and P3 by first fit, O(n²)",
        (*_STATIC, _ROOMY, _COGRAPH),
        _algorithm("cograph", _graph, _durations),
    ),
    Method(
        "split", "P1 and P2 by maximum flow, O(n³)", (*_STATIC, _EQUAL, _SPLIT), _algorithm("split", _graph, _capacity)
    ),
    Method("search", "bounds, sweep, annealing and exact finishes, joined", (), _search(), exact=False),
    Method("sweep", "the search's dual-guided sweep alone", (*_STATIC, _INTERVALS), _search("sweep"), exact=False),
    Method("anneal", "the search's annealing alone", (), _search("anneal"), exact=False),
    Method("column-generation", "the search's LP bound alone", (_MAKESPAN,), _search("lp"), exact=False),
    Method("finish", "the search's LP bound and exact finishes", (_MAKESPAN,), _search("lp", "finish"), exact=False),
    Method(
        "exhaustive",
        "ground truth without a solver, O(3ⁿ)",
        (_SMALL,),
        lambda s, budget: _module("formulations.exhaustive").solve(s.instance, budget),
        exact=False,
    ),
    Method("mip", "ground truth: the MIP, in PuLP", (), _model("mip"), exact=False),
    Method("cpsat", "ground truth: the CP-SAT model", (), _model("cpsat"), exact=False),
    Method("mip-slots", "baseline: the textbook slot model as a MIP", (), _model("mip", textbook=True), exact=False),
    Method(
        "cpsat-slots", "baseline: the textbook slot model in CP-SAT", (), _model("cpsat", textbook=True), exact=False
    ),
)
METHODS = {method.name: method for method in _TABLE}
AUTO = "auto"
SEARCH_METHODS = ("search", "sweep", "anneal", "column-generation", "finish")


def method_named(name: str) -> Method:
    if name not in METHODS:
        raise unknown("method", name, [AUTO, *METHODS])
    return METHODS[name]


def choose(structure: Structure, seconds: float) -> Method:
    """The first polynomial algorithm that applies, or else the search."""
    for method in METHODS.values():
        if method.exact and not method.unmet(structure):
            if method.name != "matching" or _matching_seconds(structure) <= max(seconds, 1):
                return method
    return METHODS[
        "exhaustive" if structure.instance.n <= _TINY[structure.instance.objective] and seconds >= 1 else "search"
    ]


def _matching_seconds(structure: Structure) -> float:
    """Matching cannot be stopped midway, so `auto` must know beforehand whether it fits the limit."""
    if line := structure.intervals:
        order, degrees = line.later_neighbours()
    elif isinstance(graph := structure.simplest, Graph) and not graph.conflicts:
        order, degrees = np.arange(graph.n), np.bincount(graph.listed[:, 0], minlength=graph.n)
    elif structure.instance.n <= MAX_RECOGNISED_TASKS:
        order, degrees = np.arange(structure.instance.n), structure.simplest.matrix().sum(axis=1) / 2
    else:
        return structure.instance.n**3 / _MATCHING_STEPS_PER_SECOND
    component = structure.simplest.components(order)
    return float(np.bincount(component) @ np.bincount(component, degrees)) / _MATCHING_STEPS_PER_SECOND
