"""A batch of fitted data sets: the maxima, their statuses, and what is fixed at them."""

import copy
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from symhoa.data.samples import Array
from symhoa.likelihood.canonical import Tangent
from symhoa.likelihood.forms import covariance_form, tangent_model
from symhoa.likelihood.independent import Likelihood
from symhoa.solve.diagnosis import CONVERGED, Diagnosis, diagnose
from symhoa.solve.maximum import climb, find_maximum, try_starts
from symhoa.solve.rounding import SINGULAR, TOO_NOISY, conditioning, rounding_noise
from symhoa.solve.solution import Outcome, Solution


class HigherMaximum(Exception):
    """A constrained fit beat the estimate of these data sets, at these points."""

    def __init__(self, sets: Array, u: Array) -> None:
        self.sets, self.u = sets, u


class Anchor(NamedTuple):
    """A form of φ, and its values at the estimates."""

    tangent: Tangent
    phi: Array
    jacobian: Array
    sign: Array
    logdet: Array


class Estimate:
    """The maxima of a batch of data sets. It never changes once built.

    ``faults`` says what is wrong with data sets that must not be fitted.
    """

    def __init__(
        self,
        likelihood: Likelihood,
        start: Array | None = None,
        faults: dict[int, str] | None = None,
    ) -> None:
        self.likelihood, self.layout = likelihood, likelihood.coordinates.layout
        self.sets = np.arange(likelihood.sample.sets)
        self.diagnoses = {
            k: Diagnosis("invalid data", fault) for k, fault in (faults or {}).items()
        }
        skip = np.isin(self.sets, list(self.diagnoses)) if faults else None
        self.maximum = find_maximum(likelihood, start, skip)
        self.best = self.maximum.best
        #: How often a data set was fitted again from a higher point.
        self.refits = 0
        #: Where higher points are known, but lead to no maximum.
        self.beaten = np.zeros(len(self.sets), dtype=bool)
        self._anchors: dict[Callable[[Likelihood, Array], Tangent], Anchor] = {}
        self._examine(self.sets if skip is None else self.sets[~skip])

    def __getstate__(self) -> dict[str, object]:
        return {**self.__dict__, "_anchors": {}}

    def _examine(self, sets: Array) -> None:
        self.noise = rounding_noise(self.likelihood, self.best)
        self.conditioning = conditioning(self.likelihood, self.best)
        irregular = ~self.best.converged | (self.conditioning < SINGULAR) | (self.noise > TOO_NOISY)
        for k in sets[irregular[sets]].tolist():
            self.diagnoses[k] = diagnose(
                self.likelihood, self.best[[k]], self.maximum.start[k], k, self.noise[k]
            )
        #: Where r* is defined, and where r is.
        self.regular, self.measurable = np.ones((2, len(self.sets)), dtype=bool)
        for k, diagnosis in self.diagnoses.items():
            self.regular[k], self.measurable[k] = False, diagnosis.supremum

    def statuses(self) -> Array:
        statuses = np.full(len(self.sets), CONVERGED, dtype=object)
        for k, diagnosis in self.diagnoses.items():
            statuses[k] = diagnosis.status
        return statuses

    def refitted(self, higher: HigherMaximum) -> "Estimate":
        """A new estimate, climbed from points that are higher than this one's."""
        new = copy.copy(self)
        new.maximum = self.maximum.copy()
        new.best, new.diagnoses = new.maximum.best, dict(self.diagnoses)
        new.beaten, new._anchors = self.beaten.copy(), {}
        new.refit(higher)
        return new

    def refit(self, higher: HigherMaximum) -> None:
        """Climb from higher points. Where that never ends, the local maximum stays the estimate."""
        sets, first = np.unique(higher.sets, return_index=True)
        before, start = self.best.value[sets], self.maximum.start[sets]
        summits = climb(self.likelihood, higher.u[first], sets)
        try_starts(self.likelihood, self.maximum, sets, summits.u[:, None])
        self.maximum.start[sets] = start
        gained = self.best.value[sets] > before + 1e-6
        self.maximum.spiked.update(sets[~gained].tolist())
        self.beaten[sets[~gained]] = True
        for k in sets[gained].tolist():
            self.diagnoses.pop(k, None)
        self.refits += int(gained.sum())
        self._anchors.clear()
        self._examine(sets[gained])

    def check_height(self, sets: Array, at: Solution, u: Array) -> None:
        """Raise `HigherMaximum` if constrained maxima, at ``u``, are above the estimates."""
        excess = at.value - self.best.value[sets]
        if not (excess > 1e-5).any():
            return
        higher = (excess > 1e-5 + 1e3 * self.noise[sets]) & self.measurable[sets]
        higher &= at.outcome <= Outcome.STALLED
        if (new := higher & ~self.beaten[sets]).any():
            raise HigherMaximum(sets[new], u[new])
        at.outcome[higher] = Outcome.STALLED

    def anchor(self, skovgaard: bool = False) -> Anchor:
        form = covariance_form if skovgaard else tangent_model
        if form not in self._anchors:
            tangent = form(self.likelihood, np.where(self.regular[:, None], self.best.u, np.nan))
            phi, jacobian = tangent(self.best.u, self.sets)
            _, sign, logdet = self.layout.solve(jacobian, phi[..., None])
            self._anchors[form] = Anchor(tangent, phi, jacobian, sign, logdet)
        return self._anchors[form]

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
