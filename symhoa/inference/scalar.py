"""The statistic that a question asks for, at any constrained maximum."""

import math
from functools import cached_property

import numpy as np

from symhoa.data.samples import Array
from symhoa.inference import rstar
from symhoa.inference.continuity import continuity_correction
from symhoa.inference.lugannani_rice import lugannani_rice
from symhoa.inference.posterior import LogPrior, log_bayes_q, working_prior
from symhoa.inference.question import HIGHER_ORDER, Question
from symhoa.inference.rstar import Pivots
from symhoa.numerics.links import link, unlink
from symhoa.parameters.interests import Constraint
from symhoa.parameters.links import LINE
from symhoa.solve.estimate import Anchor, Estimate
from symhoa.solve.profile import Points, Profile

#: Within a window round the estimate, r* - r is interpolated from these multiples of its
#: half-width. That half-width, in standard errors, is kept between these two.
_NODES, _NARROWEST, _WIDEST = np.array([-4.0, -2.0, 2.0, 4.0]), 0.01, 0.25
_FROM_NODES = np.linalg.inv(np.vander(_NODES))
#: An error ε in ℓ reaches r* as ε/r³, and an error δ in θ̂ as δ/r². The window is wide enough
#: to keep the two below these.
_FROM_NOISE, _FROM_ESTIMATE = 1e-7, 1e-6
#: r alone loses digits only as ε/r, so its window is this share of the correction's.
_SHARE_FOR_R = 0.01
#: An estimate runs away if the solver's next step would still move it this far: on a log or logit
#: scale; otherwise as a share of its size, or if that is 0, of its (enormous) standard error.
_DRIFT_LINKED, _DRIFT_OF_SIZE, _DRIFT_OF_ERROR = 0.03, 1e-3, 1e-9


