"""Say, by name, why a likelihood has no regular maximum."""

from typing import NamedTuple

import numpy as np

from symhoa.data.samples import Array
from symhoa.errors import listing
from symhoa.likelihood.independent import Likelihood
from symhoa.linalg.small_matrices import unit_scale
from symhoa.parameters.predictor import LINE
from symhoa.solve.rounding import SINGULAR, TOO_NOISY, least_eigenvalue
from symhoa.solve.solution import Outcome, Solution

CONVERGED = "converged"


class Diagnosis(NamedTuple):
    """``limits`` maps the number of each coefficient that runs away to where it is heading."""

    status: str
    message: str
    limits: dict[int, float] = {}  # noqa: RUF012
    #: Whether the likelihood has a supremum, from which r can be measured.
    supremum: bool = False
    #: A row that no parameter value can explain.
    row: int | None = None


def diagnose(
    likelihood: Likelihood, end: Solution, start: Array, one: int, noise: float
) -> Diagnosis:
    """Examine data set ``one``, whose climb from ``start`` ended at ``end``, a batch of one."""
    sets, start = np.array([one]), start[None]
    if end.outcome[0] == Outcome.UNDEFINED:
        return _undefined(likelihood, start, sets)
    coordinates = likelihood.coordinates
    if tangled := _unidentified(likelihood, start, sets):
        return Diagnosis(
            "unidentified",
            f"The data do not identify {listing(tangled)}: other values give the same likelihood, "
            "to rounding error. Fix or remove a parameter, add data, or centre a covariate or "
            "series that lies far from 0.",
        )
    information = coordinates.layout.diagonal(likelihood(start, sets)[2])[0]
    unit = np.where(coordinates.linked, 1.0, np.abs(information) ** -0.5)
    travel, step = (end.u - start)[0] / unit, end.step[0] / unit
    far = np.abs(travel) > np.where(coordinates.linked, 8, 100)
    if end.attained[0] and noise < TOO_NOISY:
        moving = np.abs(step) > 0.03 * np.abs(step).max()
        ahead = end.u + np.where(moving, 3 * end.step / np.abs(step).max(), 0)
        level = moving.any() and likelihood.value(ahead, sets)[0] > end.value[0] - 1e-9
        if (moving & far).any() or level:
            heading = np.where(np.abs(travel) > 2, travel, step)
            return _runaway(
                likelihood,
                np.where(moving & (far if (moving & far).any() else True), heading, 0) * unit,
            )
        if far.any():
            return _runaway(likelihood, np.where(far, travel, 0) * unit)
        return Diagnosis(
            "singular",
            "The information is singular at the maximum, so standard errors and r* do not exist. "
            "Use method='r', or simplify the model.",
            supremum=True,
        )
    if (far & coordinates.linked).any() or (far.any() and noise < TOO_NOISY):
        limits = _limits(likelihood, np.where(far, travel, 0) * unit)
        return Diagnosis(
            "unbounded",
            f"The likelihood is unbounded: it diverges as {_in_words(likelihood, limits)}, so "
            "there "
            "is no finite maximum. The model can fit some of the data exactly. Add data, or fix "
            "or bound that parameter."
            + " If the data do vary, rounding error is the cause: rescale or centre them."
            * bool(noise > TOO_NOISY),
            limits,
        )
    if _is_hemmed_in(likelihood, end.u, np.sign(step) * unit, sets):
        return Diagnosis(
            "boundary",
            "The likelihood rises towards a boundary, where an observation reaches the end of the "
            "support or a parameter leaves its domain in some row. Likelihood asymptotics do not "
            "hold there. Bound the parameters, use a log or logit link, or choose another model.",
        )
    if noise > TOO_NOISY:
        return Diagnosis(
            "imprecise",
            "Rounding error swamps the likelihood near its maximum. Rescale or centre the data, or "
            "write the model in terms that do not cancel.",
        )
    return Diagnosis("failed", "The search for the maximum did not converge. Give start= values.")


def _is_hemmed_in(likelihood: Likelihood, u: Array, units: Array, sets: Array) -> bool:
    """Whether the likelihood is undefined a very short way from u."""
    moves = 1e-4 * np.vstack([units, np.eye(min(len(units), 50), len(units)) * units])
    return bool(
        np.isinf(likelihood.value(np.r_[u + moves, u - moves], sets.repeat(2 * len(moves)))).any()
    )


