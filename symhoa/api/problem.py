"""A model with its data and formulas, ready to be fitted."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from symhoa.api.options import as_list, as_mapping
from symhoa.compiler.spec.record import normal_text
from symhoa.data.design.formula import Formula, formula_columns, parse_formula
from symhoa.data.read.table import Table
from symhoa.data.samples import Array, Limits, Sample
from symhoa.data.select import Roles, Selection, finite_number, is_missing, select
from symhoa.errors import DataError, SpecError, quote, suggest
from symhoa.likelihood.kernel import Compiled
from symhoa.numerics.links import link
from symhoa.parameters.basis import find_groups, orthogonalise
from symhoa.parameters.coordinates import Coordinates
from symhoa.parameters.predictor import Predictor, link_ends


@dataclass(frozen=True)
class Regression:
    """The formula and design of each parameter that has one, and the coordinates they give."""

    formulas: dict[str, Formula]
    designs: dict[str, Any]
    coordinates: Coordinates


@dataclass(frozen=True)
class Problem:
    model: Compiled
    table: Table
    selection: Selection
    regression: Regression

    @property
    def sample(self) -> Sample:
        return self.selection.sample

    def place(self, row: int) -> str:
        return self.table.place(int(self.selection.kept[row]))

    def under(self, null: Any) -> Regression:
        """The regression with some formulas replaced; each keeps its link unless it names one."""
        formulas = dict(self.regression.formulas)
        for name, formula in read_formulas(self.model, null).items():
            old = formulas.get(name)
            formulas[name] = replace(formula, link=formula.link or (old.link if old else None))
        return regress(self.model, self.table, self.selection.kept, formulas, self.regression)

    def unweighted(self) -> "Problem":
        """The same data with each row repeated by its frequency."""
        sample = self.sample
        if sample.weights is None:
            return self
        if np.any(sample.weights % 1):
            raise DataError(
                "Simulation needs weights that are whole numbers, since they count rows."
            )
        rows = np.arange(sample.rows).repeat(sample.weights[0].astype(int))

        def repeated(array: Any) -> Any:
            return array[:, rows] if np.ndim(array) else array

        sample = Sample(
            sets=1,
            rows=len(rows),
            row={name: repeated(column) for name, column in sample.row.items()},
            censored=repeated(sample.censored),
            censoring=sample.censoring and Limits(*map(repeated, sample.censoring)),
            truncation=sample.truncation and Limits(*map(repeated, sample.truncation)),
        )
        selection = self.selection._replace(sample=sample, kept=self.selection.kept[rows])
        regression = regress(self.model, self.table, selection.kept, self.regression.formulas)
        return Problem(self.model, self.table, selection, regression)

    def start(self, given: Mapping[str, float] | None) -> Array | None:
        """Coordinates for the spec's and the user's starting values; NaN for the rest."""
        coordinates, parameters = self.regression.coordinates, self.model.spec.parameters
        values = {**self.model.spec.start, **as_mapping(given, "start")}
        if not values:
            return None
        known = [*parameters, *coordinates.names]
        for name in values.keys() - set(known):
            raise SpecError(
                f"start: {quote(name)} is not a parameter or coefficient. {suggest(name, known)}"
            )
        values = {name: finite_number(value, f"start: {name}") for name, value in values.items()}
        u = np.full((1, coordinates.size), np.nan)
        for one, span in zip(coordinates.predictors, coordinates.spans):
            if one.name in values:
                if not one.domain.low < values[one.name] < one.domain.high:
                    raise SpecError(f"start: {one.name} must be {one.domain.in_words()}.")
                u[:, span] = one.nearest(link(np.array([[values[one.name]]]), *one.domain[:2]))
            if one.basis is not None and values.keys() & set(one.names):
                design = self.regression.designs[one.name].matrix
                rows = design @ np.array([values.get(name, 0.0) for name in one.names])
                u[:, span] = link(one.projected(rows[None]), *one.inner)
        return u


def make_problem(model: Compiled, table: Table, roles: Roles, formulas: Any, many: bool) -> Problem:
    parsed = read_formulas(model, formulas)
    selection = select(model.spec, model.lags, table, roles, list(parsed.values()), many)
    return Problem(model, table, selection, regress(model, table, selection.kept, parsed))


def read_formulas(model: Compiled, texts: Any) -> dict[str, Formula]:
    formulas: dict[str, Formula] = {}
    for formula in map(parse_formula, as_list(texts)):
        name, parameters = normal_text(formula.parameter), model.spec.parameters
        if name not in parameters:
            raise SpecError(
                f"The left side of {quote(formula.text)} must be a parameter of the model, such as "
                f"{next(iter(parameters))}. {suggest(name, parameters)}"
            )
        if name in formulas:
            raise SpecError(f"{name} has two formulas. Join their terms with +.")
        formulas[name] = formula
    return formulas


def regress(
    model: Compiled,
    table: Table,
    kept: Array,
    formulas: dict[str, Formula],
    known: Regression | None = None,
) -> Regression:
    """Build the designs on the ``kept`` rows, reusing those of ``known`` that are the same."""
    parameters = model.spec.parameters
    predictors = {name: Predictor.constant(name, domain) for name, domain in parameters.items()}
    if not formulas:
        return Regression({}, {}, Coordinates(list(predictors.values())))
    designs = {
        name: known.designs[name]
        if known and known.formulas.get(name) is formula
        else _design(formula, table, kept)
        for name, formula in formulas.items()
    }
    matrices = [
        designs[name].matrix if name in designs else np.ones((len(kept), 1)) for name in parameters
    ]
    row_group, groups = find_groups(matrices, len(kept), allowed=not model.lags)
    for (name, domain), group in zip(parameters.items(), groups):
        if design := designs.get(name):
            names = tuple(f"{name}[{label}]" for label in design.labels)
            basis = orthogonalise(design.matrix, names, row_group, group)
            ends = link_ends(formulas[name].link, domain)
            predictors[name] = Predictor.linear(name, domain, ends, names, basis, design.offset)
    return Regression(
        formulas, designs, Coordinates(list(predictors.values()), np.concatenate(groups))
    )


def _design(formula: Formula, table: Table, kept: Array) -> Any:
    from symhoa.data.design.matrix import build_design

    columns = {
        name: c[kept] if np.ndim(c) else c for name, c in formula_columns(formula, table).items()
    }
    for name, column in columns.items():
        if is_missing(column).any():
            raise DataError(
                f"{quote(name)} is missing in rows that the fit uses. Drop those rows, and fit "
                "again."
            )
    return build_design(formula, columns, lambda row: table.place(int(kept[row])), rows=len(kept))
