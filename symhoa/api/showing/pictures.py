"""The pictures of a fit: choose what to ask for each, and hand the answers to be drawn."""

import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
from scipy import special

from symhoa.api.fitting.problem import Problem
from symhoa.api.options import as_mapping
from symhoa.api.showing.backdrop import (
    backdrop,
    covariates,
    is_location,
    levels,
    proportion,
    study_error,
)
from symhoa.data.select import finite_number
from symhoa.errors import DataError, SpecError, SymhoaWarning, listing, quote, suggest
from symhoa.report.captions import interest_name
from symhoa.report.numbers import percent
from symhoa.report.plots.forest import Line, forest
from symhoa.report.plots.kinds import KINDS, OF_AN_INTEREST
from symhoa.report.plots.regression import is_geometric
from symhoa.report.results import Curve
from symhoa.report.results.interval import shown_methods
from symhoa.report.tables import limit_errors

#: Points that make a curve look smooth.
_POINTS = 61
#: As many bands as there are colours that can be told apart.
_MOST_BANDS = 8
#: The least tail probability on probability paper, unless the data reach further.
_TAIL = 0.009
#: Return levels run to this many times the length of the record, rounded up to a power of ten.
_BEYOND_THE_RECORD = 4
#: A survival curve stops this near 0 and 1. Beyond, it cannot be seen and is slow to solve.
_FAR_TAIL = 1e-6


def plot(
    fit: Any,
    problem: Problem,
    ax: Any,
    kind: str,
    interest: Any = None,
    along: str | None = None,
    at: Any = None,
    prior: Any = None,
    **limits: Any,
) -> Any:
    """See `Fit.plot`. ``limits`` has the level, the method and the options of any simulation."""
    if isinstance(ax, str):
        raise SpecError(f"The first argument is the axes. Write plot(kind={quote(ax)}).")
    if kind not in KINDS:
        raise SpecError(f"{quote(kind)} is not a kind of plot. {suggest(kind, KINDS)}")
    takes_interest = (*OF_AN_INTEREST, "contour", "curve")
    if interest is not None and kind not in takes_interest:
        raise SpecError(f"Only these kinds of plot take an interest: {listing(takes_interest)}.")
    if interest is None and kind in takes_interest[:-1]:
        raise SpecError(f"A {kind} plot is of an interest. Name it with interest=.")
    if along is not None and kind != "curve":
        raise SpecError("along= names the covariate of kind='curve', and of no other plot.")
    at = as_mapping(at, "at")
    if kind == "residuals":
        return fit.residuals().plot(ax)
    if kind == "significance":
        return fit.significance(interest, at=at, prior=prior).plot(ax, limits["level"])
    if kind == "correction":
        return fit.significance(interest, at=at, prior=prior).plot_correction(ax)
    if kind in ("profile", "contour"):
        return fit.profile(interest, at=at).plot(ax)
    if kind == "forest":
        return (
            _studies(fit, problem, ax, at, limits)
            if study_error(problem)
            else fit.table(**limits).plot(ax)
        )
    if len(problem.model.responses) > 1 or problem.model.lags:
        raise SpecError(f"A {kind} plot needs a model with one response and no lag.")
    if kind == "curve":
        return _fitted_curve(fit, problem, interest, along, at, limits).plot(ax)
    return _distribution(fit, problem, kind, at, limits).plot(ax)


def natural_kind(problem: Problem) -> str | None:
    """The picture that best shows this fit against its data, if there is one."""
    spec = problem.model.spec
    if len(spec.response) > 1 or problem.model.lags:
        return None
    if study_error(problem):
        return "curve" if _explanatory(problem) else "forest"
    if _explanatory(problem):
        return "curve"
    if spec.covariates or problem.regression.dependence is not None:
        return None
    names = {name.partition("(")[0] for name in spec.interest}
    if "return_level" in names:
        return "return-level"
    lifetime = next(iter(spec.response.values()))[:2] == (0, np.inf)
    return "survival" if spec.discrete or lifetime else "probability"


def _explanatory(problem: Problem) -> dict[str, np.ndarray]:
    """The covariates that may move the centre: not the trials, nor a study's standard error."""
    spec, designs = problem.model.spec, problem.regression.designs.values()
    sizes = {proportion(spec)[0], study_error(problem)}
    sizes -= {name for design in designs for name in design.variables}
    return {name: column for name, column in covariates(problem).items() if name not in sizes}


