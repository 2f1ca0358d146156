"""Evaluating the expressions of a formula on columns."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from symhoa.data.design.factors import Node, is_string
from symhoa.data.read.cells import as_text, fold, tidy
from symhoa.data.read.frames import Coded
from symhoa.errors import DataError, quote, suggest

_STATEFUL = ("center", "scale", "poly", "bs")
_FOR_A_CONTROL = (
    " If that row is a control, write a curve that has a level at 0, such as "
    'formulas="y = a + (d - a)/(1 + (e/x)^b)", and declare its new names in parameters=.'
)


@dataclass
class Evaluator:
    """Evaluates the expression of one factor.

    ``states`` keeps the means, knots and so on that transforms learn from the data, so that a
    later evaluation at new covariates uses the same ones. If ``undefined`` is given, a row in
    which some step is not finite is marked there, and raises no error.
    """

    label: str
    columns: Mapping[str, np.ndarray | Coded]
    rows: int
    place: Callable[[int], str]
    states: dict[Node, dict[str, Any]]
    undefined: np.ndarray | None = None
    #: Whether the rows are those that a formula is fitted to.
    is_learning: bool = False

    def value(self, node: Node) -> np.ndarray | Coded:
        """Return levels, truth values or finite floats, with one row for each observation."""
        if node.kind == "column" and node.value == "pi" and "pi" not in self.columns:
            return np.full(self.rows, np.pi)
        if node.kind == "column":
            column = self.columns[node.value]
            self.require_finite(column if isinstance(column, np.ndarray) else _gaps(column))
            return column
        if node.kind == "constant":
            return np.full(self.rows, float(node.value))
        if node.kind in ("I", "C"):
            return self.value(node.arguments[0])
        if node.kind in ("equal", "not_equal"):
            return self._equal(*node.arguments) == (node.kind == "equal")
        arguments = [self.numbers(argument) for argument in node.arguments]
        if node.kind == "offset":
            return arguments[0]
        with np.errstate(all="ignore"):
            if node.kind in _STATEFUL:
                result = self._transform(node, arguments[0])
            else:
                result = getattr(np, node.kind)(*arguments)
        # Each step is checked, since a comparison or a mean would hide or spread the fault.
        self.require_finite(result, arguments)
        return result

    def numbers(self, node: Node) -> np.ndarray:
        """Return finite floats."""
        value = self.value(node)
        if isinstance(value, np.ndarray):
            return value.astype(float, copy=False)
        numbers = np.array([as_number(level) for level in value.levels], float)[value.codes]
        if (bad := np.flatnonzero(np.isnan(numbers))).size:
            raise DataError(
                f"The term {self.label} needs numbers, but finds "
                f"{quote(value.levels[value.codes[bad[0]]])} in {self.place(int(bad[0]))}. "
                "Use a factor on its own, or compare it with a level, as in I(g == 'a')."
            )
        return numbers

    def require_finite(self, result: np.ndarray, inputs: Sequence[np.ndarray] = ()) -> None:
        """Name the first row that is infinite or undefined."""
        finite = np.isfinite(result)
        if finite.all():
            return
        if self.undefined is not None:
            self.undefined |= ~finite.reshape(self.rows, -1).all(axis=1)
            return
        row = int(np.argwhere(~finite)[0, 0])
        given = " and ".join(f"{values[row]:g}" for values in inputs)
        is_control = self.is_learning and "log" in self.label and given == "0"
        raise DataError(
            f"The term {self.label} is not finite in {self.place(row)}"
            f"{f', where it is computed from {given}' if given else ''}. "
            f"Correct the value, or change the term.{_FOR_A_CONTROL if is_control else ''}"
        )

    def _equal(self, left: Node, right: Node) -> np.ndarray:
        if left.kind == "constant":
            left, right = right, left
        if is_string(left):
            raise DataError(f"The term {self.label} compares two constants. Name a column.")
        value = self.value(left)
        if right.kind == "constant" and isinstance(value, Coded):
            return value.codes == find_level(value.levels, right.value, self.label)
        if is_string(right):
            if (number := as_number(right.value)) is None:
                raise DataError(
                    f"The term {self.label} compares numbers with {quote(right.value)}. "
                    "Compare them with a number."
                )
            return np.equal(_plain(value), number)
        return _plain(value) == _plain(self.value(right))

    def _transform(self, node: Node, x: np.ndarray) -> np.ndarray:
        from formulaic import transforms

        options = dict(node.value)
        if node not in self.states:
            self._require_spread(node.kind, options, x)
        state = self.states.setdefault(node, {})
        raises = node.kind == "bs" and options.get("extrapolation", "raise") == "raise"
        if raises and self.undefined is not None:
            inside = (state["lower_bound"] <= x) & (x <= state["upper_bound"])
            self.undefined |= ~inside
            x = np.where(inside, x, state["lower_bound"])
        try:
            result = transforms.TRANSFORMS[node.kind](x, **options, _state=state)
        except ValueError as error:
            raise DataError(f"Cannot compute {self.label}: {error}") from None
        result = getattr(result, "__wrapped__", result)
        if isinstance(result, dict):
            return np.array(list(result.values()), float).reshape(-1, len(x)).T
        return np.asarray(result, float)

    def _require_spread(self, kind: str, options: dict[str, Any], x: np.ndarray) -> None:
        """Refuse what would be rounding error scaled up to look like a covariate."""
        needed = 1 + (kind == "bs" or (kind == "scale" and options.get("scale", True) is True))
        if kind == "poly" and not options.get("raw"):
            needed = options.get("degree", 1) + 1
        if (distinct := len(np.unique(x))) < needed:
            raise DataError(
                f"The term {self.label} needs at least {needed} distinct values, and the data "
                f"have {distinct}. Use a simpler term."
            )


def _gaps(column: Coded) -> np.ndarray:
    return np.where(column.codes < 0, np.nan, 0.0)


def _plain(value: np.ndarray | Coded) -> np.ndarray:
    return np.fromiter(value.levels, object)[value.codes] if isinstance(value, Coded) else value


def as_number(value: Any) -> float | None:
    """Return a number, a truth value or the text of either as a float, and otherwise None."""
    if isinstance(value, np.floating):
        value = as_text(value)  # A float32 stands for the decimal that it prints as.
    if isinstance(value, str):
        value = tidy(value).lower()
        value = None if "_" in value else {"true": 1, "false": 0}.get(value, value)
    if np.ndim(value) == 0 and not np.iscomplexobj(value):
        with contextlib.suppress(TypeError, ValueError, OverflowError):
            return float(value)
    return None


def find_level(levels: Sequence[Any], value: Any, label: str) -> int:
    """Return the position of a level, which may be given as text: "2" finds the level 2."""
    names = [str(level) for level in levels]
    if (text := str(value).strip()) in names:
        return names.index(text)
    if (number := as_number(value)) is not None:
        matches = [index for index, level in enumerate(levels) if as_number(level) == number]
        if len(matches) == 1:
            return matches[0]
    # Spaces, and the two signs for micro, are easily typed another way. Case does count.
    wanted = fold(text).replace(" ", "")
    matches = [index for index, name in enumerate(names) if fold(name).replace(" ", "") == wanted]
    if len(matches) == 1:
        return matches[0]
    raise DataError(f"The data have no level {quote(value)} for {label}. {suggest(value, names)}")
