"""A curve's estimate and limits as bands, each with the rows that were seen at its setting."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from symhoa.report.captions import setting_name
from symhoa.report.plots.canvas import COLOURS, GREY, SILVER, VERMILION, thinned
from symhoa.report.plots.empirical import Rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: A covariate is at a setting if it agrees to the digits that single precision keeps.
_SAME = 1e-6
#: A band may stretch an axis by this many times the range of the estimate and the data.
_STRETCH = 0.7
_MARGIN = 0.04


class Band(NamedTuple):
    """One line of a plot, sorted by ``x``. ``own`` says which rows are at its setting."""

    label: str
    colour: str
    x: np.ndarray
    estimate: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    own: np.ndarray


class Picture(NamedTuple):
    """All that is drawn of a curve. ``backdrop`` is described in `symhoa.api.showing.backdrop`."""

    bands: Sequence[Band]
    backdrop: Mapping[str, Any]
    interest: str
    along: str
    #: The covariates that all the bands share.
    shared: Mapping[str, Any]
    alternative: str
    #: What the limits are, for the legend.
    caption: str

    @property
    def legend(self) -> str:
        """Several bands leave no room for the legend among them."""
        return "best" if len(self.bands) == 1 else "below"

    def rows(self, chosen: np.ndarray) -> Rows:
        return Rows(*(self.backdrop[name] for name in Rows._fields)).take(chosen)


def split(
    at: Mapping[str, Any], along: str, values: Sequence[np.ndarray], backdrop: Mapping[str, Any]
) -> list[Band]:
    """A band for each setting of the other names in ``at``; ``values`` are the three curves."""
    flat = {name: np.broadcast_to(v, np.shape(values[0])).ravel() for name, v in at.items()}
    x = flat.pop(along)
    varying = [name for name, column in flat.items() if len(set(column)) > 1]
    groups: dict[tuple[Any, ...], list[int]] = {}
    for k in range(len(x)):
        groups.setdefault(tuple(flat[name][k] for name in varying), []).append(k)
    if len(groups) == len(x):  # the names move together, along one path
        groups, varying = {(): list(range(len(x)))}, []
    bands = []
    for members, colour in zip(map(np.array, groups.values()), cycle(COLOURS)):
        if x.dtype.kind in "fiu":
            members = members[np.argsort(x[members], kind="stable")]
        setting = {name: column[members[0]] for name, column in flat.items()}
        own = np.ones(len(backdrop.get("low", ())), bool)
        for name, column in backdrop.get("covariates", {}).items():
            if name != along:
                own &= len(set(flat[name][members])) == 1 and matches(column, setting[name])
        label = setting_name({name: setting[name] for name in varying})
        estimate, lower, upper = (np.ravel(curve)[members] for curve in values)
        bands.append(Band(label, colour, x[members], estimate, lower, upper, own))
    return bands


def matches(column: np.ndarray, value: Any) -> np.ndarray:
    """Which rows have this value, which may be a number's text."""
    if column.dtype.kind != "f":
        return np.asarray(column == str(value))
    try:
        return np.isclose(column, float(value), _SAME, 0)
    except (TypeError, ValueError):
        return np.zeros(len(column), bool)


def extent(ax: Axes, axis: str, bands: Sequence[Band], data: np.ndarray) -> tuple[float, float]:
    """Set an axis to hold the estimates, the data and as much of the bands as is sensible."""
    scale = getattr(ax, f"{axis}axis").get_transform()

    def span(arrays: Sequence[np.ndarray]) -> tuple[float, float]:
        values = np.concatenate(arrays)
        values = values[np.isfinite(values) & (values > 0 if _is_log(ax, axis) else True)]
        return tuple(scale.transform([values.min(), values.max()])) if len(values) else (0, 1)

    core = [data, *(band.estimate for band in bands)]
    low, high = span(core)
    widest = span([*core, *(limit for band in bands for limit in (band.lower, band.upper))])
    # Without data, or with a flat curve, the band is all that there is to see.
    reach = _STRETCH * (high - low) if len(data) and high > low else np.inf
    low, high = max(widest[0], low - reach), min(widest[1], high + reach)
    margin = _MARGIN * (high - low or 1)
    low, high = scale.inverted().transform([low - margin, high + margin])
    ax.set(**{f"{axis}lim": (low, high)})
    return low, high


def _is_log(ax: Axes, axis: str) -> bool:
    return bool(getattr(ax, f"get_{axis}scale")() == "log")


def draw_bands(
    ax: Axes, picture: Picture, ends: tuple[float, float], across: bool = False, steps: bool = False
) -> None:
    """Draw each estimate with its limits, which are cut at ``ends`` where they are open.

    With ``across`` the limits are horizontal, and ``x`` is drawn upwards.
    """
    single, order = len(picture.bands) == 1, slice(None, None, -1 if across else 1)
    style: dict[str, Any] = {"drawstyle": "steps-post"} if steps else {}
    lost = sum(np.isnan([band.lower, band.upper]).any(axis=0).sum() for band in picture.bands)
    caption = picture.caption + (f" (none at {lost} of the points)" if lost else "")
    for band in picture.bands:
        label = "fitted" if single else band.label
        ax.plot(*(band.x, band.estimate)[order], color=band.colour, lw=1.8, label=label, **style)
        lower, upper = np.clip([band.lower, band.upper], *ends)
        if picture.alternative == "two-sided":
            fill: Any = ax.fill_betweenx if across else ax.fill_between
            shade = {"color": band.colour, "alpha": 0.18 if single else 0.13, "linewidth": 0}
            fill(band.x, lower, upper, step="post" if steps else None, **shade)
        else:
            bound = band.upper if picture.alternative == "less" else band.lower
            ax.plot(*(band.x, bound)[order], "--", color=band.colour, lw=1.2, **style)
    colour = picture.bands[0].colour if single else GREY
    if picture.alternative == "two-sided":
        ax.fill_between([], [], color=colour, alpha=0.18, linewidth=0, label=caption)
    else:
        ax.plot([], [], "--", color=colour, lw=1.2, label=caption)


def mark(
    ax: Axes, kind: str, x: np.ndarray, y: np.ndarray, colour: str | None, across: bool
) -> None:
    """Mark rows of one kind; a censored row points to where its value lies.

    The response runs ``across`` the plot or up it. Without a ``colour``, the kind chooses one.
    """
    if not len(x):
        return
    marker = {
        "observed": "o",
        "right-censored": ">" if across else "^",
        "left-censored": "<" if across else "v",
        "interval-censored": "D",
    }[kind]
    own = colour or ("black" if kind == "observed" else VERMILION)

    def look(edge: str) -> dict[str, Any]:
        face = edge if kind == "observed" else "white"
        size = 4 if marker in "oD" else 6
        return {"marker": marker, "ls": "", "ms": size, "mec": edge, "mfc": face, "mew": 1}

    drawn = thinned(np.argsort(x, kind="stable"))
    ax.plot(x[drawn], y[drawn], zorder=3 if colour == SILVER else 4, **look(own))
    if colour != SILVER and kind not in ax.get_legend_handles_labels()[1]:
        ax.plot([], [], label=kind, **look(GREY if colour else own))
