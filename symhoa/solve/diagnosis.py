"""Say why a likelihood has no regular maximum, as far as the evidence goes.

The evidence is gathered for a whole batch at once, and data sets with the same findings share one
`Diagnosis`. Where there is no evidence, the search is said to have failed.
"""

from typing import NamedTuple

import numpy as np

from symhoa.data.samples import Array
from symhoa.errors import listing
from symhoa.likelihood.interface import Likelihood
from symhoa.solve import evidence
from symhoa.solve.contest import FAR, Maximum, diverging, stationary
from symhoa.solve.rounding import SWAMPED
from symhoa.solve.solution import Outcome
from symhoa.solve.starts import is_curve
from symhoa.solve.tolerances import TOO_NOISY

CONVERGED = "converged"

_BOOTSTRAP = (
    "r* does not exist there, so the default is method='bootstrap'. method='r' is quicker, and "
    "less accurate."
)
_PARTLY = (
    "r* exists only for an interest that the other rows determine. For the rest the default is "
    "method='bootstrap'. method='r' is quicker, and less accurate."
)
_START = "If there should be a regular maximum, give start= values near it."
_RESCALE = "Rescale or centre the data, or write the model in terms that do not cancel."


class Diagnosis(NamedTuple):
    """``limits`` maps the number of each coefficient that runs away to where it is heading."""

    status: str
    message: str
    limits: dict[int, float] = {}  # noqa: RUF012
    #: Whether the likelihood has a supremum, from which r can be measured.
    supremum: bool = False
    #: A row at which the likelihood is undefined for every parameter value that was tried.
    row: int | None = None


_FAILED = Diagnosis("failed", "The search for the maximum did not converge. Give start= values.")
_HEMMED_IN = Diagnosis(
    "boundary",
    "The likelihood rises towards a boundary, where an observation reaches the end of the "
    "support or a parameter leaves its domain in some row. Likelihood asymptotics do not "
    "hold there. Bound the parameters, use a log or logit link, or choose another model.",
)
_POLE = Diagnosis(
    "boundary",
    "The likelihood is unbounded: it diverges on the boundary where an observation reaches the end "
    "of the support, and the search found no maximum inside. Bound or fix the shape or the "
    "threshold, or choose another model.",
)
_SWAMPED = Diagnosis(
    "imprecise", f"Rounding error swamps the likelihood where the search ended. {_RESCALE}"
)
_NOISY = Diagnosis(
    "imprecise",
    "Rounding error leaves at most three digits of the likelihood at its maximum, which is too "
    f"few for standard errors and r*. {_RESCALE}",
    supremum=True,
)


def diagnose(
    likelihood: Likelihood, maximum: Maximum, sets: Array, noise: Array
) -> dict[int, Diagnosis]:
    """A diagnosis for each of these data sets, whose values have rounding errors ``noise``."""
    end, guess = maximum.best[sets], maximum.guess[sets]
    found = np.empty(len(sets), dtype=object)
    pending = np.ones(len(sets), dtype=bool)

    def conclude(which: Array, diagnosis: Diagnosis) -> None:
        for j in np.flatnonzero(pending & which).tolist():
            found[j] = diagnosis
        pending[which] = False

    def cases(which: Array | np.bool, findings: Array) -> list[tuple[Array, Array]]:
        """Each distinct row of ``findings`` among those pending, and the data sets that have it."""
        if not len(j := np.flatnonzero(pending & which)):
            return []
        rows, kinds = np.unique(findings[j], axis=0, return_inverse=True)
        kind = np.full(len(sets), -1)
        kind[j] = kinds.ravel()
        return [(kind == k, row) for k, row in enumerate(rows)]

    if (undefined := end.outcome == Outcome.UNDEFINED).any():
        rows = evidence.undefined_rows(likelihood, guess, sets, undefined)
        for which, row in cases(undefined, rows):
            conclude(which, _undefined(likelihood, int(row), guess[which][:1], sets[which][:1]))
    tangled = evidence.unidentified(likelihood, guess, sets, pending)
    for which, signs in cases(tangled.any(axis=1), tangled != 0):
        conclude(which, _unidentified(likelihood, signs))

    ended, travel = stationary(end, noise), end.u - guess
    unbounded = diverging(likelihood, end, guess, sets, noise, pending & ~ended)
    far = np.where(likelihood.coordinates.linked & (np.abs(travel) > FAR), travel, 0)
    for which, signs in cases(unbounded, evidence.coefficient_signs(likelihood, far)):
        conclude(which, _unbounded(likelihood, signs, bool((noise[which] > TOO_NOISY).any())))

    conclude(ended & (noise > TOO_NOISY), _NOISY)
    units = evidence.units(likelihood, guess, sets)
    direction = evidence.runaway(likelihood, end, travel, units, sets)
    signs = evidence.coefficient_signs(likelihood, direction)
    running = ended & signs.any(axis=1)
    certain = evidence.certain_rows(likelihood, end.u, sets, running)
    for which, row in cases(running, np.c_[signs, certain]):
        conclude(which, _runaway(likelihood, row[:-1], bool(row[-1])))
    conclude(ended, _singular(likelihood))
    wall, pole = evidence.walls(likelihood, end, units, sets, pending)
    conclude(pole & likelihood.has_moving_support, _POLE)
    conclude(wall, _HEMMED_IN)
    vanished = evidence.vanished_scale(likelihood, end, sets, pending & (noise > SWAMPED))
    for which, signs in cases(vanished.any(axis=1), np.sign(vanished)):
        conclude(which, _unbounded(likelihood, signs, noisy=True))
    conclude(noise > SWAMPED, _SWAMPED)
    conclude(pending.copy(), _FAILED)
    return dict(zip(sets.tolist(), found))


