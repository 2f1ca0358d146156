"""The values that a response, parameter or covariate may take."""

import math
from typing import NamedTuple

from symhoa.errors import SpecError, quote, suggest


class Domain(NamedTuple):
    """An interval of the real line or, if ``discrete``, the whole numbers in it."""

    low: float = -math.inf
    high: float = math.inf
    discrete: bool = False

    @property
    def bounded(self) -> bool:
        return math.isfinite(self.low) or math.isfinite(self.high)

    def as_written(self) -> str | list[float]:
        """The form that a spec uses."""
        names = {domain: name for name, domain in NAMED.items()}
        return names.get(self, [self.low, self.high])

    def in_words(self) -> str:
        """Complete the sentence "it must be ..."."""
        if self.discrete:
            return "a count (0, 1, 2, ...)" if self.bounded else "a whole number"
        if not self.bounded:
            return "a finite number"
        if self == POSITIVE:
            return "positive"
        if self.high == math.inf:
            return f"above {self.low:g}"
        if self.low == -math.inf:
            return f"below {self.high:g}"
        return f"between {self.low:g} and {self.high:g}"


REAL = Domain()
POSITIVE = Domain(0.0)
UNIT = Domain(0.0, 1.0)
COUNT = Domain(0.0, discrete=True)
INTEGER = Domain(discrete=True)
NAMED = {"real": REAL, "positive": POSITIVE, "unit": UNIT, "count": COUNT, "integer": INTEGER}


def read_domain(value: object, key: str) -> Domain:
    """Read a domain as a spec writes it; ``key`` locates it in a message."""
    if isinstance(value, str):
        name = value.strip().lower()
        if name not in NAMED:
            raise SpecError(
                f"{key}: {quote(value)} is not a domain. {suggest(value, NAMED)} "
                "An interval is a list of two numbers, [low, high]."
            )
        return NAMED[name]
    try:
        if not isinstance(value, list | tuple):
            raise TypeError
        low, high = (float(end) for end in value)
    except (TypeError, ValueError, OverflowError):
        raise SpecError(
            f"{key}: {quote(value)} is not a domain. "
            'Write "real", "positive", "unit", "count", "integer" or [low, high].'
        ) from None
    if not low < high:
        raise SpecError(f"{key}: [{low:g}, {high:g}] is empty. Put the lower end first.")
    return Domain(low, high)
