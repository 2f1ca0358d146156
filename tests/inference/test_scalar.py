"""r* and its relatives, against exact distributions and invariances."""

import numpy as np
import pytest
from by_hand import BEARINGS, SPECS, pivotal_rstar
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import integrate, optimize, special, stats

import symhoa

Y = np.array([4.1, 5.9, 3.2, 7.4, 5.1, 6.3, 4.8, 9.0])
LEVELS = [0.001, 0.025, 0.3, 0.7, 0.975, 0.999]


def lower_tails(fit, interest, values, **options):
    return np.array([fit.test(interest, v, "less", **options).pvalue for v in values])


def assert_far_closer_than_r(fit, interest, values, **options):
    """At the exact LEVELS quantiles, r* removes nine tenths of r's error in the normal deviate."""
    by_r, by_rstar = (
        stats.norm.ppf(lower_tails(fit, interest, values, **choice)) - stats.norm.ppf(LEVELS)
        for choice in ({"method": "r"}, options)
    )
    assert np.abs(by_rstar).max() < np.abs(by_r).max() / 10


def test_normal_mean_is_close_to_students_t():
    values = Y.mean() - stats.t.ppf(LEVELS, 7) * stats.sem(Y)
    assert_far_closer_than_r(symhoa.fit("normal", Y), "mu", values)


def test_normal_spread_is_close_to_chi_squared():
    values = np.sqrt(8 * Y.var() / stats.chi2.ppf(LEVELS, 7))
    assert_far_closer_than_r(symhoa.fit("normal", Y), "sigma", values)


def test_exponential_mean_is_close_to_gamma():
    values = Y[:3].sum() / stats.gamma.ppf(LEVELS, 3)
    assert lower_tails(symhoa.fit("exponential", Y[:3]), "mu", values) == approx(LEVELS, rel=0.01)


def test_normal_mean_has_its_closed_forms():
    n, value = len(Y), 4.0
    wald = np.sqrt(n) * (Y.mean() - value) / Y.std()
    r, q = np.sqrt(n * np.log1p(wald**2 / n)), wald / (1 + wald**2 / n)
    tail = stats.norm.cdf(r) + stats.norm.pdf(r) * (1 / r - 1 / q)
    expected = {
        "wald": wald,
        "score": q,
        "r": r,
        "rstar": r + np.log(q / r) / r,
        "lugannani-rice": stats.norm.ppf(tail),
    }
    fit = symhoa.fit("normal", Y)
    for method, statistic in expected.items():
        result = fit.test("mu", value, method=method)
        assert result.statistic == approx(statistic, rel=1e-8)
        assert result.pvalue == approx(2 * stats.norm.sf(statistic), rel=1e-7)
        assert (result.r, result.q) == approx((r, q), rel=1e-8)
    assert fit.test("mu", value, "greater").pvalue == approx(stats.norm.sf(expected["rstar"]))


@pytest.mark.parametrize("method", ["wald", "score", "r", "rstar", "lugannani-rice", "skovgaard"])
def test_limits_are_where_the_test_reaches_its_level(method):
    fit = symhoa.fit("weibull", BEARINGS)
    result = fit.interval("b10", 0.8, method)
    assert lower_tails(fit, "b10", result.pieces[0], method=method) == approx([0.9, 0.1], rel=1e-7)


def test_bearing_life():
    """Pinned from the first release, to guard its answers. Other tests check the method."""
    result = symhoa.fit("weibull", BEARINGS).interval("b10")
    assert result.pieces[0] == approx((15.176055857827, 39.905524577797), rel=1e-8)


def test_rstar_is_smooth_everywhere_including_the_estimate():
    fit = symhoa.fit("weibull", BEARINGS)
    values = fit.interval("b10").estimate + np.linspace(-3, 3, 1201)
    assert np.abs(np.diff(fit.significance("b10", values).rstar, 3)).max() < 1e-6
    singly = [fit.test("b10", value).rstar for value in values[::25]]
    assert singly == approx(fit.significance("b10", values[::25]).rstar, abs=1e-7)


def test_limit_at_the_estimate():
    assert symhoa.fit("exponential", [1, 2, 3]).test("mu", 2).rstar == approx(27**-0.5, rel=1e-6)


