"""How far each solver is believed, and what happens when one misbehaves."""

import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import psutil
import pulp
import pytest

import mipbatch
from mipbatch import Instance, generate, solve
from mipbatch.core.budget import Budget, Options
from mipbatch.formulations.mip import PulpBackend
from mipbatch.solvers import others
from mipbatch.solvers.dialects import bound_and_nodes
from mipbatch.solvers.highs import set_options
from mipbatch.solvers.trust import Claim

OTHER = next(name for name in pulp.listSolvers(onlyAvailable=True) if name in ("PULP_CBC_CMD", "CPSAT"))


def test_cpsat_is_right_on_nine_decimals():
    result = solve(mipbatch.read(Path(__file__).with_name("nine_decimals.csv"), 3), "cpsat")
    assert (result.objective, result.status) == (12.296003031, "optimal")


def test_highs_is_not_believed_on_near_ties_past_its_range():
    """With these times unrounded, it proves an optimum that is 1 too high."""
    for number in range(6):
        base = generate("mixed", 8, problem="P'4", capacity=2, overlap=4, seed=number)
        durations = [159725, 159727, 319456, 79862, 319455, 159726, 319455, 79862]
        releases = [0, 0, 0, 239592, 0, 159725, 239592, 319454]
        instance = Instance.from_intervals(base.lower, base.upper, durations, releases, 2)
        optimum = solve(instance, "exhaustive").objective
        assert optimum - 50 < solve(instance, "mip").lower_bound <= optimum


def test_the_script_that_measures_the_ranges_still_runs(root):
    """It reaches into the models and the search."""
    script = [sys.executable, root / "results/solver_ranges.py", "1"]
    rows = [line.split(" | ") for line in subprocess.check_output(script, text=True).splitlines()[2:]]
    assert {row[1] for row in rows} >= {"representatives", "covering", "slots", "levels"}
    assert rows[0][3:5] == ["1", "0"]  # one instance, and no wrong bound


