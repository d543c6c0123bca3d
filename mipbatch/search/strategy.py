"""Which engines work on a part, in what order, and with what share of the time."""

from collections.abc import Collection

from mipbatch.algorithms.cliques import depths
from mipbatch.search import anneal, backward, clique_pricing, conflicts, flow_anneal
from mipbatch.search.ascent import Ascent
from mipbatch.search.batching import Neighbours
from mipbatch.search.dispatch import dispatch
from mipbatch.search.duals import repaired
from mipbatch.search.flow_bound import flow_bounds
from mipbatch.search.ladder import Ladder
from mipbatch.search.layers import instant_bounds
from mipbatch.search.part import Engine, Part
from mipbatch.search.pricing import Pricer

ENGINES = ("anneal", "sweep", "lp", "finish")
P = dict(it=300, back=1, cover=1, levels=1, annealw=0.15, lpw=0.3)
_MAX_LP_TASKS = 6_000
_MAX_MIP_TASKS = 1_500
_MOST_CUT_ROUNDS = 12


def start_flow_time(part: Part, neighbours: Neighbours, engines: Collection[str]) -> Engine:
    part.offer(dispatch(part.problem)[0])
    part.offer(flow_anneal.by_smiths_rule(part.problem, anneal.construct(part, neighbours)))
    part.spawn(part, flow_bounds(part, with_prices=_columns_fit(part)), 2)
    for worker in range(part.budget.options.workers):
        part.spawn(part, flow_anneal.anneal(part, neighbours, worker), 1)
    yield 2e-6 * part.n


def start_makespan(part: Part, neighbours: Neighbours, engines: Collection[str]) -> Engine:
    problem = part.problem
    part.offer(anneal.construct(part, neighbours))
    yield 2e-6 * part.n
    yield from instant_bounds(part)
    sweeps = "sweep" in engines and not problem.beyond_axis and not part.has_releases and _columns_fit(part)
    if "anneal" in engines:
        sparse = sweeps and depths(problem.first, problem.last).mean() < 40
        part.spawn(part, anneal.anneal(part, neighbours, 0), P["annealw"] if sparse else 1)
        for worker in range(1, part.budget.options.workers):  # these only take up idle workers
            part.spawn(part, anneal.anneal(part, neighbours, worker), 0.01)
    if sweeps:
        part.spawn(part, _by_sweep(part, engines), 2)
    elif "lp" in engines and _columns_fit(part):
        part.spawn(part, _by_columns(part, engines), 1)


def _columns_fit(part: Part) -> bool:
    return 64 * part.n * part.problem.capacity <= part.memory


def _ascend(part: Part, ascent: Ascent, iterations: int) -> Engine:
    """In rounds, so that a huge instance leaves time for what uses the duals."""
    stop_at = part.budget.used() + part.budget.left() / 3
    while ascent.iterations < iterations and (part.budget.used() < stop_at or not ascent.iterations):
        yield from ascent.run(10, keep=10 if part.n <= _MAX_LP_TASKS else 0)


def _by_sweep(part: Part, engines: Collection[str]) -> Engine:
    pricer = Pricer(part)
    ascent = Ascent(part, pricer)
    yield from _ascend(part, ascent, min(P["it"], 3 * part.n))
    ladder = Ladder(part, ascent.duals)
    part.spawn(part, ladder.widen(), 1)
    ladder.start_climbing()
    if "lp" in engines and part.n <= _MAX_MIP_TASKS // 2:
        yield ladder.sweep_all(256)[0]  # most small instances end here, before HiGHS is loaded
        part.spawn(part, _by_simplex(part, pricer, ascent, ("lp",)), P["lpw"])


def _by_columns(part: Part, engines: Collection[str]) -> Engine:
    problem = part.problem
    pricer = Pricer(part, on_axis=part.n > clique_pricing.MAX_TASKS)
    ascent = Ascent(part, pricer)
    if "finish" in engines and _is_colouring(part):
        from mipbatch.search import levels

        while part.budget.used() < 1:
            yield from iter([0.01])
        yield from levels.close_gap(part)
    yield from _ascend(part, ascent, min(100 if part.n <= 1000 else 2000, 3 * part.n))
    if part.n <= _MAX_LP_TASKS:
        yield from _by_simplex(part, pricer, ascent, engines)
    else:
        yield from ascent.run(10_000)


def _is_colouring(part: Part) -> bool:
    return P["levels"] and part.free and part.n <= conflicts.MAX_TASKS


def _by_simplex(part: Part, pricer: Pricer, ascent: Ascent, engines: Collection[str]) -> Engine:
    from mipbatch.search import covering
    from mipbatch.search.column_generation import ColumnGeneration

    lp = ColumnGeneration(part, pricer, ascent.recent)
    yield from lp.converge()
    if lp.duals is None:
        return
    duals = repaired(lp.duals, lp.floors)
    if "finish" in engines and part.has_releases and part.n <= backward.MAX_TASKS and P["back"]:
        part.spawn(part, backward.close_gap(part, duals), 1)
    for _ in range(0 if part.problem.beyond_axis else _MOST_CUT_ROUNDS):
        if lp.converged:
            yield from lp.tighten()
    if "finish" in engines and part.n <= _MAX_MIP_TASKS and P["cover"]:
        yield from covering.close_gap(part, duals, lp.master.cuts)
