"""Jointly normal rows, against covariance matrices that are written out in full."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from clusters.differences import jacobian
from scipy import optimize, stats

import symhoa

FIRST = np.zeros(1, int)


def table():
    """Unbalanced clusters in no order. h is crossed with g, and k is nested in it."""
    rng = np.random.default_rng(5)
    g = rng.permutation(np.repeat(np.arange(9), [1, 2, 3, 4, 5, 6, 8, 12, 22]))
    n = len(g)
    rows = pd.DataFrame({"g": g, "h": rng.integers(0, 5, n), "x": rng.uniform(0.2, 3, n)})
    rows["k"] = np.where(g == 8, rng.integers(0, 9, n), rng.integers(0, 2, n))
    rows["w"], rows["se"] = rng.normal(size=n), rng.uniform(0.1, 0.4, n)
    effects = rng.normal(size=(9, 3))[g] * [3, 1.5, 0.5]
    shared = effects[:, 0] + effects[:, 1] * rows.x + effects[:, 2] * rows.w
    nested = rng.normal(size=(9, 9))[g, rows.k]
    noise = rng.normal(size=5)[rows.h] + nested + rng.normal(0, 0.4, n)
    return rows.assign(y=10 + 6 * rows.x / (1 + rows.x) + shared + noise)


ROWS = table()
X, W, SE, EYE = ROWS.x.to_numpy(), ROWS.w.to_numpy(), ROWS.se.to_numpy(), np.eye(len(ROWS))
G, H, K = (np.equal.outer(*[ROWS[name].to_numpy()] * 2) for name in "ghk")
GAP = np.abs(X[:, None] - X)


def slopes(a, b, sigma, sd, sd_x, rho):
    shared = sd**2 + rho * sd * sd_x * (X[:, None] + X) + sd_x**2 * np.outer(X, X)
    return a + b * X, sigma**2 * EYE + G * shared


def three_effects(a, sigma, s1, s2, s3, r12, r13, partial):
    r23 = r12 * r13 + partial * np.sqrt((1 - r12**2) * (1 - r13**2))
    z = np.c_[0 * X + s1, s2 * X, s3 * W]
    shared = z @ np.array([[1, r12, r13], [r12, 1, r23], [r13, r23, 1]]) @ z.T
    return a + 0 * X, sigma**2 * EYE + G * shared


def serial(a, c, d, rho, sd):
    sigma = np.exp(c + d * X)
    return a + 0 * X, np.outer(sigma, sigma) * G * rho**GAP + sd**2 * H


def curve(top, half, sigma, sd):
    shape = X / (half + X)
    return top * shape, sigma**2 * EYE + sd**2 * G * np.outer(shape, shape)


#: The arguments of `fit`, and the mean and covariance in terms of its estimates.
DESIGNS = {
    "slopes": ({"formulas": "y ~ x + (1 + x | g)"}, slopes),
    "three effects": ({"formulas": "y ~ 1 + (1 + x + w | g)"}, three_effects),
    "crossed": (
        {"formulas": "y ~ 1 + (1 | g) + (1 | h)"},
        lambda a, sigma, g, h: (a + 0 * X, sigma**2 * EYE + g**2 * G + h**2 * H),
    ),
    "nested, with a formula for sigma": (
        {"formulas": ["y ~ 1 + (1 | g/k)", "log(sigma) ~ w"]},
        lambda a, c, d, g, k: (a + 0 * X, np.exp(2 * (c + d * W)) * EYE + G * (g**2 + k**2 * K)),
    ),
    "a known sigma": (
        {"formulas": "y ~ 1 + (x || g)", "fixed": {"sigma": 1.5}},
        lambda a, g, gx: (a + 0 * X, 2.25 * EYE + G * (g**2 + gx**2 * np.outer(X, X))),
    ),
    "studies in clusters": (
        {"model": "meta", "formulas": "y ~ 1 + (1 | g)"},
        lambda a, tau, g: (a + 0 * X, (SE**2 + tau**2) * EYE + g**2 * G),
    ),
    "serial": (
        {
            "formulas": ["y ~ 1 + (1 | h)", "log(sigma) ~ x"],
            "correlation": "rho^distance(x)",
            "parameters": {"rho": "unit"},
            "cluster": "g",
        },
        serial,
    ),
    "a nugget, within clusters": (
        {
            "correlation": "share*exp(-distance(x)/length)",
            "parameters": {"share": "unit", "length": "positive"},
            "cluster": "g",
        },
        lambda a, sigma, share, length: (
            a + 0 * X,
            sigma**2 * (G * share * np.exp(-GAP / length) + (1 - share) * EYE),
        ),
    ),
    "the height of a curve": (
        {
            "formulas": ["mu = top*x/(half + x)", "top ~ 1 + (1 | g)"],
            "parameters": {"top": "real", "half": "positive"},
        },
        curve,
    ),
}


def fitted(rows=ROWS, model="normal", **options):
    return symhoa.fit(model, rows, **options)


@pytest.fixture(scope="module", params=DESIGNS)
def case(request):
    """The likelihood, its moments by hand, and two points in general position."""
    options, by_hand = DESIGNS[request.param]
    with warnings.catch_warnings(action="ignore", category=symhoa.SymhoaWarning):
        likelihood = fitted(**options)._fitted.estimate.likelihood
    start = likelihood.starts(FIRST)[0, :2][-1]
    u, other = start + np.random.default_rng(1).uniform(-0.4, 0.4, (2, len(start)))
    return likelihood, lambda u: by_hand(*likelihood.coordinates.coefficients(u[None])[0]), u, other


def test_the_likelihood_and_its_derivatives(case):
    likelihood, moments, u, other = case
    value, score, information = (
        part[1] for part in likelihood(np.array([other, u]), FIRST.repeat(2))
    )

    def by_hand(u):
        return stats.multivariate_normal(*moments(u)).logpdf(ROWS.y)

    assert value == pytest.approx(by_hand(u), rel=1e-12)
    assert likelihood.value(u[None], FIRST)[0] == pytest.approx(value, rel=1e-13)
    assert score == pytest.approx(jacobian(by_hand, u), rel=1e-6, abs=1e-6)
    slopes = jacobian(lambda u: likelihood(u[None], FIRST)[1][0], u)
    assert information == pytest.approx(-slopes.ravel(), rel=1e-6, abs=1e-6)


def test_phi_is_the_slope_of_the_expected_log_likelihood(case):
    likelihood, moments, u, u_hat = case
    mean, sigma = moments(u)

    def expected(u_0):
        gap, sigma_0 = moments(u_0)[0] - mean, moments(u_0)[1]
        return -np.trace(np.linalg.solve(sigma, sigma_0 + np.outer(gap, gap))) / 2

    canonical = likelihood.canonical(u_hat[None])
    phi, phi_u = (part[0] for part in canonical(u[None], FIRST))
    assert phi == pytest.approx(jacobian(expected, u_hat), rel=1e-6, abs=1e-6)
    slopes = jacobian(lambda u: canonical(u[None], FIRST)[0][0], u)
    assert phi_u == pytest.approx(slopes.ravel(), rel=1e-6, abs=1e-6)


def test_draws_have_the_mean_and_covariance(case):
    likelihood, moments, u, _ = case
    mean, sigma = moments(u)
    y = likelihood.draw(u[None], 4000, np.random.default_rng(0)).row["y"]
    white = np.linalg.solve(np.linalg.cholesky(sigma), (y - mean).T)
    # Each of the 2,000 entries has a standard error of 0.016, or 0.022 on the diagonal.
    assert np.abs(white @ white.T / len(y) - EYE).max() < 0.085


def test_residuals_are_those_of_each_row_given_the_rest(case):
    likelihood, moments, u, _ = case
    mean, sigma = moments(u)
    weights = np.linalg.solve(sigma[1:, 1:], sigma[0, 1:])
    left = (ROWS.y - mean).to_numpy() @ np.r_[1, -weights]
    expected = left / np.sqrt(sigma[0, 0] - weights @ sigma[0, 1:])
    assert likelihood.residuals(u[None])[0][0] == pytest.approx(expected, rel=1e-9)


def test_a_lognormal_fit_is_the_normal_fit_of_the_logarithms():
    formula = "y ~ x + (1 | g)"
    lognormal = fitted(model="lognormal", formulas=formula)
    normal = fitted(ROWS.assign(y=np.log(ROWS.y)), formulas=formula)
    assert lognormal.loglik == pytest.approx(normal.loglik - np.log(ROWS.y).sum(), rel=1e-12)
    assert lognormal.interval("mu[x]").pieces[0] == pytest.approx(
        normal.interval("mu[x]").pieces[0]
    )


@pytest.mark.parametrize("name", ["slopes", "crossed", "a nugget, within clusters"])
def test_no_answer_depends_on_the_order_of_the_rows(name):
    options = DESIGNS[name][0]
    shuffled = ROWS.sample(frac=1, random_state=2)
    fits = [fitted(rows, **options) for rows in (ROWS, shuffled)]
    value = 1.1 * fits[0].estimates["sigma"]
    first, second = (fit.test("sigma", value, method="rstar").pvalue for fit in fits)
    assert first == pytest.approx(second, rel=1e-6)
    # Each row gets the same random numbers, so a bootstrap's answer is the same too.
    first, second = (fit.simulate(2, seed=0)["y"] for fit in fits)
    assert first[:, shuffled.index] == pytest.approx(second, rel=1e-6)


def test_the_correlation_of_two_slopes_follows_from_their_partial_correlation():
    known = {"mu[cor(1,x|g)]": 0.3, "mu[cor(1,w|g)]": -0.5}
    fit = fitted(formulas="y ~ 1 + (1 + x + w | g)", fixed=known)
    expected = -0.15 + fit.estimates["mu[pcor(x,w|g)]"] * np.sqrt(0.91 * 0.75)
    assert fit.test("mu[cor(x, w | g)]", 0, method="r").estimate == pytest.approx(expected)


def test_no_answer_depends_on_the_units(published):
    rows, formula = published("sleep"), "Reaction ~ Days + (1 + Days | Subject)"
    plain = fitted(rows, formulas=formula).interval("mu[sd(Days|Subject)]")
    rows = rows.assign(Reaction=1e-6 * rows.Reaction + 1, Days=1e5 * rows.Days)
    scaled = fitted(rows, formulas=formula).interval("mu[sd(Days|Subject)]")
    assert np.multiply(scaled.pieces, 1e11) == pytest.approx(np.array(plain.pieces), rel=1e-6)


def test_a_slope_does_not_depend_on_the_origin_of_its_covariate(published):
    rows, formula = published("sleep"), "Reaction ~ Days + (1 + Days | Subject)"
    plain, far = (fitted(rows.assign(Days=rows.Days + day), formulas=formula) for day in (0, 5000))
    assert far.loglik == pytest.approx(plain.loglik, abs=1e-6)
    assert far.interval("mu[Days]").pieces[0] == pytest.approx(
        plain.interval("mu[Days]").pieces[0], rel=1e-5
    )


@pytest.mark.filterwarnings("ignore:::statsmodels")
def test_the_fit_and_the_predicted_effects_agree_with_statsmodels(published):
    from statsmodels.formula.api import mixedlm

    rows = published("sleep")
    theirs = mixedlm("Reaction ~ Days", rows, groups="Subject", re_formula="~Days").fit(reml=False)
    ours = fitted(rows, formulas="Reaction ~ Days + (1 + Days | Subject)")
    a, b, sigma, sd, sd_days, rho = ours.estimates.values()
    # Their optimiser stops at about four digits.
    assert ours.loglik == pytest.approx(theirs.llf, abs=1e-6)
    assert [a, b, sigma**2] == pytest.approx([*theirs.fe_params, theirs.scale], rel=1e-3)
    covariance = [[sd**2, rho * sd * sd_days], [rho * sd * sd_days, sd_days**2]]
    assert covariance == pytest.approx(theirs.cov_re.to_numpy(), rel=2e-3, abs=0.1)
    effects, subjects = ours.random_effects(), sorted(theirs.random_effects)
    assert list(effects.level) == subjects * 2
    means = np.array([theirs.random_effects[s] for s in subjects])
    variances = np.array([np.diag(theirs.random_effects_cov[s]) for s in subjects])
    assert effects.estimate == pytest.approx(means.T.ravel(), abs=0.02)
    assert effects.standard_error == pytest.approx(np.sqrt(variances.T.ravel()), rel=1e-3)


@pytest.mark.filterwarnings("ignore:::statsmodels")
def test_nested_effects_agree_with_statsmodels():
    from statsmodels.formula.api import mixedlm

    model = mixedlm("y ~ x", ROWS, groups="g", re_formula="1", vc_formula={"k": "0 + C(k)"})
    theirs, ours = model.fit(reml=False), fitted(formulas="y ~ x + (1 | g/k)")
    assert ours.loglik == pytest.approx(theirs.llf, abs=1e-5)
    assert ours.estimates["mu[sd(1|g:k)]"] ** 2 == pytest.approx(theirs.vcomp[0], rel=1e-2)


def test_predicted_crossed_effects_solve_the_mixed_model_equations():
    fit = fitted(formulas="y ~ 1 + (1 | g) + (1 | h)")
    mean, sigma, g, h = fit.estimates.values()
    z = np.c_[np.eye(9)[ROWS.g], np.eye(5)[ROWS.h]]
    covariance = np.linalg.inv(z.T @ z / sigma**2 + np.diag(np.repeat([g, h], [9, 5]) ** -2.0))
    effects = fit.random_effects()
    assert effects.estimate == pytest.approx(covariance @ z.T @ (ROWS.y - mean) / sigma**2)
    assert effects.standard_error == pytest.approx(np.sqrt(covariance.diagonal()))


def test_a_balanced_layout_gives_nearly_the_exact_intervals(published):
    rows = published("dyestuff")
    fit, batches = fitted(rows, formulas="Yield ~ 1 + (1 | Batch)"), rows.groupby("Batch").Yield
    # The six batch means are a normal sample, so the t statistic is exact, and so is the F ratio.
    t = stats.ttest_1samp(batches.mean(), 1480).pvalue
    assert fit.test("mu[Intercept]", 1480).pvalue == pytest.approx(t, rel=0.1)
    ratio = 5 * batches.mean().var() / batches.var().mean()
    f = stats.f.sf(ratio / (1 + 5 * 0.3**2), 5, 24)
    assert fit.test("mu[sd(1|Batch)]/sigma", 0.3, "greater").pvalue == pytest.approx(f, rel=0.1)


def test_the_modified_profile_peaks_near_the_reml_estimate():
    design = np.c_[0 * X + 1, X, ROWS.g % 2, ROWS.g // 3]

    def restricted_deviance(logs):
        sigma = np.exp(2 * logs[0]) * G + np.exp(2 * logs[1]) * EYE
        weighed = np.linalg.solve(sigma, design)
        left = ROWS.y - design @ np.linalg.solve(design.T @ weighed, weighed.T @ ROWS.y)
        logdets = np.linalg.slogdet(sigma)[1] + np.linalg.slogdet(design.T @ weighed)[1]
        return logdets + left @ np.linalg.solve(sigma, left)

    reml = np.exp(optimize.minimize(restricted_deviance, [0.0, 0.0]).x)[0]
    fit = fitted(ROWS.assign(a=design[:, 2], b=design[:, 3]), formulas="y ~ x + a + b + (1 | g)")
    profile = fit.profile("mu[sd(1|g)]")
    assert abs(profile.modified_estimate - reml) < 0.25 * abs(profile.estimate - reml)


def test_many_data_sets_at_once_match_one_at_a_time():
    y = ROWS.y.to_numpy() + np.random.default_rng(0).normal(0, 0.3, (3, len(ROWS)))
    formula, shared = "y ~ x + (1 + x | g)", {"x": X, "g": ROWS.g.to_numpy()}
    together = symhoa.fit_many("normal", {"y": y, **shared}, formulas=formula).test("mu[x]", 0)
    alone = [fitted({"y": one, **shared}, formulas=formula).test("mu[x]", 0).pvalue for one in y]
    assert together.pvalue == pytest.approx(alone, rel=1e-6)


def test_a_fit_survives_pickling():
    fit = fitted(formulas="y ~ x + (1 | g)")
    assert pickle.loads(pickle.dumps(fit)).interval("mu[x]").pieces == fit.interval("mu[x]").pieces
