"""Adaptive Gaussian quadrature of a density, wherever its mass lies and whatever its shape.

The variable is x = centre + scale sinh(t), so that a few panels in t reach across any tail.
Arrays have one row for each distribution.
"""

from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from symhoa.numerics.arrays import Array
from symhoa.numerics.expectation import NEGLIGIBLE
from symhoa.numerics.quadrature import Density, log_total

#: The nodes in a panel.
GAUSS_POINTS = 16

#: The first panels on each side. The last reaches 10¹⁰⁰ scales, whose square is still a float.
RUNGS = (0.5, 1, 1.5, 2, 2.5, 3, 3.6, 4.4, 5.5, 7, 9, 12, 16, 22, 30, 42, 60, 85, 120, 170, 230)

#: Tails are followed at least this far in t, about 10⁵ scales, in case they hide another mode.
LEAST_REACH = 12

#: A panel's error is judged by its last Legendre coefficients. That is realistic at a kink, and
#: about the square root of the error where the density is smooth. The rule aims at the first
#: figure, and gives NaN if it cannot reach the second.
PANEL_ERROR, WORST_PANEL_ERROR = 1e-8, 1e-6

#: Each round splits a few panels in eight. So many rounds serve an ordinary density, and so many
#: close in on a jump to 10⁻¹³.
USUAL_SPLITS, MOST_SPLITS = 1, 14

#: The most panels of a row that are split in one round.
SPLIT_AT_ONCE = 4

#: The search for the bulk starts with this scale, relative to its centre, and has so many rounds.
FIRST_SCALE, BULK_ROUNDS = 1e-8, 40

#: Rungs are far apart, so the mass at one must be this much more than negligible, in logs.
RUNG_MARGIN = 10

#: The rounding error in a log-density, as a share of its size: in units of `PANEL_ERROR`, and as
#: the least rise that counts as a peak.
LOG_ROUNDING, LEAST_PEAK = 1e-5, 1e-6

#: A peak is unresolved if the log-density falls by this much to the two nodes beside it.
SHARP_PEAK = 4
#: The search for the bulk looks at these t, out to 10¹⁷ scales. Its first scale is within the
#: first share of the support. Where one node has the mass, the next is the second of its width.
BULK_GRID, SHARE_OF_SUPPORT, SHARE_OF_NODE = np.arange(-80, 81) / 2, 1 / 8, 1 / 16
#: Where a panel is split, in half-widths from its start.
SPLIT_PLACES = np.arange(1, 8) / 4
#: Within its panel, a quantile is placed on this grid, and then by so many of Newton's steps.
CROSSING_GRID, CROSSING_STEPS = np.linspace(-1, 1, 33), 3


class Frame(NamedTuple):
    """About the median of each distribution, and half its interquartile range."""

    centre: Array
    scale: Array

    def at(self, t: Array) -> Array:
        return self.centre + self.scale * np.sinh(t)

    def of(self, x: Array) -> Array:
        return np.arcsinh((x - self.centre) / self.scale)


class Panels(NamedTuple):
    """The boundaries in t, the nodes in x, and the logs of the weights and of the density."""

    boundaries: Array
    nodes: Array
    log_weight: Array
    log_density: Array
    #: A bound on the relative error of the integral on either side of the dividing point.
    error: Array


@cache
def gauss_rule() -> tuple[Array, Array, Array, Array]:
    """Nodes and weights on (-1, 1), and two matrices that act on a panel's weighted values.

    The first gives the last two Legendre coefficients. The second gives the coefficients of the
    polynomial that is the integral from -1.
    """
    nodes, weights = np.polynomial.legendre.leggauss(GAUSS_POINTS)
    highest = np.polynomial.legendre.legvander(nodes, GAUSS_POINTS - 1)[:, -2:] * GAUSS_POINTS
    interpolant = np.linalg.inv(np.vander(nodes, increasing=True)) / weights
    return nodes, weights, highest, np.polynomial.polynomial.polyint(interpolant, lbnd=-1).T


