"""The distribution of an observation in a new cluster, and of the effect in a new study."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy import special
from scipy.optimize import brentq

from symhoa.api.clusters.studies import known_error, studies_at
from symhoa.api.fitting.fitted import Fitted
from symhoa.api.fitting.problem import Problem
from symhoa.data.samples import Array, Limits
from symhoa.errors import FitError
from symhoa.likelihood.gaussian.effects import EffectCovariance, Effects, first_effects
from symhoa.likelihood.gaussian.moments import predictors_by_name
from symhoa.likelihood.kernel import Compiled, Row
from symhoa.likelihood.probability import log_probability
from symhoa.likelihood.quantiles import quantiles
from symhoa.linalg.small_matrices import solve_definite
from symhoa.parameters.links import link, relink, unlink

#: Gives the links of the model's parameters in the new row, each of shape (batch, 1).
Links = Callable[[Array], list[Array]]

#: The row's cdf is tabulated at so many intercepts, out to this many sd for all but an outlying
#: share of the replicates. That places a limit to within 0.03 sd, however steep the cdf is.
_TABULATED, _REACH, _OUTLYING = 201, 5.5, 0.02
#: Replicates share a table if their other parameters are alike. This makes 16 groups of them.
_HALVINGS = 4
#: A smaller τ, beside the linear predictor, would put all of a table's intercepts on one number.
_LEAST_SPREAD = 1e-8

#: Steps in log τ, from the log of a typical spread. Beyond them the weights are below 1e-9.
_LOG_TAU = np.arange(-14, 22, 0.1)
#: Newton steps in the mean's coordinates at each τ. For a linear mean the first is exact.
_STEPS = 6
#: A step in the coordinates, in standard errors, for the slope of the new study's mean.
_DIFFERENCE = 1e-4


def _moment(model: Compiled, key: str, eta: list[Array], row: Row) -> tuple[Array, Array]:
    """A normal model's "mean" or "sd", and its gradient in the parameters that it reads."""
    entry, domains = model.kernel.NORMAL[key], model.spec.parameters
    values = {name: unlink(e, *domain[:2])[0] for (name, domain), e in zip(domains.items(), eta)}
    return entry["function"]([values[name] for name in entry["inputs"]], (), row)[:2]


class NewCluster:
    """One more observation, in a cluster whose random effects have not been seen."""

    def __init__(self, problem: Problem, at: Mapping[str, Any], row: Row, links: Links) -> None:
        dependence = problem.regression.dependence
        assert dependence is not None
        if dependence.correlation and dependence.cluster is None:
            raise FitError(
                "Prediction is for a new cluster, and with a correlation over all rows there is "
                "none. For the mean at some covariates, ask for an interval with at=."
            )
        self.model, self.row, self.links = problem.model, row, links
        self.terms, self.normal = dependence.terms, dependence.normal
        self.z = [design.rows(at)[0][0] for design in dependence.designs.values()]
        if self.terms:
            self.effects = EffectCovariance(self.terms, problem.regression.coordinates)

    def values(self, u: Array, scores: Array) -> Array:
        """Responses that span about these normal scores, at a single point."""
        (name,) = self.model.responses
        if self.normal:
            mean, sd = self._normal(u)
            return self.model.unlink_response(name, mean + sd * scores)[0]
        # Each score is shared between the intercept and the row, which may move either way.
        eta, shares = self.links(u), scores[:, None] / np.sqrt(2)
        centre, moves = self._predictor(eta, self.terms[0]), self.effects.root(u)[:, 0] * shares
        either = (
            quantiles(self.model, self._given(eta, x), self.row, special.ndtr(shares))[:, 0]
            for x in (centre + moves, centre - moves)
        )
        return max(either, key=lambda y: y[-1] - y[0])

    def scores(self, u: Array, y: Array) -> Array:
        """Φ⁻¹ of the cdf at responses of shape (1, values), for a batch of points."""
        if self.normal:
            mean, sd = self._normal(u)
            return (self.model.link_response(self.model.responses[0], y) - mean) / sd
        eta, (term,) = self.links(u), self.terms
        centre = self._predictor(eta, term)
        tau = np.maximum(self.effects.root(u)[:, 0], _LEAST_SPREAD * (1 + np.abs(centre)))
        others = [
            e[:, 0] for e, name in zip(eta, self.model.spec.parameters) if name != term.parameter
        ]
        below = np.full((len(u), y.size), np.nan)
        for group in _alike(np.flatnonzero(np.isfinite(centre + tau)), others, _HALVINGS):
            typical = [np.median(e[group], axis=0, keepdims=True) for e in eta]
            below[group] = self._averaged(typical, centre[group], tau[group], y)
        return special.ndtri(np.clip(below, 0, 1))

    def _averaged(self, eta: list[Array], centre: Array, tau: Array, y: Array) -> Array:
        """E F(y | X) for X ~ N(centre, τ²), where F is tabulated and linear in between."""
        low = np.quantile(centre - _REACH * tau, _OUTLYING)
        x = np.linspace(low, np.quantile(centre + _REACH * tau, 1 - _OUTLYING), _TABULATED)
        row = {**self.row, self.model.responses[0]: y}
        ends, mask = Limits(np.full((1, 1), -np.inf), y), np.ones((len(x), y.size), dtype=bool)
        logs = log_probability(self.model, self._given(eta, x[:, None]), row, ends, mask, 0)
        table, t = np.exp(logs).reshape(mask.shape), (centre - x) / tau
        excess = tau * (t * special.ndtr(t) + np.exp(-t * t / 2) / np.sqrt(2 * np.pi))  # E(X − x)₊
        return table[0] - np.diff(excess) @ np.diff(table, axis=0) / (x[1] - x[0])

    def _normal(self, u: Array) -> tuple[Array, Array]:
        """The mean and standard deviation of the response's link, each of shape (batch, 1)."""
        model, eta = self.model, self.links(u)
        mean, slopes = _moment(model, "mean", eta, self.row)
        variance = _moment(model, "sd", eta, self.row)[0] ** 2
        for term, z, first in zip(self.terms, self.z, first_effects(self.terms)):
            place = model.kernel.NORMAL["mean"]["inputs"].index(term.parameter)
            loading = slopes[..., place] * unlink(self._predictor(eta, term), *term.link)[1]
            shared = z @ self.effects.root(u)[:, first : first + len(z)]
            variance = variance + loading**2 * (shared**2).sum(axis=-1, keepdims=True)
        return mean, np.sqrt(variance)

    def _predictor(self, eta: list[Array], term: Effects) -> Array:
        """The parameter that has a term's effects, on the scale of its formula."""
        parameters = self.model.spec.parameters
        own, ends = eta[list(parameters).index(term.parameter)], parameters[term.parameter][:2]
        return own if term.link == ends else link(unlink(own, *ends)[0], *term.link)

    def _given(self, eta: list[Array], x: Array) -> list[Array]:
        """The links, with x for the linear predictor that has the intercept."""
        (term,), parameters = self.terms, self.model.spec.parameters
        own = relink(x, term.link, parameters[term.parameter][:2])[0]
        return [own if name == term.parameter else e + 0 * x for e, name in zip(eta, parameters)]


