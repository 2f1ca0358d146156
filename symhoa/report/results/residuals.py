"""Quantile residuals, and their normal plot."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from symhoa.report import numbers
from symhoa.report.base import Result, Value
from symhoa.report.display import Table, View, elided
from symhoa.report.plots.canvas import BLUE, GUIDE, PALE, VERMILION, axes, finish, thinned
from symhoa.report.tables import frame

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_POINTS = {
    "observed": (BLUE, "o", "observed"),
    "right-censored": (VERMILION, "^", "right-censored: at least this"),
    "left-censored": (VERMILION, "v", "left-censored: the middle of its tail"),
    "interval-censored": (VERMILION, "D", "interval-censored: its middle"),
}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Residuals(Result):
    """Normal deviates of each row's fitted cdf, which are about standard normal.

    Attributes
    ----------
    values : ndarray
        For a count or an interval, the deviate is that of the middle of its probability.
    censored : ndarray of bool
        Where the deviate is only a lower bound.
    weights : ndarray
    kinds : ndarray of str
        For each row "observed", "right-censored", "left-censored" or "interval-censored".

    Examples
    --------
    >>> symhoa.fit("normal", [4, 7, 5, 8]).residuals().values.round(2)
    array([-1.26,  0.63, -0.63,  1.26])
    """

    values: np.ndarray
    censored: np.ndarray
    weights: np.ndarray
    kinds: Value = ()

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw a normal quantile plot, at Kaplan–Meier positions.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default, on a new figure.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> symhoa.fit("normal", [4, 7, 5, 8]).residuals().plot().get_ylabel()
        'quantile residual'
        """
        return _plot(self, ax)

    def _view(self) -> View:
        def row(k: int) -> list[str]:
            bound = "> " * bool(self.censored[k])
            return [str(k), bound + numbers.statistic(self.values[k]), f"{self.weights[k]:g}"]

        title = f"Quantile residuals of {numbers.counted(len(self.values), 'row')}"
        censored = f", {self.censored.sum():,} censored" * bool(self.censored.any())
        table = Table(("row", "residual", "weight"), elided(len(self.values), row))
        return View(title + censored, [table])

    def _frame(self) -> pd.DataFrame:
        return frame({"residual": self.values, "censored": self.censored, "weight": self.weights})


def _plot(residuals: Residuals, ax: Axes | None) -> Axes:
    ax = axes(ax)
    order, share = kaplan_meier(residuals)
    values, weights = residuals.values[order], residuals.weights[order]
    known = residuals.kinds if len(residuals.kinds) else "observed"
    kinds = np.where(residuals.censored, "right-censored", known)[order]
    normal = special.ndtri(share)
    drawn = thinned(np.flatnonzero(np.isfinite(normal) & np.isfinite(values)))
    # The band is that of order statistics, which censoring would widen.
    if len(drawn) and (kinds == "observed").all() and (n := weights.sum()) >= 1:
        grid = np.linspace(normal[drawn[0]], normal[drawn[-1]], 100)
        rank = n * special.ndtr(grid) + 0.5
        low, high = special.ndtri(special.betaincinv(rank, n + 1 - rank, [[0.025], [0.975]]))
        ax.fill_between(grid, low, high, color=PALE, linewidth=0, label="95% pointwise band")
    ax.axline((0, 0), slope=1, **GUIDE)
    area = (22 if len(drawn) < 200 else 6) * np.clip(weights / np.median(weights), 0.3, 8)
    for kind, (colour, marker, label) in _POINTS.items():
        if len(rows := drawn[kinds[drawn] == kind]):
            x, y = normal[rows], values[rows]
            ax.scatter(x, y, area[rows], colour, marker=marker, label=label, lw=0, zorder=3)
    legend = "upper left" if len(drawn) else None
    return finish(ax, "Quantile plot of the fit", "normal quantile", "quantile residual", legend)


def kaplan_meier(residuals: Residuals) -> tuple[np.ndarray, np.ndarray]:
    """The rows in order, and the middle of the estimated cdf's step at each."""
    rows = np.flatnonzero((residuals.weights > 0) & ~np.isnan(residuals.values))
    # At a tie a censored row is still at risk, so it comes last.
    rows = rows[np.lexsort((residuals.censored[rows], residuals.values[rows]))]
    censored, weights = residuals.censored[rows], residuals.weights[rows]
    at_risk = np.cumsum(weights[::-1])[::-1]
    after = np.cumprod(1 - np.where(censored, 0, weights / at_risk))
    return rows, 1 - (np.r_[1, after[:-1]] + after) / 2
