"""Directional tests, against the F test and against closed forms."""

import itertools

import numpy as np
import pytest
from by_hand import BEARINGS, SPECS
from hypothesis import example, given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import integrate, stats

import symhoa
from symhoa.inference.directional.integral import directional_pvalue
from symhoa.inference.directional.line import Nodes


@settings(max_examples=40)
@given(
    st.integers(0, 10**6),
    st.integers(1, 4),
    st.integers(0, 2),
    st.sampled_from([1, 2, 3, 8, 40]),
    st.floats(-1.5, 4),
    st.booleans(),
)
@example(1, 3, 1, 40, 2.7, True)
def test_equals_the_f_test(seed, d, kept, residual, log_effect, by_formula):
    rng, n = np.random.default_rng(seed), 1 + kept + d + residual
    x = rng.normal(size=(n, kept + d))
    y = x @ rng.normal(0, 10**log_effect, kept + d) + rng.normal(size=n)
    names = [f"x{j}" for j in range(kept + d)]
    full, null = (np.linalg.lstsq(np.c_[np.ones(n), x[:, :k]], y)[1][0] for k in (kept + d, kept))
    fit = symhoa.fit(
        "normal", {"y": y, **dict(zip(names, x.T))}, formulas=f"mu ~ {' + '.join(names)}"
    )
    if by_formula:
        result = fit.joint_test(" + ".join(["mu ~ 1", *names[:kept]]))
    else:
        result = fit.joint_test(constraints=[f"mu[{name}] = 0" for name in names[kept:]])
    exact = stats.f.sf((null - full) / d / (full / residual), d, residual)
    assert result.df == d and result.p_directional == approx(exact, rel=2e-5, abs=0)


def test_a_p_value_below_1e_100():
    rng = np.random.default_rng(1)
    y, group = rng.normal(np.arange(4)[:, None] * 5, 1, (4, 50)), np.arange(4).repeat(50)
    result = symhoa.fit("normal", {"y": y.ravel(), "g": group}, formulas="mu ~ C(g)").joint_test(
        "mu ~ 1"
    )
    assert (
        result.p_directional == approx(stats.f_oneway(*y).pvalue, rel=1e-5, abs=0)
        and result.p_directional < 1e-100
    )


def test_a_line_without_an_end_gives_chi_squared():
    model = symhoa.Model(
        "known",
        response="y",
        parameters="mu",
        density="exp(-(y - mu)^2/2)/sqrt(2*pi)",
        pivot="y - mu",
    )
    y = np.array([0.5, -1.9, 2.2, 1.1])
    result = symhoa.fit(model, {"y": y, "g": list("abcd")}, formulas="mu ~ g").joint_test("mu ~ 0")
    assert (
        result.p_directional == approx(stats.chi2.sf(y @ y, 4), rel=1e-7) and result.t_max == np.inf
    )
    assert np.trapezoid(result.integrand, result.t) == approx(1, abs=1e-3)


def test_a_narrow_peak_in_a_thousand_dimensions():
    y = np.random.default_rng(2).normal(size=(1000, 5))
    formulas = ["mu ~ C(g)", "log(sigma) ~ C(g)"]
    result = symhoa.fit(
        "normal", {"y": y.ravel(), "g": np.arange(1000).repeat(5)}, formulas=formulas
    ).joint_test("sigma ~ 1")
    ratio = y.var(axis=1) / y.var(axis=1).mean()
    end = 1 / (1 - ratio.min())

    def integrand(t):
        return np.exp(998 * np.log(t) + np.log1p(t * (ratio - 1)).sum() - np.log(ratio).sum())

    head, tail = (integrate.quad(integrand, *ends, epsabs=0)[0] for ends in ((0.5, 1), (1, end)))
    assert result.p_directional == approx(tail / (head + tail), rel=1e-6) and result.error < 1e-5


