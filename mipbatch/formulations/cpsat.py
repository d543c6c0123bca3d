"""Models as CP-SAT problems, in exact integer arithmetic."""

import math
from collections.abc import Callable
from typing import Any

from ortools.sat.python import cp_model

from mipbatch.core.budget import Budget
from mipbatch.core.native import run_stoppable
from mipbatch.formulations.modelling import Term


class CpSatBackend:
    largest_time = 1 << 40

    def __init__(self) -> None:
        self.model = cp_model.CpModel()

    def binary(self, name: str) -> Any:
        return self.model.new_bool_var(name)

    def time(self, name: str, least: int, most: int, *, whole: bool = False) -> Any:
        return self.model.new_int_var(least, most, name)

    def at_most(self, terms: list[Term], limit: int) -> None:
        self.model.add(_expression(terms) <= limit)

    def exactly_one(self, variables: list[Any]) -> None:
        self.model.add_exactly_one(variables)

    def at_most_if(self, condition: Any, terms: list[Term], limit: int, slack: int) -> None:
        self.model.add(_expression(terms) <= limit).only_enforce_if(condition)

    def minimise(self, terms: list[Term]) -> None:
        self.model.minimize(_expression(terms))

    def solve(self, budget: Budget) -> tuple[Callable[[Any], float] | None, int]:
        solver, options = cp_model.CpSolver(), budget.options
        parameters = solver.parameters
        parameters.num_workers = options.workers
        parameters.random_seed = options.seed % 2**31
        parameters.relative_gap_limit = options.gap
        parameters.absolute_gap_limit = 0
        parameters.catch_sigint_signal = False
        if math.isfinite(budget.seconds_left()):
            parameters.max_time_in_seconds = budget.seconds_left()
        if options.work_limit is not None:
            parameters.max_deterministic_time = options.work_limit
        statuses = []
        if not run_stoppable(
            lambda: statuses.append(solver.solve(self.model)), budget, lambda: budget.over() and solver.stop_search()
        ):
            return None, 0
        if statuses[0] not in (cp_model.OPTIMAL, cp_model.FEASIBLE):
            return None, 0
        bound = solver.best_objective_bound  # a float: exact below 2^53
        return solver.value, math.floor(bound + 0.01 if bound < 2**50 else bound * (1 - 1e-12))


def _expression(terms: list[Term]) -> Any:
    return cp_model.LinearExpr.weighted_sum([term[0] for term in terms], [term[1] for term in terms])
