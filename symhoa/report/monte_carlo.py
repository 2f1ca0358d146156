"""The simulation behind a bootstrap answer."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from symhoa.report import numbers
from symhoa.stored import reduced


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

    Examples
    --------
    >>> fit = symhoa.fit("weibull", [42, 78, 105, 117, 139, 157, 194, 217])
    >>> fit.test("k", 1, method="bootstrap", replicates=500).bootstrap.replicates
    500
    """

    replicates: int
    seed: int
    failed: int = 0
    error: Any = np.nan
    convention: str = ""

    def __reduce__(self) -> tuple[Any, ...]:
        return reduced("MonteCarlo", vars(self))

    @classmethod
    def _restored(cls, fields: Mapping[str, Any]) -> Self:
        return cls(**fields)


def describe(simulation: MonteCarlo, errors: Mapping[str, float] | None = None) -> str:
    """Say what was simulated, and give those of the named errors that are known.

    By default the error is that of a p-value, if there is only the one.
    """
    if errors is None:
        errors = {} if np.ndim(simulation.error) else {"the p-value": simulation.error}
    failed = f"{simulation.failed:,}" if simulation.failed else "none"
    replicates = numbers.counted(simulation.replicates, "replicate")
    text = f"Bootstrap of {replicates} with seed {simulation.seed}; {failed} failed."
    if simulation.convention:
        text += f" Tail convention: {simulation.convention}."
    known = [f"{numbers.simulated(e, e)} in {name}" for name, e in errors.items() if e > 0]
    return f"{text} Monte Carlo error {' and '.join(known)}." if known else text


def noise(simulation: MonteCarlo | None) -> Any:
    """The Monte Carlo error of an answer, which is 0 if it was not simulated."""
    return 0.0 if simulation is None else simulation.error


def tabled_probability(p: float, simulation: MonteCarlo | None) -> str:
    """A p-value in a table. A simulated one is rounded by the binomial error of a doubled tail."""
    if simulation is None:
        return numbers.probability(p)
    count = max(simulation.replicates - simulation.failed, 1)
    return numbers.probability(p, np.sqrt(np.maximum(p * (2 - p), 1 / count) / count))


def merged(records: Sequence[MonteCarlo | None]) -> MonteCarlo | None:
    """One record for the rows of a table. It gives the most failures that any row had."""
    if not (known := [record for record in records if record is not None]):
        return None
    nothing = np.zeros(np.shape(known[0].error))
    return MonteCarlo(
        replicates=max(record.replicates for record in known),
        seed=known[0].seed,
        failed=max(record.failed for record in known),
        error=np.array([record.error if record else nothing for record in records]),
        convention=max(record.convention for record in known),
    )
