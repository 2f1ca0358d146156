"""The Newton step, free or along a constraint ψ(u) = ψ₀."""

from typing import NamedTuple

import numpy as np

from symhoa.data.sample import Array
from symhoa.inference.constraint import Constraint
from symhoa.inference.definite import solve_definite, unit_scale
from symhoa.inference.layout import Layout
from symhoa.numerics.arrays import solved

#: A point this many standard errors from the constraint is left to the Newton step to mend.
_NEAR_ENOUGH = 1e-3


class Step(NamedTuple):
    """``decrement`` is the squared length of the step in standard errors.

    Under a constraint, ``logdet`` is log det ZᵀjZ + log det ψ_u ψ_uᵀ, for the information j of
    the Lagrangian and an orthonormal basis Z of the null space of ψ_u. ``tangent`` is du/dψ₀
    for the first constraint, and ``scale`` is the metric in which to return to the constraint.
    """

    step: Array
    decrement: Array
    logdet: Array
    definite: Array
    multiplier: Array
    tangent: Array
    scale: Array


class Position(NamedTuple):
    """A constraint at some points."""

    residual: Array
    jacobian: Array
    hessians: list[Array | None]


def free_step(layout: Layout, score: Array, information: Array, cap: Array | None = None) -> Step:
    reduced = layout.reduce(information, score, cap)
    x, logdet, definite = solve_definite(reduced.corner, reduced.right[..., None])
    x, nothing = x[..., 0], score[:, :0]
    decrement = np.vecdot(x, reduced.right)
    if layout.grouped:
        decrement, logdet = decrement + reduced.quadratic, logdet + reduced.logdet
        x, definite = reduced.restore(x, 1.0), definite & reduced.definite
    return Step(x, decrement, logdet, definite, nothing, nothing, nothing)


def constrained_step(
    constraint: Constraint, at: Position, score: Array, information: Array, cap: Array | None = None
) -> tuple[Step, Array]:
    """The step, and a cautious estimate of what the value gains by meeting the constraint."""
    reduced = constraint.layout.reduce(constraint.convert(information), score, cap)
    scale = unit_scale(reduced.corner)
    normals, dual, log_gram = _orthonormal(at.jacobian * scale[:, None])
    gradient = (scale * reduced.right)[..., None]
    multiplier = -(dual.mT @ gradient)[..., 0]
    curvature = constraint.curved(reduced.corner, multiplier, at.hessians)
    curvature = curvature * (scale[:, :, None] * scale[:, None])
    # Within the constraint this is the curvature, and across it the identity.
    across = normals @ normals.mT
    within = np.eye(across.shape[-1]) - across
    projected = within @ curvature
    right = np.concatenate([within @ gradient, projected @ dual], axis=-1)
    x, logdet, definite = solve_definite(projected @ within + across, right)
    tangents, residual = dual - x[..., 1:], at.residual[..., None]
    step = scale * (x[..., 0] - (tangents @ residual)[..., 0])
    normal = (dual @ residual)[..., 0]
    away = np.vecdot(normal, normal)
    credit = np.vecdot(multiplier, at.residual) - 2 * scale.shape[1] * away
    return Step(
        reduced.restore(step, 1.0),
        np.vecdot(x[..., 0], right[..., 0]) + away + reduced.quadratic,
        logdet + log_gram - 2 * np.log(scale).sum(axis=-1) + reduced.logdet,
        definite & reduced.definite,
        multiplier,
        reduced.restore(scale * tangents[..., 0], 0.0),
        scale,
    ), credit


def _orthonormal(jacobian: Array) -> tuple[Array, Array, Array]:
    """For A: an orthonormal basis of its rows (as columns), its pseudo-inverse, log det AAᵀ."""
    if jacobian.shape[1] == 1:
        square = np.vecdot(jacobian, jacobian)[..., None]
        return jacobian.mT / np.sqrt(square), jacobian.mT / square, np.log(square[:, 0, 0])
    q, r = np.linalg.qr(np.where(np.isfinite(jacobian), jacobian, 0.0).mT)
    return q, solved(r, q.mT).mT, 2 * np.log(np.abs(r.diagonal(0, -2, -1))).sum(axis=-1)


def restored(
    constraint: Constraint, u: Array, target: Array, scale: Array, linked: Array
) -> tuple[Array, Position]:
    """Move points onto the constraint by Gauss-Newton steps; NaN where that fails."""
    border = constraint.layout.border
    linked = linked[border]
    for _ in range(30):
        values, jacobian, hessians = constraint(u)
        at = Position(values - target, jacobian, hessians)
        if not at.residual.any():
            return u, at
        move = scale * (_orthonormal(jacobian * scale[:, None])[1] @ at.residual[..., None])[..., 0]
        # Where the likelihood is flat a standard error is no measure, so the size counts too.
        unit = np.minimum(scale, np.where(linked, 1, np.abs(u[:, border]) + 1e-6 * scale))
        far = (np.abs(move) > _NEAR_ENOUGH * unit).any(axis=-1)
        if constraint.size == 1 and hessians[0] is not None:
            # Halley's step is exact for a ratio, and so can cross its pole.
            along = move[:, constraint.layout.slot[constraint.columns]]
            bend = np.vecdot(along, (hessians[0] @ along[..., None])[..., 0]) / at.residual[:, 0]
            far |= np.abs(bend) > _NEAR_ENOUGH
            factor = 1 - bend[:, None] / 2
            move = move / np.where(np.abs(factor) > 1e-3, factor, 1e-3)
        if not far.any():
            return u, at
        longest = np.abs(move * linked).max(axis=-1, keepdims=True)
        u = u.copy()
        u[:, border] -= np.where(far[:, None], move / np.maximum(longest / 4, 1), 0)
    at.residual[far] = np.nan
    return u, at
