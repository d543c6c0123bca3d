"""The MIP solvers that PuLP finds, other than HiGHS. They tell nothing until they end."""

import inspect
import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import pulp

from mipbatch.core.budget import Budget
from mipbatch.core.errors import unknown
from mipbatch.core.model_statistics import ModelStatistics
from mipbatch.solvers.dialects import bound_and_nodes, settings
from mipbatch.solvers.trust import INFEASIBLE, Claim, safe_ceiling

_NO_GAP = 1e-12  # not 0, which PuLP drops for Gurobi, COPT, cuOpt, CyLP and CoinMP, leaving their default
_PRINTED_PRECISION = 1e-7  # CBC writes 8 digits
_BOUND_PRECISION = 1e-4  # a log may give a bound to five digits or three decimals; this also covers `_PRUNING`
_INFINITE = 1e19  # solvers write 1e20 or more for no bound
_TIME_SHARE = 0.8  # a solver that is killed leaves nothing, so its own limit comes earlier
# By PuLP's source these get `gapRel`, or close the gap by default. Any other solver's "optimal" proves nothing.
_CLOSING = frozenset(
    "PULP_CBC_CMD COIN_CMD COINMP_DLL CyLP CPLEX_CMD CPLEX_PY GUROBI GUROBI_CMD COPT CUOPT "
    "SCIP_CMD FSCIP_CMD SCIP_PY HiGHS_CMD CPSAT GLPK_CMD PYGLPK XPRESS XPRESS_PY".split()
)
# These prune by a relative tolerance that `gapRel` does not set: GLPK's tol_obj and Xpress's MIPRELCUTOFF.
_PRUNING = {"GLPK_CMD": 1e-7, "PYGLPK": 1e-7, "XPRESS": 1e-4, "XPRESS_PY": 1e-4}
_LINEAR_ONLY = ("GLOP", "PDLP", "CLARABEL")


def solver_named(name: str) -> str:
    """PuLP's own spelling of an installed MIP solver's name."""
    if name.casefold() == "highs":
        return "HiGHS"
    known = [solver for solver in dict.fromkeys(pulp.listSolvers()) if solver.upper() not in _LINEAR_ONLY]
    for solver in known:
        spellings = solver.upper(), solver.upper().removeprefix("PULP_").removesuffix("_CMD")
        if name.upper() in spellings and _is_available(solver):
            return str(solver)
    raise unknown("or missing MIP solver", name, filter(_is_available, known))


def _is_available(solver: str) -> bool:
    return bool(pulp.getSolver(solver, msg=False).available())


class OtherEnd(NamedTuple):
    claim: Claim | None  # only if it is known to have closed its gap
    bound: float  # -inf if there is none
    has_solution: bool
    infeasible: bool


def run_other(
    problem: Any, name: str, budget: Budget, scratch: Path, on_bound: Callable[[int], object] = lambda _: None
) -> Claim | None:
    """For a whole objective that is never negative."""
    end = solve_other(problem, name, budget, scratch)
    on_bound(safe_ceiling(end.bound))
    return whole_claim(end, name)


def whole_claim(end: OtherEnd, name: str) -> Claim | None:
    """Its claim, less what the solver may have pruned."""
    if end.claim and (pruned := (_PRUNING.get(name, 0) + _NO_GAP) * end.claim.value) >= 0.5:
        return Claim(end.claim.value - pruned - 1, 0.0)  # too far below the schedule to pass for it
    return INFEASIBLE if end.infeasible else end.claim


def solve_other(problem: Any, name: str, budget: Budget, scratch: Path) -> OtherEnd:
    """Solve, leaving the values in the variables. Work cannot be counted here, so a work limit is taken as seconds."""
    kind, log = type(pulp.getSolver(name, msg=False)), scratch / "solver.log"
    seconds = min(budget.left(), budget.seconds_left())
    options, gap = settings(name, kind, budget.options, log), 0.0
    if "gapRel" in inspect.signature(kind).parameters:
        gap = min(budget.options.gap, 1.0)
        options["gapRel"] = max(gap, _NO_GAP)
    if math.isfinite(seconds):
        seconds = options["timeLimit"] = max(1, int(_TIME_SHARE * seconds))
    solver = kind(msg=False, **options)
    solver.tmpDir = str(scratch)
    size = ModelStatistics(len(problem.variables()), problem.numConstraints())
    budget.note(size)
    began = time.perf_counter()
    with _without_constant(problem) as constant:
        outcome = problem.solve(solver)
    in_time = time.perf_counter() - began < _TIME_SHARE * seconds  # PuLP may say "Optimal" after a time limit
    has_solution, optimal, infeasible = _verdict(problem, outcome)
    reported, nodes = bound_and_nodes(name, problem, outcome, log)
    budget.note(size._replace(nodes=nodes))
    if name not in _CLOSING or infeasible:
        return OtherEnd(None, -math.inf, has_solution, infeasible and in_time and name in _CLOSING)
    value = float(pulp.value(problem.objective) or 0) if has_solution else math.inf
    if optimal and in_time and not gap:
        return OtherEnd(Claim(value, _PRINTED_PRECISION), -math.inf, True, False)
    seen = value - constant  # the solver's bound and gap are about this
    bound = min(reported, seen) if reported is not None and abs(reported) < _INFINITE else -math.inf
    if optimal and in_time and seen >= 0:
        bound = max(bound, seen * (1 - gap))
    return OtherEnd(None, constant + bound - _BOUND_PRECISION * (abs(bound) + 10), has_solution, False)


@contextmanager
def _without_constant(problem: Any) -> Iterator[float]:
    """PuLP gives the objective's constant to some solvers and not to others. Within this none gets it."""
    objective = problem.objective
    if constant := objective.constant:
        problem.setObjective(objective - constant)
    try:
        yield constant
    finally:
        if constant:
            problem.setObjective(objective)


def _verdict(problem: Any, outcome: Any) -> tuple[bool, bool, bool]:
    """Whether there is a solution, whether it is called optimal, and whether the problem is called infeasible."""
    if isinstance(outcome, int):  # PuLP 3
        has_solution = problem.sol_status in (pulp.LpSolutionOptimal, pulp.LpSolutionIntegerFeasible)
        optimal = outcome == pulp.LpStatusOptimal and problem.sol_status == pulp.LpSolutionOptimal
        return has_solution, optimal, outcome == pulp.LpStatusInfeasible
    optimal = outcome.has_solution and outcome.status.name in ("Optimal", "GapLimit")
    return outcome.has_solution, optimal, outcome.status.name == "Infeasible"
