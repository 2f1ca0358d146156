"""The modified profile likelihood: (22) and (23) of Fraser, Reid & Wong (2006)."""

import numpy as np

from symhoa.data.samples import Array
from symhoa.solve.profile import Points, Profile

#: The spacing of the differences, in standard errors. The slope's error is its fourth power.
_SPACING = 0.02
_PASSES = 100
#: A step may lose this much, which is the error in each value.
_SLACK = 1e-9
#: The search ends with a step this short, in standard errors. A smaller curvature is none.
_ACCURACY, _FLAT = 1e-6, 1e-6
#: No step is longer than this many standard errors, plus the way already come.
_LONGEST_STEP = 3.0


def modified_profile(profile: Profile, points: Points) -> Array:
    """ℓ̃ + ½ log|j_λλ| - ½ log|φ_λᵀ ĵ_φφ φ_λ|, and NaN where the constrained fit is irregular.

    With K = φ̃_θᵀ ĵ_φφ φ̃_θ, the last determinant is |K| |ψ_θ K⁻¹ ψ_θᵀ| in the basis that
    `Step.logdet` uses, so no nuisance parameter need be named.
    """
    estimate, layout, sets = profile.estimate, profile.estimate.layout, profile.sets[points.cases]
    hat, best = estimate.anchor(), estimate.best[sets]
    _, phi_theta = hat.tangent(points.at.u, sets)
    gradient = profile.constraint.widened(points.at.jacobian)
    in_phi, _, logdet = layout.solve(layout.transposed(phi_theta), gradient)
    at_estimate = layout.times(layout.transposed(hat.jacobian[sets]), in_phi)
    variance = at_estimate.mT @ layout.solve(best.information, at_estimate)[0]
    log_k = 2 * (logdet - hat.logdet[sets]) + best.logdet + np.linalg.slogdet(variance)[1]
    return np.where(points.at.converged, points.at.value + (points.at.logdet - log_k) / 2, np.nan)


def modified_maximum(profile: Profile) -> tuple[Array, float]:
    """Where the modified profile of a single data set peaks, on the link scale, and its height.

    Its exact derivatives would need third ones of ℓ, so Newton's method takes differences, with
    each stencil solved as one batch. The place is NaN if there is no peak.
    """
    estimate, constraint, here = profile.estimate, profile.constraint, profile.origin[[0]]
    gradient = constraint.widened(here.at.jacobian)
    variance = gradient.mT @ estimate.layout.solve(estimate.best.information, gradient)[0]
    root, d = np.linalg.cholesky(variance[0]), constraint.size
    stencil = _stencil(d) @ root.T
    step, come, height = np.zeros(d), np.zeros(d), -np.inf
    for _ in range(_PASSES):
        near = here[np.zeros(len(stencil), dtype=int)]
        points = profile.reach(near, here.x + root @ step + stencil)
        values = modified_profile(profile, points)
        if not (np.isfinite(values).all() and values[0] >= height - _SLACK):
            step = step / 4
            continue
        here, come, height = points[[0]], come + step, values[0]
        slope, curvature = _derivatives(values, d)
        sizes, vectors = np.linalg.eigh(-curvature)
        step = vectors @ (vectors.T @ slope / np.maximum(np.abs(sizes), _FLAT))
        if sizes[0] > _FLAT and np.linalg.norm(step) < _ACCURACY:
            return here.x[0] + root @ step, float(height)
        step /= max(np.linalg.norm(step) / (_LONGEST_STEP + np.linalg.norm(come)), 1)
    return np.full(d, np.nan), float(np.nan_to_num(height, neginf=estimate.best.value[0]))


def _stencil(d: int) -> Array:
    """The centre; then one and two spacings along each axis, and one along each pair; then back."""
    pairs = np.add(*np.eye(d)[np.array(np.triu_indices(d, 1))])
    moves = np.concatenate([np.eye(d), 2 * np.eye(d), pairs])
    return _SPACING * np.concatenate([np.zeros((1, d)), moves, -moves])


def _derivatives(values: Array, d: int) -> tuple[Array, Array]:
    """The gradient, to fourth order, and the Hessian, from values on the `_stencil`."""
    ahead, behind = (values[1:] - values[0]).reshape(2, -1)
    odd, even = (ahead - behind) / (2 * _SPACING), (ahead + behind) / _SPACING**2
    hessian, (a, b) = np.diag(even[:d]), np.triu_indices(d, 1)
    hessian[a, b] = hessian[b, a] = (even[2 * d :] - even[a] - even[b]) / 2
    return (8 * odd[:d] - odd[d : 2 * d]) / 6, hessian
