"""Limits for a new study in a meta-analysis."""

import numpy as np
from scipy import special
from scipy.optimize import brentq

from symhoa.data.samples import Array
from symhoa.errors import FitError
from symhoa.likelihood.gaussian.moments import moment_at
from symhoa.likelihood.gaussian.studies import shared_tau, studies_at
from symhoa.likelihood.kernel import Row
from symhoa.likelihood.new_cluster import Links
from symhoa.linalg.small_matrices import solve_definite
from symhoa.solve.estimate import Estimate

#: Steps in log τ, from the log of a typical spread. Beyond them the weights are below 1e-9.
_LOG_TAU = np.arange(-14, 22, 0.1)
#: Newton steps in the mean's coordinates at each τ. For a linear mean the first is exact.
_STEPS = 6
#: A step in the coordinates, in standard errors, for the slope of the new study's mean.
_DIFFERENCE = 1e-4
#: A quantile is found to this share of the least sd. The sds span many powers of ten, so the search
#: may need more passes than SciPy's default.
_ACCURACY, _MOST_PASSES = 1e-10, 500


def new_study(estimate: Estimate, row: Row, links: Links, tails: Array) -> Array:
    """Quantiles for a new study, which allow for τ being unknown even where its estimate is 0.

    Given τ the study is normal, with the error of the fitted mean in its variance. These normals
    are mixed over τ by the likelihood, with the mean's coordinates integrated out, times
    Jeffreys's prior √Σ (τ² w_i)² in log τ, for w_i = 1/(se_i² + τ²). As the studies' own errors
    vanish, this gives Student's exact limits.
    """
    likelihood, model = estimate.likelihood, estimate.likelihood.model
    coordinates, u = likelihood.coordinates, estimate.best.u
    span = shared_tau(likelihood)
    assert span is not None
    own = np.delete(np.arange(coordinates.size), span)
    if len(own) < coordinates.size:
        if len(own) >= likelihood.sample.rows:
            raise FitError("The mean fits every study, so they cannot show how a new one may vary.")
        _, error, tau = studies_at(likelihood, u)
        u = u.repeat(len(_LOG_TAU), axis=0)
        u[:, span] = np.log(np.mean(error**2 + tau**2)) / 2 + _LOG_TAU[:, None]
    for _ in range(_STEPS):
        value, score, information = likelihood(u, np.zeros(len(u), int))
        covariance = np.linalg.inv(coordinates.layout.dense(information)[:, own[:, None], own])
        u = u + (covariance @ score[:, own, None])[..., 0] @ np.eye(coordinates.size)[own]
    _, error, tau = studies_at(likelihood, u)
    prior = np.sqrt(((tau**2 / (error**2 + tau**2)) ** 2).sum(axis=-1))
    logs = value + np.linalg.slogdet(covariance)[1] / 2 + (np.log(prior) if len(u) > 1 else 0)
    kept = np.isfinite(logs) & solve_definite(covariance, score[:, own, None]).definite
    u, covariance, weights = u[kept], covariance[kept], special.softmax(logs[kept])

    def mean(u: Array) -> Array:
        return moment_at(model, model.normal.mean, links(u), row)[0][:, 0]

    roots = np.linalg.cholesky(covariance).mT @ np.eye(coordinates.size)[own]
    centre, variance = mean(u), moment_at(model, model.normal.sd, links(u), row)[0][:, 0] ** 2
    for root in roots.swapaxes(0, 1):
        variance = variance + ((mean(u + _DIFFERENCE * root) - centre) / _DIFFERENCE) ** 2
    sd = np.sqrt(variance)

    def quantile(tail: float) -> float:
        each = centre + sd * special.ndtri(tail)
        low, high = each.min() - sd.min(), each.max() + sd.min()
        return brentq(
            lambda x: weights @ special.ndtr((x - centre) / sd) - tail,
            low,
            high,
            xtol=_ACCURACY * sd.min(),
            maxiter=_MOST_PASSES,
        )

    return model.unlink_response(model.responses[0], np.array([quantile(tail) for tail in tails]))
