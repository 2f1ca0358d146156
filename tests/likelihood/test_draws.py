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