def _distribution(
    fit: Any, problem: Problem, kind: str, at: dict[str, Any], limits: Mapping[str, Any]
) -> Curve:
    """The fitted distribution at each setting of the covariates, ready to be drawn as ``kind``."""
    spec, count = problem.model.spec, float(problem.sample.counts()[0])
    if spec.discrete and kind != "survival":
        raise SpecError(f"A count has no {kind} plot. Use kind='survival' or kind='residuals'.")
    if any(formula.random for formula in problem.regression.formulas.values()):
        raise SpecError(f"With random effects there is no {kind} plot. Use kind='curve'.")
    settings = _settings(problem, covariates(problem), at, kind)
    # The argument must not take the name of a covariate or a parameter.
    free = {"survival": "t", "probability": "p", "return-level": "T"}[kind]
    while free in (*settings, *spec.parameters, *spec.define, *spec.constants, *spec.interest):
        free += "_"
    tail = min(_TAIL, 0.4 / count)
    if kind == "survival":
        interest, grid = f"survival({free})", _ages(problem)
        if fit.status == "converged" and not spec.discrete:
            grid = _short_of_the_tails(fit, interest, free, grid, settings)
    elif kind == "probability":
        reach = special.ndtri(tail)
        interest, grid = f"quantile({free})", special.ndtr(np.linspace(reach, -reach, _POINTS))
    else:
        longest = 10 ** np.ceil(np.log10(_BEYOND_THE_RECORD * count))
        # Even steps on Gumbel paper, which are closest where the curve bends, near a period of 1.
        reduced = np.linspace(-np.log(-np.log(tail)), -np.log(-np.log1p(-1 / longest)), _POINTS)
        interest, grid = f"quantile({free})", np.exp(-np.exp(-reduced))
    curve: Curve = fit.curve(interest, {free: grid, **settings}, **limits)
    drawn = {free: 1 / (1 - grid)} if kind == "return-level" else {}
    behind = {**(curve._backdrop or {}), "picture": kind}
    return replace(curve, at=curve.at | drawn, along=free, _backdrop=behind)


def _ages(problem: Problem) -> np.ndarray:
    """Values of the response from the start of its range to a little beyond the data."""
    sample, ((name, domain),) = problem.sample, problem.model.spec.response.items()
    ends = [sample.row[name], *(sample.censoring or ()), *(sample.truncation or ())]
    values = np.concatenate([np.ravel(end) for end in ends])
    values = values[np.isfinite(values)]
    margin = 0.05 * (np.ptp(values) or abs(values[0]) or 1)
    low = domain.low if values.min() - domain.low < 10 * margin else values.min() - 2 * margin
    high = min(values.max() + margin, domain.high)
    if domain.discrete:
        return np.unique(np.linspace(low, np.ceil(high), _POINTS).round())
    # At the ends of the domain the probability is certain, and has no interval.
    inside = np.linspace(0.002, 0.998, _POINTS)
    return np.asarray(low + (high - low) * inside**1.3)


