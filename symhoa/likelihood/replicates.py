"""New data sets with the design, truncation and censoring of a sample."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from symhoa.data.samples import Array, Limits, Sample
from symhoa.errors import FitError, SpecError
from symhoa.likelihood.base import Sampler
from symhoa.likelihood.draws import quantiles, vector_draws
from symhoa.likelihood.expectations import row_density
from symhoa.likelihood.kernel import Compiled
from symhoa.numerics.links import unlink


def replicate(
    model: Compiled,
    sample: Sample,
    eta: Sequence[Array],
    count: int,
    rng: np.random.Generator,
    sampler: Sampler | None,
) -> Sample:
    """``count`` data sets from the links ``eta``, each of shape (1, rows) or (1, 1)."""
    if sampler is not None:
        row = _from_sampler(model, sample, eta, count, rng, sampler)
    elif len(model.responses) > 1 and (model.discrete or model.lags):
        raise SpecError("A vector of counts or of series needs a sampler. Give one as sampler=.")
    elif model.lags:
        row = _series(model, sample, eta, count, rng)
    else:
        row = _independent(model, sample, eta, count, rng)
    drawn = replace(sample, sets=count, row=sample.row | row)
    return drawn if sample.censoring is None else _censor(model, sample, drawn, rng)


def _natural(model: Compiled, name: str, x: Array) -> Array:
    return x if model.discrete else unlink(x, *model.spec.response[name][:2])[0]


def _independent(
    model: Compiled, sample: Sample, eta: Sequence[Array], count: int, rng: np.random.Generator
) -> dict[str, Array]:
    density, shape = row_density(model, eta, sample.row, sample.truncation).flattened()
    varying = [v for name, v in density.row.items() if np.ndim(v) and name not in model.responses]
    _, first, row = np.unique(
        np.hstack([*density.eta, *varying]), axis=0, return_index=True, return_inverse=True
    )
    density, row = _anchored(density.take(first), model), row.ravel()
    if len(model.responses) == 1:
        x = quantiles(density, row, rng.random((count // shape[0], len(row))), model.discrete)
        x = x.reshape(count, -1, 1)
    else:
        x = np.empty((count, sample.rows, len(model.responses)))
        for k, size in enumerate(np.bincount(row)):
            draws = vector_draws(density.take([k]), model.responses, count * size, rng)
            x[:, row == k] = draws.reshape(count, size, -1)
    return {name: _natural(model, name, x[..., j].copy()) for j, name in enumerate(model.responses)}


def _anchored(density: Any, model: Compiled) -> Any:
    """The search for each distribution begins at the observed response, if that is finite."""
    finite = {
        name: np.nan_to_num(density.row[name], posinf=0, neginf=0) for name in model.responses
    }
    return density._replace(row={**density.row, **finite})


def _series(
    model: Compiled, sample: Sample, eta: Sequence[Array], count: int, rng: np.random.Generator
) -> dict[str, Array]:
    """Each row given the earlier ones; the rows on which the likelihood is conditional stay."""
    (response,) = model.responses
    drawn = {name: sample.row[name].repeat(count, axis=0) for name in (response, *model.lags)}
    for t in range(sample.rows):
        for name, (source, _) in zip(model.lags, sample.sources):
            if source[t] >= 0:
                drawn[name][:, t] = drawn[response][:, source[t]]
        row = {name: c[:, t, None] if np.ndim(c) else c for name, c in (sample.row | drawn).items()}
        links = [e[:, min(t, e.shape[1] - 1), None] for e in eta]
        density = _anchored(model.density(links, row).flattened()[0], model)
        x = quantiles(density, np.arange(count), rng.random(count), model.discrete)
        drawn[response][:, t] = _natural(model, response, x)
    return drawn


def _from_sampler(
    model: Compiled,
    sample: Sample,
    eta: Sequence[Array],
    count: int,
    rng: np.random.Generator,
    sampler: Sampler,
) -> dict[str, Array]:
    shape, spec = (count, sample.rows), model.spec
    values = {
        name: unlink(e, *domain[:2])[0] for (name, domain), e in zip(spec.parameters.items(), eta)
    }
    values |= {name: sample.row[name] for name in (*spec.covariates, *spec.constants, *model.lags)}
    given = sampler(rng, values, shape)
    given = given if isinstance(given, Mapping) else {model.responses[0]: given}
    if any(np.shape(given.get(name, ())) != shape for name in model.responses):
        raise SpecError(
            f"The sampler must return an array of shape {shape} for each of {model.responses}."
        )
    row = {name: np.asarray(given[name], dtype=float) for name in model.responses}
    for name, (source, response) in zip(model.lags, sample.sources):
        row[name] = np.where(
            source >= 0, row[model.responses[response]][:, source], sample.row[name]
        )
    return row


def _censor(model: Compiled, observed: Sample, drawn: Sample, rng: np.random.Generator) -> Sample:
    """Right-censor as the data were: the conditional bootstrap of Davison & Hinkley (1997).

    A censored row keeps its time. A failure draws one, beyond itself, from the Kaplan-Meier
    estimate of the censoring distribution. A study that stopped at its r-th failure does so again.
    """
    assert observed.censoring is not None
    (name,), censored = model.responses, np.asarray(observed.censored)[0]
    ceiling = np.inf if observed.truncation is None else observed.truncation.high
    if (censored & (observed.censoring.high < ceiling)).any():
        raise FitError(
            "Only right censoring can be simulated: the data do not say how other rows would "
            "be censored."
        )
    y = observed.row[name][0]
    if y[censored].min() == y.max() and observed.stopped_at_failures(name)[0]:
        limit = np.sort(drawn.row[name], axis=-1)[:, (~censored).sum() - 1, None]
        flags = drawn.row[name].argsort(axis=-1).argsort(axis=-1) >= (~censored).sum()
    else:
        times, events = np.unique(y[censored], return_counts=True)
        at_risk = len(y) - np.searchsorted(np.sort(y), times, "right") + events
        survivor = np.r_[1.0, np.cumprod(1 - events / at_risk)]
        level = survivor[np.searchsorted(times, y)] * rng.random((drawn.sets, len(y)))
        limit = np.where(censored, y, np.r_[times, np.inf][np.searchsorted(-survivor[1:], -level)])
        flags = drawn.row[name] >= limit
    low = np.where(flags, limit, drawn.row[name])
    ends = Limits(low, np.broadcast_to(ceiling, (1, len(y))))
    return replace(drawn, row=drawn.row | {name: low}, censored=flags, censoring=ends)
