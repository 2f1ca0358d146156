"""Each limit of a confidence set: by Newton's method, by the walk, and where it is 0, 1 or ∞."""

import numpy as np
import pytest
from by_hand import BEARINGS, MIXTURE
from pytest import approx
from scipy import optimize, special, stats

import symhoa
from symhoa.inference.limit_ends import Reached

pytestmark = pytest.mark.filterwarnings("ignore::symhoa.SymhoaWarning")
HALF = stats.chi2.ppf(0.95, 1) / 2
LIVES = [51, 66, 98, 121, 133, 170, 188, 230]


def forbid_the_walk(monkeypatch):
    monkeypatch.setattr("symhoa.inference.intervals.walk_to_limits", None)


@pytest.mark.parametrize(
    ("model", "interest"), [("weibull", "b10"), ("gev", "return_level(100)"), ("gamma", "beta")]
)
def test_newtons_method_alone_gives_the_walks_limits(model, interest, monkeypatch):
    fit = symhoa.fit(model, BEARINGS)
    with monkeypatch.context() as patch:
        forbid_the_walk(patch)
        direct = fit.interval(interest).pieces[0]
    monkeypatch.setattr(
        "symhoa.inference.intervals.solve_limits", lambda _, cases, *__: Reached.nothing(len(cases))
    )
    assert direct == approx(fit.interval(interest).pieces[0], rel=1e-7)


def test_one_sided_bounds_are_the_limits_at_twice_the_error():
    fit = symhoa.fit("weibull", BEARINGS)
    both = fit.interval("b10", 0.9)
    less, greater = (fit.interval("b10", alternative=side) for side in ("less", "greater"))
    assert less.pieces == [(0, approx(both.upper))] and less.lower_status == "one-sided"
    assert greater.pieces == [(approx(both.lower), np.inf)]
    assert fit.interval("b10", 0.05, alternative="less").upper == approx(both.lower)


def test_the_limit_that_is_found_is_returned_beside_one_that_is_not():
    """As the shift nears 0 its share runs to 1, where r* does not exist."""
    fit = symhoa.fit(MIXTURE, [-1.2, -0.4, 0.1, 0.3, 0.6, 0.9, 1.4, 1.9, 2.3, 3.1])
    result = fit.interval("mu", method="rstar")
    assert np.isnan(result.lower) and result.lower_status == "constrained boundary"
    assert fit.test("mu", result.upper, "less").pvalue == approx(0.025)


def test_an_interest_that_settles_on_a_ridge_has_finite_limits():
    """As its shape grows, a Weibull with a free threshold tends to a reflected Gumbel."""
    y = np.array([3.1, 4.4, 5.0, 5.3, 5.6, 5.8, 5.9, 6.1, 6.2, 6.4, 1.2, 5.5])
    fit = symhoa.fit("weibull3", y)
    result, limit = fit.interval("median", method="r"), symhoa.fit("gumbel", -y)
    assert fit.status == "infinite"
    assert result.estimate == approx(-limit.interval("median").estimate, rel=1e-4)
    assert result.upper == approx(-limit.interval("median", method="r").lower, rel=1e-4)


def test_a_size_that_may_be_infinite_has_an_open_end():
    y = np.array([1, 7, 3, 0, 4, 6, 2, 3, 5, 1])
    result = symhoa.fit("negative_binomial", y).interval("size", method="r")

    def profile(size):
        return stats.nbinom.logpmf(y, size, size / (size + y.mean())).sum()

    assert profile(result.estimate) - profile(result.lower) == approx(HALF)
    assert result.upper == np.inf and result.upper_status == "open"


@pytest.mark.parametrize("t", [450, 900, 2500])
@pytest.mark.parametrize("method", ["r", "rstar"])
def test_a_probability_that_rounds_to_an_end_keeps_its_other_limit(t, method):
    fit = symhoa.fit("weibull", LIVES)
    log_hazard = fit.interval(f"k*log({t}/scale)", method=method).lower
    survival, cdf = (
        fit.curve(f"{f}(t)", at={"t": [t]}, method=method) for f in ("survival", "cdf")
    )
    # An error of 1e-8 in the log of the hazard is multiplied by the hazard.
    assert survival.upper == approx(np.exp(-np.exp(log_hazard)), rel=1e-5, abs=0)
    assert cdf.lower == approx(1 - survival.upper, abs=3e-9) and cdf.upper == approx(1, abs=1e-9)


def test_a_constant_interest_is_its_own_set():
    band = symhoa.fit("weibull", LIVES).curve("survival(t)", at={"t": [0, 100]})
    assert band.estimate[0] == band.lower[0] == band.upper[0] == 1 > band.upper[1]


def test_a_profile_that_jumps_has_its_limits_at_the_jumps():
    rows = {"x": [1, 3, 9, 27], "y": [0, 0, 12, 12], "m": 12}
    result = symhoa.fit("binomial", rows, formulas="y ~ x").interval(
        "-p[Intercept]/p[x]", method="r"
    )
    assert result.pieces == [approx((3, 9), rel=1e-6)]
    assert result.lower_status == result.upper_status == "jump"


