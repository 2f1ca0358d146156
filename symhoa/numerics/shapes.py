"""Special functions with their derivatives in a shape or an order, which SciPy lacks.

The incomplete gamma and beta functions and Bessel's K are integrals, and Bessel's I is a sum,
of exp(a T) times terms free of the shape a. The derivatives of their logarithms are therefore the
cumulants of T, which one rule of quadrature gives together. Nodes run along the first axis.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import special

from symhoa.numerics.arrays import Array
from symhoa.numerics.nodes import NEGLIGIBLE_LOG
from symhoa.numerics.special import log1m_exp, log_add_exp, log_beta, polygamma

#: The orders (i, j) of the partial derivatives in two shapes, as they are listed.
SHAPE_ORDERS = [(n - j, j) for n in range(4) for j in range(n + 1)]
#: Below this a value from SciPy is about to underflow, and its logarithm comes from the rule.
NEAR_UNDERFLOW = 1e-280
#: The step of the double-exponential rule, which leaves an error of about 1e-14.
SHAPE_STEP = 1 / 7
#: Beyond this x, quadrature is quicker than the incomplete gamma function's series.
LONGEST_GAMMA_SERIES = 60.0
#: That rule starts where the distance is 10⁻¹⁸ scales, and ends by 10⁷, whatever the probe shows.
FIRST_FALLING_NODE, LAST_FALLING_NODE = -3.6, 16.0
#: The fall of the exponent is probed so many scales out.
FALLING_PROBE = 6.0
#: Up to this probability, its complement loses no more than one digit.
SAFE_TO_SUBTRACT = 0.9
#: Beyond this x, for a small order, two terms of Hankel's series are exact to rounding.
HANKEL_FROM = 1e8


def cumulants(log_terms: Array, statistics: Sequence[Array], order: int) -> list[Array]:
    """The log of the total, then cumulants of one or two statistics up to the third.

    For two statistics ``order`` is the last place wanted in `SHAPE_ORDERS`.
    """
    top = log_terms.max(axis=0)
    shares = np.exp(log_terms - top)
    total = shares.sum(axis=0)
    shares /= total
    means = [(shares * statistic).sum(axis=0) for statistic in statistics]
    found = [top + np.log(total), *means]
    if order >= len(found):
        centred = [statistic - mean for statistic, mean in zip(statistics, means)]
        powers = SHAPE_ORDERS if len(centred) == 2 else [(0,), (1,), (2,), (3,)]
        for each in powers[len(found) : order + 1]:
            factors = (c for c, power in zip(centred, each) for _ in range(power))
            found.append(math.prod(factors, start=shares).sum(axis=0))
    return found[: order + 1]


def falling_rule(exponent: Callable[[Array], Array], steepness: Array) -> tuple[Array, Array]:
    """Nodes d > 0 and log-weights to integrate exp(g), where g(0) = 0 and g is about concave.

    g falls by about 1 over the distance 1/``steepness``. The map is d = exp(z - exp(-z)).
    """
    scale, probe = 1 / np.maximum(steepness, 1.0), FALLING_PROBE
    # Beyond the probe, a concave function lies below its chord.
    reach = probe * NEGLIGIBLE_LOG / np.clip(-exponent(probe * scale), 0.0, NEGLIGIBLE_LOG)
    last = min(np.log(np.max(reach, initial=probe, where=~np.isnan(reach))), LAST_FALLING_NODE)
    z = np.arange(FIRST_FALLING_NODE, last + 2 * SHAPE_STEP, SHAPE_STEP).reshape(
        -1, *[1] * np.ndim(scale)
    )
    log_distance = z - np.exp(-z)
    log_weight = log_distance + np.log1p(np.exp(-z)) + math.log(SHAPE_STEP)
    return scale * np.exp(log_distance), log_weight + np.log(scale)


def complement_slopes(slopes: list[Array], orders: Sequence[tuple[int, int]]) -> list[Array]:
    """log(1 - P) and its derivatives, from log P and its derivatives of these ``orders``."""
    odds = 1 / np.expm1(-slopes[0])
    first, second, third = -odds, -odds * (1 + odds), -odds * (1 + odds) * (1 + 2 * odds)
    of = {(0,) * i + (1,) * j: slope for (i, j), slope in zip(orders, slopes)}
    found = [log1m_exp(slopes[0])]
    for index in list(of)[1:]:
        value = first * of[index]
        if len(index) == 2:
            value += second * of[index[:1]] * of[index[1:]]
        elif len(index) == 3:
            a, b, c = index
            value += second * (of[a, b] * of[c,] + of[a, c] * of[b,] + of[b, c] * of[a,])
            value += third * of[a,] * of[b,] * of[c,]
        found.append(np.where(odds == 0, 0.0, value))
    return found


def log_gamma_tail(a: Any, log_x: Any, side: int, order: int) -> list[Array]:
    """The log of the gamma distribution's tail beyond x, and its derivatives in the shape a.

    ``side`` is -1 for the lower tail and 1 for the upper.
    """
    x = np.exp(log_x)
    if order == 0:
        # SciPy's upper tail is slow for a small x, so it is used only where 1 - lower would cancel.
        lower = special.gammainc(a, x)
        high = lower > SAFE_TO_SUBTRACT
        upper = special.gammaincc(a, np.where(high, x, 0.0))
        known, value = np.where(high, upper, lower), upper if side > 0 else lower
        found = np.where(high == (side > 0), np.log(known), np.log1p(-known))
        if np.any(lost := (np.minimum(value, x) < NEAR_UNDERFLOW) & np.isfinite(log_x)):
            found = np.where(lost, log_gamma_tail(a, log_x, side, 1)[0], found)
        return [found]
    shape = np.broadcast(a, x).shape
    a, x, log_x = (np.broadcast_to(each, shape).ravel() for each in (a, x, log_x))
    # Up to here the series is short, and its complement loses no more than three digits.
    by_series = (x < a + 3 * np.sqrt(a) + 1) & (x < LONGEST_GAMMA_SERIES)
    nearer = np.where(by_series | (x < a), -1.0, 1.0)
    slopes = np.empty((order + 1, len(x)))
    if by_series.any():
        slopes[:, by_series] = gamma_series(a[by_series], x[by_series], order)
    if (rest := ~by_series).any():
        slopes[:, rest] = gamma_integral(a[rest], x[rest], nearer[rest], order)
    # Both leave out the factor x^a exp(-x)/Γ(a), and the series also 1/a.
    shifted = a + by_series
    slopes[0] = np.where(x == np.inf, -np.inf, slopes[0] + a * log_x - x - special.gammaln(shifted))
    slopes[1] += log_x
    distinct, place = np.unique(shifted, return_inverse=True)
    for k in range(order):
        slopes[k + 1] -= polygamma(k, distinct)[place]
    farther = complement_slopes(list(slopes), [(k, 0) for k in range(order + 1)])
    return list(np.where(nearer == side, slopes, farther).reshape(order + 1, *shape))


def gamma_series(a: Array, x: Array, order: int) -> list[Array]:
    """log Σ x^n/((a + 1) ... (a + n)) and its derivatives in a.

    This is the inner loop of a censored gamma fit, so it has no transcendental function.
    """
    terms = int(np.max(np.maximum(x - a, 0) + 9 * np.sqrt(x))) + 12  # the last is then below 1e-17
    # Horner's rule, S = 1 + S x/(a + n), on the Taylor coefficients of S in a.
    taylor = np.zeros((order + 1, len(x)))
    taylor[0] = 1.0
    for n in range(terms, 0, -1):
        inverse = 1 / (a + n)
        taylor *= x * inverse
        for k in range(1, order + 1):
            taylor[k] -= taylor[k - 1] * inverse
        taylor[0] += 1.0
    first, second, third = (*(taylor[1:] / taylor[0]), 0.0, 0.0)[:3]
    slopes: tuple[Any, ...] = (
        np.log(taylor[0]),
        first,
        2 * second - first**2,
        6 * (third - first * second) + 2 * first**3,
    )
    return list(slopes[: order + 1])


def gamma_integral(a: Array, x: Array, side: Array, order: int) -> list[Array]:
    """log ∫ exp(a s - x (e^s - 1)) ds over one side of 0, and its derivatives in a."""

    def terms(distance: Array) -> tuple[Array, Array]:
        # Upwards the distance is e^s - 1, in which the integrand falls only exponentially.
        s = np.where(side < 0, -distance, np.log1p(distance))
        return (a - (side > 0)) * s - x * np.expm1(s), s

    distance, log_weight = falling_rule(lambda d: terms(d)[0], np.abs(a - x) + np.sqrt(x))
    exponent, s = terms(distance)
    return cumulants(exponent + log_weight, [s], order)


def log_beta_tail(a: Any, b: Any, logit: Any, order: int) -> list[Array]:
    """The log of the beta distribution function, and its derivatives in the shapes a and b.

    ``logit`` is log(x/(1 - x)), and ``order`` the last place wanted in `SHAPE_ORDERS`.
    """
    x, rest = special.expit(logit), special.expit(-logit)
    if order == 0:
        # Only the smaller of x and 1 - x is known to full relative accuracy.
        small = np.where(logit < 0, a, b), np.where(logit < 0, b, a), np.minimum(x, rest)
        near, far = special.betainc(*small), special.betaincc(*small)
        value, other = np.where(logit < 0, near, far), np.where(logit < 0, far, near)
        found = np.where(value < 0.5, np.log(value), np.log1p(-other))
        if np.any(lost := (np.minimum(value, small[2]) < NEAR_UNDERFLOW) & np.isfinite(logit)):
            found = np.where(lost, log_beta_tail(a, b, logit, 2)[0], found)
        return [found]
    # In s = logit(t) the integrand is t^a (1 - t)^b. Take the side on which it falls.
    nearer = np.where(x * (b + 1) < rest * (a + 1), -1.0, 1.0)
    log_x, log_rest = -log_add_exp(0.0, -logit), -log_add_exp(0.0, logit)

    def statistics(distance: Array) -> list[Array]:
        s = logit + nearer * distance
        return [-log_add_exp(0.0, -s) - log_x, -log_add_exp(0.0, s) - log_rest]

    def exponent(distance: Array) -> Array:
        first, second = statistics(distance)
        return a * first + b * second

    steepness = np.abs(a * rest - b * x) + np.sqrt((a + b) * x * rest)
    distance, log_weight = falling_rule(exponent, steepness)
    first, second = statistics(distance)
    slopes = cumulants(a * first + b * second + log_weight, [first, second], max(order, 2))
    edge = a * log_x + b * log_rest - log_beta(a, b)
    slopes[0] = np.where(np.isinf(logit), -np.inf, slopes[0] + edge)
    slopes[1:3] = slopes[1] + log_x, slopes[2] + log_rest
    for place, (i, j) in enumerate(SHAPE_ORDERS[1 : len(slopes)], 1):
        own = 0.0 if i and j else polygamma(i + j - 1, a if i else b)
        slopes[place] = slopes[place] - own + polygamma(i + j - 1, a + b)
    farther = complement_slopes(slopes, SHAPE_ORDERS)
    return [np.where(nearer < 0, near, far) for near, far in zip(slopes, farther)][: order + 1]


def log_bessel_k(v: Any, x: Any, order: int) -> list[Array]:
    """log(K_v(x) exp(x)) and its derivatives in v, from ½ ∫ exp(v t - x (cosh t - 1)) dt."""
    if order == 0:
        found = np.log(special.kve(v, x))
        if np.any(lost := ~np.isfinite(found) & (x > 0)):
            found = np.where(lost, log_bessel_k(v, x, 1)[0], found)
        return [found]
    shape = np.broadcast(v, x).shape
    v, x = (np.broadcast_to(each, shape).ravel() for each in (v, x))
    size, curvature = np.abs(v), np.hypot(v, x)
    # How far from the peak the exponent has surely fallen, towards t = 0 and away from it.
    outer = 2 * np.arcsinh(np.sqrt(NEGLIGIBLE_LOG / (2 * curvature)))
    inner = np.fmin(
        2 * np.arcsinh(np.sqrt(NEGLIGIBLE_LOG * (curvature + size) / 2) / x),
        NEGLIGIBLE_LOG / size + np.sqrt(2 * NEGLIGIBLE_LOG / size),
    )
    # The trapezoidal rule is exact to rounding at half a standard deviation, or 0.2 if less.
    needed = (inner + outer) * np.maximum(5.0, 2 * np.sqrt(curvature))
    start, span = np.arcsinh(size / x) - inner, inner + outer
    found = np.full((order + 1, *v.shape), np.nan)
    # A tiny x needs many more nodes than its neighbours, so each goes with those of its own size.
    counts = 4 * np.ceil(2 ** (np.ceil(2 * np.log2(needed / 4)) / 2))
    for count in np.unique(counts[np.isfinite(counts)]):
        these = counts == count
        step = span[these] / count
        t = start[these] + np.arange(count + 1)[:, None] * step
        rise = np.expm1(np.abs(t))  # from which cosh(t) - 1 follows without cancellation
        log_terms = np.abs(v[these]) * t - x[these] * rise / (2 + 2 / rise)
        first, *others = cumulants(log_terms, [t * np.where(v[these] < 0, -1, 1)], order)
        found[:, these] = first + np.log(step / 2), *others
    return list(found.reshape(order + 1, *shape))


def log_bessel_i(v: Any, x: Any, order: int) -> list[Array]:
    """log(I_v(x) exp(-x)) and its derivatives in v, from Σ (x/2)^(2j + v)/(j! Γ(j + v + 1)).

    The derivatives need v > -1, where every term is positive.
    """
    if order == 0:
        v = np.where(v % 1 == 0, np.abs(v), v)
        value = special.ive(v, x)
        found = np.log(value)
        if np.any(lost := ~(np.abs(value) > NEAR_UNDERFLOW) & (x > 0)):
            # SciPy gives up for a vast x, where Hankel's series takes over.
            hankel = -np.log(2 * np.pi * x) / 2 - (4 * v * v - 1) / (8 * x)
            series = log_bessel_i(v, x, 1)[0]
            found = np.where(
                lost, np.where(x > HANKEL_FROM * (1 + v * v) ** (2 / 3), hankel, series), found
            )
        return [found]
    v = np.where(v > -1, v, np.nan)
    peak = np.maximum(np.hypot(v, x) - v, 0) / 2
    spread = np.sqrt(1 / (1 / (peak + 1) + 1 / (peak + v + 1)))
    reach = 10 * spread + 12  # the terms are like Poisson probabilities, with a longer right tail
    # Away from j = 0 the terms are so smooth that a few of them, evenly spaced, give the total.
    stride = np.where(peak > reach, spread / 2, 1.0)
    needed = 2 * reach / stride
    steps = np.arange(int(np.max(needed, initial=1, where=np.isfinite(needed))) + 1)
    j = np.maximum(np.floor(peak - reach), 0) + np.multiply.outer(steps, stride)
    log_terms = (
        special.xlogy(2 * j + v, x / 2) - special.gammaln(j + 1) - special.gammaln(j + v + 1)
    )
    statistic = np.log(x / 2) - special.psi(j + v + 1)
    found = cumulants(log_terms, [statistic], order)
    # The exponent is not linear in v, so its own higher derivatives enter too.
    shares = np.exp(log_terms - found[0])
    if order > 1:
        bend = -polygamma(1, j + v + 1)
        found[2] = found[2] + (shares * bend).sum(axis=0)
    if order > 2:
        third = 3 * bend * (statistic - found[1]) - polygamma(2, j + v + 1)
        found[3] = found[3] + (shares * third).sum(axis=0)
    return [found[0] + np.log(stride) - x, *found[1:]]


def scaled_zeta(s: Any, q: Any, order: int) -> list[Array]:
    """q^s ζ(s, q) = Σ (1 + j/q)^-s and its derivatives in s > -1, by Euler and Maclaurin."""
    terms, corrections = 40, 8  # the remainder is then below 1e-17 of the sum, whatever s and q
    s, q = np.broadcast_arrays(np.where(s > -1, s, np.nan), np.where(q > 0, q, np.nan))
    logs = np.log1p(np.multiply.outer(np.arange(terms + 1), 1 / q))
    powers, end = np.exp(-s * logs), q + terms
    # The rest of the sum is powers[-1] times a function of s, whose derivatives are these.
    rest = [end * math.factorial(k) * (-1) ** k / (s - 1) ** (k + 1) for k in range(order + 1)]
    rest[0] = rest[0] + 0.5
    for m, bernoulli in enumerate(special.bernoulli(2 * corrections)[2::2], 1):
        rising = np.poly(-np.arange(2.0 * m - 1)) * bernoulli / math.factorial(2 * m)
        weight = end ** (1.0 - 2 * m)
        rest = [r + weight * np.polyval(np.polyder(rising, k), s) for k, r in enumerate(rest)]
    found = []
    for k in range(order + 1):
        tail = sum(math.comb(k, i) * (-logs[-1]) ** (k - i) * rest[i] for i in range(k + 1))
        head = (powers[:-1] * (-logs[:-1]) ** k).sum(axis=0)
        found.append(head + np.where(powers[-1] == 0, 0.0, powers[-1] * tail))
    return found
