"""What an earlier plan leaves unsaid, filled in from today's tasks: ends, machines and setups."""

from collections.abc import Sequence
from fractions import Fraction

from mipbatch.core.instance import Instance
from mipbatch.core.shop import NO_FAMILY
from mipbatch.core.stated import Stated


class Completer:
    def __init__(self, instance: Instance) -> None:
        self._instance = instance
        self.positions = instance.positions

    def listed(self, batch: Stated) -> list[int]:
        """Its tasks that are on today's list."""
        return [self.positions[task] for task in batch.tasks if task in self.positions]

    def length(self, batch: Stated) -> Fraction:
        """By today's list."""
        times = self._instance.times
        return Fraction(int(times.durations[self.listed(batch)].max(initial=0)), times.scale)

    def completed(self, batches: Sequence[Stated]) -> list[Stated]:
        """In the same order. A batch without a start stays as it is."""
        instance, result = self._instance, list(batches)
        free = dict[str, Fraction]()
        states = {machine.name: machine.family for machine in instance.shop.machines} if instance.shop else {}
        timed = [(batch.start, place) for place, batch in enumerate(batches) if batch.start is not None]
        for start, place in sorted(timed):
            batch = batches[place]
            is_movable = batch.pinned and not batch.started and len(self.listed(batch)) == len(batch.tasks)
            end = start + self.length(batch) if batch.end is None or is_movable else batch.end  # its end may be stale
            machine = batch.machine or min(instance.machine_names, key=lambda name: max(free.get(name, start), start))
            result[place] = self._with_setup(batch._replace(machine=machine, end=end), states.get(machine))
            free[machine], states[machine] = end, result[place].family
        return result

    def _with_setup(self, batch: Stated, state: str | None) -> Stated:
        instance, listed = self._instance, self.listed(batch)
        if not instance.shop or not (setups := instance.shop.setups):
            return batch
        family = setups.families[setups.of_task[listed[0]]] if listed else batch.family
        if family in setups.families and batch.setup_time is None:
            change = (
                setups.families.index(state) if state in setups.families else NO_FAMILY,
                setups.families.index(family),
            )
            time, cost = (Fraction(int(table[change]), instance.times.scale) for table in (setups.times, setups.costs))
            batch = batch._replace(setup_time=time, setup_cost=cost if batch.setup_cost is None else batch.setup_cost)
        return batch._replace(family=family)