def _short_of_the_tails(
    fit: Any, interest: str, free: str, grid: np.ndarray, settings: Mapping[str, Any]
) -> np.ndarray:
    """For each setting, a grid over the part of this one where the survival curve can be seen."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SymhoaWarning)
        survival = fit.curve(interest, {free: grid, **settings}, method="wald").estimate

    def narrowed(heights: np.ndarray) -> np.ndarray:
        seen = np.flatnonzero(np.minimum(heights, 1 - heights) > _FAR_TAIL)
        first, last = seen[[0, -1]] if len(seen) > 1 else (0, len(grid) - 1)
        return np.interp(np.linspace(first, last, len(grid)), range(len(grid)), grid)

    return np.apply_along_axis(narrowed, -1, survival)


def _settings(
    problem: Problem, columns: Mapping[str, np.ndarray], at: Mapping[str, Any], kind: str
) -> dict[str, Any]:
    """Each combination of the values in ``at`` with those that the data have of the rest.

    A name with several values becomes a column, which broadcasts against the curve's own grid.
    """
    rest = {name: column for name, column in columns.items() if name not in at}
    seen = sorted(set(zip(*(column.tolist() for column in rest.values())))) or [()]
    if len(seen) > _MOST_BANDS:
        raise SpecError(
            f"A {kind} plot is for up to {_MOST_BANDS} settings of {listing(rest)}, and the data "
            f"have {len(seen):,}. Choose some with at={{...}} (--at), or use kind='residuals'."
        )
    given = product(*(np.ravel(np.array(values, object)).tolist() for values in at.values()))
    rows = [(*first, *second) for first, second in product(given, seen)]
    if not rows:
        raise SpecError("at: each covariate needs one value or more.")
    return {
        name: values[0] if len(set(values)) == 1 else [[value] for value in values]
        for name, values in zip([*at, *rest], zip(*rows))
    }


def _typical(problem: Problem, columns: Mapping[str, np.ndarray]) -> dict[str, Any]:
    """A factor's first level, and the middle value of any other covariate."""
    factors = levels(problem)
    return {
        name: factors[name][0]
        if name in factors
        else np.sort(column)[(len(column) - 1) // 2].item()
        for name, column in columns.items()
    }


def _fitted_curve(
    fit: Any,
    problem: Problem,
    interest: Any,
    along: str | None,
    at: dict[str, Any],
    limits: Mapping[str, Any],
) -> Curve:
    """The centre of the response, or another interest, over the range of one covariate."""
    columns, factors = _explanatory(problem), levels(problem)
    if not columns:
        raise SpecError("This fit has no covariate to draw a curve along. Use kind='probability'.")
    distinct = {name: np.unique(column) for name, column in columns.items()}
    numeric = [
        name
        for name, values in distinct.items()
        if name not in factors and values.dtype.kind == "f"
    ]
    if along is None:
        along = next((name for name in numeric if len(distinct[name]) > 2), next(iter(columns)))
    if along not in columns:
        raise SpecError(f"along: {quote(along)} is not a covariate. {suggest(along, columns)}")
    grid = at[along] if np.ndim(at.get(along, 0)) else factors.get(along)
    if grid is None:
        grid = distinct[along]
        if along in numeric:  # the curve reaches any one value that was asked about
            grid = _span(np.union1d(grid, finite_number(at.get(along, grid[0]), f"at: {along}")))
    # One covariate with few values gets a band for each, and the others are held.
    rest = {name: c for name, c in columns.items() if name != along and name not in at}
    few = (name for name in rest if len(distinct[name]) <= (_MOST_BANDS if name in factors else 2))
    grouping = {name: rest.pop(name) for name in list(few)[:1]}
    held = {name: value for name, value in at.items() if name != along} | _typical(problem, rest)
    settings = _settings(problem, grouping, held, "curve")
    asked = _centre(problem) if interest is None else interest
    curve: Curve = fit.curve(asked, {along: grid, **settings}, **limits)
    return replace(curve, along=along, _backdrop=backdrop(problem, curve.interest, curve.at, along))


def _span(values: np.ndarray) -> np.ndarray:
    """A grid over the distinct values of a covariate, which is geometric if they are."""
    if is_geometric(values):
        return np.geomspace(values[values > 0][0], values[-1], _POINTS)
    return np.linspace(values[0], values[-1], _POINTS)


def _centre(problem: Problem) -> str:
    """The interest that runs through the middle of the points."""
    spec = problem.model.spec
    if chance := proportion(spec)[1]:
        return chance
    if is_location(problem, "mu"):
        return "mu"
    return "mean" if spec.discrete else "median"


def _studies(
    fit: Any, problem: Problem, ax: Any, at: dict[str, Any], limits: Mapping[str, Any]
) -> Any:
    """Each study with its own interval and weight, then the mean and a new study's true effect."""
    at, row = _typical(problem, _explanatory(problem)) | at, problem.sample.row
    mean = fit.interval(_centre(problem), at=at, **limits)
    new = fit.predict(at, **{name: value for name, value in limits.items() if name != "method"})
    y, se = row[problem.model.responses[0]][0], row[str(study_error(problem))][0]
    # A predicted effect has the variance se² τ²/(se² + τ²), which gives the weight 1/(se² + τ²).
    precision = (fit.random_effects().standard_error / se) ** 2
    weights = precision if precision.any() else se**-2.0
    z = -special.ndtri((1 - mean.level) / 2)
    lines = [
        Line(label, y[k], y[k] - z * se[k], y[k] + z * se[k], area=weights[k] / weights.max())
        for k, label in enumerate(_study_names(problem))
    ]
    for label, found, centre, shape in (
        ("mean", mean, mean.estimate, "diamond"),
        ("effect in a new study", new, new.median, "bar"),
    ):
        noise = limit_errors(found)[0]
        lines.append(Line(label, centre, found.lower, found.upper, shape, noise=noise))
    title = interest_name(f"Meta-analysis of {len(y):,} studies", at)
    x_label = f"{problem.response_label}, with {percent(mean.level)} intervals; the mean's is by "
    return forest(ax, lines, title, x_label + shown_methods(mean))


def _study_names(problem: Problem) -> list[str]:
    """From the first column that is text and mostly differs between rows, or else by number."""
    kept = problem.selection.kept
    for name in problem.table.names:
        with suppress(DataError):
            column = np.asarray(problem.table.values(name))
            if column.dtype.kind == "O" and column.ndim == 1:
                names = [str(value) for value in column[kept]]
                if len(set(names)) > len(names) / 2:
                    return names
    return [f"study {row + 1}" for row in kept]
