"""A batch of fitted data sets: the maxima, their statuses, and what is fixed at them."""

import copy
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from symhoa.data.samples import Array
from symhoa.errors import FitError
from symhoa.likelihood.interface import Canonical, Likelihood
from symhoa.solve.contest import try_starts
from symhoa.solve.diagnosis import CONVERGED, Diagnosis, diagnose
from symhoa.solve.maximum import find_maximum
from symhoa.solve.rounding import DOUBT, conditioning, measured_noise, rounding_noise
from symhoa.solve.solution import Outcome, Solution
from symhoa.solve.tolerances import NOISY, SAME_HEIGHT, SINGULAR, TOO_NOISY

T = TypeVar("T")

#: How often one question may lead to a higher maximum, before the likelihood is taken to have none.
_MOST_REFITS = 20
#: A search that ended on a ridge may be this many of its decrements below the supremum.
_LEFT_TO_GAIN = 100.0


class HigherMaximum(Exception):
    """A constrained fit beat the estimate of these data sets, at these points."""

    def __init__(self, sets: Array, u: Array) -> None:
        self.sets, self.u = sets, u


class Anchor(NamedTuple):
    """A form of φ; its values and Jacobians at the estimates; and their determinants."""

    tangent: Canonical
    phi: Array
    jacobian: Array
    sign: Array
    logdet: Array


