"""The significance function of one interest, and its plots."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from symhoa.errors import SpecError, quote
from symhoa.report import numbers
from symhoa.report.base import ScalarResult
from symhoa.report.captions import interest_name, with_prior
from symhoa.report.display import Table, View, elided
from symhoa.report.plots.canvas import BEST, BLUE, GUIDE, axes, finish, fit_scale, style
from symhoa.report.tables import CORRECTIONS, estimated, frame

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Significance(ScalarResult):
    """The statistics and p-values of an interest, at each of many values.

    Attributes
    ----------
    interest : str
    at : dict
    prior : str or None
    estimate, standard_error : float
    median_unbiased : float
        The value at which r* is 0.
    values, wald, r, q, rstar, nuisance_correction, information_correction : ndarray
        As in a `Test`, at each value.
    pvalue : ndarray
        Φ(r*).
    pvalues : dict
        The same by each method.

    Examples
    --------
    >>> fit = symhoa.fit("weibull", [42, 78, 105, 117, 139, 157, 194, 217])
    >>> fit.significance("k", [1.5, 2, 4]).pvalue.round(3)
    array([0.901, 0.683, 0.025])
    """

    values: np.ndarray
    wald: np.ndarray
    r: np.ndarray
    q: np.ndarray
    rstar: np.ndarray
    nuisance_correction: np.ndarray
    information_correction: np.ndarray
    median_unbiased: float
    pvalue: np.ndarray
    pvalues: dict[str, np.ndarray]

    def plot(self, ax: Axes | None = None, level: float = 0.95) -> Axes:
        """Draw the p-value functions of Wald, r and r*, and mark the r* interval.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default, on a new figure.
        level : float
            That of the interval, whose marks are interpolated between the ``values``.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> fit = symhoa.fit("weibull", [42, 78, 105, 117, 139, 157, 194, 217])
        >>> fit.significance("k").plot().get_xlabel()
        'k'
        """
        return _plot(self, ax, level)

    def plot_correction(self, ax: Axes | None = None) -> Axes:
        """Draw r* − r against r, which should be small and smooth.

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
        >>> fit.significance("k").plot_correction().get_title()
        'Correction to r for k'
        """
        ax, order = axes(ax), np.argsort(self.values)
        r = self.r[order]
        ax.plot(r, self.rstar[order] - r, **BEST)
        ax.axhline(0, **GUIDE)
        # A correction that is all rounding error should look like none.
        low, high = ax.get_ylim()
        ax.set_ylim(min(low, -0.05), max(high, 0.05))
        title = f"Correction to r for {interest_name(self.interest, self.at)}"
        return finish(ax, title + with_prior(self.prior), "r", "r* − r", None)

    def _view(self) -> View:
        def row(k: int) -> list[str]:
            statistics = (numbers.statistic(s[k]) for s in (self.wald, self.r, self.q, self.rstar))
            value = numbers.limit(self.values[k], self.standard_error)
            return [value, *statistics, numbers.probability(self.pvalue[k])]

        title = f"Significance function of {interest_name(self.interest, self.at)}"
        header = ("value", "Wald", "r", "q", "r*", "Phi(r*)")
        about = "estimate {}, std. error {}".format(*estimated(self.estimate, self.standard_error))
        centre = "posterior median" if self.prior else "median-unbiased"
        about += f", {centre} {numbers.estimate(self.median_unbiased, self.standard_error)}"
        table = Table(header, elided(len(self.values), row, spread=True), ())
        return View(title + with_prior(self.prior), [about, table])

    def _frame(self) -> pd.DataFrame:
        names = f"wald r q rstar pvalue {CORRECTIONS}"
        statistics = {name: getattr(self, name) for name in names.split()}
        pvalues = {f"p_{method.replace('-', '_')}": p for method, p in self.pvalues.items()}
        return frame({"value": self.values, **statistics, **pvalues})


def _plot(curve: Significance, ax: Axes | None, level: float) -> Axes:
    if not 0 < level < 1:
        raise SpecError(f"The level must be between 0 and 1, such as 0.95, not {quote(level)}.")
    ax, order, tail = axes(ax), np.argsort(curve.values), (1 - level) / 2
    values = curve.values[order]
    for method in ("rstar", "r", "wald"):
        ax.plot(values, curve.pvalues[method][order], **style(method))
    for height in (tail, 1 - tail):
        ax.axhline(height, **GUIDE)
    z = -special.ndtri(tail)
    label = f"{numbers.percent(level)} by r*"
    for low, high in stretches(values, curve.rstar[order], z):
        ax.axvspan(low, high, color=BLUE, alpha=0.1, linewidth=0, label=label)
        label = "_nolegend_"
        # A stretch that runs off the plot has no limit there to mark.
        for end in {low, high} - {*values[np.isfinite(curve.rstar[order])].tolist()}:
            height = special.ndtr(np.interp(end, values, curve.rstar[order]))
            _mark(ax, end, height, f"≈ {numbers.approximate(end, high - low)}")
    on_left = fit_scale(ax, values[np.isfinite(curve.r[order])], curve.estimate) < 0.6
    ax.set_ylim(-0.07, 1.07)
    title = f"Significance function{with_prior(curve.prior)}"
    name = interest_name(curve.interest, curve.at)
    return finish(
        ax, title, name, "p-value, Φ(statistic)", f"center {'right' if on_left else 'left'}"
    )


def stretches(x: np.ndarray, statistic: np.ndarray, z: float) -> list[tuple[float, float]]:
    """Where a statistic, joined by straight lines, lies between -z and z."""
    found: list[tuple[float, float]] = []
    for left, right, a, b in zip(x, x[1:], statistic, statistic[1:]):
        if not np.isfinite(a + b) or min(a, b) > z or max(a, b) < -z:
            continue
        low, high = (
            end if abs(s) <= z else left + (right - left) * (np.copysign(z, s) - a) / (b - a)
            for end, s in ((left, a), (right, b))
        )
        if found and found[-1][1] == low:
            low = found.pop()[0]
        found.append((float(low), float(high)))
    return found


def _mark(ax: Axes, x: float, y: float, text: str) -> None:
    ax.plot(x, y, "o", color=BLUE, markersize=5, zorder=4)
    offset, side = ((5, 4), "bottom") if y > 0.5 else ((-5, -4), "top")
    align = "left" if y > 0.5 else "right"
    ax.annotate(
        text, (x, y), offset, textcoords="offset points", ha=align, va=side, size="small", c=BLUE
    )
