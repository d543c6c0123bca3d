"""The program along the axis, in windows and over the whole line, under the LP's prices and weights."""

from collections.abc import Generator
from contextlib import suppress

import numpy as np

from mipbatch.core.arrays import Ints, ranks
from mipbatch.search.part import Engine, Part
from mipbatch.search.partition import program
from mipbatch.search.partition.choices import Choices, along_the_axis, arranged, words_for
from mipbatch.search.partition.listing import Listed, Wanted, listed
from mipbatch.search.partition.lp import CutLP, Tight
from mipbatch.search.proofs.ladder import Ladder
from mipbatch.search.proofs.sweep import Outcome
from mipbatch.search.schedules import anneal

MOST_PER_TASK, _NODES_PER_BATCH = 400, 200
_BYTES_PER_BATCH, _BYTES_PER_MEMBER = 100, 32
_WORK_PER_BATCH = 6e-7


def most_per_task(part: Part) -> int:
    """Of the listed batches that fit the memory."""
    each = _BYTES_PER_BATCH + _BYTES_PER_MEMBER * part.problem.most_members + 16 * (words_for(along_the_axis(part)[1]))
    return int(part.memory * part.share) // (each * part.n)


def listed_under(part: Part, tight: Tight, target: int, most: int) -> Generator[float, None, Listed]:
    """The batches that a schedule which meets the target could hold, as far as `most` for each task allows."""
    wanted = Wanted(target * tight.scale - tight.duals.bound, most, _NODES_PER_BATCH * most, is_pricing=False)
    return (yield from listed(part, tight.duals.prices, tight.weights, tight.duals.cuts, wanted))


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
