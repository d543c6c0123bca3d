"""The time path of one machine's makespan, over listed batches.

The machine runs its batches in the order of their latest tasks, and no task is the latest of two. A node is a number of
tasks, by release, that have had their turn, and the cell at which the machine is then free.
"""

from typing import NamedTuple

import numpy as np

from mipbatch.core.arrays import Array, Floats, Ints
from mipbatch.jit.kernels import helper, kernel
from mipbatch.search.part import Part
from mipbatch.search.partition.choices import latest_first
from mipbatch.search.partition.listing import Listed
from mipbatch.search.partition.lp import Tight
from mipbatch.search.partition.program import UNREACHED, Past
from mipbatch.search.paths.climb import Centre, Climb, Duals
from mipbatch.search.paths.filling import Cuts, penalty_of
from mipbatch.search.paths.pool import Pool, batches_at

MOST_NODES, _BYTES_PER_NODE = 3_000_000, 48
MOST_ARCS, _BYTES_PER_ARC = 100_000, 200
FIRST_HEAT, MARGIN, _NARROWING, _WIDENING = 0.05, 15.0, 0.75, 1.1
_WORK_PER_STEP, _WORK_PER_ARC, _WORK_PER_BATCH = 1e-9, 5e-8, 6e-8


class _Turns(NamedTuple):
    """The batches by turn, and within a turn in groups of one length in cells."""

    ready: Ints  # each turn's cell, and the last one again
    first_group: Ints
    cells: Ints
    first_batch: Ints
    offsets: Ints
    members: Ints


class _Tables(NamedTuple):
    gains: Ints  # of each batch
    tops: Ints  # of each group
    behind: Array  # turn x cell: the most gain on the way there
    ahead: Array  # and from there on, less what the end costs
    through: Ints  # for each group, the best path's with one of its batches, less that batch's gain


