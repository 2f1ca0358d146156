"""Every shipped module against scipy.stats and mpmath."""

import importlib
from functools import cache
from pathlib import Path

import mpmath as mp
import numpy as np
import pytest
from compiler_oracle import assert_close, function, jet, packed, partial
from scipy import integrate, special, stats

import symhoa
from symhoa import catalogue
from symhoa.numerics.links import link


class Huber(stats.rv_continuous):
    """The density from SciPy's Huber loss, normalised by quadrature."""

    def _pdf(self, z):
        def height(z):
            return np.exp(-special.huber(1.345, z))

        inner = integrate.quad(height, 0, 1.345, epsabs=0)[0]
        return height(z) / (2 * (inner + height(1.345) / 1.345))

    def _cdf(self, z):
        tail = np.exp(-1.345 * np.maximum(np.abs(z) - 1.345, 0)) * self._pdf(1.345) / 1.345
        tail += (
            self._pdf(0)
            * np.sqrt(2 * np.pi)
            * np.maximum(special.ndtr(1.345) - special.ndtr(np.abs(z)), 0)
        )
        return np.where(z < 0, tail, 1 - tail)

    def _stats(self):
        return 0, None, None, None


class ZeroInflated(stats.rv_discrete):
    def _pmf(self, y):
        return 0.3 * (y == 0) + 0.7 * stats.poisson.pmf(y, 2.5)


