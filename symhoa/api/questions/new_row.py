"""The distribution of one more row, at given covariates and any parameter values."""

from typing import Any

import numpy as np
from scipy import special

from symhoa.api.expressions.quantities import named
from symhoa.api.fitting.problem import Problem
from symhoa.data.samples import Array
from symhoa.data.select import finite_number
from symhoa.errors import SpecError
from symhoa.likelihood.gaussian.studies import known_error
from symhoa.likelihood.probability import normal_scores
from symhoa.likelihood.quantiles import quantiles
from symhoa.parameters.links import link


class NewRow:
    """An observation that is independent of the data, or in a series the one that comes next."""

    def __init__(self, problem: Problem, at: dict[str, Any]) -> None:
        self.model, self.row = problem.model, _columns(problem, at)
        self._parameters = [
            (named(problem.regression, name, at), domain[:2])
            for name, domain in self.model.spec.parameters.items()
        ]

    def links(self, u: Array) -> list[Array]:
        """The link of each of the model's parameters, with shape (batch, 1)."""
        return [link(one.natural(u)[0], *ends)[:, None] for one, ends in self._parameters]

    def values(self, u: Array, scores: Array) -> Array:
        """The responses that have these normal scores, at a single point."""
        return quantiles(self.model, self.links(u), self.row, special.ndtr(scores)[None])[0]

    def scores(self, u: Array, y: Array) -> Array:
        """Φ⁻¹ of the cdf at responses of shape (1, values), for a batch of points."""
        return normal_scores(self.model, self.links(u), self.row, y)


def _columns(problem: Problem, at: dict[str, Any]) -> dict[str, Any]:
    """The row's covariates, lags and constants, and a typical response to start searches from."""
    model, observed = problem.model, problem.sample.row
    (response,) = model.responses
    row = {name: observed[name] for name in model.spec.constants}
    row |= {lag: observed[y][:, -k, None] for lag, (y, k) in model.lags.items()}
    row[response] = np.quantile(observed[response], 0.5, method="lower").reshape(1, 1)
    # A new study's true effect has no error, and a new cluster's place in time is immaterial.
    usual = {name: observed[name][0, 0] for name in model.spec.covariates}
    optional = {name for name in usual if np.ptp(observed[name]) == 0}
    if model.spec.correlation:
        read = {*model.normal.mean.given, *model.normal.sd.given}
        optional |= usual.keys() - read
    if error := known_error(model):
        usual[error], optional = 0.0, optional | {error}
    for name, domain in model.spec.covariates.items():
        if name not in at and name not in optional:
            raise SpecError(
                f'The new observation depends on {name}. Give its value with at={{"{name}": ...}} '
                "(--at)."
            )
        value = finite_number(at.get(name, usual[name]), f"at: {name}")
        if not domain.low <= value <= domain.high or (domain.discrete and value % 1):
            raise SpecError(f"at: {name} must be {domain.in_words()}.")
        row[name] = np.full((1, 1), value)
    return row
