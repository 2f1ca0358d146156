"""The tests on which a diagnosis rests. Each takes a batch, and none depends on the units.

An argument ``asked`` marks the elements that need an answer.
"""

import numpy as np

from symhoa.data.samples import Array
from symhoa.likelihood.base import Likelihood
from symhoa.linalg.small_matrices import unit_scale
from symhoa.solve.rounding import least_eigenvalue
from symhoa.solve.solution import Solution
from symhoa.solve.starts import diverse_starts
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
#: Walls are sought along at most this many axes, and along the step.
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
    coordinates = likelihood.coordinates
    linked, step = coordinates.linked, np.where(end.converged[:, None], 0, end.step)
    left = np.abs(travel) > np.where(linked, _LEFT_LINKED, _LEFT_PLAIN * units)
    advancing = left & (step / travel > _ADVANCING)
    faded = np.abs(coordinates.layout.diagonal(end.information)) * units**2 < _FADED
    faded &= left & ~advancing
    if len(j := np.flatnonzero((faded & ~linked).any(axis=1))):
        # On the whole line the unit is only a guess, so check that ℓ stays level further out.
        further = end.u[j] + np.where(faded[j] & ~linked, travel[j], 0)
        faded[j] &= (
            linked | (likelihood.value(further, sets[j]) > end.value[j] - SAME_HEIGHT)[:, None]
        )
    # A step that can be trusted gives the direction exactly. The way come gives it roughly.
    longest = np.abs(step * linked).max(axis=1, keepdims=True)
    trusted = (
        end.definite[:, None]
        & (longest > _LONG_STEP)
        & ~(left & (step * travel < 0) & (np.abs(step) > _LONG_STEP) & linked).any(
            axis=1, keepdims=True
        )
    )
    stepping = advancing | (linked & (np.abs(step) > _ADVANCING * longest))
    direction = np.where(trusted, step * stepping, travel * advancing)
    lost = faded & ~(trusted & stepping)
    direction = np.where(lost, np.where(trusted, np.sign(travel), travel), direction)
    return np.where(np.isfinite(direction), direction, 0)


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
        axes = np.eye(min(size, _MOST_AXES) + 1, size, -1) + np.eye(min(size, _MOST_AXES) + 1, 1)
        errors = np.abs(likelihood.coordinates.layout.diagonal(end.information)) ** -0.5
        reach = np.where(
            likelihood.coordinates.linked, 1, np.fmin(units, np.fmax(errors, np.abs(end.u) * 1e-10))
        )
        points = end.u[asked, None] + _WALL * axes * (np.sign(end.score) * reach)[asked, None]
        values = likelihood.value(points.reshape(-1, size), sets[asked].repeat(len(axes)))
        found[asked] = np.isinf(values).reshape(-1, len(axes)).any(axis=1)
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
