"""Limits for a new observation, at any covariates."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from symhoa.api import wording
from symhoa.api.expressions.vocabulary import covariates_of
from symhoa.api.fitting.fitted import Fitted, bounded
from symhoa.api.fitting.problem import Problem
from symhoa.api.options import Options, Simulation
from symhoa.api.questions.bootstrap import replicate_estimates
from symhoa.api.questions.curves import grid_of
from symhoa.api.questions.new_row import NewRow
from symhoa.data.samples import Array
from symhoa.errors import FitError, SpecError, quote, suggest
from symhoa.inference.new_study import new_study
from symhoa.inference.prediction import GRID, Calibrated, value_with_score
from symhoa.inference.statuses import FAILED, OPEN
from symhoa.likelihood.gaussian.studies import known_error, shared_tau
from symhoa.likelihood.new_cluster import NewCluster
from symhoa.report.progress import progress
from symhoa.report.results import MonteCarlo, Prediction
from symhoa.solve.diagnosis import CONVERGED

#: The default replicates are about so many rows in all, within these bounds. The larger the
#: sample, the less θ* varies, and the fewer are needed.
_ROWS, _FEWEST, _MOST = 200_000, 500, 10_000
#: A replicate with less than this share of the fit's spread has run to a boundary.
_DEGENERATE = 1e-3


class _Limits(NamedTuple):
    """The limits at one setting, their Monte Carlo errors, and the replicates that were lost."""

    limits: Array
    median: float
    error: Array
    failed: int = 0


def predict(fitted: Fitted, at: Any, options: Options) -> Prediction:
    """See `Fit.predict`."""
    problem, model = fitted.problem, fitted.problem.model
    if len(model.responses) > 1:
        raise FitError("Prediction limits need a model with a single response.")
    fitted.require(bounded)
    given, shape, points = grid_of(at)
    for name in given.keys() - set(known := covariates_of(problem)):
        raise SpecError(f"at: {quote(name)} is not a covariate of this fit. {suggest(name, known)}")
    settings = [
        {name: value[k] if np.ndim(value) else value for name, value in points.items()}
        for k in range(int(np.prod(shape)))
    ]
    sought, tails = options.sought, np.array([options.tail, 1 - options.tail])
    with progress("Predicting"):
        found, record = _limits(fitted.unweighted, settings, tails[sought], options.simulation)
    ends = np.array(model.spec.response[model.responses[0]][:2])
    limits, error = np.tile(ends, (len(found), 1)), np.zeros((len(found), 2))
    limits[:, sought], error[:, sought] = [f.limits for f in found], [f.error for f in found]
    opened = np.isinf(limits[:, sought]).any(axis=1)
    status = np.select([np.isnan(limits).any(axis=1), opened], [FAILED, OPEN], CONVERGED)
    limits = np.clip(limits, *ends)

    def shaped(values: Any) -> Any:
        return np.reshape(values, shape) if shape else np.asarray(values).item()

    return Prediction(
        response=problem.response_label,
        at=given,
        level=options.level,
        alternative=options.alternative,
        method="bootstrap" if record else "predictive",
        median=shaped([one.median for one in found]),
        lower=shaped(limits[:, 0]),
        upper=shaped(limits[:, 1]),
        status=shaped(status.astype(object)),
        bootstrap=record and replace(record, error=error if shape else tuple(error[0].tolist())),
        warnings=(wording.OUTSIDE_SUPPORT,) * bool(opened.any()),
        notes=_notes(problem, given),
    )


def _limits(
    fitted: Fitted, settings: list[dict[str, Any]], tails: Array, simulation: Simulation
) -> tuple[list[_Limits], MonteCarlo | None]:
    problem, dependence = fitted.problem, fitted.problem.regression.dependence
    rows, estimate = [NewRow(problem, at) for at in settings], fitted.estimate
    if dependence is None and shared_tau(estimate.likelihood) is not None:
        each = (new_study(estimate, new.row, new.links, np.r_[tails, 0.5]) for new in rows)
        return [_Limits(values[:-1], values[-1], 0 * tails) for values in each], None
    count = int(np.clip(_ROWS // problem.sample.rows, _FEWEST, _MOST))
    distributions: list[Any] = rows
    if dependence is not None:
        distributions = [_in_new_cluster(fitted, at, new) for at, new in zip(settings, rows)]
        count = count if dependence.normal else _FEWEST  # each of those needs a quadrature
    simulation = replace(simulation, replicates=simulation.replicates or count)
    u, usable = map(np.concatenate, zip(*replicate_estimates(fitted, simulation)))
    found = [_calibrated(fitted, new, u[usable], tails) for new in distributions]
    failed = int((~usable).sum()) + max(one.failed for one in found)
    return found, MonteCarlo(replicates=len(u), seed=simulation.fixed_seed, failed=failed)


def _in_new_cluster(fitted: Fitted, at: dict[str, Any], new: NewRow) -> NewCluster:
    dependence = fitted.problem.regression.dependence
    assert dependence is not None
    if dependence.correlation and dependence.cluster is None:
        raise FitError(
            "Prediction is for a new cluster, and with a correlation over all rows there is none. "
            "For the mean at some covariates, ask for an interval with at=."
        )
    z = {term: design.rows(at)[0][0] for term, design in dependence.designs.items()}
    return NewCluster(fitted.estimate.likelihood, new.row, new.links, z, dependence.normal)


def _calibrated(fitted: Fitted, new: NewRow | NewCluster, u: Array, tails: Array) -> _Limits:
    model, u_hat = fitted.problem.model, fitted.estimate.best.u
    y = np.unique(new.values(u_hat, GRID))[None]
    if not np.isfinite(y).all():
        raise FitError(
            "The fitted distribution is undefined there, or has mass at infinity. Check at=, or "
            "ask for an interval for survival(t)."
        )
    if y.size == 1:
        raise FitError(
            "The fitted distribution has only one value, as when no event was seen, so it cannot "
            "be calibrated. Ask for an interval for survival(t), the chance of more than t."
        )
    own, scores, (name,) = new.scores(u_hat, y)[0], new.scores(u, y), model.responses
    kept = ~np.isnan(scores).any(axis=1)
    if model.discrete:  # like the data, a replicate must leave more than one count possible
        kept &= _spread(scores) > _DEGENERATE * _spread(own)
    calibrated = Calibrated.of(own, scores[kept])

    def score(x: float) -> float:
        return float(
            new.scores(u_hat, model.unlink_response(name, np.full((1, 1), x, float)))[0, 0]
        )

    def value(w: float) -> float:
        x = value_with_score(score, w, model.link_response(name, y[0]), model.discrete)
        return x if np.isinf(x) else float(model.unlink_response(name, np.array(x)))

    limits, nearby = np.array([list(map(value, calibrated.score_for(t))) for t in tails]).T
    return _Limits(limits, value(0.0), np.nan_to_num(np.abs(limits - nearby)), int((~kept).sum()))


def _spread(scores: Array) -> Array:
    """The most that the smaller tail holds at any count, which is 0 if all the mass is on one."""
    return special.ndtr(-np.abs(scores).min(axis=-1))


def _notes(problem: Problem, at: dict[str, Any]) -> tuple[str, ...]:
    error = known_error(problem.model)
    notes = {
        wording.UNTRUNCATED: problem.sample.truncation is not None,
        "The observation is from a new cluster.": problem.regression.dependence is not None,
        "The observation is the next in the series.": bool(problem.model.lags),
        f"This is a new study's true effect. For its estimate, give its {error} in at=.": (
            error is not None and error not in at
        ),
    }
    return tuple(note for note, applies in notes.items() if applies)
