"""Expectations in the distribution of each row."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from symhoa.data.samples import Array, Limits
from symhoa.errors import FitError
from symhoa.likelihood.kernel import Compiled
from symhoa.numerics.expectation import at_points, response_rule
from symhoa.numerics.quadrature import Density, shares

_MOST_NODES = 50_000_000


class Rule(NamedTuple):
    """Nodes on the linked scale, their probabilities, and the score at each.

    Arrays have shape (nodes, data sets, rows), after the score's own axis. If the rows have one
    distribution they are ``pooled`` into one.
    """

    nodes: dict[str, Array]
    share: Array
    scores: Array
    pooled: bool

    def centred_scores(self) -> Array:
        """The scores of the distribution as truncated, whose mean is 0."""
        return self.scores - (self.scores * self.share).sum(axis=1, keepdims=True)


def row_density(
    model: Compiled, eta: Sequence[Array], row: Mapping[str, Any], limits: Limits | None
) -> Density:
    """The distribution of each row, cut to its truncation limits but not renormalised."""
    density = model.density(eta, row)
    if limits is None:
        return density
    name = density.response
    low, high = (np.where(np.isfinite(end), model.link_response(name, end), end) for end in limits)

    def terms(eta: Sequence[Array], row: Mapping[str, Any], order: int) -> Array:
        jet = density.terms(eta, row, order)
        jet[0] = np.where((row[name] < row["[low"]) | (row[name] > row["high]"]), -np.inf, jet[0])
        return jet

    return density._replace(
        terms=terms, row={**density.row, "[low": low, "high]": high}, edged=True
    )


def expectation_rule(likelihood: Any, eta: Sequence[Array]) -> Rule:
    """A rule for each row of each data set. With lags it is conditional on the earlier rows."""
    model, sample = likelihood.model, likelihood.sample
    row, pooled = sample.row, likelihood.identical_rows and sample.truncation is None
    if pooled:
        used = 0 if sample.weights is None else sample.weights.argmax(axis=-1)
        row = {
            name: c[np.arange(len(c)), used, None] if np.ndim(c) else c for name, c in row.items()
        }
    density, shape = row_density(model, eta, row, sample.truncation).flattened()
    if np.prod(shape) * 250 ** len(model.responses) > _MOST_NODES:
        raise FitError(
            "These data have too many rows for quadrature in each. Use method='rstar' or 'r'."
        )
    try:
        points, log_weight = response_rule(density, model.responses, model.discrete)
    except ValueError as error:
        raise FitError(str(error)) from error
    _, share, scores = shares(at_points(density, model.responses, points, 1), log_weight)
    # Nodes that carry no probability in any row would only cost time.
    used = (share > 1e-22).any(axis=0) | ~np.isfinite(share).any()
    nodes = {
        name: points[:, used, j].T.reshape(-1, *shape) for j, name in enumerate(model.responses)
    }
    share = np.where(share > 1e-22, share, 0 * share)[:, used].T.reshape(-1, *shape)
    scores = scores[: len(eta), :, used].swapaxes(1, 2).reshape(len(eta), *share.shape)
    return Rule(nodes, share, scores, pooled)
