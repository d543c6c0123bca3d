"""Raising the time path's bound: exact pricing and smoothing in turn, while the heat falls."""

from typing import NamedTuple

import numpy as np

from mipbatch.core.arrays import Array, Floats, Ints
from mipbatch.search.paths import triples, visits
from mipbatch.search.paths.grid import NEVER, PRICE_BITS, Network
from mipbatch.search.paths.pool import empty_pool, merged
from mipbatch.search.paths.pricing import Pricer, Tariff
from mipbatch.search.paths.rows import by_lane, rows_of
from mipbatch.search.paths.smoothing import empty_flows, empty_memory, smooth

_LEAST_ARCS, _MOST_ARCS = 30_000, 300_000  # in the pool; a small one forgets batches that it needs again
_BYTES_PER_ARC, _ARCS_PER_NODE, _LISTED_PER_KEPT = 500, 200, 3
_LISTING_MARGIN, _KEEPING_MARGIN = 4.0, 20.0  # in heats
_MARGIN_GROWTH = 1.5  # in a round, after a flood of arcs has narrowed it
# The pool knows only arcs near the last prices, so a pull holds them there. A task that never runs gains its
# inverse, in heats, in one round. A round that loses more heats for each task than is tolerated is taken back.
_PULL, _MOST_PULL, _TIGHTENING, _LOOSENING, _TOLERATED_LOSS = 0.15, 100.0, 2.0, 1.25, 0.3
# The pull leans the way that a price has been moving, unless the paths hold back this share of its move.
_MOMENTUM, _MOST_LEAN, _BRAKING = 0.9, 8.0, 0.3
_PASSES, _LEVEL_ENOUGH, _REMEMBERED_STEPS = 30, 0.02, 16
_SETTLED_MOVE, _SETTLED_SLOPE, _COOLING = 0.5, 0.1, 0.75
_LEAST_UNIT = 1e3  # whole prices must resolve a heat
_MOST_ROUNDS_AT_ONE_HEAT = 25
_IDLE_CUT = 0.2  # in heats; a cut with a lower penalty is dropped
_MOST_SLACK = 3.0  # of a visit cut, as a logarithm
_WORK_PER_MERGED_ARC, _WORK_PER_PASSED_ARC, _WORK_PER_ROUND = 1e-7, 6e-9, 5e-4


class Duals(NamedTuple):
    """Whole prices of tasks and cuts, with the bound that they prove in the network's shifted units."""

    bound: int
    prices: Ints
    triples: Array = np.zeros((0, 3), np.int64)
    penalties: Ints = np.zeros(0, np.int64)
    visits: Array = visits.NO_VISITS
    tolls: Ints = np.zeros(0, np.int64)

    def tariff(self, network: Network) -> Tariff:
        """Each call gives a new one, since its user writes to it."""
        cuts = triples.as_cuts(len(self.prices), self.triples, self.penalties)
        return Tariff(self.prices, cuts, visits.tolls_of(network, self.visits, self.tolls))

    def rescaled(self, old: Network, new: Network) -> "Duals":
        """In another network's units. The bound is then only a guess."""
        factor = new.factor / old.factor
        prices, penalties, tolls = (_whole(factor * each) for each in (self.prices, self.penalties, self.tolls))
        return self._replace(bound=int(factor * self.bound), prices=prices, penalties=penalties, tolls=tolls)


def _whole(prices: Floats) -> Ints:
    return np.nan_to_num(prices).clip(0, 1 << PRICE_BITS).astype(np.int64)


class _Centre(NamedTuple):
    """The last prices that were not taken back."""

    prices: Floats
    bound: int
    tariff: Tariff