def _undefined(likelihood: Likelihood, row: int, u: Array, sets: Array) -> Diagnosis:
    if row >= 0:
        message = "its density is 0, infinite or undefined at every parameter value that was tried"
        return Diagnosis("invalid data", message, row=row)
    return Diagnosis(
        "failed",
        likelihood.why_undefined(u, sets)
        or "The log-likelihood or its derivatives are undefined at every starting value that was "
        "tried. Check the domains and constants, and that the data lie in the support, or give "
        "start= values.",
    )


def _unidentified(likelihood: Likelihood, tangled: Array) -> Diagnosis:
    names = [likelihood.coordinates.names[j] for j in np.flatnonzero(tangled).tolist()]
    return Diagnosis(
        "unidentified",
        f"The data do not identify {listing(names)}: other values give the same likelihood, to "
        "rounding error. Fix or remove a parameter, add data, or centre a covariate or series "
        "that lies far from 0.",
    )


def _unbounded(likelihood: Likelihood, signs: Array, noisy: bool) -> Diagnosis:
    limits, where = _limits(likelihood, signs)
    return Diagnosis(
        "unbounded",
        f"The likelihood is unbounded: it diverges as {where}, so there is no finite maximum. "
        "The model can fit some of the data exactly. Add data, or fix or bound that parameter."
        + " If the data do vary, rounding error is the cause: rescale or centre them."
        * noisy,
        limits,
    )


def _runaway(likelihood: Likelihood, signs: Array, certain: bool) -> Diagnosis:
    """``certain`` says that some rows are predicted with certainty in the limit."""
    limits, where = _limits(likelihood, signs)
    finite = bool(np.isfinite(list(limits.values())).all())
    if finite:
        message = f"The maximum is on the boundary of the parameter space, where {where}."
    elif is_curve(likelihood):
        # A curve may have a narrow peak that no search is sure to find.
        message = f"The highest likelihood that the search found is approached as {where}. {_START}"
    else:
        message = f"There is no finite maximum: the likelihood keeps rising as {where}."
    if certain and likelihood.model.discrete and not finite:
        message += " The cause is separation: covariates that predict some responses exactly."
    message += f" {_PARTLY if certain else _BOOTSTRAP}"
    return Diagnosis("boundary" if finite else "infinite", message, limits, supremum=True)


def _singular(likelihood: Likelihood) -> Diagnosis:
    return Diagnosis(
        "singular",
        "The information is singular, or is not continuous, at the highest point that the search "
        f"found. {_BOOTSTRAP}" + f" {_START}" * is_curve(likelihood),
        supremum=True,
    )


def _limits(likelihood: Likelihood, signs: Array) -> tuple[dict[int, float], str]:
    """The end that each coefficient approaches, by its number and in words."""
    coordinates = likelihood.coordinates
    ends = [pair for one in coordinates.predictors for pair in one.coefficient_ranges]
    limits = {j: ends[j][int(signs[j] > 0)] for j in np.flatnonzero(signs).tolist()}
    return limits, listing(f"{coordinates.names[j]} → {end:g}" for j, end in limits.items())
