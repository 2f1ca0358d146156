"""Refuse a design that cannot estimate its variances, and name the cause."""

from collections.abc import Sequence

import numpy as np

from symhoa.data.samples import Array, Sample
from symhoa.errors import DataError, listing
from symhoa.likelihood.gaussian.effects import Effects
from symhoa.likelihood.gaussian.marginal import NOT_DEFINITE, Gaussian
from symhoa.likelihood.gaussian.moments import predictors_by_name
from symhoa.likelihood.gaussian.structure import FIRST
from symhoa.likelihood.kernel import Compiled
from symhoa.linalg.small_matrices import unit_scale
from symhoa.parameters.coordinates import Coordinates

#: A share of a vector's length, or of a correlation, that is only rounding error.
_ROUNDING = 1e-9
#: An information, scaled to a unit diagonal, is singular if an eigenvalue is below this.
_SINGULAR = 1e-12
#: A coordinate takes part in a null direction of length 1 if it has this much of it.
_TAKES_PART = 1e-4


def check_design(
    model: Compiled,
    sample: Sample,
    coordinates: Coordinates,
    terms: Sequence[Effects],
    normal: bool,
) -> None:
    """The faults that show in the groupings alone."""
    known = predictors_by_name(coordinates)
    for term in terms:
        free = [j for j in range(len(term.labels)) if term.sd(j) in coordinates.names]
        if free and len(term.levels) == 1:
            raise DataError(
                f"All the rows are in one cluster, since {term.grouping} has a single level, and "
                f"one cluster cannot show how clusters vary. Remove the random term by "
                f"{term.grouping}, or add data from other clusters."
            )
        for j in free:
            # Any values do for the effects, so long as they follow no pattern.
            column = np.sin(1.0 + np.arange(len(term.levels)) ** 2)[term.codes] * term.design[:, j]
            one = known[term.parameter][0]
            left = column - one.fitted(column[None])[0] if one.names else column
            if np.linalg.norm(left) < _ROUNDING * np.linalg.norm(column):
                raise DataError(
                    f"The fixed terms of {term.parameter} already fit each of the "
                    f"{len(term.levels)} clusters of {term.grouping}, so nothing is left to "
                    f"estimate {term.sd(j)}. Remove the random term or a fixed one that is "
                    "constant within clusters, or add more clusters."
                )
        if free and not normal and len(term.levels) == sample.rows and _is_binary(model, sample):
            raise DataError(
                f"Each cluster of {term.grouping} has a single binary response, which cannot show "
                f"how clusters vary, so {term.sd(0)} is not identified. Remove the random term."
            )


def _is_binary(model: Compiled, sample: Sample) -> bool:
    """Whether 0 and 1 are the only responses that any row can have."""
    if not model.discrete or len(model.responses) > 1:
        return False
    eta = [np.zeros((1, 1))] * len(model.spec.parameters)
    outcomes = {model.responses[0]: np.array([0.0, 1.0])[:, None, None]}
    chances = np.exp(model.kernel.log_density(eta, sample.take(FIRST).row | outcomes, 0)[0])
    return bool(np.all(np.abs(chances.sum(axis=0) - 1) < _ROUNDING))


def check_covariance(likelihood: Gaussian, cluster: str | None) -> None:
    """The faults that show in Σ, at the starting values of the first data set."""
    starts = likelihood.starts(FIRST)[0]
    values = likelihood.value(starts, FIRST.repeat(len(starts)))
    u = starts[[values.argmax()]]
    if likelihood.moments.correlation is not None:
        _check_correlation(likelihood, u, cluster)
    if np.isfinite(values.max()):
        _check_information(likelihood, u)


def _check_correlation(likelihood: Gaussian, u: Array, cluster: str | None) -> None:
    stacks = [stack for stack in likelihood.structure.dense if len(stack.correlated)]
    if not stacks:
        where = f"Each cluster of {cluster} has one row" if cluster else "There is one row"
        raise DataError(f"{where}, so no two rows are correlated. Leave out the correlation.")
    if likelihood.why_undefined(u, FIRST) is None:
        return
    jets = (likelihood.moments.correlations(stack, u, FIRST) for stack in stacks)
    correlations = np.concatenate([jet.value[0] for jet in jets if jet])
    if not np.isfinite(correlations).all():
        raise DataError(
            "The correlation is undefined for some pair of rows, at every value that was tried. "
            "Check the expression at a distance of 0, and the domains of its parameters."
        )
    if (np.abs(correlations - 1) < _ROUNDING).any():
        raise DataError(
            "The correlation matrix is not positive definite, because two different rows have a "
            "correlation of 1, as they do at the same place or time. Name the independent series "
            "with cluster=, or multiply the correlation by a parameter between 0 and 1 (a nugget)."
        )
    raise DataError(NOT_DEFINITE)


def _check_information(likelihood: Gaussian, u: Array) -> None:
    """A null direction of the expected information changes neither the mean nor Σ."""
    coordinates, terms = likelihood.coordinates, likelihood.structure.terms
    information = coordinates.layout.dense(likelihood.sensitivities(u, FIRST)[0])[0]
    if not information.size or not np.isfinite(information).all():
        return
    scale = unit_scale(information)
    values, vectors = np.linalg.eigh(information * np.outer(scale, scale))
    involved = np.abs(vectors[:, values < _SINGULAR]).max(axis=1, initial=0) > _TAKES_PART
    parts = zip(coordinates.predictors, coordinates.spans)
    names = [one.name for one, span in parts if involved[span].any()]
    if set(names) <= likelihood.model.spec.parameters.keys():
        return  # any fault is the model's own, and the fit will diagnose it
    if len(names) == 1:
        raise DataError(
            f"The covariance of these rows does not depend on {names[0]}, so it cannot be "
            "estimated. Remove it, or hold it with fixed=."
        )
    tangled = [term for term in terms if term.domains.keys() & set(names)]
    raise DataError(
        f"The clusters cannot separate the variances in {listing(names)}: {_cause(tangled)}. "
        "Remove a random term or a parameter, or hold one with fixed=."
    )


def _cause(terms: Sequence[Effects]) -> str:
    for a, term in enumerate(terms):
        if len(term.levels) == len(term.codes):
            return f"each level of {term.grouping} has only one row"
        for other in terms[:a]:
            cells = len(np.unique(term.codes * len(other.levels) + other.codes))
            if term.grouping != other.grouping and cells == len(term.levels) == len(other.levels):
                return f"{other.grouping} and {term.grouping} group the rows in the same way"
        if np.bincount(term.codes).max() <= len(term.labels):
            return f"no level of {term.grouping} has more rows than it has random effects"
    return "other values of them give the rows the same covariance"
