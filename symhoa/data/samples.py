"""The arrays of one or many data sets, as the likelihood reads them."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

Array = np.ndarray
Sets = np.ndarray | slice

#: The batch axis is stored fastest for samples this short, in a batch so many times as long.
_SHORT_SAMPLE, _LONGER_BY = 100, 4
#: In a longer batch it pays to see whether the data sets are consecutive, and need no copying.
_WORTH_SLICING = 100


def batch_major(sets: int, rows: int) -> bool:
    """Whether to store the batch axis fastest, so that NumPy's inner loops are long."""
    return rows <= _SHORT_SAMPLE and sets >= _LONGER_BY * rows


def in_best_order(array: Array) -> Array:
    """A copy of an array that ends in (data sets, rows), with the faster of those innermost."""
    return array.mT.copy().mT if batch_major(*array.shape[-2:]) else array.copy()


def taken(array: Array, index: Array) -> Array:
    """Some elements of a batch. If the batch axis is the fastest in memory, it stays so."""
    if array.ndim > 1 and array.strides[0] == array.itemsize:
        return array.T.take(index, -1).T
    return array.take(index, 0)


def pick(array: Any, sets: Sets) -> Any:
    """Some of the data sets of an array, unless all of them share it."""
    if getattr(array, "ndim", 0) != 2 or len(array) == 1:
        return array
    return array[sets] if isinstance(sets, slice) else taken(array, sets)


class Limits(NamedTuple):
    """Ends between which each row's response lies, infinite where there is none."""

    low: Array
    high: Array

    def take(self, sets: Sets) -> "Limits":
        return Limits(pick(self.low, sets), pick(self.high, sets))


@dataclass(frozen=True)
class Sample:
    """Arrays have shape (data sets, rows), or (1, rows) where the data sets share them."""

    sets: int
    rows: int
    #: Responses, lags and covariates by the spec's names, and the constants as scalars.
    row: dict[str, Any]
    weights: Array | None = None
    #: True where the response is only known to lie within `censoring`.
    censored: Array | None = None
    censoring: Limits | None = None
    truncation: Limits | None = None
    #: For each lag, the row that supplies it to each row (or -1), and the response's number.
    sources: tuple[tuple[Array, int], ...] = field(default=())

    def take(self, sets: Sets) -> "Sample":
        """Some of the data sets, in any order and with any repeats."""
        if self.sets == 1:
            return self
        if (
            not isinstance(sets, slice)
            and len(sets) > _WORTH_SLICING
            and (np.diff(sets) == 1).all()
        ):
            sets = slice(sets[0], sets[-1] + 1)
        return replace(
            self,
            sets=len(range(self.sets)[sets] if isinstance(sets, slice) else sets),
            row={name: pick(column, sets) for name, column in self.row.items()},
            weights=pick(self.weights, sets),
            censored=pick(self.censored, sets),
            censoring=self.censoring and self.censoring.take(sets),
            truncation=self.truncation and self.truncation.take(sets),
        )

    def arranged(self) -> "Sample":
        """The same, stored in the faster order."""
        if not batch_major(self.sets, self.rows):
            return self
        return replace(
            self,
            row={name: np.asfortranarray(c) if np.ndim(c) else c for name, c in self.row.items()},
        )

    @property
    def complete(self) -> bool:
        """Whether nothing is censored or truncated."""
        return self.censoring is None and self.truncation is None

    def stopped_at_failures(self, response: str) -> Array:
        """Whether each data set is right-censored only at times of its own failures (type II)."""
        assert self.censoring is not None and self.censored is not None
        y, censored = np.broadcast_arrays(self.row[response], self.censored)
        order = np.lexsort((censored, y))
        y, flags = np.take_along_axis(y, order, -1), np.take_along_axis(censored, order, -1)
        # Failures sort first among ties, so a censored row must never begin a run of them.
        begins = np.diff(y, axis=-1, prepend=-np.inf) > 0
        ceiling = np.inf if self.truncation is None else self.truncation.high
        return np.asarray(
            ~((flags & begins) | (censored & (self.censoring.high < ceiling))).any(axis=-1)
        )

    def counts(self) -> Array:
        """The number of observations in each data set."""
        return np.broadcast_to(
            self.rows if self.weights is None else self.weights.sum(-1), self.sets
        )
