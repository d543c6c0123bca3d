"""Loading every kernel beforehand: for `mipbatch compile`, and for runs that are timed."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from itertools import islice

import numpy as np

from mipbatch.algorithms import dynamic, gac, greedy
from mipbatch.core.budget import Budget, Options
from mipbatch.core.equipping import with_shop
from mipbatch.core.errors import StoppedError
from mipbatch.core.features import INTERVALS
from mipbatch.core.instance import Instance
from mipbatch.core.intervals import Intervals
from mipbatch.core.shop import Machine, Shop
from mipbatch.jit.cache import is_warm
from mipbatch.jit.kernels import compiling_for, never_lightly
from mipbatch.search import engines
from mipbatch.search.bounds import calendar_bound, clique_pricing, conflict_cliques, knapsack_pricing, pricing
from mipbatch.search.packing import arc_flow
from mipbatch.search.part import Engine, Part
from mipbatch.search.partition import axis, branching, program
from mipbatch.search.partition.lp import CutLP
from mipbatch.search.paths import extending, guide, searches, triples
from mipbatch.search.paths.pool import empty_pool
from mipbatch.search.paths.rows import rows_of
from mipbatch.search.proofs import backward, covering, levels
from mipbatch.search.schedules import insertion, squeezing, tidy, urgent_first

_SLICES = 4  # every engine has called all its kernels by then
_THREADS_PER_CORE = 4  # most wait for a kernel that another is compiling


def is_cold(instance: Instance) -> bool:
    """Whether the search has yet to compile the pricing or a finish that this instance needs, and so probably more."""
    if instance.ranking is None:
        return not is_warm(extending.extend)
    if not is_warm(backward.build_backwards if instance.loads else program.advance):
        return True
    if instance.compatibility.features != {INTERVALS}:
        return not is_warm(clique_pricing.price_leaders)
    return not is_warm(knapsack_pricing.price_cliques if instance.loads else pricing.scan)


def load_kernels(cores: int = 1, *, with_solvers: bool = True) -> None:
    """Call every kernel on a few tasks, which compiles it or reads it from the cache."""
    budget = Budget(Options(time_limit=None))

    def call(job: Callable[[], object]) -> None:
        with compiling_for(budget, budget.over), never_lightly(), suppress(StoppedError):
            if not budget.over():
                job()

    with ThreadPoolExecutor(1 if cores == 1 else _THREADS_PER_CORE * cores) as pool:
        try:
            list(pool.map(call, _jobs(with_solvers)))
        finally:
            budget.stop()


def _jobs(with_solvers: bool) -> Iterator[Callable[[], object]]:
    ring = np.arange(7)
    durations, edges = 5 + ring % 2 * 3, np.column_stack([ring, (ring + 1) % 7])
    samples = (
        Instance.from_intervals(ring, ring + 2, durations, capacity=2),
        Instance.from_intervals(ring, ring + 2, durations, ring, capacity=2),
        Instance.from_graph(edges, durations, edges="conflicts"),
        Instance.from_intervals(ring, ring + 2, durations, ring, objective="flow-time"),
        Instance.from_intervals(0 * ring, 0 * ring, durations, loads=[(2 + ring % 3, 7)]),
    )
    for instance in samples:
        for row in engines.plan_for(_fresh(instance), "finish" if instance.loads else "search"):
            if with_solvers or row.run not in (covering.run, levels.run, arc_flow.run):
                yield partial(_exercise, row.run, instance)
    shop = with_shop(samples[3], Shop([Machine("1", windows=np.array([[1, 99]]))]))
    for engine, instance in ((urgent_first.run, samples[3]), (insertion.run, shop), (calendar_bound.run, shop)):
        yield partial(_exercise, engine, instance)
    yield partial(_exercise, squeezing.run, samples[2])
    for instance in (samples[2], Instance.from_graph([[0, 1]], np.arange(1, 21), edges="compatibilities")):
        yield partial(_exercise, conflict_cliques.run, instance)
    for engine in (_cut, searches.guess):
        yield partial(_exercise_guided, engine, samples[3])
    for engine in (axis.under_cuts, branching.plant):
        yield partial(_exercise_tightened, engine, samples[1])
    yield lambda: tidy.tidy(part := _fresh(samples[1]), part.best.labels, part.budget)
    line = Intervals(np.arange(2_000), np.arange(2_000) + 20)  # long enough for the dynamic program's hash table
    yield lambda: (greedy.solve(line), gac.solve(line, 2))
    yield lambda: dynamic.solve(line, np.arange(2_000) * 37 % 101, Budget(Options(time_limit=None)))


def _fresh(instance: Instance) -> Part:
    part = Part(instance, np.arange(instance.n), Budget(Options(time_limit=None, work_limit=1)), lambda *_: None)
    part.prove = lambda bound: None  # type: ignore[method-assign]  # a proof would halt it before its last kernel
    return part


def _exercise(run: Callable[[Part], Engine], instance: Instance) -> None:
    list(islice(run(_fresh(instance)), _SLICES))


def _exercise_guided(run: Callable[[Part], Engine], instance: Instance) -> None:
    """For an engine that follows the time path."""
    list(islice(guide.ascend(part := _fresh(instance)), 1))
    list(islice(run(part), _SLICES))


def _exercise_tightened(run: Callable[[Part], Engine], instance: Instance) -> None:
    """For an engine that follows the LP with subset-row cuts."""
    (part := _fresh(instance)).shared(CutLP).step()
    list(islice(run(part), _SLICES))


def _cut(part: Part) -> Engine:
    """So few tasks may break no cut, so one is made up."""
    guidance, triple = part.shared(guide.Guide).latest, np.array([[0, 1, 2]])
    assert guidance is not None
    pool = empty_pool(part.n)
    triples.violated(part.n, pool, np.zeros(1), triple)
    rows_of(pool, triples.as_cuts(part.n, triple, np.zeros(1, np.int64)))
    yield 0.0
