"""Expectations and total mass in the distribution of each row."""

from typing import NamedTuple

import numpy as np

from symhoa.data.samples import Array, Limits, Sample
from symhoa.errors import FitError
from symhoa.likelihood.kernel import Compiled, Eta, Row
from symhoa.numerics.expectation import NEGLIGIBLE_SHARE, RULE_SHORTFALL, at_points, response_rule
from symhoa.numerics.quadrature import Density, nearer_tail, shares

#: A rule has about so many nodes for each response, and all the rules so many at most.
_NODES_PER_RESPONSE, _MOST_NODES = 250, 50_000_000
#: The rows in which `mass_varies` looks.
_PROBED_ROWS = 16
#: The names under which a row carries its truncation limits. No spec can use them.
_LOW, _HIGH = "[low", "high]"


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


def row_density(model: Compiled, eta: Eta, row: Row, limits: Limits | None) -> Density:
    """The distribution of each row, cut to its truncation limits but not renormalised."""
    density = model.density(eta, row)
    if limits is None:
        return density
    name = density.response
    low, high = (np.where(np.isfinite(end), model.link_response(name, end), end) for end in limits)

    def terms(eta: Eta, row: Row, order: int) -> Array:
        jet = density.terms(eta, row, order)
        jet[0] = np.where((row[name] < row[_LOW]) | (row[name] > row[_HIGH]), -np.inf, jet[0])
        return jet

    return density._replace(terms=terms, row={**density.row, _LOW: low, _HIGH: high}, edged=True)


def _integrated(model: Compiled, density: Density, order: int) -> tuple[Array, Array, Array, Array]:
    """For a flattened density: the nodes, each row's log-total, the nodes' shares and scores."""
    try:
        points, log_weight = response_rule(density, model.responses, model.discrete)
    except ValueError as error:
        raise FitError(f"{error} Use method='rstar' or 'r'.") from error
    return points, *shares(at_points(density, model.responses, points, order), log_weight)


def total_mass(model: Compiled, density: Density) -> Array:
    """The integral of each row of a flattened density."""
    return np.exp(_integrated(model, density, 0)[1][:, 0])


def is_proper(model: Compiled, density: Density) -> bool:
    """Whether the total of a single row is 1."""
    return bool(abs(total_mass(model, density)[0] - 1) < RULE_SHORTFALL)


def mass_at_infinity(model: Compiled, density: Density) -> Array:
    """P(Y = ∞) in each row of a flattened density, given that Y is within its truncation."""
    name, whole = density.response, density._replace(terms=model.kernel.linked_log_density)
    points, log_total, share, _ = _integrated(model, whole, 0)
    lost = -np.expm1(log_total[:, 0])
    if not (lost > RULE_SHORTFALL).any():
        return np.zeros(len(lost))
    if model.kernel.cdf is not None:  # it can tell whether the mass is lost at the upper end
        top = np.where(share > NEGLIGIBLE_SHARE, points[..., 0], -np.inf).max(
            axis=-1, keepdims=True
        )
        row = {**density.row, name: model.unlink_response(name, top)}
        lost = np.fmin(lost, 1 - model.kernel.cdf(density.eta, row)[:, 0])
    lost = np.where(
        (lost > RULE_SHORTFALL) & np.ravel(density.row.get(_HIGH, np.inf) == np.inf), lost, 0
    )
    return lost / (lost + total_mass(model, density))


def point_masses(model: Compiled, density: Density) -> list[tuple[float, Array, Array]]:
    """Each point mass's link, its probability, and that of the continuous part below it.

    They are for each row of a flattened density, given that Y is within its truncation.
    """
    name, total, found = density.response, total_mass(model, density), []
    low, high = (np.ravel(density.row.get(*end)) for end in ((_LOW, -np.inf), (_HIGH, np.inf)))
    for place, jet in model.log_atoms(density.eta, density.row, 0).items():
        x = float(model.link_response(name, np.float64(place)))
        below = total * (x >= high)
        if (within := (low < x) & (x < high)).any():
            at = density._replace(row={**density.row, name: np.full((len(total), 1), x)})
            lower = nearer_tail(at, 0, np.ones((len(total), 1), bool))[1][0]
            below = np.where(within, np.exp(lower), below)
        found.append((x, np.where((low <= x) & (x <= high), np.exp(jet[0, :, 0]), 0), below))
    whole = total + sum(mass for _, mass, _ in found)
    return [(x, mass / whole, below / whole) for x, mass, below in found]


def mass_varies(model: Compiled, eta: Eta, row: Row) -> bool:
    """Whether the total depends on the parameters, in any of a few rows spread over the sample."""
    density, (_, rows) = model.density(eta, row).flattened()
    probes = np.unique(np.linspace(0, rows - 1, _PROBED_ROWS).astype(int))
    _, _, share, scores = _integrated(model, density.take(probes), 1)
    mean, size = np.vecdot(scores, share), np.vecdot(np.abs(scores), share)
    return bool((np.abs(mean) > RULE_SHORTFALL * size)[: len(eta)].any())


def expectation_rule(model: Compiled, sample: Sample, eta: Eta, identical_rows: bool) -> Rule:
    """A rule for each row of each data set. With lags it is conditional on the earlier rows."""
    if model.has_atom:
        raise FitError(
            "Skovgaard's form and the expected information are not available for a response that "
            "has a point mass. Use method='rstar', or the fit's covariance."
        )
    row, pooled = sample.row, identical_rows and sample.truncation is None
    if pooled:
        used = 0 if sample.weights is None else sample.weights.argmax(axis=-1)
        row = {
            name: c[np.arange(len(c)), used, None] if np.ndim(c) else c for name, c in row.items()
        }
    density, shape = row_density(model, eta, row, sample.truncation).flattened()
    if np.prod(shape) * _NODES_PER_RESPONSE ** len(model.responses) > _MOST_NODES:
        has_directions = model.kernel.PHI == "directions" and not model.discrete
        raise FitError(
            "These data have too many rows for quadrature in each. Use "
            + ("method='rstar' or 'r'." if has_directions else "method='r' or 'bootstrap'.")
        )
    points, _, share, scores = _integrated(model, density, 1)
    used = (share > NEGLIGIBLE_SHARE).any(axis=0) | ~np.isfinite(share).any()
    nodes = {
        name: points[:, used, j].T.reshape(-1, *shape) for j, name in enumerate(model.responses)
    }
    share = np.where(share > NEGLIGIBLE_SHARE, share, 0 * share)[:, used].T.reshape(-1, *shape)
    scores = scores[: len(eta), :, used].swapaxes(1, 2).reshape(len(eta), *share.shape)
    return Rule(nodes, share, scores, pooled)