def test_cpsat_keeps_its_bound_without_a_solution():
    from ortools.sat.python import cp_model

    from mipbatch.solvers.cpsat import run_model

    model, solutions, bounds = cp_model.CpModel(), [], []
    picks = [model.new_bool_var("") for _ in range(60)]
    for weights in np.random.default_rng(0).integers(100, 1000, (6, 60)).tolist():  # a market split: none is found
        model.add(cp_model.LinearExpr.weighted_sum(picks, weights) == sum(weights) // 2)
    model.minimize(sum(picks) + 1000)
    run_model(model, 10**5, Budget(Options(None, work_limit=0.1)), solutions.append, bounds.append)
    assert not solutions
    assert 1000 < max(bounds) <= 1060


@pytest.mark.parametrize("solver", ["HiGHS", OTHER])
def test_an_objective_of_nine_digits_is_proved(solver):
    n = 1300
    instance = Instance.from_intervals(3 * np.arange(n), 3 * np.arange(n), 99_999 - np.arange(n) % 7, np.arange(n) % 2)
    result = solve(instance, "mip", 60, solver=solver)
    assert result.lower_bound == result.objective == instance.durations.sum() > 10**8


def test_a_claim_counts_only_if_it_fits_the_schedule():
    assert Claim(129_994_800.0, 1e-7).proves(129_994_805) == 129_994_805
    assert Claim(97.2).proves(100) == 97
    assert Claim(101.0).proves(100) == 0


def test_highs_options_are_never_dropped():
    import highspy

    with pytest.raises(RuntimeError, match="mip_gap"):
        set_options(highspy.Highs(), mip_gap=0.0)


@pytest.mark.parametrize(
    ("name", "proved"), [("GUROBI", 50_000), ("COPT", 50_000), ("XPRESS", 49_994), ("MOSEK", None)]
)
def test_a_proof_needs_a_gap_that_reaches_the_solver(name, proved, monkeypatch, tmp_path):
    applied = []

    class Solver:
        def __init__(self, msg, gapRel=None, **others):  # noqa: N803
            applied.append(gapRel or 1e-4)  # as PuLP passes it on

    backend = PulpBackend()
    backend.minimise([(backend.time("c", 50_000, 60_000), 1)])
    outcome = backend.problem.solve(pulp.HiGHS(msg=False))
    monkeypatch.setattr(type(backend.problem), "solve", lambda *_: outcome)
    monkeypatch.setattr(pulp, "getSolver", lambda *_, **options: Solver(**options))
    claim = others.run_other(backend.problem, name, Budget(Options()), tmp_path)
    assert (claim and claim.proves(50_000)) == proved
    assert applied[-1] < 1e-9


PLANTED = """
import os, time, pulp
def run(self, *_, **__):
    os.write(1, b"Licensed to nobody\\n")
    open("solver.pid", "w").write(str(os.getpid()))
    {}
pulp.PYGLPK.available = lambda self: True
pulp.PYGLPK.__init__ = lambda self, **_: None
pulp.LpProblem.solve = run
"""


def plant_solver(action, save, monkeypatch):
    """Every new Python process finds a PYGLPK that prints a banner and then does this."""
    save("sitecustomize.py", PLANTED.format(action))
    monkeypatch.setenv("PYTHONPATH", str(Path.cwd()), prepend=":")


@pytest.mark.parametrize(("action", "cause"), [("raise OSError('no licence')", "no licence"), ("os.abort()", "status")])
def test_a_failing_solver_is_bad_usage(action, cause, root, save, monkeypatch):
    plant_solver(action, save, monkeypatch)
    command = ["mipbatch", "solve", root / "instances/paper-example.csv", "--method", "mip", "--solver", "PYGLPK"]
    done = subprocess.run([*command, "--json", "--time-limit", "100"], capture_output=True, text=True, check=False)
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr.splitlines()[-1].startswith("error: solver PYGLPK failed")
    assert cause in done.stderr
    assert "Traceback" not in done.stderr


def test_a_solver_that_ignores_its_limit_is_killed(root, save, monkeypatch):
    """Here the limit passes as soon as the solver has begun."""
    plant_solver("open('begun', 'w'), time.sleep(1000)", save, monkeypatch)
    monkeypatch.syspath_prepend(Path.cwd())  # so that no idle child is used again
    monkeypatch.setattr(Budget, "elapsed", lambda _: 100 * Path("begun").exists())
    assert solve(mipbatch.read(root / "instances/paper-example.csv"), "mip", 100, solver="PYGLPK").objective == 4
    assert not psutil.pid_exists(int(Path("solver.pid").read_text()))


@pytest.mark.parametrize("call", ["n=150, overlap=30), 'mip'", "n=20_000, capacity=2, overlap=30), 'matching'"])
def test_a_child_ends_with_its_caller(call):
    with subprocess.Popen([sys.executable, "-c", f"from mipbatch import *; solve(generate({call}, None)"]) as caller:
        while not (children := psutil.Process(caller.pid).children()) or children[0].cpu_times().user < 2:
            assert caller.poll() is None
            time.sleep(0.1)
        (solver,) = children
        caller.kill()
    for _ in range(100):
        if not solver.is_running() or solver.status() == psutil.STATUS_ZOMBIE:
            return
        time.sleep(0.1)
    solver.kill()
    pytest.fail("the solver is still running")


@pytest.mark.parametrize("method", ["mip", "cpsat"])
def test_a_model_repeats_under_a_work_limit(method):
    instance = generate("equal", 60, problem="P'4", overlap=20)
    first, second = (solve(instance, method, None, 1, work_limit=0.3) for _ in range(2))
    assert (list(first.schedule), first.lower_bound, first.status) == (
        list(second.schedule),
        second.lower_bound,
        "feasible",
    )


@pytest.mark.parametrize("method", ["mip", "cpsat"])
def test_a_model_stops_at_the_gap(method):
    assert 0 < solve(generate("equal", 100, overlap=20), method, None, 1, gap=0.2).gap <= 0.2


@pytest.mark.parametrize(("status", "gap", "bound"), [("Stopped", 0, 40_119), ("Optimal", 0.1, 44_996)])
def test_another_solver_gets_the_settings_and_gives_its_bound(status, gap, bound, monkeypatch, tmp_path):
    given, bounds = {}, []

    class Solver:
        def __init__(self, msg, gapRel=None, **others):  # noqa: N803
            given.update(others, gap=gapRel)

    backend, budget = PulpBackend(), Budget(Options(None, 3, 5, gap))
    backend.minimise([(backend.time("c", 50_000, 60_000), 1)])
    backend.problem.solve(pulp.HiGHS(msg=False))
    outcome = SimpleNamespace(status=SimpleNamespace(name=status), has_solution=True, best_bound=40_123.0, nodes=9)
    monkeypatch.setattr(type(backend.problem), "solve", lambda *_: outcome)
    monkeypatch.setattr(pulp, "getSolver", lambda *_, **options: Solver(**options))
    assert others.run_other(backend.problem, "GUROBI", budget, tmp_path, bounds.append) is None
    assert (given, bounds, budget.statistics.nodes) == ({"Threads": 3, "Seed": 5, "gap": gap or 1e-12}, [bound], 9)


def test_cbcs_bound_is_read_from_its_log(tmp_path):
    (log := tmp_path / "log").write_text(
        "Result - Stopped on time limit\nLower bound:    71.250\nEnumerated nodes:   4\n"
    )
    assert bound_and_nodes("COIN_CMD", None, 0, log) == (71.25, 4)