LINE, POSITIVE, COUNTS = [-0.4, 0.9, 2.6], [0.3, 1.1, 3.2], [0, 2, 7]
#: The parameters, the responses, and the same distribution in SciPy.
CASES = {
    "ar1": ([0.3, 0.6, 1.2], [0.5, *LINE], stats.norm(0.3 + 0.6 * np.r_[0.5, LINE[:2]], 1.2)),
    "beta": ([0.3, 5], [0.05, 0.4, 0.9], stats.beta(1.5, 3.5)),
    "beta_binomial": ([0.3, 5], COUNTS, stats.betabinom(7, 1.5, 3.5)),
    "binomial": ([0.3], COUNTS, stats.binom(7, 0.3)),
    "bivariate_normal": (
        [0.2, 1, 1.5, 0.5, -0.4],
        LINE,
        stats.multivariate_normal([0.2, 1], [[2.25, -0.3], [-0.3, 0.25]]),
    ),
    "box_cox": ([9, 0.8, 1], [9.2, 10.1, 11.5], stats.norm(10, 0.8)),
    "cauchy": ([0.5, 1.3], LINE, stats.cauchy(0.5, 1.3)),
    "exponential": ([1.7], POSITIVE, stats.expon(0, 1.7)),
    "gamma": ([1.5, 2.5], POSITIVE, stats.gamma(2.5, 0, 0.6)),
    "generalised_gamma": (
        [0.2, 0.8, 0.5],
        POSITIVE,
        stats.gengamma(4, 0.625, 0, np.exp(0.2) / 4**1.6),
    ),
    "gev": ([0.5, 1.3, 0.2], LINE, stats.genextreme(-0.2, 0.5, 1.3)),
    "gompertz": ([0.3, 0.5], POSITIVE, stats.gompertz(0.6, 0, 2)),
    "gpd": ([1.3, -0.2], POSITIVE, stats.genpareto(-0.2, 0, 1.3)),
    "gumbel": ([0.5, 1.3], LINE, stats.gumbel_r(0.5, 1.3)),
    "huber": ([0.5, 1.3], [-2.4, 0.9, 2.6], Huber()(0.5, 1.3)),
    "inverse_gaussian": ([1.5, 2.5], POSITIVE, stats.invgauss(0.6, 0, 2.5)),
    "log_logistic": ([1.5, 2.5], POSITIVE, stats.fisk(2.5, 0, 1.5)),
    "logistic": ([0.5, 1.3], LINE, stats.logistic(0.5, 1.3)),
    "lognormal": ([0.5, 0.7], POSITIVE, stats.lognorm(0.7, 0, np.exp(0.5))),
    "meta": ([0.5, 1.2], LINE, stats.norm(0.5, 1.3)),
    "negative_binomial": ([3.5, 1.5], COUNTS, stats.nbinom(1.5, 0.3)),
    "normal": ([0.5, 1.3], LINE, stats.norm(0.5, 1.3)),
    "poisson": ([2.5], COUNTS, stats.poisson(2.5)),
    "skew_normal": ([0.5, 1.3, 2], LINE, stats.skewnorm(2, 0.5, 1.3)),
    "student": ([0.5, 1.3], LINE, stats.t(6, 0.5, 1.3)),
    "von_mises": ([0.5, 1.3], LINE, stats.vonmises(1.3, 0.5)),
    "weibull": ([1.5, 2.5], POSITIVE, stats.weibull_min(2.5, 0, 1.5)),
    "weibull3": ([1.5, 4.5, -0.6], LINE, stats.weibull_min(4.5, -0.6, 1.5)),
    "zero_inflated_poisson": ([2.5, 0.3], COUNTS, ZeroInflated()()),
}
COVARIATES = {"binomial": {"m": 7}, "beta_binomial": {"m": 7}, "meta": {"se": 0.5}}
#: Each interest's arguments, and its value in terms of the SciPy distribution.
INTERESTS = {
    "mean": ((), lambda d: d.mean()),
    "median": ((), lambda d: d.median()),
    "sd": ((), lambda d: d.std()),
    "variance": ((), lambda d: d.var()),
    "cv": ((), lambda d: d.std() / d.mean()),
    "quantile": ((0.8,), lambda d: d.ppf(0.8)),
    "b10": ((), lambda d: d.ppf(0.1)),
    "survival": ((1.4,), lambda d: d.sf(1.4)),
    "hazard": ((1.4,), lambda d: d.pdf(1.4) / d.sf(1.4)),
    "return_level": ((20,), lambda d: d.isf(0.05)),
    "level100": ((), lambda d: d.isf(0.01)),
    "p_zero": ((), lambda d: d.pmf(0)),
    "rate": ((), lambda d: d.mean() / d.var()),
    "scale": ((), lambda d: d.var() / d.mean()),
    "dispersion": ((), lambda d: (d.var() - d.mean()) / d.mean() ** 2),
    "tau2": ((), lambda d: d.var() - 0.25),
    "I2": ((), lambda d: 1 - 0.25 / d.var()),
    "effect_quantile": ((0.8,), lambda d: stats.norm(d.mean(), np.sqrt(d.var() - 0.25)).ppf(0.8)),
    "shape1": ((), lambda d: d.args[0]),
    "shape2": ((), lambda d: d.args[1]),
    "odds": ((), lambda d: d.mean() / (7 - d.mean())),
    "rho": ((), lambda d: (d.var() / (d.mean() * (1 - d.mean() / 7)) - 1) / 6),
    "skewness": ((), lambda d: d.stats("s")),
    "resultant": (
        (),
        lambda d: integrate.quad(lambda y: np.cos(y - 0.5) * d.pdf(y), -np.pi, np.pi)[0],
    ),
    "log_odds": ((), lambda d: np.log(d.pmf(1) / d.pmf(0) / 7)),
    "difference": ((), lambda d: d.mean[0] - d.mean[1]),
    "ratio": ((), lambda d: d.mean[0] / d.mean[1]),
    "sd_ratio": ((), lambda d: np.sqrt(d.cov[0, 0] / d.cov[1, 1])),
    "covariance": ((), lambda d: d.cov[0, 1]),
    "slope": ((), lambda d: d.cov[0, 1] / d.cov[0, 0]),
}
every_model = pytest.mark.parametrize("name", catalogue.specs())


