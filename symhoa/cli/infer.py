"""``symhoa infer``: estimates, intervals and tests for scalar interests, with plots and a page."""

from __future__ import annotations

import os
from functools import partial
from typing import TYPE_CHECKING, Any

import click

from symhoa.cli.console import examples, warn
from symhoa.cli.inputs import Fitting, Place, Reading, Simulation
from symhoa.cli.options import option, option_group, refuse_without, takes
from symhoa.cli.outputs import Output, check_target
from symhoa.cli.scalars import Scalars
from symhoa.errors import FitError, listing
from symhoa.report.plots.kinds import KINDS, MOST_INTERESTS, OF_AN_INTEREST, panels

if TYPE_CHECKING:
    from symhoa import Fit
    from symhoa.report.results import Result


@option_group
class Documents(Output):
    kinds: tuple[str, ...] = option(
        "--kind",
        metavar="KIND",
        type=click.Choice(KINDS),
        multiple=True,
        help=f"What --plot or --report draws: {', '.join(KINDS)}. Default for --plot: the first.",
    )
    report: str | None = option(
        "--report", metavar="FILE.html", help="Write everything as one self-contained web page."
    )
    tables: tuple[str, ...] = option(
        "--curve",
        type=click.Choice(["significance", "profile", "contour", "residuals"]),
        multiple=True,
        help="Also print this curve's numbers.",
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
        "infer weibull motors.csv -f 'time ~ temp' --event failed -i b10 --at temp=130",
        "infer normal uptake.csv -c y=rate -f 'mu = V*x/(K + x)' -p V=real -p K=positive",
        "infer lognormal metals.csv -i mean --alternative less --report metals.html",
        "infer gev levels.csv -i level100 --kind return-level --plot levels.png",
    )
)
@click.argument("model")
@click.argument("data")
@takes(
    scalars=Scalars,
    place=Place,
    simulation=Simulation,
    fitting=Fitting,
    reading=Reading,
    output=Documents,
)
def infer(
    model: str,
    data: str,
    scalars: Scalars,
    place: Place,
    simulation: Simulation,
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
    names = list(dict.fromkeys(scalars.names(fit, place.at)))
    if "contour" in (*output.kinds, *output.tables) and len(names) != 2:
        raise click.UsageError("A contour needs exactly two interests. Name each with -i.")
    with simulation.arguments() as simulating:
        found = scalars.answer(fit, place.at, simulating, compare=not output.json)
        if not found.answers:
            raise FitError(_refusal(found.failures))
        warn(found.warnings())
        for kind in output.tables:
            found.extras[kind] = _curves(fit, kind, names, place.at, scalars.prior)
        output.print(found.views(), found.to_dict() if output.json else {})
        drawing = {
            "at": place.at,
            "level": scalars.level,
            "method": scalars.chosen[0],
            **simulating,
        }
        if output.report is not None:
            # A page is passed on, and the folders of its author are not the reader's business.
            about = {"data": "standard input" if data == "-" else os.path.basename(data)}
            about |= {"continuity": "corrected"} if scalars.corrected else {}
            about |= {f"no answer for {name}": why for name, why in found.failures.items()}
            results = [*found.answers, *(one for kind in found.extras.values() for one in kind)]
            fit.report(output.report, results, plots=output.kinds or None, about=about, **drawing)
        if output.plot is not None:
            kinds = output.kinds or KINDS[:1]
            _warn_of_omissions(kinds, names, scalars)
            draw = partial(fit.plot, prior=scalars.prior, **drawing)
            output.draw([partial(draw, kind=kind, interest=i) for kind, i in panels(kinds, names)])
    if found.failures:
        raise FitError(_refusal(found.failures))


def _refusal(failures: dict[str, str]) -> str:
    """Why some interests have no answer, each reason once."""
    reasons: dict[str, list[str]] = {}
    for name, reason in failures.items():
        reasons.setdefault(reason, []).append(name)
    return "\n".join(f"No answer for {listing(names, 6)}. {why}" for why, names in reasons.items())


def _curves(
    fit: Fit, kind: str, names: list[str], at: dict[str, Any], prior: str | None
) -> list[Result]:
    if kind == "residuals":
        return [fit.residuals()]
    if kind == "significance":
        return [fit.significance(name, at=at, prior=prior) for name in names]
    if kind == "profile":
        return [fit.profile(name, at=at) for name in names]
    return [fit.profile(names, at=at)]


def _warn_of_omissions(kinds: tuple[str, ...], names: list[str], scalars: Scalars) -> None:
    if len(names) > MOST_INTERESTS and set(kinds) & set(OF_AN_INTEREST):
        warn([f"Only the first {MOST_INTERESTS} interests are plotted. Choose others with -i."])
    if scalars.corrected and "significance" in kinds:
        warn(["The significance function is plotted without the continuity correction."])
