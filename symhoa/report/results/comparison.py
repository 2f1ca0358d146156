"""Several models fitted to the same rows, by their information criteria."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from symhoa.report import numbers
from symhoa.report.base import Result
from symhoa.report.display import Table, View
from symhoa.report.tables import frame

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Comparison(Result):
    """Several models fitted to the same rows.

    Attributes
    ----------
    models : tuple of str
    parameters : ndarray
        The number that each model estimates.
    loglik, aic, aicc : ndarray
        NaN for a model that failed.
    weight : ndarray
        Akaike weights, which sum to 1.
    status : ndarray of str
        "converged", or what went wrong.
    observations : float

    Examples
    --------
    >>> symhoa.compare(["exponential", "weibull"], [42, 78, 105, 117, 139, 157]).aic.round(1)
    array([70. , 64.5])
    """

    models: tuple[str, ...]
    parameters: np.ndarray
    loglik: np.ndarray
    aic: np.ndarray
    aicc: np.ndarray
    weight: np.ndarray
    status: np.ndarray
    observations: float

    def _view(self) -> View:
        def row(k: int) -> list[str]:
            criteria = map(numbers.statistic, (self.loglik[k], self.aic[k], self.aicc[k]))
            size = np.nan if self.status[k] == "failed" else self.parameters[k]
            weight = self.weight[k]
            return [
                self.models[k],
                numbers.whole(size),
                *criteria,
                f"{weight:.3f}" if np.isfinite(weight) else numbers.MISSING,
                self.status[k],
            ]

        header = ("model", "parameters", "log-likelihood", "AIC", "AICc", "weight", "status")
        best_first = np.lexsort((self.aic, self.aicc))
        title = f"Models fitted to {numbers.counted(self.observations, 'observation')}, best first"
        return View(title, [Table(header, [row(k) for k in best_first], (0, 6))])

    def _frame(self) -> pd.DataFrame:
        names = ("parameters", "loglik", "aic", "aicc", "weight", "status")
        columns = {name: getattr(self, name) for name in names}
        return frame({"model": self.models, **columns}).set_index("model")
