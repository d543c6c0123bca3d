"""The makespan's time path where the batches under the gap are too many to list."""

from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from mipbatch.core.arrays import Array
from mipbatch.search.part import Engine, Part
from mipbatch.search.partition.cutting import tighten
from mipbatch.search.partition.listing import Listed, Tight, listed_under, most_per_task
from mipbatch.search.partition.path import Frame, Path, frame_of
from mipbatch.search.paths.climb import Duals
from mipbatch.search.paths.grid import pairs_of

_CHEAPEST_PER_TASK, _CLIMBS = 300, 2  # the prices are found on so many batches, and on up to so many such lists
_LIST_GROWTH, _MARGIN_GROWTH = 4, 2
_WORK_PER_BATCH = 1e-6


class Root(NamedTuple):
    """Every schedule that meets the frame's target has only these batches."""

    frame: Frame
    members: Array
    duals: Duals


class ShortLists:
    """Prices from the cheapest batches, and roots for ever higher targets from ever longer lists under them."""

    def __init__(self, part: Part, tight: Tight, most: int) -> None:
        self._part, self._tight, self._most = part, tight, most
        self._priced = tight  # the path's prices, with the LP's weights and bound
        self._margin = tight.margin(part.cost - 1)
        self._judged: Path | None = None  # on the latest list, until it has given its root

    def find_prices(self, frame: Frame, heat: float, share: float) -> Engine:
        part, cheapest = self._part, min(self._most, _CHEAPEST_PER_TASK)
        for _ in range(_CLIMBS):
            listed = yield from listed_under(part, self._priced, frame.target, cheapest)
            path = Path(part, frame, listed.members, self._priced.duals, heat)
            yield from tighten(part, path, frame.scale, share / _CLIMBS)
            self._priced = self._tight._replace(duals=path.best._replace(bound=self._tight.duals.bound))
            self._judged = yield from self._judge()
            if self._judged.bound >= path.bound:
                return

    def _judge(self) -> Generator[float, None, Path]:
        part, priced = self._part, self._priced
        listed = yield from listed_under(part, priced, priced.target(self._margin), self._most)
        path, work = path_beyond(part, frame_of(part, self._tight, part.cost - 1), listed, priced)
        part.prove(path.bound)
        yield work + _WORK_PER_BATCH * len(listed.reduced)
        return path

    def next_root(self) -> Generator[float, None, Root | None]:
        """None, once no list that fits the memory has all batches for the bound itself as a target."""
        part = self._part
        while not part.halted():
            path, self._judged = self._judged, None
            if path is None:
                if self._most >= (affordable := most_per_task(part)):
                    break
                self._most, self._margin = min(_LIST_GROWTH * self._most, affordable), _MARGIN_GROWTH * self._margin
                path = yield from self._judge()
            if (target := (yield from highest_target(path, part.bound, part.cost - 1))) >= part.bound:
                return Root(frame_of(part, self._tight, target), path.past(target)[1], path.best)
        return None


def path_beyond(part: Part, frame: Frame, listed: Listed, priced: Tight) -> tuple[Path, float]:
    """Its bound holds for all schedules, though the list, made under these prices, may lack batches. With the work.

    Each leader gets a stand-in beside each latest task, which gains as much as any batch that is not listed could.
    """
    problem, pairs, n = part.problem, part.shared(pairs_of), part.n
    leaders = np.append(np.arange(n), np.repeat(np.arange(n), np.diff(pairs.offsets)))
    latest = np.append(np.arange(n), pairs.followers)
    is_possible = (frame.turns[latest] >= frame.turns[leaders]) & ((latest == leaders) | (problem.most_members > 1))
    leaders, latest = leaders[is_possible], latest[is_possible]
    stand_ins = np.full((len(leaders), problem.most_members), -1, np.int32)
    stand_ins[:, -1], stand_ins[:, 0] = np.where(latest == leaders, -1, latest), leaders
    gains = problem.durations[leaders] * priced.weights[problem.date[latest]] - listed.limits[leaders] - 1
    path = Path(part, frame, np.vstack([listed.members, stand_ins]), priced.duals, 0.0, gains)
    bound, work = path.judge(priced.duals)
    path.best = priced.duals._replace(bound=bound)
    return path, work


def highest_target(path: Path, low: int, high: int) -> Generator[float, None, int]:
    """To within a cell, the highest in this range that only listed batches can meet; or else one below it."""
    low, target = low - 1, high
    while low < target:
        lacks, work = path.lacks_batches(target)
        yield work
        low, high = (low, target - 1) if lacks else (target, high)
        target = low + (high - low + 1) // 2 * (high - low >= path.frame.cell)
    return low
