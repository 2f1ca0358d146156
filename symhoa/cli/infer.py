"""``symhoa infer``: estimates, intervals and tests for scalar interests."""

from __future__ import annotations

import os
from dataclasses import dataclass
from typing import TYPE_CHECKING

import click

from symhoa.cli.console import examples, for_command_line, warn
from symhoa.cli.curves import PLOTS, TABLES, Curves
from symhoa.cli.inputs import Fitting, Reading
from symhoa.cli.options import option, refuse_without, takes
from symhoa.cli.outputs import Output, check_target
from symhoa.cli.questions import Questions
from symhoa.errors import FitError, SpecError, listing
from symhoa.files import write_atomically

if TYPE_CHECKING:
    from symhoa.report.analysis import Analysis

_REPORTED = ("significance", "profile", "correction", "residuals")


@dataclass(frozen=True)
class Documents(Output):
    kinds: tuple[str, ...] = option(
        "--kind",
        type=click.Choice(PLOTS),
        multiple=True,
        help="What to draw, in --plot or --report. Default for --plot: significance.",
    )
    report: str | None = option(
        "--report", metavar="FILE.html", help="Write everything as one self-contained web page."
    )
    tables: tuple[str, ...] = option(
        "--curve", type=click.Choice(TABLES), multiple=True, help="Also print this curve's numbers."
    )

    def check(self, *inputs: str) -> None:
        refuse_without("--plot or --report", self.plot or self.report, kind=self.kinds)
        super().check(*inputs)
        if self.report is not None:
            check_target("--report", self.report, (".html", ".htm"), inputs)


@click.command(
    epilog=examples(
        "infer weibull bearings.csv -c y=revolutions -i b10",
        "infer normal yields.csv -i sigma/mu --value 0.1 --alternative less",
        "infer normal dose.csv -f 'mu ~ log(x)' -i mu --at x=32 --plot mu.png",
        "infer weibull lives.csv -c y=hours --censored running --report lives.html",
    )
)
@click.argument("model")
@click.argument("data")
@takes(questions=Questions, fitting=Fitting, reading=Reading, output=Documents)
def infer(
    model: str,
    data: str,
    questions: Questions,
    fitting: Fitting,
    reading: Reading,
    output: Documents,
) -> None:
    """Fit a model, and give intervals and tests.

    MODEL is a name from the catalogue, a spec or a generated module. DATA is a file, or - for
    standard input. Options such as -c, -f, -i, --at and --method can be repeated.
    """
    output.check(model, data)
    fit = fitting.fit(model, reading.table(data))
    found = questions.answer(fit, fitting.at, compare=not output.json)
    if not any(answer.method in questions.chosen for answer in found.answers):
        raise FitError(_refusal(found))
    warn(found.warnings())
    curves = Curves(fit, questions, fitting.at)
    for kind in output.tables:
        found.extras[kind] = [curves.result(kind, name) for name in curves.subjects(kind)]
    output.print(found.views(), found.to_dict() if output.json else {})
    if output.report is not None:
        inputs = _inputs(data, fitting, questions)
        write_atomically(output.report, _report(model, inputs, found, curves, output.kinds))
    if output.plot is not None:
        output.draw([curves.panel(*one) for one in curves.plotted(output.kinds or PLOTS[:1])])
    if found.failures:
        raise FitError(_refusal(found))


def _refusal(found: Analysis) -> str:
    """Why some interests have no answer, each reason once."""
    reasons: dict[str, list[str]] = {}
    for name, reason in found.failures.items():
        reasons.setdefault(reason, []).append(name)
    return "\n".join(f"No answer for {listing(names, 6)}. {why}" for why, names in reasons.items())


def _inputs(data: str, fitting: Fitting, questions: Questions) -> dict[str, str]:
    """What a reader needs to know, beyond what the results say of themselves."""
    inputs = {
        # A report is passed on, and the folders of its author are not the reader's business.
        "data": "standard input" if data == "-" else os.path.basename(data),
        "columns": ", ".join(f"{name} = {column}" for name, column in fitting.columns.items()),
        "censored": fitting.censored,
        "upper bounds": fitting.upper,
        "weights": fitting.weights,
        "truncated below": fitting.below,
        "truncated above": fitting.above,
        "continuity": "corrected" * questions.corrected,
    }
    return {label: text for label, text in inputs.items() if text}


def _report(
    model: str, inputs: dict[str, str], found: Analysis, curves: Curves, kinds: tuple[str, ...]
) -> str:
    """The page says what could not be drawn or derived, and still has the rest."""
    from symhoa.cli.formulas import formulas_of
    from symhoa.report.pages import report_page
    from symhoa.report.plots.canvas import figure_bytes

    plots, remarks, mathml = {}, [], ""
    for kind, subject in curves.plotted(kinds or _REPORTED):
        try:
            plots[f"{kind} plot for {subject}"] = figure_bytes([curves.panel(kind, subject)], "svg")
        except FitError as error:
            remarks.append(str(error))
    try:
        mathml = formulas_of(model, "mathml")
    except SpecError as error:
        remarks.append(f"The formulas are not shown. {error}")
    return report_page(
        found, inputs, mathml, plots, [*dict.fromkeys(map(for_command_line, remarks))]
    )
