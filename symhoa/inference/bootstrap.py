"""The parametric bootstrap under the constrained fit, as Davison & Reid describe it.

Data are drawn at θ̃, the maximum under the hypothesis, and the observed r is referred to the
replicates' r. That is as accurate as r*, needs no regular maximum, and is exact where r is a
pivot. A limit is where the test just rejects, with the same random numbers at every value.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from scipy import special

from symhoa.data.samples import Array
from symhoa.inference import statuses
from symhoa.inference.intervals import confidence_sets
from symhoa.inference.scalar import Scalar
from symhoa.inference.simulation.jobs import RatioJob, Source
from symhoa.inference.simulation.refits import Restriction, Truth
from symhoa.numerics.links import link
from symhoa.solve.diagnosis import CONVERGED
from symhoa.solve.estimate import Estimate
from symhoa.solve.null import Null

#: Runs a job's batches, always with the same seed, and yields their statistics.
Runner = Callable[[RatioJob], Iterable[Array]]

#: Values of w that agree to this share of 1 + w are tied. A supremum is found no more exactly.
_TIE = 1e-5
#: If a larger share of the replicates fails, the rest say too little.
_MOST_FAILED = 0.5
#: A limit is found when its tail is within this many Monte Carlo errors of the nominal one.
_CLOSE_ENOUGH = 0.5
#: The most values of r that are tried for one limit. Two or three are usual.
_MOST_TRIALS = 30
#: The least value of r, and the least gap between two, that the search tells apart.
_RESOLUTION = 0.05
#: The deviate's slope in r is about 1. An estimate of it needs points this many Monte Carlo
#: errors apart, and is kept within these bounds.
_BASELINE, _SLOPES = 3.0, (0.2, 5.0)
#: A side is open if the limit is predicted this far, in r, beyond where the profile levels off.
_WELL_BEYOND = 0.5
#: Within a bracket a trial stays this share of its width from the ends, so that it shrinks.
_MARGIN = 0.2


class Tails(NamedTuple):
    """How many replicates were at or below the observed statistic, at or above it, and so on."""

    below: int
    above: int
    usable: int
    failed: int

    @classmethod
    def counted(cls, batches: Iterable[Array], observed: float) -> "Tails":
        slack, counts = _TIE * (1 + abs(observed)), np.zeros(4, dtype=int)
        for w in batches:
            kinds = w <= observed + slack, w >= observed - slack, ~np.isnan(w), np.isnan(w)
            counts += np.count_nonzero(kinds, axis=1)
        return cls(*counts.tolist())

    @property
    def tied(self) -> bool:
        return self.below + self.above > self.usable

    def tail(self, side: float) -> float:
        """The lower tail for a negative ``side``, else the upper. The data count as a replicate."""
        if self.failed > _MOST_FAILED * (self.usable + self.failed):
            return np.nan
        return (1 + (self.below if side < 0 else self.above)) / (1 + self.usable)

    def deviate(self, side: float) -> float:
        """The normal deviate that leaves this tail beyond it: large if the tail is small."""
        return float(-special.ndtri(np.minimum(self.tail(side), 1 - 1 / (2 + self.usable))))

    def error(self, tail: float) -> float:
        """The Monte Carlo standard error of a tail."""
        return float(np.sqrt(tail * (1 - tail) / max(self.usable, 1)))


def scalar_tails(scalar: Scalar, psi: float, run: Runner) -> tuple[Tails | None, str]:
    """Refer r at ψ = ``psi`` to its replicates; or None, and why r could not be found."""
    points = scalar.solve(scalar.cases, np.array([psi]))
    found = statuses.assess(scalar, points, False)
    if np.isnan(r := found.statistic[0]):
        return None, found.status[0]
    likelihood, at = scalar.estimate.likelihood, points.at
    truth = Truth.of(at, likelihood.coordinates)
    restriction = Restriction(None, [scalar.question.interest], points.x, truth, at.scale)
    job = RatioJob(Source(likelihood, at.u), restriction, signed=True)
    tails = Tails.counted(run(job), r * abs(r))
    return tails, statuses.FAILED if np.isnan(tails.tail(1)) else found.status[0]


def joint_tails(estimate: Estimate, null: Null, run: Runner) -> tuple[Tails, float]:
    """Refer the likelihood ratio statistic w to its replicates; and w."""
    own, functions = (
        null.likelihood.coordinates,
        null.constraint.functions if null.constraint else [],
    )
    restriction = Restriction(
        None if own is estimate.likelihood.coordinates else own,
        functions,
        np.zeros((1, len(functions))),
        Truth.of(null.at, own),
        null.at.scale,
    )
    w = max(2 * (estimate.best.value - null.at.value).item(), 0.0)
    job = RatioJob(Source(estimate.likelihood, null.u), restriction, signed=False)
    return Tails.counted(run(job), w), w


class Limit(NamedTuple):
    """``tails`` are those of the last trial, and ``held`` says that the limit is r's own."""

    value: float
    status: str
    error: float = 0.0
    tails: Tails | None = None
    held: bool = False


