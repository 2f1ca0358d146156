"""Where the solver ended, for each element of a batch."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from symhoa.data.samples import Array, taken
from symhoa.linalg.arrow_matrix import Layout
from symhoa.linalg.small_matrices import dot
from symhoa.solve import tolerances as tol


class Outcome:
    """Why the solver stopped. Plain integers, since NumPy is slow to compare with an enum."""

    CONVERGED = 0
    #: The value has stopped rising, and the information is fading: a supremum at an edge.
    FLAT = 1
    #: The value was still rising when the steps or the iterations gave out.
    STALLED = 2
    #: The objective is undefined at the start.
    UNDEFINED = 3
    #: No point near the start meets the constraint.
    INFEASIBLE = 4
    #: The caller had no more use for this search.
    ABANDONED = 5


@dataclass(slots=True)
class Solution:
    """``information`` is flat, and is that of ℓ alone. See `Step` for the later fields."""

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
    jacobian: Array

    def __getitem__(self, index: Any) -> "Solution":
        index = np.arange(len(self))[index] if isinstance(index, slice) else np.asarray(index)
        index = index if index.dtype.kind == "i" else index.nonzero()[0]
        return Solution(*[taken(getattr(self, name), index) for name in _FIELDS])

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
        return self.outcome == Outcome.CONVERGED

    @property
    def profile_slope(self) -> Array:
        """dℓ/dψ₀ along one constraint. Unlike the multiplier, it is right at a rough maximum."""
        return dot(self.tangent, self.score)

    @property
    def attained(self) -> Array:
        """Whether the value is the supremum, even if no point reaches it."""
        return self.outcome <= Outcome.FLAT


_FIELDS = [field.name for field in fields(Solution)]


def mark_plateaus(ends: Solution, layout: Layout, linked: Array, held: Array | None) -> None:
    """Mark as flat the searches that ended on a plateau. ``held`` columns are in a constraint."""
    faded = linked & (np.abs(layout.diagonal(ends.information)) < tol.NO_INFORMATION)
    if np.count_nonzero(faded):
        # Far along a plateau, rounding error can pass for a maximum, or hide the others' own.
        if held is not None:
            faded[:, held] = False
        level = (faded & (np.abs(ends.score) < tol.THERE)).any(axis=1)
        settled = ends.decrement < tol.UNSETTLED
        ends.outcome[level & settled & (ends.outcome <= Outcome.STALLED)] = Outcome.FLAT
    if np.count_nonzero(stalled := ends.outcome == Outcome.STALLED):
        ends.outcome[stalled & (ends.decrement < tol.NOISY)] = Outcome.FLAT
