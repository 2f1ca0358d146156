"""Plots of a directional integrand, a simulation study, and a fit's residuals."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from symhoa.errors import FitError
from symhoa.report import numbers
from symhoa.report.canvas import BEST, BLUE, GUIDE, PALE, VERMILION, axes, finish, style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from symhoa.report.results import Calibration, JointTest, Residuals

_TICKS = np.array([0.001, 0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99, 0.999])
_JOINT_TICKS = np.array([0.001, 0.0025, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1])
_MOST_POINTS = 2000
_POINTS = ((False, BLUE, "o", "observed"), (True, VERMILION, "^", "censored: at least this"))


def integrand(test: JointTest, ax: Axes | None) -> Axes:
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


def calibration(study: Calibration, ax: Axes | None) -> Axes:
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


def quantiles(residuals: Residuals, ax: Axes | None) -> Axes:
    ax = axes(ax)
    values, censored, weights, share = kaplan_meier(residuals)
    normal = special.ndtri(share)
    drawn = _thinned(np.flatnonzero(np.isfinite(normal) & np.isfinite(values)))
    # The band is that of order statistics, which censoring would widen.
    if len(drawn) and not censored.any() and (n := weights.sum()) >= 1:
        grid = np.linspace(normal[drawn[0]], normal[drawn[-1]], 100)
        rank = n * special.ndtr(grid) + 0.5
        low, high = special.ndtri(special.betaincinv(rank, n + 1 - rank, [[0.025], [0.975]]))
        ax.fill_between(grid, low, high, color=PALE, linewidth=0, label="95% pointwise band")
    ax.axline((0, 0), slope=1, **GUIDE)
    area = (22 if len(drawn) < 200 else 6) * np.clip(weights / np.median(weights), 0.3, 8)
    for flag, colour, marker, label in _POINTS:
        if len(rows := drawn[censored[drawn] == flag]):
            x, y = normal[rows], values[rows]
            ax.scatter(x, y, area[rows], colour, marker=marker, label=label, lw=0, zorder=3)
    legend = "upper left" if len(drawn) else None
    return finish(ax, "Quantile plot of the fit", "normal quantile", "quantile residual", legend)


def kaplan_meier(residuals: Residuals) -> tuple[np.ndarray, ...]:
    """The sorted values, flags and weights, and the middle of the estimated cdf's step at each."""
    rows = np.flatnonzero((residuals.weights > 0) & ~np.isnan(residuals.values))
    # At a tie a censored row is still at risk, so it comes last.
    rows = rows[np.lexsort((residuals.censored[rows], residuals.values[rows]))]
    censored, weights = residuals.censored[rows], residuals.weights[rows]
    at_risk = np.cumsum(weights[::-1])[::-1]
    after = np.cumprod(1 - np.where(censored, 0, weights / at_risk))
    return residuals.values[rows], censored, weights, 1 - (np.r_[1, after[:-1]] + after) / 2


def _thinned(rows: np.ndarray) -> np.ndarray:
    """Of very many points, keep all those in the tails and an even choice between."""
    if len(rows) <= _MOST_POINTS:
        return rows
    tail = _MOST_POINTS // 4
    middle = np.linspace(tail, len(rows) - tail - 1, 2 * tail).astype(int)
    return np.r_[rows[:tail], rows[middle], rows[-tail:]]
