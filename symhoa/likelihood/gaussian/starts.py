"""Starting values for a normal model, from a fit that takes its rows as independent."""

from collections.abc import Callable

import numpy as np

from symhoa.compiler.spec.domain import POSITIVE
from symhoa.data.samples import Array
from symhoa.likelihood.choice import likelihood_of
from symhoa.likelihood.gaussian.effects import CORRELATION
from symhoa.likelihood.gaussian.moments import linear_predictor, predictors_by_name
from symhoa.likelihood.gaussian.structure import FIRST, Moments
from symhoa.likelihood.interface import Likelihood
from symhoa.parameters.coordinates import Coordinates
from symhoa.parameters.links import link, unlink

#: Gives a point at or near the maximum of each data set of a likelihood.
Pilot = Callable[[Likelihood], Array]

#: Shares of the variance that the random effects may have.
_SHARES = (0.1, 0.5, 0.9, 0.995)
#: Correlations that all lie nearer than this to 0, or to 1, make a plateau with no slope to climb.
_PLATEAU = 0.02
#: Values to try on the link scale of a correlation's parameter, whatever the units.
_PLAIN_VALUES = (0.5, -0.5, 0.1, 1.5, -1.5, 3.0)
#: How many lengths to try, from the least to the greatest distance between two rows.
_LENGTHS = 6


def pilot_point(likelihood: Likelihood, pilot: Pilot, sets: Array) -> Array:
    """The fit to independent rows, with 0 for the coordinates that follow the model's own."""
    model, u = likelihood.model, np.zeros((len(sets), likelihood.coordinates.size))
    own = Coordinates(likelihood.coordinates.predictors[: len(model.spec.parameters)])
    if own.size:
        u[:, : own.size] = pilot(likelihood_of(model, likelihood.sample.take(sets), own))
    return u


def starting_points(likelihood: Likelihood, moments: Moments, pilot: Pilot, sets: Array) -> Array:
    """Candidates with shape (data sets, candidates, size)."""
    u = pilot_point(likelihood, pilot, sets)
    shares = _SHARES if moments.structure.terms else (0.0,)
    points = np.stack([_with_share(likelihood, moments, u, sets, share) for share in shares], 1)
    columns = [] if moments.correlation is None else moments.correlation.columns.tolist()
    points[..., columns] = _PLAIN_VALUES[0]
    for column in columns * min(len(columns), 2):
        points[..., column] = _best_value(likelihood, moments, points[:, 0], sets, column)[:, None]
    return points


def _with_share(
    likelihood: Likelihood, moments: Moments, u: Array, sets: Array, share: float
) -> Array:
    """Move a share of the pilot's variance from the rows to the random effects, equally."""
    normal, terms = likelihood.model.normal, moments.structure.terms
    known, point = predictors_by_name(likelihood.coordinates), u.copy()
    count = sum(len(term.labels) for term in terms)
    variance = (moments.sd(u, sets).value ** 2).mean(axis=-1)
    for term, loading in zip(terms, moments.loadings(u, sets)):
        size = np.sqrt(share * variance / (count * (loading.value**2).mean(axis=-1)))[:, None]
        sds, partial = _balanced(term.design)
        for j, sd in enumerate(sds):
            point[:, known[term.sd(j)][1]] = np.log(size * sd)
            for i in range(j):
                point[:, known[term.cor(i, j)][1]] = link(partial[j, i], *CORRELATION[:2])
    for name in set(normal.sd.inputs) - set(normal.mean.inputs):
        one, span = known[name]
        if one.domain == POSITIVE and one.names:
            size = unlink(linear_predictor(one, u[:, span]), *one.link)[0]
            point[:, span] = one.nearest(link(size * np.sqrt(1 - share), *POSITIVE[:2]))
    return point


def _balanced(design: Array) -> tuple[Array, Array]:
    """The sds and partial correlations of G = n (ZᵀZ)⁻¹, which suits any origin of a covariate."""
    reverse = np.linalg.inv(np.linalg.qr(design[:, ::-1], "r"))[::-1, ::-1]
    root = reverse * np.sign(reverse.diagonal()) * np.sqrt(len(design))
    rest = np.sqrt(np.cumsum(root[:, ::-1] ** 2, axis=1)[:, ::-1])
    return rest[:, 0], np.divide(root, rest, out=np.zeros_like(root), where=rest > 0)


def _best_value(
    likelihood: Likelihood, moments: Moments, u: Array, sets: Array, column: int
) -> Array:
    """Each data set's best value of one coordinate, among some that the distances suggest."""
    values = np.array([*_PLAIN_VALUES, *_scaled_values(likelihood, moments, column)])
    finite = np.isfinite(u).all(axis=1).argmax()
    trials = u[[finite]].repeat(len(values), axis=0)
    trials[:, column] = values
    sloping = np.array([_is_off_plateau(moments, one[None], sets[[finite]]) for one in trials])
    values = values[sloping] if sloping.any() else values
    trials = u[:, None].repeat(len(values), axis=1)
    trials[..., column] = values
    heights = likelihood.value(trials.reshape(-1, u.shape[1]), sets.repeat(len(values)))
    return values[heights.reshape(len(u), -1).argmax(axis=1)]


def _scaled_values(likelihood: Likelihood, moments: Moments, column: int) -> list[float]:
    """Links for a length, a rate, their squares, or a correlation at unit distance."""
    assert moments.correlation is not None
    stack, given, logs = moments.structure.dense[0], moments.correlation.given, []
    row = stack.paired(likelihood.sample.row, given, FIRST)
    for name in given:
        gaps = np.abs(np.ravel(row[name] - row[f"other({name})"]))
        if (gaps > 0).any():
            logs.append(np.log([gaps[gaps > 0].min(), gaps.max()]))
    if not logs:
        return []
    lengths = np.linspace(np.min(logs), np.max(logs), _LENGTHS)
    values = np.outer([1, -1, 2, -2], lengths).ravel()
    return [*values, *([] if likelihood.coordinates.linked[column] else np.exp(values))]


def _is_off_plateau(moments: Moments, u: Array, sets: Array) -> bool:
    jet = moments.correlations(moments.structure.dense[0], u, sets)
    if jet is None:
        return True
    sizes = np.abs(jet.value)
    return bool(sizes.max() > _PLATEAU and sizes.min() < 1 - _PLATEAU)
