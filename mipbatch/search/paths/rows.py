"""A pool as the smoothing sees it: for each arc, the prices that it earns."""

import numpy as np

from mipbatch.core.arrays import Array, Floats, Ints, runs, stable_order
from mipbatch.jit.kernels import kernel
from mipbatch.search.paths import visits
from mipbatch.search.paths.filling import Cuts, count_in
from mipbatch.search.paths.grid import Network
from mipbatch.search.paths.pool import Pool
from mipbatch.search.paths.smoothing import Rows


def rows_of(network: Network, pool: Pool, cuts: Cuts, visit_cuts: Array) -> Rows:
    n, first_visit = network.part.n, network.part.n + len(cuts.penalties)
    rows = Rows(pool.batches, pool.offsets, pool.members, n, first_visit, len(pool.offsets))
    if len(cuts.ids):
        room = len(pool.members) + int(np.diff(cuts.offsets)[pool.members].sum()) // 2
        rows = rows._replace(offsets=np.zeros(len(pool.offsets), np.int64), rows=np.empty(room, np.int64))
        _add_triples(pool.offsets, pool.members, cuts, rows)
    return _with_visits(network, pool, rows, visit_cuts) if len(visit_cuts) else rows


@kernel
def _add_triples(offsets: Ints, members: Ints, cuts: Cuts, rows: Rows) -> None:
    count = 0
    for batch in range(len(offsets) - 1):
        for place in range(offsets[batch], offsets[batch + 1]):
            task = rows.rows[count] = members[place]
            count += 1
            count_in(cuts, task, 1)
            for entry in range(cuts.offsets[task], cuts.offsets[task + 1]):
                if cuts.held[cuts.ids[entry]] == 2:
                    rows.rows[count], count = rows.tasks + cuts.ids[entry], count + 1
        for place in range(offsets[batch], offsets[batch + 1]):
            count_in(cuts, members[place], -1)
        rows.offsets[batch + 1] = count


def _with_visits(network: Network, pool: Pool, rows: Rows, cuts: Array) -> Rows:
    """A batch is now one of its own on each lane, and so is each change of family."""
    lanes, changes = visits.places_of(network, pool.nodes[pool.tails], pool.nodes[pool.heads])
    count, families = len(network.lanes), network.grid.width // 2
    keys, is_used = pool.batches * count + lanes, np.zeros((len(pool.offsets) - 1) * count, bool)
    is_used[keys] = True
    batches, own_lanes = np.divmod(np.flatnonzero(is_used), count)
    sizes = np.diff(rows.offsets)[batches]
    owners, old = np.repeat(np.arange(len(batches)), sizes), rows.rows[runs(rows.offsets[batches], sizes)]
    table, numbers = np.full((count, rows.first_visit), -1), rows.first_visit + np.arange(len(cuts))
    table[cuts[:, 0], cuts[:, 1]] = numbers
    tolled = table[own_lanes[owners], old]
    refunding = len(batches) + cuts[:, 0] * families + network.grid.family[cuts[:, 1]]
    owners = np.concatenate([owners, owners[tolled >= 0], refunding])
    order = stable_order(owners)
    of_arcs = np.where(changes < 0, (np.cumsum(is_used) - 1)[keys], len(batches) + lanes * families + changes)
    return rows._replace(
        batches=of_arcs.astype(np.int32),
        offsets=np.searchsorted(owners[order], np.arange(len(batches) + count * families + 1)),
        rows=np.concatenate([old, tolled[tolled >= 0], numbers])[order],
        first_change=len(batches),
    )


def by_lane(network: Network, pool: Pool, traffic: Floats) -> tuple[Floats, Floats]:
    """How often each lane runs each task, and changes to each family, when so many paths take each arc."""
    lanes, changes = visits.places_of(network, pool.nodes[pool.tails], pool.nodes[pool.heads])
    tasks, families = np.zeros((len(network.lanes), network.part.n)), np.zeros((len(network.lanes), network.grid.width))
    np.add.at(families, (lanes, changes), traffic)  # what changes nothing lands past the families
    for lane, own in enumerate(tasks):
        batches = np.bincount(pool.batches, traffic * (lanes == lane), len(pool.offsets) - 1)
        np.add.at(own, pool.members, np.repeat(batches, np.diff(pool.offsets)))
    return tasks, families
