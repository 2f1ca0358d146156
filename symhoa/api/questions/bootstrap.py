"""Run the bootstrap for a single fit, and keep the record of its simulation.

Each function takes a fit without weights, such as `Fitted.unweighted`. Its coordinates may differ
from those of the user's fit, so any higher maximum is followed up here.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from symhoa.api import wording
from symhoa.api.fitting.fitted import Fitted, bounded
from symhoa.api.options import Options, Simulation
from symhoa.data.samples import Array
from symhoa.errors import FitError, SpecError
from symhoa.inference import statuses
from symhoa.inference.bootstrap import Runner, Tails, joint_tails, scalar_tails
from symhoa.inference.bootstrap_limits import Limit, bootstrap_limit
from symhoa.inference.intervals import deviate
from symhoa.inference.question import TAILS, Question
from symhoa.inference.scalar import Scalar
from symhoa.inference.simulation.jobs import EstimateJob, Source
from symhoa.inference.simulation.refits import Truth
from symhoa.parameters.interests import Function
from symhoa.report.results import MonteCarlo
from symhoa.solve.estimate import Estimate, refitting
from symhoa.solve.null import Hypothesis, fit_null

#: With the data themselves these are 2,000, so that the usual tails are whole numbers of them.
REPLICATES = 1999
#: By default a limit's tail holds at least so many replicates, which gives it an error of 14%.
_IN_THE_TAIL = 50
#: Beyond this many, the replicates must be asked for by number.
_MOST_BY_DEFAULT = 200_000
#: A larger share of failed replicates could move a tail visibly, and gets a warning.
_NOTICEABLE_FAILURES = 0.01

_TIES = "ties count as extreme, as in exact tests"
_HELD = (
    "The {side} limit is that of r. The bootstrap's would be nearer to the estimate, and is not "
    "used because the estimate is at the end of its range."
)


class Limits(NamedTuple):
    """Both limits and their statuses. ``monte_carlo`` is None if none needed simulating."""

    limits: Array
    status: Array
    monte_carlo: MonteCarlo | None
    warnings: list[str]


class PValue(NamedTuple):
    """``statistic`` is the normal deviate of the bootstrap's tail, or for a joint test w."""

    pvalue: float
    statistic: float
    status: str
    monte_carlo: MonteCarlo | None
    warnings: list[str]


def bootstrap_limits(fitted: Fitted, interest: Function, wanted: Array, options: Options) -> Limits:
    """The ``wanted`` ones of the lower and the upper limit. The other is NaN."""
    simulation, z = options.simulation, deviate(options.level, options.alternative)
    count = _replicates_for(min(options.tail, 1 - options.tail), simulation)
    run = _runner(fitted, simulation, count)

    def task(estimate: Estimate) -> list[Limit]:
        scalar = Scalar(estimate, Question(interest, "r"))
        return [
            bootstrap_limit(scalar, side, z, run) if asked else Limit(np.nan, statuses.ONE_SIDED)
            for side, asked in zip((-1, 1), wanted)
        ]

    limits, used = refitting(fitted.estimate, task)
    values, status, errors, tails, held = zip(*limits)
    record, failures = _record(fitted, simulation, [one for one in tails if one], errors)
    warnings = [_HELD.format(side=side) for side, yes in zip(("lower", "upper"), held) if yes]
    warnings += wording.refitted(used, fitted.estimate) + failures
    return Limits(np.array(values), np.array(status, object), record, warnings)


def bootstrap_test(
    fitted: Fitted, interest: Function, value: float, alternative: str, simulation: Simulation
) -> PValue:
    """Test ψ = ``value``. A two-sided p-value doubles the smaller tail."""
    run = _runner(fitted, simulation, simulation.replicates or REPLICATES)

    def task(estimate: Estimate) -> tuple[Tails | None, str]:
        scalar = Scalar(estimate, Question(interest, "r"))
        return scalar_tails(scalar, scalar.solve(scalar.cases, np.array([value])), run)

    (tails, status), used = refitting(fitted.estimate, task)
    if tails is None:
        return PValue(np.nan, np.nan, status, None, [])
    sides, side = (1, TAILS[alternative]) if TAILS[alternative] else (2, _smaller_side(tails))
    tail, statistic = tails.tail(side), side * tails.deviate(side)
    if sides == 2 and tail > 1 / 2:  # ties can put both tails over a half
        tail, statistic = 1 / 2, 0.0
    record, failures = _record(fitted, simulation, [tails], sides * tails.error(tail))
    return PValue(
        sides * tail, statistic, status, record, wording.refitted(used, fitted.estimate) + failures
    )


