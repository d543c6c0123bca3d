"""`crosscheck`: the built-in methods against each other, or a user's algorithm against them."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from tempfile import TemporaryFile
from typing import Any

from mipbatch.core.budget import Options
from mipbatch.core.errors import InputError
from mipbatch.core.instance import PROBLEMS, Instance
from mipbatch.core.objectives import DEFAULT_OBJECTIVE
from mipbatch.harness.answers import Settings
from mipbatch.harness.candidates import LOADING, Candidate
from mipbatch.harness.checking.agreement import Verdict, compare, shrunk
from mipbatch.harness.checking.cases import Cases, families_named, usual_max_tasks
from mipbatch.harness.checking.findings import Report
from mipbatch.harness.checking.judging import Judge
from mipbatch.harness.checking.mutations import Mutator
from mipbatch.harness.checking.stress import STRESS_METHODS, STRESS_TASKS, STRESS_WORKERS, Stress
from mipbatch.harness.checking.validation import Validation
from mipbatch.harness.generators import has_limit, problem_named
from mipbatch.harness.isolation import Sandbox
from mipbatch.harness.sizes import AWKWARD
from mipbatch.harness.transcripts import record, recorded
from mipbatch.io.files import PathLike
from mipbatch.io.reading import read
from mipbatch.methods import AUTO, METHODS, method_named

_LARGE_SIZES = (20, 40, 80, 150, 300)
_COUNT_PER_LARGE, _MOST_LARGE = 100, 3  # each size gets an instance, and another for so many small ones
_USUAL_COUNTS = {None: 20, "command": 300, "file": 1000, "function": 1000}  # by the kind of the user's code
_MOST_FINDINGS = 10
_USUAL_SECONDS = 10

_ByProblem = dict[str, Iterable[Instance]]


def crosscheck(
    algorithm: Callable[..., Any] | str | None = None,
    problem: str | Sequence[str] = (),
    *,
    command: str | None = None,
    count: int | None = None,
    methods: str | Sequence[str] = (),
    families: str | Sequence[str] = (),
    min_tasks: int = 1,
    max_tasks: int | None = None,
    capacity: int | None = None,
    objective: str = DEFAULT_OBJECTIVE,
    loads: int = 0,
    sizes: str = AWKWARD,
    machines: int | Sequence[int] | None = None,
    weights: bool = False,
    shop: bool = False,
    heuristic: bool = False,
    mutations: int | None = None,
    stress: bool = False,
    workers: int | None = None,
    time_limit: float = _USUAL_SECONDS,
    seed: int = 0,
    save_to: PathLike | None = None,
    replay: PathLike | None = None,
    progress: Callable[[int, int], object] | None = None,
) -> Report:
    """Return a report that is true when nothing was found: `assert crosscheck(solve, "P2")`.

    `algorithm` is a function, or "file.py:function", that takes an Instance and returns batches of
    positions or ids, perhaps with a bound. `command` is a program instead. With neither, the built-in methods are
    compared; with `stress`, in many short runs on `workers` threads. Of several numbers of `machines`, each instance
    has one. docs/experiments.md explains the options.
    """
    threads = (STRESS_WORKERS if stress else 1) if workers is None else workers
    Options(time_limit, threads)  # checks them
    candidate = _candidate(algorithm, command)
    if candidate and stress:
        raise InputError("stress is for the built-in methods, not for your algorithm")
    if mutations is not None and (mutations < 0 or not (candidate and heuristic)):
        raise InputError("mutations must be at least 0, and are for your algorithm as a heuristic")
    problems, methods, families = list(map(problem_named, _listed(problem))), _listed(methods), _listed(families)
    if candidate and not problems and not replay:
        raise InputError("say which problem the algorithm solves, such as --problem P2")
    if sizes != AWKWARD and not loads:
        raise InputError("sizes need a load; give the number of loads too")
    problems = problems or [name for name in PROBLEMS if not loads or has_limit(name)]
    if count is None:
        count = _USUAL_COUNTS[candidate.kind if candidate else None]
    if count < 1:
        raise InputError("the count must be at least 1")
    if stress:
        families = families or ["all"]
        if max_tasks is None:
            min_tasks, max_tasks = (max(min_tasks, size) for size in STRESS_TASKS)
    if machines is None:
        machines = (1, 2, 3) if shop else 1
    fleets = tuple(machines) if isinstance(machines, Iterable) else (machines,)
    most = max(min_tasks, usual_max_tasks(objective, max(fleets, default=1), shop)) if max_tasks is None else max_tasks
    cases = Cases(
        families_named(families, loads), min_tasks, most, capacity, objective, seed, loads, sizes, fleets, weights, shop
    )
    large = _large_sizes(count) if candidate and max_tasks is None else []
    by_problem: _ByProblem = {name: chain(cases.first(count, name), _of_sizes(cases, large, name)) for name in problems}
    mutations = (count if mutations is None else mutations) if candidate and heuristic and not replay else 0
    total, done = len(by_problem) * (count + len(large) + mutations), 0
    if replay:
        instance = read(replay, capacity)
        total = count if stress else 1  # a race does not show every time
        by_problem = {instance.problem: [instance] * total}

    def advance() -> None:
        nonlocal done
        done += 1
        if progress:
            progress(done, total)

    if candidate:
        mutator = Mutator(seed, cases.families, min_tasks, most, keep_capacity=capacity is not None)
        with TemporaryFile() as transcript, Sandbox(threads, errors=transcript if replay else None) as sandbox:
            if replay:
                sandbox.call(record, limits=LOADING)
            validation = Validation(Judge(candidate, sandbox, Settings(time_limit, seed, threads), heuristic))
            for name, instances in by_problem.items():
                validation.run(name, instances, advance, mutator, mutations)
            report = validation.conclude(
                shrinking=not replay, keep_capacity=capacity is not None, fewest_machines=min(fleets)
            )
            sandbox.close()  # it shares the file's position
            report.printed = recorded(transcript)
    elif stress:
        names = _checked_names(methods) or list(STRESS_METHODS)
        with Sandbox() as sandbox:
            report = _tally(by_problem, names, Stress(sandbox, names, time_limit, threads, seed).compare, advance)
    else:
        names = _rivals(_checked_names(methods))
        verdicts_on = partial(compare, methods=names, time_limit=time_limit, workers=threads)
        report = _tally(by_problem, names, verdicts_on, advance)
        if shop and report.findings and not replay:  # as drawn, a shop has too many numbers to read
            report.findings[0] = shrunk(report.findings[0], verdicts_on)
    if save_to is not None and not replay:
        options = [candidate.option] if candidate else [f"--method {name}" for name in methods]
        options += ["--stress"] * stress + [f"--workers {workers}"] * (workers is not None)
        options += [f"--time-limit {time_limit}"] * (time_limit != _USUAL_SECONDS)
        options += [f"--seed {seed}"] * bool(candidate and seed)
        for finding in filter(None, [*report.findings, report.worst]):
            finding.save(save_to, options)
    return report


def _candidate(algorithm: Callable[..., Any] | str | None, command: str | None) -> Candidate | None:
    if algorithm is not None and command is not None:
        raise InputError("give an algorithm or a command, not both")
    if algorithm is not None:
        return Candidate.from_file(algorithm) if isinstance(algorithm, str) else Candidate.from_function(algorithm)
    return None if command is None else Candidate.from_command(command)


def _listed(names: str | Sequence[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(names)


def _large_sizes(count: int) -> list[int]:
    return [n for n in _LARGE_SIZES for _ in range(min(count // _COUNT_PER_LARGE + 1, _MOST_LARGE))]


def _of_sizes(cases: Cases, sizes: Sequence[int], problem: str) -> Iterator[Instance]:
    return (replace(cases, min_tasks=n, max_tasks=n).case(problem, number) for number, n in enumerate(sizes))


def _checked_names(methods: Sequence[str]) -> list[str]:
    return list(dict.fromkeys(name if name == AUTO else method_named(name).name for name in methods))


def _rivals(names: list[str]) -> list[str]:
    if len(names) == 1:
        return list(dict.fromkeys([*names, "exhaustive", "cpsat"]))  # one method alone could not disagree
    return names or [name for name in METHODS if not name.endswith("-slots")]  # the baselines prove too slowly


def _tally(
    by_problem: _ByProblem,
    names: Sequence[str],
    verdicts_on: Callable[[Instance], list[Verdict]],
    advance: Callable[[], object],
) -> Report:
    report = Report()
    for problem, instances in by_problem.items():
        for name in names:
            report.tallies[problem, name].clear()  # fixes the order of the table
        for instance in instances:
            for verdict in verdicts_on(instance):
                report.tallies[problem, verdict.method][verdict.tally] += 1
                if verdict.finding and len(report.findings) < _MOST_FINDINGS:
                    report.findings.append(verdict.finding)
            advance()
    report.tallies = {key: tally for key, tally in report.tallies.items() if tally}
    return report
