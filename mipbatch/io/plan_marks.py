"""The columns and rows by which a plan's table says what has started, what is pinned, and when it was replanned."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mipbatch.core.arrays import Ints
from mipbatch.core.instance import Instance
from mipbatch.core.schedule import Schedule
from mipbatch.core.shop_view import PINNED, STARTED, batch_states
from mipbatch.io.tables.headers import matching_headers

MACHINE_HEADER = "machine"
VERSION_HEADER = "format_version"
NOW_HEADER = "replanned at"
PIN_HEADERS = (PINNED, "pin")
GONE_LABEL = "0"  # the number of a batch whose tasks have all left the list
_YES = "yes"


def missing_families(instance: Instance) -> list[tuple[str, Sequence[str]]]:
    """The column of families, unless the user's columns have it. Tomorrow's list may lack these tasks."""
    setups = instance.shop and instance.shop.setups
    if not setups or len(setups.families) < 2 or matching_headers(setups.name, [each for each, _ in instance.carried]):
        return []
    return [(setups.name, [setups.families[code] for code in setups.of_task.tolist()])]


def family_column(instance: Instance, headers: Sequence[str]) -> int | None:
    """Among a plan's headers. It has a prefix if its name is one of the plan's own."""
    setups = instance.shop and instance.shop.setups
    names = (f"input {setups.name}", setups.name) if setups else ()
    return next((at for name in names for at in matching_headers(name, headers)), None)


def mark_columns(schedule: Schedule, batches: Ints) -> dict[str, tuple[Sequence[Any], Ints]]:
    """By header, the values and which of them each row shows. `batches` has each row's."""
    shop, times = schedule.instance.shop, schedule.instance.times
    if shop is None or not (shop.pins or shop.standing):
        return {}
    states = batch_states(schedule)
    columns: dict[str, tuple[Sequence[Any], Ints]] = {
        mark: (["", _YES], np.array([states.get(batch) == mark for batch in range(len(schedule))], np.int64)[batches])
        for mark in ((STARTED, PINNED) if shop.standing else (PINNED,))
    }
    if shop.standing:
        columns[NOW_HEADER] = [times.clock(shop.standing.now) if times.origin else shop.standing.now], 0 * batches
    return columns


def with_gone_rows(
    schedule: Schedule, headers: list[str], cells: list[Sequence[Any]], picks: list[Ints], as_text: bool
) -> tuple[list[str], list[Sequence[Any]], list[Ints]]:
    """First come the tasks of each machine's last started batch that have left the list. They tell its state."""
    instance = schedule.instance
    if (shop := instance.shop) is None or shop.standing is None or not shop.standing.gone:
        return headers, cells, picks
    times, rows = instance.times, []
    numbers = {
        (schedule[batch].machine, *schedule[batch][1:]): batch + 1
        for batch, state in batch_states(schedule).items()
        if state == STARTED
    }
    family_at = family_column(instance, headers)
    for gone in shop.standing.gone:
        machine = instance.machine_names[gone.machine]
        row: dict[str, Any] = {MACHINE_HEADER: machine, "start": gone.start, "end": gone.end, STARTED: _YES}
        row |= {"batch": numbers.get((machine, gone.start, gone.end), int(GONE_LABEL))}
        row |= {f"{key} time": times.clock(getattr(gone, key)) for key in ("start", "end") if times.origin}
        row |= {headers[family_at]: gone.family} if family_at is not None and gone.family else {}
        row |= {header: cells[headers.index(header)][0] for header in (NOW_HEADER, VERSION_HEADER)}
        rows += [row | {"id": task} for task in gone.tasks]
    added = [[str(row.get(header, "")) if as_text else row.get(header, "") for row in rows] for header in headers]
    picks = [np.append(len(column) + np.arange(len(rows)), pick) for column, pick in zip(cells, picks, strict=True)]
    return headers, [[*column, *more] for column, more in zip(cells, added, strict=True)], picks
