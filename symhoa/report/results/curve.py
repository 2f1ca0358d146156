"""Limits at each of several settings: a curve's band, and new observations."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from symhoa.errors import SpecError
from symhoa.report import numbers
from symhoa.report.base import Result, Value
from symhoa.report.captions import bound_name, by_methods, interest_name
from symhoa.report.display import View
from symhoa.report.monte_carlo import MonteCarlo
from symhoa.report.plots.canvas import axes
from symhoa.report.tables import frame, limits_table

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

#: Above this a float has few digits after the point, and may be whole by chance.
_LARGEST_COUNT = 1e9


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Curve(Result):
    """An interest at several settings, with a pointwise confidence band.

    Attributes
    ----------
    interest : str
    at : dict
        The covariates and arguments, each a single value or an array that broadcasts to the shape
        of ``estimate``.
    along : str
        The name in ``at`` that varies, and is drawn across the plot.
    estimate, lower, upper : ndarray
    status : ndarray of str
        For each point, "converged" or why a limit is missing or doubtful.
    level : float
    alternative : {"two-sided", "less", "greater"}
    method : str
    methods : ndarray of str
        The method that gave each limit; the last axis is for the two limits.
    bootstrap : MonteCarlo or None
        The simulation behind the limits that came from the bootstrap.

    Examples
    --------
    >>> fit = symhoa.fit("weibull", [42, 78, 105, 117, 139, 157, 194, 217])
    >>> fit.curve("survival(t)", at={"t": [50, 100]})
    95% pointwise confidence band for survival(t), by r*
        t  estimate    lower    upper
       50   0.94459  0.69193  0.99161
      100   0.70042  0.38563  0.88820
    """

    interest: str
    at: dict[str, Any]
    along: str
    estimate: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    status: np.ndarray
    level: float
    method: str
    methods: Value = ()
    alternative: str = "two-sided"
    bootstrap: MonteCarlo | None = None
    #: The data that are drawn behind the band, as plain arrays.
    _backdrop: dict[str, Any] | None = None

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the curve and its band, with the data if they are on the same scale.

        A survival curve or a cdf is drawn over the Kaplan–Meier or Turnbull steps, quantiles and
        return levels over the plotting positions, and a mean or quantile against a covariate over
        the points. Each setting of the other covariates has a band of its own.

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
        >>> fit.curve("survival(t)", at={"t": range(10, 250, 10)}).plot().get_title()
        'Survival curve'
        """
        from symhoa.report.plots import regression, survival
        from symhoa.report.plots.bands import Picture, split

        if np.size(self.estimate) < 2 or self.along not in self.at:
            raise SpecError("A curve needs two points or more. Give several values in at=.")
        backdrop, values = self._backdrop or {}, (self.estimate, self.lower, self.upper)
        kind = bound_name(self.level, self.alternative, "pointwise", "band")
        picture = Picture(
            bands=split(self.at, self.along, values, backdrop),
            backdrop=backdrop,
            interest=self.interest,
            along=self.along,
            shared={k: np.ravel(v)[0] for k, v in self.at.items() if len(set(np.ravel(v))) == 1},
            alternative=self.alternative,
            caption=f"{kind}, by {by_methods([self.method, *np.ravel(self.methods)])}",
        )
        draw = survival.PICTURES.get(backdrop.get("picture", ""), regression.fitted_curve)
        return draw(axes(ax), picture)

    def _view(self) -> View:
        kind = bound_name(self.level, self.alternative, "pointwise confidence", "band")
        return _by_setting(self, f"{kind} for {self.interest}", "estimate", self.methods)

    def _frame(self) -> pd.DataFrame:
        return _setting_frame(self, "estimate")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Prediction(Result):
    """Limits for a new observation.

    The numbers are floats for one setting of the covariates, and arrays for several.

    Attributes
    ----------
    response : str
    at : dict
        The covariates of the new observation.
    median : float or ndarray
        That of the fitted distribution.
    lower, upper : float or ndarray
    status : str or ndarray of str
    level : float
    alternative : {"two-sided", "less", "greater"}
    method : str
    bootstrap : MonteCarlo or None
        The simulation behind the limits, if there was one.

    Examples
    --------
    >>> fit = symhoa.fit("weibull", [42, 78, 105, 117, 139, 157, 194, 217])
    >>> fit.predict(alternative="greater").upper
    inf
    """

    response: str
    at: dict[str, Any]
    level: float
    method: str
    median: Value
    lower: Value
    upper: Value
    status: Value
    alternative: str = "two-sided"
    bootstrap: MonteCarlo | None = None

    def _view(self) -> View:
        kind = bound_name(self.level, self.alternative, "prediction", "interval")
        return _by_setting(self, f"{kind} for a new value of {self.response}", "median", ())

    def _frame(self) -> pd.DataFrame:
        return _setting_frame(self, "median")


def _settings(result: Curve | Prediction) -> dict[str, np.ndarray]:
    """Each name in ``at`` that has several values, with its value at every point."""
    return {
        name: np.broadcast_to(values, np.shape(result.lower)).ravel()
        for name, values in result.at.items()
        if np.ndim(values)
    }


def _by_setting(result: Curve | Prediction, title: str, centre: str, methods: Value) -> View:
    varying, centres = _settings(result), np.ravel(getattr(result, centre))
    widths = np.ravel(result.upper) - np.ravel(result.lower)
    whole = isinstance(result, Prediction) and _is_of_a_count(result)

    def before(k: int) -> list[str]:
        setting = (numbers.setting(values[k]) for values in varying.values())
        middle = numbers.whole(centres[k]) if whole else numbers.limit(centres[k], widths[k])
        return [*setting, middle]

    shared = {name: value for name, value in result.at.items() if name not in varying}
    title = f"{interest_name(title, shared)}, by {by_methods([result.method, *np.ravel(methods)])}"
    table = limits_table(result, (*varying, centre), before, {}, along=True, whole=whole)
    return View(title, table)


def _is_of_a_count(result: Prediction) -> bool:
    """Whether every number is whole, and small enough for a float to show that."""
    values = np.ravel([result.median, result.lower, result.upper])
    values = values[np.isfinite(values)]
    return bool(np.all((values % 1 == 0) & (abs(values) < _LARGEST_COUNT)))


def _setting_frame(result: Curve | Prediction, centre: str) -> pd.DataFrame:
    names = (centre, "lower", "upper", "status")
    columns = [
        *(result.at | _settings(result)).values(),
        *(np.ravel(getattr(result, n)) for n in names),
    ]
    # Named afterwards, since a covariate may itself be called "status".
    return frame(dict(enumerate(columns))).set_axis([*result.at, *names], axis="columns")
