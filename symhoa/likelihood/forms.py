"""Choose the form of φ that suits a model and its data, and build it at the estimate."""

from collections.abc import Sequence

import numpy as np

from symhoa.data.samples import Array, Sample, batch_major, pick
from symhoa.errors import FitError
from symhoa.likelihood.canonical import Components, SerialTangent, Tangent
from symhoa.likelihood.censored import row_shifts, with_censoring
from symhoa.likelihood.expectations import expectation_rule
from symhoa.likelihood.independent import Likelihood
from symhoa.likelihood.kernel import Compiled
from symhoa.numerics.serial import propagated

#: Past this many rows, the data's own covariances are as good as the model's.
_MOST_SUMMED_ROWS = 20_000


def needs_score_variable(model: Compiled, sample: Sample) -> bool:
    """Whether the responses are counts for which the derivative of the mean will not do as V."""
    module = model.module
    return model.discrete and not (
        module.LINEAR and module.DIRECTIONS != "none" and sample.complete
    )


def tangent_model(likelihood: Likelihood, u: Array) -> Tangent:
    """The φ for r* and the directional test; ``u`` has the estimate of every data set."""
    model, sample, coordinates = likelihood.model, likelihood.sample, likelihood.coordinates
    source = model.module.DIRECTIONS
    costly = likelihood.summarised or source not in ("pivot", "mean")
    if (
        likelihood.is_full_family
        and costly
        and (source == "none" or sample.rows > 2 * coordinates.size)
    ):
        return _empirical(likelihood, u)
    if source == "none" and not model.discrete:
        raise FitError(
            "r* needs a pivot for each response of this model. Add them to the spec, or use "
            "method='skovgaard' or method='r'."
        )
    if needs_score_variable(model, sample):
        summable = sample.censoring is None and len(model.responses) == 1
        if summable and (likelihood.identical_rows or sample.rows <= _MOST_SUMMED_ROWS):
            return covariance_form(likelihood, u)
        return _empirical(likelihood, u)
    if model.lags and not model.discrete:
        return _serial(likelihood, u)
    return _pivotal(likelihood, u)


def covariance_form(likelihood: Likelihood, u: Array) -> Tangent:
    """φ(θ) = Σ_i cov{ℓ_θ(θ̂; Y_i), ℓ(θ; Y_i)} under θ̂, which gives Skovgaard's statistic.

    For counts it is the score-variable form, with ∂ℓ/∂w as the regression of ℓ on the score w.
    """
    model, sample = likelihood.model, likelihood.sample
    if sample.censoring is not None:
        raise FitError(
            "Skovgaard's form needs the censoring time that each failure would have had, which "
            "the data do not give. Use method='rstar'."
        )
    if model.module.EDGED and not model.discrete:
        raise FitError(
            "Skovgaard's form does not exist when the support moves with the parameters, since "
            "the log-likelihood is then infinite for some responses. Use method='rstar'."
        )
    rule = expectation_rule(likelihood, likelihood.coordinates.links(u).eta)
    directions = (
        rule.centred_scores() * rule.share * (sample.counts()[:, None] if rule.pooled else 1.0)
    )

    def components(eta: Sequence[Array], sets: Array, order: int) -> Array:
        row = sample.take(sets).row | {name: nodes[:, sets] for name, nodes in rule.nodes.items()}
        if rule.pooled:
            eta = [e[:, :1] for e in eta]
        jet = model.module.linked_terms(eta, row, order)
        jet = np.where(rule.share[:, sets] > 0, jet, 0.0)
        return _without_lags(jet, len(eta), len(model.lags), order)

    return _finished(likelihood, u, components, directions, weigh=not rule.pooled)


def _without_lags(jet: Array, k: int, lags: int, order: int) -> Array:
    if not lags or not order:
        return jet
    in_eta = np.r_[True, np.arange(k + lags) < k, np.triu_indices(k + lags)[1] < k]
    return jet[in_eta[: len(jet)]]


def _empirical(likelihood: Likelihood, u: Array) -> Tangent:
    """φ(θ) = Σ_i ℓ_θ(θ̂; y_i) ℓ(θ; y_i): in a full exponential family, the canonical parameter."""
    every = np.arange(len(u))
    scores = likelihood.rows(likelihood.coordinates.links(u).eta, every, 1)[1:]
    if not likelihood.summarised:
        return _finished(likelihood, u, lambda *a: likelihood.rows(*a)[:, None], scores[:, None])
    statistics = likelihood.statistics()[1]
    statistics -= likelihood.summary.totals / likelihood.sample.counts()[:, None]
    directions = np.einsum("abn,mbn->amb", likelihood.weighted(scores, every), statistics)
    return Tangent(likelihood.coordinates, likelihood.coefficients, directions[..., None])


def _slopes(likelihood: Likelihood, count: int) -> Components:
    """∂ℓ_i/∂y for the first ``count`` of the responses and lags."""
    model = likelihood.model
    total = len(model.responses) + len(model.lags)

    def components(eta: Sequence[Array], sets: Array, order: int) -> Array:
        jet = model.module.slopes(eta, likelihood.sample.take(sets).row, order)
        return jet.reshape(-1, total, *jet.shape[1:])[:, :count]

    return components


def _pivotal(likelihood: Likelihood, u: Array) -> Tangent:
    eta = likelihood.coordinates.links(u).eta
    components = _slopes(likelihood, len(likelihood.model.responses))
    directions = row_shifts(likelihood, eta, likelihood.sample.row)
    if likelihood.sample.censoring is not None:
        components, directions = with_censoring(likelihood, eta, components, directions)
    return _finished(likelihood, u, components, directions)


def _serial(likelihood: Likelihood, u: Array) -> Tangent:
    coordinates, sample = likelihood.coordinates, likelihood.sample
    links, k = coordinates.links(u), len(coordinates.predictors)
    shifts = likelihood.model.module.shifts(links.eta, sample.row)
    own = []
    for a, (one, slopes) in enumerate(zip(coordinates.predictors, links.slopes)):
        moves = shifts[..., a] if slopes is None else shifts[..., a] * slopes[0][..., None]
        basis = one.spread(np.eye(len(one.names))).T
        own.append(moves[..., None] * basis[:, None])
    directions = propagated(np.concatenate(own, axis=-1), shifts[..., k:], sample.sources)
    components = _slopes(likelihood, directions.shape[2])
    return SerialTangent(coordinates, components, directions.transpose(3, 2, 0, 1))


def _finished(
    likelihood: Likelihood, u: Array, components: Components, directions: Array, weigh: bool = True
) -> Tangent:
    """Bring in the weights, and the chain rule from the links to the linear predictors."""
    directions = likelihood.weighted(directions, slice(None)) if weigh else directions
    directions = (
        directions.mT.copy().mT if batch_major(*directions.shape[2:]) else directions.copy()
    )
    for a, slopes in enumerate(likelihood.coordinates.links(u).slopes):
        if slopes is not None:
            directions[a] *= slopes[0]
    weights = likelihood.sample.weights
    if weights is None or weights.all() or not weigh:
        return Tangent(likelihood.coordinates, components, directions)

    def used(eta: Sequence[Array], sets: Array, order: int) -> Array:
        return np.where(pick(weights, sets) > 0, components(eta, sets, order), 0.0)

    return Tangent(likelihood.coordinates, used, directions)
