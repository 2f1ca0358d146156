"""The modified profile likelihood: (22) and (23) of Fraser, Reid & Wong (2006)."""

import numpy as np

from symhoa.data.samples import Array
from symhoa.solve.profile import Points, Profile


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
    root, d, h = np.linalg.cholesky(variance[0]), constraint.size, 0.02
    pairs = np.add(*np.eye(d)[np.array(np.triu_indices(d, 1))])
    axes = np.concatenate([np.eye(d), 2 * np.eye(d), pairs])
    stencil = h * np.concatenate([np.zeros((1, d)), axes, -axes]) @ root.T
    step, height = np.zeros(d), -np.inf
    for _ in range(100):
        points = profile.reach(
            here[np.zeros(len(stencil), dtype=int)], here.x + root @ step + stencil
        )
        values = modified_profile(profile, points)
        if not (np.isfinite(values).all() and values[0] >= height - 1e-9):
            step = step / 4
            continue
        here, height = points[[0]], values[0]
        ahead, behind = (values[1:] - height).reshape(2, -1)
        odd, even = (ahead - behind) / (2 * h), (ahead + behind) / h**2
        slope, curvature = (8 * odd[:d] - odd[d : 2 * d]) / 6, np.diag(even[:d])
        a, b = np.triu_indices(d, 1)
        curvature[a, b] = curvature[b, a] = (even[2 * d :] - even[a] - even[b]) / 2
        sizes, vectors = np.linalg.eigh(-curvature)
        step = vectors @ (vectors.T @ slope / np.maximum(np.abs(sizes), 1e-6))
        if sizes[0] > 1e-6 and np.linalg.norm(step) < 1e-6:
            return here.x[0] + root @ step, float(height)
        step /= max(
            np.linalg.norm(step)
            / (3 + np.linalg.norm(np.linalg.solve(root, here.x[0] - profile.origin.x[0]))),
            1,
        )
    return np.full(d, np.nan), float(np.nan_to_num(height, neginf=estimate.best.value[0]))
