"""What every result can do: show itself, and convert to plain data, JSON and a DataFrame."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from symhoa.report.display import View, as_html, as_text
from symhoa.report.monte_carlo import MonteCarlo
from symhoa.stored import reduced

if TYPE_CHECKING:
    import pandas as pd


#: A float or a string for one data set, and an array for many.
Value = Any


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result:
    """What every answer has. It prints as a table, in a terminal and in a notebook.

    Attributes
    ----------
    warnings : tuple of str
        Trouble, which was also issued as a `SymhoaWarning`.
    notes : tuple of str
        What else a reader should know.

    Examples
    --------
    >>> symhoa.fit("normal", [4, 7, 5, 8]).interval("mu").warnings
    ()
    """

    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """Give the public fields as plain data.

        Returns
        -------
        dict
            Of dicts, lists, strings and numbers. NaN and infinity stay floats.

        Examples
        --------
        >>> symhoa.fit("normal", [4, 7, 5, 8]).interval("mu").to_dict()["level"]
        0.95
        """
        names = [field.name for field in fields(self) if not field.name.startswith("_")]
        names.sort(key=lambda name: name in ("warnings", "notes"))
        return {name: _plain(getattr(self, name)) for name in names}

    def to_json(self, indent: int | None = None) -> str:
        """Give the public fields as strict JSON.

        Parameters
        ----------
        indent : int, optional
            Spaces for each level of nesting; by default, all is on one line.

        Returns
        -------
        str
            A missing number is ``null``, and an infinite one is the string "inf" or "-inf".

        Examples
        --------
        >>> symhoa.fit("normal", [4, 7, 5, 8]).interval("mu").to_json()[:18]
        '{"interest": "mu",'
        """
        return strict_json(self.to_dict(), indent)

    def to_frame(self) -> pd.DataFrame:
        """Give the numbers as a table, with no row left out.

        Returns
        -------
        pandas.DataFrame

        Examples
        --------
        >>> symhoa.fit("normal", [4, 7, 5, 8]).summary().to_frame().index.tolist()
        ['mu', 'sigma']
        """
        return self._frame()

    def __repr__(self) -> str:
        return as_text(view_of(self))

    def _repr_html_(self) -> str:
        return as_html(view_of(self))

    def __reduce__(self) -> tuple[Any, ...]:
        return reduced(type(self).__name__, {f.name: getattr(self, f.name) for f in fields(self)})

    def __setstate__(self, state: Mapping[str, Any]) -> None:
        # A pickle from before there were formats lacks the fields that have defaults.
        type(self).__init__(self, **state)

    @classmethod
    def _restored(cls, stored: Mapping[str, Any]) -> Self:
        return cls(**stored)

    def _view(self) -> View:
        raise NotImplementedError

    def _frame(self) -> pd.DataFrame:
        raise NotImplementedError


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ScalarResult(Result):
    """An answer about a scalar interest, with its estimate and first-order standard error."""

    interest: str
    at: dict[str, Any]
    prior: str | None
    estimate: Value
    standard_error: Value


def view_of(result: Result) -> View:
    """What a result shows, with its warnings and notes."""
    view = result._view()
    return view._replace(warnings=result.warnings, notes=(*view.notes, *result.notes))


def strict_json(data: Any, indent: int | None = None) -> str:
    """JSON for plain data; see `Result.to_json`."""
    import json

    return json.dumps(_plain(data, _finite), indent=indent, allow_nan=False)


def _finite(number: float) -> float | str | None:
    if math.isfinite(number):
        return number
    return None if math.isnan(number) else str(number)


def _plain(value: Any, number: Callable[[float], Any] = float) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, float):
        return number(value)
    if isinstance(value, Result):
        value = value.to_dict()
    if isinstance(value, MonteCarlo):
        value = vars(value)
    if isinstance(value, Mapping):
        return {str(key): _plain(item, number) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item, number) for item in value]
    # Anything else is a covariate's level in ``at``, such as a date.
    return value if value is None or isinstance(value, int | str) else str(value)
