"""Draw data sets from a model or a fit."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from symhoa.api.fitting.fitted import Fitted, bounded
from symhoa.api.loading import load_model
from symhoa.api.options import as_mapping, generator, whole_number
from symhoa.compiler.spec.domain import Domain
from symhoa.data.read.table import read_table
from symhoa.data.samples import Array
from symhoa.data.select import Roles, finite_number, select
from symhoa.errors import SpecError, listing
from symhoa.likelihood.choice import likelihood_of
from symhoa.likelihood.expectations import mass_varies
from symhoa.likelihood.interface import Sampler
from symhoa.limits import check_simulation
from symhoa.numerics.links import link, unlink
from symhoa.parameters.assembly import build_coordinates


@np.errstate(all="ignore")
def simulate_fit(
    fitted: Fitted, replicates: int, seed: int | None, sampler: Sampler | None
) -> dict[str, Array]:
    """See `Fit.simulate`."""
    fitted.require(bounded)
    count = whole_number(replicates, "replicates", 1)
    check_simulation(fitted.problem.sample.counts()[0], count, returned=True)
    estimate, names = fitted.unweighted.estimate, fitted.problem.model.responses
    drawn = estimate.likelihood.draw(estimate.best.u, count, generator(seed), sampler)
    responses = {name: drawn.row[name] for name in names}
    if drawn.censored is None or drawn.censoring is None:
        return responses
    (low, high), flags = drawn.censoring, drawn.censored
    observed = fitted.unweighted.problem.sample
    assert observed.censored is not None and observed.censoring is not None
    ceiling = np.inf if observed.truncation is None else observed.truncation.high
    if not (observed.censored & (observed.censoring.high < ceiling)).any():
        return responses | {"censored": flags}
    lower = np.where(flags, np.where(np.isfinite(low), low, np.nan), responses[names[0]])
    return {names[0]: lower, "censored": flags, "upper": np.where(flags, high, lower)}


@np.errstate(all="ignore")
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

    Parameters
    ----------
    model : Model, str, path or module
        As for `fit`.
    parameters : dict
        A number for each parameter, or a value for each of the ``n`` rows.
    n : int
        The number of rows in each data set.
    replicates : int
        The number of data sets.
    data : dict, optional
        The covariates. For a model with lags also the first responses, which are otherwise 0.
    constants : dict, optional
        Values that replace the spec's own.
    seed : int, optional
        By default the draws differ each time.

    Returns
    -------
    dict
        Each response, with shape (replicates, n), and the covariates: ready for `fit_many`. If the
        distribution has mass at infinity, such as a cure fraction, some responses are ``inf``.

    Examples
    --------
    >>> data = symhoa.simulate("weibull", {"scale": 10, "k": 2}, n=8, replicates=500, seed=1)
    >>> data["y"].shape
    (500, 8)
    >>> symhoa.fit_many("weibull", data).estimates["k"].shape
    (500,)
    """
    n, count = whole_number(n, "n", 1), whole_number(replicates, "replicates", 1)
    check_simulation(n, count, returned=True)
    compiled, given = load_model(model), as_mapping(data, "data")
    spec, values = compiled.spec, as_mapping(parameters, "parameters")
    if spec.correlation:
        raise SpecError(
            "symhoa.simulate draws rows without a correlation. Fit the model, and use the fit's "
            "simulate()."
        )
    if values.keys() != spec.parameters.keys():
        raise SpecError(
            f"parameters: give a value for each of {listing(spec.parameters)}, and no others."
        )
    responses = {
        name: _placeholders(name, domain, given.get(name, []), n)
        for name, domain in spec.response.items()
    }
    roles = Roles(constants=as_mapping(constants, "constants"))
    selection = select(spec, compiled.lags, read_table(given | responses), roles, [], False)
    sample, kept = selection.sample, selection.kept
    eta = [_link(name, domain, values[name], n, kept) for name, domain in spec.parameters.items()]
    likelihood = likelihood_of(compiled, sample, build_coordinates(spec.parameters, {}))
    # A total under 1 that is the same for all parameters is a missing constant, not lost mass.
    infinite = len(responses) == 1 and mass_varies(compiled, eta, sample.row)
    drawn = likelihood.responses(eta, count, generator(seed), infinite=infinite)
    result = {name: np.asarray(given[name]) for name in given.keys() & spec.covariates.keys()}
    for name, column in responses.items():
        result[name] = np.tile(column, (count, 1))
        result[name][:, kept] = drawn[name]
    return result


def _placeholders(name: str, domain: Domain, first: Any, n: int) -> Array:
    """A column that starts with the given responses, and goes on with some valid value."""
    values = [finite_number(y, f"data: {name}") for y in np.ravel(first)[:n]]
    filler = 0.0 if domain.discrete else unlink(0.0, *domain[:2])[0]
    return np.r_[values, np.full(n - len(values), filler)]


def _link(name: str, domain: Domain, given: Any, n: int, kept: Array) -> Array:
    """A parameter's link, with shape (1, 1) or (1, rows kept)."""
    try:
        value = np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        value = np.array(np.nan)
    if value.shape not in ((), (n,)) or not np.all((domain.low < value) & (value < domain.high)):
        raise SpecError(
            f"parameters: {name} must be {domain.in_words()}, once or for each of {n} rows."
        )
    return np.atleast_2d(link(value[kept] if value.ndim else value, *domain[:2]))
