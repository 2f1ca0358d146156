"""The tables and DataFrames that several kinds of result share."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from symhoa.report import numbers
from symhoa.report.captions import method_name
from symhoa.report.display import Table, elided
from symhoa.report.monte_carlo import describe, tabled_probability

if TYPE_CHECKING:
    import pandas as pd

ESTIMATE = ("estimate", "std. error")
CORRECTIONS = "nuisance_correction information_correction"
#: The statuses that call for no remark.
ORDINARY = frozenset({"", "converged", "found"})
#: Coefficients that fit across a table which has a row for each data set.
MOST_COLUMNS = 4
#: Picks a data set's own number from a field, which a batch may also share.
Pick = Callable[[Any], Any]


def estimated(value: float, error: float) -> list[str]:
    """The cells under the headings `ESTIMATE`."""
    return [numbers.estimate(value, error), numbers.standard_error(error)]


def data_set_table(status: Any, header: Sequence[str], cells: Callable[[Pick], list[str]]) -> Table:
    """One row of cells for a single fit; for a batch, a numbered row with a status for each."""
    if not np.ndim(status):
        return Table(header, [cells(lambda field: field)], ())

    def row(k: int) -> list[str]:
        return [str(k), *cells(lambda field: field if np.isscalar(field) else field[k]), status[k]]

    return Table(("data set", *header, "status"), elided(len(status), row), (0, len(header) + 1))


def limits_table(
    result: Any,
    header: Sequence[str],
    before: Callable[[int], list[str]],
    pvalues: Mapping[str, np.ndarray],
    along: bool = False,
    whole: bool = False,
) -> list[str | Table]:
    """A row for each pair of a result's limits, and a line about any simulation.

    A row starts with the cells that ``before`` gives, under ``header``. It names its methods if
    the rows differ in them, and its status if any row has trouble. Rows that lie ``along`` a curve
    are thinned evenly when there are many. ``whole`` limits are counts, and are shown in full.
    """
    lower, upper, status = map(np.ravel, (result.lower, result.upper, result.status))
    count, bootstrap = len(lower), result.bootstrap
    methods = getattr(result, "methods", ())
    methods = (
        np.reshape(methods, (count, -1)) if np.size(methods) else np.full((count, 1), result.method)
    )
    errors = limit_errors(result)
    words: dict[str, Callable[[int], str]] = {}
    if len(set(methods.ravel()) - {""}) > 1:
        words["method"] = lambda k: ", ".join(
            map(method_name, filter(None, dict.fromkeys(methods[k])))
        )
    if not ORDINARY.issuperset(status):
        words["status"] = lambda k: str(status[k])

    def row(k: int) -> list[str]:
        simulation = bootstrap if set(methods[k]) <= {"bootstrap", ""} else None
        ends = [lower[k], upper[k]]
        return [
            *before(k),
            *(map(numbers.whole, ends) if whole else numbers.ends(ends, np.nan, errors[k])),
            *(tabled_probability(column[k], simulation) for column in pvalues.values()),
            *(cell(k) for cell in words.values()),
        ]

    header = (*header, "lower", "upper", *pvalues, *words)
    left = [*range(len(header) - len(words), len(header)), *([] if along else [0])]
    table = Table(header, elided(count, row, spread=along), left)
    if bootstrap is None:
        return [table]
    return [table, describe(bootstrap, {"the least precise limit": np.nan_to_num(errors).max()})]


def limit_errors(result: Any) -> np.ndarray:
    """The Monte Carlo errors of each pair of a result's limits, which are 0 if it has none."""
    shape = (np.size(result.lower), 2)
    if result.bootstrap is None or np.size(result.bootstrap.error) != 2 * shape[0]:
        return np.zeros(shape)
    return np.reshape(result.bootstrap.error, shape)


def frame(columns: Mapping[Any, Any]) -> pd.DataFrame:
    """pandas is slow to import, so that waits until a DataFrame is asked for."""
    import pandas as pd

    return pd.DataFrame(dict(columns))


def data_set_frame(result: Any, names: str) -> pd.DataFrame:
    """The named fields and the status, in a row for each data set."""
    columns = {name: getattr(result, name) for name in names.split()}
    table = frame(columns | {"status": np.atleast_1d(result.status)})
    return table.rename_axis("data_set") if np.ndim(result.status) else table
