"""Python takes a plan's path wherever it takes a plan."""

from pathlib import Path

import pytest

from mipbatch import InputError, VerificationError, read, replan, solve, verify, write


@pytest.mark.parametrize("path", ["new.csv", Path("new.xlsx"), "new.json"])
def test_verify_reads_a_replanned_file(path, day):
    tasks = read("today.csv", plant="shop.toml", objective="flow-time")
    result = replan(tasks, "plan.csv", "2026-04-13 15:00", method="exhaustive")
    write(result, path)
    assert verify(tasks, path) == verify(result.instance, path) == result.objective > 0


def test_a_file_is_the_start(day):
    tasks = read("today.csv", plant="shop.toml", objective="flow-time")
    write(best := solve(tasks, "exhaustive"), "best.xlsx")
    assert solve(tasks, "mip", 0, start="best.xlsx").objective == best.objective


def test_a_fault_names_the_file_and_its_rows(day):
    tasks = read("today.csv", plant="shop.toml")
    day.edit(C={"machine": "F1"})
    with pytest.raises(VerificationError, match=r"plan\.csv: row 4: batch 2: on machine F1 it overlaps"):
        verify(tasks, "plan.csv")
    with pytest.raises(InputError, match=r"starting schedule is not valid: plan\.csv: row 4"):
        solve(tasks, start=Path("plan.csv"))
    with pytest.raises(InputError, match=r"absent\.csv: no such file"):
        verify(tasks, "absent.csv")
