"""Seeded values of a model's parameters and columns, at which its spec is checked."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from symhoa.data.samples import Array
from symhoa.likelihood.kernel import Compiled
from symhoa.numerics.expectation import at_points, response_rule
from symhoa.numerics.links import unlink
from symhoa.numerics.quadrature import Density

#: On the scale of the link, so that a positive parameter is mostly between 0.4 and 2.7.
_SPREAD = 0.5
#: Mean counts. A covariate is often a number of trials, which the response must not pass.
_RESPONSE_MEAN, _COVARIATE_MEAN = 2, 8
#: Candidates for each trial point: as a rule, and where few may have no negative probability.
_CANDIDATES, _MORE_CANDIDATES = 40, 200
#: A point whose log-density is further below the best is in a tail, where rounding rules.
_DEPTH = 15
#: Responses, on the scale of the link, at which a negative density is looked for.
_PROBES = np.sinh(np.linspace(-3, 3, 21))
#: A rule has converged if its even nodes alone give its total this closely.
_CONVERGED = 1e-7
#: Otherwise, as at a singularity, its error is taken to be at most this many times the scatter
#: among its parts that have every eighth node.
_SAFETY, _PARTS = 2, 8
#: At a pole like x^(a - 1) on the support's edge, the mass that floats cannot resolve is 1/a times
#: that of the last step between two of them. This allows for a down to 0.05.
_SLIVERS = 20


class Totals(NamedTuple):
    """The integral or sum of the density at each trial point, and a bound on its error."""

    value: Array
    error: Array

    def beyond(self, target: Any) -> Array:
        """How far each total is from a target, less its error: positive where it is above."""
        gap = self.value - target
        return np.where(np.isfinite(gap), np.sign(gap) * np.maximum(abs(gap) - self.error, 0), gap)


@dataclass(frozen=True)
class Trials:
    """Parameters, by their links, and rows. Each array has shape (trials, 1)."""

    model: Compiled
    eta: Sequence[Array]
    row: dict[str, Any]

    def __len__(self) -> int:
        return len(self.eta[0])

    def take(self, index: Array) -> "Trials":
        """Return some of the trial points."""
        row = {name: value[index] if np.ndim(value) else value for name, value in self.row.items()}
        return replace(self, eta=[value[index] for value in self.eta], row=row)

    def where(self, k: int) -> str:
        """Give the parameters of one trial point."""
        parameters = self.model.spec.parameters.items()
        return ", ".join(
            f"{name} = {unlink(eta[k, 0], domain.low, domain.high)[0]:.3g}"
            for (name, domain), eta in zip(parameters, self.eta)
        )

    def log_density(self, y: Any) -> Array:
        """Return log f at other values of the first response, with NaN where it is undefined."""
        row = self.row | {self.model.responses[0]: y + 0 * self.eta[0]}
        return self.model.kernel.log_density(self.eta, row, 0)[0]

    @cached_property
    def density(self) -> Density:
        """The distribution at each trial point."""
        return self.model.density(self.eta, self.row).flattened()[0]

    @cached_property
    def totals(self) -> Totals:
        """The total probabilities. It raises ValueError for a response that has no rule."""
        return integrate(self.density, self.model)


def integrate(density: Density, model: Compiled) -> Totals:
    """Return the total of each row's density."""
    points, log_weight = response_rule(density, model.responses, model.discrete)
    log_density = at_points(density, model.responses, points, 0)[0]
    mass = np.exp(log_density + log_weight)
    total = mass.sum(axis=-1)
    if model.discrete:
        return Totals(total, np.zeros_like(total))
    parts = np.array([_PARTS * mass[:, k::_PARTS].sum(axis=-1) for k in range(_PARTS)])
    converged = abs(parts[::2].mean(axis=0) - total) <= _CONVERGED * total
    error = np.where(converged, 0, _SAFETY * parts.std(axis=0))
    if density.edged:
        sliver = np.exp(log_density) * np.spacing(abs(points).max(axis=-1))
        error += _SLIVERS * np.nanmax(sliver, axis=-1)
    return Totals(total, error)


def draw_trials(model: Compiled, count: int, nowhere_negative: bool = False) -> Trials:
    """Return up to ``count`` points at which the density and its derivatives are finite.

    Domains cannot say that cut points are in order, and the like. With ``nowhere_negative``, the
    density at each point must also be defined for other values of the first response.
    """
    spec, rng = model.spec, np.random.default_rng(1)
    shape = (count * (_MORE_CANDIDATES if nowhere_negative else _CANDIDATES), 1)
    eta = [rng.normal(0, _SPREAD, shape) for _ in spec.parameters]
    row: dict[str, Any] = {name: np.float64(value) for name, value in spec.constants.items()}
    lagged = {lag: spec.response[y] for lag, (y, _) in model.lags.items()}
    for name, domain in (spec.response | lagged | spec.covariates).items():
        if domain.discrete:
            mean = _COVARIATE_MEAN if name in spec.covariates else _RESPONSE_MEAN
            row[name] = rng.poisson(mean, shape).astype(float)
        else:
            row[name] = unlink(rng.normal(size=shape), domain.low, domain.high)[0]
    trials = Trials(model, eta, row)
    jet = model.kernel.log_density(eta, row, 2)[..., 0]
    sound = np.isfinite(jet).all(axis=0) & (jet[0] > np.nanmax(jet[0], initial=-np.inf) - _DEPTH)
    if nowhere_negative:
        counts = np.arange(len(_PROBES), dtype=float)
        probes = counts if model.discrete else model.unlink_response(model.responses[0], _PROBES)
        sound &= ~np.isnan(trials.log_density(probes)).any(axis=-1)
    return trials.take(np.flatnonzero(sound)[:count])