def _alike(members: Array, columns: list[Array], halvings: int) -> list[Array]:
    """Split some members into groups with like values, by halving along each column in turn."""
    if not (columns and halvings and len(members) > 1):
        return [members] * bool(len(members))
    halves = np.array_split(members[np.argsort(columns[0][members])], 2)
    rotated = [*columns[1:], columns[0]]
    return [group for half in halves for group in _alike(half, rotated, halvings - 1)]


def is_new_study(problem: Problem) -> bool:
    """Whether the fit is a meta-analysis of independent studies, with one τ for them all."""
    model = problem.model
    if problem.regression.dependence or (error := known_error(model)) is None:
        return False
    known, normal = predictors_by_name(problem.regression.coordinates), model.kernel.NORMAL
    names = normal["sd"]["inputs"]
    single = len(names) == 1 and names[0] not in normal["mean"]["inputs"]
    if not single or known[names[0]][0].varies or not problem.sample.complete:
        return False
    # The parameter must be τ itself, and not its square or its log.
    eta = [np.ones(1)] * len(known)
    return bool(np.isclose(_moment(model, "sd", eta, {error: np.zeros(1)})[0], np.e).all())


def new_study(fitted: Fitted, row: Row, links: Links, tails: Array) -> Array:
    """Quantiles for a new study, which allow for τ being unknown even where its estimate is 0.

    Given τ the study is normal, with the error of the fitted mean in its variance. These normals
    are mixed over τ by the likelihood, with the mean's coordinates integrated out, times
    Jeffreys's prior √Σ (τ² w_i)² in log τ, for w_i = 1/(se_i² + τ²). As the studies' own errors
    vanish, this gives Student's exact limits.
    """
    likelihood, model = fitted.estimate.likelihood, fitted.problem.model
    coordinates, u = likelihood.coordinates, fitted.estimate.best.u
    span = predictors_by_name(coordinates)[model.kernel.NORMAL["sd"]["inputs"][0]][1]
    own = np.delete(np.arange(coordinates.size), span)
    if len(own) < coordinates.size:
        if len(own) >= likelihood.sample.rows:
            raise FitError("The mean fits every study, so they cannot show how a new one may vary.")
        _, error, tau = studies_at(likelihood, u)
        u = u.repeat(len(_LOG_TAU), axis=0)
        u[:, span] = np.log(np.mean(error**2 + tau**2)) / 2 + _LOG_TAU[:, None]
    for _ in range(_STEPS):
        value, score, information = likelihood(u, np.zeros(len(u), int))
        covariance = np.linalg.inv(coordinates.layout.dense(information)[:, own[:, None], own])
        u = u + (covariance @ score[:, own, None])[..., 0] @ np.eye(coordinates.size)[own]
    _, error, tau = studies_at(likelihood, u)
    prior = np.sqrt(((tau**2 / (error**2 + tau**2)) ** 2).sum(axis=-1))
    logs = value + np.linalg.slogdet(covariance)[1] / 2 + (np.log(prior) if len(u) > 1 else 0)
    kept = np.isfinite(logs) & solve_definite(covariance, score[:, own, None]).definite
    u, covariance, weights = u[kept], covariance[kept], special.softmax(logs[kept])

    def mean(u: Array) -> Array:
        return _moment(model, "mean", links(u), row)[0][:, 0]

    roots = np.linalg.cholesky(covariance).mT @ np.eye(coordinates.size)[own]
    centre, variance = mean(u), _moment(model, "sd", links(u), row)[0][:, 0] ** 2
    for root in roots.swapaxes(0, 1):
        variance = variance + ((mean(u + _DIFFERENCE * root) - centre) / _DIFFERENCE) ** 2
    sd = np.sqrt(variance)

    def quantile(tail: float) -> float:
        each = centre + sd * special.ndtri(tail)
        low, high = each.min() - sd.min(), each.max() + sd.min()
        return brentq(
            lambda x: weights @ special.ndtr((x - centre) / sd) - tail,
            low,
            high,
            xtol=1e-10 * sd.min(),
            maxiter=500,
        )

    return model.unlink_response(model.responses[0], np.array([quantile(tail) for tail in tails]))
