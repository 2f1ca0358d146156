"""The one solver: safeguarded Newton iterations on a batch, with or without a constraint.

Progress is measured by the *decrement*, the squared length of the Newton step in standard errors.
It is twice the gain that the step promises, and does not depend on the units.
"""

from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np

from symhoa.data.samples import Array, taken
from symhoa.linalg.arrow_matrix import Layout
from symhoa.parameters.interests import Constraint
from symhoa.solve import strides
from symhoa.solve import tolerances as tol
from symhoa.solve.rounding import DOUBT, LARGE_LOG, jumps
from symhoa.solve.solution import Outcome, Solution, mark_plateaus
from symhoa.solve.step import Position, Step, constrained_step, free_step, restored
from symhoa.solve.tolerances import TOLERANCE as TOLERANCE

#: Given points and their numbers in the batch: the value, the score and the flat information.
Objective = Callable[[Array, Array], Sequence[Array]]
#: Given the best points so far and their numbers in the batch: which to give up.
Abandon = Callable[[Solution, Array], Array]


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
    passes: int = tol.MOST_PASSES,
    tolerance: float = TOLERANCE,
    regular: Array | None = None,
    abandon: Abandon | None = None,
) -> Solution:
    """Maximise from each start. Under a constraint, ``scale`` is a first `Step.scale`.

    Every pass evaluates one trial point for each unfinished element. A trial that gains enough
    is kept and gives the next step; otherwise the step is shortened. A start that comes from a
    ``regular`` maximum close by may be accepted as it is.
    """
    search = _Search(objective, space, start, constraint, target, scale)
    if regular is not None:
        best = search.best
        search.finish(regular & best.definite & (best.decrement < TOLERANCE), Outcome.CONVERGED)
    for number in range(passes):
        if abandon is not None:
            search.finish(abandon(search.best, search.active) & ~search.done, Outcome.ABANDONED)
        if number and not number % tol.CRAWL_PASSES:
            search.stop_crawling(number)
        if not search.drop_finished():
            break
        search.advance(tolerance, number)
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
        self.position: Position | None = None
        self.best = best = self.visit(start.copy(order="F"), scale)
        self.done = ~np.isfinite(best.value + best.decrement)
        if np.count_nonzero(self.done):
            best.outcome[self.done & (best.outcome != Outcome.INFEASIBLE)] = Outcome.UNDEFINED
        #: The multiple of the Newton step that ``next`` takes.
        self.length = self.longest(np.abs(best.step))
        self.next = best.u + self.length[:, None] * best.step
        #: Which elements are on their way to an edge, and which have met a point where ℓ is
        #: undefined, and so may be in a narrow valley.
        self.edge, self.narrow = np.zeros((2, len(start)), bool)
        #: How many kept steps in a row have gained next to nothing, and the repairs to this one.
        self.fading, self.repairs = np.zeros((2, len(start)))
        self.earlier = best.value.copy()

    def finish(self, which: Array, outcome: int) -> None:
        self.best.outcome[which] = outcome
        self.done |= which

    def cap(self, u: Array) -> Array:
        """The longest step in each coordinate. On a log scale it grows with the way come."""
        come = np.abs(u - taken(self.start, self.active))
        return np.where(self.space.linked, tol.LONGEST_STEP + come / 2, np.inf)

    def longest(self, size: Array) -> Array:
        """The share of steps of this size that is within the cap."""
        if not np.count_nonzero(size > tol.LONGEST_STEP):
            return np.ones(len(size))
        return 1 / np.fmax.reduce(size / self.cap(self.best.u), axis=-1, initial=1.0)

    def visit(self, u: Array, scale: Any) -> Solution:
        outcome = np.full(len(u), Outcome.STALLED)
        if self.constraint is not None:
            members, target = self.constraint.take(self.active), self.target[self.active]
            u, self.position = restored(members, u, target, scale, self.space.linked)
            outcome[np.isnan(self.position.residual[:, 0])] = Outcome.INFEASIBLE
        value, score, information = self.objective(u, self.active)
        step, credit = self.step(u, score, information)
        return Solution(u, value + credit, score, information, outcome, *step)

    def step(self, u: Array, score: Array, information: Array) -> tuple[Step, Array | float]:
        """The step from the points last visited, and the credit for meeting the constraint."""
        cap = self.cap(u) if self.space.layout.grouped else None
        if self.constraint is None or self.position is None:
            return free_step(self.space.layout, score, information, cap), 0.0
        return constrained_step(self.constraint, self.position, score, information, cap)

    def advance(self, tolerance: float, number: int) -> None:
        """One pass: try the next points, keep those that gain, and choose the ones after."""
        before, trial, tried = self.best, self.visit(self.next, self.best.scale), self.length
        leaping = bool(np.count_nonzero(self.edge))
        gain = trial.value - before.value
        promised = (np.minimum(tried, 1) if leaping else tried) * before.decrement
        if number < tol.ORDINARY_PASSES and not leaping and self.coasts(trial, gain, tolerance):
            return
        kept, mended = self.accepts(trial, gain, promised), None
        illusory = None
        if np.count_nonzero(np.abs(trial.u) > LARGE_LOG):
            kept &= ~(illusory := self.illusory(trial, gain))
        if leaping or number >= tol.ORDINARY_PASSES:
            repair = self.repair(trial, gain, promised, leaping)
            repaired, mended = repair.any(axis=1), trial.u + repair
            kept, self.repairs = kept & ~repaired, (self.repairs + 1) * repaired
        self.done, self.best = self.judge(trial, kept, tolerance), trial
        self.lengthen(before, kept, number)
        if np.count_nonzero(kept) < len(kept):
            j = (~kept).nonzero()[0]
            trial[j] = before[j]
            self.length[j] = strides.shortened(tried[j], gain[j], promised[j])
            if mended is not None:
                self.length[repaired] = tried[repaired]
            self.narrow[j] |= ~np.isfinite(gain[j])
            self.done[j] |= ~(self.length[j] * trial.decrement[j] > tol.LEAST_GAIN)
        if illusory is not None:
            self.done |= illusory & (tried <= 1)
        self.aim()
        if mended is not None:
            self.next[repaired] = mended[repaired]

    def coasts(self, trial: Solution, gain: Array, tolerance: float) -> bool:
        """Keep every trial, if all are converging quadratically and so need no safeguard."""
        falling = trial.decrement < tol.QUADRATIC_FALL * self.best.decrement
        kept = falling & (gain > tol.SUFFICIENT_GAIN * self.best.decrement - tol.ABSOLUTE_ROUNDING)
        if np.count_nonzero(kept & (gain < np.inf)) < len(kept):
            return False
        if np.count_nonzero(trial.decrement < max(tolerance, tol.SPENT)):
            self.done = self.judge(trial, kept, tolerance)
        self.best = trial
        self.length = self.longest(np.abs(trial.step))
        self.next = trial.u + self.length[:, None] * trial.step
        return True

    def accepts(self, trial: Solution, gain: Array, promised: Array) -> Array:
        """Armijo's rule, except where the gain is lost in rounding error."""
        before, defined = self.best, np.isfinite(gain + trial.decrement)
        surplus = gain - tol.SUFFICIENT_GAIN * promised
        kept = defined & (surplus >= 0)
        if np.count_nonzero(kept) < len(kept):
            # Close to a regular maximum the step is more accurate than the value, and is trusted.
            converging = trial.decrement < tol.QUADRATIC_FALL * before.decrement
            close = before.decrement < np.where(converging, tol.NEAR, tol.THERE)
            trusted = close & trial.definite & ~self.edge
            rounding = tol.ABSOLUTE_ROUNDING + tol.RELATIVE_ROUNDING * np.abs(before.value)
            kept = defined & (surplus >= -np.where(trusted, tol.TOO_NOISY, rounding))
        return kept

    def illusory(self, trial: Solution, gain: Array) -> Array:
        """Whether a gain from a long step, far out where terms cancel, is only their error."""
        linked, found = self.space.linked, np.zeros(len(gain), dtype=bool)
        long = (np.abs(self.best.step) > strides.EDGE_STEP) & (np.abs(trial.u) > LARGE_LOG)
        surprising = (gain > tol.CREDIBLE_GAIN * self.best.decrement) & ~self.narrow
        asked = surprising & (self.best.decrement < tol.UNSETTLED) & (long & linked).any(axis=1)
        if len(j := asked.nonzero()[0]):
            noise = jumps(lambda u, k: self.objective(u, self.active[j[k]])[0], trial.u[j], linked)
            found[j] = gain[j] < DOUBT * noise
        return found

    def repair(self, trial: Solution, gain: Array, promised: Array, leaping: bool) -> Array:
        """The step from each trial back to the floor of a valley, or 0 if it needs none."""
        layout, score = self.space.layout, trial.score.copy()
        if self.constraint is not None:
            score[:, self.constraint.columns] = 0
        curvature = layout.diagonal(trial.information)
        repair = strides.back_to_floor(score, curvature, self.space.spans, gain, promised)
        if leaping:
            repair[self.edge] = 0
            suspect = self.edge & (self.narrow | (gain < promised / 2)) & np.isfinite(gain)
            if (suspect := suspect & (self.length > tol.SHORTEST_REPAIRED)).any():
                # The floor is the maximum with the leading coordinate held where it is.
                lead = np.abs(self.best.step * self.space.linked).argmax(axis=1)
                stiff = trial.information.copy()
                stiff[np.arange(len(lead)), layout.position(lead, lead)] = tol.STIFFNESS
                across = self.step(trial.u, trial.score, stiff)[0]
                floor = tol.ON_THE_FLOOR * self.best.decrement * np.exp(-self.length)
                suspect &= across.definite & (across.decrement > floor)
                repair[suspect] = across.step[suspect]
        repair[self.repairs >= tol.MOST_REPAIRS] = 0
        return repair

    def judge(self, trial: Solution, kept: Array, tolerance: float) -> Array:
        """Mark the trials that have converged, and say which elements are finished.

        Towards an edge the decrement also becomes small, but the information shrinks with it.
        """
        near = kept & (trial.decrement < tol.NEAR)
        if not np.count_nonzero(near):
            return near
        before = self.best
        slow = trial.decrement > tol.QUADRATIC_FALL * before.decrement
        # A whole step that fails to converge quadratically, so close, has met the rounding error.
        at_noise = slow & (before.decrement < tol.NOISY) & (self.length == 1)
        arrived = near & ((trial.decrement < tolerance) | at_noise)
        if np.count_nonzero(arrived):
            drift = (trial.logdet - before.logdet) ** 2
            arrived &= trial.definite & (drift < tol.STEADY + tol.DRIFT * before.decrement)
            trial.outcome[arrived] = Outcome.CONVERGED
            if np.count_nonzero(arrived) == len(arrived):
                return arrived
        spent = (trial.decrement < tol.SPENT) & (trial.decrement <= tol.REVIVAL * before.decrement)
        self.fading = np.where(kept, (self.fading + 1) * spent, self.fading)
        at_edge = self.edge & kept & trial.definite & (trial.decrement < tol.AT_THE_EDGE)
        return arrived | at_edge | (self.fading > tol.MOST_FADING)

    def lengthen(self, before: Solution, kept: Array, number: int) -> None:
        """Choose the length of the step from each kept trial, and see if it heads for an edge."""
        best, linked, tried = self.best, self.space.linked, self.length
        size = np.abs(best.step)
        self.edge = self.edge & ~kept
        if not np.count_nonzero(long := size > strides.NARROW_EDGE_STEP):
            self.length = np.ones(len(size))
            return
        self.length = self.longest(size)
        if number and np.count_nonzero(long & linked):
            edge = kept & strides.heading_for_edge(best, before, linked, self.narrow)
            self.edge |= edge
            if len(j := (edge & (self.length == 1)).nonzero()[0]):
                self.length[j] = strides.leap_length(best.step[j], tried[j], linked, self.narrow[j])

    def aim(self) -> None:
        best, length = self.best, self.length
        self.next = best.u + length[:, None] * best.step
        if len(j := self.edge.nonzero()[0]):
            move = strides.leap(best.step[j], best.decrement[j], length[j], self.space.linked)
            self.next[j] = best.u[j] + move

    def stop_crawling(self, number: int) -> None:
        """End the searches that have gained next to nothing since the last call, along a ridge."""
        gain = self.best.value - self.earlier[self.active]
        self.earlier[self.active] = self.best.value
        if number >= tol.PASSES_BEFORE_CRAWL:
            crawling = (gain < tol.CRAWL) & (self.best.decrement < tol.UNSETTLED) & ~self.done
            self.finish(crawling, Outcome.FLAT)

    def drop_finished(self) -> bool:
        """Take the finished elements out of the batch, and say whether any are left."""
        count = np.count_nonzero(self.done)
        if 0 < count < len(self.done):
            gone, left = self.done.nonzero()[0], (~self.done).nonzero()[0]
            self.finished.append((self.active[gone], self.best[gone]))
            self.active, self.best = self.active[left], self.best[left]
            self.next, self.length = taken(self.next, left), self.length[left]
            self.fading, self.repairs = self.fading[left], self.repairs[left]
            self.edge, self.narrow = self.edge[left], self.narrow[left]
            self.done = self.done[left]
            return True
        return bool(count < len(self.done))

    def result(self) -> Solution:
        result = self.best
        if self.finished:
            numbers, parts = zip(*self.finished, (self.active, self.best))
            result = Solution.joined(parts)[np.argsort(np.concatenate(numbers))]
        held = None if self.constraint is None else self.constraint.columns
        mark_plateaus(result, self.space.layout, self.space.linked, held)
        return result