def bulk(density: Density, low: Array, high: Array) -> Frame:
    """Close in on the mass between two ends, until no node of a wide grid has a quarter of it."""
    grid, width, rows = np.sinh(BULK_GRID), np.cosh(BULK_GRID) / 2, np.arange(len(low))[:, None]
    centre = np.clip(0.0, low, high)
    scale, found = (
        np.fmin(FIRST_SCALE * (1 + np.abs(centre)), (high - low) * SHARE_OF_SUPPORT),
        np.zeros_like(low, bool),
    )
    for _ in range(BULK_ROUNDS):
        x = centre + scale * grid
        mass = density(x)[0] + np.log(width)
        below = np.exp(mass - mass.max(axis=-1, keepdims=True)).cumsum(axis=-1)
        place = (below[:, None] < below[:, None, -1:] * [[0.25], [0.5], [0.75]]).sum(axis=-1)
        quartiles, resolved = x[rows, place], ~(below[:, -1:] < 4)
        spread = (quartiles[:, 2:] - quartiles[:, :1]) / 2
        spread = np.where(resolved, spread, scale * width[place[:, 1:2]] * SHARE_OF_NODE)
        centre, scale = np.where(found, centre, quartiles[:, 1:2]), np.where(found, scale, spread)
        if (found := found | resolved).all():
            break
    return Frame(centre, np.where(scale > 0, scale, np.nan))


def first_boundaries(
    log_integrand: Callable[[Array], Array], frame: Frame, point: Array, log_floor: Array
) -> Array:
    """The rungs, out to where the tails are negligible beside the mass at a point and a floor.

    Stopping there keeps out the rounding errors that some densities have very far away.
    """
    rungs, t = np.concatenate([np.negative(RUNGS[::-1]), [0], RUNGS]), frame.of(point)
    ladder = np.hstack([t, rungs + 0 * t])
    mass = log_integrand(frame.at(ladder)) + np.log(frame.scale * np.cosh(ladder))
    least = np.minimum(np.where(np.isfinite(mass[:, :1]), mass[:, :1], 0), log_floor)
    spent = ~(mass[:, 1:] > least - NEGLIGIBLE - RUNG_MARGIN) & (np.abs(rungs) >= LEAST_REACH)
    first = np.where(spent & (rungs < np.minimum(t, 0)), rungs, rungs[0]).max(-1, keepdims=True)
    last = np.where(spent & (rungs > np.maximum(t, 0)), rungs, rungs[-1]).min(-1, keepdims=True)
    return np.clip(ladder, first, last)


def panel_errors(mass: Array, upper: Array, log_floor: Array) -> Array:
    """Each panel's error, relative to the integral on its own side of the dividing point.

    ``mass`` has the logs of the weighted values, with shape (rows, panels, nodes). If the floor
    is less than that integral, the tail must also be accurate wherever it is above the floor.
    """
    peaks, errors = mass.max(axis=-1), np.zeros(upper.shape)
    no_peak = -1e300  # finite, so that a side without mass gives no NaN
    tops = [np.where(side, peaks, no_peak).max(-1, keepdims=True) for side in (~upper, upper)]
    top = np.where(upper, tops[1], tops[0])
    values = np.exp(mass - top[..., None])
    sums, floor = values.sum(axis=-1), np.exp(log_floor - top)
    for side, inward in ((~upper, 1), (upper, -1)):
        tail = (sums * side)[:, ::inward].cumsum(axis=-1)
        reference = np.maximum(tail[:, ::inward], np.minimum(tail[:, -1:], floor))
        errors += np.where(side & (reference > 0), 1 / reference, 0.0)
    return errors * np.abs(values @ gauss_rule()[2]).sum(axis=-1) / (1 + LOG_ROUNDING * np.abs(top))


def unresolved_modes(log_density: Array) -> Array:
    """The panels in which the log-density has a peak that is sharp beside the nodes' spacing."""
    flat, sharp = log_density.reshape(len(log_density), -1), np.zeros(log_density.shape, bool)
    left, right = flat[:, 1:-1] - flat[:, :-2], flat[:, 1:-1] - flat[:, 2:]
    peaks = np.minimum(left, right) > LEAST_PEAK * np.abs(flat[:, 1:-1])
    peaks &= (left + right > SHARP_PEAK) & np.isfinite(left + right)
    sharp.reshape(flat.shape)[:, 1:-1] = peaks
    return np.asarray(sharp.any(axis=-1))


