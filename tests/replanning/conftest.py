"""A small shop on a Monday, with a plan that was worked out by hand."""

import csv
import json
from pathlib import Path

import pytest

PLANT = """format_version = 1
objective = "tardiness"
capacity = 2
[setups]
family = "grade"
time = 2
cost = 10
[calendar]
shifts = "Mon 00:00 - Sat 00:00"
[machines.F1]
family = "x"
[machines.F2]
family = "x"
"""
TASKS = {
    "A": "x,4,2026-04-13 06:00,2026-04-13 12:00",
    "B": "x,6,2026-04-13 06:00,2026-04-13 12:00",
    "C": "y,3,2026-04-13 06:00,2026-04-13 12:00",
    "D": "y,5,2026-04-13 13:00,2026-04-13 20:00",
    "E": "x,2,2026-04-13 13:00,2026-04-13 20:00",
    "F": "x,2,2026-04-13 16:00,2026-04-13 20:00",
}
BATCHES = [("AB", "F1", 0), ("C", "F2", 2), ("E", "F1", 7), ("D", "F2", 7), ("F", "F1", 10)]  # hours from 06:00


class Day:
    _plan = None  # it is the same for every test

    def __init__(self, cli, save):
        self.cli, self._save = cli, save
        self.plant()
        self.tasks("monday.csv")
        save("plan.csv", self._written_plan())
        self.tasks()

    def _written_plan(self):
        if Day._plan is None:
            batches = [{"tasks": list(tasks), "machine": name, "start": start} for tasks, name, start in BATCHES]
            self._save("hand.json", json.dumps({"batches": batches}))
            assert self.cli("verify monday.csv hand.json --plant shop.toml --output plan.csv").status == 0
            Day._plan = Path("plan.csv").read_bytes()
        return Day._plan

    def plant(self, old="", new=""):
        self._save("shop.toml", PLANT.replace(old, new))

    def tasks(self, path="today.csv", without="", **changed):
        rows = [f"{name},{cells}\n" for name, cells in (TASKS | changed).items() if name not in without]
        self._save(path, "id,grade,duration [h],release,due\n" + "".join(rows))

    def edit(self, path="plan.csv", **changes):
        """For each task, the cells to change."""
        with open(path, newline="") as file:
            rows = list(csv.DictReader(file))
        headers = dict.fromkeys([*rows[0], *(header for cells in changes.values() for header in cells)])
        with open(path, "w", newline="") as file:
            writer = csv.DictWriter(file, headers)
            writer.writeheader()
            writer.writerows(row | changes.get(row["id"], {}) for row in rows)

    def try_replan(self, now, more="", plan="plan.csv"):
        return self.cli(f"replan today.csv {plan} --plant shop.toml --now '2026-04-{now}' {more}")

    def replan(self, now, more="", plan="plan.csv", output="new.csv"):
        """The JSON result, once the written plan has passed `verify`."""
        status, out, self.notes = self.try_replan(now, f"--json --output {output} {more}", plan)
        assert status == 0, self.notes
        checked, result = self.cli(f"verify today.csv {output} --plant shop.toml"), json.loads(out)
        assert f"tardiness {result['objective']}." in checked.out, checked.err
        return result

    @staticmethod
    def places(result):
        """By task: the machine, the day and time of the start, and any mark."""
        return {
            task: " ".join(
                [batch["machine"], batch["start_time"][8:16], *(key for key in ("started", "pinned") if key in batch)]
            )
            for batch in result["batches"]
            for task in batch["tasks"]
        }


@pytest.fixture
def day(cli, save):
    return Day(cli, save)
