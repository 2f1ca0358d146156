"""Directions that are carried along a series, against a dense solve of the same system."""

import numpy as np
import pytest
from scipy.linalg import solve_triangular

from symhoa.numerics.serial import LONG_SERIES, propagated


@pytest.mark.parametrize("n", [LONG_SERIES - 1, LONG_SERIES, 3 * LONG_SERIES + 1])
@pytest.mark.parametrize("lag", [1, 3])
def test_a_series_with_gaps_solves_its_triangular_system(n, lag):
    rng = np.random.default_rng(n)
    own, carried = rng.normal(size=(2, n, 1, 3)), rng.uniform(0.9, 1.1, (2, n, 1, 1))
    source = np.where(rng.random(n) < 0.01, -1, np.maximum(np.arange(n) - lag, -1))
    found, linked = propagated(own, carried, [(source, 0)]), np.flatnonzero(source >= 0)
    for k in range(2):
        matrix = np.eye(n)
        matrix[linked, source[linked]] = -carried[k, linked, 0, 0]
        exact = solve_triangular(matrix, own[k, :, 0], lower=True)
        np.testing.assert_allclose(found[k, :, 0], exact, rtol=1e-9)
        np.testing.assert_allclose(found[k, :, 1], exact[source] * (source >= 0)[:, None], 1e-9)
