"""A random intercept in any model, against integrals by a fine trapezoidal rule."""

import pickle

import numpy as np
import pandas as pd
import pytest
from clusters.differences import jacobian
from scipy import special, stats

import symhoa
from symhoa.likelihood.integrated.marginal import Integrated

FIRST = np.zeros(1, int)
Z = np.linspace(-10, 10, 4001)[:, None]


def table():
    rng = np.random.default_rng(3)
    g = rng.permutation(np.repeat(np.arange(7), [1, 2, 3, 4, 4, 5, 9]))
    x = rng.normal(size=len(g))
    eta = 0.5 * x + rng.normal(size=7)[g]
    time = np.exp(eta) * rng.weibull(2, len(g))
    return pd.DataFrame(
        {
            "g": g,
            "x": x,
            "m": 12,
            "hits": rng.binomial(12, special.expit(eta)),
            "count": rng.poisson(np.exp(4 + eta)),
            "time": np.minimum(time, 2.0),
            "running": time > 2,
            "level": eta + rng.normal(0, 0.5, len(g)),
        }
    )


ROWS = table()
X = ROWS.x.to_numpy()


def weibull(a, b, k, tau):
    rows = stats.weibull_min(k, scale=np.exp(a + b * X + tau * Z))
    return np.where(ROWS.running, rows.logsf(ROWS.time), rows.logpdf(ROWS.time))


#: The model, the arguments of `fit`, and the rows' terms at each z in terms of its estimates.
MODELS = {
    "probit": (
        "binomial",
        {"formulas": "probit(p) ~ x + (1 | g)", "columns": {"y": "hits"}},
        lambda a, b, tau: stats.binom.logpmf(ROWS.hits, 12, special.ndtr(a + b * X + tau * Z)),
    ),
    "large counts": (
        "poisson",
        {"formulas": "count ~ x + (1 | g)"},
        lambda a, b, tau: stats.poisson.logpmf(ROWS["count"], np.exp(a + b * X + tau * Z)),
    ),
    "censored": ("weibull", {"formulas": "time ~ x + (1 | g)", "censored": "running"}, weibull),
    "a random sigma": (
        "normal",
        {"formulas": ["count ~ x", "log(sigma) ~ 1 + (1 | g)"]},
        lambda a, b, c, tau: stats.norm.logpdf(ROWS["count"], a + b * X, np.exp(c + tau * Z)),
    ),
}


def integrands(terms):
    """log{f(y | z) ϕ(z) dz} for each z and cluster."""
    sums = np.maximum(terms, -1e6) @ np.eye(7)[ROWS.g]
    return sums + stats.norm.logpdf(Z) + np.log(Z[1] - Z[0])


@pytest.mark.parametrize("name", MODELS)
def test_the_likelihood_and_its_derivatives(name):
    model, options, terms = MODELS[name]
    estimate = symhoa.fit(model, ROWS, **options)._fitted.estimate
    likelihood, u = estimate.likelihood, estimate.best.u[0] + 0.2

    @np.errstate(all="ignore")
    def by_hand(u):
        logs = integrands(terms(*likelihood.coordinates.coefficients(u[None])[0]))
        return special.logsumexp(logs, axis=0).sum()

    with np.errstate(all="ignore"):
        value, score, information = (
            a[1] for a in likelihood(np.array([u - 1, u]), FIRST.repeat(2))
        )
        slopes = jacobian(lambda u: likelihood(u[None], FIRST)[1][0], u, 1e-4)
    assert value == pytest.approx(by_hand(u), abs=1e-7)
    assert score == pytest.approx(jacobian(by_hand, u, 1e-4), rel=1e-5, abs=1e-5)
    assert information == pytest.approx(-slopes.ravel(), rel=1e-4, abs=1e-4)


def test_predicted_intercepts_are_the_posterior_moments():
    model, options, terms = MODELS["censored"]
    fit = symhoa.fit(model, ROWS, **options)
    with np.errstate(all="ignore"):
        shares = special.softmax(integrands(terms(*fit.estimates.values())), axis=0)
    b = fit.estimates["scale[sd(1|g)]"] * Z
    mean = (b * shares).sum(axis=0)
    assert fit.random_effects().estimate == pytest.approx(mean, abs=1e-6)
    sd = np.sqrt(((b - mean) ** 2 * shares).sum(axis=0))
    assert fit.random_effects().standard_error == pytest.approx(sd, abs=1e-6)


def test_herds_of_cattle_agree_with_lme4(published):
    formula = "incidence ~ C(period) + (1 | herd)"
    fit = symhoa.fit("binomial", published("cbpp"), columns={"m": "size"}, formulas=formula)
    # lme4::glmer(cbind(incidence, size - incidence) ~ factor(period) + (1 | herd), nAGQ = 25)
    theirs = [-1.399224, -0.991409, -1.127810, -1.579481, 0.647520]
    assert list(fit.estimates.values()) == pytest.approx(theirs, abs=1e-4)


