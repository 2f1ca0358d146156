"""The signed root r, its companion q, and r* = r + log(q/r)/r.

Hats mark the maximum, and tildes the maximum under ψ(θ) = ψ₀. There j̃ is the information of the
Lagrangian ℓ + αψ, and Z is an orthonormal basis of the null space of ψ_θ.
"""

from typing import NamedTuple

import numpy as np

from symhoa.data.samples import Array
from symhoa.linalg.arrow_matrix import Layout


class Pivots(NamedTuple):
    """``correction`` is r* - r, of which ``nuisance`` is due to the nuisance parameters.

    ``agrees`` says that q has the sign of r unaided.
    """

    r: Array
    correction: Array
    nuisance: Array
    agrees: Array

    @classmethod
    def first_order(cls, r: Array) -> "Pivots":
        """r, with no correction."""
        return cls(r, np.full(r.shape, np.nan), np.full(r.shape, np.nan), np.ones(r.shape, bool))

    @classmethod
    def missing(cls, shape: int | tuple[int, ...]) -> "Pivots":
        return cls.first_order(np.full(shape, np.nan))

    def at(self, index: Array) -> "Pivots":
        return Pivots(*(array[index] for array in self))

    def put(self, index: Array | tuple[Array, Array], other: "Pivots") -> None:
        for whole, part in zip(self, other):
            whole[index] = part

    @property
    def information(self) -> Array:
        """The rest of the correction, which is due to the departure from normality."""
        return self.correction - self.nuisance

    @property
    def q(self) -> Array:
        return self.r * np.exp(self.r * self.correction)

    @property
    def rstar(self) -> Array:
        return self.r + self.correction


def signed_root(loglik_hat: Array, loglik_tilde: Array, psi_hat: Array, psi: Array) -> Array:
    """r = sign(ψ̂ - ψ₀) √(2(ℓ̂ - ℓ̃))."""
    return np.copysign(np.sqrt(np.maximum(2 * (loglik_hat - loglik_tilde), 0)), psi_hat - psi)


def correction(r: Array, log_q: Array) -> Array:
    """r* - r = log(q/r)/r."""
    return (log_q - np.log(np.abs(r))) / r


def log_q(
    layout: Layout,
    phi_gap: Array,
    phi_theta: Array,
    psi_theta: Array,
    logdet_phi_hat: Array,
    logdet_j_hat: Array,
    logdet_j_tilde: Array,
) -> tuple[Array, Array]:
    """log |q| and the sign of its first determinant, where

        |q| = |det[φ̂ - φ̃, φ̃_θ Z]| / |det φ̂_θ| × √(det ĵ / det Zᵀj̃Z).

    Z is never formed. With δ = φ̃_θ⁻¹(φ̂ - φ̃), the first determinant is

        det φ̃_θ × det[δ, Z] = det φ̃_θ × ψ_θ δ / ‖ψ_θ‖,

    and the norm goes under the root, with det Zᵀj̃Z.

    Parameters
    ----------
    layout
        How ``phi_theta`` is stored.
    phi_gap : (batch, size, k)
        φ̂ - φ̃. Each of the k columns gives a column of the results.
    phi_theta, psi_theta
        φ̃_θ, flat, and ψ_θ at θ̃, with shape (batch, size, 1).
    logdet_phi_hat, logdet_j_hat, logdet_j_tilde : (batch,)
        The logs of |det φ̂_θ|, of det ĵ, and of ‖ψ_θ‖² det Zᵀj̃Z.
    """
    delta, sign, logdet_phi = layout.solve(phi_theta, phi_gap)
    departure = (psi_theta * delta).sum(axis=1)
    log_factor = logdet_phi - logdet_phi_hat + (logdet_j_hat - logdet_j_tilde) / 2
    return np.log(np.abs(departure)) + log_factor[:, None], np.sign(departure) * sign[:, None]