def test_a_narrow_interval_need_not_contain_the_estimate():
    fit = symhoa.fit("normal", Y[:4])
    result = fit.interval("sigma", 0.1)
    assert fit.estimates["sigma"] < result.lower
    assert lower_tails(fit, "sigma", result.pieces[0]) == approx([0.55, 0.45])


def test_far_tails_stay_relatively_accurate():
    result = symhoa.fit("exponential", Y).test("mu", 0.1, "greater")
    # The error of r* here is about that of Stirling's formula for Γ(8), which is 1%.
    assert result.pvalue == approx(stats.gamma.sf(Y.sum() / 0.1, 8), rel=0.01, abs=0)


def test_a_nonlinear_interest_needs_no_nuisance_parameter():
    def law(theta):  # the log of the 99% point, log sigma and xi
        sigma, xi = np.exp(theta[1]), theta[2]
        return stats.genextreme(
            -xi, np.exp(theta[0]) - sigma * np.expm1(-xi * np.log(-np.log(0.99))) / xi, sigma
        )

    y = BEARINGS / 30
    expected = pivotal_rstar(
        lambda t, y: law(t).logpdf(y).sum(), lambda t, y: law(t).cdf(y), y, [1.9, 0, 0.05], 2.0
    )
    assert symhoa.fit("gev", y).test("return_level(100)", np.exp(2)).rstar == approx(
        expected, abs=1e-4
    )


def test_invariance_under_reparameterisation():
    other = symhoa.Model(
        "extreme",
        response={"y": "positive"},
        parameters={"a": "real", "b": "positive"},
        density="exp((log(y) - a)/b - exp((log(y) - a)/b)) / (b*y)",
    )
    ours = symhoa.fit(other, BEARINGS).interval("a + b*log(-log(0.9))")
    assert np.exp(ours.pieces[0]) == approx(
        symhoa.fit("weibull", BEARINGS).interval("b10").pieces[0], rel=1e-7
    )


@settings(max_examples=25)
@given(
    st.sampled_from(["normal", "logistic", "student", "cauchy", "gumbel"]),
    st.floats(-12, 12),
    st.floats(-1e6, 1e6),
)
def test_invariance_under_change_of_units(model, power, shift):
    scale = 10**power
    plain, moved = symhoa.fit(model, BEARINGS), symhoa.fit(model, (BEARINGS + shift) * scale)
    assert np.divide(moved.interval("mu").pieces[0], scale) - shift == approx(
        plain.interval("mu").pieces[0]
    )
    assert np.divide(moved.interval("sigma").pieces[0], scale) == approx(
        plain.interval("sigma").pieces[0]
    )


@pytest.mark.parametrize("model", ["normal", "logistic", "gev"])
def test_data_shifted_by_a_billion(model):
    shifted, plain = (
        symhoa.fit(model, y).interval("sigma").pieces[0] for y in (BEARINGS + 1e9, BEARINGS)
    )
    assert shifted == approx(plain, rel=1e-6)


@pytest.mark.parametrize("scale", [1e-6, 1e3])
def test_box_cox_follows_its_curved_valley(published, scale):
    time = published("poisons").time
    plain, scaled = (
        symhoa.fit("box_cox", y).interval("lambda").pieces[0] for y in (time, time * scale)
    )
    assert scaled == approx(plain, rel=1e-6)


@pytest.mark.parametrize(
    ("model", "interest"), [("gamma", "mu"), ("normal", "cv"), ("inverse_gaussian", "mu")]
)
def test_skovgaard_equals_rstar_in_a_full_exponential_family(model, interest):
    fit = symhoa.fit(model, Y)
    assert fit.interval(interest, method="skovgaard").pieces[0] == approx(
        fit.interval(interest).pieces[0], rel=1e-7
    )


def test_skovgaard_against_covariances_by_quadrature():
    fit, value = symhoa.fit(SPECS / "gumbel_location.toml", Y), 4.0
    hat = fit.estimates["theta"]

    def covariance(function):
        return stats.gumbel_r.expect(lambda z: -np.expm1(-z) * function(z), lb=-6, ub=60)

    shift = hat - value
    q = covariance(lambda z: stats.gumbel_r.logpdf(z) - stats.gumbel_r.logpdf(z + shift)) * np.sqrt(
        len(Y)
    )
    assert fit.test("theta", value, method="skovgaard").q == approx(q, rel=1e-7)


