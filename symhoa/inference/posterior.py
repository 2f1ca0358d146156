"""The q that makes Φ(r*) a posterior tail probability (Fraser, Reid & Wu 1996)."""

from collections.abc import Callable
from typing import Literal

import numpy as np

from symhoa.data.samples import Array
from symhoa.parameters.interests import Function
from symhoa.solve.estimate import Estimate

#: Given points and their data sets, the log of a prior density for the working coordinates.
LogPrior = Callable[[Array, Array], Array]


def log_bayes_q(
    profile_slope: Array, logdet_j_hat: Array, logdet_j_tilde: Array, log_prior_ratio: Array
) -> Array:
    """log |q|, where |q| = |dℓ̃/dψ₀| ‖ψ_θ‖ × √(det Zᵀj̃Z / det ĵ) × π̂/π̃.

    ``logdet_j_tilde`` is the log of ‖ψ_θ‖² det Zᵀj̃Z, as in `symhoa.inference.rstar.log_q`.
    """
    return np.log(np.abs(profile_slope)) + (logdet_j_tilde - logdet_j_hat) / 2 + log_prior_ratio


def working_prior(estimate: Estimate, given: Function | Literal["default"]) -> LogPrior:
    """The default prior, or a density for the coefficients with its Jacobian."""
    likelihood = estimate.likelihood
    if not isinstance(given, Function):
        u_hat = np.where(estimate.regular[:, None], estimate.best.u, np.nan)
        return likelihood.default_log_prior(u_hat)

    def log_prior(u: Array, _: Array) -> Array:
        return given.natural(u)[0] + np.log(likelihood.coordinates.inner_slopes(u)).sum(axis=-1)

    return log_prior
