"""A user's algorithm: a Python function or a program, as something that can be sent to another process."""

import json
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import types
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

from mipbatch.core.errors import InputError, shown
from mipbatch.core.instance import MAKESPAN, Instance
from mipbatch.core.intervals import Intervals
from mipbatch.core.result import Result
from mipbatch.core.schedule import Schedule, from_batches
from mipbatch.core.verifier import check_schedule
from mipbatch.harness.isolation import RunFailedError, start_clock
from mipbatch.io.files import naming, read_bytes
from mipbatch.io.writing import instance_text


@dataclass(frozen=True)
class Candidate:
    """`code` is a file's source or a pickled function, so that no worker needs to see the user's disk."""

    name: str
    kind: str  # "file", "function" or "command"
    code: bytes = field(default=b"", repr=False)
    path: str = ""

    @classmethod
    def from_file(cls, target: str, folder: Path = Path()) -> "Candidate":
        path, _, function = target.rpartition(":")
        if not path or not function.isidentifier():
            raise InputError(f"an algorithm is FILE.py:FUNCTION, not {shown(target)}")
        with naming(path):
            return cls(target, "file", read_bytes(folder / path), str((folder / path).resolve()))

    @classmethod
    def from_command(cls, command: str, folder: Path = Path()) -> "Candidate":
        try:
            program = shlex.split(command)[0]
        except (ValueError, IndexError):
            raise InputError(f"the command {shown(command)} is empty or has an open quote") from None
        if not shutil.which(str((folder / program).absolute()) if "/" in program else program):
            raise InputError(f"the program {shown(program)} was not found, or cannot be run")
        return cls(command, "command", path=str(folder.resolve()))

    @classmethod
    def from_function(cls, function: Callable[[Instance], Any]) -> "Candidate":
        import cloudpickle

        module = sys.modules.get(getattr(function, "__module__", ""))
        try:  # by value first: a test module often cannot be imported by name
            if module is None or module.__name__.startswith("mipbatch"):
                raise TypeError
            cloudpickle.register_pickle_by_value(module)
            try:
                code = cloudpickle.dumps(function)
            finally:
                cloudpickle.unregister_pickle_by_value(module)
        except Exception:
            code = cloudpickle.dumps(function)
        source = getattr(getattr(function, "__code__", None), "co_filename", "FILE.py")
        return cls(f"{source}:{getattr(function, '__name__', 'FUNCTION')}", "function", code)

    @property
    def option(self) -> str:
        return f"{'--command' if self.kind == 'command' else '--algorithm'} {shlex.quote(self.name)}"


@cache
def _loaded(candidate: Candidate) -> Callable[[Instance], Any]:
    if candidate.kind == "command":
        return lambda instance: _run_program(candidate, instance)
    if candidate.kind == "function":
        import cloudpickle

        return cloudpickle.loads(candidate.code)
    module = sys.modules["user_algorithm"] = types.ModuleType("user_algorithm")
    module.__file__ = candidate.path
    sys.path.insert(0, str(Path(candidate.path).parent))
    exec(compile(candidate.code, candidate.path, "exec"), module.__dict__)
    name = candidate.name.rpartition(":")[2]
    if not callable(function := getattr(module, name, None)):
        raise RunFailedError("crash", f"it has no function {shown(name)}")
    return function


def load(candidate: Candidate) -> None:
    _loaded(candidate)


def run(candidate: Candidate, instance: Instance) -> list[Any]:
    """In the child process: the user's answer as plain lists."""
    function = _loaded(candidate)
    start_clock()
    answer = function(instance)
    answer = answer.schedule if isinstance(answer, Result) else answer
    if isinstance(answer, Mapping) and "batches" in answer:
        answer = answer["batches"]
    return _plain(answer, 2)


def _plain(value: Any, depth: int) -> Any:
    value = value["tasks"] if isinstance(value, Mapping) and "tasks" in value else value
    value = value.tasks if depth == 1 and hasattr(value, "tasks") else value
    if depth and isinstance(value, Iterable) and not isinstance(value, str | Mapping):
        return [_plain(item, depth - 1) for item in value]
    if hasattr(value, "__index__"):
        return int(value)
    return value if type(value) is str else str(value) if isinstance(value, str) else f"<{type(value).__name__}>"


def schedule_of(instance: Instance, batches: Any) -> Schedule:
    """Verified. Empty batches are passed over, and for the makespan the rest run in their best order."""
    if isinstance(batches, list):
        batches = [batch for batch in batches if batch != []]
    check_schedule(from_batches(instance, batches))  # in the user's order, for the batch numbers in a complaint
    return from_batches(instance, batches, by_release=instance.objective == MAKESPAN)


def _run_program(candidate: Candidate, instance: Instance) -> Any:
    """`{}` is a CSV file, or a JSON one where CSV cannot hold the instance. Without a file, CSV is piped in."""
    suffix = ".csv" if isinstance(instance.compatibility, Intervals) and "{json}" not in candidate.name else ".json"
    text = instance_text(instance, suffix)
    if suffix == ".csv":  # the capacity travels in the table too
        header, *rows = text.splitlines()
        text = "\n".join([f"{header},capacity", *(f"{row},{instance.capacity or ''}" for row in rows), ""])
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, f"instance{suffix}")
        path.write_text(text, encoding="utf-8")
        fields = {"": str(path), "json": str(path), "capacity": str(instance.capacity or max(instance.n, 1))}
        words = [
            re.sub(r"\{(|json|capacity)\}", lambda found: fields[found[1]], word)
            for word in shlex.split(candidate.name)
        ]
        home = candidate.path if Path(candidate.path).is_dir() else None
        done = subprocess.run(words, input=text.encode(), capture_output=True, cwd=home, check=False)
    if done.returncode:
        complaint = " ".join(done.stderr.decode(errors="replace").split())[-200:]
        raise RunFailedError("crash", f"the program exited with status {done.returncode} {complaint}".strip())
    output = done.stdout.decode(errors="replace").strip()
    if not output.startswith(("[", "{")):
        return [line.replace(",", " ").split() for line in output.splitlines()]
    answer = json.loads(output)
    batches = _plain(answer.get("batches") if isinstance(answer, dict) else answer, 2)
    return [[str(task) for task in batch] if isinstance(batch, list) else batch for batch in batches]