@pytest.mark.parametrize("unit", [1e-7, 1, 1e7])
def test_limits_from_a_maximum_at_infinity_in_any_units(unit):
    x = np.array([-3, -1, 1, 3.0])
    fit = symhoa.fit("binomial", {"y": [0, 0, 1, 1], "x": x * unit}, formulas="y ~ x")
    lower = optimize.brentq(lambda b: special.log_expit(b * abs(x)).sum() + HALF, 0, 5)
    assert fit.interval("p[x]", method="r").pieces == [
        (approx(lower / unit, abs=0, rel=1e-6), np.inf)
    ]


def test_a_limit_is_exact_however_far_away_the_estimate_has_run():
    y = np.abs(np.random.default_rng(0).normal(size=(5, 15)))[4]
    y += np.random.default_rng(1).normal(0, 0.3, (5, 15))[4]
    fit = symhoa.fit("skew_normal", y)
    result = fit.interval("alpha", method="r")
    best = optimize.minimize(
        lambda p: -stats.skewnorm.logpdf(y, result.lower, p[0], np.exp(p[1])).sum(), [0, 0]
    )
    # The supremum is approached as 1/alpha, and is found only to about six decimals.
    assert result.upper == np.inf and fit.loglik + best.fun == approx(HALF, abs=1e-5)


def test_a_variance_leaves_its_boundary_on_the_way_to_a_limit():
    y, se = np.array([1.1, 1.02, 1.2, 1.05]), np.array([0.25, 0.15, 0.3, 0.2])
    fit = symhoa.fit("meta", {"y": y, "se": se})
    assert fit.estimates["tau"] == 0
    for limit in fit.interval("mu", 0.99, method="r").pieces[0]:
        spreads = np.hypot(se, np.linspace(0, 0.5, 2001)[:, None])
        profile = stats.norm.logpdf(y, limit, spreads).sum(axis=1)
        assert profile.argmax() > 0
        assert fit.loglik - profile.max() == approx(stats.chi2.ppf(0.99, 1) / 2)


def test_a_median_that_may_never_be_reached_has_an_open_end():
    cure = symhoa.Model(
        "cure",
        response={"y": "positive"},
        parameters={"p": "unit", "s": "positive"},
        density="p * exp(-y/s) / s",
        cdf="p * (1 - exp(-y/s))",
    )
    rows = {"y": [1, 2, 2, 4, 5, 7, 40, 40, 40], "running": [False] * 6 + [True] * 3}
    fit = symhoa.fit(cure, rows, censored="running")
    assert fit.interval("p", method="r").lower < 0.5
    assert fit.interval("-s*log(1 - 0.5/p)", method="r").upper == np.inf


def test_two_arms_without_events_say_nothing_of_their_ratio():
    fit = symhoa.fit("binomial", {"y": [0, 0], "m": 10, "x": [0, 1]}, formulas="y ~ x")
    assert fit.interval("p[x]", method="r").pieces == [(-np.inf, np.inf)]


def test_strata_that_are_all_one_way_are_left_out_of_rstar():
    rows = {"y": [2, 6, 4, 5, 0, 0, 3, 3], "m": [9, 9, 8, 7, 4, 6, 3, 3], "x": [0, 1] * 4}
    rows["g"] = list("aabbccdd")
    whole, part = (
        symhoa.fit("binomial", {k: v[:n] for k, v in rows.items()}, formulas="y ~ g + x")
        for n in (8, 4)
    )
    assert whole.interval("p[x]", method="rstar").pieces[0] == approx(
        part.interval("p[x]").pieces[0]
    )
    assert whole.test("p[x]", method="rstar").pvalue == approx(part.test("p[x]").pvalue)
    with pytest.raises(symhoa.FitError, match="no finite maximum"):
        whole.interval("p[g[T.c]]", method="rstar")


def test_a_value_beside_a_pole_is_not_taken_to_be_near_the_estimate():
    y = np.array([-1.3, 0.4, 1.1, -0.5, 0.3001])
    fit = symhoa.fit("normal", y)
    assert abs(fit.test("1/mu", 0.5).r) == approx(abs(fit.test("mu", 2).r))


def test_an_angle_has_its_set_once():
    fit = symhoa.fit("von_mises", [2.9, 3.1, -3.0, 2.5, -2.8, 3.0])
    (piece,) = fit.interval("mu").pieces
    assert piece[0] < fit.estimates["mu"] < piece[1] < piece[0] + 2


def test_a_kink_makes_r_star_jump_past_its_limit():
    fit = symhoa.fit("huber", [-1.44, 0.48, -0.79, -0.36, 2.45, -0.24, 0.92, 6.32])
    found = fit.interval("mu", method="rstar")
    before, after = (fit.test("mu", found.upper + step).pvalue for step in (-1e-5, 1e-5))
    assert found.upper_status == "jump" and after < 0.05 < before
