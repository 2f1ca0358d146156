"""Rows at which a formula takes the log of 0: a control at dose 0, or no exposure.

The predictor is infinite there, so the mean of a count is at an end of its range. If the count is
too, the row has probability 1 for every slope of the right sign, and can be left out.
"""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from symhoa.compiler.spec.record import Spec
from symhoa.data.design.formula import Formula
from symhoa.data.samples import Array
from symhoa.data.variables import Variables

_LOGS = ("log", "log2", "log10")
#: A product of names and brackets, once the spaces are gone.
_PRODUCT = re.compile(r"(\w+|\([^()]*\))(\*(\w+|\([^()]*\)))*")


def certain_rows(data: Variables, formulas: Sequence[Formula], unused: Array) -> Array:
    """Return which rows are certain in the limit, and say what leaving them out assumes."""
    certain, y = np.zeros((1, data.rows), bool), next(iter(data.values.values()))
    for formula in formulas:
        for column, is_offset in _logged_columns(formula, data.spec):
            x = data.read(column, "formulas")
            zero = (x == 0) & ~unused & ~certain
            if not zero.any():
                continue
            trials = None if is_offset else _trials(formula, data)
            rising = not (zero & (y != 0)).any()
            if not rising and (trials is None or (zero & (y != trials)).any()):
                continue  # The design refuses these rows, and says what to write.
            certain, count = certain | zero, int(zero.any(axis=0).sum())
            text = f"The fit leaves out {count:,} row{'s' * (count > 1)} with {column} = 0, whose "
            if is_offset:
                data.remarks.append(f"{text}count is certain to be 0.")
                continue
            trend = "rises" if rising else "falls"
            text += f"response is certain if {formula.parameter} {trend} with {column}."
            if _trend(x, y, 1 if trials is None else trials, ~unused) * (1 if rising else -1) > 0:
                data.remarks.append(text)
            else:
                data.notes.append(f"{text} The other rows show no such trend: check the slope.")
    return certain


def _trend(x: Array, y: Array, trials: Array | int, used: Array) -> float:
    """Return the score for the slope of log x at 0, which has the sign of that slope on its own."""
    x, y, sizes, used = np.broadcast_arrays(x, y, trials, used & (x > 0))
    x, y, sizes = x[used], y[used], sizes[used]
    return float(np.log(x) @ (y * sizes.sum() - sizes * y.sum()))


def _logged_columns(formula: Formula, spec: Spec) -> Iterator[tuple[str, bool]]:
    """Yield each column whose log can take the mean to 0, and whether that log is an offset."""
    if formula.link in (None, "identity") or formula.parameter not in _factors_of_the_mean(spec):
        return
    if spec.parameters[formula.parameter].low == 0:
        terms = [(factor.node, False) for factor in formula.factors]
        for node, is_offset in [*((f.node.arguments[0], True) for f in formula.offsets), *terms]:
            if node.kind in _LOGS and node.arguments[0].kind == "column":
                yield node.arguments[0].value, is_offset


def _factors_of_the_mean(spec: Spec) -> list[str]:
    """Return them if the response is one count, and its mean is written as a product."""
    if not spec.discrete or len(spec.mean) != 1 or next(iter(spec.response.values())).low != 0:
        return []
    mean = spec.mean[0].replace(" ", "")
    return re.sub(r"\([^()]*\)", "()", mean).split("*") if _PRODUCT.fullmatch(mean) else []


def _trials(formula: Formula, data: Variables) -> Array | None:
    """Return the trials, if the mean is they times a chance that the link can take to 1."""
    others = [name for name in _factors_of_the_mean(data.spec) if name != formula.parameter]
    is_chance = formula.link != "log" and data.spec.parameters[formula.parameter].high == 1
    return data.values.get(others[0]) if is_chance and len(others) == 1 else None
