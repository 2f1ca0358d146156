"""The distribution of an observation in a new cluster."""

from collections.abc import Callable, Mapping

import numpy as np
from scipy import special

from symhoa.data.samples import Array, Limits
from symhoa.likelihood.gaussian.effects import EffectCovariance, Effects, first_effects
from symhoa.likelihood.gaussian.moments import moment_at
from symhoa.likelihood.interface import Likelihood
from symhoa.likelihood.kernel import Row
from symhoa.likelihood.probability import log_probability
from symhoa.likelihood.quantiles import quantiles
from symhoa.parameters.links import link, relink, unlink

#: Gives the links of the model's parameters in the new row, each of shape (batch, 1).
Links = Callable[[Array], list[Array]]

#: The row's cdf is tabulated at so many intercepts, out to this many sd for all but an outlying
#: share of the replicates. That places a limit to within 0.03 sd, however steep the cdf is.
_TABULATED, _REACH, _OUTLYING = 201, 5.5, 0.02
#: Replicates share a table if their other parameters are alike. This makes 16 groups of them.
_HALVINGS = 4
#: A smaller τ, beside the linear predictor, would put all of a table's intercepts on one number.
_LEAST_SPREAD = 1e-8


class NewCluster:
    """One more observation, in a cluster whose random effects have not been seen.

    ``z`` has the row's covariates for each term. Unless the rows are jointly ``normal``, the only
    term is an intercept.
    """

    def __init__(
        self,
        likelihood: Likelihood,
        row: Row,
        links: Links,
        z: Mapping[Effects, Array],
        normal: bool,
    ) -> None:
        self.model, self.row, self.links = likelihood.model, row, links
        self.terms, self.z, self.normal = list(z), list(z.values()), normal
        if self.terms:
            self.effects = EffectCovariance(self.terms, likelihood.coordinates)

    def values(self, u: Array, scores: Array) -> Array:
        """Responses that span about these normal scores, at a single point."""
        (name,) = self.model.responses
        if self.normal:
            mean, sd = self._normal(u)
            return self.model.unlink_response(name, mean + sd * scores)[0]
        # Each score is shared between the intercept and the row, which may move either way.
        eta, shares = self.links(u), scores[:, None] / np.sqrt(2)
        centre, moves = self._predictor(eta, self.terms[0]), self.effects.root(u)[:, 0] * shares
        either = (
            quantiles(self.model, self._given(eta, x), self.row, special.ndtr(shares))[:, 0]
            for x in (centre + moves, centre - moves)
        )
        return max(either, key=lambda y: y[-1] - y[0])

    def scores(self, u: Array, y: Array) -> Array:
        """Φ⁻¹ of the cdf at responses of shape (1, values), for a batch of points."""
        if self.normal:
            mean, sd = self._normal(u)
            return (self.model.link_response(self.model.responses[0], y) - mean) / sd
        eta, (term,) = self.links(u), self.terms
        centre = self._predictor(eta, term)
        tau = np.maximum(self.effects.root(u)[:, 0], _LEAST_SPREAD * (1 + np.abs(centre)))
        others = [
            e[:, 0] for e, name in zip(eta, self.model.spec.parameters) if name != term.parameter
        ]
        below = np.full((len(u), y.size), np.nan)
        for group in _alike(np.flatnonzero(np.isfinite(centre + tau)), others, _HALVINGS):
            typical = [np.median(e[group], axis=0, keepdims=True) for e in eta]
            below[group] = self._averaged(typical, centre[group], tau[group], y)
        return special.ndtri(np.clip(below, 0, 1))

    def _averaged(self, eta: list[Array], centre: Array, tau: Array, y: Array) -> Array:
        """E F(y | X) for X ~ N(centre, τ²), where F is tabulated and linear in between."""
        low = np.quantile(centre - _REACH * tau, _OUTLYING)
        x = np.linspace(low, np.quantile(centre + _REACH * tau, 1 - _OUTLYING), _TABULATED)
        row = {**self.row, self.model.responses[0]: y}
        ends, mask = Limits(np.full((1, 1), -np.inf), y), np.ones((len(x), y.size), dtype=bool)
        logs = log_probability(self.model, self._given(eta, x[:, None]), row, ends, mask, 0)
        table, t = np.exp(logs).reshape(mask.shape), (centre - x) / tau
        excess = tau * (t * special.ndtr(t) + np.exp(-t * t / 2) / np.sqrt(2 * np.pi))  # E(X − x)₊
        return table[0] - np.diff(excess) @ np.diff(table, axis=0) / (x[1] - x[0])

    def _normal(self, u: Array) -> tuple[Array, Array]:
        """The mean and standard deviation of the response's link, each of shape (batch, 1)."""
        model, eta = self.model, self.links(u)
        mean, slopes = moment_at(model, model.normal.mean, eta, self.row)
        variance = moment_at(model, model.normal.sd, eta, self.row)[0] ** 2
        for term, z, first in zip(self.terms, self.z, first_effects(self.terms)):
            place = model.normal.mean.inputs.index(term.parameter)
            loading = slopes[..., place] * unlink(self._predictor(eta, term), *term.link)[1]
            shared = z @ self.effects.root(u)[:, first : first + len(z)]
            variance = variance + loading**2 * (shared**2).sum(axis=-1, keepdims=True)
        return mean, np.sqrt(variance)

    def _predictor(self, eta: list[Array], term: Effects) -> Array:
        """The parameter that has a term's effects, on the scale of its formula."""
        parameters = self.model.spec.parameters
        own, ends = eta[list(parameters).index(term.parameter)], parameters[term.parameter][:2]
        return own if term.link == ends else link(unlink(own, *ends)[0], *term.link)

    def _given(self, eta: list[Array], x: Array) -> list[Array]:
        """The links, with x for the linear predictor that has the intercept."""
        (term,), parameters = self.terms, self.model.spec.parameters
        own = relink(x, term.link, parameters[term.parameter][:2])[0]
        return [own if name == term.parameter else e + 0 * x for e, name in zip(eta, parameters)]


def _alike(members: Array, columns: list[Array], halvings: int) -> list[Array]:
    """Split some members into groups with like values, by halving along each column in turn."""
    if not (columns and halvings and len(members) > 1):
        return [members] * bool(len(members))
    halves = np.array_split(members[np.argsort(columns[0][members])], 2)
    rotated = [*columns[1:], columns[0]]
    return [group for half in halves for group in _alike(half, rotated, halvings - 1)]
