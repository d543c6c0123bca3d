"""Branch and bound on the makespan's time path: two tasks share a batch, or they do not."""

import bisect
import itertools
import threading
from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from mipbatch.core.arrays import Array, Bools
from mipbatch.search.part import Engine, Part
from mipbatch.search.partition import cutting, lp, program
from mipbatch.search.partition.choices import arranged, latest_first
from mipbatch.search.partition.listing import Listed, Tight, listed_under, most_per_task
from mipbatch.search.partition.path import Frame, Path, bound_beyond, frame_of
from mipbatch.search.paths.climb import Duals

_MOST_PER_TASK = 2_000  # listed batches; with more, a round takes too long
_SHORT_PER_TASK, _SHORT_LISTS = 300, 2  # where those are not all, so many lists this short give the prices
_ROOT_HEAT, _ROOT_TIME = 0.03, 0.35  # the time as a share of the limit
_FIRST_HEAT, _LAST_HEAT, _COOLING, _CUT_AFTER = 0.012, 0.002, 0.8, 3  # at a node, round by round
_ROOT_WIDTH, _WIDTH = 16_000, 2_000  # of the program
_PROVABLE_TASKS = 120  # on more, schedules gain more than bounds
_WEIGHT, _WEIGHT_BEYOND = 4.0, 0.4  # of each worker
_WORK_PER_NODE, _WORK_PER_BATCH = 2e-3, 1e-6


class _Node(NamedTuple):
    """The schedules that use only these batches. Until it is solved, the rest is its parent's."""

    guess: int  # the prices' bound before it is rounded, by which nodes take their turn
    number: int
    bound: int
    members: Array
    duals: Duals


class Tree:
    """Workers take nodes and hand them back under the lock. Each holds only the schedules that meet `target`."""

    def __init__(self, part: Part) -> None:
        self._part, self._lock, self._numbers = part, threading.Lock(), itertools.count()
        self._waiting: list[_Node] = []
        self._bounds: dict[int, int] = {}  # of the nodes that wait or are in hand
        self._bytes = self._workers = 0

    @property
    def target(self) -> int:
        return min(self._frame.target, self._part.cost - 1)

    def plant(self) -> Engine:
        part = self._part
        if (tight := part.shared(lp.CutLP).tight) is None:
            return
        most = min(_MOST_PER_TASK, most_per_task(part))
        listed = yield from listed_under(part, tight, part.cost - 1, most)
        target = (tight.duals.bound + int(listed.limits.min())) // tight.scale
        if target < part.cost - 1:
            yield from _climb_on_short_lists(part, tight, most)
        # The program is exact on any cells, and nothing else would prove a small instance.
        if target < part.bound or ((frame := frame_of(part, tight, target)).is_coarse and part.n > _PROVABLE_TASKS):
            return
        self._frame: Frame = frame
        members = listed.members[listed.reduced <= target * tight.scale - tight.duals.bound]
        path = Path(part, frame, members, tight.duals, _ROOT_HEAT)
        for work in cutting.tighten(part, path, tight.scale, _ROOT_TIME):
            part.prove(path.bound)
            yield work
            if path.bound > target:
                return
        yield from self._settle(path, _Node(0, next(self._numbers), part.bound, members, path.best), _ROOT_WIDTH)

    def start_growing(self) -> None:
        with self._lock:
            idle = min(len(self._waiting), self._part.budget.options.workers - self._workers)
            self._workers += idle
        for _ in range(idle):
            self._part.spawn(self._part, self._grow(), _WEIGHT if self._part.n <= _PROVABLE_TASKS else _WEIGHT_BEYOND)

    def _grow(self) -> Engine:
        while (node := self._take()) is not None:
            path, rounds = Path(self._part, self._frame, node.members, node.duals, _FIRST_HEAT), 0
            while (heat := path.heat) > _LAST_HEAT and max(path.bound, node.bound) <= self.target:
                yield path.step()
                path.heat, rounds = heat * _COOLING, rounds + 1
                if rounds == _CUT_AFTER:
                    path.cut()
            yield from self._settle(path, node, _WIDTH)
            self.start_growing()

    def _take(self) -> _Node | None:
        """The lowest; or, while memory is short, the one that will be done with soonest."""
        with self._lock:
            if not self._waiting:
                self._workers -= 1
                return None
            node = self._waiting.pop(-1 if self._bytes > self._part.memory else 0)
            self._bytes -= _size(node)
            return node

    def _settle(self, path: Path, node: _Node, width: int) -> Engine:
        """Put the node's children in its place."""
        bound, children = max(node.bound, path.bound), []
        if bound <= self.target and (members := (yield from self._undecided(path, width))) is not None:
            guess = max(node.guess, path.best.bound)
            children = [
                _Node(guess, next(self._numbers), bound, members[kept], path.best)
                for kept in _split(self._part, path, members)
            ]
        with self._lock:
            self._bounds.pop(node.number, None)
            for child in children:
                bisect.insort(self._waiting, child)
                self._bounds[child.number], self._bytes = bound, self._bytes + _size(child)
            least = min(self._bounds.values(), default=self.target + 1)
        self._part.prove(min(least, self.target + 1))

    def _undecided(self, path: Path, width: int) -> Generator[float, None, Array | None]:
        """The batches that could still serve, unless the program backwards in time shows that none do."""
        part, no_limits = self._part, np.full(self._part.n, program.UNLIMITED)
        while (target := self.target) >= part.bound:
            past, members, scores, cutoff = path.past(target)
            if cutoff < 0 or len(np.unique(members[members >= 0])) < part.n:
                break
            choices = arranged(part, latest_first(part), Listed(members, scores, no_limits, no_limits), path.best)
            span = program.Span(0, part.n, np.zeros(part.n, np.int64), cutoff, is_proof=True)
            width = min(width, program.widest(choices, part.memory))
            outcome, _ = program.Pass(choices, past, span, width, part.halt).outcome()
            if outcome.labels is not None:
                part.offer(outcome.labels)
            yield outcome.work + _WORK_PER_NODE + _WORK_PER_BATCH * len(members)
            if outcome.labels is None:
                return None if outcome.bound > cutoff else members
        return None


