"""The designs of a fit's formulas, and the working coordinates that they give."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from symhoa.compiler.spec.domain import Domain
from symhoa.compiler.spec.labels import find_label
from symhoa.data.design.formula import Formula, formula_columns
from symhoa.data.read.table import Table
from symhoa.data.samples import Array
from symhoa.data.select import Selection, finite_number, is_missing
from symhoa.errors import DataError, SpecError, listing, quote, suggest
from symhoa.likelihood.kernel import Compiled
from symhoa.parameters.assembly import Linear, build_coordinates
from symhoa.parameters.coordinates import Coordinates
from symhoa.parameters.links import link

if TYPE_CHECKING:
    from symhoa.api.fitting.dependence import Dependence
    from symhoa.api.fitting.request import Request
    from symhoa.data.design.matrix import Design


@dataclass(frozen=True)
class Regression:
    """The formula and design of each parameter that has one, and how the rows depend."""

    formulas: dict[str, Formula]
    designs: dict[str, Design]
    coordinates: Coordinates
    dependence: Dependence | None = None

    def start(self, given: Mapping[str, float]) -> Array | None:
        """Coordinates for some starting values, with NaN for the rest."""
        if not given:
            return None
        coordinates = self.coordinates
        known = [*(one.name for one in coordinates.predictors), *coordinates.names]
        values = _by_label(given, [*known, *coordinates.fixed], "start")
        u = np.full((1, coordinates.size), np.nan)
        for one, span in zip(coordinates.predictors, coordinates.spans):
            if one.name in values and one.names:
                if not one.domain.low < values[one.name] < one.domain.high:
                    raise SpecError(f"start: {one.name} must be {one.domain.in_words()}.")
                u[:, span] = one.nearest(link(np.array([[values[one.name]]]), *one.domain[:2]))
            if one.varies and values.keys() & set(one.names):
                free = [0.0 if name in one.fixed else values.get(name, 0.0) for name in one.order]
                rows = self.designs[one.name].matrix @ np.array(free)
                u[:, span] = link(one.projected(rows[None]), *one.inner)
        return u


def regress(
    model: Compiled,
    table: Table,
    selection: Selection,
    formulas: dict[str, Formula],
    request: Request,
    full: Regression | None = None,
) -> Regression:
    """Build the designs on the selected rows. A null model reuses those of the ``full`` one."""

    def design(formula: Formula) -> Design:
        if full and full.formulas.get(formula.parameter) is formula:
            return full.designs[formula.parameter]
        return _design(formula, table, selection.kept)

    designs = {name: design(formula) for name, formula in formulas.items()}
    linear = {
        name: Linear(
            one.matrix,
            tuple(f"{name}[{label}]" for label in one.labels),
            one.offset,
            formulas[name].link,
        )
        for name, one in designs.items()
    }
    domains, dependence = model.spec.parameters, None
    if full is not None:
        dependence = full.dependence
    elif request.cluster or model.spec.correlation or any(f.random for f in formulas.values()):
        from symhoa.api.fitting.dependence import find_dependence

        dependence = find_dependence(model, table, selection, formulas, request.cluster, design)
    if dependence is not None:
        domains = domains | dependence.domains
    fixed = full.coordinates.fixed if full else _fixed(request.fixed, domains, linear)
    grouped = not model.lags and dependence is None
    return Regression(
        formulas, designs, build_coordinates(domains, linear, fixed, grouped), dependence
    )


def _design(formula: Formula, table: Table, kept: Array) -> Design:
    from symhoa.data.design.matrix import build_design

    columns = {
        name: column[kept] if column.ndim else column
        for name, column in formula_columns(formula, table).items()
    }
    for name, column in columns.items():
        if is_missing(column).any():
            raise DataError(
                f"{quote(name)} is missing in rows that the fit uses. Drop those rows, and fit "
                "again."
            )
    return build_design(formula, columns, lambda row: table.place(int(kept[row])), rows=len(kept))


def _fixed(
    given: Mapping[str, float], domains: Mapping[str, Domain], linear: Mapping[str, Linear]
) -> dict[str, float]:
    if not given:
        return {}
    coefficients = [name for one in linear.values() for name in one.names]
    values = _by_label(given, [*domains, *coefficients], "fixed")
    for name, value in values.items():
        if name in linear:
            raise SpecError(
                f"fixed: {name} has a formula. Remove that, or fix its coefficients: "
                f"{listing(linear[name].names, 6)}."
            )
        if name in domains and not domains[name].low <= value <= domains[name].high:
            raise SpecError(f"fixed: {name} must be {domains[name].in_words()}.")
    return values


def _by_label(given: Mapping[str, float], known: list[str], option: str) -> dict[str, float]:
    """Numbers by the fit's own spelling of each name."""
    values = {}
    for name, value in given.items():
        if (label := find_label(name, known)) is None:
            raise SpecError(
                f"{option}: {quote(name)} is not a parameter or coefficient. {suggest(name, known)}"
            )
        values[label] = finite_number(value, f"{option}: {name}")
    return values
