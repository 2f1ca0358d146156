"""The worked examples of the papers."""

import numpy as np
import pytest
from by_hand import BEARINGS, SPECS, pivotal_rstar
from pytest import approx
from scipy import integrate, stats

import symhoa


def fit(spec, data, **options):
    return symhoa.fit(SPECS / f"{spec}.toml", data, **options)


def test_coefficient_of_variation():
    """Fraser, Reid & Wu, example 4.1. R's hoa::tem gives the same limits."""
    result = fit("normal", [326, 302, 307, 299, 329]).interval("cv")
    assert (result.lower, result.upper) == approx((0.026506928, 0.12509494), rel=1e-7)


def test_lognormal_mean():
    """Fraser, Reid & Wu, example 4.2."""
    result = fit("lognormal", BEARINGS).interval("mu + sigma^2/2")
    assert (result.lower, result.upper) == approx((4.071748987, 4.573458397), rel=1e-8)


def test_spread_of_means(published):
    """The model and interest of Fraser, Reid & Wu's example 4.3, on five gravity series."""
    data = published("gravity").query("series <= 5")
    model = fit(
        "normal",
        data,
        columns={"y": "g"},
        formulas=["mu ~ 0 + C(series)", "log(sigma) ~ 0 + C(series)"],
    )
    means = [f"mu[C(series)[{k}]]" for k in range(1, 6)]
    spread = " + ".join(f"({mean} - ({' + '.join(means)})/5)^2" for mean in means)
    result = model.interval(spread, level=0.8, prior="1")
    assert (result.lower, result.upper) == approx((133.0513245, 700.8208768), rel=1e-7)


def test_inverse_gaussian_has_the_closed_q(published):
    """Fraser, Reid & Wu, example 5.1."""
    model = fit("inverse_gaussian", published("aircondit"))
    hat = model.estimates["psi"]
    assert model.test("psi", 30).q == approx((hat - 30) * np.sqrt(12 * 30 / hat**3 / 2), rel=1e-8)


def test_known_coefficient_of_variation_against_the_exact_conditional():
    """Fraser, Reid & Wu, example 5.2: given y/θ̂, the model is a scale family."""
    y = np.array([0.4, 2.3, 1.1, -0.2, 1.9])
    model = fit("known_cv", y, constants={"b": 2**0.5})

    def density(s):
        return s**4 * np.exp(-np.sum((s * y - 1) ** 2) / 4)

    for theta in (0.5, 0.7, 1.2, 2.0):
        exact = integrate.quad(density, 0, 1 / theta)[0] / integrate.quad(density, 0, 20)[0]
        # The tolerance is for the approximation's own error, in so small a sample.
        assert model.test("theta", theta, "less", "lugannani-rice").pvalue == approx(
            exact, abs=2e-3
        )


def test_curved_exponential():
    """Fraser, Reid & Wu, example 5.3."""
    result = fit("curved_exponential", {"y1": [2.0], "y2": [1.7]}).interval("psi")
    assert (result.lower, result.upper) == approx((0.4139879326, 2.74689156), rel=1e-7)


def test_common_gamma_mean():
    """Fraser, Reid & Wu, example 5.4, where V needs the cdf's derivative in the shape."""
    y, group = np.array([1.2, 3.1, 0.7, 2.2, 4.9, 2.4, 1.9, 2.8, 2.1]), np.repeat([0, 1], [5, 4])

    def law(theta):
        shape = np.exp(theta[1:])[group]
        return stats.gamma(shape, scale=theta[0] / shape)

    expected = pivotal_rstar(
        lambda t, y: law(t).logpdf(y).sum(), lambda t, y: law(t).cdf(y), y, [2, 1, 3], 2.9
    )
    model = fit("gamma", {"y": y, "g": group}, formulas="beta ~ 0 + C(g)")
    assert model.test("mu", 2.9).rstar == approx(expected, abs=1e-5)


def test_one_extreme_value():
    """Fraser, Reid & Wong, sections 2 and 3: the exact p-value function is known."""
    values = np.linspace(18, 23, 12)
    result = fit("gumbel_location", [21.5]).significance("theta", values)
    q = -np.expm1(values - 21.5)
    r = np.sign(q) * np.sqrt(2 * (21.5 - values - q))
    assert (result.r, result.q) == (approx(r), approx(q))
    errors = {m: np.abs(p - np.exp(q - 1)).max() for m, p in result.pvalues.items()}
    assert errors["lugannani-rice"] < errors["r"] / 20


