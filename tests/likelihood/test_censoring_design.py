"""Simulated data are censored as the observed data were."""

import numpy as np
import pytest
from by_hand import BEARINGS
from pytest import approx
from scipy import stats

import symhoa

COUNT = 200
#: The relative error of a quantile from a table.
TABLE = 1e-4


def simulated(data, model="weibull", **roles):
    """The censored replicates, and the responses behind them, from the same uniforms."""
    fit = symhoa.fit(model, data, **roles)
    drawn = fit.simulate(COUNT, seed=1)
    y = symhoa.simulate(model, fit.estimates, len(data["y"]), COUNT, seed=1)["y"]
    low, high = np.nan_to_num(drawn["y"], nan=0), drawn["upper"]
    assert np.all((low <= y * (1 + TABLE)) & (y * (1 - TABLE) <= high))
    assert np.array_equal(drawn["censored"], low < high)
    return low, high, y


def test_non_detects_keep_their_limit():
    data = {"y": np.maximum(BEARINGS, 45), "nd": BEARINGS < 45}
    low, high, y = simulated(data, left_censored="nd")
    assert np.array_equal(low == 0, y < 45) and np.all(high[y < 45] == 45)


def test_a_detected_row_draws_a_limit_below_its_own_value():
    limits = np.resize([30.0, 60.0], len(BEARINGS))
    data = {"y": np.maximum(BEARINGS, limits), "nd": limits > BEARINGS}
    low, high, _ = simulated(data, left_censored="nd")
    assert set(high[low == 0]) == {30, 60}
    assert np.all((high <= data["y"])[low == 0])


def test_rounded_data_stay_on_their_lattice():
    start = BEARINGS // 10 * 10
    low, high, y = simulated({"y": start, "up": start + 10}, upper="up")
    assert np.array_equal(low, y // 10 * 10) and np.array_equal(high, low + 10)


def test_common_inspections_are_kept():
    times = np.array([0, 30, 45, 60, 100, np.inf])
    cell = np.searchsorted(times, BEARINGS)
    low, high, y = simulated({"y": times[cell - 1], "up": times[cell]}, upper="up")
    cell = np.searchsorted(times, y)
    assert np.array_equal(low, times[cell - 1]) and np.array_equal(high, times[cell])


def test_overlapping_intervals_keep_their_own_widths():
    width = np.resize([4.0, 9.0, 15.0], len(BEARINGS))
    low, high, _ = simulated({"y": BEARINGS - 1, "up": BEARINGS - 1 + width}, upper="up")
    assert (high - low)[low > 0] == approx(np.broadcast_to(width, low.shape)[low > 0])


def test_current_status_rows_keep_their_one_inspection():
    time = np.random.default_rng(0).permutation(np.linspace(20, 150, len(BEARINGS)))
    failed = time > BEARINGS
    data = {"y": np.where(failed, 0, time), "up": np.where(failed, time, np.inf)}
    low, high, y = simulated(data, upper="up")
    assert np.array_equal(np.where(y < time, high, low), np.broadcast_to(time, y.shape))


def test_a_class_between_two_limits_of_an_assay():
    kind = np.searchsorted([35, 50], BEARINGS)
    data = {"y": np.choose(kind, [0, 35, BEARINGS]), "up": np.choose(kind, [35, 50, BEARINGS])}
    low, high, y = simulated(data, upper="up")
    assert np.array_equal(high - low > 0, y < 50) and set(high[y < 50]) == {35, 50}


def test_grouped_counts_include_both_ends():
    data = {"y": [0, 0, 3, 3, 3, 6, 6, 9], "up": [2, 2, 5, 5, 5, 8, 8, 11]}
    low, high, y = simulated(data, "poisson", upper="up")
    assert np.array_equal(low, y // 3 * 3) and np.array_equal(high, low + 2)


def test_censored_draws_fit_again():
    start = BEARINGS // 25 * 25
    fit = symhoa.fit("exponential", {"y": start, "up": start + 25}, upper="up")
    fits = symhoa.fit_many(
        "exponential", fit.simulate(COUNT, 2), censored="censored", upper="upper"
    )
    assert stats.ttest_1samp(fits.estimates["mu"], fit.estimates["mu"]).pvalue > 0.001


def test_huge_simulations_are_refused_at_once():
    fit = symhoa.fit("exponential", {"y": [1, 2], "w": [10**8, 1]}, weights="w")
    for call in [
        fit.simulate,
        lambda: fit.calibrate("mu"),
        lambda: symhoa.fit("exponential", [1, 2]).simulate(10**12),
        lambda: symhoa.simulate("exponential", {"mu": 1}, 10**12),
    ]:
        with pytest.raises(symhoa.SpecError, match="limit"):
            call()
