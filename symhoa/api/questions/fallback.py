"""Bring in the bootstrap: for every answer if it is asked for, or for those that r* lacks."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Generic, TypeVar

import numpy as np

from symhoa.api import wording
from symhoa.api.fitting.fitted import Fitted
from symhoa.api.fitting.problem import Problem
from symhoa.api.options import Options
from symhoa.data.samples import Array
from symhoa.errors import SymhoaError
from symhoa.inference.intervals import ConfidenceSets
from symhoa.inference.pvalues import Tests
from symhoa.inference.statuses import UNDEFINED
from symhoa.parameters.interests import Function
from symhoa.report.monte_carlo import merged
from symhoa.report.progress import progress
from symhoa.report.results import MonteCarlo

T = TypeVar("T", ConfidenceSets, Tests)

#: The interests of the rows, in order. Simulation repeats weighted rows, which changes the
#: coordinates, so the functions are built for a given problem.
Interests = Callable[[Problem], Sequence[Function]]


@dataclass
class Answers(Generic[T]):
    """Rows of limits or of p-values, with the method that gave each."""

    found: T
    methods: Array
    notes: tuple[str, ...]
    #: The record of each row that the bootstrap answered; None if it needed no replicates.
    simulated: dict[int, MonteCarlo | None] = field(default_factory=dict)
    #: The bootstrap's warnings, and why it could not be run where it could not.
    trouble: list[str] = field(default_factory=list)

    @property
    def method(self) -> str:
        """The bootstrap if it gave any of the answers, and otherwise the one statistic."""
        return "bootstrap" if self.simulated else self.methods.flat[0]

    def monte_carlo(self) -> MonteCarlo | None:
        """One record for all the rows."""
        return merged([self.simulated.get(row) for row in range(len(self.methods))])


def own_answers(
    fitted: Fitted, found: T, asked: Array, options: Options
) -> tuple[Answers[T], Array]:
    """Those of the method's own statistic, and which of the ``asked`` ones must be simulated."""
    if isinstance(found, Tests):
        values, statuses, defined = found.pvalue, found.status, found.status != UNDEFINED
    else:
        values, statuses = found.limits, found.limit_status
        defined = (found.status != UNDEFINED)[:, None]
    wanted = np.isnan(values) | (options.method == "bootstrap")
    wanted &= asked & defined & options.may_simulate
    notes = wording.phi_notes(found)
    if options.method == "auto" and wanted.any():
        notes += (wording.why_bootstrap(statuses[wanted], fitted.diagnosis),)
    return Answers(found, np.full(values.shape, options.statistic, object), notes), wanted


def completed_limits(
    fitted: Fitted, found: ConfidenceSets, interests: Interests, options: Options
) -> Answers[ConfidenceSets]:
    """``found`` has the limits by the method's own statistic, and is updated in place."""
    answers, wanted = own_answers(fitted, found, options.sought, options)

    def simulate(whole: Fitted, interest: Function, row: int) -> None:
        from symhoa.api.questions.bootstrap import bootstrap_limits

        new = bootstrap_limits(whole, interest, wanted[row], options)
        replace_limits(answers, row, wanted[row], new.limits, new.status, whole)
        answers.simulated[row] = new.monte_carlo
        answers.trouble += new.warnings

    return _simulated(
        answers, fitted, interests, np.asarray(wanted.any(axis=1)), options.method, simulate
    )


def completed_tests(
    fitted: Fitted, found: Tests, interests: Interests, values: Array, options: Options
) -> Answers[Tests]:
    """As `completed_limits`. A row whose value is NaN has no test."""
    answers, wanted = own_answers(fitted, found, ~np.isnan(values), options)

    def simulate(whole: Fitted, interest: Function, row: int) -> None:
        from symhoa.api.questions.bootstrap import bootstrap_test

        new = bootstrap_test(whole, interest, values[row], options.alternative, options.simulation)
        found.pvalue[row], found.statistic[row] = new.pvalue, new.statistic
        answers.methods[row], found.status[row] = "bootstrap", new.status
        answers.simulated[row] = new.monte_carlo
        answers.trouble += new.warnings

    return _simulated(answers, fitted, interests, wanted, options.method, simulate)


def _simulated(
    answers: Answers[T],
    fitted: Fitted,
    interests: Interests,
    wanted: Array,
    method: str,
    simulate: Callable[[Fitted, Function, int], None],
) -> Answers[T]:
    """Simulate the wanted rows in turn. One that fails spoils no other."""
    if not wanted.any():
        return answers

    @cache
    def members() -> list[tuple[Function, int]]:
        functions = interests(fitted.unweighted.problem)
        return [(function, k) for function in functions for k in range(function.count or 1)]

    with progress("Bootstrap", int(wanted.sum())) as advance:
        for row in np.flatnonzero(wanted).tolist():
            try:
                function, member = members()[row]
                simulate(fitted.unweighted, function.member(member), row)
            except SymhoaError as error:
                if method == "bootstrap":
                    raise
                answers.trouble += [f"The bootstrap cannot stand in. {error}"]
            advance(1)
    if (answers.methods == "bootstrap").all():  # no φ was used
        answers.notes = tuple(note for note in answers.notes if note != answers.found.phi_note)
    answers.trouble = list(dict.fromkeys(answers.trouble))
    return answers


def replace_limits(
    answers: Answers[ConfidenceSets],
    row: int,
    sides: Array,
    limits: Array,
    statuses: Array,
    fitted: Fitted,
) -> None:
    """Put the bootstrap's limits on some sides of a row, and keep any pieces beyond them."""
    found = answers.found
    low, high = np.where(sides, limits, found.limits[row]).tolist()
    beyond = [(a, b) for a, b in found.pieces.pop(row, []) if b < low or a > high]
    pieces = sorted([*beyond, (low, high)])
    if beyond:
        found.pieces[row] = pieces
    found.limits[row] = pieces[0][0], pieces[-1][1]
    found.limit_status[row, sides], found.pivots.correction[row, sides] = statuses[sides], np.nan
    answers.methods[row, sides], lost = "bootstrap", np.isnan(found.limits[row])
    found.status[row] = (
        found.limit_status[row, lost] if lost.any() else fitted.estimate.statuses()
    )[0]
