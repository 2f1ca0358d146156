"""The links that a formula may name.

A link is a tuple. ``(low, high)`` is the link of that interval: identity, log or logit, as in
`symhoa.numerics.links`. ``(low, high, "probit")`` and ``(low, high, "cloglog")`` are the other
two links of an interval with two ends. Either way ``link[:2]`` is the range of the parameter.
"""

import math
from typing import Any

import numpy as np
from scipy import special

from symhoa.compiler.spec.domain import POSITIVE, REAL, UNIT, Domain
from symhoa.numerics import links as own

Ends = tuple[float, float]
Link = Ends | tuple[float, float, str]
#: A value with its first two derivatives.
Jet = tuple[Any, Any, Any]

LINE: Ends = REAL[:2]
_LOG_ROOT_2PI = math.log(2 * math.pi) / 2


def named_link(name: str | None, domain: Domain) -> Link:
    """The link with this name. Logit, probit and cloglog span any domain with two ends."""
    if name in (None, "identity"):
        return LINE
    if name == "log":
        return POSITIVE[:2]
    low, high = domain[:2] if np.isfinite(domain[:2]).all() else UNIT[:2]
    return (low, high) if name == "logit" else (low, high, str(name))


def link(value: Any, low: float, high: float, curve: str | None = None) -> Any:
    """Map a value between ``low`` and ``high`` to the real line, keeping the order."""
    if curve is None:
        return own.link(value, low, high)
    below, above = (value - low) / (high - low), (high - value) / (high - low)
    if curve == "probit":
        return np.where(below < above, special.ndtri(below), -special.ndtri(above))
    return np.log(-np.where(below < above, np.log1p(-below), np.log(above)))


def unlink(x: Any, low: float, high: float, curve: str | None = None) -> Jet:
    """The inverse of `link`, and its first two derivatives."""
    if curve is None:
        return own.unlink(x, low, high)
    if curve == "probit":
        share, density, log_slope = special.ndtr(x), np.exp(-x * x / 2 - _LOG_ROOT_2PI), -x
    else:
        hazard = np.exp(x)
        share, density, log_slope = -np.expm1(-hazard), np.exp(x - hazard), 1 - hazard
    slope = (high - low) * density
    return low + (high - low) * share, slope, slope * log_slope


def relink(x: Any, source: Link, ends: Ends) -> Jet:
    """``link(unlink(x, *source), *ends)`` and its derivatives, accurate far into both tails."""
    if source == ends:
        return x, 1.0, 0.0
    if source[:2] == ends:
        return _logit_of_probit(x) if source[-1] == "probit" else _logit_of_cloglog(x)
    value, first, second = unlink(x, *source)
    slope, bend = own.link_slopes(value, *ends)
    return own.link(value, *ends), slope * first, bend * first * first + slope * second


def _logit_of_probit(x: Any) -> Jet:
    """log Φ(x) − log Φ(−x). The derivatives are in terms of the ratios ϕ(x)/Φ(±x)."""
    lower, upper = (math.sqrt(2 / math.pi) / special.erfcx(s * x / math.sqrt(2)) for s in (-1, 1))
    logit = special.log_ndtr(x) - special.log_ndtr(-x)
    return logit, lower + upper, upper * (upper - x) - lower * (lower + x)


def _logit_of_cloglog(x: Any) -> Jet:
    """log(exp(h) − 1) for the cumulative hazard h = exp(x)."""
    hazard = np.exp(x)
    slope = 1 / special.exprel(-hazard)  # h / (1 − exp(−h))
    # 1 − h/(exp(h) − 1), as P(gamma(2) < h) / (1 − exp(−h)), does not cancel for small h.
    growth = np.where(hazard > 0, special.gammainc(2, hazard) / -np.expm1(-hazard), 0.0)
    return x + hazard - np.log(slope), slope, slope * growth
