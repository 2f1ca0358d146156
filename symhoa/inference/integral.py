"""The ratio of integrals that is a directional p-value, for a batch of lines, in logs.

log h is smooth even where t^(d-1) h(t) is a narrow peak. So it is interpolated on Chebyshev
panels from few solved nodes, and the interpolant is integrated on many cheap ones. The variable
is x = -log(end - t), in which a singularity at t_max becomes a gentle exponential.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, legendre

from symhoa.data.sample import Array
from symhoa.inference.line import Extent, Integrand, Nodes, find_extent

_DEGREE = 16
_NODES = -np.cos(np.pi * np.arange(_DEGREE + 1) / _DEGREE)
_TOLERANCE = 1e-7
_DEPTH = 14


class Directional(NamedTuple):
    """For each line: the log of the p-value, its relative error, and t_max (inf if not met).

    ``curve`` is t and the log of the normalised integrand along the first line.
    """

    log_p: Array
    error: Array
    t_max: Array
    curve: tuple[Array, Array]


class _Panels(NamedTuple):
    line: Array
    low: Array
    high: Array
    #: Whether the panel lies beyond t = 1.
    tail: Array

    def x(self, points: Array) -> Array:
        return self.low[:, None] + (self.high - self.low)[:, None] * (points + 1) / 2


class _Rule(NamedTuple):
    points: Array
    log_weights: Array
    to_coefficients: Array
    to_points: Array
    to_halves: Array


@cache
def _rule() -> _Rule:
    points, weights = legendre.leggauss(128)
    inverse = np.linalg.inv(chebyshev.chebvander(_NODES, _DEGREE))
    halves = np.r_[_NODES - 1, _NODES + 1] / 2
    to_points, to_halves = (chebyshev.chebvander(x, _DEGREE) @ inverse for x in (points, halves))
    return _Rule(points, np.log(weights), inverse, to_points, to_halves)


def directional_pvalue(
    integrand: Integrand, d: int, w: Array, origin: Array, at_one: Nodes, t_max: Array | None = None
) -> Directional:
    """∫ t^(d-1) h(t) dt from 1 to t_max, over the same from 0. ``origin`` is θ(0)."""
    extent, n = find_extent(integrand, d, w, at_one, t_max), len(w)
    lines, end = np.flatnonzero(np.isfinite(extent.last + extent.end)), extent.end
    at_1, at_last = -np.log1p(-1 / end[lines]), np.log(end / (end - extent.last))[lines]
    panels = _Panels(
        np.r_[lines, lines],
        np.r_[0 * at_1, at_1],
        np.r_[at_1, at_last],
        np.arange(2 * len(lines)) >= len(lines),
    )
    states = _first_guesses(panels, extent, origin)
    totals = np.stack([np.full(n, -np.inf), extent.log_rest])
    errors, curve = np.stack([np.full(n, -np.inf), extent.log_rest + np.log(0.1)]), []
    for depth in range(_DEPTH):
        if not len(panels.line):
            break
        t = -end[panels.line, None] * np.expm1(-panels.x(_NODES))
        nodes = integrand(panels.line.repeat(_DEGREE + 1), t.ravel(), states.reshape(t.size, -1))
        values, states = nodes.log_h.reshape(t.shape), nodes.state.reshape(states.shape)
        t, log_density, log_mass, error = _integrate(panels, values, end[panels.line, None], d)
        where = panels.tail.astype(int), panels.line
        so_far = totals.copy()
        np.logaddexp.at(so_far, where, np.where(np.isnan(log_mass), -np.inf, log_mass))
        # A head that is small beside the tail matters little, but a small tail is the answer.
        scale = np.where(panels.tail, so_far[1, panels.line], np.logaddexp(*so_far)[panels.line])
        kept = (log_mass + np.log(error) < scale + np.log(_TOLERANCE)) | (depth == _DEPTH - 1)
        crowded = np.bincount(panels.line[~kept], minlength=n) > 12
        kept |= crowded[panels.line]
        where = where[0][kept], where[1][kept]
        np.logaddexp.at(totals, where, log_mass[kept])
        np.logaddexp.at(errors, where, (log_mass + np.log(error))[kept])
        curve.append((t[kept & (panels.line == 0)], log_density[kept & (panels.line == 0)]))
        panels, states = _halved(_Panels(*(a[~kept] for a in panels)), states[~kept], values[~kept])
    total = np.logaddexp(*totals)
    error = np.exp(errors[1] - totals[1]) + np.exp(errors[0] - total)
    t, log_density = (
        np.concatenate([np.empty(0), *(pair[k].ravel() for pair in curve)]) for k in (0, 1)
    )
    order = np.argsort(t)
    log_p = np.where(np.isfinite(extent.last), totals[1] - total, np.nan)
    return Directional(
        log_p,
        error,
        np.where(extent.singular, end, np.inf),
        (t[order], log_density[order] - total[:1].sum()),
    )


def _integrate(
    panels: _Panels, values: Array, end: Array, d: int
) -> tuple[Array, Array, Array, Array]:
    """The fine nodes t, the log-integrand there, and each panel's log-mass and relative error."""
    rule = _rule()
    x = panels.x(rule.points)
    t = -end * np.expm1(-x)
    log_density = values @ rule.to_points.T + (d - 1) * np.log(t)
    terms = (
        log_density + np.log(end * (panels.high - panels.low)[:, None] / 2) - x + rule.log_weights
    )
    largest = terms.max(axis=-1)
    spread = np.exp(terms - largest[:, None]).sum(axis=-1)
    error = np.abs(values @ rule.to_coefficients[-2:].T).sum(axis=-1)
    # A peak that one fine node nearly holds is not resolved, however good the interpolant.
    error = np.expm1(np.minimum(error, 30)) + (spread < 4) + 1e-15
    empty = panels.high <= panels.low
    return (
        t,
        log_density,
        np.where(empty, -np.inf, largest + np.log(spread)),
        np.where(empty, 1e-15, error),
    )


