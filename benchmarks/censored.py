"""Tail errors for the 10% life of Weibull samples that are censored or truncated."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from tail_errors import columns, tail_errors
from timing import show

import symhoa

SHAPE, N, REPLICATES = 1.5, 20, 40_000
METHODS = ("r", "rstar")

#: From lifetimes and the share of them to hide, the arguments of `fit_many`.
Scheme = Callable[[np.ndarray, float, np.random.Generator], dict[str, Any]]


def quantile(p: float) -> float:
    return float((-np.log1p(-p)) ** (1 / SHAPE))


def _right_censored(life: np.ndarray, limit: Any) -> dict[str, Any]:
    return {"data": {"y": np.minimum(life, limit), "alive": life > limit}, "censored": "alive"}


def fixed_time(life: np.ndarray, share: float, _: np.random.Generator) -> dict[str, Any]:
    return _right_censored(life, quantile(1 - share))


def random_times(life: np.ndarray, share: float, rng: np.random.Generator) -> dict[str, Any]:
    """The censoring hazard is proportional to the failure hazard."""
    scale = ((1 - share) / share) ** (1 / SHAPE)
    return _right_censored(life, scale * rng.weibull(SHAPE, life.shape))


def stopped_at_a_failure(life: np.ndarray, share: float, _: np.random.Generator) -> dict[str, Any]:
    return _right_censored(life, np.sort(life)[:, round(N * (1 - share)) - 1, None])


def inspected_every_quarter(life: np.ndarray, _: float, __: np.random.Generator) -> dict[str, Any]:
    """Each life is known only to a quarter of the scale; the first interval has no lower bound."""
    low = np.floor(4 * life) / 4
    data = {"y": np.where(low > 0, low, np.nan), "high": low + 0.25, "hidden": life > 0}
    return {"data": data, "censored": "hidden", "upper": "high"}


def left_truncated(life: np.ndarray, share: float, _: np.random.Generator) -> dict[str, Any]:
    """Beyond the entry time, the cumulative hazard starts afresh."""
    entry = quantile(share)
    return {"data": {"y": (entry**SHAPE + life**SHAPE) ** (1 / SHAPE)}, "truncation": (entry, None)}


CASES: list[tuple[Scheme, float]] = [
    *((s, share) for s in (fixed_time, random_times, stopped_at_a_failure) for share in (0.3, 0.5)),
    (inspected_every_quarter, 1.0),
    (left_truncated, 0.05),
]


def censoring() -> None:
    def rows() -> Iterator[list[str]]:
        for seed, (scheme, share) in enumerate(CASES, 1):
            rng = np.random.default_rng(seed)
            life = rng.weibull(SHAPE, (REPLICATES, N))
            fits = symhoa.fit_many("weibull", **scheme(life, share, rng))
            errors = tail_errors(fits, "b10", quantile(0.1), METHODS)
            yield [scheme.__name__.replace("_", " "), f"{share:.0%}", *errors]

    show(
        f"Weibull 10% life, n = {N}: % of 95% intervals above / below it; {REPLICATES:,} samples",
        ["scheme", "hidden", *columns(METHODS)],
        rows(),
    )
