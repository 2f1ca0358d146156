"""Test numerically that the parts of a spec agree, since a wrong pivot gives a plausible answer."""

from collections.abc import Iterator
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from symhoa.data.samples import Array
from symhoa.likelihood.kernel import Compiled
from symhoa.numerics.expectation import at_points, response_rule
from symhoa.numerics.links import link_slopes, unlink
from symhoa.numerics.quadrature import nearer_tail, shares
from symhoa.report.results import Check

_STEP = 1e-5


class Finding(NamedTuple):
    name: str
    passed: bool
    detail: str


class _Trials:
    """Seeded parameters and rows, each of shape (trials, 1), at which the density is sound."""

    def __init__(self, model: Compiled, count: int) -> None:
        self.model, spec, rng = model, model.spec, np.random.default_rng(1)
        shape = (40 * count, 1)
        eta = [rng.normal(0, 0.5, shape) for _ in spec.parameters]
        row: dict[str, Any] = {name: np.float64(value) for name, value in spec.constants.items()}
        domains = spec.response | {lag: spec.response[y] for lag, (y, _) in model.lags.items()}
        for name, domain in (domains | spec.covariates).items():
            mean = 8 if name in spec.covariates else 2
            row[name] = (
                rng.poisson(mean, shape) * 1.0
                if domain.discrete
                else unlink(rng.normal(size=shape), *domain[:2])[0]
            )
        jet = model.module.terms(eta, row, 2)[..., 0]
        sound = np.flatnonzero(
            np.isfinite(jet).all(axis=0) & (jet[0] > np.nanmax(jet[0], initial=-np.inf) - 15)
        )[:count]
        self.eta, self.count = [e[sound] for e in eta], len(sound)
        self.row = {name: value[sound] if np.ndim(value) else value for name, value in row.items()}

    def where(self, k: int) -> str:
        parameters = self.model.spec.parameters.items()
        return ", ".join(
            f"{name} = {unlink(e[k, 0], *d[:2])[0]:.3g}"
            for (name, d), e in zip(parameters, self.eta)
        )

    def verdict(self, name: str, errors: Any, tolerance: float, problem: str) -> Finding:
        """A fifth of the trials may miss, as one may sit by a kink or an end of the support."""
        errors = np.abs(errors).reshape(self.count, -1).max(axis=1)
        errors = np.where(np.isnan(errors), np.inf, errors)
        if np.mean(errors > tolerance) <= 0.2:
            return Finding(name, True, f"to {np.median(errors):.0e} at {self.count} trial points")
        return Finding(name, False, f"{problem} It shows at {self.where(int(errors.argmax()))}.")


@np.errstate(all="ignore")
def check(model: Compiled) -> Check:
    trials = _Trials(model, 25 if len(model.responses) < 3 else 4)
    if not trials.count:
        problem = (
            "It is undefined or 0 at every trial point. Check its sign, the domains and the "
            "constants."
        )
        return Check(model=model.spec.name, findings=[("the density is defined", False, problem)])
    findings, notes = list(_agreements(trials)), []
    try:
        findings.insert(0, _normalised(trials))
    except ValueError as error:
        notes.append(f"The total probability was not checked. {error}")
    if model.spec.cdf and not hasattr(model.module, "log_cdf"):
        notes.append(
            "Censoring and truncation integrate the density, which is safer in the tails than "
            "this cdf."
        )
    return Check(model=model.spec.name, findings=[tuple(f) for f in findings], notes=tuple(notes))  # type: ignore[misc]


@cache
@np.errstate(all="ignore")
def contradictions(model: Compiled) -> tuple[str, ...]:
    """The quick checks that fail, which every fit of a user's own model reports."""
    if model.module.__name__.startswith("symhoa.generated."):
        return ()
    try:
        trials = _Trials(model, 10)
        findings = list(_agreements(trials)) if trials.count else []
        if trials.count and not findings and len(model.responses) == 1:
            # A constant may be left out, but not a factor that involves the parameters.
            _, _, share, scores = _rule(trials)
            scores = scores[: len(trials.eta)]
            drift = (np.vecdot(scores, share) / np.sqrt(np.vecdot(scores**2, share) + 1e-12)).T
            problem = "The density's total changes with the parameters. Check its constant."
            findings = [trials.verdict("", drift, 1e-3, problem)]
    except ValueError:
        return ()
    return tuple(
        f"The spec contradicts itself, so answers may be wrong. {f.detail}"
        for f in findings
        if not f.passed
    )


