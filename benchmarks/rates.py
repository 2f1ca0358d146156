"""Simulated rates, their Monte Carlo errors, and counts of statuses."""

from collections import Counter
from collections.abc import Iterable, Mapping

import numpy as np
from numpy.typing import ArrayLike


def standard_error(per_cent: ArrayLike, replicates: float) -> np.ndarray:
    rate = np.asarray(per_cent)
    return np.sqrt(rate * (100 - rate) / replicates)


def largest_gap(ours: ArrayLike, theirs: ArrayLike, replicates: float, their_own: float) -> str:
    """The largest difference between two rows of rates, in standard errors of that difference."""
    ours, theirs = np.asarray(ours), np.asarray(theirs)
    pooled = (ours + theirs) / 2
    error = np.hypot(standard_error(pooled, replicates), standard_error(pooled, their_own))
    return f"{np.max(np.abs(ours - theirs) / np.maximum(error, 1e-9)):.1f}"


def figures(values: Iterable[float], decimals: int = 1) -> list[str]:
    return [f"{value:.{decimals}f}" for value in values]


def statuses(status: np.ndarray) -> Counter[str]:
    return Counter(status.tolist())


def counted(counts: Mapping[str, int]) -> str:
    """The statuses other than "converged", commonest first."""
    ordered = Counter(counts).most_common()
    return ", ".join(f"{n:,} {status}" for status, n in ordered if status != "converged") or "0"
