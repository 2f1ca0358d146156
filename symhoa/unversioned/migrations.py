"""Today's objects, from the states that release 0.1.0 pickled."""

from collections.abc import Callable
from typing import Any

import numpy as np

from symhoa.api.covariance import CovarianceTest
from symhoa.api.fit import Fit
from symhoa.api.fits import Fits
from symhoa.api.fitting.request import Request
from symhoa.compiler.spec.domain import Domain
from symhoa.data.read.table import Table, read_table
from symhoa.data.samples import Array
from symhoa.errors import DataError
from symhoa.likelihood.kernel import Compiled, compiled_from_source
from symhoa.numerics.links import unlink
from symhoa.stored import restore


def _model(spec: Any) -> Any:
    keys = {key: value for key, value in vars(spec).items() if value and key != "arguments"}
    for key in keys.keys() & {"response", "parameters", "covariates"}:
        keys[key] = {name: Domain(*ends).as_written() for name, ends in keys[key].items()}
    return restore(1, "Model", {"spec": keys})


def _table(state: dict[str, Any]) -> Table:
    grid, style, columns = state["_grid"], state["_style"], state["_columns"]
    if grid is None:  # one at a time, since Series were paired by position and not by index
        columns = [read_table({"one": one}).to_plain()["columns"][0][1] for one in columns]
    return Table.from_plain(
        {
            "columns": list(zip(state["names"], columns)),
            "anonymous": state["anonymous"],
            "notes": state["notes"],
            "style": tuple(style),
            "origin": grid and (np.asarray(grid.lines), grid.where, grid.unit),
        }
    )


def _covariance_test(state: dict[str, Any]) -> CovarianceTest:
    old = state.pop("_structure")
    return CovarianceTest(**state, _zeros=old.zeros, _precision=old.precision)


def _fit(kind: type[Fit] | type[Fits], state: dict[str, Any]) -> Fit | Fits:
    """The old fit kept its arrays and formulas, but not which columns the arrays came from."""
    problem = state["_problem"]
    model = compiled_from_source(problem.model.arguments[0])
    best = state["_estimates"][0].best
    # From its own maximum, a single fit cannot move to a lower one.
    start = best.u if kind is Fit and best.outcome[0] == 0 else state["_start"]
    arguments = {
        "formulas": [formula.text for formula in problem.regression.formulas.values()],
        "constants": {
            name: float(problem.selection.sample.row[name]) for name in model.spec.constants
        },
        "start": {} if start is None else _coefficients(problem.regression.coordinates, start[0]),
    }
    for reuse in (True, False):
        columns = _Columns(problem, reuse)
        roles = columns.roles(model)
        fit = kind(model, columns.table(), Request.checked(arguments | roles))
        # A column that matched may have had values in rows that the true one lacked.
        if np.array_equal(fit._problem.selection.kept, problem.selection.kept):
            break
    return fit


def _coefficients(coordinates: Any, u: Array) -> dict[str, float]:
    values: dict[str, float] = {}
    first = 0
    for one in coordinates.arguments[0]:
        own, first = u[first : first + len(one.names)], first + len(one.names)
        values |= dict(zip(one.names, one.to_coefficients @ unlink(own, *one.inner)[0]))
    return {name: float(value) for name, value in values.items() if np.isfinite(value)}


class _Columns:
    """Finds each of a sample's arrays in the table if it may ``reuse`` them, or else adds it."""

    def __init__(self, problem: Any, reuse: bool) -> None:
        self.old, self.reuse, self.regression = problem.table, reuse, problem.regression
        self.sample, self.kept = problem.selection.sample, problem.selection.kept
        self.plain = self.old.to_plain()
        arrays = (c["codes"] if isinstance(c, dict) else c for _, c in self.plain["columns"])
        self.length = max(np.shape(array)[-1] for array in arrays if np.ndim(array))

    def roles(self, model: Compiled) -> dict[str, Any]:
        sample = self.sample
        roles: dict[str, Any] = {}
        variables = {
            name: self.spread(sample.row[name])
            for name in (*model.responses, *model.spec.covariates)
        }
        for lag, (response, k) in model.lags.items():
            variables[response][:, self.kept - k] = sample.row[lag]
        if sample.weights is not None:
            roles["weights"] = self.named("weights", self.spread(sample.weights))
        if sample.censoring is not None:
            (response,), (low, high) = model.responses, sample.censoring
            # Where there is no lower bound, the sample's response holds the upper one.
            bounded = sample.censored & np.isfinite(high)
            variables[response] = self.spread(np.where(bounded, low, sample.row[response]))
            roles["censored"] = self.named("censored", self.spread(sample.censored))
            roles["upper"] = self.named("upper", self.spread(high))
        if sample.truncation is not None:
            ends = zip(("from", "to"), sample.truncation)
            roles["truncation"] = tuple(self.named(name, self.spread(end)) for name, end in ends)
        return roles | {"columns": {name: self.named(name, v) for name, v in variables.items()}}

    def spread(self, values: Array) -> Array:
        """At the table's full length, with NaN for the other rows and for infinite ends."""
        full = np.full((len(values), self.length), np.nan)
        full[:, self.kept] = np.where(np.isinf(values), np.nan, values)
        return full

    def named(self, role: str, values: Array) -> str:
        values = values[0] if len(values) == 1 else values
        for name in self.old.names if self.reuse else ():
            try:
                column = self.old.numbers(name)
            except DataError:
                continue
            if column.shape == values.shape and np.array_equal(
                column[..., self.kept], values[..., self.kept], equal_nan=True
            ):
                return str(name)
        while self.old.find(role):
            role += "_"
        self.plain["columns"].append((role, values))
        self.plain["anonymous"] = False
        return role

    def table(self) -> Table:
        """The table with its added columns. Dates and durations stay the factors that they were."""
        factors = {name for one in self.regression.designs.values() for name in one._recipe.levels}
        columns = dict(self.plain["columns"])
        for name in factors:
            levels = self.old.values(name, factor=True)
            columns[self.old.find(name)] = read_table({name: levels}).to_plain()["columns"][0][1]
        return Table.from_plain(self.plain | {"columns": list(columns.items())})


MIGRATIONS: dict[str, Callable[[Any], Any]] = {
    "CovarianceTest": _covariance_test,
    "Derivation": lambda state: _model(state["notation"].model.spec).derive(),
    "Fit": lambda state: _fit(Fit, state),
    "Fits": lambda state: _fit(Fits, state),
    "Model": _model,
    "Table": _table,
}
