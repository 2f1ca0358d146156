"""What a search for confidence limits returns."""

from dataclasses import dataclass

import numpy as np

from symhoa.data.samples import Array
from symhoa.inference.rstar import Pivots
from symhoa.solve.profile import Points


class End:
    """How the search for a limit ended."""

    FOUND = 0
    #: The statistic jumps past z.
    JUMP = 1
    #: The interest can go no further, although its range does, and z is not reached.
    EDGE = 2
    #: The set runs to the end of the interest's range.
    OPEN = 3
    #: The constrained maximum reaches a boundary first, where r* is undefined.
    BOUNDARY = 4
    FAILED = 5


@dataclass
class Reached:
    """For each search: where it stopped on the link scale, why, and the pivots there."""

    x: Array
    end: Array
    pivots: Pivots
    #: The last constrained maxima, if the search was a walk.
    points: Points | None = None

    @classmethod
    def nothing(cls, count: int) -> "Reached":
        return cls(np.full(count, np.nan), np.full(count, End.FAILED), Pivots.missing(count))

    def put(self, index: Array, other: "Reached") -> None:
        self.x[index], self.end[index] = other.x, other.end
        self.pivots.put(index, other.pivots)

    def limits(self, side: Array) -> Array:
        """The limits on the link scale: infinite where open, and NaN where lost."""
        lost = np.where(self.end == End.OPEN, side * np.inf, np.nan)
        return np.where(self.end < End.OPEN, self.x, lost)
