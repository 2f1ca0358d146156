"""Numbers as text, rounded by their uncertainty."""

import math
from collections.abc import Sequence
from itertools import pairwise

MISSING = "n/a"


def significant(value: float, digits: int = 5) -> str:
    """So many significant digits, trailing zeros included."""
    if math.isnan(value):
        return MISSING
    if value == 0 or math.isinf(value):
        return f"{value + 0.0:g}"  # adding 0 drops the sign of -0
    if 10**digits - 0.5 <= abs(value) < 1e7:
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


def confidence_set(pieces: Sequence[Sequence[float]], error: float) -> str:
    """The pieces of a set, with enough digits to tell all their ends apart."""
    ends = [end for piece in pieces for end in piece]
    if all(map(math.isnan, ends)):
        return MISSING
    gaps = [error, *(high - low for low, high in pairwise(ends))]
    scale = min((gap for gap in gaps if gap > 0), default=math.nan)
    return " and ".join(f"({limit(low, scale)}, {limit(high, scale)})" for low, high in pieces)


def probability(p: float) -> str:
    """Four significant digits however small it is; one that underflowed is not called 0."""
    return "< 1e-300" if p < 1e-300 else significant(p, 4)


def statistic(value: float) -> str:
    """A statistic on the scale of a normal deviate or a log-likelihood."""
    return f"{value:z.4f}" if abs(value) < 1e9 else significant(value)


def percent(share: float) -> str:
    return f"{100 * share:.12g}%"


def exact(value: float) -> str:
    """A number that the user gave."""
    return f"{value:.15g}"


def counted(count: float, noun: str) -> str:
    return f"{count:,.15g} {noun}{'s' * int(count != 1)}"


def _digits(value: float, scale: float, shown: int) -> int:
    """The significant digits of ``value`` that reach the last of ``shown`` digits of ``scale``."""
    if not (0 < abs(value) < math.inf and 0 < scale < math.inf):
        return 0
    return math.floor(math.log10(abs(value))) - math.floor(math.log10(scale)) + shown
