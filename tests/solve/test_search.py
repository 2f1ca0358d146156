"""The search for the highest maximum, against profiles that are computed by brute force."""

import numpy as np
import pytest
from pytest import approx
from scipy import optimize, stats

import symhoa

pytestmark = pytest.mark.filterwarnings("ignore::symhoa.SymhoaWarning")
NOISE = np.random.default_rng(3).standard_normal(60)
X = np.arange(60.0)


def curve(mean, **parameters):
    return symhoa.Model(
        "curve",
        response="y",
        covariates={"x": "real"},
        parameters={**parameters, "s": "positive"},
        define={"z": f"(y - ({mean}))/s"},
        log_density="-log(2*pi)/2 - log(s) - z^2/2",
        pivot="z",
    )


def loglik(y, *columns):
    """The maximum for normal errors about a linear combination of the columns."""
    design = np.column_stack(columns)
    residuals = y - design @ np.linalg.lstsq(design, y)[0]
    return stats.norm.logpdf(residuals, scale=np.sqrt(np.mean(residuals**2))).sum()


def highest(profile, grid):
    """The maximum of a function of one variable, and where it is."""
    j = np.argmax([profile(x) for x in grid])
    found = optimize.minimize_scalar(lambda x: -profile(x), bracket=grid[j - 1 : j + 2])
    return -found.fun, found.x


@pytest.mark.parametrize(
    ("across", "up", "start"), [(1, 1, None), (1, 1, {"w": 0.2}), (1e-4, 1e5, None)]
)
def test_a_frequency_is_found_among_many_maxima(across, up, start):
    y = 1 + 2 * np.sin(0.83 * X + 1) + NOISE / 2
    top, frequency = highest(
        lambda w: loglik(y, X**0, np.sin(w * X), np.cos(w * X)), np.linspace(0.01, 3, 300)
    )
    model = curve("a + b*sin(w*x) + c*cos(w*x)", a="real", b="real", c="real", w="positive")
    fit = symhoa.fit(model, {"x": X * across, "y": y * up}, start=start)
    assert fit.loglik + 60 * np.log(up) == approx(top) and not fit.warnings
    assert fit.estimates["w"] * across == approx(frequency), "an alias was preferred"


@pytest.mark.parametrize(("start", "sign"), [(None, 1), ({"b": 0}, None), ({"b": -40}, -1)])
def test_of_mirror_images_the_one_nearest_the_start_is_kept(start, sign):
    y = 2 * X + 3 * NOISE
    fit = symhoa.fit(curve("a + b^2*x", a="real", b="real"), {"x": X, "y": y}, start=start)
    b, root = fit.estimates["b"], np.sqrt(np.polyfit(X, y, 1)[0])
    assert (sign * b if sign else abs(b)) == approx(root) and not fit.warnings


def test_a_rival_maximum_is_reported():
    y = 3 * np.exp(-((X - 15) ** 2) / 8) + 3.02 * np.exp(-((X - 45) ** 2) / 8)
    model = curve("a*exp(-(x - m)^2/8)", a="positive", m="real")
    with pytest.warns(symhoa.SymhoaWarning, match="another local maximum"):
        fit = symhoa.fit(model, {"x": X, "y": y}, start={"m": 15})
    assert fit.estimates["m"] == approx(45)


@pytest.mark.slow
@pytest.mark.parametrize(("across", "up"), [(1, 1), (1e-5, 1e6), (1e5, 1e-6)])
@pytest.mark.parametrize(
    ("y", "status", "words", "limit"),
    [
        (X + X**2 / 50 + NOISE, "infinite", "V → inf, K → inf", X + 1),
        (9 - X / 20 + NOISE / 9, "boundary", "K → 0", X**0),
        (3 * (X + 1) / (X + 8), "unbounded", "s → 0", None),
    ],
    ids=["line", "constant", "exact"],
)
def test_a_curves_diagnosis_does_not_depend_on_the_units(y, status, words, limit, across, up):
    model = curve("V*x/(K + x)", V="positive", K="positive")
    fit = symhoa.fit(model, {"x": (X + 1) * across, "y": y * up})
    assert fit.status == status and words in fit.warnings[0]
    assert fit.loglik + 60 * np.log(up) == approx(np.inf if limit is None else loglik(y, limit))


@pytest.mark.parametrize("unit", [1, 1e6, 1e8])
def test_an_exact_regression_is_unbounded_in_any_units(unit):
    data = {"x": X[:12] / 1e5, "y": (2 * X[:12] + 3) * unit}
    assert symhoa.fit("normal", data, formulas="mu ~ x").status == "unbounded"


def test_the_row_that_makes_a_likelihood_undefined_is_named():
    with pytest.raises(symhoa.DataError, match="row 4"):
        symhoa.fit(curve("a*log(x)", a="real"), {"x": [3, 2, 1, -1, 5], "y": NOISE[:5]})