class Case:
    def __init__(self, name):
        self.module = module = importlib.import_module(f"symhoa.generated.{name}")
        theta, y, self.law = CASES[name]
        self.theta, self.spec, self.names = np.array(theta, float), module.SPEC, module.PARAMETERS
        self.given = COVARIATES.get(name, {})
        self.data = {"y": np.array(y)} | {k: np.full(3, x) for k, x in self.given.items()}
        if name == "bivariate_normal":
            self.data = {"y1": np.array(y), "y2": np.array(POSITIVE)}
        self.rows = {key: 1.0 * column[-3:] for key, column in self.data.items()} | module.CONSTANTS
        self.rows |= dict.fromkeys(module.LAGS, np.array(y[:3]))
        self.points = [
            dict(zip(self.names, theta)) | {k: (v + np.zeros(3))[i] for k, v in self.rows.items()}
            for i in range(3)
        ]
        self.log_density = self.function(self.spec.get("log_density") or "log({density})")
        self.eta = [link(t, *module.DOMAINS[key]) for key, t in zip(self.names, self.theta)]

    def function(self, text):
        return function(text.format(**self.spec), self.spec.get("define", ()))

    def quadrature_error(self, if_smooth):
        """The rule for the expected information is good to 1e-6 where the score has corners."""
        return if_smooth if self.module.SMOOTH else 1e-4

    def jets(self, f, names=None):
        return np.array([jet(f, point, names or self.names, 50) for point in self.points])

    def linked_jets(self, f):
        def unlinked(eta, low, high):
            if high < np.inf:
                return low + (high - low) / (1 + mp.exp(-eta))
            return eta if low == -np.inf else low + mp.exp(eta)

        def g(values):
            return f(values | {k: unlinked(values[k], *self.module.DOMAINS[k]) for k in self.names})

        links = dict(zip(self.names, self.eta))
        return np.array([jet(g, point | links, self.names, 80) for point in self.points]).T


case = cache(Case)


@every_model
def test_the_module_is_fresh(name):
    assert Path(case(name).module.__file__).read_text("utf-8") == symhoa.load_spec(name).source()


@every_model
def test_the_density_is_scipys(name):
    c = case(name)
    y = np.column_stack([c.rows[key] for key in c.module.RESPONSES]).squeeze()
    wanted = getattr(c.law, "logpdf", None) or c.law.logpmf
    assert c.module.loglik(c.theta, c.data) == pytest.approx(wanted(y).sum(), rel=1e-13)
    if hasattr(c.module, "cdf"):
        assert_close(c.module.cdf(c.eta, c.rows), c.law.cdf(y))


@every_model
def test_the_interests_are_scipys(name):
    c = case(name)
    law = stats.norm(0.3 / 0.4) if name == "ar1" else c.law
    keys = {written.partition("(")[0] for written in c.spec.get("interest", ())}
    keys |= c.module.INTERESTS.keys() & {"median"}
    assert keys
    for key in sorted(keys):
        arguments, wanted = INTERESTS[key]
        value, gradient, hessian = c.module.interest(key, c.theta, *arguments, data=c.given)
        assert value == pytest.approx(wanted(law), rel=1e-10), key
        steps = 1e-5 * np.eye(len(c.theta))
        ahead, behind = (
            c.module.interest(key, c.theta + s, *arguments, data=c.given) for s in (steps, -steps)
        )
        # Judged together, as the differences' rounding follows the gradient where the Hessian is 0.
        differences = np.c_[ahead[0] - behind[0], ahead[1] - behind[1]] / 2e-5
        assert_close(np.c_[gradient, hessian], differences, 1e-7)


@every_model
def test_the_likelihood_and_its_derivatives(name):
    c = case(name)
    module, arguments = c.module, (c.theta, c.data)
    exact = c.jets(c.log_density).sum(axis=0)
    value, score, information = module.evaluate(*arguments)
    assert_close(packed(value, score, -information), exact, 1e-12)
    apart = module.loglik(*arguments), module.score(*arguments), -module.information(*arguments)
    assert_close(packed(*apart), exact, 1e-12)


