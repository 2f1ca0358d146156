"""The likelihood of clusters that share a random intercept b = τz, with z standard normal.

With h(z) the sum of a cluster's row terms, its ℓ is log ∫ exp{h(z)} ϕ(z) dz. Differentiating under
the integral gives ℓ_a = E h_a and ℓ_ab = E h_ab + cov(h_a, h_b), over z given the cluster's data.
Since τ enters only through h, nothing is singular as it goes to 0.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from symhoa.data.samples import Array, Sample
from symhoa.errors import FitError
from symhoa.likelihood.choice import likelihood_of
from symhoa.likelihood.gaussian.effects import Effects, PredictedEffects
from symhoa.likelihood.gaussian.moments import linear_predictor, predictors_by_name
from symhoa.likelihood.gaussian.starts import Pilot, pilot_point
from symhoa.likelihood.gaussian.structure import FIRST
from symhoa.likelihood.integrated.peak_rules import (
    AGREEMENT,
    NODES,
    Peak,
    find_peaks,
    normalised,
    placed_rule,
)
from symhoa.likelihood.integrated.row_order import in_order, predictor_in_order
from symhoa.likelihood.integrated.simulated import FEW_CLUSTERS, SimulatedCovariance
from symhoa.likelihood.interface import Canonical, Likelihood, Sampler, in_blocks
from symhoa.likelihood.kernel import Compiled
from symhoa.parameters.coordinates import Coordinates, Links
from symhoa.parameters.links import relink

#: To bound the memory, a rule may have so many nodes, or else so many nodes times rows.
_ALWAYS_ALLOWED, _MOST_TERMS = 80, 5_000_000
#: Multiples of a moment estimate of τ, from which the search may start.
_START_FACTORS = np.array([0.5, 1.0, 2.0])


class Posterior(NamedTuple):
    """A rule for some elements of a batch. Its arrays end in the shape (elements, clusters)."""

    elements: Array
    z: Array
    #: Each node's share of the integral, and the integral's log.
    shares: Array
    value: Array
    #: The jets of the rows' terms at the nodes, in the linear predictors.
    jets: Array
    #: How far the log is from that of the next smaller rule.
    error: Array


class Integrated(Likelihood):
    """``order`` sorts the rows by cluster and then by their contents; they are held that way."""

    def __init__(
        self,
        model: Compiled,
        sample: Sample,
        coordinates: Coordinates,
        term: Effects,
        order: Array,
        pilot: Pilot,
    ) -> None:
        self.model, self.sample, self.coordinates = model, sample, coordinates
        self.term, self.order, self.pilot = term, order, pilot
        self.length = sample.rows * NODES[1]
        self._nodes = [n for n in NODES if n <= max(_MOST_TERMS / sample.rows, _ALWAYS_ALLOWED)]
        known = predictors_by_name(coordinates)
        own = [predictor_in_order(known[name][0], order) for name in model.spec.parameters]
        self._tau, self._tau_span = known[term.sd(0)]
        #: The rows given the intercepts, and the same coordinates with τ, which comes last.
        self.rows = likelihood_of(model, in_order(sample, order), Coordinates(own))
        self._with_tau = Coordinates([*own, self._tau])
        #: Which of the model's parameters has the intercept.
        self._a = list(model.spec.parameters).index(term.parameter)
        self.clusters, self._codes = len(term.levels), term.codes[order]
        self._firsts = np.searchsorted(self._codes, np.arange(self.clusters))

    def __reduce__(self) -> tuple[Any, ...]:
        fields = self.model, self.sample, self.coordinates, self.term, self.order, self.pilot
        return Integrated, fields

    def replaced(
        self, sample: Sample | None = None, coordinates: Coordinates | None = None
    ) -> "Integrated":
        sample, coordinates = sample or self.sample, coordinates or self.coordinates
        return Integrated(self.model, sample, coordinates, self.term, self.order, self.pilot)

    # The rows, given the intercepts.

    def tau(self, u: Array) -> Array:
        """The intercepts' standard deviation, with shape (batch, 1)."""
        return np.exp(linear_predictor(self._tau, u[:, self._tau_span]))

    def _by_row(self, x: Array) -> Array:
        return x if self.clusters == len(self._codes) else x[..., self._codes]

    def _by_cluster(self, x: Array) -> Array:
        if self.clusters == len(self._codes):
            return x
        return np.add.reduceat(x, self._firsts, axis=-1)

    def _links(self, u: Array, b: Array) -> Links:
        """The parameters' links in the rows, where the clusters' intercepts are ``b``."""
        coordinates, a = self.rows.coordinates, self._a
        links, one = coordinates.links(u), coordinates.predictors[a]
        x = linear_predictor(one, u[:, coordinates.spans[a]]) + self._by_row(b)
        links.eta[a], slope, bend = relink(x, one.link, one.domain[:2])
        links.slopes[a] = None if one.link == one.domain[:2] else (slope, bend)
        return links

    def _jets(self, u: Array, sets: Array, b: Array, order: int) -> Array:
        """The rows' jets at each ``b``, whose shape is (nodes, batch, clusters)."""
        links = self._links(u, b)
        if self.sample.complete:
            jets = self.model.kernel.log_density(links.eta, self.rows.sample.take(sets).row, order)
        else:
            shape = (*b.shape[:2], len(self._codes))
            eta = [np.broadcast_to(e, shape).reshape(-1, shape[-1]) for e in links.eta]
            jets = self.rows.rows(eta, np.tile(sets, len(b)), order).reshape(-1, *shape)
        return self.rows.coordinates.chained(self.rows.weighted(jets, sets), links)

    def _in_intercept(self, u: Array, sets: Array, b: Array) -> Array:
        """Each cluster's h and its first two derivatives in b."""
        coordinates, a = self.rows.coordinates, self._a
        wanted = [0, 1 + a, 1 + len(coordinates.predictors) + coordinates.upper.index((a, a))]
        return self._by_cluster(self._jets(u, sets, b[None], 2)[wanted, 0])

    # The integrals.

    def posteriors(self, u: Array, sets: Array, order: int) -> Iterator[Posterior]:
        """Rules of more and more nodes, each for the elements at which it is found to suffice."""
        tau, elements = self.tau(u), np.arange(len(u))

        def h(z: Array) -> tuple[Array, Array, Array]:
            value, slope, bend = self._in_intercept(u, sets, tau * z)
            return value, tau * slope, tau**2 * bend

        def integral(count: int, order: int) -> tuple[Array, Array, Array, Array]:
            z, log_weights = placed_rule(count, Peak(*(part[elements] for part in peak)))
            jets = self._jets(u[elements], sets[elements], tau[elements] * z, order)
            return z, jets, *normalised(self._by_cluster(jets[0]) + log_weights)

        peak = find_peaks(h, (len(u), self.clusters))
        before = integral(NODES[0], 0)[2]
        for count in self._nodes[1:]:
            z, jets, value, shares = integral(count, order)
            error = np.abs(value - before)
            found = Posterior(elements, z, shares, value, jets, error)
            short = (error > AGREEMENT).any(axis=1) & (count < self._nodes[-1])
            if not short.any():
                yield found
                return
            if not short.all():
                yield Posterior(elements[~short], *(a[..., ~short, :] for a in found[1:]))
            elements, before = elements[short], value[short]

    def _node_scores(self, u: Array, found: Posterior) -> tuple[Array, Array, Array]:
        """At each node: b in the rows, the rows' jets, and each cluster's h_a for every a."""
        coordinates, k, a = self.rows.coordinates, len(self.rows.coordinates.predictors), self._a
        b, jets = self.tau(u[found.elements]) * found.z, found.jets
        if not np.isfinite(jets).all():
            jets = np.where(self._by_row(found.shares) > 0, jets, 0.0)
        scores = [
            self._by_cluster(first * one.spread(np.eye(len(one.names)))[:, None, None])
            for first, one in zip(jets[1 : 1 + k], coordinates.predictors)
        ]
        if self._tau.names:
            scores.append((self._by_cluster(jets[1 + a]) * b)[None])
        return self._by_row(b), jets, np.concatenate(scores)

    def _expected_jets(self, found: Posterior, b: Array, jets: Array) -> Array:
        """E of the rows' jets, with log τ as one more predictor, along which b moves by b."""
        upper, k, a = self.rows.coordinates.upper, len(self.rows.coordinates.predictors), self._a
        shares = self._by_row(found.shares)
        plain, by_b = (np.einsum("jk...,k...->j...", jets, w) for w in (shares, shares * b))
        place = {pair: 1 + k + j for j, pair in enumerate(upper)}
        second = {pair: plain[j] for pair, j in place.items()}
        second |= {(c, k): by_b[place[min(a, c), max(a, c)]] for c in range(k)}
        second[k, k] = by_b[1 + a] + (jets[place[a, a]] * shares * b * b).sum(axis=0)
        return np.stack([*plain[: 1 + k], by_b[1 + a], *(second[p] for p in self._with_tau.upper)])

    def __call__(self, u: Array, sets: Array) -> Sequence[Array]:
        return in_blocks(self._evaluate, self.length, u, sets)

    def _evaluate(self, u: Array, sets: Array) -> Sequence[Array]:
        value, score = np.empty(len(u)), np.empty(u.shape)
        information = np.empty((len(u), u.shape[1] ** 2))
        for found in self.posteriors(u, sets, 2):
            b, jets, scores = self._node_scores(u, found)
            _, score[found.elements], expected = self._with_tau.contract(
                self._expected_jets(found, b, jets)
            )
            scores -= (scores * found.shares).sum(axis=1, keepdims=True)
            spread = (scores * np.sqrt(found.shares)).transpose(2, 0, 1, 3)
            spread = spread.reshape(*spread.shape[:2], len(found.z) * self.clusters)
            value[found.elements] = found.value.sum(axis=-1)
            information[found.elements] = expected - (spread @ spread.mT).reshape(expected.shape)
        return value, score, information

    def value(self, u: Array, sets: Array) -> Array:
        def block(u: Array, sets: Array) -> list[Array]:
            value = np.empty(len(u))
            for found in self.posteriors(u, sets, 0):
                value[found.elements] = found.value.sum(axis=-1)
            return [np.where(np.isfinite(value), value, -np.inf)]

        return in_blocks(block, self.length, u, sets)[0]

    def cluster_terms(self, u: Array, sets: Array) -> Sequence[Array]:
        """Each cluster's ℓ and score, with shapes (batch, clusters) and (batch, clusters, size)."""

        def block(u: Array, sets: Array) -> list[Array]:
            values = np.empty((len(u), self.clusters))
            scores = np.empty((*values.shape, u.shape[1]))
            for found in self.posteriors(u, sets, 1):
                expected = (self._node_scores(u, found)[2] * found.shares).sum(axis=1)
                values[found.elements] = found.value
                scores[found.elements] = np.moveaxis(expected, 0, -1)
            return [values, scores]

        return in_blocks(block, self.length, u, sets)

    # The rest of the interface.

    def canonical(self, u_hat: Array, skovgaard: bool = False) -> Canonical:
        return SimulatedCovariance(self, u_hat)

    def canonical_is_costly(self, skovgaard: bool = False) -> bool:
        return True

    def sensitivities(self, u: Array, sets: Array) -> list[Array]:
        """The information in simulated clusters, since the real ones may be too few to span it."""
        try:
            own = self.replaced(self.sample.take(sets))
            return [SimulatedCovariance(own, u, FEW_CLUSTERS)(u, np.arange(len(u)))[1]]
        except FitError:
            return []

    def starts(self, sets: Array) -> Array:
        """The fit to independent rows, with τ from the clusters' scores for an intercept."""
        u = pilot_point(self, self.pilot, sets)
        _, slope, bend = self._in_intercept(u, sets, np.zeros((len(u), self.clusters)))
        moment = np.maximum((slope**2).sum(-1), np.abs(bend).sum(-1)) / (bend**2).sum(-1)
        points = u[:, None].repeat(len(_START_FACTORS), axis=1)
        points[..., self._tau_span] = np.log(np.sqrt(moment)[:, None] * _START_FACTORS)[..., None]
        return points

    def draw(
        self, u: Array, count: int, rng: np.random.Generator, sampler: Sampler | None = None
    ) -> Sample:
        b = self.tau(u) * rng.standard_normal((count, self.clusters))
        drawn = self.rows.draw_at(self._links(u, b).eta, count, rng, sampler)
        return in_order(drawn, np.argsort(self.order))

    # Questions about a single data set.

    def _posterior(self, u: Array) -> Posterior:
        return next(self.posteriors(u, FIRST, 0))

    def quadrature_error(self, u: Array) -> float:
        """The change in ℓ between the last two rules that were tried."""
        return float(self._posterior(u).error.sum())

    def predicted_effects(self, u: Array) -> Iterator[PredictedEffects]:
        found = self._posterior(u)
        b = self.tau(u) * found.z
        mean = (b * found.shares).sum(axis=0)
        sd = np.sqrt(((b - mean) ** 2 * found.shares).sum(axis=0))
        yield PredictedEffects(self.term, mean.T, sd.T)

    def residuals(self, u: Array) -> tuple[Array, Array]:
        """The rows' quantile residuals, given the predicted intercepts."""
        own = list(self.rows.coordinates.predictors)
        one, b = own[self._a], self._by_row(next(self.predicted_effects(u)).mean[:, 0])
        own[self._a] = replace(one, offset=b if one.offset is None else one.offset + b)
        given = self.rows.replaced(coordinates=Coordinates(own))
        values, censored = given.residuals(u[:, : given.coordinates.size])
        return values[np.argsort(self.order)], censored[np.argsort(self.order)]
