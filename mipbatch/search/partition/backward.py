"""The engines for a makespan with releases: the time path's bound, and the program backwards in time under it."""

import numpy as np

from mipbatch.core.arrays import ranks
from mipbatch.search.part import Engine, Part
from mipbatch.search.partition import axis, lp, program
from mipbatch.search.partition.choices import arranged, latest_first
from mipbatch.search.partition.path import Path

_MOST_PER_TASK = 3_000
_FIRST_WIDTH, _WIDTH_GROWTH, _FIRST_STRIDE_SHARE = 256, 4, 4
PATH_TIME = 0.35
_WORK_PER_BATCH, _WORK_PER_CELL = 1e-6, 2e-8


def run(part: Part) -> Engine:
    if (tight := part.shared(lp.CutLP).tight) is None:
        return
    target = part.cost - 1
    listed = yield from axis.listed_under(part, tight, target, min(_MOST_PER_TASK, axis.most_per_task(part)))
    target = (tight.duals.bound + int(listed.limits.min())) // tight.scale
    if target < part.bound:
        return
    path = Path(part, tight, listed, target)
    yield from lp.tighten(part, path, tight.scale, PATH_TIME)
    yield from close_gap(part, path)


def close_gap(part: Part, path: Path) -> Engine:
    """Refute targets just above the bound, with ever more states and then in shares, and meet one if it can be."""
    width, shares, stride = _FIRST_WIDTH, 1, max(1, (part.cost - part.bound) // _FIRST_STRIDE_SHARE)
    while part.bound <= path.target and not part.halted():
        target = min(part.bound - 1 + stride, part.cost - 1, path.target)
        past, useful, cutoff = path.past(path.best, target)
        choices = arranged(part, latest_first(part), useful, path.best)
        yield _WORK_PER_BATCH * len(useful.reduced) + _WORK_PER_CELL * past.gains.size
        most = program.widest(choices, part.memory)
        for share in range(shares):
            span = program.Span(0, part.n, np.zeros(part.n, np.int64), cutoff, shares, share)
            outcome = program.run(choices, past, span, min(width, most), part.halt)
            if outcome.labels is not None:
                part.offer(outcome.labels)
            if V: print(f"{part.budget.used():.1f} target {target} w {width}x{shares} batches {len(useful.reduced)} cutoff {cutoff/path._scale:.1f} bound {outcome.bound/path._scale:.1f} found {outcome.labels is not None} work {outcome.work:.2f}")
            yield outcome.work
            if outcome.bound <= cutoff:
                break
        else:
            part.prove(target + 1)
            continue
        if outcome.labels is None:
            stride = max(1, stride // 2)
            width, shares = (_WIDTH_GROWTH * width, 1) if width < most else (width, _WIDTH_GROWTH * shares)
V = 0
