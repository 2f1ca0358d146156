"""The data that belong behind a curve in a picture, gathered as plain arrays."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from symhoa.api.fitting.problem import Problem
from symhoa.compiler.spec.record import Spec, split_call
from symhoa.compiler.spec.tokens import NAME
from symhoa.data.design.formula import formula_columns

#: The features of a distribution that are on the scale of the response.
_CENTRES = ("mean", "median", "quantile")
#: So is a parameter with one of these names, if it has the response's domain.
_LOCATIONS = ("mu", "scale", "location")


def backdrop(
    problem: Problem, interest: str, at: Mapping[str, Any], along: str
) -> dict[str, Any] | None:
    """What to draw behind a curve of ``interest`` over ``along``, or None if the data do not fit.

    ``picture`` names the kind of plot. ``low``, ``high``, ``weights``, ``entry`` and ``exit`` are
    those of `Rows`. ``covariates`` has each row's value of the names
    in ``at``, and ``factors`` names those that have levels. Studies have their ``errors`` too.
    """
    spec = problem.model.spec
    if len(spec.response) > 1:
        return None
    name, arguments = _feature(spec, interest)
    trials, chance = proportion(spec)
    if name in ("survival", "cdf", "quantile") and arguments == (along,):
        picture = name
    elif name == "quantile" and arguments == (f"1-1/{along}",):
        picture = "return-level"
    elif name in _CENTRES or interest in (*spec.mean, chance) or is_location(problem, interest):
        picture = "points"
    else:
        return None
    columns, rows, label = covariates(problem, at), _rows(problem), problem.response_label
    if picture == "points" and along not in columns:
        return None
    if interest == chance:
        counts = problem.sample.row[trials][0]
        rows |= {end: rows[end] / np.where(counts, counts, np.nan) for end in ("low", "high")}
        label = f"proportion, {label}" if (counts > 1).any() else label
    if error := study_error(problem):
        rows["errors"] = problem.sample.row[error][0]
    return {
        "picture": picture,
        "model": problem.given.spec.name,
        "response": label,
        "positive": not spec.discrete and next(iter(spec.response.values()))[:2] == (0, np.inf),
        "discrete": spec.discrete,
        "covariates": columns,
        "factors": list(levels(problem)),
        **rows,
    }


def row_kinds(problem: Problem) -> np.ndarray:
    """Whether each row is "observed", or else how it is censored."""
    from symhoa.report.plots.empirical import Rows

    kinds = Rows(**_rows(problem)).kinds()
    return np.select(list(kinds.values()), list(kinds), "right-censored")


def study_error(problem: Problem) -> str | None:
    """In a meta-analysis, the covariate that is each study's standard error."""
    if not problem.model.spec.covariates:  # which spares most curves the import
        return None
    from symhoa.likelihood.gaussian.studies import known_error

    return known_error(problem.model)


def proportion(spec: Spec) -> tuple[str, str]:
    """For a count whose mean is trials times a chance, those two names; otherwise empty ones."""
    factors = [factor.strip() for mean in spec.mean for factor in mean.split("*")]
    if spec.discrete and len(factors) == 2 and all(map(NAME.fullmatch, factors)):
        for trials, chance in (factors, factors[::-1]):
            if trials in spec.covariates and spec.covariates[trials].discrete:
                return trials, chance
    return "", ""


def is_location(problem: Problem, name: str) -> bool:
    """Whether ``name`` is a parameter of the user's model that is on the response's scale."""
    spec = problem.given.spec
    if name not in _LOCATIONS or name not in spec.parameters:
        return False
    return spec.parameters[name][:2] == next(iter(spec.response.values()))[:2]


def covariates(problem: Problem, names: Iterable[str] | None = None) -> dict[str, np.ndarray]:
    """Each row's value of the covariates, or of those in ``names``, as floats or as text."""
    wanted, found = None if names is None else set(names), {}
    for parameter, design in problem.regression.designs.items():
        used = [name for name in design.variables if wanted is None or name in wanted]
        columns = (
            formula_columns(problem.regression.formulas[parameter], problem.table) if used else {}
        )
        for name in used:
            column = np.asarray(columns[name])
            column = np.broadcast_to(
                column[problem.selection.kept] if column.ndim else column, problem.sample.rows
            )
            found[name] = column.astype(float if column.dtype.kind in "fiub" else str)
    for name in problem.model.spec.covariates:
        if wanted is None or name in wanted:
            found[name] = np.array(problem.sample.row[name][0], float)
    return found


def levels(problem: Problem) -> dict[str, list[Any]]:
    """The levels of each covariate that is a factor."""
    designs = problem.regression.designs.values()
    return {name: own for design in designs for name, own in design.levels.items()}


def _feature(spec: Spec, text: str) -> tuple[str, tuple[str, ...]]:
    """Follow a spec's other names for a feature: b10 is ("quantile", ("0.1",))."""
    definitions = {split_call(key)[0]: (split_call(key)[1], v) for key, v in spec.interest.items()}
    name, arguments = split_call("".join(text.split()))
    while name in definitions and name not in (*_CENTRES, "survival", "cdf"):
        free, meaning = definitions.pop(name)
        values = dict(zip(free, arguments))
        words = re.split(r"(\w+)", "".join(meaning.split()))
        name, arguments = split_call("".join(values.get(word, word) for word in words))
    return name, arguments


def _rows(problem: Problem) -> dict[str, np.ndarray]:
    sample, ((response, domain),) = problem.sample, problem.model.spec.response.items()
    y = sample.row[response][0]

    def half_open(limits: Any) -> tuple[np.ndarray, np.ndarray]:
        """A count's limits include the lower one. The end of the domain limits nothing."""
        low, high = (np.broadcast_to(end, (1, sample.rows))[0] for end in limits)
        return (
            np.where(low > domain.low, low - domain.discrete, -np.inf),
            np.where(high < domain.high, high, np.inf),
        )

    low = high = y
    if sample.censoring is not None and sample.censored is not None:
        low, high = np.where(sample.censored[0], half_open(sample.censoring), y)
    entry, exit = half_open(sample.truncation or (-np.inf, np.inf))
    weights = np.ones(sample.rows) if sample.weights is None else sample.weights[0]
    return {"low": low, "high": high, "weights": weights, "entry": entry, "exit": exit}
