"""Build the working coordinates from the parameters' domains, designs and known values."""

from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from symhoa.compiler.spec.domain import Domain
from symhoa.data.samples import Array
from symhoa.parameters.basis import orthogonalise
from symhoa.parameters.coordinates import Coordinates
from symhoa.parameters.grouping import find_groups
from symhoa.parameters.links import named_link
from symhoa.parameters.predictor import Predictor


class Linear(NamedTuple):
    """A parameter's formula: link(parameter) = matrix @ coefficients + offset."""

    matrix: Any
    #: The coefficients' full names, such as ``mu[x]``.
    names: tuple[str, ...]
    offset: Array | None
    link: str | None


def build_coordinates(
    domains: Mapping[str, Domain],
    formulas: Mapping[str, Linear],
    fixed: Mapping[str, float] | None = None,
    grouped: bool = True,
) -> Coordinates:
    """One predictor for each of ``domains``, in order.

    ``fixed`` holds coefficients, and parameters without a formula, at known values; other names
    in it are ignored. ``grouped=False`` keeps the information dense, as dependent rows need.
    """
    if not formulas and not fixed:
        return _plain(tuple(domains.items()))
    fixed = fixed or {}
    predictors = {
        name: Predictor.known(name, domain, fixed[name])
        if name in fixed
        else Predictor.constant(name, domain)
        for name, domain in domains.items()
    }
    if not formulas:
        return Coordinates(list(predictors.values()))
    free = {name: _without(formula, fixed) for name, formula in formulas.items()}
    rows = next(iter(formulas.values())).matrix.shape[0]
    matrices = [
        free[name].matrix if name in free else np.ones((rows, len(one.names)))
        for name, one in predictors.items()
    ]
    row_group, groups = find_groups(matrices, rows, grouped)
    for (name, domain), group in zip(domains.items(), groups):
        if name in free:
            matrix, names, offset, link = free[name]
            basis = orthogonalise(matrix, names, row_group, group)
            one = Predictor.linear(name, domain, named_link(link, domain), names, basis, offset)
            held = {label: fixed[label] for label in formulas[name].names if label in fixed}
            predictors[name] = replace(one, fixed=held, order=formulas[name].names)
    return Coordinates(list(predictors.values()), np.concatenate(groups))


@lru_cache(maxsize=64)
def _plain(domains: tuple[tuple[str, Domain], ...]) -> Coordinates:
    """Without formulas the coordinates depend on no data, so every fit can share them."""
    return Coordinates([Predictor.constant(name, domain) for name, domain in domains])


def _without(formula: Linear, fixed: Mapping[str, float]) -> Linear:
    """The formula with the columns of its fixed coefficients moved into the offset."""
    free = [j for j, name in enumerate(formula.names) if name not in fixed]
    if len(free) == len(formula.names):
        return formula
    known = formula.matrix @ np.array([fixed.get(name, 0.0) for name in formula.names], float)
    return formula._replace(
        matrix=formula.matrix[:, free],
        names=tuple(formula.names[j] for j in free),
        offset=known if formula.offset is None else known + formula.offset,
    )
