"""Batches of fits, and the arguments of a fit."""

import pickle

import numpy as np
import pytest
import sympy as sp
from by_hand import BEARINGS
from pytest import approx
from scipy import stats

import symhoa
from symhoa.generated import weibull

RNG = np.random.default_rng(1)
X, GROUP = np.linspace(-1, 1, 12), np.arange(12) % 3


@pytest.mark.filterwarnings("ignore:.*(unreliable|broken line|too large to trust|does not exist)")
@pytest.mark.parametrize(
    ("model", "y", "formulas", "interest", "null"),
    [
        ("student", RNG.standard_t(6, (120, 12)), ["mu ~ x + C(g)"], "mu[x]", "mu ~ x"),
        (
            "gamma",
            RNG.gamma(2, size=(120, 12)),
            ["log(mu) ~ x + C(g)"],
            "exp(mu[x])/beta",
            "mu ~ 1",
        ),
        ("poisson", RNG.poisson(9, (120, 12)), ["log(mu) ~ x + C(g)"], "mu[x]", "mu ~ x"),
    ],
)
def test_a_batch_equals_single_fits(model, y, formulas, interest, null):
    def answers(fit, **options):
        interval, test = fit.interval(interest, 0.9), fit.test(interest, 0.3)
        errors = list(fit.standard_errors.values())
        return [
            interval.lower,
            interval.upper,
            test.pvalue,
            fit.joint_test(null, **options).p_directional,
            fit.loglik,
            *errors,
        ]

    many = np.array(
        answers(symhoa.fit_many(model, {"y": y, "x": X, "g": GROUP}, formulas=formulas))
    )
    for k in (0, 57, 119):
        fit = symhoa.fit(model, {"y": y[k], "x": X, "g": GROUP}, formulas=formulas)
        single = answers(fit, method="directional")
        assert many[:, k] == approx(single, rel=1e-6, abs=0, nan_ok=True)


@pytest.mark.filterwarnings("ignore::symhoa.SymhoaWarning")
@pytest.mark.parametrize(("model", "name"), [("weibull", "mean"), ("gamma", "sd")])
def test_bad_data_sets_spoil_no_other(model, name):
    y = np.random.default_rng(2).weibull(2, (6, 8))
    y[1], y[2, 3], y[3, 5], y[4] = 2.0, -1, np.nan, np.nan
    fits = symhoa.fit_many(model, y)
    assert fits.status.tolist() == [
        "converged",
        "unbounded",
        "invalid data",
        "converged",
        "invalid data",
        "converged",
    ]
    results = (
        fits.interval(name),
        fits.test(name, 1, method="skovgaard"),
        fits.joint_test(constraints=f"{name} = 1"),
    )
    for k, status in enumerate(fits.status):
        found = [results[0].lower[k], results[1].pvalue[k], results[2].p_directional[k]]
        assert [result.status[k] for result in results] == [status] * 3
        if status != "converged":
            assert np.isnan(found).all()
            continue
        fit = symhoa.fit(model, y[k])
        alone = [
            fit.interval(name).lower,
            fit.test(name, 1, method="skovgaard").pvalue,
            fit.joint_test(constraints=f"{name} = 1").p_directional,
        ]
        assert found == approx(alone, rel=1e-6, abs=0)


@pytest.mark.filterwarnings("ignore::symhoa.SymhoaWarning")
def test_a_batch_in_which_nothing_can_be_fitted():
    fits = symhoa.fit_many("weibull", -np.ones((3, 4)))
    assert np.isnan(
        [
            fits.interval("k").lower,
            fits.test("k", 1).pvalue,
            fits.joint_test(constraints="k = 1").p_lr,
        ]
    ).all()


def test_chunks_and_threads_change_nothing(monkeypatch):
    y, values = np.random.default_rng(3).normal(size=(90, 6)), np.linspace(-1, 1, 90)
    whole = symhoa.fit_many("normal", y).test("mu", values).pvalue
    monkeypatch.setattr("symhoa.api.fitting.batch._MOST_SETS", 20)
    monkeypatch.setenv("SYMHOA_THREADS", "1")
    symhoa.set_threads(3)
    assert symhoa.fit_many("normal", y).test("mu", values).pvalue == approx(whole, rel=1e-7)
    # With five degrees of freedom, r* differs from Student's t by about 0.01 in the middle.
    assert whole == approx(stats.ttest_1samp(y, values[:, None], axis=1).pvalue, abs=0.02)


def test_every_way_to_name_a_model(tmp_path):
    model = symhoa.load_spec("weibull")
    expected = symhoa.fit("weibull", BEARINGS).interval("b10").pieces[0]
    for named in (weibull, model, model.generate(tmp_path), "Weibull"):
        assert symhoa.fit(named, BEARINGS).interval("b10").pieces[0] == approx(expected, rel=1e-12)


def test_every_way_to_name_an_interest():
    fit = symhoa.fit("weibull", BEARINGS)
    scale, k = sp.symbols("scale k")
    for interest in (
        "quantile(0.1)",
        "quantile(1/10)",
        "exp(log(b10))",
        scale * (-sp.log(0.9)) ** (1 / k),
    ):
        assert fit.interval(interest).pieces[0] == approx(fit.interval("b10").pieces[0], rel=1e-8)
    assert fit.interval("-b10").pieces[0] == approx(
        -np.array(fit.interval("b10").pieces[0])[::-1], rel=1e-8
    )