def test_simulated_expectations_give_the_closed_form_of_a_normal_model(monkeypatch):
    formula = "level ~ x + (1 | g)"
    exact = symhoa.fit("normal", ROWS, formulas=formula)
    monkeypatch.setattr("symhoa.api.fitting.dependence.stays_normal", lambda *_: False)
    integrated = symhoa.fit("normal", ROWS, formulas=formula)
    assert isinstance(integrated._fitted.estimate.likelihood, Integrated)
    assert integrated.loglik == pytest.approx(exact.loglik, abs=1e-9)
    for name, value in (("mu[Intercept]", 1.0), ("mu[sd(1|g)]", 2.0)):
        ours, closed = (fit.test(name, value, method="rstar") for fit in (integrated, exact))
        assert abs(closed.statistic - closed.r) > 0.15
        assert ours.statistic == pytest.approx(closed.statistic, abs=0.03)  # Monte Carlo error


def test_the_correction_is_repeatable_in_any_order_of_the_rows():
    formula = "hits ~ x + (1 | g)"
    tables = ROWS, ROWS.sample(frac=1, random_state=0)
    first, second = (
        symhoa.fit("binomial", rows, formulas=formula).test("p[x]", 0) for rows in tables
    )
    assert first.statistic == pytest.approx(second.statistic, rel=1e-8)
    assert "second order" in " ".join(first.notes)


def test_draws_share_an_intercept_within_a_cluster():
    fit = symhoa.fit("poisson", ROWS, formulas="count ~ x + (1 | g)")
    a, b, tau = fit.estimates.values()
    logs = np.log(fit.simulate(1500, seed=1)["y"] + 0.5)
    same = np.equal.outer(*[ROWS.g.to_numpy()] * 2)
    # The counts are large, so their logs are nearly their linear predictors.
    assert logs.mean(axis=0) == pytest.approx(a + b * X, abs=0.1 * tau)
    assert np.cov(logs.T) / tau**2 == pytest.approx(same.astype(float), abs=0.2)


def test_a_model_of_ones_own():
    own = symhoa.Model(
        "own",
        response={"y": "count"},
        parameters={"r": "real"},
        density="exp(r*y - exp(r))/factorial(y)",
    )
    fits = [symhoa.fit(model, ROWS, formulas="hits ~ x + (1 | g)") for model in (own, "poisson")]
    assert list(fits[0].estimates.values()) == pytest.approx(list(fits[1].estimates.values()))


def test_an_integrand_that_ends_in_a_cliff_gets_more_nodes_or_a_warning(monkeypatch):
    y = np.array([0, 0, 0, 50, 50, 50, 0, 20])
    rows = {"g": np.arange(8), "m": 50, "y": y}
    fit = symhoa.fit("binomial", rows, formulas="y ~ 1 + (1 | g)")
    mean, tau = fit.estimates.values()
    heights = stats.binom.pmf(y, 50, special.expit(mean + tau * Z)) * stats.norm.pdf(Z)
    assert tau > 15
    assert fit.loglik == pytest.approx(np.log(heights.sum(axis=0) * (Z[1] - Z[0])).sum(), abs=1e-8)
    monkeypatch.setattr("symhoa.likelihood.integrated.marginal.NODES", (11, 16))
    with pytest.warns(symhoa.SymhoaWarning) as said:
        symhoa.fit("binomial", rows, formulas="y ~ 1 + (1 | g)", fixed={"p[sd(1|g)]": 4})
    assert any("has not settled" in str(warning.message) for warning in said)


def test_residuals_are_those_of_the_rows_given_their_predicted_intercepts():
    fit = symhoa.fit("weibull", ROWS, formulas="time ~ x + (1 | g)")
    a, b, k, _ = fit.estimates.values()
    scale = np.exp(a + b * X + fit.random_effects().estimate[ROWS.g])
    exact = stats.norm.ppf(stats.weibull_min.cdf(ROWS.time, k, scale=scale))
    assert fit.residuals().values == pytest.approx(exact)


@pytest.mark.parametrize(("model", "response"), [("normal", "level"), ("poisson", "count")])
def test_a_clustered_likelihood_reaches_another_process_whole(model, response):
    fit = symhoa.fit(model, ROWS, formulas=f"{response} ~ x + (1 | g)")
    estimate = fit._fitted.estimate
    sent = pickle.loads(pickle.dumps(estimate.likelihood))
    assert sent.value(estimate.best.u, FIRST) == pytest.approx([fit.loglik], rel=1e-12)
