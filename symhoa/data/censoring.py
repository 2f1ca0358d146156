"""From flags, bounds and cells such as <5 to the limits between which each response lies."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from symhoa.compiler.spec.domain import Domain
from symhoa.data.samples import Array, Limits
from symhoa.data.variables import Variables, finite_number
from symhoa.errors import SpecError


class Censoring(NamedTuple):
    """Which rows are censored, and how."""

    censored: Array
    bounds: Limits
    #: Rows that were flagged as censored, but are exact as their bounds are equal.
    equal_bounds: Array


class RowCounts(NamedTuple):
    """The number of rows of each kind, over all data sets. A row of weight 3 counts as three."""

    exact: float = 0
    right: float = 0
    left: float = 0
    interval: float = 0


def read_censoring(data: Variables, options: Mapping[str, Any]) -> Censoring | None:
    """Apply ``censored``, ``event``, ``left_censored``, ``upper`` and the response's own signs.

    A censored row keeps a finite end as its response, from which the search for a start works.
    A row with a missing flag gets a missing response.
    """
    if not options and data.signs is None:
        return None
    name, domain = _only_response(data)
    if "censored" in options and "event" in options:
        raise SpecError("Give event= or censored=, not both: each is the opposite of the other.")
    flags = {key: _read_flags(data, key, value) for key, value in options.items() if key != "upper"}
    y, below, above = _read_signs(data.values[name], data.signs, domain)
    high = data.read(options["upper"], "upper") if "upper" in options else np.full((1, 1), np.nan)

    below = below | (flags.get("left_censored", 0) == 1)
    above = above | (flags.get("censored", 0) == 1)
    data.refuse(
        below & above,
        name,
        "it is marked as both a lower and an upper bound",
        y,
        "censored= marks lower bounds only; for upper bounds use left_censored= or cells like <5.",
    )
    flagged = above | below | (flags.get("event", 1) == 0)
    equal_bounds = flagged & ~below & (high == y)
    if "upper" in options and not flags.keys() & {"censored", "event"}:
        unequal = (high != y) & ~(np.isnan(high) & np.isnan(y))
        if (np.isnan(high) & unequal & ~flagged).any() and not (high == y).any():
            data.notes.append(
                "Rows with no upper bound are taken as right-censored. If they are exact, "
                "name the censored rows with censored= (--censored)."
            )
        flagged = flagged | unequal
    if below.any():
        high = np.where(below, _upper_bounds(data, below, y, high), high)
        y = np.where(below, np.nan, y)

    censored = flagged & (high != y)
    low = np.where(np.isnan(y) | (y == domain.low), -np.inf, y)
    end = np.where(np.isfinite(low), low, np.where(np.isfinite(high), high, y))
    high = np.where(np.isnan(high) | (high >= domain.high), np.inf, high) + np.zeros(data.rows)
    data.refuse(censored & (low > high), name, "it is above its upper bound", y)
    # Where neither bound says anything, the response stays as it came, and so perhaps missing.
    end = np.where(np.isinf(low) & np.isinf(high) & ~below, y, end)
    data.values[name] = np.where(np.isnan(sum(flags.values())), np.nan, np.where(censored, end, y))
    return Censoring(censored, Limits(low, high), equal_bounds)


def read_truncation(data: Variables, ends: Any) -> Limits:
    """Return the limits outside which each row would not have been seen."""
    if not isinstance(ends, tuple | list) or len(ends) != 2:
        raise SpecError("truncation: give (low, high), each a number, a column's name or None.")
    name, domain = _only_response(data)

    def read(end: Any) -> Array:
        if isinstance(end, str):
            return data.read(end, "truncation")
        absent = np.ndim(end) == 0 and end in (None, np.inf, -np.inf)
        return np.full((1, data.rows), np.nan if absent else finite_number(end, "truncation"))

    low, high = map(read, ends)
    low, high = np.where(low > domain.low, low, -np.inf), np.where(high < domain.high, high, np.inf)
    y = data.values[name]
    data.refuse((y < low) | (y > high), name, "it lies outside its truncation limits", y)
    return Limits(low, high)


def count_rows(
    shape: tuple[int, int], weights: Array | None, censored: Array | None, bounds: Limits | None
) -> RowCounts:
    """Count the exact and the censored rows of a sample of ``shape`` (data sets, rows)."""
    if weights is None and bounds is None:
        return RowCounts(shape[0] * shape[1])
    kinds: list[Any] = [True]
    if bounds is not None and censored is not None:
        closed = censored & np.isfinite(bounds.high)
        interval = closed & np.isfinite(bounds.low)
        kinds = [~censored, censored & ~closed, closed & ~interval, interval]
    frequencies = np.broadcast_to(1.0 if weights is None else weights, shape)
    totals = (float(frequencies.sum(where=kind)) for kind in kinds)
    return RowCounts(*(int(total) if total.is_integer() else total for total in totals))


def _only_response(data: Variables) -> tuple[str, Domain]:
    if len(data.spec.response) > 1:
        raise SpecError("Censoring and truncation need a model with a single response.")
    return next(iter(data.spec.response.items()))


def _read_flags(data: Variables, role: str, given: Any) -> Array:
    """Return 1, 0 or NaN for each row, from a column's name, a condition or an array."""
    if not isinstance(given, str):
        return data.shaped(f"{role}=", data.table.flags_beside(f"{role}=", given))
    from symhoa.data.design.conditions import evaluate_condition

    return data.shaped(given, evaluate_condition(given, data.table, role))


def _read_signs(y: Array, signs: Array | None, domain: Domain) -> tuple[Array, Array, Array]:
    """Return the response, and where it is only an upper bound and only a lower bound."""
    if signs is None:
        return y, np.zeros((1, 1), bool), np.zeros((1, 1), bool)
    if domain.discrete:
        # The bounds of a count are included, so <5 is at most 4.
        kinds = [signs == sign for sign in ("<", "<=", ">", ">=")]
        y = np.select(kinds, [np.ceil(y) - 1, np.floor(y), np.floor(y) + 1, np.ceil(y)], y)
    return y, np.char.startswith(signs, "<"), np.char.startswith(signs, ">")


def _upper_bounds(data: Variables, below: Array, y: Array, high: Array) -> Array:
    """Return the bound of each left-censored row: its response, or failing that its ``upper``."""
    name, domain = _only_response(data)
    bound = np.where(np.isfinite(high), high, y)
    remedy = "Give such a row its limit, such as the detection limit."
    too_low = bound < domain.low if domain.discrete else bound <= domain.low
    problem = f"it is left-censored there, and must be {domain.in_words()}"
    data.refuse(below & (np.isnan(bound) | too_low), name, problem, bound, remedy)
    problem = "it is left-censored there, and upper= has another bound"
    data.refuse(below & (y > domain.low) & (y != bound), name, problem, y, "Make them agree.")
    return bound
