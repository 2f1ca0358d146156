"""Fit a model to one data set, or to many."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from symhoa.api.answering import warn
from symhoa.api.fit import Fit
from symhoa.api.fits import Fits
from symhoa.api.fitting.request import Request, explaining_arguments
from symhoa.api.loading import load_model
from symhoa.api.options import whole_number
from symhoa.data.read.table import read_table


@explaining_arguments
def fit(
    model: Any,
    data: Any,
    columns: Mapping[str, str] | None = None,
    formulas: Sequence[str] | str | None = None,
    constants: Mapping[str, float] | None = None,
    censored: Any = None,
    upper: str | None = None,
    weights: str | None = None,
    start: Mapping[str, float] | None = None,
    *,
    truncation: tuple[Any, Any] | None = None,
    event: Any = None,
    left_censored: Any = None,
    fixed: Mapping[str, float] | None = None,
    parameters: Mapping[str, Any] | None = None,
    correlation: str | None = None,
    cluster: str | None = None,
) -> Fit:
    """Fit a model by maximum likelihood.

    Parameters
    ----------
    model : Model, generated module, catalogue name or path
    data : DataFrame, dict of columns, path, or one column of numbers
        Rows with missing values are dropped, with a warning that counts them. A response cell
        such as ``<5`` or ``>100`` is censored there.
    columns : dict, optional
        The column for each response or covariate whose name differs.
    formulas : str or list of str, optional
        ``"time ~ x"`` names the response, and gives the first parameter a linear predictor
        through its usual link. ``"log(sigma) ~ group"`` does so for any parameter and link, and
        ``"y ~ x + (1 | g)"`` adds random effects. ``"mu = a*exp(b*x)"`` is an expression in
        columns and in new ``parameters``.
    constants : dict, optional
        Values that override the spec's.
    censored : column, condition or array, optional
        True where the response is only a lower bound. A condition is text: ``"status == 0"``.
    upper : str, optional
        A column of upper bounds for those rows; a row with no lower bound is left-censored.
    weights : str, optional
        A column of frequencies.
    start : dict, optional
        Starting values for some parameters or coefficients. They are rarely needed.
    truncation : (low, high), optional
        Limits outside which a row could not have been seen: numbers, column names or None.
    event : column, condition or array, optional
        True where the event was seen: the opposite of ``censored``.
    left_censored : column, condition or array, optional
        True where the response is only an upper bound, as a non-detect is.
    fixed : dict, optional
        Parameters or coefficients to hold at known values.
    parameters : dict, optional
        The domain of each new name in an expression or in ``correlation``.
    correlation : str, optional
        The correlation of two rows of a normal model, such as ``"rho^distance(time)"``.
    cluster : str, optional
        A column. Rows of different clusters are independent.

    Returns
    -------
    Fit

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
    request = Request.checked(locals())
    result = Fit(load_model(model), read_table(data), request)
    warn(result.warnings)
    return result


@explaining_arguments
def fit_many(
    model: Any,
    data: Any,
    columns: Mapping[str, str] | None = None,
    formulas: Sequence[str] | str | None = None,
    constants: Mapping[str, float] | None = None,
    censored: Any = None,
    upper: str | None = None,
    weights: str | None = None,
    start: Mapping[str, float] | None = None,
    *,
    truncation: tuple[Any, Any] | None = None,
    event: Any = None,
    left_censored: Any = None,
    fixed: Mapping[str, float] | None = None,
    parameters: Mapping[str, Any] | None = None,
    correlation: str | None = None,
    cluster: str | None = None,
) -> Fits:
    """Fit a model to many data sets at once.

    Parameters
    ----------
    model : Model, generated module, catalogue name or path
    data : dict of columns, or an array of responses
        A column has shape (data sets, rows), or (rows,) if they share it, as those in formulas
        must.
    columns, formulas, constants, censored, upper, weights, start
        As for `fit`.
    truncation, event, left_censored, fixed, parameters, correlation, cluster
        As for `fit`.

    Returns
    -------
    Fits
        A data set that cannot be fitted gets NaN and a status, and spoils no other.

    Examples
    --------
    >>> fit_many("exponential", {"y": [[1, 2, 6], [4, 4, 7]]}).estimates["mu"].round(6)
    array([3., 5.])
    """
    request = Request.checked(locals())
    if isinstance(data, np.ndarray) and data.ndim == 2:
        data = {"value": data}
    result = Fits(load_model(model), read_table(data), request)
    warn(result.warnings)
    return result


def set_threads(count: int | None) -> None:
    """Set how many threads symhoa and its generated modules use.

    This sets the environment variable SYMHOA_THREADS, which shipped modules also read.

    Parameters
    ----------
    count : int or None
        None means every processor, which is the default.

    Returns
    -------
    None

    Examples
    --------
    >>> set_threads(1)
    >>> set_threads(None)
    """
    if count is None:
        os.environ.pop("SYMHOA_THREADS", None)
    else:
        os.environ["SYMHOA_THREADS"] = str(whole_number(count, "The number of threads", 1))