def _climb_on_short_lists(part: Part, tight: Tight, most: int) -> Engine:
    """The batches under the gap are too many. So find prices on the cheapest, and judge them on all."""
    if (frame := frame_of(part, tight, part.cost - 1)).is_coarse:
        return
    for _ in range(_SHORT_LISTS):
        listed = yield from listed_under(part, tight, frame.target, min(most, _SHORT_PER_TASK))
        path = Path(part, frame, listed.members, tight.duals, _ROOT_HEAT)
        yield from cutting.tighten(part, path, tight.scale, _ROOT_TIME / _SHORT_LISTS)
        tight = tight._replace(duals=path.best._replace(bound=tight.duals.bound))
        listed = yield from listed_under(part, tight, frame.target, most)
        bound, work = bound_beyond(part, frame, listed, tight)
        part.prove(bound)
        yield work + _WORK_PER_BATCH * len(listed.reduced)
        if bound >= path.bound:
            return


def _size(node: _Node) -> int:
    return node.members.nbytes + node.duals.prices.nbytes + 2 * node.duals.triples.nbytes + 1_000


def _split(part: Part, path: Path, members: Array) -> tuple[Bools, Bools]:
    """On the dearest pair that the paths are most in doubt about, of those that the batches leave open."""
    n, (used, runs) = part.n, path.usage()
    listed, together = _pairs(n, members, np.ones(len(members))), _pairs(n, used, runs)
    counts = np.bincount(members[members >= 0], minlength=n)
    is_open = (listed > 0) & (listed < np.maximum.outer(counts, counts))
    worth = path.best.prices + 1.0
    merits = (np.minimum(together, 1 - together).clip(0) + 1e-6) * np.minimum.outer(worth, worth) * is_open
    one, other = ((members == task).any(axis=1) for task in divmod(int(merits.argmax()), n))
    return ~(one & other), one == other


def _pairs(n: int, members: Array, amounts: Array) -> Array:
    """For each two tasks, the summed amounts of the batches that hold both."""
    totals = np.zeros(n * n)
    for one, other in itertools.combinations(members.T, 2):
        is_pair = (one >= 0) & (other >= 0)
        totals += np.bincount(one[is_pair] * n + other[is_pair], amounts[is_pair], n * n)
    square = totals.reshape(n, n)
    return square + square.T


def plant(part: Part) -> Engine:
    return part.shared(Tree).plant()


def grow(part: Part) -> Engine:
    part.shared(Tree).start_growing()
    yield 0.0
