"""The ratio of integrals that is a directional p-value, for a batch of lines, in logs.

log h is smooth even where t^(d-1) h(t) is a narrow peak. So it is interpolated on Chebyshev
panels from few solved nodes, and the interpolant is integrated on many cheap ones. The variable
is x = -log(1 - τ/end), in which a singularity at the end becomes a gentle exponential.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, legendre

from symhoa.data.samples import Array
from symhoa.inference.directional.line import Extent, Integrand, Nodes, find_extent

#: The degree of each panel's interpolant, and the number of nodes on which that is integrated.
_DEGREE, _FINE_NODES = 16, 128
_NODES = -np.cos(np.pi * np.arange(_DEGREE + 1) / _DEGREE)
_HALVES = np.r_[_NODES - 1, _NODES + 1] / 2
#: A panel is halved until its error is this share of the integral, but only so often, and not
#: if its line has more than so many to halve: that is rounding error, and is reported as error.
_TOLERANCE, _DEPTH, _MOST_PANELS = 1e-6, 14, 16
#: Failed nodes are tried again from this many halvings' better guesses, and then filled in by a
#: curve of this degree, which is low enough not to swing.
_RETRIES, _FILLING_DEGREE = 2, 5
#: A peak is not resolved if it spans fewer fine nodes than this, however good the interpolant.
_LEAST_SPREAD = 4
#: The largest log of an error that does not overflow, and the least relative error.
_LOG_HUGE, _ROUNDING = 700, 1e-15
#: Beyond this x, under 1e-4 of the line is left.
_SLIVER = np.log(1e4)


class Directional(NamedTuple):
    """For each line: the log of the p-value, its relative error, and t_max (inf if not met).

    ``curve`` is t and the log of the normalised integrand along the first line.
    """

    log_p: Array
    error: Array
    t_max: Array
    curve: tuple[Array, Array]


class _Panels(NamedTuple):
    """Intervals of x, each on some line. Those in the tail, beyond t = 1, have x > 0."""

    line: Array
    low: Array
    high: Array
    end: Array

    def x(self, points: Array) -> Array:
        return self.low[:, None] + (self.high - self.low)[:, None] * (points + 1) / 2

    def tau(self, points: Array) -> Array:
        return np.maximum(-self.end[:, None] * np.expm1(-self.x(points)), -1)


class _Rule(NamedTuple):
    """A Gauss rule, and the matrices that take a panel's values to its interpolant's."""

    points: Array
    log_weights: Array
    to_coefficients: Array
    to_points: Array
    to_halves: Array


@cache
def _rule() -> _Rule:
    points, weights = legendre.leggauss(_FINE_NODES)
    inverse = np.linalg.inv(chebyshev.chebvander(_NODES, _DEGREE))
    to_points, to_halves = (chebyshev.chebvander(x, _DEGREE) @ inverse for x in (points, _HALVES))
    return _Rule(points, np.log(weights), inverse, to_points, to_halves)


def directional_pvalue(
    integrand: Integrand,
    d: int,
    w: Array,
    origin: Array,
    at_one: Nodes,
    linked: Array,
    end: Array | None = None,
) -> Directional:
    """∫ t^(d-1) h(t) dt from 1 to t_max, over the same from 0.

    ``origin`` is θ(0), ``linked`` marks its coordinates on a log scale, and ``end`` is t_max - 1
    if that has a closed form.
    """
    extent, n = find_extent(integrand, d, w, at_one, end), len(w)
    lines = np.flatnonzero(np.isfinite(extent.last + extent.end))
    end = extent.end[lines]
    edges = -np.log1p(1 / end), 0 * end, -np.log1p(-extent.last[lines] / end)
    panels = _Panels(np.r_[lines, lines], np.r_[edges[:2]], np.r_[edges[1:]], np.r_[end, end])
    states = _first_guesses(panels, extent, origin, linked)
    # The first row is for the head of each line, and the second for its tail.
    totals = np.stack([np.full(n, -np.inf), extent.log_rest])
    errors, curve = totals + np.log(extent.doubt), [np.empty((2, 0))]
    for depth in range(_DEPTH):
        if not len(panels.line):
            break
        tau = panels.tau(_NODES)
        nodes = integrand(
            panels.line.repeat(_DEGREE + 1), tau.ravel(), states.reshape(tau.size, -1)
        )
        values, states = nodes.log_h.reshape(tau.shape), nodes.state.reshape(states.shape)
        values[np.isinf(values)] = np.nan
        if depth >= _RETRIES:
            _fill_gaps(values)
        fine, log_mass, log_error = _integrate(panels, values, d)
        # Just short of a fold the solver gives out. Such a sliver counts as error, not as mass.
        sliver = np.isnan(log_mass) & (panels.low > _SLIVER) & extent.singular[panels.line]
        if sliver.any():
            at = panels.line[sliver]
            width = panels.end[sliver] * np.exp(-panels.low[sliver])
            log_error[sliver] = extent.log_rest[at] + np.log(width / (extent.end - extent.last)[at])
            log_mass[sliver] = -np.inf
        tail = (panels.low >= 0).astype(int)
        so_far = totals.copy()
        np.logaddexp.at(so_far, (tail, panels.line), np.fmax(log_mass, -np.inf))
        # A head that is small beside the tail matters little, but a small tail is the answer.
        scale = np.where(tail, so_far[1, panels.line], np.logaddexp(*so_far)[panels.line])
        kept = (log_error < scale + np.log(_TOLERANCE)) | (depth == _DEPTH - 1)
        kept |= (np.bincount(panels.line[~kept], minlength=n) > _MOST_PANELS)[panels.line]
        np.logaddexp.at(totals, (tail[kept], panels.line[kept]), log_mass[kept])
        np.logaddexp.at(errors, (tail[kept], panels.line[kept]), log_error[kept])
        curve.append(fine[:, kept & (panels.line == 0)].reshape(2, -1))
        panels, states = _halved(_Panels(*(a[~kept] for a in panels)), states[~kept], values[~kept])
    total = np.logaddexp(*totals)
    t, log_density = np.concatenate(curve, axis=1)
    return Directional(
        np.where(np.isfinite(extent.last), totals[1] - total, np.nan),
        np.exp(errors[1] - totals[1]) + np.exp(errors[0] - total),
        np.where(extent.singular, 1 + extent.end, np.inf),
        (np.sort(t), log_density[np.argsort(t)] - total[:1].sum()),
    )


def _integrate(panels: _Panels, values: Array, d: int) -> tuple[Array, Array, Array]:
    """t and the log-integrand at the fine nodes, and the logs of each panel's mass and error."""
    rule = _rule()
    tau = panels.tau(rule.points)
    log_density = values @ rule.to_points.T + (d - 1) * np.log1p(tau)
    terms = log_density + np.log(panels.end * (panels.high - panels.low) / 2)[:, None]
    terms += rule.log_weights - panels.x(rule.points)
    largest = terms.max(axis=-1)
    spread = np.exp(terms - largest[:, None]).sum(axis=-1)
    error = np.abs(values @ rule.to_coefficients[-2:].T).sum(axis=-1)
    error = np.expm1(np.minimum(error, _LOG_HUGE)) + (spread < _LEAST_SPREAD) + _ROUNDING
    log_mass = largest + np.log(spread)
    return np.stack([1 + tau, log_density]), log_mass, log_mass + np.log(error)


