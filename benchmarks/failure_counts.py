"""The statuses of fits, r* tests and r* intervals in small samples from each catalogue model."""

from collections.abc import Iterator

import numpy as np
from models import SETTINGS, simulated, true_value
from rates import counted, statuses
from timing import show

import symhoa

REPLICATES = 10_000


def unexplained(status: np.ndarray, answer: np.ndarray) -> np.ndarray:
    """Which samples have no answer, and no status that gives the cause."""
    return (status == "failed") | (np.isnan(answer) & (status == "converged"))


def failures() -> None:
    lost: dict[str, list[int]] = {}

    def rows() -> Iterator[list[str]]:
        for name, (_, n, interest) in SETTINGS.items():
            fits = symhoa.fit_many(name, simulated(name, n, REPLICATES))
            # Profiling can find a higher maximum and refit, so the fit's status is taken first.
            fitted = fits.status.copy(), fits.loglik.copy()
            test, interval = fits.test(interest, true_value(name)), fits.interval(interest)
            stages = [
                fitted,
                (test.status, test.pvalue),
                (interval.status, np.minimum(interval.lower, interval.upper)),
            ]
            masks = [unexplained(*stage) for stage in stages]
            lost[name] = np.flatnonzero(np.any(masks, axis=0)).tolist()
            counts = (counted(statuses(status)) for status, _ in stages)
            yield [name, str(n), *counts, " / ".join(str(mask.sum()) for mask in masks)]

    show(
        f"Statuses other than converged; {REPLICATES:,} samples of each model",
        ["model", "n", "fit", "r* test", "r* interval", "unexplained: fit / test / interval"],
        rows(),
    )
    total = sum(map(len, lost.values()))
    print(f"\n{total} of {REPLICATES * len(lost):,} samples had an unexplained failure.")
    for name, samples in lost.items():
        if samples:
            print(f"- {name}: samples {', '.join(map(str, samples))}, counting from 0")
