"""What all likelihoods that are a sum of one term for each row have in common."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from symhoa.data.samples import Array, Sample, in_best_order, pick
from symhoa.errors import FitError
from symhoa.likelihood.canonical import Components, Tangent
from symhoa.likelihood.cumulative import can_share, shared_directions
from symhoa.likelihood.draws import independent_draws, sampled
from symhoa.likelihood.expectations import Rule, expectation_rule
from symhoa.likelihood.interface import BLOCK, Canonical, Likelihood, Sampler, Tilted, in_blocks
from symhoa.likelihood.jets import without_lags
from symhoa.likelihood.kernel import Compiled, Eta, Row
from symhoa.likelihood.residuals import quantile_residuals
from symhoa.parameters.coordinates import Coordinates

#: Past this many unlike rows, the data's own covariances are as good as the model's.
_MOST_SUMMED_ROWS = 20_000

_EMPIRICAL_NOTE = (
    "φ uses the rows' observed scores in place of expectations, because {}. "
    "It differs from the module's phi."
)
_NO_PIVOT_NOTE = "The model has no pivot for each response, so r* takes Skovgaard's form."


class RowSum(Likelihood):
    """ℓ = Σ_i w_i ℓ_i. Subclasses say what ℓ_i is, what V is, and how data are drawn."""

    def __init__(self, model: Compiled, sample: Sample, coordinates: Coordinates) -> None:
        self.model, self.sample, self.coordinates = model, sample.arranged(), coordinates
        self.kernel, self.length = model.kernel, sample.rows

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.model, self.sample, self.coordinates)

    def replaced(
        self, sample: Sample | None = None, coordinates: Coordinates | None = None
    ) -> "RowSum":
        return type(self)(self.model, sample or self.sample, coordinates or self.coordinates)

    @property
    def identical_rows(self) -> bool:
        """Whether every row of a data set has the same distribution, before truncation."""
        return self.coordinates.uniform and not (self.model.spec.covariates or self.model.lags)

    # The log-likelihood.

    def __call__(self, u: Array, sets: Array) -> Sequence[Array]:
        if len(u) > 1 and len(u) * self.length > BLOCK:
            return in_blocks(self, self.length, u, sets)
        coordinates = self.coordinates
        links = coordinates.links(u)
        return coordinates.contract(coordinates.chained(self.terms(links.eta, sets, 2), links))

    def value(self, u: Array, sets: Array) -> Array:
        (value,) = in_blocks(self._value, self.length, u, sets)
        return np.where(np.isfinite(value + u.sum(axis=1)), value, -np.inf)

    def _value(self, u: Array, sets: Array) -> list[Array]:
        return [np.add.reduce(self.terms(self.coordinates.links(u).eta, sets, 0)[0], axis=-1)]

    def terms(self, eta: Eta, sets: Array, order: int) -> Array:
        """Jets that add up to the log-likelihood's: shape (jet, batch, rows or 1)."""
        return self.weighted(self.rows(eta, sets, order), sets)

    def rows(self, eta: Eta, sets: Array, order: int) -> Array:
        """The jet of each ℓ_i, before weights."""
        return self.kernel.log_density(eta, self.sample.take(sets).row, order)

    def weighted(self, rows: Array, sets: Any) -> Array:
        """Values for each row times its weight. A weight of 0 hides even an undefined value."""
        if self.sample.weights is None:
            return rows
        weights = pick(self.sample.weights, sets)
        return np.where(weights > 0, rows * weights, 0.0)

    def row_values(self, u: Array, sets: Array) -> Array:
        return self.weighted(self.rows(self.coordinates.links(u).eta, sets, 0)[0], sets)

    def convex_shares(self, u: Array, sets: Array) -> Array:
        coordinates, k = self.coordinates, len(self.coordinates.predictors)
        diagonal = [1 + k + coordinates.upper.index((a, a)) for a in range(k)]

        def block(u: Array, sets: Array) -> list[Array]:
            sample = self.sample.take(sets)
            convex = self.kernel.log_density(coordinates.links(u).eta, sample.row, 2)[diagonal] > 0
            if sample.censored is not None:
                convex &= ~sample.censored
            return [np.add.reduce(convex, axis=-1).T / sample.rows]

        return in_blocks(block, self.sample.rows, u, sets)[0]

    def sensitivities(self, u: Array, sets: Array) -> list[Array]:
        """The Gram matrices of the rows' scores, and of their derivatives in each response."""
        coordinates, links = self.coordinates, self.coordinates.links(u)
        slopes = self._slopes(len(self.model.responses))(links.eta, sets, 1)
        grams = []
        for jet in (self.rows(links.eta, sets, 1), *slopes.swapaxes(0, 1)):
            rows = np.nan_to_num(coordinates.chained(jet, links)[1:], posinf=0, neginf=0)
            grams.append(coordinates.outer(rows[:, None] * rows))
        return grams

    # The canonical parameter.

    def canonical_is_costly(self, skovgaard: bool = False) -> bool:
        return skovgaard or self.kernel.PHI == "covariance"

    def _directions(self, eta: Eta, row: Row) -> Array:
        """V in the links, with shape (parameters, responses, data sets, rows)."""
        slow = self.kernel.DIRECTIONS == "density" or self.model.has_slow_tails
        if slow and can_share(self.model, eta, row):
            return shared_directions(self.model, eta, row)[:, None]
        try:
            return self.kernel.row_directions(eta, row).transpose(3, 2, 0, 1)[: len(eta)]
        except ValueError as error:
            raise FitError(str(error)) from error

    def _slopes(self, count: int) -> Components:
        """∂ℓ_i/∂y for the first ``count`` of the responses and lags."""
        total = len(self.model.responses) + len(self.model.lags)

        def components(eta: Eta, sets: Array, order: int) -> Array:
            jet = self.kernel.log_density_dy(eta, self.sample.take(sets).row, order)
            return jet.reshape(-1, total, *jet.shape[1:])[:, :count]

        return components

    def _shipped_form(self, u: Array) -> Tangent:
        """The φ that the module records."""
        form, discrete = self.kernel.PHI, self.model.discrete
        if form == "directions":
            return self._directions_form(u)
        if form == "empirical":
            return self._empirical_form(u, form, self._shipped_note)
        if discrete:
            return self._score_variable_form(u)
        if self.has_moving_support:
            raise FitError(
                "r* needs a pivot for each response of this model, since its support moves with "
                "the parameters. Add them to the spec, or use method='bootstrap' or 'r'."
            )
        return self._covariance_form(u, self._shipped_note)

    @property
    def _shipped_note(self) -> str:
        return _NO_PIVOT_NOTE * (self.kernel.DIRECTIONS == "none" and not self.model.discrete)

    def _directions_form(self, u: Array, note: str = "") -> Tangent:
        """φ(θ) = Σ_i V_iᵀ ∂ℓ_i(θ)/∂y_i."""
        directions = self._directions(self.coordinates.links(u).eta, self.sample.row)
        slopes = self._slopes(len(self.model.responses))
        return self._tangent(u, slopes, directions, "directions", note)

    def _covariance_form(self, u: Array, note: str = "") -> Tangent:
        """φ(θ) = Σ_i cov{ℓ_θ(θ̂; Y_i), ℓ(θ; Y_i)} under θ̂, which gives Skovgaard's statistic.

        For counts it is the score-variable form, with ∂ℓ/∂w as the regression of ℓ on the score w.
        """
        self._require_fixed_support()
        sample, lags = self.sample, len(self.model.lags)
        rule = self._rule(self.coordinates.links(u).eta)
        directions = rule.centred_scores() * rule.share
        if rule.pooled:
            directions *= sample.counts()[:, None]

        def components(eta: Eta, sets: Array, order: int) -> Array:
            row = sample.take(sets).row | {name: x[:, sets] for name, x in rule.nodes.items()}
            if rule.pooled:
                eta = [e[:, :1] for e in eta]
            jet = self.kernel.linked_log_density(eta, row, order)
            return without_lags(jet, len(eta), lags, order)

        return self._tangent(u, components, directions, "covariance", note, weigh=not rule.pooled)

    def _rule(self, eta: Eta) -> Rule:
        return expectation_rule(self.model, self.sample, eta, self.identical_rows)

    def _require_fixed_support(self) -> None:
        if self.has_moving_support and not self.model.discrete:
            raise FitError(
                "Skovgaard's form does not exist when the support moves with the parameters, since "
                "the log-likelihood is then infinite for some responses. "
                + self._instead_of_skovgaard()
            )

    def _instead_of_skovgaard(self) -> str:
        if self.kernel.DIRECTIONS == "none":
            return "Add a pivot for each response to the spec, or use method='bootstrap' or 'r'."
        return "Use method='rstar'."

    def _score_variable_form(self, u: Array, note: str = "") -> Tangent:
        """The covariance form for counts, or its estimate where the sums cost too much."""
        if not self.identical_rows and self.sample.rows > _MOST_SUMMED_ROWS:
            return self._substitute_form(u, f"there are over {_MOST_SUMMED_ROWS:,} rows of counts")
        return self._covariance_form(u, note)

    def _substitute_form(self, u: Array, reason: str) -> Tangent:
        return self._empirical_form(u, "empirical", _EMPIRICAL_NOTE.format(reason))

    def _empirical_form(self, u: Array, form: str, note: str) -> Tangent:
        """φ(θ) = Σ_i ℓ_θ(θ̂; y_i) ℓ(θ; y_i), under the name ``form``."""
        scores = self.rows(self.coordinates.links(u).eta, np.arange(len(u)), 1)[1:, None]
        return self._tangent(u, lambda *given: self.rows(*given)[:, None], scores, form, note)

    def _tangent(
        self,
        u: Array,
        components: Components,
        directions: Array,
        form: str,
        note: str,
        weigh: bool = True,
    ) -> Tangent:
        """Bring in the weights, and the chain rule from the links to the linear predictors."""
        directions = in_best_order(self.weighted(directions, slice(None)) if weigh else directions)
        for a, slopes in enumerate(self.coordinates.links(u).slopes):
            if slopes is not None:
                directions[a] *= slopes[0]
        return Tangent(self.coordinates, components, directions, form, note)

    @property
    def can_tilt(self) -> bool:
        return True

    def tilted(self, canonical: Canonical, s: Array, sets: Array) -> Tilted:
        assert isinstance(canonical, Tangent)
        coordinates, loads = self.coordinates, canonical.loads(s, sets)

        def block(u: Array, lines: Array, weight: Array) -> Sequence[Array]:
            links = coordinates.links(u)
            jet = self.terms(links.eta, sets[lines], 2)
            tilt = canonical.tilt(links, sets[lines], loads[:, lines] * weight[:, None])
            if tilt.shape != jet.shape:  # one of them has pooled its identical rows
                tilt = tilt.sum(axis=-1, keepdims=True) / jet.shape[-1]
            jet += tilt
            return coordinates.contract(coordinates.chained(jet, links))

        return lambda *batch: in_blocks(block, max(self.length, canonical.length), *batch)

    # Draws.

    def draw(
        self, u: Array, count: int, rng: np.random.Generator, sampler: Sampler | None = None
    ) -> Sample:
        return self.draw_at(self.coordinates.links(u).eta, count, rng, sampler)

    def draw_at(
        self, eta: Eta, count: int, rng: np.random.Generator, sampler: Sampler | None = None
    ) -> Sample:
        """``count`` data sets at these links, which broadcast to the shape (count, rows)."""
        row = self.sample.row | self.responses(eta, count, rng, sampler)
        return replace(self.sample, sets=count, row=row)

    def responses(
        self,
        eta: Eta,
        count: int,
        rng: np.random.Generator,
        sampler: Sampler | None = None,
        infinite: bool = False,
    ) -> dict[str, Array]:
        """Draws of each response before any censoring. Mass at infinity counts if ``infinite``."""
        if sampler is not None:
            return sampled(self.model, self.sample, eta, count, rng, sampler)
        return independent_draws(self.model, self.sample, eta, count, rng, infinite)

    # Other questions.

    def default_log_prior(self, u_hat: Array) -> Callable[[Array, Array], Array]:
        """ℓ_u;y(û) V(u) is the Jacobian at û of the φ whose directions are taken at u."""
        if self.model.discrete or self.model.has_atom or self.kernel.DIRECTIONS == "none":
            raise FitError(
                "The default prior needs a continuous response, and for a vector its pivots. "
                "Write a prior as an expression."
            )

        def log_prior(u: Array, sets: Array) -> Array:
            own = self.replaced(sample=self.sample.take(sets))
            _, jacobian = own._moved_form(u_hat[sets], u)(u_hat[sets], np.arange(len(u)))
            return self.coordinates.layout.solve(jacobian, u[..., None])[2]

        return log_prior

    def _moved_form(self, u_hat: Array, u: Array) -> Tangent:
        """The directions' φ at the estimate, but with V taken at ``u``."""
        return self._directions_form(u)

    def expected_information(self, u: Array) -> Array:
        coordinates, links = self.coordinates, self.coordinates.links(u)
        rule = self._rule(links.eta)
        jet = np.concatenate([rule.share[None], rule.centred_scores()])
        scores = coordinates.chained(jet, links)[1:]
        rows = np.einsum("am...,cm...->ac...", scores * rule.share, scores)
        rows = rows * self.sample.counts()[0] if rule.pooled else self.weighted(rows, slice(None))
        return coordinates.outer(rows)

    def residuals(self, u: Array) -> tuple[Array, Array]:
        return quantile_residuals(self.model, self.sample, self.coordinates.links(u).eta)
