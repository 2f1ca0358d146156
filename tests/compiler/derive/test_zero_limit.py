"""A covariate that is exactly 0, such as the dose of a control."""

import numpy as np
import pytest
from compiler_oracle import assert_close, evaluated, function, jet, module_of

import symhoa

CURVES = [
    "x^b/(x^b + e^b)",
    "1/(1 + (e/x)^b)",
    "1/(1 + exp(b*(log(x) - log(e))))",
    "normcdf(e + b*log(x))",
    "exp(-(x/e)^b)",
    "b/(1 + e/x)",
    "b + e*x*log(x/e)",
    "tanh(b*log(x/e)) + atan(e/x)",
]


@pytest.mark.slow
@pytest.mark.parametrize("curve", CURVES)
def test_a_mean_takes_its_limit_whatever_the_domains(curve):
    text = f"-(y - ({curve}))^2"
    for domain, slopes in (("positive", [1.5]), ("real", [1.5, -1.5])):
        module = module_of(text, {"b": domain, "e": domain}, covariates={"x": domain})
        for b in slopes:
            point = {"b": b, "e": 0.7, "y": 0.3}
            exact = jet(function(text), point | {"x": 1e-300}, "be")
            np.testing.assert_allclose(evaluated(module, point | {"x": 0}), exact, 1e-12, 1e-100)
            point["x"] = 2
            assert_close(evaluated(module, point), jet(function(text), point, "be"))


def quantal(chance):
    return symhoa.Model(
        "quantal",
        distribution=f"binomial(p={chance})",
        parameters={"b": "real", "e": "positive"},
        covariates="x",
    )


@pytest.mark.parametrize(
    ("chance", "y"),
    [
        ("expit(b*log(x/e))", [0, 2, 3, 8, 11]),
        ("1 - exp(-(x/e)^b)", [0, 2, 3, 8, 11]),
        ("e^b/(e^b + x^b)", [12, 10, 9, 4, 1]),
    ],
)
def test_a_row_of_probability_one_changes_no_answer(chance, y):
    rows = {"x": [0, 1, 3, 9, 27], "y": y, "m": [12] * 5}
    whole, rest = (
        symhoa.fit(quantal(chance), {name: column[first:] for name, column in rows.items()})
        for first in (0, 1)
    )
    assert whole.loglik == pytest.approx(rest.loglik, rel=1e-12)
    assert whole.test("e", 4).rstar == pytest.approx(rest.test("e", 4).rstar, rel=1e-7)


def test_an_event_at_dose_zero_is_impossible():
    module = symhoa.api.loading.load_model(quantal("expit(b*log(x/e))")).module
    assert module.loglik([1, 2], {"x": [0], "y": [1], "m": [3]}) == -np.inf
    assert module.loglik([-1, 2], {"x": [0], "y": [3], "m": [3]}) == 0


def test_two_covariates_may_be_zero_together():
    module = module_of("-(y - x^a - 2*w^a)^2", {"a": "positive"}, covariates=["x", "w"])
    assert evaluated(module, {"a": 0.5, "y": 3, "x": 0, "w": 0}).tolist() == [-9, 0, 0]


def test_zero_over_zero_is_not_taken_for_zero():
    text = "-(y - (1 - exp(-a*x))/x*(1 + x^a))^2"
    module = module_of(text, {"a": "positive"}, covariates="x")
    found = evaluated(module, {"a": 0.5, "y": 2, "x": 0})[0]
    assert found == pytest.approx(-(1.5**2))
