"""The one solver: safeguarded Newton iterations on a batch, with or without a constraint."""

from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np

from symhoa.data.samples import Array, taken
from symhoa.linalg.arrow_matrix import Layout
from symhoa.parameters.functions import Constraint
from symhoa.solve.solution import Outcome, Solution
from symhoa.solve.step import constrained_step, free_step, restored

#: Given points and their numbers in the batch: the value, the score and the flat information.
Objective = Callable[[Array, Array], Sequence[Array]]

#: The squared distance from the maximum, in standard errors, that counts as none.
TOLERANCE = 1e-17
#: A search that takes more passes than this may be in a curved valley.
_ORDINARY_PASSES = 8
#: On a log or logit scale, this much information is only rounding error.
_NO_INFORMATION = 1e-10


class Space(Protocol):
    """What the solver needs of the coordinates; see `Coordinates`."""

    layout: Layout
    linked: Array
    spans: list[slice]


def maximise(
    objective: Objective,
    space: Space,
    start: Array,
    constraint: Constraint | None = None,
    target: Any = None,
    scale: Any = None,
    passes: int = 300,
    tolerance: float = TOLERANCE,
    regular: Array | None = None,
) -> Solution:
    """Maximise from each start. Under a constraint, ``scale`` is a first `Step.scale`.

    Every pass evaluates one trial point for each unfinished element. A trial that gains enough
    is kept and gives the next step; otherwise the step is shortened. A start that comes from a
    ``regular`` maximum close by may be accepted as it is.
    """
    search = _Search(objective, space, start, constraint, target, scale)
    if regular is not None and (exact := regular & (search.best.decrement < TOLERANCE)).any():
        search.done |= exact & search.best.definite
        search.best.outcome[exact & search.best.definite] = Outcome.CONVERGED
    for number in range(passes):
        if not search.drop_finished():
            break
        search.advance(tolerance, in_valley=number >= _ORDINARY_PASSES)
    return search.result()


