"""Skovgaard's w*: (2) and (13) of Fraser, Reid & Sartori (2016), for a full exponential family."""

import numpy as np

from symhoa.data.samples import Array


def w_star(w: Array, d: int, quadratic: Array, cross: Array, log_determinants: Array) -> Array:
    """w* = w (1 - log γ / w)², where

        γ = (sᵀ j̃_φφ⁻¹ s)^(d/2) / (w^(d/2 - 1) (φ̂ - φ̃)ᵀ(-s)) × √(det j̃_φφ / det ĵ_φφ).

    The arguments are the ``quadratic`` form, the ``cross`` product, and the log of the ratio of
    determinants. For a curved hypothesis that ratio has the factor det j_λλ(θ̃; 1) / det j_λλ(θ̃; 0).
    """
    log_gamma = d / 2 * np.log(quadratic) - (d / 2 - 1) * np.log(w) - np.log(cross)
    log_gamma += log_determinants / 2
    return w * (1 - log_gamma / w) ** 2
