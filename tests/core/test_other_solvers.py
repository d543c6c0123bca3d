import random

import pulp
import pytest

from mipbatch.core.budget import Budget, Options
from mipbatch.solvers.others import solve_other

OTHER = next(name for name in pulp.listSolvers(onlyAvailable=True) if name in ("PULP_CBC_CMD", "CPSAT"))


def covering(constant):
    rng, problem = random.Random(1), pulp.LpProblem("covering", pulp.LpMinimize)
    chosen = [problem.add_variable(f"x{k}", 0, 1, "Integer") for k in range(25)]
    problem += pulp.lpSum(rng.randint(50, 99) * each for each in chosen) + constant
    for _ in range(6):
        problem += pulp.lpSum(rng.randint(10, 99) * each for each in chosen) >= 600
    return problem


@pytest.mark.parametrize("constant", [-600, 600])
def test_a_constant_in_the_objective_shifts_the_bound_by_as_much(constant, tmp_path):
    def bound_and_value(problem):
        end = solve_other(problem, OTHER, Budget(Options(None, gap=0.2)), tmp_path)
        return end.claim.value if end.claim else end.bound, pulp.value(problem.objective)

    plain = bound_and_value(covering(0))
    assert bound_and_value(covering(constant)) == pytest.approx([figure + constant for figure in plain])