def bootstrap_joint(fitted: Fitted, hypothesis: Hypothesis, simulation: Simulation) -> PValue:
    """Refer the likelihood ratio statistic for a vector hypothesis to its replicates."""
    run = _runner(fitted, simulation, simulation.replicates or REPLICATES)

    def task(estimate: Estimate) -> tuple[Tails, float]:
        null = fit_null(estimate, hypothesis)
        if not null.at.attained[0]:
            status = statuses.failure(null.at.outcome)[0]
            raise FitError(wording.no_answer(status, "the null hypothesis"))
        return joint_tails(estimate, null, run)

    (tails, w), used = refitting(fitted.estimate, task)
    pvalue = tails.tail(1)
    status = statuses.FAILED if np.isnan(pvalue) else fitted.estimate.statuses()[0]
    record, failures = _record(fitted, simulation, [tails], tails.error(pvalue))
    return PValue(pvalue, w, status, record, wording.refitted(used, fitted.estimate) + failures)


def replicate_estimates(fitted: Fitted, simulation: Simulation) -> Iterator[tuple[Array, Array]]:
    """For each batch of data sets drawn at the estimate: their estimates, and which were found."""
    fitted.require(bounded)
    likelihood, best = fitted.estimate.likelihood, fitted.estimate.best
    job = EstimateJob(Source(likelihood, best.u), Truth.of(best, likelihood.coordinates))
    for u in simulation.batches(job, simulation.replicates or REPLICATES, simulation.fixed_seed):
        yield u, ~np.isnan(u).any(axis=1)


def _replicates_for(tail: float, simulation: Simulation) -> int:
    """The number of replicates for a limit with this tail, which must hold at least one."""
    count, least = simulation.replicates, round(1 / tail)
    if count is None:
        count = max(REPLICATES, round(_IN_THE_TAIL / tail) - 1)
        if count > _MOST_BY_DEFAULT:
            raise SpecError(
                f"At this level the bootstrap needs about {count + 1:,} replicates. Ask for them "
                "with replicates=, or use a lower level."
            )
    elif count < 2 * least - 1:
        raise SpecError(
            f"{count:,} replicates cannot show a tail of {tail:.2g}. Ask for at least "
            f"{2 * least:,}, and better {math.ceil(_IN_THE_TAIL * least):,}."
        )
    return count


def _runner(fitted: Fitted, simulation: Simulation, count: int) -> Runner:
    fitted.require(bounded)
    return lambda job: simulation.batches(job, count, simulation.fixed_seed)


def _smaller_side(tails: Tails) -> int:
    return -1 if tails.below < tails.above else 1


def _record(
    fitted: Fitted, simulation: Simulation, tails: list[Tails], error: object
) -> tuple[MonteCarlo | None, list[str]]:
    """The record of one or two runs, and a warning if many of the replicates failed."""
    if not tails:
        return None, []
    failed, count = max(one.failed for one in tails), tails[0].usable + tails[0].failed
    tied = fitted.problem.model.discrete or any(one.tied for one in tails)
    record = MonteCarlo(
        replicates=count,
        seed=simulation.fixed_seed,
        failed=failed,
        error=error,
        convention=_TIES * tied,
    )
    warning = f"No maximum was found in {failed:,} of the bootstrap's {count:,} replicates"
    if any(np.isnan(one.tail(1)) for one in tails):
        warning += ", which leaves too few. Simplify the model, or hold a parameter with fixed=."
    else:
        warning += ". They are left out, so the answer holds among samples that have one."
    return record, [warning] * (failed > _NOTICEABLE_FAILURES * count)
