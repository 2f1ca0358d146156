"""Censor simulated responses as the observed ones were.

The data do not say how a row would have been censored had its response been different, so the
design is inferred from them. Censoring is taken to be independent of the response throughout.
docs/calibration.md states the rules for users.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from symhoa.data.samples import Array, Limits, Sample
from symhoa.likelihood.kernel import Compiled

#: Intervals whose widths agree to this share lie on one lattice.
_SAME_WIDTH = 1e-9


class _Seen(NamedTuple):
    """What was observed: each row lay in [low, high), or was exactly ``low`` = ``high``."""

    low: Array
    high: Array
    left: Array
    right: Array
    between: Array
    exact: Array


def censored_like(model: Compiled, observed: Sample, y: Array, rng: np.random.Generator) -> Sample:
    """The data sets in which the responses ``y``, of shape (count, rows), are censored."""
    (name,), step = model.responses, float(model.discrete)
    floor, ceiling = observed.truncation or (-np.inf, np.inf)
    seen = _seen(observed, name, step)
    if seen.left.any() and seen.right.any() and (seen.left | seen.right).all():
        # Current status: each row was inspected once, and keeps that time.
        time = np.where(seen.left, seen.high, seen.low)
        low, high = np.where(y < time, -np.inf, time), np.where(y < time, time, np.inf)
    elif _stopped_at_last_failure(seen):
        low, high = _stopped(y, seen)
    else:
        low, high = _cells(y, seen) if seen.between.any() else (y, y)
        if seen.right.any():
            end = _limits(np.where(seen.right, seen.low, seen.high), seen.right, len(y), rng)
            low = np.where(y >= end, end, low)
            high = np.where(y >= end, np.inf, np.minimum(high, end))
        if seen.left.any():
            end = -_limits(-np.where(seen.left, seen.high, seen.low), seen.left, len(y), rng)
            low = np.where(y < end, -np.inf, np.maximum(low, end))
            high = np.where(y < end, end, high)
    # What would never have failed is seen for as long as any row was.
    never = low == np.inf
    low = np.where(never, np.where(seen.right, seen.low, seen.high).max(), low)
    flags = (low < high - step) | never
    domain = model.spec.response[name]
    low = np.where(flags & (low <= domain.low), -np.inf, low)
    high = np.where(high - step >= domain.high, np.inf, high - step)
    ends = Limits(np.maximum(low, floor), np.minimum(high, ceiling))
    # As in observed data, the response's own column keeps a finite end.
    finite = np.where(np.isfinite(low), low, np.where(np.isfinite(high), high, y))
    row = observed.row | {name: finite}
    return replace(observed, sets=len(y), row=row, censored=flags, censoring=ends)


def _seen(sample: Sample, response: str, step: float) -> _Seen:
    """An interval of counts includes its upper end, so ``step`` is added to that."""
    assert sample.censoring is not None
    y, censored = sample.row[response][0], np.asarray(sample.censored)[0]
    floor, ceiling = sample.truncation or (-np.inf, np.inf)
    right = censored & (sample.censoring.high >= ceiling)[0]
    left = censored & ~right & (sample.censoring.low <= floor)[0]
    low = np.where(censored, sample.censoring.low[0], y)
    high = np.where(censored, sample.censoring.high[0] + step, y)
    return _Seen(low, high, left, right, censored & ~left & ~right, ~censored)


def _stopped_at_last_failure(seen: _Seen) -> bool:
    """Whether this is type II censoring: all that had not failed were stopped at the last one."""
    if not (seen.right.any() and seen.exact.any() and (seen.right | seen.exact).all()):
        return False
    return bool((seen.low[seen.right] == seen.low[seen.exact].max()).all())


def _stopped(y: Array, seen: _Seen) -> tuple[Array, Array]:
    """Stop after as many failures as were observed."""
    failures = seen.exact.sum()
    last = np.sort(y, axis=-1)[:, failures - 1, None]
    running = y.argsort(axis=-1).argsort(axis=-1) >= failures
    return np.where(running, last, y), np.where(running, np.inf, y)


def _limits(times: Array, censored: Array, count: int, rng: np.random.Generator) -> Array:
    """Times of right censoring, by the conditional bootstrap of Davison & Hinkley (1997).

    A censored row keeps its time. Any other draws one, beyond its own, from the Kaplan-Meier
    estimate of the censoring distribution.
    """
    ends, events = np.unique(times[censored], return_counts=True)
    at_risk = len(times) - np.searchsorted(np.sort(times), ends, "right") + events
    survivor = np.r_[1.0, np.cumprod(1 - events / at_risk)]
    level = survivor[np.searchsorted(ends, times)] * rng.random((count, len(times)))
    return np.where(censored, times, np.r_[ends, np.inf][np.searchsorted(-survivor[1:], -level)])


def _cells(y: Array, seen: _Seen) -> tuple[Array, Array]:
    """The interval in which each response is reported, or the response twice if it is exact."""
    intervals = np.unique(np.c_[seen.low, seen.high][seen.between], axis=0)
    widths, exact = np.diff(intervals)[:, 0], seen.low[seen.exact]
    ends = np.unique(np.r_[seen.low[~seen.exact], seen.high[~seen.exact]])
    marks = np.unique(np.r_[ends, exact])
    inner = np.searchsorted(marks, intervals[:, 1]) - np.searchsorted(marks, intervals[:, 0]) - 1
    rounded = not len(exact) and np.ptp(widths) <= _SAME_WIDTH * widths.max()
    if inner.any() or rounded:
        low, high = _on_lattices(y, seen, float(np.median(widths)))
        inspected = seen.between if len(exact) else np.ones_like(seen.between)
    else:
        # Nothing was seen inside any interval, so they are classes that all rows share.
        ends = np.r_[-np.inf, ends[np.isfinite(ends)], np.inf]
        cell = np.minimum(np.searchsorted(ends, y, "right"), len(ends) - 1)
        low, high = ends[cell - 1], ends[cell]
        inspected = np.isin(low, intervals[:, 0]) | (not len(exact))
    return np.where(inspected, low, y), np.where(inspected, high, y)


def _on_lattices(y: Array, seen: _Seen, usual_width: float) -> tuple[Array, Array]:
    """Each row is inspected at equal steps: those of its own interval, if it has two ends."""
    width = np.where(seen.between, seen.high - seen.low, usual_width)
    origin = np.where(seen.left, seen.high, seen.low)
    steps = np.floor((y - origin) / width)
    low = origin + steps * width
    # Rounding must not leave a sliver of a cell beside a domain that ends at 0.
    low = np.where(np.abs(low) < _SAME_WIDTH * width, 0.0, low)
    return low, low + width
