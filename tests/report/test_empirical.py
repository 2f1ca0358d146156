import numpy as np
import pytest
from scipy import stats

from symhoa.report.plots.empirical import Rows, empirical

INF = np.inf


def rows(low, high, weights=1.0, entry=-INF, exit=INF):
    return Rows(*np.array(np.broadcast_arrays(low, high, weights, entry, exit), dtype=float))


@pytest.fixture
def censored():
    """Values with ties, and which of them are only bounds."""
    rng = np.random.default_rng(3)
    return rng.integers(1, 15, 40).astype(float), rng.random(40) < 0.35


def test_kaplan_meier_is_scipys(censored):
    y, bound = censored
    expected = stats.ecdf(stats.CensoredData.right_censored(y, bound)).cdf
    found = empirical(rows(y, np.where(bound, INF, y)))
    assert found.name == "Kaplan–Meier"
    assert found.cdf(y) == pytest.approx(expected.evaluate(y))


def test_left_censoring_mirrors_right_censoring(censored):
    y, bound = censored
    # A left-censored row includes its bound, so its mirror image starts just below it.
    mirrored = stats.ecdf(stats.CensoredData.right_censored(-y - 0.25 * bound, bound)).sf
    found, between = empirical(rows(np.where(bound, -INF, y), y)), np.arange(1.5, 15)
    assert found.name == "Turnbull"
    # The iteration stops when its steps are 1e-7, and it converges linearly.
    assert found.cdf(between) == pytest.approx(mirrored.evaluate(-between), abs=1e-5)


def test_overlapping_intervals_and_weights():
    # The likelihood is a^2 (a + b) b, where a lies in (1, 2] and b in (3, 4].
    found = empirical(rows([0, 1, 3], [2, 4, 5], [2, 1, 1]))
    assert (found.left.tolist(), found.right.tolist()) == ([1, 3], [2, 4])
    assert found.after == pytest.approx([2 / 3, 1], abs=1e-5)


@pytest.mark.parametrize("exit", [INF, 100])
def test_a_late_entry_is_not_at_risk_before_it(exit):
    # Two rows are at risk at 1, three at 3 and two at 4. An exit makes it Turnbull's problem.
    found = empirical(rows([1, 3, 4, 5], [1, 3, 4, 5], entry=[0, 0, 2, 2], exit=exit))
    assert found.cdf(np.array([1, 3, 4, 5.0])) == pytest.approx([1 / 2, 2 / 3, 5 / 6, 1], abs=1e-4)
