"""Run a simulation study, and sum it up."""

import math
from typing import Any

import numpy as np
from scipy import special

from symhoa.api import wording
from symhoa.api.expressions.vocabulary import shown_at
from symhoa.api.fitting.fitted import Fitted
from symhoa.api.options import Simulation, as_list, check_options, whole_number
from symhoa.api.questions.asking import ask, scalar_of
from symhoa.api.questions.joint import Stated, null_of
from symhoa.errors import FitError, SpecError
from symhoa.inference import statuses
from symhoa.inference.directional.joint import joint_test
from symhoa.inference.simulation.jobs import Job, JointJob, Outcomes, ScalarJob, Source
from symhoa.inference.simulation.study import LEVELS, Tally
from symhoa.likelihood.interface import Sampler
from symhoa.report.results import Calibration

#: A fresh seed is below this, so that it is short enough to type back in.
_SEEDS = 2**31
_REPORTED = np.array([0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.975, 0.99])


def run_calibration(
    simulation: Simulation,
    job: Job[Outcomes],
    tally: Tally,
    hypothesis: str,
    without: tuple[str, ...] = (),
) -> Calibration:
    """``without`` names methods that do not apply. By default the seed differs each time."""
    replicates, seed = whole_number(simulation.replicates, "replicates", 1), simulation.seed
    seed = int(np.random.default_rng().integers(_SEEDS)) if seed is None else seed
    for outcomes in simulation.batches(job, replicates, seed):
        tally.add(outcomes)
    methods = [method for method in tally.bins if method not in without]
    if not tally.usable:
        raise FitError(f"Every replicate failed: {wording.counted(tally.failures[methods[0]])}.")
    return _summed_up(tally, methods, hypothesis=hypothesis, replicates=replicates, seed=seed)


def calibrate(
    fitted: Fitted,
    interest: Any,
    value: float | None,
    null: Any,
    constraints: Any,
    at: Any,
    methods: Any,
    simulation: Simulation,
    sampler: Sampler | None,
) -> Calibration:
    """See `Fit.calibrate`. The fit must be one without weights."""
    if (interest is None) == (null is None and constraints is None):
        raise SpecError(
            "Calibrate either an interest, or a hypothesis given by null= or constraints=."
        )
    problem, estimate, likelihood = fitted.problem, fitted.estimate, fitted.estimate.likelihood
    if interest is None:
        stated = Stated.read(problem, null, constraints, at)
        hypothesis = stated.hypothesis(problem)
        under_null = null_of(fitted, hypothesis, stated.text)
        joint = joint_test(estimate, under_null)
        without = ("skovgaard",) * bool(np.isnan(joint.w_star[0]))
        tests = JointJob(Source(likelihood, under_null.u, sampler), hypothesis)
        tally = Tally(joint.w.item(), joint.df, True)
        return run_calibration(simulation, tests, tally, stated.text, without)

    asked = ask(problem, interest, check_options("r"), at)
    scalar = scalar_of(fitted, asked)
    psi = (scalar.psi_hat if value is None else asked.values(value, 1)).item()
    points = scalar.solve(estimate.sets, np.array([psi]))
    found = statuses.assess(scalar, points, False)
    text = f"{asked.text} = {psi:.6g}{shown_at(asked.at)}"
    if np.isnan(found.statistic[0]):
        raise FitError(wording.no_answer(found.status[0], text))
    chosen = tuple(dict.fromkeys(check_options(m).method for m in as_list(methods) or ["r"]))
    job = ScalarJob(Source(likelihood, points.at.u, sampler), asked.question, psi, chosen)
    return run_calibration(simulation, job, Tally(found.statistic.item(), 1, False), text)


@np.errstate(all="ignore")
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
