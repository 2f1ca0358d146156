"""A distribution as the numerical features see it, and how one of them is called."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from symhoa.numerics.arrays import Array, Derivatives, Row
from symhoa.numerics.chain import Differentiable, chained, mapped, values_of
from symhoa.numerics.quadrature import Density

#: Distributions that are integrated together. Each has some hundreds of nodes.
FEATURES_AT_ONCE = 32

#: A total that is short of 1 by less than this is put down to rounding in the density.
LEAST_MISSING_MASS = 1e-8

#: A density whose total is over 1 by more than this lacks its constant, and has no features.
MOST_EXCESS_MASS = 1e-4


class Distribution(NamedTuple):
    """One response, given the parameters θ and a row of covariates and constants."""

    #: The jet of log f: in θ for a count, and in θ and x for the link x of a continuous response.
    log_density: Callable[[Sequence[Array], Row, int], Array]
    parameters: int
    response: str
    domain: tuple[float, float]
    #: The lower and upper ends of the support in x, where they are not those of the domain.
    ends: tuple[Differentiable | None, Differentiable | None] = (None, None)
    #: Where any mass lies that the density leaves out: 1 at infinity, -1 at the lower end of the
    #: domain, or 0 if that is not known.
    rest: int = 1
    #: A block is refined as far as its hardest row needs, so hard rows are left for a second pass.
    patient: bool = False


def feature(
    compute: Callable[..., Derivatives], law: Distribution, inputs: Sequence[Any], row: Row
) -> Derivatives:
    """A feature and its derivatives, for the parameters and then any argument in ``inputs``."""
    density = Density(law.log_density, values_of(inputs), row, law.response, False, law.domain[0])
    density, shape = density.flattened()

    def in_blocks(law: Distribution, density: Density) -> list[Array]:
        parts = []
        for start in range(0, len(density.eta[0]), FEATURES_AT_ONCE):
            part = density.take(slice(start, start + FEATURES_AT_ONCE))
            theta, arguments = part.eta[: law.parameters], part.eta[law.parameters :]
            parts.append(compute(law, part._replace(eta=theta), *arguments))
        return [np.concatenate(arrays) for arrays in zip(*parts)]

    with np.errstate(all="ignore"):
        found = in_blocks(law, density)
        if (hard := np.isnan(found[0])).any():
            again = in_blocks(law._replace(patient=True), density.take(hard))
            for whole, part in zip(found, again):
                whole[hard] = part
        value, first, second = (x.reshape(shape + x.shape[1:]) for x in found)
        return chained((value, first, second), inputs)


def missing_mass(log_total: Array, error: Array | float) -> Array:
    """1 less a density's total: 0 if that is within its error, and NaN if it is no density."""
    missing = -np.expm1(log_total)
    missing = np.where(missing > LEAST_MISSING_MASS + error, missing, np.minimum(missing, 0))
    return np.where((missing > -MOST_EXCESS_MASS) & (missing < 1), np.maximum(missing, 0), np.nan)


def either_tail(log_tail: Derivatives, own: Array) -> Derivatives:
    """The log of a probability where ``own`` holds, and elsewhere of its complement."""
    value = log_tail[0]
    odds = 1 / np.expm1(-value)
    slope, bend = np.where(own, 1.0, -odds), np.where(own, 0.0, -odds * (1 + odds))
    return mapped(log_tail, np.where(own, value, -np.log1p(odds)), slope, bend)


def exponential(log: Derivatives) -> Derivatives:
    """A quantity and its derivatives, from those of its logarithm."""
    value = np.exp(log[0])
    return mapped(log, value, value, value)


def about_centre(
    below: Derivatives, above: Derivatives, square: Derivatives | None, centre: Array
) -> Derivatives:
    """The mean, or with ``square`` the variance, from the logs of moments about a centre c.

    They are E max(c - Y, 0), E max(Y - c, 0) and E (Y - c)².
    """
    shift, first, second = (x - y for x, y in zip(exponential(above), exponential(below)))
    if square is None:
        return centre + shift, first, second
    bias = mapped((shift, first, second), shift * shift, 2 * shift, 2.0)
    value, first, second = (x - y for x, y in zip(exponential(square), bias))
    return value, first, second


def defined_where(defined: Array, result: Derivatives) -> Derivatives:
    """NaN, with no derivatives, where a feature does not exist."""
    return mapped(result, np.where(defined, result[0], np.nan), np.where(defined, 1.0, np.nan), 0.0)
