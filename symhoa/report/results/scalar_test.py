"""A test of one interest."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from symhoa.report import numbers
from symhoa.report.base import ScalarResult, Value
from symhoa.report.captions import RELATIONS, by_methods, interest_name, with_prior
from symhoa.report.display import Table, View
from symhoa.report.monte_carlo import MonteCarlo, describe, noise
from symhoa.report.tables import (
    CORRECTIONS,
    ESTIMATE,
    Pick,
    data_set_frame,
    data_set_table,
    estimated,
)

if TYPE_CHECKING:
    import pandas as pd

#: However rough a simulated deviate is, it keeps one decimal.
_ROUGHEST = 0.5


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Test(ScalarResult):
    """A test of ``interest = value``.

    Attributes
    ----------
    interest : str
    at : dict
        The covariates at which the interest is meant.
    prior : str or None
    estimate, standard_error, value : float
    alternative : {"two-sided", "less", "greater"}
    method : str
    statistic, pvalue : float
        The statistic is about standard normal under the hypothesis.
    r, q, rstar : float
        The likelihood root, the standardised departure, and r* = r + log(q/r)/r.
    nuisance_correction, information_correction : float
        The two parts of r* − r.
    status : str
    phi : str or None
        The form of the canonical parameter φ behind q.
    bootstrap : MonteCarlo or None
        The simulation behind a bootstrap p-value.

    Examples
    --------
    >>> fit = symhoa.fit("weibull", [42, 78, 105, 117, 139, 157, 194, 217])
    >>> round(fit.test("k", 1).pvalue, 3)
    0.023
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
    phi: str | None = None
    bootstrap: MonteCarlo | None = None

    __test__ = False  # pytest would collect it for its name

    def _view(self) -> View:
        def cells(own: Pick) -> list[str]:
            value, error = own(self.estimate), own(self.standard_error)
            return [
                *[numbers.exact(own(self.value))] * np.ndim(self.value),
                *estimated(value, error),
                *(numbers.statistic(own(field)) for field in (self.r, self.q)),
                shown_statistic(own(self.statistic), self.bootstrap),
                numbers.probability(own(self.pvalue), noise(self.bootstrap)),
            ]

        value = "value" if np.ndim(self.value) else numbers.exact(self.value)
        title = (
            f"Test of {interest_name(f'{self.interest} = {value}', self.at)} against "
            f"{self.interest} {RELATIONS[self.alternative]} {value}, "
            f"by {by_methods([self.method])}{with_prior(self.prior)}"
        )
        header = [*["value"] * np.ndim(self.value), *ESTIMATE, "r", "q", "statistic", "p-value"]
        blocks: list[str | Table] = [data_set_table(self.status, header, cells)]
        if (
            np.ndim(self.status) == 0
            and self.statistic == self.rstar
            and np.isfinite(self.nuisance_correction)
        ):
            parts = map(numbers.statistic, (self.nuisance_correction, self.information_correction))
            blocks.append("corrections to r: nuisance {}, information {}".format(*parts))
        if self.bootstrap:
            blocks.append(describe(self.bootstrap))
        return View(title, blocks)

    def _frame(self) -> pd.DataFrame:
        names = (
            "interest method value alternative estimate standard_error statistic pvalue r q rstar"
        )
        return data_set_frame(self, f"{names} {CORRECTIONS}")


def shown_statistic(statistic: float, simulation: MonteCarlo | None) -> str:
    """A bootstrap's statistic is the normal deviate of its p-value, and shares its error."""
    if simulation is None or not np.isfinite(statistic):
        return numbers.statistic(statistic)
    density = np.exp(-(statistic**2) / 2) / np.sqrt(2 * np.pi)
    return numbers.simulated(statistic, np.fmin(simulation.error / density, _ROUGHEST))
