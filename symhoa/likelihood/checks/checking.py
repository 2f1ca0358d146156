"""Test numerically that the parts of a spec agree, since a wrong pivot gives a plausible answer."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from symhoa.likelihood.checks.total_probability import (
    ROUGHLY,
    TOLERANCE,
    has_atom,
    has_mass_at_infinity,
    is_ever_complete,
)
from symhoa.likelihood.checks.trial_points import Trials, draw_trials
from symhoa.likelihood.kernel import Compiled
from symhoa.numerics.expectation import at_points, response_rule
from symhoa.numerics.links import link_slopes
from symhoa.numerics.quadrature import nearer_tail, shares
from symhoa.report.results import Check

#: Trial points: for `check`; for three responses, whose rule is large; and before each fit.
_POINTS, _FEW_POINTS, _QUICK_POINTS = 25, 4, 10
#: The share of them that may miss, as one may sit by a kink or an end of the support.
_MISSES = 0.2
#: For central differences, on the scale of the link. Their error is far below `TOLERANCE`.
_STEP = 1e-5
#: Sums are exact but for rounding, so a mean is held to more than an integral is.
_MEAN_TOLERANCE = 1e-6
#: How far the links are moved to see whether the total changes with them.
_NUDGE = 0.1
#: A signed count's cdf is summed from this far below the response.
_COUNTS_BELOW = 1000

_INTEGRATES = "the density integrates to 1"
_AT_INFINITY = "the density and a mass at infinity add up to 1"


class Finding(NamedTuple):
    """The outcome of one check."""

    name: str
    passed: bool
    detail: str


@np.errstate(all="ignore")
def check(model: Compiled) -> Check:
    """Run every check that applies to a model."""
    notes = []

    def examine(trials: Trials) -> Iterator[Finding]:
        try:
            yield _total(trials)
        except ValueError as error:
            notes.append(f"The total probability was not checked. {error}")
        yield from _agreements(trials)

    findings = _findings(model, _POINTS if len(model.responses) < 3 else _FEW_POINTS, examine)
    if findings is None:
        problem = (
            "It is undefined or 0 at every trial point. Check its sign, the domains and the "
            "constants."
        )
        findings = [Finding("the density is defined", False, problem)]
    elif model.spec.cdf and model.kernel.log_cdf is None:
        notes.append(
            "Censoring and truncation integrate the density, which is safer in the tails than "
            "this cdf."
        )
    plain = [(name, passed, detail) for name, passed, detail in findings]
    return Check(model=model.spec.name, findings=plain, notes=tuple(dict.fromkeys(notes)))


@cache
def contradictions(model: Compiled) -> tuple[str, ...]:
    """Return the quick checks that fail, which every fit of a user's own model reports."""

    def examine(trials: Trials) -> Iterator[Finding]:
        agreements = list(_agreements(trials))
        yield from agreements
        # A constant may be left out, but not a factor that involves the parameters.
        if not agreements and len(model.responses) == 1 and not _total(trials).passed:
            yield _steady_total(trials)

    return tuple(
        f"The spec contradicts itself, so answers may be wrong. {finding.detail}"
        for finding in _quickly(model, examine)
        if not finding.passed
    )


@cache
def is_normalised(model: Compiled) -> bool:
    """Return False if the total probability is shown to be wrong, and otherwise True."""
    return all(finding.passed for finding in _quickly(model, lambda trials: iter([_total(trials)])))


@cache
def always_has_mass_at_infinity(model: Compiled) -> bool:
    """Whether a model has a cure fraction, or the like, at every trial point."""

    def examine(trials: Trials) -> Iterator[Finding]:
        if not is_ever_complete(trials):
            yield _total(trials)

    scalar = len(model.responses) == 1
    return scalar and any(finding.name == _AT_INFINITY for finding in _quickly(model, examine))


Examination = Callable[[Trials], Iterator[Finding]]


@np.errstate(all="ignore")
def _quickly(model: Compiled, examine: Examination) -> list[Finding]:
    """Examine a user's own model at a few points; what cannot be computed counts as sound."""
    if model.from_catalogue:
        return []
    try:
        count = _QUICK_POINTS if len(model.responses) < 3 else _FEW_POINTS
        return _findings(model, count, examine) or []
    except ValueError:
        return []


def _findings(model: Compiled, count: int, examine: Examination) -> list[Finding] | None:
    """Return what is found at trial points, or None if there are none."""
    if not len(trials := draw_trials(model, count)):
        return None
    findings = list(examine(trials))
    # Parameters that make some probability negative are not in the model, and show nothing.
    failed = not all(finding.passed for finding in findings)
    if failed and len(trials := draw_trials(model, count, nowhere_negative=True)) > 1:
        return list(examine(trials))
    return findings


def _verdict(trials: Trials, name: str, errors: Any, tolerance: float, problem: str) -> Finding:
    errors = np.abs(errors).reshape(len(trials), -1).max(axis=1)
    errors = np.where(np.isnan(errors), np.inf, errors)
    if np.mean(errors > tolerance) <= _MISSES:
        return Finding(name, True, f"to {np.median(errors):.0e} at {len(trials)} trial points")
    return Finding(name, False, f"{problem} It shows at {trials.where(int(errors.argmax()))}.")


