"""Draw data sets from a model or a fit."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from symhoa.api.fitted import Fitted, bounded
from symhoa.api.loading import load_model
from symhoa.api.options import as_mapping, generator, whole_number
from symhoa.data.read.table import read_table
from symhoa.data.samples import Array
from symhoa.data.select import Roles, finite_number, select
from symhoa.errors import SpecError, listing
from symhoa.likelihood.base import Sampler
from symhoa.numerics.links import link, unlink


@dataclass(frozen=True)
class Simulation:
    """How many replicates to run, and where; see `Fit`."""

    replicates: int | None = None
    seed: int | None = None
    workers: int | None = None
    executor: Any = None
    progress: bool | None = None


@np.errstate(all="ignore")
def simulate_fit(
    fitted: Fitted, replicates: int, seed: int | None, sampler: Sampler | None
) -> dict[str, Array]:
    """See `Fit.simulate`."""
    fitted.require(bounded)
    estimate, count = fitted.unweighted.estimate, whole_number(replicates, "replicates", 1)
    drawn = estimate.likelihood.draw(estimate.best.u, count, generator(seed), sampler)
    responses = {name: drawn.row[name] for name in fitted.problem.model.responses}
    return responses if drawn.censored is None else responses | {"censored": drawn.censored}


def simulate(
    model: Any,
    parameters: Mapping[str, Any],
    n: int,
    replicates: int = 1,
    *,
    data: Mapping[str, Any] | None = None,
    constants: Mapping[str, float] | None = None,
    seed: int | None = None,
) -> dict[str, np.ndarray]:
    """Draw data sets from a model at given parameter values.

    Each parameter is a number, or has a value for each of the ``n`` rows. ``data`` gives the
    covariates, and for a model with lags the first responses, which are otherwise 0. The result
    has each response with shape (replicates, n) and the covariates, ready for `fit_many`.
    """
    from symhoa.likelihood.replicates import replicate

    compiled, n = load_model(model), whole_number(n, "n", 1)
    spec, given, values = (
        compiled.spec,
        as_mapping(data, "data"),
        as_mapping(parameters, "parameters"),
    )
    if values.keys() != spec.parameters.keys():
        raise SpecError(
            f"parameters: give a value for each of {listing(spec.parameters)}, and no others."
        )
    responses = {}
    for name, domain in spec.response.items():
        first = [finite_number(y, f"data: {name}") for y in np.ravel(given.get(name, []))[:n]]
        responses[name] = np.r_[
            first, np.full(n - len(first), 0.0 if domain.discrete else unlink(0.0, *domain[:2])[0])
        ]
    roles = Roles(constants=as_mapping(constants, "constants"))
    with np.errstate(all="ignore"):
        selection = select(spec, compiled.lags, read_table(given | responses), roles, [], False)
        eta = []
        for name, domain in spec.parameters.items():
            value = np.asarray(values[name], dtype=float)
            if value.shape not in ((), (n,)) or not np.all(
                (domain.low < value) & (value < domain.high)
            ):
                raise SpecError(
                    f"parameters: {name} must be {domain.in_words()}, once or for each of {n} rows."
                )
            eta.append(link(np.broadcast_to(value, (1, n))[:, selection.kept], *domain[:2]))
        drawn = replicate(
            compiled,
            selection.sample,
            eta,
            whole_number(replicates, "replicates", 1),
            generator(seed),
            None,
        )
    result = {name: np.asarray(given[name]) for name in given.keys() & spec.covariates.keys()}
    for name, column in responses.items():
        result[name] = np.tile(column, (drawn.sets, 1))
        result[name][:, selection.kept] = drawn.row[name]
    return result