@pytest.mark.parametrize(
    ("model", "name", "value"), [("weibull", "k", 1.5), ("gamma", "mu", 90), ("logistic", "mu", 55)]
)
def test_one_constraint_is_close_to_two_sided_rstar(model, name, value):
    fit = symhoa.fit(model, BEARINGS)
    assert fit.joint_test(constraints=f"{name} = {value}").p_directional == approx(
        fit.test(name, value).pvalue,
        rel=0.2,  # they weigh the two sides differently
    )


def test_nonlinear_constraints_however_they_are_written(published):
    fit = symhoa.fit(SPECS / "uptake.toml", published("calcium"), {"y": "cal"})
    for constraints in (
        ["top*rate = 1", "sigma = 0.6"],
        ["log(top) = -log(rate)", "sigma^2 = 0.36*top*rate"],
    ):
        # The value is pinned from the first release. Its integral is good to about six digits.
        assert fit.joint_test(constraints=constraints).p_directional == approx(0.55231666, rel=1e-5)


@pytest.fixture(scope="module")
def anova(published):
    return symhoa.fit("normal", published("poisons"), {"y": "time"}, "mu ~ treat + poison")


def test_formulas_and_equations_together(anova):
    both = anova.joint_test("mu ~ treat", "mu[treat[T.B]] = mu[treat[T.C]] = mu[treat[T.D]] = 0")
    assert both.df == 4 and both.p_directional == approx(
        anova.joint_test("mu ~ 1").p_directional, rel=1e-6, abs=0
    )


def test_redundant_constraints_are_left_out(anova):
    b, c = "mu[treat[T.B]]", "mu[treat[T.C]]"
    with pytest.warns(symhoa.SymhoaWarning, match="redundant"):
        result = anova.joint_test(constraints=[f"{b} = 0", f"{c} = 0", f"{b} = {c}"])
    assert result.df == 2
    assert result.p_directional == approx(
        anova.joint_test(constraints=f"{b} = {c} = 0").p_directional, rel=1e-6, abs=0
    )


@pytest.mark.parametrize(
    ("hypothesis", "message"),
    [
        ({"null": "mu ~ I(poison^2)"}, "not nested"),
        ({"null": "log(mu) ~ poison"}, "not nested"),
        ({"null": "sigma ~ poison"}, "not nested"),
        ({"null": "mu ~ poison + treat"}, "nothing to test"),
        ({"constraints": ["mu[poison] = 0", "2*mu[poison] = 1"]}, "inconsistent"),
        ({"constraints": "mu[poison]"}, "equation"),
        ({"constraints": "sigma = -1"}, "No parameter values|boundary"),
        ({"null": "sigma = 1"}, "as a constraint"),
        ({}, "State a hypothesis"),
    ],
)
def test_faulty_hypotheses(anova, hypothesis, message):
    with pytest.raises(symhoa.SymhoaError, match=message):
        anova.joint_test(**hypothesis)


def test_an_estimate_that_satisfies_the_null():
    result = symhoa.fit(
        "normal", {"y": [1, 3, 0, 4], "g": list("aabb")}, formulas="mu ~ g"
    ).joint_test("mu ~ 1")
    assert (result.w, result.p_lr, result.p_skovgaard, result.p_directional) == (0, 1, 1, 1)
    assert "already satisfies" in result.notes[0]


def test_w_star_only_in_a_full_family():
    data = {"y": BEARINGS, "x": np.cos(np.arange(23)), "g": np.arange(23) % 3}
    curved = symhoa.fit("gamma", data, formulas="log(mu) ~ x + C(g)").joint_test("mu ~ x")
    full = symhoa.fit("gamma", data, formulas="log(mu) ~ C(g)").joint_test("mu ~ 1")
    assert np.isnan(curved.p_skovgaard) and "w*" in curved.notes[0]
    # They are different tests, whose p-values are close but need not be equal.
    assert full.p_skovgaard == approx(full.p_directional, abs=0.02)


def test_an_empty_cell_leaves_the_likelihood_ratio():
    data = {"y": [0, 4], "m": 10, "g": ["a", "b"]}
    with pytest.warns(symhoa.SymhoaWarning, match="no finite maximum"):
        result = symhoa.fit("binomial", data, formulas="logit(p) ~ g").joint_test(
            "p ~ 1", method="directional"
        )
    table = stats.chi2_contingency([[0, 10], [4, 6]], correction=False, lambda_="log-likelihood")
    assert result.p_lr == approx(table.pvalue) and np.isnan(result.p_directional)


