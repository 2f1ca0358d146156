"""The tests on which a diagnosis rests. Each takes a batch, and none depends on the units.

An argument ``asked`` marks the elements that need an answer.
"""

import numpy as np

from symhoa.data.samples import Array
from symhoa.likelihood.interface import Likelihood
from symhoa.linalg.small_matrices import unit_scale
from symhoa.solve.contest import DIVERGING_SLOPE, FAR
from symhoa.solve.rounding import least_eigenvalue
from symhoa.solve.solution import Solution
from symhoa.solve.starts import diverse_starts, is_curve, values_at
from symhoa.solve.tolerances import NOISY, SINGULAR

#: A claim about every parameter value is checked at this many unlike points.
_WITNESSES = 8
#: Starts such as 0 and 1 can be degenerate by accident, so they are moved by this share.
_ASIDE = 0.1
#: A coefficient takes part in a direction if it has this share of its parameter's largest move.
_INVOLVED = 0.03
#: In a null vector of unit length, smaller entries than this are rounding error.
_NULL_ENTRY = 1e-3
#: On a log scale, a Newton step this long that gains nothing is a step towards an edge.
_LONG_STEP = 0.1
#: A coordinate has left its start if it has come this far on a log scale, or on the whole line
#: this many of the start's standard errors.
_LEFT_LINKED, _LEFT_PLAIN = 2.0, 10.0
#: It is still advancing if its step is this share of the way that it has come.
_ADVANCING = 1e-4
#: Into a normal tail it needs only a few standard errors, but its step stays this large a share.
_BRISK = 3e-3
#: It has lost its effect if the information about its logarithm is below this.
_FADED = 1e-7
#: It is then probed a short and a long way off, on a log scale.
_SHORT_WAY, _LONG_WAY = 5.0, 15.0
#: On the whole line it is probed at these multiples of itself, in the same order.
_FACTORS = np.array([3.0, 0.5, 1e3, 0.0])
#: A row whose log-probability is above minus this is predicted exactly.
_CERTAIN = 1e-7
#: The likelihood is at a wall if it is undefined this many units away.
_WALL = 1e-4
#: It has a pole there if it falls by this much as far back. Otherwise it falls by about _WALL.
_SOARING = 1.0
#: Walls are sought along at most this many axes, and along all at once.
_MOST_AXES = 50


def units(likelihood: Likelihood, guess: Array, sets: Array) -> Array:
    """A unit for each coordinate: 1 on a log scale, or else its standard error at the guess."""
    coordinates = likelihood.coordinates
    if coordinates.linked.all():
        return np.ones(guess.shape)
    errors = np.abs(coordinates.layout.diagonal(likelihood(guess, sets)[2])) ** -0.5
    return np.where(coordinates.linked, 1.0, np.where(errors < np.inf, errors, np.abs(guess)))


def runaway(
    likelihood: Likelihood, end: Solution, travel: Array, units: Array, sets: Array
) -> Array:
    """The direction in which each search that has levelled off is leaving, or 0 if it is not."""
    linked = likelihood.coordinates.linked
    step = np.where(end.converged[:, None], 0, end.step)
    left = np.abs(travel) > np.where(linked, _LEFT_LINKED, _LEFT_PLAIN * units)
    # Far along a ridge the step is short and noisy, but its coordinates still move in proportion.
    pace = step / travel
    far = linked & (np.abs(travel) > FAR) & (pace > 0)
    on_ridge = np.where(far, _INVOLVED * pace, np.inf).min(axis=1, keepdims=True)
    advancing = left & (pace > np.minimum(_ADVANCING, on_ridge))
    advancing |= ~linked & (np.abs(travel) > units) & (pace > _BRISK)

    # A long step that gains nothing gives the direction exactly. The way come gives it roughly.
    size = np.abs(step * linked)
    longest = size.max(axis=1, keepdims=True)
    turned = (left & (pace < 0) & (size > _LONG_STEP)).any(axis=1, keepdims=True)
    exact = end.definite[:, None] & (longest > _LONG_STEP) & ~turned
    stepping = (advancing & ~linked) | (size > _ADVANCING * longest)
    direction = np.where(exact, step * stepping, travel * advancing)

    # The step of a parameter that has lost its effect may be only rounding error.
    information = np.abs(likelihood.coordinates.layout.diagonal(end.information))
    faded = information * np.where(linked, 1, end.u**2) < _FADED
    weight = np.where(exact, _LONG_STEP, np.fmax(np.abs(travel), units))
    # A curve's first guess may be anywhere, so there the way come is no guide.
    grouped = likelihood.coordinates.layout.grouped
    if is_curve(likelihood) and not (likelihood.has_moving_support or grouped):
        heading = _level_axes(likelihood, end, travel, faded, sets)
        probed = heading.any(axis=1, keepdims=True)
        direction = np.where(faded & probed, weight * heading, direction)
        if len(j := np.flatnonzero(~(exact | probed))):
            ridge = np.nan_to_num(_level_ridge(likelihood, end[j], travel[j], sets[j]))
            # Coefficients on the whole line can grow in proportion, as in separation.
            ray = end.u[j] * (faded[j] & ~linked)
            points = end.u[j, None] + (_FACTORS[:, None] - 1) * ray[:, None]
            ridge += ray * (_level_side(likelihood, points, end.value[j], sets[j]) == 1)[:, None]
            direction[j] = np.where(ridge.any(axis=1, keepdims=True), ridge, direction[j])
    else:
        stopped = faded & left & (direction == 0)
        direction = np.where(stopped, weight * np.sign(travel), direction)
    return np.where(np.isfinite(direction), direction, 0)


