"""The program along the axis, in windows and over the whole line, under the LP's prices and weights."""

import numpy as np

from mipbatch.core.arrays import Ints
from mipbatch.search.part import Engine, Part
from mipbatch.search.partition import program
from mipbatch.search.partition.choices import Choices, along_the_axis, arranged
from mipbatch.search.partition.listing import Tight, listed_under, most_per_task
from mipbatch.search.partition.lp import CutLP
from mipbatch.search.proofs.ladder import Ladder, Ladders
from mipbatch.search.proofs.sweep import Outcome
from mipbatch.search.schedules import anneal

_FIRST_LIST, _FIRST_PER_TASK, _LIST_GROWTH = 100_000, 400, 4
_MENDING_SHARE = 0.3  # of a pass's work
_MENDINGS, _FIRST_MENDING_PER_TASK, _MENDING_GROWTH = 6, 2e-3, 1.5  # of the last pass's batching
_WORK_PER_BATCH = 6e-7


class Partitions:
    """Stretches of the line for a ladder."""

    def __init__(self, part: Part, tight: Tight, choices: Choices) -> None:
        self._part, self._choices, self.value, self.scale = part, choices, tight.duals.bound, tight.scale
        self.labels: Ints | None = None  # the last that a pass over the whole line gave
        self.is_short_of_room = False

    def solve(self, left: int, right: int, ahead: Ints, width: int, cutoff: int) -> tuple[Outcome, bool]:
        part, most = self._part, program.widest(self._choices, self._part.memory // 2)
        begin, end = np.searchsorted(part.problem.last, [left, right]).tolist()
        span = program.Span(begin, end, ahead[part.problem.last[begin:end] - left], cutoff)
        outcome, is_full = program.run(self._choices, program.NO_PAST, span, min(width, most), part.halt)
        if end - begin == part.n:
            self.labels, self.is_short_of_room = self.labels if outcome.labels is None else outcome.labels, is_full
        return outcome._replace(bound=max(outcome.bound, 0)), is_full and width < most


def run(part: Part) -> Engine:
    if (tight := part.shared(CutLP).tight) is not None:
        yield from close_gap(part, tight)


def close_gap(part: Part, tight: Tight) -> Engine:
    """Each list is longer than the last, for as long as the program ends for want of batches."""
    most = min(max(_FIRST_LIST // part.n, _FIRST_PER_TASK), affordable := most_per_task(part))
    while True:
        found = yield from listed_under(part, tight, part.cost - 1, most)
        is_complete = (tight.duals.bound + int(found.limits.min())) // tight.scale >= part.cost - 1
        stretches = Partitions(part, tight, arranged(part, along_the_axis(part), found, tight.duals))
        yield _WORK_PER_BATCH * len(found.reduced)
        del found
        yield from _climb(part, stretches)
        if is_complete or most == affordable or stretches.is_short_of_room:
            return
        most = min(_LIST_GROWTH * most, affordable)


def _climb(part: Part, stretches: Partitions) -> Engine:
    ladder, mended = part.shared(Ladders).replace(Ladder(part, stretches)), None
    ladder.start_climbing()
    for work in ladder.widen():
        yield work
        if part.has_releases and (labels := stretches.labels) is not None and labels is not mended:
            yield from anneal.mend(part, mended := labels, _MENDING_SHARE * work)
    if mended is not None:
        for times in range(_MENDINGS):
            yield from anneal.mend(part, mended, _FIRST_MENDING_PER_TASK * part.n * _MENDING_GROWTH**times)
