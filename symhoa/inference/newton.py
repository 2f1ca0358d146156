"""The one solver: safeguarded Newton iterations on a batch, with or without a constraint."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from enum import IntEnum
from typing import Any, Protocol

import numpy as np

from symhoa.data.sample import Array
from symhoa.inference.constraint import Constraint
from symhoa.inference.layout import Layout
from symhoa.inference.step import constrained_step, free_step, restored

#: Given points and their numbers in the batch: the value, the score and the flat information.
Objective = Callable[[Array, Array], Sequence[Array]]

#: The squared distance from the maximum, in standard errors, that counts as none.
TOLERANCE = 1e-19


class Space(Protocol):
    """What the solver needs of the coordinates; see `Coordinates`."""

    layout: Layout
    linked: Array


class Outcome(IntEnum):
    CONVERGED = 0
    #: The value has stopped rising, and the information is fading: a supremum at an edge.
    FLAT = 1
    #: The value was still rising when the steps or the iterations gave out.
    STALLED = 2
    #: The objective is undefined at the start.
    UNDEFINED = 3
    #: No point near the start meets the constraint.
    INFEASIBLE = 4


@dataclass
class Solution:
    """Where each element of a batch ended; see `Step` for the later fields."""

    u: Array
    value: Array
    score: Array
    information: Array
    outcome: Array
    step: Array
    decrement: Array
    logdet: Array
    definite: Array
    multiplier: Array
    tangent: Array
    scale: Array

    def __getitem__(self, index: Any) -> "Solution":
        return Solution(*(getattr(self, name)[index] for name in _FIELDS))

    def __setitem__(self, index: Any, other: "Solution") -> None:
        for name in _FIELDS:
            getattr(self, name)[index] = getattr(other, name)

    def __len__(self) -> int:
        return len(self.u)

    @staticmethod
    def joined(parts: Sequence["Solution"]) -> "Solution":
        return Solution(*(np.concatenate([getattr(p, name) for p in parts]) for name in _FIELDS))

    @property
    def converged(self) -> Array:
        return self.outcome == 0

    @property
    def attained(self) -> Array:
        """Whether the value is the supremum, even if no point reaches it."""
        return self.outcome <= 1


_FIELDS = [field.name for field in fields(Solution)]


def maximise(
    objective: Objective,
    coordinates: Space,
    start: Array,
    constraint: Constraint | None = None,
    target: Any = None,
    scale: Any = None,
    iterations: int = 300,
    tolerance: float = TOLERANCE,
) -> Solution:
    """Maximise from each start. Under a constraint, ``scale`` is a first `Step.scale`.

    Every pass evaluates one trial point for each unfinished element. A trial that gains enough
    is kept and gives the next step; otherwise the step is shortened.
    """
    search = _Search(objective, coordinates, start, constraint, target)
    active = np.arange(len(start))
    best = search.visit(start, active, scale)
    if not (usable := np.isfinite(best.value + best.decrement)).all():
        best.outcome[~usable & (best.outcome != Outcome.INFEASIBLE)] = Outcome.UNDEFINED
    finished: list[tuple[Array, Solution]] = []
    done, length, fading = ~usable, search.longest(best, active), np.zeros(len(start))
    for _ in range(iterations):
        if done.all():
            break
        if done.any():
            finished.append((active[done], best[done]))
            active, best, length, fading = active[~done], best[~done], length[~done], fading[~done]
        trial = search.visit(best.u + length[:, None] * best.step, active, best.scale)
        gain, promised = trial.value - best.value, length * best.decrement
        # Close to the maximum the gain is lost in rounding, and the step is trusted instead.
        slack = np.where(best.decrement < 1e-6, 1e-6, 1e-14 * np.abs(best.value))
        kept = (gain >= 1e-4 * promised - slack) & np.isfinite(gain + trial.decrement)
        done, fading = _judge(best, trial, kept, fading, tolerance)
        if kept.all():
            best, length = trial, search.longest(trial, active)
        else:
            best[kept] = trial[kept]
            shorter = np.where(
                np.isfinite(gain), np.clip(promised / (promised - gain) / 2, 0.1, 0.5), 0.25
            )
            length = np.where(kept, search.longest(best, active), length * shorter)
            done |= ~kept & ~(length * best.decrement > 1e-13)
    finished.append((active, best))
    result = best
    if len(finished) > 1:
        order = np.argsort(np.concatenate([index for index, _ in finished]))
        result = Solution.joined([part for _, part in finished])[order]
    result.outcome[(result.outcome == Outcome.STALLED) & (result.decrement < 1e-6)] = Outcome.FLAT
    return result


def _judge(
    best: Solution, trial: Solution, kept: Array, fading: Array, tolerance: float
) -> tuple[Array, Array]:
    """Mark the trials that have converged, and count how long each has only been creeping.

    Towards an edge the steps also become small, but the information keeps shrinking with them.
    """
    if not (small := kept & (trial.decrement < 1e-5)).any():
        return small, fading * ~kept
    settled = trial.definite & (np.abs(trial.logdet - best.logdet) < 1e-3)
    at_noise = trial.decrement > best.decrement / 4
    converged = small & settled & ((trial.decrement < tolerance) | at_noise)
    trial.outcome[converged] = Outcome.CONVERGED
    creeping = (trial.decrement < 1e-12) & (trial.decrement <= 1.5 * best.decrement)
    fading = np.where(kept, (fading + 1) * creeping, fading)
    return converged | (fading > 3), fading


class _Search:
    def __init__(
        self,
        objective: Objective,
        coordinates: Space,
        start: Array,
        constraint: Constraint | None,
        target: Any,
    ) -> None:
        self.objective, self.coordinates, self.start = objective, coordinates, start
        self.constraint, self.target = constraint, target

    def cap(self, u: Array, active: Array) -> Array:
        """The longest step in each coordinate. On a log scale it grows with the way already come."""
        return np.where(self.coordinates.linked, 2 + np.abs(u - self.start[active]) / 2, np.inf)

    def longest(self, at: Solution, active: Array) -> Array:
        if not np.abs(at.step).max(initial=0) > 2:
            return np.ones(len(at))
        return 1 / np.fmax.reduce(np.abs(at.step) / self.cap(at.u, active), axis=-1, initial=1.0)

    def visit(self, u: Array, active: Array, scale: Any) -> Solution:
        layout, constraint = self.coordinates.layout, self.constraint
        outcome = np.full(len(u), Outcome.STALLED.value)
        if constraint is not None:
            u, at = restored(constraint, u, self.target[active], scale, self.coordinates.linked)
        value, score, information = self.objective(u, active)
        cap = self.cap(u, active) if layout.grouped else None
        if constraint is None:
            step = free_step(layout, score, information, cap)
        else:
            step = constrained_step(constraint, at, score, information, cap)
            value = value + np.vecdot(step.multiplier, at.residual)
            outcome[np.isnan(at.residual[:, 0])] = Outcome.INFEASIBLE.value
        return Solution(u.copy(), value, score, information, outcome, *step)