class _Trial(NamedTuple):
    """At the value where r is ``reach`` outwards, the bootstrap's deviate is z + ``excess``."""

    reach: float
    excess: float


def bootstrap_limit(scalar: Scalar, side: int, z: float, run: Runner) -> Limit:
    """The lower limit for ``side`` -1, or the upper for 1, at which the tail is Φ(-z).

    The search runs on the scale of r, where the bootstrap's deviate is nearly linear with slope 1.
    It starts from r's own limit. If the estimate is at the far end of the range, the test may
    reject every value, so the limit is then never drawn in beyond r's.
    """
    end, estimate = scalar.ends[side > 0], scalar.reported_estimate()[0]
    if estimate == end:
        return Limit(end, statuses.OPEN)
    trials: list[_Trial] = []
    reach, ceiling, beyond, tails = z, np.inf, Limit(np.nan, statuses.FAILED), None
    for _ in range(_MOST_TRIALS):
        psi, status = _where_r_is(scalar, side, reach)
        new = None
        if status in (CONVERGED, statuses.JUMP):
            new, cause = scalar_tails(scalar, psi, run)
            psi, status = (
                (np.nan, cause) if new is None or cause == statuses.FAILED else (psi, status)
            )
            tails = new or tails
        if new is None or np.isnan(psi):
            # The profile levels off short of here, or cannot be followed.
            ceiling, beyond = reach, Limit(psi, status)
        else:
            trials.append(_Trial(reach, new.deviate(-side) - z))
            held = estimate == scalar.ends[side < 0] and reach <= z
            if trials[-1].excess > 0 and (held or status == statuses.JUMP):
                return Limit(psi, status, tails=tails, held=held)
        noise = _deviate_error(z, tails) if tails else _RESOLUTION
        root, slope, settled = _next_reach(trials, noise) if trials else (z, 1.0, False)
        if settled and root < ceiling:
            return _finished(scalar, side, root, noise / slope)._replace(tails=tails)
        if (reach := root) >= ceiling:
            floor = max((trial.reach for trial in trials if trial.reach < ceiling), default=0.0)
            if ceiling - floor < 2 * _RESOLUTION or (trials and root > ceiling + _WELL_BEYOND):
                return beyond._replace(tails=tails)
            reach = (floor + ceiling) / 2
    return Limit(np.nan, statuses.FAILED, tails=tails)


def _deviate_error(z: float, tails: Tails) -> float:
    """The Monte Carlo standard error of the deviate, at a limit."""
    return tails.error(special.ndtr(-z)) * float(np.sqrt(2 * np.pi) * np.exp(z * z / 2))


def _where_r_is(scalar: Scalar, side: int, reach: float) -> tuple[float, str]:
    """The value at which r is ``reach`` outwards on this side, with that limit's status."""
    side = side if reach > 0 else -side
    level = special.ndtr(max(abs(reach), _RESOLUTION))
    found = confidence_sets(scalar, float(level), "less" if side > 0 else "greater")
    return float(found.limits[0, int(side > 0)]), found.limit_status[0, int(side > 0)]


def _next_reach(trials: list[_Trial], noise: float) -> tuple[float, float, bool]:
    """Where the excess is expected to be 0, its slope, and whether that is good enough."""
    last = trials[-1]
    apart = [trial for trial in trials if abs(trial.reach - last.reach) > _BASELINE * noise]
    slope = (last.excess - apart[-1].excess) / (last.reach - apart[-1].reach) if apart else 1.0
    slope = float(np.clip(slope, *_SLOPES))
    root = last.reach - last.excess / slope
    if abs(last.excess) < _CLOSE_ENOUGH * noise:
        return root, slope, True
    inner = max((trial for trial in trials if trial.excess < 0), default=None)
    outer = min((trial for trial in trials if trial.excess > 0), default=None)
    if inner is None or outer is None:
        return root, slope, False
    # Counts make the tail jump, so the excess may never come close to 0.
    width, share = outer.reach - inner.reach, inner.excess / (inner.excess - outer.excess)
    if width < _CLOSE_ENOUGH * noise:
        return inner.reach + share * width, slope, True
    return inner.reach + float(np.clip(share, _MARGIN, 1 - _MARGIN)) * width, slope, False


def _finished(scalar: Scalar, side: int, reach: float, error: float) -> Limit:
    """The limit where r is ``reach``. Its ``error`` on that scale is carried over to ψ."""
    psi, status = _where_r_is(scalar, side, reach)
    step = max(error, 2 * _RESOLUTION)
    nearer, _ = _where_r_is(scalar, side, reach - step if reach > 2 * step else reach + step)
    found = np.isfinite(link(np.array([psi, nearer]), *scalar.ends)).all()
    return Limit(psi, status, abs(psi - nearer) * error / step if found else 0.0)
