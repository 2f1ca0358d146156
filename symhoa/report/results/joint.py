"""Tests of a vector hypothesis, and the plot of the directional integrand."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from symhoa.errors import FitError
from symhoa.report import numbers
from symhoa.report.base import Result, Value
from symhoa.report.display import Table, View
from symhoa.report.monte_carlo import MonteCarlo, describe
from symhoa.report.plots.canvas import BEST, BLUE, GUIDE, VERMILION, axes, finish
from symhoa.report.tables import Pick, data_set_frame, data_set_table

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_HEADER = ("method", "statistic", "p-value")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class JointTest(Result):
    """Tests of a vector hypothesis.

    Attributes
    ----------
    hypothesis : str
    df : int
        Its dimension, d.
    w, p_lr : float
        The likelihood ratio statistic and its chi-squared p-value.
    w_star, p_skovgaard : float
        The same with Skovgaard's correction; NaN outside full exponential families.
    p_directional, error : float
        The directional p-value, and an estimate of its relative error.
    t, integrand : ndarray
        t^(d-1) h(t) at ``t``, scaled to integrate to 1. A batch keeps none.
    t_max : float
        The end of the line; infinite if the integrand died away before any end.
    p_bootstrap : float
        The bootstrap p-value of w; NaN unless it was simulated.
    bootstrap : MonteCarlo or None
        The simulation behind it.
    status : str

    Examples
    --------
    >>> fit = symhoa.fit("weibull", [42, 78, 105, 117, 139, 157, 194, 217])
    >>> fit.joint_test(constraints=["k = 2", "scale = 100"]).df
    2
    """

    hypothesis: str
    df: int
    w: Value
    w_star: Value
    p_lr: Value
    p_skovgaard: Value
    p_directional: Value
    error: Value
    t_max: Value
    t: np.ndarray
    integrand: np.ndarray
    status: Value
    p_bootstrap: Value = np.nan
    bootstrap: MonteCarlo | None = None

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the directional integrand, and shade the p-value.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default, on a new figure.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> fit = symhoa.fit("weibull", [42, 78, 105, 117, 139, 157, 194, 217])
        >>> fit.joint_test(constraints=["k = 2", "scale = 100"]).plot().get_ylabel()
        'density of t'
        """
        return _plot(self, ax)

    def _view(self) -> View:
        title = f"Test of {self.hypothesis} ({numbers.counted(self.df, 'degree')} of freedom)"
        names = ("likelihood ratio", "Skovgaard", "directional")
        pvalues = (self.p_lr, self.p_skovgaard, self.p_directional)
        if np.ndim(self.status):

            def cells(own: Pick) -> list[str]:
                return [
                    numbers.statistic(own(self.w)),
                    *map(numbers.probability, map(own, pvalues)),
                ]

            return View(
                title, [data_set_table(self.status, ["w", *(f"p {n}" for n in names)], cells)]
            )
        statistics = (numbers.statistic(self.w), numbers.statistic(self.w_star), "")
        rows = list(zip(names, statistics, map(numbers.probability, pvalues)))
        if self.bootstrap is None:
            return View(title, [Table(_HEADER, rows)])
        rows = [row for row in rows if row[-1] != numbers.MISSING]
        rows.append(("bootstrap", "", numbers.probability(self.p_bootstrap, self.bootstrap.error)))
        about = describe(self.bootstrap)
        return View(title, [Table(_HEADER, rows), about])

    def _frame(self) -> pd.DataFrame:
        names = "hypothesis df w w_star p_lr p_skovgaard p_directional error t_max"
        return data_set_frame(self, names).assign(p_bootstrap=self.p_bootstrap)


def _plot(test: JointTest, ax: Axes | None) -> Axes:
    known = np.isfinite(test.integrand)
    if np.ndim(test.status):
        raise FitError("A batch keeps no integrand to plot. Fit one of its data sets alone.")
    if known.sum() < 2:
        reasons = " ".join((*test.warnings, *test.notes))
        raise FitError(f"This test has no directional integrand to plot. {reasons}".strip())
    ax, t, height = axes(ax), test.t[known], test.integrand[known]
    low, high, top = _window(t, height)
    ax.plot(t, height, **BEST)
    beyond = np.r_[1, t[t > 1]]
    label = f"p-value {numbers.probability(test.p_directional)}"
    ax.fill_between(beyond, np.interp(beyond, t, height), color=BLUE, alpha=0.3, lw=0, label=label)
    ax.axvline(1, color=VERMILION, linestyle="--", linewidth=1.4, label="the data, t = 1")
    if test.t_max <= high:
        ax.axvline(test.t_max, **GUIDE, linestyle=":", label=f"end of the line, {test.t_max:.4g}")
    ax.set(xlim=(low, high), ylim=(0, top))
    x = "t, from the hypothesis (0) through the data (1)"
    return finish(ax, f"Directional test of {test.hypothesis}", x, "density of t")


def _window(t: np.ndarray, height: np.ndarray) -> tuple[float, float, float]:
    """The range of t that holds the mass and the data, and a height that a pole does not set."""
    mass = np.r_[0, np.cumsum(np.diff(t) * (height[1:] + height[:-1]))]
    first, nearly, last = np.interp(np.array([2e-4, 0.8, 1 - 2e-4]) * mass[-1], mass, t)
    low, high = min(first, 1), max(last, 1)
    margin = 0.06 * (high - low)
    top = 1.08 * min(height.max(), 3 * height[t <= max(nearly, t[0])].max())
    return max(low - margin, 0), high + margin, top
