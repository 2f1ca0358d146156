"""The table of coefficients, and the contrasts between the levels of a factor."""

from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np
from scipy import special

from symhoa.api.expressions.quantities import combination, named
from symhoa.api.expressions.vocabulary import covariates_of, shown_at
from symhoa.api.fitting.fitted import Fitted
from symhoa.api.fitting.problem import Problem
from symhoa.api.options import Options, one_of
from symhoa.api.questions.asking import single_setting
from symhoa.api.questions.many_interests import rows_with_pvalues
from symhoa.data.samples import Array
from symhoa.errors import SpecError, listing, quote, suggest
from symhoa.parameters.interests import Function
from symhoa.report.results import Coefficients, Contrasts

#: Below this, Bonferroni's bound is within SciPy's absolute error for the studentized range.
_SMALLEST_ADJUSTED = 1e-8


def table(fitted: Fitted, options: Options) -> Coefficients:
    """See `Fit.table`."""
    names = tuple(fitted.problem.regression.coordinates.names)
    if not names:
        raise SpecError("Every parameter is fixed, so there is no table. Leave one free.")

    def interests(problem: Problem) -> list[Function]:
        return [named(problem.regression, name, {}) for name in names]

    return Coefficients(**rows_with_pvalues(fitted, interests, names, options, "rows"))


def contrasts(
    fitted: Fitted, factor: str, parameter: str | None, at: Any, options: Options
) -> Contrasts:
    """See `Fit.contrasts`."""
    problem, at = fitted.problem, single_setting(at)
    parameter = _parameter_with(problem, factor, parameter)
    design = problem.regression.designs[parameter]
    levels = design.levels[factor]
    first, second = np.array(list(combinations(range(len(levels)), 2))).T
    setting = _other_covariates(problem, parameter, factor, at) | {factor: np.array(levels, object)}

    def interests(problem: Problem) -> list[Function]:
        coordinates = problem.regression.coordinates
        a = [one.name for one in coordinates.predictors].index(parameter)
        rows, _ = problem.regression.designs[parameter].rows(setting)
        differences = rows[second] - rows[first]
        return [combination(coordinates.predictors[a], coordinates.spans[a], differences)]

    names = [f"{levels[b]} - {levels[a]}" for a, b in zip(first, second)]
    fields = rows_with_pvalues(fitted, interests, names, options, "pairs")
    link = problem.regression.formulas[parameter].link
    scale = parameter if link in (None, "identity") else f"{link}({parameter})"
    fields["notes"] += (f"These are differences in {scale}{shown_at(at)}.",)
    adjusted = tukey(fields["pvalue"], len(levels), _residual_df(problem, parameter))
    return Contrasts(**fields, parameter=parameter, factor=factor, adjusted=adjusted)


def tukey(pvalue: Array, levels: int, df: float) -> Array:
    """Adjust the p-values of all pairs: refer the t statistic of each to the studentized range.

    That is Tukey's method in a normal layout. It never gives less than p, nor more than
    Bonferroni's bound.
    """
    from scipy.stats import studentized_range

    bound = np.minimum(pvalue * len(pvalue), 1)
    t = -special.stdtrit(df, pvalue / 2) if np.isfinite(df) else -special.ndtri(pvalue / 2)
    adjusted, large = bound.copy(), bound > _SMALLEST_ADJUSTED
    adjusted[large] = studentized_range.sf(np.sqrt(2) * t[large], levels, df)
    return np.clip(adjusted, pvalue, bound)


def _residual_df(problem: Problem, parameter: str) -> float:
    """The degrees of freedom of a scale that all pairs share; else infinity, the cautious one."""
    regression = problem.regression
    own = len(regression.designs[parameter].labels)
    shared = regression.coordinates.size == own + 1 and len(regression.designs) == 1
    if problem.model.discrete or regression.dependence or not (shared and problem.sample.complete):
        return np.inf
    return max(float(problem.sample.counts()[0]) - own, 1.0)


def _parameter_with(problem: Problem, factor: str, parameter: str | None) -> str:
    """The parameter whose formula has the factor; by default the model's earliest."""
    designs = problem.regression.designs
    having = [
        p for p in problem.model.spec.parameters if p in designs and factor in designs[p].levels
    ]
    if having:
        return (
            having[0]
            if parameter is None
            else one_of(parameter, having, f"a parameter with {factor}")
        )
    if factor in covariates_of(problem):
        raise SpecError(f"{factor} is fitted as a number. For contrasts, fit it as C({factor}).")
    factors = [name for design in designs.values() for name in design.levels]
    raise SpecError(f"{quote(factor)} is not a factor in a formula. {suggest(factor, factors)}")


def _other_covariates(
    problem: Problem, parameter: str, factor: str, at: dict[str, Any]
) -> dict[str, Any]:
    """The user's values for those that interact with the factor. Any row serves for the rest."""
    formula = problem.regression.formulas[parameter]
    for name in at.keys() - set(formula.variables):
        raise SpecError(
            f"at: {quote(name)} is not in the formula. {suggest(name, formula.variables)}"
        )
    terms = (
        replace(formula, factors=tuple(formula.factors[j] for j in term), offsets=()).variables
        for term in formula.terms
    )
    partners = {name for variables in terms if factor in variables for name in variables}
    if missing := sorted(partners - {factor, *at}):
        raise SpecError(
            f"{factor} interacts with {listing(missing)}, so its contrasts depend on that. Say "
            "where with at={...} (--at)."
        )
    return problem.regression.designs[parameter].example | at