@every_model
def test_the_jets_of_each_row(name):
    c = case(name)
    module, p = c.module, len(c.theta)
    moving = [*module.RESPONSES, *module.LAGS]
    exact = c.linked_jets(c.log_density)
    for order, size in enumerate((1, 1 + p, len(exact))):
        assert_close(module.log_density(c.eta, c.rows, order), exact[:size])
    for j, y in enumerate(moving if "mean" not in c.spec else ()):
        slopes = module.log_density_dy(c.eta, c.rows, 2)[j :: len(moving)]
        assert_close(slopes, c.linked_jets(partial(c.log_density, y)))
    if hasattr(module, "log_cdf"):
        assert_close(module.log_cdf(c.eta, c.rows, 2), c.linked_jets(c.function("log({cdf})")))
        survivor = c.linked_jets(c.function("log(1 - ({cdf}))"))
        assert_close(module.log_survivor(c.eta, c.rows, 2), survivor)
    if module.RANK:
        centres, statistics = module.sufficient_statistics(c.rows)
        coefficients = module.canonical_coefficients(c.eta, c.rows, centres).reshape(
            len(statistics), -1
        )
        assert_close(coefficients.T @ statistics, exact)


@pytest.mark.parametrize(
    "name",
    [
        name
        for name in catalogue.specs()
        if case(name).module.PHI == "directions" and case(name).module.DIRECTIONS != "density"
    ],
)
def test_the_tangent_exponential_model(name):
    c = case(name)
    module, p, d = c.module, len(c.theta), len(c.module.RESPONSES)
    moving = [*module.RESPONSES, *module.LAGS]
    if "mean" in c.spec:
        exact = c.jets(c.function(c.spec["mean"][0]))[:, None, 1 : 1 + p]
    else:
        pivots = c.spec.get("pivot") or [c.spec["cdf"]]
        slopes = np.stack([c.jets(c.function(z), [*c.names, *moving]) for z in pivots], axis=1)
        by_theta, by_y, by_lag = np.split(slopes[..., 1 : 1 + p + len(moving)], [p, p + d], -1)
        exact = -np.linalg.solve(by_y, by_theta)
        for t in (1, 2) if module.LAGS else ():
            exact[t] -= by_lag[t] / by_y[t] * exact[t - 1]
    V = module.directions(c.theta, c.data)
    assert_close(V[-3:].reshape(3, d, p), exact)

    if module.LAGS:
        exact = np.concatenate([exact, np.r_[0 * exact[:1], exact[:2]]], axis=1)
    points = [point | dict(zip(c.names, 1.05 * c.theta)) for point in c.points]
    by_y = [[jet(partial(c.log_density, y), at, c.names, 80) for y in moving] for at in points]
    phi = np.einsum("ijr,ijc->rc", exact, by_y)
    assert_close(module.phi(1.05 * c.theta, c.data, V), phi[:, 0])
    assert_close(module.phi_theta(1.05 * c.theta, c.data, V), phi[:, 1 : 1 + p])


@every_model
def test_the_expected_information(name):
    c = case(name)
    module, law = c.module, c.law
    if "mean" in c.spec:
        y = np.arange(8 if c.given else 200)
        data, weight = {"y": y[:, None], "m": [7]}, law.pmf(y)
    elif name in ("huber", "von_mises"):  # Gauss's rule on pieces, as one has corners
        edges = (
            [-np.pi, np.pi]
            if name == "von_mises"
            else 0.5 + 1.3 * np.array([-30, -1.345, 1.345, 30])
        )
        z, weight = np.polynomial.legendre.leggauss(40)
        half = np.diff(edges)[:, None] / 2
        y = (np.array(edges)[:-1, None] + half * (z + 1)).ravel()
        data, weight = {"y": y[:, None]}, (half * weight).ravel() * law.pdf(y)
    elif name in ("ar1", "bivariate_normal"):
        z, weight = np.polynomial.hermite_e.hermegauss(4)
        weight = weight / weight.sum()
        if name == "ar1":
            data = {"y": np.c_[np.full(4, 0.5), 0.6 + 1.2 * z]}
        else:
            y = (
                law.mean
                + np.array(np.meshgrid(z, z)).reshape(2, -1).T @ np.linalg.cholesky(law.cov).T
            )
            data, weight = {"y1": y[:, :1], "y2": y[:, 1:]}, np.outer(weight, weight).ravel()
    else:
        x = np.linspace(-7.8, 7.8, 1201)
        with np.errstate(over="ignore"):  # SciPy 1.13 flags an overflow inside skewnorm.ppf.
            y = np.where(x < 0, law.ppf(stats.norm.cdf(x)), law.isf(stats.norm.sf(x)))
        data, weight = {"y": y[:, None]} | c.given, stats.norm.pdf(x) * (x[1] - x[0])
    exact = np.tensordot(weight, module.information(c.theta, data), 1)
    first = {key: column[: 1 + len(module.LAGS)] for key, column in c.data.items()}
    assert_close(module.expected_information(c.theta, first), exact, c.quadrature_error(1e-6))


