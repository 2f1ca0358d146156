"""The simulation behind a bootstrap answer."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from symhoa.report import numbers


@dataclass(frozen=True, kw_only=True, eq=False)
class MonteCarlo:
    """The simulation behind a bootstrap answer.

    Attributes
    ----------
    replicates, seed : int
    failed : int
        The number of replicates that gave no statistic, and were left out.
    error : float or array_like
        The Monte Carlo standard error of a p-value; of an interval's two limits; or of those of
        each row of a table or curve, with shape (rows, 2). It is 0 or NaN for a limit that was
        not simulated.
    convention : str
        How replicates that tie with the data are counted, such as "mid-p". It is empty for a
        continuous response.
    """

    replicates: int
    seed: int
    failed: int = 0
    error: Any = np.nan
    convention: str = ""

    def describe(self, errors: Mapping[str, float]) -> str:
        """Say what was simulated, and give those of the named errors that are known."""
        failed = f"{self.failed:,}" if self.failed else "none"
        replicates = numbers.counted(self.replicates, "replicate")
        text = f"Bootstrap of {replicates} with seed {self.seed}; {failed} failed."
        if self.convention:
            text += f" Tail convention: {self.convention}."
        known = [f"{numbers.simulated(e, e)} in {name}" for name, e in errors.items() if e > 0]
        return f"{text} Monte Carlo error {' and '.join(known)}." if known else text

    def probability(self, p: float) -> str:
        """A p-value in a table, rounded by the binomial error of a doubled tail."""
        return numbers.probability(p, np.sqrt(p * (2 - p) / max(self.replicates - self.failed, 1)))
