"""Tests of a vector hypothesis: the likelihood ratio, Skovgaard's w* and the directional test."""

from typing import NamedTuple

import numpy as np

from symhoa.data.samples import Array
from symhoa.inference.directional.integral import Directional, directional_pvalue
from symhoa.inference.directional.integrand import TiltedLines
from symhoa.solve.estimate import Estimate
from symhoa.solve.null import Null

#: Below this w, or below this multiple of the rounding error in ℓ, the estimate satisfies the
#: hypothesis, and there is no direction.
_NO_DEPARTURE, _NOISES = 1e-10, 1e3


class Joint(NamedTuple):
    """For each data set. ``w_star`` is NaN where its formula does not hold.

    A line is ``broken`` if θ̃ is not a maximum at t = 0, so that no θ(t) joins it to θ̂.
    """

    df: int
    w: Array
    w_star: Array
    directional: Directional
    broken: Array


def departing(w: Array) -> Array:
    """Where the estimate differs from the hypothesis."""
    return w > _NO_DEPARTURE


def joint_test(estimate: Estimate, null: Null) -> Joint:
    """The three tests. Only w is given unless both maxima are regular and ℓ can be tilted."""
    usable = estimate.measurable & null.at.attained
    w = np.where(usable, np.maximum(2 * (estimate.best.value - null.at.value), 0), np.nan)
    w[w < _NOISES * estimate.noise] = 0
    regular = estimate.regular & null.at.converged & estimate.likelihood.can_tilt
    if not len(sets := np.flatnonzero(departing(w) & regular)):
        nothing = np.empty(0)
        found = Directional(nothing, nothing, nothing, (nothing, nothing))
        return scattered(null.df, w, sets, nothing, found)
    lines, linked = TiltedLines(estimate, null, sets), estimate.likelihood.coordinates.linked
    at_one, broken = (
        lines(lines.every, np.zeros(len(sets)), estimate.best.u[sets]),
        lines.is_broken(),
    )
    at_one.log_h[broken] = np.nan
    found = directional_pvalue(lines, null.df, w[sets], lines.u_null, at_one, linked)
    joint = scattered(null.df, w, sets, lines.w_star(w[sets]), found)
    joint.broken[sets] = broken
    return joint


def scattered(d: int, w: Array, sets: Array, w_star: Array, found: Directional) -> Joint:
    """Spread the results for some data sets over all; where w is 0, every p-value is 1."""

    def spread(part: Array, with_no_departure: float) -> Array:
        whole = np.where(w <= _NO_DEPARTURE, with_no_departure, np.nan)
        whole[sets] = part
        return whole

    log_p, error, t_max = (
        spread(found.log_p, 0),
        spread(found.error, 0),
        spread(found.t_max, np.inf),
    )
    directional = Directional(log_p, error, t_max, found.curve)
    return Joint(d, w, spread(w_star, 0), directional, np.zeros(len(w), bool))
