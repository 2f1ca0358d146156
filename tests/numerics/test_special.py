import mpmath as mp
import numpy as np
import pytest

from symhoa.numerics import special
from symhoa.numerics.links import link, link_slopes, unlink

SMALL = [1e-14, -1e-9, 1e-4, -0.02, 0.041, 0.043, -0.062, 0.064, 0.5, -0.9, 30]


@pytest.fixture(autouse=True)
def precise():
    with mp.workdps(120), np.errstate(all="ignore"):
        yield


def derivatives(f, x):
    return [float(mp.diff(f, mp.mpf(x), k, h=mp.mpf("1e-25"))) for k in range(4)]


@pytest.mark.parametrize("family", ["log1p", "expm1"])
def test_quotients(family):
    found = getattr(special, f"{family}_over")(np.array(SMALL) / 2, 2.0, 3)
    exact = [derivatives(lambda a: getattr(mp, family)(2 * a) / a, x / 2) for x in SMALL]
    np.testing.assert_allclose(np.transpose(found), exact, rtol=1e-9)


@pytest.mark.parametrize("family", ["log1p", "expm1"])
def test_a_row_does_not_depend_on_its_neighbours(family):
    """Quadrature puts nodes at vast distances, which carry no weight."""
    over = getattr(special, f"{family}_over")
    z = np.r_[1.0, np.full(300, 1e12)]
    np.testing.assert_allclose(np.array(over(1e-12, z, 2))[:, :1], over(1e-12, z[:1], 2), 1e-9)


def test_log_normcdf():
    x = [-1e4, -40, -8.1, -7.9, -1, 0, 3, 9]
    exact = [derivatives(lambda t: mp.log(mp.ncdf(t)), one) for one in x]
    np.testing.assert_allclose(np.transpose(special.log_normcdf(np.array(x), 3)), exact, rtol=1e-9)


@pytest.mark.parametrize("b", [1e-3, 2.5, 299, 301, 1e9])
def test_log_rising(b):
    exact = derivatives(lambda t: mp.loggamma(t + 3) - mp.loggamma(t), b)
    np.testing.assert_allclose(special.log_rising(np.float64(b), 3.0, 3), exact, rtol=1e-11)


@pytest.mark.parametrize("last", [5, 2.5, -1, np.nan, 1e9])
def test_tabulated_counts(last):
    x = np.r_[np.arange(999) % 7 + 1.0, last]
    np.testing.assert_array_equal(special.log_gamma(x), special.special.gammaln(x))


@pytest.mark.parametrize("domain", [(-np.inf, np.inf), (1, np.inf), (-np.inf, 3), (1, 4)])
def test_links_invert(domain):
    value, slope, bend = unlink(link(2.0, *domain), *domain)
    first, second = link_slopes(2.0, *domain)
    assert (value, slope, bend) == pytest.approx((2, 1 / first, -second / first**3))
