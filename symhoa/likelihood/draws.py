"""Draw responses: by inversion, from the pivots, by rejection, or with the user's sampler."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from symhoa.data.samples import Array, Sample
from symhoa.errors import FitError, SpecError
from symhoa.likelihood.expectations import is_proper
from symhoa.likelihood.interface import Sampler
from symhoa.likelihood.kernel import Compiled, Eta, Row
from symhoa.likelihood.quantiles import FEW_TABLES, distinct_rows, quantiles
from symhoa.numerics.expectation import at_points, located
from symhoa.numerics.links import unlink
from symhoa.numerics.quadrature import Density

#: The pivots' log-density is found by differences of this relative size, and must agree so well.
_DIFFERENCE, _SAME_LAW = 1e-3, 1e-2
#: Proposals for each response, from which the envelope of a rejection sampler is fitted.
_PILOT = 4000
#: The envelope's margin, in log-density, above the highest ratio seen.
_MARGIN = 0.2
#: Proposals for each draw that is still wanted, the most in one round, and the most rounds.
_OVERDRAW, _MOST_PROPOSALS, _MOST_ROUNDS = 4, 2**20, 1000
#: A round has this many more, so that a few draws do not take many rounds.
_SPARE_PROPOSALS = 100


def independent_draws(
    model: Compiled,
    sample: Sample,
    eta: Eta,
    count: int,
    rng: np.random.Generator,
    infinite: bool = False,
) -> dict[str, Array]:
    """Each response, with shape (count, rows), within the sample's truncation limits.

    Mass at infinity is drawn if ``infinite``; otherwise draws are conditional on being finite.
    """
    shape, row = (count, sample.rows), sample.row
    if len(model.responses) > 1:
        return _vector_draws(model, eta, row, shape, rng)
    p, y = rng.random(shape), np.full(shape, np.nan)
    many = max(np.size(x) for x in (*eta, *(row[name] for name in model.spec.covariates)))
    if many > FEW_TABLES and sample.truncation is None and (z := pivots_at(model, eta, row, p)):
        y = responses_at(model, eta, row, z)[0]
    if not np.isfinite(y).all():
        y = quantiles(model, eta, row, p, sample.truncation, infinite)
    return {model.responses[0]: y}


def responses_at(model: Compiled, eta: Eta, row: Row, z: Sequence[Array]) -> list[Array]:
    """The responses at which the pivots have these values."""
    assert model.kernel.from_pivots is not None
    return list(np.broadcast_arrays(*model.kernel.from_pivots(eta, row, z), z[0])[:-1])


def pivots_at(model: Compiled, eta: Eta, row: Row, p: Array) -> list[Array] | None:
    """A scalar pivot's value at the response's quantiles ``p``; None if it cannot give draws."""
    if model.discrete or not model.kernel.from_pivots or p.size < 2:
        return None
    own, first = [e[:1, :1] for e in eta], _first(row, 1)
    if not is_proper(model, model.density(own, first)):
        return None
    drawn = {model.responses[0]: quantiles(model, own, first, p)}
    return _pivots_for_all(model, own, first | drawn, eta, row)


def vector_pivots(
    model: Compiled, eta: Eta, row: Row, shape: tuple[int, int], rng: np.random.Generator
) -> list[Array] | None:
    """Draws of a vector response's pivots; None if they cannot give the responses.

    They are drawn where every link is 0, so that they are the same whatever the parameters.
    """
    if model.discrete or not model.kernel.from_pivots or shape == (1, 1):
        return None
    origin, first = [np.zeros((1, 1))] * len(eta), _first(row, 1)
    sources = {name: name for name in model.responses} | {k: y for k, (y, _) in model.lags.items()}
    first |= {name: model.unlink_response(y, origin[0]) for name, y in sources.items()}
    if not np.isfinite(model.kernel.log_density(origin, first, 0)).all():
        origin, first = [e[:1, :1] for e in eta], _first(row, 1)
    x = _by_rejection(model.density(origin, first), model.responses, shape[0] * shape[1], rng)
    drawn = _unlinked(model, x.reshape(*shape, -1))
    return _pivots_for_all(model, origin, first | drawn, eta, row)


def _first(row: Row, columns: int | None) -> dict[str, Any]:
    """The first data set, as far as so many rows."""
    return {name: c[:1, :columns] if np.ndim(c) else c for name, c in row.items()}


def _unlinked(model: Compiled, x: Array) -> dict[str, Array]:
    return {y: model.unlink_response(y, x[..., j].copy()) for j, y in enumerate(model.responses)}


def _pivots_for_all(
    model: Compiled, own: Eta, drawn: Row, eta: Eta, row: Row
) -> list[Array] | None:
    """The pivots of draws from one row, if they have the same distribution in every row.

    They need not: it may depend on a covariate, and the spec's pivot may be wrong.
    """
    assert model.kernel.pivots is not None
    z = list(np.moveaxis(model.kernel.pivots(own, drawn), -1, 0))
    probes = [pivot.flat[:2][:, None] for pivot in z]
    here = _log_pivot_density(model, own, _first(drawn, 1), probes)
    there = _log_pivot_density(model, [e[:1] for e in eta], _first(row, None), probes)
    return z if (np.abs(there - here) < _SAME_LAW).all() else None


def _log_pivot_density(model: Compiled, eta: Eta, row: Row, z: list[Array]) -> Array:
    """log f(y) + log |det ∂y/∂z| at two values of the pivots."""

    def responses(z: list[Array]) -> list[Array]:
        return list(np.broadcast_arrays(*responses_at(model, eta, row, z), *eta)[: len(z)])

    columns = []
    for j, pivot in enumerate(z):
        step = _DIFFERENCE * min(np.ptp(pivot), np.abs(pivot).min())
        ahead, behind = (responses([*z[:j], pivot + s, *z[j + 1 :]]) for s in (step, -step))
        columns.append((np.stack(ahead, -1) - np.stack(behind, -1)) / (2 * step))
    at = {**row, **dict(zip(model.responses, responses(z)))}
    return model.kernel.log_density(eta, at, 0)[0] + np.linalg.slogdet(np.stack(columns, -1))[1]


def _vector_draws(
    model: Compiled, eta: Eta, row: Row, shape: tuple[int, int], rng: np.random.Generator
) -> dict[str, Array]:
    if model.discrete:
        raise SpecError("A vector of counts can be simulated only with a sampler.")
    if z := vector_pivots(model, eta, row, shape, rng):
        responses = responses_at(model, eta, row, z)
        if np.isfinite(responses).all():
            return dict(zip(model.responses, responses))
    density, which = distinct_rows(model, model.density(eta, row), shape)
    x = np.empty((*shape, len(model.responses)))
    for k, size in enumerate(np.bincount(which.ravel())):
        x[which == k] = _by_rejection(density.take([k]), model.responses, size, rng)
    return _unlinked(model, x)


def _by_rejection(
    density: Density, responses: tuple[str, ...], count: int, rng: np.random.Generator
) -> Array:
    """Linked draws of shape (count, d) from one row, by rejection from a Cauchy fitted to it."""
    d = len(responses)

    def proposal(size: int, source: np.random.Generator) -> tuple[Array, Array]:
        z = source.standard_normal((size, d)) / np.abs(source.standard_normal((size, 1)))
        return np.sqrt(d) * z, -(d + 1) / 2 * np.log1p(np.vecdot(z, z))

    def log_ratio(z: Array, log_proposal: Array) -> tuple[Array, Array]:
        points = centre[:, None] + z @ root.mT
        return points[0], at_points(density, responses, points, 0)[0, 0] - log_proposal

    pilot = proposal(_PILOT * d, np.random.default_rng(0))
    centre, root = located(density, responses, pilot[0], -pilot[1])
    bound, kept = log_ratio(*pilot)[1].max() + _MARGIN, np.empty((0, d))
    for _ in range(_MOST_ROUNDS):
        size = min(_OVERDRAW * count + _SPARE_PROPOSALS, _MOST_PROPOSALS)
        points, ratio = log_ratio(*proposal(size, rng))
        if ratio.max() > bound:  # the envelope was too low, so the draws so far are void
            bound, kept = ratio.max() + _MARGIN, kept[:0]
        kept = np.concatenate([kept, points[np.log(rng.random(size)) < ratio - bound]])
        if len(kept) >= count:
            return kept[:count]
    raise FitError("This vector response can be simulated only with a sampler.")


def sampled(
    model: Compiled,
    sample: Sample,
    eta: Eta,
    count: int,
    rng: np.random.Generator,
    sampler: Sampler,
) -> dict[str, Array]:
    """Each response, as the user's sampler gives it."""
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
    return {name: np.asarray(given[name], dtype=float) for name in model.responses}