def test_gamma_mean_from_two_observations():
    """Fraser, Reid & Wong, table 1."""
    pvalues = fit("gamma", [1, 4]).significance("mu", [1, 3, 5, 7, 9]).pvalues["lugannani-rice"]
    assert pvalues == approx([0.910, 0.466, 0.291, 0.230, 0.200], abs=5e-4)


def test_student_regression(published):
    """Fraser, Reid & Wong, section 7."""
    data = published("nuclear").assign(y=lambda frame: np.log(frame.cost))
    model = fit(
        "student", data, formulas="mu ~ date + log(cap) + ne + ct + pt", constants={"nu": 4}
    )
    assert model.interval("mu[pt]").pieces[0] == approx((-0.5345831495, -0.2061638625), rel=1e-7)


def test_slope_of_the_box_cox_median(published):
    """Fraser, Reid & Wong, section 9."""
    model = fit(
        "box_cox", published("calcium").query("cal > 0"), columns={"y": "cal"}, formulas="mu ~ time"
    )
    result = model.interval("mu[time] * (1 + lambda*mu)^(1/lambda - 1)", at={"time": 8})
    assert result.pieces[0] == approx((0.168718657, 0.2951549328), rel=1e-7)


def test_gamma_hyperbola_against_the_exact_conditional():
    """Davison & Reid, example 10.1, with a = 3 and s = 1.6."""
    model = fit("gamma_hyperbola", {"y1": [4.8], "y2": [1.875]})

    def mass(upper):
        return integrate.quad(lambda u: np.exp(-6 * np.cosh(u)), -10, upper)[0]

    for theta in (0.7, 1.2, 2.2, 3.5):
        exact = mass(np.log(1.6 / theta)) / mass(10)
        # The tolerance is for the approximation's own error, with a single pair.
        assert model.test("theta", theta, "less").pvalue == approx(exact, abs=1e-3)


def test_exponential_ratio():
    """Davison & Reid, example 10.2. The exact p-value is 2/3."""
    result = fit("exponential_ratio", {"y1": [1], "y2": [2]}).test("psi", 1, "less")
    assert result.q == approx(2**0.5 / 3) and result.pvalue == approx(2 / 3, abs=3e-3)


def test_correlation():
    """Davison & Reid, example 10.3."""
    data = {"y1": [0.9, -1.2, 0.3, 1.6, -0.5, -0.8], "y2": [1.1, -0.4, -0.2, 1.0, -1.3, 0.1]}
    assert fit("correlation", data).interval("theta", 0.9).pieces[0] == approx(
        (0.17162673, 0.88996554)
    )


@pytest.mark.parametrize(
    ("model", "data", "response", "formulas", "null", "printed"),
    [
        (
            "normal",
            "gravity",
            "g",
            ["mu ~ C(series)", "sigma ~ 0 + C(series)"],
            "mu ~ 1",
            (0.0092, 0.0320, 0.0336),
        ),
        (
            "normal",
            "gear",
            "diameter",
            ["mu ~ C(batch)", "log(sigma) ~ C(batch)"],
            "sigma ~ 1",
            (0.0042, 0.0622, 0.0389),
        ),
        (
            "box_cox",
            "poisons",
            "time",
            ["mu ~ C(poison)*treat"],
            "mu ~ C(poison) + treat",
            (0.3219, np.nan, 0.5063),
        ),
    ],
)
def test_directional_examples(published, model, data, response, formulas, null, printed):
    """Fraser, Reid & Sartori, sections 4.1 and 4.3, and Reid's slides."""
    result = symhoa.fit(model, published(data), {"y": response}, formulas).joint_test(null)
    assert (result.p_lr, result.p_skovgaard, result.p_directional) == approx(
        printed, abs=5e-5, nan_ok=True
    )
    assert np.isnan(printed[1]) == any("w*" in note for note in result.notes)


def test_two_by_three_table():
    """Reid's slides. The integrand is singular where a cell empties, at t = 2."""
    data = {"y": [12, 13, 5, 18, 17, 25], "row": list("aaabbb"), "col": list("uvwuvw")}
    result = symhoa.fit("poisson", data, formulas="log(mu) ~ row*col").joint_test("mu ~ row + col")
    assert (result.p_lr, result.p_skovgaard, result.p_directional) == approx(
        (0.047, 0.048, 0.050), abs=5e-4
    )
    assert result.t_max == approx(2)


@pytest.mark.parametrize("scale", ["covariance", "precision"])
def test_glucose(published, scale):
    """Fraser, Reid & Sartori, section 4.2."""
    blocks = [[j] for j in range(6)]
    result = symhoa.covariance_test(
        covariance=published("glucose"), n=14, blocks=blocks, scale=scale
    )
    assert (result.p_lr, result.p_directional) == approx((0.0099, 0.1427), abs=5e-5)
