"""The forms of φ that are not Σ V ∂ℓ/∂y, and the default prior."""

import numpy as np
import pytest
from by_hand import BEARINGS, jacobian, rstar
from pytest import approx

import symhoa

SERIES = np.array([1.3, 0.4, 0.9, 2.1, 1.7, 2.6, 1.1, 0.2, -0.6, 0.5, 1.4, 0.8, 1.9, 1.2])
#: The expectations are averages over 1,024 quasi-random series, which leave this error in r*.
SIMULATION = 0.01


def test_skovgaards_form_for_two_lags_against_the_gaussian_closed_form():
    model = symhoa.Model(
        "ar2",
        response={"y": "real"},
        parameters={"a": "real", "b": "real", "c": "real", "s": "positive"},
        define={"z": "(y - c - a*lag(y) - b*lag(y, 2))/s"},
        density="exp(-z^2/2)/(sqrt(2*pi)*s)",
        pivot="z",
    )
    y, n = SERIES[2:], len(SERIES) - 2

    def system(theta):
        """The innovations are A y - d."""
        a, b, c, s = theta
        d = c + np.r_[a * SERIES[1] + b * SERIES[0], b * SERIES[1], np.zeros(n - 2)]
        return np.eye(n) - a * np.eye(n, k=-1) - b * np.eye(n, k=-2), d, s

    def loglik(theta):
        matrix, d, s = system(theta)
        return -n * np.log(abs(s)) - np.sum((matrix @ y - d) ** 2) / (2 * s * s)

    def expected(theta, truth):
        (matrix, d, s), (own, own_d, own_s) = system(theta), system(truth)
        mixed = matrix @ np.linalg.inv(own)
        squares = np.sum((mixed @ own_d - d) ** 2) + own_s**2 * np.sum(mixed**2)
        return -squares / (2 * s * s)

    fit = symhoa.fit(model, SERIES)
    exact = rstar(
        loglik,
        lambda hat: lambda theta: jacobian(lambda truth: expected(theta, truth), hat),
        list(fit.estimates.values()),
        0.9,
    )
    found = fit.test("a", 0.9, method="skovgaard")
    assert found.statistic == approx(exact, abs=SIMULATION) and abs(found.r - exact) > 0.1


def test_skovgaards_form_for_a_binary_chain_against_every_path():
    model = symhoa.Model(
        "chain",
        response={"y": "count"},
        parameters={"b": "real", "a": "real"},
        define={"x": "a + b*lag(y)"},
        density="exp(y*x)/(1 + exp(x))",
        support="y <= 1",
    )
    y = np.array([0, 0, 1, 1, 1, 0, 0, 0, 1, 1, 0])
    paths = np.c_[np.zeros(1024), (np.arange(1024)[:, None] >> np.arange(10)) % 2]

    def loglik(theta, y=y):
        x = theta[1] + theta[0] * y[..., :-1]
        return (y[..., 1:] * x - np.logaddexp(0, x)).sum(axis=-1)

    def make_phi(hat):
        slopes = jacobian(lambda truth: np.exp(loglik(truth, paths)), hat)
        return lambda theta: loglik(theta, paths) @ slopes

    fit = symhoa.fit(model, y)
    exact = rstar(loglik, make_phi, list(fit.estimates.values()), 2.5)
    assert fit.test("b", 2.5, method="skovgaard").statistic == approx(exact, abs=2 * SIMULATION)


def test_a_vector_without_pivots_takes_skovgaards_form():
    model = symhoa.Model(
        "pair",
        response={"u": "real", "v": "real"},
        parameters={"m": "real"},
        density="exp(-((u - m)^2 + (v - m^2)^2)/2)/(2*pi)",
    )
    data = {"u": np.array([0.9, 1.6]), "v": np.array([1.1, 2.4])}
    found = symhoa.fit(model, data).test("m", 0.7)

    def loglik(theta):
        return -np.sum((data["u"] - theta[0]) ** 2 + (data["v"] - theta[0] ** 2) ** 2) / 2

    hat = found.estimate
    r = np.sqrt(2 * (loglik([hat]) - loglik([0.7])))
    information = 2 + 12 * hat**2 - 2 * np.sum(data["v"])
    q = (hat - 0.7 + 2 * hat * (hat**2 - 0.49)) / (1 + 4 * hat**2) * np.sqrt(information)
    assert found.statistic == approx(r + np.log(q / r) / r, abs=1e-6)
    assert (found.method, found.phi) == ("rstar", "covariance") and "Skovgaard" in found.notes[0]


def test_a_censored_fit_says_which_phi_it_used():
    data = {"y": np.minimum(BEARINGS, 100), "on": BEARINGS > 100}
    found = symhoa.fit("weibull", data, censored="on").test("k", 1)
    assert found.phi == "censored directions" and "censored row" in found.notes[0]


@pytest.mark.parametrize("case", ["complete", "regression", "stopped", "from the density"])
def test_the_default_prior_of_a_location_scale_model(case):
    y, x = np.log(BEARINGS), np.cos(np.arange(23))
    data, roles, model = {"y": y, "x": x}, {}, "logistic"
    if case == "regression":
        roles = {"formulas": "mu ~ x"}
    elif case == "stopped":
        data, roles = {"y": np.minimum(y, y[17]), "on": y > y[17]}, {"censored": "on"}
    elif case == "from the density":
        model = symhoa.Model(
            "own",
            response={"y": "real"},
            parameters={"mu": "real", "sigma": "positive"},
            density="1/(4*sigma*cosh((y - mu)/(2*sigma))^2)",
        )
    fit = symhoa.fit(model, data, **roles)
    default, flat = (
        fit.test("sigma", 0.45, prior=prior).pvalue for prior in ("default", "1/sigma")
    )
    assert default == approx(flat, rel=1e-6)


def test_counts_have_no_default_prior():
    with pytest.raises(symhoa.FitError, match="continuous"):
        symhoa.fit("poisson", [1, 4, 2]).interval("mu", prior="default")
