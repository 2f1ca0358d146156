"""The estimates of a fit, and what was fitted."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from symhoa.report import numbers
from symhoa.report.base import Result, Value
from symhoa.report.display import Table, View, elided
from symhoa.report.tables import ESTIMATE, MOST_COLUMNS, Pick, data_set_table, estimated, frame

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Summary(Result):
    """The estimates of a fit, which is how a fit shows itself.

    Attributes
    ----------
    model : str
    formulas : tuple of str
    links : dict
        The link of each parameter that has a formula, such as ``{"scale": "log"}``.
    constants, fixed : dict
        The spec's constants, and the parameters or coefficients held at known values.
    observations : float
        The number of rows used, each counted by its weight.
    rows : dict
        How many of them are "exact", "right-censored", "left-censored" and "interval-censored".
    dropped : int
        The number of rows left out because of missing values.
    groups : dict
        The number of levels of each grouping that has random effects or correlated rows.
    estimates, standard_errors : dict
        By the name of the parameter or coefficient.
    loglik, aic : float
    status : str
        "converged", or the name of what went wrong.

    Examples
    --------
    >>> fit = symhoa.fit("weibull", [42, 78, 105, 117, 139, 157, 194, 217])
    >>> round(fit.summary().estimates["k"], 2)
    2.64
    """

    model: str
    formulas: tuple[str, ...]
    constants: dict[str, float]
    observations: Value
    dropped: int
    estimates: dict[str, Value]
    standard_errors: dict[str, Value]
    loglik: Value
    status: Value
    links: dict[str, str] = field(default_factory=dict)
    rows: dict[str, Value] = field(default_factory=dict)
    fixed: dict[str, float] = field(default_factory=dict)
    groups: dict[str, int] = field(default_factory=dict)
    aic: Value = np.nan

    def _view(self) -> View:
        if np.ndim(self.status):
            sets = numbers.counted(len(self.status), "data set")
            blocks = [*_what_was_fitted(self), *_batch_estimates(self)]
            return View(f"Model {self.model}, fitted to {sets}", blocks)
        names = list(self.estimates)

        def row(k: int) -> list[str]:
            return [names[k], *estimated(self.estimates[names[k]], self.standard_errors[names[k]])]

        observations = numbers.counted(self.observations, "observation")
        dropped = f" ({self.dropped:,} dropped)" if self.dropped else ""
        aic = f", AIC {numbers.statistic(self.aic)}" if np.isfinite(self.aic) else ""
        return View(
            f"Model {self.model}, fitted to {observations}{dropped}",
            [
                *_what_was_fitted(self),
                *([Table(("parameter", *ESTIMATE), elided(len(names), row))] if names else []),
                f"log-likelihood {numbers.statistic(self.loglik)}{aic}, status {self.status}",
            ],
        )

    def _frame(self) -> pd.DataFrame:
        """A row for each parameter, and in a batch for each data set and parameter."""
        size, sets = len(self.estimates), np.size(self.status)
        columns = {
            "parameter": list(self.estimates) * sets,
            "estimate": np.transpose(list(self.estimates.values())).ravel(),
            "standard_error": np.transpose(list(self.standard_errors.values())).ravel(),
        }
        if not np.ndim(self.status):
            return frame(columns).set_index("parameter")
        shared = {"data_set": np.arange(sets), "loglik": self.loglik, "status": self.status}
        columns |= {name: np.repeat(column, size) for name, column in shared.items()}
        return frame(columns).set_index(["data_set", "parameter"])


def _what_was_fitted(fit: Summary) -> list[str]:
    """A line each for the formulas, links, fixed values, groups and censoring, if there are any."""
    constants = [f"{name} = {numbers.exact(value)}" for name, value in fit.constants.items()]
    counts = {kind: float(np.sum(count)) for kind, count in fit.rows.items() if np.any(count)}
    lines = {
        "with": [*fit.formulas, *constants],
        "links:": [f"{link} for {name}" for name, link in fit.links.items()],
        "fixed:": [f"{name} = {numbers.exact(value)}" for name, value in fit.fixed.items()],
        "groups:": [f"{count:,} of {name}" for name, count in fit.groups.items()],
        "rows:": [f"{count:,.15g} {kind}" for kind, count in counts.items()],
    }
    if list(counts) == ["exact"]:
        del lines["rows:"]
    return [f"{label} {'; '.join(items)}" for label, items in lines.items() if items]


def _batch_estimates(fit: Summary) -> list[str | Table]:
    names = list(fit.estimates)[:MOST_COLUMNS]

    def cells(own: Pick) -> list[str]:
        pairs = (estimated(own(fit.estimates[n]), own(fit.standard_errors[n])) for n in names)
        return [
            *(f"{value} ({error})" for value, error in pairs),
            numbers.statistic(own(fit.loglik)),
        ]

    more = len(fit.estimates) - len(names)
    rest = f" to_frame() has {numbers.counted(more, 'more coefficient')}." * bool(more)
    table = data_set_table(fit.status, [*names, "log-likelihood"], cells)
    return [table, f"Standard errors are in brackets.{rest}"]
