"""Ruin and recreate with annealing, for the makespan on any kind of compatibility."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mipbatch.core.arrays import Array, Floats, Ints
from mipbatch.core.budget import Budget
from mipbatch.core.jit import helper, kernel
from mipbatch.search.batching import (
    Batching,
    Neighbours,
    empty_batching,
    has_room,
    load,
    put,
    relocate,
    suits,
    take,
)
from mipbatch.search.bitsets import below, random_stream, uniform
from mipbatch.search.part import Engine, Part
from mipbatch.search.problem import Problem
from mipbatch.search.soft_maximum import Terms, add_work, empty_terms, rebuild, settle

P = dict(t0=0.15, t1=20, s0=2, s1=20)
_MOST_REMOVED = 48
_SKIPPED_PLACES = 0.05
_MOVES_PER_SLICE = 2_000
_MAX_TRACKED_TASKS = 5_000  # past this, copying each new best would cost more than it gives


class _Move(NamedTuple):
    """What one move changed, so that it can be priced and undone."""

    tasks: Ints
    origins: Ints
    keys: Floats
    batches: Ints
    lengths: Ints
    dates: Ints
    counts: Ints  # tasks removed, batches touched
    leaves: Ints


def _empty_move() -> _Move:
    def room() -> Ints:
        return np.zeros(4 * _MOST_REMOVED + 32, np.int64)

    return _Move(room(), room(), room() * 1.0, room(), room(), room(), room(), room())


def construct(part: Part, neighbours: Neighbours) -> Ints:
    """Each task, longest first, at its cheapest place."""
    problem, state = part.problem, empty_batching(part.n)
    order = np.lexsort((problem.last, -problem.durations))
    weights = np.ones(len(problem.dates))
    if part.has_releases:
        order = np.lexsort((-problem.durations, -(problem.date * 8 // len(weights))))
        weights = np.linspace(0.5, 1, len(weights))
    _construct(problem, state, neighbours, weights, order, random_stream(0, 0), part.halt)
    return state.batch


def coolings(budget: Budget, first: float) -> Iterator[float | None]:
    """How far the current cooling has got, from 0 to 1, with None before each new one.

    Each takes four times as long as the last, and the final one takes whatever is left.
    """
    span = first
    while True:
        span = budget.left() * 0.98 if 3 * span > budget.left() else span
        began = budget.used()
        yield None
        while (progress := (budget.used() - began) / max(span, 1e-3)) < 1:
            yield progress
        span *= 4


def anneal(part: Part, neighbours: Neighbours, salt: int) -> Engine:
    problem, move = part.problem, _empty_move()
    stream = random_stream(part.budget.options.seed, salt)
    mean = max(float(problem.durations.mean()), 1e-9)
    best = np.empty(part.n, np.int64)
    for progress in coolings(part.budget, 0.05 + 2e-4 * part.n):
        if progress is None:
            state, terms = empty_batching(part.n), empty_terms(len(problem.dates))
            load(problem, state, part.labels)
            np.add.at(terms.work, len(terms.work) // 2 + state.date, state.length)
            continue
        heat = P["t0"] * mean / P["t1"] ** progress
        softness = P["s0"] * mean / P["s1"] ** progress
        if _improve(
            problem, state, neighbours, terms, move, stream, heat, softness, float(part.cost), best, part.halt
        ):
            part.offer(best)
        yield _MOVES_PER_SLICE * 1e-5


@kernel
def _construct(
    problem: Problem,
    state: Batching,
    neighbours: Neighbours,
    weights: Floats,
    order: Ints,
    stream: Array,
    halt: Ints,
) -> None:
    for task in order:
        batch = state.roster[state.used[0]]
        if not halt[0]:
            batch = _cheapest(problem, state, neighbours, weights, task, stream, 0.0)
        put(problem, state, task, batch)


@kernel
def _improve(
    problem: Problem,
    state: Batching,
    neighbours: Neighbours,
    terms: Terms,
    move: _Move,
    stream: Array,
    heat: float,
    softness: float,
    record: float,
    best: Ints,
    halt: Ints,
) -> bool:
    """A slice of moves. Says whether `best` now holds a batching that beats `record`."""
    improved = False
    for count in range(_MOVES_PER_SLICE):
        if halt[0]:
            break
        if count % (32 + len(problem.dates) // 4) == 0:
            rebuild(terms, problem.dates, softness)
        allowance = -heat * math.log(1 - uniform(stream))
        _ruin(problem, state, neighbours, move, stream)
        _recreate(problem, state, neighbours, terms.weights, move, stream)
        if not _accept(state, terms, move, softness, allowance):
            _undo(problem, state, move)
        if terms.exact[1] < record and (len(best) <= _MAX_TRACKED_TASKS or count == _MOVES_PER_SLICE - 1):
            record, improved = terms.exact[1], True
            for task in range(len(best)):
                best[task] = state.batch[task]
    return improved


@helper
def _touch(state: Batching, move: _Move, batch: int) -> None:
    count = move.counts[1]
    for place in range(count):
        if move.batches[place] == batch:
            return
    move.batches[count], move.lengths[count], move.dates[count] = (
        batch,
        state.length[batch],
        state.date[batch],
    )
    move.counts[1] += 1


@helper
def _remove(problem: Problem, state: Batching, move: _Move, task: int) -> None:
    count = move.counts[0]
    if count < _MOST_REMOVED:
        _touch(state, move, state.batch[task])
        move.tasks[count], move.origins[count] = task, state.batch[task]
        move.counts[0] += 1
        take(problem, state, task)


@helper
def _ruin(problem: Problem, state: Batching, neighbours: Neighbours, move: _Move, stream: Array) -> None:
    """Empty a few neighbouring batches of like duration, wholly or in part."""
    move.counts[0] = move.counts[1] = 0
    seed = below(stream, len(state.batch))
    batch = state.batch[seed]
    length, date = state.length[batch], state.date[batch]
    share = 1.0 if uniform(stream) < 0.5 else 0.3 + 0.5 * uniform(stream)
    for _ in range(2 + below(stream, 4)):
        if batch >= 0:
            member, chance = state.head[batch], share * min(1.0, 12 / state.size[batch])
            while member >= 0:
                following = state.following[member]
                if member == seed or uniform(stream) < chance:
                    _remove(problem, state, move, member)
                member = following
        if move.counts[0] and uniform(stream) < 0.5:
            seed = move.tasks[below(stream, move.counts[0])]
        batch, nearest = -1, 1e300
        for _ in range(3 if neighbours.count[seed] else 0):
            other = state.batch[neighbours.tasks[seed, below(stream, neighbours.count[seed])]]
            if other >= 0:
                distance = abs(state.length[other] - length) + (length + 1) * abs(
                    state.date[other] - date
                ) / len(problem.dates)
                if distance < nearest:
                    batch, nearest = other, distance


@helper
def _recreate(
    problem: Problem, state: Batching, neighbours: Neighbours, weights: Floats, move: _Move, stream: Array
) -> None:
    """Put the removed tasks back, longest first with noise, each at its cheapest place."""
    noise, style = uniform(stream), uniform(stream)
    for count in range(move.counts[0]):
        task, origin = move.tasks[count], move.origins[count]
        key = (problem.durations[task] + 1e-3) * (1 + noise * uniform(stream))
        if style < 0.3:
            key *= weights[problem.date[task]]
        elif style < 0.5 and len(weights) > 1:
            key = problem.date[task] * (1 + 0.3 * noise * uniform(stream))
        place = count
        while place and move.keys[place - 1] < key:
            move.keys[place], move.tasks[place] = move.keys[place - 1], move.tasks[place - 1]
            move.origins[place] = move.origins[place - 1]
            place -= 1
        move.keys[place], move.tasks[place], move.origins[place] = key, task, origin
    for count in range(move.counts[0]):
        task = move.tasks[count]
        batch = _cheapest(problem, state, neighbours, weights, task, stream, _SKIPPED_PLACES)
        _touch(state, move, batch)
        put(problem, state, task, batch)


@helper
def _cheapest(
    problem: Problem,
    state: Batching,
    neighbours: Neighbours,
    weights: Floats,
    task: int,
    stream: Array,
    skip: float,
) -> int:
    duration, date = problem.durations[task], problem.date[task]
    best, least = state.roster[state.used[0]], weights[date] * duration + 1e-3
    every_batch = state.used[0] <= 2 * neighbours.count[task]
    for place in range(state.used[0] if every_batch else neighbours.count[task]):
        batch = state.roster[place] if every_batch else state.batch[neighbours.tasks[task, place]]
        if batch >= 0 and has_room(problem, state, task, batch):
            length = state.length[batch]
            cost = (
                weights[max(date, state.date[batch])] * max(duration, length)
                - weights[state.date[batch]] * length
            )
            if cost < least:
                cost += 1e-3 * uniform(stream)  # ties fall at random
                if cost < least and uniform(stream) >= skip and suits(problem, state, task, batch):
                    best, least = batch, cost
    return best


@helper
def _accept(state: Batching, terms: Terms, move: _Move, softness: float, allowance: float) -> bool:
    """Whether the soft makespan rose by no more than `allowance`. If so, `terms` takes the change."""
    estimate = 0.0
    for place in range(move.counts[1]):
        batch = move.batches[place]
        estimate += terms.weights[state.date[batch]] * state.length[batch]
        estimate -= terms.weights[move.dates[place]] * move.lengths[place]
    if estimate > allowance:  # the soft maximum is convex, so the true change is no smaller
        return False
    before = terms.soft[1]
    for sign in (1, -1):
        count = 0
        for place in range(move.counts[1]):
            batch = move.batches[place]
            if state.length[batch] != move.lengths[place] or state.date[batch] != move.dates[place]:
                move.leaves[count] = add_work(terms, move.dates[place], float(-sign * move.lengths[place]))
                move.leaves[count + 1] = add_work(terms, state.date[batch], float(sign * state.length[batch]))
                count += 2
        settle(terms, move.leaves, count, softness)
        if sign == 1 and terms.soft[1] - before <= allowance:
            return True
    return False


@helper
def _undo(problem: Problem, state: Batching, move: _Move) -> None:
    for count in range(move.counts[0]):
        if state.batch[move.tasks[count]] != move.origins[count]:
            relocate(problem, state, move.tasks[count], move.origins[count])