@every_model
def test_leading_axes_broadcast(name):
    c = case(name)
    module = c.module
    theta = c.theta * np.array([1, 1.01])[:, None, None]
    data = {key: np.stack([column, column[::-1], column]) for key, column in c.data.items()}
    V = module.directions(theta, data)

    def everything(theta, data, V):
        tangent = module.phi(theta, data, V), module.phi_theta(theta, data, V)
        return *module.evaluate(theta, data), *tangent, module.expected_information(theta, data)

    one = theta[1, 0], {key: column[1] for key, column in data.items()}
    assert_close(V[1, 1], module.directions(*one))
    for whole, part in zip(everything(theta, data, V), everything(*one, V[1, 1])):
        assert whole.shape == (2, 3, *part.shape)
        assert_close(whole[1, 1], part, c.quadrature_error(1e-8))


@every_model
def test_long_sums_equal_short_ones(name):
    c = case(name)
    data = {key: np.resize(column, 70_001) for key, column in c.data.items()}
    skip, theta = len(c.module.LAGS), np.stack([c.theta, 1.01 * c.theta])
    parts = [
        c.module.evaluate(theta, {key: x[k : k + 5000 + skip] for key, x in data.items()})
        for k in range(0, 70_001 - skip, 5000)
    ]
    for whole, single, pieces in zip(
        c.module.evaluate(theta, data), c.module.evaluate(c.theta, data), zip(*parts)
    ):
        assert_close(whole, sum(pieces))
        assert_close(single, sum(pieces)[0])


@every_model
def test_impossible_values_give_no_warning_and_no_number(name):
    c = case(name)
    module, first = c.module, c.module.RESPONSES[0]
    for bad in (np.nan, np.inf, -np.inf, module.DOMAINS[first][0] - 1):
        data = c.data | {first: np.r_[c.data[first][:-1], bad]}
        assert not module.loglik(c.theta, data) > -np.inf
        module.phi_theta(c.theta, data, module.directions(c.theta, data))
    for j, key in enumerate(c.names):
        theta = c.theta.copy()
        theta[j] = module.DOMAINS[key][0] - 0.01
        inside = c.data | {first: c.data[first] * (0.1 if name in ("gev", "gpd") else 1)}
        assert not module.loglik(theta, inside) > -np.inf, key
        assert (module.loglik([theta, c.theta], inside) > -np.inf).tolist() == [False, True], key


@pytest.mark.parametrize("name", ["gamma", "beta"])
def test_directions_far_in_the_tails(name):
    c = case(name)
    y = np.array([1e-9, 60] if name == "gamma" else [1e-9, 1 - 1e-9])
    cdf = c.function("{cdf}")
    slopes = [jet(cdf, c.points[0] | {"y": one}, [*c.names, "y"], 100)[1:4] for one in y]
    exact = [-slope[:2] / slope[2] for slope in slopes]
    np.testing.assert_allclose(c.module.directions(c.theta, {"y": y}), exact, rtol=1e-7)
