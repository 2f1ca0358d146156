"""Follow the line of a directional test outwards, to where its integrand ends or dies away."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from symhoa.data.sample import Array


class Nodes(NamedTuple):
    """log h(t), NaN past t_max; the maximiser θ(t), its velocity, and the size of that."""

    log_h: Array
    state: Array
    velocity: Array
    speed: Array


#: Given the numbers of some lines, a value of t on each, and a guess at each θ(t).
Integrand = Callable[[Array, Array, Array], Nodes]

#: A part of the integral that is this much smaller than the tail is left out.
_NEGLIGIBLE = np.log(1e-9)
_CLOSEST = 1e-11


class Extent(NamedTuple):
    """Each line is integrated to ``last``.

    ``end`` is t_max, or a point well beyond ``last`` if the integrand has died away first, and
    ``log_rest`` is the log of the estimated integral between them. ``t`` and ``states`` are the
    points that were solved on the way, for starting values.
    """

    last: Array
    end: Array
    singular: Array
    log_rest: Array
    t: Array
    states: Array


def find_extent(
    integrand: Integrand, d: int, w: Array, at_one: Nodes, t_max: Array | None = None
) -> Extent:
    """March from t = 1. ``t_max`` is an end that is known in closed form, if any.

    Near t_max the speed of θ(t) grows as 1/(t_max - t), so a secant on its reciprocal predicts
    the end, and each step goes most of the way there. A node that fails bounds the end too.
    """
    n = len(w)
    t, level, state, velocity = (
        np.ones(n),
        at_one.log_h.copy(),
        at_one.state.copy(),
        at_one.velocity.copy(),
    )
    stride = 2 / np.maximum(np.sqrt(2 * w), w - d)
    slow, gap = 1 / at_one.speed, 0.25 / at_one.speed
    known = np.full(n, np.inf) if t_max is None else t_max
    wall, share, retried = known.copy(), np.full(n, 0.8), np.zeros(n, dtype=bool)
    log_tail, power, singular = np.full(n, -np.inf), np.zeros(n), np.zeros(n, dtype=bool)
    path, active = [(t.copy(), state.copy())], np.flatnonzero(np.isfinite(level))
    for _ in range(300):
        if not len(i := active):
            break
        to_wall = wall[i] - t[i]
        step = np.minimum(
            np.minimum(stride[i], share[i] * gap[i]),
            to_wall * np.where(wall[i] < known[i], 0.6, 0.97),
        )
        step = np.where(retried[i] & (wall[i] < known[i]), to_wall, step)
        stretch = np.where(step < gap[i], -np.log1p(-step / gap[i]) * gap[i], step)
        stretch = np.where(np.isfinite(stretch) & (share[i] != 0.8), stretch, step)
        nodes = integrand(i, t[i] + step, state[i] + velocity[i] * stretch[:, None])
        good = np.isfinite(nodes.log_h)
        wall[i[~good]], share[i[~good]] = (t[i] + step)[~good], 0.6
        given_up = ~good & retried[i]
        j, step = i[good], step[good]
        new = nodes.log_h[good] + (d - 1) * np.log(t[j] + step)
        log_tail[j] = np.logaddexp(log_tail[j], np.minimum(new, level[j]) + np.log(step))
        predicted = step / (slow[j] * nodes.speed[good] - 1)
        predicted = np.where(predicted > 0, predicted, np.inf)
        agreed = np.abs(predicted / (gap[j] - step) - 1) < 0.5
        t[j] += step
        wall[j] = np.where(retried[j], known[j], wall[j])
        left = np.minimum(predicted, wall[j] - t[j])
        power[j] = np.clip(np.nan_to_num((new - level[j]) / -np.log1p(step / left)), -0.9, None)
        falling = new < level[j]
        level[j], state[j], velocity[j], slow[j] = (
            new,
            nodes.state[good],
            nodes.velocity[good],
            1 / nodes.speed[good],
        )
        gap[j], share[j], stride[j], retried[j] = (
            predicted,
            np.where(agreed, 0.97, 0.7),
            2 * stride[j],
            False,
        )
        path.append((np.where(np.isin(np.arange(n), j), t, np.nan), state.copy()))
        left = np.minimum(gap[i], wall[i] - t[i])
        faded = np.zeros(len(i), dtype=bool)
        faded[good] = falling & (
            new + np.log(np.minimum(left[good], t[j])) < log_tail[j] + _NEGLIGIBLE
        )
        closed = (left < _CLOSEST * t[i]) | (
            level[i] + np.log(left) < log_tail[i] + _NEGLIGIBLE + 2
        )
        # A failure may have come from a poor start, so it is tried once more from close by.
        doubtful = (
            closed & ~faded & ~given_up & (wall[i] < known[i]) & (wall[i] - t[i] < gap[i] / 2)
        )
        retried[i], singular[i] = doubtful, left < t[i] - 1
        active = i[~(faded | closed | given_up) | doubtful]
    t[active] = np.nan
    left = np.minimum(np.minimum(gap, wall - t), t)
    log_rest = np.where(singular, level + np.log(left / (1 + power)), -np.inf)
    ts, states = (np.stack(arrays, axis=1) for arrays in zip(*path))
    return Extent(t, t + left, singular, log_rest, ts, states)
