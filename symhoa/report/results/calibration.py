"""The error rates that a simulation found, and their plot."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from symhoa.report import numbers
from symhoa.report.base import Result
from symhoa.report.captions import method_name
from symhoa.report.display import Table, View
from symhoa.report.plots.canvas import GUIDE, PALE, axes, finish, style
from symhoa.report.tables import frame

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_TICKS = np.array([0.001, 0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99, 0.999])
_JOINT_TICKS = np.array([0.001, 0.0025, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1])


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Calibration(Result):
    """How each method behaves in data sets simulated under the hypothesis.

    Attributes
    ----------
    hypothesis : str
    joint : bool
        Whether it is a vector hypothesis. If not, the p-values are lower tails, so 1 minus the
        rate at 0.975 is the other tail's error; those of "bartlett" are always two-sided.
    df, replicates, seed : int
    levels : ndarray
    rates, standard_errors : dict
        For each method, the share of its p-values at or below each level, among the replicates
        that it answered, and the Monte Carlo errors of those shares.
    failures : dict
        For each method, the other replicates, counted by status.
    grid, curves
        Levels and rates again, finely spaced for the plot.
    w : float
        The likelihood ratio statistic of the observed data.
    p_bootstrap, p_bootstrap_error : float
        Its simulated p-value, and the Monte Carlo error.
    bartlett_factor, bartlett_factor_error, w_bartlett, p_bartlett : float
        The mean of w/df and its error, w divided by that mean, and its chi-squared p-value.

    Examples
    --------
    >>> fit = symhoa.fit("weibull", [42, 78, 105, 117, 139, 157, 194, 217])
    >>> list(fit.calibrate("k", replicates=50, seed=1).rates)
    ['wald', 'r', 'rstar', 'bartlett']
    """

    hypothesis: str
    joint: bool
    df: int
    replicates: int
    seed: int
    levels: np.ndarray
    rates: dict[str, np.ndarray]
    standard_errors: dict[str, np.ndarray]
    failures: dict[str, dict[str, int]]
    grid: np.ndarray
    curves: dict[str, np.ndarray]
    w: float
    p_bootstrap: float
    p_bootstrap_error: float
    bartlett_factor: float
    bartlett_factor_error: float
    w_bartlett: float
    p_bartlett: float

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw each method's actual rates against the nominal ones.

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
        >>> fit.calibrate("k", 2, replicates=50, seed=1).plot().get_title()
        'Calibration under k = 2'
        """
        return _plot(self, ax)

    def _view(self) -> View:
        blocks: list[str | Table] = [
            "Error rates in percent, with Monte Carlo standard errors in brackets. Each should be "
            "close to the nominal rate above it."
        ]
        if self.joint:
            blocks.append(_rates(self, list(self.rates), (0.01, 0.025, 0.05, 0.1)))
        else:
            methods = [method for method in self.rates if method != "bartlett"]
            blocks.append(
                "Left: the value falls above the upper limit. Right: below the lower limit."
            )
            blocks.append(_rates(self, methods, (0.01, 0.025, 0.05, 0.95, 0.975, 0.99), sided=True))
            blocks += ["Two-sided:", _rates(self, ["bartlett"], (0.01, 0.025, 0.05, 0.1))]
        observed = [
            ("likelihood ratio w", numbers.statistic(self.w)),
            ("bootstrap p-value", _simulated(self.p_bootstrap, self.p_bootstrap_error)),
            ("Bartlett factor", _simulated(self.bartlett_factor, self.bartlett_factor_error)),
            ("Bartlett-corrected w", numbers.statistic(self.w_bartlett)),
            ("its p-value", numbers.probability(self.p_bartlett)),
        ]
        replicates = numbers.counted(self.replicates, "replicate")
        title = f"Calibration under {self.hypothesis} ({replicates}, seed {self.seed})"
        if not self.w:  # under the estimate itself, the data have nothing to test
            return View(title, blocks)
        return View(title, [*blocks, "For the observed data:", Table((), observed, (0, 1))])

    def _frame(self) -> pd.DataFrame:
        methods = list(self.rates)
        return frame(
            {
                "method": np.repeat(methods, len(self.levels)),
                "level": np.tile(self.levels, len(methods)),
                "rate": np.concatenate([self.rates[method] for method in methods]),
                "standard_error": np.concatenate([self.standard_errors[m] for m in methods]),
            }
        )


def _simulated(value: float, error: float) -> str:
    return f"{numbers.significant(value, 4)} ({numbers.significant(error, 2)})"


def _rates(
    study: Calibration, methods: Sequence[str], levels: Sequence[float], sided: bool = False
) -> Table:
    def heading(level: float) -> str:
        side = ("left " if level < 0.5 else "right ") * sided
        return side + numbers.percent(min(level, 1 - level))

    def cell(method: str, level: float) -> str:
        k = int(np.abs(study.levels - level).argmin())
        rate, error = study.rates[method][k], study.standard_errors[method][k]
        shown = f"{100 * (rate if level < 0.5 else 1 - rate):.2f} ({100 * error:.2f})"
        return numbers.MISSING if np.isnan(rate) else shown

    def failed(method: str) -> str:
        return f"{sum(study.failures[method].values()):,}" if method in study.failures else ""

    rows = [[method_name(m), *(cell(m, level) for level in levels), failed(m)] for m in methods]
    last = "failed" * any(row[-1] for row in rows)
    return Table(("method", *map(heading, levels), last), rows)


def _plot(study: Calibration, ax: Axes | None) -> Axes:
    """Both axes stretch the tails, where an error matters and a plain P-P plot hides it."""
    ax = axes(ax)
    scale, ticks = (np.log, _JOINT_TICKS) if study.joint else (special.ndtri, _TICKS)
    nominal, least = scale(study.grid), 0.1 / study.replicates

    def shown(rates: np.ndarray) -> np.ndarray:
        return scale(np.clip(rates, least, 1 - least))

    low, high = (shown(_binomial_limit(study, p)) for p in (0.025, 0.975))
    ax.fill_between(nominal, low, high, color=PALE, linewidth=0, label="95% Monte Carlo band")
    ax.plot(nominal, nominal, **GUIDE)
    for method, rates in reversed(study.curves.items()):
        # For a scalar interest Bartlett's p-values are two-sided, unlike the others.
        if study.joint or method != "bartlett":
            seen = (rates > 0) & ((rates < 1) | study.joint)
            ax.plot(nominal, np.where(seen, shown(rates), np.nan), **style(method))
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_ticks(scale(ticks), [f"{100 * tick:g}" for tick in ticks])
    ends = scale(ticks[[0, -1]])
    ax.set(xlim=ends, ylim=ends)
    x = "nominal level (%)" if study.joint else "nominal level of the one-sided p-value (%)"
    title = f"Calibration under {study.hypothesis}"
    return finish(ax, title, x, "p-values at or below it (%)", "lower right")


def _binomial_limit(study: Calibration, p: float) -> np.ndarray:
    """A smooth quantile of the rate that an exact method would show."""
    expected = study.replicates * study.grid
    return special.betaincinv(expected + 0.5, study.replicates - expected + 0.5, p)
