"""Arithmetic on jets in k parameters: a value, its gradient, and its Hessian's upper triangle."""

from functools import cache

import numpy as np

from symhoa.data.samples import Array
from symhoa.numerics.arrays import upper_triangle


def jet_size(k: int, order: int) -> int:
    """The number of entries in a jet."""
    return (1, 1 + k, (k + 1) * (k + 2) // 2)[order]


@cache
def _pairs(k: int) -> tuple[Array, Array]:
    """For each entry of the Hessian, the places in the jet of its two first derivatives."""
    a, b = upper_triangle(k)
    return 1 + a, 1 + b


def log_sum(first: Array, second: Array, k: int) -> Array:
    """The jet of log(A + B), from those of log A and log B."""
    total = np.logaddexp(first[0], second[0])
    if len(first) == 1:
        return total[None]
    share = np.where(total == -np.inf, 0.0, np.exp(second[0] - total))
    gap = second - first
    result = first + share * gap
    result[0] = total
    if len(result) > 1 + k:
        a, b = _pairs(k)
        result[1 + k :] += share * (1 - share) * gap[a] * gap[b]
    return result


def log_difference(larger: Array, smaller: Array, k: int) -> Array:
    """The jet of log(A - B), from those of log A and log B."""
    gap = larger - smaller
    odds = 1 / np.expm1(gap[0])  # B/(A - B)
    gap = np.where(odds > 0, gap, 0.0)
    result = larger + odds * gap
    result[0] = larger[0] - np.log1p(odds)
    if len(result) > 1 + k:
        a, b = _pairs(k)
        result[1 + k :] -= (odds * gap[a]) * ((1 + odds) * gap[b])
    return result


def log_complement(jet: Array, k: int) -> Array:
    """The jet of log(1 - A), from that of log A."""
    return log_difference(np.zeros_like(jet), jet, k)


def exponential(jet: Array, k: int) -> Array:
    """The jet of exp(g), from that of g."""
    result = jet.copy()
    result[0] = 1
    if len(jet) > 1 + k:
        a, b = _pairs(k)
        result[1 + k :] += jet[a] * jet[b]
    result *= np.exp(jet[0])
    return result


def logarithm(jet: Array, k: int) -> Array:
    """The jet of log g, from that of g."""
    result = jet / jet[0]
    result[0] = np.log(jet[0])
    if len(jet) > 1 + k:
        a, b = _pairs(k)
        result[1 + k :] -= result[a] * result[b]
    return result


def without_lags(jet: Array, k: int, lags: int, order: int) -> Array:
    """From a jet in k parameters and some lags, the jet in the parameters alone."""
    if not lags or not order:
        return jet
    in_eta = np.r_[True, np.arange(k + lags) < k, upper_triangle(k + lags)[1] < k]
    return jet[in_eta[: len(jet)]]