def most_arcs(network: Network) -> int:
    part = network.part
    return min(_MOST_ARCS, _ARCS_PER_NODE * network.nodes, max(4 * part.n, part.memory // _BYTES_PER_ARC))


class Ascent:
    """`heat` counts in mean prices. The cuts' prices are negative, and follow the tasks': triples, then visits."""

    def __init__(self, network: Network, prices: Floats, heat: float, longest: float) -> None:
        self.network, self.heat, self._longest, self._n = network, heat, longest, network.part.n
        self.best = Duals(NEVER, np.zeros(self._n, np.int64))
        self.prices, self.triples, self.visits = prices, self.best.triples, self.best.visits
        self._most_arcs = most_arcs(network)
        self._pricer, self._pool = Pricer(network, _LISTED_PER_KEPT * self._most_arcs), empty_pool(network)
        self._margin, self._rounds, self._traffic = _LISTING_MARGIN, 0, np.zeros(len(self._pool.heads))
        self._least_unit = max(network.usual_price, _LEAST_UNIT)
        self._forget_moves()

    def moved_to(self, network: Network, heat: float) -> "Ascent":
        moved = Ascent(network, network.factor / self.network.factor * self.prices, heat, self._longest)
        moved.triples, moved.visits = self.triples, self.visits
        return moved

    def _forget_moves(self) -> None:
        self._centre: _Centre | None = None
        self._pull = _PULL
        self._lean, self._last_move = np.zeros((2, len(self.prices)))
        self._memory = empty_memory(_REMEMBERED_STEPS, len(self.prices))

    @property
    def _heat(self) -> float:
        return self.heat * self.unit

    @property
    def unit(self) -> float:
        return max(float(np.abs(self.prices[: self._n]).mean()), self._least_unit)

    def step(self) -> float:
        """One round, after which the heat has fallen if the prices have settled. Returns its work."""
        n, heat, most = self._n, self._heat, self._most_arcs
        penalties, tolls = np.split(_whole(-self.prices[n:]), [len(self.triples)])
        duals = Duals(0, _whole(self.prices[:n]), self.triples, penalties, self.visits, tolls)
        priced = self._pricer.price(tariff := duals.tariff(self.network), int(self._margin * heat), self._longest)
        if priced.bound > self.best.bound:
            self.best = duals._replace(bound=priced.bound)
        if self._centre is not None and priced.bound < self._centre.bound - _TOLERATED_LOSS * heat * n:
            self._lean, self._pull = 0 * self._lean, min(_TIGHTENING * self._pull, _MOST_PULL)
        else:
            self._centre, self._pull = _Centre(self.prices, priced.bound, tariff), max(_PULL, self._pull / _LOOSENING)
        self._margin = min(_LISTING_MARGIN, self._margin * min(_MARGIN_GROWTH, most / priced.wanted))
        merging, (prices, _, tariff) = len(self._pool.heads) + len(priced.arcs), self._centre
        self._pool = merged(self.network, self._pool, priced, prices, tariff, _KEEPING_MARGIN * heat, _LEAST_ARCS, most)
        return priced.work + _WORK_PER_MERGED_ARC * merging + self._smooth(self._centre, heat) + _WORK_PER_ROUND

    def _smooth(self, centre: _Centre, heat: float) -> float:
        pool, prices = self._pool, centre.prices.copy()
        first_visit = self._n + len(self.triples)
        prices[first_visit:] = np.minimum(prices[first_visit:], _MOST_SLACK * heat)  # the heat may have fallen
        rows = rows_of(self.network, pool, centre.tariff.cuts, self.visits)
        flows = empty_flows(pool, rows, len(prices))
        passes, slope = smooth(
            pool, rows, flows, self._memory, prices, self._lean, heat, self._pull, _LEVEL_ENOUGH, _PASSES
        )
        if passes < _PASSES and slope >= _LEVEL_ENOUGH:  # it found no step that helps
            self._memory.taken[0] = 0
        self.prices = prices.clip(-(1 << PRICE_BITS), 1 << PRICE_BITS)
        self._traffic = flows.through[pool.tails] * flows.chances[0]
        move = (self.prices - centre.prices) / heat
        keeps_going = (move * self._last_move > 0) & ((move - self._lean) * move > -_BRAKING * move**2)
        self._lean, self._last_move = (_MOMENTUM * move * keeps_going).clip(-_MOST_LEAN, _MOST_LEAN), move
        self._rounds += 1
        is_still = np.sqrt(np.mean(move[: self._n] ** 2)) * self._pull < _SETTLED_MOVE * _PULL
        if (is_still and slope < _SETTLED_SLOPE) or self._rounds >= _MOST_ROUNDS_AT_ONE_HEAT:
            self.heat, self._rounds = self.heat * _COOLING, 0
        return _WORK_PER_PASSED_ARC * passes * (len(pool.heads) + 3 * len(rows.rows) + 4 * self._memory.steps.size)

    def cut(self, *, with_triples: bool = True) -> int:
        """Add some cuts that the last round's paths break, in place of those that do nothing. Returns how many."""
        n, pool, network = self._n, self._pool, self.network
        penalties, tolls = np.split(self.prices[n:], [len(self.triples)])
        has_penalty, has_toll = (-each > _IDLE_CUT * self._heat for each in (penalties, tolls))
        runs = np.bincount(pool.batches, self._traffic, len(pool.offsets) - 1)
        new_triples = triples.violated(n, pool, runs, self.triples[has_penalty]) if with_triples else self.triples[:0]
        new_visits = visits.NO_VISITS
        if visits.allowed(network).any():
            new_visits = visits.violated(network, *by_lane(network, pool, self._traffic), self.visits[has_toll])
        if not len(new_triples) + len(new_visits):
            return 0  # and the prices keep their momentum
        self.triples = np.vstack([self.triples[has_penalty], new_triples])
        self.visits = np.vstack([self.visits[has_toll], new_visits])
        self.prices = np.concatenate(
            [
                self.prices[:n],
                penalties[has_penalty],
                np.zeros(len(new_triples)),
                tolls[has_toll],
                np.zeros(len(new_visits)),
            ]
        )
        self._forget_moves()
        return len(new_triples) + len(new_visits)