SAMPLE = np.random.default_rng(3).normal(size=(12, 4)) @ (np.eye(4) + 0.3)


def trivariate():
    """A normal vector with mean 0, in terms of its covariance's entries."""
    cofactors = {
        "A": "b*c - f^2",
        "B": "a*c - e^2",
        "C": "a*b - d^2",
        "D": "e*f - c*d",
        "E": "d*f - b*e",
        "F": "d*e - a*f",
    }
    define = {**cofactors, "det": "a*A + d*D + e*E", "z2": "y2 - d/a*y1"}
    form = "A*y1^2 + B*y2^2 + C*y3^2 + 2*D*y1*y2 + 2*E*y1*y3 + 2*F*y2*y3"
    return symhoa.Model(
        "trivariate",
        response=["y1", "y2", "y3"],
        parameters=dict.fromkeys("abc", "positive") | dict.fromkeys("def", "real"),
        define=define,
        log_density=f"-3/2*log(2*pi) - log(C)/2 - log(det/C)/2 - ({form})/(2*det)",
        pivot=["y1/sqrt(a)", "z2/sqrt(C/a)", "(y3 + (E*y1 + F*y2)/C)/sqrt(det/C)"],
    )


@pytest.mark.slow
def test_covariance_structure_agrees_with_the_general_path():
    y = SAMPLE[:, :3]
    fit = symhoa.fit(trivariate(), dict(zip(["y1", "y2", "y3"], y.T)))
    for scale, zeros, constraints in (
        ("covariance", [(0, 2)], ["e = 0"]),
        ("covariance", [(0, 1), (0, 2)], ["d = 0", "e = 0"]),
        ("precision", [(0, 2)], ["E = 0"]),
    ):
        # With its mean known, a sample is worth one more row.
        closed = symhoa.covariance_test(covariance=y.T @ y, n=13, zeros=zeros, scale=scale)
        general = fit.joint_test(constraints=constraints)
        for field in ("w", "p_skovgaard", "p_directional"):
            assert getattr(closed, field) == approx(getattr(general, field), rel=1e-5)


@pytest.mark.parametrize("scale", ["covariance", "precision"])
@pytest.mark.parametrize(
    "zeros", [[(0, 2), (1, 3)], [(0, 1), (0, 2), (1, 3), (2, 3), (1, 2)], [(0, 2), (0, 3), (1, 3)]]
)
def test_the_constrained_covariance_solves_its_equations(scale, zeros):
    fitted, sample = (
        symhoa.covariance_test(SAMPLE, zeros=zeros, scale=scale).fitted,
        np.cov(SAMPLE.T),
    )
    inverse = np.linalg.inv(fitted)
    sparse, score = (
        (fitted, inverse @ (sample - fitted) @ inverse)
        if scale == "covariance"
        else (inverse, sample - fitted)
    )
    for pair in itertools.combinations_with_replacement(range(4), 2):
        assert (sparse if pair in zeros else score)[pair] == approx(0, abs=1e-7)


def test_one_correlation_is_the_t_test():
    for n in (3, 12):
        result = symhoa.covariance_test(
            {"a": SAMPLE[:n, 0], "b": SAMPLE[:n, 1]}, zeros=[("a", "b")]
        )
        assert result.p_directional == approx(stats.pearsonr(*SAMPLE[:n, :2].T).pvalue, rel=1e-5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"data": SAMPLE[:4], "zeros": [(0, 1)]}, "n > q"),
        ({"covariance": [[1, 2], [2, 1]], "n": 9, "zeros": [(0, 1)]}, "not positive definite"),
        ({"covariance": [[1, 0.5], [0, 1]], "n": 9, "zeros": [(0, 1)]}, "not symmetric"),
        ({"covariance": np.eye(2), "zeros": [(0, 1)]}, "its n"),
        ({"data": SAMPLE, "zeros": [(1, 1)]}, "different variables"),
        ({"data": SAMPLE, "zeros": [(0, 4)]}, "no variable 4"),
        ({"data": SAMPLE, "blocks": [[0, 1], [1, 2]]}, "two blocks"),
    ],
)
def test_faulty_covariance_tests(arguments, message):
    with pytest.raises(symhoa.SymhoaError, match=message):
        symhoa.covariance_test(**arguments)


