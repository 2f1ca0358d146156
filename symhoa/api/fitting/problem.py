"""A model with its data and formulas, ready to be fitted."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from symhoa import limits
from symhoa.api.fitting.left_sides import LeftSides
from symhoa.api.fitting.regression import Regression, regress
from symhoa.api.fitting.request import Request
from symhoa.api.loading import load_compiled
from symhoa.compiler.spec.compose import compose, is_equation
from symhoa.data.design.formula import Formula, parse_formula
from symhoa.data.read.table import Table
from symhoa.data.samples import Array, Limits, Sample
from symhoa.data.select import Roles, Selection, select
from symhoa.errors import DataError, SpecError
from symhoa.likelihood.choice import likelihood_of
from symhoa.likelihood.interface import Likelihood
from symhoa.likelihood.kernel import Compiled


@dataclass(frozen=True)
class Problem:
    """``given`` is the user's model, and ``model`` is that with any equations written into it."""

    given: Compiled
    model: Compiled
    table: Table
    request: Request
    roles: Roles
    selection: Selection
    regression: Regression

    @property
    def sample(self) -> Sample:
        return self.selection.sample

    @property
    def response_label(self) -> str:
        """What the user calls the (first) response."""
        name = self.model.responses[0]
        return name if self.table.anonymous else str(self.selection.columns[name])

    def place(self, row: int) -> str:
        """Where the user will find a row of the sample."""
        return self.table.place(int(self.selection.kept[row]))

    def likelihood(self, sample: Sample | None = None) -> Likelihood:
        """The likelihood of the data, or of some of the data sets. Its kind is chosen here."""
        dependence = self.regression.dependence
        make = likelihood_of if dependence is None else dependence.likelihood
        return make(self.model, sample or self.sample, self.regression.coordinates)

    def start(self) -> Array | None:
        """Coordinates for the spec's and the user's starting values; NaN for the rest."""
        return self.regression.start({**self.model.spec.start, **self.request.start})

    def under(self, null: Sequence[str | Formula]) -> Regression:
        """The regression with some formulas replaced; each keeps its link and random effects."""
        formulas = dict(self.regression.formulas)
        sides = LeftSides(
            self.given.spec, self.table, replace(self.request, columns=self.roles.columns)
        )
        for name, formula in sides.formulas(null, self.model.spec).items():
            old = formulas.get(name, replace(formula, link=None, random=()))
            if formula.random and _effects(formula) != _effects(old):
                raise SpecError(
                    "A null formula keeps the fit's random effects. To test one of them, test its "
                    f"standard deviation, as in test('{name}[sd(1|g)]', 0)."
                )
            # A response on the left implies the usual link, where the fit may have named another.
            implied = name in formulas and formula.text.partition("~")[0].count("(") == 0
            link = old.link if implied else formula.link
            formulas[name] = replace(formula, link=link, random=old.random)
        return regress(
            self.model, self.table, self.selection, formulas, self.request, self.regression
        )

    def unweighted(self) -> "Problem":
        """The same data with each row repeated by its frequency."""
        if self.sample.weights is None:
            return self
        selection = _repeated(self.selection)
        formulas = self.regression.formulas
        regression = regress(self.model, self.table, selection, formulas, self.request)
        return replace(self, selection=selection, regression=regression)


@np.errstate(all="ignore")
def make_problem(given: Compiled, table: Table, request: Request, many: bool = False) -> Problem:
    """With ``many``, a column may hold a batch of data sets."""
    sides, model = LeftSides(given.spec, table, request), given
    equations = [sides.equation(text) for text in request.formulas if is_equation(text)]
    if equations or request.correlation:
        model = load_compiled(
            compose(
                given.spec, equations, request.parameters, table.names, request.correlation or ""
            )
        )
    elif request.parameters:
        raise SpecError(
            "parameters= declares the new names in an equation, such as 'mu = a*exp(b*x)', "
            "or in correlation=. To hold a parameter at a value, use fixed=."
        )
    formulas = sides.formulas((t for t in request.formulas if not is_equation(t)), model.spec)
    used = list(formulas.values())
    if request.cluster is not None:  # a row that belongs to no cluster is incomplete
        used.append(parse_formula(f"y ~ C(`{request.cluster}`)"))
    roles = request.roles(sides.columns)
    selection = select(model.spec, model.lags, table, roles, used, many)
    clustered = request.cluster or model.spec.correlation or any(f.random for f in used)
    if clustered and selection.sample.weights is not None:
        selection = _repeated(selection)
    regression = regress(model, table, selection, formulas, request)
    return Problem(given, model, table, request, roles, selection, regression)


def _effects(formula: Formula) -> set[tuple[Any, ...]]:
    return {(term.label, *sorted(term.formula.term_labels)) for term in formula.random}


def _repeated(selection: Selection) -> Selection:
    sample = selection.sample
    assert sample.weights is not None
    if len(sample.weights) > 1:
        raise DataError(
            "With random effects or a correlation, every data set must have the same complete rows "
            "and weights. Fit the others one by one."
        )
    if np.any(sample.weights % 1):
        raise DataError(
            "Simulation and clustering need weights that are whole numbers, since they count rows."
        )
    limits.check_simulation(sample.weights.sum())
    rows = np.arange(sample.rows).repeat(sample.weights[0].astype(int))

    def repeated(array: Any) -> Any:
        return array[:, rows] if np.ndim(array) else array

    sample = Sample(
        sets=sample.sets,
        rows=len(rows),
        row={name: repeated(column) for name, column in sample.row.items()},
        censored=repeated(sample.censored),
        censoring=sample.censoring and Limits(*map(repeated, sample.censoring)),
        truncation=sample.truncation and Limits(*map(repeated, sample.truncation)),
    )
    return selection._replace(sample=sample, kept=selection.kept[rows])
