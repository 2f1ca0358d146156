"""The probit and complementary log-log links, against mpmath."""

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose

from symhoa.parameters.links import link, relink, unlink

#: The probabilities below and above, each without cancellation.
TAILS = {
    "probit": (mpmath.ncdf, lambda x: mpmath.ncdf(-x)),
    "cloglog": (lambda x: -mpmath.expm1(-mpmath.exp(x)), lambda x: mpmath.exp(-mpmath.exp(x))),
}


@pytest.mark.parametrize("curve", TAILS)
@pytest.mark.parametrize("x", [-60.0, -9.0, -0.7, 0.3, 2.5, 9.0, 45.0])
def test_the_logit_is_accurate_in_both_tails(curve, x):
    below, above = TAILS[curve]
    with mpmath.workdps(80):
        exact = mpmath.diffs(lambda t: mpmath.log(below(t) / above(t)), mpmath.mpf(x), 2)
        exact = [float(one) for one in exact]
    assert_allclose(relink(np.float64(x), (0, 1, curve), (0, 1)), exact, rtol=1e-11)


@pytest.mark.parametrize("curve", TAILS)
@pytest.mark.parametrize("x", [-30.0, -0.7, 1.5])
def test_a_link_inverts_its_distribution_function(curve, x):
    with mpmath.workdps(60):
        exact = [4 * float(one) for one in mpmath.diffs(TAILS[curve][0], mpmath.mpf(x), 2)]
    assert_allclose(unlink(x, 0, 4, curve), exact, rtol=1e-12)
    assert_allclose(link(exact[0], 0, 4, curve), x, rtol=1e-12)
