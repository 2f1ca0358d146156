"""Follow the line of a directional test outwards, to where its integrand ends or dies away.

The position on the line is τ = t - 1, because a strong effect puts t_max within rounding of 1.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from symhoa.data.samples import Array


class Nodes(NamedTuple):
    """log h; the maximiser θ(t), its velocity, and the size of that.

    log h is NaN where no maximiser is found, and -inf where j_λλ is not positive definite.
    """

    log_h: Array
    state: Array
    velocity: Array
    speed: Array


#: Given the numbers of some lines, a value of τ on each, and a guess at each θ(t).
Integrand = Callable[[Array, Array, Array], Nodes]

#: A part of the integral that is this much smaller than the tail is left out.
_NEGLIGIBLE = np.log(1e-9)
#: How close to come to a singular end, as a share of the way there, if its place is well
#: predicted and if not. A power law gives the rest of the integral.
_CLOSE, _CLOSEST = 1e-5, 1e-8
#: Enough steps to double out along any line, and to close in on its end.
_STEPS = 300
#: The end is well predicted if two predictions in a row agree to the first share, and roughly if
#: to the second. The rest of the integral is never trusted to more than the third.
_WELL, _ROUGHLY, _LEAST_DOUBT = 1e-2, 0.5, 1e-4
#: The share of the way that one step goes: to an end that is at least roughly predicted, to one
#: that is not, and to a node that failed.
_BOLD, _CAUTIOUS, _AFTER_FAILURE = 0.97, 0.7, 0.6
#: The first step moves θ(t) no more than this, in e-folds or standard errors.
_FIRST_MOVE = 0.25
#: Past the end, rounding can pass for a maximum, but one that moves this many times faster.
_ABSURD = 1e5
#: The integrand ends as a power of the gap. That is kept above -1, so that it has an integral.
_LEAST_POWER = -0.9
#: A gap this small ends the march even where τ is still 0.
_NO_GAP = 1e-100


class Extent(NamedTuple):
    """Each line is integrated to ``last``, which is NaN if the march failed.

    ``end`` is where a ``singular`` line ends, or else a point well beyond ``last``. ``log_rest``
    is the log of the estimated integral between them, and ``doubt`` its relative error.
    ``taus`` and ``states`` are the points that were solved on the way, for starting values.
    """

    last: Array
    end: Array
    singular: Array
    log_rest: Array
    doubt: Array
    taus: Array
    states: Array


def find_extent(integrand: Integrand, d: int, w: Array, at_one: Nodes, end: Array | None) -> Extent:
    """March outwards from t = 1. ``end`` is τ at t_max, if that has a closed form."""
    march = _March(integrand, d, w, at_one, np.full(len(w), np.inf) if end is None else end)
    active = np.flatnonzero(np.isfinite(at_one.log_h))
    path = [(march.tau.copy(), march.state.copy())]
    for _ in range(_STEPS):
        if not len(active):
            break
        active = march.advance(active)
        path.append((march.tau.copy(), march.state.copy()))
    last = np.where(march.tau > 0, march.tau, np.nan)
    last[active] = np.nan
    left = march.left(slice(None))
    singular, left = left < last, np.minimum(left, 1 + last)
    log_rest = np.where(singular, march.level + np.log(left / (1 + march.power)), -np.inf)
    taus, states = (np.stack(arrays, axis=1) for arrays in zip(*path))
    return Extent(
        last, last + left, singular, log_rest, march.doubt / 2 + _LEAST_DOUBT, taus, states
    )


class _March:
    """Steps double, but go only most of the way to the end.

    Near t_max the speed of θ(t) grows as 1/(t_max - t), so a secant on its reciprocal predicts
    the ``gap`` that is left. A node that fails is a ``wall``.
    """

    def __init__(self, integrand: Integrand, d: int, w: Array, at_one: Nodes, end: Array) -> None:
        self.integrand, self.d, self.end, n = integrand, d, end, len(w)
        self.level, self.state, self.velocity, self.speed = (a.copy() for a in at_one)
        self.tau, self.power, self.log_tail = np.zeros(n), np.zeros(n), np.full(n, -np.inf)
        # The integrand falls by about e over this length, whether w is small or large.
        self.stride = 2 / np.maximum(np.sqrt(2 * w), w - d)
        self.gap, self.wall, self.share = (
            _FIRST_MOVE / self.speed,
            end.copy(),
            np.full(n, _CAUTIOUS),
        )
        #: How much the last prediction of the gap differed from the one before.
        self.doubt = np.ones(n)
        self.retrying = np.zeros(n, dtype=bool)

    def left(self, i: Array | slice) -> Array:
        """The distance to the predicted end, or to the wall if that is nearer."""
        return np.minimum(self.gap[i], self.wall[i] - self.tau[i])

    def advance(self, i: Array) -> Array:
        """Try one node on each of these lines, and return those that must go on."""
        tau, gap, failed_before = self.tau[i], self.gap[i], self.wall[i] < self.end[i]
        to_wall = (self.wall[i] - tau) * np.where(failed_before, _AFTER_FAILURE, _BOLD)
        step = np.minimum(np.minimum(self.stride[i], self.share[i] * gap), to_wall)
        step = np.where(self.retrying[i], self.wall[i] - tau, step)
        # On a log scale θ(t) runs away as the log of the gap.
        stretch = np.where(
            (tau > 0) & (step < gap) & (gap < np.inf), -np.log1p(-step / gap) * gap, step
        )
        nodes = self.integrand(i, tau + step, self.state[i] + self.velocity[i] * stretch[:, None])
        # Past the end, rounding can pass for a maximum, but one that moves absurdly fast.
        good = np.isfinite(nodes.log_h) & ~(nodes.speed > _ABSURD * (self.speed[i] + 1))
        # Close to an end that is well predicted, a failure is rounding and not a wall.
        noisy = np.isnan(nodes.log_h) & (self.doubt[i] < _WELL) & (gap < _WELL * tau)
        blocked, hit = noisy | (~good & self.retrying[i]), ~good & ~noisy
        self.wall[i[hit]], self.share[i[hit]], self.doubt[i[hit]] = (
            (tau + step)[hit],
            _AFTER_FAILURE,
            1,
        )
        before = self.level[i]
        self.accept(i[good], step[good], Nodes(*(array[good] for array in nodes)))
        left, tau = self.left(i), self.tau[i]
        # The length of line over which the integrand, at this height, would add nothing.
        harmless = np.exp(self.log_tail[i] + _NEGLIGIBLE - self.level[i])
        faded = (np.minimum(left, 1 + tau) < harmless) & (self.level[i] < before)
        closed = left < np.where(self.doubt[i] < _WELL, _CLOSE, _CLOSEST) * tau + _NO_GAP
        # A failure may have come from a poor start, so it is tried once more from close by.
        walled = (self.wall[i] < self.end[i]) & (left < self.gap[i] / 2)
        matters = np.minimum(self.gap[i], 1 + tau) > harmless
        self.retrying[i] = (faded | closed) & walled & matters & ~blocked
        return i[~(faded | closed | blocked) | self.retrying[i]]

    def accept(self, i: Array, step: Array, nodes: Nodes) -> None:
        """Move to nodes that were solved, and predict the end afresh."""
        self.tau[i] += step
        level = nodes.log_h + (self.d - 1) * np.log1p(self.tau[i])
        self.log_tail[i] = np.logaddexp(
            self.log_tail[i], np.minimum(level, self.level[i]) + np.log(step)
        )
        predicted = step / (nodes.speed / self.speed[i] - 1)
        predicted = np.where(predicted > 0, predicted, np.inf)
        self.doubt[i] = np.fmin(np.abs(predicted / (self.gap[i] - step) - 1), 1)
        self.gap[i], self.share[i] = predicted, np.where(self.doubt[i] < _ROUGHLY, _BOLD, _CAUTIOUS)
        self.doubt[i] = np.where(self.wall[i] < self.tau[i] + predicted, 1, self.doubt[i])
        self.wall[i] = np.where(self.retrying[i], self.end[i], self.wall[i])
        power = (self.level[i] - level) / np.log1p(step / self.left(i))
        self.power[i], self.stride[i] = np.fmax(power, _LEAST_POWER), 2 * self.stride[i]
        self.level[i], self.state[i], self.velocity[i], self.speed[i] = level, *nodes[1:]
