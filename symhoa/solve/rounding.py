"""How much rounding error there is at a maximum."""

import numpy as np

from symhoa.data.samples import Array
from symhoa.likelihood.independent import Likelihood
from symhoa.linalg.small_matrices import unit_scale
from symhoa.solve.solution import Solution

#: The least eigenvalue of an information, scaled to a unit diagonal, that is not rounding.
SINGULAR = 1e-13
#: The rounding error in ℓ past which nothing is reported.
TOO_NOISY = 1e-3

_JITTER = np.array([-64.0, -17.0, -2.0, 3.0, 11.0, 40.0])


def rounding_noise(likelihood: Likelihood, at: Solution) -> Array:
    """The error to expect in each ℓ. It is measured where terms that cancel may be large."""
    noise = 4e-16 * (np.abs(at.value) + likelihood.sample.counts())
    linked = likelihood.coordinates.linked
    suspect = (np.abs(at.u[:, linked]) > 10).any(axis=1) | ~(at.decrement < 1e-17)
    if len(sets := np.flatnonzero(suspect & np.isfinite(at.value))):
        u = at.u[sets, None]
        # Only the last few bits of the coordinates change, and so should only those of ℓ.
        points = u + 2e-16 * _JITTER[:, None] * (np.abs(u) + 1) * linked
        points[:, 2:4] += 2e-16 * np.array([[-1], [1]]) * u
        values = likelihood.value(points.reshape(-1, u.shape[-1]), sets.repeat(len(_JITTER)))
        gaps = np.abs(values.reshape(len(sets), -1) - at.value[sets, None])
        noise[sets] = np.fmax(noise[sets], np.where(np.isfinite(gaps), gaps, 0).max(axis=1))
    return noise


def conditioning(likelihood: Likelihood, at: Solution) -> Array:
    """The least scaled eigenvalue of each information, or a lower bound if that is not small."""
    layout = likelihood.coordinates.layout
    if layout.grouped:
        return np.ones(len(at))
    # The scaled eigenvalues add up to the size, so the others multiply to less than e.
    bound = np.exp(at.logdet - np.log(layout.diagonal(at.information)).sum(axis=-1) - 1)
    if (small := at.converged & (bound < 1e-10)).any():
        bound[small] = least_eigenvalue(layout.dense(at.information[small]))[0]
    return bound


def least_eigenvalue(matrices: Array) -> tuple[Array, Array]:
    """Of each matrix scaled to a unit diagonal; and its eigenvector."""
    scale = unit_scale(matrices)[..., None]
    values, vectors = np.linalg.eigh(np.nan_to_num(scale * matrices * scale.mT))
    return values[:, 0], vectors[..., 0]
