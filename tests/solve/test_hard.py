"""Likelihoods without a regular maximum, and confidence sets that are not one interval."""

import warnings

import numpy as np
import pytest
from by_hand import BEARINGS, SPECS
from pytest import approx
from scipy import optimize, special, stats

import symhoa
from symhoa.inference.limit_ends import Reached

pytestmark = pytest.mark.filterwarnings("ignore::symhoa.SymhoaWarning")
HALF = stats.chi2.ppf(0.95, 1) / 2
Y = np.array([1.2, 3.1, 0.7, 2.2, 4.9, 2.4, 1.9, 2.8, 2.1])
SEPARATED = {"y": [0, 0, 1, 1], "m": 1, "x": [-2, -1, 1, 2]}


def normal_with(mean, parameters, **keys):
    return symhoa.Model(
        "curve",
        response="y",
        parameters={**parameters, "s": "positive"},
        define={"z": f"(y - ({mean}))/s"},
        log_density="-log(2*pi)/2 - log(s) - z^2/2",
        pivot="z",
        **keys,
    )


@pytest.mark.parametrize(
    ("model", "data", "options", "status", "words"),
    [
        ("poisson", [0, 0, 0], {}, "boundary", "mu → 0"),
        ("gpd", [1, 2, 3], {}, "boundary", "xi → -1"),
        ("negative_binomial", [3, 4, 3, 4, 5, 3], {}, "infinite", "size → inf"),
        ("binomial", SEPARATED, {"formulas": "logit(p) ~ 0 + x"}, "infinite", "separation"),
        ("weibull", {"y": [1, 2], "c": [1, 1]}, {"censored": "c"}, "infinite", "no finite"),
        (
            "weibull",
            {"y": [130, 140, 120], "c": [1, 0, 1]},
            {"censored": "c"},
            "unbounded",
            "k → inf",
        ),
        ("normal", [5, 5, 5], {}, "unbounded", "sigma → 0"),
        ("gamma", [5, 5, 5], {}, "unbounded", "beta → inf"),
        ("inverse_gaussian", [5, 5, 5], {}, "unbounded", "lambda → inf"),
        ("cauchy", [1, 1, 1, 5], {}, "unbounded", "sigma → 0"),
        ("cauchy", [1, 5], {}, "singular", "singular"),
        (SPECS / "cauchy.toml", [-1, 1], {}, "singular", "singular"),
        (
            "poisson",
            {"y": [0, 0, 1, 5, 9], "x": range(5)},
            {"formulas": "mu ~ x"},
            "boundary",
            "domain",
        ),
    ],
)
def test_irregular_maxima_are_named(model, data, options, status, words):
    with pytest.warns(symhoa.SymhoaWarning, match=words):
        fit = symhoa.fit(model, data, **options)
    assert fit.status == status and np.isnan(list(fit.standard_errors.values())).all()
    with pytest.raises(symhoa.FitError, match=words):
        fit.interval(list(fit.estimates)[-1], method="rstar")


def test_a_maximum_at_the_end_of_the_support_has_no_interval():
    uniform = symhoa.Model(
        "uniform",
        response={"y": "positive"},
        parameters={"t": "positive"},
        density="1/t",
        support="y < t",
    )
    fit = symhoa.fit(uniform, Y)
    assert fit.status == "boundary"
    with pytest.raises(symhoa.FitError, match="support"):
        fit.interval("t", method="r")


@pytest.mark.parametrize("mean", ["a + b", "a*exp(b)"])
def test_unidentified_parameters_are_named(mean):
    with pytest.raises(symhoa.FitError, match="do not identify a, b"):
        symhoa.fit(normal_with(mean, {"a": "real", "b": "real"}), Y)


