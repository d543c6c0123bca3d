"""The covering MIP over the batches that the LP with cuts leaves, with those cuts as rows."""

from collections.abc import Generator
from functools import partial

import numpy as np

from mipbatch.search.bounds.duals import Columns
from mipbatch.search.part import Engine, Part
from mipbatch.search.partition.listing import Tight, listed_under, most_per_task
from mipbatch.search.partition.lp import CutLP
from mipbatch.search.proofs import covering

_UNEVENNESS = 2  # the listing gets so many times the room, since some leaders have far more batches than others


def run(part: Part) -> Engine:
    if (tight := part.shared(CutLP).tight) is not None:
        yield from covering.close_gap(part, partial(cheap_batches, part, tight))


def cheap_batches(part: Part, tight: Tight, target: int, most: int) -> Generator[float, None, covering.Shortlist]:
    listed = yield from listed_under(part, tight, target, min(_UNEVENNESS * most // part.n + 1, most_per_task(part)))
    cutoff = int(listed.limits.min())
    if len(listed.reduced) > most:
        is_kept = listed.reduced < (dropped := int(np.partition(listed.reduced, most)[most]))
        listed, cutoff = listed._replace(members=listed.members[is_kept]), min(cutoff, dropped - 1)
    members, problem, duals = listed.members, part.problem, tight.duals
    points = np.where(members >= 0, problem.last[members], problem.last[-1]).min(axis=1)
    columns = Columns(members, points, np.where(members >= 0, problem.date[members], 0).max(axis=1), 0 * points)
    return covering.Shortlist(columns, tight.target(cutoff), triples=duals.triples[duals.penalties > 0])
