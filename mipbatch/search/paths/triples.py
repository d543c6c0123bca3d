"""Subset-row cuts: of the batches in a schedule, at most one holds two or more of any three tasks."""

import numpy as np

from mipbatch.core.arrays import Array, Floats, Ints, stable_order
from mipbatch.jit.kernels import kernel
from mipbatch.search.paths.filling import Cuts
from mipbatch.search.paths.pool import Pool

MAX_TASKS = 2_000  # separation holds a number for each pair
_LEAST_RUNS, _LEAST_PAIR, _LEAST_EXCESS = 0.003, 0.1, 0.08
_CANDIDATES_PER_TASK = 30
_NEW_PER_TASK = 3  # in one round, so that the cuts spread over the schedule


def as_cuts(n: int, triples: Array, penalties: Ints) -> Cuts:
    order = stable_order(triples.ravel())
    offsets = np.searchsorted(triples.ravel()[order], np.arange(n + 1))
    return Cuts(offsets, order // 3, penalties, np.zeros(len(triples), np.int64))


def violated(n: int, pool: Pool, runs: Floats, known: Array) -> Array:
    """New triples that the batches break most, when each runs so often."""
    batches = np.repeat(np.arange(len(runs)), np.diff(pool.offsets))
    entries = np.flatnonzero(runs[batches] > _LEAST_RUNS)
    entries = entries[stable_order(pool.members[entries])]
    holding = np.searchsorted(pool.members[entries], np.arange(n + 1)), batches[entries]
    found, excess = np.empty((_CANDIDATES_PER_TASK * n, 3), np.int64), np.empty(_CANDIDATES_PER_TASK * n)
    count = _separate(pool.offsets, pool.members, runs, *holding, np.zeros((n, n), np.float32), found, excess)
    seen, chosen, uses = set(map(tuple, known.tolist())), [], [0] * n
    for triple in map(tuple, np.sort(found[np.argsort(-excess[:count])], axis=1).tolist()):
        if triple not in seen and max(uses[task] for task in triple) < _NEW_PER_TASK:
            seen.add(triple)
            chosen.append(triple)
            for task in triple:
                uses[task] += 1
    return np.array(chosen, np.int64).reshape(-1, 3)


@kernel
def _separate(
    offsets: Ints, members: Ints, runs: Floats, first: Ints, holding: Ints, pairs: Array, found: Array, excess: Floats
) -> int:
    """Some task of a broken triple runs often with both others. `holding[first[task]:]` are its batches."""
    n, count = len(pairs), 0
    for task in range(n):
        for batch in holding[first[task] : first[task + 1]]:
            for place in range(offsets[batch], offsets[batch + 1]):
                pairs[task, members[place]] += runs[batch]
    partners, all_three = np.empty(n, np.int64), np.zeros(n)
    for task in range(n):
        size, last = 0, count + _CANDIDATES_PER_TASK
        for other in range(n):
            partners[size] = other
            size += other != task and pairs[task, other] > _LEAST_PAIR
        for one in range(size):
            second = partners[one]
            for other in range(size):
                all_three[partners[other]] = 0
            for batch in holding[first[task] : first[task + 1]]:
                has_second = False
                for place in range(offsets[batch], offsets[batch + 1]):
                    has_second |= members[place] == second
                for place in range(offsets[batch], offsets[batch + 1] * has_second):
                    all_three[members[place]] += runs[batch]
            for other in range(one):
                third = partners[other]
                over = pairs[task, second] + pairs[task, third] + pairs[second, third] - 2 * all_three[third] - 1
                if over > _LEAST_EXCESS and count < last:
                    found[count, 0], found[count, 1], found[count, 2], excess[count] = task, second, third, over
                    count += 1
    return count
