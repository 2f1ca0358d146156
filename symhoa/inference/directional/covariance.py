"""Zeros in a Gaussian covariance matrix or its inverse, from the Wishart likelihood.

Along the line of the directional test the estimate is Σ(t) = t S + (1 - t) Σ₀, so h(t) has a
closed form in the eigenvalues of Σ₀⁻¹ S (Fraser, Reid & Sartori 2016, section 4.2).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from symhoa.data.samples import Array
from symhoa.inference.directional.integral import directional_pvalue
from symhoa.inference.directional.joint import Joint, departing, scattered
from symhoa.inference.directional.line import Nodes
from symhoa.inference.directional.w_star import w_star
from symhoa.linalg.arrow_matrix import Layout
from symhoa.numerics.arrays import solved
from symhoa.solve.newton import maximise

#: A function of matrices: its value, its gradient G, and the A and B of its `_Entries.form`.
_Objective = Callable[[Array, Array], tuple[Array, Array, Array, Array]]

#: With more free entries than this, Newton's method costs too much to run from a second start.
_MOST_FOR_TWO_STARTS = 300
#: A start made by zeroing entries is shifted until its least eigenvalue is this.
_LEAST_EIGENVALUE = 0.05
#: Fisher scoring converges only linearly. It stops at this gain or after so many steps, and
#: Newton's method finishes.
_SCORING_GAIN, _SCORING_STEPS = 1e-9, 60


@dataclass(frozen=True)
class Structure:
    """``zeros`` is a symmetric mask, of the inverse if ``precision``. ``n`` counts the rows."""

    zeros: Array
    precision: bool
    n: int

    @property
    def df(self) -> int:
        return int(self.zeros.sum()) // 2

    @property
    def is_blocks(self) -> bool:
        """Whether the variables fall into independent blocks, where both scales agree."""
        free = (~self.zeros).astype(float)
        return bool(np.array_equal(free @ free > 0, ~self.zeros))


class _Entries:
    """Some entries of a symmetric matrix, as the coordinates of a maximisation."""

    def __init__(self, mask: Array) -> None:
        self.a, self.b = np.nonzero(np.triu(mask))
        self.count = np.where(self.a == self.b, 1.0, 2.0)
        self.layout, self.linked = Layout(np.full(len(self.a), -1)), np.zeros(len(self.a), bool)
        self.spans: list[slice] = []

    def form(self, left: Array, right: Array) -> Array:
        """tr(A E_i B E_j), symmetrised, where E_i is the derivative in entry i."""
        a, b = self.a, self.b
        (left_a, left_b), (right_a, right_b) = ((m[:, a], m[:, b]) for m in (left, right))
        cross = left_a[..., b] * right_b[..., a]
        total = (
            left_a[..., a] * right_b[..., b] + left_b[..., b] * right_a[..., a] + cross + cross.mT
        )
        return total * np.outer(self.count, self.count / 4)

    def maximise(self, objective: _Objective, start: Array) -> tuple[Array, Array]:
        """The best matrices that differ from ``start`` only in these entries, and their values."""

        def filled(u: Array, index: Array) -> Array:
            matrix = start[index]
            matrix[:, self.a, self.b] = matrix[:, self.b, self.a] = u
            return matrix

        def evaluate(u: Array, index: Array) -> Sequence[Array]:
            value, gradient, left, right = objective(filled(u, index), index)
            return (
                value,
                self.count * gradient[:, self.a, self.b],
                self.form(left, right).reshape(len(u), -1),
            )

        at = maximise(evaluate, self, start[:, self.a, self.b])
        value = np.where(at.converged, at.value, -np.inf)
        return filled(np.where(at.converged[:, None], at.u, np.nan), np.arange(len(start))), value


def _inverse(matrix: Array) -> tuple[Array, Array]:
    """The inverse and the log-determinant, which is NaN unless the matrix is positive definite."""
    values = np.linalg.eigvalsh(np.nan_to_num(matrix))
    return solved(matrix, np.eye(matrix.shape[-1])), np.log(values).sum(axis=-1)


def fit_structure(correlation: Array, structure: Structure) -> Array:
    """The constrained estimates Σ₀ for a batch of correlation matrices; NaN where one fails."""
    zeros, identity = (
        structure.zeros,
        np.broadcast_to(np.eye(len(structure.zeros)), correlation.shape),
    )
    if structure.is_blocks:
        return np.where(zeros, 0.0, correlation)

    def in_covariance(matrix: Array, index: Array) -> tuple[Array, Array, Array, Array]:
        inverse, logdet = _inverse(matrix)
        scaled = inverse @ correlation[index] @ inverse
        value = -logdet - (inverse * correlation[index]).sum(axis=(1, 2))
        return value, scaled - inverse, inverse, 2 * scaled - inverse

    def in_precision(matrix: Array, index: Array) -> tuple[Array, Array, Array, Array]:
        inverse, logdet = _inverse(matrix)
        value = logdet - (matrix * correlation[index]).sum(axis=(1, 2))
        return value, inverse - correlation[index], inverse, inverse

    def completion(matrix: Array, _: Array) -> tuple[Array, Array, Array, Array]:
        inverse, logdet = _inverse(matrix)
        return logdet, inverse, inverse, inverse

    if structure.precision and 2 * zeros.sum() < zeros.size:
        # The dual is smaller: Σ₀ has the largest determinant among matrices that match S elsewhere.
        return _Entries(zeros).maximise(completion, correlation)[0]
    free = _Entries(~zeros)
    if structure.precision:
        return _inverse(free.maximise(in_precision, identity)[0])[0]
    # Zeros in the covariance can give several maxima, so start from both sides where that is cheap.
    starts = (
        [_scored(correlation, _Entries(zeros), in_covariance)] if len(free.a) > structure.df else []
    )
    if len(free.a) < _MOST_FOR_TWO_STARTS or not starts:
        masked = np.where(zeros, 0.0, correlation)
        ridge = np.maximum(_LEAST_EIGENVALUE - np.linalg.eigvalsh(masked)[:, :1, None], 0)
        starts += [identity] if starts else [identity, masked + ridge * identity]
    fits, values = map(np.array, zip(*(free.maximise(in_covariance, start) for start in starts)))
    return fits[values.argmax(axis=0), np.arange(len(correlation))]


def _scored(correlation: Array, zeros: _Entries, objective: _Objective) -> Array:
    """Come close to Σ₀ by Fisher scoring, whose steps cost little when the zeros are few.

    The step is to S + Σ Λ Σ, where Λ lives on the zeros and makes them vanish.
    """
    (a, b), every = (zeros.a, zeros.b), np.arange(len(correlation))
    matrix = np.zeros_like(correlation) + np.eye(correlation.shape[-1])
    value, length = objective(matrix, every)[0], np.ones((len(every), 1, 1))
    for _ in range(_SCORING_STEPS):
        multipliers = np.zeros_like(matrix)
        solution = solved(zeros.form(matrix, matrix), -2 * correlation[:, a, b, None])
        multipliers[:, a, b] = multipliers[:, b, a] = solution[..., 0]
        step = correlation + matrix @ multipliers @ matrix - matrix
        step[:, a, b] = step[:, b, a] = 0
        trial = matrix + length * step
        gain = objective(trial, every)[0] - value
        if np.all(np.abs(gain) < _SCORING_GAIN):
            break
        kept = gain > 0
        matrix[kept], value[kept] = trial[kept], (value + gain)[kept]
        length = np.where(kept[:, None, None], np.minimum(2 * length, 1), length / 2)
    return matrix


def _relative_eigenvalues(matrix: Array, base: Array) -> Array:
    """The eigenvalues of base⁻¹ matrix, for a positive definite base."""
    root = np.linalg.inv(np.linalg.cholesky(base))
    return np.linalg.eigvalsh(root @ matrix @ root.mT)


def _log_h(tau: Array, ratios: Array, bends: Array, m: int) -> Array:
    """log h(t) = ½ (m - q - 1) log det Σ(t) + ½ log det j_λλ(t), up to a constant, at t = 1 + τ.

    m is the degrees of freedom, and q the number of variables. ``ratios`` are the eigenvalues of
    Σ₀⁻¹ S, and 1 + t ``bends`` those of j_λλ(0)⁻¹ j_λλ(t).
    """
    logdet_sigma = np.log(ratios + tau * (ratios - 1)).sum(axis=-1)
    logdet_nuisance = np.log(1 + bends + tau * bends).sum(axis=-1)
    return (m - ratios.shape[-1] - 1) / 2 * logdet_sigma + logdet_nuisance / 2


def structure_test(correlation: Array, fitted: Array, structure: Structure) -> Joint:
    """The tests for a batch of correlation matrices and their constrained estimates."""
    q, m, d = len(structure.zeros), structure.n - 1, structure.df
    usable = np.isfinite(fitted).all(axis=(1, 2))
    ratios = np.full(correlation.shape[:2], np.nan)
    ratios[usable] = _relative_eigenvalues(correlation[usable], fitted[usable])
    w = m * (ratios - 1 - np.log(ratios)).sum(axis=-1)
    lines = np.flatnonzero(departing(w))
    ratios, bends = ratios[lines], np.zeros((len(lines), 1))
    if not (structure.precision or structure.is_blocks):
        # The hypothesis is curved in the canonical parameter, so j_λλ changes along the line.
        free, inverse = _Entries(~structure.zeros), np.linalg.inv(fitted[lines])
        change = free.form(inverse, 2 * (inverse @ correlation[lines] @ inverse - inverse))
        bends = _relative_eigenvalues(change, free.form(inverse, inverse))

    def integrand(index: Array, tau: Array, state: Array) -> Nodes:
        return Nodes(_log_h(tau[:, None], ratios[index], bends[index], m), state, state, 0 * tau)

    end = np.minimum(
        ratios[:, 0] / (1 - ratios[:, 0]), (1 + bends[:, 0]) / np.abs(np.minimum(bends[:, 0], 0))
    )
    stateless, every = np.empty((len(lines), 0)), np.arange(len(lines))
    at_one = integrand(every, 0.0 * every, stateless)
    found = directional_pvalue(integrand, d, w[lines], stateless, at_one, np.empty(0, bool), end)
    quadratic, cross = (m / 2 * ((ratios - 1) ** 2 / scale).sum(axis=-1) for scale in (1, ratios))
    determinants = np.log1p(bends).sum(axis=-1) - (q + 1) * np.log(ratios).sum(axis=-1)
    found = found._replace(t_max=1 + end)
    return scattered(d, w, lines, w_star(w[lines], d, quadratic, cross, determinants), found)


def correlations(covariance: Array) -> Array:
    """Covariance matrices scaled to a unit diagonal."""
    scale = covariance.diagonal(0, -2, -1)[..., None] ** -0.5
    return covariance * scale * scale.mT
