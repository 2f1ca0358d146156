"""A confidence or credible set for one interest."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from symhoa.report import numbers
from symhoa.report.base import ScalarResult, Value
from symhoa.report.captions import (
    bound_name,
    by_methods,
    interest_name,
    method_name,
    set_name,
    with_prior,
)
from symhoa.report.display import View
from symhoa.report.monte_carlo import MonteCarlo, describe, noise
from symhoa.report.tables import (
    ESTIMATE,
    ORDINARY,
    Pick,
    data_set_frame,
    data_set_table,
    estimated,
    frame,
)

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Interval(ScalarResult):
    """A confidence set, or with a prior a credible set.

    Attributes
    ----------
    interest : str
    at : dict
        The covariates at which the interest is meant.
    prior : str or None
    estimate, standard_error : float
    level : float
    alternative : {"two-sided", "less", "greater"}
        With "less" only the upper limit was sought, and with "greater" only the lower.
    lower, upper : float
        The ends of the set. One that could not be found is NaN.
    pieces : list of (float, float)
        The intervals that make up the set. There is usually one.
    status, lower_status, upper_status : str
        What happened to the set as a whole, and to each limit.
    method, lower_method, upper_method : str
        The method of the set, and that which gave each limit.
    phi : str or None
        The form of the canonical parameter φ, where the method uses one.
    bootstrap : MonteCarlo or None
        The simulation behind a limit that came from the bootstrap.

    Examples
    --------
    >>> fit = symhoa.fit("weibull", [42, 78, 105, 117, 139, 157, 194, 217])
    >>> fit.interval("median")
    95% confidence interval for median, by r*
      estimate  std. error          interval
        128.66       20.27  (80.452, 179.39)
    """

    method: str
    level: float
    lower: Value
    upper: Value
    pieces: list[Any]
    status: Value
    alternative: str = "two-sided"
    lower_status: Value = ""
    upper_status: Value = ""
    lower_method: Value = ""
    upper_method: Value = ""
    phi: str | None = None
    bootstrap: MonteCarlo | None = None

    def _view(self) -> View:
        many = bool(np.ndim(self.status))

        def cells(own: Pick) -> list[str]:
            error = own(self.standard_error)
            limits = numbers.confidence_set(own(self.pieces), error) if many else shown_set(self)
            return [*estimated(own(self.estimate), error), limits]

        noun = "set" if not many and len(self.pieces) > 1 else "interval"
        kind = bound_name(self.level, self.alternative, set_name(self.prior), noun)
        name = interest_name(self.interest, self.at)
        method = method_name(self.method) if many else shown_methods(self)
        title = f"{kind}{'s' * many} for {name}, by {method}{with_prior(self.prior)}"
        table = data_set_table(self.status, [*ESTIMATE, noun], cells)
        if many:
            return View(title, [table], notes=_shapes(self))
        return View(title, [table, *remarks(self)])

    def _frame(self) -> pd.DataFrame:
        table = data_set_frame(self, "interest method level estimate standard_error lower upper")
        pieces = self.pieces if np.ndim(self.status) else [self.pieces]
        details = ("alternative", "lower_status", "upper_status", "lower_method", "upper_method")
        return table.assign(
            pieces=frame({"pieces": pieces})["pieces"].to_numpy(),
            **{name: getattr(self, name) for name in details},
        )


def shown_set(interval: Interval) -> str:
    """One data set's limits, with no more digits than the simulation behind them allows."""
    return numbers.confidence_set(
        interval.pieces, interval.standard_error, noise(interval.bootstrap)
    )


def shown_methods(interval: Interval) -> str:
    """The method of one data set's limits, or that of each if they differ."""
    lower, upper = (
        own or interval.method for own in (interval.lower_method, interval.upper_method)
    )
    if interval.alternative == "less":
        return by_methods([upper])
    if interval.alternative == "greater" or lower == upper:
        return by_methods([lower])
    return f"{by_methods([lower])} (lower limit) and {by_methods([upper])} (upper limit)"


def remarks(interval: Interval) -> list[str]:
    """What the numbers and warnings leave unsaid: why a limit is unusual, and any simulation."""
    limits = {
        "lower": (interval.lower, interval.lower_status),
        "upper": (interval.upper, interval.upper_status),
    }
    limits.pop({"less": "lower", "greater": "upper"}.get(interval.alternative, ""), None)
    lines = []
    for side, (value, status) in limits.items():
        if any(f"{side} limit" in warning for warning in interval.warnings):
            continue
        if np.isnan(value):
            lines.append(f"The {side} limit was not found{f' ({status})' if status else ''}.")
        elif np.isinf(value) or status == "open":
            lines.append(f"The {side} limit is open: the data exclude no value on that side.")
        elif status == "jump":
            lines.append(f"At the {side} limit the statistic jumps past its critical value.")
        elif status not in ORDINARY:
            lines.append(f"The {side} limit is flagged: {status}.")
    if interval.bootstrap:
        errors = zip(("lower", "upper"), np.broadcast_to(interval.bootstrap.error, 2))
        lines.append(describe(interval.bootstrap, {f"the {side} limit": e for side, e in errors}))
    return lines


def _shapes(batch: Interval) -> list[str]:
    """How many sets of a batch are open or in pieces."""
    counts = {
        "an open end, which is never reached": np.sum(
            np.isinf(batch.lower) | np.isinf(batch.upper)
        ),
        "several pieces": sum(len(pieces) > 1 for pieces in batch.pieces),
    }
    return [f"{count:,} of the sets have {shape}." for shape, count in counts.items() if count]
