"""Which of an earlier plan's batches have started by now, which are pinned, and which are free."""

from collections.abc import Callable, Collection, Sequence
from fractions import Fraction

from mipbatch.core.changes import listed
from mipbatch.core.errors import InputError, shown, unknown
from mipbatch.core.instance import Instance
from mipbatch.core.resuming import longest_setup
from mipbatch.core.stated import Stated
from mipbatch.replanning.completing import Completer


class Morning:
    """`note` hears of whatever the planner should look at."""

    def __init__(self, instance: Instance, now: Fraction, note: Callable[[str], None]) -> None:
        self._instance, self._now, self._note = instance, now, note
        self._today, self._longest_setup = Completer(instance), longest_setup(instance)

    def marked(self, batches: Sequence[Stated], pin: Collection[str], free: Collection[str]) -> list[Stated]:
        """The batches with their marks as of now. One that is kept has lost the tasks that are to be planned anew."""
        self._check(batches, pin, free)
        result = []
        for batch in batches:
            started = batch.started or self._has_begun(batch)
            pinned = not started and (batch.pinned or any(task in pin for task in batch.tasks))
            batch = batch._replace(started=started, pinned=pinned)
            if started or pinned:
                batch = batch._replace(tasks=tuple(task for task in batch.tasks if task not in free))
            if started:
                batch = self._without_absent(batch)
            elif batch.tasks and not self._today.listed(batch):
                if pinned:
                    self._note(f"The pin on {batch.name} has lapsed, since none of its tasks is on the list.")
                continue
            result += [batch] * bool(batch.tasks)
        result = with_todays_ends(self._today, result, self._now)
        self._account_for_machines(result)
        self._account_for_ended(result)
        if (shop := self._instance.shop) and shop.setups and len(shop.setups.families) > 1:
            if unsaid := [batch.name for batch in result if batch.started and batch.family is None]:
                self._note(f"The plan gives no {shop.setups.name} for {listed(unsaid)}, so no change is planned after.")
        return result

    def _check(self, batches: Sequence[Stated], pin: Collection[str], free: Collection[str]) -> None:
        places: dict[str, str] = {}
        for batch in batches:
            for task in batch.tasks:
                if task in places:
                    raise InputError(f"{batch.name}: task {shown(task)} is repeated: it is already in {places[task]}")
                places[task] = batch.name
        for task in (*pin, *free):
            if task not in places:
                raise InputError(f"the plan has no such task to pin or to free: {self._why_not(task, places)}")
            if task in pin and task in free:
                raise InputError(f"task {shown(task)} is both pinned and freed")
        if unlisted := sorted(task for task in free if task not in self._today.positions):
            self._note(f"Freed, but not on today's list, and so not planned: {listed(unlisted)}.")
        if batches and all(batch.start is None for batch in batches):
            raise InputError(
                "the plan has no times, so it does not tell what has started; "
                "give it times with verify --output, on the list that it was made for"
            )
        if places and self._instance.n and places.keys().isdisjoint(self._today.positions):
            self._note("None of the plan's tasks is on today's list. Check that the ids are the same.")

    def _why_not(self, task: str, planned: Collection[str]) -> str:
        if task in self._today.positions:
            return f"{shown(task)} is new, and has no batch yet"
        if all(part.strip() in planned for part in task.split(",")):
            return f"{shown(task)} names several; repeat the option for each"
        return str(unknown("task", task, planned))

    def _has_begun(self, batch: Stated) -> bool:
        return batch.start is not None and batch.start - min(batch.setup_time or 0, self._longest_setup) < self._now

    def _without_absent(self, batch: Stated) -> Stated:
        """A task that is still to arrive cannot have been loaded."""
        if batch.start is None:
            return batch
        times, ids = self._instance.times, self._instance.ids
        releases = {ids[task]: Fraction(int(times.releases[task]), times.scale) for task in self._today.listed(batch)}
        absent = [task for task, release in releases.items() if release > max(batch.start, self._now)]
        if absent:
            self._note(f"Planned anew, since {batch.name} has started and they are still to come: {listed(absent)}.")
        if doubtful := [task for task, release in releases.items() if batch.start < release <= self._now]:
            self._note(
                f"Kept in {batch.name}, which started before their release: {listed(doubtful)}. "
                "If one was not loaded, give --free TASK."
            )
        left_out = set(absent)
        return batch._replace(tasks=tuple(task for task in batch.tasks if task not in left_out))

    def _account_for_machines(self, batches: Sequence[Stated]) -> None:
        instance = self._instance
        named = dict.fromkeys(batch.machine for batch in batches if batch.machine is not None)
        if gone := [name for name in named if name not in instance.machine_names]:
            if len(gone) == len(named) and any(self._is_running(batch) for batch in batches):
                raise InputError(f"the shop has none of the plan's machines, {listed(gone)}; see --plant")
            self._note(f"In the plan, but not in the shop: machine {listed(gone)}. What has not started there moves.")
        machines = {machine.name: machine for machine in instance.shop.machines} if instance.shop else {}
        for batch in filter(self._is_running, batches):
            assert batch.end is not None
            is_open = batch.machine not in gone
            if (machine := machines.get(batch.machine or "")) is not None:
                now, end = (int(time * instance.times.scale) for time in (self._now, batch.end))
                is_open = bool(((machine.windows[:, 0] <= now) & (end <= machine.windows[:, 1])).any())
            if not is_open:
                self._note(
                    f"Machine {batch.machine} closes before the end of {batch.name}, which has started and is kept. "
                    "If it was stopped, give --free TASK for each of its tasks."
                )

    def _account_for_ended(self, batches: Sequence[Stated]) -> None:
        """Where finished tasks leave the list, one that stays may not have run."""
        ended = [task for batch in batches if batch.started and not self._is_running(batch) for task in batch.tasks]
        if 0 < len(staying := [task for task in ended if task in self._today.positions]) < len(ended):
            self._note(
                f"Taken as done, though still on the list: {listed(staying)}. If one did not run, give --free TASK."
            )

    def _is_running(self, batch: Stated) -> bool:
        return batch.started and batch.end is not None and batch.end > self._now


def with_todays_ends(today: Completer, batches: Sequence[Stated], now: Fraction) -> list[Stated]:
    """Each machine's last started batch lasts as today's list says, or as planned if its longest task may be gone."""
    result, last = list(batches), dict[str | None, tuple[Fraction, Fraction, int]]()
    for place, batch in enumerate(batches):
        if batch.started and batch.start is not None and batch.end is not None:
            turn = batch.start, batch.end, place
            last[batch.machine] = max(turn, last.get(batch.machine, turn))
    for start, end, place in last.values():
        batch = batches[place]
        is_partly_gone = start < now and len(today.listed(batch)) < len(batch.tasks)
        result[place] = batch._replace(end=max(start + today.length(batch), end if is_partly_gone else start))
    return result
