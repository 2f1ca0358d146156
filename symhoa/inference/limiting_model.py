"""Answers from the limiting model, where only nuisance parameters are infinite.

A stratum whose responses are all 0 says nothing about a treatment's effect, so r* for that effect
is the r* of the other strata. See `symhoa.solve.limiting`.
"""

from typing import Any, TypeVar

import numpy as np

from symhoa.data.samples import Array
from symhoa.inference.rstar import Pivots
from symhoa.inference.scalar import Scalar
from symhoa.solve.estimate import Estimate
from symhoa.solve.limiting import Pinned, limiting_estimate
from symhoa.solve.profile import Points

T = TypeVar("T", bound=tuple[Any, ...])

NOTE = (
    "Some rows are predicted with certainty, whatever the value of this interest. The answer is "
    "that of the limiting model, in which they carry no information."
)
#: A pinned coordinate moves by less than this unless the certain rows, or the interest, pull on it.
_STILL = 1e-5


class LimitingScalar(Scalar):
    """A question put to the limiting model. It is `usable` only where that is needed and valid."""

    def __init__(self, limiting: Estimate, original: Scalar) -> None:
        super().__init__(limiting, original.question)
        assert isinstance(limiting.likelihood, Pinned)
        self._pinned = limiting.likelihood.pinned[self.sets]
        origin = self.profile.origin.at
        free = self._is_still(self.cases, origin.tangent * self.error[:, None])
        self.usable = self.regular & ~original.regular & ~self.degenerate & free

    def _is_still(self, cases: Array, move: Array) -> Array:
        return (np.abs(move) * self._pinned[cases] < _STILL).all(axis=1)

    def corrected(self, points: Points, r: Array) -> Pivots:
        still = self._is_still(points.cases, points.at.u - self.profile.origin.at.u[points.cases])
        return super().corrected(points, np.where(still, r, np.nan))

    def phi_used(self) -> tuple[str | None, str | None]:
        form, note = super().phi_used()
        return form, f"{note} {NOTE}" if note else NOTE


def in_the_limit(scalar: Scalar) -> LimitingScalar | None:
    """The same question for the limiting model, if that answers any case that this one cannot.

    A prior would be evaluated at infinity, so a Bayesian question is left as it is.
    """
    if scalar.regular.all() or isinstance(scalar, LimitingScalar):
        return None
    if scalar.question.log_prior is not None or scalar.question.method == "r":
        return None
    if (estimate := limiting_estimate(scalar.estimate)) is None:
        return None
    limiting = LimitingScalar(estimate, scalar)
    return limiting if limiting.usable.any() else None


def overlaid(answers: T, limiting: T, usable: Array) -> T:
    """Sets or tests, with the limiting model's in place of those that it gives."""

    def merged(own: Any, other: Any) -> Any:
        if isinstance(own, Pivots):
            return Pivots(*map(merged, own, other))
        if isinstance(own, np.ndarray):
            return np.where(usable, other.T, own.T).T
        return own | other if isinstance(own, dict | set) else other

    return type(answers)(*map(merged, answers, limiting))
