"""Choose a model's columns from a table, check them, and drop the incomplete rows."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from symhoa.compiler.spec.domain import Domain
from symhoa.compiler.spec.record import Spec
from symhoa.data.design.formula import Formula, formula_columns
from symhoa.data.read.table import Table
from symhoa.data.samples import Array, Limits, Sample
from symhoa.errors import DataError, SpecError, listing, quote, suggest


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


class Selection(NamedTuple):
    sample: Sample
    #: The table's row for each row of the sample.
    kept: Array
    #: What is wrong with each data set of a batch that cannot be fitted.
    faults: dict[int, str]
    dropped: int
    notes: list[str]


def select(
    spec: Spec,
    lags: Mapping[str, tuple[str, int]],
    table: Table,
    roles: Roles,
    formulas: Sequence[Formula],
    many: bool,
) -> Selection:
    """In a batch (``many``), bad values fail only their own data set."""
    reader = _Reader(spec, table, roles, many)
    if lags and (roles.censored or roles.upper or roles.weights or roles.truncation):
        raise SpecError("A model with lag() cannot take censoring, truncation or weights.")
    missing = reader.missing()
    for formula in formulas:
        for name, column in formula_columns(formula, table).items():
            missing = missing | reader.shaped(name, is_missing(column)).astype(bool)
    reader.check_values(~missing)
    row = reader.variables
    for name, (response, k) in lags.items():
        row[name] = np.full_like(row[response], np.nan)
        row[name][:, k:] = row[response][:, :-k]
        missing = missing | np.isnan(row[name])
    conditioning = min(max((k for _, k in lags.values()), default=0), reader.rows)
    dropped = int(np.broadcast_to(missing, (reader.sets, reader.rows))[:, conditioning:].sum())
    weights = reader.weights
    unused = missing if weights is None else missing | (weights == 0)
    kept = np.flatnonzero(~unused.all(axis=0))
    if not kept.size:
        raise DataError(
            "The data have no complete row to fit. Check the columns for missing values."
        )

    def keep(array: Any) -> Any:
        return array if array is None or kept.size == reader.rows else array[:, kept]

    if keep(unused).any():
        reader.note_faults(unused.all(axis=1), "it has no complete row")
        if lags:
            reader.note_faults(keep(unused).any(axis=1), "its series has a gap that others lack")
        weights = np.where(unused, 0.0, 1.0 if weights is None else weights)
    position = np.full(reader.rows + conditioning, -1)
    position[kept] = np.arange(kept.size)
    censoring = None if reader.censored is None or not reader.censored.any() else reader.censoring
    sample = Sample(
        sets=reader.sets,
        rows=kept.size,
        row={name: keep(column) for name, column in row.items()} | _constants(spec, roles),
        weights=keep(weights),
        censored=censoring and keep(reader.censored),
        censoring=censoring and Limits(*map(keep, censoring)),
        truncation=reader.truncation and Limits(*map(keep, reader.truncation)),
        sources=tuple((position[kept - k], list(spec.response).index(y)) for y, k in lags.values()),
    )
    notes = [*table.notes, *reader.notes]
    if dropped:
        rows = "row with a missing value was" if dropped == 1 else "rows with missing values were"
        notes.append(f"{dropped:,} {rows} dropped.")
    return Selection(sample, kept, reader.faults, dropped, notes)


def is_missing(column: Any) -> Array:
    return np.isnan(column) if isinstance(column, np.ndarray) else np.asarray(column.isna())


def _constants(spec: Spec, roles: Roles) -> dict[str, Any]:
    constants = {name: np.float64(value) for name, value in spec.constants.items()}
    for name, value in roles.constants.items():
        if name not in constants:
            raise SpecError(f"The model has no constant {quote(name)}. {suggest(name, constants)}")
        constants[name] = np.float64(finite_number(value, f"The constant {name}"))
    return constants


def finite_number(value: Any, what: str) -> float:
    try:
        if np.isfinite(number := float(value)):
            return number
    except (TypeError, ValueError, OverflowError):
        pass
    raise SpecError(f"{what} must be a finite number, not {quote(value)}.")


class _Reader:
    """The columns at full length, each with shape (data sets or 1, rows)."""

    def __init__(self, spec: Spec, table: Table, roles: Roles, many: bool) -> None:
        self.spec, self.table, self.many = spec, table, many
        self.faults: dict[int, str] = {}
        self.notes: list[str] = []
        self.domains = spec.response | spec.covariates
        for name in roles.columns:
            if name not in self.domains:
                raise SpecError(
                    f"columns: {quote(name)} is not a response or covariate of the model. "
                    f"{suggest(name, self.domains)}"
                )
        self.labels = {name: self.column_for(name, roles) for name in self.domains}
        first = table.numbers(self.labels[next(iter(spec.response))])
        self.rows, self.sets = first.shape[-1] if first.ndim else 1, 1
        self.variables = {name: self.variable(name) for name in self.domains}
        self.weights = None if roles.weights is None else self.read(roles.weights, "weights")
        self.censored: Array | None = None
        self.censoring: Limits | None = None
        self.truncation: Limits | None = None
        if (roles.censored or roles.upper or roles.truncation) and len(spec.response) > 1:
            raise SpecError("Censoring and truncation need a model with a single response.")
        if roles.censored or roles.upper:
            self.read_censoring(roles)
        if roles.truncation is not None:
            self.read_truncation(roles.truncation)

    def variable(self, name: str) -> Array:
        """A covariate may be given one number for every row, in place of a column."""
        label = self.labels[name]
        if name in self.spec.covariates and not self.table.find(str(label)):
            with suppress(TypeError, ValueError):
                return np.full((1, self.rows), float(label))
        return self.read(label)

    def column_for(self, name: str, roles: Roles) -> str:
        table = self.table
        if name in roles.columns or table.find(name):
            return roles.columns.get(name, name)
        if len(table.names) == 1 == len(self.spec.response) and name in self.spec.response:
            return table.names[0]
        raise DataError(
            f"The model needs {quote(name)}, and the data have only {listing(table.names)}. "
            f'Say which it is with columns={{"{name}": "..."}} (-c {name}=... on the command line).'
            + " A number there serves for every row."
            * (name in self.spec.covariates)
        )

    def read(
        self, label: Any, role: str = "", fetch: Callable[[str], Array] | None = None
    ) -> Array:
        if not isinstance(label, str):
            raise SpecError(f"{role or 'columns'}: give the name of a column, not {quote(label)}.")
        return self.shaped(label, (fetch or self.table.numbers)(label))

    def shaped(self, label: str, column: Array) -> Array:
        if column.ndim > 1 + self.many:
            remedy = "Give (data sets, rows)." if self.many else "For many data sets use fit_many."
            raise DataError(f"The column {quote(label)} has shape {column.shape}. {remedy}")
        column = np.atleast_2d(column if column.ndim else np.full(self.rows, column))
        sets = len(column)
        if (
            column.shape[1] != self.rows
            or not sets
            or (sets != self.sets and 1 not in (sets, self.sets))
        ):
            raise DataError(
                f"The column {quote(label)} has {column.shape[1]} rows in {sets} data sets, but "
                f"the response has {self.rows} in {self.sets}. Give columns of one length."
            )
        self.sets = max(self.sets, sets)
        return column

    def read_censoring(self, roles: Roles) -> None:
        ((name, domain),) = self.spec.response.items()
        y = self.variables[name]
        high = (
            np.full((1, self.rows), np.nan)
            if roles.upper is None
            else self.read(roles.upper, "upper")
        )
        if roles.censored is None:
            flags = (high != y) & ~(np.isnan(high) & np.isnan(y))
            if (np.isnan(high) & flags).any() and not (high == y).any():
                self.notes.append(
                    "Rows with no upper bound are taken as right-censored. If they are exact, "
                    "name the censored rows with censored= (--censored)."
                )
        else:
            flags = self.read(roles.censored, "censored", self.table.flags)
        censored = (flags == 1) & (high != y)
        low = np.where(np.isnan(y) | (y == domain.low), -np.inf, y)
        high = np.where(np.isnan(high) | (high >= domain.high), np.inf, high)
        self.refuse(censored & (low > high), name, "it is above its upper bound", y)
        # The response's own column keeps a finite end, from which the search for a start works.
        end = np.where(np.isfinite(low), low, np.where(np.isfinite(high), high, y))
        self.variables[name] = np.where(np.isnan(flags * 1.0), np.nan, np.where(censored, end, y))
        self.censored, self.censoring = censored, Limits(low, high)

    def read_truncation(self, ends: Any) -> None:
        if not isinstance(ends, tuple | list) or len(ends) != 2:
            raise SpecError("truncation: give (low, high), each a number, a column's name or None.")
        ((name, domain),) = self.spec.response.items()
        low, high = (
            self.read(end)
            if isinstance(end, str)
            else np.full(
                (1, self.rows),
                np.nan if end in (None, np.inf, -np.inf) else finite_number(end, "truncation"),
            )
            for end in ends
        )
        low, high = (
            np.where(low > domain.low, low, -np.inf),
            np.where(high < domain.high, high, np.inf),
        )
        y = self.variables[name]
        self.refuse((y < low) | (y > high), name, "it lies outside its truncation limits", y)
        self.truncation = Limits(low, high)
        if self.censoring is not None:
            self.censoring = Limits(
                np.maximum(self.censoring.low, low), np.minimum(self.censoring.high, high)
            )

    def missing(self) -> Array:
        columns = [*self.variables.values(), *([] if self.weights is None else [self.weights])]
        missing = np.isnan(columns[0])
        for column in columns[1:]:
            missing = missing | np.isnan(column)
        return missing

    def check_values(self, present: Array) -> None:
        for name, domain in self.domains.items():
            column = self.variables[name]
            bad = outside(column, domain) & present
            self.refuse(bad, name, f"it must be {domain.in_words()}", column)
        if self.weights is not None:
            bad = (self.weights < 0) | np.isinf(self.weights)
            self.refuse(bad, "the weight", "it must be a frequency, 0 or more", self.weights)

    def refuse(self, bad: Array, name: str, problem: str, values: Array) -> None:
        if not bad.any():
            return
        values = np.broadcast_to(values, bad.shape)
        for k in np.flatnonzero(bad.any(axis=1)):
            row = int(bad[k].argmax())
            others = f" and {bad[k].sum() - 1} more" if bad[k].sum() > 1 else ""
            message = (
                f"{self.labels.get(name, name)} is {values[k, row]:g} in {self.table.place(row)}, "
                f"but {problem}. Correct or remove that row{others}, or choose another model."
            )
            if len(bad) == 1:
                raise DataError(message)
            self.faults.setdefault(int(k), message)

    def note_faults(self, bad: Any, problem: str) -> None:
        for k in np.flatnonzero(bad):
            self.faults.setdefault(int(k), f"The data set cannot be fitted: {problem}.")


def outside(values: Array, domain: Domain) -> Array:
    """A domain's ends count as inside, since the density may be finite there."""
    bad = np.isinf(values)
    if domain.bounded:
        bad |= (values < domain.low) | (values > domain.high)
    return bad | (values != np.floor(values)) if domain.discrete else bad
