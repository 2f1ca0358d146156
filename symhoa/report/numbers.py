"""Numbers as text, rounded by their uncertainty."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

MISSING = "n/a"
#: Sizes that are written without an exponent.
_PLAIN = (1e-4, 1e7)


def significant(value: float, digits: int = 5) -> str:
    """So many significant digits, trailing zeros included."""
    if math.isnan(value):
        return MISSING
    if value == 0 or math.isinf(value):
        return f"{value + 0.0:g}"  # adding 0 drops the sign of -0
    if 10**digits - 0.5 <= abs(value) < _PLAIN[1]:
        return f"{value:.0f}"
    return f"{value:#.{min(digits, 17)}g}".replace(".e", "e").removesuffix(".")


def estimate(value: float, error: float) -> str:
    """An estimate, to the last of the four digits that `standard_error` shows."""
    if abs(value) < 1e-9 * error < math.inf:
        return "0"  # what is left of a true zero after rounding errors
    return significant(value, max(_digits(value, error, 4), 3) if error > 0 else 5)


def standard_error(error: float) -> str:
    return significant(error, 4)


def limit(value: float, scale: float) -> str:
    """Five significant digits, and more where they would not show three digits of ``scale``."""
    return significant(value, max(_digits(value, scale, 3), 5))


def approximate(value: float, scale: float) -> str:
    """A limit that was read off a curve, and has only its first few digits right."""
    digits = max(_digits(value, scale, 2), 3)
    return significant(float(f"{value:.{digits}g}"), digits)


def simulated(value: float, noise: float) -> str:
    """A number from a simulation, to the first digit of its Monte Carlo error ``noise``."""
    if not (0 < abs(value) < math.inf and 0 < noise < math.inf):
        return significant(value)
    places = -math.floor(math.log10(noise))
    rounded = round(float(value), places)
    if _PLAIN[0] <= max(abs(rounded), noise) < _PLAIN[1]:
        return f"{rounded:z.{max(places, 0)}f}"
    return significant(rounded, max(_digits(rounded, noise, 1), 1))


def ends(values: Sequence[float], error: float, noise: Any = 0.0) -> list[str]:
    """The sorted ends of a set, with enough digits to tell them apart and to show ``error``.

    ``noise`` is the Monte Carlo error of the two outer ends, which may allow fewer digits.
    """
    gaps = [error, *(float(high) - float(low) for low, high in pairwise(values))]
    scale = min((gap for gap in gaps if gap > 0), default=math.nan)
    cells = [limit(value, scale) for value in values]
    for k, own in zip((0, -1), np.broadcast_to(noise, 2)):
        if own > 0:
            cells[k] = min(simulated(values[k], own), cells[k], key=len)
    return cells


def confidence_set(pieces: Sequence[Sequence[float]], error: float, noise: Any = 0.0) -> str:
    """The pieces of a set, with their `ends` in brackets."""
    cells = ends([end for piece in pieces for end in piece], error, noise)
    if set(cells) <= {MISSING}:
        return MISSING
    return " and ".join(f"({low}, {high})" for low, high in zip(cells[::2], cells[1::2]))


def probability(p: float, noise: float = 0.0) -> str:
    """Four significant digits, or what a Monte Carlo error allows. Underflow is not called 0."""
    if noise > 0 and not math.isnan(p):
        return simulated(p, min(noise, p)) if p > 0 else f"< {simulated(noise, noise)}"
    return "< 1e-300" if p < 1e-300 else significant(p, 4)


def statistic(value: float) -> str:
    """A statistic on the scale of a normal deviate or a log-likelihood."""
    return f"{value:z.4f}" if abs(value) < 1e9 else significant(value)


def percent(share: float) -> str:
    return f"{100 * share:.12g}%"


def exact(value: float) -> str:
    """A number that the user gave."""
    return f"{value:.15g}"


def whole(value: float) -> str:
    return MISSING if math.isnan(value) else f"{value:z.0f}"


def setting(value: Any) -> str:
    """A covariate's value or level, in a table or a title."""
    return f"{value:.7g}" if isinstance(value, float) else str(value)


def counted(count: float, noun: str) -> str:
    return f"{count:,.15g} {noun}{'s' * int(count != 1)}"


def _digits(value: float, scale: float, shown: int) -> int:
    """The significant digits of ``value`` that reach the last of ``shown`` digits of ``scale``."""
    if not (0 < abs(value) < math.inf and 0 < scale < math.inf):
        return 0
    return math.floor(math.log10(abs(value))) - math.floor(math.log10(scale)) + shown