def _fill_gaps(values: Array) -> None:
    """Where rounding has defeated the solver at a few nodes, fit a curve through the others."""
    gaps = np.isnan(values)
    for k in np.flatnonzero(gaps.any(axis=1) & (gaps.sum(axis=1) < _DEGREE // 2)):
        curve = chebyshev.chebfit(_NODES[~gaps[k]], values[k, ~gaps[k]], _FILLING_DEGREE)
        values[k, gaps[k]] = chebyshev.chebval(_NODES[gaps[k]], curve)


def _first_guesses(panels: _Panels, extent: Extent, origin: Array, linked: Array) -> Array:
    """Interpolate between the points solved already: in x on a log scale, and otherwise in t."""
    taus = np.c_[-np.ones(len(origin)), extent.taus][panels.line]
    states = np.concatenate([origin[:, None], extent.states], axis=1)[panels.line]
    wanted, rows, end = panels.tau(_NODES), np.arange(len(taus))[:, None], panels.end[:, None]
    after = np.clip((taus[:, None] < wanted[..., None]).sum(axis=-1), 1, taus.shape[1] - 1)
    low, high = taus[rows, after - 1], taus[rows, after]
    in_x = np.log((end - wanted) / (end - low)) / np.log((end - high) / (end - low))
    share = np.where(linked, in_x[..., None], ((wanted - low) / (high - low))[..., None])
    first = states[rows, after - 1]
    return first + np.clip(np.nan_to_num(share), 0, 1) * (states[rows, after] - first)


def _halved(panels: _Panels, states: Array, values: Array) -> tuple[_Panels, Array]:
    """The two halves of each panel, and guesses at θ(t) on their nodes."""
    middle = (panels.low + panels.high) / 2
    low, high = np.c_[panels.low, middle].ravel(), np.c_[middle, panels.high].ravel()
    guesses = _rule().to_halves @ states
    for k in np.flatnonzero(np.isnan(values).any(axis=1) & ~np.isnan(values).all(axis=1)):
        solved = np.flatnonzero(~np.isnan(values[k]))
        guesses[k] = states[k, solved[np.abs(_HALVES[:, None] - _NODES[solved]).argmin(axis=1)]]
    halves = _Panels(panels.line.repeat(2), low, high, panels.end.repeat(2))
    return halves, guesses.reshape(len(low), _DEGREE + 1, states.shape[-1])
