"""Models as PuLP problems. Everything that differs between PuLP 3 and 4, or between solvers, is here."""

import inspect
import math
from collections.abc import Callable
from operator import attrgetter
from pathlib import Path
from typing import Any

import pulp

from mipbatch.core.budget import Budget
from mipbatch.core.errors import InputError, unknown
from mipbatch.core.native import run_stoppable, safe_ceiling
from mipbatch.formulations.modelling import Term


class PulpBackend:
    largest_time = 100_000  # with tolerances of 1e-6, larger coefficients blur whole steps

    def __init__(self) -> None:
        self.problem = pulp.LpProblem("mipbatch", pulp.LpMinimize)
        self._rows = 0

    def binary(self, name: str) -> Any:
        return self.problem.add_variable(name, 0, 1, pulp.LpBinary)

    def time(self, name: str, least: int, most: int, *, whole: bool = False) -> Any:
        return self.problem.add_variable(name, least, most, pulp.LpInteger if whole else pulp.LpContinuous)

    def _add(self, constraint: Any) -> None:
        self._rows += 1
        self.problem.addConstraint(constraint, f"row_{self._rows}")

    def at_most(self, terms: list[Term], limit: int) -> None:
        self._add(_expression(terms) <= limit)

    def exactly_one(self, variables: list[Any]) -> None:
        self._add(pulp.lpSum(variables) == 1)

    def at_most_if(self, condition: Any, terms: list[Term], limit: int, slack: int) -> None:
        self.at_most([*terms, (condition, slack)], limit + slack)

    def minimise(self, terms: list[Term]) -> None:
        self.problem.setObjective(_expression(terms))

    def write(self, path: Path, suffix: str) -> None:
        (self.problem.writeLP if suffix == ".lp" else self.problem.writeMPS)(str(path))

    def solve(self, budget: Budget) -> tuple[Callable[[Any], float] | None, int]:
        name = solver_named(budget.options.solver)
        if name == "HiGHS":
            return self._run_highs(budget)
        bound = self._run_other(name, budget)
        return lambda variable: variable.varValue or 0.0, safe_ceiling(bound)

    def _run_highs(self, budget: Budget) -> tuple[Callable[[Any], float] | None, int]:
        """Its solution and bound are noted as they come, so that they are kept if it overruns."""
        values: list[float] = []
        bounds = [0.0]

        def note_bound(event: Any) -> None:
            bounds[0] = event.data_out.mip_dual_bound
            event.interrupt(bool(budget.halt[0]))

        def note_solution(event: Any) -> None:
            values[:] = list(event.data_out.mip_solution)

        class Watched(pulp.HiGHS):
            def callSolver(self, problem: Any, **_: Any) -> None:  # noqa: N802
                highs = problem.solverModel
                highs.setOptionValue("time_limit", budget.seconds_left())  # loading the model took some
                highs.cbMipInterrupt.subscribe(note_bound)
                highs.cbMipImprovingSolution.subscribe(note_solution)
                highs.run()
                trusted = highs.getModelStatus().name in ("kOptimal", "kTimeLimit", "kInterrupt")
                bounds[0] = highs.getInfo().mip_dual_bound if trusted else 0.0
                if highs.getSolution().value_valid:
                    values[:] = highs.getSolution().col_value

        options = budget.options
        solver = Watched(
            msg=False, gapRel=options.gap, gapAbs=0, threads=options.workers, random_seed=options.seed % 2**31
        )
        run_stoppable(lambda: self.problem.solve(solver), budget)
        found, column = list(values), attrgetter("index" if pulp.__version__.startswith("3.") else "id")
        return (lambda variable: found[column(variable)]) if found else None, safe_ceiling(bounds[0])

    def _run_other(self, name: str, budget: Budget) -> float:
        """PuLP may say 'Optimal' after a time limit, so only a run that ended early counts as a proof."""
        seconds = budget.seconds_left()
        limit = {"timeLimit": max(1, math.ceil(seconds))} if math.isfinite(seconds) else {}
        kind = type(pulp.getSolver(name, msg=False))
        takes_gap = "gapRel" in inspect.signature(kind).parameters
        solver = kind(msg=False, **limit, **({"gapRel": 0} if takes_gap else {}))
        gap_is_zero = takes_gap or name in ("GLPK_CMD", "CPSAT")  # by their defaults
        try:
            outcome = self.problem.solve(solver)
        except pulp.PulpSolverError as error:
            raise InputError(f"solver {name} failed: {' '.join(str(error).split())}") from None
        if isinstance(outcome, int):
            optimal = outcome == self.problem.sol_status == 1
        else:
            optimal = outcome.status.name == "Optimal" and outcome.has_solution
        proved = optimal and gap_is_zero and not budget.over()
        return float(pulp.value(self.problem.objective) or 0) if proved else 0.0


def _expression(terms: list[Term]) -> Any:
    return pulp.lpSum(variable if weight == 1 else weight * variable for variable, weight in terms)


def solver_named(name: str) -> str:
    """PuLP's own spelling of an installed MIP solver's name."""
    if name.casefold() == "highs":
        return "HiGHS"
    linear_only = ("GLOP", "PDLP", "CLARABEL")
    available = [solver for solver in pulp.listSolvers(onlyAvailable=True) if solver.upper() not in linear_only]
    for solver in available:
        if name.upper() in (solver.upper(), solver.upper().removeprefix("PULP_").removesuffix("_CMD")):
            return str(solver)
    raise unknown("or missing MIP solver", name, available)
