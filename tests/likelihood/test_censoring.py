"""Censoring, truncation and weights."""

import mpmath
import numpy as np
import pytest
from by_hand import BEARINGS, SPECS, argmax, jacobian, pivotal_rstar, rstar
from pytest import approx
from scipy import stats

import symhoa
from symhoa.api.loading import load_model
from symhoa.likelihood.probability import normal_scores

Y = BEARINGS / 50
LAWS = {
    "weibull": lambda scale, k: stats.weibull_min(k, scale=scale),
    "lognormal": lambda mu, sigma: stats.lognorm(sigma, scale=np.exp(mu)),
    "gamma": lambda mu, beta: stats.gamma(beta, scale=mu / beta),
    "student": lambda mu, sigma: stats.t(6, mu, sigma),
    "cauchy": stats.cauchy,
    "gumbel": stats.gumbel_r,
    "gev": lambda mu, sigma, xi: stats.genextreme(-xi, mu, sigma),
    "inverse_gaussian": lambda mu, shape: stats.invgauss(mu / shape, scale=shape),
}


@pytest.mark.parametrize("name", LAWS)
def test_every_kind_of_row_against_scipy(name):
    low, high = Y.copy(), Y.copy()
    low[:3], high[:3], high[-5:], high[8:12] = np.nan, 0.8, np.nan, Y[8:12] + 0.3
    weights = 1.0 + np.arange(23) % 3
    fit = symhoa.fit(
        name, {"y": low, "up": high, "w": weights}, upper="up", weights="w", truncation=(0.2, 6)
    )

    def loglik(theta):
        law = LAWS[name](*theta)
        between = law.cdf(np.nan_to_num(high, nan=6)) - law.cdf(np.nan_to_num(low, nan=0.2))
        return weights @ np.log(
            np.where(low == high, law.pdf(Y), between) / (law.cdf(6) - law.cdf(0.2))
        )

    estimates = list(fit.estimates.values())
    assert fit.loglik == approx(loglik(estimates), rel=1e-9)
    assert estimates == approx(argmax(loglik, estimates), rel=1e-6, abs=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["weibull", "gamma", "student"])
def test_censored_and_truncated_rows_by_hand(name):
    """The flow of mass across each end of an interval, written out with SciPy's distributions."""
    low, high = Y.copy(), Y.copy()
    low[:3], high[:3], low[-5:], high[-5:], high[8:12] = 0.2, 0.8, 2.0, np.inf, Y[8:12] + 0.3
    exact = low == high
    fit = symhoa.fit(name, {"y": low, "up": high}, upper="up", truncation=(0.2, None))

    def log_mass(theta):
        return np.log(LAWS[name](*theta).cdf(high[~exact]) - LAWS[name](*theta).cdf(low[~exact]))

    def loglik(theta):
        law = LAWS[name](*theta)
        return law.logpdf(Y[exact]).sum() + log_mass(theta).sum() - 23 * law.logsf(0.2)

    def make_phi(hat):
        def flow(y):  # f V, for the pivot S(y)/S(0.2)
            pivot = jacobian(lambda t: LAWS[name](*t).sf(y) / LAWS[name](*t).sf(0.2), hat)
            return pivot * LAWS[name](*hat).sf(0.2)

        directions, ends = (
            flow(Y[exact]) / LAWS[name](*hat).pdf(Y[exact])[:, None],
            np.minimum([low, high], 9)[:, ~exact],
        )
        rates = [flow(end[~exact]) / np.exp(log_mass(hat))[:, None] for end in (low, high)]

        def phi(theta):
            logpdf = LAWS[name](*theta).logpdf
            inward, outward = (
                (log_mass(theta) - logpdf(end)) @ rate for end, rate in zip(ends, rates)
            )
            return (
                jacobian(lambda s: logpdf(Y[exact] + directions @ s).sum(), [0, 0])
                + inward
                - outward
            )

        return phi

    (first, hat), _ = fit.estimates.items()
    expected = rstar(loglik, make_phi, list(fit.estimates.values()), hat + 0.25)
    assert fit.test(first, hat + 0.25).rstar == approx(expected, abs=1e-5)


@pytest.mark.parametrize("name", ["gamma", "student", "normal"])
@pytest.mark.filterwarnings("ignore:The weights")
def test_a_survivor_far_in_the_tail(name):
    """Its tiny weight leaves the estimates alone, and its log-survivor would underflow."""
    far = 1e40 if name == "student" else 900.0
    data = {"y": np.r_[Y, far], "alive": np.arange(24) == 23, "w": np.r_[np.ones(23), 1e-7]}
    fit = symhoa.fit(name, data, censored="alive", weights="w")
    a, b = fit.estimates.values()
    tail = {
        "gamma": lambda: mpmath.gammainc(b, b * far / a, regularized=True),
        "student": lambda: (
            mpmath.betainc(3, 0.5, 0, 6 / (6 + ((far - a) / b) ** 2), regularized=True) / 2
        ),
        "normal": lambda: mpmath.ncdf((a - far) / b),
    }[name]()
    exact = {**LAWS, "normal": stats.norm}[name](a, b).logpdf(Y).sum()
    assert (fit.loglik - exact) * 1e7 == approx(float(mpmath.log(tail)), rel=1e-7)


def test_narrow_intervals_are_as_good_as_exact_values():
    exact = symhoa.fit("weibull", Y).interval("b10")
    narrow = symhoa.fit("weibull", {"y": Y - 1e-3, "up": Y + 1e-3}, upper="up").interval("b10")
    assert narrow.pieces[0] == approx(exact.pieces[0], rel=1e-5)


