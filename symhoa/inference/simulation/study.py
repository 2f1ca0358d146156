"""Run a job's batches on any executor, and tally them in bounded memory."""

from collections import Counter, deque
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from typing import Any, TypeVar

import numpy as np
from scipy import special

from symhoa.data.samples import Array
from symhoa.inference.simulation.jobs import Job, Outcomes
from symhoa.inference.statuses import FAILED
from symhoa.linalg.blas import one_blas_thread
from symhoa.report.progress import progress
from symhoa.solve.diagnosis import CONVERGED

T = TypeVar("T")

#: Nominal levels at which each method's p-values are counted: every 0.1%.
LEVELS = np.arange(1, 1000) / 1000
#: Bins of log(w/d), from which the Bartlett-corrected rates are read once the mean is known.
_LOG_RATIOS = np.linspace(-20, 8, 56_001)
#: Counts tie with the data up to rounding, which is less than this share of 1 + the statistic.
_TIE = 1e-8
#: NumPy's last bits can depend on where an array lies in memory, and so on the worker. Sums are
#: therefore taken of values rounded to so many decimals.
_DECIMALS = 7
#: Batches submitted ahead for each worker, and the workers assumed of an unknown executor.
_AHEAD, _UNKNOWN_CAPACITY = 4, 16


class Tally:
    """Counts over the replicates so far. ``observed`` is the data's own r, or w if ``joint``."""

    def __init__(self, observed: float, df: int, joint: bool) -> None:
        self.observed, self.df, self.joint = observed, df, joint
        self.bins: dict[str, Array] = {}
        self.failures: dict[str, Counter[str]] = {}
        self.ratios = np.zeros(len(_LOG_RATIOS) + 1)
        self.usable = self.above = self.below = 0
        self.sum_w = self.sum_w_squared = 0.0

    def add(self, outcomes: Outcomes) -> None:
        for method, p in outcomes.pvalues.items():
            lost = np.isnan(p)
            counts = np.bincount(np.searchsorted(LEVELS, p[~lost]), minlength=len(LEVELS) + 1)
            self.bins[method] = self.bins.get(method, 0) + counts
            statuses = outcomes.statuses[method][lost]
            self.failures.setdefault(method, Counter()).update(
                FAILED if s == CONVERGED else str(s) for s in statuses
            )
        departure = outcomes.departure[~np.isnan(outcomes.departure)]
        w = departure if self.joint else departure**2
        slack = _TIE * (1 + abs(self.observed))
        self.above += int((departure >= self.observed - slack).sum())
        self.below += int((departure <= self.observed + slack).sum())
        self.usable += len(w)
        rounded = w.round(_DECIMALS)
        self.sum_w += rounded.sum()
        self.sum_w_squared += (rounded * rounded).sum()
        np.add.at(self.ratios, np.searchsorted(self.df * np.exp(_LOG_RATIOS), w), 1)

    def distribution(self, method: str) -> Array:
        """The share of a method's p-values at or below each of `LEVELS`."""
        return self.bins[method].cumsum()[:-1] / self.bins[method].sum()

    def bartlett_distribution(self, factor: float) -> Array:
        critical = np.log(factor * special.chdtri(self.df, LEVELS) / self.df)
        return 1 - np.interp(critical, _LOG_RATIOS, self.ratios.cumsum()[:-1]) / self.usable


def run_batch(job: Job[T], count: int, seed: int, number: int) -> T:
    """Each batch has its own stream, so the result does not depend on who runs which."""
    rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(number,)))
    with np.errstate(all="ignore"), one_blas_thread():
        return job(count, rng)


def run_study(
    job: Job[T], replicates: int, seed: int, workers: int, executor: Any, shown: bool | None
) -> Iterator[T]:
    """The result of each batch in order. ``executor`` needs only ``submit``."""
    size, pending = job.batch, deque[tuple[Any, int]]()
    with ExitStack() as stack:
        advance = stack.enter_context(progress("Replicates", replicates, shown))
        if executor is None and (workers == 1 or replicates <= size):
            for number, start in enumerate(range(0, replicates, size)):
                yield run_batch(job, count := min(size, replicates - start), seed, number)
                advance(count)
            return
        if executor is None:
            executor = stack.enter_context(ThreadPoolExecutor(workers))
        stack.callback(lambda: [future.cancel() for future, _ in pending])
        ahead = _AHEAD * max(workers, _capacity(executor))
        for number, start in enumerate(range(0, replicates, size)):
            count = min(size, replicates - start)
            pending.append((executor.submit(run_batch, job, count, seed, number), count))
            while pending and (len(pending) >= ahead or start + size >= replicates):
                result = pending[0][0].result()
                advance(pending.popleft()[1])
                yield result


def _capacity(executor: Any) -> int:
    if hasattr(executor, "nthreads"):  # a Dask client
        return int(sum(executor.nthreads().values()))
    return int(getattr(executor, "_max_workers", _UNKNOWN_CAPACITY))
