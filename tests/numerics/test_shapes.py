"""Derivatives in a special function's shape, against mpmath."""

import mpmath as mp
import numpy as np
import pytest

from symhoa.numerics import shapes


@pytest.fixture(autouse=True)
def precise():
    with mp.workdps(50), np.errstate(all="ignore"):
        yield


def derivatives(f, x):
    """Orders 0 to 3 from five values. The step leaves an error of about 1e-20."""
    h = mp.mpf("1e-10") * min(abs(x) or 1, 1)
    a, b, c, d, e = (f(mp.mpf(x) + k * h) for k in range(-2, 3))
    slopes = c, (d - b) / (2 * h), (d - 2 * c + b) / h**2, (e - 2 * d + 2 * b - a) / (2 * h**3)
    return [float(mp.re(slope)) for slope in slopes]


def found(function, *arguments, order=3):
    """The value as it is computed alone, and then the derivatives."""
    return np.array([function(*arguments, 0)[0], *function(*arguments, order)[1:]]).T


GAMMA = [
    (0.01, 1e-4),
    (0.05, 0.9),
    (0.3, 1.1),
    (2.5, 1e-200),
    (2.5, 2),
    (2.5, 3),
    (4, 900),
    (40.5, 59),
    (300.5, 290),
]


@pytest.mark.parametrize("side", [-1, 1])
def test_the_gamma_tails(side):
    def log_tail(a, x):
        nearer = mp.gammainc(a, *((0, x) if x < a else (x, mp.inf)), regularized=True)
        return mp.log(nearer) if (x < a) == (side < 0) else mp.log1p(-nearer)

    a, x = np.transpose(GAMMA)
    exact = [derivatives(lambda s, x=x: log_tail(s, x), a) for a, x in GAMMA]
    # The third derivative for a tiny shape is what is left of terms 1e5 times as large.
    np.testing.assert_allclose(found(shapes.log_gamma_tail, a, np.log(x), side), exact, rtol=1e-9)


@pytest.mark.parametrize(
    ("a", "b", "x"),
    [(0.1, 0.2, 0.3), (2.5, 0.5, 0.999), (3, 40, 0.2), (400, 3, 0.01), (200, 150, 0.55)],
)
def test_the_beta_tail(a, b, x):
    def log_tail(a, b):
        return mp.log(mp.betainc(a, b, 0, x, regularized=True))

    exact = [float(mp.diff(log_tail, (a, b), ij, h=mp.mpf("1e-12"))) for ij in shapes.SHAPE_ORDERS]
    logit = np.log(x) - np.log1p(-x)
    np.testing.assert_allclose(found(shapes.log_beta_tail, a, b, logit, order=9), exact, rtol=1e-9)


BESSEL = [(0.3, 1e-6), (-0.7, 0.5), (1.5, 3), (2.2, 60), (250.5, 0.8), (30.5, 2000)]


@pytest.mark.parametrize(("name", "sign"), [("i", -1), ("k", 1)])
def test_the_bessel_functions(name, sign):
    bessel = getattr(mp, f"bessel{name}")
    exact = [derivatives(lambda s, x=x: mp.log(bessel(s, x)) + sign * x, v) for v, x in BESSEL]
    function = getattr(shapes, f"log_bessel_{name}")
    # At a large x the third derivative is nearly 0, and is exact only beside the others.
    np.testing.assert_allclose(found(function, *np.transpose(BESSEL)), exact, 1e-11, 1e-14)


def test_zeta():
    points = [(0.5, 1), (1.001, 1), (2.2, 0.01), (3, 500), (60, 1), (101, 90)]
    exact = [derivatives(lambda t, q=q: mp.zeta(t, q) * mp.mpf(q) ** t, s) for s, q in points]
    np.testing.assert_allclose(
        found(shapes.scaled_zeta, *np.transpose(points)), exact, 1e-11, 1e-17
    )
