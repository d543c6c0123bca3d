"""The program along the axis, in windows and over the whole line, under the LP's prices and weights."""


import numpy as np

from mipbatch.core.arrays import Ints, ranks
from mipbatch.search.part import Engine, Part
from mipbatch.search.partition import program
from mipbatch.search.partition.choices import Choices, along_the_axis, arranged
from mipbatch.search.partition.listing import Tight, listed_under, most_per_task
from mipbatch.search.partition.lp import CutLP
from mipbatch.search.proofs.ladder import Ladder
from mipbatch.search.proofs.sweep import Outcome
from mipbatch.search.schedules import anneal

MOST_PER_TASK = 400
_WORK_PER_BATCH = 6e-7


class Partitions:
    """Stretches of the line for a ladder."""

    def __init__(self, part: Part, tight: Tight, choices: Choices) -> None:
        self._part, self._choices, self.value, self.scale = part, choices, tight.duals.bound, tight.scale
        self.unpolished: Ints | None = None

    def solve(self, left: int, right: int, ahead: Ints, width: int, cutoff: int) -> tuple[Outcome, bool]:
        part, most = self._part, program.widest(self._choices, self._part.memory // 2)
        begin, end = np.searchsorted(part.problem.last, [left, right]).tolist()
        span = program.Span(begin, end, ahead[part.problem.last[begin:end] - left], cutoff)
        outcome = program.run(self._choices, program.NO_PAST, span, min(width, most), part.halt)
        if outcome.labels is not None:
            self.unpolished = outcome.labels
        return outcome._replace(bound=max(outcome.bound, 0)), width < most and outcome.bound < outcome.found


def run(part: Part) -> Engine:
    if (tight := part.shared(CutLP).tight) is None:
        return
    found = yield from listed_under(part, tight, part.cost - 1, min(MOST_PER_TASK, most_per_task(part)))
    stretches = Partitions(part, tight, arranged(part, along_the_axis(part), found, tight.duals))
    yield _WORK_PER_BATCH * len(found.reduced)
    del found
    ladder = Ladder(part, stretches)
    ladder.start_climbing()
    for work in ladder.widen():
        yield work
        if part.has_releases and (labels := stretches.unpolished) is not None:
            stretches.unpolished = None
            yield from anneal.mend(part, ranks(labels), work)
