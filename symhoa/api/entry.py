"""Fit a model to data, or draw data from it."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from symhoa.api.fits import Fit, Fits
from symhoa.api.fitted import warn
from symhoa.api.loading import load_model
from symhoa.api.options import as_mapping, generator, whole_number
from symhoa.api.problem import make_problem
from symhoa.data.read.table import read_table
from symhoa.data.select import Roles, finite_number, select
from symhoa.errors import SpecError, listing
from symhoa.numerics.links import link, unlink

F = TypeVar("F", Fit, Fits)


def fit(
    model: Any,
    data: Any,
    columns: Mapping[str, str] | None = None,
    formulas: Sequence[str] | str | None = None,
    constants: Mapping[str, float] | None = None,
    censored: str | None = None,
    upper: str | None = None,
    weights: str | None = None,
    start: Mapping[str, float] | None = None,
    *,
    truncation: tuple[Any, Any] | None = None,
) -> Fit:
    """Fit a model by maximum likelihood.

    Parameters
    ----------
    model : Model, generated module, catalogue name or path
    data : DataFrame, dict of columns, path, or one column of numbers
        Rows with missing values are dropped, with a warning that counts them.
    columns : dict, optional
        The column for each response or covariate whose name differs.
    formulas : list of str, optional
        Linear predictors, such as ``"log(sigma) ~ group"``.
    constants : dict, optional
        Values that override the spec's.
    censored : str, optional
        A column that is true where the response is only a lower bound.
    upper : str, optional
        A column of upper bounds for those rows; a row with no lower bound is left-censored.
    weights : str, optional
        A column of frequencies.
    start : dict, optional
        Starting values for some parameters or coefficients. They are rarely needed.
    truncation : (low, high), optional
        Limits outside which a row could not have been seen: numbers, column names or None.

    Raises
    ------
    SpecError, DataError, FitError
        A maximum on a boundary or at infinity is no error: it gives a `status` and a warning.

    Examples
    --------
    >>> result = fit("normal", {"y": [326, 302, 307, 299, 329]}).interval("sigma/mu")
    >>> round(result.lower, 4), round(result.upper, 4)
    (0.0265, 0.1251)
    """
    roles = Roles(
        as_mapping(columns, "columns"),
        as_mapping(constants, "constants"),
        censored,
        upper,
        weights,
        truncation,
    )
    return _fitted(Fit, model, data, roles, formulas, start)


def fit_many(
    model: Any,
    data: Any,
    columns: Mapping[str, str] | None = None,
    formulas: Sequence[str] | str | None = None,
    constants: Mapping[str, float] | None = None,
    censored: str | None = None,
    upper: str | None = None,
    weights: str | None = None,
    start: Mapping[str, float] | None = None,
    *,
    truncation: tuple[Any, Any] | None = None,
) -> Fits:
    """Fit a model to many data sets at once, with the arguments of `fit`.

    A column has shape (data sets, rows), or (rows,) if they share it, as those in formulas must.
    A data set that cannot be fitted gets NaN and a status, and spoils no other.
    """
    roles = Roles(
        as_mapping(columns, "columns"),
        as_mapping(constants, "constants"),
        censored,
        upper,
        weights,
        truncation,
    )
    if isinstance(data, np.ndarray) and data.ndim == 2:
        data = {"value": data}
    return _fitted(Fits, model, data, roles, formulas, start)


def _fitted(kind: type[F], model: Any, data: Any, roles: Roles, formulas: Any, start: Any) -> F:
    compiled = load_model(model)
    with np.errstate(all="ignore"):
        fitted = kind(
            make_problem(compiled, read_table(data), roles, formulas, kind is Fits), start
        )
    warn(fitted.warnings)
    return fitted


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


def set_threads(count: int | None) -> None:
    """Set how many threads symhoa and its generated modules use; None means every processor.

    This sets the environment variable SYMHOA_THREADS, which shipped modules also read.
    """
    if count is None:
        os.environ.pop("SYMHOA_THREADS", None)
    else:
        os.environ["SYMHOA_THREADS"] = str(whole_number(count, "The number of threads", 1))
