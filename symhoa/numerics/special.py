"""Special functions that keep their accuracy in the tails and at removable singularities."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from symhoa.numerics.arrays import Array


def zero_times(factor: Any, other: Any) -> Array:
    """A product that is 0 wherever ``factor`` is, as y log μ is at y = μ = 0."""
    product = factor * other
    return np.where(factor == 0, 0.0, product) if np.isnan(product).any() else product


def infinite(factor: Any) -> Array:
    """∞ with the sign of ``factor``, and 0 where that is 0."""
    return np.where(factor == 0, 0.0, factor * np.inf)


def undefined_outside(x: Any, low: float, high: float) -> Array:
    """0 from ``low`` to ``high``, and NaN beyond them by more than rounding explains."""
    slack = 4 * np.finfo(float).eps
    return np.where((x < low - slack * abs(low)) | (x > high + slack * abs(high)), np.nan, 0.0)


def expit(x: Any) -> Array:
    """1/(1 + exp(-x)); an overflow gives the right limit."""
    return 1 / (1 + np.exp(-x))


def log_add_exp(a: Any, b: Any) -> Array:
    """log(exp(a) + exp(b)), from routines that are faster than `np.logaddexp`."""
    larger = np.maximum(a, b)
    # fmin turns the NaN of two equal infinities into 0.
    return larger + np.log1p(np.exp(np.fmin(np.minimum(a, b) - larger, 0.0)))


def log1m_exp(x: Any) -> Array:
    """log(1 - exp(x)) for x <= 0."""
    return np.where(x > -math.log(2), np.log(-np.expm1(x)), np.log1p(-np.exp(x)))


def lambert_w(x: Any) -> Array:
    """The principal branch, and NaN where it is complex."""
    w = special.lambertw(x)
    return np.where(w.imag == 0, w.real, np.nan)


def log1p_over(a: Any, z: Any, order: int) -> list[Array]:
    """log(1 + a z)/a and its derivatives in a, up to ``order``."""
    x = a * z
    numerators = [np.log1p(x)]
    if order:
        numerators.append(z / (1 + x))
    for k in range(1, order):
        numerators.append(-k * numerators[k] * numerators[1])
    radius, terms = 1 / 24, 13  # within the radius, so many terms are exact to rounding
    series = [(-1) ** j * math.perm(j, order) / (j + 1) for j in range(order, order + terms)]
    return over(numerators, a, z, np.abs(x) < radius, series)


def expm1_over(a: Any, z: Any, order: int) -> list[Array]:
    """(exp(a z) - 1)/a and its derivatives in a, up to ``order``."""
    x = a * z
    numerators = [np.expm1(x)]
    for k in range(order):
        numerators.append(z * (numerators[k] if k else np.exp(x)))
    radius, terms = 1 / 16, 9  # within the radius, so many terms are exact to rounding
    series = [1 / (math.factorial(j) * (j + order + 1)) for j in range(terms)]
    return over(numerators, a, z, np.abs(x) < radius, series)


def over(numerators: list[Array], a: Any, z: Any, near: Any, series: list[float]) -> list[Array]:
    """The derivatives Q_k of N/a from those of N, by a Q_k + k Q_(k-1) = N_k.

    Upwards this cancels where a z is ``near`` 0. There the highest derivative comes from its
    ``series`` in a z, and the recurrence runs downwards.
    """
    inverse = np.divide(1.0, a)
    quotients = [np.asarray(numerators[0] * inverse)]
    for k, numerator in enumerate(numerators[1:], 1):
        lower = quotients[-1] if k == 1 else k * quotients[-1]
        quotients.append(np.asarray((numerator - lower) * inverse))
    count = np.count_nonzero(near)
    # The error grows with |z|, so in a long sum the rows that are not near set it, if any are.
    # That fails for a tiny a, where they may be the far nodes of a quadrature rule.
    enough_rows, tiny = max(near.size // 10, 100), 1e-3
    mostly_far = np.size(a) == 1 and near.size - count > enough_rows
    if not count or (mostly_far and np.abs(a) > tiny):
        return quotients
    index = np.flatnonzero(near)
    a, z = (at_index(v, near.shape, index) for v in (a, z))
    value = power_series(series, a * z)
    for _ in quotients:
        value = value * z
    for k in range(len(quotients) - 1, -1, -1):
        np.put(quotients[k], index, value)
        if k:
            value = (np.take(numerators[k], index) - a * value) / k
    return quotients


def at_index(values: Any, shape: tuple[int, ...], index: Any) -> Array:
    """The entries at flat indices of an array that broadcasts to a shape."""
    if np.size(values) == 1:
        return np.ravel(values)[0]
    return (values if values.shape == shape else values + np.zeros(shape)).take(index)


def power_series(coefficients: list[float], x: Any) -> Array:
    """Horner's rule, or for a few values one matrix product, which takes fewer calls."""
    few = 200  # below this size a NumPy call costs more than its arithmetic
    if np.ndim(x) and x.size < few:
        return np.vander(x, len(coefficients), increasing=True) @ coefficients
    value = coefficients[-1] * x
    for coefficient in coefficients[-2:0:-1]:
        value += coefficient
        value *= x
    return value + coefficients[0]


