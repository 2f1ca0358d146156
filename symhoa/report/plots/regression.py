"""A fitted curve, or the fitted value at each level of a factor, over the points."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from symhoa.report import numbers
from symhoa.report.captions import interest_name
from symhoa.report.plots.bands import Picture, draw_bands, extent, mark, matches
from symhoa.report.plots.canvas import LITERAL, SILVER, finish, log_scale

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: A covariate is taken to be in a geometric series if its largest value is this many medians.
_SKEWED = 6
#: A positive response gets a log axis if the fitted values span more than this ratio.
_WIDE = 10
#: A covariate with no more values than this has a tick at each of them.
_FEW = 10
#: The width that the bands at one level of a factor share, and how far left its rows are drawn.
_DODGE, _ASIDE = 0.6, 0.08


def fitted_curve(ax: Axes, picture: Picture) -> Axes:
    """Draw any curve. If it is on the scale of the response, the backdrop has rows to draw too."""
    backdrop, bands = picture.backdrop, picture.bands
    column = backdrop.get("covariates", {}).get(picture.along)
    by_level = bands[0].x.dtype.kind not in "fiu" or picture.along in backdrop.get("factors", ())
    places = np.empty(0) if column is None else picture.rows(np.arange(len(column))).places()
    estimates = np.concatenate([band.estimate for band in bands])
    if backdrop.get("positive") and np.fmax.reduce(estimates) > _WIDE * np.fmin.reduce(estimates):
        log_scale(ax, "y")
    ends = extent(ax, "y", bands, places)
    if by_level:
        x = _levels(ax, picture, column, ends)
    else:
        x = column
        _scale_covariate(ax, bands[0].x, column)
        draw_bands(ax, picture, ends)
    if x is not None:
        _draw_rows(ax, picture, x)
    name = interest_name(picture.interest, picture.shared)
    # Rows that are not at the setting, or not along a curve, may lie anywhere.
    legend = "below" if by_level or not bands[0].own.all() else picture.legend
    if column is None:
        return finish(ax, name, picture.along, picture.interest, picture.legend)
    return finish(
        ax,
        f"Fitted {name}",
        picture.along,
        backdrop["response"],
        legend,
    )


def is_geometric(values: np.ndarray) -> bool:
    """Whether a covariate's distinct values, apart from a control at 0, call for a log scale."""
    positive = values[values > 0]
    if values.min() < 0 or len(positive) < 3:
        return False
    return bool(positive.max() > _SKEWED * np.median(positive))


def _scale_covariate(ax: Axes, grid: np.ndarray, column: np.ndarray | None) -> None:
    seen = np.unique(grid if column is None else column)
    if not (is_geometric(grid) and seen[0] >= 0):
        return
    if min(seen[0], grid[0]) > 0:
        log_scale(ax, "x")
    else:
        ax.set_xscale("symlog", linthresh=grid[grid > 0].min(), linscale=0.4)
        ax.xaxis.set_major_formatter("{x:g}")
    if len(seen) <= _FEW:
        ax.set_xticks(seen, [f"{x:.3g}" if x < 1000 else f"{x:.0f}" for x in seen])
        ax.set_xticks([], minor=True)


def _levels(
    ax: Axes, picture: Picture, column: np.ndarray | None, ends: tuple[float, float]
) -> np.ndarray | None:
    """Draw an interval at each level, and return where each row belongs along the axis."""
    bands = picture.bands
    levels = list(dict.fromkeys(level for band in bands for level in band.x.tolist()))
    x = np.full(0 if column is None else len(column), np.nan)
    for k, level in enumerate(levels if column is not None else ()):
        x[matches(np.asarray(column), level)] = k - _ASIDE / len(bands) ** 0.5
    for j, band in enumerate(bands):
        shift = _DODGE * ((j + 0.5) / len(bands) - 0.5)
        at = np.array([levels.index(level) for level in band.x.tolist()]) + shift
        x[band.own[: len(x)]] += shift
        ax.vlines(at, *np.clip([band.lower, band.upper], *ends), color=band.colour, lw=2)
        ax.plot(at, band.estimate, "s", color=band.colour, ms=6, label=band.label or "fitted")
    caption = picture.caption.replace("band", "intervals")
    ax.plot([], [], color=bands[0].colour if len(bands) == 1 else SILVER, lw=2, label=caption)
    ax.set_xticks(range(len(levels)), list(map(numbers.setting, levels)), **LITERAL)
    ax.set_xlim(-0.5, len(levels) - 0.5)
    return None if column is None else x


def _draw_rows(ax: Axes, picture: Picture, x: np.ndarray) -> None:
    """Rows at a band's setting take its colour. The others are pale, as the curve is not theirs."""
    single = len(picture.bands) == 1
    groups = [(band.own, None if single else band.colour) for band in picture.bands]
    others = ~np.any([own for own, _ in groups], axis=0)
    for own, colour in [*groups, (others, SILVER)]:
        rows = picture.rows(own)
        for kind, chosen in rows.kinds().items():
            at = x[own][chosen]
            mark(ax, kind, at, rows.take(chosen).places(), colour, across=False)
            if kind == "interval-censored" and len(at):
                ax.vlines(at, rows.low[chosen], rows.high[chosen], color=colour or SILVER, lw=0.8)
    if "errors" in picture.backdrop:
        y, error = picture.backdrop["low"], picture.backdrop["errors"]
        ax.vlines(x, y - error, y + error, color=SILVER, lw=1, label="± its standard error")
    if others.any():
        ax.plot([], [], "o", color=SILVER, ms=4, label="at other covariates")
