"""Choose a model's columns from a table, check them, and drop the incomplete rows."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from symhoa import limits
from symhoa.compiler.spec.record import Spec
from symhoa.data.censoring import RowCounts, count_rows, read_censoring, read_truncation
from symhoa.data.controls import certain_rows
from symhoa.data.design.formula import Formula, formula_columns
from symhoa.data.read.table import Table
from symhoa.data.samples import Array, Limits, Sample
from symhoa.data.variables import Variables, finite_number, is_missing
from symhoa.errors import DataError, SpecError, quote, suggest

__all__ = ["Roles", "RowCounts", "Selection", "finite_number", "is_missing", "select"]


@dataclass(frozen=True)
class Roles:
    """Which columns play which part; see `symhoa.fit`."""

    columns: Mapping[str, str] = field(default_factory=dict)
    constants: Mapping[str, float] = field(default_factory=dict)
    #: This, `event` and `left_censored` are each a column's name, a condition or an array.
    censored: Any = None
    upper: str | None = None
    weights: str | None = None
    truncation: Sequence[str | float | None] | None = None
    event: Any = None
    left_censored: Any = None

    def censoring(self) -> dict[str, Any]:
        """Return the options about censoring that were given. Empty text is no option."""
        options = ((key, getattr(self, key)) for key in _CENSORING)
        return {k: v for k, v in options if v is not None and not (isinstance(v, str) and not v)}


_CENSORING = ("censored", "event", "left_censored", "upper")


class Selection(NamedTuple):
    """The rows of a table that a model is fitted to."""

    sample: Sample
    #: The table's row for each row of the sample.
    kept: Array
    #: What is wrong with each data set of a batch that cannot be fitted.
    faults: dict[int, str]
    #: The number of rows that had a missing value.
    dropped: int
    notes: list[str]
    counts: RowCounts = RowCounts()
    #: The column that holds each response and covariate, or the number given in its place.
    columns: Mapping[str, Any] = {}
    #: The number of rows that were flagged as censored, but are exact as their bounds are equal.
    equal_bounds: int = 0
    #: What is worth knowing, and unlike `notes` is no cause for a warning.
    remarks: Sequence[str] = ()


def select(
    spec: Spec,
    lags: Mapping[str, tuple[str, int]],
    table: Table,
    roles: Roles,
    formulas: Sequence[Formula],
    many: bool,
) -> Selection:
    """Gather a model's data. In a batch (``many``), bad values fail only their own data set."""
    table.preload(_mentioned(spec, roles, formulas))
    data = Variables(spec, table, roles.columns, many)
    weights = None if roles.weights is None else _read_weights(data, roles.weights)
    censoring = read_censoring(data, roles.censoring())
    truncation = None if roles.truncation is None else read_truncation(data, roles.truncation)
    if lags and (censoring or truncation or weights is not None):
        raise SpecError("A model with lag() cannot take censoring, truncation or weights.")

    missing = _missing(data, weights, formulas)
    data.check_domains(~missing)
    row = data.values
    for name, (response, k) in lags.items():
        row[name] = np.full_like(row[response], np.nan)
        row[name][:, k:] = row[response][:, :-k]
        missing = missing | np.isnan(row[name])
    # The first rows of a series have no lags. They are conditioned on, which is not dropping.
    conditioning = min(max((k for _, k in lags.values()), default=0), data.rows)
    dropped = int(np.count_nonzero(missing[:, conditioning:])) * (data.sets // len(missing))
    unused = missing if weights is None else missing | (weights == 0)
    if spec.discrete and not (lags or censoring or truncation):
        unused = unused | certain_rows(data, formulas, unused)
    gaps = unused.any()
    kept = np.flatnonzero(~unused.all(axis=0)) if gaps else np.arange(data.rows)
    if not kept.size:
        raise DataError(
            "The data have no complete row to fit. Check the columns for missing values."
        )

    def keep(array: Any) -> Any:
        return array if array is None or kept.size == data.rows else array[:, kept]

    if gaps and keep(unused).any():
        # A row that only some data sets lack stays, with no weight in those.
        data.note_faults(unused.all(axis=1), "it has no complete row")
        if lags:
            data.note_faults(keep(unused).any(axis=1), "its series has a gap that others lack")
        weights = np.where(unused, 0.0, 1.0 if weights is None else weights)
    censored = bounds = None
    if censoring and censoring.censored.any():
        censored, bounds = keep(censoring.censored), Limits(*map(keep, censoring.bounds))
    weights, truncation = keep(weights), truncation and Limits(*map(keep, truncation))
    counts = count_rows((data.sets, kept.size), weights, censored, bounds)
    if bounds and truncation:
        bounds = Limits(
            np.maximum(bounds.low, truncation.low), np.minimum(bounds.high, truncation.high)
        )
    sample = Sample(
        sets=data.sets,
        rows=kept.size,
        row={name: keep(column) for name, column in row.items()} | _constants(spec, roles),
        weights=weights,
        censored=censored,
        censoring=bounds,
        truncation=truncation,
        sources=tuple(
            (_earlier_rows(kept, k), list(spec.response).index(y)) for y, k in lags.values()
        ),
    )
    notes = [*table.notes, *data.notes]
    if dropped:
        rows = "row with a missing value was" if dropped == 1 else "rows with missing values were"
        notes.append(f"{dropped:,} {rows} dropped.")
    equal = int(np.count_nonzero(censoring.equal_bounds & ~unused)) if censoring else 0
    return Selection(
        sample, kept, data.faults, dropped, notes, counts, data.labels, equal, data.remarks
    )


def _mentioned(spec: Spec, roles: Roles, formulas: Sequence[Formula]) -> Iterator[Any]:
    """Yield whatever may be the name of a column that the fit uses."""
    yield from (roles.columns.get(name, name) for name in spec.response | spec.covariates)
    yield from (roles.weights, *roles.censoring().values())
    for formula in formulas:
        yield from formula.variables


def _read_weights(data: Variables, label: str) -> Array:
    weights = data.read(label, "weights")
    bad = (weights < 0) | np.isinf(weights)
    data.refuse(bad, "the weight", "it must be a frequency, 0 or more", weights)
    if np.nansum(weights, axis=1).max() > limits.TOTAL_WEIGHT:
        raise DataError(
            f"The weights in {quote(label)} add up to more than the limit of "
            f"{limits.TOTAL_WEIGHT:,}. Give frequencies: how often each row was observed."
        )
    return weights


def _missing(data: Variables, weights: Array | None, formulas: Sequence[Formula]) -> Array:
    """Return whether each row lacks a value that the fit needs."""
    missing = np.zeros((1, data.rows), bool) if weights is None else np.isnan(weights)
    for column in data.values.values():
        missing = missing | np.isnan(column)
    for formula in formulas:
        for name, values in formula_columns(formula, data.table).items():
            missing = missing | data.shaped(name, is_missing(values))
    return missing


def _earlier_rows(kept: Array, lag: int) -> Array:
    """Return the position in ``kept`` of the row ``lag`` before each, or -1 if it is not there."""
    position = np.searchsorted(kept, kept - lag)
    return np.where(kept[position] == kept - lag, position, -1)


def _constants(spec: Spec, roles: Roles) -> dict[str, Any]:
    constants = {name: np.float64(value) for name, value in spec.constants.items()}
    for name, value in roles.constants.items():
        if name not in constants:
            raise SpecError(f"The model has no constant {quote(name)}. {suggest(name, constants)}")
        constants[name] = np.float64(finite_number(value, f"The constant {name}"))
    return constants
