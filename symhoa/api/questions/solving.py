"""The dose, temperature or time at which an equation holds, as an interest of its own."""

import re
import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from symhoa.api.expressions.vocabulary import (
    Vocabulary,
    as_expression,
    cluster_notes,
    covariates_of,
)
from symhoa.api.fitting.fitted import Fitted, bounded
from symhoa.api.fitting.problem import Problem
from symhoa.api.options import Options
from symhoa.api.questions.asking import single_setting
from symhoa.api.questions.bootstrap import PValue, bootstrap_test
from symhoa.api.questions.fallback import Answers, own_answers, replace_limits
from symhoa.api.questions.intervals import single_interval
from symhoa.compiler.spec.domain import POSITIVE, UNIT
from symhoa.compiler.spec.record import normal_text
from symhoa.data.samples import Array
from symhoa.errors import FitError, SpecError, quote
from symhoa.inference.intervals import ConfidenceSets
from symhoa.inference.solution_sets import solution_set
from symhoa.inference.statuses import FAILED, OPEN, UNATTAINABLE
from symhoa.parameters.interests import Function
from symhoa.parameters.links import LINE, Ends, link, unlink
from symhoa.report.results import Interval, MonteCarlo
from symhoa.solve.diagnosis import CONVERGED

#: An innermost pair of brackets, in which an equals sign belongs to ``at(...)`` or to a label.
_BRACKETED = re.compile(r"\([^()]*\)|\[[^\[\]]*\]")
#: A bootstrap limit is sought up to so many doublings beyond r's, and to this share of the way.
_DOUBLINGS, _PRECISION = 8, 1e-3
#: A formula is tried at this share of a covariate's size below 0, to see whether it is defined.
_JUST_BELOW = 1e-12
#: A free name's typical values and domain, by which of these values the expression can take.
_PROBES = np.array([-0.5, 0.5, 2.0])
_BY_PROBES: dict[tuple[bool, ...], tuple[Ends, Ends]] = {
    (False, True, False): ((0.05, 0.95), UNIT[:2]),
    (False, True, True): ((0.1, 10.0), POSITIVE[:2]),
    (False, False, True): ((2.0, 100.0), (1.0, np.inf)),
}


def solve(fitted: Fitted, equation: Any, variable: str, at: Any, options: Options) -> Interval:
    """See `Fit.solve`."""
    problem, variable = fitted.problem, normal_text(str(variable))
    text, at = as_expression(equation, problem.model.spec), single_setting(at)
    if variable in at:
        raise SpecError(f"{variable} is to be solved for, so leave it out of at=.")
    side, target = _as_function_and_target(text)

    def build(x: Array, problem: Problem = problem) -> Function:
        finite = np.clip(x, -sys.float_info.max, sys.float_info.max)
        return Vocabulary(problem, at | {variable: finite}, strict=False).interest(side)

    span, ends = _range_of(problem, variable) or _range_of_free_name(fitted, variable, side, build)
    probe = build(np.array(span))
    if probe.count is None:
        raise SpecError(f"{quote(side)} does not depend on {variable}, so it cannot be solved for.")
    if not probe.ends[0] < target < probe.ends[1]:
        raise SpecError(
            f"{side} lies strictly between {probe.ends[0]:g} and {probe.ends[1]:g}, so it never "
            f"equals {target:g}. Give a value inside that range."
        )

    def by(statistic: str) -> ConfidenceSets:
        _, level, alternative, _ = options
        estimate = fitted.estimate
        return solution_set(estimate, build, target, statistic, level, alternative, span, ends)

    def test(x: float) -> PValue:
        whole = fitted.unweighted
        function = build(np.array([x]), whole.problem).member(0)
        return bootstrap_test(whole, function, target, "two-sided", options.simulation)

    fitted.require(bounded)
    found = by(options.statistic)
    if found.status[0] == UNATTAINABLE and np.isnan(found.limits).all():
        raise FitError(
            f"The data reject {text} at every value of {variable} that was tried, so the set is "
            f"empty. See how near it comes with curve({side!r}, ...)."
        )
    answers, (sides,) = own_answers(fitted, found, options.sought, options)
    if sides.any():
        _by_bootstrap(answers, by("r"), sides, test, options.tail, ends, fitted.unweighted)
    answers.notes += cluster_notes(problem, probe, side)
    about = {"interest": f"{variable} at which {text}", "at": at, "prior": None}
    return single_interval(fitted, answers, about, options)


