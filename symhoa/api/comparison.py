"""Several models on the same rows, by Akaike's criterion."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from symhoa.api.answering import announced
from symhoa.api.fitting.fitted import Fitted, bounded
from symhoa.api.fitting.problem import Problem, make_problem
from symhoa.api.fitting.request import Request, explaining_arguments
from symhoa.api.loading import load_model
from symhoa.api.options import as_list
from symhoa.api.showing.summary import warnings_of_fit
from symhoa.data.read.table import Table, read_table
from symhoa.errors import FitError, SpecError, SymhoaError, listing
from symhoa.inference.statuses import FAILED
from symhoa.likelihood.checks.checking import is_normalised
from symhoa.likelihood.kernel import Compiled
from symhoa.report.progress import progress
from symhoa.report.results import Comparison


class _Entry(NamedTuple):
    problem: Problem | None
    loglik: float
    status: str
    warnings: tuple[str, ...]


@explaining_arguments
def compare(models: Any, data: Any = None, **options: Any) -> Comparison:
    """Compare several models on the same rows, by AIC and AICc.

    Parameters
    ----------
    models : list or dict
        Anything that `fit` takes as a model, or fits that are already made. A dict gives the
        names under which they are shown.
    data : optional
        As for `fit`. It is not needed if all are fits.
    **options
        Any other arguments of `fit`, which apply to every model. A formula with the response
        on its left suits models whose parameters have different names.

    Returns
    -------
    Comparison
        ``loglik``, ``aic``, ``aicc`` and ``weight``, in the order given. A model that cannot be
        fitted has NaN, the status "failed" and a warning that says why.

    Raises
    ------
    SpecError
        If counts are mixed with densities, or the models use different rows.

    Examples
    --------
    >>> import symhoa
    >>> found = symhoa.compare(["weibull", "lognormal", "gamma"], "examples/data/bearings.csv")
    >>> found.aic.round(2).tolist()
    [231.38, 230.26, 230.06]
    """
    listed = list(models.values()) if isinstance(models, Mapping) else as_list(models)
    given = [getattr(one, "_fitted", None) or load_model(one) for one in listed]
    compiled = [one.problem.given if isinstance(one, Fitted) else one for one in given]
    names = _distinct(
        list(map(str, models))
        if isinstance(models, Mapping)
        else [one.spec.name for one in compiled]
    )
    if not names or (data is None and not all(isinstance(one, Fitted) for one in given)):
        raise SpecError("Give a list of models and the data, or a list of fits.")
    if len({one.discrete for one in compiled}) > 1:
        counts = [name for name, one in zip(names, compiled) if one.discrete]
        raise SpecError(
            f"The probabilities of counts ({listing(counts)}) cannot be compared with densities, "
            "which have units. Compare each kind on its own."
        )
    table, request = None if data is None else read_table(data), Request.checked(options)
    with progress("Fitting", len(given)) as advance:
        entries = []
        for one in given:
            entries.append(_entry(one, table, request))
            advance(1)
    return announced(_ranked(names, entries))


def _distinct(names: list[str]) -> tuple[str, ...]:
    return tuple(
        name if names.count(name) == 1 else f"{name} ({names[: k + 1].count(name)})"
        for k, name in enumerate(names)
    )


@np.errstate(all="ignore")
def _entry(given: Fitted | Compiled, table: Table | None, request: Request) -> _Entry:
    problem = None
    try:
        if isinstance(given, Compiled):
            assert table is not None
            problem = make_problem(given, table, request)
            given = Fitted.of(problem)
        problem = given.problem
        given.require(bounded)
        if not is_normalised(problem.given):
            raise SpecError("Its density does not integrate to 1; check() says more.")
    except SymhoaError as error:
        return _Entry(problem, np.nan, FAILED, (str(error),))
    estimate = given.estimate
    return _Entry(problem, estimate.maximised()[0], estimate.statuses()[0], warnings_of_fit(given))


def _ranked(names: tuple[str, ...], entries: list[_Entry]) -> Comparison:
    fitted = {n: e.problem for n, e in zip(names, entries) if e.problem and e.status != FAILED}
    if not fitted:
        raise FitError(f"No model could be fitted. For {names[0]}: {entries[0].warnings[0]}")
    (name, first), *others = fitted.items()
    for other, problem in others:
        if not _same_rows(first, problem):
            raise SpecError(
                f"{name} and {other} use different rows or responses, so their likelihoods cannot "
                "be compared. Keep only the rows that every model can use."
            )
    n, loglik = float(first.sample.counts()[0]), np.array([entry.loglik for entry in entries])
    k = np.array([e.problem.regression.coordinates.size if e.problem else 0 for e in entries])
    aic = 2 * k - 2 * loglik
    aicc = aic + np.where(n > k + 1, 2 * k * (k + 1) / np.maximum(n - k - 1, 1), np.inf)
    # With so few rows that no model has an AICc, the weights come from AIC.
    criterion = aicc if np.isfinite(aicc).any() else aic
    support = np.exp((np.nanmin(criterion) - criterion) / 2)
    shared = set.intersection(*(set(entry.warnings) for entry in entries))
    own = [f"{n}: {w}" for n, e in zip(names, entries) for w in e.warnings if w not in shared]
    return Comparison(
        models=names,
        parameters=k,
        loglik=loglik,
        aic=aic,
        aicc=aicc,
        weight=support / np.nansum(support),
        status=np.array([entry.status for entry in entries], object),
        observations=n,
        warnings=(*sorted(shared), *own),
    )


def _same_rows(one: Problem, other: Problem) -> bool:
    """Whether the same responses are explained, with the same weights and censoring."""

    def observed(problem: Problem) -> list[Any]:
        sample = problem.sample
        flags = np.zeros((1, sample.rows)) if sample.censored is None else sample.censored
        return [*(sample.row[name] for name in problem.model.responses), flags, sample.counts()]

    first, second = observed(one), observed(other)
    return len(first) == len(second) and all(map(np.array_equal, first, second))
