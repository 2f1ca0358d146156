"""The rules for sums and integrals, against closed forms."""

import numpy as np
import pytest
from scipy import special

from symhoa.numerics.nodes import integral_rule, log_node_total, node_mean
from symhoa.numerics.series import sum_rule

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def log_total(summand, rule, *arguments):
    nodes, log_weights = rule
    exponent, factor = summand(nodes, *arguments)
    total = log_node_total(exponent + log_weights)
    return total + np.log(node_mean(np.exp(exponent + log_weights - total), factor))


def summed(summand, low, high, *arguments):
    return log_total(summand, sum_rule(summand, True, low, high, *arguments), *arguments)


def integrated(summand, *arguments):
    return log_total(summand, integral_rule(summand, *arguments), *arguments)


def test_gamma_integrals_of_any_shape_and_scale():
    a, s = np.array([1e-3, 0.5, 7, 1e4])[:, None], np.array([1e-30, 1, 1e12])
    found = integrated(lambda x, a, s: (a * x - np.exp(x) / s, 1), a, s)
    np.testing.assert_allclose(found, special.gammaln(a) + a * np.log(s), rtol=1e-13)


def test_a_narrow_peak_beside_a_wide_one():
    def voigt(x, centre, width):
        u = np.sinh(x)
        return -u * u / 2 + np.log(np.cosh(x) * width / (width**2 + (u - centre) ** 2)), 1

    centre, width = np.array([0, 2, 5, 40.0])[:, None], np.array([1e-4, 0.1, 30])
    exact = special.voigt_profile(centre, 1, width) * np.pi * np.sqrt(2 * np.pi)
    np.testing.assert_allclose(np.exp(integrated(voigt, centre, width)), exact, rtol=1e-11)


def test_a_peak_on_the_border_of_two_panels():
    centre = np.array([2.0137, 2.0137001, 4.0137, 18.0137])
    found = integrated(lambda x, c: (-(((x - c) / 1e-4) ** 2), 1), centre)
    np.testing.assert_allclose(np.exp(found), 1e-4 * np.sqrt(np.pi), rtol=1e-10)


def test_the_exponential_series_near_and_far():
    x = np.array([1e-9, 0.5, 40, 700, 1e5])
    found = summed(lambda j, x: (j * np.log(x) - special.gammaln(j + 1), 1), 0, np.inf, x)
    np.testing.assert_allclose(found, x, rtol=1e-14, atol=1e-15)


def test_slow_sums():
    s = np.array([1.2, 2, 9])
    found = summed(lambda j, s: (-s * np.log(j), 1), 1, np.inf, s)
    np.testing.assert_allclose(np.exp(found), special.zeta(s), rtol=1e-13)
    found = summed(lambda j: (-np.log(j), np.power(-1.0, j + 1)), 1, np.inf)
    assert np.exp(found) == pytest.approx(np.log(2), rel=1e-14, abs=0)


def test_a_sharp_far_peak_with_heavy_tails():
    centre, width = 5000.3, 0.2
    found = summed(lambda j: (-np.log(width**2 + (j - centre) ** 2), 1), -np.inf, np.inf)
    turn = 2 * np.pi * width
    exact = np.pi / width * np.sinh(turn) / (np.cosh(turn) - np.cos(2 * np.pi * centre))
    assert np.exp(found) == pytest.approx(exact, rel=1e-11)


def test_finite_sums_of_different_lengths():
    high = np.array([0, 1, 10, 500, 1e7])
    found = summed(lambda j: (np.log(j), 1), 1, high)
    np.testing.assert_allclose(np.exp(found[1:]), (high * (high + 1) / 2)[1:], rtol=1e-13)
    assert log_node_total(sum_rule(lambda j: (0 * j, 1), True, 1, high)[1])[0] == -np.inf


def test_only_the_divergent_members_of_a_batch_are_lost():
    s = np.array([0.5, 1, 2])
    assert np.isnan(summed(lambda j, s: (-s * np.log(j), 1), 1, np.inf, s)).tolist() == [1, 1, 0]
    found = integrated(lambda x, s: (x - np.log1p(np.exp(x) ** s), 1), s)
    np.testing.assert_allclose(np.exp(found), [np.nan, np.nan, np.pi / 2], rtol=1e-13)
    assert np.isnan(summed(lambda j: (0 * j, np.power(-1.0, j)), 0, np.inf))