def test_separation_is_blamed_only_where_a_response_is_certain():
    data = {"x": range(12), "y": [3, 4, 3, 4, 5, 4, 5, 5, 6, 5, 6, 6]}
    (message,) = symhoa.fit("negative_binomial", data, formulas="log(mu) ~ x").warnings
    assert "size → inf" in message and "separation" not in message


def test_no_failures_send_the_location_to_infinity():
    data = {"y": [900, 1000, 1100], "failed": [False] * 3}
    fit = symhoa.fit("lognormal", data, event="failed", fixed={"sigma": 1})
    assert fit.status == "infinite" and fit.estimates["mu"] == np.inf


def test_the_edge_of_the_support_is_compared_with_the_maximum_inside():
    y = stats.genpareto.rvs(-0.4, size=(150, 10), random_state=1)
    # With θ = ξ/σ the profile is explicit: ξ is the mean of log(1 + θy).
    theta = np.r_[np.geomspace(1e-9, 1, 900)[:-1] - 1, np.geomspace(1e-3, 300, 600)]
    theta = theta / y.max(axis=1, keepdims=True)
    xi = np.log1p(theta[..., None] * y[:, None]).mean(axis=-1)
    inside = np.where(xi > -1, -10 * (np.log(xi / theta) + xi + 1), -np.inf).max(axis=1)
    edge, fits = -10 * np.log(y.max(axis=1)), symhoa.fit_many("gpd", y)
    assert fits.loglik == approx(np.maximum(inside, edge), abs=1e-3)  # the grid's own error
    assert fits.status.tolist() == np.where(edge > inside, "boundary", "converged").tolist()
    assert fits.loglik[edge > inside] == approx(edge[edge > inside], abs=1e-8)


def test_a_curved_ridge_is_followed_to_its_limiting_model():
    model = symhoa.Model(
        "threshold_weibull",
        response="y",
        parameters={"m": "real", "s": "positive", "k": [1, np.inf]},
        density="k/s * ((y - m)/s)^(k - 1) * exp(-((y - m)/s)^k)",
        support="y > m",
    )
    y = [6.404, 5.938, 5.096, 5.984, 5.69, 5.891, 6.364, 5.721, 6.417, 5.991, 5.191, 6.477]
    fit, gumbel = symhoa.fit(model, y), stats.gumbel_l(*stats.gumbel_l.fit(y))
    assert fit.estimates == {"m": -np.inf, "s": np.inf, "k": np.inf}
    assert fit.loglik == approx(gumbel.logpdf(y).sum(), abs=1e-5)  # where the ridge is left


def test_rounding_error_far_along_a_ridge_is_not_believed():
    model = symhoa.Model(
        "beta_prime",
        response={"y": "positive"},
        parameters=dict.fromkeys(["a", "b", "s"], "positive"),
        density="(y/s)^(a - 1) * (1 + y/s)^(-a - b) / (s * beta(a, b))",
    )
    y = stats.gamma.rvs(3, size=25, random_state=1) / 3
    fit = symhoa.fit(model, y)
    found = fit.interval("a", method="r")
    # At the lower limit b is infinite, which makes the model a gamma with shape a.
    at_limit = stats.gamma.logpdf(y, found.lower, scale=y.mean() / found.lower).sum()
    assert 2 * (fit.loglik - at_limit) == approx(stats.chi2.ppf(0.95, 1), abs=1e-4)
    assert not any("higher" in warning for warning in found.warnings)


@pytest.mark.parametrize("strata", [6, 60], ids=["dense", "grouped"])
def test_strata_without_information_leave_rstar_for_the_rest(strata):
    y = np.random.default_rng(0).binomial(4, [0.3, 0.5], (strata, 2))
    y[0], y[3] = 0, 4
    used = (y.sum(axis=1) % 8 > 0).repeat(2)
    data = {"y": y.ravel(), "g": np.arange(strata).repeat(2), "x": np.tile([0, 1], strata)}
    whole, part = (
        symhoa.fit("binomial", rows | {"m": 4}, formulas="logit(p) ~ C(g) + x")
        for rows in (data, {name: column[used] for name, column in data.items()})
    )
    assert (whole.status, part.status) == ("infinite", "converged")
    assert whole.interval("p[x]", method="rstar").pieces[0] == approx(
        part.interval("p[x]").pieces[0]
    )


@pytest.mark.parametrize("unit", [1, 1e4])
def test_coefficients_of_a_curve_can_run_away_together(unit):
    model = symhoa.Model(
        "quantal",
        response={"y": "count"},
        covariates={"x": "real"},
        parameters={"a": "real", "b": "real"},
        density="binomial(1, y) * expit(a + b*x)^y * expit(-a - b*x)^(1 - y)",
    )
    fit = symhoa.fit(model, {"x": unit * X[1:13], "y": X[1:13] > 5})
    assert fit.estimates == {"a": -np.inf, "b": np.inf} and fit.status == "infinite"
