"""The likelihood of x = link(y) ~ N(m(θ), Σ(θ)), with Skovgaard's φ in closed form.

Subscripts are derivatives in the coordinates, P = Σ⁻¹, e = P(x − m) and t_a = m_a + Σ_a e.

    ℓ = −½ {log det Σ + (x − m)ᵀe} + constant
    ℓ_a = m_aᵀe + ½ tr{(eeᵀ − P) Σ_a}
    ℓ_ab = m_abᵀe + ½ tr{(eeᵀ − P) Σ_ab} + ½ tr(P Σ_a P Σ_b) − t_aᵀP t_b
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from symhoa.data.samples import Array, Sample, pick
from symhoa.errors import SpecError
from symhoa.likelihood.gaussian.effects import PredictedEffects
from symhoa.likelihood.gaussian.stacks import Covariance, ranks_within
from symhoa.likelihood.gaussian.starts import Pilot, starting_points
from symhoa.likelihood.gaussian.structure import FIRST, Moments, Structure
from symhoa.likelihood.gaussian.vector_jets import Jet, add_block
from symhoa.likelihood.interface import Canonical, Likelihood, Sampler, in_blocks
from symhoa.likelihood.kernel import Compiled
from symhoa.numerics.links import link_slopes
from symhoa.parameters.coordinates import Coordinates

#: An evaluation holds a vector for each coordinate, so its blocks must be smaller to stay in cache.
_VECTORS = 3

NOT_DEFINITE = (
    "The correlation matrix of the rows is not positive definite at any value that was tried. "
    "Use a valid correlation function, such as exp(-distance(x)/range), or narrow the domains of "
    "its parameters."
)


class Gaussian(Likelihood):
    """Jointly normal rows. ``pilot`` maximises a likelihood of independent rows, for the starts."""

    def __init__(
        self,
        model: Compiled,
        sample: Sample,
        coordinates: Coordinates,
        structure: Structure,
        pilot: Pilot,
    ) -> None:
        self.model, self.sample, self.coordinates = model, sample, coordinates
        self.structure, self.pilot = structure, pilot
        self.moments = Moments(model, sample, coordinates, structure)
        self.length = _VECTORS * sum(stack.length for stack in structure.stacks)
        (name,) = model.responses
        self.x = model.link_response(name, sample.row[name])
        slope = link_slopes(sample.row[name], *model.spec.response[name][:2])[0]
        constants = np.broadcast_to(np.log(slope) - np.log(2 * np.pi) / 2, self.x.shape)
        self._constant = np.broadcast_to(constants.sum(axis=-1), sample.sets)

    def __reduce__(self) -> tuple[Any, ...]:
        return Gaussian, (self.model, self.sample, self.coordinates, self.structure, self.pilot)

    def replaced(
        self, sample: Sample | None = None, coordinates: Coordinates | None = None
    ) -> "Gaussian":
        sample, coordinates = sample or self.sample, coordinates or self.coordinates
        return Gaussian(self.model, sample, coordinates, self.structure, self.pilot)

    def __call__(self, u: Array, sets: Array) -> Sequence[Array]:
        return in_blocks(self._evaluate, self.length, u, sets)

    def _evaluate(self, u: Array, sets: Array) -> Sequence[Array]:
        mean = self.moments.mean(u, sets, derivatives=True)
        residual = pick(self.x, sets) - mean.value
        value, weighed = self._constant[sets], np.empty(residual.shape)
        score, hessian = np.zeros(u.shape), np.zeros((*u.shape, u.shape[1]))
        for rows, sigma in self.moments.covariances(u, sets, derivatives=True):
            e, squares = sigma.weigh(residual[:, rows])
            value, weighed[:, rows] = value - (sigma.logdet + squares) / 2, e
            t = _moves(mean, rows, sigma, e, u.shape[1])
            hessian -= t @ sigma.solve(t).mT
            weights = sigma.outer_weights(e), sigma.precision_weights(), sigma.sandwich_weights()
            for jet, outer, precision, sandwich in zip(sigma.jets, *weights):
                _add_derivatives(jet, (outer - precision) / 2, score, hessian)
                add_block(hessian, jet.columns, sigma.columns, jet.slopes @ sandwich.mT / 2)
        _add_derivatives(mean, weighed, score, hessian)
        return value, score, -hessian.reshape(len(u), -1)

    def value(self, u: Array, sets: Array) -> Array:
        def block(u: Array, sets: Array) -> list[Array]:
            residual = pick(self.x, sets) - self.moments.mean(u, sets).value
            parts = self.moments.covariances(u, sets)
            deviance = sum(
                sigma.logdet + sigma.weigh(residual[:, rows])[1] for rows, sigma in parts
            )
            return [self._constant[sets] - deviance / 2]

        (value,) = in_blocks(block, self.length, u, sets)
        return np.where(np.isfinite(value), value, -np.inf)

    def canonical(self, u_hat: Array, skovgaard: bool = False) -> Canonical:
        """r* takes Skovgaard's form too, since a pivot would depend on the order of the rows."""
        return ExpectedScore(self, u_hat)

    def expected_information(self, u: Array) -> Array:
        return self.canonical(u)(u, FIRST)[1]

    def sensitivities(self, u: Array, sets: Array) -> list[Array]:
        return [ExpectedScore(self, u).between(u, u, sets)[1]]

    def starts(self, sets: Array) -> Array:
        if self.sample.sets == len(sets) == 1:
            return self._own_starts.copy()
        return starting_points(self, self.moments, self.pilot, sets)

    @cached_property
    def _own_starts(self) -> Array:
        """A single fit asks for these several times."""
        return starting_points(self, self.moments, self.pilot, FIRST)

    def why_undefined(self, u: Array, sets: Array) -> str | None:
        if (
            self.moments.correlation is None
            or not np.isfinite(self.moments.sd(u, sets).value).all()
        ):
            return None
        singular = any(np.isnan(s.logdet).any() for _, s in self.moments.covariances(u, sets))
        return NOT_DEFINITE if singular else None

    def draw(
        self, u: Array, count: int, rng: np.random.Generator, sampler: Sampler | None = None
    ) -> Sample:
        if sampler is not None:
            raise SpecError("Jointly normal rows are drawn exactly, so leave out sampler=.")
        (name,) = self.model.responses
        x = self.moments.mean(u, FIRST).value + self.moments.deviations(u, count, rng)
        row = self.sample.row | {name: self.model.unlink_response(name, x)}
        return replace(self.sample, sets=count, row=row)

    # Questions about a single data set.

    def weighed(self, u: Array) -> tuple[Array, Array]:
        """e = P(x − m), and its variances, which are the diagonal of P."""
        residual = self.x - self.moments.mean(u, FIRST).value
        e, variances = np.empty((2, self.sample.rows))
        for rows, sigma in self.moments.covariances(u, FIRST):
            e[rows], variances[rows] = sigma.weigh(residual[:, rows])[0][0], sigma.precisions()[0]
        return e, variances

    def residuals(self, u: Array) -> tuple[Array, Array]:
        """Each row's departure from its prediction by all the others, in standard deviations."""
        e, variances = self.weighed(u)
        return e / np.sqrt(variances), np.zeros(len(e), dtype=bool)

    def predicted_effects(self, u: Array) -> Iterator[PredictedEffects]:
        """Given the data, each term's effects have mean G Zᵀe and variance G − G ZᵀPZ G."""
        terms, solve, e = self.structure.terms, self._solver(u), self.weighed(u)[0]
        roots, loadings = self.moments.roots(u), self.moments.loadings(u, FIRST)
        for term, root, loading in zip(terms, roots, loadings):
            g, z = root @ root.T, term.design * loading.value.T
            totals, zpz = (
                np.zeros((len(term.levels), len(g))),
                np.zeros((len(term.levels), *g.shape)),
            )
            np.add.at(totals, term.codes, z * e[:, None])
            home = np.zeros(len(term.levels), int)
            home[term.codes] = self.structure.block
            # Blocks are independent, so one solve serves a level from each of them.
            turns = ranks_within(home)[term.codes]
            for turn in range(turns.max() + 1):
                own = z * (turns == turn)[:, None]
                np.add.at(zpz, term.codes, own[:, :, None] * solve(own.T).T[:, None])
            variances = (g - g @ zpz @ g).diagonal(0, -2, -1)
            yield PredictedEffects(term, totals @ g, np.sqrt(np.maximum(variances, 0)))

    def _solver(self, u: Array) -> Callable[[Array], Array]:
        """The function that multiplies vectors of shape (k, rows) by P."""
        parts = list(self.moments.covariances(u, FIRST))

        def solve(x: Array) -> Array:
            solved = np.empty(x.shape)
            for rows, sigma in parts:
                solved[:, rows] = sigma.solve(x[None, :, rows])[0]
            return solved

        return solve