def _total(trials: Trials) -> Finding:
    totals, gaps = trials.totals.value, trials.totals.beyond(1)
    worst = int(np.nan_to_num(abs(gaps), nan=np.inf).argmax())
    problem = (
        f"The density integrates to {totals[worst]:.6g}, not 1. Check its constant, the domains "
        "and the support."
    )
    finding = _verdict(trials, _INTEGRATES, gaps, TOLERANCE, problem)
    if finding.passed:
        error = np.median(abs(totals - 1))
        return finding._replace(detail=f"to {error:.0e} at {len(trials)} trial points")
    if not np.all(gaps <= TOLERANCE):
        return finding
    least = f"{totals[worst]:.3g} at {trials.where(worst)}"
    # A transformation model, such as Box-Cox, loses the errors that no response can give. That
    # is harmless if the loss vanishes for some parameters, and the pivot's law is otherwise fixed.
    if trials.model.spec.pivot and is_ever_complete(trials) and _pivot(trials).passed:
        detail = f"but only to {least}, where the pivot cannot take all its values"
        return Finding(_INTEGRATES, True, detail)
    if len(trials.model.responses) > 1:
        return finding
    if has_atom(trials):
        return Finding(_INTEGRATES, True, "with its point masses")
    if has_mass_at_infinity(trials):
        detail = (
            f"the density integrates to {least}, and never to more than 1. The rest is taken as "
            "the chance that the event never comes; if there is no such chance, a factor is missing"
        )
        return Finding(_AT_INFINITY, True, detail)
    return finding


def _steady_total(trials: Trials) -> Finding:
    """Check that the total stays as it is when the parameters move and the row does not."""
    moves = np.random.default_rng(1).normal(0, _NUDGE, (len(trials.eta), len(trials), 1))
    before = trials.totals
    after = replace(trials, eta=list(trials.eta + moves)).totals
    change = after._replace(error=after.error + before.error).beyond(before.value) / before.value
    problem = "The density's total changes with the parameters. Check its constant."
    return _verdict(trials, "the total is fixed", change, ROUGHLY * _NUDGE, problem)


def _agreements(trials: Trials) -> Iterator[Finding]:
    model = trials.model
    if model.kernel.DIRECTIONS == "pivot":
        yield _pivot(trials)
    if model.kernel.cdf is not None:
        yield _cdf(trials, model.kernel.cdf)
    if model.spec.mean and len(model.responses) == 1:
        yield _mean(trials)


def _pivot(trials: Trials) -> Finding:
    """Check that mass flows with V, as it does just if the pivot's law is fixed.

    That is ∂f/∂θ + div(f V) = 0, or on dividing by f, ℓ_θ + Σ_j (ℓ_yj V_j + ∂V_j/∂y_j) = 0.
    """
    model, eta, row, p = trials.model, trials.eta, trials.row, len(trials.eta)
    kernel = model.kernel
    directions, slopes = kernel.row_directions(eta, row), kernel.log_density_dy(eta, row, 0)
    parts = [np.moveaxis(kernel.log_density(eta, row, 1)[1:], 0, -1)]
    for j, name in enumerate(model.responses):
        step = _STEP / link_slopes(row[name], *model.spec.response[name][:2])[0]
        ahead, behind = (
            kernel.row_directions(eta, row | {name: row[name] + s})[..., j, :p]
            for s in (step, -step)
        )
        parts += [
            slopes[j, ..., None] * directions[..., j, :p],
            (ahead - behind) / (2 * np.asarray(step)[..., None]),
        ]
    key = "pivot" if model.spec.pivot else "cdf"
    return _verdict(
        trials,
        "the pivot's distribution is free of the parameters",
        sum(parts) / (1 + sum(map(np.abs, parts))),
        TOLERANCE,
        f"The distribution of the {key} depends on the parameters, so it is not a pivot. "
        "Correct it or the density, or leave it out.",
    )


def _cdf(trials: Trials, cdf: Callable[..., Any]) -> Finding:
    model, density, name = trials.model, trials.density, trials.model.responses[0]
    given, x = cdf(trials.eta, trials.row)[:, 0], density.row[name]
    if model.discrete:
        counts = np.arange(max(model.spec.response[name].low, -_COUNTS_BELOW), x.max() + 1)
        errors = given - (np.exp(density(counts + 0 * x)[0]) * (counts <= x)).sum(axis=-1)
    else:
        ahead = cdf(trials.eta, trials.row | {name: model.unlink_response(name, x + _STEP)})[:, 0]
        errors = abs((ahead - given) / _STEP - np.exp(density(x + _STEP / 2)[0, :, 0]))
        # With the slope right, only a constant can be wrong. The cdf may count mass that no
        # response has, as Box-Cox does below and a cure fraction above; but it may not fall
        # short of the density in either tail, and somewhere it must start from 0.
        side, tail = nearer_tail(density, 0)
        mass, slack = np.exp(tail[0]), trials.totals.error
        shortfall = mass - np.where(side < 0, given, 1 - given)
        start = given - np.where(side < 0, mass, trials.totals.value - mass)
        errors += np.fmax(shortfall - slack, 0) + (np.nanmin(abs(start) - slack) > TOLERANCE)
    return _verdict(
        trials,
        "the cdf is that of the density",
        errors,
        TOLERANCE,
        "The cdf is not the integral of the density. Correct one, or leave the cdf out.",
    )


def _mean(trials: Trials) -> Finding:
    """Check the derivative of the mean, which is the covariance of the response and the score."""
    model, density = trials.model, trials.density
    points, log_weight = response_rule(density, model.responses, model.discrete)
    _, share, scores = shares(at_points(density, model.responses, points, 1), log_weight)
    summed = np.vecdot(scores[: len(trials.eta)], share * points[..., 0]).T
    given = model.kernel.row_directions(trials.eta, trials.row)[:, 0, 0]
    return _verdict(
        trials,
        "the mean moves with the parameters as the density's does",
        (given - summed) / (1 + np.abs(summed)),
        _MEAN_TOLERANCE,
        "The mean is not that of the density. Correct it, or leave it out.",
    )
