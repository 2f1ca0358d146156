"""The predicted random effects of a fit."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from symhoa.report import numbers
from symhoa.report.base import Result
from symhoa.report.display import Table, View, elided
from symhoa.report.tables import ESTIMATE, estimated, frame

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class RandomEffects(Result):
    """The predicted random effect of each term in each group, at the fitted parameters.

    Attributes
    ----------
    term : tuple of str
        The random term of each row.
    level : tuple
        Its group.
    estimate, standard_error : ndarray
        The prediction and its spread given the data, on the scale of the link.

    Examples
    --------
    >>> rows = {"y": [4.1, 5.0, 4.6, 6.2, 5.8, 6.9, 5.1, 4.4, 5.5], "g": list("aaabbbccc")}
    >>> symhoa.fit("normal", rows, formulas="y ~ (1 | g)").random_effects().level
    ('a', 'b', 'c')
    """

    term: tuple[str, ...]
    level: tuple[Any, ...]
    estimate: np.ndarray
    standard_error: np.ndarray

    def _view(self) -> View:
        def row(k: int) -> list[str]:
            cells = estimated(self.estimate[k], self.standard_error[k])
            return [self.term[k], numbers.setting(self.level[k]), *cells]

        table = Table(("term", "level", *ESTIMATE), elided(len(self.term), row), (0, 1))
        return View("Predicted random effects", [table])

    def _frame(self) -> pd.DataFrame:
        names = ("term", "level", "estimate", "standard_error")
        return frame({name: getattr(self, name) for name in names})