def panel_rule(
    density: Density,
    frame: Frame,
    point: Array,
    cuts: Sequence[Array],
    log_floor: Array,
    log_factor: Callable[[Array], Array] | None = None,
    earlier: Panels | None = None,
    patient: bool = True,
) -> Panels:
    """A rule for the integrals of the density, times a factor, on each side of a point.

    ``cuts`` has the lower limit, the upper limit, and any further boundaries for the panels.
    The search starts from an ``earlier`` rule that reaches far enough, if there is one. Unless
    it is ``patient``, it soon gives up on a row, whose error is then infinite.
    """
    log_factor = log_factor or np.zeros_like
    nodes, weights, _, _ = gauss_rule()
    given, rows = frame.of(np.hstack(cuts)), np.arange(len(point))[:, None]
    if earlier is None:
        first = first_boundaries(lambda x: density(x)[0] + log_factor(x), frame, point, log_floor)
    else:
        first = np.hstack([frame.of(point), earlier.boundaries])
    low = np.maximum(given[:, :1], first.min(axis=-1, keepdims=True))
    high = np.minimum(given[:, 1:2], first.max(axis=-1, keepdims=True))
    boundaries = np.clip(np.hstack([first, given]), low, high)
    for splits_left in range(MOST_SPLITS if patient else USUAL_SPLITS, -1, -1):
        boundaries = np.sort(boundaries, axis=-1)
        distinct = (boundaries[:, 2:] != boundaries[:, 1:-1]).any(axis=0)
        boundaries = boundaries[:, np.concatenate([[True, True], distinct])]
        start, half = boundaries[:, :-1], np.diff(boundaries) / 2
        t = start[..., None] + half[..., None] * (1 + nodes)
        x = frame.at(t.reshape(len(t), -1))
        log_weight = np.log((frame.scale * half)[..., None] * weights * np.cosh(t)).reshape(x.shape)
        log_density = density(x)[0]
        mass = (log_density + log_weight + log_factor(x)).reshape(t.shape)
        errors = panel_errors(mass, start >= first[:, :1], log_floor)
        urgency, short = errors, log_total(log_density + log_weight) < -WORST_PANEL_ERROR
        if short.any():  # the rest of the mass may be in a narrow mode between two nodes
            urgency = errors + (short & unresolved_modes(log_density.reshape(t.shape)))
        wanted = (urgency > PANEL_ERROR).sum(axis=-1, keepdims=True)
        if not (count := min(wanted.max(), SPLIT_AT_ONCE)) or not splits_left:
            break
        worst = np.argsort(-urgency, axis=-1)[:, :count]
        further = start[rows, worst, None] + half[rows, worst, None] * SPLIT_PLACES
        boundaries = np.hstack([boundaries, further.reshape(len(t), -1)])
    error = np.where(patient | (wanted == 0), errors.sum(axis=-1, keepdims=True), np.inf)
    return Panels(boundaries, x, log_weight, log_density, error)


def crossing(panels: Panels, frame: Frame, mass: Array, side: Array) -> Array:
    """Where the integral from the lower end (``side`` -1) or the upper end (1) reaches a mass."""
    rows, powers = np.arange(len(mass)), np.arange(GAUSS_POINTS + 1)
    values = np.exp(panels.log_density + panels.log_weight)
    values = np.where(side < 0, values, values[:, ::-1]).reshape(len(mass), -1, GAUSS_POINTS)
    boundaries = np.where(side < 0, panels.boundaries, panels.boundaries[:, ::-1])
    tails = np.hstack([0 * mass, values.sum(axis=-1).cumsum(axis=-1)])
    j = (tails[:, 1:-1] < mass).sum(axis=-1)
    # Within that panel, find the root of a polynomial: first on a grid, then by Newton's method.
    excess = values[rows, j] @ gauss_rule()[3]
    excess[:, 0] += tails[rows, j] - mass[:, 0]
    grid, slope = CROSSING_GRID, excess[:, 1:] * powers[1:]
    u = grid[np.abs(excess @ np.vander(grid, len(powers), increasing=True).T).argmin(axis=-1)]
    for _ in range(CROSSING_STEPS):
        terms = u[:, None] ** powers
        u = np.clip(u - np.vecdot(excess, terms) / np.vecdot(slope, terms[:, :-1]), -1, 1)
    start, stop = boundaries[rows, j], boundaries[rows, j + 1]
    return frame.at((start + (stop - start) * (1 + u) / 2)[:, None])
