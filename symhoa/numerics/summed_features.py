"""Tails and moments of a count, with their derivatives taken under the sum.

Every sum runs outwards from the mode or from the argument, in logs, so that a tail is relatively
accurate however small.
"""

import numpy as np

from symhoa.numerics.arrays import Array, Derivatives, unpacked
from symhoa.numerics.edges import power_tail
from symhoa.numerics.expectation import RAMP_COUNTS, count_mode, count_reach, log_ramp
from symhoa.numerics.features import (
    Distribution,
    about_centre,
    defined_where,
    either_tail,
    missing_mass,
)
from symhoa.numerics.panels import GAUSS_POINTS, gauss_rule
from symhoa.numerics.quadrature import Density, mass_jet

#: Up to so many counts are summed one by one. A wider distribution is smooth enough to integrate.
LONGEST_SUM = 5000

#: Beyond this many counts, differences of log-gammas lose their digits. A tail that still matters
#: there is continued as a power law, whose error is about the reciprocal of this.
FARTHEST_COUNT = 1e8

#: The last Legendre coefficients of smooth terms are about the square root of the rule's error.
MOST_ROUGHNESS = 1e-4
#: A wide sum's integral has so many panels that grow geometrically, and as many of even width.
RAMPED_PANELS = 64
#: The power law takes over no nearer than this multiple of the start, which it takes to be 0.
FAR_BEYOND_START = 1e3
#: A bound on the error that the power law leaves in a total.
SUMMED_TOTAL_ERROR = 10 / FARTHEST_COUNT


def ramped_rule(length: Array) -> tuple[Array, Array]:
    """Distances and log-weights for a sum from 0 that hands over to an integral up to a length.

    The panels grow geometrically for the sake of a tail, and are bounded for that of another mode.
    """
    nodes, weights, _, _ = gauss_rule()
    steps = np.linspace(0, 1, RAMPED_PANELS + 1)
    boundaries = np.sort(np.hstack([length**steps, length * steps[1:-1]]))
    half = np.diff(boundaries)[..., None] / 2
    spaced = (boundaries[:, :-1, None] + half * (1 + nodes)).reshape(len(length), -1)
    summed = np.arange(RAMP_COUNTS) + 0 * length
    integrated = log_ramp(spaced) + np.log(half * weights).reshape(spaced.shape)
    return np.hstack([summed, spaced]), np.hstack([log_ramp(RAMP_COUNTS - summed), integrated])


