"""What the user asked to be fitted, beside the model and the data."""

import difflib
import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, ParamSpec, TypeVar

from symhoa.api.options import as_list, as_mapping
from symhoa.data.read.table import Table
from symhoa.data.select import Roles
from symhoa.errors import SpecError, quote

P = ParamSpec("P")
T = TypeVar("T")

_TABLES = ("columns", "constants", "start", "fixed", "parameters")
_FLAGS = ("censored", "event", "left_censored")
_CALL = 'symhoa.fit("gamma", data, formulas="y ~ x")'

#: Arguments of other packages, and how each is said here.
_FOREIGN = {
    "formula": f"Write formulas=, which takes one formula or a list: {_CALL}.",
    "family": f"The model comes first, by name, and a link goes in the formula: {_CALL}.",
    "dist": f"The model comes first, by name: {_CALL}.",
    "link": 'A link goes in the formula, as in formulas="probit(p) ~ dose".',
    "offset": 'An offset goes in the formula, as in formulas="y ~ x + offset(log(t))".',
    "groups": 'Groups go in the formula, as in formulas="y ~ x + (1 | g)".',
    "duration_col": 'The response goes in the formula, as in formulas="time ~ 1".',
    "event_col": "Write event=.",
    "event_observed": "Write event=.",
    "trials": 'The column of trials is the binomial\'s m: columns={"m": "n"}.',
    "freq_weights": "Write weights=.",
}


@dataclass(frozen=True)
class Request:
    """The arguments of `symhoa.fit` that follow the data."""

    columns: Mapping[str, Any] = field(default_factory=dict)
    formulas: tuple[str, ...] = ()
    constants: Mapping[str, float] = field(default_factory=dict)
    censored: Any = None
    upper: str | None = None
    weights: str | None = None
    start: Mapping[str, float] = field(default_factory=dict)
    truncation: Any = None
    event: Any = None
    left_censored: Any = None
    fixed: Mapping[str, float] = field(default_factory=dict)
    parameters: Mapping[str, Any] = field(default_factory=dict)
    correlation: str | None = None
    cluster: str | None = None

    @classmethod
    def checked(cls, arguments: Mapping[str, Any]) -> "Request":
        """From a call's arguments by name, where None is no table and one formula is a list."""
        own: dict[str, Any] = {one.name: arguments.get(one.name) for one in fields(cls)}
        if isinstance(text := own["columns"], str):
            call = f"formulas={text!r}" if {"~", "="} & set(text) else f"columns={{'y': {text!r}}}"
            raise SpecError(f"The third argument is columns, a dict. Write {call}.")
        tables = {name: as_mapping(own[name], name) for name in _TABLES}
        own.update(tables, formulas=tuple(as_list(own["formulas"])))
        return cls(**own)

    def roles(self, columns: Mapping[str, Any]) -> Roles:
        """The part that each column plays, once ``columns`` includes any response in a formula."""
        return Roles(
            columns,
            self.constants,
            self.censored,
            self.upper,
            self.weights,
            self.truncation,
            self.event,
            self.left_censored,
        )

    def as_plain(self, table: Table) -> dict[str, Any]:
        """The arguments as built-in types, with any arrays of flags in the order of the table."""
        plain = {one.name: getattr(self, one.name) for one in fields(self)}
        arrays = (name for name in _FLAGS if not isinstance(plain[name], str | None))
        return plain | {name: table.flags_beside(name, plain[name]) for name in arrays}


def explaining_arguments(function: Callable[P, T]) -> Callable[P, T]:
    """Answer an argument from another package, such as ``family=``, with the right call."""
    known = ["model", "models", "data", *(one.name for one in fields(Request))]

    @functools.wraps(function)
    def explained(*positional: P.args, **keywords: P.kwargs) -> T:
        for name in keywords:
            if name in _FOREIGN:
                raise SpecError(f"There is no argument {name}=. {_FOREIGN[name]}")
            if name not in known:
                nearest = [
                    f" Did you mean {n}=?" for n in difflib.get_close_matches(name, known, 1)
                ]
                raise TypeError(
                    f"{function.__name__}() has no argument {quote(name)}.{''.join(nearest)}"
                )
        return function(*positional, **keywords)

    return explained
