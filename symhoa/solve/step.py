"""The Newton step, free or along a constraint ψ(u) = ψ₀."""

from typing import NamedTuple

import numpy as np

from symhoa.data.samples import Array
from symhoa.linalg.arrow_matrix import Layout
from symhoa.linalg.small_matrices import dot, solve_definite, unit_scale
from symhoa.numerics.arrays import solved
from symhoa.parameters.interests import Constraint

#: A point this many standard errors from the constraint is left to the Newton step to mend.
_NEAR_ENOUGH = 1e-3
#: A constraint holds exactly if it is out by less than this share, two units in the last place.
_EXACT = 4e-16
#: Enough returns to cross the range of a float on a log scale, at `_LONGEST_RETURN` each.
_MOST_RETURNS, _LONGEST_RETURN = 30, 4.0
#: A coordinate at 0 counts as this share of its standard error in size.
_LEAST_SIZE = 1e-6
#: Halley's step divides by 1 − bend/2, which is kept this far from 0.
_LEAST_FACTOR = 1e-3


class Step(NamedTuple):
    """``decrement`` is the squared length of the step in standard errors.

    Under a constraint, ``logdet`` is log det ZᵀjZ + log det ψ_u ψ_uᵀ, for the information j of
    the Lagrangian and an orthonormal basis Z of the null space of ψ_u. ``tangent`` is du/dψ₀
    if there is one constraint, ``scale`` is the metric in which to return to it, and
    ``jacobian`` is ψ_u in the border's coordinates.
    """

    step: Array
    decrement: Array
    logdet: Array
    definite: Array
    multiplier: Array
    tangent: Array
    scale: Array
    jacobian: Array


class Position(NamedTuple):
    """A constraint at some points: ψ − ψ₀, and the derivatives of ψ."""

    residual: Array
    jacobian: Array
    hessians: list[Array | None]


def free_step(layout: Layout, score: Array, information: Array, cap: Array | None = None) -> Step:
    """The step without a constraint. ``cap`` limits the steps of single groups."""
    reduced = layout.reduce(information, score, cap)
    x, logdet, definite = solve_definite(reduced.corner, reduced.right[..., None])
    x, nothing = x[..., 0], score[:, :0]
    decrement = dot(x, reduced.right)
    if layout.grouped:
        decrement, logdet = decrement + reduced.quadratic, logdet + reduced.logdet
        x, definite = reduced.restore(x, 1.0), definite & reduced.definite
    return Step(x, decrement, logdet, definite, nothing, nothing, nothing, nothing)


def constrained_step(
    constraint: Constraint, at: Position, score: Array, information: Array, cap: Array | None = None
) -> tuple[Step, Array]:
    """The step, and a cautious estimate of what the value gains by meeting the constraint."""
    reduced = constraint.layout.reduce(constraint.convert(information), score, cap)
    scale = unit_scale(reduced.corner)
    solve = _one_constraint if constraint.size == 1 else _many_constraints
    step, away = solve(constraint, at, reduced.corner, scale * reduced.right, scale)
    # The cost of returning is at most the size times the squared distance, here doubled.
    credit = dot(step.multiplier, at.residual) - 2 * scale.shape[1] * away
    if constraint.layout.grouped:
        step = step._replace(
            step=reduced.restore(step.step, 1.0),
            decrement=step.decrement + reduced.quadratic,
            logdet=step.logdet + reduced.logdet,
            definite=step.definite & reduced.definite,
            tangent=reduced.restore(step.tangent, 0.0),
        )
    return step, credit


def _many_constraints(
    constraint: Constraint, at: Position, information: Array, score: Array, scale: Array
) -> tuple[Step, Array]:
    """The step, and the squared distance to the constraint, from the scaled score."""
    normals, dual, log_gram = _orthonormal(at.jacobian * scale[:, None])
    multiplier = -(score[:, None] @ dual)[:, 0]
    curvature = constraint.curved(information, multiplier, at.hessians)
    curvature = curvature * scale[:, :, None] * scale[:, None]
    across = normals @ normals.mT
    within = np.eye(across.shape[-1]) - across
    normal = -dual @ at.residual[..., None]
    right = within @ (score[..., None] - curvature @ normal)
    # Within the constraint this matrix is the curvature, and across it the identity.
    x, logdet, definite = solve_definite(within @ curvature @ within + across, right)
    x, normal = x[..., 0], normal[..., 0]
    away, logdet = dot(normal, normal), logdet + log_gram - 2 * np.log(scale).sum(axis=-1)
    decrement = dot(x, right[..., 0]) + away
    step = scale * (x + normal)
    return Step(step, decrement, logdet, definite, multiplier, 0 * x, scale, at.jacobian), away


