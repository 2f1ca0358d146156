"""The distribution that censored rows show by themselves: Kaplan–Meier's, or Turnbull's."""

from typing import NamedTuple

import numpy as np

#: Turnbull's iteration stops once no probability moves by an amount that could add up to a pixel.
_SETTLED, _MOST_STEPS = 1e-7, 5000


class Rows(NamedTuple):
    """Responses that equal ``low`` where that is ``high``, and otherwise lie in (low, high].

    Each could have been seen only in (entry, exit]. An end that does not exist is infinite.
    """

    low: np.ndarray
    high: np.ndarray
    weights: np.ndarray
    entry: np.ndarray
    exit: np.ndarray

    def take(self, chosen: np.ndarray) -> "Rows":
        return Rows(*(column[chosen] for column in self))

    def kinds(self) -> dict[str, np.ndarray]:
        """Which rows are observed, and which are censored in each way."""
        exact, right, left = self.low == self.high, np.isinf(self.high), np.isinf(self.low)
        return {
            "observed": exact,
            "right-censored": right & ~left,
            "left-censored": left & ~right,
            "interval-censored": ~(exact | right | left),
        }

    def places(self) -> np.ndarray:
        """Where each row is marked: at its value, at its one bound, or between its two."""
        low = np.where(np.isinf(self.low), self.high, self.low)
        return np.asarray(low + np.where(np.isinf(self.high), low, self.high)) / 2


class Steps(NamedTuple):
    """A cdf that rises from ``before`` to ``after`` somewhere between ``left`` and ``right``."""

    left: np.ndarray
    right: np.ndarray
    before: np.ndarray
    after: np.ndarray
    name: str

    def outline(self) -> tuple[np.ndarray, np.ndarray]:
        """The corners of its graph. Where a step's place is unknown the line slopes."""
        x, y = np.c_[self.left, self.right].ravel(), np.c_[self.before, self.after].ravel()
        return x[np.isfinite(x)], y[np.isfinite(x)]

    def cdf(self, x: np.ndarray) -> np.ndarray:
        """The height of that graph, at the top of any step."""
        corners, heights = self.outline()
        return np.interp(np.nextafter(x, np.inf), corners, heights)


def empirical(rows: Rows) -> Steps:
    """The nonparametric maximum likelihood estimate of the cdf.

    With truncation it is conditional on lying between the first entry and the last exit.
    """
    kinds = rows.kinds()
    if (kinds["observed"] | kinds["right-censored"]).all() and np.isinf(rows.exit).all():
        return _kaplan_meier(rows)
    return _turnbull(rows)


def _kaplan_meier(rows: Rows) -> Steps:
    exact = rows.low == rows.high
    times, which = np.unique(rows.low[exact], return_inverse=True)

    def from_then_on(starts: np.ndarray) -> np.ndarray:
        order = np.argsort(starts)
        totals = np.r_[np.cumsum(rows.weights[order][::-1])[::-1], 0]
        return totals[np.searchsorted(starts[order], times)]

    # A row that is censored at the time of a failure is still at risk then. One that fails as it
    # enters must have been at risk too.
    entry = np.minimum(rows.entry, np.nextafter(rows.low, -np.inf))
    at_risk = from_then_on(rows.low) - from_then_on(entry)
    hazard = np.bincount(which, rows.weights[exact], len(times)) / at_risk
    cdf = np.r_[0, 1 - np.cumprod(np.clip(1 - hazard, 0, 1))]
    # What is left lies somewhere beyond the last row.
    left, right = np.r_[times, rows.low.max()], np.r_[times, np.inf]
    return Steps(left, right, cdf, np.r_[cdf[1:], 1], "Kaplan–Meier")


def _turnbull(rows: Rows) -> Steps:
    """The self-consistency algorithm of Turnbull (1976), with Frydman's intervals."""
    # Number the finite ends 1, 3, 5, ..., so that the even numbers are the gaps between them.
    ends = np.unique(np.r_[rows.low, rows.high, rows.entry, rows.exit, -np.inf, np.inf])

    def cells(low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        first = 2 * np.searchsorted(ends, low) - (low == high)
        return first, 2 * np.searchsorted(ends, high) - 1 - np.isinf(high)

    first, last = cells(rows.low, rows.high)
    earliest, latest = cells(rows.entry, rows.exit)
    earliest, latest = np.minimum(earliest, first), np.maximum(latest, last)
    # Probability gathers only where a start is followed by a stop with no other between.
    starts, stops = np.unique(np.r_[first, latest + 1]), np.unique(np.r_[last, earliest - 1])
    stops = stops[stops >= starts[0]]
    starts, shortest = np.unique(starts[np.searchsorted(starts, stops, "right") - 1], True)
    stops = stops[shortest]

    def spans(low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.searchsorted(starts, low), np.searchsorted(stops, high, "right")

    def shares(mass: np.ndarray, begin: np.ndarray, end: np.ndarray) -> np.ndarray:
        """For each interval, the sum of weight / P(span) over the spans that hold it."""
        cdf = np.r_[0, np.cumsum(mass)]
        ratio = rows.weights / np.maximum(cdf[end] - cdf[begin], np.finfo(float).eps)
        size = len(cdf)
        return np.cumsum(np.bincount(begin, ratio, size) - np.bincount(end, ratio, size))[:-1]

    seen, visible = spans(first, last), spans(earliest, latest)
    mass = np.full(len(starts), 1 / len(starts))
    for _ in range(_MOST_STEPS):
        old = mass
        mass = old * shares(old, *seen) / np.maximum(shares(old, *visible), np.finfo(float).eps)
        mass = np.maximum(mass, 0) / mass.sum()
        if np.abs(mass - old).max() < _SETTLED:
            break
    cdf = np.r_[0, np.cumsum(mass)]
    return Steps(ends[(starts + 1) // 2], ends[stops // 2 + 1], cdf[:-1], cdf[1:], "Turnbull")
