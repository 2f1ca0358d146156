"""The tests on which a diagnosis rests. Each takes a batch, and none depends on the units.

An argument ``asked`` marks the elements that need an answer.
"""

import numpy as np

from symhoa.data.samples import Array
from symhoa.likelihood.base import Likelihood
from symhoa.linalg.small_matrices import unit_scale
from symhoa.solve.contest import FAR
from symhoa.solve.rounding import least_eigenvalue
from symhoa.solve.solution import Solution
from symhoa.solve.starts import diverse_starts, values_at
from symhoa.solve.tolerances import SAME_HEIGHT, SINGULAR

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
#: It has lost its effect if its information, in those units, is below this.
_FADED = 1e-7
#: A row whose log-probability is above minus this is predicted exactly.
_CERTAIN = 1e-7
#: The likelihood is at a wall if it is undefined this many units away.
_WALL = 1e-4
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
    step, far = np.where(end.converged[:, None], 0, end.step), linked & (np.abs(travel) > FAR)
    left = np.abs(travel) > np.where(linked, _LEFT_LINKED, _LEFT_PLAIN * units)
    # Far along a ridge the step is short and noisy, but its coordinates still move in proportion.
    pace = step / travel
    on_ridge = np.where(far & (pace > 0), _INVOLVED * pace, np.inf).min(axis=1, keepdims=True)
    advancing = left & (pace > np.minimum(_ADVANCING, on_ridge))
    faded = left & _has_faded(likelihood, end, travel * left, units, sets)

    # A long step that gains nothing gives the direction exactly. The way come gives it roughly.
    size = np.abs(step * linked)
    turned = (left & (pace < 0) & (size > _LONG_STEP)).any(axis=1)
    exact = (end.definite & (size.max(axis=1) > _LONG_STEP) & ~turned)[:, None]
    stepping = advancing | (size > _ADVANCING * size.max(axis=1, keepdims=True))
    by_step = np.where(stepping, step, np.sign(travel) * faded)
    direction = np.where(exact, by_step, travel * (advancing | faded | far))
    return np.where(np.isfinite(direction), direction, 0)


def _has_faded(
    likelihood: Likelihood, end: Solution, travel: Array, units: Array, sets: Array
) -> Array:
    """The coordinates that no longer have any effect."""
    linked, layout = likelihood.coordinates.linked, likelihood.coordinates.layout
    faded = np.abs(layout.diagonal(end.information)) * units**2 < _FADED
    if len(j := np.flatnonzero((faded & ~linked).any(axis=1))):
        # On the whole line the unit is only a guess, so check that ℓ stays level further out.
        further = likelihood.value(end.u[j] + travel[j] * (faded[j] & ~linked), sets[j])
        faded[j] &= linked | (further > end.value[j] - SAME_HEIGHT)[:, None]
    return faded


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


def hemmed_in(
    likelihood: Likelihood, end: Solution, units: Array, sets: Array, asked: Array
) -> Array:
    """Whether ℓ rises towards a point that is very close, and at which it is undefined."""
    found, size = np.zeros(len(sets), dtype=bool), units.shape[1]
    if asked.any():
        axes = np.vstack([np.ones(size), np.eye(min(size, _MOST_AXES), size)])
        points = end.u[asked, None] + _WALL * axes * (np.sign(end.score) * units)[asked, None]
        found[asked] = np.isinf(values_at(likelihood, points, sets[asked])).any(axis=1)
    return found


def undefined_rows(likelihood: Likelihood, guess: Array, sets: Array, asked: Array) -> Array:
    """The first row that is undefined at every point tried while others are not, or −1."""
    found, sets = np.full(len(sets), -1), sets[asked]
    points = np.concatenate(
        [guess[asked, None], diverse_starts(likelihood, sets, _WITNESSES, False)], 1
    )
    u = np.nan_to_num(points, posinf=0, neginf=0).reshape(-1, guess.shape[1])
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
