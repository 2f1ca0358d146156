"""Limits for a new observation, at any covariates."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from symhoa.api import wording
from symhoa.api.announce import announced
from symhoa.api.bootstrap import replicate_estimates
from symhoa.api.clusters.studies import known_error
from symhoa.api.curves import grid_of
from symhoa.api.fitted import Fitted, bounded, regular
from symhoa.api.problem import Problem
from symhoa.api.simulation import Simulation
from symhoa.api.vocabulary import Vocabulary, covariates_of
from symhoa.data.samples import Array
from symhoa.data.select import finite_number
from symhoa.errors import FitError, SpecError, quote, suggest
from symhoa.inference.statuses import FAILED, OPEN
from symhoa.likelihood.probability import normal_scores
from symhoa.likelihood.quantiles import quantiles
from symhoa.parameters.links import link
from symhoa.report.progress import progress
from symhoa.report.results import MonteCarlo, Prediction
from symhoa.solve.diagnosis import CONVERGED

#: The default replicates are about so many rows in all, within these bounds. The larger the
#: sample, the less θ* varies, and the fewer are needed.
_ROWS, _FEWEST, _MOST = 200_000, 500, 10_000


class Limits(NamedTuple):
    """The limits at one setting, their Monte Carlo errors, and the replicates that were lost."""

    limits: Array
    median: float
    error: Array
    failed: int


def predict(
    fitted: Fitted, at: Any, level: float, alternative: str, simulation: Simulation
) -> Prediction:
    """See `Fit.predict`."""
    problem, model = fitted.problem, fitted.problem.model
    if len(model.responses) > 1:
        raise FitError("Prediction limits need a model with a single response.")
    # The fitted distribution of a count is degenerate on the boundary, as with no events.
    fitted.require(regular if model.discrete and not problem.regression.dependence else bounded)
    given, shape, points = grid_of(at)
    for name in given.keys() - set(known := covariates_of(problem)):
        raise SpecError(f"at: {quote(name)} is not a covariate of this fit. {suggest(name, known)}")
    settings = [
        {name: value[k] if np.ndim(value) else value for name, value in points.items()}
        for k in range(int(np.prod(shape)))
    ]
    sought = wording.sought_sides(alternative)
    tails = np.array([1 - level, level] if sought.sum() == 1 else [1 - level, 1 + level])
    tails = (tails / sought.sum())[sought]
    default = int(np.clip(_ROWS // problem.sample.counts()[0], _FEWEST, _MOST))
    simulation = replace(simulation, replicates=simulation.replicates or default)
    with np.errstate(all="ignore"), progress("Predicting"):
        found = _limits(fitted.unweighted, settings, tails, simulation)
    ends = np.array(model.spec.response[model.responses[0]][:2])
    limits, error = np.tile(ends, (len(found), 1)), np.zeros((len(found), 2))
    limits[:, sought], error[:, sought] = [f.limits for f in found], [f.error for f in found]
    opened = np.isinf(limits[:, sought]).any(axis=1)
    status = np.select([np.isnan(limits).any(axis=1), opened], [FAILED, OPEN], CONVERGED)
    limits = np.clip(limits, *ends)

    def shaped(values: Any) -> Any:
        return np.reshape(values, shape) if shape else np.asarray(values).item()

    return announced(
        Prediction(
            response=problem.response_label,
            at=given,
            level=level,
            alternative=alternative,
            method="bootstrap",
            median=shaped([one.median for one in found]),
            lower=shaped(limits[:, 0]),
            upper=shaped(limits[:, 1]),
            status=shaped(status.astype(object)),
            bootstrap=MonteCarlo(
                replicates=simulation.replicates,
                seed=simulation.fixed_seed,
                failed=max(one.failed for one in found),
                error=error if shape else tuple(error[0].tolist()),
            ),
            warnings=(wording.OUTSIDE_SUPPORT,) * bool(opened.any()),
            notes=(wording.UNTRUNCATED,) * (problem.sample.truncation is not None),
        )
    )


def _limits(
    fitted: Fitted, settings: list[dict[str, Any]], tails: Array, simulation: Simulation
) -> list[Limits]:
    if fitted.problem.regression.dependence or known_error(fitted.problem.model):
        from symhoa.api.clusters.prediction import new_observation

        return [new_observation(fitted, at, tails, simulation) for at in settings]
    u, usable = map(np.concatenate, zip(*replicate_estimates(fitted, simulation)))
    found = [_calibrated(fitted, u[usable], at, tails) for at in settings]
    return [one._replace(failed=one.failed + int((~usable).sum())) for one in found]


def _calibrated(fitted: Fitted, u: Array, at: dict[str, Any], tails: Array) -> Limits:
    from symhoa.inference.prediction import GRID, Calibrated, value_with_score

    problem, model = fitted.problem, fitted.problem.model
    (name,), row, vocabulary = model.responses, _new_row(problem, at), Vocabulary(problem, at)

    def links(u: Array) -> list[Array]:
        return [
            link(vocabulary.quantity(parameter).natural(u)[0], *domain[:2])[:, None]
            for parameter, domain in model.spec.parameters.items()
        ]

    eta = links(fitted.estimate.best.u)
    values = quantiles(model, eta, row, special.ndtr(GRID)[None])[0]
    if not np.isfinite(values).all():
        raise FitError(
            "The fitted distribution is undefined, or has mass at infinity, at these covariates."
        )
    y = np.unique(values)[None]
    own, others = normal_scores(model, eta, row, y)[0], normal_scores(model, links(u), row, y)
    # A replicate with no events puts all its mass on one count, which the data's own fit does not.
    kept = ~np.isnan(others).any(axis=1) & (np.abs(others) < GRID[-1]).any(axis=1)
    kept |= ~np.isnan(others).any(axis=1) & (not model.discrete)
    calibrated = Calibrated.of(own, others[kept])

    def value(w: float) -> float:
        def score(x: float) -> float:
            response = model.unlink_response(name, np.full((1, 1), float(x)))
            return float(normal_scores(model, eta, row, response)[0, 0])

        x = value_with_score(score, w, model.link_response(name, y[0]), model.discrete)
        return x if np.isinf(x) else float(model.unlink_response(name, np.array(x)))

    limits, nearby = np.array([list(map(value, calibrated.score_for(t))) for t in tails]).T
    error = np.nan_to_num(np.abs(limits - nearby))
    return Limits(limits, float(values[len(GRID) // 2]), error, int((~kept).sum()))


def _new_row(problem: Problem, at: dict[str, Any]) -> dict[str, Any]:
    """The covariates and constants of the new observation. In a series, it comes next."""
    model, observed = problem.model, problem.sample.row
    row = {name: observed[name] for name in model.spec.constants}
    row |= {lag: observed[y][:, -k, None] for lag, (y, k) in model.lags.items()}
    for name, domain in model.spec.covariates.items():
        if name not in at and np.ptp(observed[name]) > 0:
            raise SpecError(
                f'The new observation depends on {name}. Give its value with at={{"{name}": ...}} '
                "(--at)."
            )
        value = finite_number(at.get(name, observed[name][0, 0]), f"at: {name}")
        if not domain.low <= value <= domain.high or (domain.discrete and value % 1):
            raise SpecError(f"at: {name} must be {domain.in_words()}.")
        row[name] = np.full((1, 1), value)
    (response,) = model.responses
    return row | {response: np.quantile(observed[response], 0.5, method="lower")[None, None]}