def _level_side(likelihood: Likelihood, points: Array, value: Array, sets: Array) -> Array:
    """1 or −1 if ℓ is level a short way along that side, and has fallen far down the other.

    ``points`` are a short way up and down, and a long way up and down. The answer is 0 if neither
    side is so, and NaN if both are.
    """
    level = values_at(likelihood, points, sets) > value[:, None] - NOISY
    up, down = level[:, 0] & ~level[:, 3], level[:, 1] & ~level[:, 2]
    return np.where(up & down, np.nan, 1.0 * up - down)


def _probes(travel: Array) -> Array:
    """Distances on a log scale for `_level_side`. The long ones lead back past the first guess."""
    return np.c_[0 * travel + _SHORT_WAY, np.abs(travel) + _LONG_WAY].repeat(2, 1) * [1, -1, 1, -1]


def _level_axes(
    likelihood: Likelihood, end: Solution, travel: Array, faded: Array, sets: Array
) -> Array:
    """For each faded coordinate, the side on which the likelihood stays level, or 0."""
    heading, (j, c) = np.zeros(travel.shape), faded.nonzero()
    if len(j):
        u, points = end.u[j, c, None], end.u[j, None].repeat(4, axis=1)
        scaled = u * np.where(u > 0, _FACTORS, _FACTORS[[1, 0, 3, 2]])
        linked = likelihood.coordinates.linked[c, None]
        points[np.arange(len(j)), :, c] = np.where(linked, u + _probes(travel[j, c]), scaled)
        side = _level_side(likelihood, points, end.value[j], sets[j])
        heading[j, c] = np.where(np.isnan(side), np.sign(travel[j, c]), side)
    return heading


def _level_ridge(likelihood: Likelihood, end: Solution, travel: Array, sets: Array) -> Array:
    """The softest direction in the log scales, if the likelihood stays level along it one way."""
    coordinates = likelihood.coordinates
    information = coordinates.layout.dense(end.information)
    axis = least_eigenvalue(information)[1] * unit_scale(information) * coordinates.linked
    axis /= np.abs(axis).max(axis=1, keepdims=True)
    moves = _probes(np.abs(travel * axis).max(axis=1))[..., None] * axis[:, None]
    side = _level_side(likelihood, end.u[:, None] + moves, end.value, sets)
    return axis * np.where(np.isnan(side), np.sign(np.vecdot(axis, travel)), side)[:, None]


def coefficient_signs(likelihood: Likelihood, direction: Array) -> Array:
    """Which way each coefficient moves along directions in the coordinates: −1, 0 or 1."""
    coordinates, signs = likelihood.coordinates, np.zeros(direction.shape, np.int8)
    largest = np.abs(direction * coordinates.linked).max(axis=1, keepdims=True, initial=0)
    direction = direction * (~coordinates.linked | (np.abs(direction) > _NULL_ENTRY * largest))
    for one, span in zip(coordinates.predictors, coordinates.spans):
        matrix = one.to_coefficients
        moves = (matrix @ direction[:, span].T).T / np.sqrt((matrix * matrix).sum(axis=1))
        involved = np.abs(moves) > _INVOLVED * np.abs(moves).max(axis=1, keepdims=True, initial=0)
        signs[:, span] = np.where(involved, np.sign(moves), 0)
    return signs


def certain_rows(likelihood: Likelihood, u: Array, sets: Array, asked: Array) -> Array:
    """Whether a formula predicts some counts, or some censored rows, with certainty."""
    found = np.zeros(len(u), dtype=bool)
    chances = likelihood.model.discrete or likelihood.sample.censoring is not None
    if chances and not likelihood.coordinates.uniform and asked.any():
        rows = likelihood.row_values(u[asked], sets[asked])
        if rows is not None:
            weights = likelihood.sample.take(sets[asked]).weights
            used = True if weights is None else weights > 0
            found[asked] = ((np.abs(rows) < _CERTAIN) & used).any(axis=1)
    return found


