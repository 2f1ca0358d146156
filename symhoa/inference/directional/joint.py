"""Tests of a vector hypothesis: the likelihood ratio, Skovgaard's w* and the directional test.

The notation is that of Fraser, Reid & Sartori (2016).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from symhoa.data.samples import Array
from symhoa.inference.directional.integral import Directional, directional_pvalue
from symhoa.inference.directional.line import Nodes
from symhoa.likelihood.independent import Likelihood, in_blocks
from symhoa.solve.estimate import Estimate
from symhoa.solve.newton import maximise
from symhoa.solve.null import Null
from symhoa.solve.step import free_step

#: Below this w the estimate satisfies the hypothesis, and there is no direction.
_NO_DEPARTURE = 1e-10


class Joint(NamedTuple):
    """For each data set. ``w_star`` is NaN where formula (13) does not hold.

    A line is ``broken`` if θ̃ is not a maximum at t = 0, so that no θ(t) joins it to θ̂.
    """

    df: int
    w: Array
    w_star: Array
    directional: Directional
    broken: Array


def skovgaard(w: Array, d: int, quadratic: Array, cross: Array, log_determinants: Array) -> Array:
    """w* from (2) and (13), given the factors of γ."""
    log_gamma = (
        d / 2 * np.log(quadratic) - (d / 2 - 1) * np.log(w) - np.log(cross) + log_determinants / 2
    )
    return w * (1 - log_gamma / w) ** 2


def scattered(d: int, w: Array, lines: Array, w_star: Array, found: Directional) -> Joint:
    """Spread the results for some data sets over all; where w is 0, every p-value is 1."""
    wholes = [np.where(w <= _NO_DEPARTURE, value, np.nan) for value in (0.0, 0.0, 0.0, np.inf)]
    for whole, part in zip(wholes, (w_star, *found[:3])):
        whole[lines] = part
    return Joint(
        d,
        w,
        wholes[0],
        Directional(wholes[1], wholes[2], wholes[3], found.curve),
        np.zeros(len(w), bool),
    )


def departing(w: Array) -> Array:
    return w > _NO_DEPARTURE


def joint_test(estimate: Estimate, null: Null) -> Joint:
    usable = estimate.measurable & null.at.attained
    w = np.where(usable, np.maximum(2 * (estimate.best.value - null.at.value), 0), np.nan)
    w[w < 1e3 * estimate.noise] = 0
    sets = np.flatnonzero(departing(w) & estimate.regular & null.at.converged)
    if not len(sets):
        nothing = np.empty(0)
        return scattered(
            null.df, w, sets, nothing, Directional(nothing, nothing, nothing, (nothing, nothing))
        )
    line = _Line(estimate, null, sets)
    every = np.arange(len(sets))
    at_one = line(every, np.zeros(len(sets)), estimate.best.u[sets])
    broken = ~line.expected.definite | np.isnan(line.nuisance(every, 0.0 * every - 1))
    at_one.log_h[broken] = np.nan
    found = directional_pvalue(
        line, null.df, w[sets], line.u_null, at_one, estimate.likelihood.coordinates.linked
    )
    joint = scattered(null.df, w, sets, line.w_star(w[sets]), found)
    joint.broken[sets] = broken
    return joint


class _Line:
    """The tilted likelihood ℓ(θ; t) = ℓ(θ) + (1 - t) φ(θ)ᵀs of some data sets, at τ = t - 1."""

    def __init__(self, estimate: Estimate, null: Null, sets: Array) -> None:
        self.estimate, self.null, self.sets, self.layout = estimate, null, sets, estimate.layout
        self.tangent, self.u_null = estimate.anchor().tangent, null.u[sets]
        self.value_null, self.score_null, _ = estimate.likelihood(self.u_null, sets)
        self.phi_null, phi_theta = self.tangent(self.u_null, sets)
        s, _, self.logdet_null = self.layout.solve(
            self.layout.transposed(phi_theta), -self.score_null[..., None]
        )
        self.s = s[..., 0]
        self.loads = self.tangent.loads(self.s, sets)
        # Both informations within the null surface are linear in t.
        every = np.arange(len(sets))
        self.ends = [
            self.tilted(null.likelihood, null.at.u[sets], every, 0.0 * every + tau)[1:]
            for tau in (-1, 0)
        ]
        _, _, information = self.tilted(estimate.likelihood, self.u_null, every, 0.0 * every - 1)
        self.expected = free_step(self.layout, self.score_null, information)
        self.errors = self.layout.diagonal(estimate.best.information[sets]) ** -0.5

    def tilted(self, likelihood: Likelihood, u: Array, lines: Array, tau: Array) -> Sequence[Array]:
        coordinates = likelihood.coordinates

        def block(u: Array, lines: Array, tau: Array) -> Sequence[Array]:
            links, sets = coordinates.links(u), self.sets[lines]
            jet = likelihood.terms(links.eta, sets, 2)
            tilt = self.tangent.tilt(links, sets, self.loads[:, lines] * -tau[:, None])
            if tilt.shape != jet.shape:  # one of them has pooled its identical rows
                tilt = tilt.sum(axis=-1, keepdims=True) / jet.shape[-1]
            jet += tilt
            return coordinates.contract(coordinates.chained(jet, links))

        return in_blocks(block, max(likelihood.length, self.tangent.length), u, lines, tau)

    def nuisance(self, lines: Array, tau: Array) -> Array:
        """log det j_λλ(θ̃; t), up to a constant; NaN where it is not positive definite."""
        tau = tau[:, None]
        score, information = (b[lines] + tau * (b[lines] - a[lines]) for a, b in zip(*self.ends))
        return self.null.logdet(self.sets[lines], score, information)

    def __call__(self, lines: Array, tau: Array, guess: Array) -> Nodes:
        def block(lines: Array, tau: Array, guess: Array) -> Sequence[Array]:
            nuisance = self.nuisance(lines, tau)
            return self.solve(
                lines, tau, np.where(np.isnan(nuisance)[:, None], np.nan, guess), nuisance
            )

        return Nodes(*in_blocks(block, self.layout.entries // 16 + 1, lines, tau, guess))

    def solve(self, lines: Array, tau: Array, guess: Array, nuisance: Array) -> Nodes:
        """Maximise at each node, for

        log h(t) = ℓ(θ̃; t) - ℓ(θ(t); t) - ½ log|j(θ(t); t)| + log|φ_θ(θ(t))| + ½ log|j_λλ(θ̃; t)|.
        """
        likelihood, layout, s = self.estimate.likelihood, self.layout, self.s[lines]
        at = maximise(
            lambda u, active: self.tilted(likelihood, u, lines[active], tau[active]),
            likelihood.coordinates,
            guess,
            passes=25,
            tolerance=1e-13,
        )
        _, phi_theta = self.tangent(at.u, self.sets[lines])
        at_null = self.value_null[lines] - tau * np.vecdot(self.phi_null[lines], s)
        log_h = (
            at_null
            - at.value
            - at.logdet / 2
            + layout.solve(phi_theta, s[..., None])[2]
            + nuisance / 2
        )
        pull = layout.times(layout.transposed(phi_theta), s[..., None])[..., 0]
        velocity = -free_step(layout, pull, at.information).step
        linked = likelihood.coordinates.linked
        speed = np.abs(velocity[:, linked] if linked.any() else velocity / self.errors[lines]).max(
            axis=-1
        )
        log_h = np.where(np.isnan(nuisance), -np.inf, np.where(at.converged, log_h, np.nan))
        return Nodes(log_h, at.u, velocity, speed)

    def w_star(self, w: Array) -> Array:
        """At t = 0 the observed information of a full exponential family is the expected one."""
        estimate, every, zeros = self.estimate, np.arange(len(w)), np.zeros(len(w))
        hat, expected = estimate.anchor(), self.expected
        at_estimate = (estimate.best.logdet - 2 * hat.logdet)[self.sets]
        in_phi = expected.logdet - 2 * self.logdet_null - at_estimate
        determinants = in_phi + self.nuisance(every, zeros) - self.nuisance(every, zeros - 1)
        cross = -np.vecdot(hat.phi[self.sets] - self.phi_null, self.s)
        w_star = skovgaard(w, self.null.df, expected.decrement, cross, determinants)
        return np.where(self.is_full_family(), w_star, np.nan)

    def is_full_family(self) -> Array:
        """Whether the model, formulas and all, is a full exponential family.

        It is if each row is from one, and ∂ℓ/∂y, over all rows, stays in its tangent plane.
        """
        likelihood, sets = self.estimate.likelihood, self.sets
        model, coordinates = likelihood.model, likelihood.coordinates
        if (
            likelihood.is_full_family
            or not (model.module.RANK and likelihood.sample.complete)
            or model.lags
        ):
            return np.full(len(sets), likelihood.is_full_family)
        row, d = likelihood.sample.take(sets).row, len(model.responses)
        links = coordinates.links(self.estimate.best.u[sets])
        jet = model.module.slopes(links.eta, row, 1)
        jet = likelihood.weighted(
            coordinates.chained(jet.reshape(-1, d, *jet.shape[1:]), links), sets
        )
        at_null = likelihood.weighted(
            model.module.slopes(coordinates.links(self.u_null).eta, row, 0), sets
        )
        size = np.sqrt((jet[0] ** 2 + at_null**2).sum(axis=0)) + 1e-300
        change, plane = (at_null - jet[0]) / size, jet[1:] / size
        gram = coordinates.outer(np.einsum("am...,cm...->ac...", plane, plane))
        ridge = np.zeros_like(gram)
        diagonal = self.layout.position(*[np.arange(coordinates.size)] * 2)
        ridge[:, diagonal] = 1e-12 * gram[:, diagonal]
        explained = free_step(
            self.layout, coordinates.collect((plane * change).sum(axis=1)), gram + ridge
        ).decrement
        return explained > (1 - 1e-8) * (change**2).sum(axis=(0, 2))
