"""A parameter or a coefficient of a regression, as a function of the working coordinates."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from symhoa.api.fitting.regression import Regression
from symhoa.data.samples import Array
from symhoa.errors import SpecError, listing
from symhoa.parameters.interests import Function, Quantity
from symhoa.parameters.links import LINE, Ends
from symhoa.parameters.predictor import Predictor

#: A weight this close to 1 is 1, but for the rounding of an orthogonal basis.
_UNIT_WEIGHT = 1e-12


def named(
    regression: Regression, name: str, at: Mapping[str, Any], strict: bool = True
) -> Function:
    """A coefficient, or a parameter ``at`` some covariates, which may be arrays of one length.

    Unless ``strict``, it is NaN where its formula is undefined at those covariates.
    """
    coordinates = regression.coordinates
    one, span = next(
        (one, span)
        for one, span in zip(coordinates.predictors, coordinates.spans)
        if name == one.name or name in one.order
    )
    if name in one.fixed:
        known = Quantity(np.empty(0, int), np.empty(0), LINE, LINE, one.fixed[name])
        return Function([known], None, one.domain[:2] if name == one.name else LINE)
    if one.basis is None:
        return Function([Quantity(np.array([span.start]), np.ones(1), one.inner)], None, one.inner)
    if name != one.name:
        row = np.zeros(len(one.order))
        row[one.order.index(name)] = 1
        return combination(one, span, row)
    design = regression.designs[name]
    if design.variables and not at:
        raise SpecError(
            f"{name} varies with {listing(design.variables)}. Say where with at={{...}} (--at), or "
            f"name a coefficient: {listing(one.names, 6)}."
        )
    rows, offsets = design.rows(at, strict=strict)
    if not any(np.ndim(at.get(variable, 0)) for variable in design.variables):
        return combination(one, span, rows[0], float(offsets[0]), linked=True)
    return combination(one, span, rows, offsets, linked=True)


def combination(
    one: Predictor, span: slice, rows: Array, offset: Any = 0.0, linked: bool = False
) -> Function:
    """``rows @ coefficients + offset``, and if ``linked`` the parameter which that predicts."""
    weights, constant = one.combination(rows)
    columns = np.flatnonzero(np.atleast_2d(weights).any(axis=0))
    weights, offset = weights[..., columns], offset + constant
    outer = one.link if linked and one.inner == LINE else LINE
    ends: Ends = outer[:2]
    # Where each cell has a coordinate of its own, one cell's value keeps the parameter's domain.
    if one.inner != LINE and _is_one_cell(weights):
        weights, ends = weights.round(), one.inner
    return Function([Quantity(span.start + columns, weights, one.inner, outer, offset)], None, ends)


def _is_one_cell(weights: Array) -> bool:
    total, largest = np.abs(weights).sum(axis=-1), weights.max(axis=-1, initial=0)
    return bool(np.all(np.abs(total - 1) + np.abs(largest - 1) < _UNIT_WEIGHT))