class Estimate:
    """The maxima of a batch of data sets. It never changes once built.

    ``faults`` says what is wrong with data sets that must not be fitted. For ``start`` and
    ``quick``, see `find_maximum`.
    """

    def __init__(
        self,
        likelihood: Likelihood,
        start: Array | None = None,
        faults: dict[int, str] | None = None,
        *,
        quick: bool = False,
    ) -> None:
        self.likelihood, self.layout = likelihood, likelihood.coordinates.layout
        self.sets = np.arange(likelihood.sample.sets)
        self.diagnoses = {k: Diagnosis("invalid data", why) for k, why in (faults or {}).items()}
        skip = np.isin(self.sets, list(self.diagnoses)) if faults else None
        self.maximum = find_maximum(likelihood, start, skip, quick=quick)
        #: How often a data set was fitted again from a higher point.
        self.refits = 0
        #: Where higher points are known, but lead to no maximum.
        self.beaten = np.zeros(len(self.sets), dtype=bool)
        self._examine(self.sets if skip is None else self.sets[~skip])

    def __getstate__(self) -> dict[str, object]:
        return {**self.__dict__, "_anchors": {}}

    def _examine(self, sets: Array) -> None:
        """Work out all that follows from the maxima, and diagnose those of ``sets``."""
        self.best, self._anchors = self.maximum.best, dict[bool, Anchor]()
        self.noise = rounding_noise(self.likelihood, self.best, self.sets)
        self.conditioning = conditioning(self.likelihood, self.best)
        irregular = ~self.best.converged | (self.conditioning < SINGULAR) | (self.noise > TOO_NOISY)
        if len(sets := sets[irregular[sets]]):
            self.diagnoses |= diagnose(self.likelihood, self.maximum, sets, self.noise[sets])
        #: Where r* is defined, and where r is.
        self.regular, self.measurable = np.ones((2, len(self.sets)), dtype=bool)
        if self.diagnoses:
            self.regular[list(self.diagnoses)] = False
            self.measurable[list(self.diagnoses)] = [d.supremum for d in self.diagnoses.values()]

    def statuses(self) -> Array:
        statuses = np.full(len(self.sets), CONVERGED, dtype=object)
        if self.diagnoses:
            statuses[list(self.diagnoses)] = [d.status for d in self.diagnoses.values()]
        return statuses

    def refitted(self, higher: HigherMaximum) -> "Estimate":
        """A new estimate, climbed from higher points. Where that never ends, the maximum stays."""
        sets, first = np.unique(higher.sets, return_index=True)
        new = copy.copy(self)
        new.maximum, new.beaten = self.maximum.copy(), self.beaten.copy()
        try_starts(self.likelihood, new.maximum, sets, higher.u[first, None])
        new.maximum.start[sets] = self.maximum.start[sets]
        gained = new.maximum.best.value[sets] > self.best.value[sets] + SAME_HEIGHT
        new.beaten[sets[~gained]] = True
        new.refits += int(gained.sum())
        moved = set(sets[gained].tolist())
        new.diagnoses = {k: found for k, found in self.diagnoses.items() if k not in moved}
        new._examine(sets[gained])
        return new

    def check_height(self, sets: Array, at: Solution, u: Array) -> None:
        """Raise `HigherMaximum` if constrained maxima, at ``u``, are above the estimates.

        One that is higher only by its own rounding error, or that is known to lead nowhere, is
        marked as stalled instead.
        """
        excess = at.value - self.best.value[sets]
        if not np.count_nonzero(excess > NOISY):
            return
        doubt = NOISY + DOUBT * self.noise[sets] + _LEFT_TO_GAIN * self.best.decrement[sets]
        higher = (excess > doubt) & self.measurable[sets] & (at.outcome <= Outcome.STALLED)
        if len(j := np.flatnonzero(higher & ~self.beaten[sets])):
            j = j[excess[j] > DOUBT * measured_noise(self.likelihood, u[j], sets[j])]
            if len(j):
                raise HigherMaximum(sets[j], u[j])
        at.outcome[higher] = Outcome.STALLED

    def anchor(self, skovgaard: bool = False) -> Anchor:
        """φ for r*, or for Skovgaard's form. It is built when it is first wanted."""
        if skovgaard not in self._anchors:
            u_hat = np.where(self.regular[:, None], self.best.u, np.nan)
            tangent = self.likelihood.canonical(u_hat, skovgaard)
            phi, jacobian = tangent(self.best.u, self.sets)
            _, sign, logdet = self.layout.solve(jacobian, phi[..., None])
            self._anchors[skovgaard] = Anchor(tangent, phi, jacobian, sign, logdet)
        return self._anchors[skovgaard]

    def coefficients(self) -> Array:
        """The estimates, with their limits in place of those that run away."""
        values = self.likelihood.coordinates.coefficients(self.best.u)
        for k, diagnosis in self.diagnoses.items():
            if not (diagnosis.supremum or diagnosis.limits):
                values[k] = np.nan
            values[k, list(diagnosis.limits)] = list(diagnosis.limits.values())
        return values

    def maximised(self) -> Array:
        """The supremum of each log-likelihood."""
        values = self.best.value.copy()
        for k, diagnosis in self.diagnoses.items():
            if not diagnosis.supremum and diagnosis.status != "boundary":
                values[k] = np.inf if diagnosis.status == "unbounded" else np.nan
        return values

    def standard_errors(self) -> Array:
        """Those of the coefficients, from the observed information; NaN unless it is regular."""
        coordinates, information = self.likelihood.coordinates, self.best.information
        if self.layout.grouped:
            pairs = zip(information, coordinates.inner_slopes(self.best.u))
            variances: Any = [
                self.layout.inverse_form(j, coordinates.to_coefficients * s[None]) for j, s in pairs
            ]
        else:
            variances = self.covariance(information).diagonal(0, -2, -1)
        return np.where(self.regular[:, None], np.sqrt(variances), np.nan)

    def covariance(self, information: Array) -> Array:
        """The inverse of a flat information, for the coefficients."""
        matrix = self.likelihood.coordinates.to_coefficients
        jacobian = (
            matrix.toarray() if self.layout.grouped else matrix
        ) * self.likelihood.coordinates.inner_slopes(self.best.u)[:, None]
        return jacobian @ self.layout.solve(information, jacobian.mT)[0]


def refitting(estimate: Estimate, task: Callable[[Estimate], T]) -> tuple[T, Estimate]:
    """A task's result, and the estimate behind it: a refitted copy if it found a higher maximum."""
    for _ in range(_MOST_REFITS):
        try:
            return task(estimate), estimate
        except HigherMaximum as higher:
            estimate = estimate.refitted(higher)
    raise FitError("Profiling keeps finding higher maxima. Bound the parameters' domains.")