@pytest.mark.parametrize(
    ("model", "data", "message"),
    [
        ("weibull", [3, -1, 4], "row 2.*positive"),
        ("weibull", [3, 1, 0], "row 3.*support"),
        ("normal", [np.inf, 1, 2], "row 1.*finite"),
        ("poisson", [1, 2.5], "row 2.*count"),
        ("binomial", {"y": [1, 7, 2], "m": 5}, "row 2.*support"),
        ("normal", {"a": [1, 2], "b": [3, 4]}, "needs 'y'"),
        ("binomial", {"y": [1, 2], "m": [3, 4, 5]}, "one length"),
        ("normal", [np.nan, np.nan], "no complete row"),
    ],
)
def test_bad_data_are_named(model, data, message):
    with pytest.raises(symhoa.DataError, match=message):
        symhoa.fit(model, data)


def test_r_answers_on_a_boundary():
    assert symhoa.fit("poisson", [0, 0, 0]).interval("mu", method="r").pieces == [
        (0, approx(HALF / 3))
    ]
    all_successes = symhoa.fit("binomial", {"y": [5], "m": [5]}).interval("p", method="r")
    assert all_successes.pieces == [(approx(np.exp(-HALF / 5)), 1)] and all_successes.estimate == 1
    assert symhoa.fit("gpd", [1, 2, 3]).interval("sigma", method="r").upper == approx(
        3 * np.exp(HALF / 3)
    )


def test_r_gives_a_half_line_under_separation():
    result = symhoa.fit("binomial", SEPARATED, formulas="logit(p) ~ 0 + x").interval(
        "p[x]", method="r"
    )
    lower = optimize.brentq(lambda b: 2 * special.log_expit([b, 2 * b]).sum() + HALF, 0, 5)
    assert result.pieces == [(approx(lower), np.inf)] and "open-ended" in result.warnings[0]


def test_a_nuisance_parameter_at_infinity_leaves_r_for_the_rest():
    y = [3, 4, 3, 4, 5, 3]
    ours, poisson = (
        symhoa.fit(m, y).interval("mu", method="r") for m in ("negative_binomial", "poisson")
    )
    assert ours.lower == approx(poisson.lower)


def test_two_modes_give_two_pieces():
    result = symhoa.fit(SPECS / "cauchy.toml", [-10, 10]).interval("theta", method="r")
    # The likelihood is 1/(400 + (θ² - 99)²).
    inner, outer = np.sqrt(99 + np.array([-20, 20]) * np.sqrt(np.expm1(HALF)))
    assert np.ravel(result.pieces) == approx([-outer, -inner, inner, outer])
    assert (result.lower, result.upper) == approx((-outer, outer))


def test_rstar_says_when_it_falls_back_on_r():
    fit = symhoa.fit(SPECS / "cauchy.toml", [-10, 10, 10.2, -10.1])
    result = fit.interval("theta")
    assert result.pieces == fit.interval("theta", method="r").pieces
    assert any("comes from r" in warning for warning in result.warnings)


@pytest.mark.parametrize("by_newton", [True, False])
def test_fiellers_problem_gives_two_half_lines(by_newton, monkeypatch):
    if not by_newton:  # the far piece is then found by stepping over the pole
        monkeypatch.setattr(
            "symhoa.inference.pieces.solve_limits", lambda *_, **__: Reached.nothing(1)
        )
    y = np.array([-0.5, 1.2, 0.3, 2.0, -1.0, 1.5])
    fit = symhoa.fit("normal", y)
    for method in ("r", "rstar"):
        low, high = fit.interval("mu/sigma", method=method).pieces[0]
        pieces = fit.interval("sigma/mu", method=method).pieces
        assert np.ravel(pieces) == approx([-np.inf, 1 / low, 1 / high, np.inf])
    assert abs(fit.test("sigma/mu", -3).r) == approx(abs(fit.test("mu/sigma", -1 / 3).r))


def test_a_limit_that_is_never_reached_is_the_edge_of_the_range():
    fit = symhoa.fit("normal", Y - 2.2)
    assert fit.interval("mu^2", method="r").lower == 0
    assert fit.interval("mu^2 - 2*mu", method="r", level=0.9).upper > 0
    assert symhoa.fit("normal", Y - 1.2).interval("mu^2 - 2*mu", method="r").lower == approx(
        -1, abs=1e-6
    )