def _rule(trials: _Trials) -> tuple[Array, Array, Array, Array]:
    """The points of a rule for each trial, its log-total, and the shares and scores there."""
    model = trials.model
    density = model.density(trials.eta, trials.row).flattened()[0]
    points, log_weight = response_rule(density, model.responses, model.discrete)
    return points, *shares(at_points(density, model.responses, points, 1), log_weight)


def _normalised(trials: _Trials) -> Finding:
    name, totals = "the density integrates to 1", np.exp(_rule(trials)[1][:, 0])
    worst = int(np.nan_to_num(np.abs(totals - 1), nan=np.inf).argmax())
    problem = (
        f"The density integrates to {totals[worst]:.6g}, not 1. Check its constant, the domains "
        "and the support."
    )
    finding = trials.verdict(name, totals - 1, 1e-5, problem)
    if finding.passed or trials.model.module.DIRECTIONS != "pivot" or not np.all(totals < 1 + 1e-5):
        return finding
    # A transformation model, such as Box-Cox, loses the errors that no response can give. That
    # is harmless if the loss vanishes for some parameters, and the pivot's law is otherwise fixed.
    if np.mean(totals > 1 - 1e-3) > 0.1 and np.max(totals) > 1 - 1e-5 and _pivot(trials).passed:
        detail = (
            f"but only to {totals[worst]:.3g} at {trials.where(worst)}, where the pivot cannot "
            "take all its values"
        )
        return Finding(name, True, detail)
    return finding


def _agreements(trials: _Trials) -> Iterator[Finding]:
    model = trials.model
    if model.module.DIRECTIONS == "pivot":
        yield _pivot(trials)
    if hasattr(model.module, "cdf"):
        yield _cdf(trials)
    if model.spec.mean and len(model.responses) == 1:
        yield _mean(trials)


def _pivot(trials: _Trials) -> Finding:
    """The law of a pivot is fixed just if mass flows with V: ∂f/∂θ + div(f V) = 0."""
    model, eta, row, k = trials.model, trials.eta, trials.row, len(trials.eta)
    shifts, slopes = model.module.shifts(eta, row), model.module.slopes(eta, row, 0)
    parts = [np.moveaxis(model.module.terms(eta, row, 1)[1:], 0, -1)]
    for j, name in enumerate(model.responses):
        step = _STEP / link_slopes(row[name], *model.spec.response[name][:2])[0]
        ahead, behind = (
            model.module.shifts(eta, row | {name: row[name] + s})[..., j, :k] for s in (step, -step)
        )
        parts += [
            slopes[j, ..., None] * shifts[..., j, :k],
            (ahead - behind) / (2 * np.asarray(step)[..., None]),
        ]
    key = "pivot" if model.spec.pivot else "cdf"
    return trials.verdict(
        "the pivot's distribution is free of the parameters",
        sum(parts) / (1 + sum(map(np.abs, parts))),
        1e-5,
        f"The distribution of the {key} depends on the parameters, so it is not a pivot. "
        "Correct it or the density, or leave it out.",
    )


def _cdf(trials: _Trials) -> Finding:
    model, eta, row = trials.model, trials.eta, trials.row
    given, y = model.module.cdf(eta, row)[:, 0], row[model.responses[0]]
    density = model.density(eta, row).flattened()[0]
    if model.discrete:
        counts = np.arange(y.max() + 1)
        errors = given - (np.exp(density(counts + 0 * y)[0]) * (counts <= y)).sum(axis=-1)
    else:
        # Differences allow for a density that loses some mass, as Box-Cox does.
        other = row | {
            model.responses[0]: unlink(
                density.row[density.response] + _STEP, *model.spec.response[density.response][:2]
            )[0]
        }
        slope = (model.module.cdf(eta, other)[:, 0] - given) / _STEP
        side, tail = nearer_tail(density, 0)
        shortfall = np.where(side < 0, given, 1 - given) - np.exp(tail[0])
        errors = slope - np.exp(density(density.row[density.response] + _STEP / 2)[0, :, 0])
        errors = np.abs(errors) + np.maximum(-shortfall, 0) + (np.min(np.abs(shortfall)) > 1e-5)
    return trials.verdict(
        "the cdf is that of the density",
        errors,
        1e-5,
        "The cdf is not the integral of the density. Correct one, or leave the cdf out.",
    )


def _mean(trials: _Trials) -> Finding:
    points, _, share, scores = _rule(trials)
    summed = np.vecdot(scores[: len(trials.eta)], share * points[..., 0]).T
    given = trials.model.module.shifts(trials.eta, trials.row)[:, 0, 0]
    return trials.verdict(
        "the mean moves with the parameters as the density's does",
        (given - summed) / (1 + np.abs(summed)),
        1e-6,
        "The mean is not that of the density. Correct it, or leave it out.",
    )
