"""Axes, colours and labels that all plots share, and figures as the bytes of a file."""

from __future__ import annotations

import io
import textwrap
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from symhoa.errors import require
from symhoa.report.display import visible
from symhoa.report.labels import method_name

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's colours, which colour-blind readers can tell apart. Dashes differ too, for print.
BLUE, ORANGE, GREEN, VERMILION, PURPLE = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7"
GREY, PALE = "#666666", "#E4E4E4"
BEST: dict[str, Any] = {"color": BLUE, "linestyle": "-", "linewidth": 2.0, "zorder": 3}
PLAIN: dict[str, Any] = {"color": ORANGE, "linestyle": "--", "linewidth": 1.7}
GUIDE: dict[str, Any] = {"color": GREY, "linewidth": 0.7, "zorder": 1}
#: Users' text is never read as mathematics.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
_SIZE = (6.0, 4.2)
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


def axes(ax: Axes | None) -> Axes:
    """The given axes, or those of a new figure."""
    if ax is not None:
        return ax
    pyplot = require("matplotlib.pyplot", "plot", "Plotting")
    return pyplot.subplots(figsize=_SIZE, layout="constrained")[1]


def finish(ax: Axes, title: str, x: str, y: str, legend: str | None = "best") -> Axes:
    """Label a plot; ``legend`` says where that goes, if anywhere."""
    ax.set_title(_fitted(title), fontsize="medium", **LITERAL)
    ax.set_xlabel(_fitted(x), **LITERAL)
    ax.set_ylabel(_fitted(y), **LITERAL)
    ax.spines[["top", "right"]].set_visible(False)
    if legend:
        options: dict[str, Any] = {"loc": legend, "edgecolor": "none", "framealpha": 0.85}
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
    # With no date and no random ids, the same plot is the same file.
    undated = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(format)
    file = io.BytesIO()
    with matplotlib.rc_context({"svg.hashsalt": "symhoa"}):
        figure.savefig(file, format=format, dpi=150, **({"metadata": undated} if undated else {}))
    return file.getvalue()