def test_profiling_refits_from_a_higher_maximum(monkeypatch):
    y = [-6.0, -5.8, 5.5, 6.0, 6.1]
    best = symhoa.fit(SPECS / "cauchy.toml", y)
    monkeypatch.setattr("symhoa.solve.maximum._search_around", lambda *_: [])
    fit = symhoa.fit(SPECS / "cauchy.toml", y, start={"theta": -6})
    assert fit.estimates["theta"] < 0
    with pytest.warns(symhoa.SymhoaWarning, match="higher maximum"):
        found = fit.test("theta", 5.7, method="r")
    assert found.estimate == approx(best.estimates["theta"])
    assert fit.estimates["theta"] < 0, "a question changed the fit"


@pytest.mark.parametrize(
    ("question", "field"),
    [
        (lambda fit: fit.table(method="r"), "pvalue"),
        (lambda fit: fit.profile("theta", [0]), "profile"),
        (lambda fit: fit.joint_test(constraints="theta = 0", method="directional"), "w"),
        (lambda fit: fit.calibrate("theta", 0, methods="r", replicates=20, seed=1), "w"),
    ],
)
def test_all_of_an_answer_comes_from_the_higher_maximum_and_says_so(monkeypatch, question, field):
    y = [-11.7, -11.5, -0.2, 0.3, 0.4]
    monkeypatch.setattr("symhoa.solve.maximum._search_around", lambda *_: [])
    best, lower = (symhoa.fit(SPECS / "cauchy.toml", y, start={"theta": x}) for x in (0, -12))
    with warnings.catch_warnings(action="ignore"):
        wanted = getattr(question(best), field)
    with warnings.catch_warnings(record=True, action="always") as issued:
        found = question(lower)
    assert getattr(found, field) == approx(wanted, abs=0)
    assert [str(one.message) for one in issued] == list(found.warnings)
    assert sum("higher maximum" in message for message in found.warnings) == 1


def test_the_search_finds_the_global_maximum():
    y, grid = stats.cauchy.rvs(size=(300, 4), random_state=1), np.linspace(0, 1, 4001)
    fits = symhoa.fit_many(SPECS / "cauchy.toml", y)
    points = y.min(axis=1)[:, None] + np.ptp(y, axis=1)[:, None] * grid
    assert np.all(
        fits.loglik
        >= stats.cauchy.logpdf(y[:, None] - points[..., None]).sum(axis=-1).max(axis=1) - 1e-9
    )


def test_a_sign_clash_and_a_large_correction_are_reported():
    series = [0.3, 0.9, 1.4, 0.8, 1.1, 0.2, -0.6, -0.1, -0.9, -1.2, -0.3, 0.4, 0.1, 0.8, 1.3, 0.5]
    with pytest.warns(symhoa.SymhoaWarning, match="disagree in sign"):
        assert symhoa.fit("ar1", series).test("rho", 1.4).status == "unreliable"
    pairs = {"y": np.cos(np.arange(20.0) ** 2), "g": np.arange(10).repeat(2)}
    with pytest.warns(symhoa.SymhoaWarning, match="too large to trust"):
        symhoa.fit("normal", pairs, formulas="mu ~ C(g)").interval("sigma")


def test_one_value_far_in_the_tail():
    y = np.r_[special.logit((np.arange(1200) + 0.5) / 1200), -1e5]
    fit = symhoa.fit("logistic", y)
    assert fit.loglik == approx(stats.logistic.logpdf(y, *fit.estimates.values()).sum())
    assert fit.interval("sigma").pieces[0] == approx((78.831429, 88.277049))


def test_gev_exactly_at_and_beside_shape_zero():
    fit = symhoa.fit("gev", [3.1, 4.2, 3.8, 5.9, 4.4, 3.5, 7.2, 4.0, 4.9, 3.3])
    assert [fit.test("xi", value).rstar for value in (0, 1e-9)] == approx([0.96515966] * 2)


