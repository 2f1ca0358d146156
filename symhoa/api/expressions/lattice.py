"""What a continuity correction needs: the step between the values that a statistic can take."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import TYPE_CHECKING

import numpy as np

from symhoa.api.expressions.quantities import named
from symhoa.api.fitting.problem import Problem
from symhoa.compiler.spec.labels import find_label
from symhoa.data.select import finite_number
from symhoa.errors import SpecError
from symhoa.parameters.interests import Function, Quantity
from symhoa.parameters.links import LINE

if TYPE_CHECKING:
    from symhoa.data.design.matrix import Design

#: Covariates are on a lattice if, to rounding, they are fractions with no larger denominator.
_FINEST, _ROUNDING = 1000, 1e-9


def lattice_of(problem: Problem, interest: Function, text: str, span: bool | float) -> Function:
    """The canonical coefficient behind an interest, times the step of its statistic."""
    regression, one = problem.regression, problem.regression.coordinates.predictors[0]
    inputs = [text] if interest.generated is None else interest.generated.inputs
    name = find_label(inputs[0], one.names) if len(inputs) == 1 else None
    if name is None or not problem.likelihood(problem.sample.take(slice(1))).is_lattice:
        raise SpecError(
            "A continuity correction needs a lattice problem: counts with their canonical link "
            "(log for Poisson, logit for binomial), and an interest in a single coefficient."
        )
    if span is not True:
        step = finite_number(span, "continuity")
    else:
        step = _step(regression.designs[one.name], one.order.index(name)) if one.varies else 1.0
    (quantity,) = named(regression, name, {}).quantities
    return Function([Quantity(quantity.columns, step * quantity.weights, LINE)], None, LINE)


def _step(design: Design, column: int) -> float:
    values = np.unique(design.matrix @ (np.arange(len(design.labels)) == column))
    # With an intercept the total count is fixed, so only differences of the covariate matter.
    steps = np.diff(values) if "Intercept" in design.labels and len(values) > 1 else values
    fractions = [Fraction(step).limit_denominator(_FINEST) for step in steps]
    if not np.allclose(np.array(fractions, dtype=float), steps, rtol=_ROUNDING, atol=0):
        raise SpecError(
            "The covariate's values lie on no lattice, so no continuity correction is needed."
        )
    numerators, denominators = zip(*(fraction.as_integer_ratio() for fraction in fractions))
    return math.gcd(*numerators) / math.lcm(*denominators)
