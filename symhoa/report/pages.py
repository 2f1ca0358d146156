"""Fill in the templates that people read: the HTML report, and a new spec."""

import base64
import platform
from collections.abc import Mapping, Sequence
from contextlib import suppress
from importlib import metadata
from typing import Any

import jinja2

from symhoa.report.analysis import Analysis
from symhoa.report.display import as_html, visible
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
    environment.filters["visible"] = visible
    return environment.get_template(template).render(context)


def report_page(
    comparison: Analysis,
    inputs: Mapping[str, str],
    mathml: str,
    plots: Mapping[str, bytes],
    remarks: Sequence[str],
) -> str:
    """One page that needs no script and no other file.

    Parameters
    ----------
    comparison : Analysis
    inputs : dict
        What was analysed, as labels and text.
    mathml : str
        The model and its formulas, as HTML.
    plots : dict
        SVG files by their captions.
    remarks : list of str
        What is missing from the page, and why.
    """
    failures = [f"{interest}: {reason}" for interest, reason in comparison.failures.items()]
    return fill(
        "report.html.jinja",
        model=comparison.summary.model,
        inputs=inputs,
        warnings=[*comparison.warnings(), *failures],
        results=[as_html(view) for view in comparison.views()],
        plots={caption: base64.b64encode(svg).decode() for caption, svg in plots.items()},
        remarks=remarks,
        mathml=mathml,
        versions=_versions(),
    )


def _versions() -> dict[str, str]:
    versions = {"symhoa": VERSION, "Python": platform.python_version()}
    for library in _LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            versions[library] = metadata.version(library)
    return versions
