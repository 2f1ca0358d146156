"""Simulating a model from its density alone."""

import numpy as np
import pytest
from by_hand import BEARINGS
from pytest import approx
from scipy import stats

import symhoa


@pytest.mark.parametrize(
    ("model", "parameters", "law"),
    [
        ("normal", {"mu": 1e9, "sigma": 3}, stats.norm(1e9, 3)),
        ("cauchy", {"mu": -4, "sigma": 1e-3}, stats.cauchy(-4, 1e-3)),
        ("gamma", {"mu": 2, "beta": 0.2}, stats.gamma(0.2, scale=10)),
        ("beta", {"mu": 0.4, "precision": 1}, stats.beta(0.4, 0.6)),
        ("gev", {"mu": 50, "sigma": 2, "xi": 0.4}, stats.genextreme(-0.4, 50, 2)),
        ("gpd", {"sigma": 2, "xi": -0.4}, stats.genpareto(-0.4, scale=2)),
    ],
)
def test_draws_are_quantiles_of_the_seeds_uniforms(model, parameters, law):
    drawn = symhoa.simulate(model, parameters, 5, 400, seed=1)["y"]
    assert law.cdf(drawn) == approx(np.random.default_rng(1).random((400, 5)), abs=5e-6)


def test_counts_are_exact_quantiles():
    uniforms, means = np.random.default_rng(2).random((300, 3)), np.array([0.1, 7, 5000])
    assert np.array_equal(
        symhoa.simulate("poisson", {"mu": means}, 3, 300, seed=2)["y"],
        stats.poisson.ppf(uniforms, means),
    )
    drawn = symhoa.simulate("binomial", {"p": 0.3}, 3, 300, data={"m": [1, 5, 40]}, seed=2)
    assert np.array_equal(drawn["y"], stats.binom.ppf(uniforms, drawn["m"], 0.3))


def test_a_series_has_independent_innovations():
    y = symhoa.simulate(
        "ar1", {"alpha": 1, "rho": 0.8, "sigma": 2}, 6, 300, data={"y": [30]}, seed=3
    )["y"]
    innovations = (y[:, 1:] - 1 - 0.8 * y[:, :-1]) / 2
    assert np.all(y[:, 0] == 30)
    assert stats.norm.cdf(innovations) == approx(
        np.random.default_rng(3).random((5, 300)).T, abs=5e-6
    )


def test_a_vector_response():
    parameters = {"mu1": 100, "mu2": -1, "sigma1": 0.1, "sigma2": 20, "rho": -0.9}
    drawn = symhoa.simulate("bivariate_normal", parameters, 10, 20_000, seed=4)
    z1, z2 = (drawn["y1"].ravel() - 100) / 0.1, (drawn["y2"].ravel() + 1) / 20
    for z in (z1, z2, (z2 + 0.9 * z1) / np.sqrt(0.19)):
        assert stats.kstest(z, "norm").pvalue > 0.01


def test_a_fit_keeps_its_truncation():
    fit = symhoa.fit("weibull", BEARINGS, truncation=(15, 200))
    law = stats.weibull_min(fit.estimates["k"], scale=fit.estimates["scale"])
    share = (law.cdf(fit.simulate(50, seed=5)["y"]) - law.cdf(15)) / (law.cdf(200) - law.cdf(15))
    assert share == approx(np.random.default_rng(5).random((50, 23)), abs=5e-6)


def test_a_fit_keeps_its_kind_of_censoring():
    def simulated(end):
        data = {"y": np.minimum(BEARINGS, end), "alive": end < BEARINGS}
        return symhoa.fit("weibull", data, censored="alive").simulate(200, seed=6)

    by_time, by_count = simulated(90), simulated(BEARINGS[15])
    assert np.array_equal(by_time["censored"], by_time["y"] == 90) and by_time["y"].max() == 90
    assert np.all(by_count["censored"].sum(axis=1) == 7)


@pytest.mark.parametrize(
    ("model", "name", "others", "law"),
    [
        ("weibull", "scale", {"k": 0.7}, lambda x: stats.weibull_min(0.7, scale=x)),
        ("gamma", "beta", {"mu": 3}, lambda x: stats.gamma(x, scale=3 / x)),
        ("gpd", "xi", {"sigma": 2}, lambda x: stats.genpareto(x, scale=2)),
    ],
)
def test_many_distributions_are_inverted_without_a_table_for_each(model, name, others, law):
    values = np.geomspace(0.05, 20, 300)
    drawn = symhoa.simulate(model, {name: values, **others}, 300, 3, seed=1)["y"]
    assert law(values).cdf(drawn) == approx(np.random.default_rng(1).random((3, 300)), abs=5e-6)


def test_many_distributions_of_counts():
    means = np.geomspace(0.01, 2000, 300)
    drawn = symhoa.simulate("poisson", {"mu": means}, 300, 3, seed=1)["y"]
    assert np.array_equal(
        drawn, stats.poisson.ppf(np.random.default_rng(1).random((3, 300)), means)
    )


def test_a_pivot_whose_distribution_depends_on_a_covariate():
    model = symhoa.Model(
        "mean_of_k",
        response={"y": "positive"},
        covariates={"k": "positive"},
        parameters={"s": "positive"},
        density="y^(k - 1)*exp(-y/s)/(gamma(k)*s^k)",
        pivot="y/s",
    )
    k = np.arange(1.0, 31)
    drawn = symhoa.simulate(model, {"s": 2}, 30, 4, data={"k": k}, seed=1)["y"]
    assert stats.gamma.cdf(drawn / 2, k) == approx(
        np.random.default_rng(1).random((4, 30)), abs=5e-6
    )


def test_vector_draws_move_smoothly_with_the_parameters():
    def standardised(mu1, sigma2, rho):
        parameters = {"mu1": mu1, "mu2": 0, "sigma1": 1, "sigma2": sigma2, "rho": rho}
        drawn = symhoa.simulate("bivariate_normal", parameters, 5, 20, seed=1)
        return (drawn["y2"] / sigma2 - rho * (drawn["y1"] - mu1)) / np.sqrt(1 - rho**2)

    assert standardised(0, 1, 0.2) == approx(standardised(50, 7, -0.8), abs=1e-9)


def test_signed_counts():
    model = symhoa.Model(
        "discrete_laplace",
        response={"y": "integer"},
        parameters={"a": "positive"},
        density="tanh(a/2)*exp(-a*abs(y))",
    )
    drawn = symhoa.simulate(model, {"a": 0.3}, 10, 30, seed=1)["y"]
    assert np.array_equal(drawn, stats.dlaplace.ppf(np.random.default_rng(1).random((30, 10)), 0.3))

    y, below = np.array([-4, -4, -1, 0, 2, 3, -2, 6]), np.arange(8) < 2
    fit = symhoa.fit(model, {"y": y, "nd": below, "on": y > 5}, left_censored="nd", censored="on")
    law = stats.dlaplace(fit.estimates["a"])
    exact = 2 * law.logcdf(-4) + law.logpmf(y[2:-1]).sum() + law.logsf(5)
    assert fit.loglik == approx(exact, rel=1e-10)