def vanished_scale(likelihood: Likelihood, end: Solution, sets: Array, asked: Array) -> Array:
    """The direction of a scale along which ℓ has risen in a straight line, or 0.

    It is asked where rounding error has swamped the likelihood, as it does at an exact fit.
    """
    direction, j = np.zeros(end.u.shape), np.flatnonzero(asked)
    axes = np.eye(end.u.shape[1])[likelihood.coordinates.bare_linked] if len(j) else []
    for axis in [*axes, *np.negative(axes)]:
        points = end.u[j, None] - FAR * np.arange(4)[:, None] * axis
        first, second, third = -np.diff(values_at(likelihood, points, sets[j])).T
        straight = np.abs(second - third) < _INVOLVED * third
        direction[j[straight & (first > 0) & (third > DIVERGING_SLOPE * FAR)]] += axis
    return direction


def walls(
    likelihood: Likelihood, end: Solution, units: Array, sets: Array, asked: Array
) -> tuple[Array, Array]:
    """Whether ℓ rises towards a point close by where it is undefined, and whether it soars."""
    (wall, pole), size = np.zeros((2, len(sets)), dtype=bool), units.shape[1]
    if asked.any():
        axes = np.vstack([np.ones(size), np.eye(min(size, _MOST_AXES), size)])
        moves = _WALL * np.r_[-axes[:1], axes] * (np.sign(end.score) * units)[asked, None]
        values = values_at(likelihood, end.u[asked, None] + moves, sets[asked])
        wall[asked] = np.isinf(values[:, 1:]).any(axis=1)
        pole[asked] = np.isfinite(values[:, 0]) & (values[:, 0] < end.value[asked] - _SOARING)
    return wall, wall & pole


def undefined_rows(likelihood: Likelihood, guess: Array, sets: Array, asked: Array) -> Array:
    """The first row that is undefined at every point tried while others are not, or −1."""
    found, sets = np.full(len(sets), -1), sets[asked]
    points = np.concatenate(
        [guess[asked, None], diverse_starts(likelihood, sets, _WITNESSES, False)], 1
    )
    u = np.nan_to_num(points, posinf=0, neginf=0).reshape(-1, guess.shape[1])
    u[u == 0] = _ASIDE  # a coefficient of 0 hides an undefined term
    rows = likelihood.row_values(u, sets.repeat(points.shape[1]))
    if rows is not None:
        bad = ~np.isfinite(rows).reshape(*points.shape[:2], -1).any(axis=1)
        named = bad.any(axis=1) & ((bad.shape[1] == 1) | ~bad.all(axis=1))
        found[asked] = np.where(named, bad.argmax(axis=1), -1)
    return found


def unidentified(likelihood: Likelihood, guess: Array, sets: Array, asked: Array) -> Array:
    """The signs of the coefficients along which no row's density changes, at any point tried."""
    direction, j = np.zeros(guess.shape), np.flatnonzero(asked)
    if len(j) and not likelihood.coordinates.layout.grouped:
        direction[j] = _null_direction(likelihood, guess[j], sets[j])
    if len(j := np.flatnonzero(direction.any(axis=1))):
        for points in diverse_starts(likelihood, sets[j], _WITNESSES).swapaxes(0, 1):
            points = np.where(np.isfinite(points), points, guess[j])
            direction[j] *= _null_direction(likelihood, points, sets[j]).any(axis=1, keepdims=True)
    return coefficient_signs(likelihood, direction)


def _null_direction(likelihood: Likelihood, u: Array, sets: Array) -> Array:
    """A direction in which the likelihood is insensitive beside each point, or else 0."""
    coordinates = likelihood.coordinates
    errors = np.abs(coordinates.layout.diagonal(likelihood(u, sets)[2])) ** -0.5
    reach = np.fmin(errors, np.where(coordinates.linked, 1, 1 + np.abs(u)))
    aside = u + _ASIDE * reach * np.cos(np.arange(coordinates.size))
    aside = np.where(np.isfinite(likelihood.value(aside, sets))[:, None], aside, u)
    if not (parts := likelihood.sensitivities(aside, sets)):
        return np.zeros(u.shape)
    total = np.zeros((len(u), coordinates.size, coordinates.size))
    for part in parts:  # each has units of its own, so each is scaled by its largest entry
        largest = (coordinates.layout.diagonal(part) * reach**2).max(axis=1, keepdims=True)
        total += coordinates.layout.dense(part / np.fmax(largest, np.finfo(float).tiny))
    least, vector = least_eigenvalue(total)
    null = (least < SINGULAR)[:, None] & (np.abs(vector) > _NULL_ENTRY)
    return np.where(null, vector * unit_scale(total), 0)
