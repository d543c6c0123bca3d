"""What the ground truth returns when its limit comes before it has found anything."""

import numpy as np

from mipbatch.core.arcs import Arcs
from mipbatch.core.budget import Budget
from mipbatch.core.instance import MAKESPAN, Instance
from mipbatch.core.result import Solution

_MAX_FITTED_TASKS = 5_000  # first fit is quadratic


def fallback(instance: Instance, budget: Budget) -> Solution:
    """The caller's starting schedule or first fit in order of release, with a bound from single tasks."""
    durations, releases = instance.times.durations, instance.times.releases
    makespan = instance.objective == MAKESPAN
    bound = int((releases + durations).max() if makespan else durations.sum())
    if budget.options.start is not None:
        return Solution(budget.options.start, bound)
    order = np.lexsort((-durations if makespan else durations, releases))
    labels = np.argsort(order)
    circles = [rule for rule in instance.compatibility.rules if isinstance(rule, Arcs)]
    waiting = order[:_MAX_FITTED_TASKS]
    while len(waiting):
        batch, candidates = [waiting[0]], waiting[1:]
        for arcs in circles:
            candidates = candidates[arcs.covers(candidates, arcs.start[batch[0]])]
        while len(batch) < instance.batch_limit:
            candidates = candidates[instance.compatibility.pairs(batch[-1], candidates)]
            if not len(candidates):
                break
            batch.append(candidates[0])
            candidates = candidates[1:]
        labels[batch] = labels[batch].max()
        waiting = waiting[labels[waiting] != labels[batch[0]]]
    return Solution(labels, bound)