class Path(Climb):
    """It holds only the schedules that end by `target`. `listed` must have every batch of those."""

    def __init__(self, part: Part, tight: Tight, listed: Listed, target: int) -> None:
        problem, n, scale = part.problem, part.n, tight.scale
        usual = scale * problem.durations.mean() / (2 * problem.most_members)
        super().__init__(tight.duals, FIRST_HEAT, usual, 2 * scale * max(1, int(problem.durations.max())))
        self._part, self._scale, self.target, self._margin = part, scale, target, MARGIN
        self._cell = target * n // min(MOST_NODES, part.memory // _BYTES_PER_NODE) + 1
        tasks = latest_first(part)[0][::-1]
        self._releases = problem.dates[problem.date[tasks]]
        turns = np.append(np.argsort(tasks), -1)[listed.members].max(axis=1)
        cells, span = problem.durations[listed.members[:, 0]] // self._cell, target // self._cell + 1
        order = np.lexsort((cells, turns))
        self._listed, turns, cells = listed._replace(members=listed.members[order]), turns[order], cells[order]
        firsts = np.flatnonzero(np.diff(turns, prepend=-1) | np.diff(cells, prepend=-1))
        self._turns = _Turns(
            np.append(self._releases, self._releases[-1]) // self._cell,
            np.searchsorted(turns[firsts], np.arange(n + 1)),
            cells[firsts],
            np.append(firsts, len(order)),
            *self._listed.packed(),
        )
        tops, through = np.zeros((2, len(firsts)), np.int64)
        behind, ahead = np.zeros((2, n + 1, span), np.int64)
        self._tables = _Tables(np.zeros(len(order), np.int64), tops, behind, ahead, through)
        self._end_costs = np.arange(span) * self._cell * scale
        self._numbers = np.zeros((n + 1, span), np.int32)
        self._arcs = np.zeros((3, min(MOST_ARCS + 4 * n, part.memory // _BYTES_PER_ARC)), np.int32)

    def _fill_tables(self, duals: Duals, end_costs: Ints) -> tuple[int, float]:
        """What the path must gain, and the work."""
        steps = _tabulate(self._turns, self._tables, duals.prices, duals.cuts, end_costs)
        need = int(duals.prices.sum()) - int(duals.penalties.sum())
        return need, _WORK_PER_STEP * steps + _WORK_PER_BATCH * len(self._tables.gains)

    def _price(self, duals: Duals, heat: float) -> tuple[int, float]:
        need, work = self._fill_tables(duals, self._end_costs)
        last = self._tables.behind[-1]
        enough = np.flatnonzero(last >= need)
        self._part.prove(int(enough[0]) * self._cell if len(enough) else self.target + 1)
        self._top = int((last - self._end_costs).max())
        return need - self._top, work

    def _relist(self, centre: Centre, heat: float) -> float:
        if centre.duals is not self.latest:
            return 0.0
        work, (tails, heads, batches) = 0.0, self._arcs
        while True:
            least = self._top - int(self._margin * heat)
            count, nodes = _list_arcs(self._turns, self._tables, least, self._numbers, tails, heads, batches)
            work += _WORK_PER_STEP * self._numbers.size + _WORK_PER_ARC * count
            if count < len(tails) or least == self._top:
                break
            self._margin *= _NARROWING
        self._margin = min(MARGIN, self._margin * (_WIDENING if _WIDENING**3 * count < len(tails) else 1))
        is_run = np.zeros(len(self._tables.gains) + 1, bool)
        is_run[batches[:count]] = is_run[0] = True
        offsets, members = batches_at(self._turns.offsets, self._turns.members, is_run[1:])
        is_end = heads[:count] < 0
        self._pool = Pool(
            np.searchsorted(tails[:count], np.arange(nodes + 2, dtype=np.int32)).astype(np.int32),
            np.where(is_end, nodes, heads[:count]).astype(np.int32),
            (np.cumsum(is_run) - 1).astype(np.int32)[batches[:count]],
            (-1.0 - heads[:count]) * is_end * self._cell * self._scale,
            np.arange(nodes + 1),
            (np.arange(nodes + 1) == 0) * 1.0,
            np.append(0, offsets),
            members,
        )
        return work

    def past(self, duals: Duals, target: int) -> tuple[Past, Listed, int]:
        """For a pass that looks for this target: its tables, the batches that could serve it, and its cutoff."""
        tables, turns, cells = self._tables, self._turns, np.arange(len(self._end_costs))
        need, _ = self._fill_tables(duals, -UNREACHED * (cells > target // self._cell))
        is_useful = np.repeat(tables.through, np.diff(turns.first_batch)) + tables.gains >= need
        gains = np.maximum.accumulate(tables.behind[::-1], axis=1)
        useful = self._listed._replace(members=self._listed.members[is_useful], reduced=-tables.gains[is_useful])
        cutoff = int(gains[0, target // self._cell]) - need
        return Past(gains, self._cell, self._releases[::-1].copy(), target), useful, cutoff


@kernel
def _tabulate(turns: _Turns, tables: _Tables, prices: Ints, cuts: Cuts, end_costs: Ints) -> int:
    """Returns its steps. What cannot be stays below half of UNREACHED."""
    behind, ahead, ready, n, span, steps = tables.behind, tables.ahead, turns.ready, len(prices), len(end_costs), 0
    for group in range(len(turns.cells)):
        tables.tops[group] = UNREACHED
        for batch in range(turns.first_batch[group], turns.first_batch[group + 1]):
            gain = -penalty_of(cuts, turns.members, turns.offsets[batch], turns.offsets[batch + 1])
            for place in range(turns.offsets[batch], turns.offsets[batch + 1]):
                gain += prices[turns.members[place]]
            tables.gains[batch], tables.tops[group] = gain, max(tables.tops[group], gain)
    for cell in range(span):
        behind[0, cell], ahead[n, cell] = UNREACHED * (cell != ready[0]), -end_costs[cell]
    for turn in range(n):
        before, after = behind[turn], behind[turn + 1]
        for cell in range(span):
            after[cell] = before[cell]
        for group in range(turns.first_group[turn], turns.first_group[turn + 1]):
            _raise(after[ready[turn] + turns.cells[group] :], before[ready[turn] :], tables.tops[group])
            steps += 3 * (span - ready[turn])
        for cell in range(ready[turn], ready[turn + 1]):  # the machine waits for the next release
            after[ready[turn + 1]], after[cell] = max(after[ready[turn + 1]], after[cell]), UNREACHED
    for turn in range(n - 1, -1, -1):
        before, after = ahead[turn], ahead[turn + 1]
        for cell in range(ready[turn], ready[turn + 1]):
            after[cell] = after[ready[turn + 1]]
        for cell in range(span):
            before[cell] = after[cell]
        for group in range(turns.first_group[turn], turns.first_group[turn + 1]):
            ends = after[ready[turn] + turns.cells[group] :]
            _raise(before[ready[turn] :], ends, tables.tops[group])
            tables.through[group] = _best_sum(ends, behind[turn, ready[turn] :])
    return steps


@helper
def _raise(values: Ints, others: Ints, gain: int) -> None:
    for cell in range(min(len(values), len(others))):
        values[cell] = max(values[cell], others[cell] + gain)


@helper
def _best_sum(values: Ints, others: Ints) -> int:
    best = 2 * UNREACHED
    for cell in range(min(len(values), len(others))):
        best = max(best, values[cell] + others[cell])
    return best


@kernel
def _list_arcs(
    turns: _Turns, tables: _Tables, least: int, numbers: Array, tails: Array, heads: Array, batches: Array
) -> tuple[int, int]:
    """Those on a path that gains `least`, as far as there is room. Returns their number and that of their nodes.

    Batches count from 1, and an arc that ends a path at cell k has the head -1 - k.
    """
    behind, ahead, ready, n, span = tables.behind, tables.ahead, turns.ready, len(numbers) - 1, numbers.shape[1]
    count = nodes = 0
    for turn in range(n + 1):
        for cell in range(ready[turn], span):
            numbers[turn, cell] = nodes
            nodes += behind[turn, cell] + ahead[turn, cell] >= least
    for turn in range(n + 1):
        for cell in range(ready[turn], span):
            if behind[turn, cell] + ahead[turn, cell] < least or count == len(tails):
                continue
            tail, need = numbers[turn, cell], least - behind[turn, cell]
            if turn == n or ahead[turn + 1, cell] >= need:
                head = -1 - cell if turn == n else numbers[turn + 1, max(cell, ready[turn + 1])]
                tails[count], heads[count], batches[count], count = tail, head, 0, count + 1
            for group in range(turns.first_group[turn], turns.first_group[min(turn + 1, n)]):
                end = cell + turns.cells[group]
                if end < span and tables.tops[group] + ahead[turn + 1, end] >= need:
                    for batch in range(turns.first_batch[group], turns.first_batch[group + 1]):
                        if tables.gains[batch] + ahead[turn + 1, end] >= need and count < len(tails):
                            tails[count], heads[count] = tail, numbers[turn + 1, max(end, ready[turn + 1])]
                            batches[count], count = batch + 1, count + 1
    return count, nodes
