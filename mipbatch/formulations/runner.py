"""Build a family's model for a solver, then solve or export it."""

from pathlib import Path

import numpy as np

from mipbatch.core.budget import Budget, Options
from mipbatch.core.errors import VerificationError
from mipbatch.core.instance import MAKESPAN, Instance
from mipbatch.core.result import Solution
from mipbatch.core.schedule import from_labels
from mipbatch.core.verifier import check_schedule
from mipbatch.formulations import representatives, slots
from mipbatch.formulations.fallback import fallback
from mipbatch.formulations.modelling import Backend, Data, Model, OutOfTimeError


def _build(backend: Backend, data: Data, textbook: bool) -> Model:
    family = slots if textbook or data.instance.objective != MAKESPAN else representatives
    return family.build(backend, data)


def solve(instance: Instance, budget: Budget, backend: Backend, *, textbook: bool = False) -> Solution:
    data = Data(instance, budget, backend.largest_time)
    try:
        model = _build(backend, data, textbook)
    except OutOfTimeError:
        return fallback(instance, budget)
    simple = fallback(instance, budget)
    value, steps = backend.solve(budget)
    bound = steps * data.step
    if instance.objective == MAKESPAN:
        bound += data.shift
    else:  # the model counted from releases that were rounded down
        bound -= int(((instance.times.releases - data.shift) % data.step).sum())
    candidates = [simple.labels]
    if value is not None:
        labels = np.full(instance.n, -1)
        for batch, members in model.assignment.items():
            labels[[task for task, variable in members.items() if value(variable) > 0.5]] = batch
        if _is_schedule(instance, labels):
            candidates.insert(0, labels)
    best = min(candidates, key=lambda labels: from_labels(instance, labels).cost())
    return Solution(best, max(bound, simple.bound or 0))


def _is_schedule(instance: Instance, labels: np.ndarray) -> bool:
    """A solver that was stopped may leave values that are no solution."""
    try:
        check_schedule(from_labels(instance, labels))
    except VerificationError:
        return False
    return bool((labels >= 0).all())


def export(instance: Instance, path: Path, suffix: str, *, textbook: bool = False) -> str:
    """Write the MIP as LP or MPS, and return how its objective gives the instance's."""
    from mipbatch.formulations.mip import PulpBackend

    backend = PulpBackend()
    data = Data(instance, Budget(Options(time_limit=None)), 1 << 62)
    _build(backend, data, textbook)
    backend.write(path, suffix)
    scale = instance.times.scale
    factor = "" if data.step == scale else f" * {data.step}" + (f" / {scale}" if scale > 1 else "")
    shift = f" + {instance.releases.min()}" if data.shift and instance.objective == MAKESPAN else ""
    return f"{instance.objective} = objective{factor}{shift}"
