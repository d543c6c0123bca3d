"""Listed batches, arranged for a program that visits the tasks in some order. docs/partition.md says why each rule is safe.

Tasks are numbered by their step here. A batch's first task is its opener.
"""

from typing import NamedTuple

import numpy as np

from mipbatch.core.arrays import Array, Ints
from mipbatch.jit.kernels import helper, kernel
from mipbatch.search.bitsets import flip
from mipbatch.search.part import Part
from mipbatch.search.partition.listing import Listed, may_join
from mipbatch.search.paths.climb import Duals
from mipbatch.search.paths.filling import Cuts
from mipbatch.search.paths.grid import pairs_of
from mipbatch.search.problem import INFINITY, Problem


class Choices(NamedTuple):
    """A task holds one bit of a state, its slot, from the first step that could batch it until its own."""

    tasks: Ints  # of each step
    entry: Ints
    slot: Ints
    unlisted: Ints  # no batch of this opener that is not listed has a lower score
    offsets: Ints  # of each opener's batches, which are by rising score
    members: Array
    scores: Ints
    lengths: Ints
    masks: Array
    betters: Array  # the batch is not needed while one of these tasks waits
    triples: Array
    cuts: Cuts


def along_the_axis(part: Part) -> tuple[Ints, Ints]:
    """The order, and each step's entry."""
    return np.arange(part.n), np.searchsorted(part.problem.last, part.problem.first)


def latest_first(part: Part) -> tuple[Ints, Ints]:
    return np.lexsort((-part.problem.durations, -part.problem.date)), np.zeros(part.n, np.int64)


def words_for(entry: Ints) -> int:
    return int((np.searchsorted(np.sort(entry), np.arange(len(entry)), "right") - np.arange(len(entry))).max()) // 64 + 1


def arranged(part: Part, order: tuple[Ints, Ints], listed: Listed, duals: Duals) -> Choices:
    """The listing's reduced costs become the scores."""
    (tasks, entry), n, pairs = order, part.n, part.shared(pairs_of)
    step_of = np.append(np.argsort(tasks), n)
    members = np.sort(step_of[listed.members], axis=1)
    rows = np.lexsort((listed.reduced, members[:, 0]))
    members, unlisted = np.where(members < n, members, -1)[rows].astype(np.int32), listed.limits + 1
    leaders = np.repeat(np.arange(n), np.diff(pairs.offsets))
    opens = step_of[pairs.followers] < step_of[leaders]
    np.minimum.at(unlisted, pairs.followers[opens], listed.limits[leaders[opens]] + 1)
    renamed = duals._replace(triples=step_of[duals.triples])
    masks, betters = np.zeros((2, len(rows), words_for(entry)), np.int64)
    choices = Choices(
        tasks,
        entry,
        np.zeros(n, np.int64),
        unlisted[tasks],
        np.searchsorted(members[:, 0], np.arange(n + 1)),
        members,
        listed.reduced[rows],
        part.problem.durations[listed.members[rows, 0]],
        masks,
        betters,
        renamed.triples,
        renamed.cuts,
    )
    _mark(part.problem, choices, np.argsort(entry, kind="stable"), bool(entry.any()), part.halt)
    return choices


@kernel
def _mark(problem: Problem, choices: Choices, entering: Ints, is_by_axis: bool, halt: Ints) -> None:
    n, slots, spare = len(entering), 64 * choices.masks.shape[1], problem.limits.copy()
    active, free, batch = np.empty(slots, np.int64), np.arange(slots), np.empty(problem.most_members + 1, np.int64)
    count = entered = 0
    for step in range(n):
        while entered < n and choices.entry[entering[entered]] <= step:
            active[count], choices.slot[entering[entered]] = entering[entered], free[count]
            count, entered = count + 1, entered + 1
        for place in range(count):
            if active[place] == step:
                active[place], count = active[count - 1], count - 1
                break
        free[count] = choices.slot[step]
        for row in range(choices.offsets[step], choices.offsets[step + 1] * (1 - halt[0])):
            _mark_batch(problem, choices, row, active[:count], batch, spare, is_by_axis)


@helper
def _mark_batch(
    problem: Problem, choices: Choices, row: int, active: Ints, batch: Ints, spare: Ints, is_by_axis: bool
) -> None:
    size = date = first = 0
    last = INFINITY
    for load in range(len(spare)):
        spare[load] = problem.limits[load]
    while size < problem.most_members and choices.members[row, size] >= 0:
        task = batch[size] = choices.tasks[choices.members[row, size]]
        flip(choices.masks, row, choices.slot[choices.members[row, size]])
        date, first, last = max(date, problem.date[task]), max(first, problem.first[task]), min(last, problem.last[task])
        for load in range(len(spare)):
            spare[load] -= problem.sizes[task, load]
        size += 1
    for step in active[: len(active) * (size > 1)]:  # a task may always run alone, so that no beam dies out
        task = choices.tasks[step]
        if problem.first[task] > last or problem.last[task] < first or problem.date[task] > date:
            continue
        is_better = size < problem.most_members and may_join(problem, batch, size, spare, task)
        for place in range(1, 0 if problem.beyond_axis or len(spare) else size):
            member = batch[place]
            is_within = problem.last[task] <= problem.last[member] and (
                is_by_axis or problem.first[task] >= problem.first[member]
            )
            is_harder = problem.durations[task] >= problem.durations[member] and problem.date[task] >= problem.date[member]
            is_better |= step < choices.members[row, place] and is_within and is_harder
        for member in batch[:size]:
            is_better &= member != task
        if is_better and problem.durations[task] <= choices.lengths[row]:
            flip(choices.betters, row, choices.slot[step])
