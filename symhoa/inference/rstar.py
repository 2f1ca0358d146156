"""The approximately normal statistics for a scalar interest: Wald, score, r and r*."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from symhoa.data.samples import Array
from symhoa.linalg.small_matrices import dot
from symhoa.numerics.links import link, unlink
from symhoa.parameters.functions import Constraint, Function
from symhoa.parameters.predictor import LINE
from symhoa.solve.estimate import Anchor, Estimate
from symhoa.solve.profile import Points, Profile

METHODS = ("wald", "score", "r", "rstar", "lugannani-rice", "skovgaard")
HIGHER_ORDER = ("rstar", "lugannani-rice", "skovgaard")
#: An r* that is further than this from r is flagged as unreliable.
LARGEST_CORRECTION = 1.0

#: The correction is interpolated from these multiples of a window's half-width.
_BRIDGE = np.array([-4.0, -2.0, 2.0, 4.0])
_FROM_BRIDGE = np.linalg.inv(np.vander(_BRIDGE))


@dataclass(frozen=True)
class Question:
    """An interest, and how to assess it.

    ``log_prior`` makes the answer Bayesian. ``lattice`` is the coordinate weights and the span
    that a continuity correction needs, and ``side`` says which tail includes the observed count:
    -1 for the lower, 1 for the upper, and 0 for whichever is the smaller.
    """

    interest: Function
    method: str = "rstar"
    log_prior: Function | None = None
    lattice: Function | None = None
    side: int = 0


class Pivots(NamedTuple):
    """``correction`` is r* - r, of which ``nuisance`` is due to the nuisance parameters.

    ``agrees`` says that q has the sign of r unaided.
    """

    r: Array
    correction: Array
    nuisance: Array
    agrees: Array

    @classmethod
    def zeros(cls, shape: int | tuple[int, ...]) -> "Pivots":
        return cls(np.zeros(shape), np.zeros(shape), np.zeros(shape), np.ones(shape, dtype=bool))

    def at(self, index: Array) -> "Pivots":
        return Pivots(*(array[index] for array in self))

    @property
    def information(self) -> Array:
        """The rest of the correction, which is due to the departure from normality."""
        return self.correction - self.nuisance

    @property
    def q(self) -> Array:
        return self.r * np.exp(self.r * self.correction)

    @property
    def rstar(self) -> Array:
        return self.r + self.correction


class Scalar:
    """One question about each data set of an estimate."""

    def __init__(self, estimate: Estimate, question: Question) -> None:
        self.estimate, self.question, self.ends = estimate, question, question.interest.ends
        #: Whether the interest has an end, and so a link.
        self.linked = self.ends != LINE
        constraint = Constraint([question.interest], estimate.likelihood.coordinates)
        self.profile = Profile(estimate, constraint)
        #: The estimate and its standard error, on the link scale and on the interest's own.
        self.centre = self.profile.origin.x[:, 0]
        self.error = np.exp((self.profile.origin.at.logdet - estimate.best.logdet) / 2)
        self.psi_hat, slope, _ = unlink(self.centre, *self.ends)
        self.standard_error = self.error * slope

    def heading(self) -> Array:
        """1 or -1 where the estimate of the interest runs away to an end of its range, else 0."""
        constraint, best = self.profile.constraint, self.estimate.best
        drift = np.vecdot(
            self.profile.origin.at.jacobian[:, 0], best.step[:, constraint.layout.border]
        )
        least = 0.03 if self.linked else 1e-3 * np.abs(self.centre) + 1e-9 * self.error
        return np.where(~self.estimate.regular & (np.abs(drift) > least), np.sign(drift), 0)

    @np.errstate(all="ignore")
    def reported_estimate(self) -> Array:
        if self.estimate.regular.all():
            return self.psi_hat
        heading = self.heading()
        values = np.select([heading < 0, heading > 0], self.ends, self.psi_hat)
        return np.where(self.estimate.measurable, values, np.nan)

    def solve(self, sets: Array, psi: Array) -> Points:
        return self.profile.solve(sets, link(psi, *self.ends)[:, None])

    def pivots(self, points: Points, higher: bool) -> Pivots:
        """r, and the correction too if ``higher``. Both are NaN where they do not exist."""
        pivots = self._direct(points, higher)
        sets = points.sets
        offset = (self.centre[sets] - points.x[:, 0]) / self.error[sets]
        if (np.abs(offset) < 0.3).any():
            self._bridge(pivots, sets, offset, higher)
        return pivots

    def _direct(self, points: Points, higher: bool) -> Pivots:
        at, sets = points.at, points.sets
        deviance = np.maximum(2 * (self.estimate.best.value[sets] - at.value), 0)
        r = np.where(
            at.attained, np.copysign(np.sqrt(deviance), self.centre[sets] - points.x[:, 0]), np.nan
        )
        if not higher:
            return Pivots(r, r * np.nan, r * np.nan, r == r)
        formula = self._log_q if self.question.log_prior is None else self._log_bayes_q
        log_q, sign, log_nuisance = formula(points)
        divisor = np.where(at.converged & self.estimate.regular[sets], r, np.nan)
        return Pivots(
            r, (log_q - np.log(np.abs(r))) / divisor, log_nuisance / divisor, sign * r > 0
        )

    @cached_property
    def _at_estimate(self) -> tuple[Anchor, Array]:
        """φ at the estimate, and its rate of change along the profile, per standard error."""
        hat = self.estimate.anchor(self.question.method == "skovgaard")
        step = self.profile.origin.at.tangent * self.error[:, None]
        return hat, self.estimate.layout.times(hat.jacobian, step[..., None])

    def _log_q(self, points: Points) -> tuple[Array, Array, Array]:
        """|q| = |det[φ̂ - φ̃, φ̃_θ Z]| / |det φ̂_θ| × √(det ĵ / det Zᵀj̃Z); its own sign; log C⁻¹.

        The first determinant is det φ̃_θ × ψ_θ φ̃_θ⁻¹ (φ̂ - φ̃) / ‖ψ_θ‖, and `Step.logdet` holds
        that norm, so Z is never formed. C⁻¹ = |ℓ_λ;λ̂(θ̃)| / √(|ĵ_λλ| |j̃_λλ|) is the factor of q
        that is due to the nuisance parameters, and comes from the same identity.
        """
        estimate, (hat, per_error), sets = self.estimate, self._at_estimate, points.sets
        phi, phi_theta = hat.tangent(points.at.u, sets)
        moves = np.concatenate([(hat.phi[sets] - phi)[..., None], per_error[sets]], -1)
        moves, sign, logdet = estimate.layout.solve(phi_theta, moves)
        moves = moves[:, self.profile.constraint.layout.border]
        departure, unit = (dot(points.at.jacobian[:, 0], moves[..., k]) for k in (0, 1))
        ratio = logdet - hat.logdet[sets] + (estimate.best.logdet[sets] - points.at.logdet) / 2
        sign = np.sign(departure) * sign * hat.sign[sets]
        return np.log(np.abs(departure)) + ratio, sign, np.log(np.abs(unit)) + ratio

    def _log_bayes_q(self, points: Points) -> tuple[Array, Array, Array]:
        """|q| = |dℓ/dψ₀| ‖ψ_θ‖ × √(det Zᵀj̃Z / det ĵ) × π̂/π̃, and its own sign. It has no split."""
        best, slope = self.estimate.best, points.at.profile_slope
        log_q = np.log(np.abs(slope)) + (points.at.logdet - best.logdet[points.sets]) / 2
        log_q += self.log_prior(best.u[points.sets]) - self.log_prior(points.at.u)
        return log_q, np.sign(slope), log_q * np.nan

    def log_prior(self, u: Array) -> Array:
        """The prior is a density for the coefficients, so it takes a Jacobian here."""
        assert self.question.log_prior is not None
        slopes = self.estimate.likelihood.coordinates.inner_slopes(u)
        return self.question.log_prior.natural(u)[0] + np.log(slopes).sum(axis=-1)

    def _bridge(self, pivots: Pivots, sets: Array, offset: Array, higher: bool) -> None:
        """Near the estimate the correction is 0/0, so interpolate it from both sides.

        The window is as narrow as the rounding errors in ℓ and in the estimate allow.
        """
        estimate = self.estimate
        needed = np.fmax(
            np.cbrt(1e7 * estimate.noise[sets]), (1e12 * estimate.best.decrement[sets]) ** 0.25
        )
        window = np.clip(needed, 0.01, 0.25) * (1 if higher else 0.01)
        near = np.flatnonzero((np.abs(offset) < window) & estimate.regular[sets])
        if not len(near):
            return
        around, steps = sets[near].repeat(4), (window[near, None] * _BRIDGE).ravel()
        x = self.centre[around] - self.error[around] * steps
        nodes = self._direct(self.profile.reach(self.profile.origin[around], x[:, None]), higher)
        weights = np.vander(offset[near] / window[near], 4) @ _FROM_BRIDGE
        pivots.r[near] = offset[near] * np.vecdot(weights, (nodes.r / steps).reshape(-1, 4))
        pivots.correction[near] = np.vecdot(weights, nodes.correction.reshape(-1, 4))
        pivots.nuisance[near] = np.vecdot(weights, nodes.nuisance.reshape(-1, 4))
        pivots.agrees[near] = nodes.agrees.reshape(-1, 4).all(axis=1)

    def assess(
        self, points: Points, higher: bool = False, side: Array | int | None = None
    ) -> tuple[Array, Pivots]:
        """The method's statistic, which is about standard normal and falls as ψ rises."""
        method, sets = self.question.method, points.sets
        pivots = self.pivots(points, higher or method in HIGHER_ORDER)
        if self.question.lattice is not None:
            pivots = self._for_continuity(
                pivots, points, self.question.side if side is None else side
            )
        if method == "r":
            return pivots.r, pivots
        if method == "lugannani-rice":
            return lugannani_rice(pivots), pivots
        if method in HIGHER_ORDER:
            return pivots.rstar, pivots
        psi, slope, _ = unlink(points.x[:, 0], *self.ends)
        if method == "wald":
            return (self.psi_hat[sets] - psi) / self.standard_error[sets], pivots
        score = np.where(points.at.attained, -points.at.multiplier[:, 0] / slope, np.nan)
        return score * self.standard_error[sets], pivots

    def _for_continuity(self, pivots: Pivots, points: Points, side: Array | int) -> Pivots:
        """Multiply q by (1 - e^-δ)/δ, where δ is the canonical departure over one lattice step.

        That is for an upper tail with the observed count in it; for a lower one δ changes sign.
        """
        lattice, origin = self.question.lattice, self.profile.origin.at
        assert lattice is not None
        hat, slope, _ = lattice.natural(origin.u[points.sets])
        delta = np.copysign(hat - lattice.natural(points.at.u)[0], pivots.r)
        at_centre = (
            np.abs(np.vecdot(slope, origin.tangent[points.sets][:, lattice.columns]))
            * self.error[points.sets]
        )
        side = np.where(side == 0, np.copysign(1, pivots.rstar), side)
        extra = np.where(
            np.abs(pivots.r) > 1e-5,
            np.log(special.exprel(-side * delta)) / pivots.r,
            -side * at_centre / 2,
        )
        return pivots._replace(correction=pivots.correction + extra)


def lugannani_rice(pivots: Pivots) -> Array:
    """The normal deviate of Φ(r) + ϕ(r)(1/r - 1/q), from its smaller tail; NaN outside (0, 1)."""
    r, correction = pivots.r, pivots.correction
    gap = correction * special.exprel(-r * correction)  # 1/r - 1/q
    side = np.copysign(1, r)
    mills = np.sqrt(np.pi / 2) * special.erfcx(np.abs(r) / np.sqrt(2))
    return -side * special.ndtri_exp(np.log(mills - side * gap) - r * r / 2 - np.log(2 * np.pi) / 2)
