"""The integrand of the directional test, in the notation of Fraser, Reid & Sartori (2016).

With s = -φ̃_θ⁻ᵀ ℓ_θ(θ̃), the tilted likelihood ℓ(θ; t) = ℓ(θ) + (1 - t) φ(θ)ᵀs has its maximum at
θ(t), which runs from θ̃ at t = 0 through θ̂ at t = 1. The code's variable is τ = t - 1.
"""

from collections.abc import Sequence

import numpy as np

from symhoa.data.samples import Array
from symhoa.inference.directional.line import Nodes
from symhoa.inference.directional.w_star import w_star
from symhoa.likelihood.interface import in_blocks
from symhoa.solve.estimate import Estimate
from symhoa.solve.newton import maximise
from symhoa.solve.null import Null
from symhoa.solve.step import free_step

#: Each node has a good guess, so a search that takes longer than this has passed t_max.
_PASSES = 25
#: This squared distance from θ(t), in standard errors, leaves log h right to about 1e-7.
_TOLERANCE = 1e-13
#: So many entries of an information take about as much room as one row of data with its jets.
_ENTRIES_PER_ROW = 16


def log_h(
    at_null: Array, at_maximum: Array, logdet_j: Array, logdet_phi: Array, logdet_nuisance: Array
) -> Array:
    """log h(t) = ℓ(θ̃; t) - ℓ(θ(t); t) - ½ log det j(θ(t); t) + log |det φ_θ(θ(t))|
    + ½ log det j_λλ(θ̃; t).

    The arguments are those five terms in order. j_λλ is the information of the tilted likelihood
    within the null surface, curvature included.
    """
    return at_null - at_maximum - logdet_j / 2 + logdet_phi + logdet_nuisance / 2


class TiltedLines:
    """A line for each of some data sets. Calling it gives the integrand at nodes on them."""

    def __init__(self, estimate: Estimate, null: Null, sets: Array) -> None:
        self.estimate, self.null, self.sets, self.layout = estimate, null, sets, estimate.layout
        self.phi, self.u_null = estimate.anchor().tangent, null.u[sets]
        self.value_null, score_null, _ = estimate.likelihood(self.u_null, sets)
        self.phi_null, phi_theta = self.phi(self.u_null, sets)
        s, _, self.logdet_phi_null = self.layout.solve(
            self.layout.transposed(phi_theta), -score_null[..., None]
        )
        self.s = s[..., 0]
        self.tilted = estimate.likelihood.tilted(self.phi, self.s, sets)
        # The score and information at θ̃ are linear in t, so those at t = 0 and 1 give them all.
        self.every, ones = np.arange(len(sets)), np.ones(len(sets))
        in_null = null.likelihood.tilted(self.phi, self.s, sets)
        self.ends = [in_null(null.at.u[sets], self.every, (1 - t) * ones)[1:] for t in (0, 1)]
        #: The Newton step from θ̃ with the information at t = 0.
        self.at_zero = free_step(
            self.layout, score_null, self.tilted(self.u_null, self.every, ones)[2]
        )
        self.errors = self.layout.diagonal(estimate.best.information[sets]) ** -0.5

    def nuisance(self, lines: Array, tau: Array) -> Array:
        """log det j_λλ(θ̃; t), up to a constant; NaN where it is not positive definite."""
        tau = tau[:, None]
        score, information = (b[lines] + tau * (b[lines] - a[lines]) for a, b in zip(*self.ends))
        return self.null.logdet(self.sets[lines], score, information)

    def __call__(self, lines: Array, tau: Array, guess: Array) -> Nodes:
        rows = self.layout.entries // _ENTRIES_PER_ROW + 1
        return Nodes(*in_blocks(self._solve, rows, lines, tau, guess))

    def _solve(self, lines: Array, tau: Array, guess: Array) -> Sequence[Array]:
        layout, coordinates, s = self.layout, self.estimate.likelihood.coordinates, self.s[lines]
        nuisance = self.nuisance(lines, tau)
        at = maximise(
            lambda u, active: self.tilted(u, lines[active], -tau[active]),
            coordinates,
            np.where(np.isnan(nuisance)[:, None], np.nan, guess),
            passes=_PASSES,
            tolerance=_TOLERANCE,
        )
        _, phi_theta = self.phi(at.u, self.sets[lines])
        logdet_phi = layout.solve(phi_theta, s[..., None])[2]
        at_null = self.value_null[lines] - tau * np.vecdot(self.phi_null[lines], s)
        values = log_h(at_null, at.value, at.logdet, logdet_phi, nuisance)
        values = np.where(np.isnan(nuisance), -np.inf, np.where(at.converged, values, np.nan))
        # dθ/dt = -j⁻¹ φ_θᵀ s. Its size is taken on the log scales if there are any.
        pull = layout.times(layout.transposed(phi_theta), s[..., None])[..., 0]
        velocity, linked = -free_step(layout, pull, at.information).step, coordinates.linked
        scaled = velocity[:, linked] if linked.any() else velocity / self.errors[lines]
        return Nodes(values, at.u, velocity, np.abs(scaled).max(axis=-1))

    def is_broken(self) -> Array:
        """Whether θ̃ is not a maximum at t = 0, so that no θ(t) joins it to θ̂."""
        return ~self.at_zero.definite | np.isnan(
            self.nuisance(self.every, -np.ones(len(self.sets)))
        )

    def w_star(self, w: Array) -> Array:
        """NaN outside a full exponential family. In one, the information at t = 0 is j̃."""
        estimate, sets, hat = self.estimate, self.sets, self.estimate.anchor()
        at_one, at_zero = (self.nuisance(self.every, np.full(len(w), tau)) for tau in (0.0, -1.0))
        logdet_hat = (estimate.best.logdet - 2 * hat.logdet)[sets]
        logdet_tilde = self.at_zero.logdet - 2 * self.logdet_phi_null
        cross = -np.vecdot(hat.phi[sets] - self.phi_null, self.s)
        determinants = logdet_tilde - logdet_hat + at_one - at_zero
        values = w_star(w, self.null.df, self.at_zero.decrement, cross, determinants)
        full = estimate.likelihood.is_full_family_between(estimate.best.u[sets], self.u_null, sets)
        return np.where(full, values, np.nan)
