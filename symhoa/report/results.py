"""What the inference returns.

From `symhoa.fit` the numbers are floats. From `symhoa.fit_many` they are arrays with an entry for
each data set, NaN where ``status`` says that there is no answer.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from symhoa.report import curve_plots, diagnostic_plots, frames, views
from symhoa.report.base import Result as Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: A float for one data set, and an array for many.
Value = Any


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Summary(Result):
    """The estimates of a fit."""

    model: str
    formulas: tuple[str, ...]
    constants: dict[str, float]
    observations: Value
    dropped: int
    estimates: dict[str, Value]
    standard_errors: dict[str, Value]
    loglik: Value
    status: Value

    _view = views.summary
    _frame = frames.summary


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ScalarResult(Result):
    """An answer about a scalar interest, with its estimate and first-order standard error."""

    interest: str
    at: dict[str, Any]
    prior: str | None
    estimate: Value
    standard_error: Value


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Interval(ScalarResult):
    """A confidence set, or with a prior a credible set: its ``pieces`` and their hull."""

    method: str
    level: float
    lower: Value
    upper: Value
    pieces: list[Any]
    status: Value

    _view = views.interval
    _frame = frames.interval


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Test(ScalarResult):
    """A test of ``interest = value``. The ``statistic`` is about standard normal.

    r* is r plus the ``nuisance_correction`` and the ``information_correction``.
    """

    method: str
    value: Value
    alternative: str
    statistic: Value
    pvalue: Value
    r: Value
    q: Value
    rstar: Value
    nuisance_correction: Value
    information_correction: Value
    status: Value

    _view = views.test
    _frame = frames.test
    __test__ = False  # pytest would collect it for its name


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Significance(ScalarResult):
    """The statistics at each of ``values``. ``pvalue`` is Φ(r*); ``pvalues`` has each method's."""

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

    _view = views.significance
    _frame = frames.significance

    def plot(self, ax: Axes | None = None, level: float = 0.95) -> Axes:
        """Draw the p-value functions of Wald, r and r*, and mark the r* interval at ``level``.

        The marks are interpolated between the ``values``. Returns the axes.
        """
        return curve_plots.significance(self, ax, level)

    def plot_correction(self, ax: Axes | None = None) -> Axes:
        """Draw r* − r against r, which should be small and smooth. Returns the axes."""
        return curve_plots.correction(self, ax)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ProfileLikelihood(Result):
    """Log-likelihoods, each relative to its maximum, at ``values``.

    For d interests ``values`` has shape (points, d), and the estimates have length d. ``shape``
    is that of the grid, if the values are one.
    """

    interests: tuple[str, ...]
    at: dict[str, Any]
    values: np.ndarray
    shape: tuple[int, ...]
    profile: np.ndarray
    modified: np.ndarray
    estimate: Value
    modified_estimate: Value

    _view = views.profile
    _frame = frames.profile

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw both log-likelihoods, as contours for two interests. Returns the axes."""
        return curve_plots.profile(self, ax)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class JointTest(Result):
    """Tests of a vector hypothesis.

    ``w_star`` and ``p_skovgaard`` are NaN outside full exponential families. ``error`` estimates
    the relative error of ``p_directional``. For one data set, ``integrand`` is t^(d-1) h(t) at
    ``t``, scaled to integrate to 1. ``t_max`` is infinite if it died away before any end.
    """

    hypothesis: str
    df: int
    w: Value
    w_star: Value
    p_lr: Value
    p_skovgaard: Value
    p_directional: Value
    error: Value
    t_max: Value
    t: np.ndarray
    integrand: np.ndarray
    status: Value

    _view = views.joint_test
    _frame = frames.joint_test

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the directional integrand, and shade the p-value. Returns the axes."""
        return diagnostic_plots.integrand(self, ax)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Calibration(Result):
    """How each method behaves in data sets simulated under the hypothesis.

    ``rates[method]`` is the share of its p-values at or below each of ``levels``, among the
    replicates that it answered, and ``standard_errors`` are their Monte Carlo errors. For a
    scalar interest (``joint`` false) the p-values are lower tails, so 1 minus the rate at 0.975
    is the other tail's error; those of "bartlett" are two-sided. ``curves`` has the same on
    the finer ``grid``. ``failures[method]`` counts the other replicates by status.
    """

    hypothesis: str
    joint: bool
    df: int
    replicates: int
    seed: int
    levels: np.ndarray
    rates: dict[str, np.ndarray]
    standard_errors: dict[str, np.ndarray]
    failures: dict[str, dict[str, int]]
    grid: np.ndarray
    curves: dict[str, np.ndarray]
    w: float
    p_bootstrap: float
    p_bootstrap_error: float
    bartlett_factor: float
    bartlett_factor_error: float
    w_bartlett: float
    p_bartlett: float

    _view = views.calibration
    _frame = frames.calibration

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw each method's actual rates against the nominal ones. Returns the axes."""
        return diagnostic_plots.calibration(self, ax)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Residuals(Result):
    """Normal deviates of each row's fitted cdf (mid-point for a count or an interval).

    Where ``censored``, the deviate is a lower bound.
    """

    values: np.ndarray
    censored: np.ndarray
    weights: np.ndarray

    _view = views.residuals
    _frame = frames.residuals

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw a normal quantile plot, at Kaplan–Meier positions. Returns the axes."""
        return diagnostic_plots.quantiles(self, ax)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Check(Result):
    """Numerical checks of a spec: for each, its name, whether it passed, and what was found."""

    model: str
    findings: list[tuple[str, bool, str]] = field(default_factory=list)

    @property
    def passed(self) -> bool:
        return all(passed for _, passed, _ in self.findings)

    _view = views.check
    _frame = frames.check