def _first_guesses(panels: _Panels, extent: Extent, origin: Array) -> Array:
    """Interpolate in x between the points that are solved already."""
    guesses = np.empty((len(panels.line), _DEGREE + 1, origin.shape[1]))
    if not origin.shape[1]:
        return guesses
    t = np.fmax.accumulate(np.c_[np.zeros(len(origin)), extent.t], axis=1)[panels.line]
    states = np.concatenate([origin[:, None], extent.states], axis=1)[panels.line]
    known, wanted = -np.log1p(-t / extent.end[panels.line, None]), panels.x(_NODES)
    after = np.clip((known[:, None] < wanted[..., None]).sum(axis=-1), 1, t.shape[1] - 1)
    rows = np.arange(len(t))[:, None]
    low, high = known[rows, after - 1], known[rows, after]
    share = np.where(high > low, (wanted - low) / (high - low), 0.0)[..., None]
    return (1 - share) * states[rows, after - 1] + share * states[rows, after]


def _halved(panels: _Panels, states: Array, values: Array) -> tuple[_Panels, Array]:
    middle = (panels.low + panels.high) / 2
    low, high = np.c_[panels.low, middle].ravel(), np.c_[middle, panels.high].ravel()
    guesses = _rule().to_halves @ states
    for k in np.flatnonzero(np.isnan(values).any(axis=1) & ~np.isnan(values).all(axis=1)):
        solved = np.flatnonzero(~np.isnan(values[k]))
        distance = np.abs(np.r_[_NODES - 1, _NODES + 1][:, None] / 2 - _NODES[solved])
        guesses[k] = states[k, solved[distance.argmin(axis=1)]]
    halves = _Panels(panels.line.repeat(2), low, high, panels.tail.repeat(2))
    return halves, guesses.reshape(len(low), _DEGREE + 1, states.shape[-1])
