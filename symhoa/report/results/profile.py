"""Profile and modified profile log-likelihoods, and their plots."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from symhoa.errors import SpecError
from symhoa.report import numbers
from symhoa.report.base import Result, Value
from symhoa.report.captions import interest_name
from symhoa.report.display import Table, View, elided
from symhoa.report.plots.canvas import BEST, GUIDE, PLAIN, axes, finish, fit_scale
from symhoa.report.tables import MOST_COLUMNS, frame

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

#: The levels of the regions that are drawn for two interests.
_CONTOURS = (0.95, 0.8, 0.5)
#: How far below its maximum a log-likelihood is drawn.
_DEPTH = 12


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ProfileLikelihood(Result):
    """Profile and modified profile log-likelihoods, each relative to its maximum.

    Attributes
    ----------
    interests : tuple of str
    at : dict
    values : ndarray
        Of shape (points,) for one interest, and (points, d) for d of them.
    shape : tuple of int
        That of the grid, if the values are one.
    profile, modified : ndarray
        The log-likelihoods at the values.
    estimate, modified_estimate : float or ndarray
        Where each is largest.

    Examples
    --------
    >>> found = symhoa.fit("normal", [4, 7, 5, 8]).profile("sigma^2")
    >>> round(found.estimate, 2), round(found.modified_estimate, 2)
    (2.5, 3.33)
    """

    interests: tuple[str, ...]
    at: dict[str, Any]
    values: np.ndarray
    shape: tuple[int, ...]
    profile: np.ndarray
    modified: np.ndarray
    estimate: Value
    modified_estimate: Value

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw both log-likelihoods, as contours for two interests.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default, on a new figure.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> symhoa.fit("normal", [4, 7, 5, 8]).profile("sigma").plot().get_title()
        'Profile likelihood'
        """
        return _plot(self, ax)

    def _view(self) -> View:
        values = self.values.reshape(len(self.profile), len(self.interests))
        peaks = np.c_[np.atleast_1d(self.estimate), np.atleast_1d(self.modified_estimate)]
        scales = np.ptp(np.r_[values, peaks.T], axis=0) / 10

        def peak(j: int) -> list[str]:
            return [self.interests[j], *(numbers.limit(x, scales[j]) for x in peaks[j])]

        def row(k: int) -> list[str]:
            heights = map(numbers.statistic, (self.profile[k], self.modified[k]))
            return [*map(numbers.limit, values[k], scales), *heights]

        blocks: list[str | Table] = [
            Table(("interest", "estimate", "modified estimate"), elided(len(peaks), peak))
        ]
        if len(peaks) <= MOST_COLUMNS:
            header = (*self.interests, "profile", "modified")
            blocks += ["", Table(header, elided(len(values), row, spread=True), ())]
        return View(interest_name("Profile and modified profile log-likelihoods", self.at), blocks)

    def _frame(self) -> pd.DataFrame:
        # Named afterwards, since an interest may itself be called "profile".
        columns = dict(enumerate(np.c_[self.values, self.profile, self.modified].T))
        return frame(columns).set_axis([*self.interests, "profile", "modified"], axis="columns")


def _plot(curve: ProfileLikelihood, ax: Axes | None) -> Axes:
    if len(curve.interests) > 2:
        raise SpecError("A profile likelihood can be plotted for one or two interests, not more.")
    if len(curve.interests) == 2:
        return _contours(curve, ax)
    ax, order = axes(ax), np.argsort(curve.values)
    for name, line, heights, peak in _both(curve):
        ax.plot(curve.values[order], heights[order], label=name, **line)
        ax.plot(peak, 0, "o", color=line["color"], markersize=5, zorder=4)
    cut = -special.chdtri(1, 0.05) / 2
    ax.axhline(cut, label="95% limit", **GUIDE)
    fit_scale(ax, curve.values[order][np.isfinite(curve.profile[order])], curve.estimate)
    if ax.get_ylim()[0] < -_DEPTH:  # a chasm would flatten all that matters
        ax.set_ylim(-_DEPTH, 0.04 * _DEPTH)
    name = interest_name(curve.interests[0], curve.at)
    return finish(ax, "Profile likelihood", name, "log-likelihood − its maximum")


def _contours(curve: ProfileLikelihood, ax: Axes | None) -> Axes:
    gridded = len(curve.shape) == 2
    if min(curve.shape) < (2 if gridded else 3):
        raise SpecError("Contours need more values. Leave out values= for the default grid.")
    ax, heights = axes(ax), np.log1p(-np.array(_CONTOURS))  # half a chi-squared with 2 d.f.
    # With no nuisance parameter there is nothing to modify.
    same = np.allclose(curve.profile, curve.modified, atol=1e-6, equal_nan=True)
    for name, line, surface, peak in _both(curve)[: 1 if same else 2]:
        options = {"colors": line["color"], "linestyles": line["linestyle"], "levels": heights}
        if gridded:
            x, y, z = (a.reshape(curve.shape) for a in (*curve.values.T, surface))
            lines = ax.contour(x, y, np.ma.masked_invalid(z), **options)
        else:
            lines = _scattered(ax, curve.values, surface, options)
        if line is BEST:
            texts = dict(zip(heights, map(numbers.percent, _CONTOURS)))
            for text in ax.clabel(lines, fmt=texts, fontsize=8, zorder=5):
                text.set_bbox({"color": "white", "pad": 1})
        ax.plot(*peak, marker="o", markersize=5, label="profile" if same else name, **line)
    title = interest_name("Likelihood regions", curve.at)
    return finish(ax, title, curve.interests[0], curve.interests[1])


def _scattered(ax: Axes, points: np.ndarray, surface: np.ndarray, options: dict[str, Any]) -> Any:
    known = np.isfinite(surface)
    try:
        return ax.tricontour(points[known, 0], points[known, 1], surface[known], **options)
    except (RuntimeError, ValueError):
        raise SpecError("Contours need values that cover an area, not a line.") from None


def _both(curve: ProfileLikelihood) -> list[tuple[str, dict[str, Any], np.ndarray, Any]]:
    return [
        ("modified profile", BEST, curve.modified, curve.modified_estimate),
        ("profile", PLAIN, curve.profile, curve.estimate),
    ]