class _Search:
    """The best point so far of each ``active`` element, and the next one to try."""

    def __init__(
        self,
        objective: Objective,
        space: Space,
        start: Array,
        constraint: Constraint | None,
        target: Any,
        scale: Any,
    ) -> None:
        self.objective, self.space, self.start = objective, space, start
        self.constraint, self.target = constraint, target
        self.active = np.arange(len(start))
        self.finished: list[tuple[Array, Solution]] = []
        self.best = best = self.visit(start.copy(order="F"), scale)
        self.done = ~np.isfinite(best.value + best.decrement)
        if self.done.any():
            best.outcome[self.done & (best.outcome != Outcome.INFEASIBLE)] = Outcome.UNDEFINED
        #: The share of the Newton step that ``next`` takes.
        self.length = self.longest()
        self.next = best.u + self.length[:, None] * best.step
        #: How many kept steps in a row have gained next to nothing, and the repairs to this one.
        self.fading, self.repairs = np.zeros((2, len(start)))

    def cap(self, u: Array) -> Array:
        """The longest step in each coordinate. On a log scale it grows with the way come."""
        return np.where(
            self.space.linked, 2 + np.abs(u - taken(self.start, self.active)) / 2, np.inf
        )

    def longest(self) -> Array:
        size = np.abs(self.best.step)
        if not (size > 2).any():
            return np.ones(len(size))
        return 1 / np.fmax.reduce(size / self.cap(self.best.u), axis=-1, initial=1.0)

    def visit(self, u: Array, scale: Any) -> Solution:
        layout, constraint = self.space.layout, self.constraint
        outcome = np.full(len(u), Outcome.STALLED)
        if constraint is not None:
            constraint = constraint.take(self.active)
            u, at = restored(constraint, u, self.target[self.active], scale, self.space.linked)
        value, score, information = self.objective(u, self.active)
        cap = self.cap(u) if layout.grouped else None
        if constraint is None:
            step = free_step(layout, score, information, cap)
        else:
            step, credit = constrained_step(constraint, at, score, information, cap)
            value = value + credit
            outcome[np.isnan(at.residual[:, 0])] = Outcome.INFEASIBLE
        return Solution(u, value, score, information, outcome, *step)

    def advance(self, tolerance: float, in_valley: bool) -> None:
        best, trial = self.best, self.visit(self.next, self.best.scale)
        gain, promised = trial.value - best.value, self.length * best.decrement
        # Close to the maximum the gain is lost in rounding, and the step is trusted instead.
        closer = best.decrement < np.where(trial.decrement < best.decrement / 4, 1e-4, 1e-9)
        slack = np.where(closer & trial.definite, 1e-3, 1e-12 + 1e-14 * np.abs(best.value))
        kept = (gain >= 1e-4 * promised - slack) & np.isfinite(gain + trial.decrement)
        repair = self.repair(trial, promised / 2 - gain, promised) if in_valley else None
        if repair is not None:
            repaired, mended = repair.any(axis=1), trial.u + repair
            kept, self.repairs = kept & ~repaired, (self.repairs + 1) * repaired
        self.done = self.judge(trial, kept, tolerance)
        if kept.all():
            self.best = best = trial
            self.length = self.longest()
        else:
            rejected = (~kept).nonzero()[0]
            trial[rejected] = best[rejected]
            self.best = best = trial
            shorter = np.fmax(np.minimum(promised / (promised - gain) / 2, 0.5), 0.1)
            shorter = np.where(np.isfinite(gain), shorter, 0.25)
            if repair is not None:
                shorter[repaired] = 1
            self.length = np.where(kept, self.longest(), self.length * shorter)
            self.done |= ~kept & ~(self.length * best.decrement > 1e-13)
        self.next = best.u + self.length[:, None] * best.step
        if repair is not None:
            self.next[repaired] = mended[repaired]

    def repair(self, trial: Solution, shortfall: Array, promised: Array) -> Array:
        """A Newton step in one parameter alone, where that would make up a trial's shortfall.

        A straight step leaves the floor of a curved valley, as in Box-Cox with large data. This
        returns to the floor, where shortening the step would only creep along it.
        """
        curvature = self.space.layout.diagonal(trial.information)
        step = np.where(curvature > 0, trial.score / curvature, 0.0)
        if self.constraint is not None:
            step[:, self.constraint.columns] = 0
        wanted = (shortfall > 0.02 * promised + 1e-10) & (self.repairs < 3)
        repair = np.zeros_like(step)
        for span in self.space.spans:
            recovery = np.vecdot(step[:, span], trial.score[:, span]) / 2
            chosen = wanted & (recovery > 0.7 * shortfall) & (recovery < 1.5 * shortfall)
            repair[chosen, span], wanted = step[chosen, span], wanted & ~chosen
        return repair

    def judge(self, trial: Solution, kept: Array, tolerance: float) -> Array:
        """Mark the trials that have converged, and say which elements are finished.

        Towards an edge the steps also become small, but the information shrinks with them.
        """
        small = kept & (trial.decrement < 1e-4)
        if not small.any():
            return small
        best = self.best
        settled = trial.definite & ((trial.logdet - best.logdet) ** 2 < 1e-6 + 9 * best.decrement)
        at_noise = (
            (trial.decrement > best.decrement / 4) & (self.length == 1) & (best.decrement < 1e-5)
        )
        converged = small & settled & ((trial.decrement < tolerance) | at_noise)
        trial.outcome[converged] = Outcome.CONVERGED
        if converged.all():
            return converged
        creeping = (trial.decrement < 1e-12) & (trial.decrement <= 1.5 * best.decrement)
        self.fading = np.where(kept, (self.fading + 1) * creeping, self.fading)
        return converged | (self.fading > 3)

    def drop_finished(self) -> bool:
        """Take the finished elements out of the batch, and say whether any are left."""
        count = np.count_nonzero(self.done)
        if 0 < count < len(self.done):
            gone, left = self.done.nonzero()[0], (~self.done).nonzero()[0]
            self.finished.append((self.active[gone], self.best[gone]))
            self.active, self.best, self.next = (
                self.active[left],
                self.best[left],
                taken(self.next, left),
            )
            self.length, self.fading = self.length[left], self.fading[left]
            self.repairs = self.repairs[left]
        return bool(count < len(self.done))

    def result(self) -> Solution:
        result = self.best
        if self.finished:
            numbers, parts = zip(*self.finished, (self.active, self.best))
            result = Solution.joined(parts)[np.argsort(np.concatenate(numbers))]
        if (stalled := result.outcome == Outcome.STALLED).any():
            # A parameter may reach its edge to the last digit, leaving the others only noise.
            faded = self.space.linked & (np.abs(result.u) > 25) & (np.abs(result.score) < 1e-7)
            result.outcome[stalled & ((result.decrement < 1e-6) | faded.any(axis=1))] = Outcome.FLAT
        if (far := self.space.linked & (np.abs(result.u) > 15)).any():
            # Far along a plateau, rounding error can pass for a maximum.
            if self.constraint is not None:
                far[:, self.constraint.columns] = False
            level = far & (np.abs(self.space.layout.diagonal(result.information)) < _NO_INFORMATION)
            result.outcome[result.converged & level.any(axis=1)] = Outcome.FLAT
        return result