def test_a_study_stopped_at_a_failure_against_the_exact_chi_squared():
    y = np.minimum(Y, Y[3])
    result = symhoa.fit("exponential", {"y": y, "alive": Y[3] < Y}, censored="alive").interval("mu")
    assert result.pieces[0] == approx(y.sum() / stats.gamma.ppf([0.975, 0.025], 4), rel=1e-3)


@pytest.mark.parametrize("share", [0.3, 0.5])
def test_tail_errors_with_a_fixed_censoring_time(share):
    y, end = np.random.default_rng(1).weibull(1.5, (10_000, 20)), (-np.log(share)) ** (1 / 1.5)
    fits = symhoa.fit_many("weibull", {"y": np.minimum(y, end), "alive": y > end}, censored="alive")
    p = fits.test("b10", (-np.log(0.9)) ** (1 / 1.5), "less").pvalue
    # With 10,000 samples, 0.005 is 3.2 standard errors.
    assert (np.mean(p < 0.025), np.mean(p > 0.975)) == approx((0.025, 0.025), abs=0.005)


def test_truncation_by_hand():
    entry = np.linspace(0.1, 0.9, 23) * Y

    def law(theta):
        return stats.weibull_min(np.exp(theta[0]), scale=np.exp(theta[1]))

    def pivot(theta, y):
        return law(theta).logsf(y) - law(theta).logsf(entry)

    expected = pivotal_rstar(
        lambda t, y: np.sum(law(t).logpdf(y) - law(t).logsf(entry)), pivot, Y, [0.5, 0], 0.9
    )
    fit = symhoa.fit("weibull", {"y": Y, "entry": entry}, truncation=("entry", None))
    assert fit.test("k", np.exp(0.9)).rstar == approx(expected, abs=1e-5)


def test_a_spec_without_a_cdf_can_be_censored():
    data = {"y": np.minimum(Y, 2), "alive": Y > 2}
    ours, usual = (
        symhoa.fit(m, data, censored="alive").interval("mu")
        for m in (SPECS / "normal.toml", "normal")
    )
    assert ours.pieces[0] == approx(usual.pieces[0], rel=1e-7)


def test_truncated_counts_equal_their_own_model():
    y = [1, 1, 2, 1, 3, 2, 1, 5]
    density = "mu^y * exp(-mu) / (factorial(y) * (1 - exp(-mu)))"
    model = symhoa.Model(
        "positive",
        response={"y": "count"},
        parameters={"mu": "positive"},
        density=density,
        support="y > 0",
    )
    truncated = symhoa.fit("poisson", y, truncation=(1, None))
    assert truncated.interval("mu").pieces[0] == approx(
        symhoa.fit(model, y).interval("mu").pieces[0]
    )


def test_censored_counts_include_their_bound():
    y, more = np.array([0, 2, 1, 4, 4, 3]), np.array([0, 0, 0, 1, 1, 0])
    fit = symhoa.fit("poisson", {"y": y, "more": more}, censored="more")
    law = stats.poisson(fit.estimates["mu"])
    assert fit.loglik == approx(np.where(more, law.logsf(y - 1), law.logpmf(y)).sum())
    assert fit.interval("mu").pieces[0] == approx(
        fit.interval("mu", method="r").pieces[0], rel=0.03
    )


def test_weights_are_frequencies():
    data = {
        "y": np.arange(1.0, 7),
        "alive": np.arange(6) == 5,
        "n": np.array([1, 2, 0, 1, 1, 30]),
        "x": np.cos(range(6)),
    }
    rows = {name: np.repeat(column, data["n"]) for name, column in data.items()}
    options = {"censored": "alive", "formulas": "log(scale) ~ x"}
    weighted, repeated = (
        symhoa.fit("weibull", data, weights="n", **options),
        symhoa.fit("weibull", rows, **options),
    )
    assert weighted.interval("k").pieces[0] == approx(repeated.interval("k").pieces[0])


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ({"y": [1, 2, 3], "u": [1, 1.5, 4]}, {"upper": "u"}, "row 2.*above its upper bound"),
        ({"y": [1, 2, 3]}, {"truncation": (1.5, None)}, "row 1.*truncation"),
        ({"y": [1, 2, 3], "w": [1, 1, -1]}, {"weights": "w"}, "row 3.*frequency"),
        ({"y": [1, 2, 3], "c": [0, 2, 1]}, {"censored": "c"}, "row 2"),
    ],
)
def test_contradictory_rows_are_named(data, options, message):
    with pytest.raises(symhoa.DataError, match=message):
        symhoa.fit("weibull", data, **options)


@pytest.mark.parametrize(
    ("name", "links", "given", "y", "law"),
    [
        (
            "student",
            [[0, 3], [0, -1]],
            {},
            [-40, 0.5, 9],
            stats.t(6, [[0], [3]], [[1], [np.exp(-1)]]),
        ),
        (
            "binomial",
            [[0, 1]],
            {"m": 30.0},
            [2, 15, 28],
            stats.binom(30, [[0.5], [1 / (1 + np.exp(-1))]]),
        ),
    ],
)
def test_normal_scores_in_both_tails(name, links, given, y, law):
    model, eta = load_model(name), [np.array(values, float)[:, None] for values in links]
    with np.errstate(all="ignore"):
        found = normal_scores(model, eta, model.spec.constants | given, np.array([y], float))
    exact = np.where(law.cdf(y) < 0.5, stats.norm.ppf(law.cdf(y)), stats.norm.isf(law.sf(y)))
    assert found == approx(exact, rel=1e-7)