class Scalar:
    """One question about each case: see `symhoa.solve.profile`. Arrays have an entry for each."""

    def __init__(self, estimate: Estimate, question: Question) -> None:
        self.estimate, self.question, self.ends = estimate, question, question.interest.ends
        #: Whether the interest has an end, and so a link.
        self.linked = self.ends != LINE
        self.higher = question.method in HIGHER_ORDER
        constraint = Constraint([question.interest], estimate.likelihood.coordinates)
        self.profile = profile = Profile(estimate, constraint)
        self.cases, self.sets = profile.cases, profile.sets
        self.regular, self._logdet = estimate.regular[self.sets], estimate.best.logdet[self.sets]
        #: Where the maximum is good enough for the method. r needs only a supremum.
        self.usable = estimate.measurable[self.sets] if question.method == "r" else self.regular
        #: The estimate and its standard error, on the link scale and on the interest's own.
        self.centre = profile.origin.x[:, 0]
        self.error = np.exp((profile.origin.at.logdet - self._logdet) / 2)
        self.psi_hat, slope = self.natural(self.centre), unlink(self.centre, *self.ends)[1]
        self.standard_error = np.where(self.regular, self.error * slope, np.nan)

    def natural(self, x: Array) -> Array:
        """Values of the interest from their links. One that was put just inside an end is that."""
        psi = unlink(x, *self.ends)[0]
        for end in self.ends:
            if end and math.isfinite(end):
                psi = np.where(np.abs(psi - end) <= 2 * math.ulp(end), end, psi)
        return np.asarray(psi)

    @cached_property
    def degenerate(self) -> Array:
        """Where the interest is undefined or stationary at a regular maximum."""
        return self.regular & ~(np.isfinite(self.centre + self.error) & (self.error > 0))

    def heading(self) -> Array:
        """1 or -1 where the estimate of the interest runs away to an end of its range, else 0."""
        best = self.estimate.best
        # On a curved ridge the step is a long secant, so the gradient would be no guide.
        behind = (best.u - np.where(self.estimate.regular[:, None], 0, best.step))[self.sets]
        drift = self.centre - self.profile.constraint(behind)[0][:, 0]
        unlinked = _DRIFT_OF_SIZE * np.abs(self.centre) + _DRIFT_OF_ERROR * self.error
        moving = np.abs(drift) > (_DRIFT_LINKED if self.linked else unlinked)
        return np.where(~self.regular & moving, np.sign(drift), 0)

    @np.errstate(all="ignore")
    def reported_estimate(self) -> Array:
        """The estimate, with its limit in place of one that runs away."""
        if self.regular.all():
            return self.psi_hat
        heading = self.heading()
        values = np.select([heading < 0, heading > 0], self.ends, self.psi_hat)
        return np.where(self.estimate.measurable[self.sets], values, np.nan)

    def wald_limits(self, z: float) -> Array:
        """ψ̂ ± z standard errors, with shape (cases, 2)."""
        return self.psi_hat[:, None] + z * self.standard_error[:, None] * [-1, 1]

    def solve(self, cases: Array, psi: Array) -> Points:
        """The constrained maxima at these values, which may be ends of the interest's range."""
        return self.profile.solve(cases, link(psi, *self.ends)[:, None])

    def assess(
        self, points: Points, higher: bool = False, side: Array | int = 0
    ) -> tuple[Array, Pivots]:
        """The method's statistic, which is about standard normal and falls as ψ rises.

        ``higher`` asks for r* among the pivots whatever the method. On a lattice, ``side`` says
        which tail includes the observed count: -1 the lower, 1 the upper, and 0 the smaller.
        """
        return self.statistic(points, self.pivots(points, higher or self.higher), side)

    def statistic(self, points: Points, pivots: Pivots, side: Array | int) -> tuple[Array, Pivots]:
        """The same, from pivots that are known."""
        method, cases = self.question.method, points.cases
        if self.question.lattice is not None:
            pivots = self._for_continuity(pivots, points, side)
        if method == "r":
            return pivots.r, pivots
        if method == "lugannani-rice":
            return lugannani_rice(pivots), pivots
        if self.higher:
            return pivots.rstar, pivots
        psi, slope, _ = unlink(points.x[:, 0], *self.ends)
        if method == "wald":
            return (self.psi_hat[cases] - psi) / self.standard_error[cases], pivots
        score = np.where(points.at.attained, -points.at.multiplier[:, 0] / slope, np.nan)
        return score * self.standard_error[cases], pivots

    def pivots(self, points: Points, higher: bool) -> Pivots:
        """r, and the correction too if ``higher``. Both are NaN where they do not exist."""
        pivots = self._by_formula(points, higher)
        offset = (self.centre[points.cases] - points.x[:, 0]) / self.error[points.cases]
        if (np.abs(offset) < _WIDEST).any():
            # Beside a pole of ψ the standard error is so large that a distant value seems near.
            fall = self.profile.origin.at.value[points.cases] - points.at.value
            offset[~(fall < _WIDEST)] = np.nan
            self._bridge(pivots, points.cases, offset, higher)
        return pivots

    def _by_formula(self, points: Points, higher: bool) -> Pivots:
        at, cases = points.at, points.cases
        top = self.profile.origin.at.value[cases]
        r = rstar.signed_root(top, at.value, self.centre[cases], points.x[:, 0])
        r = np.where(at.attained, r, np.nan)
        if not higher:
            return Pivots.first_order(r)
        regular = at.converged & self.regular[cases]
        return self.corrected(points, np.where(regular, r, np.nan))._replace(r=r)

    def corrected(self, points: Points, r: Array) -> Pivots:
        """The pivots at regular points away from the estimate, given r."""
        at, cases = points.at, points.cases
        sets, logdet = self.sets[cases], self._logdet[cases]
        if self.question.log_prior is not None:
            slope, prior_ratio = at.profile_slope, self._top_prior[sets] - self._prior(at.u, sets)
            log_q = log_bayes_q(slope, logdet, at.logdet, prior_ratio)
            return Pivots(r, rstar.correction(r, log_q), r * np.nan, slope * r > 0)
        hat = self.anchor
        phi, phi_theta = hat.tangent(at.u, sets)
        # The factor of q that is due to the nuisance parameters, |ℓ_λ;λ̂(θ̃)| / √(|ĵ_λλ| |j̃_λλ|),
        # is q's own formula with φ's change over one standard error in place of φ̂ - φ̃.
        gaps = self._phi_columns[cases]
        gaps[..., 0] -= phi
        psi_theta = self.profile.constraint.widened(at.jacobian)
        logs, signs = rstar.log_q(
            self.estimate.layout, gaps, phi_theta, psi_theta, hat.logdet[sets], logdet, at.logdet
        )
        agrees = signs[:, 0] * hat.sign[sets] * r > 0
        return Pivots(r, rstar.correction(r, logs[:, 0]), logs[:, 1] / r, agrees)

    @cached_property
    def anchor(self) -> Anchor:
        """The method's φ, and its values at the estimates."""
        return self.estimate.anchor(self.question.method == "skovgaard")

    def phi_used(self) -> tuple[str | None, str | None]:
        """The name of the form of φ behind the method's statistic, and any note on it."""
        if not self.higher or self.question.log_prior is not None or not self.regular.any():
            return None, None
        return self.anchor.tangent.form, self.anchor.tangent.note or None

    @cached_property
    def _phi_columns(self) -> Array:
        """φ̂, and its change along the profile over one standard error: shape (cases, size, 2)."""
        step = self.profile.origin.at.tangent * self.error[:, None]
        change = self.estimate.layout.times(self.anchor.jacobian[self.sets], step[..., None])
        return np.concatenate([self.anchor.phi[self.sets, :, None], change], axis=-1)

    def log_prior(self, u: Array) -> Array:
        """The log of the prior density of the working coordinates, at a point for each data set."""
        return self._prior(u, self.estimate.sets)

    @cached_property
    def _prior(self) -> LogPrior:
        assert self.question.log_prior is not None
        return working_prior(self.estimate, self.question.log_prior)

    @cached_property
    def _top_prior(self) -> Array:
        return self.log_prior(self.estimate.best.u)

    def _bridge(self, pivots: Pivots, cases: Array, offset: Array, higher: bool) -> None:
        """Near the estimate the correction is 0/0, so interpolate it from both sides, in place.

        ``offset`` is the distance from the estimate, in standard errors.
        """
        estimate, sets = self.estimate, self.sets[cases]
        for_noise = np.cbrt(estimate.noise[sets] / _FROM_NOISE)
        for_estimate = np.sqrt(np.sqrt(estimate.best.decrement[sets]) / _FROM_ESTIMATE)
        window = np.clip(np.fmax(for_noise, for_estimate), _NARROWEST, _WIDEST)
        window *= 1 if higher else _SHARE_FOR_R
        if not len(near := np.flatnonzero((np.abs(offset) < window) & self.regular[cases])):
            return
        around, steps = cases[near].repeat(len(_NODES)), (window[near, None] * _NODES).ravel()
        x = self.centre[around] - self.error[around] * steps
        nodes = self._by_formula(
            self.profile.reach(self.profile.origin[around], x[:, None]), higher
        )
        weights = np.vander(offset[near] / window[near], len(_NODES)) @ _FROM_NODES

        def interpolated(values: Array) -> Array:
            return np.vecdot(weights, values.reshape(weights.shape))

        pivots.r[near] = offset[near] * interpolated(nodes.r / steps)
        pivots.correction[near] = interpolated(nodes.correction)
        pivots.nuisance[near] = interpolated(nodes.nuisance)
        pivots.agrees[near] = nodes.agrees.reshape(weights.shape).all(axis=1)

    def _for_continuity(self, pivots: Pivots, points: Points, side: Array | int) -> Pivots:
        lattice, origin, cases = self.question.lattice, self.profile.origin.at, points.cases
        assert lattice is not None
        at_estimate, gradient, _ = lattice.natural(origin.u[cases])
        departure = at_estimate - lattice.natural(points.at.u)[0]
        slope = np.vecdot(gradient, origin.tangent[cases][:, lattice.columns])
        tail = np.where(side == 0, np.copysign(1, pivots.rstar), side)
        extra = continuity_correction(pivots.r, departure, np.abs(slope) * self.error[cases], tail)
        return pivots._replace(correction=pivots.correction + extra)