def power_slopes(x: Any, exponent: Any, order: int) -> list[Array]:
    """A power and its derivatives in x, up to ``order``."""
    values, factor = [np.power(x, exponent + 0.0)], 1.0
    for k in range(1, order + 1):
        factor = factor * (exponent - k + 1)
        values.append(zero_times(factor, np.power(x, exponent - float(k))))
    return values


def log_normcdf(x: Any, order: int) -> list[Array]:
    """log Φ(x) and its derivatives, up to ``order``."""
    values = [special.log_ndtr(x)]
    if order:
        values.append(math.sqrt(2 / math.pi) / special.erfcx(x * -math.sqrt(0.5)))
    if order > 1:
        mills = values[1]
        gap = x + mills
        bend = gap * (gap + mills) - 1
        # Both cancel in the left tail, where Laplace's continued fraction gives them.
        left_tail, depth = x < -8, 22  # there, so many levels are exact to rounding
        if np.any(left_tail):
            fraction = [0.0 * x]
            for k in range(depth, 0, -1):
                fraction.append(k / (fraction[-1] - x))
            third, second, first = fraction[-3:]
            gap = np.where(left_tail, first, gap)
            bend = np.where(left_tail, first * first * second * (third - second), bend)
        values += [-mills * gap, mills * bend]
    return values[: order + 1]


def tabulated(function: Callable[[Array], list[Array]], x: Any) -> list[Array]:
    """Evaluate costly functions once for each value, if ``x`` holds many small counts."""
    many = 256  # for fewer values, testing them costs as much as the functions do
    if np.size(x) > many and np.ravel(x)[0] % 1 == 0:
        largest = x.max()
        if largest < x.size // 2 and x.min() >= 0 and ((whole := x.astype(np.intp)) == x).all():
            return [table.take(whole) for table in function(np.arange(largest + 1))]
    return function(x)


def log_gamma(x: Any) -> Array:
    """log Γ(x)."""
    return tabulated(lambda values: [special.gammaln(values)], x)[0]


def gamma_sign(x: Any) -> Array:
    """The sign of Γ(x), and unlike SciPy's finite at the poles, where 1/Γ is 0."""
    return np.where((x < 0) & (np.floor(x) % 2 == 1), -1.0, 1.0)


def polygamma(k: Any, x: Any) -> Array:
    """The k-th derivative of the digamma function."""
    if np.ndim(k) == 0 and k == 0:
        return special.psi(x)
    least = -1000  # SciPy steps up from a negative x one unit at a time, however far that is
    if (np.min(x, initial=0) if isinstance(x, np.ndarray) else x) >= least and np.ndim(k) == 0:
        return -((-1) ** k) * special.gamma(k + 1) * special.zeta(k + 1, x)
    return special.polygamma(k, np.where(x < least, np.nan, x))


def log_rising(b: Any, d: Any, order: int) -> list[Array]:
    """log Γ(b + d) - log Γ(b) and its derivatives in b, up to ``order``."""
    large = 300  # from here the terms of Stirling's series below are exact to rounding

    def differences(d: Any) -> list[Array]:
        values = [special.gammaln(b + d) - special.gammaln(b)]
        values += [polygamma(k, b + d) - polygamma(k, b) for k in range(order)]
        if not np.any(b > large):
            return values
        # Stirling's series, subtracted term by term, does not cancel as b grows.
        log = np.log1p(d / b)
        p1, p2, p3, p4, p5, p6 = (np.expm1(-k * log) / b**k for k in range(1, 7))
        stirling = (
            (b - 0.5) * log + d * (np.log(b + d) - 1) + p1 / 12 - p3 / 360,
            log - p1 / 2 - p2 / 12 + p4 / 120,
            p1 + p2 / 2 + p3 / 6 - p5 / 30,
            -p2 - p3 - p4 / 2 + p6 / 6,
        )
        both = (b > large) & (b + d > large)
        return [np.where(both, far, value) for far, value in zip(stirling, values)]

    return tabulated(differences, d) if np.ndim(b) == 0 else differences(d)


def log_beta(a: Any, b: Any) -> Array:
    """log B(a, b), which keeps its accuracy however far apart a and b are."""
    smaller = np.minimum(a, b)
    return special.gammaln(smaller) - log_rising(np.maximum(a, b), smaller, 0)[0]


def stirling_remainder(t: Any, order: int) -> list[Array]:
    """log Γ(z) - (z - ½) log z + z - ½ log 2π at z = 1/t, and its derivatives in t."""
    series = np.zeros(16)
    series[::2] = (
        -3617 / 122400,
        1 / 156,
        -691 / 360360,
        1 / 1188,
        -1 / 1680,
        1 / 1260,
        -1 / 360,
        1 / 12,
    )
    near = t < 0.1  # where the series is exact to rounding; beyond it little cancels
    z = np.divide(1.0, t)
    first = special.psi(z) - np.log(z) + t / 2
    second = polygamma(1, z) - t - t * t / 2
    direct = (
        special.gammaln(z) - (z - 0.5) * np.log(z) + z - math.log(2 * math.pi) / 2,
        -(z**2) * first,
        z**3 * (z * second + 2 * first),
        -(z**4) * (z * z * (polygamma(2, z) + t * t + t**3) + 6 * z * second + 6 * first),
    )
    return [
        np.where(near, np.polyval(np.polyder(series, k), t), direct[k]) for k in range(order + 1)
    ]
