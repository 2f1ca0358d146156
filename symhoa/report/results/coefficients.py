"""Tables of coefficients and of contrasts: an interval and a p-value in each row."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from symhoa.report import numbers
from symhoa.report.base import Result, Value
from symhoa.report.display import Table, View
from symhoa.report.labels import (
    by_methods,
)
from symhoa.report.monte_carlo import MonteCarlo
from symhoa.report.tables import (
    ESTIMATE,
    estimated,
    frame,
    limits_table,
)

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class _Estimates(Result):
    """Named estimates, each with an interval and the two-sided p-value of 0."""

    names: tuple[str, ...]
    estimate: np.ndarray
    standard_error: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    pvalue: np.ndarray
    status: np.ndarray
    level: float
    method: str
    methods: Value = ()
    bootstrap: MonteCarlo | None = None

    def _blocks(self, label: str, pvalues: dict[str, np.ndarray]) -> list[str | Table]:
        def before(k: int) -> list[str]:
            return [self.names[k], *estimated(self.estimate[k], self.standard_error[k])]

        return limits_table(self, (label, *ESTIMATE), before, pvalues)

    def _columns(self, label: str, **more: np.ndarray) -> pd.DataFrame:
        names = ("estimate", "standard_error", "lower", "upper", "pvalue")
        columns = {name: getattr(self, name) for name in names}
        return frame({label: self.names, **columns, **more, "status": self.status}).set_index(label)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Coefficients(_Estimates):
    """Every parameter and coefficient of a fit, with its interval and p-value.

    Attributes
    ----------
    names : tuple of str
    estimate, standard_error, lower, upper : ndarray
    pvalue : ndarray
        The two-sided p-value of 0; NaN where 0 is outside the domain.
    status : ndarray of str
        For each row, "converged" or why a number is missing or doubtful.
    level : float
    method : str
    methods : ndarray of str, shape (rows, 2)
        The method that gave each limit.
    bootstrap : MonteCarlo or None
        The simulation behind the limits that came from the bootstrap.
    """

    def _view(self) -> View:
        level, method = (
            numbers.percent(self.level),
            by_methods([self.method, *np.ravel(self.methods)]),
        )
        title = f"Coefficients with {level} confidence intervals, by {method}"
        return View(title, self._blocks("name", {"p-value": self.pvalue}))

    def _frame(self) -> pd.DataFrame:
        return self._columns("name")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Contrasts(_Estimates):
    """The difference between each pair of a factor's levels, on the scale of the link.

    Attributes
    ----------
    parameter, factor : str
    names : tuple of str
    estimate, standard_error, lower, upper, pvalue : ndarray
        For each pair taken alone.
    adjusted : ndarray
        The p-values adjusted for all the pairs.
    status : ndarray of str
        For each row, "converged" or why a number is missing or doubtful.
    level : float
    method : str
    methods : ndarray of str, shape (rows, 2)
        The method that gave each limit.
    bootstrap : MonteCarlo or None
        The simulation behind the limits that came from the bootstrap.
    """

    parameter: str
    factor: str
    adjusted: np.ndarray

    def _view(self) -> View:
        level, method = (
            numbers.percent(self.level),
            by_methods([self.method, *np.ravel(self.methods)]),
        )
        title = (
            f"Contrasts of {self.factor} in {self.parameter}, "
            f"with {level} confidence intervals, by {method}"
        )
        pvalues = {"p-value": self.pvalue, "adjusted": self.adjusted}
        return View(title, self._blocks("contrast", pvalues))

    def _frame(self) -> pd.DataFrame:
        return self._columns("contrast", adjusted=self.adjusted)