def _one_constraint(
    constraint: Constraint, at: Position, information: Array, score: Array, scale: Array
) -> tuple[Step, Array]:
    """The same by rank-one updates, which are several times faster, and with the tangent."""
    gradient = at.jacobian[:, 0] * scale
    norm = np.sqrt(dot(gradient, gradient))[:, None]
    normal = gradient / norm
    pull = dot(normal, score)[:, None]
    multiplier, offset = -pull / norm, at.residual / norm
    curvature = constraint.curved(information, multiplier, at.hessians)
    curvature = curvature * scale[:, :, None] * scale[:, None]
    image = dot(curvature, normal[:, None])
    height = dot(image, normal)[:, None]
    update = normal[:, :, None] * (image - (height + 1) / 2 * normal)[:, None]
    right = np.empty((2, *score.shape[::-1])).T
    right[..., 0], right[..., 1] = score - pull * normal, image - height * normal
    x, logdet, definite = solve_definite(curvature - update - update.mT, right)
    tangent, away = normal - x[..., 1], offset[:, 0] ** 2
    logdet = logdet + 2 * (np.log(norm[:, 0]) - np.add.reduce(np.log(scale), axis=-1))
    step, decrement = scale * (x[..., 0] - offset * tangent), dot(x[..., 0], right[..., 0]) + away
    tangent = scale * tangent / norm
    return Step(step, decrement, logdet, definite, multiplier, tangent, scale, at.jacobian), away


def _orthonormal(jacobian: Array) -> tuple[Array, Array, Array]:
    """For A: an orthonormal basis of its rows (as columns), its pseudo-inverse, log det AAᵀ."""
    q, r = np.linalg.qr(np.where(np.isfinite(jacobian), jacobian, 0.0).mT)
    return q, solved(r, q.mT).mT, 2 * np.log(np.abs(r.diagonal(0, -2, -1))).sum(axis=-1)


def restored(
    constraint: Constraint, u: Array, target: Array, scale: Array, linked: Array
) -> tuple[Array, Position]:
    """Move points onto the constraint by Gauss-Newton steps; NaN where that fails."""
    border = constraint.layout.border if constraint.layout.grouped else slice(None)
    linked = linked[border]
    for _ in range(_MOST_RETURNS):
        values, jacobian, hessians = constraint(u)
        at = Position(values - target, jacobian, hessians)
        if not (np.abs(at.residual) > _EXACT * np.abs(target)).any():
            return u, at
        move, bend = _return(constraint, at, scale)
        # Where the likelihood is flat a standard error is no measure, so the size counts too.
        unit = np.minimum(scale, np.where(linked, 1, np.abs(u[:, border]) + _LEAST_SIZE * scale))
        far = np.fmax(np.maximum.reduce(np.abs(move) / unit, axis=-1), np.abs(bend)) > _NEAR_ENOUGH
        if not far.any():
            return u, at
        # This is Halley's step, which is exact for a ratio and so can cross its pole.
        factor = np.where(np.abs(1 - bend / 2) > _LEAST_FACTOR, 1 - bend / 2, _LEAST_FACTOR)
        longest = np.maximum.reduce(np.abs(move * linked), axis=-1) / (
            _LONGEST_RETURN * np.abs(factor)
        )
        u = u.copy(order="K")
        u[:, border] -= np.where(far[:, None], move / (factor * np.maximum(longest, 1))[:, None], 0)
    at.residual[far] = np.nan
    return u, at


def _return(constraint: Constraint, at: Position, scale: Array) -> tuple[Array, Array]:
    """The shortest move that meets the linearised constraint, and its relative second order."""
    flat = np.zeros(len(scale))
    if constraint.size > 1:
        dual = _orthonormal(at.jacobian * scale[:, None])[1]
        return scale * dot(dual, at.residual[:, None]), flat
    gradient, (hessian,) = at.jacobian[:, 0] * scale, at.hessians
    move = scale * gradient * (at.residual / dot(gradient, gradient)[:, None])
    if hessian is None:
        return move, flat
    along = move[:, constraint.slots[0]]
    return move, dot(along, dot(hessian, along[:, None])) / at.residual[:, 0]
