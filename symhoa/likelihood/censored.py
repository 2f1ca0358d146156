"""What censoring and truncation do to the directions V and to φ."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from symhoa.data.samples import Array, Limits, Sample, pick
from symhoa.errors import FitError
from symhoa.likelihood.canonical import Components
from symhoa.likelihood.independent import Likelihood
from symhoa.likelihood.probability import log_probability


def row_shifts(likelihood: Likelihood, eta: Sequence[Array], row: dict[str, Any]) -> Array:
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


def with_censoring(
    likelihood: Likelihood, eta: Sequence[Array], slopes: Components, directions: Array
) -> tuple[Components, Array]:
    """Give each censored row its part of φ, in place of V ∂ℓ/∂y.

    Being censored is a discrete outcome. As θ moves, mass flows across an end c of the interval
    at the rate f(c) V(c), and changes the log-likelihood by log P - log f(c), where P is the
    interval's probability. A censored row stands for 1/P subjects that could have crossed.

    Where the study stopped at a failure, c moves with the data and nothing crosses. The row
    then gives V(c) ∂log P/∂c, which is -V(c) f(c)/P.
    """
    model, sample = likelihood.model, likelihood.sample
    assert sample.censoring is not None
    response = model.responses[0]
    mask = np.broadcast_to(np.asarray(sample.censored), (sample.sets, sample.rows))
    stopped = np.broadcast_to(sample.stopped_at_failures(response), sample.sets)[:, None]

    def log_interval(eta: Sequence[Array], sets: Array, part: Sample, order: int) -> Array:
        jet = likelihood.rows(eta, sets, order)
        return jet if part.truncation is None else jet + likelihood.log_retained(eta, part, order)

    at_estimate = log_interval(eta, np.arange(sample.sets), sample, 0)[0]
    ends, weights = [], [np.where(mask, 0.0, directions)]
    for side, (sign, end) in enumerate(zip((1, -1), sample.censoring)):
        crossed = mask & np.isfinite(end)
        if sample.truncation is not None:
            crossed &= end != sample.truncation[side]
        row = sample.row | {response: np.where(crossed, end, sample.row[response])}
        rate = np.exp(model.module.terms(eta, row, 0)[0] - at_estimate)
        if (crossed := crossed & (rate > 0)).any():
            ends.append((crossed, row[response]))
            flow = np.where(stopped, 1.0, sign * rate) * row_shifts(likelihood, eta, row)
            weights.append(np.where(crossed, flow, 0.0))

    def components(eta: Sequence[Array], sets: Array, order: int) -> Array:
        part = sample.take(sets)
        interval = log_interval(eta, sets, part, order)
        jets = [np.where(pick(mask, sets), 0.0, slopes(eta, sets, order)[:, 0])]
        for crossed, end in ends:
            jet = interval - model.module.terms(eta, part.row | {response: pick(end, sets)}, order)
            if stopped.any():
                jet = np.where(pick(stopped, sets), -_exponential(-jet, len(eta)), jet)
            jets.append(np.where(pick(crossed, sets), jet, 0.0))
        return np.stack(jets, axis=1)

    return components, np.concatenate(weights, axis=1)


def _exponential(jet: Array, k: int) -> Array:
    """The jet of exp(g), from that of g in k parameters."""
    result = np.concatenate([np.ones_like(jet[:1]), jet[1:]])
    if len(jet) > 1 + k:
        a, b = np.triu_indices(k)
        result[1 + k :] += jet[1 + a] * jet[1 + b]
    return result * np.exp(jet[0])
