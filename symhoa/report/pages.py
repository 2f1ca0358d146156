"""Fill in the templates that people read: the HTML report, and a new spec."""

import base64
import platform
from collections.abc import Mapping
from contextlib import suppress
from importlib import metadata
from typing import Any, NamedTuple

import jinja2

from symhoa.report import numbers
from symhoa.report.analysis import Analysis
from symhoa.report.captions import bound_name, by_methods, interest_name, set_name, with_prior
from symhoa.report.display import as_html, visible
from symhoa.report.monte_carlo import noise
from symhoa.report.results import Interval, Test
from symhoa.report.results.interval import shown_methods, shown_set
from symhoa.version import VERSION

_LIBRARIES = ("numpy", "scipy", "sympy", "pandas", "formulaic", "matplotlib")


def fill(template: str, **context: Any) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("symhoa.templates", "."),
        autoescape=jinja2.select_autoescape(["html.jinja"]),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters["visible"] = lambda value: visible(str(value))
    return environment.get_template(template).render(context)


class Figures(NamedTuple):
    """SVG files by their captions, and what should be said of them or of any that are missing."""

    drawn: dict[str, bytes]
    remarks: list[str]


def report_page(
    found: Analysis,
    about: Mapping[str, str],
    figures: Figures,
    likelihood: Mapping[str, Any],
    model: str,
    derivation: str,
) -> str:
    """One page that needs no script and no other file.

    ``about`` has the user's own labels and text, and ``likelihood`` what the template needs to
    write out ℓ. ``model`` and ``derivation`` are HTML.
    """
    failures = [f"No answer for {name}. {reason}" for name, reason in found.failures.items()]
    fit = found.summary
    return fill(
        "report.html.jinja",
        fit=fit,
        observations=numbers.counted(fit.observations, "observation"),
        rows={kind: f"{count:,.15g}" for kind, count in fit.rows.items() if count},
        given={name: numbers.exact(value) for name, value in (fit.fixed | fit.constants).items()},
        answer=sentence(found.answers[0]) if found.answers else "",
        about=about,
        warnings=[*found.warnings(), *failures],
        results=[as_html(view) for view in found.views()],
        plots=[(caption, base64.b64encode(svg).decode()) for caption, svg in figures.drawn.items()],
        remarks=dict.fromkeys(figures.remarks),
        likelihood=likelihood,
        model=model,
        derivation=derivation,
        versions=_versions(),
    )


def sentence(answer: Interval | Test) -> str:
    """An answer in words."""
    name = interest_name(answer.interest, answer.at)
    estimate = (
        f"The estimate of {name} is {numbers.estimate(answer.estimate, answer.standard_error)}"
    )
    if isinstance(answer, Test):
        p = numbers.probability(answer.pvalue, noise(answer.bootstrap))
        value = numbers.exact(answer.value)
        relation = {"less": "less than", "greater": "more than"}.get(answer.alternative, "not")
        claim = (
            f"the p-value of {value}, against the alternative that it is {relation} {value}, is {p}"
        )
        method = by_methods([answer.method])
    else:
        claim, method = _claim(answer), shown_methods(answer)
    return f"{estimate}, and {claim}, by {method}{with_prior(answer.prior)}."


def _claim(interval: Interval) -> str:
    level, kind = numbers.percent(interval.level), set_name(interval.prior)
    lower, upper = numbers.ends(
        [interval.lower, interval.upper], interval.standard_error, noise(interval.bootstrap)
    )
    if len(interval.pieces) > 1:
        return f"its {level} {kind} set is in pieces, {shown_set(interval)}"
    if interval.alternative != "two-sided":
        bound = (upper if interval.alternative == "less" else lower).replace("n/a", "not known")
        return f"its {bound_name(interval.level, interval.alternative, kind, '')} is {bound}"
    start, end = (
        "a limit that was not found" if text == numbers.MISSING else text.replace("inf", "infinity")
        for text in (lower, upper)
    )
    return f"its {level} {kind} interval runs from {start} to {end}"


def _versions() -> dict[str, str]:
    versions = {"symhoa": VERSION, "Python": platform.python_version()}
    for library in _LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            versions[library] = metadata.version(library)
    return versions