def _as_function_and_target(equation: str) -> tuple[str, float]:
    """With a number on one side the other keeps its range, and so its link."""
    masked, changes = equation, 1
    while changes:
        masked, changes = _BRACKETED.subn(lambda match: " " * len(match[0]), masked)
    signs = list(re.finditer(r"(?<![<>!=])==?", masked))
    if len(signs) != 1:
        raise SpecError(f"{quote(equation)} is not one equation. Write one, such as 'p = 0.5'.")
    left, right = equation[: signs[0].start()].strip(), equation[signs[0].end() :].strip()
    for side, other in ((left, right), (right, left)):
        try:
            return side, float(other)
        except ValueError:
            continue
    return f"({left}) - ({right})", 0.0


def _range_of(problem: Problem, variable: str) -> tuple[Ends, Ends] | None:
    """Typical values of a covariate, from which the search starts, and its domain."""
    spec = problem.model.spec
    if variable in spec.covariates:
        return _span(problem.sample.row[variable]), spec.covariates[variable][:2]
    if variable in covariates_of(problem):
        designs = [d for d in problem.regression.designs.values() if variable in d.variables]
        if any(variable in design.levels for design in designs):
            raise SpecError(f"{variable} is a factor, so it has no values between its levels.")
        span = _span(problem.table.numbers(variable)[problem.selection.kept])
        # A formula in log(dose) is undefined below 0, however close.
        below = {variable: -abs(span[1]) * np.array([_JUST_BELOW, 1.0])}
        rows = (design.rows(design.example | below, strict=False)[0] for design in designs)
        positive = span[0] >= 0 and any(np.isnan(row).any(axis=1).all() for row in rows)
        return span, POSITIVE[:2] if positive else LINE
    return None


def _range_of_free_name(
    fitted: Fitted, variable: str, text: str, build: Callable[[Array], Function]
) -> tuple[Ends, Ends]:
    """The same for a value of the response, a probability, a return period or any other name."""
    problem, (response, *_) = fitted.problem, fitted.problem.model.responses
    typical = _span(problem.sample.row[response])
    if re.search(rf"\b(cdf|survival|hazard)\(\s*{re.escape(variable)}\s*\)", text):
        return typical, problem.model.spec.response[response][:2]
    values = build(_PROBES).natural(fitted.estimate.best.u.repeat(len(_PROBES), axis=0))[0]
    return _BY_PROBES.get(tuple(np.isfinite(values).tolist()), (typical, LINE))


def _span(values: Array) -> Ends:
    return float(np.nanmin(values)), float(np.nanmax(values))


def _by_bootstrap(
    answers: Answers[ConfidenceSets],
    by_r: ConfidenceSets,
    sides: Array,
    test: Callable[[float], Any],
    tail: float,
    ends: Ends,
    fitted: Fitted,
) -> None:
    """Move r's limits to where the bootstrap's p-value reaches the level."""
    from scipy.optimize import brentq

    limits, errors, records = by_r.limits[0].copy(), np.zeros(2), []
    statuses, linked = by_r.limit_status[0].copy(), link(limits, *ends)
    centre = linked.mean() if np.isfinite(linked).all() else link(by_r.estimate[0], *ends)
    z = -special.ndtri(tail)

    def excess(x: float) -> float:
        records.append(test(float(unlink(x, *ends)[0])))
        if np.isnan(records[-1].pvalue):
            raise FitError("The constrained fit failed.")
        return float(-special.ndtri(records[-1].pvalue / 2) - z)

    for j in np.flatnonzero(sides & np.isfinite(linked)):
        way = linked[j] - centre
        try:
            steps = (centre + way * 2.0**k for k in range(_DOUBLINGS))
            if (outer := next((x for x in steps if excess(x) > 0), None)) is None:
                limits[j], statuses[j] = ends[j], OPEN
                continue
            x = brentq(excess, centre, outer, xtol=_PRECISION * abs(way))
        except (FitError, ValueError):  # the latter if the test rejects at the centre too
            limits[j], statuses[j] = np.nan, FAILED
            continue
        limits[j], slope, _ = unlink(x, *ends)
        # The deviate rises by about z on the way from the centre, and p by 2ϕ(z) for each unit.
        per_deviate = abs(x - centre) / z * slope
        errors[j] = records[-1].monte_carlo.error * per_deviate / _twice_normal_density(z)
        statuses[j] = CONVERGED
    answers.found.estimate[:] = by_r.estimate
    replace_limits(answers, 0, sides, limits, statuses, fitted)
    last = records[-1].monte_carlo if records else None
    answers.simulated[0] = last and MonteCarlo(**vars(last) | {"error": tuple(errors.tolist())})


def _twice_normal_density(z: float) -> float:
    return float(np.sqrt(2 / np.pi) * np.exp(-z * z / 2))