def test_skovgaard_needs_no_pivot_for_a_vector_response():
    data = {"y1": [0.9, -1.2, 0.3, 1.6, -0.5, -0.8], "y2": [1.1, -0.4, -0.2, 1.0, -1.3, 0.1]}
    density = "exp(-(y1^2 - 2*t*y1*y2 + y2^2) / (2*(1 - t^2))) / (2*pi*sqrt(1 - t^2))"
    fit = symhoa.fit(
        symhoa.Model("pair", response=["y1", "y2"], parameters={"t": [-1, 1]}, density=density),
        data,
    )
    t, s = fit.estimates["t"], 0.2
    # In terms of the independent sum and difference, each a chi-squared on 1 degree of freedom.
    covariance = (((1 + t) / (1 + s) - 1) / (1 + t) - ((1 - t) / (1 - s) - 1) / (1 - t)) / 2
    q = covariance / ((1 + t * t) / (1 - t * t) ** 2) / fit.standard_errors["t"]
    assert fit.test("t", s, method="skovgaard").q == approx(q, rel=1e-6)


def test_posterior_of_an_exponential_mean():
    values = (Y.sum() + 5) / stats.gamma.ppf(LEVELS, len(Y) + 2)
    found = lower_tails(symhoa.fit("exponential", Y), "mu", values, prior="mu^-3 * exp(-5/mu)")
    assert found == approx(LEVELS, rel=0.12) and 1 - found == approx(1 - np.array(LEVELS), rel=0.12)


def test_posterior_of_a_weibull_shape_against_quadrature():
    y = BEARINGS / 70

    def marginal(k):  # with the prior 1/(scale k), the scale integrates out
        return np.exp(
            (len(y) - 2) * np.log(k) + k * np.log(y).sum() - len(y) * np.log(np.mean(y**k))
        )

    result = symhoa.fit("weibull", y).interval("k", prior="1/(scale*k)")
    # The relative error of a tail is of order n^(-3/2).
    tails = [integrate.quad(marginal, 0.3, end)[0] for end in (*result.pieces[0], 8)]
    assert np.divide(tails[:2], tails[2]) == approx([0.025, 0.975], abs=0.025 / len(y) ** 1.5 * 2)


def test_a_prior_is_a_density_for_the_coefficients():
    data = {"y": Y, "x": np.arange(8.0)}
    on_sigma = symhoa.fit("normal", data, formulas="mu ~ x").interval("mu[x]", prior="1/sigma")
    on_log = symhoa.fit("normal", data, formulas=["mu ~ x", "log(sigma) ~ 1"])
    assert on_log.interval("mu[x]", prior=1).pieces[0] == approx(on_sigma.pieces[0])
    with pytest.raises(symhoa.SpecError, match="coefficients"):
        on_log.interval("mu[x]", prior="1/sigma")


@pytest.mark.parametrize("groups", [6, 150])
def test_modified_profile_removes_the_neyman_scott_bias(groups):
    y = np.random.default_rng(1).normal(np.arange(groups)[:, None], 1.0, (groups, 2))
    fit = symhoa.fit(
        "normal", {"y": y.ravel(), "g": np.arange(groups).repeat(2)}, formulas="mu ~ C(g)"
    )
    values, unbiased = np.array([0.6, 0.8, 1.0, 1.3]), y.var(axis=1, ddof=1).mean()
    result = fit.profile("sigma", values)
    assert result.estimate**2 == approx(unbiased / 2) and result.modified_estimate**2 == approx(
        unbiased
    )
    ratio = unbiased / values**2
    assert result.modified == approx(groups / 2 * (np.log(ratio) - ratio + 1), abs=1e-6)
    assert result.profile == approx(groups * (np.log(ratio / 2) - ratio / 2 + 1), abs=1e-8)


def test_modified_profile_of_a_vector_interest():
    data = {"y": np.r_[Y, BEARINGS[:5]], "g": ["a"] * 8 + ["b"] * 5}
    fit = symhoa.fit("normal", data, formulas=["mu ~ g", "sigma ~ 0 + g"])
    result = fit.profile(["sigma[g[a]]", "sigma[g[b]]"], [[2, 10], [1.5, 12]])
    assert result.modified_estimate == approx([Y.std(ddof=1), BEARINGS[:5].std(ddof=1)], rel=1e-5)