def test_many_small_groups_outside_a_full_family_are_flagged():
    data = {"y": np.random.default_rng(4).logistic(size=100), "g": np.arange(20).repeat(5)}
    fit = symhoa.fit("logistic", data, formulas=["mu ~ C(g)", "log(sigma) ~ C(g)"])
    with pytest.warns(symhoa.SymhoaWarning, match="far from its level"):
        fit.joint_test("sigma ~ 1")


def test_a_broken_line_is_named():
    y = np.random.default_rng(1).standard_t(6, (120, 12))[7]
    data = {"y": y, "x": np.linspace(-1, 1, 12), "g": np.arange(12) % 3}
    with pytest.warns(symhoa.SymhoaWarning, match="does not exist"):
        result = symhoa.fit("student", data, formulas="mu ~ x + C(g)").joint_test(
            "mu ~ x", method="directional"
        )
    assert result.status == "broken line" and np.isnan(result.p_directional) and result.p_lr > 0


def test_a_line_is_integrated_though_the_solver_gives_out_just_short_of_a_fold():
    def integrand(lines, tau, guess):
        gap = 1.5 - tau
        # One node at a time has a better start than a batch has, and so gets closer.
        log_h = np.where(gap > (1e-5 if len(tau) > 1 else 0), -np.log(gap) / 4 - 6 * tau, np.nan)
        return Nodes(log_h, 0 * guess, 0 * guess, gap**-0.5)

    def mass(start):
        weight = {"weight": "alg", "wvar": (0, -0.25)}
        return integrate.quad(lambda t: t**2 * np.exp(-6 * t), start, 2.5, **weight)[0]

    origin = np.zeros((1, 1))
    with np.errstate(all="ignore"):
        at_one = integrand(None, np.zeros(1), origin)
        found = directional_pvalue(integrand, 3, np.array([5.0]), origin, at_one, np.zeros(1, bool))
    assert np.exp(found.log_p[0]) == approx(mass(1) / mass(0), rel=1e-5)
    assert found.t_max[0] == approx(2.5)


@pytest.mark.parametrize("rho", [-0.3, 0.2, 0.8])
def test_in_a_series_one_constraint_gives_the_tail_of_r_on_its_own_side(rho):
    y = symhoa.simulate("ar1", {"alpha": 0, "rho": 0.5, "sigma": 1}, 25, seed=1)["y"][0]
    fit, null = symhoa.fit("ar1", y), symhoa.fit("ar1", y, fixed={"rho": rho}).estimates
    series = symhoa.simulate("ar1", null | {"rho": rho}, 25, 10_000, data={"y": y[:1]}, seed=2)
    simulated, observed = (
        one.test("rho", rho, method="r").r for one in (symhoa.fit_many("ar1", series), fit)
    )
    exact = np.mean(simulated / observed > 1) / np.mean(simulated / observed > 0)
    # The simulation's own error is up to 8%.
    assert fit.joint_test(constraints=f"rho = {rho}").p_directional == approx(exact, rel=0.15)


def test_a_cycle_in_the_precision_matches_the_sample_covariance_along_its_edges():
    rows, apart = np.random.default_rng(1).normal(size=(30, 8)), np.subtract.outer(*[range(8)] * 2)
    edges = np.isin(apart % 8, [0, 1, 7])
    test = symhoa.covariance_test(rows, zeros=np.argwhere(~edges).tolist(), scale="precision")
    assert test.fitted[edges] == approx(np.cov(rows.T)[edges])
    assert np.abs(np.linalg.inv(test.fitted)[~edges]).max() < 1e-9