def _moves(mean: Jet, rows: Any, sigma: Covariance, e: Array, size: int) -> Array:
    """t_a = m_a + Σ_a e in some rows, for every coordinate: shape (batch, size, rows)."""
    t = np.zeros((len(e), size, e.shape[1]))
    t[:, sigma.columns] = sigma.slopes_times(e)
    t[:, mean.columns] += mean.slopes[..., rows]
    return t


def _add_derivatives(jet: Jet, weights: Array, gradient: Array, hessian: Array) -> None:
    """Add those of Σ_i weights_i jet_i, with the weights held fixed."""
    gradient[:, jet.columns] += np.vecdot(jet.slopes, weights[:, None])
    jet.add_hessian(weights, hessian)


class ExpectedScore(Canonical):
    """φ(θ) = ∂/∂θ₀ E₀ ℓ(θ) at θ₀ = θ̂. With hats for θ̂, and with e = P(m̂ − m) in t,

    φ_a = −m̂_aᵀe − ½ tr(P Σ̂_a)
    φ_ab = m̂_aᵀP t_b + ½ tr(Σ̂_a P Σ_b P)
    """

    form, note = "covariance", "The rows are dependent, so r* takes Skovgaard's form."

    def __init__(self, likelihood: Gaussian, u_hat: Array) -> None:
        self.moments, self.length, self.u_hat = likelihood.moments, likelihood.length, u_hat

    def __call__(self, u: Array, sets: Array) -> Sequence[Array]:
        return in_blocks(self.between, self.length, self.u_hat[sets], u, sets)

    def _at(self, u_hat: Array, sets: Array) -> tuple[Jet, list[list[Jet]]]:
        """m̂, and each stack's Σ̂."""
        return self.moments.mean(u_hat, sets, True), list(self.moments.entries(u_hat, sets, True))

    @cached_property
    def _shared(self) -> tuple[Jet, list[list[Jet]]]:
        """The same for a single data set, whose batch of one broadcasts."""
        return self._at(self.u_hat, FIRST)

    def between(self, u_hat: Array, u: Array, sets: Array) -> Sequence[Array]:
        moments, every = self.moments, np.arange(u.shape[1])
        hat, entries = (
            self._shared if moments.sample.sets == len(self.u_hat) == 1 else self._at(u_hat, sets)
        )
        mean = moments.mean(u, sets, derivatives=True)
        phi, jacobian = np.zeros(u.shape), np.zeros((*u.shape, len(every)))
        parts = moments.covariances(u, sets, derivatives=True)
        for (rows, sigma), at_hat in zip(parts, entries):
            e, slopes = sigma.weigh((hat.value - mean.value)[:, rows])[0], hat.slopes[..., rows]
            phi[:, hat.columns] -= np.vecdot(slopes, e[:, None])
            t = _moves(mean, rows, sigma, e, len(every))
            add_block(jacobian, hat.columns, every, slopes @ sigma.solve(t).mT)
            weights = sigma.precision_weights(), sigma.sandwich_weights()
            for jet, precision, sandwich in zip(at_hat, *weights):
                phi[:, jet.columns] -= np.vecdot(jet.slopes, precision[:, None]) / 2
                add_block(jacobian, jet.columns, sigma.columns, jet.slopes @ sandwich.mT / 2)
            phi[np.isnan(sigma.logdet)] = np.nan
        return phi, jacobian.reshape(len(u), -1)
