"""A fit with its intervals and tests by several methods, side by side."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from symhoa.errors import listing
from symhoa.report import numbers
from symhoa.report.base import Result, view_of
from symhoa.report.display import Table, View
from symhoa.report.labels import RELATIONS, interest_name, method_name, set_name, with_prior
from symhoa.report.results import Interval, Summary, Test
from symhoa.report.tables import ESTIMATE, estimated

_METHODS_ACROSS = 3
_FLAG = " !"


@dataclass
class Analysis:
    """The answers of one run, which share their level, alternative, prior and covariates.

    ``failures`` says why an interest has no answer, and ``extras`` holds further results by kind.
    """

    summary: Summary
    methods: Sequence[str]
    intervals: list[Interval] = field(default_factory=list)
    tests: list[Test] = field(default_factory=list)
    failures: dict[str, str] = field(default_factory=dict)
    extras: dict[str, Sequence[Result]] = field(default_factory=dict)

    @property
    def answers(self) -> list[Interval | Test]:
        return [*self.intervals, *self.tests]

    def warnings(self) -> list[str]:
        """Each warning once, with the answers that it concerns unless that is all of them."""
        subjects: dict[str, dict[str, None]] = {}
        for answer in self.answers:
            for message in answer.warnings:
                subjects.setdefault(message, {})[_subject(answer)] = None
        everyone = len(set(map(_subject, self.answers)))
        found = [*self.summary.warnings]
        for message, names in subjects.items():
            general = len(names) == everyone or message in self.summary.warnings
            found.append(message if general else f"{listing(names, 6)}: {message}")
        found += [m for results in self.extras.values() for one in results for m in one.warnings]
        return list(dict.fromkeys(found))

    def views(self) -> list[View]:
        """What to show, without the `warnings`. No interest is left out, however many there are."""
        extras = (view_of(one) for results in self.extras.values() for one in results)
        views = [view_of(self.summary), *self._intervals(), *self._tests(), *extras]
        return [view._replace(warnings=()) for view in views]

    def to_dict(self) -> dict[str, Any]:
        """The fields of the summary, then the answers."""
        kinds: dict[str, Sequence[Result]] = {"intervals": self.intervals, "tests": self.tests}
        kinds |= self.extras
        return {
            **self.summary.to_dict(),
            **{kind: [one.to_dict() for one in results] for kind, results in kinds.items()},
            "failures": self.failures,
            "warnings": self.warnings(),
        }

    def _intervals(self) -> Iterator[View]:
        if not self.intervals:
            return
        first = self.intervals[0]
        title = f"{numbers.percent(first.level)} {set_name(first.prior)} intervals"
        tables: list[str | Table] = []
        for start in range(0, len(self.methods), _METHODS_ACROSS):
            tables += [""] * bool(start)
            tables.append(self._interval_table(self.methods[start : start + _METHODS_ACROSS]))
        title = interest_name(title, first.at) + with_prior(first.prior)
        yield View(title, tables, notes=_legend(self.intervals))

    def _interval_table(self, methods: Sequence[str]) -> Table:
        def cell(one: Interval | None) -> str:
            if one is None:
                return numbers.MISSING
            return numbers.confidence_set(one.pieces, one.standard_error) + _flag(one)

        rows = [
            [
                first.interest,
                *estimated(first.estimate, first.standard_error),
                *(cell(by_method.get(method)) for method in methods),
            ]
            for first, by_method in _grouped(self.intervals)
        ]
        return Table(("interest", *ESTIMATE, *map(method_name, methods)), rows, (0, 3, 4, 5))

    def _tests(self) -> Iterator[View]:
        if not self.tests:
            return
        rows = [
            (
                f"{one.interest} = {numbers.exact(one.value)}",
                f"{RELATIONS[one.alternative]} {numbers.exact(one.value)}",
                method_name(one.method),
                numbers.statistic(one.statistic),
                numbers.probability(one.pvalue) + _flag(one),
            )
            for one in self.tests
        ]
        title = interest_name("Tests", self.tests[0].at) + with_prior(self.tests[0].prior)
        header = ("hypothesis", "against", "method", "statistic", "p-value")
        yield View(title, [Table(header, rows, (0, 1, 2))], notes=_legend(self.tests))


def _grouped(answers: Sequence[Interval]) -> list[tuple[Interval, dict[str, Interval]]]:
    """For each interest, its first answer and all its answers by method."""
    groups: dict[str, tuple[Interval, dict[str, Interval]]] = {}
    for one in answers:
        groups.setdefault(one.interest, (one, {}))[1][one.method] = one
    return list(groups.values())


def _subject(answer: Interval | Test) -> str:
    return f"{answer.interest} by {method_name(answer.method)}"


def _flag(answer: Result) -> str:
    """Warnings go to another stream, so the table must show that there are some."""
    return _FLAG * bool(answer.warnings)


def _legend(answers: Sequence[Result]) -> list[str]:
    return [f"{_FLAG.strip()} marks an answer that has a warning."] * any(map(_flag, answers))
