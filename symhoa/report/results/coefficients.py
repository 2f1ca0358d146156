"""Tables of coefficients and of contrasts: an interval and a p-value in each row."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from symhoa.errors import SpecError, quote, suggest
from symhoa.report import numbers
from symhoa.report.base import Result, Value
from symhoa.report.captions import by_methods
from symhoa.report.display import Table, View
from symhoa.report.monte_carlo import MonteCarlo
from symhoa.report.tables import ESTIMATE, ORDINARY, estimated, frame, limit_errors, limits_table

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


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

    def plot(self, ax: Axes | None = None, names: Sequence[str] | None = None) -> Axes:
        """Draw a forest plot. An arrow marks an open limit, and a cross one that was not found.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default, on a new figure.
        names : list of str, optional
            The rows to draw. By default, intercepts and parameters that cannot be 0 are left out
            if there is anything else, since they are on scales of their own.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> rows = {"y": [1.2, 1.9, 3.4, 3.8, 5.3], "x": [1, 2, 3, 4, 5]}
        >>> symhoa.fit("normal", rows, formulas="y ~ x").table().plot().get_title()
        'Coefficients'
        """
        from symhoa.report.plots.forest import Line, forest

        if names is None:
            # A row with no p-value though nothing went wrong cannot be 0.
            signed = ~np.isnan(self.pvalue) | ~np.isin(self.status, list(ORDINARY))
            effects = [name for name, kept in zip(self.names, signed) if kept]
            names = [name for name in effects if not name.endswith("[Intercept]")] or self.names
        lines, noise = [], limit_errors(self)
        for name in [names] if isinstance(names, str) else names:
            if name not in self.names:
                raise SpecError(f"The table has no row {quote(name)}. {suggest(name, self.names)}")
            k = self.names.index(name)
            lines.append(Line(name, self.estimate[k], self.lower[k], self.upper[k], noise=noise[k]))
        return forest(ax, lines, self._subject(), f"estimate, with {self._intervals()}")

    def _subject(self) -> str:
        return "Coefficients"

    def _intervals(self) -> str:
        method = by_methods([self.method, *np.ravel(self.methods)])
        return f"{numbers.percent(self.level)} confidence intervals, by {method}"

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

    Examples
    --------
    >>> rows = {"y": [4.1, 5.0, 4.6, 6.2, 5.8, 6.9, 5.1, 4.4, 5.5], "g": list("aaabbbccc")}
    >>> fit = symhoa.fit("normal", rows, formulas="y ~ g")
    >>> fit.table().lower.round(2)
    array([ 3.85,  0.73, -0.57,  0.33])
    """

    def _view(self) -> View:
        title = f"Coefficients with {self._intervals()}"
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

    Examples
    --------
    >>> rows = {"y": [4.1, 5.0, 4.6, 6.2, 5.8, 6.9, 5.1, 4.4, 5.5], "g": list("aaabbbccc")}
    >>> fit = symhoa.fit("normal", rows, formulas="y ~ g")
    >>> fit.contrasts("g").to_frame()["estimate"].round(2).to_dict()
    {'b - a': 1.73, 'c - a': 0.43, 'c - b': -1.3}
    """

    parameter: str
    factor: str
    adjusted: np.ndarray

    def _subject(self) -> str:
        return f"Contrasts of {self.factor} in {self.parameter}"

    def _view(self) -> View:
        title = f"{self._subject()}, with {self._intervals()}"
        pvalues = {"p-value": self.pvalue, "adjusted": self.adjusted}
        return View(title, self._blocks("contrast", pvalues))

    def _frame(self) -> pd.DataFrame:
        return self._columns("contrast", adjusted=self.adjusted)