def test_modified_profile_of_a_gamma_shape():
    """For a canonical parameter it adds ½ log j_λλ, which here is -½ log β."""

    def modified(beta):
        return stats.gamma.logpdf(Y, beta, scale=Y.mean() / beta).sum() - np.log(beta) / 2

    peak = optimize.minimize_scalar(lambda beta: -modified(beta), (5, 10), tol=1e-12).x
    assert symhoa.fit("gamma", Y).profile("beta", [5.0]).modified_estimate == approx(peak, rel=1e-5)


def test_expected_information():
    fit = symhoa.fit("gamma", Y)
    mu, beta = fit.estimates.values()
    expected = 8 * np.diag([beta / mu**2, special.polygamma(1, beta) - 1 / beta])
    assert fit.expected_information() == approx(expected, abs=1e-9)
    assert fit.covariance == approx(np.linalg.inv(expected), abs=1e-7)


@pytest.mark.parametrize(
    ("model", "interest"), [("normal", "cv"), ("gamma", "mu"), ("poisson", "mu")]
)
def test_sufficient_statistics_give_the_same_answer_as_the_rows(model, interest):
    y = np.random.default_rng(2).poisson(50, 600) + 1e4 * (model == "normal")
    values, counts = np.unique(y, return_counts=True)
    by_rows = symhoa.fit(model, {"y": values, "n": counts}, weights="n")
    summarised = symhoa.fit(model, y)
    assert summarised.loglik == approx(by_rows.loglik, rel=1e-12)
    assert summarised.interval(interest).pieces[0] == approx(
        by_rows.interval(interest).pieces[0], rel=1e-9
    )
    null = [f"mu = {y.mean() + 0.5}"]
    assert summarised.joint_test(constraints=null).p_directional == approx(
        by_rows.joint_test(constraints=null).p_directional, rel=1e-5
    )


def test_a_long_sample_goes_through_the_blocked_sums():
    y = np.tile(BEARINGS, 2000)
    long, weighted = (
        symhoa.fit("weibull", y),
        symhoa.fit("weibull", {"y": BEARINGS, "n": 2000}, weights="n"),
    )
    assert long.interval("b10").pieces[0] == approx(weighted.interval("b10").pieces[0], rel=1e-8)


def test_the_median_unbiased_estimate():
    fits = symhoa.fit_many("exponential", Y[:6].reshape(2, 3))
    assert fits.median_unbiased("mu") == approx(
        [Y[:3].sum(), Y[3:6].sum()] / stats.gamma.median(3), rel=1e-3
    )
    for model, interest in (("normal", "mu"), ("normal", "sigma"), ("weibull", "b10")):
        fit = symhoa.fit(model, Y)
        median = fit.median_unbiased(interest)
        assert fit.test(interest, median).rstar == approx(0, abs=1e-7)
        assert fit.significance(interest, [median]).median_unbiased == approx(median)
    assert fit.median_unbiased("k", "r") == approx(fit.estimates["k"])


def test_the_corrections_for_a_canonical_parameter():
    """Pierce & Peters: the Wald statistic gives one, and the nuisance information the other."""
    fit = symhoa.fit("gamma", Y)
    result, hat = fit.test("beta", 4), fit.estimates["beta"]
    wald = (hat - 4) / fit.standard_errors["beta"]
    assert result.information_correction == approx(np.log(wald / result.r) / result.r)
    assert result.nuisance_correction == approx(np.log(4 / hat) / 2 / result.r)
    assert fit.test("1/sqrt(beta)", 0.5).nuisance_correction == approx(-result.nuisance_correction)
    assert symhoa.fit("exponential", Y).test("mu", 3).nuisance_correction == approx(0, abs=1e-9)


def test_the_nuisance_correction_is_the_modified_profiles_for_a_normal_spread():
    fit, values = symhoa.fit("normal", Y), Y.std() * np.array([0.6, 1 + 1e-4, 2])
    curve = fit.significance("sigma", values)
    assert curve.nuisance_correction == approx(np.log(Y.std() / values) / curve.r)
