"""The bootstrap, against exact distributions. Tolerances are four Monte Carlo errors."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from pytest import approx
from scipy import optimize, stats

import symhoa

pytestmark = pytest.mark.filterwarnings("ignore::symhoa.SymhoaWarning")

Y = np.array([9.1, 12.4, 10.3, 15.0])
#: Excesses that end abruptly, so that the generalised Pareto's maximum is at ξ = -1.
ABRUPT = np.array([0.3, 0.7, 1.2, 1.4, 1.9, 2.2, 2.4, 2.5])


def assert_limits(found, lower, upper):
    errors = np.array(found.bootstrap.error)
    assert np.all(np.abs(np.array([found.lower, found.upper]) - [lower, upper]) < 4 * errors)
    assert np.all(errors < 0.1 * (upper - lower))


@pytest.mark.parametrize("alternative", ["less", "greater", "two-sided"])
def test_a_normal_mean_gets_students_test(alternative):
    found = symhoa.fit("normal", Y).test("mu", 9, alternative, "bootstrap")
    exact = stats.ttest_1samp(Y, 9, alternative=alternative).pvalue
    assert found.pvalue == approx(exact, abs=4 * found.bootstrap.error)
    assert (found.method, found.bootstrap.failed, found.bootstrap.convention) == (
        "bootstrap",
        0,
        "",
    )


def test_pivots_get_their_exact_intervals():
    fit = symhoa.fit("normal", Y)
    student = stats.t.interval(0.95, 3, Y.mean(), stats.sem(Y))
    assert_limits(fit.interval("mu", method="bootstrap"), *student)
    sigma = np.sqrt(4 * Y.var() / stats.chi2.ppf([0.95, 0.05], 3))
    assert_limits(fit.interval("sigma", 0.9, "bootstrap"), *sigma)


def test_a_limit_can_lie_past_the_estimate():
    """With a mean for each pair, σ̂² is half of σ², and the exact interval excludes it."""
    y, pair = np.random.default_rng(1).normal(size=24), np.arange(24) // 2
    fit = symhoa.fit("normal", {"y": y, "pair": pair}, formulas="mu ~ C(pair)")
    found = fit.interval("sigma", 0.9, "bootstrap", alternative="greater", replicates=499)
    exact = fit.estimates["sigma"] * np.sqrt(24 / stats.chi2.ppf(0.9, 12))
    assert found.lower == approx(exact, abs=4 * found.bootstrap.error[0])
    assert found.lower > found.estimate and found.upper == np.inf


def test_the_reported_error_is_the_spread_over_seeds():
    fit = symhoa.fit("exponential", Y)
    options = {"method": "bootstrap", "alternative": "less", "replicates": 399}
    found = [fit.interval("mu", seed=seed, **options) for seed in range(16)]
    reported = np.mean([one.bootstrap.error[1] for one in found])
    # The standard deviation of 16 values has a relative error of 18%.
    assert np.std([one.upper for one in found], ddof=1) == approx(reported, rel=0.55)


def test_no_events_give_the_exact_poisson_limit():
    found = symhoa.fit("poisson", {"y": [0], "w": [7]}, weights="w").interval("mu")
    assert (found.lower, found.method, found.lower_status) == (0, "bootstrap", "open")
    assert found.upper == approx(-np.log(0.025) / 7, abs=4 * found.bootstrap.error[1])
    assert "ties" in found.bootstrap.convention


def test_counts_give_clopper_and_pearsons_interval():
    found = symhoa.fit("binomial", {"y": [3], "m": [12]}).interval("p", method="bootstrap")
    assert_limits(found, *stats.binomtest(3, 12).proportion_ci())


@pytest.mark.parametrize("hours", [np.array([400.0, 400, 650, 800, 1000]), np.full(5, 1000.0)])
def test_no_failures_give_the_reliability_engineers_bound(hours):
    fit = symhoa.fit("weibull", {"y": hours, "on": hours > 0}, censored="on", fixed={"k": 2})
    found = fit.interval("scale", 0.9, alternative="greater")
    exact = np.sqrt((hours**2).sum() / -np.log(0.1))
    assert found.lower == approx(exact, abs=4 * found.bootstrap.error[0])
    assert found.bootstrap.error[0] < 0.03 * exact


def test_a_maximum_at_the_edge_of_the_support():
    """By brute force: for t = ξ/σ the best ξ is mean log(1 + t y), and ξ = -1 gives a uniform."""

    def signed_w(y):
        t = np.r_[np.geomspace(1e-8, 0.5, 60) - 1, np.linspace(-0.5, 0, 60, False)]
        t = np.r_[t, np.geomspace(1e-3, 1e3, 120)][:, None] / y.max(axis=-1)
        xi = np.log1p(t[..., None] * y).mean(axis=-1)
        profile = np.where(xi > -1, -8 * (np.log(xi / t) + 1 + xi), -np.inf)
        inside, edge = profile.max(axis=0), -8 * np.log(y.max(axis=-1))
        hat = np.where(inside > edge, xi[profile.argmax(axis=0), np.arange(len(y))], -1)
        return 2 * (np.maximum(inside, edge) + 8 * (np.log(y.mean(axis=-1)) + 1)) * np.sign(hat)

    exponentials = np.random.default_rng(2).exponential(size=(3000, 8))
    exact = np.mean(signed_w(exponentials) <= signed_w(ABRUPT[None]))
    found = symhoa.fit("gpd", ABRUPT).test("xi", 0, "less")
    assert (found.method, found.bootstrap.failed) == ("bootstrap", 0)
    assert found.pvalue == approx(exact, abs=3 * np.sqrt(2) * found.bootstrap.error)


def test_a_side_stays_open_where_the_profile_levels_off():
    fit = symhoa.fit("negative_binomial", [0, 4, 1, 2, 5, 1, 0, 3])
    found = fit.interval("size", 0.975, "bootstrap", alternative="less", replicates=199)
    assert (fit.status, found.upper, found.upper_status) == ("converged", np.inf, "open")


def test_a_joint_test_is_the_f_test():
    groups = [[4.1, 5.0, 4.6], [5.9, 5.2], [6.1, 5.0, 6.8]]
    data = {"y": np.concatenate(groups), "g": list("aaabbccc")}
    fit, exact = symhoa.fit("normal", data, formulas="mu ~ g"), stats.f_oneway(*groups).pvalue
    for hypothesis in [{"null": "mu ~ 1"}, {"constraints": ["mu[g[T.b]] = 0", "mu[g[T.c]] = 0"]}]:
        found = fit.joint_test(**hypothesis, method="bootstrap")
        assert found.p_bootstrap == approx(exact, abs=4 * found.bootstrap.error)


class Remote(ThreadPoolExecutor):
    """Sends each job through a pickle, as processes and Dask do."""

    def submit(self, function, *arguments):
        return super().submit(function, *pickle.loads(pickle.dumps(arguments)))


def test_the_answer_depends_on_neither_threads_nor_units():
    def pvalue(unit=1, **options):
        fit = symhoa.fit("gumbel", Y * unit)
        return fit.test("mu", 9 * unit, method="bootstrap", replicates=4100, **options).pvalue

    with Remote(2) as pool:
        assert pvalue(workers=1) == pvalue(workers=3) == pvalue(1e6, executor=pool)
    assert pvalue(seed=1) != pvalue()


def test_a_limit_is_where_the_test_just_rejects():
    fit = symhoa.fit("gamma", Y)
    limit = fit.interval("beta", method="bootstrap", alternative="less").upper

    def excess(log_value):
        return fit.test("beta", np.exp(log_value), "less", "bootstrap").pvalue - 0.05

    root = optimize.brentq(excess, np.log(limit) - 0.1, np.log(limit) + 0.1, xtol=0.01)
    assert np.log(limit) == approx(root, abs=0.03)  # the error of either search


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"replicates": 20}, "cannot show a tail"),
        ({"replicates": 10**12}, "over the limit"),
        ({"level": 1 - 1e-9}, "replicates="),
        ({"seed": -1}, "seed must be"),
        ({"executor": 3}, "executor"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(symhoa.SpecError, match=message):
        symhoa.fit("normal", Y).interval("mu", method="bootstrap", **options)
