"""An open model in PuLP 3 or 4."""

import pickle
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pulp

from mipbatch.core.apart import Link
from mipbatch.core.arrays import Floats
from mipbatch.core.budget import Budget
from mipbatch.formulations.mip import PulpBackend
from mipbatch.formulations.modelling import Term
from mipbatch.model.backends import Ending, Listener, Literal
from mipbatch.solvers.highs import loaded, run_mip, set_options, set_start
from mipbatch.solvers.others import solve_other, whole_claim
from mipbatch.solvers.trust import safe_ceiling

_HINT_SHARE, _HINT_NODES = 0.3, 500  # for making a solution of a hint


class OpenPulp(PulpBackend):
    @property
    def native(self) -> Any:
        return self.problem

    def at_most_when(self, literals: Sequence[Literal], terms: list[Term], limit: int, slack: int) -> None:
        switches = [(variable, slack if is_on else -slack) for variable, is_on in literals]
        self.at_most([*terms, *switches], limit + slack * sum(is_on for _, is_on in literals))

    def expression(self, terms: Sequence[tuple[Any, float]], constant: float) -> Any:
        return pulp.lpSum(factor * variable for variable, factor in terms) + constant

    def key(self, variable: Any) -> str:
        return str(variable.name)

    def dump(self) -> bytes:
        return pickle.dumps(self.problem.toDict())

    def load(self, dumped: bytes) -> Callable[[Any], Any]:
        variables, self.problem = pulp.LpProblem.fromDict(pickle.loads(dumped))
        self._rows = self.problem.numConstraints()
        return variables.get  # type: ignore[no-any-return]

    def goal(self) -> object:
        objective = self.problem.objective
        return self.problem.sense, objective.constant, {variable.name: weight for variable, weight in objective.items()}

    def run(self, budget: Budget, largest: int, hints: list[Term], listener: Listener, link: Link) -> Ending:
        if self._solver != "HiGHS":
            other = solve_other(self.problem, self._solver, budget, link.scratch_folder())
            listener.on_bound(safe_ceiling(other.bound))
            if other.has_solution:
                listener.on_solution(lambda variable: getattr(variable, "varValue", None) or 0.0)
            return Ending(other.infeasible, whole_claim(other, self._solver))
        highs, column = loaded(self.problem)
        known = {variable.name for variable in self.problem.variables()}  # PuLP 3 leaves out those in no row

        def offer(found: Floats) -> None:
            listener.on_solution(lambda each: found[column(each)] if each is not None and each.name in known else 0.0)

        if hints := [(column(variable), value) for variable, value in hints if variable.name in known]:
            for found in self._completed(hints, budget)[-1:]:
                offer(found)
                set_start(highs, found)
        end = run_mip(highs, budget, offer, listener.on_bound)
        return Ending(end.infeasible, end.claim)

    def _completed(self, hints: list[tuple[int, int]], budget: Budget) -> list[Floats]:
        """Whole solutions with these values."""
        highs, portion, found = loaded(self.problem)[0], budget.portion(_HINT_SHARE), list[Floats]()
        columns, values = np.array(hints).T
        highs.changeColsBounds(len(hints), columns.astype(np.int32), values.astype(float), values.astype(float))
        set_options(highs, mip_max_nodes=_HINT_NODES)
        run_mip(highs, portion, found.append, lambda _: None)
        budget.spend(portion.work)
        return found