def ramped_total(jets: list[Array], log_weight: Array, order: int) -> Array:
    """The jet of the log of the total of such rules, or NaN if the panels are too coarse."""
    result = mass_jet(np.concatenate(jets, axis=-1), np.tile(log_weight, len(jets)), order)
    share = np.exp([jet[0] + log_weight - result[0, :, None] for jet in jets])
    share = share[..., RAMP_COUNTS : share.shape[-1] // GAUSS_POINTS * GAUSS_POINTS]
    roughness = np.abs(share.reshape(*share.shape[:2], -1, GAUSS_POINTS) @ gauss_rule()[2])
    return np.where(roughness.sum(axis=(0, 2, 3)) > MOST_ROUGHNESS, np.nan, result)


def last_possible(density: Density, start: Array, side: int, length: Array) -> Array:
    """Shorten a sum that runs past the end of the support, as a binomial count's may."""
    near, far = np.zeros_like(length), np.where(np.isfinite(length), length, 0.0)
    ends = (far > LONGEST_SUM) & np.isinf(density(start + side * far)[0])
    while (ends & (far - near > 1)).any():
        middle = np.floor((near + far) / 2)
        possible = np.isfinite(density(start + side * middle)[0])
        near, far = np.where(possible, middle, near), np.where(possible, far, middle)
    return np.where(ends, near, length)


def outward_sum(
    density: Density, start: Array, side: int, most: Array, order: int, power: int = 0
) -> Array:
    """The jet of log Σ f(start + side d) d^power, for d from 0 to at ``most``."""
    length = np.minimum(most, count_reach(density, np.maximum(start, density.lowest), side, power))
    length = np.where(start < density.lowest, -1, last_possible(density, start, side, length))
    farthest = FARTHEST_COUNT + FAR_BEYOND_START * np.abs(start)
    endless = (length > farthest)[:, 0] & (most == np.inf)[:, 0]
    wide = (length[:, 0] > LONGEST_SUM) & ~endless

    def terms(rows: Array, distance: Array) -> Array:
        jet = density.take(rows)(start[rows] + side * distance, order)
        jet[0] += power * np.log(distance) if power else 0
        return jet

    rows = ~(wide | endless)
    distance = np.arange(np.nanmax(length[rows], initial=0) + 1) + 0 * length[rows]
    short = mass_jet(terms(rows, distance), np.log(distance <= length[rows]), order)
    result = np.empty((len(short), len(start)))
    result[:, rows] = short
    if wide.any():  # the far end may be abrupt too, so half the rule starts from there
        distance, log_weight = ramped_rule(length[wide] / 2)
        halves = [terms(wide, d) for d in (distance, length[wide] - distance)]
        result[:, wide] = ramped_total(halves, log_weight, order)
    if endless.any():  # the power law is in the count itself
        distance, log_weight = ramped_rule(last := farthest[endless])
        count = last + side * start[endless]
        jet = terms(endless, np.hstack([distance, last, last + count]))
        jet[..., -2] = power_tail(jet[..., -2], jet[..., -1], -1)
        log_weight = np.hstack([log_weight, np.log(count)])
        result[:, endless] = ramped_total([jet[..., :-1]], log_weight, order)
    result[1:, result[0] == -np.inf] = 0.0
    return result


def mode_and_missing_mass(density: Density) -> tuple[Array, Array]:
    """A count near the mode, and the probability that the counts leave out."""
    mode = count_mode(density, np.zeros_like(density.eta[0]))
    unlimited = np.full_like(mode, np.inf)
    below = outward_sum(density, mode - 1, -1, unlimited, 0)[0]
    above = outward_sum(density, mode, 1, unlimited, 0)[0]
    return mode, missing_mass(np.logaddexp(below, above), SUMMED_TOTAL_ERROR)


def log_tail_by_sum(density: Density, t: Array, side: int) -> Derivatives:
    """The log of the probability up to t (``side`` -1) or above it (1), in (θ, t)."""
    mode, missing = mode_and_missing_mass(density)
    t, unlimited = np.floor(t), np.full_like(t, np.inf)
    # The tail that leads away from the mode is summed, unless it has mass at infinity.
    upper = (t >= mode)[:, 0] & (missing == 0)
    jet = outward_sum(density, np.minimum(t, mode), -1, unlimited, 2)
    if (rows := (t > mode)[:, 0] & ~upper).any():
        onward = outward_sum(density.take(rows), mode[rows] + 1, 1, (t - mode)[rows] - 1, 2)
        jet[:, rows] = mass_jet(np.stack([jet[:, rows], onward], axis=-1), np.zeros(2), 2)
    if upper.any():
        jet[:, upper] = outward_sum(density.take(upper), t[upper] + 1, 1, unlimited[upper], 2)
    jet[:, np.isnan(missing + t[:, 0])] = np.nan
    value, gradient, hessian = either_tail(unpacked(jet), upper == (side > 0))
    return value, np.pad(gradient, [(0, 0), (0, 1)]), np.pad(hessian, [(0, 0), (0, 1), (0, 1)])


def log_cdf_by_sum(law: Distribution, density: Density, t: Array) -> Derivatives:
    """log P(Y ≤ t)."""
    return log_tail_by_sum(density, t, -1)


def log_survivor_by_sum(law: Distribution, density: Density, t: Array) -> Derivatives:
    """log P(Y > t), which includes any mass at infinity."""
    return log_tail_by_sum(density, t, 1)


def moment_by_sum(density: Density, power: int) -> Derivatives:
    """The mean (``power`` 1) or the variance (2), from moments about the mode."""
    mode, missing = mode_and_missing_mass(density)
    unlimited = np.full_like(mode, np.inf)

    def halves(power: int) -> list[Array]:
        return [outward_sum(density, mode, side, unlimited, 2, power) for side in (-1, 1)]

    below, above = map(unpacked, halves(1))
    square = None
    if power == 2:
        square = unpacked(mass_jet(np.stack(halves(2), axis=-1), np.zeros(2), 2))
    return defined_where(missing == 0, about_centre(below, above, square, mode[:, 0]))


def mean_by_sum(law: Distribution, density: Density) -> Derivatives:
    """E(Y), or NaN if the tail is too heavy or there is mass at infinity."""
    return moment_by_sum(density, 1)


def variance_by_sum(law: Distribution, density: Density) -> Derivatives:
    """var(Y), or NaN if the tail is too heavy or there is mass at infinity."""
    return moment_by_sum(density, 2)
