"""A scalar interest, and the method by which to assess it."""

from dataclasses import dataclass
from typing import Literal

from symhoa.parameters.interests import Function

METHODS = ("wald", "score", "r", "rstar", "lugannani-rice", "skovgaard")
#: The methods that need q.
HIGHER_ORDER = ("rstar", "lugannani-rice", "skovgaard")
#: The tail of the statistic that each alternative hypothesis looks at; 0 is both.
TAILS = {"two-sided": 0, "less": -1, "greater": 1}


@dataclass(frozen=True)
class Question:
    """An interest, and how to assess it.

    ``log_prior`` makes the answer Bayesian: it is the log of a density for the coefficients, or
    "default". ``lattice`` asks for a continuity correction: it is the canonical parameter behind
    the interest, times the step of its statistic.
    """

    interest: Function
    method: str = "rstar"
    log_prior: Function | Literal["default"] | None = None
    lattice: Function | None = None
