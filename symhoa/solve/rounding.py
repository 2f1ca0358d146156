"""How much rounding error there is in a log-likelihood and in its information."""

from collections.abc import Callable

import numpy as np

from symhoa.data.samples import Array
from symhoa.likelihood.interface import Likelihood
from symhoa.linalg.small_matrices import unit_scale
from symhoa.solve.solution import Solution
from symhoa.solve.tolerances import TOLERANCE

#: A value is believed only beyond this multiple of its measured error, which is a few samples.
DOUBT = 10.0
#: With this much error in ℓ, not even the first digit of r is known.
SWAMPED = 0.1

_EPSILON = float(np.finfo(float).eps)
#: Past this size on a log scale, terms such as log-gammas may be large enough to cancel.
LARGE_LOG = 10.0
#: Moves in units of the last place, irregular so that they do not round alike. Coordinates on
#: the whole line move by one unit at most, since their standard errors can be that small.
_LINKED_JITTER = np.array([-64.0, -17.0, -2.0, 3.0, 11.0, 40.0])[:, None]
_PLAIN_JITTER = np.array([0.0, 0.0, -1.0, 1.0, 0.0, 0.0])[:, None]
#: Only where its lower bound is below this is an eigenvalue worth computing.
_WELL_CONDITIONED = 1e-10


def rounding_noise(likelihood: Likelihood, at: Solution, sets: Array) -> Array:
    """The error to expect in each ℓ. It is measured where terms that cancel may be large."""
    noise = 2 * _EPSILON * (np.abs(at.value) + likelihood.sample.counts()[sets])
    large = (np.abs(at.u) > LARGE_LOG) & likelihood.coordinates.linked
    suspect = large.any(axis=1) | ~(at.decrement < TOLERANCE)
    if np.count_nonzero(suspect) and len(j := np.flatnonzero(suspect & np.isfinite(at.value))):
        noise[j] = np.fmax(noise[j], measured_noise(likelihood, at.u[j], sets[j]))
    return noise


def measured_noise(likelihood: Likelihood, u: Array, sets: Array) -> Array:
    """The rounding error of ℓ at any points."""
    return jumps(lambda u, j: likelihood.value(u, sets[j]), u, likelihood.coordinates.linked)


def jumps(value: Callable[[Array, Array], Array], u: Array, linked: Array) -> Array:
    """How far ``value(points, their numbers in u)`` jumps when only their last few bits change."""
    u = u[:, None]
    moves = _LINKED_JITTER * (np.abs(u) + 1) * linked + _PLAIN_JITTER * u
    points = np.concatenate([u, u + _EPSILON * moves], axis=1)
    count = points.shape[1]
    values = value(points.reshape(len(u) * count, -1), np.arange(len(u)).repeat(count))
    gaps = np.abs(values.reshape(len(u), count) - values[::count, None])
    return np.where(np.isfinite(gaps), gaps, 0).max(axis=1)


def conditioning(likelihood: Likelihood, at: Solution) -> Array:
    """The least scaled eigenvalue of each information, or a lower bound if that is not small."""
    layout = likelihood.coordinates.layout
    if layout.grouped:
        return np.ones(len(at))
    # The scaled eigenvalues add up to the size, so the others multiply to less than e.
    bound = np.exp(at.logdet - np.add.reduce(np.log(layout.diagonal(at.information)), -1) - 1)
    if np.count_nonzero(small := (bound < _WELL_CONDITIONED) & at.converged):
        bound[small] = least_eigenvalue(layout.dense(at.information[small]))[0]
    return bound


def least_eigenvalue(matrices: Array) -> tuple[Array, Array]:
    """The least eigenvalue of each matrix scaled to a unit diagonal, and its eigenvector."""
    scale = unit_scale(matrices)[..., None]
    values, vectors = np.linalg.eigh(np.nan_to_num(scale * matrices * scale.mT, posinf=0, neginf=0))
    return values[:, 0], vectors[..., 0]
