"""What every result can do: show itself, and convert to plain data, JSON and a DataFrame."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from symhoa.report.display import View, as_html, as_text

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result:
    """``warnings`` are trouble, and were also issued as warnings; ``notes`` are for information."""

    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    _view: ClassVar[Callable[[Any], View]]
    _frame: ClassVar[Callable[[Any], pd.DataFrame]]

    def to_dict(self) -> dict[str, Any]:
        """The public fields, as dicts, lists, strings and numbers. NaN and infinity stay floats."""
        names = [field.name for field in fields(self) if not field.name.startswith("_")]
        names.sort(key=lambda name: name in ("warnings", "notes"))
        return {name: _plain(getattr(self, name)) for name in names}

    def to_json(self, indent: int | None = None) -> str:
        """`to_dict` as strict JSON.

        A missing number is ``null``, and an infinite one is the string ``"inf"`` or ``"-inf"``.
        """
        return strict_json(self.to_dict(), indent)

    def to_frame(self) -> pd.DataFrame:
        """The numbers as a pandas DataFrame, with no row left out."""
        return self._frame()

    def __repr__(self) -> str:
        return as_text(view_of(self))

    def _repr_html_(self) -> str:
        return as_html(view_of(self))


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
    if isinstance(value, Mapping):
        return {str(key): _plain(item, number) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item, number) for item in value]
    # Anything else is a covariate's level in ``at``, such as a date.
    return value if value is None or isinstance(value, int | str) else str(value)
