"""A user's algorithm on many instances: the tallies, the failures shrunk, and a heuristic's worst ratio."""

from collections.abc import Callable, Iterable
from functools import partial

from mipbatch.core.instance import Instance
from mipbatch.harness.checking.findings import FAILED, Finding, Report
from mipbatch.harness.checking.judging import Judge, Judgement
from mipbatch.harness.checking.mutations import Mutator, climb
from mipbatch.harness.checking.shrinking import SHRINK_SECONDS, shrink

_SHRINK_STARTS = 6  # shrinking ends in a local minimum, so several failures are tried
_MOST_HANGS = 20
_MOST_HUNG_SECONDS = 60


class Validation:
    def __init__(self, judge: Judge) -> None:
        self._judge = judge
        self._hangs = 0
        self._failures: dict[str, list[Finding]] = {}
        self._worst_ratio = 1.0
        self.report = Report()

    def run(
        self,
        problem: str,
        instances: Iterable[Instance],
        advance: Callable[[], object],
        mutator: Mutator,
        mutations: int,
    ) -> None:
        """The instances, and then so many mutations of those with the highest ratios."""
        report, tally, rated = self.report, self.report.tallies[problem, self._judge.name], []
        for instance in instances:
            if judged := self._tried(instance):
                tally[judged.tally] += 1
                if judged.ratio is not None:
                    report.ratios.append(judged.ratio)
                    rated += [(judged.ratio, instance)] * bool(mutations and instance.n <= mutator.max_tasks)
                report.unrated_misses += bool(judged.finding and judged.tally != FAILED and judged.ratio is None)
            advance()

        def ratio_of(mutant: Instance) -> float | None:
            advance()
            if judged := self._tried(mutant):
                report.mutations += 1
                if judged.tally != FAILED:
                    return judged.ratio
                tally[FAILED] += 1
            return None

        climb(rated, partial(mutator.mutant, problem=problem), ratio_of, mutations)

    def _tried(self, instance: Instance) -> Judgement | None:
        if self._has_hung_enough():
            return None
        judged = self._judge(instance)
        if judged.finding and judged.tally == FAILED:
            self._failures.setdefault(judged.finding.kind, []).append(judged.finding)
            self._hangs += judged.finding.kind == "timeout"
        elif self._judge.heuristic and judged.ratio is not None and judged.ratio > self._worst_ratio:
            self.report.worst, self._worst_ratio = judged.finding, judged.ratio
        return judged

    def _has_hung_enough(self) -> bool:
        """Each hang costs the whole limit and a new process, and the finding is made."""
        return self._hangs >= _MOST_HANGS or self._hangs * self._judge.time_limit >= _MOST_HUNG_SECONDS

    def conclude(self, *, shrinking: bool, keep_capacity: bool, fewest_machines: int = 1) -> Report:
        """One finding of each kind: the smallest."""
        shrinker = partial(shrink, keep_capacity=keep_capacity, fewest_machines=fewest_machines)
        for kind, failures in self._failures.items():
            failures.sort(key=lambda finding: finding.instance.n)
            if shrinking:
                starts = failures[: 1 if kind in ("timeout", "memory") else _SHRINK_STARTS]
                failures = [self._shrunk(finding, SHRINK_SECONDS / len(starts), shrinker) for finding in starts]
            self.report.findings.append(min(failures, key=lambda finding: finding.instance.n))
        if self.report.worst:
            if shrinking:
                shrinker(self.report.worst.instance, self._is_as_bad, SHRINK_SECONDS)
            self.report.searched_ratio = self._worst_ratio
        return self.report

    def _shrunk(self, finding: Finding, seconds: float, shrinker: Callable[..., Instance]) -> Finding:
        def again(instance: Instance, brief: bool = True) -> Finding | None:
            tally, found, _ = self._judge(instance, brief and finding.kind == "timeout")
            return found if found and found.kind == finding.kind and tally == FAILED else None

        smallest = shrinker(finding.instance, lambda instance: bool(again(instance)), seconds)
        return again(smallest, brief=False) or finding

    def _is_as_bad(self, instance: Instance) -> bool:
        """If so it becomes the worst, since a simpler instance may be worse still."""
        tally, finding, ratio = self._judge(instance)
        if tally == FAILED or ratio is None or ratio < self._worst_ratio:
            return False
        self.report.worst, self._worst_ratio = finding, ratio
        return True