def _undefined(likelihood: Likelihood, start: Array, sets: Array) -> Diagnosis:
    eta = likelihood.coordinates.links(np.nan_to_num(start, posinf=0, neginf=0)).eta
    bad = ~np.isfinite(likelihood.weighted(likelihood.rows(eta, sets, 0)[0], sets)[0])
    if bad.any() and (len(bad) == 1 or not bad.all()):
        return Diagnosis(
            "invalid data",
            "its density is 0, infinite or undefined at every parameter value that was tried",
            row=int(bad.argmax()),
        )
    return Diagnosis(
        "failed",
        "The log-likelihood or its derivatives are undefined at every starting value that was "
        "tried. "
        "Check the domains and constants, and that the data lie in the support, or give start= "
        "values.",
    )


def _unidentified(likelihood: Likelihood, start: Array, sets: Array) -> list[str]:
    """The coefficients along which no row's log-density, nor its slope, changes anywhere."""
    coordinates, model = likelihood.coordinates, likelihood.model
    if coordinates.layout.grouped:
        return []
    k = len(coordinates.predictors)
    # Starts such as 0 and 1 can be degenerate by accident, so step aside from them.
    scale = np.abs(coordinates.layout.diagonal(likelihood(start, sets)[2])) ** -0.5
    aside = start + 0.1 * np.fmin(
        scale, np.where(coordinates.linked, 1, 1 + np.abs(start))
    ) * np.cos(np.arange(coordinates.size))
    links = coordinates.links(aside if np.isfinite(likelihood.value(aside, sets)[0]) else start)
    slopes = model.module.slopes(links.eta, likelihood.sample.take(sets).row, 1)
    jets = [
        likelihood.rows(links.eta, sets, 1),
        *slopes.reshape(1 + k, -1, *slopes.shape[1:]).swapaxes(0, 1)[: len(model.responses)],
    ]
    gram = np.zeros((1, coordinates.size, coordinates.size))
    for jet in jets:
        rows = np.nan_to_num(coordinates.chained(jet, links)[1:], posinf=0, neginf=0)
        part = coordinates.layout.dense(coordinates.outer(rows[:, None] * rows))
        gram += part / max(
            np.nanmax(np.abs(part[0].diagonal()) * np.fmin(scale[0], 1e150) ** 2), 1e-300
        )
    least, direction = least_eigenvalue(gram)
    if not least[0] < SINGULAR:
        return []
    return [
        coordinates.names[j]
        for j in _limits(
            likelihood, np.where(np.abs(direction[0]) > 1e-3, direction[0], 0) * unit_scale(gram)[0]
        )
    ]


def _limits(likelihood: Likelihood, direction: Array) -> dict[int, float]:
    """Where the coefficients go along a direction in the coordinates."""
    limits = {}
    for one, span in zip(likelihood.coordinates.predictors, likelihood.coordinates.spans):
        matrix = one.to_coefficients
        moves = matrix @ direction[span] / np.sqrt((matrix * matrix).sum(axis=1))
        for j in np.flatnonzero(np.abs(moves) > 0.03 * np.abs(moves).max(initial=0)).tolist():
            alone = (matrix[[j]] != 0).sum() == 1
            limits[span.start + j] = (one.inner if alone else LINE)[int(moves[j] > 0)]
    return limits


def _in_words(likelihood: Likelihood, limits: dict[int, float]) -> str:
    names = likelihood.coordinates.names
    return listing(f"{names[j]} → {limit:g}" for j, limit in limits.items())


def _runaway(likelihood: Likelihood, direction: Array) -> Diagnosis:
    limits = _limits(likelihood, direction)
    where, remedy = _in_words(likelihood, limits), "Only method='r' applies."
    if np.isfinite(list(limits.values())).all():
        message = f"The maximum is on the boundary of the parameter space, where {where}. {remedy}"
        return Diagnosis("boundary", message, limits, supremum=True)
    cause = ""
    if likelihood.model.discrete and not likelihood.coordinates.plain:
        cause = " The usual cause is separation: covariates that predict some responses exactly."
    message = f"There is no finite maximum: the likelihood keeps rising as {where}.{cause} {remedy}"
    return Diagnosis("infinite", message, limits, supremum=True)
