"""The mean and variance of a continuous response, from its density alone.

They come from moments about the median. A tail that still matters very far out is continued as a
power law, so a moment grows smoothly to infinity as it ceases to exist, and is NaN beyond.
"""

import numpy as np

from symhoa.numerics.arrays import Array, Derivatives, unpacked
from symhoa.numerics.edges import in_parameters, power_tail
from symhoa.numerics.features import Distribution, about_centre, defined_where
from symhoa.numerics.integrated_features import locate, log_integral, rule_about
from symhoa.numerics.links import link, link_slopes, unlink
from symhoa.numerics.panels import WORST_PANEL_ERROR
from symhoa.numerics.quadrature import Density, mass_jet

#: Integrals stop this many scales from the median, where a tenth power is still a float.
REMOTE = 1e30

#: The rounding error in a second difference of log-densities there.
REMOTE_ROUNDING = 1e-11


def remote_tail(law: Distribution, density: Density, y: Array, gap: Array, power: int) -> Array:
    """The jet of log ∫ |y - c|^power f beyond the first of three points y, as a power law.

    The distances ``gap`` from c double. NaN if that integral diverges, or the tail is bent.
    """
    jet = in_parameters(density(link(y, *law.domain), 2))
    jet[0] += power * np.log(gap) + np.log(link_slopes(y, *law.domain)[0])
    tail = power_tail(jet[..., 0], jet[..., 1], -1)
    tail[0] += np.log(gap[:, 0])
    first, second = np.diff(jet[0]).T
    bend = (np.abs(second - first) - REMOTE_ROUNDING) / (first + np.log(2)) ** 2
    matters = tail[0] - power * np.log(gap[:, 0] / REMOTE) > np.log(WORST_PANEL_ERROR)
    return np.where(matters & (bend > WORST_PANEL_ERROR), np.nan, tail)


def moment_by_integral(law: Distribution, density: Density, power: int) -> Derivatives:
    """The mean (``power`` 1) or the variance (2)."""
    where = locate(law, density)
    frame = where.frame
    median, high = (unlink(x, *law.domain)[0] for x in (frame.centre, frame.centre + frame.scale))
    gaps = (high - median) * REMOTE * [1, 2, 4]
    remote = {side: median + side * gaps for side in (-1, 1) if np.isinf(law.domain[side > 0])}
    limits = {side: link(y[:, :1], *law.domain) for side, y in remote.items()}
    where = where._replace(
        low=np.maximum(where.low, limits.get(-1, -np.inf)),
        high=np.minimum(where.high, limits.get(1, np.inf)),
    )

    def log_factor(x: Array) -> Array:
        return power * np.log1p(np.abs(unlink(x, *law.domain)[0] - median) / (high - median))

    rule = rule_about(where, frame.centre, None, log_factor)
    # About the lower end, a point mass there adds nothing.
    centre = np.full_like(median, law.domain[0]) if law.rest < 0 else median
    y, slope, bend = unlink(rule.nodes, *law.domain)
    gap = y - centre
    log_gap = np.log(np.abs(gap)), slope / gap, bend / gap - (slope / gap) ** 2

    def log_moment(k: int, *sides: int) -> Derivatives:
        factor = k * log_gap[0], k * log_gap[1], k * log_gap[2]
        jets = [log_integral(density, rule, np.isin(np.sign(gap), sides), factor)]
        for side in remote.keys() & sides:
            reached = rule.panels.boundaries[:, -(side > 0)] == frame.of(limits[side])[:, 0]
            if reached.any():
                tail = remote_tail(law, density, remote[side], gaps, k)
                jets.append(np.where(reached, tail, -np.inf))
        total = mass_jet(np.stack(jets, axis=-1), np.zeros(len(jets)), 2)
        total[1:, total[0] == -np.inf] = 0.0
        return unpacked(total)

    square = log_moment(2, -1, 1) if power == 2 else None
    moment = about_centre(log_moment(1, -1), log_moment(1, 1), square, centre[:, 0])
    complete = rule.missing >= 0 if law.rest < 0 else rule.missing == 0
    return defined_where(complete[:, 0] & np.isfinite(moment[0]), moment)


def mean_by_integral(law: Distribution, density: Density) -> Derivatives:
    """E(Y), or NaN if a tail is too heavy or there is mass at infinity."""
    return moment_by_integral(law, density, 1)


def variance_by_integral(law: Distribution, density: Density) -> Derivatives:
    """var(Y), or NaN if a tail is too heavy or there is mass at infinity."""
    return moment_by_integral(law, density, 2)