def test_starting_values_do_not_change_the_answer():
    data, formulas = {"y": BEARINGS, "x": np.cos(np.arange(23))}, "log(scale) ~ x"
    plain = symhoa.fit("weibull", data, formulas=formulas).estimates
    for start in ({"k": 0.3, "scale": 500}, {"scale[Intercept]": 3, "scale[x]": 1}):
        assert symhoa.fit("weibull", data, formulas=formulas, start=start).estimates == approx(
            plain
        )


def test_a_fit_survives_pickling():
    fit = symhoa.fit(
        "weibull", {"y": BEARINGS, "g": np.arange(23) % 2}, formulas="log(scale) ~ C(g)"
    )
    before = fit.interval("b10", at={"g": 1})
    assert pickle.loads(pickle.dumps(fit)).interval("b10", at={"g": 1}).pieces == before.pieces


def test_quantile_residuals():
    fit = symhoa.fit("gamma", {"y": BEARINGS, "alive": BEARINGS > 120}, censored="alive")
    mu, beta = fit.estimates.values()
    assert fit.residuals().values == approx(
        stats.norm.ppf(stats.gamma.cdf(BEARINGS, beta, scale=mu / beta))
    )
    assert fit.residuals().censored.sum() == 3
    y = np.array([0, 3, 1, 4])
    mid = stats.poisson.cdf(y, 2) - stats.poisson.pmf(y, 2) / 2
    assert symhoa.fit("poisson", y).residuals().values == approx(stats.norm.ppf(mid))


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda fit: fit.interval("kk"), "Did you mean 'k'"),
        (lambda fit: fit.interval("scale"), "varies with x"),
        (lambda fit: fit.interval("scale", at={"xx": 1}), "Did you mean 'x'"),
        (lambda fit: fit.interval("scale[z]"), "not declared"),
        (lambda fit: fit.interval("quantile(2)", at={"x": 0}), "undefined"),
        (lambda fit: fit.interval("3"), "no parameter"),
        (lambda fit: fit.interval("y"), "not declared|response"),
        (lambda fit: fit.interval("k", level=95), "between 0 and 1"),
        (lambda fit: fit.interval("k", method="r*"), "not a method"),
        (lambda fit: fit.interval("k", method="wald", prior="1"), "prior"),
        (lambda fit: fit.interval("k", prior="k - 5"), "not positive"),
        (lambda fit: fit.test("k", -1), "strictly between"),
        (lambda fit: fit.test("k", [1, 2]), "must be a number"),
        (lambda fit: fit.test("k", 1, "above"), "not an alternative"),
        (lambda fit: fit.profile(["k", "2*k"]), "functions of one another"),
    ],
)
def test_faulty_questions(ask, message):
    fit = symhoa.fit(
        "weibull", {"y": BEARINGS, "x": np.cos(np.arange(23))}, formulas="log(scale) ~ x"
    )
    with pytest.raises(symhoa.SymhoaError, match=message):
        ask(fit)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"formulas": "z ~ x"}, "must be a parameter"),
        ({"formulas": ["mu ~ x", "mu ~ 1"]}, "two formulas"),
        ({"columns": {"z": "x"}}, "not a response"),
        ({"constants": {"mu": 1}}, "no constant"),
        ({"start": {"sigma": -1}}, "positive"),
        ({"weights": [1, 2]}, "name of a column"),
        ({"truncation": 3}, r"\(low, high\)"),
    ],
)
def test_faulty_options(options, message):
    with pytest.raises(symhoa.SpecError, match=message):
        symhoa.fit("student", {"y": BEARINGS, "x": np.cos(np.arange(23))}, **options)


def test_a_warning_points_at_the_callers_line():
    with pytest.warns(symhoa.SymhoaWarning) as caught:
        symhoa.fit("poisson", [0, 0]).interval("mu", method="r")
    assert {warning.filename for warning in caught} == {__file__}


@pytest.mark.filterwarnings("ignore::symhoa.SymhoaWarning")
def test_an_end_of_the_range_is_tested_where_it_is_a_model():
    y = np.array([0.1, 0.9, -0.4, 0.6, 0.2])
    found = symhoa.fit("meta", {"y": y, "se": [0.3] * 5}).test("tau", 0, "greater")
    exact = stats.chi2.sf(5 * y.var() / 0.09, 4)  # with equal errors, r rises with Cochran's Q
    assert found.method == "bootstrap" and abs(found.pvalue - exact) < 4 * found.bootstrap.error
    with pytest.raises(symhoa.SpecError, match="strictly between"):
        symhoa.fit("normal", y).test("sigma")


@pytest.mark.filterwarnings("ignore::symhoa.SymhoaWarning")
def test_an_estimate_that_rounds_to_one_has_its_interval():
    fit = symhoa.fit("weibull", BEARINGS)
    below, above = (fit.interval(tail, method="r") for tail in ("cdf(480)", "survival(480)"))
    assert below.estimate == 1 and 1 - below.lower == approx(above.upper, rel=1e-4, abs=0)


def test_a_number_serves_as_a_covariate():
    assert symhoa.fit("binomial", [1, 0, 0, 1, 1], {"m": 1}).estimates == {"p": approx(0.6)}


def test_a_density_whose_total_moves_is_reported():
    model = symhoa.Model(
        "off", response={"y": "positive"}, parameters={"m": "positive"}, density="exp(-y/m)/m^2"
    )
    with pytest.warns(symhoa.SymhoaWarning, match="total changes"):
        symhoa.fit(model, BEARINGS)
