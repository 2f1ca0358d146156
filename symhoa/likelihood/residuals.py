"""Quantile residuals, which are about standard normal if the model is right."""

import numpy as np
from scipy import special

from symhoa.data.samples import Array, Limits, Sample
from symhoa.errors import FitError
from symhoa.likelihood.kernel import Compiled, Eta
from symhoa.likelihood.probability import log_probability


def quantile_residuals(model: Compiled, sample: Sample, eta: Eta) -> tuple[Array, Array]:
    """Φ⁻¹ of the cdf at each response, or at the middle of a count's or an interval's mass.

    Also whether each row is right-censored, so that its residual is only a lower bound.
    """
    if len(model.responses) > 1:
        raise FitError("Quantile residuals need a model with a single response.")
    y = sample.row[model.responses[0]]
    low, high = sample.truncation or (np.full_like(y, -np.inf), np.full_like(y, np.inf))
    first, last = y, y
    if sample.censoring is not None:
        first, last = (np.where(np.asarray(sample.censored), e, y) for e in sample.censoring)
    open_ended = last >= high

    def log_between(a: Array, b: Array) -> Array:
        mask = a <= b if model.discrete else a < b
        result = np.full(y.shape, -np.inf)
        if mask.any():
            result[mask] = log_probability(model, eta, sample.row, Limits(a, b), mask, 0)[0]
        return result

    half = np.where(open_ended, -np.inf, log_between(first, last) - np.log(2))
    below = np.logaddexp(log_between(low, first - model.discrete), half)
    above = log_between(np.where(open_ended, first, last + model.discrete), high)
    above = np.logaddexp(above, half)
    smaller = np.minimum(below, above) - np.logaddexp(below, above)
    return (special.ndtri_exp(smaller) * np.where(below < above, 1, -1))[0], open_ended[0]
