"""Gather a fit's answers, pictures and likelihood, and write them as one web page."""

import os
import warnings
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from symhoa.api.expressions.vocabulary import covariates_of
from symhoa.api.fitting.problem import Problem
from symhoa.api.options import as_list, as_mapping
from symhoa.api.showing.pictures import natural_kind
from symhoa.errors import FitError, SpecError, SymhoaError, SymhoaWarning, quote, require, suggest
from symhoa.files import user_path, write_atomically
from symhoa.report.analysis import Analysis
from symhoa.report.plots.canvas import figure_bytes
from symhoa.report.plots.kinds import KINDS, panels
from symhoa.report.progress import progress
from symhoa.report.results import Interval, Result, Test


def report(
    fit: Any,
    problem: Problem,
    path: str | os.PathLike[str],
    questions: Any = None,
    at: Any = None,
    plots: Any = None,
    about: Any = None,
    **limits: Any,
) -> Path:
    """See `Fit.report`. ``limits`` has the level, the method and the options of any simulation."""
    from symhoa.report.pages import Figures, report_page

    if not isinstance(path, str | os.PathLike) or user_path(path).suffix.lower() not in (
        ".html",
        ".htm",
    ):
        raise SpecError(f"A report's file must end in .html, and {quote(path)} does not.")
    for kind in as_list(plots):
        if kind not in KINDS:
            raise SpecError(f"plots: {quote(kind)} is not a kind of plot. {suggest(kind, KINDS)}")
    require("matplotlib", "plot", "A report")
    at, about = as_mapping(at, "at"), as_mapping(about, "about")
    # The page itself shows the warnings, each beside what it is about.
    with progress("Writing the report"), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SymhoaWarning)
        found = _answers(fit, questions, at, limits)
        figures = Figures({}, [])
        for caption, draw in _panels(fit, problem, found, plots, at, limits).items():
            caught.clear()
            try:
                figures.drawn[caption] = figure_bytes([draw], "svg")
            except SymhoaError as error:
                figures.remarks.append(f"There is no {caption}. {error}")
            said = (str(one.message) for one in caught if one.category is SymhoaWarning)
            figures.remarks.extend(f"In the {caption}: {message}" for message in said)
        page = report_page(found, about, figures, _likelihood(problem), *_formulas(problem))
    return write_atomically(path, page)


def _answers(fit: Any, questions: Any, at: dict[str, Any], limits: Mapping[str, Any]) -> Analysis:
    found, asked = Analysis(fit.summary()), as_list(questions)
    if not asked:
        # Where there are covariates, their effects come first, as the answer that opens the page.
        names = [name.partition("[")[0] if at else name for name in fit.estimates]
        asked = sorted(dict.fromkeys(names), key=lambda n: "[" not in n or "[Intercept]" in n)
    for question in asked:
        if isinstance(question, Interval | Test) and np.ndim(question.status):
            raise SpecError("A report is of one fit, so it cannot show the answers of a batch.")
        if isinstance(question, Interval):
            found.intervals.append(question)
        elif isinstance(question, Test):
            found.tests.append(question)
        elif isinstance(question, Result):
            found.extras["others"] = [*found.extras.get("others", ()), question]
        else:
            try:
                found.intervals.append(fit.interval(question, at=at, **limits))
            except FitError as error:
                found.failures[str(question)] = str(error)
    return found


def _usual_kinds(problem: Problem) -> list[str]:
    dependence, natural = problem.regression.dependence, natural_kind(problem)
    kinds = [natural] if natural else []
    # Residuals that ignore the dependence between rows would be no check of the fit.
    if dependence is None and len(problem.model.responses) == 1:
        kinds.append("residuals")
    # With an integral for each group, these take many times as long as the rest of the page.
    if dependence is None or dependence.normal:
        kinds += ["significance", "profile"]
    return kinds


def _panels(
    fit: Any,
    problem: Problem,
    found: Analysis,
    plots: Any,
    at: dict[str, Any],
    limits: Mapping[str, Any],
) -> dict[str, Any]:
    """What draws each picture, by its caption. The first is the one that opens the page."""
    answers = {one.interest: one for one in found.answers}
    kinds: Sequence[str] = as_list(plots)
    names = list(answers)
    if plots is None:
        kinds, names = _usual_kinds(problem), names[:1]
    drawn = {}
    for kind, interest in panels(kinds, names):
        options: dict[str, Any] = {
            "at": {name: at[name] for name in covariates_of(problem) if name in at}
        }
        if isinstance(interest, str):
            options = {"at": answers[interest].at, "prior": answers[interest].prior}
        caption = f"{kind} plot" + (f" for {interest}" if isinstance(interest, str) else "")
        drawn[caption] = partial(fit.plot, kind=kind, interest=interest, **options, **limits)
    for k, result in enumerate(found.extras.get("others", ()), 1):
        if hasattr(result, "plot"):
            drawn[f"plot of further result {k}"] = result.plot
    return drawn


def _likelihood(problem: Problem) -> dict[str, Any]:
    """What the template needs, beyond the fit's summary, to write out the likelihood."""
    spec, request, formulas = problem.model.spec, problem.request, problem.regression.formulas
    truncation, dependence = problem.sample.truncation, problem.regression.dependence
    flags = {"event": request.event, "censored": request.censored}
    flags |= {"left-censored": request.left_censored}
    named = {} if problem.table.anonymous else problem.selection.columns
    columns = {
        **{
            f"column of {name}" if isinstance(column, str) else name: column
            for name, column in named.items()
            if column != name
        },
        **{role: "an array" if np.ndim(flag) else flag for role, flag in flags.items()},
        "upper bounds": request.upper,
        "weights": request.weights,
        "clusters": request.cluster,
    }
    random = {name: [term.label for term in f.random] for name, f in formulas.items() if f.random}
    return {
        "columns": {role: column for role, column in columns.items() if column is not None},
        "discrete": spec.discrete,
        "lagged": bool(problem.model.lags),
        "weighted": problem.sample.weights is not None,
        "truncation": request.truncation if truncation is not None else None,
        "predictors": {name: formula.text for name, formula in formulas.items()},
        "random": random,
        "correlation": spec.correlation,
        "logged": next(iter(spec.response.values())).low == 0,
        "normal": dependence is not None and dependence.normal,
    }


def _formulas(problem: Problem) -> tuple[str, str]:
    """The model and its derivation as MathML. Only this part of a report needs SymPy."""
    from symhoa.api.showing.derivation import derivation_of
    from symhoa.compiler.spec.symbolic import interpret
    from symhoa.typeset.model_page import model_mathml

    model = model_mathml(interpret(problem.model.spec))
    try:
        return model, derivation_of(problem).mathml()
    except SpecError:  # too large to show; the page says that they are left out
        return model, ""
