"""A test of each term that can be dropped from a fit."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from symhoa.report import numbers
from symhoa.report.base import Result
from symhoa.report.display import Table, View
from symhoa.report.monte_carlo import MonteCarlo, describe, tabled_probability
from symhoa.report.tables import ORDINARY, frame

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Terms(Result):
    """A test of each term that can be dropped from the formulas, one at a time.

    Attributes
    ----------
    parameter, term : tuple of str
    df : ndarray of int
    p_lr, p_directional, p_bootstrap : ndarray
        The p-values of the likelihood ratio, of the directional test and of the bootstrap. Each
        is NaN where it was not computed.
    status : ndarray of str
    bootstrap : MonteCarlo or None
        The simulation behind ``p_bootstrap``.

    Examples
    --------
    >>> rows = {"y": [4.1, 5.0, 4.6, 6.2, 5.8, 6.9, 5.1, 4.4, 5.5], "g": list("aaabbbccc")}
    >>> fit = symhoa.fit("normal", rows, formulas="y ~ g")
    >>> fit.drop1().p_directional.round(4)
    array([0.016])
    """

    parameter: tuple[str, ...]
    term: tuple[str, ...]
    df: np.ndarray
    p_lr: np.ndarray
    p_directional: np.ndarray
    p_bootstrap: np.ndarray
    status: np.ndarray
    bootstrap: MonteCarlo | None = None

    def _view(self) -> View:
        columns = {
            "parameter": self.parameter,
            "term": self.term,
            "df": [str(df) for df in self.df],
            "p likelihood ratio": [numbers.probability(p) for p in self.p_lr],
            "p directional": [numbers.probability(p) for p in self.p_directional],
        }
        if np.isfinite(self.p_bootstrap).any():
            columns["p bootstrap"] = [
                tabled_probability(p, self.bootstrap) for p in self.p_bootstrap
            ]
        if not ORDINARY.issuperset(self.status):
            columns["status"] = list(self.status)
        table = Table(list(columns), list(zip(*columns.values())), (0, 1))
        about = [describe(self.bootstrap, {})] if self.bootstrap else []
        return View("Tests of dropping each term", [table, *about])

    def _frame(self) -> pd.DataFrame:
        names = ("parameter", "term", "df", "p_lr", "p_directional", "p_bootstrap", "status")
        return frame({name: getattr(self, name) for name in names})
