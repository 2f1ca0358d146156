"""The commands that put one question to a fit, each by the Python method of the same name."""

import functools
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

import click

import symhoa
from symhoa.cli.console import examples
from symhoa.cli.inputs import METHODS, Fitting, JointMethod, Place, Places, Reading, Simulation
from symhoa.cli.options import (
    Command,
    alternative_option,
    level_option,
    option,
    option_group,
    takes,
)
from symhoa.cli.outputs import Output, Printing


@option_group
class Limits:
    level: float = level_option()
    method: str = option(
        "-m", "--method", metavar="METHOD", default="auto", help=f"{METHODS}. Default: auto."
    )


@option_group
class SidedLimits(Limits):
    alternative: str = alternative_option()


@option_group
class PredictionLimits:
    level: float = level_option()
    alternative: str = alternative_option()


def _question(output: type[Printing], **records: type[Any]) -> Callable[[Command], Command]:
    """Make a command of a function that takes a fit and returns a result.

    The command reads MODEL and DATA, fits, and prints the fit and the result. The function also
    gets the options of the ``records``, as the keywords of the Python method.
    """

    def decorate(ask: Command) -> Command:
        def command(model: str, data: str, **values: Any) -> None:
            fitting, reading, shown = (
                values.pop(name) for name in ("fitting", "reading", "output")
            )
            shown.check(model, data)
            fit = fitting.fit(model, reading.table(data))
            with ExitStack() as stack:
                for record in [values.pop(name) for name in records]:
                    simulates = isinstance(record, Simulation)
                    values |= stack.enter_context(record.arguments()) if simulates else vars(record)
                result = ask(fit, **values)
            shown.present(result, fit=fit.summary())
            if isinstance(shown, Output):
                shown.draw([result.plot])

        functools.update_wrapper(command, ask)
        gathered = takes(**records, fitting=Fitting, reading=Reading, output=output)(command)
        return click.argument("model")(click.argument("data")(gathered))

    return decorate


@click.command(
    epilog=examples(
        "table binomial cars.csv -f 'manual ~ weight + power'",
        "table normal calcium.csv -f 'cal ~ log(time)' --level 0.9 --plot forest.png",
    )
)
@_question(Output, limits=Limits, simulation=Simulation)
def table(fit: Any, **options: Any) -> Any:
    """Give every coefficient with its interval and p-value.

    A row that has no answer says so, and spoils no other. --plot draws a forest plot.
    """
    return fit.table(**options)


@click.command(epilog=examples("drop1 gamma poisons.csv -f 'time ~ C(poison) + treat'"))
@_question(Printing, choice=JointMethod, simulation=Simulation)
def drop1(fit: Any, **options: Any) -> Any:
    """Test each term that can be dropped from the formulas."""
    return fit.drop1(**options)


@click.command(epilog=examples("contrasts gamma poisons.csv treat -f 'time ~ C(poison) + treat'"))
@_question(Output, limits=Limits, place=Place, simulation=Simulation)
@click.argument("factor")
@click.option("--of", "parameter", metavar="PARAMETER", help="If FACTOR is in several formulas.")
def contrasts(fit: Any, **options: Any) -> Any:
    """Compare each pair of a factor's levels.

    The differences are on the scale of the link. --plot draws a forest plot.
    """
    return fit.contrasts(**options)


@click.command(
    epilog=examples(
        "curve weibull bearings.csv 'survival(t)' --at t=5:180:50 --plot survival.png",
        "curve weibull motors.csv b10 -f 'time ~ temp' --event failed --at temp=130,150,170",
    )
)
@_question(Output, places=Places, limits=SidedLimits, simulation=Simulation)
@click.argument("interest")
def curve(fit: Any, **options: Any) -> Any:
    """Give an interest's pointwise band over a covariate.

    --at gives the covariates and the free names of INTEREST, such as t in survival(t). Every
    combination of their values is used, and --plot draws the one with the most values across.
    """
    if not options["at"]:
        raise click.UsageError("Say where with --at, as in --at t=10,20,50 or --at dose=0:8:50.")
    return fit.curve(**options)


@click.command(epilog=examples("solve binomial assay.csv 'p = 0.5' dose -f 'probit(p) ~ dose'"))
@_question(Printing, place=Place, limits=SidedLimits, simulation=Simulation)
@click.argument("equation")
@click.argument("variable")
def solve(fit: Any, **options: Any) -> Any:
    """Find the dose or time at which an equation holds."""
    return fit.solve(**options)


@click.command(
    epilog=examples(
        "predict weibull bearings.csv --alternative greater",
        "predict normal calcium.csv -f 'cal ~ log(time)' --at time=2,5,10",
    )
)
@_question(Printing, places=Places, limits=PredictionLimits, simulation=Simulation)
def predict(fit: Any, **options: Any) -> Any:
    """Give limits for a new observation."""
    return fit.predict(**options)


@click.command(
    "random-effects", epilog=examples("random-effects normal yields.csv -f 'y ~ 1 + (1 | batch)'")
)
@_question(Printing)
def random_effects(fit: Any) -> Any:
    """Predict the random effect of each group."""
    return fit.random_effects()


@click.command(epilog=examples("compare weibull lognormal gamma bearings.csv"))
@click.argument("models", metavar="MODEL...", nargs=-1, required=True)
@click.argument("data")
@takes(fitting=Fitting, reading=Reading, output=Printing)
def compare(
    models: tuple[str, ...], data: str, fitting: Fitting, reading: Reading, output: Printing
) -> None:
    """Compare several models on the same rows, by AIC and AICc."""
    output.present(symhoa.compare(list(models), reading.table(data), **fitting.arguments()))
