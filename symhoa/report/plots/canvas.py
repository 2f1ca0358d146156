"""Axes, colours and labels that all plots share, and figures as the bytes of a file."""

from __future__ import annotations

import io
import textwrap
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from symhoa.errors import require
from symhoa.report.captions import method_name
from symhoa.report.display import visible

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's colours, which colour-blind readers can tell apart. Dashes differ too, for print.
BLUE, ORANGE, GREEN, VERMILION, PURPLE = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7"
COLOURS = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, "#56B4E9", "#000000", "#8C6D31")
GREY, SILVER, PALE = "#666666", "#B0B0B0", "#E4E4E4"
BEST: dict[str, Any] = {"color": BLUE, "linestyle": "-", "linewidth": 2.0, "zorder": 3}
PLAIN: dict[str, Any] = {"color": ORANGE, "linestyle": "--", "linewidth": 1.7}
GUIDE: dict[str, Any] = {"color": GREY, "linewidth": 0.7, "zorder": 1}
#: Users' text is never read as mathematics.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
_SIZE = (6.0, 4.2)
#: More points than this would only make a plot slow and its file large.
_MOST_POINTS = 2000
_STYLES = {
    "rstar": BEST,
    "directional": BEST,
    "r": PLAIN,
    "likelihood ratio": PLAIN,
    "wald": {"color": "black", "linestyle": ":"},
    "skovgaard": {"color": GREEN, "linestyle": "-."},
    "bartlett": {"color": PURPLE, "linestyle": (0, (5, 1, 1, 1, 1, 1))},
    "lugannani-rice": {"color": VERMILION, "linestyle": (0, (8, 2))},
    "score": {"color": PURPLE, "linestyle": (0, (2, 1))},
}


def style(method: str) -> dict[str, Any]:
    """The line and the label of a method, which are the same in every plot."""
    return {**_STYLES.get(method, {}), "label": method_name(method)}


def axes(ax: Axes | None, height: float = _SIZE[1]) -> Axes:
    """The given axes, or those of a new figure that is ``height`` inches high."""
    if ax is not None:
        return ax
    pyplot = require("matplotlib.pyplot", "plot", "Plotting")
    return pyplot.subplots(figsize=(_SIZE[0], height), layout="constrained")[1]


def height_for(lines: int) -> float:
    """The inches that so many lines of text need, with a title and an axis."""
    return 1.2 + 0.25 * max(lines, 4)


def finish(ax: Axes, title: str, x: str, y: str, legend: str | None = "best") -> Axes:
    """Label a plot; ``legend`` is "below", a place that matplotlib knows, or None for no legend."""
    ax.set_title(_fitted(title), fontsize="medium", **LITERAL)
    ax.set_xlabel(_fitted(x), **LITERAL)
    ax.set_ylabel(_fitted(y), **LITERAL)
    ax.spines[["top", "right"]].set_visible(False)
    if legend:
        options: dict[str, Any] = {"loc": legend, "edgecolor": "none", "framealpha": 0.85}
        if legend == "below":
            options |= {"loc": "upper center", "bbox_to_anchor": (0.5, -0.15), "ncols": 3}
            options |= {"columnspacing": 1.2}
        for text in ax.legend(fontsize="small", handlelength=2.6, **options).get_texts():
            text.set(**LITERAL)
    return ax


def fit_scale(ax: Axes, values: np.ndarray, estimate: float) -> float:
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


def log_scale(ax: Axes, axis: str) -> None:
    """Make the "x" or "y" axis logarithmic, and label it in plain numbers."""
    from matplotlib import ticker

    ax.set(**{f"{axis}scale": "log"})
    own = getattr(ax, f"{axis}axis")

    def minor(value: float, _: int) -> str:
        low, high = own.get_view_interval()
        # Label the ticks between powers of ten only as far as they have room.
        digits = "23456789" if high < 8 * low else "25" if high < 2000 * low else ""
        return f"{value:g}" if high < 2 * low or f"{value:e}"[0] in digits else ""

    own.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    own.set_minor_formatter(ticker.FuncFormatter(minor))
    own.set_tick_params(which="minor", length=2, pad=5)  # in line with the major labels


def thinned(rows: np.ndarray) -> np.ndarray:
    """Of very many sorted points, keep all those in the tails and an even choice between."""
    if len(rows) <= _MOST_POINTS:
        return rows
    tail = _MOST_POINTS // 4
    middle = np.linspace(tail, len(rows) - tail - 1, 2 * tail).astype(int)
    return np.r_[rows[:tail], rows[middle], rows[-tail:]]


def _fitted(text: str) -> str:
    return textwrap.fill(visible(text), 62, max_lines=2, placeholder=" ...")


def figure_bytes(panels: Sequence[Callable[[Axes], Any]], format: str) -> bytes:
    """Draw panels in a grid. This needs no display, and leaves pyplot's figures alone."""
    matplotlib = require("matplotlib", "plot", "Plotting")
    columns = min(len(panels), 2 if len(panels) < 5 else 3)
    rows = -(-len(panels) // columns)
    figure = require("matplotlib.figure", "plot", "Plotting").Figure(
        figsize=(_SIZE[0] * columns, _SIZE[1] * rows), layout="constrained"
    )
    for k, draw in enumerate(panels, 1):
        draw(figure.add_subplot(rows, columns, k))
    # A forest plot needs room for each of its lines.
    lines = max(len(ax.get_yticks()) for ax in figure.axes)
    figure.set_figheight(rows * max(_SIZE[1], height_for(lines)))
    # With no date and no random ids, the same plot is the same file.
    undated = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(format)
    file = io.BytesIO()
    with matplotlib.rc_context({"svg.hashsalt": "symhoa"}):
        figure.savefig(file, format=format, dpi=150, **({"metadata": undated} if undated else {}))
    return file.getvalue()
