"""Forest plots: estimates with their intervals, one to a line."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from symhoa.errors import SpecError
from symhoa.report import numbers
from symhoa.report.display import visible
from symhoa.report.plots.canvas import BLUE, GUIDE, LITERAL, VERMILION, axes, finish, height_for

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: More lines than this cannot be read on a page.
_MOST_LINES = 100
_LONGEST_LABEL = 36


class Line(NamedTuple):
    """``shape`` is "square", whose ``area`` is at most 1, "diamond", or "bar" for no estimate."""

    label: str
    estimate: float
    lower: float
    upper: float
    shape: str = "square"
    area: float = 0.35
    #: The Monte Carlo errors of the limits.
    noise: Sequence[float] = (0.0, 0.0)


def forest(ax: Axes | None, lines: Sequence[Line], title: str, x_label: str) -> Axes:
    """Draw the lines from the top down. An arrow is an open limit, and a cross a missing one."""
    if len(lines) > _MOST_LINES:
        raise SpecError(f"A forest plot has room for {_MOST_LINES} lines, not {len(lines):,}.")
    ax = axes(ax, height_for(len(lines)))
    values = np.array([0, *(end for line in lines for end in line[1:4])])
    low, high = values[np.isfinite(values)].min(), values[np.isfinite(values)].max()
    margin = 0.06 * (high - low or 1)
    ends = (low - margin, high + margin)
    ax.axvline(0, **GUIDE)
    for y, line in enumerate(lines):
        _draw(ax, y, line, ends)
    labels = [textwrap.fill(visible(line.label), _LONGEST_LABEL, max_lines=2) for line in lines]
    ax.set_yticks(range(len(lines)), labels, fontsize="small", **LITERAL)
    ax.set(xlim=ends, ylim=(len(lines) - 0.4, -0.6))
    ax.locator_params(axis="x", nbins=6)
    figures = ax.secondary_yaxis("right")
    figures.set_ticks(range(len(lines)), list(_figures(lines)), fontsize="small")
    for side, spine in ((ax, "left"), (figures, "right")):
        side.tick_params(axis="y", length=0)
        side.spines[spine].set_visible(False)
    return finish(ax, title, x_label, "", None)


def _draw(ax: Axes, y: int, line: Line, ends: tuple[float, float]) -> None:
    colour = {"square": "black", "diamond": BLUE, "bar": VERMILION}[line.shape]
    limits = np.array([line.lower, line.upper])
    centre = np.clip(line.estimate, *ends)
    left, right = np.clip(np.where(np.isnan(limits), centre, limits), *ends)
    if line.shape == "diamond" and np.isfinite(limits).all():
        ax.fill([left, centre, right, centre], y + np.array([0, 0.35, 0, -0.35]), color=colour)
        return
    ax.plot([left, right], [y, y], color=colour, lw=2.5 if line.shape == "bar" else 1.2)
    if line.shape != "bar" and np.isfinite(line.estimate):
        ax.plot(centre, y, "s", color=BLUE, ms=max(10 * line.area**0.5, 2.5))
    for limit, end, arrow in zip(limits, ends, "<>"):
        if not np.isfinite(limit):
            ax.plot(end, y, "x" if np.isnan(limit) else arrow, color=colour, ms=5, clip_on=False)


def _figures(lines: Sequence[Line]) -> Iterator[str]:
    """Each line's numbers. Lines of like width share their decimals, unless they are simulated."""
    sizes = [
        next((size for size in (high - low, abs(centre)) if 0 < size < np.inf), 1.0)
        for _, centre, low, high, *_ in lines
    ]
    for line, size in zip(lines, sizes):
        unit = np.clip(np.median(sizes) / 100, size / 1000, size / 10)
        lower, upper = (
            numbers.simulated(x, np.fmax(unit, e)) for x, e in zip(line[2:4], line.noise)
        )
        estimate = "" if line.shape == "bar" else f"{numbers.simulated(line.estimate, unit)} "
        yield f"{estimate}({lower}, {upper})".replace("-", "−").replace("e−", "e-")
