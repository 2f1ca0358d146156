"""A fit with its intervals and tests by several methods, side by side."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

from symhoa.errors import listing
from symhoa.report import numbers
from symhoa.report.base import Result, view_of
from symhoa.report.captions import (
    RELATIONS,
    bound_name,
    by_methods,
    interest_name,
    method_name,
    set_name,
    with_prior,
)
from symhoa.report.display import Table, View
from symhoa.report.monte_carlo import describe, noise
from symhoa.report.results import Interval, Summary, Test
from symhoa.report.results.interval import remarks, shown_methods, shown_set
from symhoa.report.results.scalar_test import shown_statistic
from symhoa.report.tables import ESTIMATE, estimated

A = TypeVar("A", Interval, Test)

_METHODS_ACROSS = 3
_FLAG = " !"
#: The default method answers by either of these, so they share a column where they can.
_DEFAULTS = ("rstar", "bootstrap")


@dataclass
class Analysis:
    """The answers of one run.

    ``failures`` says why an interest has no answer, and ``untested`` why a value that was meant
    for all the interests does not suit one. ``extras`` holds further results by kind.
    """

    summary: Summary
    intervals: list[Interval] = field(default_factory=list)
    tests: list[Test] = field(default_factory=list)
    failures: dict[str, str] = field(default_factory=dict)
    untested: dict[str, str] = field(default_factory=dict)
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
        views = [
            view_of(self.summary),
            *map(_interval_view, _alike(self.intervals, "level", "alternative")),
            *map(self._test_view, _alike(self.tests)),
            *(view_of(one) for results in self.extras.values() for one in results),
        ]
        shown: list[View] = []
        for view in views:
            said = {note for earlier in shown for note in earlier.notes}
            shown.append(view._replace(warnings=(), notes=[n for n in view.notes if n not in said]))
        return shown

    def to_dict(self) -> dict[str, Any]:
        """The fields of the summary, then the answers."""
        kinds: dict[str, Sequence[Result]] = {"intervals": self.intervals, "tests": self.tests}
        kinds |= self.extras
        return {
            **self.summary.to_dict(),
            **{kind: [one.to_dict() for one in results] for kind, results in kinds.items()},
            "failures": self.failures,
            "untested": self.untested,
            "warnings": self.warnings(),
        }

    def _test_view(self, tests: Sequence[Test]) -> View:
        rows = [
            (
                f"{one.interest} = {numbers.exact(one.value)}",
                f"{RELATIONS[one.alternative]} {numbers.exact(one.value)}",
                method_name(one.method),
                shown_statistic(one.statistic, one.bootstrap),
                numbers.probability(one.pvalue, noise(one.bootstrap)) + _flag(one),
            )
            for one in tests
        ]
        simulations = [
            f"{one.interest}: {describe(one.bootstrap)}" for one in tests if one.bootstrap
        ]
        untested = f"Not tested, since the value is outside the range: {listing(self.untested)}."
        title = interest_name("Tests", tests[0].at) + with_prior(tests[0].prior)
        table = Table(("hypothesis", "against", "method", "statistic", "p-value"), rows, (0, 1, 2))
        notes = [*_notes(tests), *[untested] * bool(self.untested)]
        return View(title, [table, *simulations], notes=notes)


def _alike(answers: Sequence[A], *shared: str) -> list[list[A]]:
    """The answers that can go under one title: they share covariates, prior and these fields."""
    groups: dict[str, list[A]] = {}
    for one in answers:
        key = repr([getattr(one, name) for name in ("at", "prior", *shared)])
        groups.setdefault(key, []).append(one)
    return list(groups.values())


def _interval_view(intervals: Sequence[Interval]) -> View:
    rows: dict[str, dict[str, Interval]] = {}
    for one in intervals:
        rows.setdefault(one.interest, {})[one.method] = one
    methods = list(dict.fromkeys(one.method for one in intervals))
    columns = {method: [method] for method in methods}
    if columns.keys() >= set(_DEFAULTS) and not any(
        r.keys() >= set(_DEFAULTS) for r in rows.values()
    ):
        kept, merged = sorted(_DEFAULTS, key=methods.index)
        columns[kept] = list(_DEFAULTS)
        del columns[merged]
    blocks: list[str | Table] = []
    for start in range(0, len(columns), _METHODS_ACROSS):
        blocks += [""] * bool(start)
        blocks.append(
            _interval_table(rows, list(columns.values())[start : start + _METHODS_ACROSS])
        )
    first = intervals[0]
    kind = bound_name(first.level, first.alternative, set_name(first.prior), "interval")
    title = interest_name(f"{kind}s", first.at) + with_prior(first.prior)
    return View(title, [*blocks, *_remarks(intervals)], notes=_notes(intervals))


def _interval_table(rows: dict[str, dict[str, Interval]], columns: list[list[str]]) -> Table:
    def cells(interest: str, by_method: dict[str, Interval]) -> Iterator[str]:
        first = next(iter(by_method.values()))
        yield interest
        yield from estimated(first.estimate, first.standard_error)
        for methods in columns:
            one = next(filter(None, map(by_method.get, methods)), None)
            yield numbers.MISSING if one is None else shown_set(one) + _flag(one)

    header = ("interest", *ESTIMATE, *(" or ".join(map(method_name, m)) for m in columns))
    return Table(header, [list(cells(*row)) for row in rows.items()], (0, 3, 4, 5))


def _remarks(intervals: Sequence[Interval]) -> Iterator[str]:
    """The remarks on each interval, but for those already made of the same interest."""
    said: set[tuple[str, str]] = set()
    for one in intervals:
        if lines := [line for line in remarks(one) if (one.interest, line) not in said]:
            said.update((one.interest, line) for line in lines)
            yield f"{one.interest}, by {shown_methods(one)}: {' '.join(lines)}"


def _subject(answer: Interval | Test) -> str:
    return f"{answer.interest} by {by_methods([answer.method])}"


def _flag(answer: Result) -> str:
    """Warnings go to another stream, so the table must show that there are some."""
    return _FLAG * bool(answer.warnings)


def _notes(answers: Sequence[Result]) -> list[str]:
    legend = [f"{_FLAG.strip()} marks an answer that has a warning."] * any(map(_flag, answers))
    return [*(note for answer in answers for note in answer.notes), *legend]
