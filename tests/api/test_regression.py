"""Formulas, groups, counts and lags."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from by_hand import jacobian, pivotal_rstar, rstar
from pytest import approx
from scipy import special, stats

import symhoa

RNG = np.random.default_rng(3)
DATA = pd.DataFrame(
    {"x": RNG.normal(size=40), "t": RNG.uniform(1, 3, 40), "g": list("abcd") * 10, "m": 6}
)
MEAN = np.exp(0.5 + 0.4 * DATA.x + 0.3 * (DATA.g == "b"))
families = sm.families


def coefficients(values, parameter):
    return {
        name[len(parameter) + 1 : -1]: v
        for name, v in values.items()
        if name.startswith(f"{parameter}[")
    }


def test_normal_against_least_squares():
    data = DATA.assign(y=RNG.normal(MEAN))
    ours, theirs = (
        symhoa.fit("normal", data, formulas="mu ~ x*g + log(t)"),
        smf.ols("y ~ x*g + np.log(t)", data).fit(),
    )
    expected = {name.replace("np.", ""): value for name, value in theirs.params.items()}
    assert coefficients(ours.estimates, "mu") == approx(expected)
    assert ours.loglik == approx(theirs.llf)
    assert ours.standard_errors["mu[x]"] == approx(theirs.bse["x"] * np.sqrt(theirs.df_resid / 40))


def test_poisson_with_an_offset_against_glm():
    data = DATA.assign(y=RNG.poisson(MEAN * DATA.t))
    ours = symhoa.fit("poisson", data, formulas="log(mu) ~ x + g + offset(log(t))")
    theirs = smf.glm("y ~ x + g", data, family=families.Poisson(), offset=np.log(data.t)).fit(
        tol=1e-12
    )
    assert coefficients(ours.estimates, "mu") == approx(dict(theirs.params))
    assert coefficients(ours.standard_errors, "mu") == approx(dict(theirs.bse))
    at = ours.interval("mu", at={"x": 1, "g": "b", "t": 2}, method="wald").estimate
    assert at == approx(2 * np.exp(theirs.params[["Intercept", "x", "g[T.b]"]].sum()))


@pytest.mark.filterwarnings("ignore:The .* link function does not respect")
@pytest.mark.parametrize(
    ("model", "formula", "family"),
    [
        ("binomial", "logit(p) ~ x", families.Binomial),
        ("binomial", "log(p) ~ x", lambda: families.Binomial(families.links.Log())),
        ("gamma", "log(mu) ~ x", lambda: families.Gamma(families.links.Log())),
        ("inverse_gaussian", "log(mu) ~ x", lambda: families.InverseGaussian(families.links.Log())),
        ("poisson", "identity(mu) ~ x", lambda: families.Poisson(families.links.Identity())),
        ("normal", "log(mu) ~ x", lambda: families.Gaussian(families.links.Log())),
    ],
)
def test_links_against_glm(model, formula, family):
    rng = np.random.default_rng(4)
    y = rng.binomial(6, MEAN / 12) if model == "binomial" else rng.poisson(5 * MEAN) + 1
    response = np.c_[y, 6 - y] if model == "binomial" else y
    theirs = sm.GLM(response, sm.add_constant(DATA.x), family=family()).fit(tol=1e-14, maxiter=500)
    ours = symhoa.fit(model, DATA.assign(y=y), formulas=formula)
    assert list(ours.estimates.values())[:2] == approx(list(theirs.params), rel=1e-6)


def test_negative_binomial_against_statsmodels():
    data = DATA.assign(y=np.random.default_rng(5).negative_binomial(2, 2 / (2 + 3 * MEAN)))
    theirs = smf.negativebinomial("y ~ x", data).fit(
        disp=0, method="newton", start_params=[1.5, 0.4, 0.5]
    )
    ours = symhoa.fit("negative_binomial", data, formulas="log(mu) ~ x")
    assert ours.loglik == approx(theirs.llf, rel=1e-10)
    dispersion = ours.interval("dispersion", method="wald")
    assert (dispersion.estimate, dispersion.standard_error) == approx(
        (theirs.params.alpha, theirs.bse.alpha), rel=1e-5
    )


def test_counts_outside_an_exponential_family_use_the_score_variable():
    y, grid, x = np.array([0, 7, 2, 1, 12, 3, 0, 19]), np.arange(600)[:, None], np.linspace(0, 1, 8)

    def logpmf(theta, y):
        size, mean = np.exp(theta[0]), np.exp(theta[1] + theta[2] * x)
        return stats.nbinom.logpmf(y, size, size / (size + mean))

    def make_phi(hat):
        weights = np.exp(logpmf(hat, grid))[..., None] * jacobian(lambda t: logpmf(t, grid), hat)
        return lambda theta: np.einsum("kia,ki->a", weights, logpmf(theta, grid))

    expected = rstar(lambda t: logpmf(t, y).sum(), make_phi, [0, 1, 1], np.log(3))
    fit = symhoa.fit("negative_binomial", {"y": y, "x": x}, formulas="log(mu) ~ x")
    assert fit.test("size", 3).rstar == approx(expected, abs=1e-5)


def test_a_count_needs_no_mean():
    model = symhoa.Model(
        "count",
        response={"y": "count"},
        parameters={"mu": "positive"},
        density="mu^y*exp(-mu)/factorial(y)",
    )
    data = {"y": [1, 4, 2, 9, 7], "x": [1, 2, 3, 4, 5]}
    ours, usual = (
        symhoa.fit(m, data, formulas="identity(mu) ~ 0 + x").interval("mu[x]")
        for m in (model, "poisson")
    )
    assert ours.pieces[0] == approx(usual.pieces[0])


@pytest.mark.parametrize("table", [(2, 7, 10, 10), (3, 8, 9, 12), (4, 15, 20, 25)])
@pytest.mark.parametrize("log_odds", [0.0, 1.0, 3.0])
def test_two_by_two_tables_against_the_exact_conditional(table, log_odds):
    a, b, m, n = table
    law = stats.nchypergeom_fisher(m + n, n, a + b, np.exp(log_odds))
    fit = symhoa.fit("binomial", {"y": [a, b], "m": [m, n], "x": [0, 1]}, formulas="logit(p) ~ x")

    def tail(alternative, continuity):
        return fit.test("p[x]", log_odds, alternative, continuity=continuity).pvalue

    # The mid-p value is halfway across the observed count's probability; r* is in its middle half.
    assert tail("greater", False) == approx(law.sf(b) + law.pmf(b) / 2, abs=law.pmf(b) / 4)
    assert tail("greater", True) == approx(law.sf(b - 1), rel=0.04)
    assert tail("less", True) == approx(law.cdf(b), rel=0.04)
    assert tail("two-sided", True) == approx(
        min(1, 2 * tail("less", True), 2 * tail("greater", True))
    )


def test_logistic_regression_against_the_exact_conditional():
    x, y = np.array([0, 2, 4, 6, 8]), np.array([1, 2, 2, 4, 5])
    tables = np.indices([7] * 5).reshape(5, -1).T
    tables = tables[tables.sum(axis=1) == y.sum()]
    weight, gap = special.comb(6, tables).prod(axis=1), tables @ x - y @ x
    above, tied = weight[gap > 0].sum() / weight.sum(), weight[gap == 0].sum() / weight.sum()
    fit = symhoa.fit("binomial", {"y": y, "m": 6, "x": x}, formulas="logit(p) ~ x")
    assert fit.test("p[x]", 0, "greater").pvalue == approx(above + tied / 2, rel=0.08)
    assert fit.test("exp(p[x])", 1, "greater", continuity=True).pvalue == approx(
        above + tied, rel=0.02
    )


def test_continuity_gives_the_exact_poisson_interval():
    result = symhoa.fit("poisson", [2, 3, 1]).interval("mu", continuity=True)
    assert result.pieces[0] == approx(
        (stats.gamma.ppf(0.025, 6) / 3, stats.gamma.ppf(0.975, 7) / 3), rel=3e-3
    )
    with pytest.raises(symhoa.SpecError, match="lattice"):
        symhoa.fit("normal", [1, 2, 4]).interval("mu", continuity=True)


def test_regression_on_the_scale_by_hand():
    x, y = np.repeat([-1.0, 0, 1], 5), np.random.default_rng(6).logistic(size=15)

    def z(theta, y):
        return (y - theta[2] - theta[3] * x) / (theta[1] + theta[0] * x)

    def loglik(theta, y):
        return np.sum(stats.logistic.logpdf(z(theta, y)) - np.log(theta[1] + theta[0] * x))

    fit = symhoa.fit("logistic", {"y": y, "x": x}, formulas=["mu ~ x", "identity(sigma) ~ x"])
    start = [
        fit.estimates[name] for name in ("sigma[x]", "sigma[Intercept]", "mu[Intercept]", "mu[x]")
    ]
    value = start[0] + 0.3
    assert fit.test("sigma[x]", value).rstar == approx(
        pivotal_rstar(loglik, z, y, start, value), abs=1e-5
    )


@pytest.mark.parametrize(("scale", "shift"), [(1e-8, 0), (1e8, 0), (1, 1e8)])
def test_badly_scaled_covariates(scale, shift):
    data = DATA.assign(y=np.random.default_rng(7).poisson(MEAN), x=np.round(DATA.x * 64) / 64)
    plain = symhoa.fit("poisson", data, formulas="log(mu) ~ x + g").interval("mu[x]")
    moved = symhoa.fit("poisson", data.assign(x=data.x * scale + shift), formulas="log(mu) ~ x + g")
    assert np.multiply(moved.interval("mu[x]").pieces[0], scale) == approx(
        plain.pieces[0], rel=1e-6
    )


def test_a_thousand_groups():
    y = np.random.default_rng(8).normal(
        np.arange(1000)[:, None], np.geomspace(0.01, 100, 1000)[:, None], (1000, 5)
    )
    data = {"y": y.ravel(), "g": np.arange(1000).repeat(5)}
    fit = symhoa.fit("normal", data, formulas=["mu ~ C(g)", "sigma ~ 0 + C(g)"])
    estimates, errors = (
        np.array(list(table.values())) for table in (fit.estimates, fit.standard_errors)
    )
    means, sds = y.mean(axis=1), y.std(axis=1)
    assert estimates == approx(np.r_[means[0], means[1:] - means[0], sds], rel=1e-7)
    assert errors == approx(
        np.r_[sds[0], np.hypot(sds[0], sds[1:]), sds / 2**0.5] / 5**0.5, rel=1e-6
    )
    alone = symhoa.fit("normal", y[700]).interval("sigma/mu")
    assert fit.interval("sigma/mu", at={"g": 700}).pieces[0] == approx(alone.pieces[0])


@pytest.mark.filterwarnings("ignore:The hypothesis is large")
@pytest.mark.parametrize(
    "formulas", [["mu ~ C(g) + x", "log(sigma) ~ x"], ["mu ~ C(g)*x"], ["mu ~ C(g) + C(h)"]]
)
def test_grouped_designs_agree_with_dense_ones(formulas, monkeypatch):
    rng = np.random.default_rng(9)
    group = np.repeat(np.arange(45), rng.integers(6, 10, 45))
    data = {"g": group, "h": np.arange(len(group)) % 3, "x": rng.normal(size=len(group))}
    data["y"] = rng.logistic(size=len(group)) + 0.1 * data["x"]

    def answers():
        fit = symhoa.fit("logistic", data, formulas=formulas)
        joint = fit.joint_test(constraints=["mu[C(g)[T.3]] = mu[C(g)[T.4]]^2", "mu[C(g)[T.5]] = 0"])
        return fit._problem.regression.coordinates.layout.grouped, [
            *fit.standard_errors.values(),
            *fit.interval("mu[C(g)[T.3]] * exp(mu[C(g)[T.7]]/9)").pieces[0],
            fit.joint_test("mu ~ 1").p_directional,
            joint.p_directional,
        ]

    grouped, sparse = answers()
    monkeypatch.setattr("symhoa.parameters.grouping._FEWEST_GROUPED", 1000)
    still_grouped, dense = answers()
    assert grouped and not still_grouped and sparse == approx(dense, rel=1e-5)


@pytest.mark.parametrize(
    ("formula", "names"),
    [
        ("mu ~ x + I(2*x)", r"I\(2 \* x\).*mu\[x\]"),
        ("mu ~ C(g) + z", r"mu\[z\]"),
        ("mu ~ C(g)*z", "z"),
    ],
)
def test_collinear_columns_are_named(formula, names):
    group = np.arange(60).repeat(3)
    data = {
        "y": np.cos(np.arange(180)),
        "g": group,
        "x": np.sin(np.arange(180)),
        "z": np.sqrt(group),
    }
    with pytest.raises(symhoa.DataError, match=f"{names}.*not identified"):
        symhoa.fit("normal", data, formulas=formula)


def test_missing_values_are_dropped_and_counted():
    data = DATA.assign(y=np.cos(np.arange(40.0)))
    holed = data.assign(y=data.y.mask(data.index == 3), g=data.g.mask(data.index == 8), t=np.nan)
    with pytest.warns(symhoa.SymhoaWarning, match="2 rows with missing values"):
        fit = symhoa.fit("normal", holed, formulas="mu ~ g")
    assert fit.dropped == 2
    assert fit.estimates == approx(
        symhoa.fit("normal", data.drop([3, 8]), formulas="mu ~ g").estimates
    )


SERIES = np.array(
    [0.3, 0.9, 1.4, 0.8, 1.1, 0.2, -0.6, -0.1, -0.9, -1.2, -0.3, 0.4, 0.1, 0.8, 1.3, 0.5]
)


@pytest.mark.parametrize("pivot", ["z", None])
def test_two_lags_and_a_trend_by_hand(pivot):
    model = symhoa.Model(
        "ar2",
        response="y",
        parameters={"b": "real", "a": "real", "c": "real", "s": "positive"},
        define={"z": "(y - c - a*lag(y, 1) - b*lag(y, 2))/s"},
        density="exp(-z)/(s*(1 + exp(-z))^2)",
        pivot=pivot,
    )
    x = np.linspace(-1, 1, 16)

    def z(theta, later):
        y = np.r_[SERIES[:2], later]
        return (
            later - theta[2] - theta[4] * x[2:] - theta[1] * y[1:-1] - theta[0] * y[:-2]
        ) * np.exp(-theta[3])

    def loglik(theta, later):
        return np.sum(stats.logistic.logpdf(z(theta, later)) - theta[3])

    expected = pivotal_rstar(loglik, z, SERIES[2:], [0, 0.5, 0, -1, 0], -0.6)
    fit = symhoa.fit(model, {"y": SERIES, "x": x}, formulas="c ~ x")
    assert fit.test("b", -0.6).rstar == approx(expected, abs=1e-5)


def test_a_gap_in_a_series_is_not_closed_up():
    y = np.where(np.arange(16) == 7, np.nan, SERIES)
    with pytest.warns(symhoa.SymhoaWarning, match="2 rows"):
        fit = symhoa.fit("ar1", y)
    pairs = np.c_[y[:-1], y[1:]]
    assert fit.estimates["rho"] == approx(np.polyfit(*pairs[~np.isnan(pairs).any(axis=1)].T, 1)[0])


@pytest.mark.parametrize(("mean", "size"), [(300, 0.3), (1e6, 0.5), (1e6, 80)])
def test_widely_spread_counts_are_summed_accurately(mean, size):
    y = np.random.default_rng(10).negative_binomial(size, size / (size + mean), 30)
    fit = symhoa.fit("negative_binomial", y)
    mu, size = fit.estimates.values()
    assert fit.expected_information()[0, 0] == approx(30 / (mu + mu**2 / size), rel=1e-7, abs=0)


def test_a_normal_second_order_autoregression_is_least_squares():
    model = symhoa.Model(
        "ar2",
        response="y",
        parameters={"a": "real", "b": "real", "sigma": "positive"},
        define={"z": "(y - a*lag(y, 1) - b*lag(y, 2))/sigma"},
        density="exp(-z^2/2)/(sqrt(2*pi)*sigma)",
        pivot="z",
    )
    expected = np.linalg.lstsq(np.c_[SERIES[1:-1], SERIES[:-2]], SERIES[2:])[0]
    assert list(symhoa.fit(model, SERIES).estimates.values())[:2] == approx(expected)
