"""A fitted distribution over the one that the rows show: survival, probability and return plots."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from symhoa.errors import FitError
from symhoa.report.captions import interest_name
from symhoa.report.plots.bands import Band, Picture, draw_bands, extent, mark
from symhoa.report.plots.canvas import GREY, PALE, finish, log_scale
from symhoa.report.plots.empirical import Rows, Steps, empirical

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: The percentages that may be ruled on probability paper, the most wanted first.
_RULES = (50, 10, 90, 1, 99, 0.1, 99.9, 5, 20, 75, 2, 95, 0.01, 99.99, 30, 0.5, 0.2)
#: The least distance between two rules, as a share of the axis.
_RULE_GAP = 0.055
#: A probability too small to see in a plot.
_UNSEEN = 0.02
#: An empirical probability this near 0 or 1 is that value, but for Turnbull's iteration.
_CERTAIN = 1e-6


def survival(ax: Axes, picture: Picture) -> Axes:
    """The survivor function or the cdf, over the empirical steps."""
    falling = picture.backdrop["picture"] == "survival"

    def height(p: np.ndarray) -> np.ndarray:
        return 1 - p if falling else p

    every_count = picture.backdrop["discrete"] and (np.diff(picture.bands[0].x) == 1).all()
    draw_bands(ax, picture, (0, 1), steps=every_count)
    for band, colour, rows, steps in _seen(picture, lambda band: (band.x, height(band.estimate))):
        x, p = steps.outline()
        if np.isfinite(steps.left[0]):
            x, p = np.r_[min(band.x[0], x[0]), x], np.r_[p[0], p]
        ax.plot(x, height(p), color=colour or "black", lw=1.1, zorder=3)
        if steps.name not in ax.get_legend_handles_labels()[1]:
            ax.plot([], [], color=GREY if colour else "black", lw=1.1, label=steps.name)
        for kind, x, p in _censored(rows, steps):
            mark(ax, kind, x, height(p), colour, across=True)
    ax.set_ylim(-0.03, 1.03)
    ax.margins(x=0.01)
    response = picture.backdrop["response"]
    title = interest_name("Survival curve" if falling else "Distribution function", picture.shared)
    y = "survival probability" if falling else "cumulative probability"
    return finish(ax, title, response, y, picture.legend)


def probability(ax: Axes, picture: Picture) -> Axes:
    """Quantiles on the paper that makes the fitted distribution a straight line.

    The height of a probability is its fitted quantile, on the scale of the response's axis. That
    is Weibull paper for a Weibull, normal paper for a normal or lognormal, and so on. A model with
    a further shape has the paper of its fitted shape.
    """
    first, logged = picture.bands[0], picture.backdrop["positive"]
    known = np.isfinite(first.estimate) & (first.estimate > 0 if logged else True)
    if known.sum() < 2:
        raise FitError(f"The quantiles were not found. Try {picture.interest} for the reason.")
    deviates = special.ndtri(first.x[known])
    heights = np.log(first.estimate[known]) if logged else first.estimate[known]

    def paper(p: np.ndarray) -> np.ndarray:
        return np.interp(special.ndtri(p), deviates, heights)

    if logged:
        log_scale(ax, "x")
    _draw_quantiles(ax, picture, paper, across=True)
    span = heights[-1] - heights[0]
    rules: dict[float, str] = {}
    for percent in _RULES:
        height = float(paper(np.array(percent / 100)))
        clear = all(abs(height - other) > _RULE_GAP * span for other in rules)
        if clear and deviates[0] <= special.ndtri(percent / 100) <= deviates[-1]:
            rules[height] = f"{percent:g}"
    ax.set_yticks(list(rules), list(rules.values()))
    ax.set_ylim(heights[0] - 0.02 * span, heights[-1] + 0.02 * span)
    ax.grid(color=PALE, linewidth=0.6)
    ax.set_axisbelow(True)
    model = picture.backdrop["model"]
    title = interest_name(f"Probability plot on the {model} model's paper", picture.shared)
    return finish(
        ax, title, picture.backdrop["response"], "cumulative probability (%)", picture.legend
    )


def quantiles(ax: Axes, picture: Picture) -> Axes:
    """Quantiles against their probability, or as return levels against the period 1/(1 − p)."""
    title, x_label = "Quantiles", "cumulative probability"
    periods = picture.backdrop["picture"] == "return-level"
    if periods:
        title, x_label = "Return levels", "return period, in observations"
        picture = picture._replace(bands=[b._replace(x=1 - 1 / b.x) for b in picture.bands])
        log_scale(ax, "x")

    def position(p: np.ndarray) -> np.ndarray:
        return 1 / (1 - p) if periods else p

    _draw_quantiles(ax, picture, position, across=False)
    ax.margins(x=0.01)
    title = interest_name(title, picture.shared)
    return finish(ax, title, x_label, picture.backdrop["response"], picture.legend)


def _draw_quantiles(
    ax: Axes, picture: Picture, position: Callable[[np.ndarray], np.ndarray], across: bool
) -> None:
    """Draw bands of quantiles, and the rows at their empirical probabilities.

    ``position`` puts a probability on its axis. An observed value is at the middle of its step.
    """
    places = picture.rows(np.any([band.own for band in picture.bands], axis=0)).places()
    bands = [band._replace(x=position(band.x)) for band in picture.bands]
    ends = extent(ax, "x" if across else "y", bands, places)
    draw_bands(ax, picture._replace(bands=bands), ends, across)
    for band, colour, rows, steps in _seen(picture, lambda band: (band.estimate, band.x)):
        values = np.unique(rows.low[rows.kinds()["observed"]])
        step = np.searchsorted(steps.right, values)
        middles = (steps.before[step] + steps.after[step]) / 2
        for kind, y, p in [("observed", values, middles), *_censored(rows, steps)]:
            # The estimate is 0 before its first step and 1 after its last, which no paper shows.
            p = np.where(p < _CERTAIN, band.x[0], np.where(p > 1 - _CERTAIN, band.x[-1], p))
            x, height = (y, position(p)) if across else (position(p), y)
            mark(ax, kind, x, height, colour, across)


def _censored(rows: Rows, steps: Steps) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """Each kind of censored row, with its places and the empirical cdf there."""
    for kind, chosen in rows.kinds().items():
        if kind != "observed":
            places = np.unique(rows.take(chosen).places())
            yield kind, places, steps.cdf(places)


def _seen(
    picture: Picture, fitted_cdf: Callable[[Band], tuple[np.ndarray, np.ndarray]]
) -> Iterator[tuple[Band, str | None, Rows, Steps]]:
    """Each band that has rows, with their colour and their own estimate of the cdf.

    Truncated rows say nothing of the probability outside their limits, so that is taken from the
    fit. If the band does not reach far enough to give it, the rows are not drawn.
    """
    for band in picture.bands:
        rows = picture.rows(band.own)
        rows = rows.take(np.isfinite(rows.places()))
        if not len(rows.low):
            continue
        y, p = fitted_cdf(band)
        beyond = (0 if p[0] < _UNSEEN else np.nan, 1 if p[-1] > 1 - _UNSEEN else np.nan)
        limits = np.array([rows.entry.min(), rows.exit.max()])
        first, last = np.where(np.isinf(limits), (0, 1), np.interp(limits, y, p, *beyond))
        if np.isfinite(first + last):
            steps = empirical(rows)
            before, after = first + (last - first) * np.array([steps.before, steps.after])
            colour = band.colour if len(picture.bands) > 1 else None
            yield band, colour, rows, steps._replace(before=before, after=after)


#: What draws each kind of picture that a backdrop may name.
PICTURES = {
    "survival": survival,
    "cdf": survival,
    "probability": probability,
    "quantile": quantiles,
    "return-level": quantiles,
}
