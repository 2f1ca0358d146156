"""A model's responses and covariates, read from a table and checked."""

import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from symhoa.compiler.spec.domain import Domain
from symhoa.compiler.spec.record import Spec
from symhoa.data.read.table import Table
from symhoa.data.samples import Array
from symhoa.errors import DataError, SpecError, listing, quote, suggest

_LIKE_TRIALS = re.compile(r"(n|num|number)?[ _.]?(of[ _.])?(trials?|total|tested)|n|size", re.I)


class Variables:
    """The columns at full length, each with shape (data sets or 1, rows).

    Attributes
    ----------
    labels : dict
        The column for each response and covariate, or the number given in its place.
    values : dict
        Their values, with NaN for those that are missing.
    signs : numpy.ndarray or None
        The "<", "<=", ">", ">=" or "" before each value of the response, if any has one.
    faults : dict
        What is wrong with each data set of a batch that cannot be fitted.
    notes, remarks : list of str
        What the user is warned of, and what the user is merely told.
    """

    def __init__(self, spec: Spec, table: Table, columns: Mapping[str, Any], many: bool) -> None:
        self.spec, self.table, self.many = spec, table, many
        self.domains = spec.response | spec.covariates
        self.faults: dict[int, str] = {}
        self.notes: list[str] = []
        self.remarks: list[str] = []
        for name in columns:
            if name not in self.domains:
                raise SpecError(
                    f"columns: {quote(name)} is not a response or covariate of the model. "
                    f"{suggest(name, self.domains)}"
                )
        absent = [name for name in spec.covariates if name not in columns and not table.find(name)]
        trials = next((name for name in absent if _counts_trials(spec, name)), None)
        self.labels = {n: 1 if n == trials else self._label(n, columns) for n in self.domains}
        first, *others = self.domains
        label, signs = _column_name(self.labels[first], "columns"), None
        if trials:
            response = self._binary(label, trials)
        elif len(spec.response) == 1:
            response, signs = table.numbers_or_bounds(label)
        else:
            response = table.numbers(label)
        self.rows, self.sets = response.shape[-1] if response.ndim else 1, 1
        self.values = {first: self.shaped(label, response)}
        self.values |= {name: self._variable(name) for name in others}
        self.signs = None if signs is None else self.shaped(label, signs)

    def read(self, label: Any, role: str) -> Array:
        """Return the numbers in the column that the option ``role`` names."""
        return self.shaped(label, self.table.numbers(_column_name(label, role)))

    def shaped(self, label: str, column: Array) -> Array:
        """Give a column the shape (data sets or 1, rows), or refuse it."""
        if column.ndim > 1 + self.many:
            remedy = "Give (data sets, rows)." if self.many else "For many data sets use fit_many."
            raise DataError(f"The column {quote(label)} has shape {column.shape}. {remedy}")
        if column.ndim < 2:
            column = (column if column.ndim else np.full(self.rows, column))[None]
        sets, rows = column.shape
        if rows != self.rows or not sets or (sets != self.sets and 1 not in (sets, self.sets)):
            raise DataError(
                f"The column {quote(label)} has {rows} rows in {sets} data sets, but "
                f"the response has {self.rows} in {self.sets}. Give columns of one length."
            )
        self.sets = max(self.sets, sets)
        return column

    def check_domains(self, present: Array) -> None:
        """Refuse the values that the model does not allow, in the rows that are ``present``."""
        for name, domain in self.domains.items():
            column = self.values[name]
            if (bad := _outside(column, domain) & present).any():
                self.refuse(bad, name, f"it must be {domain.in_words()}", column)

    def refuse(
        self, bad: Array, name: str, problem: str, values: Array, remedy: str | None = None
    ) -> None:
        """Name the first bad row: in an error if all data sets share it, and else as a fault."""
        if not bad.any():
            return
        values = np.broadcast_to(values, bad.shape)
        for k in np.flatnonzero(bad.any(axis=1)):
            row = int(bad[k].argmax())
            value = "missing" if np.isnan(values[k, row]) else f"{values[k, row]:g}"
            others = f" and {bad[k].sum() - 1} more" if bad[k].sum() > 1 else ""
            message = (
                f"{self.labels.get(name, name)} is {value} in {self.table.place(row)}, but "
                f"{problem}. "
            ) + (remedy or f"Correct or remove that row{others}, or choose another model.")
            if len(bad) == 1:
                raise DataError(message)
            self.faults.setdefault(int(k), message)

    def note_faults(self, bad: Any, problem: str) -> None:
        """Record that the ``bad`` data sets cannot be fitted."""
        for k in np.flatnonzero(bad):
            self.faults.setdefault(int(k), f"The data set cannot be fitted: {problem}.")

    def _label(self, name: str, columns: Mapping[str, Any]) -> Any:
        table = self.table
        if name in columns or table.find(name):
            return columns.get(name, name)
        if len(table.names) == 1 == len(self.spec.response) and name in self.spec.response:
            return table.names[0]
        raise DataError(self._lacking(name))

    def _lacking(self, name: str) -> str:
        return (
            f"The model needs {quote(name)}, and the data have only {listing(self.table.names)}. "
            f'Say which it is with columns={{"{name}": "COLUMN"}} (-c {name}=COLUMN).'
        ) + (" A number there serves for every row." if name in self.spec.covariates else "")

    def _variable(self, name: str) -> Array:
        """Read a column. A covariate may be given one number for every row in place of one."""
        label = self.labels[name]
        if name in self.spec.covariates and not (isinstance(label, str) and self.table.find(label)):
            with suppress(TypeError, ValueError):
                return np.full((1, self.rows), float(label))
        return self.read(label, "columns")

    def _binary(self, label: str, trials: str) -> Array:
        """Read a response that comes with no number of trials, so that each row is one trial."""
        try:
            response = self.table.flags(label)
        except DataError:
            self.table.values(label, factor=True)  # If there is no such column, that comes first.
            raise DataError(
                f"{self._lacking(trials)} It can be left out only where {quote(label)} is binary: "
                "1 and 0, true and false, or yes and no."
            ) from None
        if other := next(filter(_LIKE_TRIALS.fullmatch, self.table.names), None):
            self.notes.append(
                f"Each row is taken as one trial. If {quote(other)} is the number of trials, add "
                f'columns={{"{trials}": "{other}"}}; if not, columns={{"{trials}": 1}}.'
            )
        return response


