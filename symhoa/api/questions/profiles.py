"""Significance functions and profile likelihoods of a single fit."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from symhoa.api import wording
from symhoa.api.fitting.fitted import Fitted, regular
from symhoa.api.questions.asking import Asked, scalar_of
from symhoa.data.samples import Array
from symhoa.errors import SpecError
from symhoa.inference.intervals import median_unbiased, profile_grid
from symhoa.inference.lugannani_rice import lugannani_rice
from symhoa.inference.modified_profile import modified_maximum, modified_profile
from symhoa.inference.reliability import unreliable
from symhoa.inference.scalar import Scalar
from symhoa.parameters.interests import Constraint
from symhoa.parameters.links import link, unlink
from symhoa.report.results import ProfileLikelihood, Significance
from symhoa.solve.profile import Profile

#: The points of a default grid for one interest, and along each axis for two.
_POINTS, _POINTS_PER_AXIS = 101, 25
#: Doubts about r* matter only where a usual interval could end.
_USUAL_DEVIATE = 2
#: Interests whose correlation matrix has a log-determinant below this are tied to one another.
_LOG_DEPENDENT = -25


def significance(fitted: Fitted, asked: Asked, values: Any) -> Significance:
    """See `Fit.significance`."""

    scalar = scalar_of(fitted, asked, usable=True)
    psi = profile_grid(scalar, _POINTS) if values is None else np.array(asked.values(values))
    cases = np.zeros(len(psi), dtype=int)
    pivots = scalar.pivots(scalar.solve(cases, psi), True)
    wald = (scalar.psi_hat - psi) / scalar.standard_error
    statistics = {"wald": wald, "r": pivots.r, "rstar": pivots.rstar}
    statistics["lugannani-rice"] = lugannani_rice(pivots)
    doubtful = unreliable(scalar, cases, pivots) & (np.abs(pivots.rstar) < _USUAL_DEVIATE)
    missing = np.isnan(pivots.rstar).sum()
    trouble = [wording.UNDEFINED_AT.format(count=missing)] * bool(missing)
    return Significance(
        **asked.about,
        estimate=scalar.psi_hat.item(),
        standard_error=scalar.standard_error.item(),
        values=psi,
        wald=wald,
        r=pivots.r,
        q=pivots.q,
        rstar=pivots.rstar,
        nuisance_correction=pivots.nuisance,
        information_correction=pivots.information,
        median_unbiased=median_unbiased(scalar).item(),
        pvalue=special.ndtr(pivots.rstar),
        pvalues={method: special.ndtr(one) for method, one in statistics.items()},
        warnings=(*trouble, *wording.doubts(pivots.at(doubtful))),
    )


def profile(fitted: Fitted, asked: Sequence[Asked], values: Any) -> ProfileLikelihood:
    """See `Fit.profile`."""
    if not asked:
        raise SpecError("Name at least one interest.")
    functions, single = [one.question.interest for one in asked], len(asked) == 1

    def natural(x: Array) -> Any:
        psi = np.array([unlink(one, *f.ends)[0] for one, f in zip(x, functions)])
        return psi.item() if single else psi

    fitted.require(regular)
    estimate, scalars = fitted.estimate, [scalar_of(fitted, one) for one in asked]
    joint = Profile(estimate, Constraint(functions, estimate.likelihood.coordinates))
    log_variances = 2 * sum(np.log(scalar.error[0]) for scalar in scalars)
    log_correlation = joint.origin.at.logdet[0] - estimate.best.logdet[0] - log_variances
    if len(asked) > len(joint.constraint.columns) or not log_correlation > _LOG_DEPENDENT:
        raise SpecError("These interests are functions of one another. Leave one out.")
    psi, shape = _default_grid(scalars) if values is None else _given_grid(asked, values)
    x = np.stack([link(column, *f.ends) for column, f in zip(psi.T, functions)], -1)
    points = joint.solve(np.zeros(len(psi), dtype=int), x)
    peak, height = modified_maximum(joint)
    trouble = ("The modified profile likelihood has no maximum that could be found.",)
    return ProfileLikelihood(
        interests=tuple(one.text for one in asked),
        at=asked[0].at,
        values=psi[:, 0] if single else psi,
        shape=shape,
        profile=np.where(points.at.attained, points.at.value - estimate.best.value, np.nan),
        modified=modified_profile(joint, points) - height,
        estimate=natural(joint.origin.x[0]),
        modified_estimate=natural(peak),
        warnings=trouble if np.isnan(peak).any() else (),
    )


def _default_grid(scalars: Sequence[Scalar]) -> tuple[Array, tuple[int, ...]]:
    """The points, with shape (points, d), and the grid's shape. Past d = 2, just the estimate."""
    count = _POINTS if len(scalars) == 1 else _POINTS_PER_AXIS
    axes = [profile_grid(one, count) if len(scalars) <= 2 else one.psi_hat for one in scalars]
    points = np.stack(np.meshgrid(*axes, indexing="ij"), -1)
    return points.reshape(-1, len(scalars)), points.shape[:-1]


def _given_grid(asked: Sequence[Asked], values: Any) -> tuple[Array, tuple[int, ...]]:
    d = len(asked)
    if d > 1 and np.shape(values)[-1:] != (d,):
        raise SpecError(f"The values must have shape (points, {d}).")
    columns = [values] if d == 1 else np.reshape(values, (-1, d)).T
    points = np.stack([one.values(column) for one, column in zip(asked, columns)], -1)
    return points, (len(points),)
