"""Choose the form of φ that suits a model and its data, and build it at the estimate."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from symhoa.data.sample import Array, Limits, pick
from symhoa.errors import FitError
from symhoa.inference.distribution import expectation_rule
from symhoa.inference.likelihood import Likelihood
from symhoa.inference.probability import log_probability
from symhoa.inference.tangent import Components, SerialTangent, Tangent
from symhoa.numerics.serial import propagated


def tangent_model(likelihood: Likelihood, u: Array) -> Tangent:
    """The φ for r* and the directional test; ``u`` has the estimate of every data set."""
    model, sample, coordinates = likelihood.model, likelihood.sample, likelihood.coordinates
    source = model.module.DIRECTIONS
    costly = likelihood.summarised or source not in ("pivot", "mean")
    if (
        likelihood.is_full_family
        and costly
        and (source == "none" or sample.rows > 4 * coordinates.size)
    ):
        return _empirical(likelihood, u)
    if source == "none" and not model.discrete:
        raise FitError(
            "r* needs a pivot for each response of this model. Add them to the spec, or use "
            "method='skovgaard' or method='r'."
        )
    if model.discrete and not (model.module.LINEAR and source != "none" and sample.complete):
        usable = sample.censoring is None and len(model.responses) == 1
        return covariance_form(likelihood, u) if usable else _empirical(likelihood, u)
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


def _shifts(likelihood: Likelihood, eta: Sequence[Array], row: dict[str, Any]) -> Array:
    """V in the links, with shape (parameters, responses, data sets, rows)."""
    sample = likelihood.sample
    if sample.truncation is None:
        try:
            return likelihood.model.module.shifts(eta, row).transpose(3, 2, 0, 1)[: len(eta)]
        except ValueError as error:
            raise FitError(str(error)) from error
    # The pivot is the truncated cdf, or its complement where that is the smaller.
    y, (low, high) = row[likelihood.model.responses[0]], sample.truncation
    mask = np.ones((len(eta[0]), sample.rows), dtype=bool)
    below, above, whole = (
        log_probability(likelihood.model, eta, row, Limits(*ends), mask, 1).reshape(-1, *mask.shape)
        for ends in ((low, y), (y, high), (low, high))
    )
    part, sign = np.where(below[0] < above[0], below, above), np.where(below[0] < above[0], -1, 1)
    ratio = np.exp(part[0] - likelihood.model.module.terms(eta, row, 0)[0])
    return np.where(ratio > 0, sign * ratio * (part[1:] - whole[1:]), 0.0)[:, None]


def _pivotal(likelihood: Likelihood, u: Array) -> Tangent:
    eta = likelihood.coordinates.links(u).eta
    components = _slopes(likelihood, len(likelihood.model.responses))
    directions = _shifts(likelihood, eta, likelihood.sample.row)
    if likelihood.sample.censoring is not None:
        components, directions = _with_censoring(likelihood, eta, components, directions)
    return _finished(likelihood, u, components, directions)


def _with_censoring(
    likelihood: Likelihood, eta: Sequence[Array], slopes: Components, directions: Array
) -> tuple[Components, Array]:
    """Treat being censored as a discrete outcome, between exact ones at its ends.

    As θ moves, mass flows across an end c at the rate f(c) V(c), and changes the log-likelihood
    by the difference between log f(c) and the log-probability P of the interval. A censored row
    stands for 1/P subjects that could have crossed. As the interval shrinks this is V ∂ℓ/∂y.
    """
    model, sample = likelihood.model, likelihood.sample
    assert sample.censoring is not None
    response, every = model.responses[0], np.arange(sample.sets)
    mask = np.broadcast_to(np.asarray(sample.censored), (sample.sets, sample.rows))
    kept = 0.0 if sample.truncation is None else likelihood.log_retained(eta, sample, 0)[0]
    log_interval = likelihood.rows(eta, every, 0)[0] + kept
    ends, flows = [], []
    for side, (sign, end) in enumerate(zip((1, -1), sample.censoring)):
        crossed = mask & np.isfinite(end)
        if sample.truncation is not None:
            crossed &= end != sample.truncation[side]
        row = sample.row | {response: np.where(crossed, end, sample.row[response])}
        rate = np.exp(model.module.terms(eta, row, 0)[0] - log_interval)
        if (crossed := crossed & (rate > 0)).any():
            ends.append((crossed, row[response]))
            flows.append(np.where(crossed, sign * rate * _shifts(likelihood, eta, row), 0.0))

    def components(eta: Sequence[Array], sets: Array, order: int) -> Array:
        part = sample.take(sets)
        interval = likelihood.rows(eta, sets, order)
        if part.truncation is not None:
            interval += likelihood.log_retained(eta, part, order)
        jets = [np.where(pick(mask, sets), 0.0, slopes(eta, sets, order)[:, 0])]
        for crossed, end in ends:
            exact = model.module.terms(eta, part.row | {response: pick(end, sets)}, order)
            jets.append(np.where(pick(crossed, sets), interval - exact, 0.0))
        return np.stack(jets, axis=1)

    return components, np.concatenate([np.where(mask, 0.0, directions), *flows], axis=1)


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
    directions = np.array(
        likelihood.weighted(directions, slice(None)) if weigh else directions, order="C"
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