def finite_number(value: Any, what: str) -> float:
    """Return a user's value as a float, or say that ``what`` must be one."""
    with suppress(TypeError, ValueError, OverflowError):
        if np.isfinite(number := float(value)):
            return number
    raise SpecError(f"{what} must be a finite number, not {quote(value)}.")


def is_missing(column: Any) -> Array:
    """Return where a column of numbers or of levels has no value."""
    return np.isnan(column) if isinstance(column, np.ndarray) else np.asarray(column.isna())


def _column_name(label: Any, role: str) -> str:
    if not isinstance(label, str):
        raise SpecError(f"{role}: give the name of a column, not {quote(label)}.")
    return label


def _counts_trials(spec: Spec, name: str) -> bool:
    """Whether a covariate m is a number of trials: the density has binomial(m, y) or m - y."""
    if not spec.discrete or len(spec.response) > 1:
        return False
    m, y = re.escape(name), re.escape(next(iter(spec.response)))
    text = ";".join([spec.density, spec.log_density, *spec.define.values()]).replace(" ", "")
    failures = spec.covariates[name].discrete and re.search(rf"\b{m}-{y}\b", text)
    return bool(failures or re.search(rf"\bbinomial\({m},{y}\)", text))


def _outside(values: Array, domain: Domain) -> Array:
    """Return where values are outside a domain. Its ends are in, as a density may allow them."""
    bad = np.isinf(values)
    if domain.bounded:
        bad |= (values < domain.low) | (values > domain.high)
    return bad | (values != np.floor(values)) if domain.discrete else bad
