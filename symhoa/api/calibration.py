"""Run a simulation study, and sum it up."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from symhoa.api import wording
from symhoa.api.fitted import announced
from symhoa.api.options import whole_number
from symhoa.errors import FitError, SpecError
from symhoa.inference.simulation.jobs import Job
from symhoa.inference.simulation.study import LEVELS, Tally, run_study
from symhoa.numerics.blocks import thread_count
from symhoa.report.results import Calibration

_REPORTED = np.array([0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.975, 0.99])


@dataclass(frozen=True)
class Study:
    """How many replicates to run, and where; see `Fit.calibrate`."""

    replicates: int
    seed: int | None
    workers: int | None
    executor: Any
    progress: bool | None

    def run(
        self, job: Job, tally: Tally, hypothesis: str, without: tuple[str, ...] = ()
    ) -> Calibration:
        """``without`` names methods that do not apply to this model."""
        replicates = whole_number(self.replicates, "replicates", 1)
        workers = (
            thread_count() if self.workers is None else whole_number(self.workers, "workers", 1)
        )
        seed = (
            int(np.random.default_rng().integers(2**31))
            if self.seed is None
            else whole_number(self.seed, "seed", 0)
        )
        if self.executor is not None and not hasattr(self.executor, "submit"):
            raise SpecError("executor: give a concurrent.futures executor or a Dask client.")
        for outcomes in run_study(job, replicates, seed, workers, self.executor, self.progress):
            tally.add(outcomes)
        methods = [method for method in tally.bins if method not in without]
        if not tally.usable:
            raise FitError(
                f"Every replicate failed: {wording.counted(tally.failures[methods[0]])}."
            )
        with np.errstate(all="ignore"):
            return announced(
                _summed_up(tally, methods, hypothesis=hypothesis, replicates=replicates, seed=seed)
            )


def _summed_up(tally: Tally, methods: list[str], **about: Any) -> Calibration:
    n, df = tally.usable, tally.df
    factor = tally.sum_w / n / df
    w = tally.observed if tally.joint else tally.observed**2
    curves = {method: tally.distribution(method) for method in methods}
    curves["bartlett"] = tally.bartlett_distribution(factor)
    answered = {method: tally.bins[method].sum() for method in methods} | {"bartlett": n}
    rates = {method: curve[np.searchsorted(LEVELS, _REPORTED)] for method, curve in curves.items()}
    failures = {method: dict(tally.failures[method]) for method in methods}
    # The observed data count as one more replicate. A scalar's p-value doubles the smaller tail.
    tail = (1 + (tally.above if tally.joint else min(tally.above, tally.below))) / (1 + n)
    sides = 1 if tally.joint else 2
    return Calibration(
        **about,
        joint=tally.joint,
        df=df,
        levels=_REPORTED,
        rates=rates,
        standard_errors={m: np.sqrt(rate * (1 - rate) / answered[m]) for m, rate in rates.items()},
        failures=failures,
        grid=LEVELS,
        curves=curves,
        w=w,
        p_bootstrap=min(sides * tail, 1.0),
        p_bootstrap_error=sides * math.sqrt(tail * (1 - tail) / n),
        bartlett_factor=float(factor),
        bartlett_factor_error=math.sqrt(max(tally.sum_w_squared / n / df**2 - factor**2, 0) / n),
        w_bartlett=float(w / factor),
        p_bartlett=float(special.chdtrc(df, w / factor)),
        warnings=tuple(
            f"{method} had no answer in {sum(lost.values()):,} of the replicates "
            f"({wording.counted(lost)}), which its rates leave out."
            for method, lost in failures.items()
            if lost
        ),
    )
