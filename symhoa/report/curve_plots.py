"""Plots against the value of an interest: significance functions and profile likelihoods."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from symhoa.errors import SpecError, quote
from symhoa.report import numbers
from symhoa.report.canvas import BEST, BLUE, GUIDE, PLAIN, axes, finish, style
from symhoa.report.labels import interest_name, with_prior

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from symhoa.report.results import ProfileLikelihood, Significance

_CONTOURS = (0.95, 0.8, 0.5)
_DEPTH = 12


def significance(curve: Significance, ax: Axes | None, level: float) -> Axes:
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
    on_left = _scale(ax, values[np.isfinite(curve.r[order])], curve.estimate) < 0.6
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


def _scale(ax: Axes, values: np.ndarray, estimate: float) -> float:
    """Fit the x axis to some sorted values, and return how far along it the estimate lies."""
    if len(values) < 2 or values[0] == values[-1]:
        return 0.5
    low, high = values[0], values[-1]
    # An interest that spans orders of magnitude would be crushed against one side.
    if 0 < 100 * low < high:
        ax.set_xscale("log")
    elif (near := np.median(np.abs(values))) > 0 and high - low > 30 * near:
        ax.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(near) - 1))
    ax.set_xlim(low, high)
    start, middle, end = ax.xaxis.get_transform().transform(np.array([low, estimate, high]))
    return float((middle - start) / (end - start))


def correction(curve: Significance, ax: Axes | None) -> Axes:
    ax, order = axes(ax), np.argsort(curve.values)
    r = curve.r[order]
    ax.plot(r, curve.rstar[order] - r, **BEST)
    ax.axhline(0, **GUIDE)
    # A correction that is all rounding error should look like none.
    low, high = ax.get_ylim()
    ax.set_ylim(min(low, -0.05), max(high, 0.05))
    title = f"Correction to r for {interest_name(curve.interest, curve.at)}"
    return finish(ax, title + with_prior(curve.prior), "r", "r* − r", None)


def profile(curve: ProfileLikelihood, ax: Axes | None) -> Axes:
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
    _scale(ax, curve.values[order][np.isfinite(curve.profile[order])], curve.estimate)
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