@pytest.mark.parametrize(("across", "up"), [(1e-6, 1e5), (1e5, 1e-6)])
def test_nonlinear_curves_need_no_starting_values(across, up):
    model = normal_with(
        "a + b*x^h/(k^h + x^h)",
        {"a": "real", "b": "real", "h": "positive", "k": "positive"},
        covariates={"x": "positive"},
    )
    x, y = (
        np.array([0, 0.1, 0.3, 1, 3, 10, 30, 100]),
        np.array([0.1, 0.3, 0.9, 2.6, 5.4, 8.1, 9.6, 9.9]),
    )
    least, _ = optimize.curve_fit(
        lambda x, a, b, h, k: a + b * x**h / (k**h + x**h), x, y, [0, 10, 1, 3]
    )
    assert symhoa.fit(model, {"x": x * across, "y": y * up}).estimates["k"] == approx(
        least[3] * across, rel=1e-5
    )


def test_lost_digits_are_reported():
    with pytest.warns(symhoa.SymhoaWarning, match="Rounding error"):
        symhoa.fit("ar1", BEARINGS[np.arange(23) * 7 % 23] + 3e7)


@pytest.mark.slow
def test_r_follows_a_constrained_maximum_along_the_boundary():
    """At xi = -1 the GEV is an exponential turned round, whose profile has a closed form."""
    y = np.array([1.0, 2.2, 3.1, 3.6, 4.2, 4.5, 4.7, 4.8, 4.85])

    def profile(mu):
        sigma = max(y.max() - mu, mu - y.mean())
        return -9 * (np.log(sigma) + 1 - (y.mean() - mu) / sigma)

    fit = symhoa.fit("gev", y)
    assert fit.status == "boundary" and fit.loglik == approx(profile(y.mean()))
    assert profile(fit.interval("mu", method="r").upper) == approx(fit.loglik - HALF)


def test_rounding_error_on_a_plateau_is_not_a_maximum():
    y = np.random.default_rng(1).negative_binomial(2, 1 / 3, (3000, 15))
    # The maximum is finite just when the variance is above the mean.
    finite = 15 * (y * y).sum(axis=1) - y.sum(axis=1) ** 2 > 15 * y.sum(axis=1)
    status = symhoa.fit_many("negative_binomial", y).status
    assert status.tolist() == np.where(finite, "converged", "infinite").tolist()


@pytest.mark.slow
def test_an_interval_is_found_along_a_narrow_valley():
    y = [8.19, 9.78, 7.03, 7.57, 9.55, 7.46, 9.97, 12.8, 7.81, 10.8, 10.97, 7.64, 8.68, 10.36, 8.65]
    ys = y * np.random.default_rng(1).lognormal(0, 0.01, (300, 15))
    interval = symhoa.fit_many("box_cox", ys).interval("lambda", method="r")
    for one, lower in zip(ys / 9, interval.lower):
        top = stats.boxcox_llf(stats.boxcox(one)[1], one)
        assert 2 * (top - stats.boxcox_llf(lower, one)) == approx(stats.chi2.ppf(0.95, 1), 1e-5)


def test_limits_lie_on_the_highest_of_several_branches():
    ys = np.random.default_rng(1).standard_cauchy((150, 4))
    fits = symhoa.fit_many("cauchy", ys)
    interval = fits.interval("sigma", method="r")
    for y, top, *limits in zip(ys, fits.loglik, interval.lower, interval.upper):
        for sigma in limits:
            mu = np.r_[
                np.linspace(min(y), max(y), 2000), *y[:, None] + sigma * np.linspace(-3, 3, 601)
            ]
            highest = stats.cauchy.logpdf(y, mu[:, None], sigma).sum(axis=1).max()
            assert top - highest == approx(HALF, abs=1e-3)


def test_a_profile_that_levels_off_just_inside_the_set_is_open_ended():
    y = np.r_[
        [1.303, 3.553, 6.309, 1.475, 4.553, 2.807, -0.37, -0.306, 0.527, 5.935],
        [-2.058, -2.285, 5.055, 3.747, 4.963, 3.194, 4.322, -0.632, 2.24, 0.934],
    ]
    # At xi = -1 the model is a reflected exponential, whose maximum is known.
    at_edge = -len(y) * (np.log(np.mean(y.max() - y)) + 1)
    fit = symhoa.fit("gev", y)
    assert HALF - 0.1 < fit.loglik - at_edge < HALF
    assert fit.interval("xi", method="r").lower == -1
