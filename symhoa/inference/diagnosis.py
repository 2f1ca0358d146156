"""Say, by name, why a likelihood has no regular maximum."""

from typing import NamedTuple

import numpy as np

from symhoa.data.sample import Array
from symhoa.errors import listing
from symhoa.inference.definite import unit_scale
from symhoa.inference.likelihood import Likelihood
from symhoa.inference.newton import Outcome, Solution
from symhoa.inference.predictor import LINE

CONVERGED = "converged"
#: The smallest eigenvalue of the information, scaled to a unit diagonal, that is not rounding.
_SINGULAR = 1e-13


class Diagnosis(NamedTuple):
    """``limits`` maps the number of each coefficient that runs away to where it is heading."""

    status: str
    message: str
    limits: dict[int, float] = {}  # noqa: RUF012
    #: Whether the likelihood has a supremum, from which r can be measured.
    supremum: bool = False
    #: A row that no parameter value can explain.
    row: int | None = None


def is_singular(likelihood: Likelihood, best: Solution) -> Array:
    """Whether a solution that converged did so on a ridge."""
    layout = likelihood.coordinates.layout
    log_diagonal = np.log(layout.diagonal(best.information)).sum(axis=-1)
    # The scaled eigenvalues add up to the size, so a large determinant rules out a small one.
    suspect = best.converged & (best.logdet - log_diagonal < np.log(_SINGULAR) + 1)
    if layout.grouped:
        return np.zeros_like(suspect)
    if suspect.any():
        suspect[suspect] = _least_eigenvalue(layout.dense(best.information[suspect]))[0] < _SINGULAR
    return suspect


def diagnose(likelihood: Likelihood, end: Solution, start: Array, one: int) -> Diagnosis:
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
    if end.attained[0]:
        moving = (np.abs(step) > 0.03 * max(np.abs(step).max(), 1)) & (np.abs(travel) > 2)
        if (moving | far).any():
            return _runaway(likelihood, np.where(moving if moving.any() else far, travel, 0) * unit)
        return Diagnosis(
            "singular",
            "The information is singular at the maximum, so standard errors and r* do not exist. "
            "Use method='r', or simplify the model.",
            supremum=True,
        )
    if far.any():
        limits = _limits(likelihood, np.where(far, travel, 0) * unit)
        return Diagnosis(
            "unbounded",
            f"The likelihood is unbounded: it diverges as {_in_words(likelihood, limits)}, so there "
            "is no finite maximum. The model can fit some of the data exactly. Add data, or fix "
            "or bound that parameter.",
            limits,
        )
    ahead = end.u + np.geomspace(1e-6, 1e-3, 4)[:, None] * end.step / max(np.abs(step).max(), 1)
    if np.isinf(likelihood.value(ahead, sets.repeat(4))).any():
        return Diagnosis(
            "boundary",
            "The maximum is on a boundary, where an observation reaches the end of the support or a "
            "parameter leaves its domain in some row. Likelihood asymptotics do not hold there. "
            "Use a log or logit link, or another model.",
        )
    return Diagnosis("failed", "The search for the maximum did not converge. Give start= values.")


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
        "The log-likelihood or its derivatives are undefined at every starting value that was tried. "
        "Check the domains and constants, and that the data lie in the support, or give start= values.",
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
        *slopes.reshape(1 + k, -1, *slopes.shape[1:]).swapaxes(0, 1),
    ]
    gram = np.zeros((1, coordinates.size, coordinates.size))
    for jet in jets:
        rows = np.nan_to_num(coordinates.chained(jet, links)[1:], posinf=0, neginf=0)
        part = coordinates.layout.dense(coordinates.outer(rows[:, None] * rows))
        gram += part / max(
            np.nanmax(np.abs(part[0].diagonal()) * np.fmin(scale[0], 1e150) ** 2), 1e-300
        )
    least, direction = _least_eigenvalue(gram)
    if not least[0] < _SINGULAR:
        return []
    return [
        coordinates.names[j]
        for j in _limits(
            likelihood, np.where(np.abs(direction[0]) > 1e-3, direction[0], 0) * unit_scale(gram)[0]
        )
    ]


def _least_eigenvalue(matrices: Array) -> tuple[Array, Array]:
    scale = unit_scale(matrices)[..., None]
    values, vectors = np.linalg.eigh(np.nan_to_num(scale * matrices * scale.mT))
    return values[:, 0], vectors[..., 0]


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
